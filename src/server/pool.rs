//! The decoding threads.
//!
//! Calls take short turns in one first-come queue. A parse cannot be interrupted, so when one runs
//! long while others wait, its thread gives up its seat to a new thread, and the operating system
//! shares the cores between them. The old thread exits after that parse, freeing its workspace.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use metrics::Histogram;
use tokio::sync::oneshot;

/// A turn that has run this long is moved aside if others are waiting.
const LONG_TURN: Duration = Duration::from_millis(25);
/// No less than the main thread has, so that whatever decodes in process decodes here.
const STACK_BYTES: usize = 16 << 20;

type Job = Box<dyn FnOnce() + Send>;

/// The work panicked. The thread lives on.
#[derive(Debug, PartialEq)]
pub(super) struct Panicked;

/// What the pool is doing at one moment.
#[derive(Debug, PartialEq)]
pub(super) struct Load {
    pub(super) waiting: usize,
    pub(super) running: usize,
    pub(super) moved_aside: usize,
}

pub(super) struct Pool(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    work_arrived: Condvar,
    backlog_arose: Condvar,
    spare_threads: usize,
    waits: Histogram,
}

#[derive(Default)]
struct State {
    queue: VecDeque<(Instant, Job)>,
    seats: Vec<Seat>,
    sleeping: usize,
    moved_aside: usize,
    watching: bool,
    closed: bool,
}

#[derive(Clone, Default)]
struct Seat {
    /// Counts the threads that have sat here, so that one can tell it was replaced.
    occupant: u64,
    busy_since: Option<Instant>,
}

impl Pool {
    /// `waits` gets the seconds that each turn spent in the queue.
    pub(super) fn new(threads: usize, spare_threads: usize, waits: Histogram) -> io::Result<Self> {
        let state = State { seats: vec![Seat::default(); threads], ..State::default() };
        let pool = Self(Arc::new(Shared {
            state: Mutex::new(state),
            work_arrived: Condvar::new(),
            backlog_arose: Condvar::new(),
            spare_threads,
            waits,
        }));
        (0..threads).try_for_each(|seat| pool.0.spawn_worker(seat, 0))?;
        let shared = pool.0.clone();
        thread::Builder::new().name("gstar-watch".into()).spawn(move || shared.watch())?;
        Ok(pool)
    }

