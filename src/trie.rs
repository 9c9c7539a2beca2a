//! A trie of characters that is walked one step at a time, as a lattice needs.

use std::collections::VecDeque;
use std::hint::select_unpredictable;
use std::ops::Range;

use crate::Result;
use crate::model::container::{Reader, Writer, ensure};
use crate::prefetch::prefetch;

/// Up to this many children are scanned. More are found by hashing.
const FEW: usize = 6;
/// A trie with more nodes has a table of its first characters.
const LARGE: usize = 1 << 16;

/// Nodes are numbered breadth first, so a node's children are adjacent, sorted, and after it.
#[derive(Debug, Clone)]
pub(crate) struct Trie {
    /// A last one closes the children of the one before.
    nodes: Vec<Node>,
    /// The children of nodes that have many, by open addressing. The root marks an empty slot.
    table: Vec<u32>,
    /// The bits of an entry that hold its node. The rest repeat some of its hash.
    node_bits: u32,
    /// The root's children by label, or nothing.
    initials: Vec<u32>,
}

/// All that a step needs is in one cache line.
#[derive(Debug, Clone, Copy)]
struct Node {
    label: u32,
    first_child: u32,
    value: u32,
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
        let node =
            |(first_child, label): (&u32, u32)| Node { label, first_child: *first_child, value: 0 };
        let nodes: Vec<_> =
            first_children.iter().zip(labels.into_iter().chain([0])).map(node).collect();
        let families = || first_children.windows(2).map(|ends| ends[0]..ends[1]).zip(0..);
        let many = || families().filter(|(children, _)| children.len() > FEW);
        let hashed: usize = many().map(|(children, _)| children.len()).sum();
        let mut trie = Self {
            table: vec![Self::ROOT; (2 * hashed).next_power_of_two()],
            node_bits: u32::MAX >> (nodes.len() as u32).leading_zeros(),
            initials: Vec::new(),
            nodes,
        };
        for (children, parent) in many() {
            for child in children {
                let (mut slot, tag) = trie.hash(parent, trie.nodes[child as usize].label);
                while trie.table[slot] != Self::ROOT {
                    slot = trie.after(slot);
                }
                trie.table[slot] = tag | child;
            }
        }
        if trie.node_count() > LARGE {
            trie.initials = vec![Self::ROOT; 1 << 16];
            for child in trie.children(Self::ROOT) {
                let initial = trie.initials.get_mut(trie.nodes[child as usize].label as usize);
                initial.into_iter().for_each(|initial| *initial = child);
            }
        }
        trie
    }

    /// The first slot to try, and the bits that an entry has above its node.
    #[inline(always)]
    fn hash(&self, parent: u32, label: u32) -> (usize, u32) {
        let hash = (u64::from(parent) << 21 | u64::from(label)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((hash >> 32) as usize & (self.table.len() - 1), hash as u32 & !self.node_bits)
    }

    #[inline(always)]
    fn after(&self, slot: usize) -> usize {
        (slot + 1) & (self.table.len() - 1)
    }

    pub(crate) fn node_count(&self) -> usize {
        self.nodes.len() - 1
    }

    #[inline]
    pub(crate) fn children(&self, node: u32) -> Range<u32> {
        self.nodes[node as usize].first_child..self.nodes[node as usize + 1].first_child
    }

    pub(crate) fn label(&self, node: u32) -> char {
        char::from_u32(self.nodes[node as usize].label).unwrap_or(char::REPLACEMENT_CHARACTER)
    }

    /// A number that the trie's owner keeps with a node, or with the end of the nodes.
    #[inline]
    pub(crate) fn value(&self, node: u32) -> u32 {
        self.nodes[node as usize].value
    }

    pub(crate) fn set_values(&mut self, values: impl IntoIterator<Item = u32>) {
        self.nodes.iter_mut().zip(values).for_each(|(node, value)| node.value = value);
    }

    #[inline(always)]
    pub(crate) fn child(&self, node: u32, label: char) -> Option<u32> {
        if node == Self::ROOT
            && let Some(&child) = self.initials.get(label as usize)
        {
            return (child != Self::ROOT).then_some(child);
        }
        let (mut children, label) = (self.children(node), u32::from(label));
        let matches = |child: &u32| self.nodes[*child as usize].label == label;
        if children.len() <= FEW {
            return children.find(matches);
        }
        let (mut slot, tag) = self.hash(node, label);
        while self.table[slot] != Self::ROOT {
            // With another tag, this is no node at all.
            let child = self.table[slot] ^ tag;
            if children.contains(&child) && matches(&child) {
                return Some(child);
            }
            slot = self.after(slot);
        }
        None
    }

    #[inline(always)]
    pub(crate) fn prefetch_node(&self, node: u32) {
        prefetch(&self.nodes, node as usize);
        prefetch(&self.nodes, node as usize + 1);
    }

    /// Starts the first of the two loads that [`Self::child`] waits for.
    #[inline(always)]
    pub(crate) fn prefetch_slot(&self, node: u32, label: char) {
        let (children, (slot, _)) = (self.children(node), self.hash(node, label.into()));
        let few = children.len() <= FEW;
        prefetch(&self.table, select_unpredictable(few, 0, slot));
        prefetch(&self.nodes, select_unpredictable(few, children.start as usize, 0));
    }

    /// Starts the second.
    #[inline(always)]
    pub(crate) fn prefetch_child(&self, node: u32, label: char) {
        let (children, (slot, tag)) = (self.children(node), self.hash(node, label.into()));
        let few = children.len() <= FEW;
        let slot = select_unpredictable(few, 0, slot);
        let hashed = (self.table[slot] ^ tag).min(self.table[self.after(slot)] ^ tag);
        let hashed = select_unpredictable(children.contains(&hashed), hashed, Self::ROOT);
        self.prefetch_node(select_unpredictable(few, children.end, hashed));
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
        writer.numbers(self.nodes[..self.node_count()].iter().map(|node| node.label));
        writer.offsets(&self.nodes.iter().map(|node| node.first_child).collect::<Vec<_>>());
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
        assert!(trie.table.len() > 256);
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
