//! `gstar train dependency`.

use std::path::PathBuf;
use std::process::ExitCode;

use rayon::prelude::*;

use crate::Result;
use crate::api::Alternative;
use crate::cli::analyser;
use crate::dependency::train::{Corpus, Example, Options, train};
use crate::model::container;
use crate::treebank::Token;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Treebanks in KNP's format
    #[arg(value_name = "KNP", required = true)]
    treebanks: Vec<PathBuf>,
    /// Plain text, one sentence a line, for the word parser to label; repeat the flag for more
    #[arg(long, value_name = "TEXT")]
    raw: Vec<PathBuf>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    analyser: analyser::Args,
    /// The model's folder, which gets dependency.gsm
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let analyser = args.analyser.analyser(false)?;
    let mut corpus = Corpus::default();
    for path in &args.treebanks {
        let sentences = analyser::treebank(path, args.analyser.encoding)?;
        let examples = sentences.par_iter().filter_map(|sentence| {
            let example = Example::labelled(sentence)?;
            Some(
                analyser
                    .analyse(&sentence.text())
                    .map(|analysed| (example.retagged(&tokens(&analysed)), example)),
            )
        });
        let examples =
            examples.collect::<Result<Vec<_>>>().map_err(|error| error.at(path.display()))?;
        let (used, left_out) = (examples.len(), sentences.len() - examples.len());
        eprintln!(
            "{}: {used} sentences, and {left_out} left out for heads that form no tree",
            path.display()
        );
        for (retagged, example) in examples {
            corpus.retagged.extend(retagged);
            corpus.treebank.push(example);
        }
    }
    corpus.raw = analyser
        .lines(&args.raw, &|analysed| Example::raw(&tokens(&analysed)))?
        .collect::<Result<_>>()?;
    let file = train(corpus, args.options, |stage| eprintln!("{stage}"))?.to_bytes()?;
    let path = args.out.join("dependency.gsm");
    container::save(&path, &file)?;
    eprintln!("wrote {} ({} bytes)", path.display(), file.len());
    Ok(ExitCode::SUCCESS)
}

fn tokens(analysed: &Alternative) -> Vec<Token<'_>> {
    analysed.words.iter().map(Token::from).collect()
}
