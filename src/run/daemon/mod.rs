//! The daemon: the control thread on the real clock, and how it is started.

mod clients;
mod journal;
mod links;
mod notify;
mod recorder;
mod reload;
mod saver;
mod serve;
mod stop;
mod store;
pub(super) mod systemd;
mod telemetry;
mod workers;

pub(super) use stop::Stop;
pub use stop::let_signals_kill;

use super::emulate::Held;
use super::evaluation::{Evaluation, Outputs};
use super::{ControlSystem, common_tick, end_tick, period, wiring};
use crate::api::{self, Report, Server};
use crate::config::Config;
use crate::io::Wiring;
use crate::io::fmu::Fmus;
use crate::rt::{self, ControlThread, Realtime, RuntimeReport, Schedule};
use crate::settings::{Seconds, rounded};
use crate::supervisor::Alarms;
use crate::web::Dashboard;
use clients::Clients;
use crossbeam_channel::Receiver;
use journal::StoredJournal;
use links::Links;
use notify::Messenger;
use saver::StateSaver;
use serve::Daemon;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use systemd::Notifier;
use telemetry::Telemetry;
use tracing::{info, warn};
use workers::Workers;

const SHORTEST_TICK: Duration = Duration::from_micros(20);
/// However slow the loops are, commands and signals are acted on this soon.
const LONGEST_TICK: Duration = Duration::from_millis(100);
/// The supervisor may stall for this many seconds before samples are dropped.
const RING_SECONDS: f64 = 2.0;
/// The ring holds between these numbers of samples. Its memory is locked.
const SMALLEST_RING: usize = 1 << 12;
const LARGEST_RING: usize = 1 << 19;
/// A tick shorter than this is worth the power that CPUs take when they never sleep deeply.
const FAST_TICK: Duration = Duration::from_millis(10);

/// At the end, a thread that writes or notifies is waited for this long.
const LAST_WORK: Duration = Duration::from_secs(1);

/// Why the daemon did not start.
pub enum Failure {
    Configuration(String),
    Start(String),
}

/// What the daemon is part of.
pub(super) enum Surroundings<'a> {
    Plant,
    /// Emulators, which are told when the scenario begins, and tell what they hold.
    Test {
        begin: &'a dyn Fn(Duration),
        held: Receiver<Held>,
        fmus: Fmus,
    },
}

/// Runs until `duration` is over or a signal comes, and leaves every output safe.
pub fn run(
    config: &Config,
    duration: Option<Seconds>,
    outputs: &Outputs,
) -> Result<Report, Failure> {
    let on_an_fmu = config
        .loops
        .iter()
        .find(|setup| setup.channels.is_none() && setup.script.fmu.is_some());
    if let (Some(setup), false) = (on_an_fmu, config.devices.is_empty()) {
        return Err(Failure::Configuration(format!(
            "the loop {:?} would run an FMU beside real devices, whose outputs would stay on if it crashed; run it in a \
             daemon of its own, or use `deadtime hil`",
            setup.config.name
        )));
    }
    run_in(
        Surroundings::Plant,
        Stop::on_signal_or_panic(!config.paths.is_empty()).map_err(Failure::Start)?,
        config,
        duration,
        outputs,
    )
}

pub(super) fn run_in(
    surroundings: Surroundings,
    stop: Stop,
    config: &Config,
    duration: Option<Seconds>,
    outputs: &Outputs,
) -> Result<Report, Failure> {
    let tick = tick(config).map_err(Failure::Configuration)?;
    rt::use_one_arena();
    let in_plant = matches!(surroundings, Surroundings::Plant);
    let (mut config, runtime) = (config.clone(), &config.runtime);
    // The socket and the state come first, so that a second daemon touches nothing of the first one's.
    let server = Server::bind(named_socket(&config).unwrap_or_else(|| api::default_socket(false)))
        .map_err(Failure::Start)?;
    let state_dir = state_dir(&config).filter(|_| in_plant);
    let saver = StateSaver::start(state_dir.as_deref(), &mut config).map_err(Failure::Start)?;
    // From here on the devices are this daemon's, and an earlier one may have left their outputs on.
    let refuse = |failure: Failure| {
        super::safe::write_to_devices(&config)
            .iter()
            .filter_map(|result| result.as_ref().err())
            .for_each(|problem| warn!("{problem}"));
        failure
    };
    if let Some(problem) = &saver.refusal {
        return Err(refuse(Failure::Start(problem.clone())));
    }
    let evaluation = Evaluation::in_real_time(
        &config,
        outputs,
        duration.unwrap_or_default().0,
        ring_length(&config),
    );
    let evaluation = evaluation.map_err(|problem| refuse(Failure::Configuration(problem)))?;
    if in_plant {
        keep_running_copy(&config);
    }
    let spin = runtime.spin.unwrap_or_default().duration();
    let schedule = Schedule {
        tick,
        spin,
        end: duration.map_or(u64::MAX, |duration| end_tick(duration, tick)),
    };
    let _awake = (runtime.realtime != Realtime::Off && tick < FAST_TICK).then(rt::keep_cpus_awake);
    start(
        surroundings,
        stop,
        config,
        schedule,
        server,
        saver,
        evaluation,
    )
    .map(Daemon::supervise)
    .map_err(Failure::Start)
}

