//! Turning a conditional PCFG into an ordinary one.
//!
//! As in Hitaka's appendix, a symbol X that rule d introduces becomes a symbol X_d, whose rules
//! have the probabilities p(rule | d). Done literally that squares the grammar. Here each right
//! side is stored once, under a hidden symbol, and the rules that a condition does not list are
//! reached through a shared binary tree of ranges. Every tree keeps exactly one derivation.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Limits;
use super::grammar::{Condition, Grammar, Role, Rule, Size, Symbol};
use super::lists::Lists;
use crate::Result;

/// The equivalent grammar without conditions. Its symbols keep their names.
pub(super) fn to_standard(mut grammar: Grammar, limits: &Limits) -> Result<Grammar> {
    let conditions = std::mem::take(&mut grammar.conditions);
    if conditions.is_empty() {
        return Ok(grammar);
    }
    let variants: FxHashMap<(u32, u32), u32> = conditions
        .iter()
        .map(|c| ((c.given, c.lhs), grammar.add_nonterminal(grammar.roles[c.lhs as usize].clone())))
        .collect();
    let mut by_weight: Vec<(u32, u32)> = grammar.rules.iter().map(|r| r.lhs).zip(0..).collect();
    let mut is_listed = vec![false; grammar.rules.len()];
    conditions.iter().flat_map(|c| &c.listed).for_each(|rule| is_listed[rule.0 as usize] = true);
    // Conditions mostly list the common rules, which this leaves in few ranges.
    let weight =
        |rule: u32| grammar.rules[rule as usize].weight + f64::from(is_listed[rule as usize]) * 2.0;
    by_weight.sort_by(|a, b| weight(b.1).total_cmp(&weight(a.1)));
    let rules_of = Lists::new(grammar.roles.len(), by_weight);
    let mut ranks = vec![0; grammar.rules.len()];
    for rules in rules_of.iter() {
        rules.iter().enumerate().for_each(|(rank, &rule)| ranks[rule as usize] = rank);
    }

    let (size, ranges) = (Size::new(limits), FxHashMap::default());
    let mut transform = Transform { grammar, size, rules_of: &rules_of, ranks, is_listed, ranges };
    for rule in 0..transform.ranks.len() as u32 {
        transform.rename_children(rule, &variants)?;
    }
    for condition in &conditions {
        transform.define(variants[&(condition.given, condition.lhs)], condition)?;
    }
    Ok(transform.grammar)
}

struct Transform<'a> {
    grammar: Grammar,
    size: Size,
    rules_of: &'a Lists<u32>,
    /// Each original rule's place in `rules_of`.
    ranks: Vec<usize>,
    /// By original rule: some condition lists it.
    is_listed: Vec<bool>,
    /// The hidden symbol for a range of a symbol's rules, and their total weight.
    ranges: FxHashMap<(u32, Range<usize>), (u32, f64)>,
}

