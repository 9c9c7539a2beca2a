//! From a symbol's origin to the indexes, times and box that the caller gave.

use std::collections::VecDeque;

use crate::api::Span;
use crate::lattice::Origin;

#[derive(Debug, Clone)]
pub(super) enum Locator {
    /// Origins are the spans' own indexes.
    Frames {
        /// The times and boxes of the frames from `first` on, if there are any.
        places: VecDeque<Span>,
        first: u32,
        frame_seconds: Option<f64>,
    },
    /// Origins are edges.
    Edges(Vec<Span>),
}

impl Default for Locator {
    fn default() -> Self {
        Self::Frames { places: VecDeque::new(), first: 0, frame_seconds: None }
    }
}

impl Locator {
    pub(super) fn span(&self, origin: Origin) -> Span {
        let inserted = origin.start == origin.end;
        let frames = if inserted {
            origin.start.saturating_sub(1)..origin.start
        } else {
            origin.start..origin.end
        };
        let span = match self {
            Self::Edges(edges) => edges.get(frames.start as usize).copied().unwrap_or_default(),
            Self::Frames { places, first, frame_seconds } => {
                let known = frames
                    .clone()
                    .map_while(|frame| places.get(frame.checked_sub(*first)? as usize));
                let seconds = |frame: u32| frame_seconds.map(|seconds| seconds * f64::from(frame));
                let place = known.copied().reduce(Span::union).unwrap_or_default();
                Span {
                    start: origin.start,
                    end: origin.end,
                    start_seconds: place.start_seconds.or(seconds(origin.start)),
                    end_seconds: place.end_seconds.or(seconds(origin.end)),
                    ..place
                }
            }
        };
        if inserted { span.after() } else { span }
    }

    /// The span around a run of symbols.
    #[inline]
    pub(super) fn span_of(&self, mut origins: impl DoubleEndedIterator<Item = Origin>) -> Span {
        if matches!(self, Self::Frames { places, frame_seconds: None, .. } if places.is_empty()) {
            let first = origins.next().unwrap_or(Origin::at(0));
            return Origin { end: origins.next_back().unwrap_or(first).end, ..first }.span();
        }
        origins.map(|origin| self.span(origin)).reduce(Span::union).unwrap_or_default()
    }

    /// Drops the places of the frames before this one.
    pub(super) fn forget_before(&mut self, frame: u32) {
        if let Self::Frames { places, first, .. } = self {
            let count = (frame.saturating_sub(*first) as usize).min(places.len());
            places.drain(..count);
            *first += count as u32;
        }
    }
}
