//! What the targets share.

use gstar::Limits;
use gstar::api::{FailureCode, SegmentResult, Status};

/// Low enough that an input which stays within them runs in a moment.
pub fn limits() -> Limits {
    let mut limits = Limits::default();
    limits.max_work = 300_000;
    limits.cache_entries = 16;
    limits
}

/// What must hold of every result, whatever went in.
pub fn check(result: &SegmentResult) {
    assert_ne!(result.status(), Status::Unspecified, "{result:?}");
    assert_eq!(result.status() == Status::Ok, !result.alternatives.is_empty(), "{result:?}");
    assert_eq!(result.status() == Status::Error, result.error.is_some(), "{result:?}");
    assert!(result.error.iter().all(|error| error.code() != FailureCode::Internal), "{result:?}");
}

/// libFuzzer's own mutation, of one part of an input.
pub fn mutate_bytes(bytes: &mut Vec<u8>) {
    let size = bytes.len();
    bytes.resize(size + 32, 0);
    let size = libfuzzer_sys::fuzzer_mutate(bytes, size, size + 32);
    bytes.truncate(size);
}

/// Hands a mutated input back to libFuzzer, cut to the room it has.
pub fn give_back(input: &[u8], buffer: &mut [u8], max_size: usize) -> usize {
    let size = input.len().min(max_size);
    buffer[..size].copy_from_slice(&input[..size]);
    size
}
