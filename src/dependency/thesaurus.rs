//! Which words are alike, learned from the company they keep in raw text.
//!
//! A treebank is too small to show that 水泳 coordinates with 乗馬, or that both take the same verbs.

use rustc_hash::FxHashMap;

use super::feature::Feature;
use crate::Result;
use crate::model::container::{self, ensure};

const DIMENSIONS: usize = 32;
/// The numbers of broad and of narrow classes. Class 0 is for unknown words.
const CLASSES: [usize; 2] = [32, 255];
/// A stored vector's length.
const RADIUS: f32 = 16.0;

type Vector = [f32; DIMENSIONS];

/// A word's place among the others.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Meaning {
    pub(super) classes: [u8; 2],
    vector: [i8; DIMENSIONS],
}

impl Meaning {
    /// From 1 (unrelated) to 9 (the same), or 0 if either word is unknown.
    pub(super) fn similarity(&self, other: &Self) -> u32 {
        if self.classes[0] == 0 || other.classes[0] == 0 {
            return 0;
        }
        let products =
            self.vector.iter().zip(&other.vector).map(|(&a, &b)| i32::from(a) * i32::from(b));
        1 + (products.sum::<i32>() * 8 / (RADIUS * RADIUS) as i32).clamp(0, 8) as u32
    }
}

#[derive(Default)]
pub(super) struct Thesaurus {
    index: FxHashMap<u32, u32>,
    words: Vec<(u32, Meaning)>,
}

impl Thesaurus {
    fn new(words: Vec<(u32, Meaning)>) -> Self {
        Self { index: words.iter().zip(0..).map(|(&(word, _), at)| (word, at)).collect(), words }
    }

    pub(super) fn get(&self, word: u32) -> Option<Meaning> {
        self.index.get(&word).map(|&at| self.words[at as usize].1)
    }

    /// Learns from pairs of a word and something it was seen with, keeping the commonest words.
    pub(super) fn learn(pairs: &[(u32, Feature)], most_words: usize) -> Self {
        let words = commonest(pairs.iter().map(|pair| pair.0), most_words);
        let contexts = commonest(pairs.iter().map(|pair| pair.1), 4 * most_words);
        let mut random = fastrand::Rng::with_seed(0);
        let mut known = Vec::new();
        for (word, context) in pairs {
            // The commonest words and contexts are thinned out: they would take most of the time.
            if let (Some(word), Some(context)) = (words.get(word), contexts.get(context))
                && random.f32().powi(2) * word.count.max(context.count / 4) as f32 * 2e3
                    < pairs.len() as f32
            {
                known.push((word.rank, context.rank));
            }
        }
        let vectors = embed(&mut known, words.len(), contexts.len(), &mut random);
        let [broad, narrow] = CLASSES.map(|count| cluster(&vectors, count));
        let meaning = |at: usize| Meaning {
            classes: [broad[at], narrow[at]],
            vector: vectors[at].map(|x| (x * RADIUS).round() as i8),
        };
        let mut words: Vec<_> =
            words.iter().map(|(&word, seen)| (word, meaning(seen.rank as usize))).collect();
        words.sort_unstable_by_key(|&(word, _)| word);
        Self::new(words)
    }

    pub(super) fn read(reader: &mut container::Reader) -> Result<Self> {
        let (words, classes, vectors) =
            (reader.numbers::<u32>()?, reader.bytes()?, reader.bytes()?);
        let sizes = [classes.len(), vectors.len()];
        ensure(sizes == [2, DIMENSIONS].map(|n| n * words.len()), "the thesaurus is uneven")?;
        let meanings = classes.as_chunks().0.iter().zip(vectors.as_chunks::<DIMENSIONS>().0);
        let meanings = meanings
            .map(|(&classes, vector)| Meaning { classes, vector: vector.map(u8::cast_signed) });
        Ok(Self::new(words.into_iter().zip(meanings).collect()))
    }

    pub(super) fn write(&self, writer: &mut container::Writer) {
        writer.numbers(self.words.iter().map(|&(word, _)| word));
        writer.numbers(self.words.iter().flat_map(|(_, meaning)| meaning.classes));
        writer.numbers(self.words.iter().flat_map(|(_, meaning)| meaning.vector));
    }
}