impl Transform<'_> {
    fn add(&mut self, lhs: u32, rhs: Vec<Symbol>, weight: f64) -> Result<()> {
        self.size.grow(1 + rhs.len())?;
        self.grammar.rules.push(Rule { lhs, rhs, weight });
        Ok(())
    }

    /// Replaces X by X_d in rule d, inside slots too.
    fn rename_children(&mut self, rule: u32, variants: &FxHashMap<(u32, u32), u32>) -> Result<()> {
        for place in 0..self.grammar.rules[rule as usize].rhs.len() {
            let (mut inner, mut slots) =
                (Some(self.grammar.rules[rule as usize].rhs[place]), vec![]);
            while let Some(Symbol::Nonterminal(symbol)) = inner {
                if let Some(&variant) = variants.get(&(rule, symbol)) {
                    let mut renamed = Symbol::Nonterminal(variant);
                    while let Some(role) = slots.pop() {
                        let slot = self.grammar.add_nonterminal(role);
                        self.add(slot, vec![renamed], 1.0)?;
                        renamed = Symbol::Nonterminal(slot);
                    }
                    self.grammar.rules[rule as usize].rhs[place] = renamed;
                    break;
                }
                let role @ Role::Slot(_) = &self.grammar.roles[symbol as usize] else { break };
                slots.push(role.clone());
                inner = self.grammar.rules[self.rules_of[symbol][0] as usize].rhs.first().copied();
            }
        }
        Ok(())
    }

    fn define(&mut self, variant: u32, condition: &Condition) -> Result<()> {
        let mut listed = Vec::new();
        for &(rule, weight) in &condition.listed {
            let rank = self.ranks[rule as usize];
            let (body, _) = self.range(condition.lhs, rank..rank + 1)?;
            self.add(variant, vec![Symbol::Nonterminal(body)], weight)?;
            listed.push(rank);
        }
        if condition.rest > 0.0 {
            listed.sort_unstable();
            listed.dedup();
            let mut others = Vec::new();
            self.cover(condition.lhs, 0..self.rules_of[condition.lhs].len(), &listed, &mut others)?;
            self.share(variant, &others, condition.rest)?;
        }
        Ok(())
    }

    /// Gives `lhs` a rule for each part, with weights that sum to `total`.
    fn share(&mut self, lhs: u32, parts: &[(u32, f64)], total: f64) -> Result<f64> {
        let mass: f64 = parts.iter().map(|part| part.1).sum();
        for &(part, weight) in parts.iter().filter(|part| part.1 > 0.0) {
            self.add(lhs, vec![Symbol::Nonterminal(part)], total * weight / mass)?;
        }
        Ok(mass)
    }

    /// Collects the largest ranges within `ranks` that hold none of `listed`.
    fn cover(
        &mut self,
        lhs: u32,
        ranks: Range<usize>,
        listed: &[usize],
        found: &mut Vec<(u32, f64)>,
    ) -> Result<()> {
        if listed.len() >= ranks.len() {
            return Ok(());
        }
        if listed.is_empty() {
            found.push(self.range(lhs, ranks)?);
            return Ok(());
        }
        let middle = self.middle(lhs, &ranks);
        let (low, high) = listed.split_at(listed.partition_point(|&rank| rank < middle));
        self.cover(lhs, ranks.start..middle, low, found)?;
        self.cover(lhs, middle..ranks.end, high, found)
    }

    /// Where a range is split: before the unlisted rules, which come last, or else in half.
    fn middle(&self, lhs: u32, ranks: &Range<usize>) -> usize {
        let rules = &self.rules_of[lhs][ranks.clone()];
        let listed = rules.partition_point(|&rule| self.is_listed[rule as usize]);
        ranks.start + if listed < rules.len() { listed } else { listed / 2 }
    }

    fn range(&mut self, lhs: u32, ranks: Range<usize>) -> Result<(u32, f64)> {
        if let Some(&known) = self.ranges.get(&(lhs, ranks.clone())) {
            return Ok(known);
        }
        let symbol = self.grammar.add_nonterminal(Role::Hidden);
        let rules = &self.rules_of[lhs][ranks.clone()];
        // No condition tells unlisted rules apart, so they need no smaller ranges.
        let mass = if rules.len() == 1 || !self.is_listed[rules[0] as usize] {
            let mass: f64 =
                rules.iter().map(|&rule| self.grammar.rules[rule as usize].weight).sum();
            for &rule in rules {
                let rule = &mut self.grammar.rules[rule as usize];
                (rule.lhs, rule.weight) =
                    (symbol, if mass > 0.0 { rule.weight / mass } else { 1.0 });
            }
            self.add(lhs, vec![Symbol::Nonterminal(symbol)], mass)?;
            mass
        } else {
            let middle = self.middle(lhs, &ranks);
            let halves =
                [self.range(lhs, ranks.start..middle)?, self.range(lhs, middle..ranks.end)?];
            self.share(symbol, &halves, 1.0)?
        };
        self.ranges.insert((lhs, ranks), (symbol, mass));
        Ok((symbol, mass))
    }
}
