//! Weights in a table indexed by feature hash, and the averaged perceptron that learns them.

use super::feature::Feature;
use crate::Result;
use crate::model::container::{self, ensure};

/// Finished weights, a byte each. The table stores no keys: features that collide share a weight.
pub(super) struct Weights {
    /// Two's complement; the length is a power of two.
    table: Vec<u8>,
}

impl Weights {
    /// Rounds `weights` to multiples of `step`. A coarser step makes a smaller file.
    pub(super) fn quantize(weights: &[f32], step: f32) -> Self {
        Self { table: weights.iter().map(|weight| (weight / step).round() as i8 as u8).collect() }
    }

    pub(super) fn read(reader: &mut container::Reader) -> Result<Self> {
        let table = reader.bytes()?;
        ensure(table.len().is_power_of_two(), "a weight table has the wrong length")?;
        Ok(Self { table })
    }

    pub(super) fn write(&self, writer: &mut container::Writer) {
        writer.numbers(self.table.iter().copied());
    }

    #[inline]
    pub(super) fn score(&self, features: &[Feature]) -> i32 {
        sum(&self.table, features, |weight| i32::from(weight.cast_signed()))
    }
}

#[inline]
fn sum<T: Copy>(table: &[T], features: &[Feature], widen: impl Fn(T) -> i32) -> i32 {
    // Slicing to the mask lets the compiler drop the bounds check in the loop.
    let mask = table.len() - 1;
    let table = &table[..=mask];
    features.iter().map(|&feature| widen(table[feature as usize & mask])).sum()
}

/// Learns to score the right choice above every other by a margin.
pub(super) struct Perceptron {
    weights: Vec<i16>,
    /// Each update times the number of steps before it, which is all that averaging needs.
    timed_updates: Vec<i64>,
    moment: i64,
    margin: i32,
    dropout: f32,
    random: fastrand::Rng,
}

impl Perceptron {
    /// `dropout` is the share of features hidden at each step, so that none is relied on alone.
    pub(super) fn new(bits: u32, margin: i32, dropout: f32, seed: u64) -> Self {
        let (weights, timed_updates) = (vec![0; 1 << bits], vec![0; 1 << bits]);
        let random = fastrand::Rng::with_seed(seed);
        Self { weights, timed_updates, moment: 0, margin, dropout, random }
    }

    /// Takes one step on a choice among lists of features, of which `choices[right]` is the answer.
    pub(super) fn learn(&mut self, choices: &mut [Vec<Feature>], right: usize) {
        self.moment += 1;
        if self.dropout > 0.0 {
            // Hiding by value hides a feature from every choice alike.
            let (salt, hidden) = (self.random.u32(..) | 1, (self.dropout * u32::MAX as f32) as u32);
            for features in choices.iter_mut() {
                let mut kept = 0;
                for at in 0..features.len() {
                    features[kept] = features[at];
                    kept += usize::from(features[at].wrapping_mul(salt) >= hidden);
                }
                features.truncate(kept);
            }
        }
        let rivals = choices.iter().enumerate().filter(|&(at, _)| at != right);
        let scored = rivals.map(|(_, features)| (self.score(features), features));
        if let Some((score, rival)) = scored.max_by_key(|&(score, _)| score)
            && score + self.margin >= self.score(&choices[right])
        {
            self.update(&choices[right], 1);
            self.update(rival, -1);
        }
    }

    fn score(&self, features: &[Feature]) -> i32 {
        sum(&self.weights, features, i32::from)
    }

    fn update(&mut self, features: &[Feature], change: i16) {
        let mask = self.weights.len() - 1;
        for &feature in features {
            let at = feature as usize & mask;
            self.weights[at] = self.weights[at].saturating_add(change);
            self.timed_updates[at] += i64::from(change) * (self.moment - 1);
        }
    }

    /// Each weight's mean over all steps.
    pub(super) fn averaged(&self) -> impl Iterator<Item = f32> {
        let pairs = self.weights.iter().zip(&self.timed_updates);
        pairs.map(|(&weight, &timed)| f32::from(weight) - timed as f32 / self.moment.max(1) as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_average_is_the_mean_of_the_weights_at_every_step() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut perceptron = Perceptron::new(4, 2, 0.2, 1);
        let mut sums = [0.0; 16];
        for _ in 0..200 {
            let mut choices: [Vec<_>; 3] =
                std::array::from_fn(|_| (0..4).map(|_| random.u32(..)).collect());
            perceptron.learn(&mut choices, random.usize(..3));
            sums.iter_mut()
                .zip(&perceptron.weights)
                .for_each(|(sum, &weight)| *sum += f32::from(weight));
        }
        assert!(sums.iter().any(|&sum| sum != 0.0));
        for (average, sum) in perceptron.averaged().zip(sums) {
            assert!((average - sum / 200.0).abs() < 1e-3, "{average} {sum}");
        }
    }
}
