//! A lattice spelled out letter by letter, so that terminals need not line up with its arcs.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Options;
use super::lists::Lists;
use super::vocabulary::{Vocabulary, Word};
use crate::Result;
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::{Arc, Lattice, Origin};
use crate::math::{log_add, log_sum};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Letter {
    /// An empty label, or white space that is skipped.
    None,
    Char(char),
    /// A whole word that only this terminal matches.
    Unknown {
        terminal: u32,
        word: u32,
    },
    /// What follows each word of a word lattice.
    WordEnd,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Edge<'a> {
    pub(super) to: u32,
    pub(super) letter: Letter,
    /// ln of its probability among the edges that leave the same node.
    pub(super) score: f64,
    /// Its part of the lattice's own score.
    pub(super) channel: f32,
    pub(super) written: &'a str,
    pub(super) origin: Option<Origin>,
}

impl Edge<'_> {
    /// Whether it can lie between two terminals.
    pub(super) fn is_gap(&self) -> bool {
        matches!(self.letter, Letter::None | Letter::WordEnd)
    }

    const BLANK: Self =
        Edge { to: 0, letter: Letter::None, score: 0.0, channel: 0.0, written: "", origin: None };
}

/// Edges only go up, and paths run from node 0 to the last.
#[derive(Debug)]
pub(super) struct Input<'a> {
    pub(super) edges: Lists<Edge<'a>>,
    pub(super) unit: Unit,
    /// A terminal may run across the words of a script that is written without spaces.
    pub(super) joins_words: bool,
}

/// Anything less likely is as good as impossible, and would swamp the precision of the rest.
const LOWEST_SCORE: f64 = -1e5;

impl<'a> Input<'a> {
    /// Scales the lattice's scores and divides them by their total, whose logarithm
    /// is returned too.
    pub(super) fn new(
        lattice: &'a Lattice,
        vocabulary: &'a Vocabulary,
        options: &Options,
    ) -> (Self, f64) {
        let arcs = |node| lattice.leaving(node).map(|arc| lattice.arc(arc));
        let end = lattice.end();
        let channel = |arc: &Arc| {
            let letters = lattice.folded(arc).filter(|c| !c.is_whitespace()).count();
            let length = if lattice.unit == Unit::Word { letters.min(1) } else { letters };
            arc.score + options.length_bonus * length as f32
        };
        let mut onward = vec![0.0; end as usize + 1];
        let through = |arc: &Arc, onward: &[f64]| {
            f64::from(channel(arc)) * options.scale + onward[arc.to as usize]
        };
        for node in (0..end).rev() {
            onward[node as usize] = log_sum(arcs(node).map(|arc| through(arc, &onward)));
        }

        // The nodes inside a node's arcs are numbered right after it.
        let mut speller = Speller { lattice, vocabulary, unknown: FxHashMap::default() };
        let (mut spelled, mut numbers) = (Lists::default(), vec![0]);
        for node in 0..end {
            arcs(node).for_each(|arc| speller.spell(arc, &mut spelled));
            numbers.push((spelled.values().len() - spelled.len()) as u32 + node + 1);
        }
        let mut edges = Lists::default();
        for node in 0..end {
            let (mut inner, mut last_number) = (Vec::new(), numbers[node as usize]);
            for (index, arc) in lattice.leaving(node).zip(arcs(node)) {
                for (nth, mut edge) in spelled[index].iter().copied().enumerate() {
                    let is_last = nth + 1 == spelled[index].len();
                    last_number += u32::from(!is_last);
                    edge.to = if is_last { numbers[arc.to as usize] } else { last_number };
                    if nth == 0 {
                        let score = through(arc, &onward) - onward[node as usize];
                        edges.push(Edge {
                            score: score.max(LOWEST_SCORE),
                            channel: channel(arc),
                            ..edge
                        });
                    } else {
                        inner.push(edge);
                    }
                }
            }
            edges.close();
            for edge in inner {
                edges.push(edge);
                edges.close();
            }
        }
        edges.close();
        (Self { edges, unit: lattice.unit, joins_words: options.joins_words }, onward[0])
    }

    pub(super) fn end(&self) -> u32 {
        self.edges.len() as u32 - 1
    }

