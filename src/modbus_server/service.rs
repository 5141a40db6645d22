//! Answers one request. A read, and a repeat that changes nothing, do not reach the supervisor.

use super::frame::{Exception, Query};
use super::registers::{self, Field, Register};
use super::writes::{self, LastWrite, Masters, Written};
use crate::api::{Client, Intent, Outcome};
use crate::config::ModbusServerPlan;
use crate::control::Mode;
use crate::log_queue::Throttle;
use crate::supervisor::{AlarmCode, Request};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::sync::watch;

/// Values that the supervisor has not renewed for this long are not given out as if they were fresh.
const OLDEST_VALUES: Duration = Duration::from_secs(10);

pub struct Service {
    pub plan: ModbusServerPlan,
    client: Client,
    heartbeat: watch::Sender<u16>,
    masters: Mutex<Masters>,
    refusals: Throttle,
}

impl Service {
    pub fn new(plan: ModbusServerPlan, client: Client, heartbeat: watch::Sender<u16>) -> Self {
        Self {
            plan,
            client,
            heartbeat,
            masters: Mutex::default(),
            refusals: Throttle::default(),
        }
    }

    /// Returns the registers that were read.
    pub async fn serve(&self, query: Query, peer: SocketAddr) -> Result<Vec<u16>, Exception> {
        if self.client.faceplates.borrow().renewed.elapsed() > OLDEST_VALUES {
            return Err(Exception::Busy);
        }
        let read = registers::locate(query.read.clone(), &self.plan)?;
        if !query.words.is_empty() {
            self.write(&query, peer).await?;
        }
        let faceplates = self.client.faceplates.borrow();
        for index in read.iter().filter_map(|register| register.setpoint_of()) {
            let faceplate = &faceplates.loops[index];
            if let (Some(level), true) =
                (faceplate.target, faceplate.status.profile.state.is_active())
            {
                self.masters().note_level_read(peer.ip(), index, level);
            }
        }
        Ok(registers::read(
            &read,
            &faceplates,
            &self.plan,
            *self.heartbeat.borrow(),
        ))
    }

    fn masters(&self) -> MutexGuard<'_, Masters> {
        self.masters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An exception is only a number, so the log has the words.
    fn refuse(
        &self,
        exception: Exception,
        peer: SocketAddr,
        words: impl std::fmt::Display,
    ) -> Exception {
        self.refusals.warn(format_args!(
            "a write by Modbus master {peer} is refused: {words}"
        ));
        exception
    }

    async fn write(&self, query: &Query, peer: SocketAddr) -> Result<(), Exception> {
        if !self.plan.writable {
            return Err(self.refuse(
                Exception::IllegalFunction,
                peer,
                "`modbus_server.writable` is not set",
            ));
        }
        let misplaced = || {
            let words = format_args!(
                "registers {} to {} are not all writable, or cut a value in two; `deadtime check` prints the map",
                query.write.start,
                query.write.end - 1
            );
            self.refuse(Exception::IllegalAddress, peer, words)
        };
        let mut words = query.words.iter();
        let mut loops: BTreeMap<usize, Written> = BTreeMap::new();
        let mut beat = None;
        for register in
            registers::locate(query.write.clone(), &self.plan).map_err(|_| misplaced())?
        {
            let own = words.by_ref().take(register.width());
            let raw = own.fold(0, |high, &word| high << 16 | u32::from(word));
            match register.field() {
                Some((index, field)) => _ = loops.entry(index).or_default().insert(field, raw),
                None if register == Register::Heartbeat => beat = Some(raw as u16),
                None => return Err(misplaced()),
            }
        }
        if let Some(beat) = beat {
            self.heartbeat
                .send_if_modified(|last| std::mem::replace(last, beat) != beat);
        }
        for (index, written) in loops {
            self.write_to_loop(index, &written, peer).await?;
        }
        Ok(())
    }

