//! Many short lists in one array.

use std::ops::{Index, Range};

#[derive(Debug, Clone)]
pub(super) struct Lists<T> {
    starts: Vec<u32>,
    values: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { starts: vec![0], values: Vec::new() }
    }
}

impl<T> Lists<T> {
    /// `count` lists from pairs of a list's number and a value. Values keep their order.
    pub(super) fn new(count: usize, pairs: impl IntoIterator<Item = (u32, T)>) -> Self {
        let mut pairs: Vec<_> = pairs.into_iter().collect();
        pairs.sort_by_key(|pair| pair.0);
        let mut starts = vec![0; count + 1];
        pairs.iter().for_each(|pair| starts[pair.0 as usize + 1] += 1);
        (0..count).for_each(|list| starts[list + 1] += starts[list]);
        Self { starts, values: pairs.into_iter().map(|pair| pair.1).collect() }
    }

    /// Adds a value to the list that [`Lists::close`] will end.
    pub(super) fn push(&mut self, value: T) {
        self.values.push(value);
    }

    pub(super) fn close(&mut self) {
        self.starts.push(self.values.len() as u32);
    }

    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a list lies in [`Lists::values`].
    #[inline]
    pub(super) fn range(&self, list: u32) -> Range<u32> {
        self.starts[list as usize]..self.starts[list as usize + 1]
    }

    pub(super) fn values(&self) -> &[T] {
        &self.values
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[T]> {
        (0..self.len() as u32).map(|list| &self[list])
    }
}

impl<T> Index<u32> for Lists<T> {
    type Output = [T];

    #[inline]
    fn index(&self, list: u32) -> &[T] {
        &self.values[widen(&self.range(list))]
    }
}

/// A stored range as one that can index a slice.
#[inline]
pub(super) fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

/// The part of a sorted slice that has the key.
#[inline]
pub(super) fn with_key<T>(sorted: &[T], key: u32, key_of: impl Fn(&T) -> u32) -> Range<usize> {
    let start = sorted.partition_point(|value| key_of(value) < key);
    start..start + sorted[start..].iter().take_while(|value| key_of(value) == key).count()
}
