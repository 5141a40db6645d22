//! The daemon: the control thread on the real clock, and the supervisor's thread around it.

use super::witness::{Outputs, Witness};
use super::{Parts, common_tick, embedded_plant, end_tick, period};
use crate::api::{self, Call, Incoming, Report, Response, Server};
use crate::config::Config;
use crate::io::{Wire, Wiring, clock};
use crate::rt::{self, ControlThread, Realtime, RuntimeReport, Schedule, Timing};
use crate::settings::{Seconds, brief};
use crate::supervisor::{Finished, Job, Request, Supervisor, Ticket};
use crossbeam_channel::{Receiver, Sender, select, unbounded};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tracing::{error, info, warn};

const SHORTEST_TICK: Duration = Duration::from_micros(20);
/// However slow the loops are, commands and signals are acted on this soon.
const LONGEST_TICK: Duration = Duration::from_millis(100);
/// The ring holds this many seconds of samples, within these bounds.
const RING: (f64, usize, usize) = (2.0, 1 << 12, 1 << 20);
/// The ticket of a scenario's request, whose answer nobody waits for.
const SCENARIO: Ticket = 0;

/// Why the daemon did not start.
pub enum Failure {
    Configuration(String),
    Start(String),
}

/// Runs until `duration` is over or a signal comes, and leaves every output safe.
pub fn run(config: &Config, duration: Option<Seconds>, outputs: &Outputs) -> Result<Report, Failure> {
    let tick = tick(config).map_err(Failure::Configuration)?;
    let witness = Witness::new(config, outputs, 0.0).map_err(Failure::Configuration)?;
    let spin = config.runtime.spin.unwrap_or_default().duration();
    let schedule = Schedule { tick, spin, end: duration.map_or(u64::MAX, |duration| end_tick(duration, tick)) };
    start(config, schedule, witness).map(Daemon::supervise).map_err(Failure::Start)
}

/// Refuses a configuration that can be simulated but not run in real time.
pub fn check(config: &Config) -> Result<(), String> {
    tick(config).map(drop)
}

fn tick(config: &Config) -> Result<Duration, String> {
    let common = common_tick(config);
    let longest = config.devices.iter().filter_map(|device| device.longest_tick()).fold(LONGEST_TICK, Duration::min);
    let parts = (common.as_nanos().div_ceil(longest.as_nanos())..)
        .take(100_000)
        .find(|&parts| common.as_nanos().is_multiple_of(parts));
    let tick = Duration::from_nanos(parts.map_or(1, |parts| common.as_nanos() / parts) as u64);
    if tick < SHORTEST_TICK {
        return Err(format!(
            "the sample times have no common tick of {SHORTEST_TICK:?} or more; make them whole multiples of one, such as 1 ms"
        ));
    } else if config.runtime.spin.is_some_and(|spin| spin.duration() > tick.mul_f64(0.9)) {
        return Err(format!(
            "runtime.spin must be below nine tenths of the tick of {tick:?}, or the control thread would never sleep"
        ));
    }
    Ok(tick)
}

fn start(config: &Config, schedule: Schedule, witness: Witness) -> Result<Daemon, String> {
    let settings = &config.runtime;
    rt::use_one_arena();
    let (stop, panicked) = stop_on_signal_or_panic()?;
    let server = Server::bind(settings.socket.clone().unwrap_or_else(|| api::default_socket(false)))?;
    let rate: f64 = config.loops.iter().map(|setup| 1.0 / period(setup).as_secs_f64()).sum();
    let Parts { controller, supervisor, retunes } =
        Parts::new(config, schedule.tick, ((RING.0 * rate) as usize + 4 * config.loops.len()).clamp(RING.1, RING.2));
    let (jobs, finished) = spawn_worker()?;
    let (mut control, timing) = ControlThread::spawn(settings, schedule, stop)?;
    let granted = RuntimeReport {
        policy: if control.fifo { "fifo" } else { "other" }.into(),
        priority: if control.fifo { settings.priority() } else { 0 },
        memory_locked: settings.realtime != Realtime::Off && rt::lock_memory(),
        ..RuntimeReport::default()
    };
    match (missing_privileges(&granted, settings.priority()), settings.realtime) {
        (Some(missing), Realtime::Required) => return Err(format!("{missing}; or set realtime = \"preferred\"")),
        (Some(missing), Realtime::Preferred) => warn!("{missing}; going on, with less even timing"),
        _ => {}
    }
    control.run(controller, wire_up(config, schedule.tick)?);
    let loops = config.loops.len();
    let tick_ms = brief(schedule.tick.as_secs_f64() * 1e3);
    info!(
        "running {loops} loop{} on a tick of {tick_ms} ms; `deadtime ctl` reaches it at {}",
        if loops == 1 { "" } else { "s" },
        server.path.display()
    );
    Ok(Daemon {
        control,
        supervisor,
        retunes,
        tick: schedule.tick,
        timing,
        granted,
        witness,
        server,
        jobs,
        finished,
        panicked,
        waiting: HashMap::new(),
        last_ticket: SCENARIO,
    })
}

