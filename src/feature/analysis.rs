//! Reading a forest: its best analyses as trees, and what became of each span's.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use super::forest::{Edge, Forest, Head, ItemId};
use super::grammar::SymbolId;
use crate::Result;
use crate::budget::Budget;
use crate::preference::{ClueId, Name};

/// One analysis of the whole input.
#[derive(Debug, Default)]
pub(crate) struct Analysis {
    /// The input's scores plus the weighted log preference.
    pub(crate) score: f64,
    /// Each node is followed by its descendants.
    pub(crate) tree: Vec<Node>,
    pub(crate) tokens: Vec<u32>,
    pub(crate) clues: Vec<ClueId>,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) parent: Option<u32>,
    /// A category and its features. A leaf has none.
    pub(crate) label: Option<(Name, String)>,
    /// Indexes into [`Analysis::tokens`].
    pub(crate) tokens: std::ops::Range<u32>,
}

/// One way to build a category over a span, from the best analyses of its daughters.
#[derive(Debug)]
pub(crate) struct Contender {
    pub(crate) span: (u32, u32),
    pub(crate) category: Name,
    pub(crate) features: String,
    pub(crate) daughters: Vec<(Name, Vec<u32>)>,
    pub(crate) tokens: Vec<u32>,
    pub(crate) clues: Vec<ClueId>,
    pub(crate) score: f64,
    pub(crate) is_kept: bool,
}

/// An item's analysis: an edge, and which analysis of each of its two children.
#[derive(Debug, Clone, Copy)]
struct Choice {
    score: f64,
    edge: usize,
    ranks: [usize; 2],
}

impl Ord for Choice {
    fn cmp(&self, other: &Self) -> Ordering {
        let order = |choice: &Self| Reverse((choice.edge, choice.ranks));
        self.score.total_cmp(&other.score).then(order(self).cmp(&order(other)))
    }
}

impl PartialOrd for Choice {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Choice {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Choice {}

impl Forest<'_> {
    /// The `count` best analyses that were kept, best first.
    pub(crate) fn best(&self, count: usize, budget: &mut Budget) -> Result<Vec<Analysis>> {
        let Some(goal) = self.goal() else { return Ok(Vec::new()) };
        let kept = |id| self.item(id).edges.iter().filter(|edge| edge.is_kept);
        let mut is_used = vec![false; self.items.len()];
        is_used[goal as usize] = true;
        for &id in self.order.iter().rev() {
            if is_used[id as usize] {
                kept(id).flat_map(Edge::children).for_each(|child| is_used[child as usize] = true);
            }
        }
        let (mut ranked, mut size) = (vec![Vec::new(); self.items.len()], 0);
        for &id in self.order.iter().filter(|&&id| is_used[id as usize]) {
            ranked[id as usize] = self.rank(id, count, &ranked);
            size += ranked[id as usize].len();
            budget.spend(10 * (ranked[id as usize].len() + self.item(id).edges.len()))?;
            self.parser.limits.check_size("the list of analyses", size)?;
        }
        let analyses = 0..ranked[goal as usize].len();
        analyses.map(|rank| self.analysis(goal, rank, &ranked, &mut size, budget)).collect()
    }

    /// Merges the edges' analyses, given the children's in order (Huang and Chiang's algorithm 2).
    fn rank(&self, id: ItemId, count: usize, ranked: &[Vec<Choice>]) -> Vec<Choice> {
        let edges = &self.item(id).edges;
        let choice = |edge: usize, ranks: [usize; 2]| {
            let part = |child: Option<ItemId>, rank: usize| match child {
                Some(child) => ranked[child as usize].get(rank).map(|choice| choice.score),
                None => (rank == 0).then_some(0.0),
            };
            let parts = part(edges[edge].left, ranks[0])? + part(edges[edge].right, ranks[1])?;
            Some(Choice { score: edges[edge].score + parts, edge, ranks })
        };
        let kept = (0..edges.len()).filter(|&edge| edges[edge].is_kept);
        let mut frontier: BinaryHeap<_> = kept.filter_map(|edge| choice(edge, [0, 0])).collect();
        let mut best = Vec::new();
        while let Some(next) = frontier.pop().filter(|_| best.len() < count) {
            let [left, right] = next.ranks;
            frontier.extend(choice(next.edge, [left, right + 1]));
            frontier.extend(choice(next.edge, [left + 1, right]).filter(|_| right == 0));
            best.push(next);
        }
        best
    }

