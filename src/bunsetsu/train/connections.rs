//! P(class | previous class), smoothed by Witten-Bell towards ever coarser views of the previous one.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::counts::Tally;
use super::{ClassInfo, Partition};
use crate::bunsetsu::{Classes, Cost};

/// How many sightings' worth of doubt each distinct follower adds. A tagger repeats its own habits,
/// so its counts deserve less trust than Witten-Bell's 1 gives them.
const DOUBT: f64 = 4.0;

/// The table with a row for each following class.
pub(super) fn estimate(tally: &Tally, partition: &Partition) -> Vec<Cost> {
    let classes = &partition.classes;
    let size = classes.len();
    let class = |word: u32| {
        usize::from(partition.of_word.get(word as usize).map_or(Classes::BOUNDARY, |&c| c))
    };
    let mut counts = vec![vec![0.0; size]; size];
    tally
        .pairs
        .iter()
        .for_each(|&(first, second, count)| counts[class(first)][class(second)] += count);

    let total: f64 = classes.iter().map(|class| class.count + 0.5).sum();
    let priors: Vec<f64> = classes.iter().map(|class| (class.count + 0.5) / total).collect();
    let by_form =
        pool(&counts, classes, |c| (&c.tag.part_of_speech, &c.tag.detail, &c.tag.conjugation_form));
    let by_tag = pool(&counts, classes, |class| class.tag);

    let mut table = vec![Cost::default(); size * size];
    for previous in 0..size {
        let mut row = priors.clone();
        if previous != usize::from(Classes::ANYTHING) {
            for counts in [by_form.row(previous), by_tag.row(previous), &counts[previous]] {
                interpolate(&mut row, counts);
            }
        }
        row.iter()
            .enumerate()
            .for_each(|(next, &probability)| table[next * size + previous] = Cost::of(probability));
    }
    table
}

/// Rows summed over the classes that share a key.
struct Pooled {
    groups: Vec<usize>,
    rows: Vec<Vec<f64>>,
}

impl Pooled {
    fn row(&self, class: usize) -> &[f64] {
        &self.rows[self.groups[class]]
    }
}

fn pool<'a, K: Hash + Eq>(
    counts: &[Vec<f64>],
    classes: &'a [ClassInfo],
    key: impl Fn(&'a ClassInfo) -> K,
) -> Pooled {
    let (mut ids, mut pooled) =
        (FxHashMap::default(), Pooled { groups: Vec::new(), rows: Vec::new() });
    for (class, row) in classes.iter().zip(counts) {
        let group = *ids.entry(key(class)).or_insert_with(|| {
            pooled.rows.push(vec![0.0; row.len()]);
            pooled.rows.len() - 1
        });
        pooled.groups.push(group);
        pooled.rows[group].iter_mut().zip(row).for_each(|(sum, count)| *sum += count);
    }
    pooled
}

fn interpolate(probabilities: &mut [f64], counts: &[f64]) {
    let total: f64 = counts.iter().sum();
    let doubt = DOUBT * counts.iter().filter(|&&count| count > 0.0).count().max(1) as f64;
    for (probability, count) in probabilities.iter_mut().zip(counts) {
        *probability = (count + doubt * *probability) / (total + doubt);
    }
}
