//! Words as MeCab writes them, in its dictionaries and its output.

use super::Tag;
use crate::script::{self, Script};
use crate::{Error, Result};

/// A word with its texts folded.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Row {
    pub(crate) spelling: String,
    pub(crate) tag: Tag,
    /// Empty if the tagger did not know the word.
    pub(crate) lemma: String,
    /// In hiragana; empty if unknown.
    pub(crate) reading: String,
    pub(crate) category: String,
}

impl Row {
    /// Of readings such as `にっぽん/にほん`, the first is kept.
    pub(crate) fn new(spelling: &str, tag: Tag, lemma: &str, reading: &str) -> Self {
        let given = |text: &str| {
            if text == "*" && spelling != "*" { String::new() } else { script::fold(text) }
        };
        let reading = reading
            .split('/')
            .find(|first| !first.is_empty() && !spelling.contains('/'))
            .unwrap_or(reading);
        let spelling = script::fold(spelling);
        let reading = Some(given(reading))
            .filter(|reading| !reading.is_empty())
            .unwrap_or_else(|| spelling.clone());
        Self {
            reading: sound(&reading),
            lemma: given(lemma),
            spelling,
            tag,
            category: String::new(),
        }
    }

    /// From a spelling and its features, in jumandic's columns or, if there are nine, IPADIC's.
    pub(crate) fn from_features(spelling: &str, features: &[&str]) -> Result<Self> {
        match *features {
            [pos, detail, _, _, kind, form, lemma, reading, _] => {
                Ok(Self::new(spelling, Tag::new([pos, detail, kind, form]), lemma, reading))
            }
            [pos, detail, kind, form, lemma, reading, ref notes @ ..] => Ok(Self {
                category: notes.first().map(|notes| category(notes)).unwrap_or_default(),
                ..Self::new(spelling, Tag::new([pos, detail, kind, form]), lemma, reading)
            }),
            _ => Err(Error::invalid(format!(
                "{} feature(s); expected part of speech, detail, conjugation type, form, lemma and reading",
                features.len()
            ))),
        }
    }

    /// From a dictionary's row: spelling, two ids, a cost, then the features.
    pub(crate) fn from_dictionary(fields: &[&str]) -> Result<Self> {
        match fields {
            [spelling, _, _, _, features @ ..] => Self::from_features(spelling, features),
            _ => Err(Error::invalid(
                "expected a word, two ids, a cost and features, separated by commas",
            )),
        }
    }

    /// White space separates words, so no word holds any.
    pub(crate) fn is_word(&self) -> bool {
        !self.spelling.is_empty() && !self.spelling.contains(char::is_whitespace)
    }
}

/// How folded text is read, or nothing if it has kanji.
fn sound(text: &str) -> String {
    readable(text).chars().map(script::to_hiragana).collect()
}

/// The text, or nothing if it has kanji.
pub(super) fn readable(text: &str) -> &str {
    if text.chars().any(|c| Script::of(c) == Script::Kanji) { "" } else { text }
}

/// Jumandic files common nouns under `カテゴリ:`, and names under their own keys.
fn category(notes: &str) -> String {
    let of_note = |note| match str::split_once(note, ':')? {
        ("カテゴリ", categories) => Some(categories),
        ("人名", _) => Some("人"),
        ("地名", _) => Some("場所"),
        _ => None,
    };
    notes.split(' ').find_map(of_note).unwrap_or_default().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(line: &str) -> Row {
        Row::from_dictionary(&line.split(',').collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn reads_both_layouts() {
        let juman = row("猫,0,0,0,名詞,普通名詞,*,*,猫,ねこ,代表表記:猫/ねこ カテゴリ:動物");
        assert_eq!(
            (&*juman.reading, &*juman.category, &*juman.tag.conjugation_form),
            ("ねこ", "動物", "")
        );
        let ipa = row("書い,0,0,0,動詞,自立,*,*,五段・カ行イ音便,連用タ接続,書く,カイ,カイ");
        assert_eq!(
            (&*ipa.reading, &*ipa.lemma, &*ipa.tag.conjugation_form),
            ("かい", "書く", "連用タ接続")
        );
    }

    #[test]
    fn a_reading_in_kanji_is_no_reading() {
        assert_eq!(row("掌院,0,0,0,名詞,普通名詞,*,*,掌院,掌院,読み不明").reading, "");
    }
}
