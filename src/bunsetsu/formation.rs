//! The word-formation model: for each part of speech, a Markov chain over characters in four
//! roles (alone, first, inner, last). It gives every string a probability as a word.
//!
//! A pair of characters that was never seen backs off to the pair of their scripts, which is what
//! keeps numbers, Latin words and katakana names in one piece.

use rustc_hash::FxHashMap;

use super::{Class, Classes, Cost};
use crate::Result;
use crate::model::container::{Reader, Writer, ensure};
use crate::script::Script;

const SCRIPTS: usize = Script::COUNT;
/// What precedes a character: the start of the word, or a first or inner character of a script.
const HISTORIES: usize = 1 + 2 * SCRIPTS;
/// A guess at how many characters each script has, for those that training never met.
const SCRIPT_SIZES: [f64; SCRIPTS] = [20_000.0, 90.0, 100.0, 10.0, 26.0, 26.0, 5000.0, 3000.0];
pub(super) const MAX_CHAINS: usize = 64;

/// A character as the model knows it. The first few ids stand for the unseen ones of each script.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Letter {
    id: u16,
    script: u8,
}

/// The character before the next one in an unfinished word.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct History {
    pub(crate) letter: Letter,
    pub(crate) is_first: bool,
}

impl History {
    fn row(history: Option<Self>) -> usize {
        history.map_or(0, |h| 1 + 2 * usize::from(h.letter.script) + usize::from(h.is_first))
    }

    fn pair_key(self, chain: usize, next: Letter) -> u32 {
        u32::from(next.id) << 8 | (chain as u32) << 1 | u32::from(self.is_first)
    }
}

/// Scores come in pairs: the word goes on after the character, or ends with it.
type Pair = [Cost; 2];

#[derive(Debug)]
pub(crate) struct Formation {
    /// Each chain's class, with the share of that class's words that no dictionary has.
    pub(crate) chains: Vec<(Class, Cost)>,
    alphabet: Alphabet,
    /// P(script, role | history), by chain, history and script.
    scripts: Vec<Pair>,
    /// P(character | script, role), by letter, chain, and whether it starts the word.
    letters: Vec<Pair>,
    /// What seen pairs leave to the rest, by letter and chain: after it as inner, and as first.
    backoffs: Vec<Pair>,
    /// The seen pairs, by first letter and then by [`History::pair_key`].
    first_pairs: Vec<u32>,
    pair_keys: Vec<u32>,
    pairs: Vec<Pair>,
}

#[derive(Debug)]
struct Alphabet {
    /// Sorted, and all in the basic plane.
    characters: String,
    ids: Vec<u16>,
}

impl Alphabet {
    fn new(characters: String) -> Self {
        let mut ids = vec![0; 1 << 16];
        for (c, id) in characters.chars().zip(SCRIPTS as u16..u16::MAX) {
            ids.get_mut(c as usize).into_iter().for_each(|slot| *slot = id);
        }
        Self { characters, ids }
    }

    fn len(&self) -> usize {
        SCRIPTS + self.characters.chars().count()
    }

    #[inline]
    fn letter(&self, c: char) -> Letter {
        let script = Script::of(c) as u8;
        Letter {
            id: self.ids.get(c as usize).copied().filter(|&id| id != 0).unwrap_or(script.into()),
            script,
        }
    }
}

impl Formation {
    #[inline]
    pub(crate) fn letter(&self, c: char) -> Letter {
        self.alphabet.letter(c)
    }

    /// The scores of `next` as a word's first character and as a whole word, the share of unknown
    /// words included.
    #[inline]
    pub(crate) fn start(&self, chain: usize, next: Letter) -> [f32; 2] {
        self.by_script(chain, None, next).map(|score| score + self.chains[chain].1.score())
    }

    /// The scores of `next` as an inner character and as the last.
    #[inline]
    pub(crate) fn extend(&self, chain: usize, history: History, next: Letter) -> [f32; 2] {
        let previous = usize::from(history.letter.id);
        let (first, end) =
            (self.first_pairs[previous] as usize, self.first_pairs[previous + 1] as usize);
        if let Ok(nth) = self.pair_keys[first..end].binary_search(&history.pair_key(chain, next)) {
            return self.pairs[first + nth].map(Cost::score);
        }
        let backoff =
            self.backoffs[previous * self.chains.len() + chain][usize::from(history.is_first)];
        self.by_script(chain, Some(history), next).map(|score| score + backoff.score())
    }

    #[inline]
    fn by_script(&self, chain: usize, history: Option<History>, next: Letter) -> [f32; 2] {
        let script = self.scripts
            [(chain * HISTORIES + History::row(history)) * SCRIPTS + usize::from(next.script)];
        let letter = self.letters[(usize::from(next.id) * self.chains.len() + chain) * 2
            + usize::from(history.is_none())];
        [script[0].score() + letter[0].score(), script[1].score() + letter[1].score()]
    }

