//! Changes of tuning that get in each other's way. The test decides when each job ends.

use crate::config::Config;
use crate::control::{BadReading, Process, Reading, Signal};
use crate::io::Wiring;
use crate::run::ControlSystem;
use crate::run::daemon::wire_up;
use crate::supervisor::{Answer, Job, LoopReport, NotRevised, Priority, Reason, Request, Revision};
use std::time::Duration;

const OVEN: &str = "
    plants.oven = { gain = 1, lags = [20], dead_time = 10 }
    [loops.oven]
    sample_time = 1
    setpoint = 40
    output.range = [0, 100]
    model = { gain = 1, lags = [20], dead_time = 10 }
    tuning = { rule = 'kaya', alpha = 1 }
    flow.nominal = 1";
/// The dead time doubles, and the schedule wants to follow.
const SLOWER_FLOW: &str = "events = [{ at = 10, flow = 0.5 }]";
/// The plant changes behind the loop's back, and the watch wants to detune.
const OSCILLATING: &str = "
    loops.oven = { tuning.alpha = 0.3, guard.enabled = false }
    events = [{ at = 200, plant.dead_time = 30, load = 5 }]";

/// The plant, with a flow meter that can fail.
struct Oven {
    wiring: Wiring,
    flow_is_lost: bool,
}

impl Process for Oven {
    fn begin(&mut self, _: u64) {}
    fn read(&mut self, loop_index: usize, sample: u64) -> Reading {
        self.wiring.read(loop_index, sample)
    }
    fn read_signal(&mut self, loop_index: usize, signal: Signal) -> Reading {
        if self.flow_is_lost {
            Err(BadReading::Stale)
        } else {
            self.wiring.read_signal(loop_index, signal)
        }
    }
    fn read_named_signal(&mut self, index: usize, sample: u64) -> Reading {
        self.wiring.read_named_signal(index, sample)
    }
    fn write_alarm_output(&mut self, index: usize, is_on: bool) -> bool {
        self.wiring.write_alarm_output(index, is_on)
    }
    fn takes_outputs(&self, _: usize) -> [bool; 2] {
        [true; 2]
    }
    fn write(&mut self, loop_index: usize, output: [f64; 2]) {
        self.wiring.write(loop_index, output);
    }
    fn finish(&mut self) {}
}

struct Bench {
    system: ControlSystem,
    oven: Oven,
}

impl Bench {
    fn new(layer: &str) -> Self {
        let config = Config::parse(&[OVEN, layer]).unwrap();
        let tick = Duration::from_secs(1);
        let oven = Oven {
            wiring: wire_up(&config, tick).unwrap(),
            flow_is_lost: false,
        };
        Self {
            system: ControlSystem::new(&config, tick, 16),
            oven,
        }
    }

    fn sample(&mut self) {
        let ControlSystem {
            controller,
            supervisor,
            ..
        } = &mut self.system;
        controller.tick(controller.next_due(), &mut self.oven);
        supervisor.poll(|_| ());
    }

    /// Samples until there is a job of any priority.
    fn next_job(&mut self) -> Job {
        let sample = |_| {
            self.sample();
            self.system.supervisor.take_job(Priority::Schedule)
        };
        (0..5000).find_map(sample).expect("no job came")
    }

    /// Takes that many samples, and runs each job of that priority or more at once.
    fn run(&mut self, samples: usize, lowest: Priority) {
        for _ in 0..samples {
            while let Some(job) = self.system.supervisor.take_job(lowest) {
                self.system.supervisor.finish(job.run());
            }
            self.sample();
        }
    }

    fn tune(&mut self, changes: &str) {
        self.system
            .supervisor
            .request(1, 0, Request::Tune(changes.parse().unwrap()));
    }

    fn answers(&mut self) -> Vec<Answer> {
        self.system
            .supervisor
            .take_answers()
            .into_iter()
            .map(|(_, answer)| answer)
            .collect()
    }

    fn report(&self) -> LoopReport {
        self.system.supervisor.reports().remove("oven").unwrap()
    }

    fn alarms(&self) -> Vec<String> {
        self.report()
            .alarms
            .into_iter()
            .map(|alarm| alarm.code)
            .collect()
    }

    /// Kaya's PI has Kp = T / (K·α·L).
    #[track_caller]
    fn assert_alpha(&self, expected: f64) {
        let LoopReport {
            model: Some(model),
            gains,
            ..
        } = self.report()
        else {
            panic!("there is no model")
        };
        let kp = serde_json::to_value(gains).unwrap()["kp"].as_f64().unwrap();
        let alpha = model.lag_sum() / (model.gain() * kp * model.dead_time());
        assert!((alpha - expected).abs() < 1e-9, "α is {alpha}");
    }
}

