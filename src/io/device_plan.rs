//! From a `[devices.NAME]` table to an open device.

use super::device::{Demand, Device, Driver, Priority};
use super::kinds::{self, DeviceKind};
use super::{Channel, ChannelSettings, Emulation, Role};
use crate::settings::{Invalid, require};
use std::sync::Arc;
use std::time::Duration;

/// A device with the channels that loops use, checked but not opened.
#[derive(Clone, Debug)]
pub struct DevicePlan {
    pub name: String,
    /// The value of its `kind`.
    pub kind: &'static str,
    settings: Arc<dyn DeviceKind>,
    pub driver: Box<dyn Driver>,
    pub inputs: Vec<UsedChannel>,
    pub outputs: Vec<UsedChannel>,
}

/// A channel that a loop uses.
#[derive(Clone, Debug)]
pub struct UsedChannel {
    pub settings: ChannelSettings,
    /// The loop's sample time.
    pub period: Duration,
    /// An output's safe value, in the device's numbers.
    pub safe_raw: f64,
}

impl UsedChannel {
    pub fn channel(&self) -> &str {
        self.settings.channel.as_deref().unwrap_or_default()
    }
}

impl DevicePlan {
    pub fn new(name: &str, table: toml::Table) -> Result<Self, Invalid> {
        let (kind, settings) = kinds::read(table)?;
        let driver = settings.driver(name)?;
        Ok(Self {
            name: name.into(),
            kind,
            settings,
            driver,
            inputs: Vec::new(),
            outputs: Vec::new(),
        })
    }

    /// Adds a channel. `device` is this device's place among all.
    pub fn connect(
        &mut self,
        device: usize,
        role: Role,
        settings: &ChannelSettings,
        period: Duration,
    ) -> Result<Channel, Invalid> {
        for key in settings.keys_of_a_kind() {
            let foreign = format_args!(
                "means nothing to a device of the kind `{}`; leave it out",
                self.kind
            );
            require(self.settings.channel_keys().contains(&key), key, foreign)?;
        }
        let demand = Demand {
            role,
            channel: settings.channel.as_deref().unwrap_or_default(),
            settings,
        };
        let fixed = self.driver.connect(&demand)?;
        if let (Role::Output, Some(fixed), Some(raw)) = (role, fixed, settings.raw) {
            // A bit is on from a half up.
            let full = if fixed == [0.0, 1.0] { 0.5 } else { fixed[1] };
            let always_on = format_args!(
                "would keep this output fully on, even at its safe value, since the device takes {} to {}; leave it out",
                fixed[0], fixed[1]
            );
            require(raw[0].min(raw[1]) < full, "raw", always_on)?;
        }
        let used = if role == Role::Input {
            &mut self.inputs
        } else {
            &mut self.outputs
        };
        used.push(UsedChannel {
            settings: settings.clone(),
            period,
            safe_raw: settings.safe_raw(fixed),
        });
        let (raw, range) = settings.scale(fixed);
        Ok(Channel {
            device,
            index: used.len() - 1,
            raw,
            range,
            sensor: None,
        })
    }

    pub fn warnings(&self) -> Vec<String> {
        self.driver
            .warnings(self)
            .iter()
            .map(|warning| format!("device {}: {warning}", self.name))
            .collect()
    }

    /// Opens the device and writes its safe outputs. The error has the cause and the cure.
    pub fn open(&self, tick: Duration, priority: &Priority) -> Result<Box<dyn Device>, String> {
        self.driver.open(self, tick, priority)
    }

    /// An emulator with this device's channels.
    pub fn emulation(&self) -> Result<Emulation, String> {
        self.settings.emulation(self)
    }
}
