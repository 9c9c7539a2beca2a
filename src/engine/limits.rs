//! What one request may ask of the engine.

use clap::{Args, FromArgMatches};

use crate::{Error, Result, nesting};

/// Bounds on the size of input and on the work it may cause. Start from [`Limits::default`].
#[derive(Debug, Clone, Args)]
#[command(about = None, long_about = None, next_help_heading = "Limits")]
#[group(id = "engine_limits")]
#[non_exhaustive]
pub struct Limits {
    /// Search steps for a segment, or for each window of a long one
    #[arg(long, env = "GSTAR_MAX_WORK", value_name = "STEPS", default_value_t = 500_000_000)]
    pub max_work: u64,
    /// Characters in a segment's result, unless it is sent in committed pieces
    #[arg(long, env = "GSTAR_MAX_SEGMENT_LENGTH", value_name = "N", default_value_t = 2_000_000)]
    pub max_segment_length: usize,
    /// Arcs in a lattice that must be parsed whole: a graph, an n-best list, or any under a grammar
    #[arg(long, env = "GSTAR_MAX_ARCS", value_name = "N", default_value_t = 2_000_000)]
    pub max_arcs: usize,
    /// Bytes in a label
    #[arg(long, env = "GSTAR_MAX_LABEL_BYTES", value_name = "BYTES", default_value_t = 1024)]
    pub max_label_bytes: usize,
    /// Alternatives in a result
    #[arg(long, env = "GSTAR_MAX_NBEST", value_name = "N", default_value_t = 1000)]
    pub max_nbest: u32,
    /// Bytes in a grammar, profile, phrase list, dictionary or other file that a config uses
    #[arg(long, env = "GSTAR_MAX_SOURCE_BYTES", value_name = "BYTES", default_value_t = 32 << 20)]
    pub max_source_bytes: usize,
    /// Levels of nesting in a grammar, feature structure, formula, script or pattern; at most 250
    #[arg(long, env = "GSTAR_MAX_NESTING", value_name = "N", default_value_t = nesting::DEFAULT)]
    #[arg(value_parser = nesting::parser())]
    pub max_nesting: usize,
    /// Compiled files kept for later requests
    #[arg(long, env = "GSTAR_CACHE_ENTRIES", value_name = "N", default_value_t = 256)]
    pub cache_entries: usize,
    /// Bytes of the sources of those files, in all
    #[arg(long, env = "GSTAR_CACHE_BYTES", value_name = "BYTES", default_value_t = 64 << 20)]
    pub cache_bytes: usize,
    /// Bounds on a request's own grammar.
    #[command(flatten)]
    pub(crate) grammar: crate::pcfg::Limits,
    #[command(flatten)]
    pub(crate) patterns: crate::pattern::Limits,
    #[command(flatten)]
    pub(crate) feature: crate::feature::Limits,
    #[command(flatten)]
    pub(crate) preference: crate::preference::Limits,
}

impl Limits {
    /// Refuses a depth that could overflow the stack, and hands any other to each method.
    pub(crate) fn checked(mut self) -> Result<Self> {
        let (depth, highest) = (self.max_nesting, nesting::HIGHEST);
        if !(1..=highest).contains(&depth) {
            return Err(Error::invalid(format!(
                "max_nesting (--max-nesting) is {depth}; give a number from 1 to {highest}"
            )));
        }
        self.grammar.max_nesting = depth;
        self.patterns.max_nesting = depth;
        self.feature.max_nesting = depth;
        self.preference.max_nesting = depth;
        Ok(self)
    }
}

impl Default for Limits {
    /// The flags' defaults, whatever the environment says.
    fn default() -> Self {
        let command =
            Self::augment_args(clap::Command::new("limits")).mut_args(|arg| arg.env(None));
        Self::from_arg_matches(&command.get_matches_from(["limits"]))
            .expect("every limit has a default")
    }
}
