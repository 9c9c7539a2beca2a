//! Readers and writers of the files that recognizers and their users have.
//!
//! [`read`] tells a file's format from its content and yields [`Entry`]s as the file arrives.

mod alto;
mod analyzed;
pub(crate) mod cabocha;
mod charset;
pub(crate) mod conllu;
pub(crate) mod ctm;
pub(crate) mod dependency_tree;
mod detect;
mod hocr;
mod json_frames;
mod jsonl;
mod julius;
mod kaldi;
pub(crate) mod knp;
pub(crate) mod labels;
pub(crate) mod layout;
mod lines;
pub(crate) mod matches;
pub(crate) mod mecab;
pub(crate) mod nbest;
mod npy;
mod page;
mod paragraph;
mod plain;
pub(crate) mod ptb;
mod record;
mod slf;
mod spacing;
mod speech;
#[cfg(test)]
mod testing;
pub(crate) mod text;
mod xml;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

pub(crate) use record::{Entry, Implied, Record};

use self::lines::Lines;
use self::text::{Encoding, TextReader};
use crate::api::{Scale, Unit};
use crate::{Error, Result};

/// What a file holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Plain text, one segment a line
    Text,
    /// gstar's JSON Lines
    #[value(alias = "json")]
    Jsonl,
    /// hOCR, as Tesseract writes it
    Hocr,
    /// ALTO XML
    Alto,
    /// NumPy matrices of CTC scores
    Npy,
    /// HTK's standard lattice format, also as pocketsphinx writes it
    #[value(alias = "htk")]
    Slf,
    /// Kaldi lattices as text
    Kaldi,
    /// Julius's output: the word graph, or else the confusion network, or else the n-best list
    Julius,
    /// Julius's confusion network alone
    JuliusConfnet,
    /// Julius's n-best list alone
    JuliusNbest,
    /// N-best lists with tabs between the columns
    #[value(alias = "tsv")]
    Nbest,
    /// KNP's or JUMAN's output, whose words and bunsetsu are kept
    #[value(alias = "juman")]
    Knp,
    /// A sentence a line, with spaces between its bunsetsu
    Bunsetsu,
}

impl std::fmt::Display for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let value = clap::ValueEnum::to_possible_value(self).ok_or(std::fmt::Error)?;
        f.write_str(value.get_name())
    }
}

/// What the user says about the input. It overrides what a file implies.
#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub(crate) format: Option<Format>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) scale: Option<Scale>,
    pub(crate) unit: Option<Unit>,
    pub(crate) labels: Option<Arc<labels::Labels>>,
    pub(crate) blank: Option<labels::Blank>,
    pub(crate) time_major: bool,
    pub(crate) frame_seconds: Option<f64>,
    pub(crate) acoustic_scale: Option<f64>,
    pub(crate) paragraphs: bool,
    pub(crate) keep_blank_lines: bool,
    /// Keep a page's markup, so that it can be written back.
    pub(crate) keep_layout: bool,
}

impl Options {
    /// The flags that were given and mean nothing for a format.
    fn idle_flags(&self, format: Format) -> impl Iterator<Item = &'static str> {
        use Format::{Alto, Hocr, Jsonl, Kaldi, Nbest, Npy, Slf, Text};
        let is = |formats: &[Format]| formats.contains(&format);
        [
            ("--scale", self.scale.is_some(), is(&[Jsonl, Npy, Nbest])),
            ("--unit", self.unit.is_some(), !is(&[Hocr, Alto, Npy, Format::Knp, Format::Bunsetsu])),
            ("--labels", self.labels.is_some(), is(&[Npy, Kaldi])),
            ("--blank", self.blank.is_some(), is(&[Npy])),
            ("--time-major", self.time_major, is(&[Npy])),
            (
                "--frame-seconds",
                self.frame_seconds.is_some(),
                is(&[Jsonl, Npy, Kaldi, Format::Julius]),
            ),
            (
                "--acoustic-scale",
                self.acoustic_scale.is_some(),
                is(&[Slf, Kaldi, Format::Julius, Format::JuliusNbest, Nbest]),
            ),
            ("--paragraphs", self.paragraphs, is(&[Text, Jsonl, Npy, Hocr, Alto])),
            ("--keep-blank-lines", self.keep_blank_lines, is(&[Text])),
        ]
        .into_iter()
        .filter_map(|(flag, given, applies)| (given && !applies).then_some(flag))
    }
}

