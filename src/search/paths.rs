//! Reading parses out of the trellis: the best, and the next best with other texts.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::trellis::{Edge, NONE, Piece};
use super::{Search, kana};
use crate::Result;
use crate::budget::Budget;
use crate::bunsetsu::Class;
use crate::lattice::{Lattice, Origin};

/// A path through the lattice, divided into words if there is a grammar.
#[derive(Debug, Clone, Default)]
pub(crate) struct Parse {
    pub(crate) steps: Vec<Step>,
    pub(crate) tokens: Vec<Token>,
    /// Without the share of the context around the segment.
    pub(crate) scores: Scores,
    /// That share.
    pub(crate) context_score: f64,
    /// Each edge with its whole score.
    pub(super) edges: Vec<(u32, f32)>,
}

/// Makes one word of those that meet inside a number or a run of Latin letters. A grammar of
/// Japanese knows too little of either to be trusted to divide them.
///
/// `around` gives the characters before and at a step, unless a space parts them.
pub(crate) fn join_split_runs(
    tokens: &mut Vec<Token>,
    around: impl Fn(usize) -> Option<[char; 2]>,
) {
    let alike = |pair: [char; 2]| {
        pair.iter().all(char::is_ascii_digit) || pair.iter().all(char::is_ascii_alphabetic)
    };
    tokens.dedup_by(|next, word| {
        let joins = word.steps.end == next.steps.start
            && word.written.is_none()
            && around(next.steps.start).is_some_and(alike);
        if joins {
            word.class = if next.steps.len() > word.steps.len() { next.class } else { word.class };
            (word.steps.end, word.source) = (next.steps.end, Source::Unknown);
        }
        joins
    });
}

impl Parse {
    pub(crate) fn join_split_runs(&mut self, lattice: &Lattice) {
        let steps = &self.steps;
        join_split_runs(&mut self.tokens, |at| {
            let parted = lattice.follows_space(steps[at].arc, steps[at].symbol);
            (!parted).then(|| [at - 1, at].map(|at| lattice.symbol(steps[at].symbol).folded))
        });
    }

