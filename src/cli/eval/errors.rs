//! `gstar eval FILE...`: errors before and after decoding, and how well confidence predicts them.

use std::process::ExitCode;

use super::Report;
use super::batch::BatchDecoder;
use crate::Result;
use crate::api::{Config, SegmentResult, Status, Unit};
use crate::cli::samples::{self, Sample};
use crate::cli::{options, remote};

const CONFIDENCE_BINS: usize = 10;
const REVIEWED_PERCENT: usize = 5;

#[derive(Debug, clap::Args)]
#[group(id = "errors")]
pub(super) struct Args {
    #[command(flatten)]
    samples: samples::Args,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// Decode the text alone, as `--output text` does: no words, confidences or best path
    #[arg(long)]
    text_only: bool,
    #[command(flatten)]
    options: options::Args,
    #[command(flatten)]
    remote: remote::Args,
}

#[derive(Default)]
struct Tally {
    length: usize,
    recognizer_errors: usize,
    errors: usize,
    recognizer_exact: usize,
    exact: usize,
    fewest_errors: usize,
    fixed: usize,
    improved: usize,
    harmed: usize,
    failed: usize,
    /// Each word's confidence, and whether it is right.
    words: Vec<(f32, bool)>,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let config = args.options.config(args.samples.input.encoding)?;
    let config = Config { omit_words: args.text_only, omit_confidence: args.text_only, ..config };
    let samples = args.samples.read(&config)?;
    let mut decoder = BatchDecoder::new(&args.options, &args.remote)?;
    let mut tally = Tally::default();
    // The best path through kana says nothing about the written text.
    let with_best_path = !args.text_only && !config.reading;
    for run in samples.chunk_by(|a, b| a.record.implied == b.record.implied) {
        let config = run[0].record.implied.config(&config);
        let bare = Config {
            scale: config.scale,
            unit: config.unit,
            labels: config.labels.clone(),
            ..Config::default()
        };
        let oracle = decoder.engine.decoder(&bare)?;
        let results = decoder
            .decode(config, run.iter().map(|sample| sample.record.segment.clone()).collect())?;
        for (sample, mut result) in run.iter().zip(results) {
            sample.record.finish(&mut result);
            tally.add(sample, &result);
            if with_best_path {
                tally.fewest_errors += oracle
                    .fewest_errors(&sample.record.segment, &sample.truth)
                    .unwrap_or(sample.length());
            }
        }
    }

    let mut report = Report::default();
    report.count("segments", samples.len());
    report.count(if samples[0].unit == Unit::Word { "words" } else { "characters" }, tally.length);
    report.percent("recognizer_error_percent", tally.recognizer_errors, tally.length);
    report.percent("error_percent", tally.errors, tally.length);
    if with_best_path {
        report.percent("best_path_error_percent", tally.fewest_errors, tally.length);
    }
    report.percent("recognizer_exact_percent", tally.recognizer_exact, samples.len());
    report.percent("exact_percent", tally.exact, samples.len());
    report.count("segments_fixed", tally.fixed);
    report.count("segments_improved", tally.improved);
    report.count("segments_harmed", tally.harmed);
    report.count("segments_failed", tally.failed);
    report_confidence(&mut tally.words, &mut report);
    if let Some(cpu) = decoder.cpu {
        report.number("cpu_ms_per_segment", 1e3 * cpu.as_secs_f64() / samples.len() as f64, 3);
    }
    report.print(args.json)?;
    Ok(if tally.failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Tally {
    fn add(&mut self, sample: &Sample, result: &SegmentResult) {
        let before = sample.errors(sample.record.best.as_ref().unwrap_or(&result.recognizer_text));
        let after = sample.errors(result.text());
        self.length += sample.length();
        self.recognizer_errors += before;
        self.errors += after;
        self.recognizer_exact += usize::from(before == 0);
        self.exact += usize::from(after == 0);
        self.fixed += usize::from(after == 0 && before > 0);
        self.improved += usize::from(after < before);
        self.harmed += usize::from(after > before);
        self.failed += usize::from(result.status() == Status::Error);
        if let Some(best) = result.alternatives.first() {
            let judged = best.words.iter().zip(sample.right_words(best));
            self.words.extend(judged.filter_map(|(word, right)| Some((word.confidence?, right))));
        }
    }
}

fn report_confidence(words: &mut [(f32, bool)], report: &mut Report) {
    if words.is_empty() {
        return;
    }
    let mut gaps = [0.0; CONFIDENCE_BINS];
    for &(confidence, right) in &*words {
        let bin = ((confidence * CONFIDENCE_BINS as f32) as usize).min(CONFIDENCE_BINS - 1);
        gaps[bin] += f64::from(confidence) - f64::from(right);
    }
    report.number(
        "word_calibration_error",
        gaps.iter().map(|gap| gap.abs()).sum::<f64>() / words.len() as f64,
        4,
    );
    words.sort_by(|a, b| a.0.total_cmp(&b.0));
    let wrong = |words: &[(f32, bool)]| words.iter().filter(|word| !word.1).count();
    let reviewed = &words[..words.len() * REVIEWED_PERCENT / 100];
    report.percent("wrong_words_caught_at_5_percent", wrong(reviewed), wrong(words));
}
