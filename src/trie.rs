//! A trie of characters that is walked one step at a time, as a lattice needs.

use std::collections::VecDeque;
use std::ops::Range;

use crate::Result;
use crate::model::container::{Reader, Writer, ensure};

/// Nodes are numbered breadth first, so a node's children are adjacent, sorted, and after it.
#[derive(Debug, Clone)]
pub(crate) struct Trie {
    labels: Vec<u32>,
    first_children: Vec<u32>,
    /// The root's child for each character of the basic plane. Empty in a small trie.
    root_table: Vec<u32>,
}

impl Trie {
    pub(crate) const ROOT: u32 = 0;

    /// Builds the trie of sorted keys, which may repeat, and gives each key's node.
    pub(crate) fn build(keys: &[impl AsRef<str>]) -> (Self, Vec<u32>) {
        let (mut labels, mut first_children) = (vec![0], Vec::new());
        let mut nodes = vec![Self::ROOT; keys.len()];
        let mut queue = VecDeque::from([(0..keys.len(), 0)]);
        while let Some((mut range, depth)) = queue.pop_front() {
            let node = first_children.len() as u32;
            first_children.push(labels.len() as u32);
            let next = |key: usize| keys[key].as_ref()[depth..].chars().next();
            while let Some(first) = range.next() {
                let Some(label) = next(first) else {
                    nodes[first] = node;
                    continue;
                };
                range.start += range.clone().take_while(|&key| next(key) == Some(label)).count();
                labels.push(label.into());
                queue.push_back((first..range.start, depth + label.len_utf8()));
            }
        }
        first_children.push(labels.len() as u32);
        (Self::assemble(labels, first_children), nodes)
    }

    fn assemble(labels: Vec<u32>, first_children: Vec<u32>) -> Self {
        let mut trie = Self { labels, first_children, root_table: Vec::new() };
        if trie.children(Self::ROOT).len() > 256 {
            trie.root_table = vec![Self::ROOT; 1 << 16];
            for child in trie.children(Self::ROOT) {
                if let Some(slot) = trie.root_table.get_mut(trie.labels[child as usize] as usize) {
                    *slot = child;
                }
            }
        }
        trie
    }

    pub(crate) fn node_count(&self) -> usize {
        self.labels.len()
    }

    #[inline]
    pub(crate) fn children(&self, node: u32) -> Range<u32> {
        self.first_children[node as usize]..self.first_children[node as usize + 1]
    }

    pub(crate) fn label(&self, node: u32) -> char {
        char::from_u32(self.labels[node as usize]).unwrap_or(char::REPLACEMENT_CHARACTER)
    }

    #[inline]
    pub(crate) fn child(&self, node: u32, label: char) -> Option<u32> {
        if node == Self::ROOT
            && let Some(&child) = self.root_table.get(label as usize)
        {
            return (child != Self::ROOT).then_some(child);
        }
        let Range { start, end } = self.children(node);
        let found = self.labels[start as usize..end as usize].binary_search(&label.into());
        found.ok().map(|nth| start + nth as u32)
    }

    pub(crate) fn walk(&self, node: u32, labels: impl IntoIterator<Item = char>) -> Option<u32> {
        labels.into_iter().try_fold(node, |node, label| self.child(node, label))
    }

    /// Calls `visit` with every node and its key, in key order.
    pub(crate) fn for_each_key(&self, mut visit: impl FnMut(u32, &str)) {
        let mut key = String::new();
        let mut stack = vec![self.children(Self::ROOT)];
        while let Some(siblings) = stack.last_mut() {
            if let Some(node) = siblings.next() {
                key.push(self.label(node));
                visit(node, &key);
                stack.push(self.children(node));
            } else {
                key.pop();
                stack.pop();
            }
        }
    }

    pub(crate) fn write(&self, writer: &mut Writer) {
        writer.numbers(self.labels.iter().copied());
        writer.offsets(&self.first_children);
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        let labels: Vec<u32> = reader.numbers()?;
        let first_children = reader.offsets(1, labels.len(), labels.len())?;
        let descends =
            first_children.iter().zip(0..labels.len() as u32).all(|(&first, node)| first > node);
        ensure(descends, "a trie has a cycle")?;
        Ok(Self::assemble(labels, first_children))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_exactly_the_prefixes_of_its_keys() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut key = || -> String {
            let first =
                rng.choice(['𠮷', 'a']).filter(|_| rng.bool()).unwrap_or(rng.char('一'..'伀'));
            std::iter::once(first).chain((0..rng.usize(..4)).map(|_| rng.char('a'..'d'))).collect()
        };
        let mut keys: Vec<String> = (0..900).map(|_| key()).collect();
        keys.sort();
        let (trie, nodes) = Trie::build(&keys);
        assert!(!trie.root_table.is_empty());
        for (key, &node) in keys.iter().zip(&nodes) {
            assert_eq!(trie.walk(Trie::ROOT, key.chars()), Some(node));
        }
        for probe in (0..500).map(|_| key()) {
            let expected = keys.iter().any(|key| key.starts_with(&probe));
            assert_eq!(trie.walk(Trie::ROOT, probe.chars()).is_some(), expected, "{probe}");
        }
        trie.for_each_key(|node, key| assert_eq!(trie.walk(Trie::ROOT, key.chars()), Some(node)));
    }
}
