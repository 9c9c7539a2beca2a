//! `gstar eval preferences`: what each knowledge source does for ambiguity, alone and together.

use std::process::ExitCode;

use crate::Result;
use crate::api::{Alternative, Config, SegmentResult, Source};
use crate::cli::analyser::print;
use crate::cli::answers::{self, Answer};
use crate::cli::{grid, options, progress, samples};
use crate::engine::Knowledge;
use crate::preference::{Clue, Name};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    samples: samples::Args,
    /// Print a line of JSON for each row, with the outcome of every input
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: options::Args,
}

/// What became of one input.
#[derive(Debug, serde::Serialize)]
struct Outcome {
    /// How many were kept.
    analyses: f64,
    /// One of those listed is right.
    survives: bool,
    /// No wrong one scores as much as the best right one.
    wins: bool,
    /// More were kept than were listed, so that a right one may have been missed.
    is_cut_short: bool,
    /// In the best one's text.
    errors: usize,
}

/// The sources in use, the dictionaries before the scorers.
type Choice = Vec<bool>;

/// None, each alone, and then more and more in the order given.
fn choices(names: &[&str]) -> Vec<(String, Choice)> {
    let choice = |is_on: &dyn Fn(usize) -> bool| (0..names.len()).map(is_on).collect();
    let mut choices = vec![("none".to_owned(), choice(&|_| false))];
    choices.extend((0..names.len()).map(|one| (names[one].to_owned(), choice(&|nth| nth == one))));
    choices.extend(
        (1..names.len()).map(|last| (names[..=last].join(" + "), choice(&|nth| nth <= last))),
    );
    choices
}

/// The config with only the chosen sources. A formula still needs a score from each scorer, so
/// there one that is left out gives its default.
fn with_only(config: &Config, knowledge: &Knowledge, choice: &Choice) -> Config {
    let mut config = config.clone();
    let (dictionaries, scorers) = choice.split_at(knowledge.dictionaries.len());
    let mut is_on = dictionaries.iter();
    config.feature_dictionaries.retain(|_| is_on.next() == Some(&true));

    let preferences = config.preferences.get_or_insert_default();
    if !scorers.contains(&true) {
        preferences.formula.clear();
    }
    let stand_ins = knowledge.preferences.names().zip(knowledge.preferences.defaults());
    let has_formula = !preferences.formula.is_empty();
    let chosen =
        |((scorer, &is_on), (name, defaults)): ((&Source, &bool), (&str, String))| match is_on {
            true => Some(scorer.clone()),
            false => has_formula.then(|| Source::inline(name, defaults)),
        };
    preferences.scorers =
        preferences.scorers.iter().zip(scorers).zip(stand_ins).filter_map(chosen).collect();
    config
}

/// A sense that only an unused dictionary knows cannot be asked for, so its word is instead.
fn wanted_clues(answer: &Answer, knowledge: &Knowledge, choice: &Choice) -> Vec<Clue> {
    let word_in = |is_on: bool, sense: &Name| {
        let dictionaries =
            knowledge.dictionaries.iter().zip(choice).filter(|(_, on)| **on == is_on);
        dictionaries.filter_map(|((_, dictionary), _)| dictionary.word_of(sense)).next()
    };
    let known = |name: &Name| {
        word_in(false, name).filter(|_| word_in(true, name).is_none()).unwrap_or(name).clone()
    };
    answer.clues.iter().map(|clue| clue.clone().renamed(known)).collect()
}

fn outcome(answer: &Answer, wanted: &[Clue], result: &SegmentResult) -> Result<Outcome> {
    let total = |alternative: &Alternative| alternative.score.map_or(0.0, |score| score.total);
    let (mut right, mut wrong) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
    for each in &result.alternatives {
        let is_right =
            answer.errors(&each.text) == 0 && answers::has_all(&answers::clues_of(each)?, wanted);
        let best = if is_right { &mut right } else { &mut wrong };
        *best = best.max(total(each));
    }
    let (listed, survives) = (result.alternatives.len() as f64, right > f64::NEG_INFINITY);
    let analyses = result.parse_count.unwrap_or(listed);
    let errors = answer.errors(result.text());
    Ok(Outcome {
        analyses,
        survives,
        wins: right > wrong + 1e-9,
        is_cut_short: !survives && analyses > listed,
        errors,
    })
}

pub(crate) fn run(mut args: Args) -> Result<ExitCode> {
    let engine = args.options.engine()?;
    let (mut config, decoder) =
        answers::listing(&engine, args.options.config(args.samples.input.encoding)?)?;
    let (answers, knowledge) = (answers::read(&mut args.samples, &config)?, decoder.knowledge());
    config.list_clues = answers.iter().any(|answer| !answer.clues.is_empty());
    if !knowledge.preferences.is_empty() && knowledge.preferences.beam.is_infinite() {
        eprintln!(
            "note: without --threshold, scorers rank analyses but drop only those of preference 0"
        );
    }

    let names = knowledge
        .dictionaries
        .iter()
        .map(|(name, _)| name.as_str())
        .chain(knowledge.preferences.names());
    let choices = choices(&Vec::from_iter(names));
    let mut rows = Vec::new();
    for (name, choice) in progress::steps("measuring", choices.len()).wrap_iter(choices.into_iter())
    {
        let measure = |answer: &Answer, result: &SegmentResult| {
            outcome(answer, &wanted_clues(answer, knowledge, &choice), result)
        };
        rows.push((
            name,
            answers::decode(&engine, &with_only(&config, knowledge, &choice), &answers, measure)?,
        ));
    }
    if rows.iter().flat_map(|(_, outcomes)| outcomes).any(|outcome| outcome.is_cut_short) {
        eprintln!(
            "note: some right analyses may lie beyond the best {}; raise --nbest",
            config.nbest
        );
    }
    let json = |(name, outcomes): &(String, Vec<Outcome>)| {
        serde_json::json!({ "sources": name, "inputs": outcomes }).to_string()
    };
    let lines = if args.json { rows.iter().map(json).collect() } else { table(&rows, &answers) };
    print(&(lines.join("\n") + "\n"))
}

fn table(rows: &[(String, Vec<Outcome>)], answers: &[Answer]) -> Vec<String> {
    let analyses =
        |outcomes: &[Outcome]| outcomes.iter().map(|outcome| outcome.analyses).sum::<f64>();
    let (count, characters) =
        (answers.len(), answers.iter().map(|answer| answer.truth.len()).sum::<usize>());
    let mut cells = vec![
        ["sources", "analyses", "removed", "right survives", "right wins", "character errors"]
            .map(String::from)
            .to_vec(),
    ];
    for (name, outcomes) in rows {
        let share = |holds: fn(&&Outcome) -> bool| {
            format!("{}/{count}", outcomes.iter().filter(holds).count())
        };
        let errors: usize = outcomes.iter().map(|outcome| outcome.errors).sum();
        cells.push(vec![
            name.clone(),
            format!("{:.0}", analyses(outcomes)),
            match analyses(&rows[0].1) {
                0.0 => "-".to_owned(),
                all => format!("{:.1}%", 100.0 * (all - analyses(outcomes)) / all),
            },
            share(|outcome| outcome.survives),
            share(|outcome| outcome.wins),
            format!("{:.2}%", 100.0 * errors as f64 / characters.max(1) as f64),
        ]);
    }
    grid::lines(&cells, |column| column == 0)
}
