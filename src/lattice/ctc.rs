//! Turning CTC frames into positions whose choices are summed over their alignments.
//!
//! CTC merges a label that is repeated in neighbouring frames, so frames depend on each other only
//! where they share a label. Each run of such frames becomes one position, and its choices are the
//! texts that the run can spell. A position is thus parsed once, however its frames align.

use super::Origin;
use super::frame::{BLANK, Frame, LabelKey};
use super::sausage::{Evidence, Sausage};
use crate::Result;
use crate::budget::Budget;

/// What a run may leave out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pruning {
    /// Frames are independent if the probability that they agree on a label is no more than this.
    pub(crate) overlap: f64,
    /// In nats below the best text.
    pub(crate) width: f32,
    pub(crate) texts: usize,
}

/// A run that has spelled this much is closed at the next frame that changes label.
const LONGEST_RUN: u32 = 8;
const ROOT: u32 = 0;

/// A text that the run can spell: a node of the tree of their prefixes.
#[derive(Debug, Clone, Copy)]
struct Text {
    parent: u32,
    label: u32,
    length: u32,
    origin: Origin,
    /// The weight of the frame that gave it its origin.
    peak: f64,
    /// Sums over the alignments that end in a blank, and in the last label.
    sums: [f64; 2],
    next_sums: [f64; 2],
    first_child: u32,
    next_sibling: u32,
}

#[derive(Debug, Clone)]
struct Label {
    key: LabelKey,
    spelling: std::ops::Range<usize>,
    /// Of its likeliest spelling so far.
    peak: f32,
    /// Its probability in the last frame that had it.
    last: (u32, f64),
}

#[derive(Debug)]
pub(crate) struct Ctc {
    pruning: Pruning,
    texts: Vec<Text>,
    live: Vec<u32>,
    touched: Vec<u32>,
    labels: Vec<Label>,
    spellings: String,
    offset: f64,
    frames: u32,
    own: Vec<(std::ops::Range<usize>, Origin)>,
    own_key: LabelKey,
}

impl Ctc {
    pub(crate) fn new(pruning: Pruning) -> Self {
        let (texts, live, touched, labels, spellings, own) = Default::default();
        Self {
            pruning,
            texts,
            live,
            touched,
            labels,
            spellings,
            offset: 0.0,
            frames: 0,
            own,
            own_key: BLANK,
        }
    }

    /// Takes the frame at `index`, and adds any run that it ends to the sausage.
    pub(crate) fn push(
        &mut self,
        frame: &Frame,
        index: u32,
        sausage: &mut Sausage,
        budget: &mut Budget,
    ) -> Result<()> {
        let Some(own) = frame.own else { return Ok(()) };
        let total: f64 = frame.candidates.iter().map(|candidate| f64::from(candidate.weight)).sum();
        let repeats = own.key != BLANK && own.key == self.own_key;
        if !repeats && !self.shares_labels(frame, total) {
            self.finish(sausage);
        }
        if own.key == BLANK
            && self.frames == 0
            && matches!(frame.candidates[..], [only] if only.key == BLANK)
        {
            sausage.carry(frame.offset);
        } else {
            budget.spend(8 * self.live.len().max(1) * frame.candidates.len())?;
            self.extend(frame, index, total);
        }
        match self.own.last_mut() {
            Some((_, origin)) if repeats => origin.end = index + 1,
            _ if own.key == BLANK => {}
            _ => {
                let spelling = self.spell(own.label);
                self.own.push((spelling, Origin::at(index as usize)));
            }
        }
        self.own_key = own.key;
        Ok(())
    }

    fn shares_labels(&self, frame: &Frame, total: f64) -> bool {
        let Some(best) = self.live.first().map(|&text| &self.texts[text as usize]) else {
            return false;
        };
        let agreement = |label: &Label| {
            let again = frame.candidates.iter().find(|candidate| candidate.key == label.key);
            again.map_or(0.0, |candidate| label.last.1 * f64::from(candidate.weight) / total)
        };
        let overlap: f64 =
            self.labels.iter().filter(|label| label.last.0 == self.frames).map(agreement).sum();
        // The longer a run, the more its best texts crowd out the rest, so the sooner it is closed.
        let allowed = (self.pruning.overlap * f64::from(self.frames).powi(2)).min(0.1);
        overlap > allowed && (self.pruning.overlap == 0.0 || best.length < LONGEST_RUN)
    }

    fn spell(&mut self, label: &str) -> std::ops::Range<usize> {
        self.spellings.push_str(label);
        self.spellings.len() - label.len()..self.spellings.len()
    }

