//! Interpolated modified Kneser-Ney estimation, with weighted sentences and pruning.
//!
//! Plain Kneser-Ney degrades badly when pruned, because its lower orders assume that the higher
//! ones are there. So the model is estimated again after pruning, and an n-gram that was dropped
//! hands its whole count to the order below.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::level::{Level, Row, TOKEN_BITS};
use super::{MAX_ORDER, Ngram, Tokens, Vocabulary};
use crate::{Error, Result, script};

/// The training text as tokens, each sentence between its start and end markers.
pub(crate) struct Corpus {
    words: bool,
    ids: FxHashMap<String, u32>,
    /// Every character is looked up, so they skip the hashing of strings.
    character_ids: FxHashMap<char, u32>,
    tokens: Vec<u32>,
    /// For each token, its sentence's weight in 255ths.
    weights: Vec<u8>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) order: usize,
    pub(crate) max_ngrams: usize,
    /// The distance between stored log probabilities. Coarser steps compress better.
    pub(crate) step: f32,
    /// What a token is, or `None` to keep spaces as tokens only in text that is full of them.
    pub(crate) tokens: Option<Tokens>,
}

const SPACE: u32 = Vocabulary::SPECIAL.len() as u32;

impl Corpus {
    pub(crate) fn new(words: bool) -> Self {
        let reserved = Vocabulary::SPECIAL.into_iter().chain([Vocabulary::SPACES[0]]);
        let ids = reserved.map(str::to_owned).zip(0..).collect();
        Self {
            words,
            ids,
            character_ids: FxHashMap::default(),
            tokens: Vec::new(),
            weights: Vec::new(),
        }
    }

    /// Adds a sentence that counts as `weight` of one, from 0 to 1.
    pub(crate) fn add(&mut self, sentence: &str, weight: f32) {
        let folded = script::fold(sentence);
        let start = self.tokens.len();
        self.tokens.push(Vocabulary::START);
        for word in folded.split_whitespace() {
            if self.words {
                let id = intern(&mut self.ids, word);
                self.tokens
                    .extend((id != Vocabulary::START && id != Vocabulary::END).then_some(id));
                continue;
            }
            self.tokens.extend((self.tokens.len() > start + 1).then_some(SPACE));
            self.tokens.extend(word.chars().map(|c| {
                *self
                    .character_ids
                    .entry(c)
                    .or_insert_with(|| intern(&mut self.ids, &c.to_string()))
            }));
        }
        if self.tokens.len() == start + 1 {
            self.tokens.pop();
        } else {
            self.tokens.push(Vocabulary::END);
            self.weights.resize(self.tokens.len(), ((weight * 255.0).round() as u8).max(1));
        }
    }

    /// Renumbers the tokens, commonest first, and drops the spaces if they are no tokens.
    fn vocabulary(&mut self, tokens: Option<Tokens>) -> Result<Vocabulary> {
        let mut counts = vec![0usize; self.ids.len()];
        self.tokens.iter().for_each(|&token| counts[token as usize] += 1);
        let tokens = tokens.unwrap_or(match counts[SPACE as usize] * 16 > self.tokens.len() {
            _ if self.words => Tokens::Words,
            true => Tokens::CharactersAndSpaces,
            false => Tokens::Characters,
        });
        if tokens == Tokens::Characters {
            let mut kept = self.tokens.iter().map(|&token| token != SPACE);
            self.weights.retain(|_| kept.next() == Some(true));
            self.tokens.retain(|&token| token != SPACE);
            counts[SPACE as usize] = 0;
        }
        let used = self.ids.drain().filter(|&(_, id)| id < SPACE || counts[id as usize] > 0);
        let mut names: Vec<(String, u32)> = used.collect();
        names.sort_unstable_by_key(|&(_, id)| {
            (id.min(SPACE), std::cmp::Reverse(counts[id as usize]), id)
        });
        let mut renumbered = vec![0; counts.len()];
        names.iter().zip(0..).for_each(|((_, old), new)| renumbered[*old as usize] = new);
        self.tokens.iter_mut().for_each(|token| *token = renumbered[*token as usize]);
        Vocabulary::new(names.into_iter().map(|(name, _)| name).collect(), tokens)
    }

    /// The `order` tokens from each position, each plus one so that zero can pad, then the weight.
    fn sorted_windows(self, order: usize) -> Vec<u128> {
        let window = |start: usize| {
            let (mut key, mut shift) = (u128::from(self.weights[start]), 128);
            for &token in self.tokens[start..].iter().take(order) {
                shift -= TOKEN_BITS;
                key |= u128::from(token + 1) << shift;
                if token == Vocabulary::END {
                    break;
                }
            }
            key
        };
        let mut windows: Vec<u128> = (0..self.tokens.len()).into_par_iter().map(window).collect();
        windows.par_sort_unstable();
        windows
    }
}

