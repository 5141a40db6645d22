//! Sets the `hil` crate's instruments up with a device's channels, and with the habits of real devices that its
//! `habits` table asks for. `docs/hil.md` says what each key means.

use super::{ModbusSettings, TextSettings};
use crate::io::{ChannelSettings, DevicePlan, Emulation, Emulator, LineBehaviour};
use crate::settings::Seconds;
use deadtime_hil::serial::{ModbusUnits, Register, TextDevice};
use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ModbusHabits {
    delay: Seconds,
    idle_close: Option<Seconds>,
    ignores_count: bool,
    silent_on_missing: bool,
    only_function: Option<u8>,
    endurance: Option<u64>,
    watchdog: Option<WatchdogHabit>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct WatchdogHabit {
    time: Seconds,
    armed_by: Option<u16>,
    fed_by: Option<u16>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LineHabits {
    delay: Seconds,
    idle_close: Option<Seconds>,
    busy: Seconds,
    needs: Option<String>,
    seven_even: bool,
    no_read_back: bool,
    broken_sensor: Option<String>,
    watchdog: Option<Seconds>,
}

impl ModbusHabits {
    pub fn line(&self) -> LineBehaviour {
        LineBehaviour {
            delay: self.delay.duration(),
            idle_close: self.idle_close.map(Seconds::duration),
            ..LineBehaviour::default()
        }
    }
}

pub fn emulated_units(
    plan: &DevicePlan,
    settings: &ModbusSettings,
    habits: &ModbusHabits,
) -> Result<Emulator, String> {
    let register = |channel: &ChannelSettings| Register {
        unit: channel.unit_id.or(settings.unit_id).unwrap_or(1),
        channel: channel.channel.clone().unwrap_or_default(),
        number_type: channel.register_type().to_string(),
        order: channel
            .word_order
            .map_or("abcd".into(), |order| order.to_string()),
        sentinel: channel.sentinels.iter().flatten().next().copied(),
    };
    let [inputs, mut outputs]: [Vec<Register>; 2] = [&plan.inputs, &plan.outputs].map(|channels| {
        channels
            .iter()
            .map(|used| register(&used.settings))
            .collect()
    });
    // These registers exist too, and come after those that a loop writes.
    let setup = settings.setup.iter().map(|write| write.channel_settings());
    let heartbeat = settings
        .heartbeat
        .iter()
        .map(|write| write.channel_settings());
    outputs.extend(setup.chain(heartbeat).map(|channel| register(&channel)));

    let mut units = ModbusUnits::new(settings.tcp_framing, inputs, outputs)?;
    if habits.ignores_count {
        units = units.ignoring_count();
    }
    if habits.silent_on_missing {
        units = units.silent_on_missing_registers();
    }
    match habits.only_function {
        None => {}
        Some(function @ (6 | 16)) => units = units.writing_only_by(function),
        Some(_) => {
            return Err(format!(
                "devices.{}.habits.only_function must be 6 or 16",
                plan.name
            ));
        }
    }
    if let Some(writes) = habits.endurance {
        units = units.wearing_out_after(writes);
    }
    if let Some(watchdog) = &habits.watchdog {
        let fallbacks = plan.outputs.iter().map(|used| used.safe_raw).collect();
        units = units.with_watchdog(
            watchdog.time.duration(),
            watchdog.armed_by,
            watchdog.fed_by,
            fallbacks,
        );
    }
    Ok(Emulator::Instrument(Box::new(units)))
}

/// An instrument that speaks lines of text, behind a serial adapter. A pty carries no parity, so the instrument is
/// told whether the port `is_seven_even`.
pub fn emulated_text_device(
    plan: &DevicePlan,
    settings: &TextSettings,
    habits: &LineHabits,
    is_seven_even: bool,
) -> Emulation {
    let [inputs, outputs] = [&plan.inputs, &plan.outputs].map(|channels| {
        let settings = channels.iter().map(|used| &used.settings);
        settings
            .map(|c| (c.channel.as_deref().unwrap_or_default(), c.reply.as_deref()))
            .collect::<Vec<_>>()
    });
    let preset = settings
        .preset
        .map(|preset| preset.to_string())
        .unwrap_or_default();
    let mut device = TextDevice::new(&preset, settings.terminator, &inputs, &outputs)
        .busy_for(habits.busy.duration());
    for (output, used) in plan.outputs.iter().enumerate() {
        if let Some(request) = &used.settings.read_back {
            device =
                device.with_read_back(output, request, used.settings.read_back_reply.as_deref());
        }
    }
    if let Some(heartbeat) = settings.heartbeat
        && let Some(reply) = &heartbeat.reply
    {
        device = device.answering(&heartbeat.command, reply);
    }
    if let Some(command) = &habits.needs {
        device = device.needing(command);
    }
    if habits.seven_even && !is_seven_even {
        device = device.with_parity_in_the_eighth_bit();
    }
    if habits.no_read_back {
        device = device.without_read_back();
    }
    if let Some(text) = &habits.broken_sensor {
        device = device.showing_a_broken_sensor_as(text);
    }
    if let Some(time) = habits.watchdog {
        let fallbacks: Vec<f64> = plan.outputs.iter().map(|used| used.safe_raw).collect();
        device = device.with_host_watchdog(time.duration(), &fallbacks);
    }
    Emulation {
        emulator: Emulator::Instrument(Box::new(device)),
        line: LineBehaviour {
            listens_for_silence: true,
            damage: |reply, _, _| reply[0] |= 0x80,
            delay: habits.delay.duration(),
            idle_close: habits.idle_close.map(Seconds::duration),
            ..LineBehaviour::default()
        },
    }
}
