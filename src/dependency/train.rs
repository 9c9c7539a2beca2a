//! Training: from a treebank first, then from raw text that the word parser labels.

use std::ops::Range;

use rayon::prelude::*;

use super::parser::Parser;
use super::perceptron::{Perceptron, Weights};
use super::string_features::StringFeatures;
use super::thesaurus::Thesaurus;
use super::word::Word;
use super::word_features::WordFeatures;
use super::{Model, chunker};
use crate::budget::Budget;
use crate::treebank::{Sentence, Token};
use crate::{Error, Result};

/// How hard to train.
#[derive(Debug, Clone, Copy, clap::Args)]
pub(crate) struct Options {
    /// Passes over the treebank
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    epochs: u16,
    /// Perceptrons to train, each on its own order of the sentences, and to average
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Each parser has 2 to this power weights
    #[arg(long, value_name = "N", default_value_t = 21, value_parser = clap::value_parser!(u32).range(8..=26))]
    bits: u32,
    /// The most words to learn the meanings of from raw text
    #[arg(long, default_value_t = 30_000, value_name = "N")]
    thesaurus_words: usize,
}

/// A sentence in the compact form that training needs.
pub(crate) struct Example {
    words: Vec<Word>,
    text: String,
    /// Where each word ends in `text`.
    ends: Vec<u32>,
    runs: Vec<Range<usize>>,
    heads: Vec<Option<usize>>,
}

impl Example {
    /// A sentence with no bunsetsu yet.
    pub(crate) fn raw(tokens: &[Token]) -> Self {
        let mut text = String::new();
        let ends = tokens.iter().map(|token| {
            text.push_str(token.text);
            text.len() as u32
        });
        Self {
            ends: ends.collect(),
            text,
            words: Word::all(tokens),
            runs: Vec::new(),
            heads: Vec::new(),
        }
    }

    /// A treebank's sentence, if it has bunsetsu and their heads form a tree.
    pub(crate) fn labelled(sentence: &Sentence) -> Option<Self> {
        (!sentence.bunsetsu.is_empty() && sentence.has_valid_heads()).then(|| Self {
            runs: sentence.runs(),
            heads: sentence.bunsetsu.iter().map(|bunsetsu| bunsetsu.head).collect(),
            ..Self::raw(&sentence.tokens())
        })
    }

    /// The same tree over an analyser's words, if none of them crosses a bunsetsu's edge.
    pub(crate) fn retagged(&self, tokens: &[Token]) -> Option<Self> {
        let other = Self::raw(tokens);
        let mut start = 0;
        let runs = self.runs.iter().map(|run| {
            let end = other.ends.binary_search(&self.ends[run.end - 1]).ok()? + 1;
            Some(std::mem::replace(&mut start, end)..end).filter(|run| !run.is_empty())
        });
        let runs = runs.collect::<Option<_>>()?;
        (other.text == self.text).then(|| Self { runs, heads: self.heads.clone(), ..other })
    }

    fn strings(&self) -> StringFeatures {
        let offset = |word: usize| word.checked_sub(1).map_or(0, |last| self.ends[last] as usize);
        let text =
            |run: &Range<usize>| std::iter::once(&self.text[offset(run.start)..offset(run.end)]);
        StringFeatures::new(self.runs.iter().map(text))
    }
}

/// What to learn from.
#[derive(Default)]
pub(crate) struct Corpus {
    pub(crate) treebank: Vec<Example>,
    /// The treebank as the analyser reads it, so that the analyser's habits are no surprise.
    pub(crate) retagged: Vec<Example>,
    pub(crate) raw: Vec<Example>,
}

/// The perceptron's settings for one table.
struct Recipe {
    margin: i32,
    dropout: f32,
    /// The weights are rounded to multiples of this.
    step: f32,
}

const CHUNKER: Recipe = Recipe { margin: 20, dropout: 0.2, step: 0.25 };
const WORDS: Recipe = Recipe { margin: 100, dropout: 0.15, step: 0.4 };
const STRINGS: Recipe = Recipe { margin: 60, dropout: 0.1, step: 1.25 };

/// The raw sentences that each run of the final word parser sees, for each sentence of the treebank.
const RAW_SHARE: usize = 4;

