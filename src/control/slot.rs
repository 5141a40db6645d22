//! A loop's place in the tick: when it is due, whether it cruises, and what the supervisor knows of it.

use super::control_loop::Cruise;
use super::samples::{Routine, SampleSender};
use super::{ControlLoop, Fault, Reading, Sample};

pub struct Slot {
    ticks_per_sample: u64,
    /// The number of the next sample, and its tick.
    next: u64,
    pub due: u64,
    loop_index: u32,
    /// Whether the supervisor has got the last sample.
    told: bool,
    control: Box<ControlLoop>,
    cruise: Option<Cruise>,
}

impl Slot {
    pub fn new(loop_index: u32, control: ControlLoop, ticks_per_sample: u64) -> Self {
        Self { ticks_per_sample, next: 0, due: 0, loop_index, told: false, control: Box::new(control), cruise: None }
    }

    /// The whole loop, which ends a cruise, so that the next sample is sent whole.
    pub fn control(&mut self) -> &mut ControlLoop {
        if let Some(cruise) = self.cruise.take() {
            self.control.end_cruise(cruise);
        }
        &mut self.control
    }

    /// At a tick when it is due. Returns the sample's number, and how many before it were missed.
    #[inline(always)]
    pub fn begin_sample(&mut self, tick: u64) -> (u64, u64) {
        let missed = if tick == self.due { 0 } else { (tick - self.due) / self.ticks_per_sample };
        self.next += missed + 1;
        self.due = self.next * self.ticks_per_sample;
        (self.next - 1, missed)
    }

    /// Takes the sample and sends it, if the loop cruises and the reading is an ordinary one. Returns the output.
    #[inline(always)]
    pub fn cruise(&mut self, reading: Reading, missed: u64, samples: &mut SampleSender) -> Option<f64> {
        let cruise = self.cruise.as_mut()?;
        let measurement = cruise.accepts(reading, missed)?;
        match cruise.sample(measurement, missed) {
            Ok(output) if self.told => {
                let (loop_index, missed) = (self.loop_index, missed as u32);
                self.told = samples.send_routine(Routine { loop_index, missed, measurement, output });
                Some(output)
            }
            result => Some(self.interrupt_cruise(result.err(), missed, samples)),
        }
    }

    /// Finishes a sample that has to be sent whole.
    #[cold]
    fn interrupt_cruise(&mut self, fault: Option<Fault>, missed: u64, samples: &mut SampleSender) -> f64 {
        let control = self.control();
        fault.into_iter().for_each(|fault| control.trip_in_cruise(fault));
        self.end_full_sample(missed, samples);
        self.control.status().drive
    }

    /// Sends the sample that the whole loop has just taken, and lets it cruise if it can.
    #[inline(never)]
    pub fn end_full_sample(&mut self, missed: u64, samples: &mut SampleSender) {
        let (loop_index, missed) = (self.loop_index, u32::try_from(missed).unwrap_or(u32::MAX));
        let status = self.control.status();
        self.told = samples.send_whole(Sample { loop_index, missed, number: self.next - 1, status });
        // Most samples of a loop that cannot cruise end here, and need not copy an empty cruise.
        if let Some(cruise) = self.control.begin_cruise() {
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
mod tests {
    use super::*;
    use crate::control::{BadReading, Command, Gear, LoopPlan, Mode, Outline, ResponsePlan, samples};
    use crate::law::{DelayedModel, Gains, Law, Limits, PidGains, PredictiveGains};
    use crate::model::Model;
    use rand::{RngExt, SeedableRng};

    fn model() -> Model {
        Model::from_lags(1.0, &[20.0, 4.0], false, 6.5)
    }

    fn control_loop(gains: &Gains) -> ControlLoop {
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
        let (law, outline) = (Some(Law::new(gains, Some(&model()), 1.0)), Some(Outline::new(&model(), 1.0)));
        ControlLoop::new(plan, Gear { law, outline, ..Gear::default() })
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

                let (number, missed) = slot.begin_sample(tick);
                let (expected, dropped) = (twin.sample(reading, missed), sender.dropped);
                sender.begin();
                let output = slot.cruise(reading, missed, &mut sender);
                cruised += u32::from(output.is_some());
                trips_in_cruise += u32::from(output.is_some() && twin.status().fault.is_some());
                let output = output.unwrap_or_else(|| {
                    let output = slot.control().sample(reading, missed);
                    slot.end_full_sample(missed, &mut sender);
                    output
                });
                sender.publish();
                assert_eq!(output, expected, "at sample {number}");

                // NaN is not equal to itself, but its text is.
                let whole = Sample { loop_index: 0, missed: missed as u32, number: tick, status: twin.status() };
                unread.extend((sender.dropped == dropped).then(|| format!("{whole:?}")));
                if once_in(4) {
                    let mut received = Vec::new();
                    receiver.receive(|sample, _| received.push(format!("{sample:?}")));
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