    fn extend(&mut self, frame: &Frame, index: u32, total: f64) {
        if self.frames == 0 {
            self.add_text(ROOT, u32::MAX, 0);
            self.texts[ROOT as usize].sums = [1.0, 0.0];
            self.live.push(ROOT);
        }
        self.frames += 1;
        for candidate in &frame.candidates {
            let weight = f64::from(candidate.weight);
            let label = (candidate.key != BLANK)
                .then(|| self.label(candidate.key, candidate.label, (weight / total) as f32));
            for nth in 0..self.live.len() {
                let id = self.live[nth];
                let Text { sums: [blank, labelled], label: last, .. } = self.texts[id as usize];
                match label {
                    None => self.add(id, 0, (blank + labelled) * weight, None),
                    Some(label) => {
                        let merging = if label == last { labelled } else { 0.0 };
                        self.add(id, 1, merging * weight, Some((index, weight / total, true)));
                        let starting = (blank + labelled - merging) * weight;
                        if starting > 0.0 {
                            let child = self.child(id, label);
                            self.add(child, 1, starting, Some((index, weight / total, false)));
                        }
                    }
                }
            }
        }
        self.prune(frame.offset);
    }

    fn label(&mut self, key: LabelKey, spelling: &str, probability: f32) -> u32 {
        let at = self.labels.iter().position(|label| label.key == key).unwrap_or_else(|| {
            self.labels.push(Label { key, spelling: 0..0, peak: -1.0, last: (0, 0.0) });
            self.labels.len() - 1
        });
        if probability > self.labels[at].peak {
            (self.labels[at].spelling, self.labels[at].peak) = (self.spell(spelling), probability);
        }
        self.labels[at].last = (self.frames, probability.into());
        at as u32
    }

    fn add_text(&mut self, parent: u32, label: u32, length: u32) -> u32 {
        let (sums, origin) = ([0.0; 2], Origin::at(0));
        let text = Text {
            parent,
            label,
            length,
            origin,
            peak: 0.0,
            sums,
            next_sums: sums,
            first_child: ROOT,
            next_sibling: ROOT,
        };
        self.texts.push(text);
        self.texts.len() as u32 - 1
    }

    fn child(&mut self, parent: u32, label: u32) -> u32 {
        let Text { first_child, length, .. } = self.texts[parent as usize];
        let mut child = first_child;
        while child != ROOT && self.texts[child as usize].label != label {
            child = self.texts[child as usize].next_sibling;
        }
        if child == ROOT {
            child = self.add_text(parent, label, length + 1);
            self.texts[child as usize].next_sibling = first_child;
            self.texts[parent as usize].first_child = child;
        }
        child
    }

    /// `heard` is the frame and probability of the text's last label, and whether it was repeated.
    fn add(&mut self, id: u32, ending: usize, weight: f64, heard: Option<(u32, f64, bool)>) {
        if weight <= 0.0 {
            return;
        }
        let text = &mut self.texts[id as usize];
        if text.next_sums == [0.0; 2] {
            self.touched.push(id);
        }
        text.next_sums[ending] += weight;
        // A label's origin is its strongest frame, with the neighbours that are nearly as strong.
        match heard {
            Some((frame, probability, _)) if probability > 2.0 * text.peak => {
                (text.origin, text.peak) = (Origin::at(frame as usize), probability);
            }
            Some((frame, probability, true))
                if probability > 0.5 * text.peak && text.origin.end == frame =>
            {
                text.origin.end += 1;
            }
            _ => {}
        }
    }

    fn prune(&mut self, offset: f32) {
        let texts = &mut self.texts;
        std::mem::swap(&mut self.live, &mut self.touched);
        self.touched.clear();
        for &id in &self.live {
            let text = &mut texts[id as usize];
            text.sums = std::mem::take(&mut text.next_sums);
        }
        let sum = |id: u32| texts[id as usize].sums.iter().sum::<f64>();
        self.live.sort_unstable_by(|&a, &b| sum(b).total_cmp(&sum(a)).then(a.cmp(&b)));
        let best = sum(self.live[0]);
        let floor = best * f64::from(-self.pruning.width).exp();
        self.live
            .truncate(self.live.partition_point(|&id| sum(id) >= floor).min(self.pruning.texts));
        self.live
            .iter()
            .for_each(|&id| texts[id as usize].sums.iter_mut().for_each(|sum| *sum /= best));
        self.offset += f64::from(offset) + best.ln();
    }

