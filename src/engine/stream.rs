//! A run of segments: their chunks, their order, and what each leaves to the next.

use std::sync::Arc;

use super::decoder::Plan;
use super::dependency::Sentences;
use super::intake::{Intake, Window};
use super::join::join;
use crate::api::{Alternative, Segment, SegmentResult, Stage, Status, Unit};
use crate::budget::Budget;
use crate::lattice::sausage::Sausage;
use crate::{Cancel, Error, Result, context, script};

/// Decodes segments that may come in chunks and continue each other.
///
/// It holds only the undecided end of the open segment, and that segment's text so far.
pub struct Stream {
    plan: Arc<Plan>,
    open: Option<Open>,
    /// The end of the last segment's best text.
    previous: String,
}

struct Open {
    id: String,
    /// A failure waits for the closing chunk, so that each segment has one final result.
    progress: Result<Progress>,
}

struct Progress {
    intake: Intake,
    budget: Budget,
    pieces: Pieces,
    has_context: bool,
}

/// The decoded windows that have not been sent.
#[derive(Default)]
struct Pieces {
    results: Vec<SegmentResult>,
    /// Their best texts, joined.
    text: String,
    length: usize,
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Stream").field("open", &self.open.is_some()).finish_non_exhaustive()
    }
}

impl Stream {
    pub(super) fn new(plan: Arc<Plan>) -> Self {
        Self { plan, open: None, previous: String::new() }
    }

    /// Takes a segment, or a chunk of one. A chunk that is not `partial` closes its segment, and
    /// the last result returned is then the final one.
    pub fn push(&mut self, chunk: &Segment, cancel: &Cancel) -> Vec<SegmentResult> {
        let mut results = Vec::new();
        let commits = self.plan.config.commit_pieces;
        self.take(chunk, cancel, commits.then_some(&mut results))
            .into_iter()
            .for_each(|last| results.push(last));
        results
    }

    /// Decodes a whole segment into one result, for callers that cannot take more.
    pub(crate) fn decode(&mut self, segment: &Segment, cancel: &Cancel) -> SegmentResult {
        let whole = (!segment.partial).then(|| self.take(segment, cancel, None)).flatten();
        let partial =
            || Error::invalid("partial: only a stream takes chunks; send the segment whole");
        whole.unwrap_or_else(|| SegmentResult::failed(&segment.id, &partial()))
    }

    /// The id of the segment that still waits for its closing chunk.
    pub(crate) fn open_segment(&self) -> Option<&str> {
        self.open.as_ref().map(|open| open.id.as_str())
    }

    /// A whole segment's positions, as the profile's edits would see them.
    pub(crate) fn positions(&self, segment: &Segment) -> Result<Sausage> {
        let mut intake = Intake::new(&self.plan, segment, "")?;
        intake.take(&self.plan, segment, &mut Budget::unlimited(), None)?;
        Ok(intake.into_sausage())
    }

    /// Returns the interim or final result, and adds any committed pieces to `committed`.
    fn take(
        &mut self,
        chunk: &Segment,
        cancel: &Cancel,
        committed: Option<&mut Vec<SegmentResult>>,
    ) -> Option<SegmentResult> {
        if self.open.is_none()
            && let Some(result) = self.plan.read_analyzed(chunk, cancel)
        {
            self.previous = context::tail(result.text()).to_owned();
            return Some(self.plan.stamp(result, &chunk.id, Stage::Final));
        }
        let Open { id, progress } = self.open.take().unwrap_or_else(|| self.start(chunk, cancel));
        let plan = &*self.plan;
        let progress = progress.and_then(|mut progress| {
            cancel.check()?;
            progress.budget.watch(cancel);
            progress.take(plan, &id, chunk, committed)?;
            Ok(progress)
        });
        if chunk.partial {
            let wanted = progress.as_ref().ok().filter(|_| plan.config.interim_results);
            let interim = wanted.and_then(|progress| progress.interim(plan, &id, cancel).ok());
            self.open = Some(Open { id, progress });
            return interim;
        }
        let mut text =
            progress.as_ref().map_or("", |progress| progress.intake.committed(plan)).to_owned();
        let result = progress.and_then(|progress| progress.finish(plan, &id, chunk));
        let result = result.unwrap_or_else(|error| SegmentResult {
            model_version: plan.model_version.clone(),
            ..SegmentResult::failed(&id, &error)
        });
        text.push_str(context::tail(result.text()));
        self.previous = if result.error.is_none() { text } else { String::new() };
        Some(result)
    }

