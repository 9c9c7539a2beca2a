//! A grammar's terminals, arranged for finding them in a lattice.

use rustc_hash::{FxHashMap, FxHashSet};

use super::class::Class;
use super::grammar::{Terminal, literal_form};
use super::lists::Lists;
use crate::api::Unit;
use crate::script::{self, Script};

#[derive(Debug, Default)]
pub(super) struct Vocabulary {
    /// A trie of the literals, with [`Vocabulary::ROOT`] as its root.
    children: FxHashMap<(u32, char), u32>,
    /// By trie state.
    pub(super) ending: Lists<u32>,
    /// By trie state: a bit for the character of each child, modulo 128.
    next_characters: Vec<u128>,
    /// By trie state: it has a child for a character of an unspaced script.
    goes_on_unspaced: Vec<bool>,
    pub(super) classes: Vec<(u32, Class)>,
    /// A terminal is white space, which is therefore not skipped.
    pub(super) spaces_matter: bool,
    /// The words that the literals consist of.
    words: FxHashSet<String>,
    by_loose_form: FxHashMap<String, String>,
    /// The terminals that stand for unknown words, by name.
    unknown: FxHashMap<String, u32>,
    /// It spells out words of a spaced script, and has no character classes.
    is_wordy: bool,
}

/// How a word of the input is to be matched.
#[derive(Debug, PartialEq)]
pub(super) enum Word<'a> {
    AsWritten,
    /// The grammar spells it differently.
    Respelled(&'a str),
    /// As this terminal for unknown words.
    Unknown(u32),
}

impl Vocabulary {
    pub(super) const ROOT: u32 = 0;

    pub(super) fn new(terminals: &[Terminal]) -> Self {
        let spaces_matter = terminals.contains(&Terminal::Literal(" ".to_owned()));
        let mut vocabulary = Self { spaces_matter, ..Self::default() };
        let mut ending = Vec::new();
        for (terminal, id) in terminals.iter().zip(0..) {
            match terminal {
                Terminal::Class(class) => vocabulary.classes.push((id, class.clone())),
                Terminal::Literal(text) if text == ANY_UNKNOWN || text.starts_with("<unk:") => {
                    vocabulary.unknown.insert(text.clone(), id);
                }
                Terminal::Literal(text) if spaces_matter => ending.push((vocabulary.add(text), id)),
                Terminal::Literal(text) => ending.push((vocabulary.add(text.trim()), id)),
            }
        }
        vocabulary.ending = Lists::new(vocabulary.children.len() + 1, ending);
        vocabulary.next_characters = vec![0; vocabulary.ending.len()];
        vocabulary.goes_on_unspaced = vec![false; vocabulary.ending.len()];
        for &(state, c) in vocabulary.children.keys() {
            // A space can be passed over, so anything may come next.
            vocabulary.next_characters[state as usize] |=
                if c == ' ' { u128::MAX } else { 1 << (c as u32 % 128) };
            vocabulary.goes_on_unspaced[state as usize] |= script::is_unspaced(c);
        }
        vocabulary.is_wordy &= vocabulary.classes.is_empty();
        vocabulary
    }

    fn add(&mut self, literal: &str) -> u32 {
        for word in literal.split_whitespace() {
            if self.words.insert(word.to_owned()) {
                self.by_loose_form.entry(loose_form(word)).or_insert_with(|| word.to_owned());
                self.is_wordy |= word.chars().filter(|&c| is_spaced_letter(c)).count() > 1;
            }
        }
        literal.chars().fold(Self::ROOT, |state, c| {
            let next = self.children.len() as u32 + 1;
            *self.children.entry((state, c)).or_insert(next)
        })
    }

    #[inline]
    pub(super) fn child(&self, state: u32, c: char) -> Option<u32> {
        self.children.get(&(state, c)).copied()
    }

    /// Whether a literal can go on from a state; if `unspaced`, with a character of such a script.
    pub(super) fn goes_on(&self, state: u32, unspaced: bool) -> bool {
        if unspaced {
            self.goes_on_unspaced[state as usize]
        } else {
            self.next_characters[state as usize] != 0
        }
    }

    /// A quick test that is false for most characters that cannot come next.
    #[inline]
    pub(super) fn may_read(&self, state: u32, c: char) -> bool {
        self.next_characters[state as usize] >> (c as u32 % 128) & 1 == 1
    }

