//! Real-time scheduling, CPU pinning and locked memory, and what to say when they are denied.

use crate::io::Priority;
use crate::settings::{Invalid, Seconds, require_within};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;
use serde::Deserialize;
use std::{fs::File, io::Write, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};
use thread_priority::{
    RealtimeThreadSchedulePolicy, ThreadPriority, ThreadPriorityValue, ThreadSchedulePolicy,
};

/// Room for a long test's record and its fit, beyond what is mapped at the start.
const HEADROOM_BYTES: u64 = 512 << 20;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Realtime {
    #[default]
    Preferred,
    Required,
    Off,
}

/// The `[runtime]` table; `docs/configuration.md` says what each key means.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuntimeSettings {
    pub priority: Option<u8>,
    #[serde(default)]
    pub realtime: Realtime,
    pub cpu: Option<usize>,
    pub spin: Option<Seconds>,
    pub socket: Option<PathBuf>,
    pub state_dir: Option<PathBuf>,
    pub resume_within: Option<Seconds>,
    pub listen: Option<String>,
    #[serde(default)]
    pub hosts: Vec<String>,
    pub record: Option<RecordSettings>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RecordSettings {
    pub dir: PathBuf,
    pub megabytes: Option<f64>,
    pub interval: Option<Seconds>,
}

impl RuntimeSettings {
    pub fn check(&self) -> Result<(), Invalid> {
        require_within(self.priority.map(f64::from), 1.0, 99.0, "priority")?;
        require_within(
            self.cpu.map(|cpu| cpu as f64),
            0.0,
            CpuSet::count() as f64 - 1.0,
            "cpu",
        )?;
        require_within(
            self.record.as_ref().and_then(|record| record.megabytes),
            0.1,
            1e7,
            "record.megabytes",
        )?;
        require_within(self.spin.map(|spin| spin.0), 0.0, 0.01, "spin")
    }

    pub fn priority(&self) -> u8 {
        self.priority.unwrap_or(80)
    }

    pub fn warnings(&self) -> Vec<String> {
        let warning = |listen: &str| match (listen.parse::<SocketAddr>(), listen.rsplit_once(':')) {
            (Ok(address), _) if !address.ip().is_loopback() => {
                Some("lets the network see the loops, and the token crosses it in plain HTTP")
            }
            (Err(_), port)
                if listen != "off" && port.is_none_or(|(_, port)| port.parse::<u16>().is_err()) =>
            {
                Some(
                    "is neither \"off\" nor an address such as \"127.0.0.1:7878\", so there is no dashboard",
                )
            }
            _ => None,
        };
        self.listen
            .as_deref()
            .and_then(warning)
            .map(|words| format!("`runtime.listen` {words}"))
            .into_iter()
            .collect()
    }

    /// After a longer stop than this, the loops start as their file says.
    pub fn resume_within(&self) -> Duration {
        self.resume_within
            .map_or(Duration::from_secs(600), Seconds::duration)
    }
}

/// Keeps every CPU out of the sleep states that are slow to leave, while the file is open.
pub fn keep_cpus_awake() -> Option<File> {
    let mut file = File::options()
        .write(true)
        .open("/dev/cpu_dma_latency")
        .ok()?;
    file.write_all(&0i32.to_ne_bytes()).ok().map(|()| file)
}

/// Puts this thread under SCHED_FIFO. Returns whether it now is.
pub(super) fn become_fifo(priority: u8) -> bool {
    let thread = thread_priority::thread_native_id();
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let Ok(priority) = ThreadPriorityValue::try_from(priority) else {
        return false;
    };
    let set = thread_priority::set_thread_priority_and_policy(
        thread,
        ThreadPriority::Crossplatform(priority),
        policy,
    );
    // The crate can report success having set only a nice value.
    set.is_ok()
        && thread_priority::thread_schedule_policy_param(thread).is_ok_and(|(now, _)| now == policy)
}

pub(super) fn pin_to(cpu: usize) -> Result<(), String> {
    let mut set = CpuSet::new();
    let pinned = set
        .set(cpu)
        .and_then(|()| sched_setaffinity(Pid::from_raw(0), &set));
    pinned.map_err(|error| {
        format!("cannot run on CPU {cpu} ({error}); set `runtime.cpu` to one that `lscpu` lists, counting from 0")
    })
}

/// What a device's thread calls to run just below the control thread.
pub fn port_priority(settings: &RuntimeSettings) -> Priority {
    let priority = (settings.realtime != Realtime::Off).then(|| (settings.priority() - 1).max(1));
    Arc::new(move || {
        // The control thread reports a missing privilege for all.
        priority.map(become_fifo);
    })
}

/// Keeps glibc from mapping 64 MB for each thread, all of which would be locked.
#[allow(unsafe_code)]
pub fn use_one_arena() {
    // SAFETY: mallopt only sets a parameter of the allocator.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Locks all memory, present and future, if no later allocation can then fail for it.
pub fn lock_memory() -> bool {
    let Ok((_, limit)) = getrlimit(Resource::RLIMIT_MEMLOCK) else {
        return false;
    };
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let mapped = 4096
        * statm
            .split(' ')
            .next()
            .and_then(|pages| pages.parse::<u64>().ok())
            .unwrap_or(0);
    // Under a limit of 0, only CAP_IPC_LOCK can lock, and that has no limit at all.
    let soft = if limit >= mapped + HEADROOM_BYTES {
        limit
    } else {
        0
    };
    setrlimit(Resource::RLIMIT_MEMLOCK, soft, limit).is_ok()
        && mlockall(MlockAllFlags::MCL_CURRENT | MlockAllFlags::MCL_FUTURE).is_ok()
}
