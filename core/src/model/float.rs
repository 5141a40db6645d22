//! Arithmetic that runs for every sample of every loop, where the usual way is slow.

/// Added to a filter that decays to zero, it keeps that clear of subnormal numbers, which are a hundred times slower.
pub const TINY: f64 = 1e-100;

/// Takes what decays to zero there, before it is subnormal.
#[inline(always)]
pub fn flushed(x: f64) -> f64 {
    if x.abs() < TINY { 0.0 } else { x }
}