    fn start(&self, first: &Segment, cancel: &Cancel) -> Open {
        let before = if first.continues_previous && first.text_before.is_empty() {
            &self.previous
        } else {
            &first.text_before
        };
        let progress = Intake::new(&self.plan, first, before).map(|intake| Progress {
            intake,
            budget: Budget::new(self.plan.limits.max_work, cancel),
            pieces: Pieces::default(),
            has_context: !before.is_empty(),
        });
        Open { id: first.id.clone(), progress }
    }
}

impl Progress {
    fn take(
        &mut self,
        plan: &Plan,
        id: &str,
        chunk: &Segment,
        mut committed: Option<&mut Vec<SegmentResult>>,
    ) -> Result<()> {
        let unit = self.intake.unit();
        let mut consume = |window: &Window, budget: &mut Budget| {
            let piece = plan.decode_window(window, budget)?;
            let text = piece.text().to_owned();
            match &mut committed {
                Some(committed) => {
                    committed.push(plan.complete(piece, id, Stage::Committed, budget)?)
                }
                None => self.pieces.add(plan, piece, unit)?,
            }
            Ok(text)
        };
        self.intake.take(
            plan,
            chunk,
            &mut self.budget,
            plan.decodes_in_windows().then_some(&mut consume),
        )
    }

    fn interim(&self, plan: &Plan, id: &str, cancel: &Cancel) -> Result<SegmentResult> {
        let (mut text, mut stable_text) = (self.pieces.text.clone(), self.pieces.text.clone());
        let mut consume = |window: &Window, budget: &mut Budget| {
            let (guess, settled) = plan.guess(window, budget)?;
            script::append(&mut text, &guess, window.lattice.unit);
            script::append(&mut stable_text, &settled, window.lattice.unit);
            Ok(guess)
        };
        self.intake.peek(plan, &mut Budget::new(plan.limits.max_work, cancel), &mut consume)?;
        let alternatives = vec![Alternative { text, ..Alternative::default() }];
        Ok(plan.stamp(
            SegmentResult { alternatives, stable_text, ..SegmentResult::default() },
            id,
            Stage::Interim,
        ))
    }

    fn finish(mut self, plan: &Plan, id: &str, last: &Segment) -> Result<SegmentResult> {
        let mut consume = |window: &Window, budget: &mut Budget| {
            self.pieces.results.push(plan.decode_window(window, budget)?);
            Ok(String::new())
        };
        self.intake.close(plan, &last.text_after, &mut self.budget, &mut consume)?;
        let mut result = join(self.pieces.results, plan.nbest(), self.intake.unit());
        if (self.has_context || !last.text_after.is_empty()) && !plan.reads_context() {
            result.warnings.push(
                "the text around a segment has no effect on kana input or under a grammar".into(),
            );
        }
        plan.complete(result, id, Stage::Final, &mut self.budget)
    }
}

impl Pieces {
    fn add(&mut self, plan: &Plan, piece: SegmentResult, unit: Unit) -> Result<()> {
        self.length += piece
            .alternatives
            .iter()
            .map(|alternative| alternative.text.chars().count().max(1))
            .sum::<usize>();
        if self.length > plan.limits.max_segment_length {
            let what = "without commit_pieces, the segment's length in characters";
            return Err(Error::limit(what, plan.limits.max_segment_length, "--max-segment-length"));
        }
        script::append(&mut self.text, piece.text(), unit);
        self.results.push(piece);
        Ok(())
    }
}

impl Plan {
    fn decodes_in_windows(&self) -> bool {
        !self.effort.exact && self.config.grammar.is_none()
    }

    /// Runs whatever works on finished alternatives.
    fn complete(
        &self,
        mut result: SegmentResult,
        id: &str,
        stage: Stage,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        budget.renew();
        self.add_syntax(&mut result, budget)?;
        self.add_matches(&mut result, Sentences::Any, budget)?;
        self.finish_knowledge(&mut result, budget)?;
        Ok(self.stamp(result, id, stage))
    }

    fn stamp(&self, mut result: SegmentResult, id: &str, stage: Stage) -> SegmentResult {
        if result.status() == Status::Unspecified {
            result.set_status(Status::Ok);
        }
        result.warnings.splice(..0, self.warnings.iter().cloned());
        SegmentResult {
            id: id.to_owned(),
            stage: stage.into(),
            model_version: self.model_version.clone(),
            ..result
        }
    }
}
