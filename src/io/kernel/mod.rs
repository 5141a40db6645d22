//! Chips that the kernel drives: those of IIO, hwmon, 1-Wire, PWM, GPIO and Comedi.
//!
//! A device of the configuration is one chip, and has a thread of its own, so a slow sensor delays no other. Each kind
//! in `kinds/` says how its channels are read and written. What they share is here.

pub mod attribute;
mod channels;
mod chip;
pub mod comedi;

pub use chip::{Chip, Class, Survey};

use super::device::{Demand, Device, Driver, Medium, Priority};
use super::device_plan::UsedChannel;
use super::polled::{self, Trouble};
use super::{DevicePlan, Emulation, Emulator, LineBehaviour, Role};
use crate::settings::{Invalid, require, rounded};
use channels::Channels;
use deadtime_hil::kernel::MadeUpChip;
use std::any::Any;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// The kernel gives no call a timeout. This is how long a slow sensor may take, and its last reading stand meanwhile.
const SLOWEST_READING: Duration = Duration::from_secs(2);

/// The device that has each chip's folder. `chip` has several spellings, and two devices would undo each other's outputs.
static OWNERS: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());

/// An open channel. Infinity stands for a broken sensor.
pub type Reader = Box<dyn FnMut() -> Result<f64, Trouble> + Send>;
pub type Writer = Box<dyn FnMut(f64) -> Result<(), Trouble> + Send>;

/// How the channels of one kind of chip are used.
pub trait Subsystem: std::fmt::Debug + Send + Sync {
    /// Checks a channel without the chip, and returns its raw range if that is fixed.
    fn check(&self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid>;

    /// Whether two outputs' names may stand for one channel.
    fn may_be_same(&self, one: &str, other: &str) -> bool {
        one == other
    }

    /// A kind that refuses a role in [`Subsystem::check`] need not open it.
    fn input(&self, _chip: &Chip, _used: &UsedChannel) -> Result<Reader, Trouble> {
        Err(Trouble::Mismatch("it has no inputs".into()))
    }
    /// The output is at its safe value, or as it was, until it is first written.
    fn output(&self, _chip: &Chip, _used: &UsedChannel) -> Result<Writer, Trouble> {
        Err(Trouble::Mismatch("it has no outputs".into()))
    }
    /// The file that must be writable for this output, unless the chip has a node in `/dev`.
    fn output_file(&self, _chip: &Chip, _used: &UsedChannel) -> Option<PathBuf> {
        None
    }
    /// How long a reading is known to take.
    fn conversion_time(&self) -> Duration {
        Duration::ZERO
    }
}

#[derive(Clone, Debug)]
pub struct KernelDriver {
    class: &'static Class,
    subsystem: Arc<dyn Subsystem>,
    /// The chip's name, and perhaps `@` and where it is connected.
    wanted: String,
    /// The folder that has `sys`, if it is not the real one.
    root: Option<PathBuf>,
    place: String,
    outputs: Vec<String>,
}

impl KernelDriver {
    pub fn boxed(
        class: &'static Class,
        wanted: &str,
        root: Option<PathBuf>,
        subsystem: impl Subsystem + 'static,
    ) -> Result<Box<dyn Driver>, Invalid> {
        let is_part =
            |part: &str| !part.is_empty() && !part.contains(|c: char| c == '/' || c.is_control());
        require(
            wanted.splitn(2, '@').all(is_part),
            "chip",
            "must be a name that `deadtime scan` lists, and no path, since those are numbered anew at each boot",
        )?;
        let under = root
            .as_ref()
            .map(|root| format!(" under {}", root.display()));
        Ok(Box::new(Self {
            class,
            subsystem: Arc::new(subsystem),
            wanted: wanted.into(),
            place: format!("{} {wanted}{}", class.kind, under.unwrap_or_default()),
            root,
            outputs: Vec::new(),
        }))
    }

    fn find(&self) -> Result<Chip, String> {
        self.class.find(&self.wanted, self.root.as_deref())
    }

    fn claim(&self, device: &str) -> Result<Chip, String> {
        let chip = self.find()?;
        let mut owners = OWNERS.lock().unwrap_or_else(PoisonError::into_inner);
        match owners
            .entry(chip.folder.clone())
            .or_insert_with(|| device.into())
        {
            owner if owner == device => Ok(chip),
            owner => Err(format!(
                "its chip is that of the device {owner} too; make them one device"
            )),
        }
    }
}

impl Driver for KernelDriver {
    fn place(&self) -> &str {
        &self.place
    }

    fn relocate(&mut self, place: &str) {
        self.place = place.into();
        self.root = Some(place.into());
    }

    fn connect(&mut self, demand: &Demand) -> Result<Option<[f64; 2]>, Invalid> {
        if demand.role == Role::Output {
            let is_free = !self
                .outputs
                .iter()
                .any(|other| self.subsystem.may_be_same(other, demand.channel));
            require(
                is_free,
                "channel",
                "is driven by another output too; give each its own",
            )?;
            self.outputs.push(demand.channel.into());
        }
        self.subsystem.check(demand)
    }

    fn timeout(&self) -> Duration {
        SLOWEST_READING
    }

    fn open(
        &self,
        plan: &DevicePlan,
        _: Duration,
        priority: &Priority,
    ) -> Result<Box<dyn Device>, String> {
        let chip = self
            .claim(&plan.name)
            .map_err(|problem| format!("device {}: {problem}", plan.name))?;
        polled::open(Channels::new(self.clone(), &chip, plan), plan, priority)
    }

    fn medium(&self) -> Option<Medium> {
        Some(Medium::Kernel)
    }

    fn warnings(&self, plan: &DevicePlan) -> Vec<String> {
        let time = self.subsystem.conversion_time();
        let is_slow = plan.inputs.iter().any(|used| used.period < time);
        let words = || {
            let seconds = rounded(time.as_secs_f64());
            format!(
                "a reading takes up to {seconds} s, so a loop that samples faster sees the same one again; raise `sample_time`"
            )
        };
        is_slow.then(words).into_iter().collect()
    }

    fn obstacle(&self, plan: &DevicePlan) -> Option<String> {
        let chip = match self.find() {
            Ok(chip) => chip,
            Err(problem) => return Some(problem),
        };
        let mut files = plan
            .outputs
            .iter()
            .filter_map(|used| self.subsystem.output_file(&chip, used));
        files.find_map(|file| {
            attribute::may_write(&file)
                .err()
                .map(|trouble| trouble.to_string())
        })
    }
}

/// A made-up tree with the plan's chip and channels, in the folder that the plan has for its root.
pub fn emulation(plan: &DevicePlan) -> Result<Emulation, String> {
    let driver = (plan.driver.as_ref() as &dyn Any).downcast_ref::<KernelDriver>();
    let Some((driver, root)) = driver.and_then(|driver| Some((driver, driver.root.as_ref()?)))
    else {
        return Err(format!(
            "the device {:?} can be emulated only in a folder; give it one, as in root = \"/tmp/board\"",
            plan.name
        ));
    };
    let [inputs, outputs] = [&plan.inputs, &plan.outputs]
        .map(|used| used.iter().map(|used| used.channel().into()).collect());
    let chip =
        MadeUpChip::new(root, plan.kind, &driver.wanted, inputs, outputs).map_err(|error| {
            format!(
                "cannot emulate {}: {error}; `root` must be a folder that can be written",
                driver.place
            )
        })?;
    Ok(Emulation {
        emulator: Emulator::Chip(chip),
        line: LineBehaviour {
            is_own_port: true,
            ..LineBehaviour::default()
        },
    })
}
