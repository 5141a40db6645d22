//! A protocol on its line, which is opened again whenever it is lost.

use super::{Line, Protocol, SerialDriver};
use crate::io::polled::{Polled, Receipt, Trouble};
use crate::io::{DevicePlan, clock};
use std::time::Duration;

/// A program that keeps failing is started this often at most.
const RESTART_EVERY: Duration = Duration::from_secs(1);

pub struct Connection {
    driver: SerialDriver,
    line: Option<Line>,
    greeted: bool,
    /// How the device has shown that it is not the configured one.
    mismatch: Option<String>,
    /// When the line was last opened, and the trouble that ended it.
    opened_at: Duration,
    ended_by: Option<Trouble>,
    /// Each output's safe value, and whether the present line has taken that.
    safe: Vec<(f64, bool)>,
}

impl Connection {
    pub fn open(driver: SerialDriver, plan: &DevicePlan) -> Result<Self, Trouble> {
        Ok(Self {
            line: Some(Line::open(&driver.line)?),
            driver,
            greeted: false,
            mismatch: None,
            opened_at: clock::now(),
            ended_by: None,
            safe: plan
                .outputs
                .iter()
                .map(|used| (used.safe_raw, false))
                .collect(),
        })
    }

    fn reopen(&mut self) -> Result<Line, Trouble> {
        let is_too_soon =
            self.driver.line.program.is_some() && clock::now() < self.opened_at + RESTART_EVERY;
        if let (true, Some(trouble)) = (is_too_soon, &self.ended_by) {
            return Err(trouble.clone());
        }
        self.opened_at = clock::now();
        Line::open(&self.driver.line)
    }

    /// Runs an exchange of `count` results.
    fn exchange<T>(
        &mut self,
        count: usize,
        run: impl Fn(&mut dyn Protocol, &mut Line) -> Vec<Result<T, Trouble>>,
    ) -> Vec<Result<T, Trouble>> {
        let was_connected = self.line.is_some();
        let results = self.attempt(count, &run);
        // A firewall drops an idle connection without a word, which says nothing against the device.
        if self.driver.line.is_tcp && was_connected && self.line.is_none() {
            return self.attempt(count, &run);
        }
        results
    }

    /// Opens the port and greets the device first, if need be.
    fn attempt<T>(
        &mut self,
        count: usize,
        run: impl FnOnce(&mut dyn Protocol, &mut Line) -> Vec<Result<T, Trouble>>,
    ) -> Vec<Result<T, Trouble>> {
        let began = clock::now();
        let opened = self
            .line
            .take()
            .map_or_else(|| self.reopen(), Ok)
            .and_then(|line| {
                let line = self.line.insert(line);
                if !self.greeted {
                    self.driver.protocol.greet(line)?;
                }
                Ok(line)
            });
        self.greeted = opened.is_ok();
        let results = match opened {
            Ok(line) => run(self.driver.protocol.as_mut(), line),
            Err(trouble) => (0..count).map(|_| Err(trouble.clone())).collect(),
        };
        if let Some(mismatch) = Trouble::mismatch_in(&results) {
            self.mismatch = Some(mismatch);
        }
        // A server that has restarted knows nothing of this connection, and says so only much later. A program that
        // says nothing has hung.
        let is_mute = (self.driver.line.is_tcp || self.driver.line.program.is_some())
            && results.iter().any(Result::is_err)
            && self.line.as_ref().is_some_and(|line| line.heard_at < began);
        if is_mute
            || results
                .iter()
                .any(|result| matches!(result, Err(Trouble::Port(_))))
        {
            // A channel that a greeted device refused must not keep the safe outputs from it later.
            self.mismatch.take_if(|_| self.greeted);
            self.ended_by = results
                .iter()
                .find_map(|result| result.as_ref().err())
                .cloned();
            self.line = None;
            self.greeted = false;
            self.safe
                .iter_mut()
                .for_each(|(_, is_taken)| *is_taken = false);
        }
        results
    }

    fn write_as_given(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<Receipt, Trouble>> {
        self.exchange(outputs.len(), |protocol, line| {
            protocol.write(line, outputs)
        })
    }

    /// The first value that a program gets for an output is its safe one. Any other might be old by the time that it has
    /// started, and this way it knows what to go back to when the daemon dies.
    fn write_to_program(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<Receipt, Trouble>> {
        let first_safe = |&(output, raw): &(usize, f64)| {
            let (safe, is_taken) = self.safe[output];
            (output, if is_taken { raw } else { safe })
        };
        let sent: Vec<_> = outputs.iter().map(first_safe).collect();
        let mut results = self.write_as_given(&sent);
        for ((result, sent), wanted) in results.iter_mut().zip(&sent).zip(outputs) {
            self.safe[sent.0].1 |= result.is_ok() && self.line.is_some();
            if result.is_ok() && sent != wanted {
                *result = Err(Trouble::Exchange(
                    "the program has been started again, at its safe outputs".into(),
                ));
            }
        }
        results
    }
}

impl Polled for Connection {
    fn read(&mut self, inputs: &[usize]) -> Vec<Result<f64, Trouble>> {
        self.exchange(inputs.len(), |protocol, line| protocol.read(line, inputs))
    }

    fn write(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<Receipt, Trouble>> {
        match self.driver.line.program {
            Some(_) => self.write_to_program(outputs),
            None => self.write_as_given(outputs),
        }
    }

    fn watchdog_due(&self) -> Option<Duration> {
        self.driver.protocol.watchdog_due()
    }

    fn tend_watchdog(&mut self) -> Result<(), Trouble> {
        self.exchange(1, |protocol, line| vec![protocol.tend_watchdog(line)])
            .remove(0)
    }

    fn is_connected(&self) -> bool {
        self.line.is_some()
    }

    fn extra_age(&self) -> Duration {
        self.driver.protocol.read_back_time(&self.driver.line)
    }

    fn boot_time(&self) -> Duration {
        self.driver.boot_time
    }

    fn prepare_to_close(&mut self) -> Result<(), Trouble> {
        // A device that did not answer its greeting may still hear the safe outputs. One that is not ours must not.
        if let (Some(mismatch), false) = (&self.mismatch, self.greeted) {
            return Err(Trouble::Mismatch(mismatch.clone()));
        }
        self.greeted = true;
        self.driver.protocol.prepare_to_close();
        Ok(())
    }
}