    /// Queues `work`. It is skipped if the future is dropped before its turn comes.
    pub(super) fn run<T, F>(&self, work: F) -> impl Future<Output = Result<T, Panicked>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        let (reply, answer) = oneshot::channel();
        let job = Box::new(move || {
            if !reply.is_closed() {
                let _ = reply.send(work());
            }
        });
        let mut state = self.0.lock();
        state.queue.push_back((Instant::now(), job));
        let wake_worker = state.sleeping > 0;
        let wake_watcher = state.queue.len() > state.sleeping && !state.watching;
        state.watching |= wake_watcher;
        drop(state);
        if wake_worker {
            self.0.work_arrived.notify_one();
        }
        if wake_watcher {
            self.0.backlog_arose.notify_one();
        }
        async { answer.await.map_err(|_| Panicked) }
    }

    /// How long the turn at the head of the queue has waited.
    pub(super) fn longest_wait(&self) -> Duration {
        self.0.lock().queue.front().map_or(Duration::ZERO, |(since, _)| since.elapsed())
    }

    pub(super) fn load(&self) -> Load {
        let state = self.0.lock();
        let seated = state.seats.iter().filter(|seat| seat.busy_since.is_some()).count();
        let moved_aside = state.moved_aside;
        Load { waiting: state.queue.len(), running: seated + moved_aside, moved_aside }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.0.lock().closed = true;
        self.0.work_arrived.notify_all();
        self.0.backlog_arose.notify_all();
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn spawn_worker(self: &Arc<Self>, seat: usize, occupant: u64) -> io::Result<()> {
        let shared = self.clone();
        let builder = thread::Builder::new().name("gstar-decode".into()).stack_size(STACK_BYTES);
        builder.spawn(move || shared.work(seat, occupant)).map(drop)
    }

    fn work(&self, seat: usize, occupant: u64) {
        let mut state = self.lock();
        while !state.closed {
            let Some((since, job)) = state.queue.pop_front() else {
                state.sleeping += 1;
                state = self.work_arrived.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.sleeping -= 1;
                continue;
            };
            let now = Instant::now();
            state.seats[seat].busy_since = Some(now);
            drop(state);
            self.waits.record(now - since);
            // A panic drops the job's reply, which is how its caller learns of it.
            let _ = catch_unwind(AssertUnwindSafe(job));
            state = self.lock();
            if state.seats[seat].occupant != occupant {
                state.moved_aside -= 1;
                return;
            }
            state.seats[seat].busy_since = None;
        }
    }

    /// Looks for long turns for as long as others are waiting, and sleeps otherwise.
    fn watch(self: &Arc<Self>) {
        let mut state = self.lock();
        while !state.closed {
            if state.queue.is_empty() {
                state.watching = false;
                state = self.backlog_arose.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
            state.watching = true;
            if state.queue.len() > state.sleeping {
                self.move_long_turns_aside(&mut state);
            }
            drop(state);
            thread::sleep(LONG_TURN / 2);
            state = self.lock();
        }
    }

    fn move_long_turns_aside(self: &Arc<Self>, state: &mut State) {
        for (index, seat) in state.seats.iter_mut().enumerate() {
            if state.moved_aside < self.spare_threads
                && seat.busy_since.is_some_and(|since| since.elapsed() >= LONG_TURN)
                && self.spawn_worker(index, seat.occupant + 1).is_ok()
            {
                *seat = Seat { occupant: seat.occupant + 1, busy_since: None };
                state.moved_aside += 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::sync::mpsc;

    use tokio::time::{sleep, timeout};

    use super::*;

    fn pool(spare_threads: usize) -> Pool {
        Pool::new(1, spare_threads, Histogram::noop()).unwrap()
    }

    /// A turn that lasts until the sender is dropped.
    fn long_turn(pool: &Pool) -> (mpsc::Sender<()>, impl Future + use<>) {
        let (release, released) = mpsc::channel();
        (release, pool.run(move || released.recv()))
    }

    #[tokio::test]
    async fn a_long_turn_is_moved_aside_while_a_spare_thread_is_left() {
        let pool = pool(1);
        let (release_first, _first) = long_turn(&pool);
        assert_eq!(pool.run(|| 1).await, Ok(1));

        let (_release_second, _second) = long_turn(&pool);
        let mut short = Box::pin(pool.run(|| 2));
        assert!(timeout(LONG_TURN * 4, &mut short).await.is_err());
        assert!(pool.longest_wait() >= LONG_TURN * 4);

        drop(release_first);
        assert_eq!(short.await, Ok(2));
        assert_eq!(pool.load().moved_aside, 1);
    }

    #[tokio::test]
    async fn work_whose_caller_left_is_skipped() {
        let pool = pool(0);
        let (release, _turn) = long_turn(&pool);
        let ran = Arc::new(AtomicBool::new(false));
        let flag = ran.clone();
        drop(pool.run(move || flag.store(true, Ordering::SeqCst)));
        drop(release);
        while pool.load() != (Load { waiting: 0, running: 0, moved_aside: 0 }) {
            sleep(Duration::from_millis(1)).await;
        }
        assert!(!ran.load(Ordering::SeqCst));
    }

    #[tokio::test]
    async fn the_only_thread_outlives_a_panic() {
        let pool = pool(0);
        assert_eq!(pool.run(|| panic!("on purpose")).await, Err::<(), _>(Panicked));
        assert_eq!(pool.run(|| 1).await, Ok(1));
    }
}
