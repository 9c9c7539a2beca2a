//! The `gstar` command.

use std::ffi::{c_int, c_long};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Has mimalloc give freed memory back after 10 ms instead of a second, so that the buffers used
/// in unpacking the models do not pile up. A server's peak falls from about 305 MB to 270.
#[expect(unsafe_code, reason = "the mimalloc crate has no safe way to set an option")]
fn return_memory_promptly() {
    /// `mi_option_purge_delay` in `mimalloc.h`.
    const PURGE_DELAY: c_int = 15;
    unsafe extern "C" {
        fn mi_option_set(option: c_int, value: c_long);
    }
    // SAFETY: the signature is mimalloc's, which checks the index. The call is not thread-safe, and
    // no other thread has started yet.
    unsafe { mi_option_set(PURGE_DELAY, 10) }
}

fn main() -> std::process::ExitCode {
    return_memory_promptly();
    gstar::run_command_line()
}
