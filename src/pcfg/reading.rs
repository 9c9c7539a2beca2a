//! A derivation as the user sees it: text, words, a tree of the user's own symbols, and slots.

use std::ops::Range;

use super::derivation::{Derivation, Event};
use super::grammar::{Grammar, Role};
use super::input::{Input, Letter};
use crate::budget::Budget;
use crate::lattice::Origin;
use crate::{Result, script};

#[derive(Debug, Default)]
pub(crate) struct Reading {
    pub(crate) text: String,
    pub(crate) words: Vec<Word>,
    /// Each node comes before its descendants.
    pub(crate) nodes: Vec<Node>,
    pub(crate) slots: Vec<Slot>,
    /// The lattice's score for the path. For a sentence, for its best tree's path.
    pub(crate) channel: f64,
    /// ln P(T). For a sentence, what its other trees and paths add is included.
    pub(crate) grammar: f64,
    pub(crate) confidence: Option<f64>,
}

/// What one terminal, or one stretch of free text, matched.
#[derive(Debug)]
pub(crate) struct Word {
    /// In the reading's text.
    pub(crate) bytes: Range<usize>,
    /// Where it starts, in code points.
    pub(crate) offset: usize,
    /// Of each of its characters.
    pub(crate) origins: Vec<Origin>,
    pub(crate) unknown: bool,
}

#[derive(Debug, Hash)]
pub(crate) struct Node {
    pub(crate) kind: NodeKind,
    pub(crate) label: String,
    pub(crate) parent: Option<usize>,
    pub(crate) words: Range<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum NodeKind {
    Symbol,
    Word,
    Tag,
}

#[derive(Debug, Hash)]
pub(crate) struct Slot {
    pub(crate) name: String,
    pub(crate) value: Option<String>,
    pub(crate) words: Range<usize>,
}

impl Reading {
    pub(super) fn new(
        grammar: &Grammar,
        input: &Input,
        derivation: &Derivation,
        budget: &mut Budget,
    ) -> Result<Self> {
        let mut builder = Builder::new(input, &derivation.path);
        builder.reading.grammar = derivation.ln_probability;
        // The open symbols, each with the number of words before it.
        let mut open: Vec<(&Role, usize)> = Vec::new();
        let (mut free_text_depth, mut read) = (0, 0);
        for &event in &derivation.events {
            match event {
                Event::Open(symbol) => {
                    let role = &grammar.roles[symbol as usize];
                    open.push((role, builder.reading.words.len()));
                    free_text_depth += usize::from(role.is_built_in());
                    if let Role::Named(name) = role {
                        budget.spend(name.len())?;
                        builder.open(name);
                    }
                }
                Event::Token(end) => {
                    read = end;
                    if free_text_depth == 0 {
                        builder.add_word(read, true);
                    }
                }
                Event::Close => {
                    let Some((role, first_word)) = open.pop() else { continue };
                    free_text_depth -= usize::from(role.is_built_in());
                    match role {
                        Role::Named(_) => builder.close(),
                        Role::Slot(tag) | Role::Tag(tag) => {
                            budget.spend(tag.len() + builder.reading.words.len() - first_word)?;
                            builder.add_slots(tag, first_word);
                            if matches!(role, Role::Tag(_)) {
                                builder.add_leaf(NodeKind::Tag, tag.clone(), 0);
                            }
                        }
                        Role::Text | Role::Garbage if free_text_depth == 0 => {
                            builder.add_word(read, *role == Role::Text);
                        }
                        _ => {}
                    }
                }
            }
        }
        Ok(builder.reading)
    }

    /// The text of a path as one word, with no tree.
    pub(super) fn of_path(input: &Input, path: &[u32]) -> Self {
        let mut builder = Builder::new(input, path);
        builder.add_word(path.len(), false);
        builder.reading
    }

    /// Where a word starts in code points, or for one past the last, where the text ends.
    pub(crate) fn offset_of(&self, word: usize) -> usize {
        self.words.get(word).map_or_else(|| self.text.chars().count(), |word| word.offset)
    }

    /// The text from the first of some words to the last.
    pub(crate) fn text_of(&self, words: Range<usize>) -> &str {
        match &self.words[words] {
            [] => "",
            [first, .., last] | [first @ last] => &self.text[first.bytes.start..last.bytes.end],
        }
    }
}

struct Builder<'a> {
    reading: Reading,
    input: &'a Input<'a>,
    path: &'a [u32],
    /// By step of the path: where its spelling lies in the text, and its offset in code points.
    places: Vec<(Range<usize>, usize)>,
    /// How much of the path the words so far have taken.
    taken: usize,
    parent: Option<usize>,
}

