//! The one input type: a weighted acyclic graph of labels that know where they came from.

pub(crate) mod ctc;
pub(crate) mod dense;
pub(crate) mod determinize;
pub(crate) mod frame;
pub(crate) mod graph;
pub(crate) mod nbest;
pub(crate) mod sausage;

use std::ops::Range;

use crate::api::{Span, Unit};
use crate::script;

/// Nodes are numbered so that arcs only go up. Paths run from node 0 to [`Lattice::end`], and
/// every node lies on one.
#[derive(Debug, Clone)]
pub(crate) struct Lattice {
    pub(crate) unit: Unit,
    /// Each node's first arc. The end node's entry closes the list.
    first_arcs: Vec<u32>,
    arcs: Vec<Arc>,
    symbols: Vec<Symbol>,
    spellings: String,
}

/// A label with its score: in G*(x), the rule `c -> x_i`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arc {
    pub(crate) to: u32,
    /// ln P(x_i | c).
    pub(crate) score: f32,
    first_symbol: u32,
    end_symbol: u32,
}

/// One folded character of a label.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Symbol {
    pub(crate) folded: char,
    pub(crate) origin: Origin,
    spelling_start: u32,
    spelling_end: u32,
}

/// Which slots, frames or characters of the input a symbol came from; in a graph, which edge.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Origin {
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Origin {
    /// Marks the text around a segment, which is scored with it but is no part of its result.
    pub(crate) const CONTEXT: Self = Self { start: u32::MAX, end: u32::MAX };

    pub(crate) fn at(index: usize) -> Self {
        Self { start: index as u32, end: index as u32 + 1 }
    }

    /// The empty origin of something inserted after this.
    pub(crate) fn after(self) -> Self {
        Self { start: self.end, end: self.end }
    }

    /// A span with indexes alone.
    pub(crate) fn span(self) -> Span {
        Span { start: self.start, end: self.end, ..Span::default() }
    }
}

impl Arc {
    /// Indexes for [`Lattice::symbol`]. Empty when the label is.
    pub(crate) fn symbols(&self) -> Range<u32> {
        self.first_symbol..self.end_symbol
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.first_symbol == self.end_symbol
    }
}

impl Symbol {
    /// Whether it is a later part of one written character, as 株 is of ㈱, so that no word may
    /// start here. The first part has the whole spelling.
    pub(crate) fn is_tail(&self) -> bool {
        self.spelling_start == self.spelling_end
    }
}

impl Default for Lattice {
    fn default() -> Self {
        Self::new(Unit::Character)
    }
}

impl Lattice {
    /// The lattice of the empty text. It grows node by node: add the arcs that leave the end node,
    /// then call [`Lattice::close_node`].
    pub(crate) fn new(unit: Unit) -> Self {
        let (arcs, symbols, spellings) = Default::default();
        Self { unit, first_arcs: vec![0], arcs, symbols, spellings }
    }

    /// Empties the lattice and keeps its memory.
    pub(crate) fn reset(&mut self, unit: Unit) {
        self.unit = unit;
        self.first_arcs.truncate(1);
        self.arcs.clear();
        self.symbols.clear();
        self.spellings.clear();
    }

    /// The lattice whose one path is `text`, with origins in code points.
    pub(crate) fn from_text(text: &str, unit: Unit) -> Self {
        let mut lattice = Self::new(unit);
        for (label, origin) in labels_of(text, unit) {
            lattice.add_certain(label, origin);
        }
        lattice
    }

    /// Adds a node whose one arc is `label`.
    pub(crate) fn add_certain(&mut self, label: &str, origin: Origin) {
        self.add_arc(self.end() + 1, label, 0.0, origin);
        self.close_node();
    }

    /// Adds an arc from the end node to a later one.
    pub(crate) fn add_arc(&mut self, to: u32, label: &str, score: f32, origin: Origin) {
        self.start_arc(to, score);
        self.extend_arc(label, origin);
    }

