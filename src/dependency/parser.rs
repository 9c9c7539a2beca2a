//! The parsing algorithm, which both feature sets share.
//!
//! Heads are chosen from the sentence's end to its start. The heads that cross no arc are then the
//! next bunsetsu, that one's head, its head's head, and so on.

use super::feature::Feature;
use super::perceptron::{Perceptron, Weights};
use crate::Result;
use crate::budget::Budget;

/// A bunsetsu chooses among this many of its nearest possible heads, which keeps the time linear.
const MAX_CANDIDATES: usize = 64;

/// Describes the possible arcs of one sentence.
pub(super) trait Features {
    /// The number of bunsetsu.
    fn count(&self) -> usize;

    /// Leaves in `out[n]` the features of the arc from `dependent` to `candidates[n]`.
    fn describe(
        &self,
        tree: &Tree,
        dependent: usize,
        candidates: &[usize],
        out: &mut [Vec<Feature>],
    );
}

/// The arcs chosen so far.
#[derive(Default)]
pub(super) struct Tree {
    pub(super) heads: Vec<Option<usize>>,
    first_child: Vec<Option<usize>>,
    next_sibling: Vec<Option<usize>>,
}

impl Tree {
    /// The dependents of `head` so far, leftmost first.
    pub(super) fn children(&self, head: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.first_child[head], |&child| self.next_sibling[child])
    }
}

/// Buffers that serve one sentence after another.
#[derive(Default)]
pub(super) struct Parser {
    tree: Tree,
    candidates: Vec<usize>,
    features: Vec<Vec<Feature>>,
}

impl Parser {
    /// Gives each bunsetsu the best-scoring head that crosses no arc, the nearest on a tie.
    pub(super) fn parse(
        &mut self,
        sentence: &impl Features,
        weights: &Weights,
        budget: &mut Budget,
    ) -> Result<Vec<Option<usize>>> {
        self.start(sentence.count());
        for dependent in (0..sentence.count().saturating_sub(1)).rev() {
            let mut best = (i32::MIN, dependent + 1);
            if self.offer(sentence, dependent) {
                for (&candidate, features) in self.candidates.iter().zip(&self.features) {
                    budget.spend(features.len())?;
                    let score = weights.score(features);
                    if score > best.0 {
                        best = (score, candidate);
                    }
                }
            }
            self.attach(dependent, best.1);
        }
        Ok(std::mem::take(&mut self.tree.heads))
    }

    /// Takes a step for each choice that leads to `heads`, all of which must point forwards.
    pub(super) fn learn(
        &mut self,
        sentence: &impl Features,
        heads: &[Option<usize>],
        perceptron: &mut Perceptron,
    ) {
        self.start(sentence.count());
        for (dependent, &head) in heads.iter().enumerate().rev() {
            let Some(head) = head else { continue };
            // An arc that crosses another is not on offer, and teaches nothing.
            if self.offer(sentence, dependent)
                && let Some(right) = self.candidates.iter().position(|&offered| offered == head)
            {
                perceptron.learn(&mut self.features[..self.candidates.len()], right);
            }
            self.attach(dependent, head);
        }
    }

    fn start(&mut self, count: usize) {
        let Tree { heads, first_child, next_sibling } = &mut self.tree;
        for links in [heads, first_child, next_sibling] {
            links.clear();
            links.resize(count, None);
        }
    }

    /// Lists the possible heads, and describes them if there is a choice to make.
    fn offer(&mut self, sentence: &impl Features, dependent: usize) -> bool {
        let chain = std::iter::successors(Some(dependent + 1), |&head| self.tree.heads[head]);
        self.candidates.clear();
        self.candidates.extend(chain.take(MAX_CANDIDATES));
        let count = self.candidates.len();
        if count > 1 {
            self.features.resize_with(count.max(self.features.len()), Vec::new);
            let features = &mut self.features[..count];
            features.iter_mut().for_each(Vec::clear);
            sentence.describe(&self.tree, dependent, &self.candidates, features);
        }
        count > 1
    }

    fn attach(&mut self, dependent: usize, head: usize) {
        self.tree.heads[dependent] = Some(head);
        self.tree.next_sibling[dependent] = self.tree.first_child[head].replace(dependent);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives each arc one feature of its own.
    struct Arcs(usize);

    impl Features for Arcs {
        fn count(&self) -> usize {
            self.0
        }

        fn describe(&self, _: &Tree, from: usize, candidates: &[usize], out: &mut [Vec<Feature>]) {
            for (to, out) in candidates.iter().zip(out) {
                out.push((from * 16 + to) as Feature);
            }
        }
    }

    #[test]
    fn each_head_is_the_best_that_crosses_no_arc_and_the_nearest_on_a_tie() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut parser = Parser::default();
        for _ in 0..500 {
            let count = random.usize(0..12);
            let scores: Vec<i8> = (0..256).map(|_| random.i8(-2..3)).collect();
            let mut expected: Vec<Option<usize>> = vec![None; count];
            for from in (0..count).rev() {
                let crosses =
                    |to: usize| (from + 1..to).any(|between| expected[between] > Some(to));
                let allowed = (from + 1..count).filter(|&to| !crosses(to));
                expected[from] = allowed.min_by_key(|&to| (-scores[from * 16 + to], to));
            }
            let weights: Vec<f32> = scores.into_iter().map(f32::from).collect();
            let weights = Weights::quantize(&weights, 1.0);
            let heads = parser.parse(&Arcs(count), &weights, &mut Budget::unlimited());
            assert_eq!(heads.unwrap(), expected);
        }
    }
}
