//! A loop's place in the tick: when it is due, whether it cruises, and what the supervisor knows of it.

use super::control_loop::Cruise;
use super::samples::{Routine, SampleSender};
use super::{ControlLoop, Fault, Sample};

pub struct Slot {
    ticks_per_sample: u64,
    /// The number of the next sample.
    next: u64,
    loop_index: u32,
    control: Box<ControlLoop>,
    cruise: Option<Cruise>,
}

impl Slot {
    pub fn new(loop_index: u32, control: ControlLoop, ticks_per_sample: u64) -> Self {
        Self { ticks_per_sample, next: 0, loop_index, control: Box::new(control), cruise: None }
    }

    /// The whole loop, which ends a cruise, so that the next sample is sent whole.
    pub fn control(&mut self) -> &mut ControlLoop {
        if self.cruise.is_some() {
            self.end_cruise(self.next);
        }
        &mut self.control
    }

    /// The tick of the next sample.
    #[inline(always)]
    pub fn due(&self) -> u64 {
        self.next * self.ticks_per_sample
    }

    /// At a tick when it is due. Returns the sample's number, and how many before it were missed.
    #[inline(always)]
    pub fn sample_at(&self, tick: u64) -> (u64, u64) {
        let missed = if tick == self.due() { 0 } else { tick / self.ticks_per_sample - self.next };
        (self.next + missed, missed)
    }

    /// Takes the sample and sends it, if the loop cruises and the measurement is an ordinary one. Returns the output.
    #[inline(always)]
    pub fn cruise(&mut self, measurement: f64, missed: u64, samples: &mut SampleSender) -> Option<f64> {
        let cruise = self.cruise.as_mut().filter(|cruise| cruise.accepts(measurement, missed))?;
        let output = match cruise.sample(measurement, missed) {
            Ok(output) => output,
            Err(fault) => return Some(self.trip_in_cruise(fault, missed, samples)),
        };
        self.next += missed + 1;
        if !samples.send_routine(Routine { loop_index: self.loop_index, missed: missed as u32, measurement, output }) {
            self.end_cruise(self.next);
        }
        Some(output)
    }

    /// After that many samples in all.
    #[cold]
    fn end_cruise(&mut self, samples: u64) {
        if let Some(cruise) = self.cruise.take() {
            self.control.end_cruise(cruise, samples);
        }
    }

    #[cold]
    fn trip_in_cruise(&mut self, fault: Fault, missed: u64, samples: &mut SampleSender) -> f64 {
        self.end_cruise(self.next + missed);
        self.control.trip_in_cruise(fault);
        self.end_full_sample(missed, samples);
        self.control.status().drive
    }

    /// Sends the sample that the whole loop has just taken, and lets it cruise if it can.
    #[inline(never)]
    pub fn end_full_sample(&mut self, missed: u64, samples: &mut SampleSender) {
        let (loop_index, number, status) = (self.loop_index, self.next + missed, self.control.status());
        self.next = number + 1;
        // A routine sample means nothing to a supervisor that has not got the one before.
        if samples.send_whole(Sample { loop_index, missed: missed.try_into().unwrap_or(u32::MAX), number, status })
            && let Some(cruise) = self.control.begin_cruise()
        {
            self.cruise = Some(cruise);
        }
    }

