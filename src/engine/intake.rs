//! Taking in a segment chunk by chunk, and handing it on a window at a time.
//!
//! Where a window ends depends on the input before that point alone, so chunking changes nothing,
//! and a segment of any length needs one window's memory.

use std::borrow::Cow;

use super::decoder::{Plan, check_enum};
use super::graphs::Whole;
use super::locator::Locator;
use super::{frames, spare};
use crate::api::segment::Input;
use crate::api::{Frames, Scale, Segment, Unit};
use crate::budget::Budget;
use crate::bunsetsu::proposals;
use crate::channel::Expander;
use crate::context::{self, head, tail};
use crate::lattice::ctc::Ctc;
use crate::lattice::determinize::determinize;
use crate::lattice::frame::Selection;
use crate::lattice::sausage::Sausage;
use crate::lattice::{Lattice, Origin, labels_of};
use crate::{Error, Result, script};

/// A window ends after this many characters at a full stop, at any punctuation, and anywhere.
const CUT_AFTER: [usize; 3] = [128, 192, 320];
/// A segment of no more characters is one window.
pub(super) const NEVER_CUT: usize = CUT_AFTER[0] + context::CHARACTERS;
/// Positions that print nothing count as this share of a character.
const EMPTY_POSITIONS_A_CHARACTER: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Slots,
    Ctc,
    Text,
    /// A graph or an n-best list.
    Graph,
}

/// A lattice to decode, with its context in it.
pub(super) struct Window<'a> {
    pub(super) lattice: &'a Lattice,
    /// What the recognizer would print.
    pub(super) own_text: String,
    pub(super) locator: &'a Locator,
    pub(super) kind: Kind,
    pub(super) unit_is_given: bool,
    /// Every arc leads to the next node.
    pub(super) is_sausage: bool,
    pub(super) open_start: bool,
    pub(super) open_end: bool,
    /// In a window that is still growing, the node up to which it cannot change.
    pub(super) fixed_to: Option<u32>,
}

/// Decodes a window and returns its best text.
pub(super) type Consumer<'a> = dyn FnMut(&Window, &mut Budget) -> Result<String> + 'a;

pub(super) struct Intake {
    unit: Unit,
    unit_is_given: bool,
    scale: Scale,
    kind: Option<Kind>,
    sausage: Sausage,
    ctc: Ctc,
    whole: Option<Whole>,
    locator: Locator,
    /// The index of the next frame, or code point.
    next: u32,
    /// The end of a chunk of text, which the next chunk may extend.
    held: String,
    before: String,
    cutter: Cutter,
    windows: usize,
}

/// Looks for the end of the next window.
#[derive(Default)]
struct Cutter {
    scanned: usize,
    /// In shares of a character, since the window's start or, once there is one, since the cut.
    length: usize,
    cut: Option<usize>,
}

impl Cutter {
    /// The window's number of positions, once the context after it has arrived too.
    fn advance(&mut self, sausage: &Sausage) -> Option<usize> {
        while let Some(position) = sausage.positions().get(self.scanned) {
            let label = sausage.label(&position.own);
            self.scanned += 1;
            self.length += (script::length(label) * EMPTY_POSITIONS_A_CHARACTER).max(1);
            let characters = self.length / EMPTY_POSITIONS_A_CHARACTER;
            if self.cut.is_some() && characters > context::CHARACTERS {
                return std::mem::take(self).cut;
            }
            let urge = || match label.chars().next_back() {
                Some('。' | '！' | '？' | '!' | '?' | '\n') => 0,
                Some('、' | '，' | '．' | '」' | '）' | ')' | ' ' | '　') => 1,
                _ => 2,
            };
            if self.cut.is_none() && characters >= CUT_AFTER[0] && characters >= CUT_AFTER[urge()] {
                (self.cut, self.length) = (Some(self.scanned), 0);
            }
        }
        None
    }
}

impl Intake {
    /// `before` is the text that leads up to the segment.
    pub(super) fn new(plan: &Plan, first: &Segment, before: &str) -> Result<Self> {
        let (scale, unit) = scale_and_unit(plan, first)?;
        Ok(Self {
            unit,
            scale,
            unit_is_given: first.unit() != Unit::Unspecified
                || plan.config.unit() != Unit::Unspecified,
            kind: None,
            sausage: spare::sausage(),
            ctc: Ctc::new(plan.effort.ctc),
            whole: None,
            locator: Locator::default(),
            next: 0,
            held: String::new(),
            before: tail(before).to_owned(),
            cutter: Cutter::default(),
            windows: 0,
        })
    }

