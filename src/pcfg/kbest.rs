//! An item's derivations, best first and only as many as are asked for (Huang and Chiang).
//!
//! A lattice can hold one tree in countless alignments. Every item keeps only the best alignment
//! of each, so the work depends on the number of trees wanted.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use rustc_hash::{FxHashMap, FxHashSet};

use super::chart::CARRIED;
use super::derivation::{Derivation, Event, Recorder};
use super::forest::{Branch, Forest, Item};
use super::grammar::Terminal;
use super::network::Kind;
use super::regular::Mark;
use crate::budget::Budget;
use crate::{Error, Result};

/// A branch, with the rank of the derivation that each of its parts takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Choice {
    /// How far its score lies below the item's best.
    loss: Ordered,
    branch: usize,
    ranks: [usize; 2],
}

/// A number that can be a key of a heap.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Ordered(pub(super) f64);

impl Eq for Ordered {}

impl Ord for Ordered {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Ordered {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

struct Ranking {
    item: Item,
    branches: Vec<Branch>,
    best: f64,
    /// With the fingerprints of their trees.
    found: Vec<(Choice, u64)>,
    seen: FxHashSet<u64>,
    queue: BinaryHeap<Reverse<Choice>>,
    /// The choice taken last. Its successors are queued only once another is wanted.
    taken: Option<Choice>,
}

impl Ranking {
    fn is_settled(&self, rank: usize) -> bool {
        rank < self.found.len() || self.queue.is_empty() && self.taken.is_none()
    }
}

pub(super) struct KBest<'a> {
    forest: &'a Forest<'a>,
    rankings: Vec<Ranking>,
    indexes: FxHashMap<Item, usize>,
    /// In the units of the chart's limit.
    size: usize,
}

/// What one move of the search costs, in the steps of [`Budget`].
const MOVE_STEPS: usize = 32;

/// What is left to do in unfolding a tree.
enum Step {
    Unfold(Request),
    Close,
    Mark(Mark),
}

/// A ranking and a rank in it.
type Request = (usize, usize);

pub(super) fn fingerprint(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

impl<'a> KBest<'a> {
    pub(super) fn new(forest: &'a Forest<'a>) -> Self {
        Self { forest, rankings: Vec::new(), indexes: FxHashMap::default(), size: 0 }
    }

    /// The derivation of the given rank, from 0, if the item has so many.
    pub(super) fn get(
        &mut self,
        item: Item,
        rank: usize,
        budget: &mut Budget,
    ) -> Result<Option<Derivation>> {
        let root = self.ranking(item, budget)?;
        let mut requests = vec![(root, rank)];
        while let Some(&(index, rank)) = requests.last() {
            budget.spend(MOVE_STEPS)?;
            if self.rankings[index].is_settled(rank) {
                requests.pop();
            } else {
                requests.extend(self.advance(index, budget)?);
            }
            // An item waits for itself only if rounding has made a cycle look free.
            if requests.len() > self.rankings.len() {
                return Err(Error::invalid(
                    "the scores are too far apart to rank; check their scale",
                ));
            }
        }
        (rank < self.rankings[root].found.len())
            .then(|| self.unfold((root, rank), budget))
            .transpose()
    }

    fn grow(&mut self, size: usize) -> Result<()> {
        self.size += size;
        self.forest.chart.parser.limits.check_chart(self.size)
    }

    fn ranking(&mut self, item: Item, budget: &mut Budget) -> Result<usize> {
        if let Some(&index) = self.indexes.get(&item) {
            return Ok(index);
        }
        let branches = self.forest.branches(item, budget)?;
        self.grow(8 + 3 * branches.len())?;
        let best = branches.iter().map(|b| b.weight.best).fold(f64::NEG_INFINITY, f64::max);
        let first_choice = |(branch, b): (usize, &Branch)| {
            Reverse(Choice { loss: Ordered(best - b.weight.best), branch, ranks: [0; 2] })
        };
        let queue = branches.iter().enumerate().map(first_choice).collect();
        let (found, seen, taken) = Default::default();
        self.indexes.insert(item, self.rankings.len());
        self.rankings.push(Ranking { item, branches, best, found, seen, queue, taken });
        Ok(self.rankings.len() - 1)
    }

    /// Makes one move towards a ranking's next derivation, or says what that has to wait for.
    fn advance(&mut self, index: usize, budget: &mut Budget) -> Result<Option<Request>> {
        let ranking = &self.rankings[index];
        let Some(choice) = ranking.taken.or(ranking.queue.peek().map(|choice| choice.0)) else {
            return Ok(None);
        };
        let (was_taken, branch) = (ranking.taken.is_some(), ranking.branches[choice.branch]);
        let mut parts = [None; 2];
        for (side, part) in branch.parts.into_iter().enumerate() {
            let Some(part) = part else { continue };
            let part = self.ranking(part, budget)?;
            parts[side] = Some(part);
            let rank = choice.ranks[side] + usize::from(was_taken && choice.can_lower(side));
            if !self.rankings[part].is_settled(rank) {
                return Ok(Some((part, rank)));
            }
        }
        if was_taken {
            self.queue_successors(index, choice, parts);
        } else {
            self.take(index, choice, parts);
        }
        self.grow(1).map(|()| None)
    }

    fn take(&mut self, index: usize, choice: Choice, parts: [Option<usize>; 2]) {
        let of_part =
            |side: usize| parts[side].map(|p| self.rankings[p].found[choice.ranks[side]].1);
        let tree = match self.rankings[index].item {
            Item::Token(token) => {
                let token = &self.forest.chart.tokens.all[token as usize];
                fingerprint((token.terminal, token.letter))
            }
            Item::Span(span) if span.node >= CARRIED => of_part(0).unwrap_or(0),
            _ => fingerprint((
                self.rankings[index].branches[choice.branch].rule,
                of_part(0),
                of_part(1),
            )),
        };
        let ranking = &mut self.rankings[index];
        ranking.queue.pop();
        ranking.taken = Some(choice);
        if ranking.seen.insert(tree) {
            ranking.found.push((choice, tree));
        }
    }

    fn queue_successors(&mut self, index: usize, choice: Choice, parts: [Option<usize>; 2]) {
        self.rankings[index].taken = None;
        for side in (0..2).filter(|&side| parts[side].is_some() && choice.can_lower(side)) {
            let mut ranks = choice.ranks;
            ranks[side] += 1;
            let loss_of = |side: usize| match parts[side] {
                Some(part) => {
                    self.rankings[part].found.get(ranks[side]).map(|found| found.0.loss.0)
                }
                None => Some(0.0),
            };
            if let (Some(left), Some(right)) = (loss_of(0), loss_of(1)) {
                let ranking = &mut self.rankings[index];
                let loss =
                    ranking.best - ranking.branches[choice.branch].weight.best + left + right;
                ranking.queue.push(Reverse(Choice { loss: Ordered(loss), ranks, ..choice }));
            }
        }
    }

    fn unfold(&self, root: Request, budget: &mut Budget) -> Result<Derivation> {
        let chart = self.forest.chart;
        let (grammar, tokens) = (&chart.parser.grammar, &chart.tokens);
        let (mut tree, mut recorder) = (Derivation::default(), Recorder::default());
        let mut open = vec![Step::Unfold(root)];
        while let Some(next) = open.pop() {
            budget.spend(MOVE_STEPS)?;
            // Empty rules can make a tree exponentially larger than its forest.
            chart.parser.limits.check_chart(recorder.len())?;
            let (index, rank) = match next {
                Step::Unfold(request) => request,
                Step::Close => {
                    recorder.event(Event::Close);
                    continue;
                }
                Step::Mark(mark) => {
                    recorder.mark(mark);
                    continue;
                }
            };
            let (ranking, choice) = (&self.rankings[index], self.rankings[index].found[rank].0);
            let branch = &ranking.branches[choice.branch];
            let mark = branch.rule.and_then(|rule| *chart.parser.marks.get(rule as usize)?);
            match ranking.item {
                Item::Span(span) => {
                    let node = &chart.parser.network.nodes[(span.node & !CARRIED) as usize];
                    if let Some(mark) = mark {
                        open.push(Step::Mark(mark));
                    } else if let Kind::Complete(symbol) = node.kind {
                        recorder.event(Event::Open(symbol));
                        open.push(Step::Close);
                    }
                }
                Item::Token(token) => {
                    let (token, before) = (&tokens.all[token as usize], tree.path.len());
                    tree.path.extend(tokens.trail(&token.paths));
                    tree.path[before..].reverse();
                    recorder.event(Event::Token(tree.path.len()));
                    if let Terminal::Class(class) = &grammar.terminals[token.terminal as usize] {
                        tree.ln_probability += class.ln_weight();
                    }
                }
                Item::Tail(node) => {
                    tree.path
                        .extend(tokens.tails[node as usize].iter().flat_map(|t| tokens.trail(t)));
                }
                Item::Gap(edge) => tree.path.push(edge),
                Item::Whole => {}
            }
            tree.ln_probability +=
                branch.rule.map_or(0.0, |r| grammar.rules[r as usize].weight.ln());
            for (part, rank) in branch.parts.into_iter().zip(choice.ranks).rev() {
                open.extend(part.map(|part| Step::Unfold((self.indexes[&part], rank))));
            }
        }
        Ok(Derivation { events: recorder.finish(), ..tree })
    }
}

impl Choice {
    /// The left part moves only while the right is at its best, so each pair is reached once.
    fn can_lower(&self, side: usize) -> bool {
        side == 1 || self.ranks[1] == 0
    }
}
