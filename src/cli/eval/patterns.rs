//! `gstar eval patterns`: self-match, cross-match and speed.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use cpu_time::ThreadTime;
use rustc_hash::FxHashSet;

use super::Report;
use crate::budget::Budget;
use crate::cli::analyser;
use crate::formats::text;
use crate::pattern::{Dictionary, File, Limits, Match, Pattern, Speedup, Wanted};
use crate::treebank::{Token, split_sentences};
use crate::{Cancel, Error, ErrorKind, Result, api, nesting};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Plain text, one sentence a line. A pattern whose template prints a sentence is its own
    #[arg(value_name = "TEXT", required = true)]
    texts: Vec<PathBuf>,
    /// The file of patterns, as from `gstar train patterns`
    #[arg(long, value_name = "FILE")]
    patterns: PathBuf,
    /// Definitions that replace the built-in ones
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Turn speed-ups off, to see what they gain
    #[arg(long, value_name = "SPEEDUP", value_delimiter = ',')]
    without: Vec<Speedup>,
    #[command(flatten)]
    analyser: analyser::Args,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "Limits")]
    limits: Limits,
    #[command(flatten)]
    nesting: nesting::Args,
}

#[derive(Default)]
struct Tally {
    times: Vec<Duration>,
    longest: usize,
    aborted: usize,
    with_own: usize,
    fit_own: usize,
    fit_other: usize,
    others: usize,
    coverage: f64,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let read = |path: &PathBuf| {
        Ok::<_, Error>((
            path.display().to_string(),
            text::read_to_string(path, args.analyser.encoding)?,
        ))
    };
    let (patterns, rules) = (read(&args.patterns)?, args.rules.as_ref().map(read).transpose()?);
    let rules = rules.as_ref().map(|(name, text)| File { name, text });
    let limits = Limits { max_nesting: args.nesting.max_nesting, ..args.limits };
    let started = ThreadTime::now();
    let dictionary = Dictionary::compile(
        &[File { name: &patterns.0, text: &patterns.1 }],
        rules,
        &args.without,
        &limits,
    )?;
    let compiling = started.elapsed().as_secs_f64();
    let origins: FxHashSet<String> = dictionary.patterns().iter().filter_map(origin).collect();

    let (max_work, mut tally) = (crate::Limits::default().max_work, Tally::default());
    for analysed in args.analyser.analyser(true)?.lines(&args.texts, &|analysed| analysed)? {
        let analysed = analysed?;
        let tokens: Vec<Token> = analysed.words.iter().map(Token::from).collect();
        let runs: Vec<_> = analysed.bunsetsu.iter().map(api::Bunsetsu::words).collect();
        for sentence in split_sentences(&tokens, &runs) {
            let (runs, budget) = (&runs[sentence], &mut Budget::new(max_work, &Cancel::default()));
            let started = ThreadTime::now();
            let found = dictionary.search(&tokens, runs, Wanted::default(), limits, budget);
            tally.times.push(started.elapsed());
            let words = &tokens[runs[0].start..runs[runs.len() - 1].end];
            let text: String = words.iter().map(|word| word.text).collect();
            tally.longest = tally.longest.max(words.len());
            tally.with_own += usize::from(origins.contains(&text));
            match found {
                Err(error) if error.kind() == ErrorKind::Limit => tally.aborted += 1,
                found => tally.add(&text, &found?),
            }
        }
    }
    if tally.times.is_empty() {
        return Err(Error::invalid("the files hold no sentences"));
    }
    let mut report = Report::default();
    report.count("patterns", dictionary.patterns().len());
    report.number("compile_seconds", compiling, 2);
    tally.report(&mut report);
    report.print(args.json)?;
    Ok(ExitCode::SUCCESS)
}

/// The sentence that a pattern was made from.
fn origin(pattern: &Pattern) -> Option<String> {
    pattern.template.as_ref().map(|template| template.fill(|_, _| None))
}

impl Tally {
    fn add(&mut self, text: &str, matches: &[Match]) {
        let others: Vec<_> =
            matches.iter().filter(|found| origin(found.pattern).as_deref() != Some(text)).collect();
        self.fit_own += usize::from(others.len() < matches.len());
        self.fit_other += usize::from(!others.is_empty());
        self.others += others.len();
        self.coverage += others.first().map_or(0.0, |best| best.interpretations[0].coverage.into());
    }

    fn report(mut self, report: &mut Report) {
        self.times.sort_unstable();
        let (count, matched) = (self.times.len(), self.fit_other.max(1) as f64);
        report.count("sentences", count);
        report.count("most_words", self.longest);
        report.count("stopped_by_a_limit", self.aborted);
        if self.with_own > 0 {
            report.count("sentences_with_own_pattern", self.with_own);
            report.percent("self_match_percent", self.fit_own, self.with_own);
        }
        report.percent("cross_match_percent", self.fit_other, count);
        report.number("patterns_per_matched_sentence", self.others as f64 / matched, 1);
        report.number("best_match_coverage_percent", 100.0 * self.coverage / matched, 1);
        for (name, time) in [
            ("mean_milliseconds", self.times.iter().sum::<Duration>().div_f64(count as f64)),
            ("median_milliseconds", self.times[count / 2]),
            ("most_milliseconds", self.times[count - 1]),
        ] {
            report.number(name, 1e3 * time.as_secs_f64(), 3);
        }
    }
}
