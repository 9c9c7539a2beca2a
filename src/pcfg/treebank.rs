//! Grammars from bracketed trees, and scoring parses against them.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::grammar::{Builder, Condition, Symbol, Terminal};
use super::vocabulary::unknown_names;
use super::{Grammar, Limits, NodeKind, Reading, estimate};
use crate::formats::ptb::Tree;
use crate::{Error, Result};

/// The rules of some trees, with their counts as weights.
pub(crate) struct Treebank {
    builder: Builder,
    /// The rules that each tree uses.
    trees: Vec<Vec<u32>>,
    /// How often a rule expands a symbol that another rule has introduced, by that other rule,
    /// the symbol and the rule.
    pairs: BTreeMap<(u32, u32, u32), f64>,
    /// How often each symbol is a root.
    roots: BTreeMap<u32, f64>,
}

/// A kind of unknown word needs this many examples to get a terminal of its own.
const LEAST_EXAMPLES: f64 = 5.0;
/// Every example also counts this much for the catch-all terminal, which is thus never missing.
const CATCH_ALL_SHARE: f64 = 0.01;
/// A symbol is conditioned on a rule that has introduced it this often.
const LEAST_CONTEXT_COUNT: f64 = 10.0;

impl Treebank {
    pub(crate) fn new(limits: &Limits) -> Self {
        let (trees, pairs, roots) = Default::default();
        Self { builder: Builder::new(limits), trees, pairs, roots }
    }

    pub(crate) fn add(&mut self, tree: &Tree) -> Result<()> {
        let builder = &mut self.builder;
        let mut sides = vec![Vec::new(); tree.nodes.len()];
        for node in &tree.nodes {
            let symbol = match node.is_word {
                true => builder.literal(&node.label),
                false => Some(Symbol::Nonterminal(builder.named(&node.label))),
            };
            if let Some(parent) = node.parent {
                sides[parent].extend(symbol);
            }
        }
        let mut rules = vec![None; tree.nodes.len()];
        for (index, (node, rhs)) in tree.nodes.iter().zip(sides).enumerate() {
            if node.is_word {
                continue;
            }
            let lhs = builder.named(&node.label);
            let rule = builder.rule(lhs, rhs, 1.0)?;
            rules[index] = Some(rule);
            match node.parent.and_then(|parent| rules[parent]) {
                Some(given) => *self.pairs.entry((given, lhs, rule)).or_default() += 1.0,
                None => *self.roots.entry(lhs).or_default() += 1.0,
            }
        }
        self.trees.push(rules.into_iter().flatten().collect());
        Ok(())
    }

    /// Lets unknown words be whatever the words seen at most `rare` times are.
    pub(crate) fn add_unknown_words(&mut self, rare: u32) -> Result<()> {
        let grammar = &self.builder.grammar;
        let words = grammar.rules.iter().filter_map(|rule| match rule.rhs[..] {
            [Symbol::Terminal(word)] => Some((word as usize, rule)),
            _ => None,
        });
        let mut frequencies = vec![0.0; grammar.terminals.len()];
        words.clone().for_each(|(word, rule)| frequencies[word] += rule.weight);
        let (mut examples, mut counts) = (Vec::new(), FxHashMap::<String, f64>::default());
        for (word, rule) in words.filter(|&(word, _)| frequencies[word] <= f64::from(rare)) {
            if let Terminal::Literal(word) = &grammar.terminals[word] {
                let names = unknown_names(word);
                names
                    .iter()
                    .for_each(|name| *counts.entry(name.clone()).or_default() += rule.weight);
                examples.push((rule.lhs, names, rule.weight));
            }
        }
        for (lhs, [specific, general, any], count) in examples {
            let name =
                [&specific, &general].into_iter().find(|&name| counts[name] >= LEAST_EXAMPLES);
            for (name, count) in [(name.unwrap_or(&any), count), (&any, CATCH_ALL_SHARE * count)] {
                let terminal = self.builder.literal(name);
                self.builder.rule(lhs, terminal.into_iter().collect(), count)?;
            }
        }
        Ok(())
    }

