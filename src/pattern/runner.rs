//! Runs parts of the network over one sentence, breadth first.
//!
//! All the agents that stand at one node are a single set of positions, so they are always joined.

use rustc_hash::FxHashMap;

use super::network::{Network, Node, NodeId, Subnetwork};
use super::positions::Positions;
use super::sentence::{Piece, Sentence};
use crate::budget::Budget;
use crate::{Result, nesting};

/// A bracket makes up to three nodes, and the rules that a pattern uses get as much room again.
const DEPTH_PER_NESTING: usize = 6;
/// Up to this depth, a result is worked out only where it is asked for.
const LAZY_DEPTH: usize = 100;

pub(super) struct Runner<'a> {
    pub(super) network: &'a Network,
    pub(super) sentence: &'a Sentence<'a>,
    pub(super) budget: &'a mut Budget,
    /// Where each literal that the sentence holds starts and ends.
    literals: FxHashMap<u32, Vec<(usize, usize)>>,
    /// For each subnetwork, where it ends from each position, once that is known.
    results: Vec<Vec<Option<Positions>>>,
    depth: usize,
    max_nesting: usize,
}

impl<'a> Runner<'a> {
    pub(super) fn new(
        network: &'a Network,
        sentence: &'a Sentence<'a>,
        max_nesting: usize,
        budget: &'a mut Budget,
    ) -> Result<Self> {
        let mut literals = FxHashMap::<_, Vec<_>>::default();
        let mut base_form = String::new();
        for start in 0..sentence.end() {
            for last in start..sentence.end() {
                let before = sentence.text(start, last);
                if before.len() >= network.longest_literal {
                    break;
                }
                budget.spend(4 + before.len() / 16)?;
                let mut found = |id: Option<&u32>, end| {
                    if let Some(&id) = id {
                        literals.entry(id).or_default().push((start, end));
                    }
                };
                found(network.literals.get(sentence.text(start, last + 1)), last + 1);
                if network.base_forms.is_empty() {
                    continue;
                }
                for piece in sentence.pieces_from(last).iter().filter(|piece| !piece.is_ending) {
                    base_form.clear();
                    base_form.extend([before, &piece.lemma]);
                    found(network.base_forms.get(&base_form), piece.end);
                }
            }
        }
        let results = vec![Vec::new(); network.subnetworks.len()];
        Ok(Self { network, sentence, budget, literals, results, depth: 0, max_nesting })
    }

    pub(super) fn literals(&self) -> impl Iterator<Item = u32> {
        self.literals.keys().copied()
    }

    pub(super) fn forget_results(&mut self) {
        self.results.iter_mut().for_each(Vec::clear);
    }

    /// Where agents that enter the node at `from` come out.
    pub(super) fn advance(&mut self, node: NodeId, from: &Positions) -> Result<Positions> {
        let Self { network, sentence, .. } = *self;
        let mut to = Positions::default();
        let mut steps = 1;
        let mut passes = |test: u32, piece: &Piece| {
            let test = &network.tests[test as usize];
            steps += 1 + test.cost();
            test.accepts(piece)
        };
        match network.node(node) {
            Node::Literal(literal) => {
                let places = self.literals.get(literal).map_or(&[][..], Vec::as_slice);
                steps += places.len();
                places
                    .iter()
                    .filter(|(start, _)| from.contains(*start))
                    .for_each(|&(_, end)| to.insert(end));
            }
            Node::Word(test) => {
                let pieces = from.iter().flat_map(|at| sentence.pieces_from(at));
                pieces.filter(|piece| passes(*test, piece)).for_each(|piece| to.insert(piece.end));
            }
            Node::Behind(tests) => {
                let pieces = from.iter().filter_map(|at| sentence.piece_behind(at));
                let passed = pieces.filter(|piece| tests.iter().any(|&test| passes(test, piece)));
                passed.for_each(|piece| to.insert(piece.end));
            }
            Node::Boundary(between) => {
                let holds = |&at: &usize| sentence.positions[at].between_bunsetsu == *between;
                from.iter().inspect(|_| steps += 1).filter(holds).for_each(|at| to.insert(at));
            }
            node @ (&Node::Call(subnetwork) | &Node::Skip(subnetwork)) => {
                if matches!(node, Node::Skip(_)) {
                    to.add(from);
                }
                for at in from.iter() {
                    let ends = self.result(subnetwork as usize, at)?;
                    steps += ends.cost();
                    to.add(ends);
                }
            }
            composite => {
                self.descend()?;
                to = self.advance_composite(composite, from)?;
                self.depth -= 1;
            }
        }
        self.budget.spend(steps)?;
        Ok(to)
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        let most = LAZY_DEPTH + DEPTH_PER_NESTING * self.max_nesting;
        if self.depth > most {
            return Err(nesting::too_deep(
                "the nesting of pattern rules in each other",
                most,
                self.max_nesting,
            ));
        }
        Ok(())
    }

