//! Forward-backward over the trellis: P(x), and the probability of each arc, word and text.
//!
//! A state's sum over paths is kept as a multiple of its best path, so that no logarithm is taken.

use rustc_hash::FxHashMap;

use super::trellis::{Edge, NONE, Piece};
use super::{Parse, Search};
use crate::Result;
use crate::budget::Budget;

/// A way along an edge, and its best path's probability relative to the best into the same state.
struct Transition {
    edge: u32,
    from: u32,
    ratio: f32,
}

pub(crate) struct Posteriors {
    /// ln P(x).
    pub(crate) total: f64,
    /// The probability that the path takes each arc. Zero for empty arcs.
    pub(crate) arcs: Vec<f32>,
    /// Those that lead to the last state, last first.
    transitions: Vec<Transition>,
    /// With kana input: the probability that a word starts (false) or ends (true) at a symbol with
    /// a written character.
    edges_of_words: FxHashMap<(u32, char, bool), f32>,
    relative_total: f64,
}

impl Posteriors {
    /// The steps that one more pass over it takes.
    pub(crate) fn size(&self) -> usize {
        self.transitions.len() + self.arcs.len()
    }
}

impl Search<'_> {
    /// Paths that are more than `width` behind the best of all are left out.
    pub(crate) fn posteriors(&self, width: f32, budget: &mut Budget) -> Result<Posteriors> {
        let trellis = self.trellis;
        budget.spend(8 * trellis.edges.len())?;
        let transitions = self.transitions(width);
        let target = |transition: &Transition| trellis.edges[transition.edge as usize].to as usize;

        let mut forward: Vec<f64> =
            trellis.states.iter().map(|state| f64::from(state.best_edge == NONE)).collect();
        for transition in transitions.iter().rev() {
            forward[target(transition)] +=
                forward[transition.from as usize] * f64::from(transition.ratio);
        }
        let relative_total = forward[self.last as usize];
        let total = f64::from(trellis.states[self.last as usize].score) + relative_total.ln();
        let (arcs, edges_of_words) = (vec![0.0; self.lattice.arc_count()], FxHashMap::default());
        let mut posteriors =
            Posteriors { total, arcs, transitions: Vec::new(), edges_of_words, relative_total };

        let mut backward = vec![0.0; forward.len()];
        backward[self.last as usize] = 1.0 / relative_total;
        for ways in transitions.chunk_by(|a, b| a.edge == b.edge) {
            let mut probability = 0.0;
            for way in ways {
                let onward = backward[target(way)] * f64::from(way.ratio);
                backward[way.from as usize] += onward;
                probability += forward[way.from as usize] * onward;
            }
            self.credit(&trellis.edges[ways[0].edge as usize], probability as f32, &mut posteriors);
        }
        Ok(Posteriors { transitions, ..posteriors })
    }

    fn transitions(&self, width: f32) -> Vec<Transition> {
        let states = &self.trellis.states;
        // How far the best path through each state is behind the best of all.
        let mut behind = vec![f32::NEG_INFINITY; states.len()];
        behind[self.last as usize] = 0.0;
        let mut transitions = Vec::new();
        for (index, edge) in self.trellis.edges.iter().enumerate().rev() {
            let (onward, to) = (behind[edge.to as usize], &states[edge.to as usize]);
            if onward == f32::NEG_INFINITY {
                continue;
            }
            self.trellis.for_each_source(edge, self.scorer, |from, score| {
                let is_best = (index as u32, from) == (to.best_edge, to.best_from);
                let gap = if is_best {
                    0.0
                } else {
                    (states[from as usize].score + score - to.score).min(0.0)
                };
                if onward + gap >= -width {
                    behind[from as usize] = behind[from as usize].max(onward + gap);
                    transitions.push(Transition { edge: index as u32, from, ratio: gap.exp() });
                }
            });
        }
        transitions
    }

    fn credit(&self, edge: &Edge, probability: f32, posteriors: &mut Posteriors) {
        if edge.piece == Piece::Finish {
            return;
        }
        for step in self.trellis.moves_of(edge.trail) {
            if self.lattice.arc(step.arc).symbols().start == step.symbol {
                posteriors.arcs[step.arc as usize] += probability;
            }
        }
        for key in self.scorer.kana.then(|| self.word_edges(edge)).flatten().into_iter().flatten() {
            *posteriors.edges_of_words.entry(key).or_default() += probability;
        }
    }

    fn word_edges(&self, edge: &Edge) -> Option<[(u32, char, bool); 2]> {
        let (mut first, mut last) = (None, None);
        self.characters_backwards(edge, |c| (first, last) = (Some(c), last.or(Some(c))));
        let symbols = || self.trellis.moves_of(edge.trail).map(|step| step.symbol);
        Some([(symbols().last()?, first?, false), (symbols().next()?, last?, true)])
    }

    /// With kana input, the probability that each of the parse's steps is written as it is there.
    pub(crate) fn spelling_probabilities(
        &self,
        parse: &Parse,
        posteriors: &Posteriors,
    ) -> Vec<f32> {
        let edges = parse.edges.iter().map(|&(edge, _)| &self.trellis.edges[edge as usize]);
        let for_steps = |edge: &Edge| {
            let known =
                |key| posteriors.edges_of_words.get(&key).map_or(0.0, |&probability| probability);
            let probability =
                self.word_edges(edge).into_iter().flatten().map(known).fold(1.0, f32::min);
            std::iter::repeat_n(probability, self.trellis.moves_of(edge.trail).count())
        };
        edges.filter(|edge| edge.piece != Piece::Finish).flat_map(for_steps).collect()
    }

    /// The probability of the parse's text, summed over all its paths and parses.
    pub(crate) fn text_probability(
        &self,
        parse: &Parse,
        posteriors: &Posteriors,
        budget: &mut Budget,
    ) -> Result<f32> {
        let (trellis, mut text) = (self.trellis, Vec::new());
        for &(edge, _) in parse.edges.iter().rev() {
            self.characters_backwards(&trellis.edges[edge as usize], |c| text.push(c));
        }
        // For each state, a list of: how much of the text lies beyond it, those paths' sum, the next.
        let mut heads = vec![NONE; trellis.states.len()];
        let mut sums: Vec<(usize, f64, u32)> = vec![(0, 1.0, NONE)];
        heads[self.last as usize] = 0;
        let (mut total, mut characters, mut beyond) = (0.0, Vec::new(), Vec::new());
        for ways in posteriors.transitions.chunk_by(|a, b| a.edge == b.edge) {
            let edge = &trellis.edges[ways[0].edge as usize];
            let mut next = heads[edge.to as usize];
            characters.clear();
            if next != NONE {
                self.characters_backwards(edge, |c| characters.push(c));
            }
            beyond.clear();
            while let Some(&(done, sum, later)) = sums.get(next as usize) {
                beyond.push((done, sum));
                next = later;
            }
            // Left unmerged, the lists grow with the number of paths.
            beyond.sort_by_key(|entry: &(usize, f64)| entry.0);
            beyond.dedup_by(|entry, kept| (entry.0 == kept.0).then(|| kept.1 += entry.1).is_some());
            budget.spend(8 * beyond.len() * ways.len())?;
            for &(done, sum) in &beyond {
                for way in ways.iter().filter(|_| text[done..].starts_with(&characters)) {
                    let (done, sum) = (done + characters.len(), sum * f64::from(way.ratio));
                    if trellis.states[way.from as usize].best_edge == NONE && done == text.len() {
                        total += sum;
                    }
                    let head = &mut heads[way.from as usize];
                    match sums.get_mut(*head as usize).filter(|entry| entry.0 == done) {
                        Some(entry) => entry.1 += sum,
                        None => {
                            sums.push((done, sum, *head));
                            *head = sums.len() as u32 - 1;
                        }
                    }
                }
            }
        }
        Ok((total / posteriors.relative_total).min(1.0) as f32)
    }
}
