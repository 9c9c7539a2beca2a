//! The id that ties a call to its log line.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue};

const HEADER: &str = "x-request-id";

/// Up to 128 characters that need no escaping in a header or a log.
#[derive(Debug, Clone)]
pub(super) struct RequestId(Arc<str>);

impl RequestId {
    pub(super) fn random() -> Self {
        Self(format!("{:016x}", fastrand::u64(..)).into())
    }

    /// The caller's own id if it is plain enough, or else a new one.
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:/+=".contains(&byte);
        let given = headers.get(HEADER).and_then(|value| value.to_str().ok());
        let given = given.filter(|id| (1..=128).contains(&id.len()) && id.bytes().all(plain));
        given.map_or_else(Self::random, |id| Self(id.into()))
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn write_to(&self, headers: &mut HeaderMap) {
        if let Ok(value) = HeaderValue::from_str(&self.0) {
            headers.insert(HEADER, value);
        }
    }
}
