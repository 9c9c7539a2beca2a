//! Earley's algorithm over the input's nodes, with weights and one token of lookahead.
//!
//! A column's cells are filled from the shortest span to the longest, and a cell's items in the
//! network's order, so every item is complete before it is used and nothing is counted twice.
//! Prediction keeps left recursion linear, and the lookahead right recursion.
//!
//! An unfinished item is carried over empty edges. So a gap between two tokens belongs to the
//! lowest rule that has both, and no symbol starts or ends with one.

use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Range;

use super::Parser;
use super::agenda::{Agenda, Filter};
use super::chart::{CARRIED, Cell, Chart, Column, Group, Span, Waiting};
use super::input::Input;
use super::lists::{widen, with_key};
use super::network::{END_OF_INPUT, Kind, Lookahead, Network};
use super::outlook::{Outlook, has_bit};
use super::tokens::Tokens;
use super::weight::Weight;
use crate::Result;
use crate::budget::Budget;

impl<'a> Chart<'a> {
    pub(super) fn new(
        parser: &'a Parser,
        input: &'a Input<'a>,
        budget: &mut Budget,
    ) -> Result<Self> {
        Filler::new(parser, input).run(false, budget)
    }

    /// The chart of input that anything may follow. It keeps every start of a sentence.
    pub(super) fn of_prefix(
        parser: &'a Parser,
        input: &'a Input<'a>,
        budget: &mut Budget,
    ) -> Result<Self> {
        Filler::new(parser, input).run(true, budget)
    }
}

/// An item that has just read a token, or been carried over an empty edge.
#[derive(Debug, Clone)]
struct Scan {
    start: u32,
    node: u32,
    weight: Weight,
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

    /// The column being filled, and the tokens that start there.
    end: u32,
    next_tokens: Range<usize>,
    /// Their bits. The filter's lookahead also has those of the tokens after empty edges.
    next_bits: Lookahead,
    /// The column's empty edges, each with the lookahead after it.
    gaps: Vec<(u32, Weight, Lookahead)>,
    filter: Filter<'a>,
    columns_filled: usize,
    /// The steps that `combine` has taken.
    combined: usize,
    /// The starts of the column's unfilled cells.
    starts: BinaryHeap<u32>,
    /// By start: a group, and the completed item that it has been waiting for.
    completions: Vec<Vec<(u32, u32)>>,
    /// By nonterminal: the column's items that wait for it, with their starts.
    callers: Vec<Vec<(u32, Waiting)>>,
    called: Vec<u32>,
    /// Scratch space for `combine`.
    sifted: Vec<Waiting>,
    lefts: Vec<Weight>,
    /// Not yet taken from the budget.
    steps: usize,
}

/// What storing an item costs, in the steps of [`Budget`].
const ITEM_STEPS: usize = 4;
/// The size of the unit in which the chart's limit is given.
const BITS_IN_ENTRY: usize = 320;

impl<'a> Filler<'a> {
    fn new(parser: &'a Parser, input: &'a Input<'a>) -> Self {
        let (network, columns) = (&parser.network, input.edges.len());
        let (cells, nodes, weights, groups, waiting, furthest, steps) = Default::default();
        let chart = Chart {
            parser,
            input,
            tokens: Tokens::new(input, parser),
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
            next_bits: 0,
            gaps: Vec::new(),
            filter: Filter::new(&network.follow),
            columns_filled: 0,
            combined: 0,
            starts: BinaryHeap::new(),
            completions: vec![Vec::new(); columns],
            callers: vec![Vec::new(); network.complete.len()],
            called: Vec::new(),
            sifted: Vec::new(),
            lefts: Vec::new(),
            steps: network.nodes.len() + ITEM_STEPS * columns,
        }
    }

