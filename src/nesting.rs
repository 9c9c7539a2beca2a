//! The one limit on how deeply users' files may nest.
//!
//! Their readers recurse on whichever thread calls the engine, so the limit has a ceiling.

use std::fmt::Display;

use clap::builder::RangedU64ValueParser;

use crate::{Error, ErrorKind};

pub(crate) const DEFAULT: usize = 100;
/// Every notation at this depth fits the 2 MB stack that Rust gives a thread.
pub(crate) const HIGHEST: usize = 250;

/// The flag, for commands that read such files without an engine.
#[derive(Debug, Clone, Copy, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "nesting")]
pub(crate) struct Args {
    /// Levels of nesting in a file; at most 250
    #[arg(long, env = "GSTAR_MAX_NESTING", value_name = "N", default_value_t = DEFAULT)]
    #[arg(value_parser = parser())]
    pub(crate) max_nesting: usize,
}

pub(crate) fn parser() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=HIGHEST as u64)
}

/// For a notation that gets exactly `max_nesting` levels.
pub(crate) fn exceeded(max_nesting: usize) -> Error {
    too_deep("the nesting", max_nesting, max_nesting)
}

/// `what` needs more `levels` than `max_nesting` gives it.
pub(crate) fn too_deep(what: impl Display, levels: usize, max_nesting: usize) -> Error {
    if max_nesting < HIGHEST {
        return Error::limit(what, format_args!("{levels} levels"), "--max-nesting");
    }
    let fix = "flatten it, for --max-nesting goes no higher";
    Error::new(ErrorKind::Limit, format!("{what} exceeds the limit of {levels} levels; {fix}"))
}
