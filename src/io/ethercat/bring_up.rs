//! From any state to SAFE-OP: compares the segment with the plan, and sets each terminal up.

use super::layout::{self, BECKHOFF, Layout, Pulses, SyncManager, Terminal};
use super::link::MAX_IMAGE;
use super::plan::{EtherCatPlan, MAX_TERMINALS, SdoType, SdoWrite, Use};
use super::presentation::Presentation;
use super::profile::{Address, Field, Profile};
use crate::io::{Role, clock};
use ethercrab::error::Error;
use ethercrab::{Command, MainDevice, SubDeviceGroup};
use std::time::Duration;

pub const AL_CONTROL: u16 = 0x0120;
pub const AL_STATUS: u16 = 0x0130;
pub const SYSTEM_TIME: u16 = 0x0910;
const WATCHDOG_DIVIDER: u16 = 0x0400;
const WATCHDOG_TIME: u16 = 0x0420;
const FMMUS: u16 = 0x0600;
const SYNC_MANAGERS: u16 = 0x0800;
const SYNC_ACTIVATION: u16 = 0x0980;
const SYNC_START: u16 = 0x0990;
const SYNC0_CYCLE: u16 = 0x09A0;
const SYNC1_DELAY: u16 = 0x09A4;

/// The terminals in PRE-OP. The process image is kept outside ethercrab, so the group's is empty.
pub type Group = SubDeviceGroup<MAX_TERMINALS, 1>;

/// Where everything is in the process image, which has all inputs and then all outputs.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    pub bytes: usize,
    pub input_bytes: usize,
    pub working_counter: u16,
    pub inputs: Vec<Field>,
    pub outputs: Vec<Field>,
    /// There is one for each input.
    pub presentations: Vec<Presentation>,
    /// The station address of the terminal whose clock the others follow.
    pub clock: Option<u16>,
}

pub async fn discover(main: &MainDevice<'_>) -> Result<Group, String> {
    match main.init_single_group(|| clock::now().as_nanos() as u64).await {
        Ok(group) if group.is_empty() => {
            Err("frames come back, but pass no terminal; check that this interface leads to the coupler".into())
        }
        Ok(group) => Ok(group),
        Err(Error::Timeout(_)) => {
            Err("no terminal answers; check the interface's name, the cable and the coupler's power".into())
        }
        Err(error) => Err(format!("the terminals do not reach PRE-OP: {error}; switch them off and on")),
    }
}

/// The name in the EEPROM, or else the one that Beckhoff's product code stands for.
pub fn name(terminal: &Terminal) -> String {
    let identity = terminal.identity();
    match (
        terminal.name().starts_with("manu."),
        identity.vendor_id,
        identity.product_id & 0xFFFF,
    ) {
        (false, ..) => terminal
            .name()
            .trim()
            .chars()
            .filter(|c| !c.is_control())
            .collect(),
        (true, BECKHOFF, 0x3052) => format!("EL{}", identity.product_id >> 16),
        (true, BECKHOFF, 0x2C52) => format!("EK{}", identity.product_id >> 16),
        (true, vendor, _) => format!("{vendor:#x}:{:#x}", identity.product_id),
    }
}

