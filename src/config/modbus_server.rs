//! The `[modbus_server]` table. `docs/modbus-server.md` says what each key means.

use super::{File, LoopSetup, find};
use crate::control::{LoopPlan, Mode};
use crate::settings::{Invalid, Seconds, require, require_within, suggest};
use ipnet::IpNet;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::time::Duration;

/// Each loop has this many registers. The last few are spare.
pub const BLOCK_REGISTERS: u16 = 32;
/// SCADA systems scan at least this often, in seconds.
const USUAL_LONGEST_SCAN: f64 = 60.0;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModbusServerSettings {
    listen: String,
    #[serde(default)]
    writable: bool,
    peers: Option<Vec<String>>,
    loops: Option<BTreeMap<String, u16>>,
    #[serde(default)]
    profiles: BTreeMap<String, u16>,
    longest_scan: Option<Seconds>,
    heartbeat: Option<HeartbeatSettings>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct HeartbeatSettings {
    register: u16,
    timeout: Seconds,
    fallback: BTreeMap<String, Fallback>,
}

/// What a loop is told when the heartbeat stops. Once it is checked, manual has an output.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fallback {
    pub setpoint: Option<f64>,
    pub mode: Option<Mode>,
    pub output: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct ModbusServerPlan {
    pub listen: SocketAddr,
    pub writable: bool,
    /// Without a list, anybody may connect.
    pub peers: Option<Vec<IpNet>>,
    /// Each loop's index, by its first register.
    pub loops: BTreeMap<u16, usize>,
    /// The names of profiles, by their numbers.
    pub profiles: BTreeMap<u16, String>,
    pub longest_scan: Duration,
    pub heartbeat: Option<HeartbeatPlan>,
}

#[derive(Clone, Debug)]
pub struct HeartbeatPlan {
    pub register: u16,
    pub timeout: Duration,
    /// Each comes with its loop's index.
    pub fallbacks: Vec<(usize, Fallback)>,
}

impl ModbusServerSettings {
    /// `names` are the loops'.
    pub(super) fn plan(
        &self,
        file: &File,
        names: &[&str],
        loops: &[LoopSetup],
    ) -> Result<ModbusServerPlan, Invalid> {
        let listen = self.listen.parse().map_err(|_| {
            Invalid::new(
                "listen",
                "write an IP address of this PC and a port, as in \"192.168.1.5:502\"",
            )
        })?;
        require_within(
            self.longest_scan.map(|time| time.0),
            0.1,
            86400.0,
            "longest_scan",
        )?;
        let mut plan = ModbusServerPlan {
            listen,
            writable: self.writable,
            peers: self.peers.as_deref().map(networks).transpose()?,
            loops: self.blocks(names)?,
            profiles: self.profile_numbers(file)?,
            longest_scan: self
                .longest_scan
                .unwrap_or(Seconds(USUAL_LONGEST_SCAN))
                .duration(),
            heartbeat: None,
        };
        if let Some(heartbeat) = &self.heartbeat {
            let heartbeat = heartbeat.plan(&plan, names, loops);
            plan.heartbeat = Some(heartbeat.map_err(|e| e.under("heartbeat"))?);
        }
        Ok(plan)
    }

    /// Addresses that were given out by themselves would move when a loop is added, and a PLC would drive another plant.
    fn blocks(&self, names: &[&str]) -> Result<BTreeMap<u16, usize>, Invalid> {
        let give = "give each loop that is to be served its first register, as in { oven = 0, kiln = 100 }";
        let Some(firsts) = &self.loops else {
            require(
                names.len() == 1,
                "loops",
                format_args!("is missing; {give}"),
            )?;
            return Ok([(0, 0)].into());
        };
        require(
            !firsts.is_empty(),
            "loops",
            format_args!("is empty; {give}"),
        )?;
        let mut blocks: BTreeMap<u16, usize> = BTreeMap::new();
        for (name, &first) in firsts {
            let key = format!("loops.{name}");
            let index = find(names, Some(name), &key)?;
            let highest = u16::MAX - (BLOCK_REGISTERS - 1);
            require_within(Some(first.into()), 0.0, highest.into(), &key)?;
            let near = first.saturating_sub(BLOCK_REGISTERS - 1)..=first + (BLOCK_REGISTERS - 1);
            if let Some((_, &other)) = blocks.range(near).next() {
                let other = names[other];
                let words = format_args!(
                    "overlaps the registers of {other:?}; a loop takes {BLOCK_REGISTERS}"
                );
                return Err(Invalid::new(&key, words));
            }
            blocks.insert(first, index);
        }
        Ok(blocks)
    }

    fn profile_numbers(&self, file: &File) -> Result<BTreeMap<u16, String>, Invalid> {
        let mut numbers = BTreeMap::new();
        for (name, &number) in &self.profiles {
            let key = format!("profiles.{name}");
            let cure = suggest(name, file.profiles.keys().map(String::as_str));
            let unknown = format_args!("there is no such profile; {cure}");
            require(file.profiles.contains_key(name), &key, unknown)?;
            let is_free = number > 0 && numbers.insert(number, name.clone()).is_none();
            require(is_free, &key, "must be a number of its own, from 1")?;
        }
        Ok(numbers)
    }
}

fn networks(peers: &[String]) -> Result<Vec<IpNet>, Invalid> {
    let cure = "list IP addresses or networks, as in [\"192.168.1.10\", \"10.0.0.0/24\"]";
    require(
        !peers.is_empty(),
        "peers",
        format_args!("would let nobody in; {cure}"),
    )?;
    let network = |text: &String| {
        let single = text
            .parse()
            .map(|address: IpAddr| address.to_canonical().into());
        single
            .or_else(|_| text.parse())
            .map_err(|_| Invalid::new("peers", format_args!("has {text:?}; {cure}")))
    };
    peers.iter().map(network).collect()
}

impl HeartbeatSettings {
    fn plan(
        &self,
        server: &ModbusServerPlan,
        names: &[&str],
        loops: &[LoopSetup],
    ) -> Result<HeartbeatPlan, Invalid> {
        require(
            server.writable,
            "",
            "needs `writable = true`, since the master writes it",
        )?;
        require_within(Some(self.timeout.0), 0.1, 86400.0, "timeout")?;
        require(
            server.block_at(self.register.into()).is_none(),
            "register",
            format_args!("is one of a loop's {BLOCK_REGISTERS}; choose a free one"),
        )?;
        require(
            !self.fallback.is_empty(),
            "fallback",
            "is empty; say what each loop is to do, as in { oven = { setpoint = 20 } }",
        )?;
        let mut fallbacks = Vec::new();
        for (name, fallback) in &self.fallback {
            let key = format!("fallback.{name}");
            let index = find(names, Some(name), &key)?;
            let checked = fallback.checked(&loops[index].config.plan);
            fallbacks.push((index, checked.map_err(|e| e.under(&key))?));
        }
        Ok(HeartbeatPlan {
            register: self.register,
            timeout: self.timeout.duration(),
            fallbacks,
        })
    }
}

impl Fallback {
    /// A fallback that its loop refused would be found out only when it is needed.
    fn checked(self, plan: &LoopPlan) -> Result<Self, Invalid> {
        require(
            self.setpoint.is_none() || !plan.is_inner,
            "setpoint",
            "is another loop's output; give that loop the fallback",
        )?;
        require(
            self.setpoint
                .is_none_or(|setpoint| plan.takes_setpoint(setpoint)),
            "setpoint",
            "must be inside the loop's `input.limits` and `input.range`",
        )?;
        require(
            self.output
                .is_none_or(|output| plan.output_limits.contains(output)),
            "output",
            "must be inside `output.range`",
        )?;
        match (self.mode, self.output) {
            (None | Some(Mode::Auto), None) => Ok(self),
            (None | Some(Mode::Manual), output) => Ok(Self {
                mode: Some(Mode::Manual),
                output: output.or(Some(plan.safe_output)),
                ..self
            }),
            (Some(Mode::Auto), Some(_)) => Err(Invalid::new("output", "is only for manual")),
            _ => Err(Invalid::new("mode", "must be `auto` or `manual`")),
        }
    }
}

impl ModbusServerPlan {
    /// The registers and the index of the loop that has this address.
    pub fn block_at(&self, address: u32) -> Option<(Range<u32>, usize)> {
        let (&first, &index) = self
            .loops
            .range(..=u16::try_from(address).ok()?)
            .next_back()?;
        let block = u32::from(first)..u32::from(first) + u32::from(BLOCK_REGISTERS);
        block.contains(&address).then_some((block, index))
    }

    pub fn admits(&self, peer: IpAddr) -> bool {
        let is_listed = |peers: &Vec<IpNet>| peers.iter().any(|network| network.contains(&peer));
        self.peers.as_ref().is_none_or(is_listed)
    }

    pub(super) fn warning(&self) -> Option<String> {
        (self.writable && self.peers.is_none() && !self.listen.ip().is_loopback()).then(|| {
            "Modbus has no passwords, so anybody who reaches `modbus_server.listen` can drive the outputs; list the \
             masters in `modbus_server.peers`"
                .into()
        })
    }
}
