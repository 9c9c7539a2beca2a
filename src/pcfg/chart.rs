//! The table of items that parsing fills.

use std::ops::Range;

use super::Parser;
use super::input::Input;
use super::lists::widen;
use super::outlook::has_bit;
use super::tokens::Tokens;
use super::weight::Weight;

/// Added to the node of an item that has been carried over empty edges since its last token.
pub(super) const CARRIED: u32 = 1 << 31;

/// A node of the network over a stretch of the input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Span {
    pub(super) node: u32,
    pub(super) start: u32,
    pub(super) end: u32,
}

/// The items that share a stretch of the input, sorted by node.
#[derive(Debug)]
pub(super) struct Cell {
    pub(super) start: u32,
    pub(super) end: u32,
    pub(super) items: Range<u32>,
}

/// What ends at a node of the input.
#[derive(Debug, Clone, Default)]
pub(super) struct Column {
    /// By falling start.
    pub(super) cells: Range<u32>,
    /// By symbol.
    pub(super) groups: Range<u32>,
    /// A bit for each leader whose nonterminals may start here.
    pub(super) predicted: Box<[u64]>,
}

impl Column {
    #[inline]
    pub(super) fn predicts(&self, symbol: u32) -> bool {
        has_bit(&self.predicted, symbol)
    }
}

/// The items of one cell that wait for one nonterminal.
#[derive(Debug)]
pub(super) struct Group {
    pub(super) symbol: u32,
    pub(super) start: u32,
    pub(super) waiting: Range<u32>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Waiting {
    pub(super) item: u32,
    /// The node that the symbol leads to.
    pub(super) next: u32,
}

#[derive(Debug)]
pub(super) struct Chart<'a> {
    pub(super) parser: &'a Parser,
    pub(super) input: &'a Input<'a>,
    pub(super) tokens: Tokens<'a>,
    pub(super) columns: Vec<Column>,
    pub(super) cells: Vec<Cell>,
    /// By item.
    pub(super) nodes: Vec<u32>,
    /// By item.
    pub(super) weights: Vec<Weight>,
    pub(super) groups: Vec<Group>,
    pub(super) waiting: Vec<Waiting>,
    /// Where the token that ends furthest on has led. The lookahead may have dropped this item.
    pub(super) furthest: Option<Span>,
    pub(super) steps: usize,
}

impl Chart<'_> {
    pub(super) fn cells_ending_at(&self, end: u32) -> &[Cell] {
        &self.cells[widen(&self.columns[end as usize].cells)]
    }

    pub(super) fn cell(&self, start: u32, end: u32) -> Option<&Cell> {
        let cells = self.cells_ending_at(end);
        cells.binary_search_by(|cell| start.cmp(&cell.start)).ok().map(|found| &cells[found])
    }

    /// The weight of an item, if it has any derivation.
    pub(super) fn weight(&self, Span { node, start, end }: Span) -> Option<Weight> {
        if start == end {
            return self.parser.network.empty.get(node as usize).copied().filter(|w| !w.is_zero());
        }
        let items = widen(&self.cell(start, end)?.items);
        let found = self.nodes[items.clone()].binary_search(&node).ok()?;
        Some(self.weights[items.start + found])
    }

    /// The sentences that reach the end of the input, each with the weight of the rest of the way.
    pub(super) fn sentences(&self) -> impl Iterator<Item = (Span, Weight)> {
        let node = self.parser.network.complete[self.parser.grammar.start as usize];
        self.tokens.tails.iter().zip(0..).filter_map(move |(tail, end)| {
            let (tail, span) = (tail.as_ref()?, Span { node, start: 0, end });
            Some((span, self.weight(span)?.times(tail.weight)))
        })
    }

    /// The weight of all parses.
    pub(super) fn total(&self) -> Weight {
        let mut total = Weight::ZERO;
        self.sentences().for_each(|(_, weight)| total += weight);
        total.tidy()
    }
}
