//! A tree as a list of events, in the symbols that the grammar had before its expansion.

use super::regular::Mark;

/// A tree, hidden symbols included, and its path through the input.
#[derive(Debug, Default)]
pub(super) struct Derivation {
    pub(super) events: Vec<Event>,
    /// Edges of the input.
    pub(super) path: Vec<u32>,
    /// ln P(T).
    pub(super) ln_probability: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Event {
    Open(u32),
    /// A terminal, which takes the path up to this length.
    Token(usize),
    Close,
}

/// Collects events and marks, from left to right.
#[derive(Debug, Default)]
pub(super) struct Recorder {
    /// `None` where left recursion begins: its symbols are known only as they end.
    events: Vec<Option<Event>>,
    /// Those symbols, innermost first, each with its place in `events`.
    wrappers: Vec<(usize, u32)>,
    /// What has begun and not been left: its place in `events`, and how many symbols it has open.
    frames: Vec<(usize, usize)>,
}

impl Recorder {
    pub(super) fn len(&self) -> usize {
        self.events.len()
    }

    pub(super) fn event(&mut self, event: Event) {
        self.events.push(Some(event));
    }

    pub(super) fn mark(&mut self, mark: Mark) {
        if matches!(mark, Mark::Enter(_) | Mark::Begin) {
            self.frames.push((self.events.len(), 0));
        }
        let Some((start, open)) = self.frames.last_mut() else { return };
        match mark {
            Mark::Enter(symbol) | Mark::Descend(symbol) => {
                *open += 1;
                self.events.push(Some(Event::Open(symbol)));
            }
            Mark::Begin => self.events.push(None),
            Mark::Wrap(symbol) => {
                self.wrappers.push((*start, symbol));
                self.events.push(Some(Event::Close));
            }
            Mark::Leave => {
                self.events.extend(std::iter::repeat_n(Some(Event::Close), *open));
                self.frames.pop();
            }
        }
    }

    pub(super) fn finish(mut self) -> Vec<Event> {
        self.wrappers.sort_by_key(|&(place, _)| std::cmp::Reverse(place));
        let mut events = Vec::with_capacity(self.events.len() + self.wrappers.len());
        for (place, event) in self.events.into_iter().enumerate() {
            while let Some((_, symbol)) = self.wrappers.pop_if(|wrapper| wrapper.0 == place) {
                events.push(Event::Open(symbol));
            }
            events.extend(event);
        }
        events
    }
}
