//! `kind = "ethercat"`: a segment of terminals on a network interface.

use super::DeviceKind;
use crate::io::device::Driver;
use crate::io::ethercat::{EtherCatPlan, MAX_TERMINALS, SdoWrite};
use crate::io::{DevicePlan, Emulation, Emulator, LineBehaviour, Role};
use crate::settings::{Invalid, Seconds, require, require_within};
use deadtime_hil::ethercat::Segment;
use std::any::Any;
use std::time::Duration;

const USUAL_WATCHDOG: Duration = Duration::from_millis(100);

#[derive(Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct EtherCat {
    interface: String,
    terminals: Vec<String>,
    sdo: Vec<SdoWrite>,
    watchdog: Option<Seconds>,
    timeout: Option<Seconds>,
    distributed_clocks: bool,
    habits: Habits,
}

/// What the emulator does that a new segment on a quick network card would not.
#[derive(Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Habits {
    delay: Seconds,
    hundredths: bool,
    no_fallback: bool,
}

impl DeviceKind for EtherCat {
    fn driver(&self, name: &str) -> Result<Box<dyn Driver>, Invalid> {
        let Self {
            interface,
            terminals,
            sdo,
            ..
        } = self;
        require(
            !interface.is_empty(),
            "interface",
            "is missing; name the network interface, as in interface = \"enp2s0\"",
        )?;
        let listed = format_args!(
            "must list 1 to {MAX_TERMINALS} terminals in wiring order; `deadtime scan --interface {interface}` prints them"
        );
        require(
            (1..=MAX_TERMINALS).contains(&terminals.len()),
            "terminals",
            listed,
        )?;
        require_within(self.watchdog.map(|t| t.0), 0.01, 6.5, "watchdog")?;
        require_within(self.timeout.map(|t| t.0), 1e-5, 0.1, "timeout")?;
        for (i, write) in sdo.iter().enumerate() {
            require(
                write.terminal < terminals.len(),
                &format!("sdo[{i}].terminal"),
                "must be a position in `terminals`, from 0",
            )?;
            require(
                write.bytes().is_some(),
                &format!("sdo[{i}].value"),
                format_args!("does not fit the type {}", write.value_type),
            )?;
        }
        Ok(Box::new(EtherCatPlan {
            name: name.into(),
            interface: interface.clone(),
            terminals: terminals.clone(),
            sdo: sdo.clone(),
            watchdog: self.watchdog.map_or(USUAL_WATCHDOG, Seconds::duration),
            timeout: self.timeout.map(Seconds::duration),
            distributed_clocks: self.distributed_clocks,
            inputs: Vec::new(),
            outputs: Vec::new(),
        }))
    }

    fn channel_keys(&self) -> &'static [&'static str] {
        &["type", "sentinels"]
    }

    fn emulation(&self, plan: &DevicePlan) -> Result<Emulation, String> {
        let driver = (plan.driver.as_ref() as &dyn Any).downcast_ref::<EtherCatPlan>();
        let numbered = |role: Role| {
            let channels = driver.and_then(|driver| driver.numbered(role));
            channels.ok_or("EtherCAT channels must have the form POSITION:CHANNEL to be emulated")
        };
        let mut segment = Segment::new(&self.terminals)?;
        for terminal in &mut segment.terminals {
            if self.habits.hundredths {
                terminal.store_high_resolution();
            }
            if self.habits.no_fallback {
                terminal.drop_fallback_objects();
            }
        }
        let inputs = driver.iter().flat_map(|driver| &driver.inputs);
        let emulator = Emulator::Segment {
            segment,
            in_tenths: inputs.map(|input| input.in_tenths).collect(),
            inputs: numbered(Role::Input)?,
            outputs: numbered(Role::Output)?,
        };
        let line = LineBehaviour {
            // The frame is cut off inside its first datagram.
            damage: |reply, place, _| reply.truncate(16 + place % 10),
            delay: self.habits.delay.duration(),
            ..LineBehaviour::default()
        };
        Ok(Emulation { emulator, line })
    }
}
