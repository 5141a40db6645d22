//! A plant from the `hil` crate, inside the process, in place of devices.

use super::Cut;
use super::fmu::FmuPort;
use crate::control::{BadReading, Reading, Signal};
use deadtime_hil::{Change, Plant};

/// After a freeze the plant is stepped this far at most, so that catching up always ends.
const LONGEST_CATCH_UP: u64 = 100_000;

/// The plant of one loop acts on that of another. The numbers are the loops'.
#[derive(Clone, Copy, Debug)]
pub struct Coupling {
    pub from: usize,
    pub to: usize,
    pub kind: CouplingKind,
}

#[derive(Clone, Copy, Debug)]
pub enum CouplingKind {
    /// Its rise above ambient is the other plant's input.
    Cascade,
    /// It has this place among the other plant's neighbours.
    Neighbour(usize),
    /// Its input is the other plant's too, as a kiln's is that of its elements.
    SharedInput,
}

/// A plant with what is to happen to it.
pub struct EmbeddedPlant {
    /// The sample that the plant has been stepped to.
    sample: u64,
    /// What the devices hold for the first actuator, and for the cooling.
    held: [f64; 2],
    /// Before this sample the script has nothing to do.
    next_event: u64,
    script: Box<Script>,
    plant: Plant,
    /// The FMU that is its process, and whether that has its input for the step from `sample` on.
    fmu: Option<Box<FmuPort>>,
    step_has_begun: bool,
}

#[derive(Clone, Debug)]
struct Script {
    /// Each change comes with its sample, and they are in that order.
    changes: Vec<(u64, Change)>,
    applied: usize,
    /// These are in the order of their start, and those before `first_cut` are over.
    cuts: Vec<Cut>,
    first_cut: usize,
    /// What a flow of 1 reads as.
    nominal_flow: f64,
    /// The last sample that `feed` has given values for, and how many.
    fed_sample: u64,
    fed_count: f64,
}

impl Script {
    fn cuts_at(&self, sample: u64) -> impl Iterator<Item = &Cut> {
        let begun = self.cuts[self.first_cut..]
            .iter()
            .take_while(move |cut| cut.samples.start <= sample);
        begun.filter(move |cut| sample < cut.samples.end)
    }

    /// Applies what is due by that sample. Returns the next sample of a change, or the start of a cut that is not over.
    fn play(&mut self, sample: u64, plant: &mut Plant) -> u64 {
        while let Some((_, change)) = self
            .changes
            .get_mut(self.applied)
            .filter(|change| change.0 <= sample)
        {
            plant.apply(change);
            self.applied += 1;
        }
        while self
            .cuts
            .get(self.first_cut)
            .is_some_and(|cut| cut.samples.end <= sample)
        {
            self.first_cut += 1;
        }
        let next_change = self
            .changes
            .get(self.applied)
            .map_or(u64::MAX, |change| change.0);
        self.cuts
            .get(self.first_cut)
            .map_or(next_change, |cut| next_change.min(cut.samples.start))
    }

    /// What the plant gets in place of the loop's first output or of its cooling, if that is lost.
    fn blocked(&self, sample: u64, side: usize, held: f64) -> Option<f64> {
        let cut = self.cuts_at(sample).find(|cut| cut.blocks[side])?;
        Some(
            cut.fallback
                .filter(|fallback| fallback.0 <= sample)
                .map_or(held, |fallback| fallback.1[side]),
        )
    }
}

impl EmbeddedPlant {
    /// Each change comes with the sample at which it takes effect. A flow of 1 reads as `nominal_flow`.
    pub fn new(
        mut plant: Plant,
        mut changes: Vec<(u64, Change)>,
        mut cuts: Vec<Cut>,
        nominal_flow: f64,
    ) -> Self {
        cuts.sort_by_key(|cut| cut.samples.start);
        changes.sort_by_key(|change| change.0);
        changes
            .iter()
            .for_each(|(_, change)| plant.prepare_for(change));
        let script = Box::new(Script {
            changes,
            applied: 0,
            cuts,
            first_cut: 0,
            nominal_flow,
            fed_sample: 0,
            fed_count: 0.0,
        });
        Self {
            sample: 0,
            held: [0.0; 2],
            next_event: 0,
            script,
            plant,
            fmu: None,
            step_has_begun: false,
        }
    }

    /// Makes an FMU its process. A detached sensor reads `ambient`, or else the FMU's first output.
    pub fn with_fmu(mut self, port: FmuPort, ambient: Option<f64>) -> Self {
        let first_output = port.advance_to(0);
        self.plant
            .start_from(first_output, ambient.unwrap_or(first_output));
        self.fmu = Some(Box::new(port));
        self
    }