    async fn write_to_loop(
        &self,
        index: usize,
        written: &Written,
        peer: SocketAddr,
    ) -> Result<(), Exception> {
        // Each is noted even if it is refused, or an action that is held would be done late, when the refusal ends.
        let note = |(&field, &raw): (&Field, &u32)| {
            let repeated =
                self.masters()
                    .note_write(peer.ip(), (index, field), raw, self.plan.longest_scan);
            Some((field, repeated?))
        };
        let repeats: BTreeMap<Field, LastWrite> = written.iter().filter_map(note).collect();
        let note_answer = |field: Field, refusal| {
            self.masters()
                .note_answer(peer.ip(), (index, field), refusal)
        };
        let requests = self
            .requests(index, written, peer)
            .inspect_err(|&exception| {
                let new = written.keys().filter(|field| !repeats.contains_key(field));
                new.for_each(|&field| note_answer(field, Some(exception)));
            })?;
        let mut first_refusal = None;
        for (field, request) in requests {
            let repeated = repeats.get(&field).copied();
            let refusal = match self.answer_at_once(index, &request, repeated, peer) {
                Some(answer) => answer.err(),
                None if first_refusal.is_some() && writes::starts_something(&request) => {
                    first_refusal
                }
                None => self.command(index, request, repeated, peer).await.err(),
            };
            note_answer(field, refusal);
            first_refusal = first_refusal.or(refusal);
        }
        first_refusal.map_or(Ok(()), Err)
    }

    fn requests(
        &self,
        index: usize,
        written: &Written,
        peer: SocketAddr,
    ) -> Result<Vec<(Field, Request)>, Exception> {
        let faceplates = self.client.faceplates.borrow();
        let (faceplate, config) = (
            &faceplates.loops[index],
            &faceplates.config.loops[index].config,
        );
        let refuse = |exception, words: &str| {
            self.refuse(exception, peer, format_args!("{}: {words}", config.name))
        };
        // What a stopped PLC goes on writing must not undo the fallback.
        if faceplate.has_alarm(AlarmCode::HeartbeatLost) {
            return Err(refuse(
                Exception::DeviceFailure,
                "the heartbeat has stopped",
            ));
        }
        writes::requests(written, faceplate, &config.plan, &self.plan)
            .map_err(|words| refuse(Exception::IllegalValue, &words))
    }

    /// The answer to a request that needs no command.
    fn answer_at_once(
        &self,
        index: usize,
        request: &Request,
        repeated: Option<LastWrite>,
        peer: SocketAddr,
    ) -> Option<Result<(), Exception>> {
        let faceplates = self.client.faceplates.borrow();
        let faceplate = &faceplates.loops[index];
        match (request, repeated) {
            // These values may be a moment old. The next scan makes up for that, but nothing would for a single write.
            (_, Some(_)) if faceplate.is_already(request) => Some(Ok(())),
            (_, Some(last)) if faceplate.must_not_repeat(request) => {
                Some(last.refusal.map_or(Ok(()), Err))
            }
            // With `ctl` this would change the mode, which a master that writes all of its registers does not mean.
            (Request::Output(_), _) if faceplate.status.selected_mode() != Mode::Manual => {
                let name = &faceplates.config.loops[index].config.name;
                let words =
                    format_args!("{name}: an output is only for manual; write 0 to the mode first");
                Some(Err(self.refuse(Exception::DeviceFailure, peer, words)))
            }
            _ => None,
        }
    }

    async fn command(
        &self,
        index: usize,
        request: Request,
        repeated: Option<LastWrite>,
        peer: SocketAddr,
    ) -> Result<(), Exception> {
        let intent = repeated.map_or(Intent::Change, |_| Intent::Repeat);
        match self
            .client
            .command(index, request, format!("Modbus master {peer}"), intent)
            .await
        {
            Outcome::Done(_) => Ok(()),
            Outcome::Refused(objection) if repeated.is_some_and(|last| last.refusal.is_none()) => {
                Err(self.refuse(Exception::DeviceFailure, peer, objection.words))
            }
            Outcome::Refused(_) => Err(Exception::DeviceFailure),
            Outcome::Busy => Err(Exception::Busy),
            Outcome::Pending => Err(Exception::Acknowledge),
        }
    }
}
