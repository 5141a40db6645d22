//! The threads that compute the supervisor's jobs.

use crate::supervisor::{Finished, Job, Priority, Supervisor};
use crossbeam_channel::{Receiver, Sender, bounded, unbounded};

/// The lowest priority that each worker takes. One is kept free for the operator, since a fit can take many seconds.
const LANES: [Priority; 2] = [Priority::Operator, Priority::Monitor];

/// A worker's index, and the job that it has finished.
pub type Returned = (usize, Finished);

pub struct Workers {
    workers: Vec<Worker>,
    pub returned: Receiver<Returned>,
}

struct Worker {
    lowest: Priority,
    jobs: Sender<Job>,
    is_busy: bool,
}

impl Workers {
    pub fn start() -> Result<Self, String> {
        let (done, returned) = unbounded();
        let mut workers = Vec::new();
        for (index, lowest) in LANES.into_iter().enumerate() {
            let (jobs, queue) = bounded::<Job>(1);
            let done = done.clone();
            let work = move || {
                crate::panics::contain_in_this_thread();
                queue
                    .iter()
                    .try_for_each(|job| done.send((index, job.run())).map_err(drop))
            };
            let thread = std::thread::Builder::new()
                .name("worker".into())
                .spawn(work);
            thread.map_err(|error| format!("cannot start a worker thread: {error}"))?;
            workers.push(Worker {
                lowest,
                jobs,
                is_busy: false,
            });
        }
        Ok(Self { workers, returned })
    }

    /// Gives each idle worker a job. The others stay with the supervisor, where a more urgent one can pass them.
    pub fn dispatch(&mut self, supervisor: &mut Supervisor) {
        for worker in self.workers.iter_mut().filter(|worker| !worker.is_busy) {
            if let Some(job) = supervisor.take_job(worker.lowest) {
                worker.is_busy = worker.jobs.send(job).is_ok();
            }
        }
    }

    /// Takes one of `returned`.
    pub fn take_back(&mut self, (index, finished): Returned, supervisor: &mut Supervisor) {
        self.workers[index].is_busy = false;
        supervisor.finish(finished);
    }
}
