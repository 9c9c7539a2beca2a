//! Picking the few likely columns out of a row of thousands.
//!
//! One pass without branches finds the best score of each block. The row's best then sets the
//! floor, and only the few blocks that reach it are read again.

use super::frame::Selection;
use crate::api::ElementType;

const BLOCK: usize = 256;
/// A block that is read again is first tested in parts of this size.
const PART: usize = 32;

pub(crate) fn element_bytes(element_type: ElementType) -> usize {
    match element_type {
        ElementType::Float16 => 2,
        ElementType::Unspecified | ElementType::Float32 => 4,
        ElementType::Float64 => 8,
    }
}

/// The outcome for a row, in memory that is reused for the next.
#[derive(Debug, Default)]
pub(crate) struct Columns {
    /// Those that reach the selection's floor, and their ranks.
    pub(crate) found: Vec<(u32, f32)>,
    best_of_blocks: Vec<f32>,
}

/// Fails with the column and value of a score that is not valid.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub(crate) fn select(
    row: &[u8],
    element_type: ElementType,
    selection: &Selection,
    columns: &mut Columns,
) -> Result<(), (usize, f32)> {
    match element_type {
        ElementType::Float16 => columns.scan::<[u8; 2]>(row.as_chunks().0, selection),
        ElementType::Unspecified | ElementType::Float32 => {
            columns.scan::<[u8; 4]>(row.as_chunks().0, selection)
        }
        ElementType::Float64 => columns.scan::<[u8; 8]>(row.as_chunks().0, selection),
    }
}

/// The little-endian bytes of a floating-point number.
trait Element: Copy {
    fn value(self) -> f32;

    /// The one with the highest rank, or else one that is NaN or a probability with a sign.
    fn best(elements: &[Self], selection: &Selection) -> Self;
}

macro_rules! element {
    ($bits:ty, $float:ty, $to_f32:expr) => {
        impl Element for [u8; size_of::<$bits>()] {
            #[inline(always)]
            fn value(self) -> f32 {
                $to_f32(<$float>::from_le_bytes(self))
            }

            /// Compares whole numbers that rise with the rank, since their maximum vectorises.
            #[inline(always)]
            fn best(elements: &[Self], selection: &Selection) -> Self {
                const SIGN: $bits = 1 << (<$bits>::BITS - 1);
                let mut highest = 0;
                if selection.is_linear() {
                    for &element in elements {
                        highest = <$bits>::from_le_bytes(element).max(highest);
                    }
                    return highest.to_le_bytes();
                }
                // They count from minus infinity, so the NaNs below it wrap to the top.
                let flip = |bits: $bits| bits ^ if bits & SIGN == 0 { 0 } else { !SIGN };
                let lowest = flip(<$float>::NEG_INFINITY.to_bits());
                let negate = if selection.rank(1.0) < 0.0 { SIGN } else { 0 };
                for &element in elements {
                    let key = flip(<$bits>::from_le_bytes(element) ^ negate);
                    highest = key.wrapping_sub(lowest).max(highest);
                }
                (flip(highest.wrapping_add(lowest)) ^ negate).to_le_bytes()
            }
        }
    };
}
element!(u16, half::f16, half::f16::to_f32);
element!(u32, f32, std::convert::identity);
element!(u64, f64, |value| value as f32);

#[inline(always)]
fn best_rank<E: Element>(elements: &[E], selection: &Selection) -> f32 {
    let best = selection.rank(E::best(elements, selection).value());
    if best.to_bits() != (-0f32).to_bits() || !selection.is_linear() {
        return best;
    }
    // -0 has a sign but is a valid probability, and must not hide the rest.
    let values = elements.iter().map(|element| element.value());
    let invalid = values.clone().find(|&value| !selection.is_valid(value));
    invalid.unwrap_or_else(|| values.fold(0.0, f32::max))
}

