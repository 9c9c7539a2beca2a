//! `gstar eval brackets`: a grammar's parses against a treebank's.

use std::path::PathBuf;
use std::process::ExitCode;

use rayon::prelude::*;

use crate::api::Unit;
use crate::budget::Budget;
use crate::cli::analyser::print;
use crate::cli::grammar::{LimitArgs, load};
use crate::formats::ptb::{self, Tree};
use crate::formats::text::Encoding;
use crate::lattice::Lattice;
use crate::pcfg::treebank::Brackets;
use crate::pcfg::{Options, Outcome, Parser};
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The right trees
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The grammar, such as one from `gstar train pcfg`
    #[arg(long, value_name = "FILE")]
    grammar: PathBuf,
    /// Leave out longer sentences
    #[arg(long, default_value_t = 40, value_name = "N")]
    max_words: usize,
    /// Keep function tags, so that NP-SBJ is not NP
    #[arg(long)]
    function_tags: bool,
    /// The encoding of the files [default: detected]
    #[arg(long)]
    encoding: Option<Encoding>,
    #[command(flatten)]
    limits: LimitArgs,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let limits = &args.limits.get();
    let parser = Parser::new(load(&args.grammar, args.encoding, limits)?, limits)?;
    let mut trees = Vec::new();
    for path in &args.files {
        trees.extend(ptb::read(path, args.encoding, args.function_tags)?);
    }
    let short =
        trees.par_iter().enumerate().filter(|(_, tree)| tree.words().count() <= args.max_words);
    let scores: Vec<_> = short.map(|(index, tree)| (index, tree, score(&parser, tree))).collect();
    if scores.is_empty() {
        let words = args.max_words;
        return Err(Error::invalid(format!(
            "no tree has at most {words} words; check the files and --max-words"
        )));
    }

    let (mut total, mut unparsed, mut status) = (Brackets::default(), 0, ExitCode::SUCCESS);
    for (index, tree, score) in &scores {
        if let Err(error) = score {
            eprintln!("gstar: tree {}: {error}", index + 1);
            status = ExitCode::FAILURE;
        }
        let score = score.as_ref().ok().copied().flatten();
        unparsed += usize::from(score.is_none());
        let Brackets { gold, found, right } = score.unwrap_or_else(|| Brackets::new(tree, None));
        total = Brackets {
            gold: total.gold + gold,
            found: total.found + found,
            right: total.right + right,
        };
    }
    let percent = |part: usize, whole: usize| 100.0 * part as f64 / whole.max(1) as f64;
    let lines = [
        format!("sentences  {} of {}\n", scores.len(), trees.len()),
        format!("no parse   {unparsed}\n"),
        format!("precision  {:.2}\n", percent(total.right, total.found)),
        format!("recall     {:.2}\n", percent(total.right, total.gold)),
        format!("F1         {:.2}\n", percent(2 * total.right, total.found + total.gold)),
    ];
    print(&lines.concat())?;
    Ok(status)
}

/// `None` if the words have no parse.
fn score(parser: &Parser, tree: &Tree) -> Result<Option<Brackets>> {
    let lattice = Lattice::from_text(&Vec::from_iter(tree.words()).join(" "), Unit::Word);
    Ok(match parser.parse(&lattice, &Options::default(), &mut Budget::unlimited())? {
        Outcome::Match(found) => Some(Brackets::new(tree, found.readings.first())),
        _ => None,
    })
}
