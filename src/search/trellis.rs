//! The record of a search: states joined by edges, each edge a word or a character.
//!
//! Every edge into a state comes before any edge out of it.

use std::ops::Range;

use super::Scorer;
use super::language::{Context, Gain};
use crate::bunsetsu::Class;
use crate::bunsetsu::formation::History;

pub(super) const NONE: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Trellis {
    pub(super) states: Vec<State>,
    pub(super) edges: Vec<Edge>,
    pub(super) moves: Vec<Move>,
    pub(super) places: Vec<Place>,
    pub(super) ends: Vec<End>,
    pub(super) prefixes: Vec<Prefix>,
    pub(super) unknowns: Vec<Unknown>,
    /// With kana input the text is known only word by word, so states have contexts of their own.
    pub(super) contexts: Vec<Context>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct State {
    /// Of the best path here.
    pub(super) score: f32,
    /// That path's last edge and the state it left. [`NONE`] in a start state.
    pub(super) best_edge: u32,
    pub(super) best_from: u32,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub(super) from: From,
    pub(super) to: u32,
    /// Everything but the connection that [`From::Place`] adds.
    pub(super) score: f32,
    pub(super) piece: Piece,
    pub(super) class: Class,
    pub(super) trail: Trail,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum From {
    State(u32),
    /// Each of the place's ends, by the connection rule from its class to the edge's.
    Place(u32),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Piece {
    /// A character that belongs to no word: white space, or any when there is no grammar.
    Bare,
    Word {
        lexicon: u8,
        rule: u32,
    },
    /// The start of a word, cut short by the end of the line.
    Cut,
    /// One character of a word that no dictionary has.
    Unknown {
        starts: bool,
        katakana: bool,
    },
    Finish,
}

/// The characters of an edge: its last move, and the prefix that holds those before.
#[derive(Debug, Clone, Copy)]
pub(super) struct Trail {
    pub(super) last: u32,
    pub(super) before: u32,
}

impl Trail {
    pub(super) fn single(last: u32) -> Self {
        Self { last, before: NONE }
    }
}

/// Reading one symbol of an arc from a place. An arc's scores all go on its first.
#[derive(Debug, Clone, Copy)]
pub(super) struct Move {
    pub(super) place: u32,
    pub(super) arc: u32,
    pub(super) symbol: u32,
    /// The score of the empty arcs between the place and the arc.
    pub(super) skipped: f32,
    pub(super) channel: f32,
    pub(super) gain: Gain,
}

impl Move {
    #[inline]
    pub(super) fn total(&self) -> f32 {
        self.skipped + self.channel + self.gain.total()
    }
}

/// What is alive at a place.
#[derive(Debug, Clone)]
pub(super) struct Place {
    pub(super) ends: Range<u32>,
    pub(super) prefixes: Range<u32>,
    pub(super) unknowns: Range<u32>,
    /// Prefixes with a lower estimate are dead.
    pub(super) prefix_floor: f32,
    pub(super) best_end: f32,
    /// The best score or estimate of anything here.
    pub(super) estimate: f32,
}

/// A state between two words. There is at least one at every place.
#[derive(Debug, Clone, Copy)]
pub(super) struct End {
    pub(super) state: u32,
    pub(super) score: f32,
    pub(super) class: Class,
    pub(super) context: u32,
}

/// A walk down a lexicon's trie.
#[derive(Debug, Clone, Copy)]
pub(super) struct Prefix {
    pub(super) lexicon: u8,
    pub(super) node: u32,
    /// The place where the word starts.
    pub(super) origin: u32,
    /// The sum of its moves.
    pub(super) gain: f32,
    /// What the path will score with a typical word that starts like this.
    pub(super) estimate: f32,
    pub(super) trail: Trail,
}

/// A state inside a word that no dictionary has.
#[derive(Debug, Clone, Copy)]
pub(super) struct Unknown {
    pub(super) state: u32,
    pub(super) score: f32,
    pub(super) chain: u8,
    pub(super) history: History,
    pub(super) context: u32,
}

impl Trellis {
    pub(super) fn clear(&mut self) {
        self.states.clear();
        self.edges.clear();
        self.moves.clear();
        self.places.clear();
        self.ends.clear();
        self.prefixes.clear();
        self.unknowns.clear();
        self.contexts.clear();
    }

    #[inline]
    pub(super) fn add_state(&mut self, score: f32) -> u32 {
        self.states.push(State { score, best_edge: NONE, best_from: NONE });
        self.states.len() as u32 - 1
    }

    #[inline]
    pub(super) fn add_move(&mut self, step: Move) -> u32 {
        self.moves.push(step);
        self.moves.len() as u32 - 1
    }

    /// Adds an edge whose best path comes through `from` and scores `score`.
    /// Returns the best score of the state it enters.
    #[inline]
    pub(super) fn add_edge(&mut self, edge: Edge, from: u32, score: f32) -> f32 {
        let state = &mut self.states[edge.to as usize];
        if score > state.score || state.best_edge == NONE {
            *state = State { score, best_edge: self.edges.len() as u32, best_from: from };
        }
        self.edges.push(edge);
        state.score
    }

    #[inline]
    pub(super) fn ends_of(&self, place: u32) -> &[End] {
        let Range { start, end } = self.places[place as usize].ends;
        &self.ends[start as usize..end as usize]
    }

    /// Calls `visit` with each state that the edge leaves, and the edge's whole score from there.
    #[inline]
    pub(super) fn for_each_source(
        &self,
        edge: &Edge,
        scorer: &Scorer,
        mut visit: impl FnMut(u32, f32),
    ) {
        match (edge.from, scorer.grammar) {
            (From::State(state), _) => visit(state, edge.score),
            (From::Place(place), grammar) => {
                for end in self.ends_of(place) {
                    let connection =
                        grammar.map_or(0.0, |g| g.classes.connection(end.class, edge.class));
                    visit(end.state, edge.score + scorer.grammar_weight * connection);
                }
            }
        }
    }

    /// A trail's moves, last first.
    pub(super) fn moves_of(&self, trail: Trail) -> impl Iterator<Item = &Move> {
        let earlier =
            |trail: &Trail| self.prefixes.get(trail.before as usize).map(|prefix| prefix.trail);
        std::iter::successors(Some(trail), earlier).map(|trail| &self.moves[trail.last as usize])
    }
}
