//! The input flags of every command that reads recognizers' files, and the reading of them.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::api::{Config, Scale, Unit};
use crate::formats::labels::{Blank, Labels};
use crate::formats::text::{Bytes, Encoding};
use crate::formats::{self, Entries, Entry, Format, Options, Origin, Record};
use crate::{Error, Result};

const STANDARD_INPUT: &str = "-";

#[derive(Debug, Clone, clap::Args)]
#[group(id = "input")]
pub(crate) struct Args {
    /// Files to read, plain or compressed with gzip or zstd [default: standard input]
    #[arg(value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,

    /// The files' format [default: told from the content]
    #[arg(long, value_name = "FORMAT", help_heading = "Input")]
    format: Option<Format>,

    /// The encoding of text files that leave it in doubt, such as shift_jis or euc-jp
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    pub(crate) encoding: Option<Encoding>,

    /// A matrix's labels (PaddleOCR's dictionary, a vocab.json), or a Kaldi lattice's words.txt
    #[arg(long, visible_alias = "words", value_name = "FILE", help_heading = "Input")]
    labels: Option<PathBuf>,

    /// A matrix's blank column [default: told from the labels, or else the scores]
    #[arg(long, value_name = "first|last|LABEL", help_heading = "Input")]
    #[arg(allow_hyphen_values = true)]
    blank: Option<Blank>,

    /// A batch of matrices has the shape (frames, batch, labels)
    #[arg(long, help_heading = "Input")]
    time_major: bool,

    /// The length of a frame [default: 0.01 for Kaldi and Julius; otherwise frames have no times]
    #[arg(long, value_name = "SECONDS", value_parser = positive, help_heading = "Input")]
    frame_seconds: Option<f64>,

    /// Multiplies a speech lattice's acoustic scores [default: 1 over the recognizer's language
    /// weight]
    #[arg(long, value_name = "FACTOR", value_parser = positive, help_heading = "Input")]
    acoustic_scale: Option<f64>,

    /// Each line runs on from the one before, perhaps in mid-word. In plain text, a blank line
    /// ends a paragraph. hOCR and ALTO are always read this way
    #[arg(long, help_heading = "Input")]
    paragraphs: bool,

    /// Make a segment of each blank line of plain text, so that output lines match input lines
    #[arg(long, help_heading = "Input")]
    keep_blank_lines: bool,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|n: &f64| n.is_finite() && *n > 0.0).ok_or("expected a number above 0")
}

/// An entry, and the file it is from.
pub(crate) struct Item {
    pub(crate) entry: Entry,
    pub(crate) file: Arc<str>,
    /// How many bytes of all the files had been read by then.
    pub(crate) position: u64,
}

impl Args {
    /// Every file's entries. `page` is the format to be written back, if any.
    pub(crate) fn items(
        &self,
        config: &Config,
        page: Option<Format>,
    ) -> Result<impl Iterator<Item = Item> + Send + use<>> {
        let labels = self.labels.as_deref().map(|path| Labels::read(path, self.encoding));
        let options = Arc::new(Options {
            format: self.format,
            encoding: self.encoding,
            scale: Some(config.scale()).filter(|&scale| scale != Scale::Unspecified),
            unit: Some(config.unit()).filter(|&unit| unit != Unit::Unspecified),
            labels: labels.transpose()?.map(Arc::new),
            blank: self.blank.clone(),
            time_major: self.time_major,
            frame_seconds: self.frame_seconds,
            acoustic_scale: self.acoustic_scale,
            paragraphs: self.paragraphs,
            keep_blank_lines: self.keep_blank_lines,
            keep_layout: page.is_some(),
        });
        let one_of_several = self.files.len() > 1;
        let read = Arc::new(AtomicU64::new(0));
        Ok(self.paths().into_iter().flat_map(move |path| {
            let file: Arc<str> =
                path.as_deref().map_or("stdin".into(), Path::to_string_lossy).into();
            let opened = open(Origin { path, one_of_several }, &options, page, &read);
            let entries =
                opened.unwrap_or_else(|error| Box::new([Entry::Failure(error)].into_iter()));
            let read = read.clone();
            entries.map(move |entry| Item {
                entry,
                file: file.clone(),
                position: read.load(Ordering::Relaxed),
            })
        }))
    }

    /// Every file's records. One that cannot be read is an error that names its file and line,
    /// and those after it still follow. Notes go to standard error, once each.
    pub(crate) fn records(
        &self,
        config: &Config,
    ) -> Result<impl Iterator<Item = Result<Record>> + Send + use<>> {
        let mut noted = rustc_hash::FxHashSet::default();
        Ok(self.items(config, None)?.filter_map(move |Item { entry, file, .. }| {
            match entry.parsed() {
                Entry::Record(mut record) => {
                    Some(record.error.take().map_or(Ok(*record), |e| Err(e.at(file))))
                }
                Entry::Failure(error) => Some(Err(error.at(file))),
                Entry::Note(note) if noted.insert(note.clone()) => {
                    eprintln!("gstar: warning: {file}: {note}");
                    None
                }
                _ => None,
            }
        }))
    }

    /// The size of all the input, unless some of it is a pipe.
    pub(crate) fn total_bytes(&self) -> Option<u64> {
        let size =
            |path: Option<PathBuf>| path?.metadata().ok().filter(|m| m.is_file()).map(|m| m.len());
        self.paths().into_iter().map(size).sum()
    }

    /// Whether someone is to type the input.
    pub(crate) fn is_typed(&self) -> bool {
        self.paths().contains(&None) && io::stdin().is_terminal()
    }

    /// `None` is standard input.
    fn paths(&self) -> Vec<Option<PathBuf>> {
        let named = |path: &PathBuf| (path != Path::new(STANDARD_INPUT)).then(|| path.clone());
        if self.files.is_empty() { vec![None] } else { self.files.iter().map(named).collect() }
    }
}

fn open(
    origin: Origin,
    options: &Arc<Options>,
    page: Option<Format>,
    read: &Arc<AtomicU64>,
) -> Result<Entries> {
    let source: Bytes = match &origin.path {
        Some(path) if path.is_dir() => {
            return Err(Error::invalid("this is a folder; name the files in it"));
        }
        Some(path) => {
            Box::new(File::open(path).map_err(|error| Error::invalid(error.to_string()))?)
        }
        None => Box::new(io::stdin()),
    };
    let (format, entries) =
        formats::read(Counted { source, read: read.clone() }, origin, options.clone())?;
    match page.filter(|&page| page != format) {
        Some(page) => Err(Error::invalid(format!(
            "--output {page} keeps the input's layout, so it needs {page} input, and this is {format}"
        ))),
        None => Ok(entries),
    }
}

/// Counts the bytes that pass, for the progress bar.
struct Counted {
    source: Bytes<'static>,
    read: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        self.read.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}
