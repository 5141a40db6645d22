//! Restores the saved state, and keeps it up to date from a thread of its own, so that no disk holds the supervisor up.

use super::store::{Found, State, Store};
use crate::api::{Response, StateReport};
use crate::config::Config;
use crate::io::clock;
use crate::settings::rounded;
use crate::supervisor::{SavedLoop, Supervisor};
use crossbeam_channel::{Receiver, Sender, bounded};
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;
use tracing::{info, warn};

/// The holding outputs, and the time by which a restart is judged, are saved this often.
const SAVE_EVERY: Duration = Duration::from_secs(10);
const LAST_SAVE_PATIENCE: Duration = Duration::from_secs(10);

/// An acknowledgement that waits until its change is on the disk.
type Owed = (Sender<Response>, String);

pub struct StateSaver {
    /// `None` if nothing is saved.
    states: Option<Sender<State>>,
    pub results: Receiver<Result<(), String>>,
    /// Of loops that the configuration no longer has, in case they come back.
    strangers: BTreeMap<String, SavedLoop>,
    /// Where each loop's output goes, if to a device.
    wiring: BTreeMap<String, [String; 2]>,
    /// Waiting for the write that is under way, and for the next.
    writing: Option<Vec<Owed>>,
    owed: Vec<Owed>,
    interval: Duration,
    due: Duration,
    pub report: StateReport,
    /// Why the daemon must not start, if it must not.
    pub refusal: Option<String>,
}

impl StateSaver {
    /// Makes the loops of `config` start from the state in `folder`. Fails only if another daemon has that.
    pub fn start(folder: Option<&Path>, config: &mut Config) -> Result<Self, String> {
        let window = config.runtime.resume_within();
        let names = config.loops.iter().map(|setup| &setup.config.name);
        let mut saver = Self {
            states: None,
            results: crossbeam_channel::never(),
            strangers: BTreeMap::new(),
            wiring: names
                .filter_map(|name| Some((name.clone(), config.wired_to(name)?)))
                .collect(),
            writing: None,
            owed: Vec::new(),
            interval: (window / 4).clamp(Duration::from_millis(250), SAVE_EVERY),
            due: Duration::ZERO,
            report: StateReport::default(),
            refusal: None,
        };
        let Some(mut store) = folder.map(Store::open).transpose()? else {
            return Ok(saver);
        };
        saver.report.file = Some(store.path().display().to_string());
        match store.read() {
            Found::Nothing => {}
            Found::State(state) => saver.restore(state, config),
            Found::NoFile(words) => saver.refusal = Some(words),
            Found::Damaged(words) => saver.report.notes.push(words),
            Found::Untouchable(words) => saver.report.problem = Some(words),
        }
        saver
            .report
            .notes
            .iter()
            .chain(&saver.report.problem)
            .for_each(|words| warn!("{words}"));
        if saver.report.problem.is_none() {
            let (states, queue) = bounded::<State>(1);
            let (done, results) = bounded(1);
            let write = move || {
                queue.iter().try_for_each(|state| {
                    let written = store.write(&state);
                    let failed = |error| {
                        format!(
                            "cannot write {}: {error}; free some room, or mend its permissions",
                            store.path().display()
                        )
                    };
                    done.send(written.map_err(failed)).map_err(drop)
                })
            };
            let thread = std::thread::Builder::new()
                .name("state".into())
                .stack_size(256 << 10)
                .spawn(write);
            thread.map_err(|error| format!("cannot start the thread that saves: {error}"))?;
            saver.states = Some(states);
            saver.results = results;
        }
        Ok(saver)
    }

    fn restore(&mut self, mut state: State, config: &mut Config) {
        let age = state.age();
        let recent = age <= config.runtime.resume_within().as_secs_f64();
        for setup in &mut config.loops {
            let Some(saved) = state.loops.remove(&setup.config.name) else {
                continue;
            };
            let same_wiring = match (&saved.wired_to, self.wiring.get(&setup.config.name)) {
                (Some(before), Some(spellings)) => spellings.contains(before),
                (before, now) => before.is_none() && now.is_none(),
            };
            let lost = if same_wiring {
                saved.restore(&mut setup.config, recent)
            } else {
                saved.restore_rewired(&mut setup.config);
                let before = saved.wired_to.as_deref().unwrap_or("the emulated plant");
                vec![format!(
                    "its output was wired to {before} when the state was saved, so it starts as its file says"
                )]
            };
            self.report.notes.extend(
                lost.iter()
                    .map(|lost| format!("loop {}: {lost}", setup.config.name)),
            );
        }
        state
            .loops
            .values_mut()
            .for_each(|stranger| stranger.absent = true);
        self.strangers = state.loops;
        if recent {
            info!(
                "resuming from the state that was saved {} s ago",
                rounded(age)
            );
        } else {
            info!(
                "the saved state is older than `runtime.resume_within`, so only tunings, setpoints and latched faults return"
            );
        }
    }

    /// Tells the client once the change is safe from a power cut, or cannot be.
    pub fn acknowledge(&mut self, client: Sender<Response>, words: String) {
        if self.states.is_some() {
            self.owed.push((client, words))
        } else {
            self.pay((client, words))
        }
    }

    fn pay(&self, (client, words): Owed) {
        let warning = self
            .report
            .problem
            .as_ref()
            .map(|problem| format!("\nwarning: a restart will lose this: {problem}"));
        // A client that has gone needs no answer.
        let _ = client.send(Response::Done(words + &warning.unwrap_or_default()));
    }

    /// Starts a write, if one is called for and none is under way.
    pub fn tend(&mut self, supervisor: &mut Supervisor) {
        let (Some(states), None) = (&self.states, &self.writing) else {
            return;
        };
        // The new file with the old values would look, after a kill, as if they had been set since the edit.
        if supervisor.is_revising() {
            return;
        }
        if supervisor.take_changed() || !self.owed.is_empty() || clock::now() >= self.due {
            let running = supervisor.saved().map(|(name, saved)| {
                let wired_to = self.wiring.get(&name).map(|[whole, _]| whole.clone());
                (name, SavedLoop { wired_to, ..saved })
            });
            let loops = self.strangers.clone().into_iter().chain(running);
            // Only a panic ends the thread, and that stops the daemon.
            let _ = states.send(State::new(loops.collect()));
            self.writing = Some(std::mem::take(&mut self.owed));
            self.due = clock::now() + self.interval;
        }
    }

    /// Takes one of `results`.
    pub fn written(&mut self, result: Result<(), String>) {
        match (&result, &self.report.problem) {
            (Err(problem), None) => {
                warn!("{problem}; control goes on, but a restart will lose changes")
            }
            (Ok(()), Some(_)) => info!("the state is saved again"),
            _ => {}
        }
        self.report.problem = result.err();
        self.writing
            .take()
            .into_iter()
            .flatten()
            .for_each(|owed| self.pay(owed));
    }

    /// Saves for the last time.
    pub fn close(&mut self, supervisor: &mut Supervisor) {
        for _ in 0..2 {
            self.due = Duration::ZERO;
            self.tend(supervisor);
            let Some(Ok(result)) = self
                .writing
                .as_ref()
                .map(|_| self.results.recv_timeout(LAST_SAVE_PATIENCE))
            else {
                return;
            };
            self.written(result);
        }
    }
}