    /// One that was found without a search.
    pub(crate) fn unscored(steps: Vec<Step>, tokens: Vec<Token>) -> Self {
        Self { steps, tokens, ..Self::default() }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub(crate) arc: u32,
    pub(crate) symbol: u32,
}

impl Step {
    /// The steps of a path, given as arc indexes.
    pub(crate) fn along(lattice: &Lattice, path: impl IntoIterator<Item = u32>) -> Vec<Self> {
        let mut steps = Vec::with_capacity(lattice.end() as usize);
        for arc in path {
            steps.extend(lattice.arc(arc).symbols().map(|symbol| Self { arc, symbol }));
        }
        steps
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Token {
    pub(crate) steps: Range<usize>,
    pub(crate) class: Class,
    pub(crate) source: Source,
    /// With kana input, how the word is written.
    pub(crate) written: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Source {
    Lexicon { lexicon: u8, word: u32 },
    Unknown,
}

/// Weighted, by source.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Scores {
    pub(crate) channel: f64,
    pub(crate) grammar: f64,
    pub(crate) ngram: f64,
    pub(crate) phrases: f64,
}

impl Scores {
    pub(crate) fn total(&self) -> f64 {
        self.channel + self.grammar + self.ngram + self.phrases
    }
}

/// The end of a path, from some state to the last.
struct Suffix {
    /// The score of the best path that ends like this.
    priority: f32,
    score: f32,
    state: u32,
    text: u64,
    /// Its first edge, as an index in the list of links.
    link: u32,
}

impl Ord for Suffix {
    fn cmp(&self, other: &Self) -> Ordering {
        self.priority.total_cmp(&other.priority).then(self.link.cmp(&other.link))
    }
}

impl PartialOrd for Suffix {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Suffix {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Suffix {}

impl Search<'_> {
    pub(crate) fn best(&self) -> Parse {
        self.parse(self.best_edges_to(self.last))
    }

    /// The part of the best path that no later arc could have changed.
    pub(crate) fn settled(&self) -> Parse {
        self.settled.map(|state| self.parse(self.best_edges_to(state))).unwrap_or_default()
    }

    /// The best parse of each of the `count` best texts.
    ///
    /// An A* search runs backwards with the forward scores as its exact estimate. Of the suffixes
    /// that reach one state with one text only the first goes on, so a text's countless other
    /// parses are never enumerated.
    pub(crate) fn nbest(&self, count: usize, budget: &mut Budget) -> Result<Vec<Parse>> {
        let mut parses = vec![self.best()];
        if count <= 1 {
            return Ok(parses);
        }
        let trellis = self.trellis;
        let mut last_into = vec![NONE; trellis.states.len()];
        let entering = |(edge, index): (&Edge, u32)| {
            std::mem::replace(&mut last_into[edge.to as usize], index)
        };
        let earlier_into: Vec<u32> = trellis.edges.iter().zip(0..).map(entering).collect();

        let best_edges =
            parses[0].edges.iter().rev().map(|&(edge, _)| &trellis.edges[edge as usize]);
        let mut seen = FxHashSet::from_iter([(
            NONE,
            best_edges.fold(0, |text, edge| self.prepend(edge, text)),
        )]);
        let mut links: Vec<(u32, f32, u32)> = Vec::new();
        let mut queue = BinaryHeap::from([Suffix {
            priority: 0.0,
            score: 0.0,
            state: self.last,
            text: 0,
            link: NONE,
        }]);
        while parses.len() < count
            && let Some(suffix) = queue.pop()
        {
            let mut index = last_into[suffix.state as usize];
            if !seen.insert((if index == NONE { NONE } else { suffix.state }, suffix.text)) {
                continue;
            }
            if index == NONE {
                let chain = std::iter::successors(links.get(suffix.link as usize), |link| {
                    links.get(link.2 as usize)
                });
                parses.push(self.parse(chain.map(|&(edge, score, _)| (edge, score)).collect()));
            }
            let before = links.len();
            while let Some(edge) = trellis.edges.get(index as usize) {
                let text = self.prepend(edge, suffix.text);
                trellis.for_each_source(edge, self.scorer, |state, whole| {
                    let (score, link) = (suffix.score + whole, links.len() as u32);
                    links.push((index, whole, suffix.link));
                    queue.push(Suffix {
                        priority: trellis.states[state as usize].score + score,
                        score,
                        state,
                        text,
                        link,
                    });
                });
                index = earlier_into[index as usize];
            }
            budget.spend(32 * (links.len() - before))?;
        }
        Ok(parses)
    }

    /// The hash of a text with the edge's in front.
    fn prepend(&self, edge: &Edge, mut text: u64) -> u64 {
        self.characters_backwards(edge, |c| {
            text = (text.rotate_left(23) ^ u64::from(c))
                .wrapping_add(1)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        });
        text
    }

    /// An edge's folded text. The grammar does not score white space, so under it that makes no
    /// text distinct.
    pub(super) fn characters_backwards(&self, edge: &Edge, mut visit: impl FnMut(char)) {
        let symbols =
            self.trellis.moves_of(edge.trail).map(|step| self.lattice.symbol(step.symbol));
        match edge.piece {
            Piece::Finish => {}
            Piece::Bare if self.scorer.grammar.is_some() => {}
            Piece::Word { lexicon, rule } if self.scorer.kana => {
                self.scorer
                    .lexicon(lexicon)
                    .readings()
                    .homophone(rule)
                    .1
                    .chars()
                    .rev()
                    .for_each(visit);
            }
            Piece::Unknown { katakana, .. } if self.scorer.kana => {
                symbols.for_each(|symbol| visit(kana::written(symbol.folded, katakana)));
            }
            _ => symbols.for_each(|symbol| visit(symbol.folded)),
        }
    }

    fn best_edges_to(&self, mut state: u32) -> Vec<(u32, f32)> {
        let (states, mut edges) =
            (&self.trellis.states, Vec::with_capacity(self.lattice.end() as usize + 1));
        while let Some(from) = states.get(states[state as usize].best_from as usize) {
            let to = &states[state as usize];
            edges.push((to.best_edge, to.score - from.score));
            state = to.best_from;
        }
        edges.reverse();
        edges
    }

    fn parse(&self, edges: Vec<(u32, f32)>) -> Parse {
        let (steps, tokens) =
            (Vec::with_capacity(2 * edges.len()), Vec::with_capacity(edges.len()));
        let mut parse = Parse { steps, tokens, ..Parse::default() };
        // Start states all have the score of the first.
        let mut whole_score = f64::from(self.trellis.states[0].score);
        let start = if self.scorer.grammar.is_some() {
            &mut parse.scores.grammar
        } else {
            &mut parse.scores.ngram
        };
        *start = whole_score;
        let mut in_context = false;
        for &(index, whole) in &edges {
            let edge = &self.trellis.edges[index as usize];
            let first_step = parse.steps.len();
            let (mut grammar, mut all_context) = (whole, true);
            for step in self.trellis.moves_of(edge.trail) {
                if edge.piece != Piece::Finish {
                    parse.steps.push(Step { arc: step.arc, symbol: step.symbol });
                    in_context = self.lattice.symbol(step.symbol).origin == Origin::CONTEXT;
                }
                grammar -= step.total();
                all_context &= in_context;
                parse.scores.channel += f64::from(step.skipped);
                if !in_context {
                    parse.scores.channel += f64::from(step.channel + step.gain.refund);
                    parse.scores.ngram += f64::from(step.gain.ngram);
                    parse.scores.phrases += f64::from(step.gain.phrases);
                }
            }
            if !all_context && self.scorer.grammar.is_some() {
                parse.scores.grammar += f64::from(grammar);
            }
            whole_score += f64::from(whole);
            parse.steps[first_step..].reverse();
            self.add_token(&mut parse, edge, first_step);
        }
        Parse { context_score: whole_score - parse.scores.total(), edges, ..parse }
    }

    fn add_token(&self, parse: &mut Parse, edge: &Edge, first_step: usize) {
        let (steps, class, kana) = (first_step..parse.steps.len(), edge.class, self.scorer.kana);
        match edge.piece {
            Piece::Bare | Piece::Finish => {}
            Piece::Word { lexicon, rule } => {
                let (source, written) = self.scorer.word(lexicon, rule);
                parse.tokens.push(Token { steps, class, source, written });
            }
            Piece::Cut | Piece::Unknown { .. } => {
                if !matches!(edge.piece, Piece::Unknown { starts: false, .. }) {
                    let written = kana.then(String::new);
                    parse.tokens.push(Token {
                        steps: steps.clone(),
                        class,
                        source: Source::Unknown,
                        written,
                    });
                }
                if let Some(token) = parse.tokens.last_mut() {
                    token.steps.end = steps.end;
                    token
                        .written
                        .iter_mut()
                        .for_each(|text| self.characters_backwards(edge, |c| text.push(c)));
                }
            }
        }
    }
}
