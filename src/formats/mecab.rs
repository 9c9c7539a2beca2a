//! Word lists as MeCab prints them with jumandic.

use crate::api::{SegmentResult, Word};

fn words(result: &SegmentResult) -> &[Word] {
    result.alternatives.first().map_or(&[], |best| &best.words)
}

/// Writes a line for each word, and then `EOS`.
pub(crate) fn write(out: &mut Vec<u8>, result: &SegmentResult) {
    write_words(out, words(result));
    out.extend(b"EOS\n");
}

pub(super) fn write_words(out: &mut Vec<u8>, words: &[Word]) {
    const COMMAS_A_LINE: usize = 6;
    let start = out.len();
    words.iter().for_each(|word| write_word(out, word, append));
    // Quoting is rare, and one look at all the lines is much faster than one at each feature.
    let count = |byte| memchr::memchr_iter(byte, &out[start..]).count();
    if count(b',') + count(b'"') > COMMAS_A_LINE * words.len() {
        out.truncate(start);
        words.iter().for_each(|word| write_word(out, word, append_quoted));
    }
}

fn write_word(out: &mut Vec<u8>, word: &Word, write_feature: impl Fn(&mut Vec<u8>, &str)) {
    append(out, &word.text);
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
        out.push(if at == 0 { b'\t' } else { b',' });
        write_feature(out, std::hint::select_unpredictable(feature.is_empty(), "*", feature));
    }
    out.push(b'\n');
}

fn append(out: &mut Vec<u8>, text: &str) {
    out.extend_from_slice(text.as_bytes());
}

fn append_quoted(out: &mut Vec<u8>, feature: &str) {
    match feature.contains([',', '"']) {
        true => append(out, &format!("\"{}\"", feature.replace('"', "\"\""))),
        false => append(out, feature),
    }
}

/// Writes the words on one line with spaces between them, as `mecab -Owakati` does.
pub(crate) fn write_wakati(out: &mut Vec<u8>, result: &SegmentResult) {
    for (at, word) in words(result).iter().enumerate() {
        out.extend((at > 0).then_some(b' '));
        append(out, &word.text);
    }
    out.push(b'\n');
}
