//! A sentence as patterns see it: positions, and the pieces of text between them.
//!
//! JUMAN takes 渡した for one word, but patterns say `'渡す'.kako` and `V1て`. So such a word can be
//! passed in one step, or in two: its stem, then its ending.

use std::borrow::Cow;
use std::ops::Range;

use crate::script::{fold_common, fold_without_spaces};
use crate::treebank::Token;

/// The end of a form's name, the endings it has, and the form of the stem before them.
const ENDINGS: [(&str, &[&str], &str); 9] = [
    ("タ形", &["た", "だ"], "タ接連用形"),
    ("テ形", &["て", "で"], "タ接連用形"),
    ("タ系条件形", &["たら", "だら"], "タ接連用形"),
    ("タリ形", &["たり", "だり"], "タ接連用形"),
    ("基本条件形", &["ば"], "仮定形"),
    ("基本形", &["だ", "です", "である"], "語幹"),
    ("ダ列基本連体形", &["な"], "語幹"),
    ("ダ列特殊連体形", &["の"], "語幹"),
    ("ダ列基本連用形", &["に"], "語幹"),
];

/// The stem's length in bytes and its form, for a word that has an ending.
pub(super) fn stem(token: &Token) -> Option<(usize, &'static str)> {
    let (_, endings, form) =
        ENDINGS.iter().find(|(name, ..)| token.conjugation_form.ends_with(name))?;
    let stem = endings.iter().find_map(|ending| token.text.strip_suffix(ending))?;
    (!stem.trim().is_empty()).then_some((stem.len(), form))
}

/// A word, a stem or an ending.
#[derive(Debug)]
pub(super) struct Piece<'a> {
    pub(super) token: Token<'a>,
    /// Folded, as is `lemma`.
    pub(super) text: Cow<'a, str>,
    pub(super) lemma: Cow<'a, str>,
    pub(super) is_ending: bool,
    /// The position it leads to.
    pub(super) end: usize,
}

/// A place in the caller's words.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Point {
    pub(crate) word: usize,
    /// A byte of that word's text.
    pub(crate) byte: usize,
}

#[derive(Debug, Default)]
pub(super) struct Position {
    /// In `Sentence::text`.
    pub(super) byte: usize,
    pub(super) characters: u32,
    pub(super) between_bunsetsu: bool,
    /// The pieces that start here, the shortest first.
    pieces: Range<usize>,
    /// The word or stem that ends here.
    behind: Option<usize>,
    /// Where the text before it ends, and where the text after it starts.
    points: [Point; 2],
}

pub(super) struct Sentence<'a> {
    /// Folded, without white space.
    pub(super) text: String,
    pub(super) positions: Vec<Position>,
    pieces: Vec<Piece<'a>>,
}

impl<'a> Sentence<'a> {
    /// `runs` are the sentence's bunsetsu, as ranges of `tokens`.
    pub(super) fn new(tokens: &[Token<'a>], runs: &[Range<usize>]) -> Self {
        let mut sentence =
            Self { text: String::new(), positions: vec![Position::default()], pieces: Vec::new() };
        for run in runs {
            sentence.last_mut().between_bunsetsu = true;
            run.clone().for_each(|word| sentence.push_word(word, tokens[word]));
        }
        sentence.last_mut().between_bunsetsu = true;
        sentence
    }

    fn last_mut(&mut self) -> &mut Position {
        let last = self.end();
        &mut self.positions[last]
    }

    fn push_word(&mut self, word: usize, token: Token<'a>) {
        let piece = |token: Token<'a>, is_ending, end| {
            let lemma = if token.lemma.is_empty() { token.text } else { token.lemma };
            Piece { token, text: folded(token.text), lemma: folded(lemma), is_ending, end }
        };
        let (start, first) = (self.end(), self.pieces.len());
        let point = |byte| Point { word, byte };
        let whole = piece(token, false, start + 1);
        if whole.text.is_empty() {
            return;
        }
        if let Some((length, conjugation_form)) = stem(&token) {
            let (stem, ending) = token.text.split_at(length);
            self.pieces.extend([
                piece(Token { text: stem, conjugation_form, ..token }, false, start + 1),
                Piece { end: start + 2, ..whole },
                piece(Token { text: ending, ..token }, true, start + 2),
            ]);
            self.push_step(first..first + 2, first, point(0)..point(length));
            self.push_step(first + 2..first + 3, first + 1, point(length)..point(token.text.len()));
        } else {
            self.pieces.push(whole);
            self.push_step(first..first + 1, first, point(0)..point(token.text.len()));
        }
    }

    /// Lets `pieces` start at the last position, and adds the position after the first of them.
    fn push_step(&mut self, pieces: Range<usize>, behind: usize, points: Range<Point>) {
        let text = &self.pieces[pieces.start].text;
        self.text.push_str(text);
        let (byte, length) = (self.text.len(), text.chars().count() as u32);
        let last = self.last_mut();
        (last.pieces, last.points[1]) = (pieces, points.start);
        let characters = last.characters + length;
        self.positions.push(Position {
            byte,
            characters,
            behind: Some(behind),
            points: [points.end; 2],
            ..Position::default()
        });
    }

    /// The last position.
    pub(super) fn end(&self) -> usize {
        self.positions.len() - 1
    }

    pub(super) fn pieces_from(&self, position: usize) -> &[Piece<'a>] {
        &self.pieces[self.positions[position].pieces.clone()]
    }

    pub(super) fn piece_behind(&self, position: usize) -> Option<&Piece<'a>> {
        self.positions[position].behind.map(|piece| &self.pieces[piece])
    }

    pub(super) fn text(&self, start: usize, end: usize) -> &str {
        &self.text[self.positions[start].byte..self.positions[end].byte]
    }

    pub(super) fn characters(&self, start: usize, end: usize) -> u32 {
        self.positions[end].characters - self.positions[start].characters
    }

    /// The caller's text between two different positions.
    pub(super) fn points(&self, start: usize, end: usize) -> Range<Point> {
        self.positions[start].points[1]..self.positions[end].points[0]
    }
}

fn folded(text: &str) -> Cow<'_, str> {
    if text.chars().all(|c| fold_common(c) == Some(c) && !c.is_whitespace()) {
        text.into()
    } else {
        String::from_iter(fold_without_spaces(text)).into()
    }
}
