//! Guessing a character from the lexicon's words that fit around it.

use super::lexicon::{Index, Lexicon};
use crate::trie::Trie;

/// How far a word may reach on either side of the gap.
pub(crate) const REACH: usize = 10;
const BATCH: usize = 32;

/// Every two-character start of a word as (second, first, node), sorted: the trie read backwards
/// for one step, so that a gap at the start of a word needs no walk over the whole alphabet.
#[derive(Debug)]
pub(super) struct Initials(Vec<(char, char, u32)>);

impl Initials {
    fn new(trie: &Trie) -> Self {
        let pairs = |first| {
            trie.children(first).map(move |node| (trie.label(node), trie.label(first), node))
        };
        let mut initials: Vec<_> = trie.children(Trie::ROOT).flat_map(pairs).collect();
        initials.sort_unstable();
        Self(initials)
    }

    fn before(&self, second: char) -> &[(char, char, u32)] {
        &self.0[self.0.partition_point(|entry| entry.0 < second)
            ..self.0.partition_point(|entry| entry.0 <= second)]
    }
}

/// A character that completes a word.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Proposal {
    pub(crate) character: char,
    /// The word's log probability, less what its other characters would cost without it.
    pub(crate) merit: f32,
}

impl Lexicon {
    /// Adds the characters that make a word of at least `shortest` characters with the end of
    /// `before` and the start of `after`. One may be added several times.
    pub(crate) fn propose(
        &self,
        before: &[char],
        after: &[char],
        shortest: usize,
        found: &mut Vec<Proposal>,
    ) {
        const WORTH_OF_A_MATCH: f32 = 5.0;
        let Index { trie, .. } = &self.spellings;
        let after = &after[..after.len().min(REACH)];
        let mut follow = |character, mut node, mut length: usize, rest: &[char]| {
            let mut rest = rest.iter();
            loop {
                let words = self.spellings.rules_at(node);
                if length >= shortest && !words.is_empty() {
                    let probability: f32 = words.map(|word| self.probability(word)).sum();
                    found.push(Proposal {
                        character,
                        merit: probability.ln() + WORTH_OF_A_MATCH * (length - 1) as f32,
                    });
                }
                let Some(child) = rest.next().and_then(|&c| trie.child(node, c)) else { break };
                (node, length) = (child, length + 1);
            }
        };
        let mut follow_all = |nodes: &mut dyn Iterator<Item = (char, u32)>,
                              length,
                              rest: &[char]| {
            // The walks are many and short, so their first steps load together.
            let mut batch = [('\0', Trie::ROOT); BATCH];
            loop {
                let count =
                    batch.iter_mut().zip(&mut *nodes).map(|(slot, next)| *slot = next).count();
                batch[..count].iter().for_each(|&(_, node)| trie.prefetch_node(node));
                for &(_, node) in &batch[..count] {
                    rest.first().inspect(|&&next| trie.prefetch_slot(node, next));
                    if length >= shortest {
                        self.spellings.prefetch_rule(trie.value(node));
                    }
                }
                batch[..count].iter().for_each(|&(first, node)| follow(first, node, length, rest));
                if count < BATCH {
                    break;
                }
            }
        };
        if let [second, rest @ ..] = after {
            let initials = self.initials.get_or_init(|| Initials::new(trie)).before(*second);
            follow_all(&mut initials.iter().map(|&(_, first, node)| (first, node)), 2, rest);
        }
        for length in 1..=before.len().min(REACH) {
            if let Some(node) =
                trie.walk(Trie::ROOT, before[before.len() - length..].iter().copied())
            {
                let mut children = trie.children(node).map(|child| (trie.label(child), child));
                follow_all(&mut children, length + 1, after);
            }
        }
    }
}