    fn analysis(
        &self,
        goal: ItemId,
        rank: usize,
        ranked: &[Vec<Choice>],
        size: &mut usize,
        budget: &mut Budget,
    ) -> Result<Analysis> {
        let score = ranked[goal as usize][rank].score;
        let mut analysis = Analysis { score, ..Analysis::default() };
        let mut stack = vec![(goal, rank, None)];
        while let Some((id, rank, mut parent)) = stack.pop() {
            let (item, choice) = (self.item(id), ranked[id as usize][rank]);
            let (edge, at) = (&item.edges[choice.edge], analysis.tokens.len() as u32);
            if let Some(category) = self.category(item.head) {
                let features = self.pool.get(item.value).features_text(budget)?;
                *size += 1 + features.len() / 16;
                let label = Some((category.clone(), features));
                analysis.tree.push(Node { parent, label, tokens: at..at });
                parent = Some(analysis.tree.len() as u32 - 1);
            }
            if let Some(token) = edge.token {
                analysis.tree.push(Node { parent, label: None, tokens: at..at + 1 });
                analysis.tokens.push(token);
            }
            analysis.clues.extend(&edge.clues);
            stack.extend(edge.right.map(|right| (right, choice.ranks[1], parent)));
            stack.extend(edge.left.map(|left| (left, choice.ranks[0], parent)));
            self.parser.limits.check_size("the list of analyses", *size)?;
        }
        for index in (0..analysis.tree.len()).rev() {
            let Node { parent, ref tokens, .. } = analysis.tree[index];
            let end = tokens.end;
            if let Some(parent) = parent.map(|parent| &mut analysis.tree[parent as usize]) {
                parent.tokens.end = parent.tokens.end.max(end);
            }
        }
        Ok(analysis)
    }

    fn name(&self, symbol: SymbolId) -> &Name {
        &self.parser.grammar.symbol(symbol).name
    }

    fn category(&self, head: Head) -> Option<&Name> {
        let Head::Complete(symbol) = head else { return None };
        (!self.parser.grammar.symbol(symbol).is_terminal).then(|| self.name(symbol))
    }

    /// The tokens and clues of the best analysis that ends with this edge.
    fn yield_of(&self, edge: &Edge, budget: &mut Budget) -> Result<(Vec<u32>, Vec<ClueId>)> {
        let (mut tokens, mut clues, mut stack) = (Vec::new(), Vec::new(), vec![edge]);
        while let Some(edge) = stack.pop() {
            budget.spend(4)?;
            tokens.extend(edge.token);
            clues.extend(&edge.clues);
            stack.extend(edge.children().rev().map(|child| self.item(child).best()));
        }
        Ok((tokens, clues))
    }

    /// Every category's analyses over every span, in the order they were built. Whole sentences
    /// are listed a second time if any was dropped for the roles that it left open.
    pub(crate) fn contenders(
        &self,
        budget: &mut Budget,
    ) -> impl Iterator<Item = Result<Contender>> {
        let listed = self.items.iter().filter_map(|item| {
            let name = match item.head {
                Head::Goal if item.edges.iter().any(|edge| !edge.is_kept) => "%start".into(),
                head => self.category(head)?.clone(),
            };
            Some(item.edges.iter().map(move |edge| (item, name.clone(), edge)))
        });
        listed.flatten().map(|(item, category, edge)| {
            let mut daughters = Vec::new();
            let steps =
                std::iter::successors(Some(edge), |e| e.left.map(|id| self.item(id).best()));
            for daughter in steps.filter_map(|step| step.right).map(|id| self.item(id)) {
                let name = self.category(daughter.head).cloned().unwrap_or_default();
                daughters.push((name, self.yield_of(daughter.best(), budget)?.0));
            }
            daughters.reverse();
            let (tokens, clues) = self.yield_of(edge, budget)?;
            let features = self.pool.get(item.value).features_text(budget)?;
            let (span, score, is_kept) = ((item.start, item.end), edge.best, edge.is_kept);
            Ok(Contender { span, category, features, daughters, tokens, clues, score, is_kept })
        })
    }

    /// The tokens of the constituent that starts the input and reaches furthest into it.
    pub(crate) fn longest_start(&self, budget: &mut Budget) -> Result<Vec<u32>> {
        let starts = self.items.iter().filter(|item| item.start == 0 && item.is_alive());
        let longest =
            starts.max_by(|a, b| a.end.cmp(&b.end).then(a.best().best.total_cmp(&b.best().best)));
        longest.map_or(Ok(Vec::new()), |item| Ok(self.yield_of(item.best(), budget)?.0))
    }
}
