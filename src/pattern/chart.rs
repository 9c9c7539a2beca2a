//! All the ways in which one pattern fits, packed into a chart and unpacked best first on demand.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::network::{Network, Node, NodeId};
use super::positions::Positions;
use super::runner::Runner;
use crate::Result;

/// The steps of work that an entry of a table counts for, which also bounds their memory.
const ENTRY: usize = 32;

/// How badly a path fits: lower is better.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cost {
    pub(super) skipped: u32,
    pub(super) literal: Reverse<u32>,
}

impl std::ops::Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            skipped: self.skipped + other.skipped,
            literal: Reverse(self.literal.0 + other.literal.0),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Action {
    Pass,
    Match(NodeId),
    Open,
    Close(u32),
}

#[derive(Debug, Clone, Copy)]
struct Arc {
    from: u32,
    to: u32,
    action: Action,
}

/// A pattern's network, with state 0 at its start and the last state at its end.
#[derive(Default)]
struct Automaton {
    /// Every arc leads to a higher state.
    arcs: Vec<Arc>,
    last: u32,
}

impl Automaton {
    /// Adds a state with an arc to it from each of `from`.
    fn state(&mut self, from: impl IntoIterator<Item = u32>, action: Action) -> u32 {
        self.last += 1;
        let to = self.last;
        self.arcs.extend(from.into_iter().map(|from| Arc { from, to, action }));
        to
    }

    fn add(&mut self, network: &Network, node: NodeId, from: u32) -> u32 {
        match network.node(node) {
            Node::Sequence(nodes) => {
                nodes.iter().fold(from, |from, &node| self.add(network, node, from))
            }
            Node::Choice(nodes) => {
                let ends: Vec<_> =
                    nodes.iter().map(|&node| self.add(network, node, from)).collect();
                self.state(ends, Action::Pass)
            }
            Node::AnyOrder(nodes) => {
                // A state for each set of parts that have been matched.
                let mut after = vec![from];
                for done in 1..1usize << nodes.len() {
                    let latest = (0..nodes.len()).filter(|at| done >> at & 1 == 1);
                    let ends: Vec<_> = latest
                        .map(|at| self.add(network, nodes[at], after[done ^ 1 << at]))
                        .collect();
                    after.push(self.state(ends, Action::Pass));
                }
                after[after.len() - 1]
            }
            Node::Bind(name, inner) => {
                let opened = self.state([from], Action::Open);
                let matched = self.add(network, *inner, opened);
                self.state([matched], Action::Close(*name))
            }
            _ => self.state([from], Action::Match(node)),
        }
    }
}

/// About how many arcs a node's automaton has.
pub(super) fn size(network: &Network, node: NodeId) -> usize {
    let sum = |nodes: &[NodeId]| {
        nodes.iter().fold(1usize, |sum, &node| sum.saturating_add(size(network, node)))
    };
    match network.node(node) {
        Node::Sequence(nodes) | Node::Choice(nodes) => sum(nodes),
        Node::AnyOrder(nodes) => sum(nodes).saturating_mul(1 << (nodes.len() - 1)),
        Node::Bind(_, inner) => size(network, *inner).saturating_add(2),
        _ => 1,
    }
}

/// One way to fit. Its spans are pairs of positions, in the order of the text.
#[derive(Debug, Default)]
pub(super) struct Path {
    pub(super) cost: Cost,
    pub(super) bindings: Vec<(usize, usize, u32)>,
    pub(super) skipped: Vec<(usize, usize)>,
}

pub(super) struct Chart {
    /// By the state they leave.
    arcs: Vec<Arc>,
    last: u32,
    /// For each state, the positions that lie on a complete path, rising, with the least cost onwards.
    onward: Vec<Vec<(usize, Cost)>>,
}

/// The head of a partial path. Paths share what lies behind them.
#[derive(Clone, Copy)]
struct Step {
    previous: usize,
    action: Action,
    state: u32,
    position: usize,
    cost: Cost,
    /// Equal for the paths that have bound the same so far.
    bindings: usize,
}

impl Chart {
    pub(super) fn new(runner: &mut Runner, pattern: NodeId) -> Result<Self> {
        let mut automaton = Automaton::default();
        let end = automaton.add(runner.network, pattern, 0);
        let last = automaton.state([end], Action::Pass);
        let mut arcs = automaton.arcs;
        arcs.sort_by_key(|arc| arc.from);
        runner.budget.spend(ENTRY * arcs.len())?;

        let mut reached = vec![Positions::default(); last as usize + 1];
        reached[0].insert(0);
        for arc in &arcs {
            let ends = follow(runner, arc.action, &reached[arc.from as usize])?;
            reached[arc.to as usize].add(&ends);
        }
        let mut chart = Self { arcs, last, onward: vec![Vec::new(); last as usize + 1] };
        chart.onward[last as usize].push((runner.sentence.end(), Cost::default()));
        for state in (0..last).rev() {
            for position in reached[state as usize].iter() {
                let mut least = None;
                chart.moves(runner, state, position, |_, _, cost, onward| {
                    least =
                        Some(least.map_or(cost + onward, |least: Cost| least.min(cost + onward)));
                })?;
                if let Some(least) = least {
                    runner.budget.spend(ENTRY)?;
                    chart.onward[state as usize].push((position, least));
                }
            }
        }
        Ok(chart)
    }

