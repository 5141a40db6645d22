//! Configuration: files and the environment in, a checked [`Config`] out. No device is touched.

mod alarms;
mod caps;
mod cascade;
mod changes;
mod cooling;
mod events;
mod fmus;
mod interlocks;
mod layers;
mod loops;
mod modbus_server;
mod mqtt;
mod notify;
mod parts;
mod plants;
mod profiles;
mod ramp_check;
mod remote;
mod signals;
mod text;
mod zones;

pub use loops::LoopSetup;
pub use modbus_server::{BLOCK_REGISTERS, Fallback, ModbusServerPlan};
pub use mqtt::MqttPlan;
pub use notify::NotifySettings;
pub use text::{encoding_of, read as read_text};

use crate::control::{Flags, ProfilePlan};
use crate::io::fmu::FmuPlan;
use crate::io::{ChannelSettings, Coupling, DevicePlan, Outage, PlantSettings, SignalPlan};
use crate::rt::RuntimeSettings;
use crate::scenario::{
    Case, EventSettings, ExpectSettings, Expectation, ScenarioSettings, SweepSettings,
};
use crate::settings::{Invalid, Seconds, from_table, require, require_positive, suggest};
use crate::supervisor::Request;
use alarms::AlarmOutput;
use fmus::FmuFiles;
use layers::Layers;
use loops::{LoopSettings, Tunings};
use modbus_server::ModbusServerSettings;
use mqtt::MqttSettings;
use profiles::ProfileSettings;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const MAX_LOOPS: usize = 20_000;
const MAX_DEVICES: usize = 256;
const MAX_SIGNALS: usize = 1024;
const MAX_PROFILES: usize = 256;
/// Over all loops, models and plants; each sample takes up to 24 bytes.
const MAX_TOTAL_DELAY_SAMPLES: f64 = 2e8;

/// A configuration that cannot be used: the place, the cause and the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    runtime: RuntimeSettings,
    #[serde(default)]
    devices: BTreeMap<String, toml::Table>,
    #[serde(default)]
    loops: BTreeMap<String, LoopSettings>,
    #[serde(default)]
    signals: BTreeMap<String, ChannelSettings>,
    #[serde(default)]
    profiles: BTreeMap<String, ProfileSettings>,
    notify: Option<NotifySettings>,
    modbus_server: Option<ModbusServerSettings>,
    mqtt: Option<MqttSettings>,
    #[serde(default)]
    scenario: ScenarioSettings,
    #[serde(default)]
    plants: BTreeMap<String, PlantSettings>,
    #[serde(default)]
    events: Vec<EventSettings>,
    #[serde(default)]
    expect: Vec<ExpectSettings>,
    sweep: Option<SweepSettings>,
    /// The parameters of one run of the sweep.
    #[serde(skip)]
    swept: toml::Table,
}

/// A configuration that has been checked and tuned.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) runtime: RuntimeSettings,
    pub(crate) scenario: ScenarioSettings,
    pub(crate) devices: Vec<DevicePlan>,
    /// In the order of their names.
    pub(crate) loops: Vec<LoopSetup>,
    pub(crate) signals: Vec<SignalPlan>,
    pub(crate) alarm_outputs: Vec<AlarmOutput>,
    pub(crate) notify: Option<NotifySettings>,
    pub(crate) modbus_server: Option<ModbusServerPlan>,
    pub(crate) mqtt: Option<MqttPlan>,
    /// The scenario's faults, by device.
    pub(crate) outages: Vec<Vec<Outage>>,
    pub(crate) couplings: Vec<Coupling>,
    pub(crate) fmus: Vec<FmuPlan>,
    pub(crate) sweep: Vec<Case>,
    /// The files, if it came from any.
    pub(crate) paths: Vec<PathBuf>,
    /// The layers as one table.
    table: toml::Table,
    known: Known,
}

/// What is slow to make, and is made only once for all runs of a sweep.
#[derive(Clone, Debug, Default)]
struct Known {
    tunings: Tunings,
    fmu_files: FmuFiles,
}

