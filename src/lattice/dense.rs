//! Picking the few likely columns out of a row of thousands, in one pass over its bytes.

use super::frame::Selection;
use crate::api::ElementType;

/// Numbers tested at once, without a branch, so that the test compiles to vector instructions.
const BLOCK: usize = 64;

pub(crate) fn element_bytes(element_type: ElementType) -> usize {
    match element_type {
        ElementType::Float16 => 2,
        ElementType::Unspecified | ElementType::Float32 => 4,
        ElementType::Float64 => 8,
    }
}

/// Fills `found` with the columns that reach the selection's floor, and their ranks.
/// Fails with the column and value of a score that is not valid.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
pub(crate) fn select(
    row: &[u8],
    element_type: ElementType,
    selection: &Selection,
    found: &mut Vec<(u32, f32)>,
) -> Result<(), (usize, f32)> {
    match element_type {
        ElementType::Float16 => scan(row.as_chunks().0, widen_half, selection, found),
        ElementType::Unspecified | ElementType::Float32 => {
            scan(row.as_chunks().0, f32::from_le_bytes, selection, found)
        }
        ElementType::Float64 => {
            scan(row.as_chunks().0, |bytes| f64::from_le_bytes(bytes) as f32, selection, found)
        }
    }
}

/// Without the branches of a general conversion, which would keep the scan from vectorising.
#[inline(always)]
fn widen_half(bytes: [u8; 2]) -> f32 {
    let bits = u32::from(u16::from_le_bytes(bytes));
    let (exponent, shifted) = (bits & 0x7c00, (bits & 0x7fff) << 13);
    let magnitude = match exponent {
        0 => f32::from_bits(shifted + (113 << 23)) - f32::from_bits(113 << 23),
        0x7c00 => f32::from_bits(shifted | 0x7f80_0000),
        _ => f32::from_bits(shifted + (112 << 23)),
    };
    f32::from_bits(magnitude.to_bits() | (bits & 0x8000) << 16)
}

#[inline(always)]
fn scan<const BYTES: usize>(
    row: &[[u8; BYTES]],
    number: impl Fn([u8; BYTES]) -> f32,
    selection: &Selection,
    found: &mut Vec<(u32, f32)>,
) -> Result<(), (usize, f32)> {
    found.clear();
    let (floor_of, sign) = (selection.floor(), selection.rank(1.0));
    let lowest = if selection.is_linear() { 0.0 } else { f32::NEG_INFINITY };
    // A row is sure to hold something above a floor this low, unless it is all impossible.
    let (mut best, mut floor) =
        (lowest, if selection.is_linear() { f32::MIN_POSITIVE } else { f32::MIN });
    for (block, first) in row.chunks(BLOCK).zip((0..).step_by(BLOCK)) {
        let dull = |bytes: &[u8; BYTES]| {
            let rank = sign * number(*bytes);
            (rank < floor) & (rank >= lowest)
        };
        if block.iter().fold(true, |all, bytes| all & dull(bytes)) {
            continue;
        }
        for (&bytes, column) in block.iter().zip(first..) {
            let rank = sign * number(bytes);
            if !selection.is_valid(rank) {
                return Err((column, number(bytes)));
            }
            if rank >= floor {
                found.push((column as u32, rank));
                best = best.max(rank);
                floor = floor.max(floor_of(best));
            }
        }
    }
    found.retain(|&(_, rank)| rank >= floor);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Scale;

    #[test]
    fn every_half_widens_as_the_reference_does() {
        for bits in 0..=u16::MAX {
            let (found, expected) =
                (widen_half(bits.to_le_bytes()), half::f16::from_bits(bits).to_f32());
            assert!(found == expected || found.is_nan() && expected.is_nan(), "{bits:x}");
        }
    }

    #[test]
    fn keeps_what_a_plain_filter_keeps_and_notices_bad_scores() {
        let mut rng = fastrand::Rng::with_seed(5);
        for scale in [Scale::Probability, Scale::LogProbability, Scale::Cost] {
            let selection =
                Selection { scale, sharpness: 1.0, blank_penalty: 1.0, width: 2.0, most: 9 };
            let mut row: Vec<f32> = (0..300).map(|_| 30.0 * rng.f32().powi(9)).collect();
            let bytes =
                |row: &[f32]| row.iter().flat_map(|score| score.to_le_bytes()).collect::<Vec<u8>>();
            let ranks = || (0..).zip(row.iter().map(|&score| selection.rank(score)));
            let floor = selection.floor()(ranks().map(|(_, rank)| rank).fold(f32::MIN, f32::max));
            let mut found = Vec::new();
            select(&bytes(&row), ElementType::Float32, &selection, &mut found).unwrap();
            assert_eq!(found, ranks().filter(|&(_, rank)| rank >= floor).collect::<Vec<_>>());
            row[200] = f32::NAN;
            assert_eq!(
                select(&bytes(&row), ElementType::Float32, &selection, &mut found).unwrap_err().0,
                200
            );
        }
    }
}
