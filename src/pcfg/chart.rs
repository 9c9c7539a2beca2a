//! Earley's algorithm over the input's nodes, with weights and one token of lookahead.
//!
//! A column's cells are filled from the shortest span to the longest, and a cell's items in the
//! network's order, so every item is complete before it is used and nothing is counted twice.
//! Prediction keeps left recursion linear, and the lookahead right recursion.

use std::collections::BinaryHeap;
use std::ops::Range;

use super::Parser;
use super::input::Input;
use super::lists::{widen, with_key};
use super::network::{END_OF_INPUT, Kind, Lookahead, Network};
use super::tokens::Tokens;
use super::weight::Weight;
use crate::Result;
use crate::budget::Budget;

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
    /// A bit for each nonterminal that may start here.
    predicted: Box<[u64]>,
}

impl Column {
    #[inline]
    pub(super) fn predicts(&self, symbol: u32) -> bool {
        self.predicted[symbol as usize / 64] >> (symbol % 64) & 1 == 1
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
    next: u32,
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

impl<'a> Chart<'a> {
    pub(super) fn new(
        parser: &'a Parser,
        input: &'a Input<'a>,
        budget: &mut Budget,
    ) -> Result<Self> {
        Filler::new(parser, input).run(END_OF_INPUT, budget)
    }

    /// The chart for input that anything may follow.
    pub(super) fn of_prefix(
        parser: &'a Parser,
        input: &'a Input<'a>,
        budget: &mut Budget,
    ) -> Result<Self> {
        Filler::new(parser, input).run(Lookahead::MAX, budget)
    }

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
            return Some(self.parser.network.empty[node as usize]).filter(|w| !w.is_zero());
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

/// An item that has just read a token.
#[derive(Debug, Clone)]
struct Scan {
    start: u32,
    node: u32,
    weight: Weight,
}

/// The cell being filled: a weight for each node, and which are non-zero, as a two-level bit set.
struct Agenda {
    weights: Vec<Weight>,
    words: Vec<u64>,
    summary: Vec<u64>,
}

impl Agenda {
    fn new(nodes: usize) -> Self {
        let (words, summary) = (vec![0; nodes.div_ceil(64)], vec![0; nodes.div_ceil(64 * 64)]);
        Self { weights: vec![Weight::ZERO; nodes], words, summary }
    }

    #[inline]
    fn add(&mut self, node: u32, weight: Weight) {
        let node = node as usize;
        if self.weights[node].is_zero() {
            self.words[node / 64] |= 1 << (node % 64);
            self.summary[node / (64 * 64)] |= 1 << (node / 64 % 64);
        }
        self.weights[node] += weight;
    }

    /// The lowest node that has a weight. None lies below `floor`.
    #[inline]
    fn lowest(&self, floor: u32) -> Option<u32> {
        let block =
            (floor as usize / (64 * 64)..self.summary.len()).find(|&b| self.summary[b] != 0)?;
        let word = block * 64 + self.summary[block].trailing_zeros() as usize;
        Some(word as u32 * 64 + self.words[word].trailing_zeros())
    }

    #[inline]
    fn take(&mut self, node: u32) -> Weight {
        let node = node as usize;
        self.words[node / 64] &= !(1 << (node % 64));
        if self.words[node / 64] == 0 {
            self.summary[node / (64 * 64)] &= !(1 << (node / 64 % 64));
        }
        std::mem::replace(&mut self.weights[node], Weight::ZERO).tidy()
    }
}

/// The chart, with what is needed only while filling it.
struct Filler<'a> {
    chart: Chart<'a>,
    network: &'a Network,
    agenda: Agenda,
    /// By column.
    scans: Vec<Vec<Scan>>,
    /// Memory outside the chart's arrays, in the units of its limit.
    extra_size: usize,
    /// The column being filled, the tokens that start there, and their bits.
    end: u32,
    next_tokens: Range<usize>,
    lookahead: Lookahead,
    /// The starts of the column's unfilled cells.
    starts: BinaryHeap<u32>,
    /// By start: a group, and the completed item that it has been waiting for.
    completions: Vec<Vec<(u32, u32)>>,
    /// By nonterminal: the column's items that wait for it, with their starts.
    callers: Vec<Vec<(u32, Waiting)>>,
    called: Vec<u32>,
    /// Not yet taken from the budget.
    steps: usize,
}

/// What storing an item costs, in the steps of [`Budget`].
const ITEM_STEPS: usize = 4;

impl<'a> Filler<'a> {
    fn new(parser: &'a Parser, input: &'a Input<'a>) -> Self {
        let (network, columns) = (&parser.network, input.edges.len());
        let (cells, nodes, weights, groups, waiting, furthest, steps) = Default::default();
        let chart = Chart {
            parser,
            input,
            tokens: Tokens::new(input, &parser.vocabulary),
            columns: vec![Column::default(); columns],
            cells,
            nodes,
            weights,
            groups,
            waiting,
            furthest,
            steps,
        };
        Self {
            chart,
            network,
            agenda: Agenda::new(network.nodes.len()),
            scans: vec![Vec::new(); columns],
            extra_size: 0,
            end: 0,
            next_tokens: 0..0,
            lookahead: 0,
            starts: BinaryHeap::new(),
            completions: vec![Vec::new(); columns],
            callers: vec![Vec::new(); network.complete.len()],
            called: Vec::new(),
            steps: network.nodes.len() + ITEM_STEPS * columns,
        }
    }

    /// `after_input` is the lookahead wherever the input can end.
    fn run(mut self, after_input: Lookahead, budget: &mut Budget) -> Result<Chart<'a>> {
        for end in 0..=self.chart.input.end() {
            let mut scans = std::mem::take(&mut self.scans[end as usize]);
            if end > 0 && scans.is_empty() {
                continue;
            }
            self.end = end;
            self.extra_size -= scans.len();
            let best =
                scans.iter().reduce(|a, b| if b.weight.best > a.weight.best { b } else { a });
            self.chart.furthest = best.map(|scan| Span { node: scan.node, start: scan.start, end });
            self.look_ahead(&scans, after_input, budget)?;

            scans.retain(|scan| self.network.follow[scan.node as usize] & self.lookahead != 0);
            scans.sort_by_key(|scan| scan.start);
            let first_cell = self.chart.cells.len() as u32;
            while let Some(start) = self.starts.peek().copied().max(scans.last().map(|s| s.start)) {
                while let Some(scan) = scans.pop_if(|scan| scan.start == start) {
                    self.agenda.add(scan.node, scan.weight);
                }
                if self.starts.peek() == Some(&start) {
                    self.starts.pop();
                    self.combine(start);
                }
                self.close_cell(start);
                self.pay(budget)?;
            }
            self.chart.columns[end as usize].cells = first_cell..self.chart.cells.len() as u32;
            self.close_column();
            self.pay(budget)?;
        }
        Ok(self.chart)
    }

    fn pay(&mut self, budget: &mut Budget) -> Result<()> {
        let chart = &mut self.chart;
        chart.steps += self.steps;
        budget.spend(std::mem::take(&mut self.steps))?;
        let small = chart.cells.len() + chart.groups.len() + chart.waiting.len() / 2;
        let size = chart.nodes.len() + small / 2 + chart.tokens.size() + self.extra_size;
        chart.parser.limits.check_chart(size)
    }

    fn look_ahead(
        &mut self,
        scans: &[Scan],
        after_input: Lookahead,
        budget: &mut Budget,
    ) -> Result<()> {
        let tokens = &mut self.chart.tokens;
        let first = tokens.all.len();
        let may_go_on = |scan: &Scan| self.network.follow[scan.node as usize] != END_OF_INPUT;
        if self.end == 0 || scans.iter().any(may_go_on) {
            self.chart.steps += tokens.find(self.end, budget)?;
        }
        self.next_tokens = first..tokens.all.len();
        self.lookahead = tokens.tails[self.end as usize].map_or(0, |_| after_input);
        for token in &tokens.all[first..] {
            self.lookahead |= self.network.terminal_bits[token.terminal as usize];
        }
        Ok(())
    }

    /// Advances the waiting items of shorter spans over the symbols completed since. This is the
    /// cubic part.
    fn combine(&mut self, start: u32) {
        let Chart { groups, waiting, weights, .. } = &self.chart;
        let (follow, lookahead) = (&self.network.follow[..], self.lookahead);
        for (group, completed) in self.completions[start as usize].drain(..) {
            let right = weights[completed as usize];
            let waiting = &waiting[widen(&groups[group as usize].waiting)];
            self.steps += waiting.len();
            for &Waiting { item, next } in waiting {
                if follow[next as usize] & lookahead != 0 {
                    self.agenda.add(next, weights[item as usize] * right);
                }
            }
        }
    }

    fn close_cell(&mut self, start: u32) {
        let (first, mut floor) = (self.chart.nodes.len() as u32, 0);
        while let Some(node) = self.agenda.lowest(floor) {
            floor = node;
            let Some(cycle) = self.network.cycle_of[node as usize] else {
                self.add_item(node, start);
                continue;
            };
            let (members, cycle) = &self.network.cycles[cycle as usize];
            self.steps += ITEM_STEPS * cycle.solve(&mut self.agenda.weights[widen(members)]);
            members.clone().for_each(|member| self.add_item(member, start));
        }
        let items = first..self.chart.nodes.len() as u32;
        if !items.is_empty() {
            self.chart.cells.push(Cell { start, end: self.end, items });
        }
    }

    /// Moves a node from the agenda to the chart, and passes it on to whatever can use it.
    fn add_item(&mut self, node: u32, start: u32) {
        let network = self.network;
        let (item, weight) = (self.chart.nodes.len() as u32, self.agenda.take(node));
        self.chart.nodes.push(node);
        self.chart.weights.push(weight);
        let origin = &self.chart.columns[start as usize];
        let (jumps, calls) = (&network.jumps[node], &network.calls[node]);
        self.steps += ITEM_STEPS + jumps.len() + calls.len();
        for jump in jumps {
            if network.follow[jump.to as usize] & self.lookahead != 0 && origin.predicts(jump.owner)
            {
                self.agenda.add(jump.to, weight * jump.weight);
            }
        }
        let this = &network.nodes[node as usize];
        if this.kind == Kind::Complete {
            let groups = &self.chart.groups[widen(&origin.groups)];
            for nth in with_key(groups, this.owner, |group| group.symbol) {
                let completions = &mut self.completions[groups[nth].start as usize];
                if completions.is_empty() {
                    self.starts.push(groups[nth].start);
                }
                completions.push((origin.groups.start + nth as u32, item));
            }
            return;
        }
        for &(symbol, next) in calls {
            if network.first[symbol as usize] & self.lookahead != 0 {
                if self.callers[symbol as usize].is_empty() {
                    self.called.push(symbol);
                }
                self.callers[symbol as usize].push((start, Waiting { item, next }));
            }
        }
        self.scan(node, start, weight);
    }

    /// Advances an item over each token that it can read next.
    #[inline]
    fn scan(&mut self, node: u32, start: u32, weight: Weight) {
        let wanted = &self.network.scans[node];
        let tokens = &self.chart.tokens.all[self.next_tokens.clone()];
        self.steps += wanted.len().min(tokens.len());
        let mut advance = |token: usize, node: u32| {
            let weight = weight * tokens[token].paths.weight;
            self.scans[tokens[token].to as usize].push(Scan { start, node, weight });
            self.extra_size += 1;
            self.steps += ITEM_STEPS;
        };
        if wanted.len() < tokens.len() {
            for &(terminal, next) in wanted {
                with_key(tokens, terminal, |t| t.terminal).for_each(|token| advance(token, next));
            }
        } else {
            for (index, token) in tokens.iter().enumerate() {
                if let Ok(found) = wanted.binary_search_by_key(&token.terminal, |scan| scan.0) {
                    advance(index, wanted[found].1);
                }
            }
        }
    }

    /// Files the waiting items by symbol, and predicts those symbols.
    fn close_column(&mut self) {
        let chart = &mut self.chart;
        let mut open = std::mem::take(&mut self.called);
        open.sort_unstable();
        let first_group = chart.groups.len() as u32;
        for &symbol in &open {
            for callers in self.callers[symbol as usize].chunk_by(|a, b| a.0 == b.0) {
                let first = chart.waiting.len() as u32;
                chart.waiting.extend(callers.iter().map(|caller| caller.1));
                let waiting = first..chart.waiting.len() as u32;
                chart.groups.push(Group { symbol, start: callers[0].0, waiting });
            }
            self.callers[symbol as usize].clear();
        }
        chart.columns[self.end as usize].groups = first_group..chart.groups.len() as u32;
        if self.end == 0 {
            open.push(chart.parser.grammar.start);
        }

        let network = self.network;
        let mut predicted = vec![0u64; network.complete.len().div_ceil(64)];
        self.extra_size += predicted.len() / 5;
        self.steps += predicted.len() / 8;
        while let Some(symbol) = open.pop() {
            let (word, bit) = (&mut predicted[symbol as usize / 64], 1 << (symbol % 64));
            if *word & bit != 0 || network.first[symbol as usize] & self.lookahead == 0 {
                continue;
            }
            *word |= bit;
            for &node in &network.openings[symbol] {
                self.steps += 1 + network.calls[node].len();
                open.extend(network.calls[node].iter().map(|call| call.0));
                self.scan(node, self.end, network.empty[node as usize]);
            }
        }
        self.chart.columns[self.end as usize].predicted = predicted.into();
    }
}
