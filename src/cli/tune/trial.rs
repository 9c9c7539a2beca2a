//! Decoding the training lines under a trial profile.
//!
//! A line is decoded with confusions and adaptation text that leave its own fold out. Otherwise the
//! search would find that remembering the answers works best.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::api::{Config, SegmentResult, Source};
use crate::channel::learn::Observations;
use crate::channel::{Edits, Profile};
use crate::cli::samples::Sample;
use crate::{Decoder, Engine, Error, Result, script};

const FOLDS: usize = 5;

pub(super) struct Trials<'a> {
    engine: &'a Engine,
    pub(super) config: Config,
    folds: Vec<Fold<'a>>,
    /// Counted on every training line.
    pub(super) edits: Edits,
}

struct Fold<'a> {
    samples: Vec<&'a Sample>,
    /// Counted on the other folds.
    edits: Edits,
    adaptation_text: Option<Source>,
}

impl<'a> Trials<'a> {
    pub(super) fn new(
        engine: &'a Engine,
        config: Config,
        training: &[&'a Sample],
        search_lines: usize,
        start: &Profile,
    ) -> Result<Self> {
        let stream = engine.decoder(&config)?.stream();
        let mut observed = vec![Observations::default(); FOLDS];
        // Kana and its truth are in different scripts, so they cannot be compared.
        for (nth, sample) in training.iter().enumerate().filter(|_| !config.reading) {
            let positions = stream.positions(&sample.record.segment);
            let positions = positions.map_err(|error| {
                error.at(format_args!("segment {:?}", sample.record.segment.id))
            })?;
            observed[nth % FOLDS].add(&positions, &sample.truth, sample.unit);
        }
        let base = start.edits.clone().unwrap_or_default();
        let estimate = |left_out: Option<usize>| {
            let mut all = Observations::default();
            observed
                .iter()
                .enumerate()
                .filter(|&(fold, _)| Some(fold) != left_out)
                .for_each(|(_, fold)| all.extend(fold));
            all.estimate(&base)
        };
        let fold = |fold: usize| {
            let samples: Vec<&Sample> =
                training.iter().copied().take(search_lines).skip(fold).step_by(FOLDS).collect();
            Fold {
                edits: estimate(Some(fold)),
                adaptation_text: without(config.adaptation_text.as_ref(), &samples),
                samples,
            }
        };
        Ok(Self { engine, folds: (0..FOLDS).map(fold).collect(), edits: estimate(None), config })
    }

    pub(super) fn samples(&self) -> impl Iterator<Item = &'a Sample> {
        self.folds.iter().flat_map(|fold| fold.samples.iter().copied())
    }

    /// The profile's own numbers, with the counts of all the training lines.
    pub(super) fn with_all_counts(&self, profile: &Profile) -> Profile {
        with_counts(profile, &self.edits)
    }

    fn decoder(
        &self,
        profile: &Profile,
        adaptation_text: Option<Source>,
        detailed: bool,
    ) -> Result<Decoder> {
        self.engine.decoder(&Config {
            profile: Some(Source::inline("profile", profile.to_toml()?)),
            adaptation_text,
            omit_words: !detailed,
            omit_confidence: !detailed,
            character_spans: detailed,
            ..self.config.clone()
        })
    }

    /// In the order of [`Self::samples`].
    pub(super) fn decode(&self, profile: &Profile, detailed: bool) -> Result<Vec<SegmentResult>> {
        let mut results = Vec::new();
        for fold in &self.folds {
            let decoder = self.decoder(
                &with_counts(profile, &fold.edits),
                fold.adaptation_text.clone(),
                detailed,
            )?;
            results.extend(decode_all(&decoder, &fold.samples)?);
        }
        Ok(results)
    }

    pub(super) fn errors(&self, profile: &Profile) -> Result<usize> {
        Ok(self
            .samples()
            .zip(self.decode(profile, false)?)
            .map(|(sample, result)| sample.errors(result.text()))
            .sum())
    }

    /// The recognizer's errors and the profile's, on lines that it has not seen.
    pub(super) fn measure(&self, profile: &Profile, samples: &[&Sample]) -> Result<[usize; 2]> {
        let decoder =
            self.decoder(profile, without(self.config.adaptation_text.as_ref(), samples), false)?;
        let results = decode_all(&decoder, samples)?;
        let errors = |text: fn(&SegmentResult) -> &str| {
            samples.iter().zip(&results).map(|(s, result)| s.errors(text(result))).sum()
        };
        Ok([errors(|result| &result.recognizer_text), errors(SegmentResult::text)])
    }
}

fn decode_all(decoder: &Decoder, samples: &[&Sample]) -> Result<Vec<SegmentResult>> {
    let decode = |sample: &&Sample| match decoder.decode(&sample.record.segment) {
        SegmentResult { error: Some(failure), id, .. } => {
            Err(Error::invalid(format!("segment {id:?}: {}", failure.message)))
        }
        result => Ok(result),
    };
    samples.par_iter().map(decode).collect()
}

fn with_counts(profile: &Profile, counted: &Edits) -> Profile {
    let Edits { odds, omissions, confusions, .. } = counted.clone();
    let edits = profile.edits.clone().map(|edits| Edits { odds, omissions, confusions, ..edits });
    Profile { edits, ..profile.clone() }
}

/// The text less one copy of each sample's truth, unless that leaves none.
fn without(source: Option<&Source>, samples: &[&Sample]) -> Option<Source> {
    let Some(Source { name, text: Some(text), .. }) = source else { return source.cloned() };
    let mut copies: FxHashMap<Vec<char>, usize> = FxHashMap::default();
    samples.iter().for_each(|sample| {
        *copies.entry(script::fold_without_spaces(&sample.truth)).or_default() += 1
    });
    let stays = |line: &&str| {
        let owed = copies.get_mut(&script::fold_without_spaces(line)).filter(|count| **count > 0);
        owed.map(|count| *count -= 1).is_none()
    };
    let rest = text.lines().filter(stays).collect::<Vec<_>>().join("\n");
    (!rest.trim().is_empty()).then(|| Source::inline(name, rest))
}
