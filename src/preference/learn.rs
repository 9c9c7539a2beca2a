//! Fitting clue scores so that right analyses beat wrong ones (section 3).

use std::fmt::Write;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Clue;

/// One analysis of an input whose answer is known.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub(crate) clues: Vec<Clue>,
    /// Its log score from everything but the table being learned.
    pub(crate) score: f64,
    pub(crate) is_right: bool,
}

/// `lead + sum of count * ln score(clue) > 0`: a right analysis must beat a wrong one.
#[derive(Debug, Clone)]
pub(crate) struct Inequality {
    /// Which input it came from.
    pub(crate) input: usize,
    /// How many more times the right analysis has each clue, in order of clue, without zeros.
    pub(super) counts: Vec<(u32, i32)>,
    /// How far ahead the right analysis is already.
    pub(super) lead: f64,
}

impl Inequality {
    pub(super) fn margin(&self, log_scores: &[f64]) -> f64 {
        let term = |&(clue, count): &(u32, i32)| f64::from(count) * log_scores[clue as usize];
        self.lead + self.counts.iter().map(term).sum::<f64>()
    }
}

/// The inequalities of a set of inputs.
#[derive(Debug, Default)]
pub(crate) struct System {
    pub(crate) clues: Vec<Clue>,
    pub(crate) inequalities: Vec<Inequality>,
    ids: FxHashMap<Clue, u32>,
    /// The inequalities of each right analysis.
    contests: Vec<Range<usize>>,
}

impl System {
    /// Adds an inequality for each pair of a right and a wrong analysis.
    pub(crate) fn add(&mut self, input: usize, candidates: &[Candidate]) {
        for right in candidates.iter().filter(|candidate| candidate.is_right) {
            let first = self.inequalities.len();
            for wrong in candidates.iter().filter(|candidate| !candidate.is_right) {
                let counts = self.difference(&right.clues, &wrong.clues);
                self.inequalities.push(Inequality {
                    input,
                    counts,
                    lead: right.score - wrong.score,
                });
            }
            if first < self.inequalities.len() {
                self.contests.push(first..self.inequalities.len());
            }
        }
    }

    fn difference(&mut self, right: &[Clue], wrong: &[Clue]) -> Vec<(u32, i32)> {
        let mut counts = FxHashMap::<&Clue, i32>::default();
        right.iter().for_each(|clue| *counts.entry(clue).or_default() += 1);
        wrong.iter().for_each(|clue| *counts.entry(clue).or_default() -= 1);
        let mut differing: Vec<_> = counts.into_iter().filter(|&(_, count)| count != 0).collect();
        differing.sort_unstable();
        let mut counts: Vec<_> =
            differing.into_iter().map(|(clue, n)| (self.id(clue), n)).collect();
        counts.sort_unstable();
        counts
    }

    fn id(&mut self, clue: &Clue) -> u32 {
        self.ids.get(clue).copied().unwrap_or_else(|| {
            self.ids.insert(clue.clone(), self.clues.len() as u32);
            self.clues.push(clue.clone());
            self.clues.len() as u32 - 1
        })
    }

    /// As the paper writes it, less the clues that both sides have, and with any lead as a factor.
    pub(crate) fn written(&self, inequality: &Inequality) -> String {
        let side = |sign: i32| {
            let repeated = inequality.counts.iter().flat_map(|&(clue, count)| {
                std::iter::repeat_n(&self.clues[clue as usize], (count * sign).max(0) as usize)
            });
            let mut side =
                format!("score({{{}}})", Vec::from_iter(repeated.map(Clue::to_string)).join(", "));
            let lead = inequality.lead * f64::from(sign);
            if lead >= 0.005 {
                let _ = write!(side, " * e^{lead:.2}");
            }
            side
        };
        format!("{} > {}", side(1), side(-1))
    }

    /// How many inequalities hold.
    pub(crate) fn satisfied(&self, log_scores: &[f64]) -> usize {
        self.inequalities.iter().filter(|each| each.margin(log_scores) > 1e-9).count()
    }

    /// Each clue's log score.
    ///
    /// Inequalities may contradict each other, so this makes each right analysis as probable as it
    /// can among its wrong rivals, under a normal prior on log scores with the given variance.
    /// The problem is convex, and is solved by accelerated gradient descent.
    pub(crate) fn fit(&self, variance: f64) -> Vec<f64> {
        const ROUNDS: usize = 300;
        const TOLERANCE: f64 = 1e-3;
        let mut scores = vec![0.0; self.clues.len()];
        let (mut ahead, mut streak) = (scores.clone(), 0.0);
        let curvatures = self.curvature_bounds(variance);
        for _ in 0..ROUNDS {
            let slopes = self.gradient(&ahead, variance);
            let (momentum, mut uphill) = (streak / (streak + 3.0), 0.0);
            for (clue, slope) in slopes.iter().enumerate() {
                let next = ahead[clue] - slope / curvatures[clue];
                uphill += slope * (next - scores[clue]);
                ahead[clue] = next + momentum * (next - scores[clue]);
                scores[clue] = next;
            }
            streak = if uphill > 0.0 { 0.0 } else { streak + 1.0 };
            if slopes.iter().all(|slope| slope.abs() < TOLERANCE) {
                break;
            }
        }
        scores
    }

