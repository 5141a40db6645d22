//! Records every loop to rotating CSV files, from a thread of its own.

use crate::api::{Point, write_history};
use crate::config::Config;
use crate::control::Sample;
use crate::rt::RecordSettings;
use crossbeam_channel::{Receiver, Sender, bounded};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use tracing::warn;

/// The limit is shared among this many files.
const FILES: u64 = 10;
/// Rows that wait for a slow disk; more are dropped.
const QUEUE: usize = 1 << 15;

pub struct Recorder {
    rows: Option<Sender<(usize, Point)>>,
    /// Each loop's sample time, its samples a row, and the next sample to record.
    loops: Vec<(f64, u64, u64)>,
    thread: Option<JoinHandle<()>>,
}

impl Recorder {
    /// `start` is the date at time 0, in seconds since 1970.
    pub fn start(settings: &RecordSettings, config: &Config, start: f64) -> io::Result<Self> {
        let interval = settings.interval.map_or(1.0, |interval| interval.0);
        let loops = config
            .loops
            .iter()
            .map(|setup| setup.config.plan.sample_time)
            .map(|h| (h, ((interval / h).round() as u64).max(1), 0));
        let names: Vec<String> = config
            .loops
            .iter()
            .map(|setup| setup.config.name.clone())
            .collect();
        let mut files = Files {
            folder: settings.dir.clone(),
            file_bytes: (settings.megabytes.unwrap_or(100.0) * 1e6) as u64 / FILES,
            open: None,
        };
        let (rows, queue) = bounded(QUEUE);
        let thread = std::thread::Builder::new()
            .name("recorder".into())
            .stack_size(256 << 10);
        let thread = thread.spawn(move || files.record(&queue, &names, start))?;
        Ok(Self {
            rows: Some(rows),
            loops: loops.collect(),
            thread: Some(thread),
        })
    }

    #[inline]
    pub fn observe(&mut self, sample: &Sample) {
        let (sample_time, step, next) = &mut self.loops[sample.loop_index];
        if let Some(rows) = self.rows.as_ref().filter(|_| sample.number() >= *next) {
            *next = (sample.number() / *step + 1) * *step;
            let _ = rows.try_send((sample.loop_index, Point::of(sample, *sample_time)));
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.rows = None;
        self.thread.iter().for_each(super::let_finish);
    }
}

struct Files {
    folder: PathBuf,
    file_bytes: u64,
    /// With its size so far.
    open: Option<(File, u64)>,
}

impl Files {
    fn record(&mut self, queue: &Receiver<(usize, Point)>, names: &[String], start: f64) {
        let mut failing = false;
        for first in queue {
            // Few enough that they always fit in one file.
            let rows = [first].into_iter().chain(
                queue
                    .try_iter()
                    .take((self.file_bytes / 2000).min(500) as usize),
            );
            let text = write_history(
                rows.map(|(index, point)| (names[index].as_str(), point)),
                start,
            );
            let result = self.append(&text).inspect_err(|_| self.open = None);
            if let (Err(error), false) = (&result, std::mem::replace(&mut failing, result.is_err()))
            {
                warn!(
                    "cannot record to {}: {error}; control goes on, and so does recording when it can",
                    self.folder.display()
                );
            }
        }
    }

    /// `text` starts with its header, which only a new file needs.
    fn append(&mut self, text: &str) -> io::Result<()> {
        let (file, size) = match self
            .open
            .take()
            .filter(|open| open.1 + text.len() as u64 <= self.file_bytes)
        {
            Some(open) => self.open.insert(open),
            None => self.open.insert((self.rotate()?, 0)),
        };
        let text = if *size == 0 {
            text
        } else {
            text.split_once('\n').map_or(text, |parts| parts.1)
        };
        *size += text.len() as u64;
        file.write_all(text.as_bytes())
    }

    /// Deletes the oldest files until a whole new one fits within the limit.
    fn rotate(&self) -> io::Result<File> {
        fs::create_dir_all(&self.folder)?;
        let number = |path: &Path| {
            path.file_name()?
                .to_str()?
                .strip_prefix("history-")?
                .strip_suffix(".csv")?
                .parse::<u64>()
                .ok()
        };
        let entries = fs::read_dir(&self.folder)?.flatten();
        let mut files: Vec<_> = entries
            .filter_map(|entry| {
                Some((
                    number(&entry.path())?,
                    entry.metadata().ok()?.len(),
                    entry.path(),
                ))
            })
            .collect();
        files.sort();
        let mut total = self.file_bytes;
        for (_, size, path) in files.iter().rev() {
            total += size;
            if total > FILES * self.file_bytes || *size == 0 {
                fs::remove_file(path)?;
            }
        }
        let next = files
            .iter()
            .rfind(|file| file.1 > 0)
            .map_or(1, |newest| newest.0.saturating_add(1));
        File::create(self.folder.join(format!("history-{next:06}.csv")))
    }
}
