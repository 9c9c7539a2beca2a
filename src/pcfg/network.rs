//! A grammar's rules in the form that the chart runs on.
//!
//! Rules form prefix trees, so a node stands for a dotted rule, or for several. Nonterminals that
//! can begin with each other are always predicted together, so they share a tree: in a treebank
//! grammar that halves the chart. One more node stands for each completed nonterminal. What unary
//! and empty rules do within one span does not depend on the input, and is worked out here.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Limits;
use super::grammar::{Grammar, Rule, Symbol};
use super::linear::{self, Cycle, Link, Term};
use super::lists::Lists;
use super::weight::Weight;
use crate::budget::Budget;
use crate::{Cancel, Error, Result};

/// A set of terminals, or rather a superset: a bit for each node that reads one of them. Bits are
/// shared once they run out.
pub(super) type Lookahead = u128;
pub(super) const END_OF_INPUT: Lookahead = 1 << 127;

#[derive(Debug, Clone, Copy)]
pub(super) struct Node {
    /// The leader of the nonterminals whose rules it belongs to.
    pub(super) owner: u32,
    pub(super) kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Complete(u32),
    Root,
    After { parent: u32, symbol: Symbol },
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Ending {
    pub(super) rule: u32,
    pub(super) lhs: u32,
    pub(super) weight: Weight,
}

/// A way from one node to another that reads nothing more.
#[derive(Debug, Clone, Copy)]
pub(super) struct Jump {
    pub(super) to: u32,
    pub(super) owner: u32,
    pub(super) weight: Weight,
}

/// Nodes are numbered so that jumps only go up, and so that each cycle is a range.
#[derive(Debug, Default)]
pub(super) struct Network {
    pub(super) nodes: Vec<Node>,
    /// By nonterminal: its `Complete` node.
    pub(super) complete: Vec<u32>,
    /// By nonterminal: the one that stands for all that share its tree.
    pub(super) leaders: Vec<u32>,
    /// By node: the rules that end there.
    pub(super) endings: Lists<Ending>,
    /// By node: the weight of reaching it over the empty text.
    pub(super) empty: Vec<Weight>,
    /// By leader: the nodes of its tree that the empty text reaches.
    pub(super) openings: Lists<u32>,
    /// By node: nonterminals, each with the node it leads to.
    pub(super) calls: Lists<(u32, u32)>,
    /// By node: the same for terminals, sorted.
    pub(super) scans: Lists<(u32, u32)>,
    /// By node: the jumps that stay out of its cycle.
    pub(super) jumps: Lists<Jump>,
    pub(super) cycles: Vec<(Range<u32>, Cycle)>,
    /// By node: an index into `cycles`.
    pub(super) cycle_of: Vec<Option<u32>>,
    /// By terminal.
    pub(super) terminal_bits: Vec<Lookahead>,
    /// By nonterminal: what it can begin with.
    pub(super) first: Vec<Lookahead>,
    /// By node: what can come next.
    pub(super) follow: Vec<Lookahead>,
}

impl Network {
    pub(super) fn new(grammar: &Grammar, limits: &Limits) -> Result<Self> {
        let mut budget = Budget::new(limits.max_grammar_size as u64, &Cancel::default());
        let too_tangled = |_| {
            let limit = format_args!("{} steps", limits.max_grammar_size);
            Error::limit("solving the cycles of unary and empty rules", limit, "--max-grammar-size")
        };
        let mut network = Self::from_rules(grammar);
        network.weigh_empty_text(grammar, &mut budget).map_err(too_tangled)?;
        network.order(&mut budget).map_err(too_tangled)?;
        network.index_transitions();
        network.look_ahead(grammar);
        Ok(network)
    }

