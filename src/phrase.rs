//! Phrases to favour or avoid, found in a growing text by an Aho-Corasick automaton.

use crate::trie::Trie;
use crate::{Error, Result, script};

/// No evidence outweighs this, and more would drown the scores around the phrase in rounding.
pub(crate) const MAX_BOOST: f32 = 100.0;

/// Enough to outweigh the language model's dislike of a rare name. Each phrase of a long list is
/// less likely to occur, and gets less.
fn default_boost(characters: usize, phrases: usize) -> f32 {
    f32::max(5.0 * characters as f32 - (phrases as f32).ln(), 2.0 * characters as f32)
}

#[derive(Debug)]
pub(crate) struct Phrases {
    trie: Trie,
    nodes: Vec<Node>,
    /// The most that a boost or a credit can be.
    pub(crate) highest: f32,
    pub(crate) any_negative: bool,
}

#[derive(Debug, Clone, Copy, Default)]
struct Node {
    /// The longest proper suffix that starts a phrase.
    fallback: u32,
    /// The boost of the longest phrase that ends here.
    boost: f32,
    credit: f32,
}

impl Phrases {
    pub(crate) const START: u32 = Trie::ROOT;

    /// A phrase that is given twice takes its higher boost.
    pub(crate) fn new<'a>(phrases: impl IntoIterator<Item = (&'a str, Option<f32>)>) -> Self {
        let given: Vec<_> = phrases.into_iter().collect();
        let mut phrases: Vec<(String, f32)> = (given.iter())
            .map(|&(text, boost)| {
                let folded = script::fold_without_spaces(text);
                let boost = boost.unwrap_or_else(|| default_boost(folded.len(), given.len()));
                (folded.into_iter().collect::<String>(), boost.clamp(-MAX_BOOST, MAX_BOOST))
            })
            .filter(|(text, _)| !text.is_empty())
            .collect();
        phrases.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let (trie, ends) = Trie::build(&phrases.iter().map(|phrase| &phrase.0).collect::<Vec<_>>());
        let mut nodes = vec![Node::default(); trie.node_count()];
        for ((text, boost), &end) in phrases.iter().zip(&ends) {
            nodes[end as usize].boost = *boost;
            let (length, mut node) = (text.chars().count(), Trie::ROOT);
            for (c, depth) in text.chars().zip(1..length) {
                node = trie.child(node, c).unwrap_or(node);
                let credit = &mut nodes[node as usize].credit;
                *credit = credit.max(boost * (depth + 1) as f32 / length as f32);
            }
        }
        let highest = phrases.iter().map(|phrase| phrase.1).fold(0.0, f32::max);
        let mut automaton =
            Self { trie, nodes, highest, any_negative: phrases.iter().any(|p| p.1 < 0.0) };
        automaton.link();
        automaton
    }

    fn link(&mut self) {
        for parent in 1..self.nodes.len() as u32 {
            for child in self.trie.children(parent) {
                let fallback =
                    self.next(self.nodes[parent as usize].fallback, self.trie.label(child));
                let shorter = self.nodes[fallback as usize];
                let node = &mut self.nodes[child as usize];
                node.fallback = fallback;
                node.credit = node.credit.max(shorter.credit);
                if node.boost == 0.0 {
                    node.boost = shorter.boost;
                }
            }
        }
    }

    fn next(&self, mut state: u32, c: char) -> u32 {
        loop {
            match self.trie.child(state, c) {
                Some(child) => return child,
                None if state == Self::START => return state,
                None => state = self.nodes[state as usize].fallback,
            }
        }
    }

    /// Reads a folded character, and returns the boost of the longest phrase it completes.
    pub(crate) fn read(&self, state: &mut u32, c: char) -> f32 {
        if c.is_whitespace() {
            return 0.0;
        }
        *state = self.next(*state, c);
        self.nodes[*state as usize].boost
    }

    /// A share of the boost that the phrase under way would earn. It only keeps a hypothesis in
    /// the beam, and never enters a score.
    pub(crate) fn credit(&self, state: u32) -> f32 {
        self.nodes[state as usize].credit
    }
}

/// Reads one phrase a line, optionally followed by a tab and a boost.
pub(crate) fn parse_list(text: &str) -> Result<Vec<(&str, Option<f32>)>> {
    let mut phrases = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let (phrase, boost) =
            line.split_once('\t').map_or((line, ""), |(phrase, boost)| (phrase, boost.trim()));
        match script::fold(boost).parse::<f32>() {
            _ if boost.is_empty() => phrases.push((phrase, None)),
            Ok(boost) if !boost.is_nan() => phrases.push((phrase, Some(boost))),
            _ => {
                return Err(Error::invalid(format!(
                    "line {number}: after the tab comes a boost, such as 5 or 2.5"
                )));
            }
        }
    }
    Ok(phrases)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_trying_every_phrase_at_every_position() {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut text =
            |most| -> String { (0..rng.usize(1..=most)).map(|_| rng.char('a'..='c')).collect() };
        for _ in 0..100 {
            let list: Vec<(String, f32)> = (1..7u8).map(|boost| (text(4), boost.into())).collect();
            let phrases =
                Phrases::new(list.iter().map(|(text, boost)| (text.as_str(), Some(*boost))));
            let (sentence, mut state) = (text(20), Phrases::START);
            for (at, c) in sentence.char_indices() {
                let ending = list.iter().filter(|(text, _)| sentence[..=at].ends_with(text));
                let expected =
                    ending.max_by_key(|(text, _)| text.len()).map_or(0.0, |phrase| phrase.1);
                assert_eq!(phrases.read(&mut state, c), expected, "{list:?} in {sentence} at {at}");
            }
        }
    }
}
