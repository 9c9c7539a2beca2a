//! A word of a parse, borrowed from its text and the model.

use super::Tag;
use super::lexicon::{Description, Lexicon};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Morpheme<'a> {
    /// As it was written.
    pub(crate) text: &'a str,
    /// The same, folded.
    pub(crate) spelling: &'a str,
    pub(crate) tag: &'a Tag,
    /// The lexicon that has it, and its number there.
    pub(crate) entry: Option<(&'a Lexicon, u32)>,
}

impl<'a> Morpheme<'a> {
    /// The descriptions of several, which load together.
    pub(crate) fn describe(all: &[Self]) -> impl Iterator<Item = Description<'a>> {
        Lexicon::prefetch_descriptions(all.iter().filter_map(|morpheme| morpheme.entry));
        all.iter().map(|morpheme| Description::of(morpheme.entry, morpheme.spelling))
    }
}
