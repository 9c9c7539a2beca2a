//! The search for the best paths through a lattice, scored in one pass by the channel, the
//! bunsetsu grammar, the n-gram model and the phrases, whichever are present.
//!
//! A *place* is a lattice node together with what the n-gram model and the phrases remember of the
//! text so far. [`beam`] walks the nodes and keeps the best places of each. [`column`] parses
//! G*(x) at every place that is kept. What they build is a [`trellis`], from which [`paths`] reads
//! the best parses and [`posterior`] the confidences.

mod beam;
mod certain;
mod column;
mod kana;
mod language;
mod paths;
mod posterior;
#[cfg(test)]
mod tests;
mod trellis;

pub(crate) use language::Language;
pub(crate) use paths::{Parse, Source, Step, Token, join_split_runs};

use crate::Result;
use crate::budget::Budget;
use crate::bunsetsu::lexicon::{Index, Lexicon};
use crate::bunsetsu::{Grammar, viterbi};
use crate::lattice::Lattice;

/// What a character typically costs under a model of Japanese. It is paid back for each one, so
/// that raising a model's weight does not also favour shorter texts.
const TYPICAL_CHARACTER: f32 = 3.5;

/// Everything that scores a path.
#[derive(Clone, Copy, Default)]
pub(crate) struct Scorer<'a> {
    pub(crate) grammar: Option<&'a Grammar>,
    pub(crate) user_words: Option<&'a Lexicon>,
    pub(crate) grammar_weight: f32,
    pub(crate) language: Language<'a>,
    /// Added for each character, or each label of a word lattice.
    pub(crate) length_bonus: f32,
    /// A recognizer's score already favours common characters. This much of that is taken back.
    pub(crate) rarity_bonus: f32,
    /// Pays back what each character typically costs. Off, a score is a plain log probability.
    pub(crate) refunds: bool,
    /// The labels are readings.
    pub(crate) kana: bool,
    /// The text may start in mid-sentence.
    pub(crate) open_start: bool,
    /// The text may end in mid-sentence, or in mid-word.
    pub(crate) open_end: bool,
}

impl<'a> Scorer<'a> {
    /// The grammar's lexicon, then the user's.
    pub(crate) fn lexicons(&self) -> impl Iterator<Item = &'a Lexicon> + use<'a> {
        self.grammar.map(|grammar| &grammar.lexicon).into_iter().chain(self.user_words)
    }

    pub(crate) fn lexicon(&self, nth: u8) -> &'a Lexicon {
        self.lexicons().nth(nth.into()).expect("a word comes from one of the scorer's lexicons")
    }

    /// The word of one of [`Self::index`]'s rules and, with kana input, how it is written.
    pub(crate) fn word(&self, lexicon: u8, rule: u32) -> (Source, Option<String>) {
        let homophone = self.kana.then(|| self.lexicon(lexicon).readings().homophone(rule));
        let word = homophone.map_or(rule, |(homophone, _)| homophone.word);
        (Source::Lexicon { lexicon, word }, homophone.map(|(_, spelling)| spelling.to_owned()))
    }

    /// The lexicon that has a word, and its number there.
    pub(crate) fn entry(&self, source: Source) -> Option<(&'a Lexicon, u32)> {
        match source {
            Source::Lexicon { lexicon, word } => Some((self.lexicon(lexicon), word)),
            Source::Unknown => None,
        }
    }

    pub(crate) fn index(&self, lexicon: &'a Lexicon) -> &'a Index {
        if self.kana { &lexicon.readings().index } else { &lexicon.spellings }
    }
}

/// How much of the search space is kept. Widths are in the units of the weighted score.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Beam {
    /// Around a node's best place.
    pub(crate) width: f32,
    pub(crate) places: usize,
    /// Around a place's best parse.
    pub(crate) parse_width: f32,
    /// The same for words that no dictionary has, which are many and seldom right.
    pub(crate) unknown_width: f32,
    /// The most finished words, unfinished words and unknown words at a place, each.
    pub(crate) parses: usize,
}

impl Beam {
    pub(crate) const EXACT: Self = Self {
        width: f32::INFINITY,
        places: usize::MAX,
        parse_width: f32::INFINITY,
        unknown_width: f32::INFINITY,
        parses: usize::MAX,
    };
}

/// A search's memory, which is cleared and reused from one lattice to the next.
#[derive(Default)]
pub(crate) struct Workspace {
    trellis: trellis::Trellis,
    queues: beam::Queues,
    column: column::Scratch,
    chart: viterbi::Chart,
}

/// A finished search.
pub(crate) struct Search<'a> {
    lattice: &'a Lattice,
    scorer: &'a Scorer<'a>,
    trellis: &'a trellis::Trellis,
    last: u32,
    settled: Option<u32>,
}

impl Workspace {
    /// Whether some unusual lattice left it too large to be worth keeping.
    pub(crate) fn is_bloated(&self) -> bool {
        self.trellis.edges.capacity() + self.trellis.prefixes.capacity() + self.chart.capacity()
            > 1 << 19
    }

    /// `settle_at` asks for [`Search::settled`], and must be a node that no arc passes over.
    pub(crate) fn search<'a>(
        &'a mut self,
        lattice: &'a Lattice,
        scorer: &'a Scorer<'a>,
        beam: Beam,
        settle_at: Option<u32>,
        budget: &mut Budget,
    ) -> Result<Search<'a>> {
        self.trellis.clear();
        let columns =
            column::Columns::new(lattice, scorer, beam, &mut self.trellis, &mut self.column);
        let (last, settled) = beam::run(columns, &mut self.queues, settle_at, budget)?;
        Ok(Search { lattice, scorer, trellis: &self.trellis, last, settled })
    }
}
