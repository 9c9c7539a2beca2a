//! `gstar train ngram`.

use std::io::{BufRead, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::WeightedFile;
use crate::cli::{progress, wrong_usage};
use crate::formats::text::Encoding;
use crate::model::{Files, Model, container};
use crate::ngram::train::{Corpus, Settings, train};
use crate::ngram::{MAX_ORDER, Ngram, arpa};
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Plain text, one sentence a line; FILE:WEIGHT counts each as that share of one, up to 1
    #[arg(value_name = "TEXT[:WEIGHT]", required_unless_present = "from")]
    texts: Vec<WeightedFile>,
    /// Convert this model instead: an ARPA file, a model's folder, or `ja` for the built-in one
    #[arg(long, value_name = "MODEL", conflicts_with_all = ["texts", "unit", "order", "max_ngrams", "step", "encoding"])]
    from: Option<PathBuf>,
    /// What a token is. Words are separated by spaces
    #[arg(long, value_parser = ["character", "word"], default_value = "character")]
    unit: String,
    /// The longest n-gram [default: 5 for characters, 3 for words]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=MAX_ORDER as i64))]
    order: Option<u8>,
    /// Prune to this many n-grams, at about 2.5 bytes each on disk and 8 in memory
    #[arg(long, value_name = "N")]
    max_ngrams: Option<usize>,
    /// Round log probabilities to this many nats, for a smaller file [default: as fine as 8 bits allow]
    #[arg(long, value_name = "NATS")]
    step: Option<f32>,
    /// The files' encoding [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// The model's folder, which gets ngram.gsm; or a file that ends in .arpa
    #[arg(long, short, value_name = "DIR|FILE.arpa")]
    out: PathBuf,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let Some(from) = &args.from else { return write(&estimate(&args)?, &args.out) };
    let built_in = from == Path::new(Model::BUILT_IN_NAME);
    let model = if built_in {
        Model::built_in()
    } else {
        progress::spin("reading", || Model::unpack(&Files::read(from)?))?.into()
    };
    let missing = || Error::invalid(format!("{}: holds no n-gram model", from.display()));
    write(model.ngram.as_ref().ok_or_else(missing)?.get(), &args.out)
}

fn estimate(args: &Args) -> Result<Ngram> {
    if args.texts.iter().any(|text| text.weight > 1.0) {
        wrong_usage("a text's weight is at most 1; lower the weights of the others instead");
    }
    if args.step.is_some_and(|step| !(0.0..=1.0).contains(&step)) {
        wrong_usage("--step must be from 0 to 1");
    }
    let words = args.unit == "word";
    let mut corpus = Corpus::new(words);
    for WeightedFile { path, weight } in &args.texts {
        for line in progress::open(path, args.encoding)?.lines() {
            corpus.add(&line.map_err(|error| Error::io(path, error))?, *weight);
        }
    }
    let settings = Settings {
        order: args.order.map_or(if words { 3 } else { 5 }, usize::from),
        max_ngrams: args.max_ngrams.unwrap_or(usize::MAX),
        step: args.step.unwrap_or(0.0),
        tokens: None,
    };
    progress::spin("estimating", || train(corpus, settings))
}

fn write(model: &Ngram, out: &Path) -> Result<ExitCode> {
    let mut path = out.to_owned();
    if out.extension().is_some_and(|extension| extension == "arpa") {
        let written =
            std::fs::File::create(out).map(std::io::BufWriter::new).and_then(|mut file| {
                progress::spin("writing", || arpa::write(model, &mut file))?;
                file.flush()
            });
        written.map_err(|error| Error::io(out, error))?;
    } else {
        path.push("ngram.gsm");
        container::save(&path, &progress::spin("compressing", || model.to_bytes())?)?;
    }
    let sizes: Vec<String> = model
        .sizes()
        .iter()
        .zip(1..)
        .map(|(size, order)| format!("{size} {order}-grams"))
        .collect();
    eprintln!("{}: {}", path.display(), sizes.join(", "));
    Ok(ExitCode::SUCCESS)
}
