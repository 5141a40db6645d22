//! The phases of a test, and the steps from each to the next.

use super::approach::Approach;
use super::changeover::Changeover;
use super::cycle::Cycle;
use super::probe::Probe;
use super::sensor::Sensor;
use super::situation::Situation;
use super::trace::Trace;
use crate::control::{LoopPlan, Mode, Status};
use crate::law::relay::{MedianOfThree, RelayFailure, RelayLevels, RelayPlan};

/// The output is held for this many samples, which give the noise to about a quarter.
const LISTEN_SAMPLES: usize = 32;
/// The measurement at the start is the mean of this many samples.
const START_SAMPLES: usize = 4;
/// With no noise at all, the last trace of an earlier move would pass for a response. So the noise counts as at least
/// this share of the setpoint, or else of `max_deviation`.
const LEAST_NOISE_OF_SETPOINT: f64 = 1e-6;
const LEAST_NOISE_OF_DEVIATION: f64 = 1e-3;
/// The approach ends when the measurement has come back from its first overshoot.
const APPROACH_SWITCHES: u8 = 2;
/// A relay that has switched this often is cycling, whether or not a model has been found.
const CYCLING_SWITCHES: u8 = 3;
/// After this many switches the cycle has sized its levels once, and both of them have brought a switch.
const CHANGEOVER_SWITCHES: u8 = 4;
/// With fewer readings than this in a half-period, their steps shape the record. Every switch would come just after a
/// reading, which hides where between two the response begins. So switches are put off by multiples of this share of the
/// sensor's period, which spread evenly.
const READINGS_PER_HALF: usize = 8;
const GOLDEN_SHARE: f64 = 0.618;
/// A true half-period is longer than the delay, so a switch within this share of it is noise.
const DWELL_DELAYS: f64 = 0.25;

/// What a relay test is doing.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Phase {
    /// The output is held, to measure the noise.
    Listen,
    /// The output rises in steps until the plant answers.
    Probe,
    /// A rough model steers to the setpoint.
    Approach,
    /// The relay switches around the setpoint.
    Cycle,
    /// In a loop that heats and cools, the relay goes on with levels on both sides of zero.
    Changeover,
}

enum Stage {
    Listen,
    Probe(Probe),
    Approach(Approach),
    Cycle(Cycle),
    Changeover(Changeover),
}

pub struct Sequencer {
    test: Situation,
    stage: Stage,
    median: MedianOfThree,
    last_switch_at: usize,
    /// The samples from one reading to the next, once the cycle has shown that they matter.
    pub reading_period: Option<usize>,
}

impl Sequencer {
    pub fn new(plan: &LoopPlan, relay: RelayPlan, status: &Status) -> Self {
        let test = Situation {
            plan: relay,
            limits: plan.output_limits,
            direction: plan.direction,
            direction_proven: status.selected_mode() == Mode::Auto,
            pulse_period: plan.pulse_period() as usize,
            is_two_sided: plan.cooling.is_some(),
            is_capped: false,
            has_slow_tail: plan.caps.is_some(),
            sensor: Sensor::new(),
            measurements: Trace::default(),
            drives: Trace::default(),
            start_output: 0.0,
            start_measurement: 0.0,
            setpoint: 0.0,
            side: 1.0,
            switches: 0,
            answer_time: 0,
            widened_hysteresis: 0.0,
        };
        Self {
            test,
            stage: Stage::Listen,
            median: MedianOfThree::default(),
            last_switch_at: 0,
            reading_period: None,
        }
    }

    pub fn phase(&self) -> Phase {
        match self.stage {
            Stage::Listen => Phase::Listen,
            Stage::Probe(_) => Phase::Probe,
            Stage::Approach(_) => Phase::Approach,
            Stage::Cycle(_) => Phase::Cycle,
            Stage::Changeover(_) => Phase::Changeover,
        }
    }

    /// Fills in a sample that had no reading.
    pub fn skip(&mut self, drive: f64) {
        if self.test.now() > 0 {
            self.test.measurements.push(self.test.measurement());
            self.test.drives.push(drive);
        }
    }

    /// Takes the status after a sample of the test.
    pub fn follow(&mut self, status: &Status) -> Result<(), RelayFailure> {
        let test = &mut self.test;
        let Some((reading, setpoint)) = status.reading.zip(status.target) else {
            self.skip(status.plant_drive);
            return Ok(());
        };
        test.sensor.read(test.direction * reading);
        let Some(measurement) = self.median.push(test.direction * reading) else {
            return Ok(());
        };
        test.measurements.push(measurement);
        test.drives.push(status.plant_drive);
        test.is_capped = status.output >= status.cap;
        test.setpoint = test.direction * setpoint;
        if let Some(is_high) = status.relay_is_high {
            test.side = if is_high { 1.0 } else { -1.0 };
        } else {
            // The relay will take this side once it has its levels.
            let is_above = measurement > test.setpoint + test.hysteresis();
            test.side = if is_above { -1.0 } else { 1.0 };
        }
        if std::mem::replace(&mut test.switches, status.switches) != status.switches {
            self.take_switch();
        }
        self.advance(status.plant_input)
    }

