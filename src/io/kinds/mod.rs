//! The kinds of device. Each has one file with its settings type, and one line in the list below.

use super::device::Driver;
use super::kernel::Class;
use super::{DevicePlan, Emulation};
use crate::settings::{Invalid, from_table, suggest};
use std::sync::Arc;

/// The keys of a `[devices.NAME]` table of one kind, and what can be made of them.
pub trait DeviceKind: std::fmt::Debug + Send + Sync {
    /// Checks the settings. `name` is the device's, for messages.
    fn driver(&self, name: &str) -> Result<Box<dyn Driver>, Invalid>;

    /// The keys that its channels take, besides those that every channel has.
    fn channel_keys(&self) -> &'static [&'static str] {
        &[]
    }

    /// An emulator with the plan's channels, for `hil` and `emulate`.
    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        Err(format!(
            "there is no emulator for a device of the kind `{}`; use `deadtime sim`",
            plan.kind
        ))
    }
}

type Reader = fn(toml::Table) -> Result<Arc<dyn DeviceKind>, Invalid>;

macro_rules! kinds {
    ($($(#[$condition:meta])? $name:literal => $module:ident::$settings:ident,)+) => {
        $($(#[$condition])? mod $module;)+

        const KINDS: &[(&str, Reader)] =
            &[$($(#[$condition])? ($name, |table| Ok(Arc::new(from_table::<$module::$settings>(table)?))),)+];
    };
}

kinds! {
    "modbus-rtu" => modbus_rtu::ModbusRtu,
    "modbus-tcp" => modbus_tcp::ModbusTcp,
    "firmata" => firmata::FirmataBoard,
    "tclab" => tclab::Tclab,
    "line" => line::LineDevice,
    "ethercat" => ethercat::EtherCat,
    "comedi" => comedi::Comedi,
    "iio" => iio::Iio,
    "hwmon" => hwmon::Hwmon,
    "one-wire" => one_wire::OneWire,
    "pwm" => pwm::Pwm,
    "gpio" => gpio::Gpio,
    #[cfg(test)] "file" => file::FileDevice,
}

/// The kinds that `scan` can list without sending anything.
pub static KERNEL_CLASSES: [&Class; 6] = [
    &comedi::CLASS,
    &iio::CLASS,
    &hwmon::CLASS,
    &one_wire::CLASS,
    &pwm::CLASS,
    &gpio::CLASS,
];

/// Reads a device's table into the settings type of its `kind`.
pub fn read(mut table: toml::Table) -> Result<(&'static str, Arc<dyn DeviceKind>), Invalid> {
    let given = table
        .remove("kind")
        .ok_or_else(|| Invalid::new("", "`kind` is missing; add it"))?;
    let Some(&(kind, reader)) = KINDS.iter().find(|(name, _)| given.as_str() == Some(name)) else {
        let cure = suggest(
            given.as_str().unwrap_or_default(),
            KINDS.iter().map(|(name, _)| *name),
        );
        return Err(Invalid::new(
            "kind",
            format_args!("unknown value {given}; {cure}"),
        ));
    };
    // A key that is no slip of the pen is most likely another kind's.
    let foreign =
        format!("unknown key, which means nothing to a device of the kind `{kind}`; use one of");
    let explain = |invalid: Invalid| {
        Invalid::new(
            &invalid.key,
            invalid.problem.replace("unknown key; use one of", &foreign),
        )
    };
    Ok((kind, reader(table).map_err(explain)?))
}