fn intern(ids: &mut FxHashMap<String, u32>, name: &str) -> u32 {
    ids.get(name).copied().unwrap_or_else(|| {
        ids.insert(name.to_owned(), ids.len() as u32);
        ids.len() as u32 - 1
    })
}

pub(crate) fn train(mut corpus: Corpus, settings: Settings) -> Result<Ngram> {
    assert!((1..=MAX_ORDER).contains(&settings.order));
    if corpus.tokens.is_empty() {
        return Err(Error::invalid("there is no text to train on; give one sentence a line"));
    }
    let vocabulary = corpus.vocabulary(settings.tokens)?;
    let mut orders =
        count(&corpus.sorted_windows(settings.order), settings.order, vocabulary.len());
    link_suffixes(&mut orders);
    let discounts = estimate(&mut orders, None);
    if orders.iter().map(Vec::len).sum::<usize>() > settings.max_ngrams {
        prune(&mut orders, settings.max_ngrams);
        estimate(&mut orders, Some(&discounts));
    }
    Ok(Ngram { vocabulary, levels: Level::pack(&kept_rows(orders), settings.step)? })
}

#[derive(Clone, Copy, Default)]
struct Gram {
    parent: u32,
    /// The index of the n-gram without its first token.
    suffix: u32,
    token: u32,
    count: f32,
    probability: f32,
    backoff: f32,
    dropped: bool,
}

fn count(windows: &[u128], order: usize, tokens: usize) -> Vec<Vec<Gram>> {
    let mut orders = vec![Vec::new(); order];
    orders[0] = (0..tokens as u32).map(|token| Gram { token, ..Gram::default() }).collect();
    // Sums of millions of small weights need more than an f32's precision.
    let mut totals = [0u64; MAX_ORDER];
    let mut previous = 0;
    for &window in windows {
        let shared = ((window ^ previous).leading_zeros() / TOKEN_BITS) as usize;
        previous = window;
        let mut parent = 0;
        for (n, grams) in orders.iter_mut().enumerate() {
            let field =
                (window >> (128 - TOKEN_BITS * (n as u32 + 1))) as u32 & ((1 << TOKEN_BITS) - 1);
            let Some(token) = field.checked_sub(1) else { break };
            if n >= shared {
                totals[n] = 0;
                grams.extend((n > 0).then_some(Gram { parent, token, ..Gram::default() }));
            }
            totals[n] += u64::from(window as u8);
            parent = if n == 0 { token } else { grams.len() as u32 - 1 };
            grams[parent as usize].count = totals[n] as f32 / 255.0;
        }
    }
    orders
}