    /// Takes a chunk, and passes on each window that it completes. Without a consumer, the segment
    /// stays in one piece.
    pub(super) fn take(
        &mut self,
        plan: &Plan,
        chunk: &Segment,
        budget: &mut Budget,
        mut consumer: Option<&mut Consumer>,
    ) -> Result<()> {
        let kind = match &chunk.input {
            None => None,
            Some(Input::Slots(_)) => Some(Kind::Slots),
            Some(Input::Ctc(_)) => Some(Kind::Ctc),
            Some(Input::Text(_)) => Some(Kind::Text),
            Some(Input::Graph(_) | Input::Nbest(_)) => Some(Kind::Graph),
            Some(Input::Analyzed(_) | Input::BunsetsuTexts(_)) => {
                return Err(Error::invalid("input: analysed input must be a whole segment"));
            }
        };
        if kind.is_some() && self.kind.is_some() && (kind != self.kind || kind == Some(Kind::Graph))
        {
            return Err(Error::invalid(
                "input: a segment's chunks must be all slots, all CTC frames or all text; \
                 close it with a chunk that is not partial before starting another",
            ));
        }
        self.kind = self.kind.or(kind);
        let mut grown = |intake: &mut Self, budget: &mut Budget| match &mut consumer {
            Some(consumer) => intake.pass_on(plan, budget, consumer),
            None => plan.check_arcs("input", intake.sausage.choice_count()),
        };
        match &chunk.input {
            Some(Input::Slots(frames) | Input::Ctc(frames)) => {
                self.take_frames(plan, frames, budget, &mut grown)?
            }
            Some(Input::Graph(graph)) => {
                self.whole =
                    Some(plan.read_graph(graph, self.scale, self.unit, plan.effort.graph_width)?)
            }
            Some(Input::Nbest(list)) => {
                self.whole = Some(plan.read_nbest(list, self.scale, self.unit)?)
            }
            Some(Input::Text(text)) => {
                self.take_text(plan, text, chunk.partial, budget, &mut grown)?
            }
            None if self.kind == Some(Kind::Text) => {
                self.take_text(plan, "", chunk.partial, budget, &mut grown)?
            }
            Some(Input::Analyzed(_) | Input::BunsetsuTexts(_)) | None => {}
        }
        if !chunk.partial {
            self.ctc.finish(&mut self.sausage);
            self.sausage.finish();
        }
        Ok(())
    }

    fn take_frames(
        &mut self,
        plan: &Plan,
        frames: &Frames,
        budget: &mut Budget,
        grown: &mut impl FnMut(&mut Self, &mut Budget) -> Result<()>,
    ) -> Result<()> {
        let is_ctc = self.kind == Some(Kind::Ctc);
        let field = if is_ctc { "ctc" } else { "slots" };
        let first = self.next;
        let count =
            frames::count(frames, plan.config.labels.len()).map_err(|error| error.at(field))?;
        self.place_frames(frames, count, is_ctc).map_err(|error| error.at(field))?;
        let (weights, effort) = (&plan.weights, &plan.effort);
        let selection = Selection {
            scale: self.scale,
            sharpness: weights.recognizer,
            blank_penalty: if is_ctc { weights.blank_penalty } else { 0.0 },
            width: effort.candidate_width,
            most: effort.candidates,
        };
        let (labels, max_label_bytes) = (&plan.config.labels, plan.limits.max_label_bytes);
        frames::Reader { field, first, labels, selection, max_label_bytes }.read(
            frames,
            |frame, index| {
                budget.spend(1)?;
                if is_ctc {
                    self.ctc.push(frame, index, &mut self.sausage, budget)?;
                } else {
                    self.sausage.add_slot(frame, Origin::at(index as usize));
                }
                grown(self, budget)
            },
        )
    }

