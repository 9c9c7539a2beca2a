//! An n-gram model's tokens, and how characters are matched to them.

use rustc_hash::FxHashMap;

use super::level::TOKEN_BITS;
use crate::model::container::{Reader, Writer, damaged};
use crate::trie::Trie;
use crate::{Error, Result, script};

/// What a token is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tokens {
    /// White space is passed over.
    Characters,
    CharactersAndSpaces,
    /// Separated by white space.
    Words,
}

#[derive(Debug)]
pub(crate) struct Vocabulary {
    pub(crate) tokens: Tokens,
    names: Vec<String>,
    basic_plane: Vec<u32>,
    other_planes: FxHashMap<char, u32>,
    spellings: Trie,
    /// The token that each node of `spellings` completes.
    words: Vec<u32>,
}

impl Vocabulary {
    pub(super) const UNKNOWN: u32 = 0;
    pub(super) const START: u32 = 1;
    pub(super) const END: u32 = 2;
    pub(super) const SPECIAL: [&str; 3] = ["<unk>", "<s>", "</s>"];
    /// What toolkits call the space in a character model. The first is what gstar writes.
    pub(super) const SPACES: [&str; 4] = ["<sp>", "<space>", "▁", "|"];

    /// `names` starts with [`Self::SPECIAL`].
    pub(super) fn new(names: Vec<String>, tokens: Tokens) -> Result<Self> {
        if names.len() >= 1 << TOKEN_BITS {
            let (count, most) = (names.len(), (1 << TOKEN_BITS) - 1);
            return Err(Error::invalid(format!(
                "{count} distinct tokens, where a model holds {most}; replace rare ones with <unk>"
            )));
        }
        let mut keys = Self::keys(&names, tokens);
        let (mut basic_plane, mut other_planes) = (Vec::new(), FxHashMap::default());
        if tokens != Tokens::Words {
            basic_plane = vec![Self::UNKNOWN; 1 << 16];
            for (c, id) in keys.drain(..).filter_map(|(key, id)| Some((script::single(&key)?, id)))
            {
                *basic_plane
                    .get_mut(c as usize)
                    .unwrap_or_else(|| other_planes.entry(c).or_default()) = id;
            }
        }
        let (spellings, nodes) = Trie::build(&keys.iter().map(|key| &key.0).collect::<Vec<_>>());
        let mut words = vec![Self::UNKNOWN; spellings.node_count()];
        nodes.iter().zip(&keys).for_each(|(&node, key)| words[node as usize] = key.1);
        Ok(Self { tokens, names, basic_plane, other_planes, spellings, words })
    }

    /// The folded text of each token, sorted. A token also answers to other cases of itself that
    /// the model lacks, since speech models and lattices often disagree on case.
    fn keys(names: &[String], tokens: Tokens) -> Vec<(String, u32)> {
        let ordinary = || names.iter().zip(0..).skip(Self::SPECIAL.len());
        let mut keys: Vec<_> = ordinary().map(|(name, id)| (script::fold(name), id)).collect();
        if tokens == Tokens::CharactersAndSpaces {
            let space =
                Self::SPACES.iter().find_map(|space| ordinary().find(|(name, _)| name == space));
            keys.extend(space.map(|(_, id)| (" ".to_owned(), id)));
        }
        let cased =
            keys.iter().filter(|(key, _)| key.bytes().any(|byte| byte.is_ascii_alphabetic()));
        let other_cases: Vec<_> = cased
            .flat_map(|(key, id)| [(key.to_lowercase(), *id), (key.to_uppercase(), *id)])
            .collect();
        keys.extend(other_cases);
        keys.sort_by(|a, b| a.0.cmp(&b.0));
        keys.dedup_by(|later, first| later.0 == first.0);
        keys
    }

    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    pub(super) fn name(&self, token: u32) -> &str {
        &self.names[token as usize]
    }

    #[inline]
    pub(super) fn character(&self, c: char) -> u32 {
        let c = if c.is_whitespace() { ' ' } else { c };
        let token = self.basic_plane.get(c as usize).or_else(|| self.other_planes.get(&c));
        token.map_or(Self::UNKNOWN, |&token| token)
    }

    pub(super) fn spell(&self, node: u32, c: char) -> Option<u32> {
        self.spellings.child(node, c)
    }

    pub(super) fn word(&self, node: u32) -> u32 {
        self.words.get(node as usize).map_or(Self::UNKNOWN, |&token| token)
    }

    /// How many of the text's tokens the model knows, and how many there are.
    pub(crate) fn coverage(&self, text: &str) -> (usize, usize) {
        let folded = script::fold(text);
        let count = |(known, all), token| (known + usize::from(token != Self::UNKNOWN), all + 1);
        if self.tokens == Tokens::Words {
            let node =
                |word: &str| self.spellings.walk(Trie::ROOT, word.chars()).unwrap_or(Trie::ROOT);
            folded.split_whitespace().map(|word| self.word(node(word))).fold((0, 0), count)
        } else {
            folded
                .chars()
                .filter(|c| !c.is_whitespace())
                .map(|c| self.character(c))
                .fold((0, 0), count)
        }
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.numbers([self.tokens as u8]);
        writer.text(&self.names.join("\n"));
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        let tokens = match reader.bytes()?[..] {
            [0] => Tokens::Characters,
            [1] => Tokens::CharactersAndSpaces,
            [2] => Tokens::Words,
            _ => return Err(damaged("the kind of token is unknown")),
        };
        let names: Vec<String> = reader.text()?.split('\n').map(str::to_owned).collect();
        if !names.iter().take(Self::SPECIAL.len()).eq(Self::SPECIAL) {
            return Err(damaged("the special tokens are missing"));
        }
        Self::new(names, tokens)
    }
}
