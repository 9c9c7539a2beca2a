//! Reranking the model's readings by their clues.

use super::decoder::Plan;
use super::dependency::Sentences;
use crate::Result;
use crate::api::{Alternative, ClueForm, RatedClue, SegmentResult, SpanAnalysis};
use crate::budget::Budget;
use crate::math::log_sum;
use crate::preference::{Clue, ClueId, Rater, sentence};
use crate::treebank::{Bunsetsu, Token};

pub(super) fn total(alternative: &Alternative) -> f64 {
    alternative.score.map_or(0.0, |score| score.total)
}

pub(super) fn rated(rater: &Rater, id: ClueId) -> RatedClue {
    let rating = rater.rating(id);
    let form = match rating.clue {
        Clue::Term(_) => ClueForm::Term,
        Clue::Relation(..) => ClueForm::Relation,
        Clue::Rule(..) => ClueForm::Rule,
    };
    let scores = rater.preferences.names().zip(&rating.scores);
    RatedClue {
        clue: rating.clue.to_string(),
        form: form.into(),
        scores: scores.filter_map(|(name, &score)| Some((name.to_owned(), score?))).collect(),
        value: rating.value,
    }
}

/// The clues that a scorer had something to say about.
pub(super) fn telling(rater: &Rater, clues: &[ClueId]) -> Vec<RatedClue> {
    let tells = |&&id: &&ClueId| {
        rater.rating(id).value != 1.0 || rater.rating(id).scores.iter().any(Option::is_some)
    };
    clues.iter().filter(tells).map(|&id| rated(rater, id)).collect()
}

/// JSON has no number for the logarithm of zero.
pub(super) fn finite(score: f64) -> f64 {
    score.max(f64::MIN)
}

/// Shares out the readings' confidence again, now that each one's score has changed by so much.
pub(super) fn reweigh(readings: &mut [Alternative], changes: &[f64]) {
    let weights = readings
        .iter()
        .zip(changes)
        .map(|(reading, change)| Some(f64::from(reading.confidence?).max(1e-30).ln() + change));
    let Some(weights) = weights.collect::<Option<Vec<_>>>() else { return };
    let held: f32 = readings.iter().filter_map(|reading| reading.confidence).sum();
    let all = log_sum(weights.iter().copied());
    for (reading, weight) in readings.iter_mut().zip(weights) {
        reading.confidence = Some(held.min(1.0) * (weight - all).exp() as f32);
    }
}

impl Plan {
    fn clues_of(&self, reading: &mut Alternative, budget: &mut Budget) -> Result<Vec<Clue>> {
        budget.spend(100 * reading.words.len())?;
        let mut parsed =
            Alternative { words: std::mem::take(&mut reading.words), ..Alternative::default() };
        if !reading.bunsetsu.is_empty() {
            parsed.bunsetsu = self.chunk(&parsed.words);
            self.attach(&mut parsed, Sentences::Any, budget)?;
        }
        reading.words = parsed.words;
        let words = reading.words.iter().map(|word| Token {
            lemma: if word.lemma.is_empty() { &word.text } else { &word.lemma },
            ..Token::from(word)
        });
        let bunsetsu = parsed.bunsetsu.iter().map(Bunsetsu::from);
        Ok(sentence::clues(&Vec::from_iter(words), &Vec::from_iter(bunsetsu)))
    }

    /// Adds each reading's preference to its score, sorts them again and drops the worst.
    pub(super) fn rerank(&self, result: &mut SegmentResult, budget: &mut Budget) -> Result<()> {
        let preferences = &self.knowledge.preferences;
        let mut rater = Rater::new(preferences);
        let mut readings = std::mem::take(&mut result.alternatives);
        let mut clues = Vec::new();
        for reading in &mut readings {
            clues.push(rater.rate_all(&self.clues_of(reading, budget)?, budget)?);
        }
        let changes: Vec<f64> = clues.iter().map(|clues| rater.log_score(clues)).collect();
        if changes.iter().all(|&change| change == f64::NEG_INFINITY) {
            result.warnings.push(
                "every reading has a clue of value 0, so the preferences were left out".into(),
            );
        } else if !preferences.is_empty() {
            let before = log_sum(readings.iter().map(total));
            for (reading, &change) in readings.iter_mut().zip(&changes) {
                let score = reading.score.get_or_insert_default();
                (score.preference, score.total) = (Some(change), score.total + change);
            }
            let gain = log_sum(readings.iter().map(total)) - before;
            result.total_log_probability = result.total_log_probability.map(|sum| sum + gain);
            reweigh(&mut readings, &changes);
        }

        let mut ranked: Vec<_> = readings.into_iter().zip(clues).collect();
        ranked.sort_by(|a, b| total(&b.0).total_cmp(&total(&a.0)));
        let best = ranked.first().map_or(0.0, |(reading, _)| total(reading));
        for (mut reading, clues) in ranked {
            let is_kept = preferences.keeps(total(&reading), best);
            if self.config.explain && self.config.preferences.is_some() {
                result.explanation.get_or_insert_default().analyses.push(SpanAnalysis {
                    text: reading.text.clone(),
                    score: finite(total(&reading)),
                    dropped: !is_kept,
                    clues: telling(&rater, &clues),
                    ..SpanAnalysis::default()
                });
            }
            if is_kept && result.alternatives.len() < self.nbest() {
                if self.config.list_clues {
                    reading.clues = clues.iter().map(|&id| rated(&rater, id)).collect();
                }
                result.alternatives.push(reading);
            }
        }
        Ok(())
    }
}