impl<'a> Builder<'a> {
    fn new(input: &'a Input<'a>, path: &'a [u32]) -> Self {
        let (mut reading, mut places) = (Reading::default(), Vec::with_capacity(path.len()));
        let (mut offset, mut after_word) = (0, false);
        for edge in path.iter().map(|&edge| input.edge(edge)) {
            if after_word && script::needs_space(&reading.text, edge.written) {
                reading.text.push(' ');
                offset += 1;
            }
            after_word = edge.letter == Letter::WordEnd || after_word && edge.written.is_empty();
            places.push((reading.text.len()..reading.text.len() + edge.written.len(), offset));
            reading.text.push_str(edge.written);
            offset += edge.written.chars().count();
            reading.channel += f64::from(edge.channel);
        }
        Self { reading, input, path, places, taken: 0, parent: None }
    }

    fn add_leaf(&mut self, kind: NodeKind, label: String, words: usize) {
        let end = self.reading.words.len();
        self.reading.nodes.push(Node { kind, label, parent: self.parent, words: end - words..end });
    }

    fn open(&mut self, name: &str) {
        self.add_leaf(NodeKind::Symbol, name.to_owned(), 0);
        self.parent = Some(self.reading.nodes.len() - 1);
    }

    fn close(&mut self) {
        if let Some(node) = self.parent.map(|node| &mut self.reading.nodes[node]) {
            node.words.end = self.reading.words.len();
            self.parent = node.parent;
        }
    }

    /// Makes a word of the letters up to step `end` of the path, if there are any.
    fn add_word(&mut self, end: usize, in_tree: bool) {
        let edge = |step: usize| self.input.edge(self.path[step]);
        let is_letter = |&step: &usize| !edge(step).is_gap();
        let steps: Vec<usize> = (self.taken..end).filter(is_letter).collect();
        self.taken = end;
        let (Some(&first), Some(&last)) = (steps.first(), steps.last()) else { return };
        let bytes = self.places[first].0.start..self.places[last].0.end;
        self.reading.words.push(Word {
            bytes: bytes.clone(),
            offset: self.places[first].1,
            origins: steps.iter().filter_map(|&step| edge(step).origin).collect(),
            unknown: matches!(edge(first).letter, Letter::Unknown { .. }),
        });
        if in_tree {
            self.add_leaf(NodeKind::Word, self.reading.text[bytes].to_owned(), 1);
        }
    }

    fn add_slots(&mut self, tag: &str, first_word: usize) {
        let rule = self.parent.map_or("", |node| &self.reading.nodes[node].label);
        for (name, value) in assignments(tag, rule) {
            let (name, value) = (name.to_owned(), value.map(str::to_owned));
            self.reading.slots.push(Slot {
                name,
                value,
                words: first_word..self.reading.words.len(),
            });
        }
    }
}

/// The names and values in a tag of `rule`. Scripts are not run, but the plain assignments of
/// SISR, such as `out.size = "L"` and `out.left = rules.number`, are understood.
fn assignments<'a>(
    tag: &'a str,
    rule: &'a str,
) -> impl Iterator<Item = (&'a str, Option<&'a str>)> {
    let mut quote = None;
    let ends_statement = move |c: char| {
        if quote == Some(c) || quote.is_none() && matches!(c, '"' | '\'') {
            quote = quote.xor(Some(c));
        }
        c == ';' && quote.is_none()
    };
    let unquote = |text: &'a str| {
        let inside = |quote: char| text.strip_prefix(quote)?.strip_suffix(quote);
        inside('"').or_else(|| inside('\'')).unwrap_or(text)
    };
    tag.split(ends_statement).map(str::trim).filter(|s| !s.is_empty()).map(move |statement| {
        let Some((name, value)) = statement.split_once('=') else {
            return (unquote(statement), None);
        };
        let name = match name.trim() {
            "out" | "$" => rule,
            name => name.strip_prefix("out.").or_else(|| name.strip_prefix("$.")).unwrap_or(name),
        };
        let is_reference = ["rules.", "meta.", "$"].iter().any(|p| value.trim().starts_with(p));
        (name, (!is_reference).then(|| unquote(value.trim())))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_names_and_values_from_tags() {
        let read = |tag| assignments(tag, "size").collect::<Vec<_>>();
        assert_eq!(read(" left "), [("left", None)]);
        assert_eq!(read("out = 'a;b'; out.n=rules.number;"), [("size", Some("a;b")), ("n", None)]);
        assert_eq!(read("state=on"), [("state", Some("on"))]);
    }
}
