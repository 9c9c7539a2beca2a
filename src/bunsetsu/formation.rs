//! The word-formation model: for each part of speech, a Markov chain over characters in four
//! roles (alone, first, inner, last). It gives every string a probability as a word.
//!
//! A pair of characters that was never seen backs off to the pair of their scripts, which is what
//! keeps numbers, Latin words and katakana names in one piece. Every table holds all the chains side
//! by side, so one look-up and a few vector instructions advance them together.

use std::array::from_fn;
use std::collections::{BTreeMap, BTreeSet};

use super::{Class, Classes, Cost};
use crate::Result;
use crate::model::container::{Reader, Writer, ensure};
use crate::prefetch::prefetch;
use crate::script::Script;

pub(crate) const CHAINS: usize = 8;
const SCRIPTS: usize = Script::COUNT;
/// What precedes a character: the start of the word, or a first or inner character of a script.
const HISTORIES: usize = 1 + 2 * SCRIPTS;
/// A guess at how many characters each script has, for those that training never met.
const SCRIPT_SIZES: [f64; SCRIPTS] = [20_000.0, 90.0, 100.0, 10.0, 26.0, 26.0, 5000.0, 3000.0];

/// For each chain: the word goes on after the character, and the word ends with it.
type Roles<T> = [[T; CHAINS]; 2];

/// After an inner character, and after a first.
type PairCounts = [Roles<f64>; 2];

/// Sums of [`Cost`]s.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Costs(pub(crate) Roles<u16>);

impl Costs {
    /// One chain's log probabilities of going on and of ending.
    #[inline]
    pub(crate) fn scores(&self, chain: usize) -> [f32; 2] {
        [f32::from(self.0[0][chain]) / -Cost::PER_NAT, f32::from(self.0[1][chain]) / -Cost::PER_NAT]
    }

    #[inline(always)]
    fn sum(a: &Roles<Cost>, b: &Roles<Cost>, both: &[Cost; CHAINS]) -> Self {
        let mut sum = Self::default();
        for ends in 0..2 {
            for chain in 0..CHAINS {
                sum.0[ends][chain] = u16::from(a[ends][chain].0)
                    + u16::from(b[ends][chain].0)
                    + u16::from(both[chain].0);
            }
        }
        sum
    }
}

/// A character as the model knows it. The first few ids stand for the unseen ones of each script.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Letter {
    id: u16,
    script: u8,
}

impl Letter {
    fn unseen(c: char) -> Self {
        let script = Script::of(c) as u8;
        Self { id: script.into(), script }
    }
}

/// The character before the next one in an unfinished word.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct History {
    pub(crate) letter: Letter,
    pub(crate) is_first: bool,
}

#[inline]
fn script_row(history: Option<History>, next: Letter) -> usize {
    let history =
        history.map_or(0, |h| 1 + 2 * usize::from(h.letter.script) + usize::from(h.is_first));
    history * SCRIPTS + usize::from(next.script)
}

#[inline]
fn letter_row(history: Option<History>, next: Letter) -> usize {
    2 * usize::from(next.id) + usize::from(history.is_none())
}

#[derive(Debug)]
pub(crate) struct Formation {
    /// Each chain's class. There may be fewer than [`CHAINS`].
    pub(crate) classes: Vec<Class>,
    /// The share of each class's words that no dictionary has.
    shares: [Cost; CHAINS],
    alphabet: Alphabet,
    /// P(script, role | history), by [`script_row`].
    scripts: Vec<Roles<Cost>>,
    /// P(character | script, role), by [`letter_row`].
    letters: Vec<Roles<Cost>>,
    /// What the seen pairs leave to the rest: after each letter as an inner one, and as the first.
    backoffs: Vec<[[Cost; CHAINS]; 2]>,
    /// The seen pairs, by first letter. Each has two rows, in the order of `backoffs`.
    first_pairs: Vec<u32>,
    second_letters: Vec<u16>,
    pairs: Vec<Roles<Cost>>,
}