    /// Numbers a chunk's frames, and notes their times and boxes.
    fn place_frames(&mut self, frames: &Frames, count: usize, is_ctc: bool) -> Result<()> {
        let first_frame = self.advance(count)?;
        if frames.first_is_printed && (is_ctc || frames.dense.is_some()) {
            return Err(Error::invalid(
                "first_is_printed is for slots that list their candidates; leave it out",
            ));
        }
        if !frames.places.is_empty() && frames.places.len() != count {
            let places = frames.places.len();
            return Err(Error::invalid(format!(
                "places has {places} entries for {count} frames; give one each, or none"
            )));
        }
        if frames.frame_seconds.is_some_and(|seconds| !(seconds > 0.0 && seconds.is_finite())) {
            return Err(Error::invalid("frame_seconds must be a positive number"));
        }
        if let Locator::Frames { places, first, frame_seconds } = &mut self.locator {
            *frame_seconds = frame_seconds.or(frames.frame_seconds);
            if !frames.places.is_empty() {
                *first = if places.is_empty() { first_frame } else { *first };
                places.resize((first_frame - *first) as usize, Default::default());
                places.extend(&frames.places);
            }
        }
        Ok(())
    }

    /// Takes `count` more indexes, and returns the first.
    fn advance(&mut self, count: usize) -> Result<u32> {
        let next =
            u32::try_from(self.next as usize + count).ok().filter(|&next| next < u32::MAX - 1);
        let next =
            next.ok_or_else(|| Error::invalid("a segment's indexes end at 2^32; start a new one"))?;
        Ok(std::mem::replace(&mut self.next, next))
    }

    fn take_text(
        &mut self,
        plan: &Plan,
        more: &str,
        partial: bool,
        budget: &mut Budget,
        grown: &mut impl FnMut(&mut Self, &mut Budget) -> Result<()>,
    ) -> Result<()> {
        let held = std::mem::take(&mut self.held);
        let text = if held.is_empty() { Cow::from(more) } else { Cow::from(held + more) };
        let first = self.advance(text.chars().count())?;
        for (label, origin) in labels_of(&text, self.unit) {
            let origin = Origin { start: first + origin.start, end: first + origin.end };
            if label.len() > plan.limits.max_label_bytes {
                let what = format_args!(
                    "text: the word or character of {} bytes at {}",
                    label.len(),
                    origin.start
                );
                return Err(Error::limit(what, plan.limits.max_label_bytes, "--max-label-bytes"));
            }
            if partial && origin.end == self.next {
                (self.held, self.next) = (label.to_owned(), origin.start);
                break;
            }
            self.sausage.add_text(label, origin);
            grown(self, budget)?;
        }
        Ok(())
    }

    fn pass_on(&mut self, plan: &Plan, budget: &mut Budget, consumer: &mut Consumer) -> Result<()> {
        while let Some(cut) = self.cutter.advance(&self.sausage) {
            let after = self.own_text(cut..self.sausage.positions().len());
            let text = self.consume(plan, cut, Some(&after), false, budget, consumer)?;
            let mut before = std::mem::take(&mut self.before);
            script::append(&mut before, &text, self.unit);
            self.before = tail(&before).to_owned();
            self.sausage.forget(cut);
            self.locator.forget_before(self.sausage.first_index().saturating_sub(1));
            self.windows += 1;
            budget.renew();
        }
        Ok(())
    }

    /// Passes on the last window.
    pub(super) fn close(
        &self,
        plan: &Plan,
        after: &str,
        budget: &mut Budget,
        consumer: &mut Consumer,
    ) -> Result<()> {
        let after = Some(after).filter(|after| !after.is_empty());
        self.consume(plan, self.sausage.positions().len(), after, false, budget, consumer).map(drop)
    }

    /// Passes on the window that is still growing.
    pub(super) fn peek(
        &self,
        plan: &Plan,
        budget: &mut Budget,
        consumer: &mut Consumer,
    ) -> Result<()> {
        self.consume(plan, self.sausage.positions().len(), Some(""), true, budget, consumer)
            .map(drop)
    }

    /// The end of the text that has been sent in committed pieces.
    pub(super) fn committed(&self, plan: &Plan) -> &str {
        if plan.config.commit_pieces && self.windows > 0 { &self.before } else { "" }
    }

    pub(super) fn unit(&self) -> Unit {
        self.unit
    }

    pub(super) fn into_sausage(mut self) -> Sausage {
        std::mem::take(&mut self.sausage)
    }

    fn own_text(&self, positions: std::ops::Range<usize>) -> String {
        let mut text = String::with_capacity(3 * positions.len());
        for position in &self.sausage.positions()[positions] {
            script::append(&mut text, self.sausage.label(&position.own), self.unit);
        }
        text
    }

