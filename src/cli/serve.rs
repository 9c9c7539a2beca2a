//! `gstar serve`.

use std::process::ExitCode;

use crate::server::{self, LogOptions, Options};
use crate::{Limits, Result};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    options: Options,

    #[command(flatten)]
    log: LogOptions,

    #[command(flatten)]
    limits: Limits,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let _log = args.log.install();
    server::serve(&args.options, args.limits)?;
    Ok(ExitCode::SUCCESS)
}
