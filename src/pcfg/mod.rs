//! Parsing lattices with a user's probabilistic context-free grammar.
//!
//! A file in one of the [`notation`]s becomes a [`Grammar`], and that a [`Parser`]: `conditional`
//! and `regular` rewrite its rules, `network` makes prefix trees of them, and `vocabulary` indexes
//! its terminals. To decode, the lattice is spelled out as an `input` of letters, in which `tokens`
//! are found: these are the rules `c -> x_i` of G*(x). `earley` sums and maximises over all trees
//! at once in a `chart`, which `kbest`, `sentence`, `prefix` and `estimate` read as a `forest`.

mod agenda;
mod chart;
mod class;
mod conditional;
mod derivation;
mod earley;
pub(crate) mod estimate;
mod forest;
mod grammar;
mod input;
mod kbest;
mod linear;
mod lists;
mod network;
pub(crate) mod notation;
mod outlook;
mod parser;
mod prefix;
mod reading;
mod regular;
mod sentence;
#[cfg(test)]
mod tests;
mod tokens;
pub(crate) mod treebank;
mod vocabulary;
mod weight;

pub(crate) use grammar::Grammar;
pub(crate) use parser::{Options, Outcome, Parser};
pub(crate) use prefix::Prefix;
pub(crate) use reading::{Node, NodeKind, Reading, Slot, Word};

/// Bounds on grammars and on parsing with them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "grammar_limits")]
pub(crate) struct Limits {
    /// The most symbols in a grammar's rules, once repeats and imports are expanded
    #[arg(long, env = "GSTAR_MAX_GRAMMAR_SIZE", value_name = "N")]
    #[arg(default_value_t = Self::default().max_grammar_size)]
    pub(crate) max_grammar_size: usize,
    /// The highest repeat count in a grammar
    #[arg(long, env = "GSTAR_MAX_REPEAT", value_name = "N")]
    #[arg(default_value_t = Self::default().max_repeat)]
    pub(crate) max_repeat: u32,
    /// The most entries in one segment's chart, at about 40 bytes each
    #[arg(long, env = "GSTAR_MAX_CHART_ITEMS", value_name = "N")]
    #[arg(default_value_t = Self::default().max_chart_items)]
    pub(crate) max_chart_items: u32,
    /// The steps after which the search for the best sentence settles for an unproven answer
    #[arg(long, env = "GSTAR_MAX_SENTENCE_WORK", value_name = "N")]
    #[arg(default_value_t = Self::default().max_sentence_work)]
    pub(crate) max_sentence_work: usize,
    /// Copied from the engine's limit of this name.
    #[arg(skip = crate::nesting::DEFAULT)]
    pub(crate) max_nesting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_grammar_size: 2_000_000,
            max_repeat: 1_000,
            max_chart_items: 20_000_000,
            max_sentence_work: 100_000_000,
            max_nesting: crate::nesting::DEFAULT,
        }
    }
}

impl Limits {
    fn check_chart(&self, items: usize) -> crate::Result<()> {
        if items <= self.max_chart_items as usize {
            return Ok(());
        }
        let limit = format_args!("{} entries", self.max_chart_items);
        Err(crate::Error::limit("the chart", limit, "--max-chart-items"))
    }
}
