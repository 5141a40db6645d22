//! A running FMU, and the ports through which one or more plants share it.
//!
//! The FMU takes steps of one size, of which each plant's sample time is a multiple. A port leaves its input for the
//! coming steps, and whichever port first needs a later time takes the FMU there. All outputs are read after a step
//! and before any new input is set, so the order of the loops makes no difference.

use super::instance::Instance;
use super::{Assignment, FmuFile, Variable};
use crate::control::Signal;
use crate::settings::rounded;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

/// One instance of an FMU, before it runs.
#[derive(Clone, Debug)]
pub struct FmuPlan {
    pub file: Arc<FmuFile>,
    pub parameters: Vec<Assignment>,
    pub step: Duration,
    /// A sweep makes its time pass this much more slowly.
    pub slowness: f64,
}

/// Where one plant is joined to an instance.
#[derive(Clone, Debug)]
pub struct FmuTap {
    /// This is the place of its [`FmuPlan`].
    pub instance: usize,
    pub input: Option<Variable>,
    pub output: Variable,
    pub true_value: Option<Variable>,
    /// These are indexed by [`Signal`].
    pub signals: [Option<Variable>; 2],
    /// What a detached sensor reads, unless that is the first output.
    pub ambient: Option<f64>,
    /// The events' values, each with its sample, in that order.
    pub changes: Vec<(u64, Assignment)>,
}

impl FmuTap {
    /// Whether an event's `disturbance` goes to a variable.
    pub fn takes_disturbance(&self) -> bool {
        self.signals[Signal::Disturbance as usize]
            .as_ref()
            .is_some_and(Variable::is_tunable)
    }
}

struct Running {
    plan: FmuPlan,
    instance: Instance,
    steps_taken: u64,
    /// Each variable that is set before a step, or read after it, with its latest value.
    inputs: Vec<(Variable, Option<f64>)>,
    outputs: Vec<(Variable, f64)>,
    failure: Arc<OnceLock<String>>,
}

impl Running {
    /// After a failure the FMU is left alone, and every output reads NaN.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<(), String>) {
        if self.failure.get().is_none()
            && let Err(problem) = work(self)
        {
            let time = rounded(self.steps_taken as f64 * self.plan.step.as_secs_f64());
            let _ = self.failure.set(format!(
                "{} failed at {time} s: {problem}",
                self.plan.file.path.display()
            ));
        }
        if self.failure.get().is_some() {
            self.outputs
                .iter_mut()
                .for_each(|output| output.1 = f64::NAN);
        }
    }

    fn advance_to(&mut self, steps: u64) -> Result<(), String> {
        if steps <= self.steps_taken {
            return Ok(());
        }
        for (variable, value) in &mut self.inputs {
            value
                .take()
                .map_or(Ok(()), |value| self.instance.set(variable, value))?;
        }
        let step = self.plan.step.as_secs_f64() / self.plan.slowness;
        while self.steps_taken < steps {
            self.instance.step(self.steps_taken as f64 * step, step)?;
            self.steps_taken += 1;
        }
        self.read_outputs()
    }

    fn read_outputs(&mut self) -> Result<(), String> {
        for (variable, value) in &mut self.outputs {
            *value = self.instance.get(variable)?;
        }
        Ok(())
    }
}

fn lock(running: &Mutex<Running>) -> MutexGuard<'_, Running> {
    running.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The instances of a run. Each is started when its first port is opened.
#[derive(Clone, Default)]
pub struct Fmus {
    running: Vec<Option<Arc<Mutex<Running>>>>,
    failure: Arc<OnceLock<String>>,
}

impl Fmus {
    /// Why one of them has stopped. The run cannot go on then.
    pub fn failure(&self) -> Option<&String> {
        self.failure.get()
    }

