//! An instrument on the kernel's USBTMC driver, as `/dev/usbtmc0`.
//!
//! It is no stream. Each `read` asks the instrument for a message and blocks until one comes, and an instrument
//! that has nothing to say then logs an error. So it is read only after a request, and only for one message.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::time::Duration;

/// The driver refuses a shorter timeout, in milliseconds.
const SHORTEST_TIMEOUT_MS: u32 = 100;

#[allow(unsafe_code)]
mod ioctl {
    nix::ioctl_none!(clear, 91, 2);
    nix::ioctl_write_ptr!(set_timeout, 91, 10, u32);
}

/// Whether the path, or what it links to, has the name that the kernel gives such a device.
pub fn is_usbtmc(path: &str) -> bool {
    let path = std::fs::canonicalize(path).unwrap_or_else(|_| path.into());
    path.starts_with("/dev")
        && path
            .file_name()
            .is_some_and(|name| name.to_string_lossy().starts_with("usbtmc"))
}

pub struct Usbtmc {
    file: File,
    /// Whether a request has gone out whose reply has not been read to its end.
    asked: bool,
}

impl Usbtmc {
    /// The error has the cause and the cure.
    #[allow(unsafe_code)]
    pub fn open(path: &Path, timeout: Duration) -> Result<Self, String> {
        let open = || {
            let file = File::options().read(true).write(true).open(path)?;
            // The driver lets several programs open one instrument, whose replies would then mix.
            file.try_lock()?;
            let milliseconds = (timeout.as_millis() as u32).max(SHORTEST_TIMEOUT_MS);
            // SAFETY: the request reads one u32.
            unsafe { ioctl::set_timeout(file.as_raw_fd(), &milliseconds) }?;
            Ok(Self { file, asked: false })
        };
        open().map_err(|error: io::Error| {
            let cure = match error.kind() {
                ErrorKind::NotFound => "plug the instrument in, or find its name with `deadtime scan`",
                ErrorKind::PermissionDenied => {
                    "install the package's udev rule, which gives it to the dialout group, and join that group"
                }
                ErrorKind::WouldBlock => "stop the program that has it",
                _ => "USBTMC needs Linux 4.19 or later",
            };
            format!("cannot open {}: {error}; {cure}", path.display())
        })
    }

    pub fn write(&mut self, message: &[u8]) -> io::Result<()> {
        self.asked = true;
        self.file.write_all(message)
    }

    /// The next piece of the reply. Its last piece ends with a line feed, whether or not the instrument sent one.
    #[allow(unsafe_code)]
    pub fn read(&mut self, chunk: &mut [u8]) -> io::Result<usize> {
        if !std::mem::take(&mut self.asked) {
            return Err(ErrorKind::TimedOut.into());
        }
        let count = self.file.read(chunk).inspect_err(|_| {
            // The reply may still come, and must not answer the next request. A failure here shows at that request.
            // SAFETY: the request takes no argument.
            let _ = unsafe { ioctl::clear(self.file.as_raw_fd()) };
        })?;
        match chunk.get_mut(count) {
            Some(end) => *end = b'\n',
            None => self.asked = true,
        }
        Ok(chunk.len().min(count + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::fd::OwnedFd;
    use std::os::unix::net::UnixDatagram;

    /// A datagram socket stands in for the kernel's driver, since it too reads in messages and blocks.
    #[test]
    fn only_the_reply_to_a_request_is_read_and_it_always_ends_its_line() {
        let (ours, instrument) = UnixDatagram::pair().unwrap();
        ours.set_read_timeout(Some(Duration::from_millis(20)))
            .unwrap();
        let mut port = Usbtmc {
            file: OwnedFd::from(ours).into(),
            asked: false,
        };
        let mut chunk = [0; 64];
        instrument.send(b"+1.5E0").unwrap();
        assert_eq!(
            port.read(&mut chunk).unwrap_err().kind(),
            ErrorKind::TimedOut
        );
        port.write(b"VOLT?\n").unwrap();
        assert_eq!(instrument.recv(&mut chunk).unwrap(), 6);
        let count = port.read(&mut chunk).unwrap();
        assert_eq!(&chunk[..count], b"+1.5E0\n");
        assert_eq!(
            port.read(&mut chunk).unwrap_err().kind(),
            ErrorKind::TimedOut
        );
    }

    #[test]
    fn it_is_known_by_the_kernels_name_even_while_it_is_unplugged() {
        assert!(is_usbtmc("/dev/usbtmc93"));
        assert!(!is_usbtmc("/dev/ttyUSB93") && !is_usbtmc("/tmp/usbtmc0"));
    }
}
