//! `gstar train pcfg`: a grammar from trees, or new weights for one from sentences.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use crate::api::Unit;
use crate::cli::analyser::print;
use crate::cli::grammar::{LimitArgs, load};
use crate::formats::ptb;
use crate::formats::text::{self, Encoding};
use crate::pcfg::treebank::Treebank;
use crate::pcfg::{Grammar, estimate, notation};
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Bracketed trees; with --grammar, sentences, one a line
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write the grammar, in NLTK's notation [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// The encoding of the files [default: detected]
    #[arg(long)]
    encoding: Option<Encoding>,
    /// The most rounds of inside-outside or of --maximum-sum
    #[arg(long, default_value_t = 20, value_name = "N", requires = "iterative")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    iterations: u32,

    /// Make each phrase's rule depend on the rule above it
    #[arg(long, conflicts_with = "iterative", help_heading = "From trees")]
    conditional: bool,
    /// Model unknown words on those seen at most this often; 0 for no unknown words
    #[arg(long, default_value_t = 1, value_name = "N")]
    #[arg(conflicts_with = "iterative", help_heading = "From trees")]
    rare: u32,
    /// Keep function tags, so that NP-SBJ is not NP
    #[arg(long, conflicts_with = "grammar", help_heading = "From trees")]
    function_tags: bool,
    /// Maximise the sum of the trees' probabilities, not the product. Inconsistent: for study
    #[arg(long, group = "iterative", help_heading = "From trees")]
    maximum_sum: bool,

    /// Estimate this grammar's weights by inside-outside
    #[arg(long, value_name = "FILE", group = "iterative", help_heading = "From sentences")]
    grammar: Option<PathBuf>,
    /// Added to each rule's expected count, so that unused rules stay possible
    #[arg(long, default_value_t = 0.1, value_name = "COUNT", value_parser = parse_count)]
    #[arg(requires = "grammar", help_heading = "From sentences")]
    smoothing: f64,
    /// What the sentences consist of [default: guessed from the grammar]
    #[arg(long, value_parser = ["character", "word"])]
    #[arg(requires = "grammar", help_heading = "From sentences")]
    unit: Option<String>,

    #[command(flatten)]
    limits: LimitArgs,
}

/// Rounds stop once the logarithm being maximised changes by less than this share.
const TOLERANCE: f64 = 1e-6;

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let grammar = match &args.grammar {
        Some(grammar) => from_sentences(&args, grammar)?,
        None => from_trees(&args)?,
    };
    let text = notation::write(&grammar);
    match &args.out {
        Some(path) => std::fs::write(path, text).map_err(|error| Error::io(path, error))?,
        None => drop(print(&text)?),
    }
    eprintln!("wrote {} rules", grammar.rule_count());
    Ok(ExitCode::SUCCESS)
}

fn from_trees(args: &Args) -> Result<Grammar> {
    let mut treebank = Treebank::new(&args.limits.get());
    for path in &args.files {
        let trees = ptb::read(path, args.encoding, args.function_tags)?;
        trees.iter().try_for_each(|tree| treebank.add(tree))?;
        eprintln!("{}: {} trees", path.display(), trees.len());
    }
    if args.maximum_sum {
        let mut rounds = Rounds::new(args, "sum");
        return treebank.maximum_sum(|ln_sum| rounds.go_on(ln_sum));
    }
    treebank.add_unknown_words(args.rare)?;
    if args.conditional {
        treebank.add_conditions();
    }
    treebank.maximum_likelihood()
}

fn from_sentences(args: &Args, path: &Path) -> Result<Grammar> {
    let mut grammar = load(path, args.encoding, &args.limits.get())?;
    let texts = args.files.iter().map(|path| text::read_to_string(path, args.encoding));
    let texts = texts.collect::<Result<Vec<_>>>()?;
    let lines = args.files.iter().zip(&texts).flat_map(|(path, text)| {
        text.lines().zip(1..).map(move |(line, number)| (line.trim(), (path.display(), number)))
    });
    let (sentences, places): (Vec<_>, Vec<_>) = lines.filter(|line| !line.0.is_empty()).unzip();
    let unit =
        args.unit.as_ref().map(|unit| if unit == "word" { Unit::Word } else { Unit::Character });
    let mut rounds = Rounds::new(args, "likelihood");
    loop {
        let fit = estimate::inside_outside(
            &mut grammar,
            &sentences,
            unit,
            args.smoothing,
            &args.limits.get(),
        )?;
        if fit.unparsed.len() == sentences.len() {
            let fix = "give one sentence a line, with nothing else on it";
            return Err(Error::invalid(format!(
                "{}: it parses none of the sentences; {fix}",
                path.display()
            )));
        }
        if !rounds.go_on(fit.ln_likelihood) {
            if let Some((file, line)) = fit.unparsed.first().map(|&first| &places[first]) {
                let (count, all) = (fit.unparsed.len(), sentences.len());
                eprintln!(
                    "gstar: warning: {count} of {all} sentences have no parse; the first is {file}, line {line}"
                );
            }
            return Ok(grammar);
        }
    }
}

fn parse_count(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|count| (0.0..=1e9).contains(count))
        .ok_or("give a number from 0 to 1e9")
}

/// Reports an iteration's progress, and says when to stop.
struct Rounds {
    objective: &'static str,
    most: u32,
    done: u32,
    last: f64,
}

impl Rounds {
    fn new(args: &Args, objective: &'static str) -> Self {
        Self { objective, most: args.iterations, done: 0, last: f64::NEG_INFINITY }
    }

    fn go_on(&mut self, value: f64) -> bool {
        self.done += 1;
        eprintln!("round {}: ln {} = {value:.4}", self.done, self.objective);
        let change = (value - std::mem::replace(&mut self.last, value)).abs();
        self.done < self.most && change > TOLERANCE * value.abs()
    }
}