    /// What the relay is to do now, unless it is to go on holding.
    pub fn levels(&self) -> Option<RelayLevels> {
        let (outputs, delay, response) = match &self.stage {
            Stage::Listen => return None,
            Stage::Probe(probe) => (probe.levels(&self.test), 0.0, None),
            Stage::Approach(approach) => {
                let delay = approach.model.delay;
                (
                    approach.levels,
                    delay,
                    Some(approach.probe_time.max(delay as usize)),
                )
            }
            Stage::Cycle(cycle) | Stage::Changeover(Changeover { cycle, .. }) => (
                cycle.levels,
                cycle.delay as f64,
                Some(cycle.delay.max(self.test.answer_time)),
            ),
        };
        let pulse_period = self.test.pulse_period as u64;
        Some(RelayLevels {
            outputs,
            hysteresis: self.test.hysteresis(),
            dwell: pulse_period.max((DWELL_DELAYS * delay) as u64),
            dither: self.reading_period.map_or(0, |period| {
                ((GOLDEN_SHARE * f64::from(self.test.switches)).fract() * period as f64) as u64
            }),
            response_samples: response.map(|samples| samples as u64 + pulse_period),
        })
    }

    fn take_switch(&mut self) {
        let test = &mut self.test;
        let half = test.now() - std::mem::replace(&mut self.last_switch_at, test.now());
        if test.plan.may_dither && test.switches > 1 {
            let matters =
                |period: &usize| self.reading_period.is_some() || half < READINGS_PER_HALF * period;
            self.reading_period = test.sensor.period().filter(matters);
        }
        match &mut self.stage {
            Stage::Listen => {}
            Stage::Probe(probe)
                if test.switches >= CYCLING_SWITCHES && probe.has_moved_clearly(test) =>
            {
                self.stage = Stage::Cycle(Cycle::new(
                    test,
                    probe.levels(test),
                    half,
                    f64::INFINITY,
                    0.0,
                ));
            }
            Stage::Probe(probe) => probe.switched(test),
            Stage::Approach(approach) if test.switches >= APPROACH_SWITCHES => {
                self.stage = Stage::Cycle(approach.cycle(test, approach.cycle_levels));
            }
            Stage::Approach(_) => {}
            Stage::Cycle(cycle) => {
                cycle.switched(test);
                if test.is_two_sided && test.switches >= CHANGEOVER_SWITCHES {
                    self.stage = Stage::Changeover(Changeover::new(test, cycle.clone()));
                }
            }
            Stage::Changeover(changeover) => changeover.switched(test),
        }
    }

    fn advance(&mut self, output: f64) -> Result<(), RelayFailure> {
        let test = &mut self.test;
        match &mut self.stage {
            Stage::Listen if test.now() < LISTEN_SAMPLES => {}
            Stage::Listen => {
                test.start_output = output;
                test.start_measurement = test.measurements.mean(0..START_SAMPLES);
                measure_noise(test);
                let mut probe = Probe::new(test);
                probe.follow(test)?;
                self.stage = Stage::Probe(probe);
            }
            Stage::Probe(probe) => {
                // Each doubling of the time at rest shows slower noise.
                if !probe.has_moved() && test.switches == 0 && test.now().is_power_of_two() {
                    measure_noise(test);
                }
                if let Some(model) = probe.follow(test)? {
                    test.answer_time = probe.time_at_level(test);
                    self.stage = Stage::Approach(Approach::new(test, model, probe));
                }
            }
            Stage::Approach(approach)
                if approach.has_failed_to_return(test, self.last_switch_at) =>
            {
                let mut cycle = approach.cycle(test, approach.levels);
                cycle.push(test);
                self.stage = Stage::Cycle(cycle);
            }
            Stage::Approach(approach) => {
                approach.follow(test, self.last_switch_at == test.now())?
            }
            Stage::Cycle(cycle) => cycle.follow(test)?,
            Stage::Changeover(changeover) => changeover.follow(test)?,
        }
        Ok(())
    }
}

fn measure_noise(test: &mut Situation) {
    test.sensor.measure_noise();
    if test.adapts() {
        let least = test
            .plan
            .max_deviation
            .map_or(LEAST_NOISE_OF_SETPOINT * test.setpoint.abs(), |most| {
                LEAST_NOISE_OF_DEVIATION * most
            });
        test.sensor.noise = test.sensor.noise.max(least);
    }
}
