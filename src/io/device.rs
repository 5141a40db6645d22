//! A device at its two stages: a [`Driver`] that has been checked, and a [`Device`] that is open.

use super::{ChannelSettings, DevicePlan, Health, Role};
use crate::control::Reading;
use crate::settings::Invalid;
use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

/// A device as the control thread sees it. Values are raw. Until `begin_closing`, no method may
/// allocate, lock or log.
pub trait Device: Send {
    /// A handle for other threads, which still holds after the device has closed.
    fn health(&self) -> Health {
        Health::default()
    }
    /// Tells the time of tick 0, on the monotonic clock.
    fn start(&mut self, epoch: Duration);
    /// Called once a tick, before any read.
    fn begin(&mut self, _tick: u64) {}
    fn read(&mut self, input: usize) -> Reading;
    /// Whether writes to this output arrive.
    fn takes_output(&self, output: usize) -> bool;
    fn write(&mut self, output: usize, raw: f64);
    /// Called once a tick, after every write.
    fn finish(&mut self);
    /// Called before the thread sleeps until `next_tick`, for work that should not hold up an output.
    fn prepare(&mut self, _next_tick: Duration) {}
    /// Starts to put every output at its safe value.
    fn begin_closing(&mut self);
    /// Waits, for a bounded time, until the device has confirmed the safe values. An output that has no means of
    /// confirmation is no error, and shows in [`Device::health`].
    fn close(self: Box<Self>) -> Result<(), String>;
}

/// Called by a device's own thread as it starts, to take a priority just below the control thread's.
pub type Priority = Arc<dyn Fn() + Send + Sync>;

/// What carries a device's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Serial {
        baud: u32,
    },
    Tcp,
    /// An instrument of the kernel's USBTMC driver.
    Usbtmc,
    /// Raw frames on a network interface.
    Ethernet,
    /// The files and nodes of a chip that the kernel drives.
    Kernel,
    /// The standard input and output of a program.
    Program,
}

/// What a loop needs of a channel.
pub struct Demand<'a> {
    pub role: Role,
    pub channel: &'a str,
    pub settings: &'a ChannelSettings,
}

/// A device's driver before it is opened. Nothing here touches the device but `open`.
pub trait Driver: dyn_clone::DynClone + std::fmt::Debug + Send + Sync + Any {
    /// The port, address or interface, which no other device may have.
    fn place(&self) -> &str;
    /// Moves the device to another place, as to an emulator's.
    fn relocate(&mut self, place: &str);
    /// Adds a channel, and returns its raw range if the device fixes one. Inputs and outputs are each numbered in
    /// the order in which they were added.
    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid>;
    /// A reply that takes longer than this is late.
    fn timeout(&self) -> Duration;
    /// Opens the device and writes its safe outputs. The error has the cause and the cure.
    fn open(
        &self,
        plan: &DevicePlan,
        tick: Duration,
        priority: &Priority,
    ) -> Result<Box<dyn Device>, String>;

    /// The medium, if it is one that `doctor` can check and the emulators can serve.
    fn medium(&self) -> Option<Medium> {
        None
    }
    /// After this long with no frame, the device makes its outputs safe by itself.
    fn watchdog(&self) -> Option<Duration> {
        None
    }
    /// The longest tick at which the device keeps working, if it needs ticks.
    fn longest_tick(&self) -> Option<Duration> {
        None
    }
    /// What will work badly.
    fn warnings(&self, _plan: &DevicePlan) -> Vec<String> {
        Vec::new()
    }
    /// What would keep this user from opening a chip of the kernel, with the cure. Nothing is written to find that out.
    fn obstacle(&self, _plan: &DevicePlan) -> Option<String> {
        None
    }
}

dyn_clone::clone_trait_object!(Driver);
