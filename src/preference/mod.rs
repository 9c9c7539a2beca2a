//! Preferences between analyses (Nakayama and Matsumoto, sections 2.5 and 3).
//!
//! An analysis yields clues. Each scorer rates each clue, the formula makes one value of those
//! scores, and the analysis's preference is the product of its clues' values.

mod clue;
pub(crate) mod contradiction;
mod formula;
pub(crate) mod learn;
mod script;
pub(crate) mod sentence;
pub(crate) mod table;

use std::sync::Arc;

use rustc_hash::FxHashMap;

pub(crate) use self::clue::{Clue, Name, Term, name};
use self::formula::Formula;
use self::script::Script;
use self::table::Table;
use crate::budget::Budget;
use crate::{Error, Result};

/// The limits on scorers.
#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "preference_limits")]
pub(crate) struct Limits {
    /// Operations that a Rhai scorer may spend on one clue, and items in one of its values
    #[arg(long, env = "GSTAR_MAX_SCRIPT_OPERATIONS", value_name = "N")]
    #[arg(default_value_t = Self::default().max_script_operations)]
    pub(crate) max_script_operations: u64,
    /// Scorers and feature dictionaries in one config
    #[arg(long, env = "GSTAR_MAX_KNOWLEDGE_SOURCES", value_name = "N")]
    #[arg(default_value_t = Self::default().max_knowledge_sources)]
    pub(crate) max_knowledge_sources: usize,
    /// Copied from the engine's limit of this name.
    #[arg(skip = crate::nesting::DEFAULT)]
    pub(crate) max_nesting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_script_operations: 100_000,
            max_knowledge_sources: 64,
            max_nesting: crate::nesting::DEFAULT,
        }
    }
}

/// One source of knowledge about clues.
#[derive(Debug)]
pub(crate) enum Scorer {
    Table(Table),
    Script(Box<Script>),
}

impl Scorer {
    pub(crate) fn table(text: &str) -> Result<Self> {
        Table::parse(text).map(Self::Table)
    }

    pub(crate) fn script(text: &str, limits: &Limits) -> Result<Self> {
        Script::compile(text, limits).map(|script| Self::Script(Box::new(script)))
    }

    fn rate(&self, clue: &Clue, budget: &mut Budget) -> Result<Option<f64>> {
        match self {
            Self::Table(table) => Ok(table.rate(clue)),
            Self::Script(script) => script.rate(clue, budget),
        }
    }

    fn default_for(&self, clue: &Clue) -> f64 {
        match self {
            Self::Table(table) => table.default_for(clue),
            Self::Script(script) => script.default_score(),
        }
    }
}

/// Named scorers, and how to combine and apply their scores.
#[derive(Debug, Clone)]
pub(crate) struct Preferences {
    scorers: Vec<(String, Arc<Scorer>)>,
    /// Absent means the product of the scores.
    formula: Option<Formula>,
    /// Multiplies the logarithm of each clue's value.
    pub(crate) weight: f64,
    /// How far, in log score, an analysis may fall below its rivals' best and be kept.
    pub(crate) beam: f64,
}

impl Default for Preferences {
    fn default() -> Self {
        Self { scorers: Vec::new(), formula: None, weight: 1.0, beam: f64::INFINITY }
    }
}

impl Preferences {
    pub(crate) fn new(
        scorers: Vec<(String, Arc<Scorer>)>,
        formula: &str,
        limits: &Limits,
    ) -> Result<Self> {
        let names: Vec<&str> = scorers.iter().map(|(name, _)| name.as_str()).collect();
        let formula = (!formula.trim().is_empty())
            .then(|| Formula::parse(formula, &names, limits.max_nesting));
        Ok(Self { formula: formula.transpose()?, scorers, ..Self::default() })
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.scorers.iter().map(|(name, _)| name.as_str())
    }

    /// The scorers that can have no effect, and why.
    pub(crate) fn idle(&self) -> impl Iterator<Item = (&str, &str)> {
        self.scorers.iter().enumerate().filter_map(|(nth, (name, scorer))| {
            if self.formula.as_ref().is_some_and(|formula| !formula.uses(nth)) {
                return Some((name.as_str(), "the formula leaves it out"));
            }
            let is_empty = matches!(&**scorer, Scorer::Table(table) if table.is_empty());
            is_empty.then_some((name.as_str(), "it has no rows"))
        })
    }

    /// For each scorer, a table that has its defaults and knows nothing else.
    pub(crate) fn defaults(&self) -> impl Iterator<Item = String> {
        self.scorers.iter().map(|(_, scorer)| table::of_defaults(|clue| scorer.default_for(clue)))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.scorers.is_empty()
    }

    /// Whether a score is high enough to keep beside the best of its rivals.
    pub(crate) fn keeps(&self, score: f64, best: f64) -> bool {
        // Equal products must tie, whatever order they were multiplied in.
        score > f64::NEG_INFINITY && score >= best - self.beam - 1e-9
    }

