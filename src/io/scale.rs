//! A device's channel, and the way between its numbers and the loop's units.

use super::Device;
use super::curve::Curve;
use crate::control::{BadReading, Reading};
use crate::law::Limits;
use std::sync::Arc;

/// A cold junction that is measured has this temperature in an emulator.
const EMULATED_JUNCTION_CELSIUS: f64 = 25.0;

/// One input or output of one device.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    pub device: usize,
    /// Among the device's inputs, or among its outputs.
    pub index: usize,
    /// Two raw values, and what they are in the loop's units, or in those that the sensor's curve takes.
    pub raw: [f64; 2],
    pub range: [f64; 2],
    pub sensor: Option<Arc<Sensor>>,
}

/// An input that is not linear.
#[derive(Debug, PartialEq)]
pub struct Sensor {
    pub curve: Curve,
    /// A signal at either of these is past the device's full scale.
    pub rails: Limits,
    pub cold_junction: ColdJunction,
}

#[derive(Debug, PartialEq)]
pub enum ColdJunction {
    Celsius(f64),
    /// It comes with the values that a working sensor can give.
    Measured(Channel, Limits),
}

impl Channel {
    /// An input's value, in the loop's units.
    #[inline]
    pub fn read(&self, devices: &mut [Box<dyn Device>]) -> Reading {
        let signal = self.to_units(devices[self.device].read(self.index)?);
        match &self.sensor {
            Some(sensor) if !signal.is_nan() => sensor.value(signal, devices),
            _ => Ok(signal),
        }
    }

    /// Has `set` give an emulated input, and its cold junction, the numbers that go with that value.
    pub fn emulate(&self, value: f64, set: &mut impl FnMut(&Self, f64)) {
        let signal = self.sensor.as_ref().map_or(value, |sensor| {
            let junction = match &sensor.cold_junction {
                ColdJunction::Celsius(celsius) => *celsius,
                ColdJunction::Measured(channel, _) => {
                    channel.emulate(EMULATED_JUNCTION_CELSIUS, set);
                    EMULATED_JUNCTION_CELSIUS
                }
            };
            sensor.curve.signal(value, junction)
        });
        set(self, self.to_raw(signal));
    }

    #[inline]
    pub fn to_units(&self, raw: f64) -> f64 {
        map(raw, self.raw, self.range)
    }

    #[inline]
    pub fn to_raw(&self, value: f64) -> f64 {
        map(value, self.range, self.raw)
    }
}

impl Sensor {
    fn value(&self, signal: f64, devices: &mut [Box<dyn Device>]) -> Reading {
        let junction = match &self.cold_junction {
            ColdJunction::Celsius(celsius) => *celsius,
            ColdJunction::Measured(channel, range) => plausible(channel.read(devices)?, *range)?,
        };
        let is_on_scale = self.rails.low < signal && signal < self.rails.high;
        (self.curve.value(signal, junction))
            .filter(|_| is_on_scale)
            .ok_or(BadReading::OutOfRange)
    }
}

/// The value, if a working sensor could have given it.
pub(super) fn plausible(value: f64, range: Limits) -> Reading {
    if value.is_finite() && range.contains(value) {
        Ok(value)
    } else {
        Err(BadReading::OutOfRange)
    }
}

#[inline]
pub(super) fn map(value: f64, from: [f64; 2], to: [f64; 2]) -> f64 {
    to[0] + (value - from[0]) * (to[1] - to[0]) / (from[1] - from[0])
}