/// Refuses a configuration that can be simulated but not run in real time.
pub fn check(config: &Config) -> Result<(), String> {
    tick(config).map(drop)
}

fn tick(config: &Config) -> Result<Duration, String> {
    let common = common_tick(config);
    let longest = config
        .devices
        .iter()
        .filter_map(|device| device.driver.longest_tick())
        .fold(LONGEST_TICK, Duration::min);
    let parts = (common.as_nanos().div_ceil(longest.as_nanos())..)
        .take(100_000)
        .find(|&parts| common.as_nanos().is_multiple_of(parts));
    let tick = Duration::from_nanos(parts.map_or(1, |parts| common.as_nanos() / parts) as u64);
    if tick < SHORTEST_TICK {
        return Err(format!(
            "the sample times have no common tick of {SHORTEST_TICK:?} or more; make them whole multiples of one, such as 1 ms"
        ));
    } else if config
        .runtime
        .spin
        .is_some_and(|spin| spin.duration() > tick.mul_f64(0.9))
    {
        return Err(format!(
            "runtime.spin must be below nine tenths of the tick of {tick:?}, or the control thread would never sleep"
        ));
    }
    Ok(tick)
}

/// How many samples may wait for the supervisor, and as many for the trace.
fn ring_length(config: &Config) -> usize {
    let rate: f64 = config
        .loops
        .iter()
        .map(|setup| 1.0 / period(setup).as_secs_f64())
        .sum();
    ((RING_SECONDS * rate) as usize + 4 * config.loops.len()).clamp(SMALLEST_RING, LARGEST_RING)
}

fn start(
    surroundings: Surroundings,
    stop: Stop,
    config: Config,
    schedule: Schedule,
    server: Server,
    saver: StateSaver,
    evaluation: Evaluation,
) -> Result<Daemon, String> {
    let settings = &config.runtime;
    let ControlSystem {
        controller,
        supervisor,
        retunes,
    } = ControlSystem::new(&config, schedule.tick, ring_length(&config));
    let workers = Workers::start()?;
    let (mut control, timing) = ControlThread::spawn(settings, schedule, stop.wanted.clone())?;
    let granted = RuntimeReport {
        policy: if control.fifo { "fifo" } else { "other" }.into(),
        priority: if control.fifo { settings.priority() } else { 0 },
        memory_locked: settings.realtime != Realtime::Off && rt::lock_memory(),
        ..RuntimeReport::default()
    };
    match (
        missing_privileges(&granted, settings.priority()),
        settings.realtime,
    ) {
        (Some(missing), Realtime::Required) => {
            return Err(format!("{missing}; or set realtime = \"preferred\""));
        }
        (Some(missing), Realtime::Preferred) => warn!("{missing}; going on, with less even timing"),
        _ => {}
    }
    let wiring = wire_up(&config, schedule.tick)?;
    let healths = wiring
        .devices
        .iter()
        .map(|device| device.health())
        .collect();
    let mut fmus = vec![wiring.fmus.clone()];
    let epoch = control.run(controller, wiring);
    let held = match surroundings {
        Surroundings::Plant => None,
        Surroundings::Test {
            begin,
            held,
            fmus: emulated,
        } => {
            fmus.push(emulated);
            begin(epoch);
            Some(held)
        }
    };
    let loops = config.loops.len();
    let tick_ms = rounded(schedule.tick.as_secs_f64() * 1e3);
    info!(
        "running {loops} loop{} on a tick of {tick_ms} ms; `deadtime ctl` reaches it at {}",
        if loops == 1 { "" } else { "s" },
        server.path.display()
    );
    let telemetry = Telemetry::new(&config, healths, held.is_none())?;
    // A folder whose state must be left alone may have a newer journal too.
    let is_ours = held.is_none() && saver.report.problem.is_none();
    let journal = StoredJournal::start(state_dir(&config).filter(|_| is_ours))?;
    let messenger = Messenger::start(config.notify.clone(), held.is_some())?;
    let dashboard = held
        .is_none()
        .then(|| serve_dashboard(&config, &server))
        .flatten();
    let config = Arc::new(config);
    // A test run must not pass its emulated plants off as the real ones.
    let links = match held {
        None => Links::start(&config, &supervisor, &server.sender),
        Some(_) => Ok(Links::default()),
    };
    let links = links.map_err(|error| {
        format!("cannot start the thread of the Modbus server or of MQTT: {error}")
    })?;
    let notifier = Notifier::new(held.is_none());
    let clients = Clients::default();
    Ok(Daemon {
        control,
        config,
        supervisor,
        retunes,
        schedule,
        epoch,
        timing,
        granted,
        evaluation,
        server,
        saver,
        telemetry,
        dashboard,
        links,
        notifier,
        journal,
        messenger,
        workers,
        alarms: Alarms::default(),
        stop,
        held,
        fmus,
        clients,
    })
}