    /// Asks the processor for what the next sample needs from elsewhere in memory.
    #[inline(always)]
    pub fn prefetch(&self) {
        if let Some(cruise) = &self.cruise {
            cruise.prefetch();
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::control::{BadReading, Command, Fopdt, LoopPlan, Mode, ResponsePlan, TunedLaw, samples};
    use crate::law::{DelayedModel, Gains, Law, Limits, PidGains, PredictiveGains};
    use crate::model::Model;
    use rand::{RngExt, SeedableRng};

    fn model() -> Model {
        Model::from_lags(1.0, &[20.0, 4.0], false, 6.5)
    }

    pub fn control_loop(gains: &Gains) -> ControlLoop {
        let plan = LoopPlan {
            sample_time: 1.0,
            mode: Mode::Auto,
            setpoint: Some(40.0),
            output_limits: Limits::between([0.0, 100.0]),
            safe_output: 0.0,
            input_range: Limits::between([-100.0, 200.0]),
            input_limits: Limits::between([-50.0, 150.0]),
            hold_samples: 3,
            response: Some(ResponsePlan { share: 0.5, patience: None }),
            relay: None,
            preview: Vec::new(),
            resume: Default::default(),
            direction: 1.0,
            parts: Default::default(),
        };
        let (law, fopdt) = (Some(Law::new(gains, Some(&model()), 1.0)), Some(Fopdt::new(&model(), 1.0)));
        ControlLoop::new(plan, TunedLaw { law, fopdt, ..TunedLaw::default() })
    }

    /// Through bad readings, overruns, commands, a sensor that comes off and a ring that fills up.
    #[test]
    fn a_loop_that_cruises_does_and_reports_just_what_one_does_that_never_cruises() {
        let pid = PidGains::new(1.0, 0.05, 2.0, 0.5);
        for gains in [
            Gains::Pid(pid),
            Gains::Pid(PidGains { setpoint_lag: Some(5.0), ..pid }),
            Gains::Predictive(PredictiveGains { kp: 0.1, ki: 0.005, horizon: [1, 5], filter: 0.5 }),
        ] {
            let (mut slot, mut twin) = (Slot::new(0, control_loop(&gains), 1), control_loop(&gains));
            let ((mut sender, mut receiver), mut unread) = (samples::ring(1, 8), Vec::new());
            let (mut plant, mut random) = (DelayedModel::new(&model(), 1.0), rand_pcg::Pcg64Mcg::seed_from_u64(1));
            let (mut tick, mut cruised, mut trips_in_cruise) = (0, 0, 0);
            while tick < 100_000 {
                let mut once_in = |samples: u32| random.random_ratio(1, samples);
                let commands = [
                    (once_in(300), (|| Command::Setpoint(70.0)) as fn() -> Command),
                    (once_in(300), || Command::Setpoint(40.0)),
                    (once_in(2000), || Command::Output(10.0)),
                    (once_in(100), || Command::Mode(Mode::Auto)),
                    (once_in(100), || Command::Reset),
                ];
                for (_, command) in commands.into_iter().filter(|command| command.0) {
                    assert_eq!(slot.control().obey(&mut command()), twin.obey(&mut command()));
                }
                let reading = match tick % 3000 {
                    1000..1010 => Err(BadReading::Stale),
                    2000..2300 => Ok(0.0),
                    _ if once_in(200) => Ok(f64::NAN),
                    _ if once_in(2000) => Ok(160.0),
                    _ => Ok(plant.output()),
                };
                let skipped = if once_in(1000) { 60 } else { 2 * u64::from(once_in(50)) };

                let (number, missed) = slot.sample_at(tick);
                let (expected, dropped) = (twin.sample(reading, missed), sender.dropped);
                sender.begin();
                let output = reading.ok().and_then(|measurement| slot.cruise(measurement, missed, &mut sender));
                cruised += u32::from(output.is_some());
                trips_in_cruise += u32::from(output.is_some() && twin.status().fault.is_some());
                let output = output.unwrap_or_else(|| {
                    let output = slot.control().sample(reading, missed);
                    slot.end_full_sample(missed, &mut sender);
                    output
                });
                sender.publish();
                assert_eq!(output, expected, "at sample {number}");
                assert_eq!(slot.next, twin.samples());

                // NaN is not equal to itself, but its text is.
                let whole = Sample { loop_index: 0, missed: missed as u32, number: tick, status: twin.status() };
                unread.extend((sender.dropped == dropped).then(|| format!("{whole:?}")));
                if once_in(4) {
                    let mut received = Vec::new();
                    receiver.receive(samples::Sequence::ByTime, |sample, _| received.push(format!("{sample:?}")));
                    assert_eq!(received, std::mem::take(&mut unread));
                }
                (0..=skipped).for_each(|_| plant.advance(output));
                tick += 1 + skipped;
            }
            assert!(cruised > 50_000 && trips_in_cruise > 10, "{cruised} and {trips_in_cruise}");
            assert!(sender.dropped > 1000);
        }
    }
}
