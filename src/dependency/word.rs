//! A word, reduced to the facts that features are made of.

use super::feature::{all, push_characters, script, spelling, tag};
use crate::treebank::Token;

/// JUMAN's parts of speech, grouped by the part they play in a bunsetsu.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Class {
    /// Beyond the sentence's edge.
    #[default]
    Edge,
    Noun,
    NounSuffix,
    Verb,
    Adjective,
    AdjectiveSuffix,
    Modifier,
    Prefix,
    Copula,
    Auxiliary,
    Particle,
    Comma,
    Period,
    Open,
    Close,
    Symbol,
}

impl Class {
    fn of(token: &Token) -> Self {
        match (token.part_of_speech, token.detail) {
            ("名詞" | "未定義語", _) => Self::Noun,
            ("助詞", _) => Self::Particle,
            ("動詞", _) => Self::Verb,
            ("特殊", "読点") => Self::Comma,
            ("特殊", "句点") => Self::Period,
            ("特殊", "括弧始") => Self::Open,
            ("特殊", "括弧終") => Self::Close,
            ("特殊", _) => Self::Symbol,
            ("接尾辞", "動詞性接尾辞" | "形容詞性述語接尾辞") | ("助動詞", _) => {
                Self::Auxiliary
            }
            ("接尾辞", "形容詞性名詞接尾辞") => Self::AdjectiveSuffix,
            ("接尾辞", _) => Self::NounSuffix,
            ("形容詞", _) => Self::Adjective,
            ("判定詞", _) => Self::Copula,
            ("接頭辞", _) => Self::Prefix,
            ("指示詞", "名詞形態指示詞") => Self::Noun,
            ("指示詞" | "副詞" | "連体詞" | "接続詞" | "感動詞", _) => Self::Modifier,
            _ => Self::Noun,
        }
    }

    pub(super) fn is_mark(self) -> bool {
        matches!(self, Self::Comma | Self::Period | Self::Open | Self::Close | Self::Symbol)
    }

    pub(super) fn is_content(self) -> bool {
        !self.is_mark() && !self.is_function()
    }

    pub(super) fn is_function(self) -> bool {
        matches!(self, Self::Copula | Self::Auxiliary | Self::Particle)
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Word {
    pub(super) class: Class,
    pub(super) text: u32,
    pub(super) lemma: u32,
    /// The part of speech with its detail.
    pub(super) tag: u32,
    /// The conjugation form, or 0.
    pub(super) form: u32,
    pub(super) first_character: char,
    pub(super) last_character: char,
    /// The scripts it starts and ends in.
    pub(super) scripts: u32,
    /// In characters, up to 4.
    pub(super) length: u8,
    /// Whether it stands between brackets, where a title is kept in one piece.
    pub(super) bracketed: bool,
}

impl Word {
    pub(super) fn all(tokens: &[Token]) -> Vec<Self> {
        let mut characters = Vec::new();
        let mut depth = 0usize;
        let words = tokens.iter().map(|token| {
            let word = Self { bracketed: depth > 0, ..Self::new(token, &mut characters) };
            depth += usize::from(word.class == Class::Open);
            depth = depth.saturating_sub(usize::from(word.class == Class::Close));
            word
        });
        words.collect()
    }

    fn new(token: &Token, characters: &mut Vec<char>) -> Self {
        characters.clear();
        push_characters(token.text, characters);
        let (length, conjugates) = (characters.len(), !token.conjugation_form.is_empty());
        // Analysers disagree on the lemma of a word that does not conjugate.
        if conjugates {
            push_characters(token.lemma, characters);
        }
        let (text, lemma) = characters.split_at(length);
        Self {
            class: Class::of(token),
            text: spelling(text),
            lemma: spelling(if conjugates { lemma } else { text }),
            tag: all!(tag(token.part_of_speech), tag(token.detail)),
            form: tag(token.conjugation_form),
            first_character: text.first().copied().unwrap_or_default(),
            last_character: text.last().copied().unwrap_or_default(),
            scripts: script(text.first()) << 4 | script(text.last()),
            length: length.min(4) as u8,
            bracketed: false,
        }
    }
}
