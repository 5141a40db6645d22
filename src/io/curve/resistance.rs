//! Platinum sensors by the Callendar-Van Dusen equation of IEC 60751, and NTC thermistors by that of Steinhart and Hart.

use super::inverse;
use crate::law::Limits;

const ZERO_CELSIUS_KELVIN: f64 = 273.15;
/// A thermistor's nominal resistance is the one at 25 °C.
const NOMINAL_KELVIN: f64 = ZERO_CELSIUS_KELVIN + 25.0;
/// The coefficients A, B and C of IEC 60751.
const PLATINUM: [f64; 3] = [3.9083e-3, -5.775e-7, -4.183e-12];
/// The standard covers −200 to 850 °C. The further degree keeps the rounded ends of its table inside.
const PLATINUM_CELSIUS: [f64; 2] = [-201.0, 851.0];
/// Common thermistors are rated for no more than this.
const THERMISTOR_CELSIUS: [f64; 2] = [-55.0, 350.0];
/// The logarithms of a milliohm and a teraohm, between which any thermistor lies.
const LOG_OHMS: [f64; 2] = [-6.9, 27.6];
/// An open or a shorted sensor takes a divider to within this share of a rail: five counts of ten bits.
const RAIL_MARGIN: f64 = 0.005;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element {
    /// It has this many ohms at 0 °C.
    Platinum(f64),
    /// 1/T = a + b·ln R + c·(ln R)³, in kelvin and ohms.
    Thermistor([f64; 3]),
}

/// How the resistance reaches the device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Circuit {
    /// The device measures ohms.
    Direct,
    /// The sensor goes to ground, below a resistor of this many ohms.
    PullUp(f64),
    /// The sensor goes to the supply, above such a resistor.
    PullDown(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ResistiveSensor {
    pub element: Element,
    pub circuit: Circuit,
    /// That of both wires together.
    pub lead_ohms: f64,
}

impl Element {
    /// The beta equation is that of Steinhart and Hart with no cubic term.
    pub fn from_beta(nominal_ohms: f64, beta_kelvin: f64) -> Self {
        let b = 1.0 / beta_kelvin;
        Self::Thermistor([1.0 / NOMINAL_KELVIN - b * nominal_ohms.ln(), b, 0.0])
    }

    /// It is NaN where no resistance has that temperature.
    pub fn ohms(self, celsius: f64) -> f64 {
        match self {
            Self::Platinum(ohms_at_zero) => {
                let [a, b, c] = PLATINUM;
                let below_zero = c * (celsius - 100.0) * celsius.min(0.0).powi(3);
                ohms_at_zero * (1.0 + a * celsius + b * celsius * celsius + below_zero)
            }
            Self::Thermistor(coefficients) => inverse(
                |log_ohms| per_kelvin(coefficients, log_ohms),
                Limits::between(LOG_OHMS),
                1.0 / (celsius + ZERO_CELSIUS_KELVIN),
            )
            .map_or(f64::NAN, f64::exp),
        }
    }
}

fn per_kelvin([a, b, c]: [f64; 3], log_ohms: f64) -> f64 {
    a + b * log_ohms + c * log_ohms.powi(3)
}

impl ResistiveSensor {
    pub fn range_celsius(&self) -> Limits {
        Limits::between(match self.element {
            Element::Platinum(_) => PLATINUM_CELSIUS,
            Element::Thermistor(_) => THERMISTOR_CELSIUS,
        })
    }

    pub fn celsius(&self, signal: f64) -> Option<f64> {
        let share = Some(signal).filter(|share| (RAIL_MARGIN..=1.0 - RAIL_MARGIN).contains(share));
        let ohms = match self.circuit {
            Circuit::Direct => signal,
            Circuit::PullUp(resistor) => resistor * share? / (1.0 - share?),
            Circuit::PullDown(resistor) => resistor * (1.0 - share?) / share?,
        } - self.lead_ohms;
        let range = self.range_celsius();
        match self.element {
            Element::Platinum(_) => inverse(|celsius| self.element.ohms(celsius), range, ohms),
            Element::Thermistor(coefficients) => {
                let celsius = 1.0 / per_kelvin(coefficients, ohms.ln()) - ZERO_CELSIUS_KELVIN;
                range.contains(celsius).then_some(celsius)
            }
        }
    }

    pub fn signal(&self, celsius: f64) -> f64 {
        let ohms = self.element.ohms(celsius) + self.lead_ohms;
        match self.circuit {
            Circuit::Direct => ohms,
            Circuit::PullUp(resistor) => ohms / (ohms + resistor),
            Circuit::PullDown(resistor) => resistor / (ohms + resistor),
        }
    }
}
