//! From a device's configuration to its emulator, and the socket or pty on which that is served.

use crate::io::device::DeviceKind;
use crate::io::{ChannelSettings, DevicePlan, Role, SerialPlan};
use deadtime_hil::ethercat::{Port, Segment};
use deadtime_hil::serial::{Instrument, ModbusUnits, Outlet, Peer, Register, TextDevice, Uno};
use std::time::Duration;

/// Inputs and outputs are numbered as the device's plan numbers them.
pub enum Emulator {
    /// With each channel's terminal, and its number there.
    Segment {
        segment: Segment,
        inputs: Vec<(usize, usize)>,
        outputs: Vec<(usize, usize)>,
    },
    Instrument(Box<dyn Instrument>),
}

impl Emulator {
    pub fn new(plan: &DevicePlan) -> Result<Self, String> {
        match plan {
            DevicePlan::Serial(plan) => instrument(plan).map(Self::Instrument),
            DevicePlan::EtherCat(plan) => {
                let screws = |role| {
                    plan.numbered(role).ok_or("EtherCAT channels must have the form POSITION:CHANNEL to be emulated")
                };
                Ok(Self::Segment {
                    segment: Segment::new(&plan.terminals)?,
                    inputs: screws(Role::Input)?,
                    outputs: screws(Role::Output)?,
                })
            }
        }
    }

    pub fn set_input(&mut self, input: usize, raw: f64) {
        match self {
            Self::Instrument(instrument) => instrument.set_input(input, raw),
            Self::Segment { segment, inputs, .. } => {
                // Past full scale a terminal flags its value, as it does for a broken wire.
                let digits = (raw.round().abs() <= f64::from(i16::MAX)).then_some(raw.round() as i16);
                segment.terminals[inputs[input].0].set_input(inputs[input].1, digits);
            }
        }
    }

    pub fn output(&self, output: usize) -> f64 {
        match self {
            Self::Instrument(instrument) => instrument.output(output),
            Self::Segment { segment, outputs, .. } => {
                segment.terminals[outputs[output].0].output(outputs[output].1).into()
            }
        }
    }

    pub fn power_cycle(&mut self) {
        match self {
            Self::Instrument(instrument) => instrument.reset(),
            Self::Segment { segment, .. } => segment.power_cycle(),
        }
    }

    /// What goes back for the bytes that came; either may be none.
    pub fn exchange(&mut self, mut bytes: Vec<u8>, now: Duration) -> Vec<u8> {
        match self {
            Self::Instrument(instrument) => instrument.exchange(&bytes, now),
            Self::Segment { segment, .. } => {
                if segment.process(&mut bytes, now) {
                    bytes
                } else {
                    Vec::new()
                }
            }
        }
    }
}

fn instrument(plan: &SerialPlan) -> Result<Box<dyn Instrument>, String> {
    let device = &plan.settings;
    let both: [Vec<&ChannelSettings>; 2] =
        [&plan.inputs, &plan.outputs].map(|channels| channels.iter().map(|channel| &channel.0).collect());
    let [inputs, outputs] = both.each_ref().map(|channels| {
        channels.iter().map(|c| (c.channel.as_deref().unwrap_or_default(), c.reply.as_deref())).collect::<Vec<_>>()
    });
    Ok(match device.kind {
        DeviceKind::Firmata => {
            let [inputs, outputs] =
                [inputs, outputs].map(|channels| channels.into_iter().map(|channel| channel.0).collect::<Vec<_>>());
            Box::new(Uno::new(&inputs, &outputs)?)
        }
        DeviceKind::Tclab => Box::new(TextDevice::new("tclab", None, &inputs, &outputs)),
        DeviceKind::Line => Box::new(TextDevice::new(
            &*device.preset.map(|preset| preset.to_string()).unwrap_or_default(),
            device.terminator.as_deref(),
            &inputs,
            &outputs,
        )),
        _ => {
            let register = |channel: &ChannelSettings| Register {
                unit: channel.unit_id.or(device.unit_id).unwrap_or(1),
                channel: channel.channel.clone().unwrap_or_default(),
                number_type: channel.register_type().to_string(),
                order: channel.word_order.map_or("abcd".into(), |order| order.to_string()),
                sentinel: channel.sentinels.iter().flatten().next().copied(),
            };
            let [inputs, outputs] = both.map(|channels| channels.into_iter().map(register).collect());
            Box::new(ModbusUnits::new(plan.line.is_tcp, inputs, outputs)?)
        }
    })
}

pub enum Plug {
    Port(Port),
    Outlet(Outlet),
}

impl Plug {
    /// The error has the cause and the cure.
    pub fn open(plan: &DevicePlan) -> Result<Self, String> {
        let (opened, cure) = match plan {
            DevicePlan::EtherCat(plan) => (
                Port::open(&plan.interface).map(Self::Port),
                "a network interface needs CAP_NET_RAW; a path, as in interface = \"/tmp/ethercat.sock\", needs no privilege",
            ),
            DevicePlan::Serial(SerialPlan { line, .. }) if line.is_tcp => (
                Outlet::tcp(&line.port).map(Self::Outlet),
                "use a free port of this PC, as in address = \"127.0.0.1:5020\"",
            ),
            DevicePlan::Serial(SerialPlan { line, .. }) => (
                Outlet::pty(line.port.as_ref(), line.baud).map(Self::Outlet),
                "use a path that is free and writable, as in port = \"/tmp/daq\"",
            ),
        };
        opened.map_err(|error| format!("cannot emulate a device at {}: {error}; {cure}", plan.resource()))
    }

    /// Where a TCP server listens.
    pub fn address(&self) -> Option<std::net::SocketAddr> {
        if let Self::Outlet(outlet) = self { outlet.address() } else { None }
    }

    /// The bytes that come within `patience`.
    pub fn receive(&mut self, patience: Duration) -> (Vec<u8>, Peer) {
        match self {
            Self::Port(port) => (port.receive(patience).unwrap_or_default(), Peer::default()),
            Self::Outlet(outlet) => outlet.receive(patience),
        }
    }

    pub fn send(&mut self, bytes: &[u8], peer: Peer) {
        match self {
            Self::Port(port) => port.send(bytes),
            Self::Outlet(outlet) => outlet.send(bytes, peer),
        }
    }
}
