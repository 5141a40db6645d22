//! The message with a loop's state. A field that the report has too means the same in both.

use crate::control::Mode;
use crate::supervisor::{Faceplate, LoopConfig, Request};
use serde_json::{Value, json};

pub fn state(faceplate: &Faceplate, config: &LoopConfig) -> Value {
    let status = &faceplate.status;
    let alarms: Vec<_> = faceplate.alarms.iter().map(|(_, alarm)| alarm).collect();
    let is_off = status.mode() == Mode::Manual
        && faceplate.is_already(&Request::Output(config.plan.safe_output));
    json!({
        "measurement": status.measurement,
        "setpoint": status.setpoint,
        "target": faceplate.target,
        "output": status.output,
        "input_unit": config.input_unit,
        "output_unit": config.output_unit,
        "mode": status.mode(),
        "base_mode": status.selected_mode(),
        "off": is_off,
        "remote": config.plan.remote.map(|_| status.remote.is_selected),
        "fault": faceplate.fault,
        "fault_code": status.fault().map(|fault| fault.code()),
        "needs_reset": status.needs_reset(),
        "interlocked": status.interlocked,
        "alarm": alarms.first().map(|alarm| &alarm.words),
        "alarms": alarms,
        "profile": faceplate.profile,
    })
}
