//! `gstar eval words`: the analysis against a treebank's, as the bunsetsu paper measures it.

use std::path::PathBuf;
use std::process::ExitCode;

use rustc_hash::FxHashMap;

use super::Report;
use super::batch::BatchDecoder;
use crate::api::{self, Config, Segment, Status};
use crate::cli::{analyser, options, remote};
use crate::formats::text::Encoding;
use crate::treebank::{Sentence, Word};
use crate::{Error, Result, script};

/// A word is right if its two ends, its part of speech and its conjugation form are.
/// With --reading, the input is the treebank's readings.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// KNP files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The files' encoding [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: options::Args,
    #[command(flatten)]
    remote: remote::Args,
}

#[derive(Default)]
struct Tally {
    characters: usize,
    wrongly_analysed: usize,
    wrongly_written: usize,
    gold_words: usize,
    found_words: usize,
    /// With the same ends in the treebank and in the output.
    shared_words: usize,
    right_sentences: usize,
}

pub(super) fn run(args: Args) -> Result<ExitCode> {
    let config = Config {
        whole_sentences: true,
        omit_confidence: true,
        ..args.options.config(args.encoding)?
    };
    let mut sentences: Vec<Sentence> = Vec::new();
    for path in &args.files {
        sentences.extend(analyser::treebank(path, args.encoding)?);
    }
    if sentences.is_empty() {
        return Err(Error::invalid("the files hold no sentences"));
    }
    let kana = config.reading;
    let text = |sentence: &Sentence| {
        sentence.words.iter().map(|word| input(word, kana)).collect::<String>()
    };
    let segments = sentences
        .iter()
        .map(|sentence| Segment { id: sentence.id.clone(), ..Segment::from_text(text(sentence)) });
    let results =
        BatchDecoder::new(&args.options, &args.remote)?.decode(config, segments.collect())?;

    let mut tally = Tally::default();
    for (sentence, result) in sentences.iter().zip(&results) {
        tally.add(sentence, result.alternatives.first().map_or(&[], |best| &best.words), kana);
    }
    let mut report = Report::default();
    report.count("sentences", sentences.len());
    report.count("characters", tally.characters);
    report.percent("wrongly_analysed_percent", tally.wrongly_analysed, tally.characters);
    if kana {
        report.percent(
            "wrongly_analysed_or_written_percent",
            tally.wrongly_written,
            tally.characters,
        );
    }
    report.percent("segmentation_f1", 2 * tally.shared_words, tally.gold_words + tally.found_words);
    report.percent("right_sentences_percent", tally.right_sentences, sentences.len());
    let mut ties: Vec<f64> = results.iter().filter_map(|result| result.parse_count).collect();
    ties.sort_by(f64::total_cmp);
    if let Some(&most) = ties.last() {
        report.percent(
            "untied_sentences_percent",
            ties.iter().filter(|&&count| count == 1.0).count(),
            ties.len(),
        );
        report.number("median_tied_parses", ties[ties.len() / 2], 0);
        report.number("most_tied_parses", most, 0);
    }
    report.print(args.json)?;
    Ok(if results.iter().any(|result| result.status() == Status::Error) {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

fn input(word: &Word, kana: bool) -> &str {
    let first_reading =
        word.reading.split('/').next().filter(|reading| kana && !reading.is_empty());
    first_reading.unwrap_or(&word.text)
}

impl Tally {
    fn add(&mut self, gold: &Sentence, found: &[api::Word], kana: bool) {
        let by_ends: FxHashMap<(u32, u32), &api::Word> = found
            .iter()
            .filter_map(|word| word.span.map(|span| ((span.start, span.end), word)))
            .collect();
        let (mut end, wrong_before) = (0, self.wrongly_written);
        for word in &gold.words {
            let (start, length) = (end, input(word, kana).chars().count());
            end += length as u32;
            if word.text.trim().is_empty() {
                continue;
            }
            let same_ends = by_ends.get(&(start, end));
            let analysed = same_ends.filter(|found| {
                found.part_of_speech == word.part_of_speech
                    && found.conjugation_form == word.conjugation_form
            });
            let written =
                analysed.filter(|found| script::fold(&found.text) == script::fold(&word.text));
            self.characters += length;
            self.wrongly_analysed += analysed.map_or(length, |_| 0);
            self.wrongly_written += written.map_or(length, |_| 0);
            self.gold_words += 1;
            self.shared_words += usize::from(same_ends.is_some());
        }
        self.found_words += found.len();
        self.right_sentences += usize::from(self.wrongly_written == wrong_before);
    }
}
