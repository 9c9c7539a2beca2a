//! The forms of `--output`: what each needs from the decoder, and its writer.

use std::io::{self, Write};

use crate::api::{Config, SegmentResult};
use crate::bunsetsu::Morpheme;
use crate::formats::{
    Format, Record, cabocha, conllu, ctm, dependency_tree, knp, matches, mecab, nbest, ptb,
};
use crate::{Error, Result};

type WordWriter = fn(&mut Vec<u8>, &[Morpheme]);

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Output {
    /// One line a segment
    Text,
    /// One result a line, in the proto3 JSON mapping
    #[value(alias = "jsonl")]
    Json,
    /// Rows of id, rank, score and text
    #[value(alias = "tsv")]
    Nbest,
    /// One word a line with its features, then EOS
    Mecab,
    /// Words with spaces between them
    Wakati,
    /// One word a line with its time
    Ctm,
    /// The hOCR input, corrected
    Hocr,
    /// The ALTO input, corrected
    Alto,
    /// Bunsetsu and their heads, as KNP prints them
    Knp,
    /// Bunsetsu and their heads, as CaboCha prints them
    Cabocha,
    /// Words and their heads, in CoNLL-U
    Conllu,
    /// The parse: bracketed with --grammar, and otherwise drawn
    Tree,
    /// With --patterns: rows of id, pattern, coverage, sentence, bindings and template
    Matches,
    /// With --patterns: one line a segment, the best match's template
    Template,
}

impl Output {
    /// The input format that it writes back.
    pub(super) fn page(self) -> Option<Format> {
        match self {
            Self::Hocr => Some(Format::Hocr),
            Self::Alto => Some(Format::Alto),
            _ => None,
        }
    }

    pub(super) fn prints_alternatives(self) -> bool {
        matches!(self, Self::Json | Self::Nbest | Self::Knp | Self::Tree)
            || self.prints_only_matches()
    }

    pub(super) fn prints_only_matches(self) -> bool {
        matches!(self, Self::Matches | Self::Template)
    }

    /// Spares the decoder the work whose results would not be printed.
    pub(super) fn ask_for_what_it_prints(self, config: &mut Config) {
        config.omit_words = matches!(self, Self::Text | Self::Nbest | Self::Hocr | Self::Alto);
        config.omit_bunsetsu = matches!(self, Self::Mecab | Self::Wakati | Self::Ctm);
        config.omit_confidence = !matches!(self, Self::Json | Self::Ctm);
        config.dependencies |= matches!(self, Self::Knp | Self::Cabocha | Self::Conllu)
            || self == Self::Tree && config.grammar.is_none();
        config.character_spans |= self.page().is_some();
    }

    /// Whether the result has what this form needs.
    pub(super) fn check(self, result: &SegmentResult) -> Result<()> {
        if self == Self::Ctm && !ctm::is_timed(result) {
            return Err(Error::invalid(
                "--output ctm needs times, and this segment has none; for frames, add --frame-seconds",
            ));
        }
        Ok(())
    }

    /// Its writer, if all that it prints is words.
    pub(super) fn word_writer(self) -> Option<WordWriter> {
        match self {
            Self::Mecab => Some(mecab::write_morphemes),
            Self::Wakati => {
                Some(|out, words| mecab::write_spaced(out, words.iter().map(|word| word.text)))
            }
            _ => None,
        }
    }

    pub(super) fn write(
        self,
        out: &mut Vec<u8>,
        record: &Record,
        result: &SegmentResult,
    ) -> io::Result<()> {
        match self {
            Self::Text => {
                let on_one_line = |byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte };
                out.extend(result.text().bytes().map(on_one_line));
                out.write_all(b"\n")
            }
            Self::Json => {
                serde_json::to_writer(&mut *out, result)?;
                out.write_all(b"\n")
            }
            Self::Nbest => nbest::write(out, result),
            Self::Mecab => {
                mecab::write(out, result);
                Ok(())
            }
            Self::Wakati => {
                mecab::write_wakati(out, result);
                Ok(())
            }
            Self::Ctm => ctm::write(out, result),
            Self::Knp => knp::write(out, result),
            Self::Cabocha => cabocha::write(out, result),
            Self::Conllu => conllu::write(out, result),
            Self::Tree if result.alternatives.iter().all(|one| one.tree.is_empty()) => {
                dependency_tree::write(out, result)
            }
            Self::Tree => result
                .alternatives
                .iter()
                .try_for_each(|one| writeln!(out, "{}", ptb::write(&one.tree))),
            Self::Matches => matches::write(out, result),
            Self::Template => matches::write_output(out, result),
            Self::Hocr | Self::Alto => {
                record.layout.iter().try_for_each(|layout| layout.write(out, result))
            }
        }
    }
}