    fn run(mut self, is_prefix: bool, budget: &mut Budget) -> Result<Chart<'a>> {
        for end in 0..=self.chart.input.end() {
            let mut scans = std::mem::take(&mut self.scans[end as usize]);
            if end > 0 && scans.is_empty() {
                continue;
            }
            self.end = end;
            self.extra_size -= scans.len();
            let read = scans.iter().filter(|scan| scan.node < CARRIED);
            if let Some(best) =
                read.reduce(|a, b| if b.weight.best > a.weight.best { b } else { a })
            {
                self.chart.furthest = Some(Span { node: best.node, start: best.start, end });
            }
            if !is_prefix {
                self.consider_outlook(budget)?;
            }
            self.look_ahead(&scans, is_prefix, budget)?;

            scans.retain(|scan| self.filter.admits(scan.node & !CARRIED));
            scans.sort_by_key(|scan| (scan.start, scan.node < CARRIED));
            let first_cell = self.chart.cells.len() as u32;
            while let Some(start) = self.starts.peek().copied().max(scans.last().map(|s| s.start)) {
                self.fill_cell(start, &mut scans);
                self.pay(budget)?;
            }
            self.chart.columns[end as usize].cells = first_cell..self.chart.cells.len() as u32;
            self.close_column();
            self.columns_filled += 1;
            make_room(&mut self.chart.weights);
            make_room(&mut self.chart.nodes);
            make_room(&mut self.chart.waiting);
            self.pay(budget)?;
        }
        self.chart.steps += self.chart.tokens.steps;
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

    fn look_ahead(&mut self, scans: &[Scan], is_prefix: bool, budget: &mut Budget) -> Result<()> {
        let (end, tokens) = (self.end, &mut self.chart.tokens);
        let after_input = if is_prefix { Lookahead::MAX } else { END_OF_INPUT };
        (self.next_tokens, self.next_bits) =
            (0..0, tokens.tails[end as usize].map_or(0, |_| after_input));
        self.filter.move_to(end, self.next_bits);
        self.gaps.clear();
        let may_go_on =
            |scan: &Scan| self.network.follow[(scan.node & !CARRIED) as usize] != END_OF_INPUT;
        if end > 0 && !scans.iter().any(may_go_on) {
            return Ok(());
        }
        self.filter.lookahead |= tokens.lookahead(end, budget)?;
        self.next_tokens = tokens.starting_at(end, budget)?;
        self.next_bits |= tokens.bits(self.next_tokens.clone());
        for edge in self.chart.input.gaps(end) {
            self.gaps.push((
                edge.to,
                Weight::of_arc(edge.score),
                tokens.lookahead(edge.to, budget)?,
            ));
        }
        Ok(())
    }

    /// An outlook takes time in proportion to the whole grammar, so it waits until combining items
    /// has taken as long. A nearly regular grammar never gets there.
    fn consider_outlook(&mut self, budget: &mut Budget) -> Result<()> {
        let (parser, end, last) = (self.chart.parser, self.end, self.chart.input.end());
        let columns_left = self.columns_filled * (last - end) as usize / end.max(1) as usize;
        if self.filter.outlook.is_some()
            || self.combined <= columns_left * parser.reversed.column_steps() / 8
        {
            return Ok(());
        }
        let is_due = |&column: &u32| column == end || !self.scans[column as usize].is_empty();
        let (mut open, mut columns) =
            (BTreeSet::from_iter((end..=last).filter(is_due)), Vec::new());
        while let Some(column) = open.pop_first() {
            let tokens = self.chart.tokens.starting_at(column, budget)?;
            open.extend(self.chart.input.gaps(column).map(|edge| edge.to));
            open.extend(self.chart.tokens.all[tokens.clone()].iter().map(|token| token.to));
            columns.push((column, tokens));
            self.extra_size += self.network.nodes.len() / BITS_IN_ENTRY;
            self.pay(budget)?;
        }
        let outlook = Outlook::new(&self.chart, &parser.reversed, &columns, budget)?;
        self.filter.outlook = Some(outlook);
        Ok(())
    }

    /// Advances the waiting items of shorter spans over the symbols completed since. This is the
    /// cubic part.
    fn combine(&mut self, start: u32) {
        let Chart { groups, waiting, weights, .. } = &self.chart;
        for (group, completed) in self.completions[start as usize].drain(..) {
            let right = weights[completed as usize];
            let waiting = &waiting[widen(&groups[group as usize].waiting)];
            self.steps += waiting.len();
            self.combined += waiting.len();
            // The left weights are seldom in the cache. Loops this tight let their loads overlap.
            let sifted = self.filter.sift(waiting, &mut self.sifted);
            self.lefts.clear();
            self.lefts.extend(sifted.iter().map(|entry| weights[entry.item as usize]));
            for (entry, &left) in sifted.iter().zip(&self.lefts) {
                self.agenda.add(entry.next, left * right);
            }
        }
    }

