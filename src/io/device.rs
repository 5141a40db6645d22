//! The device trait, and the way from a `[devices.NAME]` table to an open device.

use super::serial::{Parity, SerialPlan};
use super::{Channel, ChannelSettings, Role};
use crate::control::Reading;
use crate::settings::{Invalid, Seconds, named_enum};
use serde::Deserialize;
use std::{sync::Arc, time::Duration};

/// A device as the control thread sees it. Values are raw. Until `begin_closing`, no method may
/// allocate, lock or log.
pub trait Device: Send {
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
    /// Starts to put every output at its safe value.
    fn begin_closing(&mut self);
    /// Waits, for a bounded time, until the safe values are out.
    fn close(self: Box<Self>) -> Result<(), String>;
}

/// Called by a device's own thread as it starts, to take a priority just below the control thread's.
pub type Priority = Arc<dyn Fn() + Send + Sync>;

named_enum! {
    pub enum DeviceKind {
        ModbusRtu = "modbus-rtu",
    }
}

/// A `[devices.NAME]` table; `docs/devices.md` says what each key means.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeviceSettings {
    pub kind: DeviceKind,
    pub port: Option<String>,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<u8>,
    #[serde(alias = "unit")]
    pub unit_id: Option<u8>,
    pub timeout: Option<Seconds>,
}

/// What a loop needs of a channel.
pub struct Demand<'a> {
    pub role: Role,
    pub channel: &'a str,
    pub settings: &'a ChannelSettings,
    pub period: Duration,
}

/// A device with the channels that loops use, checked but not opened.
#[derive(Clone, Debug)]
pub enum DevicePlan {
    Serial(SerialPlan),
}

impl DevicePlan {
    pub fn new(name: &str, settings: &DeviceSettings) -> Result<Self, Invalid> {
        SerialPlan::new(name, settings).map(Self::Serial)
    }

    /// The port or interface, which no other device may have.
    pub fn resource(&self) -> &str {
        match self {
            Self::Serial(plan) => plan.port(),
        }
    }

    /// Adds a channel. `device` is this device's place among all.
    pub fn connect(
        &mut self,
        device: usize,
        role: Role,
        settings: &ChannelSettings,
        period: Duration,
    ) -> Result<Channel, Invalid> {
        let demand = Demand { role, channel: settings.channel.as_deref().unwrap_or_default(), settings, period };
        let scale = |fixed: Option<[f64; 2]>| {
            let range = settings.range.unwrap_or([0.0, 1.0]);
            Channel { device, index: 0, raw: settings.range.and(settings.raw.or(fixed)).unwrap_or(range), range }
        };
        let (index, fixed) = match self {
            Self::Serial(plan) => plan.connect(&demand, |fixed| scale(fixed).to_raw(settings.safe.unwrap_or(0.0)))?,
        };
        Ok(Channel { index, ..scale(fixed) })
    }

    /// The longest tick at which the device keeps working, if it needs ticks.
    pub fn longest_tick(&self) -> Option<Duration> {
        match self {
            Self::Serial(_) => None,
        }
    }

    /// What will work badly.
    pub fn warnings(&self) -> Vec<String> {
        match self {
            Self::Serial(plan) => plan.warnings(),
        }
    }

    /// Opens the device and writes its safe outputs. The error has the cause and the cure.
    pub fn open(&self, priority: &Priority) -> Result<Box<dyn Device>, String> {
        match self {
            Self::Serial(plan) => plan.open(priority),
        }
    }
}