    /// Looks up a folded word.
    pub(super) fn word(&self, word: &str) -> Word<'_> {
        if word.split_whitespace().all(|part| self.words.contains(part)) {
            return Word::AsWritten;
        }
        if let Some(spelling) = self.by_loose_form.get(&loose_form(word)) {
            return Word::Respelled(spelling);
        }
        if self.unknown.is_empty() {
            return Word::AsWritten;
        }
        let terminal = unknown_names(word).iter().find_map(|name| self.unknown.get(name).copied());
        terminal.map_or(Word::AsWritten, Word::Unknown)
    }

    /// Whether plain text is meant as words or as characters.
    pub(super) fn unit_for(&self, text: &str) -> Unit {
        let text = literal_form(text);
        let is_foreign = |word: &&str| !self.words.contains(*word);
        let mut foreign = text.split_whitespace().filter(is_foreign);
        let as_words = if self.spaces_matter {
            false
        } else if !self.unknown.is_empty() {
            text.contains(' ') || self.is_wordy && !text.chars().any(script::is_unspaced)
        } else if self.is_wordy {
            // `5kg` and `3足す5` are meant to be taken apart, but `count` is not c, o, u, n, t.
            let is_one_word = |word: &str| {
                !word.chars().any(|c| c.is_numeric() || script::is_unspaced(c))
                    && (word.chars().all(is_spaced_letter) || self.word(word) != Word::AsWritten)
            };
            foreign.all(is_one_word)
        } else {
            text.trim().contains(' ') && foreign.all(|word| self.word(word) != Word::AsWritten)
        };
        if as_words { Unit::Word } else { Unit::Character }
    }
}

fn is_spaced_letter(c: char) -> bool {
    c.is_alphabetic() && !script::is_unspaced(c)
}

/// Speech recognizers differ in letter case, and write the letter b as `b` or `b.`.
fn loose_form(word: &str) -> String {
    let letter = word.strip_suffix('.').filter(|w| script::single(w).is_some_and(is_spaced_letter));
    letter.unwrap_or(word).to_lowercase()
}

const ANY_UNKNOWN: &str = "<unk>";

/// The terminals that can stand for an unknown word, the most specific first: by its shape and
/// ending, by its shape, and any. Trained grammars hold these names, so they must not change.
pub(super) fn unknown_names(word: &str) -> [String; 3] {
    let shape = |c: Option<char>| match c.map(Script::of) {
        Some(Script::Kanji) => 'K',
        Some(Script::Hiragana) => 'h',
        Some(Script::Katakana) => 'k',
        Some(Script::Digit) => '0',
        Some(Script::Upper) => 'A',
        Some(Script::Lower | Script::OtherLetter) => 'a',
        Some(Script::Symbol) | None => '.',
    };
    let (first, last) = (shape(word.chars().next()), shape(word.chars().next_back()));
    let length = match last {
        'a' => 2,
        'h' | 'K' => 1,
        _ => 0,
    };
    let mut ending: Vec<char> =
        word.chars().rev().take(length).take_while(|c| c.is_alphabetic()).collect();
    ending.reverse();
    let ending = String::from_iter(ending);
    [
        format!("<unk:{first}{last}:{ending}>"),
        format!("<unk:{first}{last}>"),
        ANY_UNKNOWN.to_owned(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn vocabulary(literals: &[&str]) -> Vocabulary {
        Vocabulary::new(&Vec::from_iter(literals.iter().map(|&l| Terminal::Literal(l.to_owned()))))
    }

    #[test]
    fn an_exact_spelling_beats_a_loose_one() {
        let vocabulary = vocabulary(&["The", "the", "b", "New York", "<unk>"]);
        assert_eq!(vocabulary.word("the"), Word::AsWritten);
        assert_eq!(vocabulary.word("B."), Word::Respelled("b"));
        assert_eq!(vocabulary.word("YORK"), Word::Respelled("York"));
        assert_eq!(vocabulary.word("zebra"), Word::Unknown(4));
    }

    #[test]
    fn guesses_the_unit_of_plain_text() {
        let english = vocabulary(&["go", "a", "t", "5", "kg", "."]);
        assert_eq!(english.unit_for("GO at ."), Unit::Word);
        assert_eq!(english.unit_for("go 5kg."), Unit::Character);
        assert_eq!(vocabulary(&["a", "b"]).unit_for("aab"), Unit::Character);
        assert_eq!(vocabulary(&["私", "は"]).unit_for("私 は"), Unit::Word);
    }

    #[test]
    fn names_of_unknown_words_are_frozen() {
        assert_eq!(unknown_names("Walking"), ["<unk:Aa:ng>", "<unk:Aa>", "<unk>"]);
        assert_eq!(unknown_names("歩き")[0], "<unk:Kh:き>");
        assert_eq!(unknown_names("1984")[0], "<unk:00:>");
    }
}
