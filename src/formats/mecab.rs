//! Word lists as MeCab prints them with jumandic.

use std::io::{self, Write};

use crate::api::{SegmentResult, Word};

fn words(result: &SegmentResult) -> impl Iterator<Item = &Word> {
    result.alternatives.iter().take(1).flat_map(|best| &best.words)
}

/// Writes a line for each word, and then `EOS`.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    words(result).try_for_each(|word| write_word(out, word))?;
    out.write_all(b"EOS\n")
}

pub(super) fn write_word(out: &mut dyn Write, word: &Word) -> io::Result<()> {
    out.write_all(word.text.as_bytes())?;
    let features = [
        &word.part_of_speech,
        &word.part_of_speech_detail,
        &word.conjugation_type,
        &word.conjugation_form,
        &word.lemma,
        &word.reading,
        &word.category,
    ];
    for (at, feature) in features.into_iter().enumerate() {
        out.write_all(if at == 0 { b"\t" } else { b"," })?;
        if feature.is_empty() {
            out.write_all(b"*")?;
        } else if feature.bytes().any(|byte| matches!(byte, b',' | b'"')) {
            write!(out, "\"{}\"", feature.replace('"', "\"\""))?;
        } else {
            out.write_all(feature.as_bytes())?;
        }
    }
    out.write_all(b"\n")
}

/// Writes the words on one line with spaces between them, as `mecab -Owakati` does.
pub(crate) fn write_wakati(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    for (at, word) in words(result).enumerate() {
        out.write_all(if at == 0 { b"" } else { b" " })?;
        out.write_all(word.text.as_bytes())?;
    }
    out.write_all(b"\n")
}
