//! A user's dictionary: a second lexicon over the grammar's classes.

use super::lexicon::{Entry, Lexicon, Rule};
use super::rows::Row;
use super::{Class, Classes, Cost, Tag};
use crate::{Error, Result, script};

/// The log probability of a user's word without context: that of a fairly common word.
const WORD_SCORE: f32 = -10.0;

/// A word to add, and the boost it was given.
#[derive(Debug)]
pub(crate) struct UserWord {
    pub(crate) row: Row,
    pub(crate) boost: Option<f32>,
    class: Class,
}

/// Reads `word,reading,part of speech,boost`, where all but the word may be left out, or rows of
/// a MeCab dictionary. Tabs may stand for the commas.
pub(crate) fn parse(text: &str, classes: &Classes) -> Result<Vec<UserWord>> {
    let first_line = text.lines().find(|line| !line.trim().is_empty() && !line.starts_with('#'));
    let delimiter = [b'\t', b',', b';']
        .into_iter()
        .find(|&d| first_line.is_some_and(|l| l.contains(char::from(d))));
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).trim(csv::Trim::All).comment(Some(b'#'));
    let mut words = Vec::new();
    for record in
        builder.delimiter(delimiter.unwrap_or(b',')).from_reader(text.as_bytes()).records()
    {
        let record = record.map_err(|error| Error::invalid(error.to_string()))?;
        let mut fields: Vec<&str> = record.iter().collect();
        while fields.pop_if(|field| field.is_empty()).is_some() {}
        if !fields.is_empty() {
            let line = record.position().map_or(0, csv::Position::line);
            words.push(word(&fields, classes).map_err(|error| error.at(format!("line {line}")))?);
        }
    }
    Ok(words)
}

fn word(fields: &[&str], classes: &Classes) -> Result<UserWord> {
    let field = |nth: usize| fields.get(nth).copied().unwrap_or_default();
    let (row, boost) = if fields.len() > 4 {
        (Row::from_dictionary(fields)?, "")
    } else {
        let (part_of_speech, detail) = field(2).split_once('-').unwrap_or((field(2), ""));
        (
            Row::new(field(0), Tag::new([part_of_speech, detail, "", ""]), field(0), field(1)),
            field(3),
        )
    };
    if !row.is_word() {
        return Err(Error::invalid(
            "a word is empty or holds a space; give several words as a phrase",
        ));
    }
    if row.reading.is_empty() && fields.len() <= 4 && !field(1).is_empty() {
        return Err(Error::invalid(format!(
            "the reading `{}` has kanji; write it in kana",
            field(1)
        )));
    }
    let number = script::fold(boost).parse().ok().filter(|boost: &f32| boost.is_finite());
    if number.is_none() && !boost.is_empty() {
        return Err(Error::invalid(format!("the boost `{boost}` is not a number")));
    }
    Ok(UserWord { class: class_of(&row.tag, classes)?, row, boost: number })
}

/// The commonest class that agrees with every field given. A lone name may be a detail, as 人名 is.
fn class_of(wanted: &Tag, classes: &Classes) -> Result<Class> {
    let agrees = |wanted: &str, field: &str| wanted.is_empty() || wanted == field;
    let name = if wanted.part_of_speech.is_empty() { "名詞" } else { &wanted.part_of_speech };
    let found = classes.open().find(|(_, tag)| {
        (name == tag.part_of_speech || name == tag.detail)
            && agrees(&wanted.detail, &tag.detail)
            && agrees(&wanted.conjugation_type, &tag.conjugation_type)
            && agrees(&wanted.conjugation_form, &tag.conjugation_form)
    });
    found.map(|(class, _)| class).ok_or_else(|| {
        let name = format!("{name}-{}", wanted.detail);
        Error::invalid(format!(
            "the model has no part of speech `{}`; try 普通名詞, サ変名詞, 人名, 地名, 組織名 or 固有名詞",
            name.trim_end_matches('-')
        ))
    })
}

pub(crate) fn lexicon(words: &[UserWord], classes: &Classes) -> Lexicon {
    let entries: Vec<Entry> = (words.iter())
        .map(|&UserWord { ref row, class, .. }| {
            let cost = Cost::from_score(WORD_SCORE - classes.connection(Classes::ANYTHING, class));
            Entry::of(row, Rule { class, cost })
        })
        .collect();
    Lexicon::build(&entries, classes)
}
