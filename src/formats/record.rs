//! What readers yield.

use std::sync::Arc;

use super::layout::Layout;
use super::{jsonl, spacing};
use crate::Error;
use crate::api::segment::Input;
use crate::api::{Config, Segment, SegmentResult, Source};

/// One thing found in a file.
#[derive(Debug)]
pub(crate) enum Entry {
    Record(Box<Record>),
    /// A record that any thread can parse later: see [`Entry::parsed`].
    Unparsed(jsonl::Line),
    /// The markup after a page's last line.
    Markup(String),
    /// Something the user should know.
    Note(String),
    /// A fault that belongs to no one segment.
    Failure(Error),
}

impl Entry {
    /// The same entry, and never [`Entry::Unparsed`].
    pub(crate) fn parsed(self) -> Self {
        match self {
            Self::Unparsed(line) => line.parse().into(),
            other => other,
        }
    }

    /// Roughly how many bytes it holds.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Record(record) => prost::Message::encoded_len(&record.segment),
            Self::Unparsed(line) => line.size(),
            Self::Markup(text) | Self::Note(text) => text.len(),
            Self::Failure(_) => 0,
        }
    }
}

impl From<Record> for Entry {
    fn from(record: Record) -> Self {
        Self::Record(Box::new(record))
    }
}

/// A segment with what its file says about it.
#[derive(Debug, Default)]
pub(crate) struct Record {
    /// Its scale and unit are set wherever the file or the user settles them.
    pub(crate) segment: Segment,
    /// Why it could not be read. The segment then has nothing but its id.
    pub(crate) error: Option<Error>,
    /// The right text.
    pub(crate) truth: Option<String>,
    /// Clues that the right analysis has, for a text that has several.
    pub(crate) clues: Vec<String>,
    /// The recognizer's own reading.
    pub(crate) best: Option<String>,
    /// The line of the file on which it starts.
    pub(crate) line: Option<u64>,
    pub(crate) implied: Implied,
    /// The markup up to the end of this line of a page.
    pub(crate) layout: Option<Layout>,
    /// A hyphen that was taken off the end, so that the word it broke is decoded whole.
    pub(super) hyphen: Option<String>,
    /// Spaces come from word-delimiter labels, which Japanese has between its words too.
    pub(super) delimited: bool,
}

impl Record {
    pub(super) fn new(id: String, line: Option<u64>, input: Input) -> Self {
        Self { segment: Segment { id, ..Segment::from_input(input) }, line, ..Self::default() }
    }

    pub(super) fn failed(id: String, error: Error) -> Self {
        Self {
            segment: Segment { id, ..Segment::default() },
            error: Some(error),
            ..Self::default()
        }
    }

    /// Undoes, in the segment's result, what the reader did to help decoding.
    pub(crate) fn finish(&self, result: &mut SegmentResult) {
        if self.delimited {
            spacing::drop_stray_spaces(result);
        }
        if let Some(hyphen) = &self.hyphen {
            result.recognizer_text.push_str(hyphen);
            result.alternatives.iter_mut().for_each(|reading| reading.text.push_str(hyphen));
        }
    }
}

/// What a file says about how to decode a segment, beyond what the segment can carry.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Implied {
    /// The built-in profile of the engine that wrote it.
    pub(crate) profile: Option<&'static str>,
    /// The columns of its matrix.
    pub(crate) labels: Option<Arc<Vec<String>>>,
}

impl Implied {
    pub(super) const TESSERACT: &str = "tesseract";
    pub(super) const JULIUS: &str = "julius";

    /// The user's config, with its gaps filled.
    pub(crate) fn config(&self, given: &Config) -> Config {
        let mut config = given.clone();
        config.profile = config.profile.or_else(|| self.profile.map(Source::named));
        if let Some(labels) = &self.labels {
            config.labels = labels.to_vec();
        }
        config
    }
}
