//! Numbered lines, and the loop of every format whose segments take several of them.

use std::fmt::Display;
use std::io::BufRead;
use std::str::FromStr;

use super::text::{BadLine, TextReader};
use super::{Entries, Entry};
use crate::{Error, Result};

/// A text's lines.
pub(super) struct Lines {
    text: TextReader<'static>,
    number: u64,
}

/// Why there is no next line.
pub(super) enum Fault {
    /// This line cannot be decoded, but the next may.
    Line(Error),
    /// Nothing more can be read.
    File(Error),
}

impl Lines {
    pub(super) fn new(text: TextReader<'static>) -> Self {
        Self { text, number: 0 }
    }

    /// The number of the line last read.
    pub(super) fn number(&self) -> u64 {
        self.number
    }

    /// Replaces `line` with the next one, without its line end.
    pub(super) fn read(&mut self, line: &mut String) -> Option<Result<(), Fault>> {
        line.clear();
        self.number += 1;
        match self.text.read_line(line) {
            Ok(0) => None,
            Ok(_) => {
                // DOS ends a file with Ctrl-Z, and joined files keep their byte-order marks.
                line.truncate(line.trim_end_matches(['\n', '\x1a']).len());
                if line.starts_with('\u{feff}') {
                    line.remove(0);
                }
                Some(Ok(()))
            }
            Err(error) => {
                let fault = if BadLine::caused(&error) { Fault::Line } else { Fault::File };
                Some(Err(fault(Error::invalid(error.to_string()))))
            }
        }
    }

    /// Feeds the lines to a parser. A bad line fails the segment it belongs to, and no other.
    pub(super) fn gather(mut self, mut parser: impl Gatherer + Send + 'static) -> Entries {
        let mut line = String::new();
        let mut error: Option<Error> = None;
        let mut ended = false;
        let step = move || {
            while !ended {
                let mut finished = Vec::new();
                match self.read(&mut line) {
                    Some(Ok(())) => {
                        if parser.starts_segment(&line) {
                            finished = parser.finish(error.take());
                        }
                        if let Err(found) = parser.add(&line, self.number) {
                            error.get_or_insert(found.at(format_args!("line {}", self.number)));
                        }
                    }
                    Some(Err(Fault::Line(found))) => drop(error.get_or_insert(found)),
                    Some(Err(Fault::File(found))) => (ended, error) = (true, Some(found)),
                    None => ended = true,
                }
                if ended || parser.is_complete() {
                    finished.extend(parser.finish(error.take()));
                }
                if !finished.is_empty() {
                    return Some(finished);
                }
            }
            None
        };
        Box::new(std::iter::from_fn(step).flatten())
    }
}

/// A parser of segments that take several lines.
pub(super) trait Gatherer {
    /// Whether the line belongs to the next segment.
    fn starts_segment(&self, line: &str) -> bool;

    fn add(&mut self, line: &str, number: u64) -> Result<()>;

    /// Whether no later line can belong to this segment, so that a pipe need not wait for one.
    fn is_complete(&self) -> bool;

    /// Hands over what was gathered, if anything, as failed if there is an error.
    fn finish(&mut self, error: Option<Error>) -> Vec<Entry>;
}

/// Parses a number, or says what it should have been.
pub(super) fn number<T: FromStr>(text: &str, what: impl Display) -> Result<T> {
    text.parse().map_err(|_| {
        let shown: String = text.chars().take(40).collect();
        Error::invalid(format!("{what} must be a number, not {shown:?}"))
    })
}

/// The entry for a gathered segment.
pub(super) fn outcome(id: String, record: Result<super::Record>) -> Entry {
    match record {
        Ok(mut record) => {
            record.segment.id = id;
            record.into()
        }
        Err(error) => super::Record::failed(id, error).into(),
    }
}
