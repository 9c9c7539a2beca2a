//! Patterns and rules, compiled into one network in which equal parts are stored once.
//!
//! A constraint on a variable becomes a copy of the variable's rule with the constraint at its mark.
//! A rule's result is then nothing but a set of positions, which any pattern can reuse.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::Limits;
use super::rules::Rules;
use super::syntax::{Kind, Mistake, Parsed, Part};
use super::word_test::WordTest;
use crate::Error;

/// The parts of all rules in use, counting each constrained copy, for each name that is allowed.
const PARTS_PER_RULE: usize = 500;

pub(super) type NodeId = u32;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Literal(u32),
    Word(u32),
    /// The word just passed must pass one of these tests.
    Behind(Box<[u32]>),
    Boundary(bool),
    Call(u32),
    /// Passes over what the subnetwork matches, or over nothing.
    Skip(u32),
    Bind(u32, NodeId),
    Sequence(Box<[NodeId]>),
    Choice(Box<[NodeId]>),
    AnyOrder(Box<[NodeId]>),
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Subnetwork {
    pub(super) body: NodeId,
    /// The body matches once or more.
    pub(super) repeats: bool,
}

#[derive(Debug, Default)]
pub(super) struct Network {
    pub(super) nodes: Vec<Node>,
    pub(super) subnetworks: Vec<Subnetwork>,
    pub(super) tests: Vec<WordTest>,
    /// The names of variables and memory marks.
    pub(super) names: Vec<String>,
    /// Literals and base-form literals are numbered together.
    pub(super) literals: FxHashMap<String, u32>,
    pub(super) base_forms: FxHashMap<String, u32>,
    /// In bytes.
    pub(super) longest_literal: usize,
}

impl Network {
    pub(super) fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    pub(super) fn literal_count(&self) -> usize {
        self.literals.len() + self.base_forms.len()
    }
}

/// Numbers values in the order they first come.
struct Interner<T>(FxHashMap<T, u32>);

impl<T: Clone + Eq + Hash> Interner<T> {
    fn new() -> Self {
        Self(FxHashMap::default())
    }

    fn id(&mut self, value: &T, all: &mut Vec<T>) -> u32 {
        self.0.get(value).copied().unwrap_or_else(|| {
            self.0.insert(value.clone(), all.len() as u32);
            all.push(value.clone());
            all.len() as u32 - 1
        })
    }
}

/// The names of conditions, one of which must hold. All start with `^`, or all with `:`.
type Constraint = Vec<String>;

pub(super) struct Compiler<'a> {
    rules: &'a Rules<'a>,
    network: Network,
    nodes: Interner<Node>,
    tests: Interner<WordTest>,
    names: Interner<String>,
    calls: FxHashMap<(String, Vec<Constraint>), u32>,
    repeats: FxHashMap<NodeId, u32>,
    skips: FxHashMap<String, u32>,
    rule_parts: usize,
    max_rule_parts: usize,
    /// Rules that are called but not compiled yet.
    pending: Vec<(u32, String, Vec<Constraint>)>,
}

impl<'a> Compiler<'a> {
    pub(super) fn new(rules: &'a Rules<'a>, limits: &Limits) -> Self {
        Self {
            rules,
            network: Network::default(),
            nodes: Interner::new(),
            tests: Interner::new(),
            names: Interner::new(),
            calls: FxHashMap::default(),
            repeats: FxHashMap::default(),
            skips: FxHashMap::default(),
            rule_parts: 0,
            max_rule_parts: limits.max_pattern_rules.saturating_mul(PARTS_PER_RULE),
            pending: Vec::new(),
        }
    }

    /// Compiles a pattern whose names are defined and whose movable parts are expanded.
    pub(super) fn pattern(&mut self, pattern: &Part) -> Parsed<NodeId> {
        let root = self.part(pattern, &[]);
        while let Some((id, name, constraints)) = self.pending.pop() {
            for line in self.rules.lines(&name) {
                line.body.walk(&mut |_| self.rule_parts += 1 + constraints.len());
            }
            if self.rule_parts > self.max_rule_parts {
                let what = "the size of the rules, with a copy for each constraint on them,";
                let limit = format_args!("{} parts", self.max_rule_parts);
                let error = Error::limit(what, limit, "--max-pattern-rules");
                return Err(Mistake { at: pattern.at, error });
            }
            let lines = self.rules.lines(&name).iter();
            let alternatives = lines.map(|line| self.part(&line.body, &constraints)).collect();
            self.network.subnetworks[id as usize].body = self.choice(alternatives);
        }
        Ok(root)
    }

    pub(super) fn network(&self) -> &Network {
        &self.network
    }

    pub(super) fn finish(self) -> Network {
        self.network
    }

    fn add(&mut self, node: Node) -> NodeId {
        self.nodes.id(&node, &mut self.network.nodes)
    }

    fn choice(&mut self, nodes: Vec<NodeId>) -> NodeId {
        if let [only] = nodes[..] { only } else { self.add(Node::Choice(nodes.into())) }
    }

