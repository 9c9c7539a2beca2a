//! Fitting a profile's calibration to how often words are in fact right.

use super::trial::Trials;
use crate::Result;
use crate::channel::learn::rounded;
use crate::channel::{Calibration, Profile};

/// With fewer wrong words than this, the starting profile's calibration is the better guess.
const FEWEST_ERRORS: usize = 20;

pub(super) fn fit(trials: &Trials, profile: &Profile) -> Result<Calibration> {
    let results =
        trials.decode(&Profile { confidence: Calibration::default(), ..profile.clone() }, true)?;
    // Each word's characters' raw confidences, and whether it is right.
    let mut words: Vec<(Vec<f32>, bool)> = Vec::new();
    for (sample, best) in trials
        .samples()
        .zip(&results)
        .filter_map(|(sample, result)| Some((sample, result.alternatives.first()?)))
    {
        let each = best
            .characters
            .iter()
            .flat_map(|character| character.text.chars().map(move |_| character));
        let characters: Vec<_> = each.collect();
        for (word, right) in best.words.iter().zip(sample.right_words(best)) {
            let own = &characters[word.offset as usize..][..word.text.chars().count()];
            let groups = own.chunk_by(|a, b| a.span == b.span);
            words.push((
                groups
                    .map(|group| group.iter().filter_map(|c| c.confidence).fold(1.0, f32::min))
                    .collect(),
                right,
            ));
        }
    }
    if words.iter().filter(|word| !word.1).count() < FEWEST_ERRORS {
        return Ok(profile.confidence);
    }

    let loss = |calibration: Calibration| -> f64 {
        let surprise = |(characters, right): &(Vec<f32>, bool)| {
            let belief: f64 =
                characters.iter().map(|&raw| f64::from(calibration.apply(raw))).product();
            -(if *right { belief } else { 1.0 - belief }).max(1e-9).ln()
        };
        words.iter().map(surprise).sum()
    };
    let mut best = (f64::INFINITY, Calibration { slope: 0.8, bias: 0.0 });
    for step in (0..40).map(|round| 0.4 * 0.88f32.powi(round)) {
        let Calibration { slope, bias } = best.1;
        for (more_slope, more_bias) in
            [(0.0, 0.0), (0.25, 0.0), (-0.25, 0.0), (0.0, 1.0), (0.0, -1.0)]
        {
            let tried = Calibration {
                slope: rounded((slope + step * more_slope).max(0.05)),
                bias: rounded(bias + step * more_bias),
            };
            best = std::cmp::min_by(best, (loss(tried), tried), |a, b| a.0.total_cmp(&b.0));
        }
    }
    Ok(best.1)
}
