//! A thread that polls a device, and the atomics through which the control thread sees it.
//!
//! The thread reads each input just before its sample, and writes each output as soon as it exists. So a device that
//! is slow or dead delays no loop but its own. An output counts as written only once the device has confirmed it, and
//! is repeated until then.

mod closing;
mod port;
mod worker;

pub use port::open;

use std::time::Duration;

/// The slowest supplies drop a command that comes within 530 ms of the last.
pub const LONGEST_BUSY_TIME: Duration = Duration::from_millis(600);

/// Why an exchange failed, with the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Trouble {
    /// The port must be opened again.
    #[error("{0}")]
    Port(String),
    /// The device is not what the configuration says, so waiting will not help.
    #[error("{0}")]
    Mismatch(String),
    /// The next exchange may work.
    #[error("{0}")]
    Exchange(String),
}

impl Trouble {
    /// The words of the first mismatch among the results of an exchange.
    pub fn mismatch_in<T>(results: &[Result<T, Self>]) -> Option<String> {
        results.iter().find_map(|result| match result {
            Err(Self::Mismatch(words)) => Some(words.clone()),
            _ => None,
        })
    }

    /// The same kind of trouble, with other words.
    pub fn reworded(self, reword: impl FnOnce(String) -> String) -> Self {
        match self {
            Self::Port(words) => Self::Port(reword(words)),
            Self::Mismatch(words) => Self::Mismatch(reword(words)),
            Self::Exchange(words) => Self::Exchange(reword(words)),
        }
    }
}

/// What is known of a value that went to a device with no trouble.
#[derive(Clone, Debug, PartialEq)]
pub enum Receipt {
    /// The device has acknowledged it, or it was read back.
    Confirmed,
    /// The device has no means to say that it took it. The words say why, and what would help.
    Unconfirmable(String),
}

/// A device that is asked for its inputs and told its outputs. Its calls may block, but only for a bounded time.
pub trait Polled: Send + 'static {
    /// The raw value of each of these inputs. Infinity stands for a broken sensor.
    fn read(&mut self, inputs: &[usize]) -> Vec<Result<f64, Trouble>>;
    /// Sets each of these outputs to its raw value.
    fn write(&mut self, outputs: &[(usize, f64)]) -> Vec<Result<Receipt, Trouble>>;

    /// When [`Polled::tend_watchdog`] is next wanted, on the monotonic clock.
    fn watchdog_due(&self) -> Option<Duration> {
        None
    }
    /// Sets the device's own watchdog up if need be, and feeds it. It is not called while the control thread stands.
    fn tend_watchdog(&mut self) -> Result<(), Trouble> {
        Ok(())
    }
    /// A device that has lost its connection is tried only a few times a second.
    fn is_connected(&self) -> bool {
        true
    }
    /// How much older than usual a reading may be, since a slow sensor or the reading back of outputs holds the next up.
    fn extra_age(&self) -> Duration {
        Duration::ZERO
    }
    /// How much longer than other exchanges the first one on a connection may take.
    fn boot_time(&self) -> Duration {
        Duration::ZERO
    }
    /// This is called before the safe outputs are written for the last time. An error keeps them from the device.
    fn prepare_to_close(&mut self) -> Result<(), Trouble> {
        Ok(())
    }
}