    /// Builds the window of the first `positions`. `after` is present if the text goes on.
    fn consume(
        &self,
        plan: &Plan,
        positions: usize,
        after: Option<&str>,
        growing: bool,
        budget: &mut Budget,
        consumer: &mut Consumer,
    ) -> Result<String> {
        let kind = self.kind.unwrap_or(Kind::Text);
        let is_sausage = kind != Kind::Graph
            && !(kind == Kind::Ctc && plan.effort.exact)
            && plan.known_lines.is_none();
        let (own_text, locator) = match &self.whole {
            Some(Whole { own, locator, .. }) => (own.text(&own.best_path()), locator),
            None => (self.own_text(0..positions), &self.locator),
        };
        spare::with_lattice(self.unit, |lattice| {
            let with_context = plan.reads_context();
            lattice.add_context(if with_context { &self.before } else { "" });
            let fixed_to = growing.then(|| lattice.end() + self.fixed_positions(plan) as u32);
            self.add_body(plan, positions, lattice, budget)?;
            lattice.add_context(after.filter(|_| with_context).map_or("", head));
            let window = Window {
                lattice,
                own_text,
                locator,
                kind,
                unit_is_given: self.unit_is_given,
                is_sausage,
                open_start: !plan.config.whole_sentences || self.windows > 0,
                open_end: !plan.config.whole_sentences || after.is_some(),
                fixed_to: fixed_to.filter(|_| is_sausage && !plan.effort.exact),
            };
            consumer(&window, budget)
        })
    }

    fn add_body(
        &self,
        plan: &Plan,
        positions: usize,
        lattice: &mut Lattice,
        budget: &mut Budget,
    ) -> Result<()> {
        let mut expander =
            plan.profile.edits.as_ref().map(|edits| {
                Expander::new(edits, plan.lexicons_for_edits(), plan.effort.edit_width)
            });
        match (&self.whole, &mut expander) {
            (Some(whole), _) if !plan.corrects => lattice.append(&whole.own),
            (Some(whole), Some(expander)) => {
                lattice.append(&expander.expand_graph(&whole.lattice, budget)?)
            }
            (Some(whole), None) => lattice.append(&whole.lattice),
            (None, _) if !plan.corrects => self.sausage.add_own_to(0..positions, lattice),
            (None, expander) => {
                let summing = plan.effort.exact && self.kind == Some(Kind::Ctc);
                let recall = plan
                    .known_lines
                    .as_ref()
                    .zip(plan.profile.recall)
                    .filter(|_| self.unit == Unit::Character);
                let mut apart = (summing || recall.is_some()).then(|| Lattice::new(self.unit));
                let body = apart.as_mut().unwrap_or(lattice);
                match expander {
                    Some(expander) => expander.add_positions(
                        &self.sausage,
                        0..positions,
                        &self.before,
                        body,
                        budget,
                    )?,
                    None => self.sausage.add_to(0..positions, body),
                }
                if let Some(body) = apart {
                    let body = if summing { determinize(&body, budget)? } else { body };
                    match recall {
                        Some((lines, recall)) => {
                            lines.add_around(&body, recall, lattice, budget)?
                        }
                        None => lattice.append(&body),
                    }
                }
            }
        }
        Ok(())
    }

    /// How many positions lie in the current window and have all the context that edits look at.
    fn fixed_positions(&self, plan: &Plan) -> usize {
        let mut reach = match plan.profile.edits {
            Some(_) if self.kind == Some(Kind::Text) => context::CHARACTERS,
            Some(_) => proposals::REACH,
            None => 0,
        };
        let unsettled = self.sausage.positions().iter().rev().take_while(|position| {
            let wanted = reach > 0;
            reach = reach.saturating_sub(
                self.sausage.label(&self.sausage.choices(position)[0]).chars().count(),
            );
            wanted
        });
        (self.sausage.positions().len() - unsettled.count())
            .min(self.cutter.cut.unwrap_or(usize::MAX))
    }
}

impl Drop for Intake {
    fn drop(&mut self) {
        spare::return_sausage(std::mem::take(&mut self.sausage));
    }
}

/// The segment's own, or else the config's.
pub(super) fn scale_and_unit(plan: &Plan, segment: &Segment) -> Result<(Scale, Unit)> {
    check_enum::<Scale>("scale", segment.scale)?;
    check_enum::<Unit>("unit", segment.unit)?;
    let scale =
        if segment.scale() == Scale::Unspecified { plan.config.scale() } else { segment.scale() };
    let unit =
        if segment.unit() == Unit::Unspecified { plan.config.unit() } else { segment.unit() };
    Ok((scale, if unit == Unit::Word { unit } else { Unit::Character }))
}
