//! What the chart knows about a set of derivations.

use std::ops::{AddAssign, Mul};

/// One value from each of four semirings, so that a single pass answers every question.
///
/// The total probability is `mantissa * BASE^exponent`. It cannot underflow, and unlike a
/// logarithm it is cheap to add.
#[derive(Debug, Clone, Copy)]
pub(super) struct Weight {
    /// ln of the most probable derivation.
    pub(super) best: f64,
    /// The number of derivations.
    pub(super) count: f64,
    mantissa: f64,
    exponent: i32,
    /// The total probability if every rule had weight 1: the lattice's share alone.
    pub(super) channel: f32,
}

const BASE: f64 = 1e77;
const LN_BASE: f64 = 77.0 * std::f64::consts::LN_10;
/// `BASE` to the minus index. A product of two tidy mantissas is within a factor `BASE` of 1, so
/// a term three exponents down is lost in rounding.
const SHRINK: [f64; 4] = [1.0, 1e-77, 1e-154, 0.0];
const TIDY: std::ops::Range<f64> = 3e-39..4e38;
const LOWEST_EXPONENT: i32 = i32::MIN / 4;
/// Taken from `best` for each rule, so that going round a cycle never ties with staying out of it.
const RULE_TOLL: f64 = 1e-9;

impl Weight {
    pub(super) const ZERO: Self = Self {
        best: f64::NEG_INFINITY,
        count: 0.0,
        mantissa: 0.0,
        exponent: LOWEST_EXPONENT,
        channel: 0.0,
    };
    pub(super) const ONE: Self =
        Self { best: 0.0, count: 1.0, mantissa: 1.0, exponent: 0, channel: 1.0 };

    /// One step through the lattice.
    pub(super) fn of_arc(ln: f64) -> Self {
        if ln == 0.0 { Self::ONE } else { Self { channel: ln.exp() as f32, ..Self::from_ln(ln) } }
    }

    /// One use of a rule.
    pub(super) fn of_rule(probability: f64) -> Self {
        Self { best: probability.ln() - RULE_TOLL, mantissa: probability, ..Self::ONE }.tidy()
    }

    pub(super) fn from_ln(ln: f64) -> Self {
        let exponent = (ln / LN_BASE).round();
        let mantissa = (ln - exponent * LN_BASE).exp();
        Self { best: ln, mantissa, exponent: exponent as i32, ..Self::ONE }
    }

    #[inline]
    pub(super) fn is_zero(&self) -> bool {
        self.count == 0.0
    }

    /// ln of the total probability.
    pub(super) fn ln(&self) -> f64 {
        self.mantissa.ln() + f64::from(self.exponent) * LN_BASE
    }

    /// Brings the mantissa back near 1. Both factors of a product must be tidy.
    #[inline]
    pub(super) fn tidy(mut self) -> Self {
        while !TIDY.contains(&self.mantissa) && self.mantissa > 0.0 && self.mantissa.is_finite() {
            let up = self.mantissa < 1.0;
            self.mantissa *= if up { BASE } else { SHRINK[1] };
            self.exponent += if up { -1 } else { 1 };
        }
        self.exponent = self.exponent.max(LOWEST_EXPONENT);
        self
    }

    /// The product, ready to be a factor itself. Zero times infinitely many is zero.
    pub(super) fn times(self, other: Self) -> Self {
        if self.is_zero() || other.is_zero() { Self::ZERO } else { (self * other).tidy() }
    }

    /// `1 + w + w^2 + ...`: going round a cycle any number of times.
    pub(super) fn star(self) -> Self {
        if self.is_zero() {
            return Self::ONE;
        }
        let mantissa = 1.0 / (-self.ln().exp_m1()).max(f64::EPSILON);
        Self { mantissa, ..Self::ONE }.endless()
    }

    /// The same probabilities, for infinitely many derivations.
    pub(super) fn endless(self) -> Self {
        Self { count: f64::INFINITY, channel: f32::INFINITY, ..self }
    }
}

/// For the inner loop: neither factor may be zero, and the product is not tidy.
impl Mul for Weight {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self {
            best: self.best + other.best,
            count: self.count * other.count,
            mantissa: self.mantissa * other.mantissa,
            exponent: self.exponent + other.exponent,
            channel: self.channel * other.channel,
        }
    }
}

impl AddAssign for Weight {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        let exponent = self.exponent.max(other.exponent);
        let aligned = |w: &Self| w.mantissa * SHRINK[((exponent - w.exponent) as usize).min(3)];
        self.mantissa = aligned(self) + aligned(&other);
        self.exponent = exponent;
        self.best = if other.best > self.best { other.best } else { self.best };
        self.count += other.count;
        self.channel += other.channel;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::log_add;

    #[test]
    fn agrees_with_logarithms_far_below_the_range_of_floats() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut weight, mut ln) = (Weight::ONE, 0.0);
        for _ in 0..2000 {
            let (factor, other) = (-300.0 * rng.f64(), ln - 300.0 * rng.f64());
            weight = weight * Weight::from_ln(factor);
            weight += Weight::from_ln(other);
            weight = weight.tidy();
            ln = log_add(ln + factor, other);
            assert!((weight.ln() - ln).abs() < 1e-6, "{} {ln}", weight.ln());
        }
        assert!(ln < -1e5);
    }
}
