//! The chart read as a packed forest. It keeps no back-pointers: the few items that are asked
//! about find their derivations again.

use super::chart::{CARRIED, Chart, Span};
use super::grammar::Symbol;
use super::lists::{Lists, widen};
use super::network::Kind;
use super::weight::Weight;
use crate::Result;
use crate::budget::Budget;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Item {
    /// A sentence and the tail after it.
    Whole,
    Span(Span),
    Token(u32),
    /// An empty edge of the input.
    Gap(u32),
    /// The way from this node to the end of the input that has no letters.
    Tail(u32),
}

/// One way to make an item.
#[derive(Debug, Clone, Copy)]
pub(super) struct Branch {
    /// The rule that it completes.
    pub(super) rule: Option<u32>,
    pub(super) parts: [Option<Item>; 2],
    /// Of all the derivations that end with it.
    pub(super) weight: Weight,
}

pub(super) struct Forest<'a> {
    pub(super) chart: &'a Chart<'a>,
    /// By node of the input: the tokens that end there.
    arriving: Lists<u32>,
    /// By node of the input: the ends of the cells that start there.
    ends: Lists<u32>,
    /// By node of the input: the empty edges that end there, each after the node it leaves.
    gaps: Lists<(u32, u32)>,
}

/// What a look-up in the chart costs, in the steps of [`Budget`].
const LOOKUP_STEPS: usize = 8;

impl<'a> Forest<'a> {
    pub(super) fn new(chart: &'a Chart<'a>) -> Self {
        let count = chart.columns.len();
        let arriving = Lists::new(count, chart.tokens.all.iter().map(|token| token.to).zip(0..));
        let ends = Lists::new(count, chart.cells.iter().map(|cell| (cell.start, cell.end)));
        let input = chart.input;
        let edges =
            (1..input.end()).flat_map(|from| input.edges.range(from).map(move |edge| (from, edge)));
        let gaps = edges
            .filter(|&(_, edge)| input.edge(edge).is_gap())
            .map(|gap| (input.edge(gap.1).to, gap));
        Self { chart, arriving, ends, gaps: Lists::new(count, gaps) }
    }

    pub(super) fn branches(&self, item: Item, budget: &mut Budget) -> Result<Vec<Branch>> {
        let leaf = vec![Branch { rule: None, parts: [None; 2], weight: Weight::ONE }];
        let span = match item {
            Item::Span(span) if span.node >= CARRIED => return self.carries(span, budget),
            Item::Span(span) => span,
            Item::Token(_) | Item::Gap(_) | Item::Tail(_) => return Ok(leaf),
            Item::Whole => {
                let branch = |(span, weight): (Span, _)| {
                    let parts = [Some(Item::Span(span)), Some(Item::Tail(span.end))];
                    Branch { rule: None, parts, weight }
                };
                return Ok(self.chart.sentences().map(branch).collect());
            }
        };
        let node = self.chart.parser.network.nodes[span.node as usize];
        match node.kind {
            Kind::Root => Ok(leaf),
            Kind::Complete(symbol) => self.completions(symbol, span, budget),
            Kind::After { parent, symbol: Symbol::Terminal(terminal) } => {
                self.scans(parent, terminal, span, budget)
            }
            Kind::After { parent, symbol: Symbol::Nonterminal(symbol) } => {
                self.splits(parent, symbol, span, budget)
            }
        }
    }

    fn part(&self, span: Span) -> Option<(Option<Item>, Weight)> {
        // The empty text is derived in the same ways everywhere.
        let shared = if span.start == span.end { Span { start: 0, end: 0, ..span } } else { span };
        Some((Some(Item::Span(shared)), self.chart.weight(span)?))
    }

    /// The item, and the same carried over a gap: whatever can go on reading at the span's end.
    fn ready(&self, span: Span) -> impl Iterator<Item = (Option<Item>, Weight)> {
        [span, Span { node: span.node | CARRIED, ..span }]
            .into_iter()
            .filter_map(|span| self.part(span))
    }

    fn carries(&self, span: Span, budget: &mut Budget) -> Result<Vec<Branch>> {
        budget.spend(LOOKUP_STEPS * self.gaps[span.end].len())?;
        let branches = self.gaps[span.end].iter().filter(|gap| gap.0 > span.start).flat_map(
            |&(from, edge)| {
                let gap = Weight::of_arc(self.chart.input.edge(edge).score);
                self.ready(Span { node: span.node & !CARRIED, end: from, ..span }).map(
                    move |(part, weight)| Branch {
                        rule: None,
                        parts: [part, Some(Item::Gap(edge))],
                        weight: weight.times(gap),
                    },
                )
            },
        );
        Ok(branches.collect())
    }

    fn completions(&self, symbol: u32, span: Span, budget: &mut Budget) -> Result<Vec<Branch>> {
        let network = &self.chart.parser.network;
        let nodes = match self.chart.cell(span.start, span.end) {
            Some(cell) => &self.chart.nodes[widen(&cell.items)],
            None => &network.openings[network.leaders[symbol as usize]],
        };
        budget.spend(nodes.len())?;
        let branch = |&node: &u32| {
            let ending = network.endings[node].iter().find(|ending| ending.lhs == symbol)?;
            let (part, weight) = self.part(Span { node, ..span })?;
            Some(Branch {
                rule: Some(ending.rule),
                parts: [part, None],
                weight: weight.times(ending.weight),
            })
        };
        Ok(nodes.iter().filter(|&&node| node < CARRIED).filter_map(branch).collect())
    }

    fn scans(
        &self,
        parent: u32,
        terminal: u32,
        span: Span,
        budget: &mut Budget,
    ) -> Result<Vec<Branch>> {
        let arriving = &self.arriving[span.end];
        budget.spend(arriving.len())?;
        let mut branches = Vec::new();
        for &index in arriving {
            let token = &self.chart.tokens.all[index as usize];
            if token.terminal == terminal {
                branches.extend(self.ready(Span { node: parent, end: token.from, ..span }).map(
                    |(part, weight)| Branch {
                        rule: None,
                        parts: [part, Some(Item::Token(index))],
                        weight: weight.times(token.paths.weight),
                    },
                ));
            }
        }
        Ok(branches)
    }

    fn splits(
        &self,
        parent: u32,
        symbol: u32,
        span: Span,
        budget: &mut Budget,
    ) -> Result<Vec<Branch>> {
        let Span { start, end, .. } = span;
        let child = self.chart.parser.network.complete[symbol as usize];
        // Left recursion makes one of these lists long, and right recursion the other.
        let (ends, cells) = (&self.ends[start], self.chart.cells_ending_at(end));
        let mut middles: Vec<u32> = match () {
            _ if start == end => Vec::new(),
            _ if ends.len() < cells.len() => ends.to_vec(),
            _ => cells.iter().rev().map(|cell| cell.start).collect(),
        };
        budget.spend(LOOKUP_STEPS * middles.len())?;
        middles.retain(|&middle| start < middle && middle < end);
        middles.push(end);
        middles.extend(Some(start).filter(|&start| start < end));
        let mut branches = Vec::new();
        for middle in middles {
            let Some((right, after)) = self.part(Span { node: child, start: middle, end }) else {
                continue;
            };
            let left = Span { node: parent, start, end: middle };
            // A gap must have a token after it.
            let lefts: Vec<_> = if middle < end {
                self.ready(left).collect()
            } else {
                Vec::from_iter(self.part(left))
            };
            branches.extend(lefts.into_iter().map(|(left, before)| Branch {
                rule: None,
                parts: [left, right],
                weight: before.times(after),
            }));
        }
        Ok(branches)
    }
}
