//! Works through a stream on several threads, in order and in bounded memory.
//!
//! One thread reads. Each worker takes what is ready, up to a batch's worth, so that a fast source
//! costs little locking and a slow one is answered item by item.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::{Error, ErrorKind, Result};

/// How far reading may run ahead of the workers.
const QUEUE_ITEMS: usize = 4096;
const QUEUE_BYTES: usize = 4 << 20;
const BATCH_ITEMS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
const STACK_BYTES: usize = 8 << 20;

/// Consecutive items, and a link that passes one value from each batch to the next.
pub(crate) struct Batch<T, C> {
    pub(crate) items: Vec<T>,
    /// Set by the batch before. To wait for it is safe, but holds up this thread.
    pub(crate) carried: Arc<OnceLock<C>>,
    /// For the worker to set.
    pub(crate) to_carry: Arc<OnceLock<C>>,
}

struct Queue<T, C> {
    state: Mutex<State<T, C>>,
    filled: Condvar,
    drained: Condvar,
}

struct State<T, C> {
    items: VecDeque<(T, usize)>,
    bytes: usize,
    ended: bool,
    idle_workers: usize,
    reader_waits: bool,
    carried: Arc<OnceLock<C>>,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<T, C> Queue<T, C> {
    fn push(&self, item: T, size: usize) {
        let mut state = lock(&self.state);
        state.items.push_back((item, size));
        state.bytes += size;
        if state.idle_workers > 0 {
            self.filled.notify_one();
        }
        state.reader_waits = state.items.len() >= QUEUE_ITEMS || state.bytes >= QUEUE_BYTES;
        drop(self.drained.wait_while(state, |state| state.reader_waits));
    }

    fn end(&self) {
        lock(&self.state).ended = true;
        self.filled.notify_all();
    }

    /// At most `wanted` items, and at least one unless the stream has ended.
    fn take(&self, wanted: usize) -> Option<Batch<T, C>> {
        let mut state = lock(&self.state);
        while state.items.is_empty() {
            if state.ended {
                return None;
            }
            state.idle_workers += 1;
            state = self.filled.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.idle_workers -= 1;
        }
        let (mut items, mut bytes) = (Vec::with_capacity(wanted.min(state.items.len())), 0);
        while items.len() < wanted
            && bytes < BATCH_BYTES
            && let Some((item, size)) = state.items.pop_front()
        {
            items.push(item);
            bytes += size;
        }
        state.bytes -= bytes;
        if state.reader_waits
            && state.items.len() < QUEUE_ITEMS / 2
            && state.bytes < QUEUE_BYTES / 2
        {
            state.reader_waits = false;
            self.drained.notify_one();
        }
        let to_carry = Arc::new(OnceLock::new());
        let carried = std::mem::replace(&mut state.carried, to_carry.clone());
        Some(Batch { items, carried, to_carry })
    }
}

/// Each batch's outcome, in order. `items` come with their sizes in bytes. Every thread gets a
/// `worker` of its own, and sizes its batches to take about `pace` each.
///
/// The threads are detached, since the reader may be waiting on a pipe when the caller leaves.
pub(crate) fn map_in_order<T, C, U, W>(
    items: impl Iterator<Item = (T, usize)> + Send + 'static,
    threads: usize,
    pace: Duration,
    worker: impl Fn() -> W,
) -> Result<impl Iterator<Item = Result<U>>>
where
    T: Send + 'static,
    C: Default + Send + Sync + 'static,
    U: Send + 'static,
    W: FnMut(Batch<T, C>) -> U + Send + 'static,
{
    let state = Mutex::new(State {
        items: VecDeque::new(),
        bytes: 0,
        ended: false,
        idle_workers: 0,
        reader_waits: false,
        carried: Arc::new(OnceLock::from(C::default())),
    });
    let queue = Arc::new(Queue { state, filled: Condvar::new(), drained: Condvar::new() });
    let (order, outcomes) = mpsc::sync_channel(4 * threads);
    let order = Arc::new(Mutex::new(order));
    for _ in 0..threads {
        let (queue, order, worker) = (queue.clone(), order.clone(), worker());
        spawn(move || work(&queue, &order, pace, worker))?;
    }
    let mut reader = Some(spawn(move || {
        let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            items.for_each(|(item, size)| queue.push(item, size));
        }));
        queue.end();
        read.is_ok()
    })?);

    let fault = || Error::new(ErrorKind::Internal, "a thread stopped; this is a fault in gstar");
    Ok(std::iter::from_fn(move || match outcomes.recv() {
        Ok(outcome) => Some(Receiver::recv(&outcome).map_err(|_| fault())),
        Err(_) => (!reader.take()?.join().unwrap_or(false)).then(|| Err(fault())),
    }))
}

fn spawn<R: Send + 'static>(
    task: impl FnOnce() -> R + Send + 'static,
) -> Result<std::thread::JoinHandle<R>> {
    let spawned = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(task);
    spawned.map_err(|error| Error::io("--threads", error))
}

fn work<T, C, U>(
    queue: &Queue<T, C>,
    order: &Mutex<SyncSender<Receiver<U>>>,
    pace: Duration,
    mut worker: impl FnMut(Batch<T, C>) -> U,
) -> Option<()> {
    let mut wanted = 1;
    loop {
        let (done, outcome) = mpsc::sync_channel(1);
        // A batch takes its place in the order before the next is cut.
        let batch = {
            let order = lock(order);
            let batch = queue.take(wanted)?;
            order.send(outcome).ok()?;
            batch
        };
        let (started, taken) = (Instant::now(), batch.items.len());
        done.send(worker(batch)).ok()?;
        wanted = if started.elapsed() < pace { 2 * taken } else { taken / 2 }.clamp(1, BATCH_ITEMS);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACE: Duration = Duration::from_micros(200);

    #[test]
    fn keeps_the_order_and_carries_values_along() {
        let running_sums = || {
            |batch: Batch<u64, u64>| {
                let mut sum = *batch.carried.wait();
                let add = |item| {
                    sum += item;
                    sum
                };
                let sums: Vec<u64> = batch.items.into_iter().map(add).collect();
                batch.to_carry.set(sum).unwrap();
                sums
            }
        };
        let items = (1..=20_000).map(|n| (n, if n % 999 == 0 { 2 * QUEUE_BYTES } else { 10 }));
        let sums = map_in_order(items, 4, PACE, running_sums).unwrap().flat_map(Result::unwrap);
        assert!(sums.eq((1..=20_000).map(|n| n * (n + 1) / 2)));
    }

    #[test]
    fn answers_an_item_before_the_next_exists() {
        let (feed, items) = mpsc::channel();
        let echo = || |batch: Batch<u32, ()>| batch.items;
        let mut outcomes = map_in_order(items.into_iter(), 2, PACE, echo).unwrap();
        for item in 0..5 {
            feed.send((item, 1)).unwrap();
            assert_eq!(outcomes.next(), Some(Ok(vec![item])));
        }
        drop(feed);
        assert_eq!(outcomes.next(), None);
    }

    #[test]
    fn a_panic_is_an_error_and_never_a_short_output() {
        let items = (0..9).map(|n| if n < 3 { (n, 1) } else { panic!("in the reader") });
        let outcomes = map_in_order(items, 2, PACE, || |_: Batch<u32, ()>| ()).unwrap();
        assert!(outcomes.last().unwrap().is_err());
    }
}
