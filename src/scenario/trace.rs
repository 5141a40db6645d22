//! `--trace`: one CSV row for each loop and sample.

use crate::control::{Mode, Sample};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;
use std::{fs::File, io, path::Path};

/// In real time the file is brought up to date this often. Waiting on the queue would cost a wake-up for each row.
const WRITE_EVERY: Duration = Duration::from_millis(20);
/// At the end a reader that takes nothing for this long is given up on.
const LAST_WAIT: Duration = Duration::from_secs(2);

/// Each loop's name and sample time.
pub type Loops = Vec<(String, f64)>;

/// A spreadsheet would run a name that starts like a formula.
pub fn as_csv_text(name: &str) -> String {
    if name.starts_with(['=', '+', '-', '@']) {
        format!("'{name}")
    } else {
        name.into()
    }
}

struct Row {
    loop_index: usize,
    number: u64,
    values: [f64; 3],
    mode: Mode,
}

struct Writer {
    csv: csv::Writer<File>,
    loops: Loops,
}

impl Writer {
    fn new(file: File, loops: Loops) -> io::Result<Self> {
        let mut csv = csv::Writer::from_writer(file);
        csv.write_record(["time", "loop", "setpoint", "measurement", "output", "mode"])?;
        Ok(Self {
            csv,
            loops: loops
                .into_iter()
                .map(|(name, sample_time)| (as_csv_text(&name), sample_time))
                .collect(),
        })
    }

    fn write(
        &mut self,
        Row {
            loop_index,
            number,
            values: [setpoint, measurement, output],
            mode,
        }: Row,
    ) -> io::Result<()> {
        let (name, sample_time) = &self.loops[loop_index];
        Ok(self.csv.serialize((
            number as f64 * sample_time,
            name,
            setpoint,
            measurement,
            output,
            mode,
        ))?)
    }

    fn write_all(&mut self, rows: &Receiver<Row>, closed: &Receiver<()>) -> io::Result<()> {
        loop {
            let is_last = closed.recv_timeout(WRITE_EVERY) == Err(RecvTimeoutError::Disconnected);
            rows.try_iter().try_for_each(|row| self.write(row))?;
            self.csv.flush()?;
            if is_last {
                return Ok(());
            }
        }
    }
}

// There is one of these in a run.
#[allow(clippy::large_enum_variant)]
enum Sink {
    /// A simulation waits for its reader.
    Direct(Writer),
    /// The daemon must not, so a thread writes, and rows that find its queue full are dropped.
    Queued {
        rows: Sender<Row>,
        open: Sender<()>,
        result: Receiver<io::Result<()>>,
    },
}

pub struct Trace {
    /// After a failure nothing more is written.
    sink: Option<Sink>,
    failure: Option<io::Error>,
    /// The rows that the reader did not take.
    pub dropped: u64,
}

impl Trace {
    pub fn create(path: &Path, loops: Loops) -> io::Result<Self> {
        Ok(Self {
            sink: Some(Sink::Direct(Writer::new(File::create(path)?, loops)?)),
            failure: None,
            dropped: 0,
        })
    }

    /// A trace that never blocks its caller. Up to `room` rows wait for the reader.
    pub fn in_real_time(path: &Path, loops: Loops, room: usize) -> io::Result<Self> {
        // Opening a pipe would otherwise wait for a reader.
        let opened = File::options()
            .write(true)
            .create(true)
            .truncate(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(path);
        let file = opened.map_err(|error| match error.raw_os_error() {
            Some(libc::ENXIO) => {
                io::Error::other("it is a pipe that nobody reads, so start its reader first")
            }
            _ => error,
        })?;
        fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
        let mut writer = Writer::new(file, loops)?;
        let (rows, queue) = bounded(room);
        let (open, closed) = bounded(0);
        let (done, result) = bounded(1);
        let thread = std::thread::Builder::new()
            .name("trace".into())
            .stack_size(256 << 10);
        thread.spawn(move || done.send(writer.write_all(&queue, &closed)).is_ok())?;
        Ok(Self {
            sink: Some(Sink::Queued { rows, open, result }),
            failure: None,
            dropped: 0,
        })
    }

    pub fn write(&mut self, sample: &Sample) {
        let row = Row {
            loop_index: sample.loop_index,
            number: sample.number(),
            values: sample.values(),
            mode: sample.status.mode(),
        };
        match &mut self.sink {
            Some(Sink::Direct(writer)) if self.failure.is_none() => {
                self.failure = writer.write(row).err()
            }
            Some(Sink::Queued { rows, .. }) => {
                self.dropped += u64::from(rows.try_send(row).is_err())
            }
            _ => {}
        }
    }

    /// Reports a failure, once.
    pub fn check(&mut self) -> io::Result<()> {
        if let Some(Sink::Queued { result, .. }) = &self.sink {
            self.failure = result.try_recv().ok().and_then(Result::err);
        }
        let Some(failure) = self.failure.take() else {
            return Ok(());
        };
        self.sink = None;
        Err(failure)
    }

    /// Writes the last rows.
    pub fn close(&mut self) -> io::Result<()> {
        self.check()?;
        match self.sink.take() {
            None => Ok(()),
            Some(Sink::Direct(mut writer)) => writer.csv.flush(),
            Some(Sink::Queued { rows, open, result }) => {
                drop(open);
                loop {
                    let waiting = rows.len();
                    if let Ok(result) = result.recv_timeout(LAST_WAIT) {
                        return result;
                    } else if rows.len() == waiting {
                        self.dropped += waiting as u64;
                        return Ok(());
                    }
                }
            }
        }
    }
}
