//! Finding inequalities that no table can satisfy together.
//!
//! By Farkas's lemma, that is so exactly when some positive mixture of them cancels every clue and
//! leaves no lead. Such a set points at a wrong answer, or at a distinction that no clue captures.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::learn::{Inequality, System};

const TOLERANCE: f64 = 1e-6;

#[derive(Debug, Default)]
pub(crate) struct Contradictions {
    /// Indexes of inequalities that cannot all hold, smaller sets first. Some table satisfies all
    /// the inequalities outside these sets and `undecided`.
    pub(crate) sets: Vec<Vec<usize>>,
    /// Those for which the search found neither scores nor a contradiction within its steps.
    pub(crate) undecided: usize,
}

pub(crate) fn find(system: &System) -> Contradictions {
    let all = &system.inequalities;
    let mut sets = opposites(all);
    let mut is_open = vec![true; all.len()];
    sets.iter().flatten().for_each(|&index| is_open[index] = false);
    let open = (0..all.len()).filter(|&index| is_open[index]).collect();

    let mut undecided = 0;
    let pressed = pressures(system, &without_the_easy(system, open));
    for group in connected(all, pressed) {
        if cancels(all, &group) {
            sets.push(group.iter().map(|&(index, _)| index).collect());
        } else {
            undecided += group.len();
        }
    }
    sets.sort_by_key(|set| (set.len(), set[0]));
    Contradictions { sets, undecided }
}

/// The commonest cases: two sides with the same clues, and inequalities that are each other's
/// reverse. Those with the same clues are listed in one set.
fn opposites(all: &[Inequality]) -> Vec<Vec<usize>> {
    let mut alike = BTreeMap::<&[(u32, i32)], Vec<usize>>::new();
    all.iter()
        .enumerate()
        .for_each(|(index, each)| alike.entry(&each.counts).or_default().push(index));
    let least_lead = |side: &[usize]| side.iter().map(|&i| all[i].lead).fold(f64::MAX, f64::min);
    let losing = |side: &[usize], against: f64| -> Vec<usize> {
        side.iter().copied().filter(|&index| all[index].lead + against <= TOLERANCE).collect()
    };
    let mut sets = Vec::new();
    for (counts, these) in &alike {
        let reversed: Vec<_> = counts.iter().map(|&(clue, count)| (clue, -count)).collect();
        if counts.is_empty() {
            sets.extend(losing(these, 0.0).into_iter().map(|index| vec![index]));
        } else if let Some(those) = alike.get(&reversed[..]).filter(|_| counts[0].1 > 0) {
            sets.push(
                [losing(these, least_lead(those)), losing(those, least_lead(these))].concat(),
            );
        }
    }
    sets.retain(|set| !set.is_empty());
    sets
}

/// Drops inequalities with a clue that no other opposes, whose score is free to settle them.
fn without_the_easy(system: &System, mut open: Vec<usize>) -> Vec<usize> {
    let counts = |index: usize| system.inequalities[index].counts.iter();
    loop {
        let mut sides = vec![[false; 2]; system.clues.len()];
        for &(clue, count) in open.iter().flat_map(|&index| counts(index)) {
            sides[clue as usize][usize::from(count > 0)] = true;
        }
        let is_contested = |&(clue, _): &(u32, i32)| sides[clue as usize] == [true; 2];
        let before = open.len();
        open.retain(|&index| counts(index).len() > 0 && counts(index).all(is_contested));
        if open.len() == before {
            return open;
        }
    }
}

/// Hildreth's method: projects onto each inequality in turn. The scores settle, and then the
/// multipliers of contradictory inequalities, and only those, go on growing by Farkas's mixture.
/// Returns that growth.
fn pressures(system: &System, open: &[usize]) -> Vec<(usize, f64)> {
    const MARGIN: f64 = 0.01;
    const SWEEPS_PER_ROUND: usize = 100;
    const WORK: usize = 200_000_000;
    let size: usize = open.iter().map(|&index| system.inequalities[index].counts.len()).sum();
    let mut scores = vec![0.0; system.clues.len()];
    let mut multipliers = vec![0.0; open.len()];
    let mut growth = Vec::new();
    for _ in 0..(WORK / SWEEPS_PER_ROUND / size.max(1)).clamp(2, 200) {
        let before = multipliers.clone();
        for _ in 0..SWEEPS_PER_ROUND {
            for (&index, multiplier) in open.iter().zip(&mut multipliers) {
                let each = &system.inequalities[index];
                let norm: f64 = each.counts.iter().map(|&(_, n)| f64::from(n).powi(2)).sum();
                let step = ((MARGIN - each.margin(&scores)) / norm).max(-*multiplier);
                *multiplier += step;
                each.counts
                    .iter()
                    .for_each(|&(clue, n)| scores[clue as usize] += step * f64::from(n));
            }
        }
        if open.iter().all(|&index| system.inequalities[index].margin(&scores) > TOLERANCE) {
            return Vec::new();
        }
        let grown = multipliers.iter().zip(before).map(|(after, before)| after - before);
        growth = open.iter().copied().zip(grown).filter(|&(_, by)| by > 1e-9).collect();
    }
    growth
}