    fn sequence(&mut self, nodes: Vec<NodeId>) -> NodeId {
        let mut flat = Vec::new();
        for id in nodes {
            match self.network.node(id) {
                Node::Sequence(inner) => flat.extend(inner),
                _ => flat.push(id),
            }
        }
        if let [only] = flat[..] { only } else { self.add(Node::Sequence(flat.into())) }
    }

    /// Hands each constraint down to the part it is meant for.
    fn part(&mut self, part: &Part, constraints: &[Constraint]) -> NodeId {
        let node = match &part.kind {
            Kind::Call(name) => Node::Call(self.call(name, constraints)),
            Kind::Bind(name, inner) => Node::Bind(
                self.names.id(name, &mut self.network.names),
                self.part(inner, constraints),
            ),
            Kind::Constrained(inner, names) => {
                return self.part(inner, &[constraints, std::slice::from_ref(names)].concat());
            }
            Kind::Marked(_, inner) => return self.part(inner, constraints),
            Kind::Choice(parts) => {
                let alternatives = parts.iter().map(|part| self.part(part, constraints)).collect();
                return self.choice(alternatives);
            }
            Kind::Sequence(parts) if !parts.is_empty() => {
                let targets: Vec<_> =
                    constraints.iter().map(|constraint| target(parts, constraint)).collect();
                let nodes = parts.iter().enumerate().map(|(at, part)| {
                    let own = constraints.iter().zip(&targets).filter(|&(_, &target)| target == at);
                    self.part(
                        part,
                        &own.map(|(constraint, _)| constraint.clone()).collect::<Vec<_>>(),
                    )
                });
                let nodes = nodes.collect();
                return self.sequence(nodes);
            }
            _ => {
                let mut nodes = vec![self.opaque(part)];
                nodes.extend(constraints.iter().map(|constraint| self.behind(constraint)));
                return self.sequence(nodes);
            }
        };
        self.add(node)
    }

    /// Compiles a part that no constraint reaches into: one on it applies to its last word.
    fn opaque(&mut self, part: &Part) -> NodeId {
        let node = match &part.kind {
            Kind::Literal(text) | Kind::BaseForm(text) => {
                let (next, network) = (self.network.literal_count() as u32, &mut self.network);
                network.longest_literal = network.longest_literal.max(text.len());
                let is_base_form = matches!(part.kind, Kind::BaseForm(_));
                let table =
                    if is_base_form { &mut network.base_forms } else { &mut network.literals };
                Node::Literal(*table.entry(text.clone()).or_insert(next))
            }
            Kind::Word(test) => Node::Word(self.tests.id(test, &mut self.network.tests)),
            Kind::Boundary(between) => Node::Boundary(*between),
            Kind::Skip(marker) => Node::Skip(self.skip(marker)),
            Kind::Repeat(inner) => {
                let body = self.part(inner, &[]);
                Node::Call(self.repeat(body))
            }
            Kind::AnyOrder(parts) => {
                Node::AnyOrder(parts.iter().map(|part| self.part(part, &[])).collect())
            }
            _ => Node::Sequence(Box::default()),
        };
        self.add(node)
    }

    fn behind(&mut self, constraint: &Constraint) -> NodeId {
        let tests = constraint.iter().flat_map(|name| self.rules.tests(name));
        let tests = tests.map(|test| self.tests.id(test, &mut self.network.tests)).collect();
        self.add(Node::Behind(tests))
    }

    fn call(&mut self, name: &str, constraints: &[Constraint]) -> u32 {
        let mut constraints = constraints.to_vec();
        constraints.sort_unstable();
        constraints.dedup();
        *self.calls.entry((name.into(), constraints)).or_insert_with_key(|(name, constraints)| {
            let id = self.network.subnetworks.len() as u32;
            self.network.subnetworks.push(Subnetwork::default());
            self.pending.push((id, name.clone(), constraints.clone()));
            id
        })
    }

    fn skip(&mut self, marker: &str) -> u32 {
        if let Some(&known) = self.skips.get(marker) {
            return known;
        }
        let calls = self.rules.skips(marker).into_iter().map(|name| {
            let call = Node::Call(self.call(&name, &[]));
            self.add(call)
        });
        let calls = calls.collect();
        let body = self.choice(calls);
        let skip = self.repeat(body);
        self.skips.insert(marker.into(), skip);
        skip
    }

    fn repeat(&mut self, body: NodeId) -> u32 {
        *self.repeats.entry(body).or_insert_with(|| {
            self.network.subnetworks.push(Subnetwork { body, repeats: true });
            self.network.subnetworks.len() as u32 - 1
        })
    }
}

/// The part of a sequence that a constraint applies to: the last with its mark, or else the last.
fn target(parts: &[Part], constraint: &Constraint) -> usize {
    let has_mark = |part: &Part| {
        let mut found = false;
        part.walk(&mut |part| {
            found |= matches!(part.kind, Kind::Marked(sign, _) if constraint[0].starts_with(sign))
        });
        found
    };
    parts.iter().rposition(has_mark).unwrap_or(parts.len() - 1)
}
