//! Finding terminals in the input: the rules `c -> x_i` of G*(x).
//!
//! A literal takes in the word end after it, and a token at the first node the gap before it. Other
//! gaps are left to the chart, so each path is cut up in one way for each sequence of terminals.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::input::{Edge, Input, Letter};
use super::network::Lookahead;
use super::vocabulary::Vocabulary;
use super::weight::Weight;
use super::{Limits, Parser};
use crate::Result;
use crate::api::Unit;
use crate::budget::Budget;
use crate::script;

/// A terminal between two nodes, over every path between them that spells it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Token {
    pub(super) terminal: u32,
    /// What a class, or a terminal for unknown words, stands for here.
    pub(super) letter: Letter,
    pub(super) from: u32,
    pub(super) to: u32,
    pub(super) paths: Paths,
}

/// A set of paths, and the best of them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Paths {
    pub(super) weight: Weight,
    /// The last link of a chain in `Tokens::trails`.
    trail: Option<u32>,
}

impl Paths {
    const EMPTY: Self = Self { weight: Weight::ONE, trail: None };

    fn merge(&mut self, other: Self) {
        if other.weight.best > self.weight.best {
            self.trail = other.trail;
        }
        self.weight += other.weight;
        self.weight = self.weight.tidy();
    }
}

/// A literal in the making.
#[derive(Debug, Clone, Copy)]
struct Walk {
    state: u32,
    gap: Gap,
    /// The character read last.
    last: char,
    paths: Paths,
}

/// What the word end just passed, if any, asks of the next letter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Gap {
    Nothing,
    Unspaced,
}

/// The states of the trie in which a walk goes on.
type Onward = [Option<(u32, Gap)>; 2];

#[derive(Debug)]
pub(super) struct Tokens<'a> {
    input: &'a Input<'a>,
    vocabulary: &'a Vocabulary,
    limits: &'a Limits,
    terminal_bits: &'a [Lookahead],
    pub(super) all: Vec<Token>,
    /// By node, once known: its part of `all`.
    ranges: Vec<Option<Range<usize>>>,
    /// By node, once known.
    lookaheads: Vec<Option<Lookahead>>,
    pub(super) steps: usize,
    /// By node: the paths from it to the end that have no letters.
    pub(super) tails: Vec<Option<Paths>>,
    /// Edges, each with the link before it; in tails, after it.
    trails: Vec<(u32, Option<u32>)>,
}

/// What trying an edge costs, in the steps of [`Budget`].
const EDGE_STEPS: usize = 8;

impl<'a> Tokens<'a> {
    pub(super) fn new(input: &'a Input<'a>, parser: &'a Parser) -> Self {
        let Parser { vocabulary, limits, .. } = parser;
        let terminal_bits = &parser.network.terminal_bits;
        let (all, trails) = Default::default();
        let nodes = input.edges.len();
        let (tails, ranges, lookaheads) = (vec![None; nodes], vec![None; nodes], vec![None; nodes]);
        let mut tokens = Self {
            input,
            vocabulary,
            limits,
            terminal_bits,
            ranges,
            lookaheads,
            steps: 0,
            all,
            tails,
            trails,
        };
        tokens.tails[input.end() as usize] = Some(Paths::EMPTY);
        for node in (0..input.end()).rev() {
            for index in input.edges.range(node) {
                let edge = input.edge(index);
                if let Some(rest) = tokens.tails[edge.to as usize].filter(|_| edge.is_gap()) {
                    let paths = tokens.extend(rest, index, Weight::of_arc(edge.score));
                    match &mut tokens.tails[node as usize] {
                        Some(known) => known.merge(paths),
                        unknown => *unknown = Some(paths),
                    }
                }
            }
        }
        tokens
    }

    /// What it holds, in the units of the chart's limit.
    pub(super) fn size(&self) -> usize {
        2 * self.all.len() + self.trails.len() / 3
    }