/// Gives a thread a moment for its last work, and no more, since a disk or a command may hang.
fn let_finish(thread: &JoinHandle<()>) {
    let began = Instant::now();
    while !thread.is_finished() && began.elapsed() < LAST_WORK {
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// The control socket, if the file or systemd says where.
pub(super) fn named_socket(config: &Config) -> Option<PathBuf> {
    config
        .runtime
        .socket
        .clone()
        .or(systemd::folder("RUNTIME_DIRECTORY").map(|folder| folder.join("control.sock")))
}

fn state_dir(config: &Config) -> Option<PathBuf> {
    config
        .runtime
        .state_dir
        .clone()
        .or(systemd::folder("STATE_DIRECTORY"))
}

/// Control matters more, so it goes on without.
fn serve_dashboard(config: &Config, server: &Server) -> Option<Dashboard> {
    let token_file = state_dir(config).map_or_else(
        || server.path.with_extension("token"),
        |folder| folder.join("token"),
    );
    let started = Dashboard::start(&config.runtime, &token_file, server.sender.clone());
    let dashboard = started
        .inspect_err(|problem| warn!("there is no dashboard: {problem}"))
        .ok()??;
    // A log has more readers than the token may have, but the demonstration moves nothing real.
    if config.paths.is_empty() && config.devices.is_empty() {
        info!("the dashboard is at {}", dashboard.link());
    } else {
        info!(
            "the dashboard is at {}; `deadtime ctl dashboard` prints a link that allows changes",
            dashboard.address
        );
    }
    Some(dashboard)
}

fn missing_privileges(granted: &RuntimeReport, priority: u8) -> Option<String> {
    let needs = [
        (
            granted.priority == 0,
            "SCHED_FIFO",
            format!("rtprio {priority}"),
        ),
        (
            !granted.memory_locked,
            "locked memory",
            "memlock unlimited".into(),
        ),
    ];
    let (what, limits): (Vec<&str>, Vec<String>) = needs
        .into_iter()
        .filter(|need| need.0)
        .map(|need| (need.1, format!("`USER - {}`", need.2)))
        .unzip();
    (!what.is_empty()).then(|| {
        format!(
            "this user may not have {}: add {} to /etc/security/limits.conf and log in again, or set LimitRTPRIO and LimitMEMLOCK in a systemd unit",
            what.join(" or "),
            limits.join(" and ")
        )
    })
}

pub(super) fn wire_up(config: &Config, tick: Duration) -> Result<Wiring, String> {
    let mut wiring = wiring(config, true)?;
    let priority = rt::port_priority(&config.runtime);
    // Each device gets its safe outputs as it is opened, so one that is absent or slow must not keep the others waiting.
    let mut problems = Vec::new();
    for opened in super::safe::for_each_device(config, |plan| plan.open(tick, &priority)) {
        match opened {
            Ok(device) => wiring.devices.push(device),
            Err(problem) => problems.push(problem),
        }
    }
    if problems.is_empty() {
        Ok(wiring)
    } else {
        Err(problems.join("\n"))
    }
}

/// For `deadtime safe`, if systemd is there to run that.
fn keep_running_copy(config: &Config) {
    if let Some(copy) = systemd::running_copy()
        && let Err(error) = std::fs::write(&copy, config.to_toml())
    {
        warn!("cannot write {}: {error}", copy.display());
    }
}
