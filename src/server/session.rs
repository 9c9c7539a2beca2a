//! One call's decoding: request bytes in, response bytes out, a turn at a time, with no I/O.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::backend::{Backend, Call};
use super::status::{Reason, Refusal};
use super::wire::{self, LazyDecodeRequest};
use crate::api::streaming_decode_request::Request;
use crate::api::{Config, Segment, SegmentResult, Stage, StreamingDecodeRequest};
use crate::{Cancel, Error, Stream, engine};

/// A turn takes messages for this long: enough to make the hand-over between threads a small
/// cost, and little enough that other calls hardly wait.
const TURN: Duration = Duration::from_millis(4);

/// Something for a decoding thread to do.
pub(super) enum Work {
    /// A `DecodeRequest`.
    Batch(Bytes),
    /// One of its segments, and which.
    BatchSegment(usize, Bytes),
    /// A `StreamingDecodeRequest`.
    Message(Bytes),
    /// The client has finished sending, which closes an open segment.
    End,
}

impl Work {
    /// Roughly the memory that it holds, so that even empty messages fill a queue.
    fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Batch(bytes) | Self::BatchSegment(_, bytes) | Self::Message(bytes) => {
                    bytes.len()
                }
                Self::End => 0,
            }
    }
}

/// Encoded results. Shared, so that a long parse does not hold back the results before it.
#[derive(Clone, Default)]
pub(super) struct Outbox(Arc<Mutex<Results>>);

#[derive(Default)]
pub(super) struct Results {
    pub(super) messages: Vec<Bytes>,
    pub(super) finals: u64,
}

impl Outbox {
    pub(super) fn take(&self) -> Results {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn put(&self, result: &SegmentResult) {
        let message = wire::encode_result(result);
        let mut results = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        results.messages.push(message);
        results.finals += u64::from(result.stage() == Stage::Final);
    }
}

pub(super) struct Session {
    backend: Backend,
    cancel: Cancel,
    inbox: VecDeque<Work>,
    inbox_bytes: usize,
    outbox: Outbox,
    stream: Option<Stream>,
    /// What a unary call's config asks for in vain.
    warning: Option<&'static str>,
}

impl Session {
    pub(super) fn new(call: &Call, outbox: Outbox) -> Self {
        Self {
            backend: call.backend.clone(),
            cancel: call.cancel.clone(),
            inbox: VecDeque::new(),
            inbox_bytes: 0,
            outbox,
            stream: None,
            warning: None,
        }
    }

    pub(super) fn accept(&mut self, work: Work) {
        self.inbox_bytes += work.bytes();
        self.inbox.push_back(work);
    }

    /// The size of the work accepted but not yet done.
    pub(super) fn backlog_bytes(&self) -> usize {
        self.inbox_bytes
    }

    pub(super) fn has_work(&self) -> bool {
        !self.inbox.is_empty()
    }

    /// Whether a segment has begun whose closing chunk is still to come.
    pub(super) fn segment_open(&self) -> bool {
        self.stream.as_ref().and_then(Stream::open_segment).is_some()
    }

    /// Says that a message was too large, in a way that tells a client whether it can go on.
    pub(super) fn blame_size(&self, refusal: Refusal) -> Refusal {
        match (refusal.reason, &self.stream) {
            (Reason::LimitExceeded, Some(_)) => {
                Reason::SegmentTooLarge.because(refusal.to_string())
            }
            _ => refusal,
        }
    }

    /// Works through the inbox for one turn. A refusal ends the call.
    pub(super) fn take_turn(&mut self) -> Result<(), Refusal> {
        let started = Instant::now();
        while let Some(work) = self.inbox.pop_front() {
            self.inbox_bytes -= work.bytes();
            self.perform(work)?;
            if started.elapsed() >= TURN {
                break;
            }
        }
        Ok(())
    }

    fn perform(&mut self, work: Work) -> Result<(), Refusal> {
        if let Work::Batch(message) | Work::Message(message) = &work {
            wire::check_items(message, self.backend.limits.max_message_items.get())
                .map_err(|error| self.blame_size(error.into()))?;
        }
        match work {
            Work::Batch(message) => self.open_batch(wire::parse(message)?),
            Work::BatchSegment(index, message) => {
                let at = |error: Error| error.at(format_args!("segments[{index}]"));
                self.decode(&wire::parse(message).map_err(at)?, |stream, segment, cancel| {
                    vec![stream.decode(segment, cancel)]
                })
            }
            Work::Message(message) => {
                match (wire::parse::<StreamingDecodeRequest>(message)?.request, &self.stream) {
                    (Some(Request::Segment(segment)), _) => self.decode(&segment, Stream::push),
                    (Some(Request::Config(config)), None) => self.open(&config),
                    (Some(Request::Config(_)), Some(_)) => {
                        Err(misuse("a stream takes one config; open another stream to change it"))
                    }
                    (None, _) => Err(misuse("a stream's message must hold a config or a segment")),
                }
            }
            Work::End if self.segment_open() => self.decode(&Segment::default(), Stream::push),
            Work::End => Ok(()),
        }
    }

    fn open(&mut self, config: &Config) -> Result<(), Refusal> {
        self.stream = Some(self.backend.engine.decoder(config)?.stream());
        Ok(())
    }

    fn open_batch(&mut self, request: LazyDecodeRequest) -> Result<(), Refusal> {
        let config = request.config.unwrap_or_default();
        if config.interim_results || config.commit_pieces {
            self.warning =
                Some("interim_results and commit_pieces have no effect outside StreamingDecode");
        }
        self.open(&config)?;
        for (index, segment) in request.segments.into_iter().enumerate() {
            self.accept(Work::BatchSegment(index, segment));
        }
        Ok(())
    }

    fn decode(
        &mut self,
        segment: &Segment,
        step: fn(&mut Stream, &Segment, &Cancel) -> Vec<SegmentResult>,
    ) -> Result<(), Refusal> {
        let Some(stream) = &mut self.stream else {
            return Err(misuse("a stream's first message must be a config, if only an empty one"));
        };
        #[cfg(test)]
        assert_ne!(segment.id, super::tests::PANICKING_ID);
        let started = Instant::now();
        let results = step(stream, segment, &self.cancel);
        // A cancelled decode is no answer: the client must be free to ask another replica.
        self.cancel.check()?;
        self.backend.metrics.count_results(&results, started.elapsed());
        for mut result in results {
            result.warnings.extend(self.warning.map(String::from));
            self.outbox.put(&result);
            engine::recycle(result);
        }
        Ok(())
    }
}

fn misuse(message: &str) -> Refusal {
    Reason::InvalidRequest.because(message)
}
