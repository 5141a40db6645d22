//! The register map. One table says what is read, what may be written, and what `check` prints.
//!
//! PLC programs depend on every number here, so none may change. A new entry takes a spare register, or a new bit.

use super::frame::Exception;
use crate::api::Faceplates;
use crate::config::{BLOCK_REGISTERS, Config, ModbusServerPlan};
use crate::control::{BadReading, Fault, Mode, ProfileState};
use crate::supervisor::{AlarmCode, AlarmId, Faceplate};
use std::ops::Range;

/// These four lists are in the order of their numbers, from 0.
pub const MODES: [Mode; 4] = [Mode::Manual, Mode::Auto, Mode::Autotune, Mode::Fault];
const PROFILE_STATES: [ProfileState; 7] = [
    ProfileState::Idle,
    ProfileState::Delayed,
    ProfileState::Running,
    ProfileState::Held,
    ProfileState::Paused,
    ProfileState::Done,
    ProfileState::Aborted,
];
const FAULTS: [Option<Fault>; 13] = [
    None,
    Some(Fault::Reading(BadReading::NotANumber)),
    Some(Fault::Reading(BadReading::OutOfRange)),
    Some(Fault::Reading(BadReading::Stale)),
    Some(Fault::Reading(BadReading::OutputLost)),
    Some(Fault::Reading(BadReading::FlowLost)),
    Some(Fault::AboveLimit),
    Some(Fault::BelowLimit),
    Some(Fault::NoResponse),
    Some(Fault::Stuck),
    Some(Fault::LoopBreak),
    Some(Fault::Overflow),
    Some(Fault::OuterTripped),
];
const ALARM_BITS: [AlarmCode; 13] = [
    AlarmCode::OutputLost,
    AlarmCode::NoResponse,
    AlarmCode::HoldBack,
    AlarmCode::ProfileLost,
    AlarmCode::HeartbeatLost,
    AlarmCode::RemoteLost,
    AlarmCode::FeedforwardLost,
    AlarmCode::FlowLost,
    AlarmCode::Oscillation,
    AlarmCode::Schedule,
    AlarmCode::InternalError,
    AlarmCode::Stiction,
    AlarmCode::ModelMismatch,
];

type Flag = fn(&Faceplate) -> bool;
const STATUS_BITS: [(&str, Flag); 7] = [
    ("fault", |l| l.status.fault().is_some()),
    ("needs-reset", |l| l.status.needs_reset()),
    ("interlocked", |l| l.status.interlocked),
    ("alarm", |l| !l.alarms.is_empty()),
    ("unacknowledged", |l| {
        l.alarms.iter().any(|(_, alarm)| !alarm.acknowledged)
    }),
    ("closed-loop", |l| l.status.is_closed_loop()),
    ("turned-off", |l| l.status.turned_off),
];

/// What a master can write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    // They are carried out in this order, so that a loop is turned on last.
    Acknowledge,
    Reset,
    Remote,
    Setpoint,
    Mode,
    Output,
    Profile,
    StartProfile,
}

/// How a value is found. One of 32 bits takes two registers, with the high word first.
#[derive(Clone, Copy)]
enum Value {
    /// What is absent reads as NaN.
    F32(fn(&Faceplate) -> Option<f64>),
    U32(fn(&Faceplate) -> u32),
    U16(fn(&Faceplate, &ModbusServerPlan) -> u16),
}

struct Entry {
    offset: u16,
    name: &'static str,
    value: Value,
    field: Option<Field>,
}

const fn entry(offset: u16, name: &'static str, value: Value, field: Option<Field>) -> Entry {
    Entry {
        offset,
        name,
        value,
        field,
    }
}

const ZERO: Value = Value::U16(|_, _| 0);

