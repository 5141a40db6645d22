//! The last writes: the safe outputs, until the device has confirmed them.

use super::{LONGEST_BUSY_TIME, Polled, Receipt, Trouble};
use crate::io::{DevicePlan, clock};
use std::time::Duration;

/// The silence before each attempt, so that a later one is heard even if the configured pause is too short.
const RESTS: [Duration; 3] = [
    Duration::ZERO,
    LONGEST_BUSY_TIME,
    LONGEST_BUSY_TIME.saturating_mul(2),
];
/// No attempt begins after this long, so that a stop ends well inside the service's `TimeoutStopSec`.
const LAST_ATTEMPT: Duration = Duration::from_secs(8);
/// A port that has not closed after this long hangs.
pub const PATIENCE: Duration = Duration::from_secs(15);

/// The result is the worst that holds for any output.
pub fn write_safe_outputs(device: &mut dyn Polled, plan: &DevicePlan) -> Result<Receipt, Trouble> {
    device.prepare_to_close()?;
    let began = clock::now();
    let mut outcomes: Vec<Option<Result<Receipt, Trouble>>> = vec![None; plan.outputs.len()];
    for rest in RESTS {
        let open =
            (0..outcomes.len()).filter(|&output| outcomes[output] != Some(Ok(Receipt::Confirmed)));
        let values: Vec<(usize, f64)> = open
            .map(|output| (output, plan.outputs[output].safe_raw))
            .collect();
        if values.is_empty() || clock::now() > began + LAST_ATTEMPT {
            break;
        }
        if !rest.is_zero() && device.watchdog_due().is_some() {
            // A device whose watchdog has tripped may refuse outputs until it is set up again.
            let _ = device.tend_watchdog();
        }
        std::thread::sleep(rest);
        for ((output, _), outcome) in values.iter().zip(device.write(&values)) {
            outcomes[*output] = Some(outcome);
        }
    }
    let receipts: Vec<Receipt> = outcomes.into_iter().flatten().collect::<Result<_, _>>()?;
    let Some(doubtful) = receipts
        .into_iter()
        .find(|receipt| *receipt != Receipt::Confirmed)
    else {
        return Ok(Receipt::Confirmed);
    };
    // All that can still be known is whether the device is there to hear.
    if !plan.inputs.is_empty() {
        std::thread::sleep(LONGEST_BUSY_TIME);
        device.read(&[0]).remove(0)?;
    }
    Ok(doubtful)
}
