//! A compiled grammar, and decoding a lattice with it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::chart::Chart;
use super::derivation::Derivation;
use super::forest::{Forest, Item};
use super::input::{Input, Letter};
use super::kbest::{KBest, fingerprint};
use super::network::Network;
use super::outlook::Reversed;
use super::regular::{self, Mark};
use super::vocabulary::Vocabulary;
use super::weight::Weight;
use super::{Grammar, Limits, Prefix, Reading, conditional, sentence};
use crate::Result;
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::Lattice;

#[derive(Debug)]
pub(crate) struct Parser {
    pub(super) grammar: Grammar,
    /// By rule, as far as any has one.
    pub(super) marks: Vec<Option<Mark>>,
    pub(super) network: Network,
    pub(super) reversed: Reversed,
    pub(super) vocabulary: Vocabulary,
    pub(super) limits: Limits,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Options {
    /// At least 1.
    pub(crate) nbest: usize,
    /// Rank sentences instead of trees.
    pub(crate) sentences: bool,
    /// Multiplies the lattice's scores, which weighs them against the grammar's.
    pub(crate) scale: f64,
    /// Added to the lattice's score for each character or word.
    pub(crate) length_bonus: f32,
    /// In a word lattice, a terminal may run across words that no space would separate.
    pub(crate) joins_words: bool,
    pub(crate) confidence: bool,
    pub(crate) min_coverage: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            nbest: 1,
            sentences: false,
            scale: 1.0,
            length_bonus: 0.0,
            joins_words: false,
            confidence: false,
            min_coverage: 0.0,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Outcome {
    Match(Match),
    NoMatch(Prefix),
    /// There are parses, but their coverage is below the minimum.
    TooUnlikely {
        coverage: f64,
    },
}

#[derive(Debug)]
pub(crate) struct Match {
    /// Best first, and never empty.
    pub(crate) readings: Vec<Reading>,
    /// ln of the inside probability, with the lattice's scores scaled.
    pub(crate) ln_total: f64,
    /// The number of trees of G*(x), that is, of pairs of a path and a tree.
    pub(crate) count: f64,
    /// The share of the lattice's probability on the paths that have a parse.
    pub(crate) coverage: Option<f64>,
    pub(crate) proven: Option<bool>,
}

/// A sentence's part of the lattice.
#[derive(Debug, Clone, Copy)]
struct Share {
    parses: Weight,
    ln_paths: f64,
}

/// Groups and repeats can give one visible tree many derivations, even endlessly many. This many
/// are tried for each tree wanted.
const TRIES_PER_TREE: usize = 50;

impl Parser {
    pub(crate) fn new(grammar: Grammar, limits: &Limits) -> Result<Self> {
        let mut grammar = conditional::to_standard(grammar, limits)?;
        let marks = regular::expand(&mut grammar, limits);
        Ok(Self { marks, ..Self::verbatim(grammar, limits)? })
    }

    /// One whose rules are the grammar's own, so that their uses can be counted.
    pub(super) fn verbatim(grammar: Grammar, limits: &Limits) -> Result<Self> {
        let network = Network::new(&grammar, limits)?;
        let vocabulary = Vocabulary::new(&grammar.terminals);
        let reversed = Reversed::new(&network, &grammar);
        Ok(Self { grammar, marks: Vec::new(), network, reversed, vocabulary, limits: *limits })
    }

    /// Whether plain text is meant as words or as characters.
    pub(crate) fn unit_for(&self, text: &str) -> Unit {
        self.vocabulary.unit_for(text)
    }

    pub(crate) fn parse(
        &self,
        lattice: &Lattice,
        options: &Options,
        budget: &mut Budget,
    ) -> Result<Outcome> {
        let (input, ln_paths) = Input::new(lattice, &self.vocabulary, options);
        let chart = Chart::new(self, &input, budget)?;
        let total = chart.total();
        if total.is_zero() {
            drop(chart);
            return Ok(Outcome::NoMatch(Prefix::new(self, &input, budget)?));
        }
        let (mut readings, proven) = if options.sentences {
            let found = sentence::search(&chart, options.nbest, budget)?;
            (self.read_sentences(&chart, found.best, budget)?, Some(found.proven))
        } else {
            (self.best_trees(&chart, options.nbest, budget)?, None)
        };

        let mut coverage = None;
        if options.confidence || options.min_coverage > 0.0 {
            let mut shares = FxHashMap::default();
            for (letters, reading) in &mut readings {
                let share = match shares.get(letters) {
                    Some(&share) => share,
                    None => self.share(&chart, letters, budget)?,
                };
                shares.insert(letters.clone(), share);
                let coverage = *coverage.get_or_insert_with(|| share.coverage(total));
                if coverage < options.min_coverage {
                    return Ok(Outcome::TooUnlikely { coverage });
                }
                let confidence = coverage * (share.parses.ln() - total.ln()).exp().min(1.0);
                reading.confidence = options.confidence.then_some(confidence);
            }
        }
        let readings = readings.into_iter().map(|(_, reading)| reading).collect();
        let ln_total = total.ln() + ln_paths;
        Ok(Outcome::Match(Match { readings, ln_total, count: total.count, coverage, proven }))
    }

    /// How far a lattice's paths get, whether or not they have a parse.
    pub(crate) fn prefix(
        &self,
        lattice: &Lattice,
        options: &Options,
        budget: &mut Budget,
    ) -> Result<Prefix> {
        let (input, _) = Input::new(lattice, &self.vocabulary, options);
        Prefix::new(self, &input, budget)
    }

    fn best_trees(
        &self,
        chart: &Chart,
        wanted: usize,
        budget: &mut Budget,
    ) -> Result<Vec<(Vec<Letter>, Reading)>> {
        let forest = Forest::new(chart);
        let (mut derivations, mut seen) = (KBest::new(&forest), FxHashSet::default());
        let mut readings = Vec::new();
        for rank in 0..wanted.saturating_mul(TRIES_PER_TREE) {
            let Some(derivation) = derivations.get(Item::Whole, rank, budget)? else { break };
            let reading = Reading::new(&self.grammar, chart.input, &derivation, budget)?;
            let letters = chart.input.letters(&derivation.path);
            if seen.insert(fingerprint((&letters, &reading.nodes, &reading.slots))) {
                readings.push((letters, reading));
            }
            if readings.len() == wanted {
                break;
            }
        }
        Ok(readings)
    }

    /// Gives each sentence its best tree, and its total as its score.
    fn read_sentences(
        &self,
        whole: &Chart,
        sentences: Vec<Vec<Letter>>,
        budget: &mut Budget,
    ) -> Result<Vec<(Vec<Letter>, Reading)>> {
        let mut readings: Vec<(_, Reading)> = Vec::new();
        for letters in sentences {
            let (input, _) = whole.input.restrict(&letters, false, budget)?;
            let chart = Chart::new(self, &input, budget)?;
            let Some(best) = best_derivation(&chart, budget)? else { continue };
            let mut reading = Reading::new(&self.grammar, &input, &best, budget)?;
            let ln_path: f64 = best.path.iter().map(|&edge| input.edge(edge).score).sum();
            reading.grammar = chart.total().ln() - ln_path;
            if readings.iter().all(|(_, other)| other.text != reading.text) {
                readings.push((letters, reading));
            }
        }
        Ok(readings)
    }

    fn share(&self, whole: &Chart, letters: &[Letter], budget: &mut Budget) -> Result<Share> {
        if whole.input.is_one_path() {
            return Ok(Share { parses: whole.total(), ln_paths: 0.0 });
        }
        let (input, _) = whole.input.restrict(letters, false, budget)?;
        Ok(Share { parses: Chart::new(self, &input, budget)?.total(), ln_paths: input.ln_mass() })
    }
}

impl Share {
    /// The chart counts each path once for each of its trees. Taking all sentences to be as
    /// ambiguous as this one undoes that: exactly, for an unambiguous grammar.
    fn coverage(&self, total: Weight) -> f64 {
        let times_own = f64::from(total.channel) / f64::from(self.parses.channel);
        let times_own = match times_own.is_finite() && self.parses.channel.is_normal() {
            true => times_own,
            false => (total.ln() - self.parses.ln()).exp(),
        };
        (self.ln_paths.exp() * times_own.max(1.0)).min(1.0)
    }
}

pub(super) fn best_derivation(chart: &Chart, budget: &mut Budget) -> Result<Option<Derivation>> {
    KBest::new(&Forest::new(chart)).get(Item::Whole, 0, budget)
}