#[derive(Debug)]
struct Alphabet {
    /// Sorted, and all in the basic plane.
    characters: String,
    /// Those of the basic plane.
    letters: Vec<Letter>,
}

impl Alphabet {
    fn new(characters: String) -> Self {
        let unseen = |code| char::from_u32(code).map_or_else(Letter::default, Letter::unseen);
        let mut letters: Vec<Letter> = (0..1 << 16).map(unseen).collect();
        for (c, id) in characters.chars().zip(SCRIPTS as u16..u16::MAX) {
            letters.get_mut(c as usize).into_iter().for_each(|letter| letter.id = id);
        }
        Self { characters, letters }
    }

    fn len(&self) -> usize {
        SCRIPTS + self.characters.chars().count()
    }

    #[inline]
    fn letter(&self, c: char) -> Letter {
        self.letters.get(c as usize).copied().unwrap_or_else(|| Letter::unseen(c))
    }

    /// Each character of a word with what precedes it, and 1 if it is the last.
    fn steps(&self, word: &str) -> impl Iterator<Item = (Option<History>, Letter, usize)> {
        let mut history: Option<History> = None;
        word.char_indices().map(move |(at, c)| {
            let letter = self.letter(c);
            let previous = history.replace(History { letter, is_first: at == 0 });
            (previous, letter, usize::from(at + c.len_utf8() == word.len()))
        })
    }
}

impl Formation {
    #[inline]
    pub(crate) fn letter(&self, c: char) -> Letter {
        self.alphabet.letter(c)
    }

    /// Starts loading a letter's own rows.
    #[inline(always)]
    pub(super) fn prefetch(&self, letter: Letter) {
        prefetch(&self.letters, letter_row(None, letter));
        prefetch(&self.backoffs, letter.id.into());
        prefetch(&self.first_pairs, letter.id.into());
    }

    /// The costs of `next` as a word's first character and as a whole word, the share of unknown
    /// words included.
    #[inline(always)]
    pub(crate) fn start(&self, next: Letter) -> Costs {
        Costs::sum(
            &self.scripts[script_row(None, next)],
            &self.letters[letter_row(None, next)],
            &self.shares,
        )
    }

    /// The costs of `next` as an inner character and as the last: after `previous` as an inner
    /// character, and as the first.
    #[inline(always)]
    pub(crate) fn extend(&self, previous: Letter, next: Letter) -> [Costs; 2] {
        let id = usize::from(previous.id);
        let (first, end) = (self.first_pairs[id] as usize, self.first_pairs[id + 1] as usize);
        let Ok(nth) = self.second_letters[first..end].binary_search(&next.id) else {
            return [self.backed_off(previous, false, next), self.backed_off(previous, true, next)];
        };
        let widen = |row: &Roles<Cost>| Costs::sum(row, &Roles::default(), &Default::default());
        [widen(&self.pairs[2 * (first + nth)]), widen(&self.pairs[2 * (first + nth) + 1])]
    }

    #[inline(always)]
    fn backed_off(&self, letter: Letter, is_first: bool, next: Letter) -> Costs {
        let history = Some(History { letter, is_first });
        let backoff = &self.backoffs[usize::from(letter.id)][usize::from(is_first)];
        Costs::sum(
            &self.scripts[script_row(history, next)],
            &self.letters[letter_row(history, next)],
            backoff,
        )
    }

    /// The log probability of a whole word.
    pub(crate) fn score(&self, chain: usize, word: &str) -> f32 {
        let step = |(history, next, ends): (Option<History>, Letter, usize)| {
            let costs = history.map_or_else(
                || self.start(next),
                |h| self.extend(h.letter, next)[usize::from(h.is_first)],
            );
            costs.scores(chain)[ends]
        };
        self.alphabet.steps(word).map(step).sum()
    }