    /// The edges of the best of the paths: last to first, but for a tail first to last.
    pub(super) fn trail(&self, paths: &Paths) -> impl Iterator<Item = u32> {
        let link = |link: Option<u32>| link.map(|link| self.trails[link as usize]);
        std::iter::successors(link(paths.trail), move |step| link(step.1)).map(|step| step.0)
    }

    fn extend(&mut self, paths: Paths, edge: u32, weight: Weight) -> Paths {
        self.trails.push((edge, paths.trail));
        let weight = paths.weight.times(weight);
        Paths { weight, trail: Some(self.trails.len() as u32 - 1) }
    }

    pub(super) fn bits(&self, tokens: Range<usize>) -> Lookahead {
        self.all[tokens]
            .iter()
            .fold(0, |bits, token| bits | self.terminal_bits[token.terminal as usize])
    }

    /// The bits of the tokens that start at a node, or after a gap from it.
    pub(super) fn lookahead(&mut self, from: u32, budget: &mut Budget) -> Result<Lookahead> {
        if let Some(known) = self.lookaheads[from as usize] {
            return Ok(known);
        }
        let (input, mut open, mut unknown) = (self.input, BTreeSet::from([from]), Vec::new());
        while let Some(node) = open.pop_first() {
            unknown.push(node);
            open.extend(
                input
                    .gaps(node)
                    .map(|edge| edge.to)
                    .filter(|&to| self.lookaheads[to as usize].is_none()),
            );
        }
        let mut bits = 0;
        for node in unknown.into_iter().rev() {
            let tokens = self.starting_at(node, budget)?;
            let beyond = input.gaps(node).filter_map(|edge| self.lookaheads[edge.to as usize]);
            bits = beyond.fold(self.bits(tokens), |bits, more| bits | more);
            self.lookaheads[node as usize] = Some(bits);
        }
        Ok(bits)
    }

    /// The part of `all` that starts at a node, sorted by terminal.
    pub(super) fn starting_at(&mut self, from: u32, budget: &mut Budget) -> Result<Range<usize>> {
        if let Some(known) = &self.ranges[from as usize] {
            return Ok(known.clone());
        }
        let (mut found, first) = (Vec::new(), self.all.len());
        let start =
            Walk { state: Vocabulary::ROOT, gap: Gap::Nothing, last: ' ', paths: Paths::EMPTY };
        let mut by_node = BTreeMap::from([(from, vec![start])]);
        while let Some((node, mut walks)) = by_node.pop_first() {
            merge_equal(&mut walks, |walk| (walk.state, walk.gap), |walk| &mut walk.paths);
            let steps = self.steps;
            for index in self.input.edges.range(node) {
                let onward = self.follow(from, index, &walks, &mut found);
                if !onward.is_empty() {
                    by_node.entry(self.input.edge(index).to).or_default().extend(onward);
                }
            }
            budget.spend(self.steps - steps)?;
            self.limits.check_chart(self.size() + 2 * found.len())?;
        }
        merge_equal(
            &mut found,
            |token| (token.terminal, token.to, token.letter),
            |token| &mut token.paths,
        );
        self.all.append(&mut found);
        Ok(self.ranges[from as usize].insert(first..self.all.len()).clone())
    }

    /// Takes the walks that began at `from` over an edge. Returns those that go on.
    fn follow(
        &mut self,
        from: u32,
        index: u32,
        walks: &[Walk],
        found: &mut Vec<Token>,
    ) -> Vec<Walk> {
        let (edge, vocabulary, mut going_on) =
            (self.input.edge(index), self.vocabulary, Vec::new());
        let can_read = |walk: &&Walk| match edge.letter {
            _ if walk.state == Vocabulary::ROOT => from == 0 || !edge.is_gap(),
            Letter::Char(c) => vocabulary.may_read(walk.state, c),
            _ => true,
        };
        let weight = Weight::of_arc(edge.score);
        self.steps += EDGE_STEPS + walks.len() + vocabulary.classes.len();
        for walk in walks.iter().filter(can_read) {
            self.steps += EDGE_STEPS;
            let (onward, ended) = self.read(walk, edge);
            let mut matches = self.matches(walk, edge, ended).peekable();
            if onward == [None, None] && matches.peek().is_none() {
                continue;
            }
            let paths = self.extend(walk.paths, index, weight);
            found.extend(matches.map(|(terminal, letter, weight)| {
                let paths = Paths { weight: paths.weight.times(weight), ..paths };
                Token { terminal, letter, from, to: edge.to, paths }
            }));
            let last = if let Letter::Char(c) = edge.letter { c } else { walk.last };
            going_on.extend(onward.into_iter().flatten().map(|(state, gap)| Walk {
                state,
                gap,
                last,
                paths,
            }));
        }
        going_on
    }

