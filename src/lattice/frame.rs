//! One slot or CTC frame, reduced to the candidates worth keeping.

use std::hash::BuildHasher;

use crate::api::Scale;
use crate::{Error, Result, script};

/// Equal for labels that are equal when folded.
pub(crate) type LabelKey = u64;
pub(crate) const BLANK: LabelKey = u64::MAX;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) label: &'a str,
    pub(crate) key: LabelKey,
    /// Relative to the frame's best.
    pub(crate) weight: f32,
}

#[derive(Debug, Default)]
pub(crate) struct Frame<'a> {
    /// Best first, except that a printed one leads.
    pub(crate) candidates: Vec<Candidate<'a>>,
    /// The log score that a weight of 1 stands for.
    pub(crate) offset: f32,
    /// What the recognizer would choose.
    pub(crate) own: Option<Candidate<'a>>,
    /// Its confidence in that, if it is a printed one.
    pub(crate) printed: Option<f32>,
}

/// How scores are read, and how many candidates are kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Selection {
    pub(crate) scale: Scale,
    /// Multiplies every log score.
    pub(crate) sharpness: f32,
    pub(crate) blank_penalty: f32,
    /// In nats below the best.
    pub(crate) width: f32,
    pub(crate) most: usize,
}

/// A score as a logarithm, or an error that says what is wrong with it.
pub(crate) fn log_score(score: f64, scale: Scale) -> Result<f64> {
    let log = match scale {
        Scale::Unspecified | Scale::Probability if score < 0.0 => {
            return Err(Error::invalid(format!(
                "the probability {} is negative; if the scores are logarithms, declare that scale (--scale)",
                score as f32
            )));
        }
        Scale::Unspecified | Scale::Probability => score.ln(),
        Scale::LogProbability | Scale::Logit => score,
        Scale::Cost => -score,
    };
    match log {
        // Sums of larger scores would overflow.
        ..=-1e30 => Ok(f64::NEG_INFINITY),
        ..1e30 => Ok(log.clamp(-1e9, 1e9)),
        _ => Err(Error::invalid(format!("the score is {score}; give a finite number"))),
    }
}

impl Selection {
    pub(crate) fn is_linear(&self) -> bool {
        matches!(self.scale, Scale::Unspecified | Scale::Probability)
    }

    /// A score such that higher is better: a probability, or a logarithm.
    #[inline]
    pub(crate) fn rank(&self, score: f32) -> f32 {
        if self.scale == Scale::Cost { -score } else { score }
    }

    /// Whether [`log_score`] would accept a score of this rank.
    #[inline]
    pub(crate) fn is_valid(&self, rank: f32) -> bool {
        rank < 1e30 && (rank >= 0.0 || !self.is_linear())
    }

    /// Gives, for a frame's best rank, the rank below which nothing can be kept.
    pub(crate) fn floor(&self) -> impl Fn(f32) -> f32 + use<> {
        let width = (self.width + self.blank_penalty.abs()) / self.sharpness;
        let (linear, factor) = (self.is_linear(), (-width).exp());
        move |best| if linear { best * factor } else { best - width }
    }
}

