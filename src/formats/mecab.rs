//! Word lists as MeCab prints them with jumandic.

use crate::api::{SegmentResult, Word};
use crate::bunsetsu::Morpheme;

const FEATURES: usize = 7;

fn words(result: &SegmentResult) -> &[Word] {
    result.alternatives.first().map_or(&[], |best| &best.words)
}

/// Writes a line for each word, and then `EOS`.
pub(crate) fn write(out: &mut Vec<u8>, result: &SegmentResult) {
    write_words(out, words(result));
    out.extend(b"EOS\n");
}

pub(super) fn write_words(out: &mut Vec<u8>, words: &[Word]) {
    write_lines(out, words.len(), |lines| {
        for word in words {
            let features = [
                &*word.part_of_speech,
                &word.part_of_speech_detail,
                &word.conjugation_type,
                &word.conjugation_form,
                &word.lemma,
                &word.reading,
                &word.category,
            ];
            lines.add(&word.text, features);
        }
    });
}

/// Writes what [`write`] would for a result with these words.
pub(crate) fn write_morphemes(out: &mut Vec<u8>, words: &[Morpheme]) {
    let (mut lemma, mut reading) = (String::with_capacity(64), String::with_capacity(64));
    write_lines(out, words.len(), |lines| {
        for (word, description) in words.iter().zip(Morpheme::describe(words)) {
            let [part_of_speech, detail, kind, form] = word.tag.fields();
            let (lemma, reading) =
                (description.lemma(&mut lemma), description.reading(&mut reading));
            let features =
                [part_of_speech, detail, kind, form, lemma, reading, description.category];
            lines.add(word.text, features);
        }
    });
    out.extend(b"EOS\n");
}

/// Quoting is rare, and one look at all the lines is much faster than one at each feature. So
/// `write` is called again if they need it.
fn write_lines(out: &mut Vec<u8>, count: usize, mut write: impl FnMut(&mut Lines)) {
    let start = out.len();
    write(&mut Lines { out, quoting: false });
    let find = |byte| memchr::memchr_iter(byte, &out[start..]);
    if find(b',').count() > (FEATURES - 1) * count || find(b'"').next().is_some() {
        out.truncate(start);
        write(&mut Lines { out, quoting: true });
    }
}

struct Lines<'a> {
    out: &'a mut Vec<u8>,
    quoting: bool,
}

impl Lines<'_> {
    #[inline(always)]
    fn add(&mut self, text: &str, features: [&str; FEATURES]) {
        self.out.extend(text.as_bytes());
        for (at, feature) in features.into_iter().enumerate() {
            self.out.push(if at == 0 { b'\t' } else { b',' });
            if feature.is_empty() {
                self.out.push(b'*');
            } else if self.quoting && feature.contains([',', '"']) {
                self.out.extend(format!("\"{}\"", feature.replace('"', "\"\"")).as_bytes());
            } else {
                self.out.extend(feature.as_bytes());
            }
        }
        self.out.push(b'\n');
    }
}

/// Writes the words on one line with spaces between them, as `mecab -Owakati` does.
pub(crate) fn write_wakati(out: &mut Vec<u8>, result: &SegmentResult) {
    write_spaced(out, words(result).iter().map(|word| word.text.as_str()));
}

pub(crate) fn write_spaced<'a>(out: &mut Vec<u8>, words: impl Iterator<Item = &'a str>) {
    for (at, word) in words.enumerate() {
        out.extend((at > 0).then_some(b' '));
        out.extend(word.as_bytes());
    }
    out.push(b'\n');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_features_with_a_comma_or_a_quote_are_quoted() {
        for (lemma, written) in [("a", "a"), ("1,0", "\"1,0\""), ("\"", "\"\"\"\"")] {
            let (mut out, word) =
                (Vec::new(), Word { text: "x".into(), lemma: lemma.into(), ..Word::default() });
            write_words(&mut out, &[word]);
            assert_eq!(String::from_utf8(out).unwrap(), format!("x\t*,*,*,*,{written},*,*\n"));
        }
    }
}