    /// What the loop gets of the measurement at that sample.
    #[inline]
    pub fn read(&mut self, sample: u64) -> Reading {
        let measurement = self.measure(sample);
        let is_cut = self.is_event_due()
            && self
                .script
                .cuts_at(self.sample)
                .any(|cut| cut.spoils_reading);
        if is_cut {
            Err(BadReading::Stale)
        } else {
            Ok(measurement)
        }
    }

    /// What the loop gets of one of its signals, after its measurement.
    pub fn read_signal(&self, signal: Signal) -> Reading {
        let mut cuts = self.script.cuts_at(self.sample);
        if cuts.any(|cut| cut.spoils_signals[signal as usize]) {
            Err(BadReading::Stale)
        } else {
            Ok(self.signal(signal))
        }
    }

    pub fn signal(&self, signal: Signal) -> f64 {
        if let Some(value) = self.fmu.as_ref().and_then(|port| port.signal(signal)) {
            return value;
        }
        match signal {
            Signal::Disturbance => self.plant.disturbance(),
            Signal::Flow => self.script.nominal_flow * self.plant.flow(),
            // The loop takes this for a bad reading.
            _ => f64::NAN,
        }
    }

    /// Lets another plant's true value above ambient, or its input, act on this one.
    pub fn take_from(&mut self, other: &Self, coupling: &Coupling) {
        match coupling.kind {
            CouplingKind::Neighbour(place) => self.plant.feel(place, other.plant.response()),
            CouplingKind::Cascade => self.feed(other.plant.response()),
            CouplingKind::SharedInput => self.feed(other.input()),
        }
    }

    /// In a cascade this takes the place of `write`. The input is the mean of what is fed during the step.
    fn feed(&mut self, input: f64) {
        let count = if self.script.fed_sample == self.sample {
            self.script.fed_count + 1.0
        } else {
            1.0
        };
        self.script.fed_sample = self.sample;
        self.script.fed_count = count;
        self.held[0] += (input - self.held[0]) / count;
    }

    /// The process value at the latest sample, whatever the sensor makes of it.
    pub fn true_value(&self) -> f64 {
        let of_fmu = self.fmu.as_ref().and_then(|port| port.true_value());
        of_fmu.unwrap_or_else(|| self.plant.true_value())
    }

    /// Whether what the loop writes to its first output, and to its cooling, reaches the plant.
    #[inline]
    pub fn takes_outputs(&self) -> [bool; 2] {
        [0, 1].map(|side| {
            !self.is_event_due() || self.script.blocked(self.sample, side, 0.0).is_none()
        })
    }

    /// The two as devices would hold them.
    pub fn held(&self) -> [f64; 2] {
        self.held
    }

    #[inline]
    fn input(&self) -> f64 {
        self.held[0] - self.held[1]
    }

    /// Steps the plant up to that sample, and returns what its sensor reads.
    #[inline]
    pub fn measure(&mut self, sample: u64) -> f64 {
        self.sample = self.sample.max(sample.saturating_sub(LONGEST_CATCH_UP));
        while self.sample < sample {
            self.apply_changes();
            self.begin_step();
            self.sample += 1;
            match &self.fmu {
                Some(port) => self.plant.follow(port.advance_to(self.sample)),
                None => self.plant.advance(self.input()),
            }
            self.step_has_begun = false;
        }
        self.apply_changes();
        self.plant.measure()
    }

    #[inline]
    pub fn write(&mut self, mut drives: [f64; 2]) {
        if self.is_event_due() {
            drives = [0, 1].map(|side| {
                self.script
                    .blocked(self.sample, side, self.held[side])
                    .unwrap_or(drives[side])
            });
        }
        self.held = drives;
        self.plant.set_overlap(drives[0].min(drives[1]).max(0.0));
    }

    /// Gives an FMU what has been written, before another plant that shares it can take it through the coming step.
    #[inline]
    pub fn begin_step(&mut self) {
        if let Some(port) = &self.fmu
            && !std::mem::replace(&mut self.step_has_begun, true)
        {
            port.drive(self.plant.drive(self.input()));
        }
    }

    #[inline]
    fn is_event_due(&self) -> bool {
        self.sample >= self.next_event
    }

    #[inline]
    fn apply_changes(&mut self) {
        if self.is_event_due() {
            self.next_event = self.script.play(self.sample, &mut self.plant);
        }
        if let Some(port) = &mut self.fmu {
            port.apply_changes(self.sample);
            port.drive_signal(Signal::Disturbance, |start| {
                start + self.plant.disturbance()
            });
            port.drive_signal(Signal::Flow, |start| start * self.plant.flow());
        }
    }
}
