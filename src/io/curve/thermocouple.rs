//! Thermocouples, by the ITS-90 reference functions of NIST Monograph 175.
//!
//! Those give the voltage against a cold junction at 0 °C. The voltage of the real cold junction is added to what
//! was measured, and the function is then inverted.

use super::inverse;
use crate::law::Limits;

// The coefficients are in rising powers of °C, and give millivolts.
const K_BELOW_0: &[f64] = &[
    0.0,
    0.039450128025,
    2.3622373598e-05,
    -3.2858906784e-07,
    -4.9904828777e-09,
    -6.7509059173e-11,
    -5.7410327428e-13,
    -3.1088872894e-15,
    -1.0451609365e-17,
    -1.9889266878e-20,
    -1.6322697486e-23,
];
const K_ABOVE_0: &[f64] = &[
    -0.017600413686,
    0.038921204975,
    1.8558770032e-05,
    -9.9457592874e-08,
    3.1840945719e-10,
    -5.6072844889e-13,
    5.6075059059e-16,
    -3.2020720003e-19,
    9.7151147152e-23,
    -1.2104721275e-26,
];
/// Above 0 °C type K also has the term a₀·exp(a₁·(t − a₂)²).
const K_BUMP: [f64; 3] = [0.1185976, -1.183432e-4, 126.9686];
const J_BELOW_760: &[f64] = &[
    0.0,
    0.050381187815,
    3.047583693e-05,
    -8.568106572e-08,
    1.3228195295e-10,
    -1.7052958337e-13,
    2.0948090697e-16,
    -1.2538395336e-19,
    1.5631725697e-23,
];
const J_ABOVE_760: &[f64] = &[
    296.45625681,
    -1.4976127786,
    0.0031787103924,
    -3.1847686701e-06,
    1.5720819004e-09,
    -3.0691369056e-13,
];
const T_BELOW_0: &[f64] = &[
    0.0,
    0.038748106364,
    4.4194434347e-05,
    1.1844323105e-07,
    2.0032973554e-08,
    9.0138019559e-10,
    2.2651156593e-11,
    3.6071154205e-13,
    3.8493939883e-15,
    2.8213521925e-17,
    1.4251594779e-19,
    4.8768662286e-22,
    1.079553927e-24,
    1.3945027062e-27,
    7.9795153927e-31,
];
const T_ABOVE_0: &[f64] = &[
    0.0,
    0.038748106364,
    3.329222788e-05,
    2.0618243404e-07,
    -2.1882256846e-09,
    1.0996880928e-11,
    -3.0815758772e-14,
    4.547913529e-17,
    -2.7512901673e-20,
];

/// Terminals are never outside these temperatures, so a sensor on them that says so is broken.
pub const COLD_JUNCTION_CELSIUS: Limits = Limits {
    low: -55.0,
    high: 125.0,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ThermocoupleType {
    K,
    J,
    T,
}

impl ThermocoupleType {
    /// Below −200 °C the voltage hardly changes. The further degree keeps the rounded ends of the tables inside.
    pub fn range_celsius(self) -> Limits {
        Limits::between(match self {
            Self::K => [-201.0, 1373.0],
            Self::J => [-201.0, 1201.0],
            Self::T => [-201.0, 401.0],
        })
    }

    /// The voltage against a cold junction at 0 °C.
    pub fn millivolts(self, celsius: f64) -> f64 {
        // The polynomials turn round outside their range, which would make an emulated overheated sensor look sound.
        let Limits { low, high } = self.range_celsius();
        let celsius = celsius.clamp(low - 1.0, high + 1.0);
        let polynomial = |terms: &[f64]| terms.iter().rev().fold(0.0, |sum, c| sum * celsius + c);
        let [size, width, centre] = K_BUMP;
        match self {
            Self::K if celsius < 0.0 => polynomial(K_BELOW_0),
            Self::K => polynomial(K_ABOVE_0) + size * (width * (celsius - centre).powi(2)).exp(),
            Self::J if celsius < 760.0 => polynomial(J_BELOW_760),
            Self::J => polynomial(J_ABOVE_760),
            Self::T if celsius < 0.0 => polynomial(T_BELOW_0),
            Self::T => polynomial(T_ABOVE_0),
        }
    }

    pub fn celsius(self, millivolts: f64, cold_junction_celsius: f64) -> Option<f64> {
        let against_zero = millivolts + self.millivolts(cold_junction_celsius);
        inverse(
            |celsius| self.millivolts(celsius),
            self.range_celsius(),
            against_zero,
        )
        .filter(|_| COLD_JUNCTION_CELSIUS.contains(cold_junction_celsius))
    }
}