    /// The log probability of a whole word.
    pub(crate) fn score(&self, chain: usize, word: &str) -> f32 {
        let step = |(history, next, ends)| match history {
            None => self.start(chain, next)[ends],
            Some(history) => self.extend(chain, history, next)[ends],
        };
        steps(&self.alphabet, word).map(step).sum()
    }

    /// Estimates one chain from each list of distinct words.
    pub(super) fn train(chains: Vec<(Class, Cost)>, words: &[Vec<&str>]) -> Self {
        assert!(chains.len() == words.len() && chains.len() <= MAX_CHAINS);
        let all = words.iter().flatten().flat_map(|word| word.chars());
        let characters: std::collections::BTreeSet<char> =
            all.filter(|&c| c <= '\u{ffff}').collect();
        let alphabet = Alphabet::new(characters.into_iter().collect());
        let (size, count) = (alphabet.len(), chains.len());

        let mut scripts = vec![[0.0; 2]; count * HISTORIES * SCRIPTS];
        let mut letters = vec![[0.0; 2]; size * count * 2];
        let mut pairs: FxHashMap<(u16, u32), (History, Letter, [f64; 2])> = FxHashMap::default();
        for (chain, words) in words.iter().enumerate() {
            for (history, next, ends) in words.iter().flat_map(|word| steps(&alphabet, word)) {
                scripts[(chain * HISTORIES + History::row(history)) * SCRIPTS
                    + usize::from(next.script)][ends] += 1.0;
                letters[(usize::from(next.id) * count + chain) * 2
                    + usize::from(history.is_none())][ends] += 1.0;
                if let Some(history) = history {
                    let key = (history.letter.id, history.pair_key(chain, next));
                    pairs.entry(key).or_insert((history, next, [0.0; 2])).2[ends] += 1.0;
                }
            }
        }
        let mut model = Self {
            scripts: scripts.chunks(SCRIPTS).flat_map(smooth_scripts).collect(),
            letters: smooth_letters(&letters, &alphabet, count),
            backoffs: vec![Pair::default(); size * count],
            first_pairs: vec![0; size + 1],
            pair_keys: Vec::new(),
            pairs: Vec::new(),
            chains,
            alphabet,
        };
        let mut pairs: Vec<_> = pairs.into_iter().collect();
        pairs.sort_unstable_by_key(|pair| pair.0);
        model.add_pairs(&pairs);
        model
    }

    /// Absolute discounting by one, so that a pair seen once need not be stored.
    fn add_pairs(&mut self, pairs: &[((u16, u32), (History, Letter, [f64; 2]))]) {
        let kept = |counts: [f64; 2]| counts.map(|count| (count - 1.0).max(0.0));
        let context = |key: u32| (key & 0xff) as usize;
        for family in pairs.chunk_by(|a, b| a.0.0 == b.0.0) {
            let previous = usize::from(family[0].0.0);
            let (mut totals, mut freed) = ([1.0; 2 * MAX_CHAINS], [1.0; 2 * MAX_CHAINS]);
            for &((_, key), (_, _, counts)) in family {
                totals[context(key)] += counts[0] + counts[1];
                freed[context(key)] += counts[0].min(1.0) + counts[1].min(1.0);
            }
            for at in 0..2 * self.chains.len() {
                self.backoffs[previous * self.chains.len() + at / 2][at % 2] =
                    Cost::of(freed[at] / totals[at]);
            }
            for &((_, key), (history, next, counts)) in
                family.iter().filter(|pair| kept(pair.1.2) != [0.0; 2])
            {
                let at = context(key);
                let general =
                    self.by_script(at / 2, Some(history), next).map(|score| f64::from(score).exp());
                self.pair_keys.push(key);
                self.pairs.push([0, 1].map(|ends| {
                    Cost::of((kept(counts)[ends] + freed[at] * general[ends]) / totals[at])
                }));
                self.first_pairs[previous + 1] += 1;
            }
        }
        (1..self.first_pairs.len()).for_each(|at| self.first_pairs[at] += self.first_pairs[at - 1]);
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.numbers(self.chains.iter().map(|chain| chain.0));
        writer.numbers(self.chains.iter().map(|chain| chain.1.0));
        writer.text(&self.alphabet.characters);
        for table in [&self.scripts, &self.letters, &self.backoffs, &self.pairs] {
            writer.numbers(table.iter().map(|pair| u16::from_le_bytes([pair[0].0, pair[1].0])));
        }
        writer.numbers(self.pair_keys.iter().copied());
        writer.offsets(&self.first_pairs);
    }