/// A file that is being read.
#[derive(Debug, Clone, Default)]
pub(crate) struct Origin {
    /// `None` for standard input.
    pub(crate) path: Option<PathBuf>,
    /// Other files are read with it, so ids that are only unique within it need its name.
    pub(crate) one_of_several: bool,
}

impl Origin {
    /// The file's name without folder and extensions.
    fn stem(&self) -> String {
        let Some(name) = self.path.as_deref().and_then(Path::file_name) else {
            return "stdin".into();
        };
        let name = name.to_string_lossy();
        let name = name.trim_end_matches(".gz").trim_end_matches(".zst");
        let stem = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
        stem.trim_end_matches(".julius").to_owned()
    }

    /// The id of a line, given its number or its id within the file.
    fn line_id(&self, local: impl std::fmt::Display) -> String {
        if self.one_of_several { format!("{}/{local}", self.stem()) } else { local.to_string() }
    }

    /// The id of the file's `number`th lattice, when it has no name of its own.
    fn lattice_id(&self, number: u64) -> String {
        if number == 1 { self.stem() } else { format!("{}-{number}", self.stem()) }
    }
}

/// A file's entries, in order.
pub(crate) type Entries = Box<dyn Iterator<Item = Entry> + Send>;

/// Starts to read a stream. No message names the file: that is left to the caller.
pub(crate) fn read(
    source: impl Read + Send + 'static,
    origin: Origin,
    options: Arc<Options>,
) -> Result<(Format, Entries)> {
    let unreadable = |error: std::io::Error| Error::invalid(error.to_string());
    let bytes = text::decompress(source).map_err(unreadable)?;
    let (head, bytes) = text::peek(bytes, detect::needs_more_bytes).map_err(unreadable)?;
    let (given, (warn, guess)) = (options.clone(), mpsc::channel());
    let (format, entries): (_, Entries) =
        if detect::is_matrix(&head)? || options.format == Some(Format::Npy) {
            if let Some(other) = options.format.filter(|&format| format != Format::Npy) {
                return Err(Error::invalid(format!(
                    "this is a NumPy file, not {other}; leave out --format"
                )));
            }
            (Format::Npy, Box::new(npy::Reader::new(bytes, origin, options)))
        } else {
            let mut text = TextReader::new(bytes, options.encoding)
                .on_guess(move |message| drop(warn.send(Entry::Note(message))));
            let format = match options.format {
                Some(format) => format,
                None => detect::text_format(&text.peek(detect::needs_more).map_err(unreadable)?)
                    .map_err(|unknown| text.damage().unwrap_or(unknown))?,
            };
            (format, read_text(format, text, origin, options))
        };
    let note = |flag| Entry::Note(format!("{flag} has no effect on {format} input"));
    let empty = head.is_empty().then(|| Entry::Note("the input is empty".into()));
    let notes: Vec<Entry> = empty.into_iter().chain(given.idle_flags(format).map(note)).collect();
    // The encoding is settled at the first byte beyond ASCII, which can be in any entry.
    let entries = entries.flat_map(move |entry| guess.try_recv().into_iter().chain([entry]));
    Ok((format, Box::new(notes.into_iter().chain(entries))))
}

fn read_text(
    format: Format,
    text: TextReader<'static>,
    origin: Origin,
    options: Arc<Options>,
) -> Entries {
    match format {
        Format::Hocr => page::read(hocr::Hocr::default(), text, origin, &options),
        Format::Alto => page::read(alto::Alto::default(), text, origin, &options),
        Format::Jsonl => jsonl::read(Lines::new(text), origin, options),
        Format::Slf => Lines::new(text).gather(slf::Parser::new(origin, options)),
        Format::Kaldi => Lines::new(text).gather(kaldi::Parser::new(origin, options)),
        Format::Nbest => Lines::new(text).gather(nbest::Parser::new(origin, options)),
        Format::Julius | Format::JuliusConfnet | Format::JuliusNbest => {
            Lines::new(text).gather(julius::Parser::new(format, origin, options))
        }
        Format::Knp => analyzed::read_knp(text, origin),
        Format::Bunsetsu => analyzed::read_bunsetsu(text, origin),
        Format::Text | Format::Npy => plain::read(Lines::new(text), origin, options),
    }
}