    /// Estimates a chain from each list of distinct words, given its class and share.
    pub(super) fn train(chains: &[(Class, Cost)], words: &[Vec<&str>]) -> Self {
        assert!(chains.len() == words.len() && chains.len() <= CHAINS);
        let all = words.iter().flatten().flat_map(|word| word.chars());
        let alphabet = Alphabet::new(
            all.filter(|&c| c <= '\u{ffff}').collect::<BTreeSet<_>>().into_iter().collect(),
        );
        let mut scripts = vec![Roles::default(); HISTORIES * SCRIPTS];
        let mut letters = vec![Roles::default(); 2 * alphabet.len()];
        let mut pairs: BTreeMap<(Letter, Letter), PairCounts> = BTreeMap::new();
        for (chain, words) in words.iter().enumerate() {
            for (history, next, ends) in words.iter().flat_map(|word| alphabet.steps(word)) {
                scripts[script_row(history, next)][ends][chain] += 1.0;
                letters[letter_row(history, next)][ends][chain] += 1.0;
                if let Some(History { letter, is_first }) = history {
                    pairs.entry((letter, next)).or_default()[usize::from(is_first)][ends][chain] +=
                        1.0;
                }
            }
        }
        let mut model = Self {
            classes: chains.iter().map(|chain| chain.0).collect(),
            shares: from_fn(|chain| chains.get(chain).map_or(Cost::default(), |chain| chain.1)),
            scripts: scripts.chunks(SCRIPTS).flat_map(smooth_scripts).collect(),
            letters: smooth_letters(&letters, &alphabet),
            backoffs: vec![Default::default(); alphabet.len()],
            first_pairs: vec![0; alphabet.len() + 1],
            second_letters: Vec::new(),
            pairs: Vec::new(),
            alphabet,
        };
        let pairs: Vec<_> = pairs.into_iter().collect();
        pairs.chunk_by(|a, b| a.0.0 == b.0.0).for_each(|family| model.add_pairs(family));
        (1..model.first_pairs.len())
            .for_each(|at| model.first_pairs[at] += model.first_pairs[at - 1]);
        model
    }

    /// Adds one letter's pairs. Each count loses one, so that a pair seen once need not be stored.
    fn add_pairs(&mut self, family: &[((Letter, Letter), PairCounts)]) {
        let previous = family[0].0.0;
        let sum = |first: usize, chain: usize, most: f64| {
            1.0 + family
                .iter()
                .flat_map(|(_, counts)| &counts[first])
                .map(|counts| counts[chain].min(most))
                .sum::<f64>()
        };
        let totals: [[f64; CHAINS]; 2] =
            from_fn(|first| from_fn(|chain| sum(first, chain, f64::MAX)));
        self.backoffs[usize::from(previous.id)] = from_fn(|first| {
            from_fn(|chain| Cost::of(sum(first, chain, 1.0) / totals[first][chain]))
        });
        let repeated = |counts: &PairCounts| {
            counts.as_flattened().as_flattened().iter().any(|&count| count > 1.0)
        };
        for &((_, next), counts) in family.iter().filter(|pair| repeated(&pair.1)) {
            self.second_letters.push(next.id);
            self.first_pairs[usize::from(previous.id) + 1] += 1;
            for first in 0..2 {
                let rest = self.backed_off(previous, first == 1, next);
                let own = |ends: usize, chain: usize| {
                    (counts[first][ends][chain] - 1.0).max(0.0) / totals[first][chain]
                };
                self.pairs.push(from_fn(|ends| {
                    from_fn(|chain| {
                        Cost::of(own(ends, chain) + f64::from(rest.scores(chain)[ends]).exp())
                    })
                }));
            }
        }
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        writer.numbers(self.classes.iter().copied());
        writer.numbers(self.shares.map(|cost| cost.0));
        writer.text(&self.alphabet.characters);
        for table in [&self.scripts, &self.letters, &self.backoffs, &self.pairs] {
            writer.numbers(table.as_flattened().as_flattened().iter().map(|cost| cost.0));
        }
        writer.numbers(self.second_letters.iter().copied());
        writer.offsets(&self.first_pairs);
    }

