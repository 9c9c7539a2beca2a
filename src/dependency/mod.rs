//! Groups words into bunsetsu, and finds the bunsetsu that each one modifies.

mod chunker;
mod feature;
mod parser;
mod perceptron;
mod string_features;
mod thesaurus;
pub(crate) mod train;
mod word;
mod word_features;

use std::cell::RefCell;
use std::ops::Range;

use self::parser::Parser;
use self::perceptron::Weights;
use self::string_features::StringFeatures;
use self::thesaurus::Thesaurus;
use self::word::Word;
use self::word_features::WordFeatures;
use crate::Result;
use crate::budget::Budget;
use crate::model::container::{Format, Reader, Writer};
use crate::treebank::Token;

/// The version covers the features as well as the columns: the weights are stored by their hashes.
const FORMAT: Format = Format { component: "dependency", version: 1 };

thread_local! {
    static PARSER: RefCell<Parser> = RefCell::default();
}

/// What heads are chosen by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum FeatureSet {
    /// Words and their tags
    Words,
    /// The characters that each bunsetsu starts and ends with
    Strings,
}

/// The chunker, and a parser for each feature set.
pub(crate) struct Model {
    chunker: Weights,
    thesaurus: Thesaurus,
    words: Weights,
    strings: Weights,
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Model").finish_non_exhaustive()
    }
}

impl Model {
    pub(crate) fn from_bytes(file: &[u8]) -> Result<Self> {
        let reader = &mut Reader::open(file, FORMAT)?;
        Ok(Self {
            chunker: Weights::read(reader)?,
            thesaurus: Thesaurus::read(reader)?,
            words: Weights::read(reader)?,
            strings: Weights::read(reader)?,
        })
    }

    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut writer = Writer::new(FORMAT);
        self.chunker.write(&mut writer);
        self.thesaurus.write(&mut writer);
        self.words.write(&mut writer);
        self.strings.write(&mut writer);
        writer.finish()
    }

    /// Each bunsetsu's words.
    pub(crate) fn chunk(&self, tokens: &[Token]) -> Vec<Range<usize>> {
        chunker::chunk(&Word::all(tokens), &self.chunker)
    }

    /// Each bunsetsu's head. `runs` are one sentence's bunsetsu, none of them empty.
    pub(crate) fn parse(
        &self,
        tokens: &[Token],
        runs: &[Range<usize>],
        features: FeatureSet,
        budget: &mut Budget,
    ) -> Result<Vec<Option<usize>>> {
        PARSER.with_borrow_mut(|parser| match features {
            FeatureSet::Words => {
                let sentence = WordFeatures::new(&Word::all(tokens), runs, &self.thesaurus);
                parser.parse(&sentence, &self.words, budget)
            }
            FeatureSet::Strings => {
                let texts =
                    runs.iter().map(|run| tokens[run.clone()].iter().map(|token| token.text));
                parser.parse(&StringFeatures::new(texts), &self.strings, budget)
            }
        })
    }
}
