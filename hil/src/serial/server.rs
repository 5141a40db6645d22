//! Where an instrument is plugged in: a pty, paced at a baud rate, or a TCP port.

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const MOST_CLIENTS: usize = 16;

pub struct Outlet(Kind);

/// Who sent some bytes, and gets the reply.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peer(usize);

enum Kind {
    Pty {
        ours: File,
        /// Held open, or the pty would hang up between two clients.
        _theirs: OwnedFd,
        link: PathBuf,
        byte_time: Duration,
    },
    Tcp {
        listener: TcpListener,
        /// Each comes with the time at which it was last heard.
        clients: Vec<(TcpStream, Instant)>,
        idle_limit: Option<Duration>,
    },
}

impl Outlet {
    /// A pty that appears at `link`. Only a link that leads nowhere, or to a pty, is replaced.
    pub fn pty(link: &Path, baud: u32) -> io::Result<Self> {
        let pty = nix::pty::openpty(None, None)?;
        let mut settings = tcgetattr(&pty.slave)?;
        cfmakeraw(&mut settings);
        tcsetattr(&pty.slave, SetArg::TCSANOW, &settings)?;
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        // A child process that held either end would keep the pty alive after this is dropped.
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(nix::fcntl::FdFlag::FD_CLOEXEC))?;
        }
        if fs::read_link(link).is_ok_and(|target| target.starts_with("/dev/pts") || !link.exists())
        {
            fs::remove_file(link)?;
        }
        std::os::unix::fs::symlink(nix::unistd::ttyname(&pty.slave)?, link)?;
        Ok(Self(Kind::Pty {
            ours: pty.master.into(),
            _theirs: pty.slave,
            link: link.into(),
            byte_time: Duration::from_secs(10) / baud.max(1),
        }))
    }

    pub fn tcp(address: &str) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        Ok(Self(Kind::Tcp {
            listener,
            clients: Vec::new(),
            idle_limit: None,
        }))
    }

    /// Makes a TCP outlet close a connection on which nothing has come for that long, as many servers do.
    pub fn closing_when_idle_for(mut self, limit: Option<Duration>) -> Self {
        if let Kind::Tcp { idle_limit, .. } = &mut self.0 {
            *idle_limit = limit;
        }
        self
    }

    /// Where a TCP outlet listens.
    pub fn address(&self) -> Option<SocketAddr> {
        if let Kind::Tcp { listener, .. } = &self.0 {
            listener.local_addr().ok()
        } else {
            None
        }
    }

    /// The bytes that come within `patience`, once the wire has had its time for them.
    pub fn receive(&mut self, patience: Duration) -> (Vec<u8>, Peer) {
        let mut bytes = vec![0; 1024];
        let (count, peer) = match &mut self.0 {
            Kind::Pty {
                ours, byte_time, ..
            } => {
                first_ready([ours.as_fd()].into_iter(), patience);
                let count = ours.read(&mut bytes).unwrap_or(0);
                std::thread::sleep(*byte_time * count as u32);
                (count, 0)
            }
            Kind::Tcp {
                listener,
                clients,
                idle_limit,
            } => {
                clients.retain(|(_, heard)| idle_limit.is_none_or(|limit| heard.elapsed() < limit));
                let ready = first_ready(
                    clients
                        .iter()
                        .map(|client| client.0.as_fd())
                        .chain([listener.as_fd()]),
                    patience,
                )
                .filter(|&i| i < clients.len());
                let count = ready.map_or(0, |client| {
                    clients[client].1 = Instant::now();
                    clients[client].0.read(&mut bytes).unwrap_or(0)
                });
                if let (Some(client), 0) = (ready, count) {
                    clients.remove(client);
                }
                let accepted = listener.accept().and_then(|(client, _)| {
                    client
                        .set_nodelay(true)
                        .and(client.set_nonblocking(true))
                        .map(|()| (client, Instant::now()))
                });
                clients.extend(accepted.ok().filter(|_| clients.len() < MOST_CLIENTS));
                (count, ready.unwrap_or(0))
            }
        };
        bytes.truncate(count);
        (bytes, Peer(peer))
    }

    /// Closes that peer's TCP connection.
    pub fn hang_up(&mut self, Peer(peer): Peer) {
        if let Kind::Tcp { clients, .. } = &mut self.0
            && peer < clients.len()
        {
            clients.remove(peer);
        }
    }

    /// Bytes that nobody takes are lost, as on a wire.
    pub fn send(&mut self, bytes: &[u8], Peer(peer): Peer) {
        match &mut self.0 {
            _ if bytes.is_empty() => {}
            Kind::Pty {
                ours, byte_time, ..
            } => {
                std::thread::sleep(*byte_time * bytes.len() as u32);
                drop(ours.write(bytes));
            }
            Kind::Tcp { clients, .. } => {
                drop(clients.get_mut(peer).map(|client| client.0.write(bytes)))
            }
        }
    }
}

fn first_ready<'a>(fds: impl Iterator<Item = BorrowedFd<'a>>, patience: Duration) -> Option<usize> {
    let mut fds: Vec<PollFd> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
    ppoll(&mut fds, Some(patience.into()), None).ok()?;
    fds.iter().position(|fd| fd.any() == Some(true))
}

impl Drop for Outlet {
    fn drop(&mut self) {
        if let Kind::Pty { link, .. } = &self.0 {
            drop(fs::remove_file(link));
        }
    }
}