    pub(super) fn read(reader: &mut Reader, all_classes: &Classes) -> Result<Self> {
        let (classes, shares): (Vec<Class>, _) = (reader.numbers()?, reader.bytes()?);
        ensure(
            (1..=CHAINS).contains(&classes.len()) && shares.len() == CHAINS,
            "the number of chains is wrong",
        )?;
        ensure(
            classes.iter().all(|&class| usize::from(class) < all_classes.len()),
            "a class is unknown",
        )?;
        let alphabet = Alphabet::new(reader.text()?);
        let mut table = || -> Result<Vec<Roles<Cost>>> {
            let row =
                |bytes: &[u8]| from_fn(|ends| from_fn(|chain| Cost(bytes[ends * CHAINS + chain])));
            Ok(reader.bytes()?.chunks_exact(2 * CHAINS).map(row).collect())
        };
        let (scripts, letters, backoffs, pairs) = (table()?, table()?, table()?, table()?);
        let (second_letters, size): (Vec<u16>, _) = (reader.numbers()?, alphabet.len());
        let first_pairs = reader.offsets(0, second_letters.len(), size)?;
        let found = [scripts.len(), letters.len(), backoffs.len(), pairs.len()];
        ensure(
            found == [HISTORIES * SCRIPTS, 2 * size, size, 2 * second_letters.len()],
            "tables differ",
        )?;
        let shares = from_fn(|chain| Cost(shares[chain]));
        Ok(Self {
            classes,
            shares,
            alphabet,
            scripts,
            letters,
            backoffs,
            first_pairs,
            second_letters,
            pairs,
        })
    }
}

/// Takes one history's counts.
fn smooth_scripts(counts: &[Roles<f64>]) -> impl Iterator<Item = Roles<Cost>> {
    const UNSEEN: f64 = 0.05;
    let totals: [f64; CHAINS] =
        from_fn(|chain| counts.as_flattened().iter().map(|counts| counts[chain] + UNSEEN).sum());
    counts.iter().map(move |row| {
        row.map(|counts| from_fn(|chain| Cost::of((counts[chain] + UNSEEN) / totals[chain])))
    })
}

/// Backs off from a chain and role to all words, and from there to the script's size.
fn smooth_letters(counts: &[Roles<f64>], alphabet: &Alphabet) -> Vec<Roles<Cost>> {
    const PRIOR_WEIGHT: f64 = 0.1;
    let known = alphabet.characters.chars().map(|c| Script::of(c) as usize);
    let scripts: Vec<usize> = (0..SCRIPTS).chain(known).collect();
    let cells = |rows: &[Roles<f64>]| rows.as_flattened().as_flattened().to_vec();
    let mut totals = [[Roles::<f64>::default(); 2]; SCRIPTS];
    for (rows, &script) in counts.chunks(2).zip(&scripts) {
        totals[script]
            .as_flattened_mut()
            .as_flattened_mut()
            .iter_mut()
            .zip(cells(rows))
            .for_each(|(total, count)| *total += count);
    }
    let mut smoothed = Vec::with_capacity(counts.len());
    for (rows, &script) in counts.chunks(2).zip(&scripts) {
        let prior = PRIOR_WEIGHT * SCRIPT_SIZES[script];
        let general = (cells(rows).iter().sum::<f64>() + PRIOR_WEIGHT)
            / (cells(&totals[script]).iter().sum::<f64>() + prior);
        for (row, totals) in rows.iter().zip(&totals[script]) {
            smoothed.push(from_fn(|ends| {
                from_fn(|chain| {
                    Cost::of((row[ends][chain] + prior * general) / (totals[ends][chain] + prior))
                })
            }));
        }
    }
    smoothed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numbers_and_names() -> Formation {
        let numbers = ["12", "120", "2020", "7", "1999", "305", "48", "66", "19", "1920"];
        let names = ["タナカ", "ナカタ", "カナ", "タカ", "ナカ"];
        Formation::train(&[(2, Cost(0)), (3, Cost(0))], &[numbers.into(), names.into()])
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
        let after_one = |c| model.extend(model.letter('1'), model.letter(c))[1].scores(0);
        let total: f32 = ('0'..='9').flat_map(after_one).map(f32::exp).sum();
        assert!((0.9..1.05).contains(&total), "{total}");
    }
}
