//! A scenario in virtual time, with plants in place of all devices.

use super::evaluation::{Evaluation, Outputs};
use super::{ControlSystem, common_tick, end_tick, wiring};
use crate::api::Report;
use crate::config::Config;
use crate::control::Mode;
use crate::io::{Wire, Wiring};
use crate::rt::RuntimeReport;
use crate::supervisor::{Priority, SCENARIO};

/// Over all loops: hours of computing.
const MAX_SAMPLES: f64 = 1e11;

/// One sample of one loop: a row of the trace.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// Seconds.
    pub time: f64,
    /// The loop's place in the order of the loops' names.
    pub loop_index: usize,
    pub setpoint: f64,
    /// NaN without a good reading.
    pub measurement: f64,
    pub output: f64,
    pub mode: Mode,
    /// Where the plant really is, whatever its sensor reads.
    pub true_value: f64,
}

/// What `deadtime sim` runs: the daemon's own controller and supervisor, with no clock.
pub struct Simulation {
    parts: ControlSystem,
    wiring: Wiring,
    pub(super) evaluation: Evaluation,
    sample_times: Vec<f64>,
    end: u64,
}

impl Simulation {
    /// Fails if the scenario has no duration, a loop has no plant, or an FMU does not start.
    pub fn new(config: &Config) -> Result<Self, String> {
        Self::with_outputs(config, &Outputs::default())
    }

    pub(crate) fn with_outputs(config: &Config, outputs: &Outputs) -> Result<Self, String> {
        let duration = config.duration()?;
        let sample_times: Vec<f64> = config
            .loops
            .iter()
            .map(|setup| setup.config.plan.sample_time)
            .collect();
        if sample_times.iter().map(|h| duration.0 / h).sum::<f64>() > MAX_SAMPLES {
            return Err(format!(
                "scenario.duration takes more than the limit of {MAX_SAMPLES:e} samples; shorten it"
            ));
        }
        let tick = common_tick(config);
        Ok(Self {
            wiring: wiring(config, false)?,
            parts: ControlSystem::new(config, tick, config.loops.len()),
            evaluation: Evaluation::new(config, outputs, duration.0)?,
            sample_times,
            end: end_tick(duration, tick),
        })
    }

    /// Runs to the end, showing each sample to `on_row`.
    pub fn run(mut self, mut on_row: impl FnMut(Row)) -> Report {
        let ControlSystem {
            controller,
            supervisor,
            retunes,
        } = &mut self.parts;
        let mut cycles = 0;
        while let tick = controller.next_due()
            && tick < self.end
            && self.wiring.fmus.failure().is_none()
        {
            while let Some((_, loop_index, request)) =
                retunes.pop_front_if(|retune| retune.0 <= tick)
            {
                supervisor.request(SCENARIO, loop_index, request);
            }
            // Work takes no virtual time.
            while let Some(job) = supervisor.take_job(Priority::Monitor) {
                supervisor.finish(job.run());
            }
            controller.tick(tick, &mut self.wiring);
            supervisor.poll(|sample| {
                self.evaluation.observe(sample);
                let loop_index = sample.loop_index;
                let Wire::Plant(plant) = &self.wiring.wires[loop_index] else {
                    return;
                };
                let true_value = plant.true_value();
                self.evaluation.observe_device(
                    loop_index,
                    sample.number(),
                    plant.held(),
                    true_value,
                );
                let time = sample.number() as f64 * self.sample_times[loop_index];
                let [setpoint, measurement, output] = sample.values();
                on_row(Row {
                    time,
                    loop_index,
                    setpoint,
                    measurement,
                    output,
                    mode: sample.status.mode(),
                    true_value,
                });
            });
            supervisor
                .take_notices()
                .for_each(|notice| self.evaluation.note(notice));
            cycles += 1;
        }
        self.evaluation
            .errors
            .extend(self.wiring.fmus.failure().cloned());
        let refusals = supervisor
            .take_answers()
            .into_iter()
            .filter_map(|(_, answer)| answer.err());
        self.evaluation
            .errors
            .extend(refusals.map(|refusal| format!("an event was refused: {refusal}")));
        self.evaluation.finish(
            supervisor,
            RuntimeReport {
                policy: "virtual".into(),
                cycles,
                ..RuntimeReport::default()
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_come_through_the_ring() {
        let loops =
            "loops = { a.sample_time = 1, b.sample_time = 1 }\nplants = { a.gain = 1, b.gain = 1 }";
        let config = Config::parse(&[loops, "scenario.duration = 10"]).unwrap();
        let mut simulation = Simulation::new(&config).unwrap();
        // With room for one sample, the second loop's never arrive.
        simulation.parts = ControlSystem::new(&config, common_tick(&config), 1);
        let mut loops = Vec::new();
        simulation.run(|row| loops.push(row.loop_index));
        assert_eq!(loops, [0; 10]);
    }
}
