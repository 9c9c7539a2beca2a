//! Finds the patterns that fit, without trying most of them.
//!
//! The patterns form a trie of their steps, so a common start is matched once. Each branch knows
//! the literals that all its patterns need, and is passed over if the sentence lacks one.

use std::cmp::Reverse;
use std::ops::Range;

use super::network::{Network, Node, NodeId};
use super::positions::Positions;
use super::runner::Runner;
use crate::Result;

/// A speed-up that a benchmark can turn off. The results stay the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Speedup {
    /// Pass over patterns that need a literal which the sentence lacks
    Filter,
    /// Join the agents that reach the same node at the same position
    Join,
    /// Share the results of variables, functions and skip markers among patterns
    History,
    /// Match the common start of several patterns once
    Trie,
}

/// A set of literals. The commonest have a bit each, and the others share the rest.
type Signature = u128;
const OWN_BITS: usize = 64;

#[derive(Debug)]
struct Branch {
    /// In `Index::steps`.
    steps: Range<u32>,
    /// In `Index::order`: the patterns that end after the steps.
    ending: Range<u32>,
    children: Range<u32>,
}

#[derive(Debug)]
pub(super) struct Index {
    branches: Vec<Branch>,
    /// For each branch, apart from it so that a scan of children reads nothing else.
    required: Vec<Signature>,
    steps: Vec<NodeId>,
    order: Vec<u32>,
    literal_bits: Vec<u8>,
    without: Vec<Speedup>,
}

impl Index {
    pub(super) fn new(network: &Network, roots: &[NodeId], without: &[Speedup]) -> Self {
        let paths: Vec<Vec<NodeId>> = roots.iter().map(|root| steps(network, root)).collect();
        let literal_bits = literal_bits(network, &paths);
        let signatures = signatures(network, &literal_bits);
        let mut order: Vec<u32> = (0..roots.len() as u32).collect();
        order.sort_by_key(|&pattern| &paths[pattern as usize]);
        let path = |rank: usize| &paths[order[rank] as usize];
        let shares = !without.contains(&Speedup::Trie);
        let narrow = |range: Range<usize>| range.start as u32..range.end as u32;

        let (mut branches, mut required, mut steps) = (Vec::new(), Vec::new(), Vec::new());
        // Each branch's patterns and the steps before it, breadth first so that siblings are adjacent.
        let mut queue = vec![(0..order.len(), 0)];
        while let Some((ranks, start)) = queue.get(branches.len()).cloned() {
            let first_step = steps.len();
            let mut depth = start;
            if !branches.is_empty() {
                let (first, last) = (&path(ranks.start)[start..], &path(ranks.end - 1)[start..]);
                steps.extend(
                    first.iter().zip(last).take_while(|(a, b)| a == b).map(|(step, _)| step),
                );
                depth += steps.len() - first_step;
            }
            let ending = ranks.start
                ..ranks.clone().find(|&rank| path(rank).len() > depth).unwrap_or(ranks.end);
            let first_child = queue.len();
            for rank in ending.end..ranks.end {
                let continues =
                    shares && rank > ending.end && path(rank)[depth] == path(rank - 1)[depth];
                match queue.last_mut().filter(|_| continues) {
                    Some((ranks, _)) => ranks.end += 1,
                    None => queue.push((rank..rank + 1, depth)),
                }
            }
            let needs = ranks.map(|rank| signatures[roots[order[rank] as usize] as usize]);
            required.push(needs.fold(Signature::MAX, |all, one| all & one));
            branches.push(Branch {
                steps: narrow(first_step..steps.len()),
                ending: narrow(ending),
                children: narrow(first_child..queue.len()),
            });
        }
        Self { branches, required, steps, order, literal_bits, without: without.to_vec() }
    }

    /// The numbers of the patterns that fit, in order.
    pub(super) fn search(&self, runner: &mut Runner) -> Result<Vec<u32>> {
        let [filter, join, history] = [Speedup::Filter, Speedup::Join, Speedup::History]
            .map(|speedup| !self.without.contains(&speedup));
        let present = runner
            .literals()
            .fold(0, |bits: Signature, id| bits | 1 << self.literal_bits[id as usize]);
        let absent = if filter { !present } else { 0 };
        let mut found = Vec::new();
        let mut agenda = vec![(0, 0, Positions::only(0))];
        'agenda: while let Some((at, first_step, mut agents)) = agenda.pop() {
            let branch: &Branch = &self.branches[at as usize];
            if !history {
                runner.forget_results();
            }
            for step in branch.steps.start.max(first_step)..branch.steps.end {
                agents = runner.advance(self.steps[step as usize], &agents)?;
                if !join {
                    agenda
                        .extend(agents.iter().map(|agent| (at, step + 1, Positions::only(agent))));
                }
                if !join || agents.is_empty() {
                    continue 'agenda;
                }
            }
            if agents.contains(runner.sentence.end()) {
                found.extend(branch.ending.clone().map(|rank| self.order[rank as usize]));
            }
            runner.budget.spend(branch.children.len())?;
            let children = branch
                .children
                .clone()
                .filter(|&child| self.required[child as usize] & absent == 0);
            agenda.extend(children.map(|child| (child, 0, agents.clone())));
        }
        found.sort_unstable();
        found.dedup();
        Ok(found)
    }
}

/// A pattern's top-level parts, without the names that would keep equal ones apart.
fn steps(network: &Network, root: &NodeId) -> Vec<NodeId> {
    let nodes = match network.node(*root) {
        Node::Sequence(nodes) => nodes,
        _ => std::slice::from_ref(root),
    };
    nodes
        .iter()
        .map(|&id| if let Node::Bind(_, inner) = network.node(id) { *inner } else { id })
        .collect()
}

fn literal_bits(network: &Network, paths: &[Vec<NodeId>]) -> Vec<u8> {
    let mut uses = vec![0u32; network.literal_count()];
    for &step in paths.iter().flatten() {
        if let Node::Literal(literal) = network.node(step) {
            uses[*literal as usize] += 1;
        }
    }
    let mut commonest: Vec<usize> = (0..uses.len()).collect();
    commonest.sort_by_key(|&literal| Reverse(uses[literal]));
    let mut bits = vec![0; uses.len()];
    for (rank, literal) in commonest.into_iter().enumerate() {
        let shared = OWN_BITS + rank % (Signature::BITS as usize - OWN_BITS);
        bits[literal] = if rank < OWN_BITS { rank } else { shared } as u8;
    }
    bits
}

/// The literals that each node cannot match without. A node's parts come before it.
fn signatures(network: &Network, literal_bits: &[u8]) -> Vec<Signature> {
    let mut all: Vec<Signature> = Vec::with_capacity(network.nodes.len());
    for node in &network.nodes {
        all.push(match node {
            Node::Literal(literal) => 1 << literal_bits[*literal as usize],
            Node::Bind(_, inner) => all[*inner as usize],
            Node::Sequence(parts) | Node::AnyOrder(parts) => {
                parts.iter().fold(0, |bits, &part| bits | all[part as usize])
            }
            Node::Choice(parts) => {
                parts.iter().fold(Signature::MAX, |bits, &part| bits & all[part as usize])
            }
            _ => 0,
        });
    }
    all
}
