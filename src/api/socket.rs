//! The control socket: one line of JSON each way for each connection.

use super::{Call, Incoming, Response, ask};
use crossbeam_channel::{Receiver, Sender, bounded};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::{sync::Arc, thread, time::Duration};

const SYSTEM_SOCKET: &str = "/run/deadtime/control.sock";
const MAX_CALL_BYTES: u64 = 64 << 10;
const MAX_CLIENTS: usize = 64;
const CLIENT_PATIENCE: Duration = Duration::from_secs(5);
/// A retune may queue behind other loops' fits.
const DAEMON_PATIENCE: Duration = Duration::from_secs(60);

/// The socket of a daemon whose configuration names none: the system's for root, else the user's
/// own. A client tries the user's own first.
pub fn default_socket(for_client: bool) -> PathBuf {
    let user = nix::unistd::geteuid();
    let own = match std::env::var_os("XDG_RUNTIME_DIR")
        .map(PathBuf::from)
        .filter(|dir| dir.metadata().is_ok_and(|dir| dir.uid() == user.as_raw()))
    {
        Some(dir) => dir.join("deadtime/control.sock"),
        None => std::env::temp_dir().join(format!("deadtime-{user}/control.sock")),
    };
    let may_write = |dir: &str| nix::unistd::access(dir, nix::unistd::AccessFlags::W_OK).is_ok();
    let use_own = if for_client {
        own.exists()
    } else {
        !may_write("/run") && !may_write("/run/deadtime")
    };
    if use_own { own } else { SYSTEM_SOCKET.into() }
}

/// The listening end. Dropping it removes the socket.
pub struct Server {
    pub path: PathBuf,
    pub calls: Receiver<Incoming>,
    /// For calls that come another way.
    pub sender: Sender<Incoming>,
}

impl Server {
    pub fn bind(path: PathBuf) -> Result<Self, String> {
        let listener = listen(&path).map_err(|error| {
            format!(
                "cannot serve {}: {error}; set `runtime.socket` to another path",
                path.display()
            )
        })?;
        let (sender, calls) = bounded(MAX_CLIENTS);
        let own_sender = sender.clone();
        let accept = move || {
            let sender = Arc::new(own_sender);
            for stream in listener.incoming() {
                let Ok(stream) = stream.inspect_err(|_| thread::sleep(Duration::from_millis(100)))
                else {
                    continue;
                };
                if Arc::strong_count(&sender) <= MAX_CLIENTS {
                    let sender = sender.clone();
                    // A client that is turned away, or goes away, concerns nobody else.
                    let _ = thread::Builder::new()
                        .name("client".into())
                        .stack_size(256 << 10)
                        .spawn(move || serve(&stream, &sender));
                }
            }
        };
        thread::Builder::new()
            .name("socket".into())
            .stack_size(128 << 10)
            .spawn(accept)
            .map_err(|error| error.to_string())?;
        Ok(Self {
            path,
            calls,
            sender,
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn listen(path: &Path) -> io::Result<UnixListener> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o750)
        .create(path.parent().unwrap_or(Path::new("")))?;
    if let Ok(existing) = path.symlink_metadata() {
        if !existing.file_type().is_socket() {
            return Err(io::Error::other(
                "something that is not a socket has that name",
            ));
        }
        match UnixStream::connect(path) {
            Ok(_) => return Err(io::Error::other("another daemon is running on it")),
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            Err(error) => return Err(error),
        }
    }
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    Ok(listener)
}

fn serve(stream: &UnixStream, calls: &Sender<Incoming>) -> io::Result<()> {
    crate::panics::contain_in_this_thread();
    stream.set_read_timeout(Some(CLIENT_PATIENCE))?;
    stream.set_write_timeout(Some(CLIENT_PATIENCE))?;
    let response = match receive(stream.take(MAX_CALL_BYTES)) {
        Ok(call) => {
            let peer = getsockopt(stream, PeerCredentials)?;
            let origin = format!(
                "process {} of user {} on the socket",
                peer.pid(),
                peer.uid()
            );
            tracing::debug!("a call has come from {origin}");
            ask(calls, call, origin).unwrap_or_else(|| Response::refused("the daemon is stopping"))
        }
        Err(error) => Response::refused(format_args!(
            "that is not a call of at most {MAX_CALL_BYTES} bytes: {error}"
        )),
    };
    send(stream, &response)
}

/// Asks the daemon on that socket.
pub fn call(path: &Path, call: &Call) -> Result<Response, String> {
    let stream = UnixStream::connect(path).map_err(|error| {
        let cure = match error.kind() {
            ErrorKind::PermissionDenied => "join the group that owns the socket",
            _ => "start `deadtime run`, or name its socket with --socket",
        };
        format!("no daemon answers on {}: {error}; {cure}", path.display())
    })?;
    let asked = stream
        .set_read_timeout(Some(DAEMON_PATIENCE))
        .and_then(|()| send(&stream, call))
        .and_then(|()| receive(&stream));
    asked.map_err(|error| {
        let why = match error.kind() {
            ErrorKind::WouldBlock => format!("{} s have passed", DAEMON_PATIENCE.as_secs()),
            _ => error.to_string(),
        };
        format!(
            "the daemon on {} did not answer: {why}; it may still act, so see its log",
            path.display()
        )
    })
}

fn send(mut stream: &UnixStream, message: &impl serde::Serialize) -> io::Result<()> {
    stream.write_all((serde_json::to_string(message)? + "\n").as_bytes())
}

fn receive<T: serde::de::DeserializeOwned>(stream: impl Read) -> io::Result<T> {
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}
