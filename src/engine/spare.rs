//! The memory that a thread keeps from one segment for the next.
//!
//! What an unusual segment has made large is freed instead.

use std::cell::{Cell, RefCell};

use crate::api::{SegmentResult, Unit, Word};
use crate::lattice::Lattice;
use crate::lattice::sausage::Sausage;
use crate::search::Workspace;

const MOST_ARCS: usize = 100_000;
const MOST_WORDS: usize = 512;

thread_local! {
    static WORKSPACE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
    static LATTICE: Cell<Option<Lattice>> = const { Cell::new(None) };
    static SAUSAGE: Cell<Option<Sausage>> = const { Cell::new(None) };
    /// The last result's list of words, and those that earlier lists had no use for.
    static WORDS: RefCell<[Vec<Word>; 2]> = const { RefCell::new([Vec::new(), Vec::new()]) };
}

pub(super) fn with_workspace<T>(work: impl FnOnce(&mut Workspace) -> T) -> T {
    let mut workspace = WORKSPACE.take().unwrap_or_default();
    let outcome = work(&mut workspace);
    WORKSPACE.set(Some(workspace).filter(|workspace| !workspace.is_bloated()));
    outcome
}

/// Lends an empty lattice.
pub(super) fn with_lattice<T>(unit: Unit, work: impl FnOnce(&mut Lattice) -> T) -> T {
    let mut lattice = LATTICE.take().unwrap_or_default();
    lattice.reset(unit);
    let outcome = work(&mut lattice);
    LATTICE.set(Some(lattice).filter(|lattice| lattice.arc_count() < MOST_ARCS));
    outcome
}

/// An empty sausage.
pub(super) fn sausage() -> Sausage {
    SAUSAGE.take().unwrap_or_default()
}

pub(super) fn return_sausage(mut sausage: Sausage) {
    if sausage.choice_count() < MOST_ARCS {
        sausage.clear();
        // A stream can be dropped while its thread ends.
        let _ = SAUSAGE.try_with(|spare| spare.set(Some(sausage)));
    }
}

/// Words that still hold an earlier result's values. The caller must set every field.
pub(super) fn stale_words(count: usize) -> Vec<Word> {
    WORDS.with_borrow_mut(|[last, surplus]| {
        let mut words = std::mem::take(last);
        match count.checked_sub(words.len()) {
            Some(more) => words.extend(surplus.drain(surplus.len().saturating_sub(more)..)),
            None => surplus.extend(words.drain(count..)),
        }
        surplus.truncate(MOST_WORDS);
        words.resize_with(count, Word::default);
        words
    })
}

/// Takes a result that has been written out. Its words' strings serve this thread's next.
pub(crate) fn recycle(mut result: SegmentResult) {
    if let Some(best) = result.alternatives.first_mut()
        && best.words.capacity() <= MOST_WORDS
    {
        WORDS.with_borrow_mut(|[last, _]| std::mem::swap(last, &mut best.words));
    }
}