    fn rate(&self, clue: Clue, budget: &mut Budget) -> Result<Rating> {
        let (mut scores, mut inputs) = (Vec::new(), Vec::new());
        for (name, scorer) in &self.scorers {
            let score = scorer.rate(&clue, budget);
            let score = score.map_err(|error| error.at(format_args!("scorer {name}")))?;
            inputs.push(score.unwrap_or_else(|| scorer.default_for(&clue)));
            scores.push(score);
        }
        let value = match &self.formula {
            Some(formula) => formula.evaluate(&inputs),
            None => inputs.iter().product(),
        };
        if !(0.0..f64::INFINITY).contains(&value) {
            return Err(Error::invalid(format!(
                "preferences.formula: the scores {inputs:?} of the clue {clue} make {value}, but \
                 values are multiplied, so each must be finite and zero or more; for scores that \
                 should be added, write exp(a + b)"
            )));
        }
        let log_score = if self.weight == 0.0 { 0.0 } else { self.weight * value.ln() };
        Ok(Rating { clue, scores, value, log_score })
    }
}

/// What the scorers made of a clue.
#[derive(Debug, Clone)]
pub(crate) struct Rating {
    pub(crate) clue: Clue,
    /// Each scorer's score, if it knows the clue.
    pub(crate) scores: Vec<Option<f64>>,
    /// The formula's value.
    pub(crate) value: f64,
    /// What the clue adds to an analysis's score.
    pub(crate) log_score: f64,
}

/// Rates the clues of one segment, each only once.
pub(crate) struct Rater<'a> {
    pub(crate) preferences: &'a Preferences,
    ids: FxHashMap<Clue, ClueId>,
    ratings: Vec<Rating>,
}

/// A clue that a [`Rater`] has seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ClueId(u32);

impl<'a> Rater<'a> {
    const STEPS_PER_LOOK_UP: usize = 10;

    pub(crate) fn new(preferences: &'a Preferences) -> Self {
        Self { preferences, ids: FxHashMap::default(), ratings: Vec::new() }
    }

    pub(crate) fn rate(&mut self, clue: &Clue, budget: &mut Budget) -> Result<ClueId> {
        if let Some(&id) = self.ids.get(clue) {
            return Ok(id);
        }
        let spellings: usize = clue.terms().iter().map(|term| term.0.len().max(1)).product();
        let formula = self.preferences.formula.as_ref().map_or(0, Formula::len);
        budget.spend(
            Self::STEPS_PER_LOOK_UP * spellings * self.preferences.scorers.len() + formula,
        )?;
        let id = ClueId(self.ratings.len() as u32);
        self.ratings.push(self.preferences.rate(clue.clone(), budget)?);
        self.ids.insert(clue.clone(), id);
        Ok(id)
    }

    pub(crate) fn rate_all(&mut self, clues: &[Clue], budget: &mut Budget) -> Result<Vec<ClueId>> {
        clues.iter().map(|clue| self.rate(clue, budget)).collect()
    }

    pub(crate) fn rating(&self, id: ClueId) -> &Rating {
        &self.ratings[id.0 as usize]
    }

    /// The weighted logarithm of the preference of an analysis with these clues.
    pub(crate) fn log_score(&self, clues: &[ClueId]) -> f64 {
        clues.iter().fold(0.0, |sum, &id| sum + self.rating(id).log_score)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn preferences(tables: &[&str], formula: &str) -> Preferences {
        let named = |(n, text)| (format!("prog{n}"), Arc::new(Scorer::table(text).unwrap()));
        let scorers = (1..).zip(tables.iter().copied()).map(named).collect();
        Preferences::new(scorers, formula, &Limits::default()).unwrap()
    }

    fn preference(preferences: &Preferences, clues: &[&str]) -> Result<f64> {
        let clues: Vec<Clue> = clues.iter().map(|clue| clue.parse().unwrap()).collect();
        let mut rater = Rater::new(preferences);
        let ids = rater.rate_all(&clues, &mut Budget::unlimited())?;
        Ok((rater.log_score(&ids).exp() * 1e9).round() / 1e9)
    }

    const FIGURE_3: [&str; 2] =
        ["お金\t1.0\n賭ける\t0.2\n掛ける\t0.5", "お金/ヲ/賭ける\t1.0\nお金/ヲ/掛ける\t0.3"];
    const BET: [&str; 4] = ["お金", "賭ける", "/ガ/賭ける", "お金/ヲ/賭ける"];
    const SPEND: [&str; 4] = ["お金", "掛ける", "/ガ/掛ける", "お金/ヲ/掛ける"];

    #[test]
    fn scores_the_papers_figure_3() {
        for formula in ["", "prog1 * prog2", "score1 × score2"] {
            let preferences = preferences(&FIGURE_3, formula);
            assert_eq!(preference(&preferences, &BET), Ok(0.2));
            assert_eq!(preference(&preferences, &SPEND), Ok(0.15));
        }
    }

    #[test]
    fn an_unknown_clue_gets_the_scorers_default() {
        let full = preferences(&["*/*/*\t0.1\nお金/ヲ/掛ける\t0.3"], "");
        assert_eq!(preference(&full, &SPEND), Ok(0.03));
        let bare = preferences(&[&full.defaults().collect::<String>()], "");
        assert_eq!(preference(&bare, &SPEND), Ok(0.01));
    }

    #[test]
    fn a_negative_value_is_refused_with_the_fix() {
        let error = preference(&preferences(&["お金\t-2"], ""), &BET).unwrap_err();
        assert!(error.to_string().contains("exp(a + b)"), "{error}");
    }
}
