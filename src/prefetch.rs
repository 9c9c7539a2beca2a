//! Asking for memory before it is needed.
//!
//! The models are far larger than the caches, and a parser that meets one miss after another
//! spends most of its time waiting. Hints let the misses overlap. Without them, parsing certain
//! text takes 1.3 times as long, and reading with the n-grams 1.4 times.

/// Starts loading `items[index]` into the cache. The index may be out of range.
#[inline(always)]
#[cfg_attr(
    target_arch = "x86_64",
    expect(unsafe_code, reason = "`hint::prefetch_read` is unstable")
)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction. It never faults and changes nothing that
    // a program can observe, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