impl Columns {
    #[inline(always)]
    fn scan<E: Element>(&mut self, row: &[E], selection: &Selection) -> Result<(), (usize, f32)> {
        self.found.clear();
        self.best_of_blocks.clear();
        let (blocks, rest) = row.as_chunks::<BLOCK>();
        for block in blocks {
            self.best_of_blocks.push(best_rank(block, selection));
        }
        self.best_of_blocks.push(best_rank(rest, selection));
        let mut best = f32::NEG_INFINITY;
        for &rank in &self.best_of_blocks {
            if !selection.is_valid(rank) {
                let mut scores = row.iter().map(|element| element.value()).enumerate();
                let invalid = scores.find(|&(_, score)| !selection.is_valid(selection.rank(score)));
                return Err(invalid.unwrap_or((0, rank)));
            }
            best = best.max(rank);
        }

        // What is impossible is never kept.
        let possible = if selection.is_linear() { f32::MIN_POSITIVE } else { f32::MIN };
        let floor = selection.floor()(best).max(possible);
        for (nth, (block, &best)) in row.chunks(BLOCK).zip(&self.best_of_blocks).enumerate() {
            if best < floor {
                continue;
            }
            for (part, first) in block.chunks(PART).zip((nth * BLOCK..).step_by(PART)) {
                if let Ok(whole) = <&[E; PART]>::try_from(part)
                    && best_rank(whole, selection) < floor
                {
                    continue;
                }
                let ranks = part.iter().map(|element| selection.rank(element.value()));
                self.found.extend((first as u32..).zip(ranks).filter(|&(_, rank)| rank >= floor));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Scale;

    fn encode(score: f64, element_type: ElementType) -> (Vec<u8>, f32) {
        let half = half::f16::from_f64(score);
        match element_type {
            ElementType::Float16 => (half.to_le_bytes().into(), half.to_f32()),
            ElementType::Float64 => (score.to_le_bytes().into(), score as f32),
            _ => ((score as f32).to_le_bytes().into(), score as f32),
        }
    }

    #[test]
    fn keeps_what_a_plain_filter_keeps_and_notices_bad_scores() {
        let (mut rng, mut columns) = (fastrand::Rng::with_seed(5), Columns::default());
        let odd = [f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 0.0, -0.0, -1e-300, -3.0];
        for _ in 0..1500 {
            let scale = [Scale::Probability, Scale::LogProbability, Scale::Cost][rng.usize(..3)];
            let types = [ElementType::Float16, ElementType::Float32, ElementType::Float64];
            let element_type = types[rng.usize(..3)];
            let selection =
                Selection { scale, sharpness: 1.0, blank_penalty: 1.0, width: 2.0, most: 9 };
            let shift = if scale == Scale::Probability { 0.0 } else { 40.0 * rng.f64() };
            let length = [2, BLOCK, rng.usize(2..3 * BLOCK)][rng.usize(..3)];
            let mut row: Vec<_> = (0..length).map(|_| 30.0 * rng.f64().powi(90) - shift).collect();
            (0..2).for_each(|_| row[rng.usize(..length)] = odd[rng.usize(..odd.len())]);
            row[0] = 0.5;
            let (bytes, scores): (Vec<_>, Vec<_>) =
                row.iter().map(|&score| encode(score, element_type)).unzip();

            let ranks = || (0..).zip(scores.iter().map(|&score| selection.rank(score)));
            let floor = selection.floor()(ranks().map(|(_, rank)| rank).fold(f32::MIN, f32::max));
            let expected = match ranks().position(|(_, rank)| !selection.is_valid(rank)) {
                Some(column) => Err(column),
                None => Ok(ranks().filter(|&(_, rank)| rank >= floor).collect::<Vec<_>>()),
            };
            let outcome = select(&bytes.concat(), element_type, &selection, &mut columns);
            assert_eq!(outcome.map(|()| columns.found.clone()).map_err(|bad| bad.0), expected);
        }
    }
}
