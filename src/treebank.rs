//! An analysed Japanese sentence: its words, its bunsetsu and their heads.

use std::ops::Range;

/// A word with JUMAN's tags. A field that does not apply is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Word {
    pub(crate) text: String,
    pub(crate) reading: String,
    pub(crate) lemma: String,
    pub(crate) part_of_speech: String,
    pub(crate) detail: String,
    pub(crate) conjugation_type: String,
    pub(crate) conjugation_form: String,
    /// Semantic categories, separated by `;`.
    pub(crate) category: String,
}

/// A run of words, and the bunsetsu it modifies.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Bunsetsu {
    pub(crate) words: Range<usize>,
    /// As the source gave it: a treebank's may point backwards or past the end.
    pub(crate) head: Option<usize>,
}

/// The bunsetsu are either absent, or non-empty runs that cover the words in order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Sentence {
    pub(crate) id: String,
    pub(crate) words: Vec<Word>,
    pub(crate) bunsetsu: Vec<Bunsetsu>,
}

impl Sentence {
    pub(crate) fn text(&self) -> String {
        self.words.iter().map(|word| word.text.as_str()).collect()
    }

    /// Whether every bunsetsu but the last modifies a later one.
    pub(crate) fn has_valid_heads(&self) -> bool {
        let count = self.bunsetsu.len();
        self.bunsetsu.iter().enumerate().all(|(at, bunsetsu)| match bunsetsu.head {
            Some(head) => at < head && head < count,
            None => at + 1 == count,
        })
    }
}
