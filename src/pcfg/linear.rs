//! Equations over weights. Unary cycles make linear ones, and empty rules quadratic ones.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::lists::Lists;
use super::weight::Weight;
use crate::Result;
use crate::budget::Budget;

/// `x[to] += x[from] * weight`, as `(from, to, weight)`.
pub(super) type Link = (u32, u32, Weight);

/// The strongly connected components, ordered so that edges only lead to later ones (Tarjan).
pub(super) fn components(count: usize, edges: impl Iterator<Item = (u32, u32)>) -> Lists<u32> {
    const UNSEEN: u32 = 0;
    const DONE: u32 = u32::MAX;
    // Walking the edges backwards finishes the components in the wanted order.
    let sources = Lists::new(count, edges.map(|(from, to)| (to, from)));
    let (mut lowest, mut clock) = (vec![UNSEEN; count], 0);
    let (mut found, mut open, mut walk) = (Lists::default(), Vec::new(), Vec::new());
    for first in 0..count as u32 {
        if lowest[first as usize] == UNSEEN {
            walk.push((first, UNSEEN, 0));
        }
        while let Some((node, entered, next)) = walk.last_mut() {
            let at = *node as usize;
            if *entered == UNSEEN {
                clock += 1;
                (*entered, lowest[at]) = (clock, clock);
                open.push(*node);
            }
            match sources[*node].get(*next) {
                Some(&source) if lowest[source as usize] == UNSEEN => {
                    walk.push((source, UNSEEN, 0));
                }
                Some(&source) => {
                    lowest[at] = lowest[at].min(lowest[source as usize]);
                    *next += 1;
                }
                None => {
                    if lowest[at] == *entered {
                        while let Some(member) = open.pop_if(|_| lowest[at] != DONE) {
                            lowest[member as usize] = DONE;
                            found.push(member);
                        }
                        found.close();
                    }
                    walk.pop();
                }
            }
        }
    }
    found
}

/// Each node's component, and its place among the members.
fn places(components: &Lists<u32>) -> Vec<(u32, u32)> {
    let mut places = vec![(0, 0); components.values().len()];
    for (members, component) in components.iter().zip(0..) {
        members.iter().zip(0..).for_each(|(&node, nth)| places[node as usize] = (component, nth));
    }
    places
}

/// The system `x = b + x M`, factored by sparse Gaussian elimination to be solved for many `b`.
#[derive(Debug)]
pub(super) struct Cycle {
    pivots: Vec<Pivot>,
}

/// A variable with its links to and from those eliminated after it.
#[derive(Debug)]
struct Pivot {
    node: usize,
    star: Weight,
    leaving: Vec<(u32, Weight)>,
    entering: Vec<(u32, Weight)>,
}

impl Cycle {
    pub(super) fn new(count: usize, links: &[Link], budget: &mut Budget) -> Result<Self> {
        let mut matrix =
            Matrix { rows: vec![BTreeMap::new(); count], columns: vec![BTreeSet::new(); count] };
        links.iter().for_each(|&link| matrix.add(link));
        // The variable with the fewest pairs of neighbours goes first, which keeps the rest sparse.
        let mut queue: BinaryHeap<_> =
            (0..count as u32).map(|node| Reverse((matrix.fill(node), node))).collect();
        let mut pivots = Vec::with_capacity(count);
        while let Some(Reverse((estimate, node))) = queue.pop() {
            let fill = matrix.fill(node);
            if fill > estimate {
                queue.push(Reverse((fill, node)));
            } else {
                budget.spend(fill)?;
                pivots.push(matrix.eliminate(node));
            }
        }
        Ok(Self { pivots })
    }

    /// Turns `b` into `x`, and returns the steps taken.
    pub(super) fn solve(&self, values: &mut [Weight]) -> usize {
        let mut steps = 0;
        for pivot in &self.pivots {
            let value = values[pivot.node].tidy().times(pivot.star);
            pivot.leaving.iter().for_each(|&(to, link)| values[to as usize] += value.times(link));
            steps += 1 + pivot.leaving.len() + pivot.entering.len();
        }
        for pivot in self.pivots.iter().rev() {
            let mut value = values[pivot.node];
            for &(from, link) in &pivot.entering {
                value += values[from as usize].times(link);
            }
            values[pivot.node] = value.tidy().times(pivot.star);
        }
        steps
    }
}

struct Matrix {
    rows: Vec<BTreeMap<u32, Weight>>,
    columns: Vec<BTreeSet<u32>>,
}

impl Matrix {
    fn add(&mut self, (from, to, weight): Link) {
        let entry = self.rows[from as usize].entry(to).or_insert(Weight::ZERO);
        *entry += weight;
        *entry = entry.tidy();
        self.columns[to as usize].insert(from);
    }

    fn fill(&self, node: u32) -> usize {
        self.rows[node as usize].len() * self.columns[node as usize].len()
    }

