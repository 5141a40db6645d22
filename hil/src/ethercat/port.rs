//! Where an emulated segment is plugged in: a network interface, or a Unix socket that needs no root.

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrStorage, UnixAddr,
};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::{fs::FileTypeExt, net::UnixDatagram};
use std::{io, path::PathBuf, time::Duration};

pub struct Port {
    socket: OwnedFd,
    /// Of a Unix socket, which is removed with the port.
    path: Option<PathBuf>,
    peer: Option<SockaddrStorage>,
}

impl Port {
    /// A name with a `/` in it is the path of a Unix socket.
    pub fn open(interface: &str) -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        if interface.contains('/') {
            let is_socket = std::fs::symlink_metadata(interface)
                .is_ok_and(|found| found.file_type().is_socket());
            if is_socket && UnixDatagram::unbound()?.connect(interface).is_err() {
                std::fs::remove_file(interface)?;
            }
            let socket = socket::socket(AddressFamily::Unix, SockType::Datagram, flags, None)?;
            socket::bind(socket.as_raw_fd(), &UnixAddr::new(interface)?)?;
            return Ok(Self {
                socket,
                path: Some(interface.into()),
                peer: None,
            });
        }
        let mut named =
            nix::ifaddrs::getifaddrs()?.filter(|found| found.interface_name == interface);
        let address = named.find_map(|found| found.address?.as_link_addr().copied());
        let address = address
            .ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "there is no such interface"))?;
        let socket = socket::socket(
            AddressFamily::Packet,
            SockType::Raw,
            flags,
            SockProtocol::EthAll,
        )?;
        socket::bind(socket.as_raw_fd(), &address)?;
        // Until it was bound, it heard every interface.
        while socket::recv(socket.as_raw_fd(), &mut [0], MsgFlags::empty()).is_ok() {}
        Ok(Self {
            socket,
            path: None,
            peer: None,
        })
    }

    /// The next frame on its way to the terminals, if one comes within `patience`.
    pub fn receive(&mut self, patience: Duration) -> Option<Vec<u8>> {
        ppoll(
            &mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)],
            Some(patience.into()),
            None,
        )
        .ok()?;
        let mut frame = vec![0; 1536];
        let (length, peer) =
            socket::recvfrom::<SockaddrStorage>(self.socket.as_raw_fd(), &mut frame).ok()?;
        frame.truncate(length);
        if peer
            .as_ref()
            .and_then(SockaddrStorage::as_link_addr)
            .is_some_and(|link| link.pkttype() == libc::PACKET_OUTGOING)
        {
            return None;
        }
        self.peer = peer.filter(|_| self.path.is_some());
        Some(frame)
    }

    /// Sends a frame back. One that cannot go is lost, as on a wire.
    pub fn send(&self, frame: &[u8]) {
        let _ = match &self.peer {
            Some(peer) => socket::sendto(self.socket.as_raw_fd(), frame, peer, MsgFlags::empty()),
            None => socket::send(self.socket.as_raw_fd(), frame, MsgFlags::empty()),
        };
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.path
            .iter()
            .for_each(|path| drop(std::fs::remove_file(path)));
    }
}