    pub(super) fn edge(&self, index: u32) -> &Edge<'a> {
        &self.edges.values()[index as usize]
    }

    /// The empty edges that items are carried over from a node. Nothing ends at the first node, so
    /// its tokens take in the gap before them instead.
    pub(super) fn gaps(&self, node: u32) -> impl Iterator<Item = &Edge<'a>> {
        self.edges[node].iter().filter(move |edge| node > 0 && edge.is_gap())
    }

    pub(super) fn is_one_path(&self) -> bool {
        self.edges.values().len() == self.end() as usize
    }

    /// ln of the total probability of its paths.
    pub(super) fn ln_mass(&self) -> f64 {
        let mut onward = vec![0.0; self.edges.len()];
        for node in (0..self.end()).rev() {
            let add = |sum, edge: &Edge| log_add(sum, edge.score + onward[edge.to as usize]);
            onward[node as usize] = self.edges[node].iter().fold(f64::NEG_INFINITY, add);
        }
        onward[0]
    }

    /// The sentence that a path spells.
    pub(super) fn letters(&self, path: &[u32]) -> Vec<Letter> {
        path.iter().map(|&edge| self.edge(edge).letter).filter(|&l| l != Letter::None).collect()
    }

    /// The input that has only this path.
    pub(super) fn along(&self, path: &[u32]) -> Self {
        let edges =
            (0..).zip(path).map(|(at, &edge)| (at, Edge { to: at + 1, ..*self.edge(edge) }));
        Self { edges: Lists::new(path.len() + 1, edges), ..*self }
    }

    /// The paths that spell `letters` and, if `more` is set, anything after them. Also returns the
    /// letters that can come right after them.
    pub(super) fn restrict(
        &self,
        letters: &[Letter],
        more: bool,
        budget: &mut Budget,
    ) -> Result<(Self, BTreeSet<Letter>)> {
        // A state is a node and the number of letters read.
        let mut open = BTreeSet::from([(0, 0), (self.end(), letters.len())]);
        let (mut states, mut kept, mut next) = (Vec::new(), Vec::new(), BTreeSet::new());
        while let Some((node, read)) = open.pop_first() {
            budget.spend(RESTRICTING_STEPS * self.edges[node].len())?;
            for edge in &self.edges[node] {
                let read = match letters.get(read) {
                    _ if edge.letter == Letter::None => read,
                    Some(&letter) if letter == edge.letter => read + 1,
                    Some(_) => continue,
                    None if more => read,
                    None => {
                        next.insert(edge.letter);
                        continue;
                    }
                };
                open.insert((edge.to, read));
                kept.push((states.len() as u32, edge, read));
            }
            states.push((node, read));
        }
        let edges = kept.into_iter().map(|(from, edge, read)| {
            let to = states.partition_point(|&state| state < (edge.to, read)) as u32;
            (from, Edge { to, ..*edge })
        });
        Ok((Self { edges: Lists::new(states.len(), edges), ..*self }, next))
    }
}

/// What copying an edge costs, in the steps of [`Budget`].
pub(super) const RESTRICTING_STEPS: usize = 16;

struct Speller<'a> {
    lattice: &'a Lattice,
    vocabulary: &'a Vocabulary,
    unknown: FxHashMap<String, u32>,
}

impl<'a> Speller<'a> {
    /// Adds the arc's letters as a list, which is never empty.
    fn spell(&mut self, arc: &Arc, out: &mut Lists<Edge<'a>>) {
        let (lattice, is_word) = (self.lattice, self.lattice.unit == Unit::Word);
        let label = lattice.label(arc);
        let origin = label.first().zip(label.last());
        let origin = origin.map(|(a, b)| Origin { start: a.origin.start, end: b.origin.end });
        let folded: String = if is_word { lattice.folded(arc).collect() } else { String::new() };
        match if is_word { self.vocabulary.word(&folded) } else { Word::AsWritten } {
            Word::Respelled(word) => {
                for (at, c) in word.char_indices() {
                    let written = &word[at..at + c.len_utf8()];
                    out.push(Edge { letter: Letter::Char(c), written, origin, ..Edge::BLANK });
                }
            }
            Word::Unknown(terminal) => {
                let next = self.unknown.len() as u32;
                let word = *self.unknown.entry(folded).or_insert(next);
                let (letter, written) = (Letter::Unknown { terminal, word }, lattice.written(arc));
                out.push(Edge { letter, written, origin, ..Edge::BLANK });
            }
            Word::AsWritten => {
                for symbol in label {
                    let letter = match symbol.folded {
                        c if !c.is_whitespace() => Letter::Char(c),
                        _ if is_word => Letter::WordEnd,
                        _ if self.vocabulary.spaces_matter => Letter::Char(' '),
                        _ => Letter::None,
                    };
                    let (written, origin) = (lattice.spelling(symbol), Some(symbol.origin));
                    out.push(Edge { letter, written, origin, ..Edge::BLANK });
                }
            }
        }
        match label.last() {
            None => out.push(Edge::BLANK),
            Some(last) if is_word && !last.folded.is_whitespace() => {
                out.push(Edge { letter: Letter::WordEnd, ..Edge::BLANK });
            }
            Some(_) => {}
        }
        out.close();
    }
}
