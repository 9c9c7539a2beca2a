//! Estimating the weights of a grammar's rules.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::chart::Chart;
use super::forest::{Forest, Item};
use super::input::Input;
use super::linear::{self, Term};
use super::weight::Weight;
use super::{Grammar, Limits, Options, Parser};
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::Lattice;
use crate::math::log_sum;
use crate::{Error, Result};

/// How well the grammar fitted the sentences before a round changed it.
#[derive(Debug, Default)]
pub(crate) struct Fit {
    pub(crate) ln_likelihood: f64,
    /// The indexes of the sentences that have no parse, and so play no part.
    pub(crate) unparsed: Vec<usize>,
}

/// Sentences are parsed this many at a time, and their counts added in order, so that the result
/// does not depend on the threads.
const BATCH: usize = 256;

/// One round of inside-outside. `smoothing` is added to the expected count of every rule that has
/// a weight. Without a `unit`, each sentence's is guessed as it is for decoding.
pub(crate) fn inside_outside(
    grammar: &mut Grammar,
    sentences: &[&str],
    unit: Option<Unit>,
    smoothing: f64,
    limits: &Limits,
) -> Result<Fit> {
    if !grammar.conditions.is_empty() {
        return Err(Error::invalid(
            "a conditional grammar is estimated from trees; remove its %given blocks",
        ));
    }
    let parser = Parser::verbatim(grammar.clone(), limits)?;
    let mut counts = vec![0.0; grammar.rules.len()];
    let mut fit = Fit::default();
    for (batch, first) in sentences.chunks(BATCH).zip((0..).step_by(BATCH)) {
        let expect = |sentence: &&str| {
            let unit = unit.unwrap_or_else(|| parser.unit_for(sentence));
            expected_counts(&parser, &Lattice::from_text(sentence, unit))
        };
        for (found, index) in
            batch.par_iter().map(expect).collect::<Vec<_>>().into_iter().zip(first..)
        {
            match found.map_err(|error| error.at(format_args!("sentence {}", index + 1)))? {
                Some(found) => {
                    fit.ln_likelihood += found.ln_probability;
                    found.uses.iter().for_each(|&(rule, uses)| counts[rule as usize] += uses);
                }
                None => fit.unparsed.push(index),
            }
        }
    }
    reweigh(grammar, &counts, smoothing);
    Ok(fit)
}

pub(super) struct Expectation {
    ln_probability: f64,
    /// Rules, perhaps repeatedly, with their expected numbers of uses.
    pub(super) uses: Vec<(u32, f64)>,
}

/// An item's expected number of occurrences is its inside times its outside probability over the
/// total. It flows down from the root, split among the branches by their inside probabilities.
pub(super) fn expected_counts(parser: &Parser, lattice: &Lattice) -> Result<Option<Expectation>> {
    let budget = &mut Budget::unlimited();
    let (input, _) = Input::new(lattice, &parser.vocabulary, &Options::default());
    let chart = Chart::new(parser, &input, budget)?;
    if chart.total().is_zero() {
        return Ok(None);
    }
    let forest = Forest::new(&chart);
    let (mut items, mut numbers) = (vec![Item::Whole], FxHashMap::default());
    let mut flows = vec![Term { head: 0, weight: Weight::ONE, factors: [None; 2] }];
    let (mut uses, mut number) = (Vec::new(), 0);
    while let Some(&item) = items.get(number as usize) {
        parser.limits.check_chart(flows.len())?;
        let branches = forest.branches(item, budget)?;
        let inside = log_sum(branches.iter().map(|branch| branch.weight.ln()));
        for branch in branches {
            let ln_share = branch.weight.ln() - inside;
            uses.extend(branch.rule.map(|rule| (rule, number, ln_share)));
            for part in branch.parts.into_iter().flatten().filter(|p| matches!(p, Item::Span(_))) {
                let head = *numbers.entry(part).or_insert_with(|| {
                    items.push(part);
                    items.len() as u32 - 1
                });
                flows.push(Term {
                    head,
                    weight: Weight::from_ln(ln_share),
                    factors: [Some(number), None],
                });
            }
        }
        number += 1;
    }
    let occurrences = linear::solve(items.len(), &flows, budget)?;
    let count = |(rule, item, ln_share): (_, u32, f64)| {
        (rule, (occurrences[item as usize].ln() + ln_share).exp())
    };
    Ok(Some(Expectation {
        ln_probability: chart.total().ln(),
        uses: uses.into_iter().map(count).collect(),
    }))
}

/// One round of Hitaka's maximum-sum estimator, his (18), on trees given as the rules they use.
/// Returns ln of the sum of the trees' probabilities before it.
///
/// It raises that sum, and not the product, by giving ever more to the likeliest trees. So it
/// converges to something other than the grammar that the trees came from.
pub(super) fn maximum_sum(grammar: &mut Grammar, trees: &[Vec<u32>]) -> f64 {
    let ln_weights: Vec<f64> = grammar.rules.iter().map(|rule| rule.weight.ln()).collect();
    let ln_probability = |tree: &Vec<u32>| tree.iter().map(|&rule| ln_weights[rule as usize]).sum();
    let ln_probabilities: Vec<f64> = trees.iter().map(ln_probability).collect();
    let ln_sum = log_sum(ln_probabilities.iter().copied());
    let mut counts = vec![0.0; grammar.rules.len()];
    for (tree, ln) in trees.iter().zip(ln_probabilities) {
        tree.iter().for_each(|&rule| counts[rule as usize] += (ln - ln_sum).exp());
    }
    reweigh(grammar, &counts, 0.0);
    ln_sum
}

/// Makes weights proportional to counts. A symbol that was never seen keeps what it has.
fn reweigh(grammar: &mut Grammar, counts: &[f64], smoothing: f64) {
    let mut totals = vec![0.0; grammar.roles.len()];
    grammar.rules.iter().zip(counts).for_each(|(rule, count)| totals[rule.lhs as usize] += count);
    for (rule, count) in grammar.rules.iter_mut().zip(counts) {
        if rule.weight > 0.0
            && totals[rule.lhs as usize] > 0.0
            && !grammar.roles[rule.lhs as usize].is_built_in()
        {
            rule.weight = count + smoothing;
        }
    }
    grammar.normalise();
}
