//! Feature grammars, parsed bottom-up under preferences (Nakayama and Matsumoto).
//!
//! [`Parser::read_lattice`] or [`Parser::read_words`] finds the tokens, and [`Parser::parse`] builds
//! a [`Forest`] of their analyses.

mod analysis;
mod chart;
mod composite;
mod expand;
mod forest;
mod grammar;
mod input;
mod lexicon;
mod logic;
mod notation;
mod pool;
mod structure;
#[cfg(test)]
mod tests;
mod trie;

pub(crate) use self::analysis::{Analysis, Contender};
pub(crate) use self::forest::Forest;
pub(crate) use self::grammar::Grammar;
pub(crate) use self::input::{Kind, Token};
pub(crate) use self::lexicon::{Dictionary, Tags, Word};
use crate::preference::Preferences;
use crate::{Error, Result};

/// The limits on feature grammars.
#[derive(Debug, Clone, Copy, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "feature_limits")]
pub(crate) struct Limits {
    /// Values in one feature structure
    #[arg(long, env = "GSTAR_MAX_STRUCTURE_SIZE", value_name = "N")]
    #[arg(default_value_t = Self::default().max_structure_size)]
    pub(crate) max_structure_size: usize,
    /// Structures that one rule's disjunctions, or one word's senses, may stand for
    #[arg(long, env = "GSTAR_MAX_DISJUNCTS", value_name = "N")]
    #[arg(default_value_t = Self::default().max_disjuncts)]
    pub(crate) max_disjuncts: usize,
    /// Values and edges in a feature grammar, in a dictionary, and in a segment's chart
    #[arg(long, env = "GSTAR_MAX_FEATURE_ENTRIES", value_name = "N")]
    #[arg(default_value_t = Self::default().max_feature_entries)]
    pub(crate) max_feature_entries: usize,
    /// Analyses of spans in one explanation
    #[arg(long, env = "GSTAR_MAX_EXPLAINED_ANALYSES", value_name = "N")]
    #[arg(default_value_t = Self::default().max_explained_analyses)]
    pub(crate) max_explained_analyses: usize,
    /// Copied from the engine's limit of this name.
    #[arg(skip = crate::nesting::DEFAULT)]
    pub(crate) max_nesting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_structure_size: 5_000,
            max_disjuncts: 1_024,
            max_feature_entries: 2_000_000,
            max_explained_analyses: 2_000,
            max_nesting: crate::nesting::DEFAULT,
        }
    }
}

impl Limits {
    fn check_size(&self, what: &str, size: usize) -> Result<()> {
        if size <= self.max_feature_entries {
            return Ok(());
        }
        let limit = format_args!("{} entries", self.max_feature_entries);
        Err(Error::limit(what, limit, "--max-feature-entries"))
    }
}

/// A grammar with the knowledge to apply it with.
pub(crate) struct Parser<'a> {
    pub(crate) grammar: &'a Grammar,
    pub(crate) dictionaries: Vec<&'a Dictionary>,
    pub(crate) preferences: &'a Preferences,
    /// Off, to save the work, when there are no scorers and nobody will read the clues.
    pub(crate) finds_clues: bool,
    pub(crate) limits: &'a Limits,
}