/// Takes a discovered segment to the request for SAFE-OP.
pub async fn configure(
    main: &MainDevice<'_>,
    group: &Group,
    plan: &EtherCatPlan,
    tick: Duration,
) -> Result<Mapping, String> {
    let terminals: Vec<Terminal> = group.iter(main).collect();
    compare(
        &terminals.iter().map(name).collect::<Vec<_>>(),
        &plan.terminals,
    )?;
    let at = |position: usize, problem: &dyn std::fmt::Display| {
        format!(
            "position {position} ({}): {problem}",
            plan.terminals[position]
        )
    };

    for (write, cure) in plan
        .outputs
        .iter()
        .flat_map(fallback)
        .map(|write| (write, FALLBACK_CURE))
        .chain(
            plan.sdo
                .iter()
                .map(|write| (*write, "check `sdo` against its manual")),
        )
    {
        let written = write_object(&terminals[write.terminal], &write).await;
        written.map_err(|error| {
            at(
                write.terminal,
                &format_args!(
                    "the write to {:#06x}:{:02x} failed: {error}; {cure}",
                    write.index, write.subindex
                ),
            )
        })?;
    }
    let mut managers = Vec::new();
    for (position, terminal) in terminals.iter().enumerate() {
        managers.push(
            layout::sync_managers(main, terminal)
                .await
                .map_err(|error| {
                    at(
                        position,
                        &format_args!("its process data cannot be read: {error}"),
                    )
                })?,
        );
    }

    let mut mapping = Mapping::default();
    for input in &plan.inputs {
        mapping.presentations.push(match input.address {
            Address::Channel(_, channel) if input.in_tenths => {
                Presentation::of(&terminals[input.terminal], channel)
                    .await
                    .map_err(|problem| at(input.terminal, &problem))?
            }
            _ => Presentation::default(),
        });
    }
    let mut layouts = |role: Role, counts: u16| -> Vec<Layout> {
        mapping.input_bytes = mapping.bytes;
        let place = |managers: &Vec<SyncManager>| {
            let layout = Layout::new(managers, role, mapping.bytes);
            mapping.bytes += layout.bits.div_ceil(8);
            mapping.working_counter += if layout.bits > 0 { counts } else { 0 };
            layout
        };
        managers.iter().map(place).collect()
    };
    let inputs = layouts(Role::Input, 1);
    let outputs = layouts(Role::Output, 2);
    if mapping.bytes > MAX_IMAGE {
        return Err(format!(
            "the segment has {} bytes of process data, past the limit of {MAX_IMAGE}; split it over two interfaces",
            mapping.bytes
        ));
    }
    let locate = |channels: &[Use], layouts: &[Layout]| -> Result<Vec<Field>, String> {
        channels
            .iter()
            .map(|c| {
                c.address
                    .locate(&layouts[c.terminal], c.number_type)
                    .map_err(|problem| at(c.terminal, &problem))
            })
            .collect()
    };
    mapping.inputs = locate(&plan.inputs, &inputs)?;
    mapping.outputs = locate(&plan.outputs, &outputs)?;
    if let Some(twice) = (0..mapping.outputs.len()).find(|&i| {
        mapping.outputs[..i]
            .iter()
            .any(|other| other.overlaps(&mapping.outputs[i]))
    }) {
        return Err(at(
            plan.outputs[twice].terminal,
            &"two loops write the same bits; give each its own channel",
        ));
    }

    for (position, terminal) in terminals.iter().enumerate() {
        let first_bytes = [inputs[position].first_byte, outputs[position].first_byte];
        let mut writes = watchdog(plan.watchdog);
        writes.extend(process_data(&managers[position], first_bytes));
        if plan.distributed_clocks && terminal.dc_support().any() {
            mapping.clock.get_or_insert(terminal.configured_address());
            if inputs[position].bits + outputs[position].bits > 0 {
                let pulses = layout::pulses(main, terminal).await.map_err(|error| {
                    at(
                        position,
                        &format_args!("its clock's modes cannot be read: {error}"),
                    )
                })?;
                writes.extend(
                    pulses
                        .into_iter()
                        .flat_map(|pulses| sync_pulses(pulses, tick)),
                );
            }
        }
        for (register, bytes) in writes {
            let written = Command::fpwr(terminal.configured_address(), register)
                .send_receive_slice(main, bytes.as_slice())
                .await;
            written.map_err(|error| {
                at(
                    position,
                    &format_args!("its register {register:#06x} cannot be written: {error}"),
                )
            })?;
        }
    }
    if plan.distributed_clocks && mapping.clock.is_none() {
        return Err("no terminal has a distributed clock; leave `distributed_clocks` out".into());
    }
    Ok(mapping)
}

fn compare(found: &[String], listed: &[String]) -> Result<(), String> {
    let Some(position) =
        (0..found.len().max(listed.len())).find(|&i| found.get(i) != listed.get(i))
    else {
        return Ok(());
    };
    let difference = match (found.get(position), listed.get(position)) {
        (Some(found), Some(listed)) => {
            format!("position {position} is {found}, where `terminals` has {listed}")
        }
        (Some(found), None) => {
            format!("position {position} is an extra {found}, which `terminals` lacks")
        }
        (None, listed) => format!(
            "position {position} ({}) is missing",
            listed.map_or("", String::as_str)
        ),
    };
    Err(format!(
        "{difference}; mend the wiring, or set terminals = {found:?}"
    ))
}

