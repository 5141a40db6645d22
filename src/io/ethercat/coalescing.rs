//! A network card's interrupt coalescing, as `ethtool -c` shows it.

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use std::os::fd::AsRawFd;

/// These are from the kernel's `struct ethtool_coalesce`: its command, its length, and places in it, all in words.
const ETHTOOL_GCOALESCE: u32 = 0x0E;
const WORDS: usize = 23;
const RX_USECS: usize = 1;
const TX_USECS: usize = 5;
const USE_ADAPTIVE_RX: usize = 10;

/// How long a card may hold an interrupt back. The default is not at all.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Delays {
    pub rx_us: u32,
    pub tx_us: u32,
    pub adaptive: bool,
}

impl Delays {
    /// The command that switches them off. It names only what is on, since a card refuses a setting that it lacks.
    pub fn cure(self, interface: &str) -> String {
        let adaptive = if self.adaptive {
            " adaptive-rx off"
        } else {
            ""
        };
        let transmit = if self.tx_us > 0 { " tx-usecs 0" } else { "" };
        format!("ethtool -C {interface}{adaptive} rx-usecs 0{transmit}")
    }
}

/// `None` if there is no such interface, or it cannot be asked. This needs no privilege, and sends nothing.
#[allow(unsafe_code)]
pub fn delays(interface: &str) -> Option<Delays> {
    if interface.len() >= libc::IFNAMSIZ {
        return None;
    }
    let mut words = [0u32; WORDS];
    words[0] = ETHTOOL_GCOALESCE;
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: words.as_mut_ptr().cast(),
        },
    };
    for (letter, byte) in request.ifr_name.iter_mut().zip(interface.bytes()) {
        *letter = byte as libc::c_char;
    }
    let socket = socket(
        AddressFamily::Inet,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        None,
    )
    .ok()?;
    // SAFETY: the name ends in a zero, and the kernel writes one `struct ethtool_coalesce`, which `words` holds.
    match Errno::result(unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request)
    }) {
        Ok(_) | Err(Errno::EOPNOTSUPP) => Some(Delays {
            rx_us: words[RX_USECS],
            tx_us: words[TX_USECS],
            adaptive: words[USE_ADAPTIVE_RX] != 0,
        }),
        Err(_) => None,
    }
}
