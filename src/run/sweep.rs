//! Runs a scenario on every plant of its sweep, and reports the worst.

use super::Simulation;
use super::evaluation::Outputs;
use super::progress::ProgressLine;
use crate::api::Report;
use crate::config::Config;
use crate::scenario::{SweepReport, Verdict};

/// The report, trace and plot are the worst run's: the one with the most misses, and of those the one
/// with the greatest error. Each expectation is shown for the run in which it came out worst.
pub fn simulate(config: &Config, outputs: &Outputs) -> Result<Report, String> {
    let Some(first) = config.sweep.first() else {
        return Ok(Simulation::with_outputs(config, outputs)?.run(|_| ()));
    };
    let varied = |case| {
        config
            .varied(case)
            .map_err(|error| format!("with {case}: {error}"))
    };
    let mut worst = (0, 0.0, first);
    let mut verdicts = Vec::<Verdict>::new();
    let mut failed = 0;
    let mut progress = ProgressLine::new();
    for (done, case) in config.sweep.iter().enumerate() {
        progress.show(|| {
            format!(
                "run {} of {}, {failed} failed",
                done + 1,
                config.sweep.len()
            )
        });
        let mut error = 0.0;
        let simulation = Simulation::new(&varied(case)?)?;
        let run = || simulation.run(|row| error += (row.setpoint - row.measurement).abs().max(0.0));
        // Only the worst run is logged.
        let report =
            tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), run);
        let misses = report.errors.len()
            + report
                .expectations
                .iter()
                .filter(|verdict| !verdict.passed)
                .count();
        failed += usize::from(misses > 0);
        if (misses, error) > (worst.0, worst.1) {
            worst = (misses, error, case);
        }
        for (i, verdict) in report.expectations.into_iter().enumerate() {
            let verdict = Verdict {
                case: Some(case.clone()),
                ..verdict
            };
            match verdicts.get_mut(i) {
                Some(kept) if verdict.is_worse_than(kept) => *kept = verdict,
                Some(_) => {}
                None => verdicts.push(verdict),
            }
        }
    }
    drop(progress);
    let mut simulation = Simulation::with_outputs(&varied(worst.2)?, outputs)?;
    simulation.evaluation.verdicts = Some(verdicts);
    let sweep = Some(SweepReport {
        runs: config.sweep.len(),
        failed,
        worst: worst.2.clone(),
    });
    Ok(Report {
        sweep,
        ..simulation.run(|_| ())
    })
}
