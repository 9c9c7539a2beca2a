//! `gstar match`: `gstar decode`, with patterns required and their matches as the output.

use std::process::ExitCode;

use super::{analyser, decode};
use crate::Result;
use crate::pattern::DEFAULT_RULES;

#[derive(Debug, clap::Args)]
#[group(id = "match")]
#[command(mut_arg("output", |output| output.default_value("matches")))]
#[command(mut_arg("patterns", |patterns| patterns.required_unless_present("print_rules")))]
pub(super) struct Args {
    /// Print the built-in rules, to edit for --rules
    #[arg(long, conflicts_with_all = ["patterns", "files"])]
    print_rules: bool,
    #[command(flatten)]
    decode: decode::Args,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    if args.print_rules { analyser::print(DEFAULT_RULES) } else { decode::run(args.decode) }
}
