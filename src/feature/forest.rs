//! The packed forest that the chart parser builds, and its pruning by preference.

use rustc_hash::FxHashMap;

use super::Parser;
use super::grammar::SymbolId;
use super::input::Input;
use super::pool::{self, Pool};
use crate::Result;
use crate::preference::{ClueId, Rater};

pub(super) type ItemId = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Head {
    /// A constituent or a terminal.
    Complete(SymbolId),
    /// A rule whose daughters before `dot` have been found.
    Partial { rule: u32, dot: u32 },
    /// The whole input.
    Goal,
}

/// All the analyses of a span that have the same structure.
#[derive(Debug)]
pub(super) struct Item {
    pub(super) start: u32,
    pub(super) end: u32,
    pub(super) head: Head,
    pub(super) value: pool::Id,
    pub(super) edges: Vec<Edge>,
    /// The edge of its best analysis.
    best_edge: usize,
    /// How many of its analyses have been kept.
    count: f64,
}

/// One way to make an item: from a token, or from a rule's earlier daughters and its next.
#[derive(Debug, Clone, Default)]
pub(super) struct Edge {
    pub(super) token: Option<u32>,
    pub(super) left: Option<ItemId>,
    pub(super) right: Option<ItemId>,
    /// The clues that this step adds.
    pub(super) clues: Vec<ClueId>,
    /// What this step adds to the score.
    pub(super) score: f64,
    /// The score of the best analysis that ends with this step.
    pub(super) best: f64,
    pub(super) is_kept: bool,
}

impl Item {
    pub(super) fn new((start, end): (u32, u32), head: Head, value: pool::Id) -> Self {
        Self { start, end, head, value, edges: Vec::new(), best_edge: 0, count: 0.0 }
    }

    pub(super) fn is_alive(&self) -> bool {
        self.count > 0.0
    }

    pub(super) fn best(&self) -> &Edge {
        &self.edges[self.best_edge]
    }
}

impl Edge {
    pub(super) fn children(&self) -> impl DoubleEndedIterator<Item = ItemId> + use<> {
        self.left.into_iter().chain(self.right)
    }
}

/// Every analysis of an input, kept or dropped.
pub(crate) struct Forest<'a> {
    pub(crate) input: Input,
    pub(crate) rater: Rater<'a>,
    pub(super) parser: &'a Parser<'a>,
    pub(super) pool: Pool,
    pub(super) items: Vec<Item>,
    /// The items, each after those it is made of.
    pub(super) order: Vec<ItemId>,
    size: usize,
}

impl<'a> Forest<'a> {
    pub(super) fn new(parser: &'a Parser<'a>, input: Input, pool: Pool, rater: Rater<'a>) -> Self {
        Self { input, rater, parser, pool, items: Vec::new(), order: Vec::new(), size: 0 }
    }

    pub(super) fn item(&self, id: ItemId) -> &Item {
        &self.items[id as usize]
    }

    pub(super) fn grow(&mut self, entries: usize) -> Result<()> {
        self.size += entries;
        self.parser.limits.check_size("the chart", self.size + self.pool.size)
    }

    pub(super) fn goal(&self) -> Option<ItemId> {
        let is_reached = |last: &&Item| last.head == Head::Goal && last.is_alive();
        self.items.last().filter(is_reached).map(|_| self.items.len() as ItemId - 1)
    }

    /// How many analyses of the whole input were kept.
    pub(crate) fn count(&self) -> f64 {
        self.goal().map_or(0.0, |goal| self.item(goal).count)
    }

    /// Scores the newest span, whose items start at `first`, and drops the analyses that fall too
    /// far below the best of their category there.
    pub(super) fn prune(&mut self, first: ItemId) {
        let order = self.sort(first);
        let preferences = self.rater.preferences;
        // Partial items have yet to meet their other daughters, so each competes only with itself.
        let rivals = |item: &Item| {
            (item.head, matches!(item.head, Head::Partial { .. }).then_some(item.value))
        };
        let mut bests = FxHashMap::default();
        for &id in &order {
            self.score(id, |_| true);
            let (item, score) = (self.item(id), self.item(id).best().best);
            bests.entry(rivals(item)).and_modify(|best| *best = score.max(*best)).or_insert(score);
        }

        // A constituent that is kept keeps its parts, even where they lost to their own rivals.
        let mut is_needed = vec![false; order.len()];
        for &id in order.iter().rev() {
            let item = &mut self.items[id as usize];
            let (best, needed) = (bests[&rivals(item)], is_needed[(id - first) as usize]);
            let passes_need_on = needed || !matches!(item.head, Head::Partial { .. });
            for (index, edge) in item.edges.iter_mut().enumerate() {
                edge.is_kept =
                    preferences.keeps(edge.best, best) || (needed && index == item.best_edge);
                let parts = edge.children().filter(|&child| child >= first);
                for part in parts.filter(|_| edge.is_kept && passes_need_on) {
                    is_needed[(part - first) as usize] = true;
                }
            }
        }

        for &id in &order {
            let mut edges = std::mem::take(&mut self.items[id as usize].edges);
            let mut count = 0.0;
            for edge in &mut edges {
                edge.is_kept &= edge.children().all(|child| self.item(child).is_alive());
                if edge.is_kept {
                    count += edge.children().map(|child| self.item(child).count).product::<f64>();
                }
            }
            let item = &mut self.items[id as usize];
            (item.edges, item.count) = (edges, count);
            self.score(id, |edge| edge.is_kept);
        }
        self.order.extend(order);
    }

    /// Scores the item's edges, and finds the first of the best among those that count.
    fn score(&mut self, id: ItemId, counts: impl Fn(&Edge) -> bool) {
        let mut edges = std::mem::take(&mut self.items[id as usize].edges);
        let mut best: Option<(usize, f64)> = None;
        for (index, edge) in edges.iter_mut().enumerate().filter(|(_, edge)| counts(edge)) {
            let parts = edge.children().map(|child| self.item(child).best().best);
            edge.best = edge.score + parts.sum::<f64>();
            best = best.filter(|&(_, score)| score >= edge.best).or(Some((index, edge.best)));
        }
        let item = &mut self.items[id as usize];
        item.edges = edges;
        item.best_edge = best.map_or(item.best_edge, |(index, _)| index);
    }

    /// The items from `first` on, each after those it is made of.
    fn sort(&self, first: ItemId) -> Vec<ItemId> {
        let ids = first..self.items.len() as ItemId;
        let (mut order, mut is_seen) = (Vec::new(), vec![false; ids.len()]);
        let mut stack: Vec<_> = ids.rev().map(|id| (id, false)).collect();
        while let Some((id, has_parts)) = stack.pop() {
            if has_parts {
                order.push(id);
            } else if !std::mem::replace(&mut is_seen[(id - first) as usize], true) {
                let parts = self.item(id).edges.iter().flat_map(Edge::children);
                stack.push((id, true));
                stack.extend(parts.filter(|&part| part >= first).map(|part| (part, false)));
            }
        }
        order
    }
}
