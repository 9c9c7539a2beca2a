//! `gstar tune`: a profile for one recognizer, from its output and the right answers.

mod calibrate;
mod knobs;
mod trial;

use std::path::PathBuf;
use std::process::ExitCode;

use self::trial::Trials;
use super::samples::{self, Sample};
use super::{analyser, options, progress, wrong_usage};
use crate::api::Config;
use crate::model::container;
use crate::{Error, Result};

const FEWEST_LINES: usize = 20;

/// It starts from --profile, learns what the recognizer confuses, searches for the weights with the
/// fewest errors, and calibrates confidence. About 100 lines are enough to begin with.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    samples: samples::Args,
    /// Where to write the profile
    #[arg(long, short, value_name = "FILE")]
    out: PathBuf,
    /// The share of lines that only measure the gain
    #[arg(long, value_name = "SHARE", default_value_t = 0.2)]
    held_out: f64,
    /// The most lines to search for weights on; with 0 they stay as they are. Confusions are learned from all
    #[arg(long, value_name = "N", default_value_t = 1000)]
    search_lines: usize,
    /// Tune the weights alone, and add no candidates to the recognizer's
    #[arg(long)]
    no_edits: bool,
    #[command(flatten)]
    options: options::Args,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    if !(0.01..=0.9).contains(&args.held_out) {
        wrong_usage("--held-out must be from 0.01 to 0.9");
    }
    let given = args.options.config(args.samples.input.encoding)?;
    if given.weights.is_some() {
        wrong_usage("tune finds the weights itself; to start from others, put them in a --profile");
    }
    let samples = args.samples.read(&given)?;
    if samples.len() < FEWEST_LINES {
        return Err(Error::invalid(format!(
            "{} lines are too few to tune on; give {FEWEST_LINES} or more, and better 100",
            samples.len()
        )));
    }
    let implied = &samples[0].record.implied;
    if samples.iter().any(|sample| sample.record.implied != *implied) {
        return Err(Error::invalid(
            "the input comes from several recognizers; tune a profile for each",
        ));
    }
    let config = Config { nbest: 0, ..implied.config(&given) };
    let (training, held_out) = split(&samples, args.held_out);

    let engine = args.options.engine()?;
    let start = engine.decoder(&config)?.profile().clone();
    let trials = Trials::new(&engine, config, &training, args.search_lines, &start)?;
    let mut profile = progress::spin("searching for weights", || {
        knobs::search(&trials, start.clone(), !args.no_edits)
    })?;
    profile.confidence = progress::spin("calibrating", || calibrate::fit(&trials, &profile))?;
    let profile = trials.with_all_counts(&profile);
    container::save(&args.out, profile.to_toml()?.as_bytes())?;

    let [recognizer, before] = trials.measure(&start, &held_out)?;
    let after = trials.measure(&profile, &held_out)?[1];
    let length = held_out.iter().map(|sample| sample.length()).sum::<usize>().max(1) as f64;
    let mut summary = format!(
        "{}: tuned on {} lines; errors on the {} held out:\n",
        args.out.display(),
        training.len(),
        held_out.len()
    );
    for (name, errors) in
        [("recognizer", recognizer), ("starting profile", before), ("tuned profile", after)]
    {
        let percent = 100.0 * errors as f64 / length;
        summary.push_str(&format!("  {name:<18}{percent:6.2}% ({errors})\n"));
    }
    analyser::print(&summary)?;
    if after > before {
        eprintln!(
            "gstar: warning: the tuned profile did worse on those lines; give more, or keep the one you have"
        );
    }
    Ok(ExitCode::SUCCESS)
}

/// Shuffled with a fixed seed, so that neither part follows the order of the files.
fn split(samples: &[Sample], held_out: f64) -> (Vec<&Sample>, Vec<&Sample>) {
    let mut training: Vec<&Sample> = samples.iter().collect();
    fastrand::Rng::with_seed(0).shuffle(&mut training);
    let count = (samples.len() as f64 * held_out).ceil() as usize;
    let held_out = training.split_off(samples.len() - count);
    (training, held_out)
}