impl<'a> Frame<'a> {
    /// Selects from labels with their valid ranks.
    pub(crate) fn select(&mut self, ranked: &[(&'a str, f32)], selection: &Selection) {
        self.candidates.clear();
        (self.own, self.printed, self.offset) = (None, None, 0.0);
        let Some(&(own, best)) = ranked.iter().reduce(|a, b| if b.1 > a.1 { b } else { a }) else {
            return;
        };
        let log_best = if selection.is_linear() { best.ln() } else { best };
        let possible = log_best > -1e30;
        self.own = Some(Candidate { label: own, key: key_of(own), weight: 1.0 });
        self.candidates.extend(ranked.iter().map(|&(label, rank)| {
            let weight = match selection.is_linear() {
                _ if !possible => 1.0,
                true => rank / best,
                false => (rank - best).exp(),
            };
            Candidate { label, key: key_of(label), weight }
        }));
        self.offset = if possible && selection.scale != Scale::Logit {
            log_best.clamp(-1e9, 1e9)
        } else {
            0.0
        };
        if selection.scale == Scale::Logit {
            self.offset =
                -self.candidates.iter().map(|candidate| candidate.weight).sum::<f32>().ln();
        }
        self.offset *= selection.sharpness;
        if self.candidates.len() > 1 {
            self.merge();
        }
        self.reweigh(selection);
    }

    /// The first label was printed, with its confidence. The rest share the doubt by their ratings
    /// and order, and none can overtake it.
    pub(crate) fn select_printed(&mut self, ranked: &[(&'a str, f32)], selection: &Selection) {
        self.candidates.clear();
        (self.own, self.printed, self.offset) = (None, None, 0.0);
        let probability =
            |rank: f32| if selection.is_linear() { rank } else { rank.exp() }.min(1.0);
        let Some((&(label, rank), choices)) = ranked.split_first() else { return };
        let (own, confidence) =
            (Candidate { label, key: key_of(label), weight: 1.0 }, probability(rank));
        let others = choices.iter().map(|&(label, rank)| Candidate {
            label,
            key: key_of(label),
            weight: probability(rank),
        });
        self.candidates.extend(others.filter(|choice| choice.key != own.key));
        self.merge();
        self.candidates.truncate(selection.most);
        for (choice, nth) in self.candidates.iter_mut().zip(1u16..) {
            choice.weight = (choice.weight + 0.1) / f32::from(nth).powi(2);
        }
        let total: f32 = self.candidates.iter().map(|choice| choice.weight).sum();
        let doubt = (1.0 - confidence).clamp(1e-4, 0.9);
        self.candidates.iter_mut().for_each(|choice| choice.weight *= doubt / total);
        self.candidates.insert(0, own);
        (self.own, self.printed) = (Some(own), Some(confidence));
    }

    /// Sorts best first. Labels that fold alike add up, under the likeliest spelling.
    fn merge(&mut self) {
        let candidates = &mut self.candidates;
        let by_weight = |a: &Candidate, b: &Candidate| b.weight.total_cmp(&a.weight);
        candidates.sort_by(by_weight);
        let repeats =
            |at: usize| candidates[..at].iter().any(|earlier| earlier.key == candidates[at].key);
        if candidates.len() > 32 || (1..candidates.len()).any(repeats) {
            candidates.sort_by_key(|candidate| candidate.key);
            candidates.dedup_by(|later, first| {
                first.weight += if later.key == first.key { later.weight } else { 0.0 };
                later.key == first.key
            });
            candidates.sort_by(by_weight);
        }
    }

    fn reweigh(&mut self, selection: &Selection) {
        if let [only] = &self.candidates[..]
            && only.weight == 1.0
        {
            self.offset += if is_unprinted(only) { 0.0 } else { selection.blank_penalty };
            return;
        }
        let penalty = (-selection.blank_penalty).exp();
        for candidate in &mut self.candidates {
            if selection.sharpness != 1.0 {
                candidate.weight = candidate.weight.powf(selection.sharpness);
            }
            candidate.weight *= if is_unprinted(candidate) { penalty } else { 1.0 };
        }
        self.candidates.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let (best, floor) = (self.candidates[0].weight, (-selection.width).exp());
        // Raising every score by the penalty changes no ranking, and leaves silence free.
        self.offset += best.ln() + selection.blank_penalty;
        self.candidates.iter_mut().for_each(|candidate| candidate.weight /= best);
        let kept = self
            .candidates
            .partition_point(|candidate| candidate.weight >= floor && candidate.weight > 0.0);
        self.candidates.truncate(kept.min(selection.most));
    }
}

/// A space is penalised with the blank, or it would be a way around the penalty.
fn is_unprinted(candidate: &Candidate) -> bool {
    candidate.key == BLANK || candidate.key == LabelKey::from(' ')
}

#[inline]
fn key_of(label: &str) -> LabelKey {
    if label.is_empty() {
        return BLANK;
    }
    script::single(label).and_then(script::fold_common).map(LabelKey::from).unwrap_or_else(|| {
        let folded = script::fold(label);
        let hashed = || rustc_hash::FxBuildHasher.hash_one(&folded) >> 2 | 1 << 62;
        script::single(&folded).map_or_else(hashed, LabelKey::from)
    })
}