    /// Closes the run, if there is one.
    pub(crate) fn finish(&mut self, sausage: &mut Sausage) {
        if self.frames == 0 {
            return;
        }
        for &id in &self.live {
            let text = &self.texts[id as usize];
            self.touched.extend(
                std::iter::successors(Some(id), |&id| Some(self.texts[id as usize].parent))
                    .take(text.length as usize),
            );
            let mut earliest = 0;
            let parts = self.touched.drain(..).rev().map(|id| {
                let Text { label, origin, .. } = self.texts[id as usize];
                let origin =
                    Origin { start: origin.start.max(earliest), end: origin.end.max(earliest + 1) };
                earliest = origin.end - 1;
                (&self.spellings[self.labels[label as usize].spelling.clone()], origin)
            });
            sausage.offer(parts, (self.offset + text.sums.iter().sum::<f64>().ln()) as f32);
        }
        let own = self.own.drain(..).map(|(spelling, origin)| (&self.spellings[spelling], origin));
        let own = sausage.store(own, self.offset as f32);
        sausage.close_position(own, Evidence::Scores);
        self.texts.clear();
        self.live.clear();
        self.labels.clear();
        self.spellings.clear();
        (self.offset, self.frames) = (0.0, 0);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::api::{Scale, Unit};
    use crate::lattice::Lattice;
    use crate::lattice::determinize::determinize;
    use crate::lattice::frame::Selection;

    fn lattice(frames: &[Vec<(&str, f32)>]) -> Lattice {
        let (width, most) = (f32::INFINITY, usize::MAX);
        let selection = Selection {
            scale: Scale::Probability,
            sharpness: 1.0,
            blank_penalty: 0.0,
            width,
            most,
        };
        let (mut ctc, mut sausage) =
            (Ctc::new(Pruning { overlap: 0.0, width, texts: most }), Sausage::default());
        for (candidates, index) in frames.iter().zip(0..) {
            let mut frame = Frame::default();
            frame.select(candidates, &selection);
            ctc.push(&frame, index, &mut sausage, &mut Budget::unlimited()).unwrap();
        }
        ctc.finish(&mut sausage);
        sausage.finish();
        let mut lattice = Lattice::new(Unit::Character);
        sausage.add_to(0..sausage.positions().len(), &mut lattice);
        lattice
    }

    fn by_every_alignment(frames: &[Vec<(&str, f32)>]) -> BTreeMap<String, f64> {
        let mut alignments = vec![(Vec::new(), 1.0)];
        for frame in frames {
            let longer = |(labels, p): &(Vec<String>, f64), &(label, q): &(&str, f32)| {
                ([&labels[..], &[crate::script::fold(label)]].concat(), p * f64::from(q))
            };
            alignments =
                alignments.iter().flat_map(|a| frame.iter().map(|c| longer(a, c))).collect();
        }
        let mut sums = BTreeMap::new();
        for (mut labels, probability) in alignments {
            labels.dedup();
            *sums.entry(labels.concat()).or_default() += probability;
        }
        sums
    }

    #[test]
    fn each_text_gets_one_path_with_the_sum_of_its_alignments() {
        let mut rng = fastrand::Rng::with_seed(11);
        for _ in 0..300 {
            let mut frames = vec![vec![("あ", 0.5)]];
            for _ in 0..rng.usize(..7) {
                let labels = rng.choose_multiple(["", "", "a", "ａ", "b", "あ"], 3);
                frames.push(
                    labels[..rng.usize(1..=3)]
                        .iter()
                        .map(|&label| (label, 0.05 + rng.f32()))
                        .collect(),
                );
            }
            let lattice = determinize(&lattice(&frames), &mut Budget::unlimited()).unwrap();
            let (paths, expected) = (lattice.all_paths(), by_every_alignment(&frames));
            assert_eq!(paths.len(), expected.len(), "{frames:?}");
            for (path, score) in paths {
                let text = crate::script::fold(&lattice.text(&path));
                assert!((score - expected[&text].ln()).abs() < 1e-4, "{text} in {frames:?}");
            }
        }
    }

    #[test]
    fn a_character_spans_the_frames_where_it_is_strong() {
        let weak = vec![("", 0.99), ("あ", 0.01)];
        let lattice = lattice(&[weak.clone(), vec![("あ", 0.9)], vec![("あ", 0.8)], weak]);
        assert_eq!(
            lattice.label(lattice.arc(lattice.best_path()[0]))[0].origin,
            Origin { start: 1, end: 3 }
        );
    }
}