const FALLBACK_CURE: &str = "it could not be told its safe value, as an EL41x2 before revision 1016 cannot; name the channel by its PDO entry, and set the fallback with `sdo`";

/// Makes an analog output go to its safe value when its watchdog trips.
fn fallback(output: &Use) -> Vec<SdoWrite> {
    let Address::Channel(
        Profile {
            settings: Some(first),
            ..
        },
        channel,
    ) = output.address
    else {
        return Vec::new();
    };
    let write = |subindex, value_type, value| SdoWrite {
        terminal: output.terminal,
        index: first + 0x10 * channel as u16,
        subindex,
        value_type,
        value,
    };
    vec![
        write(0x13, SdoType::I16, output.safe.round()),
        write(0x05, SdoType::U8, 0.0),
    ]
}

async fn write_object(terminal: &Terminal<'_>, write: &SdoWrite) -> Result<(), Error> {
    terminal
        .sdo_write(
            write.index,
            write.subindex,
            write.bytes().unwrap_or_default().as_slice(),
        )
        .await
}

/// A register and its new bytes.
type Write = (u16, Vec<u8>);

/// The divider makes the watchdog count in steps of 100 µs.
fn watchdog(time: Duration) -> Vec<Write> {
    vec![
        (WATCHDOG_DIVIDER, 2498u16.to_le_bytes().into()),
        (
            WATCHDOG_TIME,
            ((time.as_micros() / 100) as u16).to_le_bytes().into(),
        ),
    ]
}

/// Sets up each sync manager, and maps it into the image from the first byte of its direction.
/// One with no data is set up too, and left shut, since a terminal may check them all.
fn process_data(managers: &[SyncManager], first_bytes: [usize; 2]) -> Vec<Write> {
    let mut writes: Vec<Write> = Vec::new();
    // Logical start, physical start, length and direction.
    let mut windows: Vec<(usize, u16, u16, u8)> = Vec::new();
    for (role, mut logical, direction) in [
        (Role::Output, first_bytes[1], 2),
        (Role::Input, first_bytes[0], 1),
    ] {
        for manager in managers.iter().filter(|manager| manager.role == role) {
            let length = manager.bytes() as u16;
            let bytes = [
                manager.start.to_le_bytes(),
                length.to_le_bytes(),
                [manager.control, 0],
                [(length > 0).into(), 0],
            ];
            if manager.enabled {
                writes.push((
                    SYNC_MANAGERS + 8 * u16::from(manager.number),
                    bytes.concat(),
                ));
            }
            // Terminals have few FMMUs, so neighbouring sync managers share one.
            match windows
                .last_mut()
                .filter(|last| last.3 == direction && last.1.wrapping_add(last.2) == manager.start)
            {
                Some(last) => last.2 += length,
                None if length == 0 => {}
                None => windows.push((logical, manager.start, length, direction)),
            }
            logical += usize::from(length);
        }
    }
    for (number, (logical, physical, length, direction)) in (0..).zip(windows) {
        let bytes: [&[u8]; 5] = [
            &(logical as u32).to_le_bytes(),
            &length.to_le_bytes(),
            &[0, 7],
            &physical.to_le_bytes(),
            &[0, direction, 1, 0, 0, 0],
        ];
        writes.push((FMMUS + 16 * number, bytes.concat()));
    }
    writes
}

/// SYNC0 halfway between ticks. The terminals' clocks follow the monotonic one.
fn sync_pulses(pulses: Pulses, tick: Duration) -> Vec<Write> {
    let period = tick.as_nanos() as u64;
    let start = clock::tick_from(clock::now() + Duration::from_millis(100), tick).as_nanos() as u64
        + period / 2;
    vec![
        (SYNC0_CYCLE, (period as u32).to_le_bytes().into()),
        (SYNC1_DELAY, pulses.sync1_delay.to_le_bytes().into()),
        (SYNC_START, start.to_le_bytes().into()),
        (SYNC_ACTIVATION, pulses.activation.to_le_bytes().into()),
    ]
}