    fn advance_composite(&mut self, node: &Node, from: &Positions) -> Result<Positions> {
        let mut to = Positions::default();
        match node {
            Node::Bind(_, inner) => to = self.advance(*inner, from)?,
            Node::Sequence(nodes) => {
                to.add(from);
                for &node in nodes {
                    to = self.advance(node, &to)?;
                    if to.is_empty() {
                        break;
                    }
                }
            }
            Node::Choice(nodes) => {
                for &node in nodes {
                    to.add(&self.advance(node, from)?);
                }
            }
            Node::AnyOrder(nodes) => {
                // The agents that have matched the same parts are joined, whatever the order was.
                self.budget.spend(1 << nodes.len())?;
                let mut after = vec![Positions::default(); 1 << nodes.len()];
                after[0].add(from);
                for done in 0..after.len() {
                    to = std::mem::take(&mut after[done]);
                    for (at, &node) in nodes.iter().enumerate() {
                        if done >> at & 1 == 0 && !to.is_empty() {
                            after[done | 1 << at].add(&self.advance(node, &to)?);
                        }
                    }
                }
            }
            _ => unreachable!("`advance` handles the nodes that have no parts"),
        }
        Ok(to)
    }

    /// Where a subnetwork ends when it starts at `at`.
    #[inline]
    fn result(&mut self, subnetwork: usize, at: usize) -> Result<&Positions> {
        if self.results[subnetwork].get(at).is_none_or(Option::is_none) {
            self.fill(subnetwork, at)?;
        }
        Ok(self.results[subnetwork][at].get_or_insert_default())
    }

    /// Deep in a long sentence, this first works back from the end. A rule calls itself only
    /// further on, where the results are then ready, so the stack stops growing.
    #[inline(never)]
    fn fill(&mut self, subnetwork: usize, first: usize) -> Result<()> {
        self.descend()?;
        let end = self.sentence.end();
        if self.results[subnetwork].is_empty() {
            self.budget.spend(4 * end)?;
            self.results[subnetwork].resize(end + 1, None);
        }
        let last = if self.depth < LAZY_DEPTH { first } else { end };
        self.budget.spend(last - first)?;
        for at in (first..=last).rev() {
            if self.results[subnetwork][at].is_none() {
                self.results[subnetwork][at] = Some(self.run(subnetwork, at)?);
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn run(&mut self, subnetwork: usize, at: usize) -> Result<Positions> {
        let Subnetwork { body, repeats } = self.network.subnetworks[subnetwork];
        let mut ends = self.advance(body, &Positions::only(at))?;
        let mut steps = 8 * ends.cost();
        if repeats {
            let mut further = Positions::default();
            for next in ends.iter().filter(|&next| next > at) {
                // What repeating has reached already leads nowhere new.
                if !further.contains(next) {
                    further.add(self.result(subnetwork, next)?);
                }
                steps += 1;
            }
            ends.add(&further);
        }
        self.budget.spend(steps)?;
        Ok(ends)
    }
}
