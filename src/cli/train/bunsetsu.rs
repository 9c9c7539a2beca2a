//! `gstar train bunsetsu`.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use rustc_hash::FxHashMap;

use super::WeightedFile;
use crate::bunsetsu::Tag;
use crate::bunsetsu::rows::Row;
use crate::bunsetsu::train::{Counts, train};
use crate::cli::progress;
use crate::formats::knp;
use crate::formats::text::{BadLine, Encoding};
use crate::model::container;
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// Analysed text, as KNP or MeCab's output; FILE:WEIGHT counts each sentence WEIGHT times
    #[arg(required = true, value_name = "CORPUS[:WEIGHT]")]
    corpora: Vec<WeightedFile>,
    /// A MeCab dictionary in jumandic's or IPADIC's columns: a CSV file, or a folder of them
    #[arg(long = "dictionary", value_name = "PATH")]
    dictionaries: Vec<PathBuf>,
    /// How many of the commonest words get a class of their own
    #[arg(long, value_name = "N", default_value_t = 2000)]
    lexical_classes: usize,
    /// The files' encoding [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// The model's folder, which gets bunsetsu.gsm
    #[arg(long, short, value_name = "DIR")]
    out: PathBuf,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let mut counts = Counts::default();
    for path in &args.dictionaries {
        for file in csv_files(path)? {
            read_dictionary(&file, args.encoding, &mut counts)
                .map_err(|error| error.at(file.display()))?;
        }
    }
    let mut tagged = FxHashMap::default();
    for WeightedFile { path, weight } in &args.corpora {
        let mut input = progress::open(path, args.encoding)?;
        let mut start = String::new();
        for _ in 0..8 {
            input.read_line(&mut start).map_err(|error| Error::io(path, error))?;
        }
        let input = start.as_bytes().chain(input);
        let read = match knp::looks_like(&start) {
            true => read_knp(input, (*weight).into(), &mut counts),
            false => read_mecab(input, (*weight).into(), &mut counts, &mut tagged),
        };
        read.map_err(|error| error.at(path.display()))?;
    }
    let grammar = progress::spin("estimating", || train(counts, args.lexical_classes))?;
    let (file, path) =
        (progress::spin("compressing", || grammar.to_bytes())?, args.out.join("bunsetsu.gsm"));
    container::save(&path, &file)?;
    let (words, classes) = (grammar.lexicon.len(), grammar.classes.len());
    eprintln!("{}: {words} words in {classes} classes, {} bytes", path.display(), file.len());
    Ok(ExitCode::SUCCESS)
}

fn csv_files(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = crate::model::catalog::list(path)?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "csv"));
    if files.is_empty() {
        return Err(Error::invalid(format!(
            "{}: holds no .csv file; give a dictionary's source folder",
            path.display()
        )));
    }
    Ok(files)
}

/// Rows that are not text are passed over with a warning: jumandic itself has six.
fn read_dictionary(path: &Path, encoding: Option<Encoding>, counts: &mut Counts) -> Result<()> {
    let mut fields = Vec::new();
    for (line, number) in progress::open(path, encoding)?.lines().zip(1..) {
        let line = match line {
            Err(error) if BadLine::caused(&error) => {
                eprintln!("gstar: warning: {}: skipped {error}", path.display());
                continue;
            }
            line => line.map_err(|error| Error::invalid(error.to_string()))?,
        };
        split_csv(&line, &mut fields);
        if fields.iter().any(|field| !field.is_empty()) {
            let row = Row::from_dictionary(&fields.iter().map(String::as_str).collect::<Vec<_>>());
            counts.add_to_dictionary(row.map_err(|error| error.at(format_args!("line {number}")))?);
        }
    }
    Ok(())
}

fn split_csv(line: &str, fields: &mut Vec<String>) {
    fields.clear();
    if line.starts_with('"') || line.contains(",\"") {
        let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(line.as_bytes());
        fields.extend(
            reader
                .records()
                .flatten()
                .flat_map(|record| record.iter().map(str::to_owned).collect::<Vec<_>>()),
        );
    } else {
        fields.extend(line.split(',').map(str::to_owned));
    }
}

fn read_knp(input: impl BufRead, weight: f64, counts: &mut Counts) -> Result<()> {
    for sentence in knp::Reader::new(input) {
        let id = |word: &crate::treebank::Word| {
            let tag = Tag::new(
                [
                    &word.part_of_speech,
                    &word.detail,
                    &word.conjugation_type,
                    &word.conjugation_form,
                ]
                .map(String::as_str),
            );
            counts.id(Row::new(&word.text, tag, &word.lemma, &word.reading))
        };
        let words: Vec<u32> = sentence?.words.iter().filter_map(id).collect();
        counts.add_sentence(&words, weight);
    }
    Ok(())
}

/// `tagged` remembers each distinct line's word, since nearly all have been seen before.
fn read_mecab(
    mut input: impl BufRead,
    weight: f64,
    counts: &mut Counts,
    tagged: &mut FxHashMap<String, Option<u32>>,
) -> Result<()> {
    let (mut line, mut words, mut fields) = (String::new(), Vec::new(), Vec::new());
    for number in 1u64.. {
        line.clear();
        let ended =
            input.read_line(&mut line).map_err(|error| Error::invalid(error.to_string()))? == 0;
        match line.trim_end_matches(['\n', '\r']) {
            "" if !ended => {}
            "" | "EOS" => counts.add_sentence(&std::mem::take(&mut words), weight),
            line => match tagged.get(line) {
                Some(&id) => words.extend(id),
                None => {
                    let (spelling, features) = line.split_once('\t').unwrap_or((line, ""));
                    split_csv(features, &mut fields);
                    let row = Row::from_features(
                        spelling,
                        &fields.iter().map(String::as_str).collect::<Vec<_>>(),
                    );
                    let hint = |error: Error| {
                        error.at(format_args!("line {number} is neither KNP nor MeCab's output"))
                    };
                    let id = counts.id(row.map_err(hint)?);
                    tagged.insert(line.to_owned(), id);
                    words.extend(id);
                }
            },
        }
        if ended {
            break;
        }
    }
    Ok(())
}
