//! Arithmetic on log probabilities.

/// `ln(e^a + e^b)`.
#[inline]
pub(crate) fn log_add(a: f64, b: f64) -> f64 {
    let (high, low) = if a > b { (a, b) } else { (b, a) };
    if low == f64::NEG_INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// `ln` of the sum of `e^score`.
pub(crate) fn log_sum(scores: impl IntoIterator<Item = f64>) -> f64 {
    scores.into_iter().fold(f64::NEG_INFINITY, log_add)
}
