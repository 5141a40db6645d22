//! Time-proportioning: a duty as one pulse in each period, for a relay or an SSR.

/// The settings of time-proportioning, all in samples.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PulserPlan {
    /// There is one pulse in each period.
    pub period: u64,
    /// The shortest pulse.
    pub min_on: u64,
    /// The shortest pause.
    pub min_off: u64,
}

impl PulserPlan {
    /// Pulses with no minimum times. A period is at least one sample.
    pub fn new(period: u64) -> Self {
        Self {
            period: period.max(1),
            min_on: 0,
            min_off: 0,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Pulser {
    plan: PulserPlan,
    on: bool,
    /// These count the samples into the period, and since the last switch.
    phase: u64,
    dwell: u64,
    /// Whether this period's pulse has ended.
    spent: bool,
    /// The samples of on-time that have been asked for and not given. What rounding or a minimum time takes
    /// from one period is thus given in a later one.
    owed: f64,
}

impl Pulser {
    /// `on` is the safe state, which the device starts in.
    pub fn new(plan: PulserPlan, on: bool) -> Self {
        // Nobody knows how long it has been so, and a compressor must not be restarted at once.
        Self {
            plan,
            on,
            phase: 0,
            dwell: 0,
            spent: false,
            owed: 0.0,
        }
    }

    /// Whether to be on for this sample, after `missed` in which it stayed as it was.
    pub fn step(&mut self, duty: f64, missed: u64) -> bool {
        let PulserPlan {
            period,
            min_on,
            min_off,
        } = self.plan;
        let most = (period + min_on + min_off) as f64;
        self.owed = (self.owed + (duty - f64::from(self.on)) * missed as f64).clamp(-most, most);
        self.spent &= self.phase + missed < period;
        self.phase = (self.phase + missed) % period;
        self.dwell += missed;

        let left = (period - self.phase) as f64;
        let wanted = self.owed + duty * left;
        let next = match self.on {
            true if self.dwell < min_on => true,
            false if self.dwell < min_off => false,
            _ if duty <= 0.0 || duty >= 1.0 => duty >= 1.0,
            // A pause that would be too short is saved up.
            true => wanted >= 0.5 || (left < min_off as f64 && wanted > left - min_off as f64),
            false => !self.spent && wanted >= (min_on as f64 - 0.5).max(0.5),
        };
        self.spent |= self.on && !next && self.phase > 0;
        self.switch(next);
        self.owed = self.owed + duty - f64::from(next);
        self.phase += 1;
        next
    }

    /// Switches for a fault, which waits for no minimum time and leaves nothing owed.
    pub fn force(&mut self, on: bool) -> bool {
        self.owed = 0.0;
        self.phase = 0;
        self.spent = false;
        self.switch(on);
        on
    }

    fn switch(&mut self, on: bool) {
        self.dwell = if std::mem::replace(&mut self.on, on) == on {
            self.dwell + 1
        } else {
            1
        };
    }
}

#[cfg(test)]
mod tests {
    use super::{Pulser, PulserPlan};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn no_energy_is_lost_and_no_pulse_is_too_short_or_too_frequent(
            period in 1..60u64, on in 0.0..0.5, off in 0.0..0.5, duties in prop::collection::vec(0.001..0.999, 1..5),
        ) {
            let plan = PulserPlan { period, min_on: (on * period as f64) as u64, min_off: (off * period as f64) as u64 };
            let mut pulser = Pulser::new(plan, false);
            let periods = 400;
            let asked: Vec<f64> = duties.iter().flat_map(|&duty| vec![duty; (periods * period + 7) as usize]).collect();
            let given: Vec<bool> = asked.iter().map(|&duty| pulser.step(duty, 0)).collect();
            let lost = asked.iter().sum::<f64>() - given.iter().filter(|&&on| on).count() as f64;
            prop_assert!(lost.abs() <= 2.0 * period as f64, "{lost} samples were lost");
            let runs: Vec<&[bool]> = given.chunk_by(|a, b| a == b).collect();
            prop_assert!(runs.len() as u64 <= 2 * (given.len() as u64 / period + 2));
            for run in &runs[..runs.len() - 1] {
                let least = if run[0] { plan.min_on } else { plan.min_off };
                prop_assert!(run.len() as u64 >= least);
            }
        }
    }
}
