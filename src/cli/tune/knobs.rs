//! Coordinate descent over a profile's numbers, on the count of errors.

use super::trial::Trials;
use crate::Result;
use crate::api::segment::Input;
use crate::channel::learn::rounded;
use crate::channel::{Edits, Profile, Recall};

/// Each round multiplies the knobs' steps by one of these.
const ROUNDS: [f32; 4] = [2.0, 1.0, 1.0, 0.5];
const MOST_STEPS: usize = 6;

/// Moves a profile by some steps. A step that leaves the allowed range is not tried.
type Knob = fn(&mut Profile, f32);

fn add(value: &mut f32, amount: f32) {
    *value = rounded(*value + amount);
}

fn scale(value: &mut f32, log_factor: f32) {
    *value = rounded(*value * log_factor.exp());
}

fn edit(profile: &mut Profile, change: impl FnOnce(&mut Edits)) {
    profile.edits.as_mut().map(change);
}

fn recall(profile: &mut Profile, change: impl FnOnce(&mut Recall)) {
    profile.recall.as_mut().map(change);
}

fn knobs(trials: &Trials) -> Vec<Knob> {
    let has = |kind: fn(&Input) -> bool| {
        trials.samples().any(|sample| sample.record.segment.input.as_ref().is_some_and(kind))
    };
    let printed = has(|input| matches!(input, Input::Slots(frames) if frames.first_is_printed));
    let graphs = has(|input| matches!(input, Input::Graph(_) | Input::Nbest(_)));
    let all: [(bool, Knob); 21] = [
        (true, |p, by| recall(p, |r| add(&mut r.bonus, by))),
        (true, |p, by| recall(p, |r| add(&mut r.gap_penalty, by))),
        (true, |p, by| recall(p, |r| add(&mut r.missing_penalty, 0.4 * by))),
        (true, |p, by| recall(p, |r| add(&mut r.wrong_penalty, 0.5 * by))),
        (true, |p, by| {
            [&mut p.weights.grammar, &mut p.weights.ngram]
                .into_iter()
                .for_each(|w| scale(w, 0.15 * by))
        }),
        (has(|input| matches!(input, Input::Ctc(_))), |p, by| {
            add(&mut p.weights.blank_penalty, 0.6 * by)
        }),
        (true, |p, by| edit(p, |e| add(&mut e.substitution_bonus, 0.5 * by))),
        (true, |p, by| edit(p, |e| add(&mut e.deletion_bonus, 0.5 * by))),
        (true, |p, by| add(&mut p.weights.length_bonus, 0.4 * by)),
        (true, |p, by| add(&mut p.weights.rarity_bonus, 0.1 * by)),
        (true, |p, by| scale(&mut p.weights.grammar, 0.25 * by)),
        (true, |p, by| scale(&mut p.weights.ngram, 0.15 * by)),
        (trials.config.adaptation_text.is_some(), |p, by| {
            p.weights.adaptation = rounded(p.weights.adaptation.powf((-0.6 * by).exp()))
        }),
        (graphs, |p, by| scale(&mut p.weights.recognizer, 0.25 * by)),
        (graphs, |p, by| add(&mut p.weights.recognizer_language, 0.25 * by)),
        (true, |p, by| edit(p, |e| add(&mut e.insertion_bonus, 1.0 * by))),
        (true, |p, by| edit(p, |e| scale(&mut e.shapes, 0.5 * by))),
        (true, |p, by| edit(p, |e| scale(&mut e.lexicon, 0.7 * by))),
        (printed, |p, by| edit(p, |e| scale(&mut e.choices, 0.5 * by))),
        (true, |p, by| edit(p, |e| scale(&mut e.twins, 1.0 * by))),
        (true, |p, by| edit(p, |e| scale(&mut e.voicing, 1.0 * by))),
    ];
    all.into_iter().filter_map(|(applies, knob)| applies.then_some(knob)).collect()
}

struct Best<'a> {
    trials: &'a Trials<'a>,
    profile: Profile,
    errors: usize,
}

impl Best<'_> {
    /// Takes the profile if it does better by more than chance would explain.
    fn consider(&mut self, profile: Profile) -> Result<bool> {
        if profile == self.profile || profile.check().is_err() {
            return Ok(false);
        }
        let errors = self.trials.errors(&profile)?;
        let better = errors + 2 + self.errors / 500 <= self.errors;
        if better {
            (self.profile, self.errors) = (profile, errors);
        }
        Ok(better)
    }

    fn turn(&mut self, knob: Knob, by: f32) -> Result<bool> {
        for step in 0..MOST_STEPS {
            let mut turned = self.profile.clone();
            knob(&mut turned, by);
            if !self.consider(turned)? {
                return Ok(step > 0);
            }
        }
        Ok(true)
    }
}

pub(super) fn search(trials: &Trials, mut profile: Profile, edits: bool) -> Result<Profile> {
    // Plain text has no candidates but those that edits add.
    let plain =
        trials.samples().all(|sample| matches!(sample.record.segment.input, Some(Input::Text(_))));
    let learned = Some(trials.edits.clone()).filter(|edits| !edits.odds.is_empty());
    profile.edits = profile.edits.or(learned.clone().filter(|_| plain)).filter(|_| edits);
    let mut best = Best { trials, errors: trials.errors(&profile)?, profile };
    let knobs = knobs(trials);
    for round in ROUNDS {
        if edits && best.profile.edits.is_none() {
            best.consider(Profile { edits: learned.clone(), ..best.profile.clone() })?;
        }
        if edits && best.profile.recall.is_none() && trials.config.adaptation_text.is_some() {
            best.consider(Profile { recall: Some(Recall::default()), ..best.profile.clone() })?;
        }
        for &knob in &knobs {
            if !best.turn(knob, round)? {
                best.turn(knob, -round)?;
            }
        }
    }
    Ok(best.profile)
}
