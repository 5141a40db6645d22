//! A PID with a backward-Euler integral, a filtered derivative and anti-windup.

use super::{Limits, PidGains};
use crate::model::{Complex, Model, flushed};

/// The derivative is filtered with a lag of Td divided by this.
const DERIVATIVE_FILTER_RATIO: f64 = 10.0;

/// A PID's coefficients at one sample time.
#[derive(Clone, Copy, Debug)]
pub struct PidTerms {
    proportional: f64,
    integral: f64,
    derivative: f64,
    derivative_pole: f64,
}

impl PidTerms {
    pub fn new(gains: &PidGains, sample_time: f64) -> Self {
        let lag = gains.td().abs() / DERIVATIVE_FILTER_RATIO;
        Self {
            proportional: gains.kp,
            integral: gains.ki * sample_time,
            derivative: gains.kd / (lag + sample_time),
            derivative_pole: lag / (lag + sample_time),
        }
    }

    /// The frequency response, given z⁻¹.
    #[inline]
    pub fn response(&self, back: Complex) -> Complex {
        let difference = 1.0 - back;
        self.proportional
            + self.integral / difference
            + self.derivative * difference / (1.0 - self.derivative_pole * back)
    }
}

#[derive(Clone, Debug)]
pub struct Pid {
    terms: PidTerms,
    b: f64,
    c: f64,
    /// The share of its distance to the limit that the integral covers in a saturated sample.
    windup_rate: f64,
    /// The same while another law gives the output. It is not 0 even where the plant integrates.
    reset_rate: f64,
    /// The output at zero error. A setpoint weight below 1 is taken out of it as the setpoint moves.
    integral: f64,
    derivative: f64,
    last_setpoint: f64,
    last_measurement: Option<f64>,
    glide: Option<Glide>,
}

/// A smooth move of the integral to a known holding output.
#[derive(Clone, Copy, Debug)]
struct Glide {
    target: f64,
    remaining: f64,
    rate: f64,
}

impl Pid {
    pub fn new(gains: &PidGains, model: Option<&Model>, sample_time: f64) -> Self {
        // At a limit the integral follows the output that would hold the present measurement,
        // which nears the limit as slowly as the plant settles. It then neither winds up nor lags.
        let settling = model.map_or(0.0, |m| {
            if m.integrates() {
                f64::INFINITY
            } else {
                m.lag_sum()
            }
        });
        let rate = |settling: f64| sample_time / gains.ti().abs().max(settling).max(sample_time);
        Self {
            terms: PidTerms::new(gains, sample_time),
            b: gains.b,
            c: gains.c,
            windup_rate: rate(settling),
            reset_rate: rate(model.map_or(0.0, Model::lag_sum)),
            integral: 0.0,
            derivative: 0.0,
            last_setpoint: 0.0,
            last_measurement: Some(0.0),
            glide: None,
        }
    }

    pub fn rest(&mut self, measurement: f64, output: f64) {
        self.integral = output;
        self.derivative = 0.0;
        self.last_setpoint = measurement;
        self.last_measurement = Some(measurement);
    }

    #[inline]
    pub fn step(&mut self, setpoint: f64, measurement: f64, limits: Limits) -> f64 {
        let prompt = self.prompt_terms(setpoint, measurement, self.c);
        let increment = self.terms.integral * (setpoint - measurement);
        let wanted = prompt + self.integral + increment;
        let mut output = wanted;
        if limits.contains(wanted) {
            self.integral += increment;
        } else {
            output = limits.clamp(wanted);
            let winding_up = (wanted - output) * increment > 0.0;
            self.integral += if winding_up {
                self.windup_rate * (output - self.integral)
            } else {
                increment
            };
        }
        self.glide_on();
        output
    }

    pub fn track(&mut self, setpoint: f64, measurement: f64, output: f64) {
        // The integral would have to cancel a setpoint's kick in the derivative, and would outlast it by far.
        self.integral = output - self.prompt_terms(setpoint, measurement, 0.0);
        if let Some(glide) = &mut self.glide {
            glide.remaining = glide.target - self.integral;
        }
    }

    /// External reset: the integral follows an output that another law gives, and the other terms stay whole. Returns
    /// what this law would give. Tracking would cancel the error at each change of law, and could hold a plant far off.
    pub fn stand_by(&mut self, setpoint: f64, measurement: f64, output: f64) -> f64 {
        let prompt = self.prompt_terms(setpoint, measurement, self.c);
        self.integral += self.reset_rate * (output - self.integral);
        self.glide_on();
        prompt + self.integral
    }

    pub fn coast(&mut self) {
        self.last_measurement = None;
    }

    pub fn settle_on(&mut self, target: f64, samples: f64) {
        self.glide = Some(Glide {
            target,
            remaining: target - self.integral,
            rate: 1.0 / samples.max(2.0),
        });
    }

    #[inline]
    fn glide_on(&mut self) {
        if let Some(glide) = &mut self.glide {
            let part = glide.remaining * glide.rate;
            self.integral += part;
            glide.remaining -= part;
            if part.abs() <= 1e-12 * self.integral.abs().max(1e-30) {
                self.glide = None;
            }
        }
    }

    /// The output at zero error.
    #[inline]
    pub fn holding_output(&self) -> f64 {
        self.integral
    }

    pub fn shift_holding_output(&mut self, by: f64) {
        self.integral += by;
    }

    /// The proportional and derivative terms of this sample, with the setpoint weighted by `c` in the latter.
    #[inline]
    fn prompt_terms(&mut self, setpoint: f64, measurement: f64, c: f64) -> f64 {
        let mut change = self
            .last_measurement
            .replace(measurement)
            .map(|last| last - measurement);
        if setpoint != self.last_setpoint {
            let setpoint_move = setpoint - std::mem::replace(&mut self.last_setpoint, setpoint);
            self.integral -= self.terms.proportional * (1.0 - self.b) * setpoint_move;
            change = change.map(|change| change + c * setpoint_move);
        }
        let fading = self.terms.derivative_pole * self.derivative;
        // Across a gap there is no slope to measure.
        self.derivative =
            flushed(change.map_or(fading, |change| fading + self.terms.derivative * change));
        self.terms.proportional * (setpoint - measurement) + self.derivative
    }
}