    fn eliminate(&mut self, node: u32) -> Pivot {
        let mut row = std::mem::take(&mut self.rows[node as usize]);
        let star = row.remove(&node).map_or(Weight::ONE, Weight::star);
        let leaving: Vec<_> = row.into_iter().collect();
        let entering: Vec<_> = std::mem::take(&mut self.columns[node as usize])
            .into_iter()
            .filter_map(|from| Some((from, self.rows[from as usize].remove(&node)?)))
            .collect();
        for &(to, after) in &leaving {
            self.columns[to as usize].remove(&node);
            for &(from, before) in &entering {
                self.add((from, to, before.times(star).times(after)));
            }
        }
        Pivot { node: node as usize, star, leaving, entering }
    }
}

/// `x[head] += weight * x[a] * x[b]`, with up to two factors.
#[derive(Debug, Clone, Copy)]
pub(super) struct Term {
    pub(super) head: u32,
    pub(super) weight: Weight,
    pub(super) factors: [Option<u32>; 2],
}

/// The least solution of a system in which no variable that has a term is zero.
pub(super) fn solve(count: usize, terms: &[Term], budget: &mut Budget) -> Result<Vec<Weight>> {
    let uses = terms.iter().flat_map(|t| t.factors.into_iter().flatten().map(|f| (f, t.head)));
    let components = components(count, uses);
    let places = places(&components);
    let terms = Lists::new(components.len(), terms.iter().map(|t| (places[t.head as usize].0, t)));
    let mut values = vec![Weight::ZERO; count];
    for (members, component) in components.iter().zip(0..) {
        // Earlier components are known by now, and become constants.
        let localise = |term: &&Term| {
            let mut weight = term.weight;
            let factors = term.factors.map(|factor| match places[factor? as usize] {
                (other, nth) if other == component => Some(nth),
                _ => {
                    weight = weight.times(values[factor? as usize]);
                    None
                }
            });
            Term { head: places[term.head as usize].1, weight, factors }
        };
        let local: Vec<Term> = terms[component].iter().map(localise).collect();
        for (&member, value) in members.iter().zip(newton(members.len(), &local, budget)?) {
            values[member as usize] = value;
        }
    }
    Ok(values)
}

/// Newton's method in the form that needs no subtraction (Esparza, Kiefer and Luttenberger): after
/// a step, what remains is the quadratic terms applied to that step.
fn newton(count: usize, terms: &[Term], budget: &mut Budget) -> Result<Vec<Weight>> {
    const LN_NEGLIGIBLE: f64 = -38.0;
    // Each round gains at least a bit.
    const MOST_ROUNDS: usize = 64;
    let mut step = vec![Weight::ZERO; count];
    let (constant, varying): (Vec<&Term>, Vec<&Term>) =
        terms.iter().partition(|term| term.factors == [None, None]);
    constant.iter().for_each(|term| step[term.head as usize] += term.weight);
    if varying.is_empty() {
        return Ok(step.into_iter().map(Weight::tidy).collect());
    }

    let mut values = vec![Weight::ZERO; count];
    for _ in 0..MOST_ROUNDS {
        let mut derivative = Vec::new();
        for term in &varying {
            let [a, b] = term.factors;
            for (moved, other) in [(a, b), (b, a)] {
                let held = other.map_or(Weight::ONE, |other| values[other as usize]);
                derivative.extend(moved.map(|moved| (moved, term.head, term.weight.times(held))));
            }
        }
        Cycle::new(count, &derivative, budget)?.solve(&mut step);
        for (value, &step) in values.iter_mut().zip(&step) {
            *value += step;
            *value = value.tidy();
        }
        let mut rest = vec![Weight::ZERO; count];
        for term in &varying {
            if let [Some(a), Some(b)] = term.factors {
                rest[term.head as usize] +=
                    term.weight.times(step[a as usize]).times(step[b as usize]);
            }
        }
        step = rest;
        let negligible = |(rest, value): (&Weight, &Weight)| {
            rest.is_zero() || rest.best <= value.best && rest.ln() < value.ln() + LN_NEGLIGIBLE
        };
        if step.iter().zip(&values).all(negligible) {
            break;
        }
    }
    Ok(values.into_iter().map(Weight::endless).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `x = p x^2 + 1 - p` is the chance that a branching process dies out.
    #[test]
    fn finds_the_least_root_even_when_it_is_double() {
        for (p, expected) in [(0.25, 1.0), (0.5, 1.0), (0.75, 1.0 / 3.0)] {
            let term = |p, factors| Term { head: 0, weight: Weight::of_rule(p), factors };
            let terms = [term(p, [Some(0); 2]), term(1.0 - p, [None; 2])];
            let x = solve(1, &terms, &mut Budget::unlimited()).unwrap()[0];
            assert!((x.ln().exp() - expected).abs() < 1e-7, "{p}: {x:?}");
            assert!((x.best.exp() - (1.0 - p)).abs() < 1e-7 && x.count.is_infinite());
        }
    }
}
