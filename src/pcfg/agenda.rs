//! The cell that is being filled, and what may enter it.

use super::chart::Waiting;
use super::network::Lookahead;
use super::outlook::Outlook;
use super::weight::Weight;

/// A weight for each node, and which are non-zero, as a two-level bit set.
pub(super) struct Agenda {
    pub(super) weights: Vec<Weight>,
    words: Vec<u64>,
    summary: Vec<u64>,
}

impl Agenda {
    pub(super) fn new(nodes: usize) -> Self {
        let (words, summary) = (vec![0; nodes.div_ceil(64)], vec![0; nodes.div_ceil(64 * 64)]);
        Self { weights: vec![Weight::ZERO; nodes], words, summary }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, node: u32, weight: Weight) {
        let node = node as usize;
        self.words[node / 64] |= 1 << (node % 64);
        self.summary[node / (64 * 64)] |= 1 << (node / 64 % 64);
        self.weights[node] += weight;
    }

    /// The lowest node that has a weight. None lies below `floor`.
    #[inline]
    pub(super) fn lowest(&self, floor: u32) -> Option<u32> {
        let block =
            (floor as usize / (64 * 64)..self.summary.len()).find(|&b| self.summary[b] != 0)?;
        let word = block * 64 + self.summary[block].trailing_zeros() as usize;
        Some(word as u32 * 64 + self.words[word].trailing_zeros())
    }

    #[inline(always)]
    pub(super) fn take(&mut self, node: u32) -> Weight {
        let node = node as usize;
        self.words[node / 64] &= !(1 << (node % 64));
        if self.words[node / 64] == 0 {
            self.summary[node / (64 * 64)] &= !(1 << (node / 64 % 64));
        }
        std::mem::replace(&mut self.weights[node], Weight::ZERO).tidy()
    }
}

/// Tells which items of the column being filled can lead anywhere.
pub(super) struct Filter<'a> {
    follow: &'a [Lookahead],
    end: u32,
    pub(super) lookahead: Lookahead,
    pub(super) outlook: Option<Outlook<'a>>,
    /// By node: the outlook's verdict for this column. Empty while there is none.
    admitted: Vec<bool>,
}

impl<'a> Filter<'a> {
    pub(super) fn new(follow: &'a [Lookahead]) -> Self {
        Self { follow, end: 0, lookahead: 0, outlook: None, admitted: Vec::new() }
    }

    pub(super) fn move_to(&mut self, end: u32, lookahead: Lookahead) {
        (self.end, self.lookahead) = (end, lookahead);
        self.admitted.clear();
        if let Some(outlook) = &self.outlook {
            self.admitted.extend(outlook.admitted(end));
        }
    }

    /// The entries that it admits, found without a branch on each.
    pub(super) fn sift<'b>(
        &self,
        entries: &[Waiting],
        space: &'b mut Vec<Waiting>,
    ) -> &'b [Waiting] {
        if space.len() < entries.len() {
            entries.clone_into(space);
        }
        let (space, mut kept) = (&mut space[..], 0);
        for &entry in entries {
            space[kept] = entry;
            kept += usize::from(self.admits(entry.next));
        }
        &space[..kept]
    }

    #[inline]
    pub(super) fn admits(&self, node: u32) -> bool {
        match self.admitted.get(node as usize) {
            Some(&admitted) => admitted,
            None => self.follow[node as usize] & self.lookahead != 0,
        }
    }

    #[inline]
    pub(super) fn admits_later(&self, node: u32) -> bool {
        self.outlook.as_ref().is_none_or(|outlook| outlook.admits_after(node, self.end))
    }
}
