//! `deadtime ctl`.

use super::{Failure, health, print, print_json, tables};
use crate::api::{self, Call, Report, Response, TrendReport};
use crate::control::{Mode, ProfileAction};
use crate::settings::{Seconds, assignment, finite, rounded, suggest};
use crate::supervisor::{AutotuneStatus, ProfileStart, Request};
use clap::{Args, Subcommand};
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

#[derive(Args)]
pub struct Arguments {
    /// The daemon's socket, if its configuration names one
    #[arg(long, global = true, env = "DEADTIME_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct Which {
    /// The loop's name
    #[arg(value_name = "LOOP")]
    name: String,
}

#[derive(Subcommand)]
enum Command {
    /// Show every loop, and the control thread's timing
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show how each loop has done over the last day, the worst first
    Health {
        /// What to sort by
        #[arg(long, value_enum, default_value_t)]
        sort: health::Order,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show the loops, and the trend of one, until Ctrl-C
    Watch {
        /// The loop [default: the first]
        #[arg(value_name = "LOOP")]
        name: Option<String>,
        /// The time shown, as in 10min [default: to suit the loop]
        #[arg(long, value_name = "T")]
        window: Option<Seconds>,
    },
    /// Print the link to the dashboard, with the token that allows changes
    Dashboard,
    /// Change a setpoint
    Setpoint {
        #[command(flatten)]
        which: Which,
        #[arg(allow_hyphen_values = true, value_parser = finite)]
        value: f64,
    },
    /// Make a loop follow its remote setpoint
    Remote(Which),
    /// Make a loop keep the setpoint that it has, and take new ones by command
    Local(Which),
    /// Switch between auto and manual; either ends a relay test
    Mode {
        #[command(flatten)]
        which: Which,
        #[arg(value_parser = ["auto", "manual", "autotune"])]
        mode: String,
    },
    /// Put a loop in manual, at this output
    Output {
        #[command(flatten)]
        which: Which,
        #[arg(allow_hyphen_values = true, value_parser = finite)]
        value: f64,
    },
    /// Identify the plant by a relay test around the setpoint, and swap the new gains in
    Autotune {
        /// The loop's name; several, such as the zones of an oven, are tested together
        #[arg(value_name = "LOOP", required = true)]
        names: Vec<String>,
        /// Show progress until the tests end, and exit with 1 if one failed
        #[arg(long)]
        wait: bool,
    },
    /// Retune without a bump, as in `ms=1.4`, `ksp=0.5`, `rule=kaya alpha=0.5` or `dead_time=12`
    Tune {
        #[command(flatten)]
        which: Which,
        /// Keys of `tuning` or `model`, or `law`
        #[arg(required = true, value_name = "KEY=VALUE", value_parser = assignment)]
        changes: Vec<(String, toml::Value)>,
    },
    /// Start, pause or abort a ramp-and-soak profile, or skip a segment; `start` also ends a pause
    Profile {
        #[command(flatten)]
        which: Which,
        #[arg(value_parser = ["start", "pause", "skip", "abort"])]
        action: String,
        /// The profile to start [default: the loop's own, or the only one]
        #[arg(value_name = "NAME")]
        profile: Option<String>,
        /// Start only after this long, as in 6h
        #[arg(long, value_name = "T")]
        after: Option<Seconds>,
    },
    /// Wait until a loop has stayed near its setpoint, or its profile has ended; exit with 1 if it cannot
    Wait(super::wait::Arguments),
    /// Acknowledge a loop's alarms, which ends those that are only latched
    Acknowledge {
        #[command(flatten)]
        which: Which,
        /// The alarm's code [default: all]
        code: Option<String>,
    },
    /// Show the latest alarms, interlocks, faults and commands, also those of earlier runs
    Journal {
        /// The loop [default: all]
        #[arg(value_name = "LOOP")]
        name: Option<String>,
        /// How many entries
        #[arg(long, value_name = "N", default_value_t = 50)]
        last: usize,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Take the tuning for the model that the loop has learnt in operation
    Accept(Which),
    /// Return to the tuning before
    Rollback(Which),
    /// Clear a latched fault or interlock
    Reset(Which),
    /// Read the configuration again, and apply what has changed without a bump
    Reload,
}

pub fn execute(arguments: Arguments) -> Result<(), Failure> {
    let socket = arguments
        .socket
        .unwrap_or_else(|| api::default_socket(true));
    let (Which { name }, request) = match arguments.command {
        Command::Status { json } => {
            return status(&socket).map(|report| {
                if json {
                    print_json(&report)
                } else {
                    print(tables::report(&report))
                }
            });
        }
        Command::Health { sort, json } => {
            return status(&socket).map(|report| health::show(&report, sort, json));
        }
        Command::Watch { name, window } => {
            return super::watch::execute(&socket, name, window.map(|time| time.0.max(0.001)));
        }
        Command::Wait(arguments) => return super::wait::execute(&socket, &arguments),
        Command::Journal { name, last, json } => return journal(&socket, name, last, json),
        Command::Dashboard => return order(&socket, &Call::Dashboard).map(print),
        Command::Reload => return order(&socket, &Call::Reload).map(print),
        Command::Setpoint { which, value } => (which, Request::Setpoint(value)),
        Command::Remote(which) => (which, Request::Remote(true)),
        Command::Local(which) => (which, Request::Remote(false)),
        Command::Mode { which, mode } => (
            which,
            Request::Mode(crate::settings::by_name(&mode).map_err(Failure::Usage)?),
        ),
        Command::Output { which, value } => (which, Request::Output(value)),
        Command::Autotune { names, wait } => return autotune(&socket, &names, wait),
        Command::Tune { which, changes } => (which, Request::Tune(changes.into_iter().collect())),
        Command::Profile {
            which,
            action,
            profile,
            after,
        } => (which, profile_request(&action, profile, after)?),
        Command::Acknowledge { which, code } => (which, Request::Acknowledge(code)),
        Command::Accept(which) => (which, Request::Accept),
        Command::Rollback(which) => (which, Request::Rollback),
        Command::Reset(which) => (which, Request::Reset),
    };
    let words = order(
        &socket,
        &Call::Loop {
            name: name.clone(),
            request,
        },
    )?;
    print(format!("{name}: {words}"));
    Ok(())
}

/// Goes on after a loop that refuses or fails, and reports each such loop in the end.
fn autotune(socket: &Path, names: &[String], wait: bool) -> Result<(), Failure> {
    let known = status(socket)?.loops;
    if let Some(name) = names.iter().find(|name| !known.contains_key(*name)) {
        let cure = suggest(name, known.keys().map(String::as_str));
        return Err(Failure::Usage(format!("there is no loop {name:?}; {cure}")));
    }
    let mut problems = Vec::new();
    let mut started = Vec::new();
    for name in names {
        let request = Request::Mode(Mode::Autotune);
        match order(
            socket,
            &Call::Loop {
                name: name.clone(),
                request,
            },
        ) {
            Ok(_) if wait => started.push(name),
            Ok(words) => print(format!("{name}: {words}")),
            Err(Failure::Failed(words)) => problems.push(format!("{name}: {words}")),
            Err(other) => return Err(other),
        }
    }
    for name in started {
        match wait_for_test(socket, name) {
            Err(Failure::Failed(words)) => problems.push(words),
            other => other?,
        }
    }
    if problems.is_empty() {
        Ok(())
    } else {
        Err(Failure::Failed(problems.join("\n")))
    }
}

fn profile_request(
    action: &str,
    name: Option<String>,
    after: Option<Seconds>,
) -> Result<Request, Failure> {
    match crate::settings::by_name(action).map_err(Failure::Usage)? {
        action if name.is_none() && after.is_none() => Ok(Request::Profile(action)),
        ProfileAction::Start => Ok(Request::StartProfile(ProfileStart { name, after })),
        _ => Err(Failure::Usage(format!(
            "only `start` takes a name or --after; `{action}` acts on the profile that is under way"
        ))),
    }
}

fn journal(socket: &Path, name: Option<String>, last: usize, json: bool) -> Result<(), Failure> {
    match api::call(socket, &Call::Journal { name, last }).map_err(Failure::Failed)? {
        Response::Journal(entries) if json => print_json(&entries),
        Response::Journal(entries) => print(tables::journal(&entries)),
        other => return Err(unexpected(other)),
    }
    Ok(())
}

pub(super) fn trend(socket: &Path, name: &str, since: Option<f64>) -> Result<TrendReport, Failure> {
    let name = name.into();
    match api::call(socket, &Call::Trend { name, since }).map_err(Failure::Failed)? {
        Response::Trend(trend) => Ok(trend),
        other => Err(unexpected(other)),
    }
}

/// What was done, in words.
fn order(socket: &Path, call: &Call) -> Result<String, Failure> {
    match api::call(socket, call).map_err(Failure::Failed)? {
        Response::Done(words) => Ok(words),
        other => Err(unexpected(other)),
    }
}

fn unexpected(response: Response) -> Failure {
    match response {
        Response::UnknownLoop(words) => Failure::Usage(words),
        Response::Refused(objection) => Failure::Failed(objection.words),
        _ => Failure::Failed(
            "the daemon answered another question; are it and this command the same version?"
                .into(),
        ),
    }
}

pub(super) fn status(socket: &Path) -> Result<Report, Failure> {
    match api::call(socket, &Call::Status).map_err(Failure::Failed)? {
        Response::Status(report) => Ok(*report),
        other => Err(unexpected(other)),
    }
}

fn wait_for_test(socket: &Path, name: &str) -> Result<(), Failure> {
    let mut stderr = std::io::stderr();
    let mut shown_switches = None;
    let mut shown = Instant::now();
    // A terminal gets one line that is rewritten, a log one for each switch, and for each 10 s without.
    let (start, end) = if stderr.is_terminal() {
        ("\r\x1b[K", "")
    } else {
        ("", "\n")
    };
    loop {
        let report = status(socket)?
            .loops
            .remove(name)
            .ok_or_else(|| Failure::Failed(format!("the loop {name:?} is gone")))?;
        let test = &report.autotune;
        if test.status != AutotuneStatus::Running {
            let _ = write!(stderr, "{start}");
            if let Some(reason) = &test.reason {
                return Err(Failure::Failed(format!(
                    "the autotune of {name} failed: {reason}"
                )));
            }
            print(format!(
                "{name}\n{}{}",
                tables::details(&report),
                order(socket, &Call::Save).unwrap_or_default()
            ));
            return Ok(());
        }
        let has_switched = shown_switches.replace(test.switches) != Some(test.switches);
        if has_switched || end.is_empty() || shown.elapsed() > Duration::from_secs(10) {
            shown = Instant::now();
            let time = test.duration.unwrap_or(0.0);
            let measurement = report.measurement.map_or("-".into(), rounded);
            let _ = write!(
                stderr,
                "{start}{name}: {time:.0} s, {} switches, measurement {measurement}, output {}{end}",
                test.switches,
                rounded(report.output)
            );
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}
