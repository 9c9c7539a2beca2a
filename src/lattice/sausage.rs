//! Positions in a row, each with its choices: what slots, CTC frames and text all come to.
//!
//! It grows as chunks arrive and is cut from the front as they are decoded.

use std::ops::Range;

use super::frame::Frame;
use super::{Lattice, Origin};

#[derive(Debug, Default)]
pub(crate) struct Sausage {
    positions: Vec<Position>,
    choices: Vec<Choice>,
    parts: Vec<(Range<u32>, Origin)>,
    text: String,
    /// The score of frames that offered no choice, which the next position takes on.
    carried: f32,
}

#[derive(Debug, Clone)]
pub(crate) struct Position {
    /// Best first, except that a printed one leads.
    choices: Range<u32>,
    /// What the recognizer would print. It may be none of the choices, if that was pruned.
    pub(crate) own: Choice,
    pub(crate) evidence: Evidence,
}

/// What a position's scores are worth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Evidence {
    /// They are probabilities.
    Scores,
    /// The first choice was printed with this confidence, and the rest have only ratings.
    Printed(f32),
    /// There are none: this is plain text.
    Nothing,
}

#[derive(Debug, Clone)]
pub(crate) struct Choice {
    parts: Range<u32>,
    pub(crate) score: f32,
}

impl Sausage {
    pub(crate) fn positions(&self) -> &[Position] {
        &self.positions
    }

    pub(crate) fn choice_count(&self) -> usize {
        self.choices.len()
    }

    /// Empties it and keeps its memory.
    pub(crate) fn clear(&mut self) {
        self.positions.clear();
        self.choices.clear();
        self.parts.clear();
        self.text.clear();
        self.carried = 0.0;
    }

    pub(crate) fn choices(&self, position: &Position) -> &[Choice] {
        &self.choices[position.choices.start as usize..position.choices.end as usize]
    }

    /// A label's parts, with where each came from.
    pub(crate) fn parts(&self, choice: &Choice) -> impl Iterator<Item = (&str, Origin)> {
        let parts = &self.parts[choice.parts.start as usize..choice.parts.end as usize];
        parts
            .iter()
            .map(|(text, origin)| (&self.text[text.start as usize..text.end as usize], *origin))
    }

    #[inline]
    pub(crate) fn label(&self, choice: &Choice) -> &str {
        match &self.parts[choice.parts.start as usize..choice.parts.end as usize] {
            [] => "",
            [first, .., last] | [first @ last] => {
                &self.text[first.0.start as usize..last.0.end as usize]
            }
        }
    }

    /// Stores a label without offering it.
    pub(super) fn store<'a>(
        &mut self,
        parts: impl IntoIterator<Item = (&'a str, Origin)>,
        score: f32,
    ) -> Choice {
        let first = self.parts.len() as u32;
        for (text, origin) in parts.into_iter().filter(|(text, _)| !text.is_empty()) {
            let start = self.text.len() as u32;
            self.text.push_str(text);
            self.parts.push((start..self.text.len() as u32, origin));
        }
        Choice { parts: first..self.parts.len() as u32, score }
    }

    /// Adds a choice to the position being built.
    pub(super) fn offer<'a>(
        &mut self,
        parts: impl IntoIterator<Item = (&'a str, Origin)>,
        score: f32,
    ) -> Choice {
        let choice = self.store(parts, score + self.carried);
        self.choices.push(choice.clone());
        choice
    }

    pub(super) fn close_position(&mut self, own: Choice, evidence: Evidence) {
        let first = self.positions.last().map_or(0, |last| last.choices.end);
        self.positions.push(Position { choices: first..self.choices.len() as u32, own, evidence });
        self.carried = 0.0;
    }

    pub(super) fn carry(&mut self, score: f32) {
        self.carried += score;
    }

    /// Gives the score of any trailing frames without a choice to the last position.
    pub(crate) fn finish(&mut self) {
        let first = self.positions.last().map_or(0, |last| last.choices.start as usize);
        let carried = std::mem::take(&mut self.carried);
        self.choices[first..].iter_mut().for_each(|choice| choice.score += carried);
    }

    #[inline]
    pub(crate) fn add_text(&mut self, label: &str, origin: Origin) {
        let own = self.offer([(label, origin)], 0.0);
        self.close_position(own, Evidence::Nothing);
    }

    pub(crate) fn add_slot(&mut self, frame: &Frame, origin: Origin) {
        let Some(own) = frame.own else { return };
        for candidate in &frame.candidates {
            self.offer([(candidate.label, origin)], frame.offset + candidate.weight.ln());
        }
        let own = self.store([(own.label, origin)], frame.offset);
        self.close_position(own, frame.printed.map_or(Evidence::Scores, Evidence::Printed));
    }

    /// The first frame that any choice comes from.
    pub(crate) fn first_index(&self) -> u32 {
        self.parts.iter().map(|(_, origin)| origin.start).min().unwrap_or(0)
    }

    /// Drops the first `count` positions.
    pub(crate) fn forget(&mut self, count: usize) {
        let mut rest = Self::default();
        for position in &self.positions[count..] {
            for choice in self.choices(position) {
                rest.offer(self.parts(choice), choice.score);
            }
            let own = rest.store(self.parts(&position.own), position.own.score);
            rest.close_position(own, position.evidence);
        }
        *self = Self { carried: self.carried, ..rest };
    }

    /// Adds a choice as an arc to the lattice's next node.
    pub(crate) fn add_arc(&self, choice: &Choice, score: f32, lattice: &mut Lattice) {
        lattice.start_arc(lattice.end() + 1, score);
        self.parts(choice).for_each(|(text, origin)| lattice.extend_arc(text, origin));
    }

    /// Adds a node for each position, with the recognizer's own choice alone.
    pub(crate) fn add_own_to(&self, positions: Range<usize>, lattice: &mut Lattice) {
        for position in &self.positions[positions] {
            self.add_arc(&position.own, position.own.score, lattice);
            lattice.close_node();
        }
    }

    /// Adds a node for each position, with its choices as they are.
    pub(crate) fn add_to(&self, positions: Range<usize>, lattice: &mut Lattice) {
        for position in &self.positions[positions] {
            self.choices(position)
                .iter()
                .for_each(|choice| self.add_arc(choice, choice.score, lattice));
            lattice.close_node();
        }
    }
}
