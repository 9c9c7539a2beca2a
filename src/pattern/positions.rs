//! Sets of positions in a sentence.

const WORD: usize = u64::BITS as usize;

/// A bit set that allocates nothing for a sentence of ordinary length.
#[derive(Debug, Clone, Default)]
pub(super) struct Positions {
    low: u64,
    /// Positions from 64 up. The last word is never 0.
    high: Vec<u64>,
}

impl Positions {
    #[inline]
    pub(super) fn only(position: usize) -> Self {
        let mut set = Self::default();
        set.insert(position);
        set
    }

    #[inline]
    pub(super) fn insert(&mut self, position: usize) {
        match (position / WORD).checked_sub(1) {
            None => self.low |= 1 << position,
            Some(word) => {
                self.high.resize(self.high.len().max(word + 1), 0);
                self.high[word] |= 1 << (position % WORD);
            }
        }
    }

    #[inline]
    pub(super) fn contains(&self, position: usize) -> bool {
        let word =
            (position / WORD).checked_sub(1).map_or(Some(&self.low), |word| self.high.get(word));
        word.is_some_and(|word| word >> (position % WORD) & 1 == 1)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.low == 0 && self.high.is_empty()
    }

    #[inline]
    pub(super) fn add(&mut self, other: &Self) {
        self.low |= other.low;
        if !other.high.is_empty() {
            self.high.resize(self.high.len().max(other.high.len()), 0);
            self.high.iter_mut().zip(&other.high).for_each(|(own, other)| *own |= other);
        }
    }

    /// In rising order.
    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        let (mut bits, mut word) = (self.low, 0);
        std::iter::from_fn(move || {
            while bits == 0 {
                bits = *self.high.get(word)?;
                word += 1;
            }
            let position = word * WORD + bits.trailing_zeros() as usize;
            bits &= bits - 1;
            Some(position)
        })
    }

    /// The steps of work that adding it to another set takes.
    #[inline]
    pub(super) fn cost(&self) -> usize {
        1 + self.high.len() / 8
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_behaves_as_a_set() {
        let mut random = fastrand::Rng::with_seed(3);
        for size in [1, 64, 65, 128, 300] {
            let (mut set, mut expected) = (Positions::default(), BTreeSet::new());
            assert!(set.is_empty());
            for _ in 0..30 {
                let position = random.usize(..size);
                set.add(&Positions::only(position));
                expected.insert(position);
                assert!(!set.is_empty() && set.iter().eq(expected.iter().copied()));
                assert!((0..400).all(|at| set.contains(at) == expected.contains(&at)));
            }
        }
    }
}
