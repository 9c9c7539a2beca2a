//! Which items can still be finished, judging by all the rest of the input.
//!
//! Most rules of a treebank grammar end in a run of tags that a given sentence does not have, but
//! one token of lookahead cannot see that. This pass goes through the input from right to left,
//! matching words and tags exactly and letting a phrase be any text that starts as it could. It is
//! linear, and rules out nothing that a parse uses.

use std::ops::Range;

use super::chart::Chart;
use super::grammar::{Grammar, Symbol};
use super::lists::Lists;
use super::network::{Kind, Network};
use crate::Result;
use crate::budget::Budget;

/// The network, indexed for walking it backwards.
#[derive(Debug)]
pub(super) struct Reversed {
    /// By node: itself, or if all it does is end one rule, that rule's `Complete` node.
    stand_ins: Vec<u32>,
    /// By terminal: the transitions over it, each as its node and its target's stand-in.
    readers: Lists<(u32, u32)>,
    /// By nonterminal: the same.
    callers: Lists<(u32, u32)>,
    /// By terminal: the nonterminals that have it as a whole rule.
    tags: Lists<u32>,
    /// The nonterminals that have other rules.
    phrases: Vec<u32>,
    /// By node: those that can be finished from wherever it can.
    implied: Lists<u32>,
    sentence: u32,
}

impl Reversed {
    pub(super) fn new(network: &Network, grammar: &Grammar) -> Self {
        let complete = |symbol: u32| network.complete[symbol as usize];
        let stand_in = |node: u32| match network.endings[node] {
            [only] if network.calls[node].is_empty() && network.scans[node].is_empty() => {
                complete(only.lhs)
            }
            _ => node,
        };
        let stand_ins: Vec<u32> = (0..network.nodes.len() as u32).map(stand_in).collect();
        let (mut readers, mut callers, mut implied) = (Vec::new(), Vec::new(), Vec::new());
        for ((node, &stand_in), id) in network.nodes.iter().zip(&stand_ins).zip(0..) {
            let endings = network.endings[id].iter().filter(|_| stand_in == id);
            implied.extend(endings.map(|ending| (complete(ending.lhs), id)));
            let Kind::After { parent, symbol } = node.kind else { continue };
            match symbol {
                // Prediction, and not this, decides which rules start.
                Symbol::Terminal(_) if network.nodes[parent as usize].kind == Kind::Root => {}
                Symbol::Terminal(terminal) => readers.push((terminal, (parent, stand_in))),
                Symbol::Nonterminal(symbol) => {
                    callers.push((symbol, (parent, stand_in)));
                    implied.push((stand_in, complete(symbol)));
                    if !network.empty[complete(symbol) as usize].is_zero() {
                        implied.push((stand_in, parent));
                    }
                }
            }
        }
        implied.sort_unstable();
        implied.dedup();
        let (mut tags, mut phrases) = (Vec::new(), Vec::new());
        for rule in &grammar.rules {
            match rule.rhs[..] {
                [] => {}
                [Symbol::Terminal(terminal)] => tags.push((terminal, rule.lhs)),
                _ => phrases.push(rule.lhs),
            }
        }
        phrases.sort_unstable();
        phrases.dedup();
        Self {
            stand_ins,
            readers: Lists::new(grammar.terminals.len(), readers),
            callers: Lists::new(grammar.roles.len(), callers),
            tags: Lists::new(grammar.terminals.len(), tags),
            phrases,
            implied: Lists::new(network.nodes.len(), implied),
            sentence: complete(grammar.start),
        }
    }

    /// About the steps that one column of an outlook takes.
    pub(super) fn column_steps(&self) -> usize {
        self.callers.values().len() + self.stand_ins.len() / 16
    }
}

#[derive(Debug)]
pub(super) struct Outlook<'a> {
    stand_ins: &'a [u32],
    /// By column: a bit for each node that can be finished from there.
    alive: Vec<Box<[u64]>>,
    /// By node: the last such column, or 0.
    last_alive: Vec<u32>,
}

impl<'a> Outlook<'a> {
    /// `columns` are all that parsing can still reach, in order, each with its tokens.
    pub(super) fn new(
        chart: &Chart,
        reversed: &'a Reversed,
        columns: &[(u32, Range<usize>)],
        budget: &mut Budget,
    ) -> Result<Self> {
        let (network, tokens) = (&chart.parser.network, &chart.tokens);
        let (alive, last_alive) =
            (vec![Box::default(); tokens.tails.len()], vec![0; network.nodes.len()]);
        let mut outlook = Self { stand_ins: &reversed.stand_ins, alive, last_alive };
        for (column, next) in columns.iter().rev().cloned() {
            let mut open = Vec::from_iter(tokens.tails[column as usize].map(|_| reversed.sentence));
            let mut steps = reversed.column_steps();
            let mut step_back = |transitions: &[(u32, u32)], to: u32| {
                steps += transitions.len();
                let alive = &outlook.alive[to as usize];
                open.extend(transitions.iter().filter(|t| has_bit(alive, t.1)).map(|t| t.0));
            };
            let (lookahead, mut tags) = (tokens.bits(next.clone()), Vec::new());
            for token in &tokens.all[next] {
                step_back(&reversed.readers[token.terminal], token.to);
                tags.extend(reversed.tags[token.terminal].iter().map(|&tag| (tag, token.to)));
            }
            tags.sort_unstable();
            tags.dedup();
            tags.into_iter().for_each(|(tag, to)| step_back(&reversed.callers[tag], to));
            for &phrase in
                reversed.phrases.iter().filter(|&&p| network.first[p as usize] & lookahead != 0)
            {
                let callers = reversed.callers[phrase].iter();
                open.extend(callers.filter(|t| outlook.last_alive[t.1 as usize] > 0).map(|t| t.0));
            }

            let mut alive = vec![0u64; network.nodes.len().div_ceil(64)];
            for edge in chart.input.gaps(column) {
                alive
                    .iter_mut()
                    .zip(&outlook.alive[edge.to as usize])
                    .for_each(|(here, there)| *here |= there);
                steps += alive.len();
            }
            while let Some(node) = open.pop() {
                if !has_bit(&alive, node) {
                    alive[node as usize / 64] |= 1 << (node % 64);
                    outlook.last_alive[node as usize] =
                        outlook.last_alive[node as usize].max(column);
                    open.extend(&reversed.implied[node]);
                }
            }
            outlook.alive[column as usize] = alive.into();
            budget.spend(steps)?;
        }
        Ok(outlook)
    }

    /// By node: whether an item that reaches it at this column can be finished.
    pub(super) fn admitted(&self, column: u32) -> impl Iterator<Item = bool> {
        let alive = &self.alive[column as usize][..];
        self.stand_ins.iter().map(move |&node| has_bit(alive, node))
    }

    /// Whether an item that reaches the node at some later column can be.
    #[inline]
    pub(super) fn admits_after(&self, node: u32, column: u32) -> bool {
        self.last_alive[self.stand_ins[node as usize] as usize] > column
    }
}

#[inline]
pub(super) fn has_bit(bits: &[u64], index: u32) -> bool {
    bits[index as usize / 64] >> (index % 64) & 1 == 1
}
