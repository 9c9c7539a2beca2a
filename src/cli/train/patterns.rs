//! `gstar train patterns`.

use std::path::PathBuf;
use std::process::ExitCode;

use rustc_hash::FxHashSet;

use crate::api::Alternative;
use crate::cli::analyser;
use crate::model::container;
use crate::pattern::Template;
use crate::pattern::generalize::{Level, generalize};
use crate::treebank::{Bunsetsu, Token};
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Plain text, one sentence a line
    #[arg(value_name = "TEXT", required = true)]
    texts: Vec<PathBuf>,
    /// The largest thing that a variable stands for
    #[arg(long, default_value = "word")]
    level: Level,
    /// Stop after this many different patterns
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_patterns: Option<u32>,
    #[command(flatten)]
    analyser: analyser::Args,
    /// The file of patterns, each with its sentence as its template [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let analyser = args.analyser.analyser(true)?;
    let most = args.max_patterns.map_or(usize::MAX, |most| most as usize);
    let (mut seen, mut file) = (FxHashSet::default(), String::new());
    'lines: for line in analyser.lines(&args.texts, &|analysed| patterns(&analysed, args.level))? {
        for (pattern, sentence) in line? {
            if seen.insert(pattern.clone()) {
                file.extend([&pattern, " => ", &Template::escape(&sentence), "\n"]);
            }
            if seen.len() == most {
                break 'lines;
            }
        }
    }
    if seen.is_empty() {
        return Err(Error::invalid("the files hold no sentences"));
    }
    match &args.out {
        Some(path) => container::save(path, file.as_bytes())?,
        None => drop(analyser::print(&file)?),
    }
    eprintln!("wrote {} patterns", seen.len());
    Ok(ExitCode::SUCCESS)
}

/// Each sentence's pattern and text.
fn patterns(analysed: &Alternative, level: Level) -> Vec<(String, String)> {
    let tokens: Vec<Token> = analysed.words.iter().map(Token::from).collect();
    let mut first = 0;
    let sentences = analysed.bunsetsu.split_inclusive(|last| last.head.is_none()).map(|sentence| {
        let own = sentence.iter().map(|own| Bunsetsu {
            words: own.words(),
            head: own.head.map(|head| head as usize - first),
        });
        let own: Vec<_> = own.collect();
        first += own.len();
        let words = &tokens[own[0].words.start..own[own.len() - 1].words.end];
        (generalize(&tokens, &own, level), words.iter().map(|word| word.text).collect())
    });
    sentences.filter(|(pattern, _)| !pattern.is_empty()).collect()
}
