//! A character trie, for finding words along a lattice. Unlike [`crate::trie`], it grows a word at
//! a time and holds a value of any type.

use rustc_hash::FxHashMap;

/// Maps words to values. A word may have spaces inside it; those before it do not count.
#[derive(Debug)]
pub(super) struct Trie<T> {
    steps: FxHashMap<(u32, char), u32>,
    values: FxHashMap<u32, T>,
}

impl<T> Default for Trie<T> {
    fn default() -> Self {
        Self { steps: FxHashMap::default(), values: FxHashMap::default() }
    }
}

impl<T: Default> Trie<T> {
    pub(super) const ROOT: u32 = 0;

    pub(super) fn entry(&mut self, word: &str) -> &mut T {
        let node = word.trim().chars().fold(Self::ROOT, |node, c| {
            let next = self.steps.len() as u32 + 1;
            *self.steps.entry((node, c)).or_insert(next)
        });
        self.values.entry(node).or_default()
    }

    pub(super) fn step(&self, node: u32, c: char) -> Option<u32> {
        let c = if c.is_whitespace() { ' ' } else { c };
        if (node, c) == (Self::ROOT, ' ') {
            Some(node)
        } else {
            self.steps.get(&(node, c)).copied()
        }
    }

    pub(super) fn value(&self, node: u32) -> Option<&T> {
        self.values.get(&node)
    }

    pub(super) fn get(&self, word: &str) -> Option<&T> {
        self.value(word.chars().try_fold(Self::ROOT, |node, c| self.step(node, c))?)
    }
}