#[rustfmt::skip]
const MAP: [Entry; 20] = [
    entry(0, "measurement", Value::F32(|l| l.status.measurement), None),
    entry(2, "setpoint", Value::F32(|l| l.target), Some(Field::Setpoint)),
    entry(4, "output", Value::F32(|l| Some(l.status.output)), Some(Field::Output)),
    entry(6, "mode", Value::U16(|l, _| number(&MODES, l.status.mode())), Some(Field::Mode)),
    entry(7, "remote", Value::U16(|l, _| l.status.remote.is_selected.into()), Some(Field::Remote)),
    entry(8, "reset", ZERO, Some(Field::Reset)),
    entry(9, "acknowledge", ZERO, Some(Field::Acknowledge)),
    entry(10, "profile command", ZERO, Some(Field::Profile)),
    entry(11, "start profile", ZERO, Some(Field::StartProfile)),
    entry(12, "status bits", Value::U16(|l, _| bits(STATUS_BITS.map(|(_, flag)| flag(l))) as u16), None),
    entry(13, "fault", Value::U16(|l, _| number(&FAULTS, l.status.fault())), None),
    entry(14, "built-in alarms", Value::U32(|l| bits(ALARM_BITS.map(|code| l.has_alarm(code)))), None),
    entry(16, "your alarms", Value::U32(|l| listed(l, AlarmId::User)), None),
    entry(18, "interlocks", Value::U32(|l| listed(l, AlarmId::Interlock)), None),
    entry(20, "working setpoint", Value::F32(|l| l.status.setpoint), None),
    entry(22, "samples", Value::U32(|l| l.status.samples as u32), None),
    entry(24, "profile seconds left", Value::F32(|l| Some(l.profile.as_ref().map_or(0.0, |p| p.remaining))), None),
    entry(26, "profile state", Value::U16(|l, _| number(&PROFILE_STATES, l.status.profile.state)), None),
    entry(27, "profile segment", Value::U16(|l, _| profile_segment(l)), None),
    entry(28, "profile number", Value::U16(profile_number), None),
];

/// What is not in the list gets a number that nothing has.
fn number<T: PartialEq>(list: &[T], value: T) -> u16 {
    let place = list.iter().position(|known| *known == value);
    place.map_or(u16::MAX, |place| place as u16)
}

/// The first flag is the lowest bit.
fn bits(flags: impl IntoIterator<Item = bool>) -> u32 {
    flags
        .into_iter()
        .zip(0..)
        .map(|(flag, bit)| u32::from(flag) << bit)
        .sum()
}

fn listed(faceplate: &Faceplate, id: fn(usize) -> AlarmId) -> u32 {
    bits((0..u32::BITS as usize).map(|place| faceplate.has_alarm(id(place))))
}

fn profile_segment(faceplate: &Faceplate) -> u16 {
    let active = faceplate
        .profile
        .as_ref()
        .filter(|profile| profile.state.is_active());
    active.map_or(0, |profile| profile.segment as u16)
}

fn profile_number(faceplate: &Faceplate, plan: &ModbusServerPlan) -> u16 {
    let name = faceplate
        .profile
        .as_ref()
        .and_then(|profile| profile.name.as_ref());
    let numbered = plan.profiles.iter().find(|(_, known)| Some(*known) == name);
    numbered.map_or(0, |(&number, _)| number)
}

impl Value {
    fn registers(self) -> u32 {
        match self {
            Self::F32(_) | Self::U32(_) => 2,
            Self::U16(_) => 1,
        }
    }

    fn read(self, faceplate: &Faceplate, plan: &ModbusServerPlan) -> u32 {
        match self {
            Self::F32(value) => value(faceplate)
                .map_or(f32::NAN, |value| value as f32)
                .to_bits(),
            Self::U32(value) => value(faceplate),
            Self::U16(value) => value(faceplate, plan).into(),
        }
    }
}

/// What stands at an address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Register {
    Heartbeat,
    /// A loop's index, and a place in the map.
    Of(usize, usize),
    Spare,
}

impl Register {
    /// The registers that it takes.
    pub fn width(self) -> usize {
        match self {
            Self::Of(_, place) => MAP[place].value.registers() as usize,
            Self::Heartbeat | Self::Spare => 1,
        }
    }

    /// The loop's index and the field, if this is one that can be written.
    pub fn field(self) -> Option<(usize, Field)> {
        match self {
            Self::Of(index, place) => Some((index, MAP[place].field?)),
            Self::Heartbeat | Self::Spare => None,
        }
    }

    /// The loop's index, if this is its setpoint.
    pub fn setpoint_of(self) -> Option<usize> {
        let (index, field) = self.field()?;
        (field == Field::Setpoint).then_some(index)
    }
}

/// The values at these addresses. They are refused if any is not in the map, or a 32-bit value is cut in two.
pub fn locate(addresses: Range<u32>, plan: &ModbusServerPlan) -> Result<Vec<Register>, Exception> {
    let heartbeat = plan
        .heartbeat
        .as_ref()
        .map(|heartbeat| heartbeat.register.into());
    let mut found = Vec::new();
    let mut address = addresses.start;
    while address < addresses.end {
        let register = match plan.block_at(address) {
            None if heartbeat == Some(address) => Register::Heartbeat,
            None => return Err(Exception::IllegalAddress),
            Some((block, index)) => {
                let offset = (address - block.start) as u16;
                match MAP.binary_search_by_key(&offset, |entry| entry.offset) {
                    Ok(place) => Register::Of(index, place),
                    Err(place) if place == MAP.len() => Register::Spare,
                    Err(_) => return Err(Exception::IllegalAddress),
                }
            }
        };
        address += register.width() as u32;
        found.push(register);
    }
    (address == addresses.end)
        .then_some(found)
        .ok_or(Exception::IllegalAddress)
}