    /// `period` is the plant's sample time.
    pub fn open(
        &mut self,
        plans: &[FmuPlan],
        tap: &FmuTap,
        period: Duration,
    ) -> Result<FmuPort, String> {
        let plan = &plans[tap.instance];
        let in_file = |problem| format!("{}: {problem}", plan.file.path.display());
        self.running.resize(plans.len(), None);
        let shared = match &mut self.running[tap.instance] {
            Some(shared) => shared,
            empty => empty.insert(Arc::new(Mutex::new(Running {
                instance: Instance::start(&plan.file, &plan.parameters).map_err(in_file)?,
                plan: plan.clone(),
                steps_taken: 0,
                inputs: Vec::new(),
                outputs: Vec::new(),
                failure: self.failure.clone(),
            }))),
        };
        let mut running = lock(shared);
        let Running {
            inputs, outputs, ..
        } = &mut *running;
        let mut read = |variable: &Variable| {
            outputs.push((variable.clone(), f64::NAN));
            outputs.len() - 1
        };
        let mut drive = |variable: &Variable| {
            inputs.push((variable.clone(), None));
            inputs.len() - 1
        };
        let mut signal = |variable: &Variable| SignalPort {
            read: read(variable),
            driven: variable.is_tunable().then(|| drive(variable)),
            start: f64::NAN,
            value: None,
        };
        let mut port = FmuPort {
            signals: tap
                .signals
                .each_ref()
                .map(|variable| variable.as_ref().map(&mut signal)),
            input: tap.input.as_ref().map(drive),
            output: read(&tap.output),
            true_value: tap.true_value.as_ref().map(read),
            changes: tap.changes.iter().cloned().collect(),
            steps_per_sample: (period.as_nanos() / plan.step.as_nanos()) as u64,
            running: shared.clone(),
        };
        running.read_outputs().map_err(in_file)?;
        for signal in port.signals.iter_mut().flatten() {
            signal.start = running.outputs[signal.read].1;
            // Only a change is written, so that plants can share a signal that one of them sets.
            signal.value = signal.driven.map(|_| signal.start);
        }
        Ok(port)
    }
}

/// One plant's side of an instance. The numbers are places among the instance's inputs and outputs.
pub struct FmuPort {
    running: Arc<Mutex<Running>>,
    steps_per_sample: u64,
    input: Option<usize>,
    output: usize,
    true_value: Option<usize>,
    signals: [Option<SignalPort>; 2],
    changes: VecDeque<(u64, Assignment)>,
}

struct SignalPort {
    read: usize,
    driven: Option<usize>,
    /// The variable's value at time 0, and what an event has made of that.
    start: f64,
    value: Option<f64>,
}

impl FmuPort {
    /// The input for the steps up to the plant's next sample.
    pub fn drive(&self, value: f64) {
        if let Some(input) = self.input {
            lock(&self.running).inputs[input].1 = Some(value);
        }
    }

    /// Takes the FMU to the time of that sample, unless it is there already, and returns the plant's output.
    pub fn advance_to(&self, sample: u64) -> f64 {
        let mut running = lock(&self.running);
        running.attempt(|running| running.advance_to(sample * self.steps_per_sample));
        running.outputs[self.output].1
    }

    /// Sets the variables of the events that are due by that sample.
    pub fn apply_changes(&mut self, sample: u64) {
        while let Some((_, assignment)) = self.changes.pop_front_if(|change| change.0 <= sample) {
            lock(&self.running).attempt(|running| running.instance.assign(&assignment));
        }
    }

    /// Gives a signal's variable, if it can be set, what `of_start` makes of its first value.
    pub fn drive_signal(&mut self, signal: Signal, of_start: impl Fn(f64) -> f64) {
        if let Some(port) = &mut self.signals[signal as usize]
            && let Some(input) = port.driven
            && port.value.replace(of_start(port.start)) != port.value
        {
            lock(&self.running).inputs[input].1 = port.value;
        }
    }

    pub fn signal(&self, signal: Signal) -> Option<f64> {
        let port = self.signals.get(signal as usize)?.as_ref()?;
        let running = lock(&self.running);
        let unsent = port.driven.and_then(|input| running.inputs[input].1);
        Some(unsent.unwrap_or(running.outputs[port.read].1))
    }

    pub fn true_value(&self) -> Option<f64> {
        self.true_value
            .map(|place| lock(&self.running).outputs[place].1)
    }
}
