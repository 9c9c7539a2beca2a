//! An analysed Japanese sentence: its words, its bunsetsu and their heads.

use std::ops::Range;

use crate::api;

/// A word with JUMAN's tags. A field that does not apply is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Word {
    pub(crate) text: String,
    pub(crate) reading: String,
    pub(crate) lemma: String,
    pub(crate) part_of_speech: String,
    pub(crate) detail: String,
    pub(crate) conjugation_type: String,
    pub(crate) conjugation_form: String,
    /// Semantic categories, separated by `;`.
    pub(crate) category: String,
}

/// What the parser and the pattern matcher need of a word, borrowed from whoever holds it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Token<'a> {
    pub(crate) text: &'a str,
    pub(crate) lemma: &'a str,
    pub(crate) part_of_speech: &'a str,
    pub(crate) detail: &'a str,
    pub(crate) conjugation_form: &'a str,
    pub(crate) category: &'a str,
}

impl Token<'_> {
    /// Whether it is punctuation, a symbol or a space.
    pub(crate) fn is_mark(&self) -> bool {
        self.part_of_speech == "特殊"
    }

    /// Whether it is a particle, a copula or an auxiliary.
    pub(crate) fn is_function_word(&self) -> bool {
        matches!(self.part_of_speech, "助詞" | "助動詞" | "判定詞")
            || matches!(self.detail, "動詞性接尾辞" | "形容詞性述語接尾辞")
    }
}

/// The position of a bunsetsu's last content word.
pub(crate) fn content_head(bunsetsu: &[Token]) -> usize {
    let last_content =
        bunsetsu.iter().rposition(|word| !word.is_mark() && !word.is_function_word());
    last_content.or_else(|| bunsetsu.iter().position(|word| !word.is_mark())).unwrap_or(0)
}

impl<'a> From<&'a Word> for Token<'a> {
    fn from(word: &'a Word) -> Self {
        Self {
            text: &word.text,
            lemma: &word.lemma,
            part_of_speech: &word.part_of_speech,
            detail: &word.detail,
            conjugation_form: &word.conjugation_form,
            category: &word.category,
        }
    }
}

impl<'a> From<&'a api::Word> for Token<'a> {
    fn from(word: &'a api::Word) -> Self {
        Self {
            text: &word.text,
            lemma: &word.lemma,
            part_of_speech: &word.part_of_speech,
            detail: &word.part_of_speech_detail,
            conjugation_form: &word.conjugation_form,
            category: &word.category,
        }
    }
}

impl api::Bunsetsu {
    /// Its words' indexes.
    pub(crate) fn words(&self) -> Range<usize> {
        self.start_word as usize..self.end_word as usize
    }
}

impl From<&api::Bunsetsu> for Bunsetsu {
    fn from(bunsetsu: &api::Bunsetsu) -> Self {
        Self { words: bunsetsu.words(), head: bunsetsu.head.map(|head| head as usize) }
    }
}

impl From<Range<usize>> for api::Bunsetsu {
    fn from(words: Range<usize>) -> Self {
        Self { start_word: words.start as u32, end_word: words.end as u32, head: None }
    }
}

/// A run of words, and the bunsetsu it modifies.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Bunsetsu {
    pub(crate) words: Range<usize>,
    /// As the source gave it: a treebank's may point backwards or past the end.
    pub(crate) head: Option<usize>,
}

/// The bunsetsu are either absent, or non-empty runs that cover the words in order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Sentence {
    pub(crate) id: String,
    pub(crate) words: Vec<Word>,
    pub(crate) bunsetsu: Vec<Bunsetsu>,
}

impl Sentence {
    pub(crate) fn text(&self) -> String {
        self.words.iter().map(|word| word.text.as_str()).collect()
    }

    pub(crate) fn tokens(&self) -> Vec<Token<'_>> {
        self.words.iter().map(Token::from).collect()
    }

    /// Each bunsetsu's words.
    pub(crate) fn runs(&self) -> Vec<Range<usize>> {
        self.bunsetsu.iter().map(|bunsetsu| bunsetsu.words.clone()).collect()
    }

    /// Whether every bunsetsu but the last modifies a later one.
    pub(crate) fn has_valid_heads(&self) -> bool {
        let count = self.bunsetsu.len();
        self.bunsetsu.iter().enumerate().all(|(at, bunsetsu)| match bunsetsu.head {
            Some(head) => at < head && head < count,
            None => at + 1 == count,
        })
    }
}

/// Splits a text's bunsetsu into sentences, which end at a full stop outside brackets.
/// Returns ranges of `runs`.
pub(crate) fn split_sentences(tokens: &[Token], runs: &[Range<usize>]) -> Vec<Range<usize>> {
    let mut sentences = Vec::new();
    let (mut start, mut depth) = (0, 0usize);
    for (at, run) in runs.iter().enumerate() {
        let mut stopped = false;
        for token in &tokens[run.clone()] {
            match token.detail {
                "括弧始" => depth += 1,
                "括弧終" => depth = depth.saturating_sub(1),
                _ => {}
            }
            stopped =
                depth == 0 && matches!(token.text, "。" | "｡" | "．" | "！" | "？" | "!" | "?");
        }
        if stopped || at + 1 == runs.len() {
            sentences.push(std::mem::replace(&mut start, at + 1)..at + 1);
        }
    }
    sentences
}
