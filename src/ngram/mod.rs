//! Back-off n-gram models over characters or words, held as a trie with 8-bit scores.

pub(crate) mod arpa;
mod level;
#[cfg(test)]
mod tests;
pub(crate) mod train;
mod vocabulary;

use level::Level;
pub(crate) use vocabulary::{Tokens, Vocabulary};

use crate::Result;
use crate::model::container::{Format, Reader, Writer, ensure};
use crate::trie::Trie;

pub(crate) const MAX_ORDER: usize = 6;
const FORMAT: Format = Format { component: "ngram", version: 1 };

/// Holds the prefix and the suffix of each of its n-grams, so a look-up stops at its first miss.
#[derive(Debug)]
pub(crate) struct Ngram {
    pub(crate) vocabulary: Vocabulary,
    /// Unigrams first, indexed by token.
    levels: Vec<Level>,
}

/// As much of the text so far as can affect a later score.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct State {
    /// `nodes[k]` is the n-gram of the last `k + 1` tokens.
    nodes: [u32; MAX_ORDER - 1],
    length: u32,
    /// In a word model, the unfinished word's node in the vocabulary's trie.
    spelling: u32,
}

impl State {
    const OUTSIDE: u32 = u32::MAX;

    /// Equal for states that score every continuation alike.
    #[inline]
    pub(crate) fn key(&self) -> u64 {
        let node = self.length.checked_sub(1).map_or(0, |last| self.nodes[last as usize]);
        u64::from(self.spelling) << 32 | u64::from(self.length << level::INDEX_BITS | node)
    }

    /// Whether the unfinished word is the start of none that the model knows.
    pub(crate) fn is_outside_vocabulary(&self) -> bool {
        self.spelling == Self::OUTSIDE
    }
}

impl Ngram {
    pub(crate) fn order(&self) -> usize {
        self.levels.len()
    }

    /// The number of n-grams of each order.
    pub(crate) fn sizes(&self) -> Vec<usize> {
        self.levels.iter().map(Level::len).collect()
    }

    pub(crate) fn sentence_start(&self) -> State {
        let mut state = State::default();
        self.advance(&mut state, Vocabulary::START);
        state
    }

    /// Reads a folded character. Returns the log probability of the token it completes, if any.
    #[inline]
    pub(crate) fn read(&self, state: &mut State, c: char) -> Option<f32> {
        match self.vocabulary.tokens {
            Tokens::Characters if c.is_whitespace() => None,
            Tokens::Characters | Tokens::CharactersAndSpaces => {
                Some(self.advance(state, self.vocabulary.character(c)))
            }
            Tokens::Words if c.is_whitespace() => self.end_word(state),
            Tokens::Words => {
                if state.spelling != State::OUTSIDE {
                    state.spelling =
                        self.vocabulary.spell(state.spelling, c).unwrap_or(State::OUTSIDE);
                }
                None
            }
        }
    }

    /// In a word model, scores the unfinished word.
    pub(crate) fn end_word(&self, state: &mut State) -> Option<f32> {
        let spelling = std::mem::replace(&mut state.spelling, Trie::ROOT);
        (spelling != Trie::ROOT).then(|| self.advance(state, self.vocabulary.word(spelling)))
    }

    /// The log probability that the sentence ends here.
    pub(crate) fn sentence_end(&self, mut state: State) -> f32 {
        self.advance(&mut state, Vocabulary::END)
    }

    /// A character's log probability without context.
    #[inline]
    pub(crate) fn unigram(&self, c: char) -> f32 {
        self.levels[0].score(self.vocabulary.character(c))
    }

    /// Starts loading the n-grams that continue a state. Each order's can load at once, whereas
    /// [`Self::read`] would wait for them in turn.
    #[inline]
    pub(crate) fn prefetch(&self, state: &State) {
        for (pair, &node) in self.levels.windows(2).zip(&state.nodes[..state.length as usize]) {
            pair[1].prefetch(pair[0].children(node));
        }
    }

    #[inline]
    fn advance(&self, state: &mut State, token: u32) -> f32 {
        let history = *state;
        let (mut node, mut matched) = (token, 0);
        state.length = 0;
        while let [level, longer, ..] = &self.levels[matched..] {
            state.nodes[matched] = node;
            if level.is_context(node) {
                state.length = matched as u32 + 1;
            }
            if matched == history.length as usize {
                break;
            }
            let Some(found) = longer.find(level.children(history.nodes[matched]), token) else {
                break;
            };
            (node, matched) = (found, matched + 1);
        }
        let missed = matched..history.length as usize;
        let backoff: f32 = missed.map(|k| self.levels[k].backoff(history.nodes[k])).sum();
        self.levels[matched].score(node) + backoff
    }

    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut writer = Writer::new(FORMAT);
        self.vocabulary.write(&mut writer);
        writer.numbers(self.sizes().into_iter().map(|size| size as u32));
        for (order, level) in self.levels.iter().enumerate() {
            level.write(&mut writer, order.checked_sub(1).map(|shorter| &self.levels[shorter]));
        }
        writer.finish()
    }

    pub(crate) fn from_bytes(file: &[u8]) -> Result<Self> {
        let mut reader = Reader::open(file, FORMAT)?;
        let vocabulary = Vocabulary::read(&mut reader)?;
        let sizes: Vec<u32> = reader.numbers()?;
        ensure(sizes.len() <= MAX_ORDER, "the order is too high")?;
        ensure(sizes.first() == Some(&(vocabulary.len() as u32)), "unigrams are missing")?;
        let mut levels: Vec<Level> = Vec::new();
        for (order, &size) in sizes.iter().enumerate() {
            let children = sizes.get(order + 1).map_or(0, |&size| size);
            levels.push(Level::read(&mut reader, levels.last(), size, children, vocabulary.len())?);
        }
        Ok(Self { vocabulary, levels })
    }
}