/// All of a loop's values are of one moment.
pub fn read(
    registers: &[Register],
    faceplates: &Faceplates,
    plan: &ModbusServerPlan,
    heartbeat: u16,
) -> Vec<u16> {
    let mut words = Vec::with_capacity(2 * registers.len());
    for &register in registers {
        let value = match register {
            Register::Of(index, place) => MAP[place].value.read(&faceplates.loops[index], plan),
            Register::Heartbeat => heartbeat.into(),
            Register::Spare => 0,
        };
        words.extend(&[(value >> 16) as u16, value as u16][2 - register.width()..]);
    }
    words
}

/// One line of the map as `check` prints it.
pub struct MapRow {
    pub address: u16,
    pub loop_name: String,
    pub format: &'static str,
    pub is_writable: bool,
    pub name: &'static str,
    /// Its unit, or what its numbers or bits mean.
    pub legend: String,
}

/// Every register, in the order of the addresses.
pub fn map(config: &Config, plan: &ModbusServerPlan) -> Vec<MapRow> {
    let mut rows = Vec::with_capacity(plan.loops.len() * usize::from(BLOCK_REGISTERS));
    for (&first, &index) in &plan.loops {
        let of_loop = &config.loops[index].config;
        let legend = |name: &str| match name {
            "measurement" | "setpoint" | "working setpoint" => of_loop.input_unit.clone(),
            "output" => of_loop.output_unit.clone(),
            "mode" => numbered("", MODES),
            "remote" => numbered("", ["local", "remote"]),
            "reset" | "acknowledge" => "write 1".into(),
            "profile command" => "write 1 start, 2 pause, 3 skip, 4 abort".into(),
            "start profile" | "profile number" => {
                let profiles = plan
                    .profiles
                    .iter()
                    .map(|(number, name)| format!("{number} {name}"));
                profiles.collect::<Vec<_>>().join(", ")
            }
            "status bits" => numbered("bit ", STATUS_BITS.map(|bit| bit.0)),
            "fault" => numbered("", FAULTS.map(|fault| fault.map_or("none", Fault::code))),
            "built-in alarms" => numbered("bit ", ALARM_BITS),
            "your alarms" => numbered("bit ", &of_loop.alarm_names),
            "interlocks" => numbered("bit ", of_loop.interlocks.iter().map(|label| &label.name)),
            "profile state" => numbered("", PROFILE_STATES),
            _ => String::new(),
        };
        rows.extend(MAP.iter().map(|entry| MapRow {
            address: first + entry.offset,
            loop_name: of_loop.name.clone(),
            format: match entry.value {
                Value::F32(_) => "f32",
                Value::U32(_) => "u32",
                Value::U16(_) => "u16",
            },
            is_writable: plan.writable && entry.field.is_some(),
            name: entry.name,
            legend: legend(entry.name),
        }));
    }
    rows.extend(plan.heartbeat.iter().map(|heartbeat| MapRow {
        address: heartbeat.register,
        loop_name: "-".into(),
        format: "u16",
        is_writable: true,
        name: "heartbeat",
        legend: format!("write another value within every {:?}", heartbeat.timeout),
    }));
    rows.sort_by_key(|row| row.address);
    rows
}

/// As in "bit 0 door, 1 pump".
fn numbered(unit: &str, names: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    let name = |(number, name)| format!("{}{number} {name}", if number == 0 { unit } else { "" });
    names
        .into_iter()
        .enumerate()
        .map(name)
        .collect::<Vec<_>>()
        .join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_entries_follow_each_other_and_fit_their_block() {
        let end = MAP.iter().fold(0, |next, entry| {
            assert_eq!(u32::from(entry.offset), next, "{}", entry.name);
            next + entry.value.registers()
        });
        assert!(end <= BLOCK_REGISTERS.into());
        // An address after the last entry counts as spare, so that entry cannot have a second half.
        assert_eq!(MAP[MAP.len() - 1].value.registers(), 1);
    }
}
