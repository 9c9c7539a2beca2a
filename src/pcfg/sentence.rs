//! The most probable sentences, each summed over its trees and its paths.
//!
//! The problem is NP-hard. This is a best-first search over prefixes. Parsing the paths that start
//! with a prefix gives the total of all its sentences; less those already met, that bounds any
//! other. Each such parse also offers the sentence of its best tree, so there is a good answer
//! whenever the budget runs out.

use std::collections::{BTreeMap, BinaryHeap};

use super::Parser;
use super::chart::Chart;
use super::input::{Input, Letter, RESTRICTING_STEPS};
use super::kbest::Ordered;
use super::parser::best_derivation;
use crate::budget::Budget;
use crate::{ErrorKind, Result};

pub(super) struct Sentences {
    /// Best first.
    pub(super) best: Vec<Vec<Letter>>,
    pub(super) proven: bool,
}

/// Rounding can hide this share of a prefix's total.
const UNCERTAINTY: f64 = 1e-9;

pub(super) fn search(whole: &Chart, wanted: usize, budget: &mut Budget) -> Result<Sentences> {
    let (met, open) = Default::default();
    let mut search = Search { parser: whole.parser, input: whole.input, met, open, steps: 0 };
    search.add_prefix(Vec::new(), whole, budget)?;
    let proven = match search.run(wanted, budget) {
        // A restricted lattice can need a larger chart than the whole one did.
        Err(error) if error.kind() == ErrorKind::Limit => false,
        result => result?,
    };
    let best = search.ranked().into_iter().take(wanted).map(|(letters, _)| letters.clone());
    Ok(Sentences { best: best.collect(), proven })
}

struct Search<'a> {
    parser: &'a Parser,
    input: &'a Input<'a>,
    /// Sentences with the logarithms of their totals.
    met: BTreeMap<Vec<Letter>, f64>,
    /// Prefixes, by their bounds.
    open: BinaryHeap<(Ordered, Vec<Letter>)>,
    steps: usize,
}

impl<'a> Search<'a> {
    /// Says whether the best sentences met are the best of all.
    fn run(&mut self, wanted: usize, budget: &mut Budget) -> Result<bool> {
        while let Some((Ordered(bound), prefix)) = self.open.pop() {
            if self.ranked().get(wanted - 1).is_some_and(|last| last.1 >= bound) {
                break;
            }
            self.steps += RESTRICTING_STEPS * self.met.len();
            let next = self.input.restrict(&prefix, false, budget)?.1;
            self.meet(prefix.clone(), budget)?;
            for &letter in &next {
                if self.steps > self.parser.limits.max_sentence_work {
                    return Ok(false);
                }
                let longer = [&prefix[..], &[letter]].concat();
                if next.len() == 1 {
                    self.steps += RESTRICTING_STEPS * longer.len();
                    self.open.push((Ordered(bound), longer));
                } else {
                    let input = self.restrict(&longer, true, budget)?;
                    self.add_prefix(longer, &Chart::new(self.parser, &input, budget)?, budget)?;
                }
            }
        }
        Ok(true)
    }

    fn ranked(&self) -> Vec<(&Vec<Letter>, f64)> {
        let mut ranked: Vec<_> = self.met.iter().map(|(letters, &ln)| (letters, ln)).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked
    }

    fn restrict(
        &mut self,
        letters: &[Letter],
        more: bool,
        budget: &mut Budget,
    ) -> Result<Input<'a>> {
        let (input, _) = self.input.restrict(letters, more, budget)?;
        self.steps += RESTRICTING_STEPS * input.edges.values().len();
        Ok(input)
    }

    fn add_prefix(
        &mut self,
        prefix: Vec<Letter>,
        chart: &Chart,
        budget: &mut Budget,
    ) -> Result<()> {
        self.steps += chart.steps;
        let Some(best) = best_derivation(chart, budget)? else { return Ok(()) };
        self.meet(chart.input.letters(&best.path), budget)?;
        let total = chart.total().ln();
        let below = self.met.range(prefix.clone()..).take_while(|met| met.0.starts_with(&prefix));
        let unmet = 1.0 - below.map(|(_, ln)| (ln - total).exp()).sum::<f64>();
        self.open.push((Ordered(total + (unmet.max(0.0) + UNCERTAINTY).ln()), prefix));
        Ok(())
    }

    fn meet(&mut self, sentence: Vec<Letter>, budget: &mut Budget) -> Result<()> {
        if self.met.contains_key(&sentence) {
            return Ok(());
        }
        let input = self.restrict(&sentence, false, budget)?;
        if input.ln_mass().is_finite() {
            let chart = Chart::new(self.parser, &input, budget)?;
            self.steps += chart.steps;
            if !chart.total().is_zero() {
                self.met.insert(sentence, chart.total().ln());
            }
        }
        Ok(())
    }
}
