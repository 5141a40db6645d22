//! Everything that looks at a run's samples: the trace, the plot, the expectations and its journal.

use crate::api::Report;
use crate::config::Config;
use crate::control::Sample;
use crate::rt::RuntimeReport;
use crate::scenario::{self, Expectation, Plot, Trace, Verdict};
use crate::supervisor::{Journal, Notice, Supervisor};
use std::path::{Path, PathBuf};

/// The files that a run writes.
#[derive(Clone, Debug, Default)]
pub struct Outputs {
    pub trace: Option<PathBuf>,
    pub plot: Option<PathBuf>,
    pub junit: Option<PathBuf>,
}

pub struct Evaluation {
    outputs: Outputs,
    trace: Option<Trace>,
    plot: Option<Plot>,
    /// These two are by loop.
    names: Vec<String>,
    expectations: Vec<Vec<Expectation>>,
    journal: Journal,
    pub errors: Vec<String>,
    /// Verdicts over a whole sweep, to be reported in place of this run's.
    pub verdicts: Option<Vec<Verdict>>,
}

impl Evaluation {
    /// Creates the files now, so that a bad path is known before the run.
    pub fn new(config: &Config, outputs: &Outputs, duration: f64) -> Result<Self, String> {
        Self::with_trace(config, outputs, duration, Trace::create)
    }

    /// The same with a trace that never blocks, for which up to `room` rows wait.
    pub fn in_real_time(
        config: &Config,
        outputs: &Outputs,
        duration: f64,
        room: usize,
    ) -> Result<Self, String> {
        Self::with_trace(config, outputs, duration, |path, loops| {
            Trace::in_real_time(path, loops, room)
        })
    }

    fn with_trace(
        config: &Config,
        outputs: &Outputs,
        duration: f64,
        create: impl FnOnce(&Path, Vec<(String, f64)>) -> std::io::Result<Trace>,
    ) -> Result<Self, String> {
        let configs = || config.loops.iter().map(|setup| &setup.config);
        let trace = outputs.trace.as_ref().map(|path| {
            create(
                path,
                configs()
                    .map(|config| (config.name.clone(), config.plan.sample_time))
                    .collect(),
            )
            .map_err(|error| unwritable(path, error))
        });
        for path in [&outputs.plot, &outputs.junit].into_iter().flatten() {
            std::fs::write(path, "").map_err(|error| unwritable(path, error))?;
        }
        let panels = configs().map(|config| {
            (
                config.name.clone(),
                config.plan.sample_time,
                [config.input_unit.clone(), config.output_unit.clone()],
            )
        });
        Ok(Self {
            outputs: outputs.clone(),
            trace: trace.transpose()?,
            plot: outputs.plot.as_ref().map(|_| Plot::new(duration, panels)),
            names: configs().map(|config| config.name.clone()).collect(),
            journal: Journal::default(),
            expectations: config
                .loops
                .iter()
                .map(|setup| setup.expectations.clone())
                .collect(),
            errors: Vec::new(),
            verdicts: None,
        })
    }

    #[inline]
    pub fn observe(&mut self, sample: &Sample) {
        self.trace.iter_mut().for_each(|trace| trace.write(sample));
        self.plot.iter_mut().for_each(|plot| plot.observe(sample));
        self.expectations[sample.loop_index]
            .iter_mut()
            .for_each(|expectation| expectation.observe(sample));
    }

    /// Takes what a loop's devices held at its outputs after that sample, and where its plant really was.
    #[inline]
    pub fn observe_device(
        &mut self,
        loop_index: usize,
        number: u64,
        drives: [f64; 2],
        true_value: f64,
    ) {
        self.expectations[loop_index]
            .iter_mut()
            .for_each(|expectation| expectation.observe_device(number, drives, true_value));
    }

    /// Takes the news of an alarm, a fault or the like.
    pub fn note(&mut self, notice: Notice) {
        if let Some(Ok(index)) = notice
            .loop_name
            .as_ref()
            .map(|name| self.names.binary_search(name))
        {
            self.expectations[index]
                .iter_mut()
                .for_each(|expectation| expectation.note(&notice));
        }
        self.journal.push(notice);
    }

    /// Notes a trace that cannot be written, and is given up.
    pub fn check_trace(&mut self) {
        self.on_trace(Trace::check);
    }

    fn on_trace(&mut self, act: fn(&mut Trace) -> std::io::Result<()>) {
        if let (Some(Err(error)), Some(path)) = (self.trace.as_mut().map(act), &self.outputs.trace)
        {
            let problem = unwritable(path, error);
            tracing::warn!("{problem}");
            self.errors.push(problem);
        }
    }

    /// The report so far, which judges no expectation.
    pub fn report(&self, supervisor: &Supervisor, runtime: RuntimeReport) -> Report {
        Report {
            passed: self.errors.is_empty(),
            runtime: RuntimeReport {
                dropped_log_lines: crate::log_queue::dropped_lines(),
                dropped_trace_rows: self.trace.as_ref().map_or(0, |trace| trace.dropped),
                ..runtime
            },
            loops: supervisor.reports(),
            expectations: Vec::new(),
            errors: self.errors.clone(),
            refused_events: supervisor.refused_events().to_vec(),
            sweep: None,
            state: Default::default(),
            devices: Default::default(),
            dashboard: None,
            modbus_server: None,
            mqtt: None,
            alarms: Vec::new(),
            signals: supervisor.points.signal_reports(),
            profiles: supervisor.profile_names(),
            journal: Vec::new(),
        }
    }

    /// Judges the expectations, and writes the files.
    pub fn finish(mut self, supervisor: &Supervisor, runtime: RuntimeReport) -> Report {
        self.on_trace(Trace::close);
        let mut report = self.report(supervisor, runtime);
        for ((name, of_loop), expectations) in report.loops.iter().zip(self.expectations) {
            report.expectations.extend(
                expectations
                    .into_iter()
                    .map(|e| e.verdict(name, of_loop, report.runtime.overruns)),
            );
        }
        report.journal = self.journal.iter().cloned().collect();
        report.expectations = self.verdicts.unwrap_or(report.expectations);
        let plot = self
            .outputs
            .plot
            .zip(self.plot)
            .map(|(path, plot)| (path, plot.svg().map_err(|error| error.to_string())));
        let junit = self.outputs.junit.map(|path| {
            (
                path,
                scenario::junit(&report.expectations, &report.errors, &report.refused_events),
            )
        });
        for (path, text) in plot.into_iter().chain(junit) {
            let written = text
                .and_then(|text| std::fs::write(&path, text).map_err(|error| error.to_string()));
            report
                .errors
                .extend(written.err().map(|error| unwritable(&path, error)));
        }
        report.passed =
            report.errors.is_empty() && report.expectations.iter().all(|verdict| verdict.passed);
        report
    }
}

fn unwritable(path: &Path, error: impl std::fmt::Display) -> String {
    format!(
        "cannot write {}: {error}; check that its folder exists and has room",
        path.display()
    )
}