    /// Leaves out the rules that no sentence uses, so that whatever the chart holds can be finished.
    fn from_rules(grammar: &Grammar) -> Self {
        let productive = grammar.productive();
        let usable =
            |rule: &Rule| rule.weight > 0.0 && rule.nonterminals().all(|n| productive[n as usize]);
        let reachable = grammar.reachable(usable);
        let is_used = |(rule, _): &(&Rule, u32)| usable(rule) && reachable[rule.lhs as usize];
        let rules: Vec<(&Rule, u32)> = grammar.rules.iter().zip(0..).filter(is_used).collect();
        let corners = rules.iter().filter_map(|(rule, _)| match rule.rhs.first()? {
            Symbol::Nonterminal(corner) => Some((*corner, rule.lhs)),
            Symbol::Terminal(_) => None,
        });
        let mut leaders = vec![0; grammar.roles.len()];
        for members in linear::components(leaders.len(), corners).iter() {
            members.iter().for_each(|&member| leaders[member as usize] = members[0]);
        }

        let complete = |(&owner, symbol)| Node { owner, kind: Kind::Complete(symbol) };
        let mut nodes: Vec<Node> = leaders.iter().zip(0..).map(complete).collect();
        let (mut known, mut endings) = (FxHashMap::default(), Vec::new());
        for (&Rule { lhs, ref rhs, weight }, rule) in rules {
            let owner = leaders[lhs as usize];
            let mut node = |kind| {
                *known.entry((owner, kind)).or_insert_with(|| {
                    nodes.push(Node { owner, kind });
                    nodes.len() as u32 - 1
                })
            };
            let root = node(Kind::Root);
            let last =
                rhs.iter().fold(root, |parent, &symbol| node(Kind::After { parent, symbol }));
            endings.push((last, Ending { rule, lhs, weight: Weight::of_rule(weight) }));
        }
        let (endings, complete) =
            (Lists::new(nodes.len(), endings), (0..leaders.len() as u32).collect());
        Self { nodes, complete, leaders, endings, ..Self::default() }
    }

    fn numbered(&self) -> impl Iterator<Item = (u32, &Node)> {
        (0..).zip(&self.nodes)
    }

    /// Each transition as `(from, symbol, to)`.
    fn transitions(&self) -> impl Iterator<Item = (u32, Symbol, u32)> {
        self.numbered().filter_map(|(to, node)| match node.kind {
            Kind::After { parent, symbol } => Some((parent, symbol, to)),
            _ => None,
        })
    }

    fn weigh_empty_text(&mut self, grammar: &Grammar, budget: &mut Budget) -> Result<()> {
        let nullable = grammar.nullable();
        let (mut reached, mut terms) = (vec![false; self.nodes.len()], Vec::new());
        // Parents still come before their children.
        for (head, node) in self.numbered() {
            let factors = match node.kind {
                Kind::Root => [None, None],
                Kind::After { parent, symbol: Symbol::Nonterminal(symbol) }
                    if reached[parent as usize] && nullable[symbol as usize] =>
                {
                    [Some(parent), Some(self.complete[symbol as usize])]
                }
                _ => continue,
            };
            reached[head as usize] = true;
            terms.push(Term { head, weight: Weight::ONE, factors });
            terms.extend(self.endings[head].iter().map(|ending| Term {
                head: self.complete[ending.lhs as usize],
                weight: ending.weight,
                factors: [Some(head), None],
            }));
        }
        self.empty = linear::solve(self.nodes.len(), &terms, budget)?;
        Ok(())
    }

    /// The three ways to a node over the same span: ending a rule, passing an empty symbol, and
    /// starting a rule whose earlier symbols are all empty.
    fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        for (id, node) in self.numbered() {
            for ending in self.endings[id].iter().filter(|_| node.kind != Kind::Root) {
                links.push((id, self.complete[ending.lhs as usize], ending.weight));
            }
            if let Kind::After { parent, symbol: Symbol::Nonterminal(symbol) } = node.kind {
                let child = self.complete[symbol as usize];
                links.push((parent, id, self.empty[child as usize]));
                links.push((child, id, self.empty[parent as usize]));
            }
        }
        links.retain(|link| !link.2.is_zero());
        links
    }

