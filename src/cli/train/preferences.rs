//! `gstar train preferences`: a table of clue scores, from inputs with known answers.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use crate::api::SegmentResult;
use crate::cli::answers::{self, Answer};
use crate::cli::{grid, options, progress, samples};
use crate::preference::contradiction::{self, Contradictions};
use crate::preference::learn::{Candidate, System};
use crate::preference::{Clue, table};
use crate::{Error, Result};

/// How many inputs' analyses are held at once.
const BATCH: usize = 256;
/// A clue whose log score is smaller than this is left to the table's default.
const LEAST_LOG_SCORE: f64 = 0.005;
const CONTRADICTIONS_SHOWN: usize = 5;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    samples: samples::Args,
    /// Where to write the table, for --scorer
    #[arg(long, short, value_name = "FILE")]
    out: PathBuf,
    /// Where to write the inequalities
    #[arg(long, value_name = "FILE")]
    inequalities: Option<PathBuf>,
    /// Where to write all the sets of inequalities that contradict each other
    #[arg(long, value_name = "FILE")]
    contradictions: Option<PathBuf>,
    /// The prior variance of a clue's log score: less trusts the data less
    #[arg(long, value_name = "NUMBER", default_value_t = 1.0, value_parser = variance)]
    variance: f64,
    #[command(flatten)]
    options: options::Args,
}

fn variance(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|variance| (1e-6..=1e6).contains(variance))
        .ok_or("expected a number from 1e-6 to 1e6")
}

/// The right analyses are those with the wanted clues and the fewest wrong characters, since the
/// truth itself may not be among them.
fn candidates(answer: &Answer, result: &SegmentResult, weight: f64) -> Result<Vec<Candidate>> {
    let errors: Vec<_> = result.alternatives.iter().map(|each| answer.errors(&each.text)).collect();
    // A compound is too rare to learn from, but its head word is not.
    let general = |clue: Clue| {
        if result.parse_count.is_some() { clue } else { clue.spellings().pop().unwrap_or(clue) }
    };
    let candidates = result.alternatives.iter().zip(&errors).map(|(each, count)| {
        let clues = answers::clues_of(each)?;
        let is_right =
            Some(count) == errors.iter().min() && answers::has_all(&clues, &answer.clues);
        Ok(Candidate {
            clues: clues.into_iter().map(general).collect(),
            score: each.score.map_or(0.0, |score| score.total) / weight,
            is_right,
        })
    });
    candidates.collect()
}

pub(crate) fn run(mut args: Args) -> Result<ExitCode> {
    let engine = args.options.engine()?;
    let (mut config, decoder) =
        answers::listing(&engine, args.options.config(args.samples.input.encoding)?)?;
    config.list_clues = true;
    let weight = decoder.knowledge().preferences.weight;
    if weight == 0.0 {
        return Err(Error::invalid(
            "--preference-weight: at 0 no table can change anything; raise it",
        ));
    }
    let answers = answers::read(&mut args.samples, &config)?;

    let (mut system, mut without_right) = (System::default(), 0);
    let bar = progress::steps("decoding", answers.len());
    for (first, batch) in (0..).step_by(BATCH).zip(answers.chunks(BATCH)) {
        let decoded = answers::decode(&engine, &config, batch, |answer, result| {
            candidates(answer, result, weight)
        })?;
        for (input, candidates) in (first..).zip(decoded) {
            without_right += usize::from(!candidates.iter().any(|each| each.is_right));
            system.add(input, &candidates);
        }
        bar.inc(batch.len() as u64);
    }
    drop(bar);
    if system.inequalities.is_empty() {
        return Err(Error::invalid(
            "no input has both a right and a wrong analysis, so there is nothing to learn; \
             give lattices, kana with --reading, or a .fcfg grammar and the right analyses' clues",
        ));
    }

    let mut scores = progress::spin("fitting", || system.fit(args.variance));
    scores.iter_mut().filter(|score| score.abs() < LEAST_LOG_SCORE).for_each(|score| *score = 0.0);
    let mut rows: Vec<_> =
        system.clues.iter().zip(&scores).filter(|(_, score)| **score != 0.0).collect();
    rows.sort_by(|a, b| b.1.total_cmp(a.1).then(a.0.cmp(b.0)));
    save(&args.out, |out| {
        table::write(out, rows.iter().map(|&(clue, score)| (clue, score.exp())))
    })?;

    let line = |index: usize| {
        let inequality = &system.inequalities[index];
        format!(
            "{}\t{}",
            grid::printable(&answers[inequality.input].record.segment.id),
            system.written(inequality)
        )
    };
    let count = system.inequalities.len();
    if let Some(path) = &args.inequalities {
        save(path, |out| (0..count).try_for_each(|index| writeln!(out, "{}", line(index))))?;
    }
    let found = progress::spin("looking for contradictions", || contradiction::find(&system));
    if let Some(path) = &args.contradictions {
        save(path, |out| list(out, &found, usize::MAX, line))?;
    }

    let (before, after) = (system.satisfied(&vec![0.0; scores.len()]), system.satisfied(&scores));
    let report = |out: &mut io::Stdout| {
        writeln!(
            out,
            "inputs: {}, of which {without_right} have no right analysis",
            answers.len()
        )?;
        writeln!(out, "inequalities: {count}, of which {before} held before and {after} hold now")?;
        writeln!(out, "clues: {} written to {}", rows.len(), args.out.display())?;
        writeln!(
            out,
            "contradictions: {}, and {} inequalities undecided",
            found.sets.len(),
            found.undecided
        )?;
        list(out, &found, CONTRADICTIONS_SHOWN, line)
    };
    report(&mut io::stdout()).map_err(|error| Error::io("stdout", error))?;
    Ok(ExitCode::SUCCESS)
}

/// The first sets, each cut to `most` inequalities and set off by a blank line.
fn list(
    out: &mut impl Write,
    found: &Contradictions,
    most: usize,
    line: impl Fn(usize) -> String,
) -> io::Result<()> {
    for set in found.sets.iter().take(most) {
        writeln!(out)?;
        set.iter().take(most).try_for_each(|&index| writeln!(out, "{}", line(index)))?;
    }
    if found.sets.len() > most || found.sets.iter().any(|set| set.len() > most) {
        writeln!(out, "\n... and more, which --contradictions FILE lists")?;
    }
    Ok(())
}

fn save(path: &Path, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
    let written = File::create(path)
        .map(BufWriter::new)
        .and_then(|mut out| write(&mut out).and_then(|()| out.flush()));
    written.map_err(|error| Error::io(path, error))
}
