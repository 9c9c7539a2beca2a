//! What both ports share: the engine, its threads, and the decision to take on a call.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use super::metrics::Metrics;
use super::options::{Options, TrafficOptions};
use super::pool::Pool;
use super::request_id::RequestId;
use super::status::{Reason, Refusal};
use crate::{Cancel, Engine, Error, Result};

/// The engine behind admission control.
#[derive(Clone)]
pub(crate) struct Backend(Arc<Parts>);

pub(crate) struct Parts {
    pub(super) engine: Engine,
    pub(super) pool: Pool,
    pub(super) metrics: Metrics,
    pub(super) limits: TrafficOptions,
    open_calls: AtomicUsize,
}

impl std::ops::Deref for Backend {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

/// The kinds of call, which label metrics and logs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Method {
    Decode,
    StreamingDecode,
    ListModels,
    Inspect,
}

impl Method {
    pub(super) const ALL: [Self; 4] =
        [Self::Decode, Self::StreamingDecode, Self::ListModels, Self::Inspect];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Decode => "Decode",
            Self::StreamingDecode => "StreamingDecode",
            Self::ListModels => "ListModels",
            Self::Inspect => "Inspect",
        }
    }
}

impl Backend {
    pub(super) fn new(engine: Engine, options: &Options) -> Result<Self> {
        let metrics = Metrics::new();
        metrics.threads.set(options.threads() as f64);
        let pool = Pool::new(options.threads(), options.spare_threads, metrics.queue_wait.clone())
            .map_err(|error| Error::io("--threads", error))?;
        let open_calls = AtomicUsize::new(0);
        Ok(Self(Arc::new(Parts { engine, pool, metrics, limits: options.traffic, open_calls })))
    }

    /// Runs `work` on a decoding thread as a call of its own. Dropping the future cancels it.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Engine, &Cancel) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let mut call = self.admit(Method::Inspect, RequestId::random())?;
        let (backend, cancel) = (self.clone(), call.cancel.clone());
        let outcome = self.pool.run(move || work(&backend.engine, &cancel)).await;
        call.settle(outcome.map_err(|_| Refusal::panicked()))
    }

    /// Takes on a call, or refuses it without waiting. Calls already open are never shed.
    pub(super) fn admit(&self, method: Method, id: RequestId) -> Result<Call, Refusal> {
        let TrafficOptions { max_calls, max_queue_wait, .. } = self.limits;
        let below_limit = |open| (open < max_calls.get()).then_some(open + 1);
        let count = &self.open_calls;
        let cause = if self.pool.longest_wait() > max_queue_wait {
            format!("work has waited over {max_queue_wait:?} (--max-queue-wait)")
        } else if count.fetch_update(Ordering::Relaxed, Ordering::Relaxed, below_limit).is_err() {
            format!("{max_calls} calls are open (--max-calls)")
        } else {
            self.metrics.open_calls(method).increment(1);
            return Ok(Call {
                backend: self.clone(),
                id,
                cancel: Cancel::default(),
                segments: 0,
                method,
                started: Instant::now(),
                failure: Some(Reason::Cancelled),
            });
        };
        self.metrics.count_call(method, Some(Reason::Overloaded));
        tracing::debug!(request_id = id.as_str(), method = method.name(), cause, "refused");
        // Spread out, so that the refused do not all come back together.
        let delay = max_queue_wait.min(std::time::Duration::from_secs(1));
        let refusal = Reason::Overloaded.because(format!("the server is overloaded: {cause}"));
        Err(refusal.retry_after(delay.mul_f64(1.0 + fastrand::f64())))
    }
}

/// An admitted call. Dropping it, however that comes about, stops its work and accounts for it.
pub(super) struct Call {
    pub(super) backend: Backend,
    pub(super) id: RequestId,
    pub(super) cancel: Cancel,
    pub(super) segments: u64,
    method: Method,
    started: Instant,
    failure: Option<Reason>,
}

impl Call {
    /// Records how the call ended. A call that is never settled was cancelled.
    pub(super) fn settle<T>(&mut self, outcome: Result<T, Refusal>) -> Result<T, Refusal> {
        self.failure = outcome.as_ref().err().map(|refusal| refusal.reason);
        outcome
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.cancel.cancel();
        self.backend.open_calls.fetch_sub(1, Ordering::Relaxed);
        let (metrics, elapsed) = (&self.backend.metrics, self.started.elapsed());
        metrics.count_call(self.method, self.failure);
        metrics.call_seconds(self.method).record(elapsed);
        metrics.open_calls(self.method).decrement(1);
        // The reason only: a failure's message can quote the caller's text.
        tracing::info!(
            request_id = self.id.as_str(),
            method = self.method.name(),
            outcome = self.failure.map_or("OK", Reason::name),
            segments = self.segments,
            seconds = elapsed.as_micros() as f64 / 1e6,
            "call"
        );
    }
}
