//! Stopping work: by cancellation, by deadline, or when a segment has had its share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::{Error, ErrorKind, Result};

/// Lets another thread, or the clock, stop a decode. Clones share one flag.
#[derive(Debug, Clone, Default)]
pub struct Cancel {
    cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

impl Cancel {
    /// One that also fires at `deadline`.
    pub fn at(deadline: Instant) -> Self {
        Self { deadline: Some(deadline), ..Self::default() }
    }

    /// Stops the work soon. Its segments fail with `FAILURE_CODE_CANCELLED`.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled.load(Ordering::Relaxed) {
            Err(Error::new(ErrorKind::Cancelled, "cancelled by the caller"))
        } else if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Error::new(ErrorKind::Cancelled, "the deadline passed"))
        } else {
            Ok(())
        }
    }
}

/// Counts a search's steps. A step is some nanoseconds of work: one rule tried, one item made.
///
/// Steps rather than time, so that a limit trips at the same point on every replica.
#[derive(Debug)]
pub(crate) struct Budget {
    cancel: Cancel,
    limit: u64,
    spent: u64,
    next_check: u64,
}

impl Budget {
    const STEPS_BETWEEN_CHECKS: u64 = 1 << 14;

    pub(crate) fn new(limit: u64, cancel: &Cancel) -> Self {
        Self { cancel: cancel.clone(), limit, spent: 0, next_check: 0 }
    }

    pub(crate) fn unlimited() -> Self {
        Self::new(u64::MAX, &Cancel::default())
    }

    /// Starts the count again, for the next window or stage.
    pub(crate) fn renew(&mut self) {
        (self.spent, self.next_check) = (0, 0);
    }

    /// Goes on counting under another call's cancellation.
    pub(crate) fn watch(&mut self, cancel: &Cancel) {
        self.cancel = cancel.clone();
    }

    #[inline]
    pub(crate) fn spend(&mut self, steps: usize) -> Result<()> {
        self.spent = self.spent.saturating_add(steps as u64);
        if self.spent < self.next_check { Ok(()) } else { self.check() }
    }

    #[cold]
    fn check(&mut self) -> Result<()> {
        if self.spent > self.limit {
            let limit = format_args!("{} steps", self.limit);
            return Err(Error::limit("the search", limit, "--max-work"));
        }
        let soon = self.spent.saturating_add(Self::STEPS_BETWEEN_CHECKS);
        self.next_check = soon.min(self.limit.saturating_add(1));
        self.cancel.check()
    }
}
