//! The fewest errors that any path through a segment has: what no decoder of it can beat.

use rustc_hash::FxHashMap;

use super::Decoder;
use super::frames;
use super::intake::scale_and_unit;
use crate::align::advance_row;
use crate::api::segment::Input;
use crate::api::{Frames, Scale, Segment, Unit};
use crate::lattice::frame::{BLANK, LabelKey, Selection};
use crate::{Result, script};

/// The edit distance from a text to each start of the truth.
type Row = Vec<u32>;

struct Truth {
    tokens: Vec<String>,
    unit: Unit,
}

impl Truth {
    fn start(&self) -> Row {
        (0..=self.tokens.len() as u32).collect()
    }

    fn after(&self, row: &Row, label: &str) -> Row {
        let mut row = row.clone();
        script::tokens(label, self.unit)
            .iter()
            .for_each(|token| advance_row(&mut row, token, &self.tokens));
        row
    }
}

fn least<'a>(rows: impl Iterator<Item = &'a Row>) -> Option<Row> {
    rows.fold(None, |best: Option<Row>, row| {
        Some(best.map_or_else(
            || row.clone(),
            |best| best.iter().zip(row).map(|(a, b)| *a.min(b)).collect(),
        ))
    })
}

impl Decoder {
    /// Counts words if the segment's unit is the word, and otherwise characters.
    pub(crate) fn fewest_errors(&self, segment: &Segment, truth: &str) -> Result<usize> {
        let (scale, unit) = scale_and_unit(&self.0, segment)?;
        let truth = Truth { tokens: script::tokens(truth, unit), unit };
        let last = match &segment.input {
            None => Some(truth.start()),
            Some(Input::Text(text)) => Some(truth.after(&truth.start(), text)),
            Some(Input::Analyzed(_) | Input::BunsetsuTexts(_)) => {
                Some(truth.after(&truth.start(), self.decode(segment).text()))
            }
            Some(Input::Nbest(list)) => least(
                list.hypotheses
                    .iter()
                    .map(|h| truth.after(&truth.start(), &h.text))
                    .collect::<Vec<_>>()
                    .iter(),
            ),
            Some(Input::Slots(frames)) => self.through_frames(frames, false, scale, &truth)?,
            Some(Input::Ctc(frames)) => self.through_frames(frames, true, scale, &truth)?,
            Some(Input::Graph(graph)) => {
                let lattice = self.0.read_graph(graph, scale, unit, f64::INFINITY)?.lattice;
                let mut rows = FxHashMap::from_iter([(0, truth.start())]);
                for node in 0..lattice.end() {
                    let row = rows.remove(&node).unwrap_or_default();
                    for arc in lattice.leaving(node).map(|arc| lattice.arc(arc)) {
                        let onward = truth.after(&row, lattice.written(arc));
                        rows.extend(
                            least(rows.get(&arc.to).into_iter().chain([&onward]))
                                .map(|row| (arc.to, row)),
                        );
                    }
                }
                rows.remove(&lattice.end())
            }
        };
        Ok(last.map_or(truth.tokens.len(), |row| row[truth.tokens.len()] as usize))
    }

    fn through_frames(
        &self,
        frames: &Frames,
        merges_repeats: bool,
        scale: Scale,
        truth: &Truth,
    ) -> Result<Option<Row>> {
        // A dense matrix holds every text, so only its likely labels count.
        let (width, most) = if frames.dense.is_some() { (12.0, 20) } else { (f32::INFINITY, 256) };
        let selection = Selection { scale, sharpness: 1.0, blank_penalty: 0.0, width, most };
        let (labels, max_label_bytes) = (&self.0.config.labels, self.0.limits.max_label_bytes);
        frames::count(frames, labels.len())?;
        // By the label of the last frame.
        let mut rows: Vec<(LabelKey, Row)> = vec![(BLANK, truth.start())];
        frames::Reader { field: "frames", first: 0, labels, selection, max_label_bytes }.read(
            frames,
            |frame, _| {
                let mut next = Vec::new();
                for candidate in &frame.candidates {
                    let repeats = |key: LabelKey| merges_repeats && key == candidate.key;
                    let fresh = least(rows.iter().filter(|row| !repeats(row.0)).map(|row| &row.1));
                    let fresh = fresh.map(|row| truth.after(&row, candidate.label));
                    let repeated = rows.iter().filter(|row| repeats(row.0)).map(|row| &row.1);
                    next.extend(least(repeated.chain(&fresh)).map(|row| (candidate.key, row)));
                }
                if !next.is_empty() {
                    rows = next;
                }
                Ok(())
            },
        )?;
        Ok(least(rows.iter().map(|row| &row.1)))
    }
}