    pub(super) fn read(reader: &mut Reader, classes: &Classes) -> Result<Self> {
        let chain_classes: Vec<Class> = reader.numbers()?;
        let chains: Vec<_> =
            chain_classes.into_iter().zip(reader.bytes()?.into_iter().map(Cost)).collect();
        ensure((1..=MAX_CHAINS).contains(&chains.len()), "the number of chains is wrong")?;
        ensure(
            chains.iter().all(|chain| usize::from(chain.0) < classes.len()),
            "a class is unknown",
        )?;
        let alphabet = Alphabet::new(reader.text()?);
        let (size, count) = (alphabet.len(), chains.len());
        let mut table = || -> Result<Vec<Pair>> {
            Ok(reader
                .numbers::<u16>()?
                .into_iter()
                .map(|pair| pair.to_le_bytes().map(Cost))
                .collect())
        };
        let (scripts, letters, backoffs, pairs) = (table()?, table()?, table()?, table()?);
        let pair_keys: Vec<u32> = reader.numbers()?;
        let first_pairs = reader.offsets(0, pairs.len(), size)?;
        let found = [scripts.len(), letters.len(), backoffs.len(), pair_keys.len()];
        ensure(
            found == [count * HISTORIES * SCRIPTS, size * count * 2, size * count, pairs.len()],
            "tables differ",
        )?;
        Ok(Self { chains, alphabet, scripts, letters, backoffs, first_pairs, pair_keys, pairs })
    }
}

/// Each character of a word with what precedes it, and 1 if it is the last.
fn steps<'a>(
    alphabet: &'a Alphabet,
    word: &'a str,
) -> impl Iterator<Item = (Option<History>, Letter, usize)> {
    let mut history: Option<History> = None;
    word.char_indices().map(move |(at, c)| {
        let letter = alphabet.letter(c);
        let previous = history.replace(History { letter, is_first: at == 0 });
        (previous, letter, usize::from(at + c.len_utf8() == word.len()))
    })
}

fn smooth_scripts(counts: &[[f64; 2]]) -> impl Iterator<Item = Pair> {
    const UNSEEN: f64 = 0.05;
    let total = counts.as_flattened().iter().map(|count| count + UNSEEN).sum::<f64>();
    counts.iter().map(move |pair| pair.map(|count| Cost::of((count + UNSEEN) / total)))
}

/// Backs off from a chain and role to all words, and from there to the script's size.
fn smooth_letters(counts: &[[f64; 2]], alphabet: &Alphabet, chains: usize) -> Vec<Pair> {
    const PRIOR_WEIGHT: f64 = 0.1;
    let known = alphabet.characters.chars().map(|c| Script::of(c) as usize);
    let scripts: Vec<usize> = (0..SCRIPTS).chain(known).collect();
    let rows = || counts.chunks(chains * 2).zip(&scripts);
    let mut totals = vec![vec![[0.0; 2]; chains * 2]; SCRIPTS];
    for (row, &script) in rows() {
        let cells = totals[script].as_flattened_mut().iter_mut().zip(row.as_flattened());
        cells.for_each(|(total, count)| *total += count);
    }
    let sum = |row: &[[f64; 2]]| row.as_flattened().iter().sum::<f64>();
    let mut smoothed = Vec::with_capacity(counts.len());
    for (row, &script) in rows() {
        let prior = PRIOR_WEIGHT * SCRIPT_SIZES[script];
        let general = (sum(row) + PRIOR_WEIGHT) / (sum(&totals[script]) + prior);
        let pair = |(counts, totals): (&[f64; 2], &[f64; 2])| {
            [0, 1].map(|ends| Cost::of((counts[ends] + prior * general) / (totals[ends] + prior)))
        };
        smoothed.extend(row.iter().zip(&totals[script]).map(pair));
    }
    smoothed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers_and_names() -> Formation {
        let numbers = ["12", "120", "2020", "7", "1999", "305", "48", "66", "19", "1920"];
        let names = ["タナカ", "ナカタ", "カナ", "タカ", "ナカ"];
        Formation::train(vec![(2, Cost(0)), (3, Cost(0))], &[numbers.into(), names.into()])
    }

    #[test]
    fn each_chain_prefers_its_own_kind_of_word() {
        let model = numbers_and_names();
        assert!(model.score(0, "8421") > model.score(1, "8421") + 4.0);
        assert!(model.score(1, "カタナ") > model.score(0, "カタナ") + 4.0);
        assert!(model.score(0, "♬𠮷").is_finite());
    }

    #[test]
    fn a_step_shares_out_nearly_all_its_probability_among_digits() {
        let model = numbers_and_names();
        let history = History { letter: model.letter('1'), is_first: true };
        let total: f32 =
            ('0'..='9').flat_map(|c| model.extend(0, history, model.letter(c))).map(f32::exp).sum();
        assert!((0.9..1.05).contains(&total), "{total}");
    }
}