impl Config {
    /// Layers the files, later over earlier, and then the `DEADTIME_…__…` environment variables.
    pub fn load(paths: &[impl AsRef<Path>]) -> Result<Self, ConfigError> {
        let config = Self::from_layers(&Layers::new(read(paths)?, environment())?)?;
        Ok(Self {
            paths: paths.iter().map(|path| path.as_ref().into()).collect(),
            ..config
        })
    }

    /// Layers TOML texts, later over earlier. The environment plays no part.
    pub fn parse(texts: &[&str]) -> Result<Self, ConfigError> {
        let named = texts
            .iter()
            .enumerate()
            .map(|(i, text)| (format!("text {}", i + 1), text.to_string()));
        Self::from_layers(&Layers::new(named.collect(), Vec::new())?)
    }

    /// The built-in demonstration.
    pub(crate) fn demonstration() -> Result<Self, ConfigError> {
        let file = (
            "the demonstration".into(),
            include_str!("../../config/demo.toml").into(),
        );
        Self::from_layers(&Layers::new(vec![file], environment())?)
    }

    /// The files with no loop tuned and no scenario, which for many loops saves seconds. `None` if they cannot do without.
    pub(crate) fn untuned(paths: &[PathBuf], with_environment: bool) -> Option<Self> {
        let variables = if with_environment {
            environment()
        } else {
            Vec::new()
        };
        let mut table = Layers::new(read(paths).ok()?, variables)
            .ok()?
            .merged()
            .ok()?;
        for (_, settings) in table.get_mut("loops")?.as_table_mut()? {
            let settings = settings.as_table_mut()?;
            settings.retain(|key, _| !["law", "model", "tuning"].contains(&key));
            if let Some(cooling) = settings.get_mut("cooling") {
                cooling.as_table_mut()?.remove("model");
            }
        }
        // An FMU may have been moved since, and the devices do not depend on the scenario.
        table.retain(|key, _| !["events", "expect", "sweep"].contains(&key));
        let plants = table.get_mut("plants").and_then(toml::Value::as_table_mut);
        for (_, plant) in plants.into_iter().flatten() {
            *plant = toml::toml! { gain = 1 }.into();
        }
        Self::assemble(from_table(table.clone()).ok()?, table, Known::default()).ok()
    }

    fn from_layers(layers: &Layers) -> Result<Self, ConfigError> {
        let table = layers.merged()?;
        from_table(table.clone())
            .and_then(|file| Self::assemble(file, table, Known::default()))
            .map_err(|invalid| layers.locate(&invalid))
    }

    /// The same with the plants of one run of the sweep.
    pub(crate) fn varied(&self, case: &Case) -> Result<Self, Invalid> {
        let mut file: File = from_table(self.table.clone())?;
        file.scenario.seed = Some(case.seed);
        file.sweep = None;
        file.swept = case.parameters.clone();
        for plant in file.plants.values_mut() {
            plant.factors = case.factors;
            if let Some(seed) = case
                .parameters
                .get("seed")
                .filter(|_| plant.is_field_plant())
            {
                plant.parameters.insert("seed".into(), seed.clone());
            }
        }
        Self::assemble(file, toml::Table::new(), self.known.clone())
    }

    /// The scenario's, which `sim` and `hil` need.
    pub(crate) fn duration(&self) -> Result<Seconds, String> {
        Ok(self.scenario.duration.ok_or(
            "scenario.duration is missing; add [scenario] with, say, duration = \"10min\"",
        )?)
    }

    /// What is allowed, but will work badly or not at all.
    pub fn warnings(&self) -> Vec<String> {
        let of_loops = self.loops.iter().flat_map(|l| {
            l.warnings()
                .into_iter()
                .map(|warning| format!("loop {}: {warning}", l.config.name))
        });
        self.runtime
            .warnings()
            .into_iter()
            .chain(self.devices.iter().flat_map(DevicePlan::warnings))
            .chain(of_loops)
            .chain(self.unfit_profiles())
            .chain(self.notify.as_ref().and_then(NotifySettings::warning))
            .chain(
                self.modbus_server
                    .as_ref()
                    .and_then(ModbusServerPlan::warning),
            )
            .chain(self.mqtt.iter().flat_map(MqttPlan::warnings))
            .collect()
    }