pub(crate) fn train(
    mut corpus: Corpus,
    options: Options,
    progress: impl Fn(&str),
) -> Result<Model> {
    if corpus.treebank.iter().all(|example| example.runs.len() < 3) {
        return Err(Error::invalid(
            "the treebank has no sentence of three bunsetsu or more with their heads; give KNP files with `* 2D` lines",
        ));
    }
    let tagged: Vec<&Example> = corpus.treebank.iter().chain(&corpus.retagged).collect();
    progress("training the chunker");
    let chunker_options = Options { bits: options.bits - 2, ..options };
    let chunker = fit(
        &CHUNKER,
        chunker_options,
        &tagged,
        |_| &[],
        |example, _, perceptron| {
            chunker::learn(&example.words, &example.runs, perceptron);
        },
    );
    let fit_words = |options, thesaurus: &Thesaurus, raw: &[Example]| {
        let share = raw.len().min(RAW_SHARE * corpus.treebank.len());
        let slice = |run: usize| raw.chunks(share.max(1)).cycle().nth(run).unwrap_or_default();
        fit(&WORDS, options, &tagged, slice, |example, parser, perceptron| {
            let sentence = WordFeatures::new(&example.words, &example.runs, thesaurus);
            parser.learn(&sentence, &example.heads, perceptron);
        })
    };

    let raw = &mut corpus.raw;
    let mut thesaurus = Thesaurus::default();
    if !raw.is_empty() {
        progress("learning word meanings from the raw text");
        fastrand::Rng::with_seed(0).shuffle(raw);
        raw.par_iter_mut()
            .for_each(|example| example.runs = chunker::chunk(&example.words, &chunker));
        label(raw, &thesaurus, &fit_words(Options { runs: 1, ..options }, &thesaurus, &[]))?;
        let mut pairs = Vec::new();
        for Example { words, runs, heads, .. } in raw.iter() {
            WordFeatures::new(words, runs, &thesaurus).contexts(heads, &mut pairs);
        }
        thesaurus = Thesaurus::learn(&pairs, options.thesaurus_words);
        progress("labelling the raw text");
        label(raw, &thesaurus, &fit_words(options, &thesaurus, &[]))?;
    }
    progress("training the word parser");
    let words = fit_words(options, &thesaurus, raw);
    progress("training the string parser");
    let treebank: Vec<&Example> = corpus.treebank.iter().collect();
    let string_options = Options { runs: options.runs.min(2), ..options };
    let strings = fit(
        &STRINGS,
        string_options,
        &treebank,
        |_| raw,
        |example, parser, perceptron| {
            parser.learn(&example.strings(), &example.heads, perceptron);
        },
    );
    Ok(Model { chunker, thesaurus, words, strings })
}

fn label(raw: &mut [Example], thesaurus: &Thesaurus, weights: &Weights) -> Result<()> {
    raw.par_iter_mut().try_for_each_init(Parser::default, |parser, example| {
        let sentence = WordFeatures::new(&example.words, &example.runs, thesaurus);
        example.heads = parser.parse(&sentence, weights, &mut Budget::unlimited())?;
        Ok(())
    })
}

/// Averages several perceptrons. Each sees `labelled` in every epoch, and its share of `raw` once.
fn fit<'a>(
    recipe: &Recipe,
    options: Options,
    labelled: &[&'a Example],
    raw: impl Fn(usize) -> &'a [Example] + Sync,
    learn: impl Fn(&Example, &mut Parser, &mut Perceptron) + Sync,
) -> Weights {
    let run = |seed: u16| {
        let mut random = fastrand::Rng::with_seed(seed.into());
        let mut perceptron =
            Perceptron::new(options.bits, recipe.margin, recipe.dropout, random.u64(..));
        let mut parser = Parser::default();
        let mut raw: Vec<&Example> = raw(seed.into()).iter().collect();
        random.shuffle(&mut raw);
        let mut parts = raw.chunks(raw.len().div_ceil(options.epochs.into()).max(1));
        for _ in 0..options.epochs {
            let mut order = [labelled, parts.next().unwrap_or_default()].concat();
            random.shuffle(&mut order);
            order.iter().for_each(|example| learn(example, &mut parser, &mut perceptron));
        }
        perceptron.averaged().collect::<Vec<f32>>()
    };
    let mut mean = vec![0.0; 1 << options.bits];
    // Added in order, so that the model does not depend on the number of threads.
    for seeds in (0..options.runs).collect::<Vec<_>>().chunks(rayon::current_num_threads()) {
        for weights in seeds.par_iter().map(|&seed| run(seed)).collect::<Vec<_>>() {
            mean.iter_mut()
                .zip(weights)
                .for_each(|(mean, weight)| *mean += weight / f32::from(options.runs));
        }
    }
    Weights::quantize(&mean, recipe.step)
}