    fn gradient(&self, scores: &[f64], variance: f64) -> Vec<f64> {
        let mut slopes: Vec<f64> = scores.iter().map(|score| score / variance).collect();
        let mut odds = Vec::new();
        for contest in &self.contests {
            let rivals = &self.inequalities[contest.clone()];
            odds.clear();
            odds.extend(rivals.iter().map(|rival| -rival.margin(scores)));
            let top = odds.iter().copied().fold(0.0, f64::max);
            odds.iter_mut().for_each(|odds| *odds = (*odds - top).exp());
            let total = (-top).exp() + odds.iter().sum::<f64>();
            for (rival, odds) in rivals.iter().zip(&odds) {
                for &(clue, count) in &rival.counts {
                    slopes[clue as usize] -= odds / total * f64::from(count);
                }
            }
        }
        slopes
    }

    /// A diagonal matrix that bounds the Hessian, so that no step can overshoot.
    fn curvature_bounds(&self, variance: f64) -> Vec<f64> {
        let mut bounds = vec![1.0 / variance; self.clues.len()];
        let mut worst = FxHashMap::<u32, i32>::default();
        for contest in &self.contests {
            for rival in &self.inequalities[contest.clone()] {
                let size: i32 = rival.counts.iter().map(|(_, count)| count.abs()).sum();
                for &(clue, count) in &rival.counts {
                    let worst = worst.entry(clue).or_default();
                    *worst = (*worst).max(count.abs().saturating_mul(size));
                }
            }
            worst.drain().for_each(|(clue, worst)| bounds[clue as usize] += f64::from(worst));
        }
        bounds
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub(crate) fn candidate(clues: &str, score: f64, is_right: bool) -> Candidate {
        let clues = clues.split_terminator(',').map(|clue| clue.parse().unwrap()).collect();
        Candidate { clues, score, is_right }
    }

    #[test]
    fn writes_the_papers_inequalities() {
        let mut system = System::default();
        let senses = [("掛ける", true), ("賭ける", true), ("架ける", false), ("駆ける", false)];
        let analysis = |(sense, right)| candidate(&format!("お金,お金/ヲ/{sense}"), 0.0, right);
        system.add(0, &senses.map(analysis));
        let written: Vec<_> = system.inequalities.iter().map(|each| system.written(each)).collect();
        assert_eq!(
            written,
            [
                "score({お金/ヲ/掛ける}) > score({お金/ヲ/架ける})",
                "score({お金/ヲ/掛ける}) > score({お金/ヲ/駆ける})",
                "score({お金/ヲ/賭ける}) > score({お金/ヲ/架ける})",
                "score({お金/ヲ/賭ける}) > score({お金/ヲ/駆ける})",
            ]
        );
        assert_eq!(system.satisfied(&system.fit(1.0)), 4);
    }

    #[test]
    fn recovers_the_scores_that_made_the_answers() {
        let mut rng = fastrand::Rng::with_seed(2);
        let truth: Vec<f64> = (0..12).map(|_| rng.f64() * 2.0 - 1.0).collect();
        let mut system = System::default();
        for input in 0..4000 {
            let mut drawn = Vec::new();
            for _ in 0..3 {
                let clues: Vec<usize> = (0..rng.usize(1..4)).map(|_| rng.usize(..12)).collect();
                let (base, gumbel) = (rng.f64(), -(-rng.f64().ln()).ln());
                let utility = base + gumbel + clues.iter().map(|&clue| truth[clue]).sum::<f64>();
                let names = String::from_iter(clues.iter().map(|clue| format!("{clue},")));
                drawn.push((utility, candidate(&names, base, false)));
            }
            drawn.sort_by(|a, b| b.0.total_cmp(&a.0));
            drawn[0].1.is_right = true;
            system.add(input, &Vec::from_iter(drawn.into_iter().map(|(_, each)| each)));
        }
        for (clue, fitted) in system.clues.iter().zip(system.fit(10.0)) {
            let expected = truth[clue.to_string().parse::<usize>().unwrap()];
            assert!((fitted - expected).abs() < 0.2, "{clue}: {fitted} for {expected}");
        }
    }
}