    /// Adds an arc whose label is empty until it is extended.
    #[inline]
    pub(crate) fn start_arc(&mut self, to: u32, score: f32) {
        debug_assert!(to > self.end());
        let first_symbol = self.symbols.len() as u32;
        self.arcs.push(Arc { to, score, first_symbol, end_symbol: first_symbol });
    }

    /// Appends to the label of the arc added last.
    #[inline]
    pub(crate) fn extend_arc(&mut self, label: &str, origin: Origin) {
        let mut spelling_start = self.spellings.len() as u32;
        self.spellings.push_str(label);
        if let Some(folded) = script::single(label).and_then(script::fold_common) {
            let spelling_end = self.spellings.len() as u32;
            self.symbols.push(Symbol { folded, origin, spelling_start, spelling_end });
        } else {
            for cluster in script::clusters(label) {
                let spelling_end = spelling_start + cluster.len() as u32;
                script::fold_cluster(cluster, |folded| {
                    self.symbols.push(Symbol { folded, origin, spelling_start, spelling_end });
                    spelling_start = spelling_end;
                });
            }
        }
        if let Some(arc) = self.arcs.last_mut() {
            arc.end_symbol = self.symbols.len() as u32;
        }
    }

    /// Ends the node's list of arcs, and makes the next node the end.
    pub(crate) fn close_node(&mut self) {
        self.first_arcs.push(self.arcs.len() as u32);
    }

    pub(crate) fn end(&self) -> u32 {
        self.first_arcs.len() as u32 - 1
    }

    pub(crate) fn arc_count(&self) -> usize {
        self.arcs.len()
    }

    /// Indexes for [`Lattice::arc`] of the arcs that leave a node.
    #[inline]
    pub(crate) fn leaving(&self, node: u32) -> Range<u32> {
        let first = self.first_arcs[node as usize];
        first..self.first_arcs.get(node as usize + 1).map_or(first, |&end| end)
    }

    /// The node that an arc leaves.
    pub(crate) fn source(&self, arc: u32) -> u32 {
        self.first_arcs.partition_point(|&first| first <= arc) as u32 - 1
    }

    pub(crate) fn arc(&self, index: u32) -> &Arc {
        &self.arcs[index as usize]
    }

    pub(crate) fn symbol(&self, index: u32) -> &Symbol {
        &self.symbols[index as usize]
    }

    pub(crate) fn label(&self, arc: &Arc) -> &[Symbol] {
        &self.symbols[arc.first_symbol as usize..arc.end_symbol as usize]
    }

    /// Whether a symbol starts a label that is written after a space.
    #[inline]
    pub(crate) fn follows_space(&self, arc: u32, symbol: u32) -> bool {
        self.unit == Unit::Word
            && self.arc(arc).first_symbol == symbol
            && !script::is_unspaced(self.symbol(symbol).folded)
    }

    /// A label as it is matched.
    pub(crate) fn folded(&self, arc: &Arc) -> impl Iterator<Item = char> {
        self.label(arc).iter().map(|symbol| symbol.folded)
    }

    /// A symbol as the recognizer wrote it.
    pub(crate) fn spelling(&self, symbol: &Symbol) -> &str {
        &self.spellings[symbol.spelling_start as usize..symbol.spelling_end as usize]
    }

    /// A label as the recognizer wrote it.
    pub(crate) fn written(&self, arc: &Arc) -> &str {
        match self.label(arc) {
            [] => "",
            [first, .., last] | [first @ last] => {
                &self.spellings[first.spelling_start as usize..last.spelling_end as usize]
            }
        }
    }

    /// Whether there is nothing to choose.
    pub(crate) fn has_one_path(&self) -> bool {
        self.arcs.len() == self.end() as usize
    }

    /// The lattice of one path, given as arc indexes. Its symbols are numbered along it.
    pub(crate) fn only(&self, path: impl IntoIterator<Item = u32>) -> Self {
        let mut lattice = Self::new(self.unit);
        for arc in path.into_iter().map(|arc| self.arc(arc)) {
            lattice.copy_arc(lattice.end() + 1, self, arc, arc.score);
            lattice.close_node();
        }
        lattice
    }

