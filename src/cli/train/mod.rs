//! `gstar train`: one subcommand for each kind of model.

mod bunsetsu;
mod dependency;
mod ngram;
mod patterns;
mod pcfg;
mod preferences;

use std::path::PathBuf;
use std::process::ExitCode;
use std::str::FromStr;

use crate::Result;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
pub(super) enum Command {
    /// The bunsetsu grammar, from MeCab dictionaries and analysed text
    Bunsetsu(bunsetsu::Args),
    /// An n-gram model from plain text; also converts to and from ARPA
    Ngram(ngram::Args),
    /// A table of clue scores, from inputs with known answers
    Preferences(preferences::Args),
    /// A probabilistic grammar from bracketed trees, or a grammar's weights from sentences
    Pcfg(pcfg::Args),
    /// The bunsetsu chunker and the dependency parsers, from KNP treebanks and plain text
    Dependency(dependency::Args),
    /// Sentence patterns, generalised from plain text
    Patterns(patterns::Args),
}

pub(super) fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Bunsetsu(args) => bunsetsu::run(args),
        Command::Ngram(args) => ngram::run(args),
        Command::Preferences(args) => preferences::run(args),
        Command::Pcfg(args) => pcfg::run(args),
        Command::Dependency(args) => dependency::run(args),
        Command::Patterns(args) => patterns::run(args),
    }
}

/// `FILE`, or `FILE:WEIGHT`.
#[derive(Debug, Clone)]
struct WeightedFile {
    path: PathBuf,
    weight: f32,
}

impl FromStr for WeightedFile {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let weighted =
            text.rsplit_once(':').and_then(|(path, weight)| Some((path, weight.parse().ok()?)));
        match weighted.unwrap_or((text, 1.0)) {
            (path, weight @ 1e-3..=1e6) => Ok(Self { path: path.into(), weight }),
            _ => Err("a weight must be from 0.001 to 1000000".into()),
        }
    }
}