fn link_suffixes(orders: &mut [Vec<Gram>]) {
    for n in 1..orders.len() {
        let (lower, higher) = orders.split_at_mut(n);
        let shorter = &lower[n - 1];
        let mut starts = vec![0; if n == 1 { 2 } else { lower[n - 2].len() + 1 }];
        shorter.iter().for_each(|gram| starts[gram.parent as usize + 1] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        higher[0].par_iter_mut().for_each(|gram| {
            let context = shorter[gram.parent as usize].suffix as usize;
            let family = &shorter[starts[context]..starts[context + 1]];
            gram.suffix =
                (starts[context] + family.partition_point(|g| g.token < gram.token)) as u32;
        });
    }
}

/// What is taken from counts of one, two, and three or more.
#[derive(Clone, Copy)]
struct Discounts([f32; 3]);

impl Discounts {
    /// Chen and Goodman's estimate, or fixed values where the text is too small to give one.
    fn fit(counts: &[f32]) -> Self {
        let mut seen = [0f64; 6];
        for &count in counts.iter().filter(|&&count| count < 5.0) {
            seen[count as usize] += f64::from(1.0 - count.fract());
            seen[count as usize + 1] += f64::from(count.fract());
        }
        let y = seen[1] / (seen[1] + 2.0 * seen[2]);
        let fitted =
            [1, 2, 3].map(|k| (k as f64 - (k + 1) as f64 * y * seen[k + 1] / seen[k]) as f32);
        let sane = seen[4] >= 5.0
            && fitted.iter().zip([1.0, 2.0, 3.0]).all(|(&d, most)| d > 0.0 && d < most);
        Self(if sane { fitted } else { [0.5, 1.0, 1.5] })
    }

    /// Linear between whole counts, since sentences have weights.
    fn of(self, count: f32) -> f32 {
        let [one, two, more] = self.0;
        let (points, count) = ([0.0, one, two, more, more], count.min(3.0));
        let below = count as usize;
        points[below] + count.fract() * (points[below + 1] - points[below])
    }
}

/// Sets each n-gram's probability and back-off weight, and returns the discounts it used.
fn estimate(orders: &mut [Vec<Gram>], discounts: Option<&[Discounts]>) -> Vec<Discounts> {
    let counts = adjusted_counts(orders);
    let discounts =
        discounts.map_or_else(|| counts.iter().map(|c| Discounts::fit(c)).collect(), Vec::from);
    let uniform = 1.0 / (orders[0].len() - 1) as f32;
    for n in 0..orders.len() {
        let (lower, higher) = orders.split_at_mut(n);
        let mut counts = &counts[n][..];
        higher[0].iter_mut().for_each(|gram| gram.backoff = 1.0);
        for family in higher[0].chunk_by_mut(|a, b| a.parent == b.parent) {
            let own;
            (own, counts) = counts.split_at(family.len());
            let kept = |gram: &Gram, count: f32| {
                if gram.dropped { 0.0 } else { count - discounts[n].of(count) }
            };
            let total: f64 = own.iter().map(|&count| f64::from(count)).sum();
            let retained: f64 =
                family.iter().zip(own).map(|(g, &count)| f64::from(kept(g, count))).sum();
            let backoff = (1.0 - retained / total) as f32;
            for (gram, &count) in family.iter_mut().zip(own) {
                let shorter =
                    lower.last().map_or(uniform, |grams| grams[gram.suffix as usize].probability);
                gram.probability = kept(gram, count) / total as f32 + backoff * shorter;
            }
            if let Some(contexts) = lower.last_mut() {
                contexts[family[0].parent as usize].backoff = backoff;
            }
        }
    }
    orders[0][Vocabulary::START as usize].probability = 0.0;
    discounts
}

/// Below the highest order, an n-gram counts once for each token seen before it.
fn adjusted_counts(orders: &[Vec<Gram>]) -> Vec<Vec<f32>> {
    let mut counts: Vec<Vec<f32>> = orders.iter().map(|grams| vec![0.0; grams.len()]).collect();
    for n in (0..orders.len()).rev() {
        let (lower, higher) = counts.split_at_mut(n);
        for (gram, count) in orders[n].iter().zip(&mut higher[0]) {
            // Nothing precedes the longest n-grams, or those that start a sentence.
            if *count == 0.0 {
                *count = gram.count;
            }
            if let Some(shorter) = lower.last_mut() {
                shorter[gram.suffix as usize] +=
                    if gram.dropped { *count } else { gram.count.min(1.0) };
            }
        }
    }
    counts[0][Vocabulary::START as usize] = 0.0;
    counts
}

/// Keeps the n-grams that raise the text's likelihood most, with their prefixes and suffixes.
fn prune(orders: &mut [Vec<Gram>], most: usize) {
    // An n-gram's first sighting says little about how often it will be seen again.
    let expected = |count: f32| count - 0.8 * count.min(1.0);
    let mut worth: Vec<Vec<f32>> = orders.iter().map(|grams| vec![0.0; grams.len()]).collect();
    for n in (1..orders.len()).rev() {
        let (lower, higher) = worth.split_at_mut(n);
        for (gram, worth) in orders[n].iter().zip(&mut higher[0]) {
            let without = orders[n - 1][gram.suffix as usize].probability;
            *worth = worth.max(expected(gram.count) * (gram.probability / without).ln().abs());
            for shorter in [gram.parent, gram.suffix] {
                let shorter = &mut lower[n - 1][shorter as usize];
                *shorter = shorter.max(*worth);
            }
        }
    }
    let mut ranked = worth[1..].concat();
    let room = most.saturating_sub(orders[0].len());
    if room < ranked.len() {
        let threshold = *ranked.select_nth_unstable_by(room, |a, b| b.total_cmp(a)).1;
        for (grams, worth) in orders.iter_mut().zip(&worth).skip(1) {
            grams
                .iter_mut()
                .zip(worth)
                .for_each(|(gram, &worth)| gram.dropped = worth <= threshold);
        }
    }
}

fn kept_rows(orders: Vec<Vec<Gram>>) -> Vec<Vec<Row>> {
    let mut parents = vec![0];
    let rows = |grams: Vec<Gram>| {
        let (mut rows, mut renumbered) = (Vec::new(), Vec::with_capacity(grams.len()));
        for gram in grams {
            renumbered.push(rows.len() as u32);
            if !gram.dropped {
                let (score, backoff) = (gram.probability.ln(), gram.backoff.ln());
                rows.push(Row {
                    parent: parents[gram.parent as usize],
                    token: gram.token,
                    score,
                    backoff,
                });
            }
        }
        parents = renumbered;
        rows
    };
    orders.into_iter().map(rows).collect()
}