    fn order(&mut self, budget: &mut Budget) -> Result<()> {
        let (count, links) = (self.nodes.len(), self.links());
        let components = linear::components(count, links.iter().map(|link| (link.0, link.1)));
        let order = components.values();
        let mut numbers = vec![0; count];
        order.iter().zip(0..).for_each(|(&old, new)| numbers[old as usize] = new);
        self.empty = order.iter().map(|&old| self.empty[old as usize]).collect();
        self.nodes = order.iter().map(|&old| self.nodes[old as usize]).collect();
        let endings = order
            .iter()
            .zip(0..)
            .flat_map(|(&old, new)| self.endings[old].iter().map(move |&e| (new, e)));
        self.endings = Lists::new(count, endings);
        self.complete.iter_mut().for_each(|node| *node = numbers[*node as usize]);
        for node in &mut self.nodes {
            if let Kind::After { parent, .. } = &mut node.kind {
                *parent = numbers[*parent as usize];
            }
        }

        let ranges = (0..components.len() as u32).map(|component| components.range(component));
        let ranges: Vec<_> = ranges.filter(|range| range.len() > 1).collect();
        self.cycle_of = vec![None; count];
        for (range, cycle) in ranges.iter().zip(0..) {
            range.clone().for_each(|node| self.cycle_of[node as usize] = Some(cycle));
        }
        let (mut inner, mut jumps) = (vec![Vec::new(); ranges.len()], Vec::new());
        for (from, to, weight) in links {
            let (from, to) = (numbers[from as usize], numbers[to as usize]);
            match self.cycle_of[from as usize].map(|cycle| cycle as usize) {
                Some(cycle) if ranges[cycle].contains(&to) => {
                    let base = ranges[cycle].start;
                    inner[cycle].push((from - base, to - base, weight));
                }
                _ => jumps.push((from, Jump { to, owner: self.nodes[to as usize].owner, weight })),
            }
        }
        self.jumps = Lists::new(count, jumps);
        for (range, links) in ranges.into_iter().zip(inner) {
            let cycle = Cycle::new(range.len(), &links, budget)?;
            self.cycles.push((range, cycle));
        }
        Ok(())
    }

    fn index_transitions(&mut self) {
        let (mut calls, mut scans) = (Vec::new(), Vec::new());
        for (from, symbol, to) in self.transitions() {
            match symbol {
                Symbol::Nonterminal(symbol) => calls.push((from, (symbol, to))),
                Symbol::Terminal(symbol) => scans.push((from, (symbol, to))),
            }
        }
        scans.sort_unstable();
        self.calls = Lists::new(self.nodes.len(), calls);
        self.scans = Lists::new(self.nodes.len(), scans);
        let opens = |&(id, node): &(u32, &Node)| {
            !matches!(node.kind, Kind::Complete(_)) && !self.empty[id as usize].is_zero()
        };
        let openings = self.numbered().filter(opens).map(|(id, node)| (node.owner, id));
        self.openings = Lists::new(self.complete.len(), openings);
    }

    fn look_ahead(&mut self, grammar: &Grammar) {
        let mut reads: Vec<Lookahead> = vec![0; self.nodes.len()];
        let mut terminal_bits = vec![0; grammar.terminals.len()];
        let readers = self.scans.iter().enumerate().filter(|(_, scans)| !scans.is_empty());
        for ((node, scans), bit) in readers.zip((0..Lookahead::BITS - 1).cycle()) {
            reads[node] = 1 << bit;
            scans.iter().for_each(|scan| terminal_bits[scan.0 as usize] |= reads[node]);
        }

        let (mut first, mut corners) = (vec![0; self.complete.len()], Vec::new());
        for (openings, owner) in self.openings.iter().zip(0..) {
            for &node in openings {
                first[owner as usize] |= reads[node as usize];
                corners.extend(
                    self.calls[node].iter().map(|call| (self.leaders[call.0 as usize], owner)),
                );
            }
        }
        spread(&mut first, corners);
        let first: Vec<_> = self.leaders.iter().map(|&leader| first[leader as usize]).collect();

        let mut follow = reads;
        follow[self.complete[grammar.start as usize] as usize] = END_OF_INPUT;
        let mut inherits: Vec<_> = self.links().iter().map(|link| (link.1, link.0)).collect();
        for (from, symbol, to) in self.transitions() {
            if let Symbol::Nonterminal(symbol) = symbol {
                follow[from as usize] |= first[symbol as usize];
                inherits.push((to, self.complete[symbol as usize]));
            }
        }
        spread(&mut follow, inherits);
        (self.terminal_bits, self.first, self.follow) = (terminal_bits, first, follow);
    }
}

/// Grows each set by those that have an edge to it, until none changes.
fn spread(sets: &mut [Lookahead], edges: Vec<(u32, u32)>) {
    let components = linear::components(sets.len(), edges.iter().copied());
    let targets = Lists::new(sets.len(), edges);
    for members in components.iter() {
        let union = members.iter().fold(0, |union, &member| union | sets[member as usize]);
        for &target in members.iter().flat_map(|&member| &targets[member]) {
            sets[target as usize] |= union;
        }
    }
}