    /// A warning for each named profile that no loop would take.
    fn unfit_profiles(&self) -> impl Iterator<Item = String> {
        let plans = || self.loops.iter().map(|setup| &setup.config.plan);
        let profiles = plans().take(1).flat_map(|plan| plan.named_profiles.iter());
        let is_unfit = move |profile: &&ProfilePlan| {
            plans().all(|plan| plan.is_inner || plan.unfit_level(profile).is_some())
        };
        profiles.filter(is_unfit).map(|profile| {
            format!(
                "no loop can run the profile {}, since it leaves `input.limits` or `input.range`; mend one of them",
                profile.name
            )
        })
    }

    fn assemble(file: File, table: toml::Table, mut known: Known) -> Result<Self, Invalid> {
        file.check_extent()?;
        file.runtime.check().map_err(|e| e.under("runtime"))?;
        if let Some(notify) = &file.notify {
            notify.check().map_err(|e| e.under("notify"))?;
        }
        require_positive(file.scenario.duration.map(|d| d.0), "scenario.duration")?;
        let mut devices: Vec<DevicePlan> = Vec::new();
        for (name, settings) in &file.devices {
            let place = format!("devices.{name}");
            let device = DevicePlan::new(name, settings.clone()).map_err(|e| e.under(&place))?;
            let shared = format_args!(
                "{} is another device's too; make them one device, on which each Modbus channel may have its own `unit_id`",
                device.driver.place()
            );
            require(
                devices
                    .iter()
                    .all(|other| other.driver.place() != device.driver.place()),
                &place,
                shared,
            )?;
            devices.push(device);
        }
        let names: Vec<&str> = file.loops.keys().map(String::as_str).collect();
        for name in file.plants.keys() {
            find(&names, Some(name), &format!("plants.{name}"))?;
        }
        let mut builder = loops::Builder::new(
            file.devices.keys().map(String::as_str).collect(),
            &mut devices,
            &mut known.tunings,
        );
        let loops = file
            .loops
            .iter()
            .map(|(name, settings)| builder.build(name, settings, file.plants.contains_key(name)));
        let mut loops = loops.collect::<Result<Vec<_>, _>>()?;

        cascade::join(&file, &names, &mut loops)?;
        caps::join(&file, &names, &mut loops)?;
        zones::join(&file, &names, &mut loops)?;
        let named_profiles = profiles::named(&file.profiles)?;
        for setup in &mut loops {
            setup.config.plan.named_profiles = named_profiles.clone();
        }
        interlocks::join(&file, &names, &mut loops)?;
        remote::join(&file, &names, &mut loops)?;
        let mut signals = signals::plans(&file, &names, &loops, &mut builder)?;
        let alarm_outputs = alarms::join(&file, &names, &mut loops, &mut builder)?;
        let fmus = fmus::join(&file, &names, &mut loops, &mut known.fmu_files, &file.swept)?;
        let couplings = plants::build(&file, &names, &mut loops)?;
        let outages = events::distribute(&file, &names, &devices, &mut loops, &mut signals)?;
        for (i, expect) in file.expect.iter().enumerate() {
            let mut add = || {
                let setup = &mut loops[find(&names, expect.loop_name.as_ref(), "loop")?];
                Expectation::new(expect, setup.config.plan.sample_time)
                    .map(|expectation| setup.expectations.push(expectation))
            };
            add().map_err(|e| e.under(&format!("expect[{i}]")))?;
        }
        for (setup, _) in loops
            .iter_mut()
            .zip(file.loops.values())
            .filter(|(_, settings)| settings.preview)
        {
            let steps = setup.script.requests.iter().filter_map(|(at, request)| {
                if let Request::Setpoint(r) = request {
                    Some((*at, *r))
                } else {
                    None
                }
            });
            setup.config.plan.preview = steps.collect();
        }
        let sweep = file
            .sweep
            .as_ref()
            .map(|sweep| sweep.cases(file.scenario.seed.unwrap_or(0)))
            .transpose();
        let sweep = sweep.map_err(|e| e.under("sweep"))?.unwrap_or_default();
        if let Some(case) = sweep.first() {
            fmus::check_swept(&file, &fmus, &case.parameters)?;
        }
        let modbus_server =
            (file.modbus_server.as_ref()).map(|settings| settings.plan(&file, &names, &loops));
        let mqtt = file.mqtt.as_ref().map(|settings| settings.plan(&names));
        Ok(Self {
            modbus_server: modbus_server
                .transpose()
                .map_err(|e| e.under("modbus_server"))?,
            mqtt: mqtt.transpose().map_err(|e| e.under("mqtt"))?,
            runtime: file.runtime,
            scenario: file.scenario,
            devices,
            loops,
            signals,
            alarm_outputs,
            notify: file.notify,
            outages,
            couplings,
            fmus,
            sweep,
            paths: Vec::new(),
            table,
            known,
        })
    }
}

