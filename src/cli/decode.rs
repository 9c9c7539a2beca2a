//! `gstar decode`: files in, corrected text out.

mod backend;
mod output;
mod report;
mod worker;

use std::io;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use self::backend::{Backend, Session};
use self::output::Output;
use self::report::Report;
use self::worker::{Buffers, Worker};
use super::{input, options, parallel, remote, wrong_usage};
use crate::{Error, Result};

/// How long a batch should take: long enough to hide locking, or a round trip to a server.
const LOCAL_PACE: Duration = Duration::from_millis(10);
const REMOTE_PACE: Duration = Duration::from_millis(500);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// What to print
    #[arg(long, short, value_name = "FORM", default_value = "text")]
    output: Output,

    /// How many segments to decode at once [default: the number of cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    #[command(flatten)]
    input: input::Args,

    #[command(flatten)]
    remote: remote::Args,

    #[command(flatten)]
    options: options::Args,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let Args { output, threads, input, remote, options } = args;
    if let Some(page) = output.page().filter(|_| input.files.len() > 1) {
        wrong_usage(format_args!("--output {page} writes one document; give it one file"));
    }
    let mut config = options.config(input.encoding)?;
    if output.prints_only_matches() && config.patterns.is_none() {
        wrong_usage("this --output prints what patterns match; add --patterns FILE");
    }
    output.ask_for_what_it_prints(&mut config);
    let (backend, pace) = match remote.client()? {
        Some(client) => (Backend::Remote(Box::new(client)), REMOTE_PACE),
        None => (Backend::local(options.engine()?), LOCAL_PACE),
    };
    backend.check(&config)?;

    let mut report = Report::new(input.total_bytes(), !input.is_typed());
    let rescues = config.patterns.as_ref().is_some_and(|search| search.rescue);
    if config.patterns.is_some()
        && !rescues
        && !output.prints_only_matches()
        && output != Output::Json
    {
        report.warn("--patterns", "the matches are not printed; try --output matches, or --rescue");
    }
    if config.nbest > 1 && !rescues && !output.prints_alternatives() {
        report.warn("--nbest", "only the best reading is printed; try --output nbest or json");
    }
    if input.is_typed() {
        eprintln!("gstar: reading standard input; Ctrl-D ends it");
    }
    let sized = |item: input::Item| {
        let size = item.entry.size();
        (item, size)
    };
    let items = input.items(&config, output.page())?.map(sized);
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let (backend, config) = (Arc::new(backend), Arc::new(config));
    let buffers = Buffers::default();
    let worker = || {
        let session = Session::new(backend.clone(), config.clone());
        let mut worker = Worker { session, output, buffers: buffers.clone() };
        move |batch| worker.run(batch)
    };

    for outcome in
        parallel::map_in_order(items, threads.map_or_else(cores, usize::from), pace, worker)?
    {
        let outcome = outcome?;
        match report.print(&outcome.output) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            written => written.map_err(|error| Error::io("standard output", error))?,
        }
        buffers.give_back(outcome.output);
        outcome.messages.into_iter().for_each(|message| report.say(message));
        report.advance(outcome.segments, outcome.position);
        outcome.fatal.map_or(Ok(()), Err)?;
    }
    Ok(if report.failed() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

#[cfg(test)]
mod tests {
    use clap::{Args as _, FromArgMatches};

    use super::Args;
    use crate::Engine;
    use crate::api::Segment;

    #[test]
    fn the_default_flags_let_plain_text_take_the_short_way() {
        let command = Args::augment_args(clap::Command::new("decode"));
        let args =
            Args::from_arg_matches(&command.get_matches_from(["decode", "-omecab"])).unwrap();
        let mut config = args.options.config(None).unwrap();
        args.output.ask_for_what_it_prints(&mut config);
        let decoder = Engine::new().decoder(&config).unwrap();
        assert_eq!(
            decoder.with_morphemes(&Segment::from_text("猫だ"), |_, words| words.len()),
            Some(2)
        );
    }
}
