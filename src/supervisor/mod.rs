//! The supervisor: autotuning, retuning and the oscillation watch, fed by the control thread's
//! samples. It has no clock and no thread of its own, and hands slow work out as [`Job`]s.

mod autotune;
mod comparison;
mod history;
mod job;
mod oscillation;
mod outbox;
mod report;
mod retune;
mod saved;
mod schedule;
mod supervised;
mod watch;

pub use autotune::AutotuneSettings;
pub use comparison::{Comparison, TuningSnapshot};
pub use job::{Finished, Job};
pub use report::{AutotuneStatus, LoopReport, Mark, Source, Sources};
pub use retune::Changes;
pub use saved::{FileValues, SavedLoop};
pub use schedule::{MAX_POINTS, SchedulePlan, Variable};
pub use supervised::{LoopConfig, Revision};
pub use watch::OnOscillation;

use crate::control::{Command, Mode, ProfileAction, Resume, Routine, Sample, Sequence, Status, SupervisorLink};
use outbox::Outbox;
use ringbuf::traits::{Consumer, Observer, Producer};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use supervised::{Purpose, Supervised};

/// What a user can ask of a loop.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Setpoint(f64),
    Mode(Mode),
    Output(f64),
    Reset,
    Profile(ProfileAction),
    /// Keys of `tuning`, `law`, or a model's `gain`, `lags` and `dead_time`.
    Tune(toml::Table),
    Rollback,
}

impl Request {
    /// The command that does it, unless the supervisor has to prepare a swap.
    pub fn command(&self) -> Option<Command> {
        match *self {
            Self::Setpoint(value) => Some(Command::Setpoint(value)),
            Self::Mode(mode) => Some(Command::Mode(mode)),
            Self::Output(value) => Some(Command::Output(value)),
            Self::Reset => Some(Command::Reset),
            Self::Profile(action) => Some(Command::Profile(action)),
            Self::Tune(_) | Self::Rollback => None,
        }
    }
}

/// Pairs an answer with its request.
pub type Ticket = u64;
/// What was done, or why not, in words.
pub type Answer = Result<String, String>;

pub struct Supervisor {
    loops: Vec<Supervised>,
    link: SupervisorLink,
    outbox: Outbox,
}

impl Supervisor {
    /// Each loop comes with its status before the first sample.
    pub fn new(loops: Vec<(LoopConfig, Status, Resume)>, link: SupervisorLink) -> Self {
        let loops = loops.into_iter().map(|(config, status, resume)| Supervised::new(config, status, resume)).collect();
        Self { loops, link, outbox: Outbox::default() }
    }

    /// Takes in what the control thread has sent, showing each sample to `observer`.
    pub fn poll(&mut self, sequence: Sequence, mut observer: impl FnMut(&Sample)) {
        // Counted first, so that every sample from before these replies is seen before them.
        let replies = self.link.replies.occupied_len();
        let Self { loops, link, outbox } = self;
        link.samples.receive(sequence, |sample, is_routine| observe(loops, outbox, &mut observer, sample, is_routine));
        self.take_replies(replies);
    }

    /// The same for a controller on this thread, which hands its samples over.
    #[inline]
    pub fn poll_by_hand(&mut self, batch: &[Routine], mut observer: impl FnMut(&Sample)) {
        let Self { loops, link, outbox } = self;
        link.samples
            .receive_by_hand(batch, |sample, is_routine| observe(loops, outbox, &mut observer, sample, is_routine));
        if self.awaits_reply() {
            self.take_replies(self.link.replies.occupied_len());
        }
    }

    fn take_replies(&mut self, replies: usize) {
        for _ in 0..replies {
            let (Some(reply), Some(purpose)) = (self.link.replies.try_pop(), self.outbox.awaited.pop_front()) else {
                break;
            };
            let index = reply.order.loop_index;
            self.loops[index].receive(reply, purpose);
            self.carry_out(index);
        }
        while let Some((index, tuning, cause)) = self.outbox.take_retry() {
            self.loops[index].swap_in(*tuning, cause);
            self.carry_out(index);
        }
        self.send();
    }

    /// The answer comes through [`Supervisor::take_answers`], once the control thread has acted.
    pub fn request(&mut self, ticket: Ticket, loop_index: usize, request: Request) {
        let supervised = &mut self.loops[loop_index];
        match (request.command(), request) {
            (Some(command), _) => supervised.order(command, Purpose::User(ticket)),
            (None, Request::Tune(changes)) => supervised.tune(ticket, &changes),
            (None, _) => supervised.roll_back(ticket),
        }
        self.carry_out(loop_index);
    }

