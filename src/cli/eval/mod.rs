//! `gstar eval`: how often the output is wrong.

mod brackets;
mod dependency;
mod errors;
mod patterns;
mod preferences;
mod words;

use std::io::Write;
use std::process::ExitCode;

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
struct Report(Vec<(&'static str, f64, usize)>);

impl Report {
    fn count(&mut self, name: &'static str, count: usize) {
        self.number(name, count as f64, 0);
    }

    fn percent(&mut self, name: &'static str, part: usize, whole: usize) {
        self.number(name, 100.0 * part as f64 / whole.max(1) as f64, 2);
    }

    fn number(&mut self, name: &'static str, value: f64, decimals: usize) {
        self.0.push((name, value, decimals));
    }

    fn print(&self, json: bool) {
        let text = if json {
            let fields = self
                .0
                .iter()
                .map(|&(name, value, _)| (name.to_owned(), serde_json::Value::from(value)));
            format!("{}\n", serde_json::Value::from_iter(fields))
        } else {
            self.0
                .iter()
                .map(|(name, value, decimals)| format!("{name:<38}{value:>12.decimals$}\n"))
                .collect()
        };
        // A reader that has left is no failure.
        let _ = std::io::stdout().write_all(text.as_bytes());
    }
}
