//! A loop that has nothing to do but control, which is nearly every loop at nearly every sample.
//!
//! With many loops the time goes into fetching memory. So such a loop lends its law and its guard to a `Cruise`,
//! which holds little else, and takes them back for any command or doubtful reading. A cruise keeps no past samples.

use super::{ControlLoop, SHORT_GAP, is_bounded, smoothed};
use crate::control::response::ResponseGuard;
use crate::control::{Fault, Mode, Status};
use crate::law::{Law, Limits};

pub struct Cruise {
    /// The readings to which no guard objects.
    calm: Limits,
    output_limits: Limits,
    setpoint: f64,
    measurement: f64,
    output: f64,
    smooth_output: f64,
    response: Option<ResponseGuard>,
    law: Law,
}

impl Cruise {
    /// Whether this sample is an ordinary one.
    #[inline(always)]
    pub fn accepts(&self, measurement: f64, missed: u64) -> bool {
        self.calm.contains(measurement) && missed <= SHORT_GAP
    }

    /// Takes a sample that it accepts, and returns the output. After a fault, [`ControlLoop::trip_in_cruise`] ends it.
    #[inline(always)]
    pub fn sample(&mut self, measurement: f64, missed: u64) -> Result<f64, Fault> {
        if missed > 0 {
            self.bridge(missed);
        }
        self.measurement = measurement;
        if let Some(guard) = &mut self.response
            && let Some(fault) = guard.judge(self.setpoint, measurement, self.output, true)
        {
            return Err(fault);
        }
        let output = self.law.step(self.setpoint, measurement, self.output_limits);
        if !is_bounded(output) {
            return Err(Fault::Overflow);
        }
        (self.output, self.smooth_output) = (output, smoothed(self.smooth_output, output));
        Ok(output)
    }

    #[cold]
    fn bridge(&mut self, missed: u64) {
        (0..missed).for_each(|_| self.law.coast(self.output));
    }

    /// Asks the processor for what the next sample needs from elsewhere in memory.
    #[inline(always)]
    pub fn prefetch(&self) {
        self.law.prefetch();
    }
}

impl ControlLoop {
    /// After a sample. If there is a cruise, the loop is of no use until that is ended.
    pub fn begin_cruise(&mut self) -> Option<Cruise> {
        let Status { mode, setpoint, measurement, output, .. } = self.status;
        let has_more_to_do = self.needs_rest || self.rejoining || self.test_pending || self.awaits_swap;
        if !self.plain || mode != Mode::Auto || measurement.is_nan() || has_more_to_do || !self.plan.preview.is_empty()
        {
            return None;
        }
        Some(Cruise {
            calm: self.guard.calm()?,
            law: self.law.take()?,
            output_limits: self.plan.output_limits,
            setpoint,
            measurement,
            output,
            smooth_output: self.smooth_output,
            response: self.response.take(),
        })
    }

    /// `samples` are all so far, taken or missed.
    pub fn end_cruise(&mut self, cruise: Cruise, samples: u64) {
        let Cruise { measurement, output, smooth_output, .. } = cruise;
        self.status = Status { measurement, output, drive: output, ..self.status };
        self.smooth_output = smooth_output;
        (self.law, self.response) = (Some(cruise.law), cruise.response);
        self.recent.pass_over(samples - self.recent.count);
    }

    /// Finishes the sample in which a cruise, since ended, found a fault.
    pub fn trip_in_cruise(&mut self, fault: Fault) {
        let Status { setpoint, measurement, .. } = self.status;
        self.trip(fault);
        // A law that overflowed has had its step.
        if let Some(law) = self.law.as_mut().filter(|_| fault != Fault::Overflow) {
            law.track(setpoint, measurement, self.status.output);
        }
        self.conclude(0);
    }
}
