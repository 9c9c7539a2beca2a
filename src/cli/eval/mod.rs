//! `gstar eval`: how often the output is wrong.

mod batch;
mod brackets;
mod dependency;
mod errors;
mod patterns;
mod preferences;
mod words;

use std::process::ExitCode;

use serde_json::Value;

use super::analyser;
use crate::Result;

#[derive(Debug, clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    errors: errors::Args,
}

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
enum Command {
    /// Word accuracy against a KNP treebank
    Words(words::Args),
    /// How much ambiguity each dictionary and scorer removes, alone and together
    Preferences(preferences::Args),
    /// Labelled-bracket F1 of a grammar's parses against a treebank
    Brackets(brackets::Args),
    /// Accuracy and speed of bunsetsu and their heads against a KNP treebank
    Dependency(dependency::Args),
    /// Self-match, cross-match and speed of a file of sentence patterns
    Patterns(patterns::Args),
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    match args.command {
        None => errors::run(args.errors),
        Some(Command::Words(args)) => words::run(args),
        Some(Command::Preferences(args)) => preferences::run(args),
        Some(Command::Brackets(args)) => brackets::run(args),
        Some(Command::Dependency(args)) => dependency::run(args),
        Some(Command::Patterns(args)) => patterns::run(args),
    }
}

/// Named figures, for people or for scripts.
#[derive(Default)]
struct Report(Vec<Figure>);

struct Figure {
    name: &'static str,
    /// Unrounded, for JSON.
    exact: Value,
    shown: String,
}

impl Report {
    fn count(&mut self, name: &'static str, count: usize) {
        self.0.push(Figure { name, exact: count.into(), shown: count.to_string() });
    }

    fn percent(&mut self, name: &'static str, part: usize, whole: usize) {
        self.number(name, 100.0 * part as f64 / whole.max(1) as f64, 2);
    }

    fn number(&mut self, name: &'static str, value: f64, decimals: usize) {
        self.0.push(Figure { name, exact: value.into(), shown: format!("{value:.decimals$}") });
    }

    fn print(self, json: bool) -> Result<()> {
        let figures = self.0.into_iter();
        let text = if json {
            format!("{}\n", Value::from_iter(figures.map(|figure| (figure.name, figure.exact))))
        } else {
            figures.map(|Figure { name, shown, .. }| format!("{name:<38}{shown:>12}\n")).collect()
        };
        analyser::print(&text).map(drop)
    }
}
