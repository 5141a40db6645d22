//! The files of sysfs, each of which holds one value, and what the kernel's errors mean.

use crate::io::polled::Trouble;
use nix::unistd::{AccessFlags, access};
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;

/// An attribute has at most a page.
const MOST_BYTES: u64 = 4096;

/// Each read opens the file anew, which is what makes the driver measure.
pub fn read(path: &Path) -> Result<String, Trouble> {
    let mut text = String::new();
    let read = File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_string(&mut text));
    read.map(|_| text.trim().into())
        .map_err(|error| trouble(path, &error))
}

pub fn number(path: &Path) -> Result<f64, Trouble> {
    let text = read(path)?;
    let number = text.parse().ok().filter(|number: &f64| !number.is_nan());
    number.ok_or_else(|| {
        Trouble::Exchange(format!(
            "{} has {text:.20?}, which is no number; check the sensor",
            path.display()
        ))
    })
}

pub fn write(path: &Path, value: impl ToString) -> Result<(), Trouble> {
    let file = OpenOptions::new().write(true).truncate(true).open(path);
    let written = file.and_then(|mut file| file.write_all(value.to_string().as_bytes()));
    written.map_err(|error| trouble(path, &error))
}

pub fn may_write(path: &Path) -> Result<(), Trouble> {
    access(path, AccessFlags::W_OK).map_err(|error| trouble(path, &error.into()))
}

/// Whether any of these files flags a fault.
pub fn any_is_set(paths: &[impl AsRef<Path>]) -> Result<bool, Trouble> {
    paths
        .iter()
        .try_fold(false, |any, path| Ok(any || number(path.as_ref())? != 0.0))
}

/// The trouble of a channel that the chip lacks.
pub fn no_channel<'a>(channel: &str, known: impl IntoIterator<Item = &'a str>) -> Trouble {
    Trouble::Mismatch(format!(
        "the chip has no channel {channel:?}; {}",
        crate::settings::suggest(channel, known)
    ))
}

/// What an error of a file or of a node means, with the cure.
pub fn trouble(path: &Path, error: &io::Error) -> Trouble {
    let words = |cure: &str| format!("{} cannot be used: {error}; {cure}", path.display());
    match error.raw_os_error() {
        Some(libc::ENOENT | libc::ENODEV) => {
            Trouble::Port(words("it is opened again when the chip is back"))
        }
        Some(libc::EACCES | libc::EPERM | libc::EROFS) => {
            let group = if path.to_string_lossy().contains("comedi") {
                "iocard"
            } else {
                "gpio"
            };
            Trouble::Mismatch(words(&format!(
                "install the package's udev rules, and join the group `{group}`"
            )))
        }
        Some(libc::EBUSY) => Trouble::Exchange(words("stop the other program that uses it")),
        _ => Trouble::Exchange(words(
            "the kernel's driver reports a fault, so check the sensor or the value, and the wiring",
        )),
    }
}
