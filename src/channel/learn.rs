//! Counting a recognizer's errors against the truth.

use std::collections::BTreeMap;

use super::edits::{Confusion, Edits, Odds, confidence};
use crate::align::{Edit, align};
use crate::api::Unit;
use crate::lattice::sausage::{Evidence, Sausage};
use crate::script;

const MOST_BANDS: usize = 12;
const ERRORS_IN_A_BAND: usize = 30;
const MOST_OMISSIONS: usize = 6;

#[derive(Debug, Clone, Default)]
pub(crate) struct Observations {
    sightings: Vec<Sighting>,
    omissions: Vec<String>,
}

#[derive(Debug, Clone)]
struct Sighting {
    printed: String,
    confidence: f32,
    /// What it should have been, if the lattice did not already offer that. Empty if nothing.
    truth: Option<String>,
}

impl Observations {
    /// Compares a line's first choices with its truth, character by character or word by word.
    pub(crate) fn add(&mut self, sausage: &Sausage, truth: &str, unit: Unit) {
        let truth = script::tokens(truth, unit);
        let (mut printed, mut positions) = (Vec::new(), Vec::new());
        for position in sausage.positions() {
            printed.extend(script::tokens(sausage.label(&sausage.choices(position)[0]), unit));
            positions.resize(printed.len(), position);
        }
        let edits = align(&printed, &truth);
        // A line this far off teaches only what chance alignment does.
        if 2 * edits.iter().filter(|edit| matches!(edit, Edit::Same(..))).count() < edits.len() {
            return;
        }
        let scored =
            positions.first().is_some_and(|position| position.evidence == Evidence::Scores);
        for edit in edits {
            let (at, truth) = match edit {
                Edit::Same(at, _) => (at, None),
                Edit::Changed(at, other) => (at, Some(truth[other].clone())),
                Edit::OnlyLeft(at) => (at, Some(String::new())),
                Edit::OnlyRight(other) => {
                    let offered = || {
                        sausage
                            .positions()
                            .iter()
                            .flat_map(|position| sausage.choices(position).iter().skip(1))
                    };
                    if !(scored
                        && offered().any(|choice| {
                            script::fold(sausage.label(choice)).contains(&truth[other])
                        }))
                    {
                        self.omissions.push(truth[other].clone());
                    }
                    continue;
                }
            };
            let offered = |truth: &String| {
                scored
                    && sausage
                        .choices(positions[at])
                        .iter()
                        .any(|choice| script::fold(sausage.label(choice)) == *truth)
            };
            let (printed, confidence) = (printed[at].clone(), confidence(sausage, positions[at]));
            self.sightings.push(Sighting {
                printed,
                confidence,
                truth: truth.filter(|truth| !offered(truth)),
            });
        }
    }

    pub(crate) fn extend(&mut self, other: &Self) {
        self.sightings.extend_from_slice(&other.sightings);
        self.omissions.extend_from_slice(&other.omissions);
    }

    /// Replaces the odds of `base`, and adds to its confusions.
    pub(crate) fn estimate(mut self, base: &Edits) -> Edits {
        if self.sightings.is_empty() {
            return base.clone();
        }
        self.sightings.sort_by(|a, b| a.confidence.total_cmp(&b.confidence));
        let mut edits = Edits { odds: self.bands(), omissions: self.omissions(), ..base.clone() };
        let mut confusions = std::mem::take(&mut edits.confusions);
        for Sighting { printed, confidence, truth } in self.sightings {
            let (record, odds) =
                (confusions.entry(printed).or_default(), edits.odds_at(confidence));
            for (expected, kind) in record.expected.iter_mut().zip(odds) {
                *expected += kind / (1.0 + odds[0] + odds[1]);
            }
            truth.into_iter().for_each(|truth| *record.stood_for.entry(truth).or_default() += 1.0);
        }
        let says_something =
            |record: &Confusion| !record.stood_for.is_empty() || record.expected[0] >= 0.5;
        confusions.retain(|_, record| says_something(record));
        confusions.values_mut().for_each(|record| record.expected = record.expected.map(rounded));
        Edits { confusions, ..edits }
    }

    /// Cuts the sightings, sorted by confidence, into bands with like numbers of errors.
    fn bands(&self) -> Vec<Odds> {
        let errors = self.sightings.iter().filter(|sighting| sighting.truth.is_some()).count();
        let wanted = (errors / MOST_BANDS).max(ERRORS_IN_A_BAND) as f32;
        let (mut bands, mut counts) = (Vec::new(), [0f32; 3]);
        let mut groups = self.sightings.chunk_by(|a, b| a.confidence == b.confidence).peekable();
        while let Some(group) = groups.next() {
            for sighting in group {
                counts[sighting.truth.as_ref().map_or(2, |truth| usize::from(truth.is_empty()))] +=
                    1.0;
            }
            // Most labels are confident and seldom wrong, and deserve bands of their own.
            let large = counts[2] * 4.0 > self.sightings.len() as f32;
            if counts[0] + counts[1] >= wanted || large || groups.peek().is_none() {
                let odds = |errors: f32| rounded((errors + 0.5) / (counts[2] + 1.0));
                bands.push(Odds {
                    up_to: group[0].confidence,
                    substituted: odds(counts[0]),
                    spurious: odds(counts[1]),
                });
                counts = [0.0; 3];
            }
        }
        bands
    }

    fn omissions(&self) -> BTreeMap<String, f32> {
        let mut counts: BTreeMap<&String, f32> = BTreeMap::new();
        self.omissions.iter().for_each(|label| *counts.entry(label).or_default() += 1.0);
        let mut repeated: Vec<_> = counts.into_iter().filter(|&(_, count)| count >= 2.0).collect();
        repeated.sort_by(|a, b| b.1.total_cmp(&a.1));
        let odds = |(label, count): (&String, f32)| {
            (label.clone(), rounded(count / self.sightings.len() as f32))
        };
        repeated.into_iter().take(MOST_OMISSIONS).map(odds).collect()
    }
}

/// To three significant digits, for a file that people read.
pub(crate) fn rounded(value: f32) -> f32 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
