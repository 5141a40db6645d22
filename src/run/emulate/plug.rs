//! The socket or the pty on which an emulator is served.

use crate::io::{DevicePlan, LineBehaviour, Medium};
use deadtime_hil::ethercat::Port;
use deadtime_hil::serial::{Outlet, Peer};
use std::time::Duration;

pub enum Plug {
    Port(Port),
    Outlet(Outlet),
    /// A made-up chip is in files, and takes no bytes.
    Files,
}

impl Plug {
    /// The error has the cause and the cure.
    pub fn open(plan: &DevicePlan, line: &LineBehaviour) -> Result<Self, String> {
        let place = plan.driver.place();
        let (opened, cure) = match plan.driver.medium() {
            Some(Medium::Ethernet) => (
                Port::open(place).map(Self::Port),
                "a network interface needs CAP_NET_RAW; a path, as in interface = \"/tmp/ethercat.sock\", needs no \
                 privilege",
            ),
            Some(Medium::Tcp) => (
                Outlet::tcp(place)
                    .map(|outlet| Self::Outlet(outlet.closing_when_idle_for(line.idle_close))),
                "use a free port of this PC, as in address = \"127.0.0.1:5020\"",
            ),
            Some(Medium::Serial { baud }) => (
                Outlet::pty(place.as_ref(), baud).map(Self::Outlet),
                "use a path that is free and writable, as in port = \"/tmp/daq\"",
            ),
            Some(Medium::Usbtmc) => (
                Err(std::io::ErrorKind::Unsupported.into()),
                "USBTMC is emulated on a pty, so name another path, as in port = \"/tmp/meter\"",
            ),
            Some(Medium::Kernel) => return Ok(Self::Files),
            Some(Medium::Program) => (
                Err(std::io::ErrorKind::Unsupported.into()),
                "use `deadtime hil`, or give the device a `port` in place of its `command`",
            ),
            None => {
                return Err(format!(
                    "a device of the kind `{}` has no line to be emulated on",
                    plan.kind
                ));
            }
        };
        opened.map_err(|error| format!("cannot emulate a device at {place}: {error}; {cure}"))
    }

    /// Where a TCP server listens.
    pub fn address(&self) -> Option<std::net::SocketAddr> {
        if let Self::Outlet(outlet) = self {
            outlet.address()
        } else {
            None
        }
    }

    /// The bytes that come within `patience`.
    pub fn receive(&mut self, patience: Duration) -> (Vec<u8>, Peer) {
        match self {
            Self::Port(port) => (port.receive(patience).unwrap_or_default(), Peer::default()),
            Self::Outlet(outlet) => outlet.receive(patience),
            Self::Files => {
                std::thread::sleep(patience);
                Default::default()
            }
        }
    }

    pub fn send(&mut self, bytes: &[u8], peer: Peer) {
        match self {
            Self::Port(port) => port.send(bytes),
            Self::Outlet(outlet) => outlet.send(bytes, peer),
            Self::Files => {}
        }
    }
}
