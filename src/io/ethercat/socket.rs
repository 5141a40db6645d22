//! The socket that carries the frames: a raw one on an interface, or a Unix one to an emulator.

use nix::errno::Errno;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

const ETHER_TYPE: u16 = 0x88A4;

/// Keeps other `deadtime` processes off the interface for as long as the result lives. An abstract
/// socket's name belongs to the network namespace, as the interface does, and dies with the process.
pub fn claim(interface: &str) -> Result<UnixDatagram, String> {
    let hash = crc::Crc::<u64>::new(&crc::CRC_64_XZ).checksum(interface.as_bytes());
    let claimed = SocketAddr::from_abstract_name(format!("deadtime-ethercat-{hash:x}"))
        .and_then(|name| UnixDatagram::bind_addr(&name));
    claimed
        .map_err(|error| format!("another deadtime is using {interface} ({error}); stop it first"))
}

/// The error has the cause and the cure.
pub fn open(interface: &str) -> Result<OwnedFd, String> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    if interface.contains('/') {
        let connect = || {
            let fd = socket::socket(AddressFamily::Unix, SockType::Datagram, flags, None)?;
            socket::bind(fd.as_raw_fd(), &UnixAddr::new_unnamed())?;
            socket::connect(fd.as_raw_fd(), &UnixAddr::new(interface)?).map(|()| fd)
        };
        return connect().map_err(|error: Errno| {
            format!("no emulator listens on {interface} ({error}); start `deadtime emulate` first")
        });
    }
    let index = if_nametoindex(interface).map_err(|_| {
        format!("there is no network interface {interface:?}; `ip link` lists them")
    })?;
    let fd = socket::socket(AddressFamily::Packet, SockType::Raw, flags, None).map_err(|error| match error {
        Errno::EPERM | Errno::EACCES => "EtherCAT needs CAP_NET_RAW; grant it with `sudo setcap cap_net_raw+ep $(command -v deadtime)`, or with AmbientCapabilities=CAP_NET_RAW in a systemd unit".into(),
        error => format!("cannot open a raw socket: {error}"),
    })?;
    let found = nix::ifaddrs::getifaddrs()
        .ok()
        .and_then(|mut all| all.find(|one| one.interface_name == interface));
    match found.map(|found| found.flags) {
        Some(flags) if !flags.contains(InterfaceFlags::IFF_UP) => Err(format!(
            "{interface} is down; bring it up with `sudo ip link set {interface} up`"
        )),
        Some(flags) if !flags.contains(InterfaceFlags::IFF_RUNNING) => Err(format!(
            "{interface} has no link; plug its cable into the coupler's upper port, and check the coupler's power"
        )),
        _ => bind(&fd, index)
            .map(|()| fd)
            .map_err(|error| format!("cannot use {interface}: {error}")),
    }
}

/// nix cannot make a link-layer address.
#[allow(unsafe_code)]
fn bind(fd: &OwnedFd, interface_index: u32) -> nix::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ETHER_TYPE.to_be(),
        sll_ifindex: interface_index as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer is to a whole sockaddr_ll, whose size goes with it.
    Errno::result(unsafe {
        libc::bind(
            fd.as_raw_fd(),
            (&raw const address).cast(),
            size_of_val(&address) as u32,
        )
    })
    .map(drop)
}