/// Each file's name and text.
fn read(paths: &[impl AsRef<Path>]) -> Result<Vec<(String, String)>, ConfigError> {
    paths
        .iter()
        .map(|path| {
            Ok((
                path.as_ref().display().to_string(),
                text::read(path.as_ref())?,
            ))
        })
        .collect()
}

fn environment() -> Vec<(String, String)> {
    std::env::vars_os()
        .map(|(name, value)| {
            (
                name.to_string_lossy().into(),
                value.to_string_lossy().into(),
            )
        })
        .collect()
}

impl File {
    /// Refuses what is too large, before any work is spent on it.
    fn check_extent(&self) -> Result<(), Invalid> {
        require(
            !self.loops.is_empty(),
            "loops",
            "there is no loop; add a table such as [loops.oven]",
        )?;
        let split = "; split them over several daemons";
        check_names("loops", &self.loops, MAX_LOOPS, split)?;
        check_names("devices", &self.devices, MAX_DEVICES, "")?;
        check_names("signals", &self.signals, MAX_SIGNALS, "")?;
        check_names("profiles", &self.profiles, MAX_PROFILES, "")?;
        for (name, settings) in &self.loops {
            check_names("interlocks", &settings.interlocks, Flags::CAPACITY, "")
                .and(check_names("alarms", &settings.alarms, Flags::CAPACITY, ""))
                .map_err(|e| e.under(&format!("loops.{name}")))?;
        }
        let delay_samples = self.loops.iter().map(|(name, settings)| {
            let dead_times = [
                settings.model.as_ref().and_then(|m| m.dead_time),
                self.plants.get(name).and_then(|p| p.dead_time),
            ];
            // One that is past its own limit gets its own message.
            dead_times
                .into_iter()
                .flatten()
                .map(|dead_time| (dead_time.0 / settings.sample_time.0).min(2e7))
                .sum::<f64>()
        });
        let too_long = format_args!(
            "their dead times add up to more than the limit of {MAX_TOTAL_DELAY_SAMPLES} samples; use longer sample times"
        );
        require(
            delay_samples.sum::<f64>() <= MAX_TOTAL_DELAY_SAMPLES,
            "loops",
            too_long,
        )
    }
}

/// Refuses a table with too many entries, or with a name that would spoil a line of a log.
fn check_names<T>(
    key: &str,
    table: &BTreeMap<String, T>,
    most: usize,
    cure: &str,
) -> Result<(), Invalid> {
    require(
        table.len() <= most,
        key,
        format_args!("there are more than the limit of {most}{cure}"),
    )?;
    table.keys().try_for_each(|name| check_name(key, name))
}

fn check_name(key: &str, name: &str) -> Result<(), Invalid> {
    let plain = (1..=128).contains(&name.len()) && !name.contains(char::is_control);
    require(
        plain,
        key,
        format_args!("the name {name:?} must be one line of 1 to 128 bytes"),
    )
}

/// The loop that `key` names among the sorted `names`; with one loop it need name none.
fn find(names: &[&str], name: Option<&String>, key: &str) -> Result<usize, Invalid> {
    match name {
        Some(name) => {
            let unknown = |_| {
                Invalid::new(
                    key,
                    format_args!(
                        "there is no loop {name:?}; {}",
                        suggest(name, names.iter().copied())
                    ),
                )
            };
            names.binary_search(&name.as_str()).map_err(unknown)
        }
        None => require(
            names.len() == 1,
            key,
            "is missing; with several loops, say which one this is for",
        )
        .map(|()| 0),
    }
}
