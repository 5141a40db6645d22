//! The state folder: one JSON file, which is replaced whole and never by half of a new one.

use crate::supervisor::SavedLoop;
use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

const VERSION: u64 = 1;
const NAME: &str = "state.json";
const MAX_BYTES: u64 = 1 << 30;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    version: u64,
    saved: Stamp,
    pub loops: BTreeMap<String, SavedLoop>,
}

/// A moment, by the date and by a clock that no change of the date moves. Times are in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Stamp {
    unix_time: f64,
    boot_id: Option<String>,
    uptime: f64,
}

impl Stamp {
    fn now() -> Self {
        Self {
            unix_time: SystemTime::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_secs_f64(),
            boot_id: fs::read_to_string("/proc/sys/kernel/random/boot_id")
                .ok()
                .map(|id| id.trim().into()),
            uptime: clock_gettime(ClockId::CLOCK_BOOTTIME)
                .map_or(0.0, |time| std::time::Duration::from(time).as_secs_f64()),
        }
    }

    /// Infinite if the date cannot be right, as on a PC whose clock stands still while it is off.
    fn age(&self, now: &Self) -> f64 {
        let same_boot = self.boot_id.is_some() && self.boot_id == now.boot_id;
        // What an earlier boot saved is at least as old as this boot.
        let (age, least) = if same_boot {
            (now.uptime - self.uptime, 0.0)
        } else {
            (now.unix_time - self.unix_time, now.uptime)
        };
        if age < least { f64::INFINITY } else { age }
    }
}

impl State {
    pub fn new(loops: BTreeMap<String, SavedLoop>) -> Self {
        Self {
            version: VERSION,
            saved: Stamp::now(),
            loops,
        }
    }

    /// Seconds.
    pub fn age(&self) -> f64 {
        self.saved.age(&Stamp::now())
    }
}

/// What was in the folder.
pub enum Found {
    Nothing,
    State(State),
    /// In words. The file has been set aside.
    Damaged(String),
    /// In words. The file is still there, and must not be written over.
    Untouchable(String),
    /// In words. It is a pipe or the like, which would hang whoever opened it.
    NoFile(String),
}

pub struct Store {
    folder: PathBuf,
    /// The folder itself is locked, which works on a read-only disk too.
    lock: Option<File>,
}

impl Store {
    /// Fails only if another daemon has the folder.
    pub fn open(folder: &Path) -> Result<Self, String> {
        let mut store = Self {
            folder: folder.into(),
            lock: None,
        };
        match store.claim() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Err(format!(
                "another daemon keeps its state in {}; stop it, or set `runtime.state_dir` to another folder",
                folder.display()
            )),
            _ => Ok(store),
        }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(NAME)
    }

    fn claim(&mut self) -> io::Result<()> {
        // The folder may have been deleted or replaced since it was locked.
        let identity =
            |found: io::Result<fs::Metadata>| found.ok().map(|found| (found.dev(), found.ino()));
        let locked = self
            .lock
            .as_ref()
            .and_then(|lock| identity(lock.metadata()));
        if locked.is_none() || locked != identity(self.folder.metadata()) {
            DirBuilder::new()
                .recursive(true)
                .mode(0o750)
                .create(&self.folder)?;
            let folder = File::open(&self.folder)?;
            if let Err(TryLockError::WouldBlock) = folder.try_lock() {
                return Err(io::Error::new(
                    ErrorKind::WouldBlock,
                    "another daemon has the folder",
                ));
            }
            self.lock = Some(folder);
            // A new folder must outlast a power cut too. An old one's parent need not be ours to read.
            let _ = File::open(self.folder.join("..")).and_then(|parent| parent.sync_all());
        }
        Ok(())
    }

    pub fn read(&self) -> Found {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let path = self.path();
        let mut bytes = Vec::new();
        let untouchable = |cause: String| {
            Found::Untouchable(format!(
                "{} {cause}; it is left as it is, and nothing is saved",
                path.display()
            ))
        };
        if is_stream(&path) {
            return Found::NoFile(format!(
                "{} is a pipe or a device, and no file; delete it",
                path.display()
            ));
        }
        match File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Found::Nothing;
            }
            Err(error) => return untouchable(format!("cannot be read ({error})")),
            Ok(_) => {}
        }
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        if let Ok(Versioned { version }) = serde_json::from_slice(text)
            && version > VERSION
        {
            return untouchable(format!(
                "is from a newer deadtime, with format version {version}"
            ));
        }
        serde_json::from_slice(text).map(Found::State).unwrap_or_else(|error| match self.set_aside() {
            Ok(aside) => Found::Damaged(format!(
                "the saved state is damaged ({error}); it is set aside as {}, and the loops start as their file says",
                aside.display()
            )),
            Err(cause) => untouchable(format!("is damaged ({error}) and cannot be set aside ({cause})")),
        })
    }

    /// Moves the file to a name that no earlier one has.
    fn set_aside(&self) -> io::Result<PathBuf> {
        let mut names = (1..).map(|number| self.folder.join(format!("{NAME}.damaged-{number}")));
        let aside = names
            .find(|name| name.symlink_metadata().is_err())
            .unwrap_or_default();
        fs::rename(self.path(), &aside).map(|()| aside)
    }

    /// Returns once a power cut would not lose it.
    pub fn write(&mut self, state: &State) -> io::Result<()> {
        self.claim()?;
        let draft = self.folder.join(format!("{NAME}.new"));
        if draft
            .metadata()
            .is_ok_and(|draft| draft.file_type().is_fifo())
        {
            fs::remove_file(&draft)?;
        }
        let written = File::create(&draft).and_then(|file| {
            let mut writer = BufWriter::new(&file);
            serde_json::to_writer_pretty(&mut writer, state)?;
            writer
                .write_all(b"\n")
                .and_then(|()| writer.flush())
                .and_then(|()| file.sync_all())
        });
        written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        fs::rename(&draft, self.path())?;
        File::open(&self.folder)?.sync_all()
    }
}

pub fn is_stream(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| !found.is_file() && !found.is_dir())
}

#[cfg(test)]
mod tests {
    use super::Stamp;

    #[test]
    fn a_jump_of_the_date_ages_nothing_and_a_date_in_the_past_ages_everything() {
        let stamp = |unix_time, boot: &str, uptime| Stamp {
            unix_time,
            boot_id: Some(boot.into()),
            uptime,
        };
        let saved = stamp(1000.0, "a", 50.0);
        assert_eq!(saved.age(&stamp(9e9, "a", 55.0)), 5.0);
        assert_eq!(saved.age(&stamp(1060.0, "b", 55.0)), 60.0);
        assert_eq!(saved.age(&stamp(0.0, "b", 55.0)), f64::INFINITY);
        // A PC with no clock battery goes on from the date at which it lost power.
        assert_eq!(saved.age(&stamp(1050.0, "b", 55.0)), f64::INFINITY);
    }
}
