//! Sets the `hil` crate's instruments up with a device's channels.

use super::Preset;
use crate::io::{ChannelSettings, DevicePlan, Emulation, Emulator, LineBehaviour};
use deadtime_hil::serial::{ModbusUnits, Register, TextDevice};

/// Modbus units. `unit_id` is the device's, for the channels that name none.
pub fn emulated_units(
    plan: &DevicePlan,
    unit_id: Option<u8>,
    over_tcp: bool,
) -> Result<Emulator, String> {
    let register = |channel: &ChannelSettings| Register {
        unit: channel.unit_id.or(unit_id).unwrap_or(1),
        channel: channel.channel.clone().unwrap_or_default(),
        number_type: channel.register_type().to_string(),
        order: channel
            .word_order
            .map_or("abcd".into(), |order| order.to_string()),
        sentinel: channel.sentinels.iter().flatten().next().copied(),
    };
    let [inputs, outputs] = [&plan.inputs, &plan.outputs].map(|channels| {
        channels
            .iter()
            .map(|used| register(&used.settings))
            .collect()
    });
    Ok(Emulator::Instrument(Box::new(ModbusUnits::new(
        over_tcp, inputs, outputs,
    )?)))
}

/// An instrument that speaks lines of text, behind a serial adapter.
pub fn emulated_text_device(
    plan: &DevicePlan,
    preset: Option<Preset>,
    terminator: Option<&str>,
) -> Emulation {
    let [inputs, outputs] = [&plan.inputs, &plan.outputs].map(|channels| {
        let settings = channels.iter().map(|used| &used.settings);
        settings
            .map(|c| (c.channel.as_deref().unwrap_or_default(), c.reply.as_deref()))
            .collect::<Vec<_>>()
    });
    let preset = preset.map(|preset| preset.to_string()).unwrap_or_default();
    Emulation {
        emulator: Emulator::Instrument(Box::new(TextDevice::new(
            &preset, terminator, &inputs, &outputs,
        ))),
        line: LineBehaviour {
            is_own_port: false,
            listens_for_silence: true,
            damage: |reply, _, _| reply[0] |= 0x80,
        },
    }
}