#[test]
fn the_operator_displaces_a_schedule_at_every_stage_and_the_schedule_then_follows() {
    for stage in ["computing", "swapping"] {
        let mut bench = Bench::new(SLOWER_FLOW);
        let mut scheduled = Some(bench.next_job());
        if let Some(job) = scheduled.take_if(|_| stage != "computing") {
            bench.system.supervisor.finish(job.run());
        }
        bench.tune("alpha = 0.5");
        bench.run(1, Priority::Operator);
        scheduled
            .into_iter()
            .for_each(|job| bench.system.supervisor.finish(job.run()));
        bench.run(200, Priority::Schedule);
        assert!(matches!(bench.answers()[..], [Ok(_)]), "{stage}");
        bench.assert_alpha(0.5);
        assert!(
            (bench.report().model.unwrap().dead_time() - 20.0).abs() < 0.5,
            "{stage}"
        );
    }
}

#[test]
fn the_operators_changes_wait_for_each_other_and_build_on_each_other() {
    let mut bench = Bench::new("");
    bench.run(5, Priority::Schedule);
    bench.tune("alpha = 0.5");
    bench.tune("alpha = -1");
    bench.tune("gain = 4");
    bench.run(10, Priority::Operator);
    let reasons: Vec<_> = bench
        .answers()
        .into_iter()
        .map(|answer| answer.err().map(|no| no.reason))
        .collect();
    assert_eq!(reasons, [None, Some(Reason::BadTuning), None]);
    assert_eq!(bench.report().model.unwrap().gain(), 4.0);
    bench.assert_alpha(0.5);
}

#[test]
fn a_reload_that_was_prepared_on_an_older_model_is_prepared_again() {
    let mut bench = Bench::new("");
    bench.run(5, Priority::Schedule);
    let edited = Config::parse(&[OVEN, "loops.oven.tuning.alpha = 0.5"]).unwrap();
    let prepare = |bench: &Bench| {
        let basis = &bench.system.supervisor.revision_bases()["oven"];
        vec![(
            0,
            Revision::new(edited.loops[0].config.clone(), basis).unwrap(),
        )]
    };
    let [during, after] = [prepare(&bench), prepare(&bench)];
    bench.tune("gain = 4");
    assert!(matches!(
        bench.system.supervisor.revise(2, during),
        Err(NotRevised::Outdated)
    ));
    bench.run(5, Priority::Operator);
    assert!(matches!(
        bench.system.supervisor.revise(2, after),
        Err(NotRevised::Outdated)
    ));

    let revisions = prepare(&bench);
    bench.system.supervisor.revise(2, revisions).unwrap();
    bench.run(5, Priority::Operator);
    assert_eq!(bench.report().model.unwrap().gain(), 4.0);
    bench.assert_alpha(0.5);
}

#[test]
fn a_detune_leaves_the_asked_tuning_for_the_next_change_and_for_a_rollback() {
    for request in [
        Request::Tune("dead_time = 30".parse().unwrap()),
        Request::Rollback,
    ] {
        let mut bench = Bench::new(OSCILLATING);
        bench.run(4000, Priority::Schedule);
        assert!(bench.report().detuned > 0 && bench.report().earlier_tunings == 1);
        bench.system.supervisor.request(1, 0, request);
        bench.run(2, Priority::Operator);
        bench.assert_alpha(0.3);
        assert_eq!((bench.report().detuned, bench.alarms().len()), (0, 0));
    }
}

#[test]
fn two_alarms_come_and_go_each_by_itself() {
    let mut bench = Bench::new(OSCILLATING);
    bench.run(4000, Priority::Schedule);
    bench.oven.flow_is_lost = true;
    // Three bad readings may be a glitch.
    bench.run(3, Priority::Schedule);
    assert_eq!(bench.alarms(), ["oscillation"]);
    bench.run(1, Priority::Schedule);
    assert_eq!(bench.alarms(), ["flow-lost", "oscillation"]);
    let report = bench.report();
    assert_eq!(report.alarm.as_ref(), Some(&report.alarms[0].words));
    assert!(report.alarms[0].since == 4003.0 && (200.0..2000.0).contains(&report.alarms[1].since));
    bench.oven.flow_is_lost = false;
    bench.run(1, Priority::Schedule);
    assert_eq!(bench.alarms(), ["oscillation"]);
}
