//! Tests of one word, such as `@(pos=動詞, form=*連用形|語幹)`.

use super::sentence::Piece;
use super::syntax::{Mistake, Parsed};
use crate::script::fold;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Field {
    Text,
    Lemma,
    PartOfSpeech,
    Detail,
    Form,
    Category,
    Ending,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Condition {
    field: Field,
    negated: bool,
    /// Any may match. A leading `*` stands for any start.
    values: Vec<String>,
}

/// Conditions that must all hold.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct WordTest {
    conditions: Vec<Condition>,
    /// It tests the ending of a word whose stem has been matched, which no other test can.
    of_ending: bool,
}

impl WordTest {
    /// Parses what stands between the parentheses, which begins at byte `at` of its line.
    pub(super) fn parse(text: &str, mut at: usize) -> Parsed<Self> {
        let mut conditions = Vec::new();
        for condition in text.split(',').filter(|_| !text.trim().is_empty()) {
            let mistake = |message| {
                Mistake::new(at + condition.len() - condition.trim_start().len(), message)
            };
            let (name, values) = condition
                .split_once('=')
                .ok_or_else(|| mistake("expected a condition, as in pos=名詞"))?;
            let field = match name.strip_suffix('!').unwrap_or(name).trim() {
                "text" => Field::Text,
                "lemma" => Field::Lemma,
                "pos" => Field::PartOfSpeech,
                "detail" => Field::Detail,
                "form" => Field::Form,
                "category" => Field::Category,
                "ending" => Field::Ending,
                _ => {
                    return Err(mistake(
                        "expected text, lemma, pos, detail, form, category or ending",
                    ));
                }
            };
            if values.contains('=') {
                return Err(mistake("put a comma between conditions"));
            }
            let is_text = matches!(field, Field::Text | Field::Lemma);
            let values = values
                .split('|')
                .map(str::trim)
                .map(|value| if is_text { fold(value) } else { value.into() });
            conditions.push(Condition {
                field,
                negated: name.ends_with('!'),
                values: values.collect(),
            });
            at += condition.len() + 1;
        }
        Ok(Self {
            of_ending: conditions.iter().any(|condition| condition.field == Field::Ending),
            conditions,
        })
    }

    /// The steps of work that it takes.
    pub(super) fn cost(&self) -> usize {
        self.conditions.iter().map(|condition| 1 + condition.values.len()).sum()
    }

    pub(super) fn accepts(&self, piece: &Piece) -> bool {
        self.of_ending == piece.is_ending
            && self.conditions.iter().all(|condition| condition.holds(piece) != condition.negated)
    }
}

impl Condition {
    fn holds(&self, piece: &Piece) -> bool {
        let found = match self.field {
            Field::Text | Field::Ending => &piece.text,
            Field::Lemma => &piece.lemma,
            Field::PartOfSpeech => piece.token.part_of_speech,
            Field::Detail => piece.token.detail,
            Field::Form => piece.token.conjugation_form,
            Field::Category => {
                // 人工物 covers 人工物-食べ物.
                let covers = |wanted: &str, category: &str| {
                    category
                        .strip_prefix(wanted)
                        .is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
                };
                let mut categories = piece.token.category.split([';', ':']);
                return categories
                    .any(|category| self.values.iter().any(|wanted| covers(wanted, category)));
            }
        };
        self.values.iter().any(|value| match value.strip_prefix('*') {
            Some(end) if !end.is_empty() => found.ends_with(end),
            _ => found == value,
        })
    }
}
