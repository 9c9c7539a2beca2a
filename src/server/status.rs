//! Every way that a call can fail, as a gRPC status with rich details.

use std::collections::HashMap;
use std::time::Duration;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::{Error, ErrorKind};

/// `google.rpc.ErrorInfo.domain`, by which clients tell gstar's statuses from a proxy's.
const DOMAIN: &str = "gstar";

/// Why a call failed: `google.rpc.ErrorInfo.reason`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    InvalidRequest,
    NotFound,
    LimitExceeded,
    /// The stream's oldest unanswered segment is at fault; another stream can go on after it.
    SegmentTooLarge,
    Unauthenticated,
    Overloaded,
    Draining,
    Idle,
    DeadlineExceeded,
    Cancelled,
    Internal,
}

/// A limit is not `RESOURCE_EXHAUSTED`, which proxies and clients retry.
const REASONS: [(Reason, &str, Code); 11] = [
    (Reason::InvalidRequest, "INVALID_REQUEST", Code::InvalidArgument),
    (Reason::NotFound, "NOT_FOUND", Code::NotFound),
    (Reason::LimitExceeded, "LIMIT_EXCEEDED", Code::OutOfRange),
    (Reason::SegmentTooLarge, "SEGMENT_TOO_LARGE", Code::OutOfRange),
    (Reason::Unauthenticated, "UNAUTHENTICATED", Code::Unauthenticated),
    (Reason::Overloaded, "OVERLOADED", Code::ResourceExhausted),
    (Reason::Draining, "DRAINING", Code::Unavailable),
    (Reason::Idle, "IDLE", Code::Unavailable),
    (Reason::DeadlineExceeded, "DEADLINE_EXCEEDED", Code::DeadlineExceeded),
    (Reason::Cancelled, "CANCELLED", Code::Cancelled),
    (Reason::Internal, "INTERNAL", Code::Internal),
];

impl Reason {
    /// The reason that a gstar server gave. Statuses from a proxy or the transport have none.
    pub(crate) fn of(status: &Status) -> Option<Self> {
        let info = status.get_details_error_info().filter(|info| info.domain == DOMAIN)?;
        REASONS.iter().find(|(_, name, _)| *name == info.reason).map(|(reason, ..)| *reason)
    }

    pub(super) fn name(self) -> &'static str {
        REASONS[self as usize].1
    }

    pub(super) fn code(self) -> Code {
        REASONS[self as usize].2
    }

    pub(super) fn because(self, message: impl Into<String>) -> Refusal {
        Refusal { reason: self, message: message.into(), retry_after: None }
    }
}

/// Why the server did not finish a call.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Refusal {
    pub(super) reason: Reason,
    message: String,
    pub(super) retry_after: Option<Duration>,
}

impl Refusal {
    pub(super) fn retry_after(self, delay: Duration) -> Self {
        Self { retry_after: Some(delay), ..self }
    }

    pub(super) fn draining() -> Self {
        Reason::Draining
            .because("this connection is closing; send the unanswered segments again")
            .retry_after(Duration::ZERO)
    }

    pub(super) fn idle(limit: Duration) -> Self {
        let message =
            format!("the client neither sent nor read for {limit:?}; raise --idle-timeout");
        Reason::Idle.because(message).retry_after(Duration::ZERO)
    }

    pub(super) fn cancelled() -> Self {
        Reason::Cancelled.because("the client went away")
    }

    pub(super) fn panicked() -> Self {
        Reason::Internal.because("gstar failed on this request; its log says where")
    }

    pub(super) fn into_status(self, request_id: &str) -> Status {
        // The message travels twice in the headers, percent-encoded and in base64, and clients
        // drop a call whose headers pass 8 KB.
        const MAX_MESSAGE_BYTES: usize = 1500;
        let Self { reason, mut message, retry_after } = self;
        if message.len() > MAX_MESSAGE_BYTES {
            let cut = (0..=MAX_MESSAGE_BYTES).rfind(|&at| message.is_char_boundary(at));
            message.replace_range(cut.unwrap_or(0).., "…");
        }
        let mut details = ErrorDetails::with_error_info(reason.name(), DOMAIN, HashMap::new());
        details.set_request_info(request_id, "");
        if retry_after.is_some() {
            details.set_retry_info(retry_after);
        }
        let mut status = Status::with_error_details(reason.code(), message, details);
        if let Some(delay) = retry_after {
            let milliseconds = delay.as_millis() as u64;
            status.metadata_mut().insert("grpc-retry-pushback-ms", milliseconds.into());
        }
        status
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let reason = match error.kind() {
            ErrorKind::Invalid | ErrorKind::Io => Reason::InvalidRequest,
            ErrorKind::NotFound => Reason::NotFound,
            ErrorKind::Limit => Reason::LimitExceeded,
            ErrorKind::Cancelled => Reason::Cancelled,
            ErrorKind::Internal => Reason::Internal,
        };
        reason.because(error.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_reads_back_every_reason() {
        for (reason, _, code) in REASONS {
            let status = reason.because("why").into_status("id");
            assert_eq!((Reason::of(&status), status.code()), (Some(reason), code));
        }
        assert_eq!(Reason::of(&Status::internal("from a proxy")), None);
    }

    #[test]
    fn a_long_message_fits_in_the_headers() {
        let status = Reason::InvalidRequest.because("語".repeat(10_000)).into_status("id");
        let response = status.into_http::<()>();
        let bytes = |(name, value): (&http::HeaderName, &http::HeaderValue)| {
            name.as_str().len() + value.len() + 32
        };
        assert!(response.headers().iter().map(bytes).sum::<usize>() < 8192);
    }
}
