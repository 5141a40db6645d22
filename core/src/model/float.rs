//! Arithmetic that runs for every sample of every loop, where the usual way is slow.

/// Added to a filter that decays to zero, it keeps that clear of subnormal numbers, which are a hundred times slower.
pub const TINY: f64 = 1e-100;

/// Takes what decays to zero there, before it is subnormal.
#[inline(always)]
pub fn flushed(x: f64) -> f64 {
    if x.abs() < TINY { 0.0 } else { x }
}

/// Like `min` in one instruction, for a `kept` that is not NaN.
#[inline(always)]
pub fn lesser(kept: f64, other: f64) -> f64 {
    if other < kept { other } else { kept }
}

/// Like `max` in one instruction, for a `kept` that is not NaN.
#[inline(always)]
pub fn greater(kept: f64, other: f64) -> f64 {
    if other > kept { other } else { kept }
}
