//! Reads JSON frames straight into their packed form, with no allocation for each label.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, SeqAccess, Visitor};

use crate::api::PackedFrames;

/// Reads one of the three levels of `frames`.
pub(super) enum Packer<'a> {
    Frames(&'a mut PackedFrames),
    Frame(&'a mut PackedFrames),
    Candidate(&'a mut PackedFrames),
}

impl<'de> DeserializeSeed<'de> for Packer<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for Packer<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Frames(_) => "a list of frames",
            Self::Frame(_) => "a list of [label, score] pairs",
            Self::Candidate(_) => "[label, score]",
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        match self {
            Self::Frames(packed) => {
                while list.next_element_seed(Packer::Frame(packed))?.is_some() {}
            }
            Self::Frame(packed) => {
                let before = packed.scores.len();
                while list.next_element_seed(Packer::Candidate(packed))?.is_some() {}
                packed.counts.push((packed.scores.len() - before) as u32);
            }
            Self::Candidate(packed) => {
                let before = packed.label_text.len();
                let label = list.next_element_seed(Append(&mut packed.label_text))?;
                let Some(((), Score(score))) = label.zip(list.next_element()?) else {
                    return Err(de::Error::custom("expected [label, score]"));
                };
                if list.next_element::<IgnoredAny>()?.is_some() {
                    return Err(de::Error::custom("expected [label, score] and nothing more"));
                }
                packed.label_lengths.push((packed.label_text.len() - before) as u32);
                packed.scores.push(score as f32);
            }
        }
        Ok(())
    }
}

/// Reads a string onto the end of another.
pub(super) struct Append<'a>(pub(super) &'a mut String);

impl<'de> DeserializeSeed<'de> for Append<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_str(self)
    }
}

impl Visitor<'_> for Append<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a label in quotes")
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.0.push_str(text);
        Ok(())
    }
}

/// A number, which may stand in quotes as `"-Infinity"` must.
pub(super) struct Score(pub(super) f64);

impl<'de> Deserialize<'de> for Score {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_any(Score(0.0))
    }
}

impl Visitor<'_> for Score {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a score")
    }

    fn visit_f64<E>(self, score: f64) -> Result<Self, E> {
        Ok(Self(score))
    }

    fn visit_i64<E>(self, score: i64) -> Result<Self, E> {
        Ok(Self(score as f64))
    }

    fn visit_u64<E>(self, score: u64) -> Result<Self, E> {
        Ok(Self(score as f64))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        text.parse().map(Self).map_err(|_| E::invalid_type(de::Unexpected::Str(text), &self))
    }
}