    /// Takes all of the revisions or none. Returns how many answers the ticket will get.
    pub fn revise(&mut self, ticket: Ticket, revisions: Vec<(usize, Revision)>) -> Result<usize, String> {
        for (index, revision) in &revisions {
            self.loops[*index]
                .check_revision(revision)
                .map_err(|problem| format!("loop {}: {problem}", revision.config.name))?;
        }
        let mut answers = 0;
        for (index, revision) in revisions {
            answers += self.loops[index].revise(ticket, revision);
            self.carry_out(index);
        }
        Ok(answers)
    }

    /// Whether the control thread has yet to reply to an order.
    pub fn awaits_reply(&self) -> bool {
        !self.outbox.awaited.is_empty()
    }

    /// Whether the control thread has yet to take some of a reload.
    pub fn is_revising(&self) -> bool {
        self.outbox.is_revising()
    }

    pub fn saved(&self) -> impl Iterator<Item = (String, SavedLoop)> {
        self.loops.iter().map(|l| (l.config.name.clone(), l.saved()))
    }

    /// Whether a tuning or a latched fault has changed since this was last asked.
    pub fn take_changed(&mut self) -> bool {
        self.loops.iter_mut().fold(false, |any, l| std::mem::take(&mut l.changed) | any)
    }

    /// One line, for `systemctl status`.
    pub fn summary(&self) -> String {
        let count = |mode: &Mode| self.loops.iter().filter(|l| l.status().mode == *mode).count();
        let shown = self.loops.iter().find(|l| l.status().fault.is_some()).or(self.loops.first());
        let one = shown.map(|l| {
            let (
                Status { mode, measurement, setpoint, output, fault, .. },
                LoopConfig { name, input_unit, output_unit, .. },
            ) = (l.status(), &l.config);
            let [measurement, setpoint, output] = [*measurement, *setpoint, *output].map(crate::settings::rounded);
            let values = format!(
                "{mode}, {measurement} {input_unit} for {setpoint} {input_unit}, output {output} {output_unit}"
            );
            format!("{name}: {}", fault.map_or(values, |fault| format!("FAULT, {fault}")))
        });
        let counts = Mode::ALL
            .iter()
            .filter(|mode| self.loops.len() > 1 && count(mode) > 0)
            .map(|mode| format!("{} in {mode}", count(mode)));
        counts.chain(one).collect::<Vec<_>>().join("; ")
    }

    #[inline]
    pub fn take_job(&mut self) -> Option<Job> {
        self.outbox.jobs.pop_front()
    }

    pub fn finish(&mut self, finished: Finished) {
        let index = finished.loop_index;
        self.loops[index].conclude(finished.outcome);
        self.carry_out(index);
    }

    pub fn take_answers(&mut self) -> Vec<(Ticket, Answer)> {
        std::mem::take(&mut self.outbox.answers)
    }

    /// The loop with that name, or words on which there are.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let names = || self.loops.iter().map(|l| l.config.name.as_str());
        names()
            .position(|n| n == name)
            .ok_or_else(|| format!("there is no loop {name:?}; {}", crate::settings::suggest(name, names())))
    }

    pub fn snapshot(&self, loop_index: usize) -> TuningSnapshot {
        let supervised = &self.loops[loop_index];
        TuningSnapshot { config: supervised.config.clone(), overlay: supervised.overlay.clone() }
    }

    pub fn marks(&self, loop_index: usize) -> Vec<Mark> {
        self.loops[loop_index].marks.iter().cloned().collect()
    }

    pub fn reports(&self) -> BTreeMap<String, LoopReport> {
        self.loops.iter().map(|l| (l.config.name.clone(), l.report())).collect()
    }

    fn carry_out(&mut self, loop_index: usize) {
        self.outbox.take_from(loop_index, &mut self.loops[loop_index]);
        self.send();
    }

    fn send(&mut self) {
        while !self.outbox.unsent.is_empty() && !self.link.orders.is_full() {
            self.link.orders.push_iter(self.outbox.unsent.pop_front().into_iter());
        }
    }
}

#[inline(always)]
fn observe(
    loops: &mut [Supervised],
    outbox: &mut Outbox,
    observer: &mut impl FnMut(&Sample),
    sample: &Sample,
    is_routine: bool,
) {
    observer(sample);
    let index = sample.loop_index as usize;
    loops[index].observe(sample, is_routine);
    outbox.take_from(index, &mut loops[index]);
}
