//! Giving each text one path, whose weight is the sum of all it had. Exponential at worst, so only
//! exact mode does it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::graph::{self, Edge};
use super::{Lattice, Origin};
use crate::Result;
use crate::api::Unit;
use crate::budget::Budget;
use crate::math::{log_add, log_sum};

/// Where a path may be: before a symbol of an arc, or at the end.
type Point = Option<(u32, u32)>;
/// The points that one text leads to, with their log weights.
type Subset = BTreeMap<Point, f64>;

pub(crate) fn determinize(lattice: &Lattice, budget: &mut Budget) -> Result<Lattice> {
    const END: u32 = u32::MAX;
    let mut subsets = vec![Subset::new()];
    enter(lattice, 0, 0.0, &mut subsets[0]);
    let (mut ids, mut edges) = (FxHashMap::default(), Vec::new());
    let mut from = 0;
    while let Some(subset) = subsets.get_mut(from as usize).map(std::mem::take) {
        // By folded label: the likeliest spelling and origin with its weight, and where it leads.
        let mut steps: BTreeMap<String, ((&str, Origin, f64), Subset)> = BTreeMap::new();
        for (point, score) in subset {
            let Some((index, first)) = point else {
                edges.push(Edge { from, to: END, label: "", score, origin: Origin::CONTEXT });
                continue;
            };
            let (arc, symbol) = (lattice.arc(index), lattice.symbol(first));
            let whole = lattice.unit == Unit::Word;
            let end = (first + 1..arc.symbols().end)
                .find(|&next| !whole && !lattice.symbol(next).is_tail());
            let folded = (first..end.unwrap_or(arc.symbols().end))
                .map(|at| lattice.symbol(at).folded)
                .collect();
            let written = (
                if whole { lattice.written(arc) } else { lattice.spelling(symbol) },
                symbol.origin,
                score,
            );
            let (likeliest, next) = steps.entry(folded).or_insert((written, Subset::new()));
            *likeliest = if score > likeliest.2 { written } else { *likeliest };
            match end {
                Some(end) => add(next, Some((index, end)), score),
                None => enter(lattice, arc.to, score, next),
            }
            budget.spend(64 * next.len())?;
        }
        for ((label, origin, _), mut next) in steps.into_values() {
            let score = log_sum(next.values().copied());
            next.values_mut().for_each(|weight| *weight -= score);
            let key: Vec<(Point, i64)> = next
                .iter()
                .map(|(&point, weight)| (point, (weight * 1e6).round() as i64))
                .collect();
            let to = *ids.entry(key).or_insert_with(|| {
                subsets.push(next);
                subsets.len() as u32 - 1
            });
            edges.push(Edge { from, to, label, score, origin });
        }
        from += 1;
    }
    graph::build(&edges, (Some(0), Some(END)), lattice.unit, f64::INFINITY)
}

fn add<K: Ord>(weights: &mut BTreeMap<K, f64>, key: K, score: f64) {
    weights.entry(key).and_modify(|sum| *sum = log_add(*sum, score)).or_insert(score);
}

/// Adds the points that a node leads to over empty arcs.
fn enter(lattice: &Lattice, node: u32, score: f64, subset: &mut Subset) {
    let mut nodes = BTreeMap::from([(node, score)]);
    while let Some((node, score)) = nodes.pop_first() {
        if node == lattice.end() {
            add(subset, None, score);
        }
        for (index, arc) in lattice.leaving(node).map(|index| (index, lattice.arc(index))) {
            let score = score + f64::from(arc.score);
            match arc.is_empty() {
                true => add(&mut nodes, arc.to, score),
                false => add(subset, Some((index, arc.symbols().start)), score),
            }
        }
    }
}
