//! Segments with their right answers, and how a result compares with one.

use std::path::PathBuf;

use rustc_hash::FxHashMap;

use super::input;
use crate::align;
use crate::api::{Alternative, Config, Unit};
use crate::formats::{Record, text};
use crate::{Error, Result, script};

#[derive(Debug, clap::Args)]
#[group(id = "samples")]
pub(super) struct Args {
    #[command(flatten)]
    pub(super) input: input::Args,
    /// The right texts, for input that has no `truth`: one a line in the input's order, or each
    /// after its segment's id and a tab
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    truth: Option<PathBuf>,
}

pub(super) struct Sample {
    pub(super) record: Record,
    pub(super) truth: String,
    /// What errors are counted in.
    pub(super) unit: Unit,
}

impl Args {
    pub(super) fn read(&self, config: &Config) -> Result<Vec<Sample>> {
        let mut records: Vec<Record> = self.input.records(config)?.collect::<Result<_>>()?;
        if let Some(path) = &self.truth {
            assign(&text::read_to_string(path, self.input.encoding)?, &mut records)
                .map_err(|error| error.at(path.display()))?;
        }
        if records.is_empty() {
            return Err(Error::invalid("the input has no segments"));
        }
        let sample = |mut record: Record| {
            let missing = format!(
                "segment {:?} has no truth; add a \"truth\" key, or give --truth",
                record.segment.id
            );
            let unit = Some(record.segment.unit())
                .filter(|&unit| unit != Unit::Unspecified)
                .unwrap_or(config.unit());
            Ok(Sample {
                truth: record.truth.take().ok_or_else(|| Error::invalid(missing))?,
                unit,
                record,
            })
        };
        records.into_iter().map(sample).collect()
    }
}

fn assign(truths: &str, records: &mut [Record]) -> Result<()> {
    let keyed = truths.lines().filter_map(|line| line.split_once('\t'));
    let by_id: FxHashMap<&str, &str> =
        keyed.map(|(id, rest)| (id.trim(), rest.split('\t').next().unwrap_or(rest))).collect();
    if records.iter().any(|record| by_id.contains_key(&*record.segment.id)) {
        records.iter_mut().for_each(|record| {
            record.truth = by_id.get(&*record.segment.id).map(|&truth| truth.into())
        });
        return Ok(());
    }
    let mut lines: Vec<&str> = truths.lines().collect();
    if lines.len() != records.len() {
        lines.retain(|line| !line.trim().is_empty());
    }
    if lines.len() != records.len() || !lines.is_empty() && by_id.len() == lines.len() {
        return Err(Error::invalid(format!(
            "has {} lines for {} segments, and none of their ids; give one text a segment, or an id, a tab and a text",
            lines.len(),
            records.len()
        )));
    }
    records.iter_mut().zip(lines).for_each(|(record, line)| record.truth = Some(line.into()));
    Ok(())
}

impl Sample {
    pub(super) fn length(&self) -> usize {
        script::tokens(&self.truth, self.unit).len()
    }

    pub(super) fn errors(&self, text: &str) -> usize {
        align::distance(&script::tokens(text, self.unit), &script::tokens(&self.truth, self.unit))
    }

    /// Whether each word's text is right. What is missing counts against the word before it.
    pub(super) fn right_words(&self, reading: &Alternative) -> Vec<bool> {
        let (mut tokens, mut owners) = (Vec::new(), Vec::new());
        for (nth, word) in reading.words.iter().enumerate() {
            tokens.extend(script::tokens(&word.text, self.unit));
            owners.resize(tokens.len(), nth);
        }
        let mut right = vec![true; reading.words.len()];
        let wrong =
            align::departures(&align::align(&tokens, &script::tokens(&self.truth, self.unit)));
        wrong.into_iter().filter_map(|at| owners.get(at)).for_each(|&word| right[word] = false);
        right
    }
}
