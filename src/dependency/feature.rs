//! Features as hashes. Stored weights depend on every function here.

use crate::script::{Script, fold, fold_common};

/// A hashed fact, or a conjunction of them.
pub(super) type Feature = u32;

/// The conjunction of two facts, in order.
#[inline]
pub(super) fn join(a: u32, b: u32) -> u32 {
    let both = (u64::from(a) << 32 | u64::from(b)) ^ 0x243f_6a88_85a3_08d3;
    let product = u128::from(both) * 0x9e37_79b9_7f4a_7c15;
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded.wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32) as u32
}

/// The conjunction of facts, each a number, a flag or a hash.
macro_rules! all {
    ($first:expr $(, $rest:expr)*) => {{
        let hash = $first as u32;
        $(let hash = $crate::dependency::feature::join(hash, $rest as u32);)*
        hash
    }};
}
pub(super) use all;

/// Makes each fact a feature of its own, told apart by its group and its position.
#[inline]
pub(super) fn numbered<const N: usize>(group: u32, facts: [u32; N]) -> [Feature; N] {
    std::array::from_fn(|at| join(group << 8 | at as u32, facts[at]))
}

/// Appends the conjunction of each of `left` with each of `right`. Both are well mixed already.
#[inline]
pub(super) fn cross(left: &[Feature], right: &[Feature], out: &mut Vec<Feature>) {
    for &left in left {
        out.extend(right.iter().map(|right| right.wrapping_add(left)));
    }
}

/// Hashes a tag, which has one spelling.
#[inline]
pub(super) fn tag(name: &str) -> u32 {
    // The last two bytes of a kanji or kana are enough to tell tags apart.
    let characters = name.as_bytes().chunks(3);
    characters.fold(0, |hash: u32, bytes| {
        let code = u32::from(bytes[bytes.len() / 2]) << 8 | u32::from(bytes[bytes.len() - 1]);
        (hash.rotate_left(7) ^ code).wrapping_mul(0x9e37_79b1)
    })
}

/// Appends the characters as features see them: widths folded, and every digit 0.
#[inline]
pub(super) fn push_characters(text: &str, out: &mut Vec<char>) {
    let start = out.len();
    let common = text.chars().try_for_each(|c| fold_common(c).map(|c| out.push(c)));
    if common.is_none() {
        out.truncate(start);
        out.extend(fold(text).chars());
    }
    for c in &mut out[start..] {
        if c.is_ascii_digit() {
            *c = '0';
        }
    }
}

#[inline]
pub(super) fn spelling(characters: &[char]) -> u32 {
    characters
        .iter()
        .fold(1, |hash: u32, &c| (hash.rotate_left(7) ^ c as u32).wrapping_mul(0x9e37_79b1))
}

#[inline]
pub(super) fn script(c: Option<&char>) -> u32 {
    c.map_or(0, |&c| Script::of(c) as u32 + 1)
}

/// 0, 1, 2, 3, then ever wider steps.
#[inline]
pub(super) fn bucket(count: usize) -> u32 {
    match count {
        0..=3 => count as u32,
        4..=5 => 4,
        6..=9 => 5,
        _ => 6,
    }
}
