//! Reads JSON frames straight into their packed form, with no allocation for each label.
//!
//! [`scan`] takes the ordinary case quickly. [`Packer`] takes any, and says what is wrong.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, SeqAccess, Visitor};

use crate::api::PackedFrames;

/// The frames at the start of the text, and what follows them. `None` for anything unusual.
pub(super) fn scan(text: &str) -> Option<(PackedFrames, &str)> {
    /// The fewest bytes that a candidate usually takes.
    const CANDIDATE: usize = 12;
    let mut packed = PackedFrames::default();
    packed.scores.reserve(text.len() / CANDIDATE);
    packed.label_lengths.reserve(text.len() / CANDIDATE);
    packed.label_text.reserve(3 * text.len() / CANDIDATE);
    let mut scanner = Scanner { text, at: 0 };
    scanner.list(|scanner| {
        let before = packed.scores.len();
        scanner.list(|scanner| scanner.candidate(&mut packed))?;
        packed.counts.push((packed.scores.len() - before) as u32);
        Some(())
    })?;
    Some((packed, &text[scanner.at..]))
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl Scanner<'_> {
    /// The next byte, or 0 at the end.
    #[inline]
    fn peek(&self) -> u8 {
        self.text.as_bytes().get(self.at).copied().unwrap_or(0)
    }

    #[inline]
    fn take(&mut self, byte: u8) -> bool {
        let found = self.peek() == byte;
        self.at += usize::from(found);
        found
    }

    /// Takes a mark, and the space that Python writes before one.
    #[inline]
    fn mark(&mut self, byte: u8) -> Option<()> {
        (self.take(byte) || self.take(b' ') && self.take(byte)).then_some(())
    }

    #[inline]
    fn list(&mut self, mut item: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.mark(b'[')?;
        if self.take(b']') {
            return Some(());
        }
        loop {
            item(self)?;
            if !self.take(b',') {
                return self.mark(b']');
            }
        }
    }

    #[inline]
    fn candidate(&mut self, packed: &mut PackedFrames) -> Option<()> {
        self.mark(b'[')?;
        self.mark(b'"')?;
        let (start, mut escaped) = (self.at, false);
        loop {
            match self.peek() {
                b'"' => break,
                b'\\' => (escaped, self.at) = (true, self.at + 2),
                ..b' ' => return None,
                _ => self.at += 1,
            }
        }
        let before = packed.label_text.len();
        if escaped {
            let mut json = serde_json::Deserializer::from_str(&self.text[start - 1..=self.at]);
            Append(&mut packed.label_text).deserialize(&mut json).ok()?;
        } else {
            packed.label_text.push_str(&self.text[start..self.at]);
        }
        packed.label_lengths.push((packed.label_text.len() - before) as u32);
        self.at += 1;
        self.mark(b',')?;
        self.take(b' ');
        packed.scores.push(self.number()? as f32);
        self.mark(b']')
    }

    /// Adds a run of digits to `value`, and counts them.
    #[inline]
    fn digits(&mut self, value: &mut u64) -> Option<usize> {
        let start = self.at;
        while self.peek().is_ascii_digit() {
            *value = value.wrapping_mul(10).wrapping_add(u64::from(self.peek() - b'0'));
            self.at += 1;
        }
        Some(self.at - start).filter(|&count| count > 0)
    }

    #[inline]
    fn number(&mut self) -> Option<f64> {
        /// Up to here, powers of ten and the quotients by them are correctly rounded.
        const POWERS: [f64; 23] = {
            let (mut powers, mut at) = ([1.0; 23], 1);
            while at < powers.len() {
                powers[at] = powers[at - 1] * 10.0;
                at += 1;
            }
            powers
        };
        let (start, mut significand, mut exponent) = (self.at, 0, 0);
        let sign = if self.take(b'-') { -1.0 } else { 1.0 };
        let leading_zero = self.peek() == b'0';
        let whole = self.digits(&mut significand).filter(|&count| count == 1 || !leading_zero)?;
        let fraction = if self.take(b'.') { self.digits(&mut significand)? } else { 0 };
        let mut is_simple = whole + fraction <= 15;
        if self.take(b'e') || self.take(b'E') {
            is_simple &= self.take(b'-');
            is_simple &= self.digits(&mut exponent)? <= 2;
        }
        match POWERS.get(fraction.saturating_add(exponent as usize)).filter(|_| is_simple) {
            Some(power) => Some(sign * significand as f64 / power),
            None => self.text[start..self.at].parse().ok().filter(|n: &f64| n.is_finite()),
        }
    }
}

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

#[cfg(test)]
mod tests {
    use super::*;

    fn by_serde(text: &str) -> Option<PackedFrames> {
        let mut packed = PackedFrames::default();
        Packer::Frames(&mut packed)
            .deserialize(&mut serde_json::Deserializer::from_str(text))
            .ok()?;
        Some(packed)
    }

    #[test]
    fn the_scanner_agrees_with_serde_or_declines() {
        let mut random = fastrand::Rng::with_seed(1);
        let labels = ["", "東", "𠮷", "ab", r#"\""#, r"\\", r"\u4eac", r"\ud842\udfb7", "],["];
        for _ in 0..3000 {
            let candidate = |_| {
                let score = (random.f64() - 0.2) * 10f64.powi(random.i32(-30..3));
                let (digits, label) = (random.usize(..18), labels[random.usize(..labels.len())]);
                match random.bool() {
                    true => format!("[\"{label}\", {score:.digits$e}]"),
                    false => format!("[\"{label}\",{score:.digits$}]"),
                }
            };
            let [a, b, c] = [(); 3].map(candidate);
            let mut text = format!("[[{a}, {b}],[],[{c}]]");
            assert_eq!(scan(&text).map(|found| found.0), by_serde(&text), "{text}");

            let at = text.char_indices().nth(random.usize(..text.chars().count())).unwrap().0;
            match random.choice(b"[],\"\\.-e0 x").filter(|_| random.bool()) {
                Some(&stray) => text.insert(at, stray.into()),
                None => drop(text.remove(at)),
            }
            if let Some((found, _)) = scan(&text) {
                assert_eq!(Some(found), by_serde(&text), "{text}");
            }
        }
    }
}
