//! The stochastic bunsetsu grammar: a regular grammar whose rules connect classes of words and
//! rewrite a class as a word. [`crate::search`] parses lattices with it.

pub(crate) mod baseline;
mod classes;
pub(crate) mod formation;
pub(crate) mod lexicon;
mod morpheme;
mod occurrences;
pub(crate) mod proposals;
pub(crate) mod rows;
pub(crate) mod train;
pub(crate) mod user;
pub(crate) mod viterbi;

pub(crate) use classes::{Class, Classes, Tag};
use formation::{CHAINS, Formation};
use lexicon::Lexicon;
pub(crate) use morpheme::Morpheme;

use crate::Result;
use crate::model::container::{Format, Reader, Writer};

const FORMAT: Format = Format { component: "bunsetsu", version: 1 };

/// The log probability that a line starts in mid-sentence, or that it does not.
pub(crate) const EITHER_START: f32 = -std::f32::consts::LN_2;
/// The log probability that a line ends inside a word.
pub(crate) const CUT_WORD: f32 = -4.0;
/// Added to the probability that the text ends, when a line may end anywhere.
pub(crate) const OPEN_END: f32 = 0.1;

#[derive(Debug)]
pub(crate) struct Grammar {
    pub(crate) classes: Classes,
    pub(crate) lexicon: Lexicon,
    pub(crate) formation: Formation,
    /// Each class's connections to the classes of the word-formation chains, side by side.
    into_chains: Vec<[Cost; CHAINS]>,
}

impl Grammar {
    fn new(classes: Classes, lexicon: Lexicon, formation: Formation) -> Self {
        let cost = |last: usize, chain| {
            formation
                .classes
                .get(chain)
                .map_or(Cost(u8::MAX), |&next| classes.leading_to(next)[last])
        };
        let into_chains =
            (0..classes.len()).map(|last| std::array::from_fn(|chain| cost(last, chain))).collect();
        Self { classes, lexicon, formation, into_chains }
    }

    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut writer = Writer::new(FORMAT);
        self.classes.write(&mut writer);
        self.lexicon.write(&mut writer);
        self.formation.write(&mut writer);
        writer.finish()
    }

    pub(crate) fn from_bytes(file: &[u8]) -> Result<Self> {
        let mut reader = Reader::open(file, FORMAT)?;
        let classes = Classes::read(&mut reader)?;
        let lexicon = Lexicon::read(&mut reader, &classes)?;
        let formation = Formation::read(&mut reader, &classes)?;
        Ok(Self::new(classes, lexicon, formation))
    }
}

/// A log probability in a byte: eighths of a nat below zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cost(u8);

impl Cost {
    const PER_NAT: f32 = 8.0;

    fn of(probability: f64) -> Self {
        Self::from_score(probability.ln() as f32)
    }

    fn from_score(score: f32) -> Self {
        Self((-score * Self::PER_NAT).round() as u8)
    }

    #[inline]
    pub(crate) fn score(self) -> f32 {
        f32::from(self.0) * (-1.0 / Self::PER_NAT)
    }
}
