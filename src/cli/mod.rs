//! The `gstar` command: a thin shell over the engine.

mod analyser;
mod answers;
mod decode;
mod eval;
mod explain;
mod grammar;
mod grid;
mod input;
mod knowledge;
mod r#match;
mod options;
mod parallel;
mod progress;
mod remote;
mod samples;
mod serve;
mod syntax;
mod train;
mod tune;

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
    /// Correct and analyse a recognizer's output
    Decode(decode::Args),
    /// Find the sentence patterns that fit each line
    Match(r#match::Args),
    /// Show why a reading won
    Explain(explain::Args),
    /// Serve gRPC
    Serve(serve::Args),
    /// Count errors before and after decoding, given the right answers
    Eval(eval::Args),
    /// Write a profile for your recognizer, given the right answers
    Tune(tune::Args),
    /// Estimate a model
    #[command(subcommand)]
    Train(train::Command),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Decode(args) => decode::run(args),
        Command::Match(args) => r#match::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Eval(args) => eval::run(args),
        Command::Tune(args) => tune::run(args),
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