    /// Where an edge takes a walk, and the states whose literals it ends.
    fn read(&self, walk: &Walk, edge: &Edge) -> (Onward, [Option<u32>; 2]) {
        let child = |state, c| self.vocabulary.child(state, c);
        let plain = |state: Option<u32>| state.map(|state| (state, Gap::Nothing));
        let stay = ([Some((walk.state, walk.gap)), None], [None; 2]);
        match edge.letter {
            Letter::None => stay,
            Letter::WordEnd if walk.state == Vocabulary::ROOT => stay,
            Letter::WordEnd => {
                let gap = if script::is_unspaced(walk.last) { Gap::Nothing } else { Gap::Unspaced };
                let joins = self.input.joins_words
                    && self.vocabulary.goes_on(walk.state, gap == Gap::Unspaced);
                let joined = joins.then_some((walk.state, gap));
                ([plain(child(walk.state, ' ')), joined], [Some(walk.state), None])
            }
            Letter::Char(c) if self.input.unit == Unit::Word => {
                let allowed = walk.gap == Gap::Nothing || script::is_unspaced(c);
                ([plain(child(walk.state, c).filter(|_| allowed)), None], [None; 2])
            }
            Letter::Char(c) => {
                let space = child(walk.state, ' ').filter(|_| !self.vocabulary.spaces_matter);
                let states = [child(walk.state, c), space.and_then(|state| child(state, c))];
                let goes_on = |state: &u32| self.vocabulary.goes_on(*state, false);
                (states.map(|state| plain(state.filter(goes_on))), states)
            }
            Letter::Unknown { .. } => ([None; 2], [None; 2]),
        }
    }

    /// The terminals that an edge completes, each with what it stands for and its own weight.
    fn matches(
        &self,
        walk: &Walk,
        edge: &Edge,
        ended: [Option<u32>; 2],
    ) -> impl Iterator<Item = (u32, Letter, Weight)> + use<'a> {
        let vocabulary = self.vocabulary;
        let literals = ended.into_iter().flatten().flat_map(|state| &vocabulary.ending[state]);
        let letter = if walk.state == Vocabulary::ROOT { edge.letter } else { Letter::None };
        let (classes, unknown) = match letter {
            Letter::Char(_) => (&vocabulary.classes[..], None),
            Letter::Unknown { terminal, .. } => (&[][..], Some((terminal, letter, Weight::ONE))),
            _ => (&[][..], None),
        };
        let classes = classes
            .iter()
            .filter(move |(_, class)| matches!(letter, Letter::Char(c) if class.contains(c)))
            .map(move |(terminal, class)| (*terminal, letter, Weight::from_ln(class.ln_weight())));
        literals
            .map(|&terminal| (terminal, Letter::None, Weight::ONE))
            .chain(classes)
            .chain(unknown)
    }
}

/// Sorts by key, and joins the paths of those that have the same.
fn merge_equal<T, K: Ord>(
    all: &mut Vec<T>,
    key: impl Fn(&T) -> K,
    paths: impl Fn(&mut T) -> &mut Paths,
) {
    all.sort_by_key(&key);
    all.dedup_by(|next, kept| {
        let same = key(next) == key(kept);
        if same {
            paths(kept).merge(*paths(next));
        }
        same
    });
}