    /// The cost of the best path.
    pub(super) fn best(&self) -> Option<Cost> {
        self.onward[0].first().map(|&(_, cost)| cost)
    }

    /// Visits each move that a complete path makes: its arc, its end, its cost and the cost onwards.
    fn moves(
        &self,
        runner: &mut Runner,
        state: u32,
        position: usize,
        mut visit: impl FnMut(&Arc, usize, Cost, Cost),
    ) -> Result<()> {
        let first = self.arcs.partition_point(|arc| arc.from < state);
        for arc in self.arcs[first..].iter().take_while(|arc| arc.from == state) {
            let targets = &self.onward[arc.to as usize];
            if targets.last().is_none_or(|&(last, _)| last < position) {
                continue;
            }
            runner.budget.spend(targets.len())?;
            let ends = follow(runner, arc.action, &Positions::only(position))?;
            for &(end, onward) in targets.iter().filter(|(end, _)| ends.contains(*end)) {
                let length = runner.sentence.characters(position, end);
                let cost = match arc.action {
                    Action::Match(node) => match runner.network.node(node) {
                        Node::Skip(_) => Cost { skipped: length, ..Cost::default() },
                        Node::Literal(_) => Cost { literal: Reverse(length), ..Cost::default() },
                        _ => Cost::default(),
                    },
                    _ => Cost::default(),
                };
                visit(arc, end, cost, onward);
            }
        }
        Ok(())
    }

    /// The best paths with different bindings, and whether there are more than `most`.
    ///
    /// The costs onwards are exact, so the search walks straight to each path in turn.
    pub(super) fn paths(&self, runner: &mut Runner, most: usize) -> Result<(Vec<Path>, bool)> {
        let start = Step {
            previous: 0,
            action: Action::Pass,
            state: 0,
            position: 0,
            cost: Cost::default(),
            bindings: 0,
        };
        let mut steps = vec![start];
        let mut histories = FxHashMap::default();
        let (mut visited, mut seen) = (FxHashSet::default(), FxHashSet::default());
        // Of equally good steps the latest goes first, and of those the one that matched the most.
        let mut agenda = BinaryHeap::from([(Reverse(Cost::default()), 0)]);
        let mut paths = Vec::new();
        while let Some((_, at)) = agenda.pop() {
            let Step { state, position, cost, bindings, .. } = steps[at];
            if !visited.insert((state, position, bindings)) {
                continue;
            }
            if state == self.last {
                let path = trace(&steps, at);
                runner.budget.spend(ENTRY * (1 + path.bindings.len()))?;
                if seen.insert(path.bindings.clone()) {
                    if paths.len() == most {
                        return Ok((paths, true));
                    }
                    paths.push(path);
                }
                continue;
            }
            let before = steps.len();
            self.moves(runner, state, position, |arc, end, more, onward| {
                let next = histories.len() + 1;
                let bindings = match arc.action {
                    Action::Open | Action::Close(_) => {
                        *histories.entry((bindings, arc.action, end)).or_insert(next)
                    }
                    _ => bindings,
                };
                agenda.push((Reverse(cost + more + onward), steps.len()));
                steps.push(Step {
                    previous: at,
                    action: arc.action,
                    state: arc.to,
                    position: end,
                    cost: cost + more,
                    bindings,
                });
            })?;
            runner.budget.spend(4 * ENTRY * (steps.len() - before))?;
        }
        Ok((paths, false))
    }
}

fn follow(runner: &mut Runner, action: Action, from: &Positions) -> Result<Positions> {
    match action {
        Action::Match(node) => runner.advance(node, from),
        _ => Ok(from.clone()),
    }
}

fn trace(steps: &[Step], mut at: usize) -> Path {
    let mut path = Path { cost: steps[at].cost, ..Path::default() };
    let mut closed = Vec::new();
    while at > 0 {
        let (step, before) = (steps[at], steps[steps[at].previous]);
        match step.action {
            Action::Close(name) => closed.push((step.position, name)),
            Action::Open => {
                let binding = closed.pop().filter(|&(end, _)| end > step.position);
                path.bindings.extend(binding.map(|(end, name)| (step.position, end, name)));
            }
            _ if step.cost.skipped > before.cost.skipped => {
                path.skipped.push((before.position, step.position))
            }
            _ => {}
        }
        at = step.previous;
    }
    path.bindings.sort_unstable();
    path.skipped.reverse();
    path
}
