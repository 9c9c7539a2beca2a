//! `gstar eval dependency`.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use cpu_time::ThreadTime;

use super::Report;
use crate::api::Alternative;
use crate::budget::Budget;
use crate::cli::analyser;
use crate::dependency::{FeatureSet, Model};
use crate::treebank::{Bunsetsu, Sentence, Token};
use crate::{Error, Result};

/// Passes are repeated for this much CPU time, and the fastest counts.
const TIMING: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Treebanks in KNP's format
    #[arg(value_name = "KNP", required = true)]
    treebanks: Vec<PathBuf>,
    #[command(flatten)]
    analyser: analyser::Args,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let mut gold = Vec::new();
    for path in &args.treebanks {
        gold.extend(analyser::treebank(path, args.analyser.encoding)?);
    }
    let read = gold.len();
    gold.retain(|sentence| !sentence.bunsetsu.is_empty() && sentence.has_valid_heads());
    let arcs: usize = gold.iter().map(|sentence| sentence.bunsetsu.len() - 1).sum();
    if arcs == 0 {
        return Err(Error::invalid(
            "no sentence has heads that form a tree; give KNP files with `* 2D` lines",
        ));
    }
    let analyser = args.analyser.analyser(true)?;
    let loading = ThreadTime::now();
    let model = analyser.decoder.dependency_model();
    let loading = loading.elapsed();

    let mut report = Report::default();
    report.count("sentences", gold.len());
    report.count("sentences_left_out", read - gold.len());
    report.count("arcs", arcs);
    let is_next = |(own, next): &(&Bunsetsu, usize)| own.head == Some(*next);
    let next = gold.iter().flat_map(|sentence| sentence.bunsetsu.iter().zip(1..).filter(is_next));
    report.percent("next_bunsetsu_baseline_percent", next.count(), arcs);

    let own_words =
        |sentence: &Sentence, found: &Vec<Bunsetsu>| Tree::new(&sentence.tokens(), found);
    for (features, accuracy, speed) in [
        (FeatureSet::Words, "word_features_percent", "word_features_sentences_per_second"),
        (FeatureSet::Strings, "string_features_percent", "string_features_sentences_per_second"),
    ] {
        let analyse =
            |sentence: &Sentence| parse(model, &sentence.tokens(), sentence.runs(), features);
        let measured = measure(&gold, analyse, own_words)?;
        measured.arcs.report(accuracy, &mut report);
        report.number(speed, measured.speed, 0);
    }

    let from_words = |sentence: &Sentence| {
        let tokens = sentence.tokens();
        parse(model, &tokens, model.chunk(&tokens), FeatureSet::Words)
    };
    let measured = measure(&gold, from_words, own_words)?;
    measured.bunsetsu.report("from_words_bunsetsu_f1", &mut report);
    measured.arcs.report("from_words_arc_f1", &mut report);
    report.number("from_words_sentences_per_second", measured.speed, 0);

    let analysed_words = |_: &Sentence, found: &Alternative| {
        let tokens: Vec<Token> = found.words.iter().map(Token::from).collect();
        Tree::new(&tokens, &Vec::from_iter(found.bunsetsu.iter().map(Bunsetsu::from)))
    };
    let measured = measure(&gold, |sentence| analyser.analyse(&sentence.text()), analysed_words)?;
    measured.bunsetsu.report("from_text_bunsetsu_f1", &mut report);
    measured.arcs.report("from_text_arc_f1", &mut report);
    report.number("from_text_sentences_per_second", measured.speed, 0);
    if !args.analyser.names_model() {
        report.number("load_milliseconds", 1e3 * loading.as_secs_f64(), 1);
    }
    report.print(args.json)?;
    Ok(ExitCode::SUCCESS)
}

fn parse(
    model: &Model,
    tokens: &[Token],
    runs: Vec<Range<usize>>,
    features: FeatureSet,
) -> Result<Vec<Bunsetsu>> {
    let heads = model.parse(tokens, &runs, features, &mut Budget::unlimited())?;
    Ok(runs.into_iter().zip(heads).map(|(words, head)| Bunsetsu { words, head }).collect())
}

#[derive(Default)]
struct Measured {
    bunsetsu: Overlap,
    arcs: Overlap,
    /// Sentences a second.
    speed: f64,
}

fn measure<T>(
    gold: &[Sentence],
    analyse: impl Fn(&Sentence) -> Result<T>,
    tree: impl Fn(&Sentence, &T) -> Tree,
) -> Result<Measured> {
    let (started, mut measured, mut found) = (ThreadTime::now(), Measured::default(), Vec::new());
    while found.is_empty() || started.elapsed() < TIMING {
        let pass = ThreadTime::now();
        found = gold.iter().map(&analyse).collect::<Result<_>>()?;
        measured.speed = measured.speed.max(gold.len() as f64 / pass.elapsed().as_secs_f64());
    }
    for (sentence, found) in gold.iter().zip(&found) {
        let (right, found) =
            (Tree::new(&sentence.tokens(), &sentence.bunsetsu), tree(sentence, found));
        measured.bunsetsu.add(&right.bunsetsu, &found.bunsetsu);
        measured.arcs.add(&right.arcs, &found.arcs);
    }
    Ok(measured)
}

/// The characters of a bunsetsu, not counting white space.
type Extent = (usize, usize);

/// A parse in terms that do not depend on how the words were cut.
struct Tree {
    bunsetsu: BTreeSet<Extent>,
    arcs: BTreeSet<(Extent, Extent)>,
}

impl Tree {
    fn new(tokens: &[Token], bunsetsu: &[Bunsetsu]) -> Self {
        let mut offsets = vec![0];
        for token in tokens {
            offsets.push(
                offsets[offsets.len() - 1]
                    + token.text.chars().filter(|c| !c.is_whitespace()).count(),
            );
        }
        let extent = |own: &Bunsetsu| (offsets[own.words.start], offsets[own.words.end]);
        let arcs =
            bunsetsu.iter().filter_map(|own| Some((extent(own), extent(&bunsetsu[own.head?]))));
        Self { bunsetsu: bunsetsu.iter().map(extent).collect(), arcs: arcs.collect() }
    }
}

#[derive(Default)]
struct Overlap {
    shared: usize,
    total: usize,
}

impl Overlap {
    fn add<T: Ord>(&mut self, right: &BTreeSet<T>, found: &BTreeSet<T>) {
        self.shared += right.intersection(found).count();
        self.total += right.len() + found.len();
    }

    /// Adds the F1, which is the share that is right when both sides have equally many.
    fn report(&self, name: &'static str, report: &mut Report) {
        report.percent(name, 2 * self.shared, self.total);
    }
}
