//! The n-grams of one order, packed into 64 bits each.

use std::ops::Range;

use crate::model::container::{Reader, Writer, ensure};
use crate::prefetch::prefetch;
use crate::{Error, Result};

pub(super) const TOKEN_BITS: u32 = 20;
pub(super) const INDEX_BITS: u32 = 28;
const TOKEN_SHIFT: u32 = 64 - TOKEN_BITS;
/// How many parts a round of searching divides its range into.
const WAYS: u32 = 8;

/// An n-gram before packing. A level's rows are sorted by parent, then token.
#[derive(Debug, Clone, Copy)]
pub(super) struct Row {
    /// The index of the n-gram without its last token.
    pub(super) parent: u32,
    pub(super) token: u32,
    pub(super) score: f32,
    pub(super) backoff: f32,
}

#[derive(Debug)]
pub(super) struct Level {
    /// From the top bit: token, first child, score, back-off. A last entry closes the children.
    entries: Vec<u64>,
    scores: Quantiser,
    backoffs: Quantiser,
}

impl Level {
    /// Packs every order. `step` is the least distance between two stored scores.
    pub(super) fn pack(orders: &[Vec<Row>], step: f32) -> Result<Vec<Self>> {
        if orders.iter().any(|rows| rows.len() >> INDEX_BITS != 0) {
            let most = 1 << INDEX_BITS;
            return Err(Error::invalid(format!(
                "an order has over {most} n-grams; prune the model"
            )));
        }
        let level = |(order, rows): (usize, &Vec<Row>)| {
            let scores = Quantiser::fit(rows.iter().map(|row| row.score), step);
            let backoffs = Quantiser::fit(rows.iter().map(|row| row.backoff), step);
            let children = orders.get(order + 1).map_or(&[][..], Vec::as_slice);
            let mut child = 0;
            let mut entries = Vec::with_capacity(rows.len() + 1);
            for (row, index) in rows.iter().zip(0..) {
                let (score, backoff) = (scores.encode(row.score), backoffs.encode(row.backoff));
                entries.push(entry(row.token, child as u32, score, backoff));
                child += children[child..].iter().take_while(|row| row.parent == index).count();
            }
            entries.push(entry(0, child as u32, 0, 0));
            Self { entries, scores, backoffs }
        };
        Ok(orders.iter().enumerate().map(level).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len() - 1
    }

    #[inline]
    pub(super) fn token(&self, index: u32) -> u32 {
        (self.entries[index as usize] >> TOKEN_SHIFT) as u32
    }

    #[inline]
    pub(super) fn score(&self, index: u32) -> f32 {
        self.scores.decode((self.entries[index as usize] >> 8) as u8)
    }

    #[inline]
    pub(super) fn backoff(&self, index: u32) -> f32 {
        self.backoffs.decode(self.entries[index as usize] as u8)
    }

    #[inline]
    pub(super) fn children(&self, index: u32) -> Range<u32> {
        let first =
            |index: u32| (self.entries[index as usize] >> 16) as u32 & ((1 << INDEX_BITS) - 1);
        first(index)..first(index + 1)
    }

    /// Whether the n-gram can affect the next token's score.
    #[inline]
    pub(super) fn is_context(&self, index: u32) -> bool {
        !self.children(index).is_empty() || self.entries[index as usize] as u8 != self.backoffs.zero
    }

    /// Each round reads several entries at once, where a binary search would wait for each.
    #[inline]
    pub(super) fn find(&self, siblings: Range<u32>, token: u32) -> Option<u32> {
        let (mut start, mut count) = (siblings.start, siblings.len() as u32);
        while count > 1 {
            let stride = count.div_ceil(WAYS);
            let last = start + count - 1;
            let mut passed = 0;
            for way in 1..WAYS {
                let probe = start + way * stride;
                passed += u32::from((probe <= last) & (self.token(probe.min(last)) <= token));
            }
            start += passed * stride;
            count = stride.min(last + 1 - start);
        }
        (count == 1 && self.token(start) == token).then_some(start)
    }

    /// Starts loading what the first round of [`Self::find`] reads.
    #[inline]
    pub(super) fn prefetch(&self, siblings: Range<u32>) {
        let stride = siblings.len().div_ceil(WAYS as usize);
        for way in 0..=WAYS as usize {
            prefetch(&self.entries, siblings.start as usize + way * stride);
        }
    }

    /// The runs of n-grams that share a parent.
    fn families(parents: Option<&Self>, size: u32) -> impl Iterator<Item = Range<u32>> {
        let count = parents.map_or(1, Self::len) as u32;
        (0..count).map(move |parent| parents.map_or(0..size, |level| level.children(parent)))
    }

    pub(super) fn write(&self, writer: &mut Writer, parents: Option<&Self>) {
        let entries = &self.entries[..self.len()];
        writer.numbers([self.scores.step, self.backoffs.step]);
        writer.numbers([self.scores.zero, self.backoffs.zero]);
        writer.numbers(Self::families(parents, self.len() as u32).flat_map(|family| {
            let first = family.start;
            family.map(move |at| self.token(at) - if at == first { 0 } else { self.token(at - 1) })
        }));
        writer.numbers((0..self.len() as u32).map(|index| self.children(index).len() as u32));
        writer.numbers(entries.iter().map(|entry| (entry >> 8) as u8));
        writer.numbers(entries.iter().map(|&entry| entry as u8));
    }

    pub(super) fn read(
        reader: &mut Reader,
        parents: Option<&Self>,
        size: u32,
        children: u32,
        tokens: usize,
    ) -> Result<Self> {
        let (steps, zeros): (Vec<f32>, _) = (reader.numbers()?, reader.bytes()?);
        ensure(steps.len() == 2 && zeros.len() == 2, "a scale is missing")?;
        ensure(steps.iter().all(|step| (0.0..=1.0).contains(step)), "a scale is out of range")?;
        ensure((size | children) >> INDEX_BITS == 0, "an order is too large")?;
        let mut entries = reader.mapped(|gap: u32| u64::from(gap))?;
        ensure(entries.len() == size as usize, "an order has the wrong size")?;
        let mut highest = 0;
        for family in Self::families(parents, size) {
            let mut token = 0;
            for entry in &mut entries[family.start as usize..family.end as usize] {
                token += *entry;
                *entry = token << TOKEN_SHIFT;
            }
            highest = highest.max(token);
        }
        ensure(highest < tokens as u64, "a token is not in the vocabulary")?;
        let mut first_child = 0;
        reader.merge(&mut entries, |packed, count: u32| {
            *packed |= entry(0, first_child as u32, 0, 0);
            first_child += u64::from(count);
        })?;
        ensure(first_child == u64::from(children), "children do not add up")?;
        reader.merge(&mut entries, |packed, score| *packed |= entry(0, 0, score, 0))?;
        reader.merge(&mut entries, |packed, backoff| *packed |= entry(0, 0, 0, backoff))?;
        entries.push(entry(0, children, 0, 0));
        let quantiser = |nth: usize| Quantiser { step: steps[nth], zero: zeros[nth] };
        Ok(Self { entries, scores: quantiser(0), backoffs: quantiser(1) })
    }
}

#[inline]
fn entry(token: u32, first_child: u32, score: u8, backoff: u8) -> u64 {
    u64::from(token) << TOKEN_SHIFT
        | u64::from(first_child) << 16
        | u64::from(score) << 8
        | u64::from(backoff)
}

/// Evenly spaced values, with zero among them.
#[derive(Debug, Clone, Copy)]
struct Quantiser {
    step: f32,
    zero: u8,
}

impl Quantiser {
    /// ARPA files write "impossible" as -99, which must not stretch the scale.
    const IMPOSSIBLE: f32 = -60.0;

    fn fit(values: impl Iterator<Item = f32>, least_step: f32) -> Self {
        let possible = values.filter(|&value| value > Self::IMPOSSIBLE);
        let (low, high) = possible.fold((0f32, 0f32), |(low, high), v| (low.min(v), high.max(v)));
        let step = ((high - low) / 253.0).clamp(least_step.max(1e-4), 1.0);
        Self { step, zero: (high / step).ceil() as u8 }
    }

    fn encode(self, value: f32) -> u8 {
        (f32::from(self.zero) - value / self.step).round() as u8
    }

    #[inline]
    fn decode(self, code: u8) -> f32 {
        (f32::from(self.zero) - f32::from(code)) * self.step
    }
}
