//! The journal across restarts: one JSON object a line, which a thread of its own adds to the state folder.

use super::store::is_stream;
use crate::supervisor::{JOURNAL_LENGTH, Journal, Notice};
use crossbeam_channel::{Receiver, Sender, bounded};
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use tracing::warn;

const NAME: &str = "journal.jsonl";
/// At this many lines, which is twice what a journal keeps, the file is written anew.
const MOST_LINES: usize = 4 * JOURNAL_LENGTH;
/// No more than this is read from the end of the file. The daemon's own are far smaller.
const MOST_BYTES: u64 = 16 << 20;

pub struct StoredJournal {
    journal: Journal,
    /// `None` if there is no state folder.
    writer: Option<(Sender<Notice>, JoinHandle<()>)>,
}

impl StoredJournal {
    /// Goes on from the journal in `folder`. One that cannot be read is left alone, and control goes on.
    pub fn start(folder: Option<PathBuf>) -> Result<Self, String> {
        let found = folder.and_then(|folder| {
            let path = folder.join(NAME);
            let unreadable = |error: &io::Error| {
                warn!(
                    "cannot read {}: {error}; the journal will not outlast this run",
                    path.display()
                )
            };
            JournalFile::read(&path).inspect_err(unreadable).ok()
        });
        let Some(mut file) = found else {
            return Ok(Self {
                journal: Journal::default(),
                writer: None,
            });
        };
        let journal = file.journal.clone();
        let (notices, queue) = bounded(MOST_LINES);
        let thread = std::thread::Builder::new()
            .name("journal".into())
            .stack_size(256 << 10)
            .spawn(move || file.keep(&queue))
            .map_err(|error| format!("cannot start the thread of the journal: {error}"))?;
        Ok(Self {
            journal,
            writer: Some((notices, thread)),
        })
    }

    pub fn push(&mut self, notice: Notice) {
        if let Some((notices, _)) = &self.writer {
            // A disk that hangs loses entries, and holds nothing up.
            let _ = notices.try_send(notice.clone());
        }
        self.journal.push(notice);
    }

    /// The `last` entries, oldest first. With a loop's name they are that loop's and the daemon's own.
    pub fn latest(&self, loop_name: Option<&str>, last: usize) -> Vec<Notice> {
        let is_wanted = |notice: &&Notice| {
            loop_name
                .zip(notice.loop_name.as_deref())
                .is_none_or(|(a, b)| a == b)
        };
        let mut latest: Vec<Notice> = self
            .journal
            .iter()
            .rev()
            .filter(is_wanted)
            .take(last)
            .cloned()
            .collect();
        latest.reverse();
        latest
    }
}

impl Drop for StoredJournal {
    fn drop(&mut self) {
        if let Some((notices, thread)) = self.writer.take() {
            drop(notices);
            super::let_finish(&thread);
        }
    }
}

struct JournalFile {
    path: PathBuf,
    journal: Journal,
    /// The lines in the file, if more can be added to it. Its last one may be torn, or a write may have failed.
    lines: Option<usize>,
}

impl JournalFile {
    fn read(path: &Path) -> io::Result<Self> {
        if is_stream(path) {
            return Err(io::Error::other("it is a pipe or a device"));
        }
        let mut bytes = Vec::new();
        match File::open(path) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
            opened => {
                let mut file = opened?;
                file.seek(SeekFrom::Start(
                    file.metadata()?.len().saturating_sub(MOST_BYTES),
                ))?;
                file.take(MOST_BYTES).read_to_end(&mut bytes)?;
            }
        }
        // An editor may have saved it in another encoding.
        let (text, ..) = crate::config::encoding_of(&bytes).decode(&bytes);
        let lines = || {
            text.split(['\n', '\r'])
                .filter(|line| !line.trim().is_empty())
        };
        let mut journal = Journal::default();
        let mut damaged = 0;
        for line in lines() {
            match serde_json::from_str(line) {
                Ok(notice) => journal.push(notice),
                Err(_) => damaged += 1,
            }
        }
        if damaged > 0 {
            let copy = path.with_extension("jsonl.damaged");
            fs::copy(path, &copy)?;
            warn!(
                "{damaged} lines of {} are damaged and left out; the file as it was is {}",
                path.display(),
                copy.display()
            );
        }
        let is_whole = damaged == 0
            && text.as_bytes() == bytes
            && (bytes.is_empty() || bytes.ends_with(b"\n"));
        Ok(Self {
            path: path.into(),
            journal,
            lines: is_whole.then(|| lines().count()),
        })
    }

    fn keep(&mut self, queue: &Receiver<Notice>) {
        let mut is_failing = false;
        for first in queue {
            let new: Vec<Notice> = [first]
                .into_iter()
                .chain(queue.try_iter().take(JOURNAL_LENGTH))
                .collect();
            let result = self.add(&new);
            if let (Err(error), false) =
                (&result, std::mem::replace(&mut is_failing, result.is_err()))
            {
                warn!(
                    "cannot write {}: {error}; control goes on, and so does the journal when it can",
                    self.path.display()
                );
            }
        }
    }

    fn add(&mut self, new: &[Notice]) -> io::Result<()> {
        new.iter()
            .for_each(|notice| self.journal.push(notice.clone()));
        match self.lines.take().map(|lines| lines + new.len()) {
            Some(lines @ ..MOST_LINES) => {
                write(
                    OpenOptions::new()
                        .create(true)
                        .append(true)
                        .open(&self.path)?,
                    new.iter(),
                )?;
                self.lines = Some(lines);
            }
            _ => {
                let draft = self.path.with_extension("jsonl.new");
                write(File::create(&draft)?, self.journal.iter())?;
                fs::rename(&draft, &self.path)?;
                self.lines = Some(self.journal.iter().count());
            }
        }
        Ok(())
    }
}

fn write<'a>(mut file: File, notices: impl Iterator<Item = &'a Notice>) -> io::Result<()> {
    let mut bytes = Vec::new();
    for notice in notices {
        serde_json::to_writer(&mut bytes, notice)?;
        bytes.push(b'\n');
    }
    file.write_all(&bytes)?;
    file.sync_data()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::supervisor::NoticeKind;

    #[test]
    fn the_file_stays_bounded_and_commands_push_out_no_alarm() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(NAME);
        let entry =
            |kind, number: usize| Notice::new(Some("oven"), kind, "code", "words", number as f64);
        let mut file = JournalFile::read(&path).unwrap();
        file.add(&[entry(NoticeKind::Alarm, 0)]).unwrap();
        for hundred in 0..100 {
            let batch: Vec<Notice> = (1..=100)
                .map(|i| entry(NoticeKind::Command, 100 * hundred + i))
                .collect();
            file.add(&batch).unwrap();
            assert!(fs::read_to_string(&path).unwrap().lines().count() <= MOST_LINES);
        }
        let again = JournalFile::read(&path).unwrap();
        let times = again.journal.iter().map(|notice| notice.time as usize);
        assert!(times.eq([0].into_iter().chain(9001..=10_000)));
    }
}