    /// Adds an arc with the label of another lattice's.
    pub(crate) fn copy_arc(&mut self, to: u32, other: &Self, arc: &Arc, score: f32) {
        self.start_arc(to, score);
        self.extend_like(other, arc);
    }

    /// Appends another lattice's label to that of the arc added last.
    pub(crate) fn extend_like(&mut self, other: &Self, arc: &Arc) {
        for symbol in other.label(arc) {
            self.extend_arc(other.spelling(symbol), symbol.origin);
        }
    }

    /// Adds text that is scored with the lattice but is no part of its result.
    pub(crate) fn add_context(&mut self, text: &str) {
        for (label, _) in labels_of(text, self.unit) {
            self.add_certain(label, Origin::CONTEXT);
        }
    }

    /// Makes another lattice follow this one.
    pub(crate) fn append(&mut self, other: &Self) {
        let start = self.end();
        for node in 0..other.end() {
            for arc in other.leaving(node).map(|arc| other.arc(arc)) {
                self.copy_arc(start + arc.to, other, arc, arc.score);
            }
            self.close_node();
        }
    }

    /// The text of a path, given as arc indexes.
    pub(crate) fn text(&self, path: &[u32]) -> String {
        let mut text = String::new();
        for &arc in path {
            script::append(&mut text, self.written(self.arc(arc)), self.unit);
        }
        text
    }

    /// The path with the highest score; of equals, the one whose arcs come first.
    pub(crate) fn best_path(&self) -> Vec<u32> {
        let mut best = vec![(0.0, 0); self.end() as usize + 1];
        for node in (0..self.end()).rev() {
            let onward = |index| {
                let arc = self.arc(index);
                (f64::from(arc.score) + best[arc.to as usize].0, index)
            };
            let first_of_best =
                self.leaving(node).map(onward).reduce(|a, b| if b.0 > a.0 { b } else { a });
            best[node as usize] = first_of_best.unwrap_or((f64::NEG_INFINITY, 0));
        }
        let (mut path, mut node) = (Vec::new(), 0);
        while node != self.end() {
            path.push(best[node as usize].1);
            node = self.arc(best[node as usize].1).to;
        }
        path
    }

    /// Every path with its score, for checking decoders by brute force.
    #[cfg(test)]
    pub(crate) fn all_paths(&self) -> Vec<(Vec<u32>, f64)> {
        let (mut open, mut complete) = (vec![(0, Vec::new(), 0.0)], Vec::new());
        while let Some((node, path, score)) = open.pop() {
            for index in self.leaving(node) {
                let arc = self.arc(index);
                open.push((arc.to, [&path[..], &[index]].concat(), score + f64::from(arc.score)));
            }
            if node == self.end() {
                complete.push((path, score));
            }
        }
        complete
    }

    /// A random lattice of the given labels, which may be empty or long.
    #[cfg(test)]
    pub(crate) fn random(rng: &mut fastrand::Rng, nodes: u32, labels: &[&str], unit: Unit) -> Self {
        let mut lattice = Self::new(unit);
        for node in 0..nodes {
            for nth in 0..rng.usize(1..=3) {
                let to = if nth == 0 { node + 1 } else { nodes.min(node + rng.u32(1..=2)) };
                let label = labels[rng.usize(..labels.len())];
                lattice.add_arc(to, label, -3.0 * rng.f32(), Origin { start: node, end: to });
            }
            lattice.close_node();
        }
        lattice
    }
}

/// Cuts text into characters or words, with their origins in code points.
pub(crate) fn labels_of(text: &str, unit: Unit) -> impl Iterator<Item = (&str, Origin)> {
    let (mut rest, mut position) = (text, 0);
    std::iter::from_fn(move || {
        if unit == Unit::Word {
            let trimmed = rest.trim_start();
            position += rest[..rest.len() - trimmed.len()].chars().count() as u32;
            rest = trimmed;
        }
        let label = match unit {
            Unit::Word => rest.split_whitespace().next()?,
            _ => script::clusters(rest).next()?,
        };
        let start = position;
        position += script::length(label) as u32;
        rest = &rest[label.len()..];
        Some((label, Origin { start, end: position }))
    })
}
