//! Every dictionary word in a text, found by walking the trie from all its characters at once.
//!
//! One walk's steps each wait for memory, but different walks can wait together.

use std::ops::Range;

use super::lexicon::Index;
use super::viterbi::Input;
use crate::trie::Trie;

const NONE: u32 = u32::MAX;

/// The words of one index that have one spelling.
#[derive(Debug, Clone)]
pub(super) struct Occurrence {
    pub(super) rules: Range<u32>,
    pub(super) length: u16,
    pub(super) index: u8,
    /// The next one with the same start.
    next: u32,
}

/// A path down the trie, from the character at `start`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Walk {
    pub(super) start: u32,
    pub(super) node: u32,
}

#[derive(Debug, Default)]
pub(super) struct Occurrences {
    firsts: Vec<u32>,
    found: Vec<Occurrence>,
    walks: Vec<Walk>,
    /// The walks that the text's end cut short, each with its index.
    pub(super) unfinished: Vec<(u8, Walk)>,
}

impl Occurrences {
    #[inline(always)]
    pub(super) fn find(&mut self, indexes: &[&Index], text: &[Input]) {
        self.found.clear();
        self.unfinished.clear();
        self.firsts.clear();
        self.firsts.resize(text.len(), NONE);
        for (nth, index) in indexes.iter().enumerate().rev() {
            self.walks.clear();
            self.walks.extend((0..text.len() as u32).map(|start| Walk { start, node: Trie::ROOT }));
            for length in 1..u16::MAX {
                self.step(index, nth as u8, text, length);
                if self.walks.is_empty() {
                    break;
                }
            }
        }
    }

    /// Takes each walk over its `length`th character.
    #[inline(always)]
    fn step(&mut self, index: &Index, nth: u8, text: &[Input], length: u16) {
        let (trie, text) = (&index.trie, &text[usize::from(length) - 1..]);
        for walk in self.walks.iter().filter(|_| length > 1) {
            trie.prefetch_child(walk.node, text[walk.start as usize].character);
        }
        let mut kept = 0;
        for at in 0..self.walks.len() {
            let Walk { start, node } = self.walks[at];
            let input = text[start as usize];
            let Some(node) =
                trie.child(node, input.character).filter(|_| input.may_continue || length == 1)
            else {
                continue;
            };
            let rules = index.rules_at(node);
            if !rules.is_empty() {
                index.prefetch_rule(rules.start);
                let next =
                    std::mem::replace(&mut self.firsts[start as usize], self.found.len() as u32);
                self.found.push(Occurrence { rules, length, index: nth, next });
            }
            match text.get(start as usize + 1) {
                Some(next) => {
                    trie.prefetch_slot(node, next.character);
                    self.walks[kept] = Walk { start, node };
                    kept += usize::from(!trie.children(node).is_empty());
                }
                None => self.unfinished.push((nth, Walk { start, node })),
            }
        }
        self.walks.truncate(kept);
    }

    /// Those that start at a character.
    #[inline(always)]
    pub(super) fn at(&self, start: usize) -> impl Iterator<Item = &Occurrence> {
        let get = |at: u32| self.found.get(at as usize);
        std::iter::successors(get(self.firsts[start]), move |last| get(last.next))
    }
}