    /// Makes a phrase's rule depend on the rule above it. Witten-Bell smoothing mixes in the plain
    /// probabilities, so every tree stays possible. Words depend on their tags alone.
    pub(crate) fn add_conditions(&mut self) {
        let grammar = &mut self.builder.grammar;
        let (mut totals, mut lexical) =
            (vec![0.0; grammar.roles.len()], vec![0.0; grammar.roles.len()]);
        for rule in &grammar.rules {
            totals[rule.lhs as usize] += rule.weight;
            if rule.nonterminals().next().is_none() {
                lexical[rule.lhs as usize] += rule.weight;
            }
        }
        let pairs: Vec<_> = self.pairs.iter().map(|(&key, &count)| (key, count)).collect();
        for seen in pairs.chunk_by(|a, b| (a.0.0, a.0.1) == (b.0.0, b.0.1)) {
            let (given, lhs, _) = seen[0].0;
            let (count, total) =
                (seen.iter().map(|pair| pair.1).sum::<f64>(), totals[lhs as usize]);
            if count < LEAST_CONTEXT_COUNT || lexical[lhs as usize] > total / 2.0 {
                continue;
            }
            // A rule seen here once is left to the rest, which keeps the grammar small.
            let (mut listed, mut others, mut rest) = (Vec::new(), total, 0.0);
            let reserved = seen.len() as f64;
            for &((_, _, rule), count) in seen {
                let overall = grammar.rules[rule as usize].weight;
                if count > 1.0 {
                    listed.push((rule, count + reserved * overall / total));
                    others -= overall;
                } else {
                    rest += count;
                }
            }
            grammar.conditions.push(Condition {
                given,
                lhs,
                listed,
                rest: rest + reserved * others / total,
            });
        }
    }

    /// The relative frequencies, Hitaka's (20).
    pub(crate) fn maximum_likelihood(self) -> Result<Grammar> {
        self.finish().map(|(grammar, _)| grammar)
    }

    /// Starts from the relative frequencies. `go_on` is given ln of the sum before each round.
    pub(crate) fn maximum_sum(self, mut go_on: impl FnMut(f64) -> bool) -> Result<Grammar> {
        let (mut grammar, trees) = self.finish()?;
        while go_on(estimate::maximum_sum(&mut grammar, &trees)) {}
        Ok(grammar)
    }

    fn finish(mut self) -> Result<(Grammar, Vec<Vec<u32>>)> {
        let start = match self.roots.first_key_value() {
            None => {
                return Err(Error::invalid(
                    "there are no trees; write them as (S (NP I) (VP run))",
                ));
            }
            Some((&only, _)) if self.roots.len() == 1 => only,
            Some(_) => {
                let start = self.builder.hidden();
                for tree in &mut self.trees {
                    let root = self.builder.grammar.rules[tree[0] as usize].lhs;
                    tree.push(self.builder.rule(start, vec![Symbol::Nonterminal(root)], 1.0)?);
                }
                start
            }
        };
        Ok((self.builder.finish(&[start])?, self.trees))
    }
}

/// Counts of labelled brackets, as PARSEVAL has them: without part-of-speech tags, and without a
/// root called ROOT or TOP.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Brackets {
    pub(crate) gold: usize,
    pub(crate) found: usize,
    pub(crate) right: usize,
}

impl Brackets {
    pub(crate) fn new(gold: &Tree, parse: Option<&Reading>) -> Self {
        let gold = brackets(gold.nodes.iter().map(|n| (&n.label[..], n.parent, n.is_word)));
        let nodes = parse.iter().flat_map(|parse| &parse.nodes);
        let found = brackets(nodes.map(|n| (&n.label[..], n.parent, n.kind == NodeKind::Word)));
        Self {
            gold: gold.values().sum(),
            found: found.values().sum(),
            right: found.iter().filter_map(|(key, count)| Some(gold.get(key)?.min(count))).sum(),
        }
    }
}

/// How often each label spans each range of words, given `(label, parent, is_word)` in preorder.
fn brackets<'a>(
    nodes: impl Iterator<Item = (&'a str, Option<usize>, bool)>,
) -> FxHashMap<(&'a str, usize, usize), usize> {
    let nodes: Vec<_> = nodes.collect();
    let mut start = nodes.iter().filter(|node| node.2).count();
    let (mut lengths, mut is_phrase) = (vec![0; nodes.len()], vec![false; nodes.len()]);
    let mut counts = FxHashMap::default();
    for (index, &(label, parent, is_word)) in nodes.iter().enumerate().rev() {
        if is_word {
            (start, lengths[index]) = (start - 1, 1);
        }
        if let Some(parent) = parent {
            lengths[parent] += lengths[index];
            is_phrase[parent] |= !is_word;
        }
        if is_phrase[index] && !(parent.is_none() && matches!(label, "ROOT" | "TOP")) {
            *counts.entry((label, start, lengths[index])).or_default() += 1;
        }
    }
    counts
}
