//! Recognizer profiles: how much an engine's scores are worth, and what it leaves out of them.

mod edits;
pub(crate) mod learn;
mod lookalike;
mod recall;

use std::fmt::Display;

pub(crate) use edits::{Edits, Expander};
pub(crate) use recall::{KnownLines, Recall};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const VERSION: u32 = 1;

pub(crate) const BUILT_IN: [(&str, &str); 6] = [
    ("default", include_str!("../../models/profiles/default.toml")),
    ("julius", include_str!("../../models/profiles/julius.toml")),
    ("ocr-text", include_str!("../../models/profiles/ocr-text.toml")),
    ("paddleocr-v5", include_str!("../../models/profiles/paddleocr-v5.toml")),
    ("paddleocr-v6", include_str!("../../models/profiles/paddleocr-v6.toml")),
    ("tesseract", include_str!("../../models/profiles/tesseract.toml")),
];

/// A profile file. `docs/profiles.md` describes each key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Profile {
    #[serde(default = "first_version")]
    pub(crate) version: u32,
    #[serde(default)]
    pub(crate) weights: Weights,
    #[serde(default)]
    pub(crate) confidence: Calibration,
    /// Absent, the lines of the adaptation text are not offered whole.
    pub(crate) recall: Option<Recall>,
    /// Absent, no candidate is added.
    pub(crate) edits: Option<Edits>,
}

fn first_version() -> u32 {
    1
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Weights {
    pub(crate) recognizer: f32,
    pub(crate) recognizer_language: f32,
    pub(crate) grammar: f32,
    pub(crate) ngram: f32,
    pub(crate) length_bonus: f32,
    pub(crate) rarity_bonus: f32,
    pub(crate) blank_penalty: f32,
    pub(crate) adaptation: f32,
}

impl Default for Weights {
    /// Part of the format: stored profiles rely on these for the keys they leave out.
    fn default() -> Self {
        Self {
            recognizer: 1.0,
            recognizer_language: 1.0,
            grammar: 0.25,
            ngram: 0.35,
            length_bonus: 0.0,
            rarity_bonus: 0.0,
            blank_penalty: 0.0,
            adaptation: 0.3,
        }
    }
}

impl Weights {
    pub(crate) fn check(&self) -> Result<()> {
        check_ranges(
            "weights",
            &[
                ("recognizer", self.recognizer, 1e-4, 100.0),
                ("recognizer_language", self.recognizer_language, 0.0, 100.0),
                ("grammar", self.grammar, 0.0, 100.0),
                ("ngram", self.ngram, 0.0, 100.0),
                ("length_bonus", self.length_bonus, -100.0, 100.0),
                ("rarity_bonus", self.rarity_bonus, -10.0, 10.0),
                ("blank_penalty", self.blank_penalty, -30.0, 30.0),
                ("adaptation", self.adaptation, 0.0, 1.0),
            ],
        )
    }
}

/// Takes each value with its name, least and most.
pub(crate) fn check_ranges<T: PartialOrd + Display>(
    table: &str,
    values: &[(&str, T, T, T)],
) -> Result<()> {
    match values.iter().find(|(_, value, least, most)| !(least..=most).contains(&value)) {
        Some((name, value, least, most)) => Err(Error::invalid(format!(
            "{table}.{name} is {value}; give a number from {least} to {most}"
        ))),
        None => Ok(()),
    }
}

/// Turns the search's belief in a character into how often such characters are right. The search
/// alone is too sure, because it cannot count the candidates that the lattice lacks.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Calibration {
    pub(crate) slope: f32,
    pub(crate) bias: f32,
}

impl Default for Calibration {
    fn default() -> Self {
        Self { slope: 1.0, bias: 0.0 }
    }
}

impl Calibration {
    pub(crate) fn apply(self, probability: f32) -> f32 {
        if self == Self::default() {
            return probability.clamp(0.0, 1.0);
        }
        let probability = probability.clamp(1e-5, 1.0 - 1e-5);
        let odds = (probability / (1.0 - probability)).ln();
        1.0 / (1.0 + (-(self.slope * odds + self.bias)).exp())
    }
}

impl Profile {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let parsed = toml::from_str::<Self>(text);
        let version = parsed.as_ref().map(|profile| profile.version);
        let version =
            version.or_else(|_| toml::from_str::<Versioned>(text).map(|file| file.version));
        if let Some(version) = version.ok().filter(|&version| version != VERSION) {
            return Err(Error::invalid(format!(
                "has format version {version}, but this gstar reads version {VERSION}; upgrade gstar"
            )));
        }
        let profile = parsed.map_err(|error| {
            let before =
                &text[..text.floor_char_boundary(error.span().map_or(0, |span| span.start))];
            let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
            Error::invalid(format!(
                "line {}, column {column}: {}",
                before.matches('\n').count() + 1,
                error.message()
            ))
        })?;
        profile.check().map(|()| profile)
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.weights.check()?;
        let Calibration { slope, bias } = self.confidence;
        check_ranges("confidence", &[("slope", slope, 0.0, 10.0), ("bias", bias, -20.0, 20.0)])?;
        if let Some(Recall { bonus, gap_penalty, missing_penalty, wrong_penalty }) = self.recall {
            let values = [
                ("bonus", bonus),
                ("gap_penalty", gap_penalty),
                ("missing_penalty", missing_penalty),
                ("wrong_penalty", wrong_penalty),
            ];
            check_ranges("recall", &values.map(|(name, value)| (name, value, -100.0, 100.0)))?;
        }
        self.edits.as_ref().map_or(Ok(()), Edits::check)
    }

    pub(crate) fn to_toml(&self) -> Result<String> {
        let fault =
            |error: toml::ser::Error| Error::new(crate::ErrorKind::Internal, error.to_string());
        let mut bare = self.clone();
        let confusions = bare.edits.as_mut().map(|edits| std::mem::take(&mut edits.confusions));
        let mut text = toml::to_string(&bare).map_err(fault)?;
        // A line for each label, where the serializer would write a table.
        for (nth, (label, confusion)) in confusions.into_iter().flatten().enumerate() {
            text.push_str(if nth == 0 { "\n[edits.confusions]\n" } else { "" });
            text.push_str(&format!("{} = ", toml::Value::from(label.replace('\n', " "))));
            confusion.serialize(toml::ser::ValueSerializer::new(&mut text)).map_err(fault)?;
            text.push('\n');
        }
        Ok(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn built_in_profiles_survive_being_written() {
        for (name, text) in BUILT_IN {
            let profile = Profile::parse(text).unwrap();
            assert_eq!(Profile::parse(&profile.to_toml().unwrap()).unwrap(), profile, "{name}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        let error = |text| Profile::parse(text).unwrap_err().to_string();
        assert!(
            error("[weights]\n  gramar = 1")
                .starts_with("line 2, column 3: unknown field `gramar`")
        );
        assert!(error("[weights]\nngram = nan").starts_with("weights.ngram is NaN"));
        assert!(error("version = 2\nnew = 1").contains("format version 2"));
    }
}
