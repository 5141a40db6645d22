//! What the control thread replies to an order, and how that is put to whoever gave it.

use super::{Action, Purpose, Supervised};
use crate::control::{Command, Mode, Refusal, Reply, Status};
use crate::law::Limits;
use crate::settings::rounded;
use crate::supervisor::report::Source;
use crate::supervisor::{Answer, Ticket};

impl Supervised {
    pub fn receive(&mut self, reply: Reply, purpose: Purpose) {
        if reply.samples >= self.history.next {
            self.update(reply.status);
        }
        let command = &reply.order.command;
        match (purpose, reply.result) {
            (Purpose::Supervisor, _) => {}
            (Purpose::User(ticket), result) => {
                let answer = self.answer(&reply, result, Source::Command);
                self.actions.push(Action::Answer(ticket, answer));
            }
            (Purpose::File(ticket), result) => {
                let answer = self.answer(&reply, result, Source::File);
                self.answer_reload(ticket, answer);
            }
            (Purpose::Swap(tuning, cause), Ok(())) => self.swapped(*tuning, cause),
            (Purpose::Swap(tuning, cause), Err(Refusal::Behind)) => self.actions.push(Action::Retry(tuning, cause)),
            (Purpose::Swap(_, cause), Err(refusal)) => self.not_swapped(cause, self.explain(refusal, command)),
        }
    }

    fn answer(&mut self, reply: &Reply, result: Result<(), Refusal>, source: Source) -> Answer {
        let command = &reply.order.command;
        result.map_err(|refusal| self.explain(refusal, command))?;
        match command {
            Command::Setpoint(_) => self.config.sources.setpoint = source,
            Command::Mode(_) | Command::Output(_) => self.config.sources.mode = source,
            _ => {}
        }
        let done = describe(command, &reply.status);
        log!(info, self, "{done}");
        let Command::Setpoint(setpoint) = *command else { return Ok(done) };
        let warning = self.config.beyond_the_sensor(setpoint).inspect(|warning| log!(warn, self, "{warning}"));
        Ok(warning.map_or(done, |warning| format!("done, but {warning}")))
    }

    /// A reload may touch many loops, so each answer names its own.
    pub(super) fn answer_reload(&mut self, ticket: Ticket, answer: Answer) {
        let named = |words: String| format!("{}: {words}", self.config.name);
        self.actions.push(Action::Answer(ticket, answer.map(named).map_err(named)));
    }

    pub(super) fn explain(&self, refusal: Refusal, command: &Command) -> String {
        let within = |what: &str, limits: Limits| {
            format!("the {what} must be a number from {} to {}", rounded(limits.low), rounded(limits.high))
        };
        match (refusal, command) {
            (Refusal::NoLaw, _) => "the loop has no model and no gains yet; autotune it first".into(),
            (Refusal::Cascaded, _) => format!(
                "the setpoint is the output of {}; set that instead",
                self.config.outer.as_deref().unwrap_or_default()
            ),
            (Refusal::Profile, _) if self.config.parts.profile.is_none() => {
                "the loop has no `profile` in its configuration".into()
            }
            (Refusal::Profile, Command::Mode(_)) => "a profile is under way; abort it first".into(),
            (Refusal::Profile, _) => format!("the profile is {}", self.status.profile.state),
            (Refusal::NoRelaySteps, _) => "a relay test needs `output.range`, or `up` and `down` in `autotune`".into(),
            (Refusal::OutOfRange, Command::Setpoint(_)) => within("setpoint", self.config.input_limits),
            (Refusal::OutOfRange, Command::Output(_)) => within("output", self.config.output_limits),
            (Refusal::OutOfRange, _) => "the mode must be `auto`, `manual` or `autotune`".into(),
            (Refusal::StillFaulted, _) => {
                let fault = self.status.fault.map_or("the loop has a fault".into(), |fault| fault.to_string());
                format!("{fault}; once that is over, `reset` the loop")
            }
            (Refusal::Testing | Refusal::TestOver | Refusal::Behind, _) => {
                "the loop is being autotuned; wait, or end the test by changing the mode".into()
            }
        }
    }
}

/// A command that was carried out, in words.
fn describe(command: &Command, status: &Status) -> String {
    match command {
        Command::Setpoint(setpoint) => format!("the setpoint is {setpoint}"),
        Command::Output(output) => format!("the mode is {}, and the manual output {output}", status.mode),
        Command::Profile(_) => format!("the profile is {}", status.profile.state),
        Command::Mode(_) if status.mode == Mode::Fault => {
            format!("the mode is fault, and will be {} once that is over", status.base_mode)
        }
        Command::Replan(_) => "its settings are the file's".into(),
        _ => format!("the mode is {}", status.mode),
    }
}
