//! What the daemon keeps of the samples for people to look at: trends, the devices' health, and the recording.

use super::recorder::Recorder;
use crate::api::{DeviceReport, Point, Trend};
use crate::config::Config;
use crate::control::{BadReading, Sample};
use crate::io::Channels;
use std::collections::BTreeMap;
use std::time::SystemTime;

pub struct Telemetry {
    /// The date at time 0, in seconds since 1970.
    pub start: f64,
    loops: Vec<Watched>,
    recorder: Option<Recorder>,
}

struct Watched {
    trend: Trend,
    samples: u64,
    /// Of its input's device and its output's: the samples that it failed, and whether the last was one.
    failures: [(u64, bool); 2],
}

impl Telemetry {
    pub fn new(config: &Config, records: bool) -> Result<Self, String> {
        let start = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        let watched = |sample_time| Watched {
            trend: Trend::new(sample_time, config.loops.len()),
            samples: 0,
            failures: Default::default(),
        };
        let recorder =
            config.runtime.record.as_ref().filter(|_| records).map(|settings| Recorder::start(settings, config, start));
        Ok(Self {
            start,
            loops: config.loops.iter().map(|setup| watched(setup.config.plan.sample_time)).collect(),
            recorder: recorder.transpose().map_err(|error| format!("cannot start the thread that records: {error}"))?,
        })
    }

    #[inline]
    pub fn observe(&mut self, sample: &Sample) {
        let watched = &mut self.loops[sample.loop_index];
        watched.trend.push(sample);
        watched.samples += 1;
        for ((count, now), cause) in watched.failures.iter_mut().zip([BadReading::Stale, BadReading::OutputLost]) {
            *now = sample.status.bad_reading == Some(cause);
            *count += u64::from(*now);
        }
        self.recorder.iter_mut().for_each(|recorder| recorder.observe(sample));
    }

    pub fn points(&self, loop_index: usize, since: f64) -> Vec<Point> {
        self.loops[loop_index].trend.since(since)
    }

    pub fn devices(&self, config: &Config) -> BTreeMap<String, DeviceReport> {
        let blank = config.devices.iter().map(|plan| DeviceReport {
            kind: plan.kind.into(),
            place: plan.driver.place().into(),
            ok: true,
            samples: 0,
            failures: 0,
        });
        let mut reports: Vec<DeviceReport> = blank.collect();
        for (watched, Channels { input, output, .. }) in
            self.loops.iter().zip(&config.loops).filter_map(|(watched, setup)| Some((watched, setup.channels?)))
        {
            let output = output.unwrap_or(input);
            reports[input.device].samples += watched.samples;
            reports[output.device].samples += if output.device == input.device { 0 } else { watched.samples };
            for (device, (count, now)) in [input.device, output.device].into_iter().zip(watched.failures) {
                reports[device].failures += count;
                reports[device].ok &= !now;
            }
        }
        config.devices.iter().map(|plan| plan.name.clone()).zip(reports).collect()
    }
}