fn missing_privileges(granted: &RuntimeReport, priority: u8) -> Option<String> {
    let needs = [
        (granted.priority == 0, "SCHED_FIFO", format!("rtprio {priority}")),
        (!granted.memory_locked, "locked memory", "memlock unlimited".into()),
    ];
    let (what, limits): (Vec<&str>, Vec<String>) =
        needs.into_iter().filter(|need| need.0).map(|need| (need.1, format!("`USER - {}`", need.2))).unzip();
    (!what.is_empty()).then(|| {
        format!(
            "this user may not have {}: add {} to /etc/security/limits.conf and log in again, or set LimitRTPRIO and LimitMEMLOCK in a systemd unit",
            what.join(" or "),
            limits.join(" and ")
        )
    })
}

/// Flags for "stop" and for "a thread panicked". The control thread reads the first itself, so it
/// stops even if the supervisor cannot.
fn stop_on_signal_or_panic() -> Result<(Arc<AtomicBool>, Arc<AtomicBool>), String> {
    let (stop, panicked) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    for signal in [SIGTERM, SIGINT, SIGHUP, SIGQUIT] {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| format!("cannot handle signal {signal}: {error}"))?;
    }
    let (flags, print) = ([panicked.clone(), stop.clone()], std::panic::take_hook());
    std::panic::set_hook(Box::new(move |panic| {
        flags.iter().for_each(|flag| flag.store(true, Relaxed));
        print(panic);
    }));
    Ok((stop, panicked))
}

fn spawn_worker() -> Result<(Sender<Job>, Receiver<Finished>), String> {
    let ((jobs, queue), (done, finished)) = (unbounded::<Job>(), unbounded());
    let work = move || queue.iter().try_for_each(|job| done.send(job.run()).map_err(drop));
    std::thread::Builder::new()
        .name("worker".into())
        .spawn(work)
        .map_err(|error| format!("cannot start the worker thread: {error}"))?;
    Ok((jobs, finished))
}

fn wire_up(config: &Config, tick: Duration) -> Result<Wiring, String> {
    let wires = config.loops.iter().filter_map(|setup| {
        setup.channels.map(|(input, output)| Wire::Devices { input, output }).or_else(|| embedded_plant(setup))
    });
    let mut wiring = Wiring { wires: wires.collect(), devices: Vec::new() };
    let priority = rt::port_priority(&config.runtime);
    for device in &config.devices {
        wiring.devices.push(device.open(tick, &priority)?);
    }
    Ok(wiring)
}

struct Daemon {
    /// First, so that it is dropped first, and outputs go safe before anything else is torn down.
    control: ControlThread,
    supervisor: Supervisor,
    retunes: VecDeque<(u64, usize, Request)>,
    tick: Duration,
    timing: Timing,
    granted: RuntimeReport,
    witness: Witness,
    server: Server,
    jobs: Sender<Job>,
    finished: Receiver<Finished>,
    panicked: Arc<AtomicBool>,
    waiting: HashMap<Ticket, Sender<Response>>,
    last_ticket: Ticket,
}

impl Daemon {
    fn supervise(mut self) -> Report {
        let began = clock::now();
        let mut flushed = began;
        // The rings wake nobody, since waking would take a lock on the control thread.
        let patience = self.tick.clamp(Duration::from_millis(2), Duration::from_millis(10));
        while !self.control.has_ended() {
            select! {
                recv(self.server.calls) -> call => call.into_iter().for_each(|call| self.serve(call)),
                recv(self.finished) -> finished => {
                    self.poll();
                    finished.into_iter().for_each(|finished| self.supervisor.finish(finished));
                }
                default(patience) => {}
            }
            let now = clock::now();
            let tick = ((now - began).as_nanos() / self.tick.as_nanos()) as u64;
            if let Some((_, loop_index, request)) = self.retunes.pop_front_if(|retune| retune.0 <= tick) {
                self.supervisor.request(SCENARIO, loop_index, request);
            }
            self.poll();
            if now > flushed + Duration::from_millis(250) {
                flushed = now;
                self.witness.flush();
            }
        }
        let mut problems = self.control.stop();
        self.poll();
        if problems.is_empty() {
            info!("stopped, with every output at its safe value");
        }
        problems
            .extend(self.panicked.load(Relaxed).then(|| "a thread panicked, which is a bug; please report it".into()));
        problems.iter().for_each(|problem| error!("{problem}"));
        self.witness.errors.extend(problems);
        self.witness.finish(&self.supervisor, self.timing.report(&self.granted))
    }

    fn poll(&mut self) {
        self.supervisor.poll(|sample| self.witness.observe(sample));
        self.timing.collect();
        while let Some(job) = self.supervisor.take_job() {
            // Only a panic ends the worker, and that stops the daemon.
            let _ = self.jobs.send(job);
        }
        for (ticket, answer) in self.supervisor.take_answers() {
            match (self.waiting.remove(&ticket), answer) {
                (Some(client), answer) => drop(client.send(answer.map_or_else(Response::Refused, Response::Done))),
                (None, Err(refusal)) => warn!("an event was refused: {refusal}"),
                (None, Ok(_)) => {}
            }
        }
    }

    fn serve(&mut self, (call, client): Incoming) {
        self.poll();
        let response = match call {
            Call::Status => {
                Response::Status(Box::new(self.witness.report(&self.supervisor, self.timing.report(&self.granted))))
            }
            Call::Loop { name, request } => match self.supervisor.find(&name) {
                Err(unknown) => Response::UnknownLoop(unknown),
                Ok(loop_index) => {
                    self.last_ticket += 1;
                    self.waiting.insert(self.last_ticket, client);
                    return self.supervisor.request(self.last_ticket, loop_index, request);
                }
            },
        };
        // A client that has gone needs no answer.
        let _ = client.send(response);
    }
}