/// Groups the inequalities that are linked by shared clues.
fn connected(all: &[Inequality], pressed: Vec<(usize, f64)>) -> Vec<Vec<(usize, f64)>> {
    let mut users = FxHashMap::<u32, Vec<usize>>::default();
    for (nth, &(index, _)) in pressed.iter().enumerate() {
        all[index].counts.iter().for_each(|&(clue, _)| users.entry(clue).or_default().push(nth));
    }
    let mut unplaced: Vec<_> = pressed.into_iter().map(Some).collect();
    let mut groups = Vec::new();
    for first in 0..unplaced.len() {
        let (mut group, mut waiting) = (Vec::new(), vec![first]);
        while let Some(nth) = waiting.pop() {
            if let Some((index, weight)) = unplaced[nth].take() {
                group.push((index, weight));
                let clues = all[index].counts.iter();
                waiting.extend(clues.filter_map(|(clue, _)| users.remove(clue)).flatten());
            }
        }
        group.sort_by_key(|&(index, _)| index);
        groups.extend((!group.is_empty()).then_some(group));
    }
    groups
}

/// Whether the mixture proves a contradiction.
fn cancels(all: &[Inequality], mixture: &[(usize, f64)]) -> bool {
    let total: f64 = mixture.iter().map(|(_, weight)| weight).sum();
    let (mut left_over, mut lead) = (FxHashMap::<u32, f64>::default(), 0.0);
    for &(index, weight) in mixture {
        lead += weight / total * all[index].lead;
        for &(clue, count) in &all[index].counts {
            *left_over.entry(clue).or_default() += weight / total * f64::from(count);
        }
    }
    lead <= TOLERANCE && left_over.values().all(|left| left.abs() < TOLERANCE)
}

#[cfg(test)]
mod tests {
    use super::super::learn::tests::candidate;
    use super::*;

    fn system(pairs: &[(&str, &str, f64)]) -> System {
        let mut system = System::default();
        for (input, &(right, wrong, lead)) in pairs.iter().enumerate() {
            system.add(input, &[candidate(right, lead, true), candidate(wrong, 0.0, false)]);
        }
        system
    }

    #[test]
    fn finds_ties_reversals_cycles_and_sums() {
        let found = find(&system(&[
            ("a", "b", 0.0),
            ("same", "same", 0.0),
            ("b", "a", 0.0),
            ("a", "free", 0.0),
            ("x", "y", 0.0),
            ("y", "z", 0.0),
            ("z", "x", 0.0),
            ("p", "q", 0.0),
            ("r", "s", 0.0),
            ("s", "t", 0.0),
            ("q,t", "p,r", 0.0),
        ]));
        assert_eq!(found.sets, [vec![1], vec![0, 2], vec![4, 5, 6], vec![7, 8, 9, 10]]);
        assert_eq!(found.undecided, 0);
    }

    #[test]
    fn a_lead_from_other_knowledge_can_reconcile_opposites() {
        assert!(find(&system(&[("a", "b", 2.0), ("b", "a", -1.0)])).sets.is_empty());
        assert_eq!(find(&system(&[("a", "b", 1.0), ("b", "a", -2.0)])).sets, [[0, 1]]);
    }

    #[test]
    fn agrees_with_trying_every_table() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut contradictory = 0;
        for _ in 0..100 {
            let mut side =
                || String::from_iter(["a,", "b,", "c,"].into_iter().filter(|_| rng.bool()));
            let sides: Vec<_> = (0..4).map(|_| (side(), side())).collect();
            let system = system(&Vec::from_iter(sides.iter().map(|(a, b)| (&**a, &**b, 0.0))));
            // With three clues and unit counts, any solution has one in small whole numbers.
            let table = |n: i32| [n % 15, n / 15 % 15, n / 225].map(|score| f64::from(score - 7));
            let can_hold = |set: &[usize]| {
                let holds = |n| set.iter().all(|&i| system.inequalities[i].margin(&table(n)) > 0.0);
                (0..15 * 15 * 15).any(holds)
            };
            let found = find(&system);
            assert_eq!(found.sets.is_empty(), can_hold(&[0, 1, 2, 3]), "{sides:?}");
            assert!(!found.sets.iter().any(|set| can_hold(set)), "{sides:?}");
            contradictory += usize::from(!found.sets.is_empty());
        }
        assert!((20..80).contains(&contradictory), "{contradictory}");
    }
}