struct Seen {
    rank: u32,
    count: u32,
}

fn commonest(items: impl Iterator<Item = u32>, most: usize) -> FxHashMap<u32, Seen> {
    const LEAST_COUNT: u32 = 8;
    let mut counts = FxHashMap::default();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    let mut counts: Vec<_> =
        counts.into_iter().filter(|&(_, count)| count >= LEAST_COUNT).collect();
    counts.sort_unstable_by_key(|&(item, count)| (std::cmp::Reverse(count), item));
    counts
        .into_iter()
        .take(most)
        .zip(0..)
        .map(|((item, count), rank)| (item, Seen { rank, count }))
        .collect()
}

/// Skip-gram with negative sampling. Returns a unit vector for each word, centred on their mean.
fn embed(
    pairs: &mut [(u32, u32)],
    words: usize,
    contexts: usize,
    random: &mut fastrand::Rng,
) -> Vec<Vector> {
    const EPOCHS: usize = 4;
    const NEGATIVES: usize = 4;
    let mut words: Vec<Vector> =
        (0..words).map(|_| std::array::from_fn(|_| (random.f32() - 0.5) / 8.0)).collect();
    let mut contexts = vec![[0.0; DIMENSIONS]; contexts];
    random.shuffle(pairs);
    let steps = EPOCHS * pairs.len();
    for (step, &(word, context)) in pairs.iter().cycle().take(steps).enumerate() {
        let rate = 0.08 * (1.0 - step as f32 / steps as f32);
        let word = &mut words[word as usize];
        // The shuffled pairs nearby are a fair sample, and are already in the cache.
        let others =
            (0..NEGATIVES).map(|_| (pairs[(step + random.usize(1..512)) % pairs.len()].1, 0.0));
        for (context, truth) in std::iter::once((context, 1.0)).chain(others) {
            let context = &mut contexts[context as usize];
            let change = rate * (truth - 1.0 / (1.0 + (-dot(word, context)).exp()));
            for (x, y) in word.iter_mut().zip(context) {
                (*x, *y) = (*x + change * *y, *y + change * *x);
            }
        }
    }
    let mut mean = [0.0; DIMENSIONS];
    words.iter().for_each(|word| add(&mut mean, word, 1.0 / words.len() as f32));
    for word in &mut words {
        add(word, &mean, -1.0);
        normalize(word);
    }
    words
}

/// Spherical k-means over vectors that come commonest first. Classes are numbered from 1.
fn cluster(vectors: &[Vector], count: usize) -> Vec<u8> {
    let nearest = |centres: &[Vector], vector: &Vector| {
        let scores = centres.iter().map(|centre| dot(centre, vector)).enumerate();
        scores.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at)
    };
    let mut centres: Vec<Vector> = vectors.iter().step_by(8).take(count).copied().collect();
    for _ in 0..12 {
        let mut sums = vec![[0.0; DIMENSIONS]; centres.len()];
        for (rank, vector) in vectors.iter().enumerate() {
            add(&mut sums[nearest(&centres, vector)], vector, 1.0 / (100.0 + rank as f32).sqrt());
        }
        sums.iter_mut().for_each(normalize);
        centres = sums;
    }
    vectors.iter().map(|vector| nearest(&centres, vector) as u8 + 1).collect()
}

#[inline]
fn dot(a: &Vector, b: &Vector) -> f32 {
    // Eight running sums, which the compiler may keep in one register.
    let mut sums = [0.0; 8];
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        sums = std::array::from_fn(|n| sums[n] + a[n] * b[n]);
    }
    sums.iter().sum()
}

fn add(sum: &mut Vector, vector: &Vector, times: f32) {
    sum.iter_mut().zip(vector).for_each(|(sum, x)| *sum += times * x);
}

fn normalize(vector: &mut Vector) {
    let length = dot(vector, vector).sqrt().max(f32::MIN_POSITIVE);
    vector.iter_mut().for_each(|x| *x /= length);
}
