//! The `gstar` command: a thin shell over the engine.

mod options;
mod progress;
mod train;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Turns an OCR or speech recognizer's lattice into the most probable sentence and its parse.
#[derive(Debug, Parser)]
#[command(name = "gstar", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
enum Command {
    /// Estimate a model
    #[command(subcommand)]
    Train(train::Command),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Train(command) => train::run(command),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("gstar: {error}");
        ExitCode::FAILURE
    })
}

/// Ends the process as clap does for a wrong flag.
fn wrong_usage(message: impl std::fmt::Display) -> ! {
    eprintln!("gstar: {message}");
    std::process::exit(2)
}
