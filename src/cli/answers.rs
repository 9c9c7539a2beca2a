//! Inputs with known answers, for measuring preferences and learning them.

use std::path::Path;

use rayon::prelude::*;

use super::samples;
use crate::api::{Alternative, Config, Segment, SegmentResult};
use crate::formats::{Record, text};
use crate::preference::{Clue, table};
use crate::{Decoder, Engine, Error, Result, align, script};

/// How many of a grammar's analyses of one input are looked at, unless `--nbest` says.
const ANALYSES: u32 = 200;

pub(super) struct Answer {
    pub(super) record: Record,
    pub(super) truth: Vec<char>,
    /// Clues that the right analysis has.
    pub(super) clues: Vec<Clue>,
}

impl Answer {
    fn new(record: Record, truth: &str) -> Result<Self> {
        let place = format!("segment {}", record.segment.id);
        let clues = record
            .clues
            .iter()
            .map(|clue| clue.parse())
            .collect::<Result<_>>()
            .map_err(|error| error.at(&place))?;
        Ok(Self { truth: script::fold_without_spaces(truth), clues, record })
    }

    /// The character errors in a text.
    pub(super) fn errors(&self, text: &str) -> usize {
        align::distance(&script::fold_without_spaces(text), &self.truth)
    }
}

pub(super) fn clues_of(alternative: &Alternative) -> Result<Vec<Clue>> {
    alternative.clues.iter().map(|rated| rated.clue.parse()).collect()
}

pub(super) fn has_all(clues: &[Clue], wanted: &[Clue]) -> bool {
    wanted.iter().all(|wanted| clues.iter().any(|clue| clue.is_named_by(wanted)))
}

/// Reads any input that has a truth, and .tsv files of a text, its truth and any clues.
pub(super) fn read(samples: &mut samples::Args, config: &Config) -> Result<Vec<Answer>> {
    let is_table = |path: &Path| {
        [".tsv", ".tsv.gz", ".tsv.zst"]
            .iter()
            .any(|end| path.to_string_lossy().to_lowercase().ends_with(end))
    };
    let tables = Vec::from_iter(samples.input.files.extract_if(.., |path| is_table(path)));
    let mut answers = Vec::new();
    for path in &tables {
        for (line, cells) in table::rows(&text::read_to_string(path, samples.input.encoding)?) {
            let id = format!("{}:{line}", path.display());
            let [text, truth, clues @ ..] = &cells[..] else {
                return Err(Error::invalid("expected an input, a tab and the right text").at(id));
            };
            let mut record = Record::default();
            record.segment = Segment { id, ..Segment::from_text(text) };
            record.clues = clues.iter().filter(|clue| !clue.is_empty()).cloned().collect();
            answers.push(Answer::new(record, truth)?);
        }
    }
    if tables.is_empty() || !samples.input.files.is_empty() {
        for sample in samples.read(config)? {
            answers.push(Answer::new(sample.record, &sample.truth)?);
        }
    }
    if answers.is_empty() {
        Err(Error::invalid("the input is empty; give inputs with their answers"))
    } else {
        Ok(answers)
    }
}

/// The config that lists an input's analyses: a grammar's trees, or the readings to be reranked.
/// Prints its warnings.
pub(super) fn listing(engine: &Engine, mut config: Config) -> Result<(Config, Decoder)> {
    config.preferences.get_or_insert_default();
    let decoder = engine.decoder(&config)?;
    let knowledge = decoder.knowledge();
    config.nbest = match (&knowledge.grammar, knowledge.candidates) {
        (Some(_), _) if config.nbest == 0 => ANALYSES,
        (Some(_), _) => config.nbest,
        (None, Some(candidates)) => candidates as u32,
        (None, None) => {
            return Err(Error::invalid("--grammar: only a .fcfg grammar takes preferences"));
        }
    };
    decoder.warnings().iter().for_each(|warning| eprintln!("gstar: warning: {warning}"));
    Ok((Config { omit_confidence: true, ..config }, decoder))
}

/// Decodes the inputs on all cores, and digests each result. A failure stops it.
pub(super) fn decode<T: Send>(
    engine: &Engine,
    config: &Config,
    answers: &[Answer],
    digest: impl Fn(&Answer, &SegmentResult) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut digests = Vec::new();
    for alike in answers.chunk_by(|a, b| a.record.implied == b.record.implied) {
        let decoder = engine.decoder(&alike[0].record.implied.config(config))?;
        let one = |answer: &Answer| {
            let mut result = decoder.decode(&answer.record.segment);
            answer.record.finish(&mut result);
            match &result.error {
                Some(failure) => {
                    Err(Error::invalid(&failure.message).at(format_args!("segment {}", result.id)))
                }
                None => digest(answer, &result),
            }
        };
        digests.extend(alike.par_iter().map(one).collect::<Result<Vec<_>>>()?);
    }
    Ok(digests)
}