    /// Takes the cell's scans from the end of `scans`.
    fn fill_cell(&mut self, start: u32, scans: &mut Vec<Scan>) {
        while let Some(scan) = scans.pop_if(|scan| scan.start == start && scan.node < CARRIED) {
            self.agenda.add(scan.node, scan.weight);
        }
        if self.starts.peek() == Some(&start) {
            self.starts.pop();
            self.combine(start);
        }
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
        while let Some(scan) = scans.pop_if(|scan| scan.start == start) {
            self.agenda.add(scan.node & !CARRIED, scan.weight);
        }
        floor = 0;
        while let Some(node) = self.agenda.lowest(floor) {
            floor = node;
            let weight = self.agenda.take(node);
            let item = self.store(node | CARRIED, weight);
            self.go_on(node, start, item, weight);
        }
        let items = first..self.chart.nodes.len() as u32;
        if !items.is_empty() {
            self.chart.cells.push(Cell { start, end: self.end, items });
        }
    }

    #[inline]
    fn store(&mut self, node: u32, weight: Weight) -> u32 {
        self.steps += ITEM_STEPS;
        self.chart.nodes.push(node);
        self.chart.weights.push(weight);
        self.chart.nodes.len() as u32 - 1
    }

    /// Moves a node from the agenda to the chart, and passes it on to whatever can use it.
    fn add_item(&mut self, node: u32, start: u32) {
        let network = self.network;
        let weight = self.agenda.take(node);
        let item = self.store(node, weight);
        let origin = &self.chart.columns[start as usize];
        let jumps = &network.jumps[node];
        self.steps += jumps.len();
        for jump in jumps {
            if self.filter.admits(jump.to) && origin.predicts(jump.owner) {
                self.agenda.add(jump.to, weight * jump.weight);
            }
        }
        if let Kind::Complete(symbol) = network.nodes[node as usize].kind {
            let groups = &self.chart.groups[widen(&origin.groups)];
            for nth in with_key(groups, symbol, |group| group.symbol) {
                let completions = &mut self.completions[groups[nth].start as usize];
                if completions.is_empty() {
                    self.starts.push(groups[nth].start);
                }
                completions.push((origin.groups.start + nth as u32, item));
            }
        } else {
            self.go_on(node, start, item, weight);
        }
    }

    /// Sets an item up for whatever comes next: a nonterminal, a token or an empty edge.
    #[inline]
    fn go_on(&mut self, node: u32, start: u32, item: u32, weight: Weight) {
        let (network, calls) = (self.network, &self.network.calls[node]);
        self.steps += calls.len() + self.gaps.len();
        for &(to, edge, lookahead) in &self.gaps {
            let reads_more = !calls.is_empty() || !network.scans[node].is_empty();
            if reads_more && network.follow[node as usize] & lookahead != 0 {
                self.scans[to as usize].push(Scan {
                    start,
                    node: node | CARRIED,
                    weight: weight * edge,
                });
                self.extra_size += 1;
            }
        }
        for &(symbol, next) in calls {
            if network.first[symbol as usize] & self.next_bits != 0
                && self.filter.admits_later(next)
            {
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
        self.extra_size += network.complete.len() / BITS_IN_ENTRY;
        self.steps += predicted.len() / 8;
        while let Some(symbol) = open.pop().map(|symbol| network.leaders[symbol as usize]) {
            if has_bit(&predicted, symbol) || network.first[symbol as usize] & self.next_bits == 0 {
                continue;
            }
            predicted[symbol as usize / 64] |= 1 << (symbol % 64);
            for &node in &network.openings[symbol] {
                self.steps += 1 + network.calls[node].len();
                open.extend(network.calls[node].iter().map(|call| call.0));
                self.scan(node, self.end, network.empty[node as usize]);
            }
        }
        self.chart.columns[self.end as usize].predicted = predicted.into();
    }
}

/// Grows a mid-sized array in large strides: copying it at each doubling costs a fifth of a parse.
fn make_room<T>(array: &mut Vec<T>) {
    if (1 << 12..1 << 20).contains(&array.len()) && array.len() > array.capacity() / 2 {
        array.reserve(15 * array.len());
    }
}
