//! What DCON modules (ICP DAS I-7000, Advantech ADAM-4000) have besides their channels: the words for a broken sensor,
//! and ICP DAS's host watchdog.
//!
//! That watchdog is fed only by the broadcast `~**`. When it trips, the module goes to the safe values in its EEPROM,
//! and answers `!` to every output until it is told `~AA1`, also after a power cycle. Its settings are in EEPROM too,
//! so they are read first and written only if they differ.

use super::dialogue::Dialogue;
use crate::io::polled::Trouble;
use crate::io::serial::Line;
use crate::settings::{Invalid, Seconds, require_within};
use std::time::Duration;

pub const HOST_IS_WELL: &str = "~**";
/// The manual asks for 2 ms of silence after that broadcast.
pub const PAUSE: Duration = Duration::from_millis(2);
/// The watchdog counts in these steps, up to 255 of them.
const STEP: Duration = Duration::from_millis(100);
/// Beyond the range, and with an open thermocouple. A real reading always has a point and fewer nines.
const BROKEN_SENSOR: [&str; 9] = [
    ">-0000", ">+9999", ">-9999.9", ">+9999.9", ">-999.99", ">+999.99", ">-999999", ">+999999",
    ">+888888",
];

pub fn means_broken_sensor(reply: &str) -> bool {
    BROKEN_SENSOR.contains(&reply)
}

/// The address of the module that a command for an output goes to.
pub fn module_of(command: &str) -> Option<&str> {
    command
        .get(1..3)
        .filter(|_| command.starts_with(['#', '@']))
}

/// Whether this reply to an output says that the module's watchdog has tripped.
pub fn has_tripped(module: &str, reply: &str) -> bool {
    reply
        .strip_prefix('!')
        .is_some_and(|rest| rest.is_empty() || rest == module)
}

/// Lets a module take outputs again. A trip may also have switched its watchdog off, which is undone.
pub fn clear_trip(dialogue: &mut Dialogue, line: &mut Line, module: &str) -> Result<(), Trouble> {
    ask(dialogue, line, module, "1")?;
    match ask(dialogue, line, module, "2") {
        Ok(setting) if setting.len() == 3 && setting.starts_with('0') => {
            ask(dialogue, line, module, &format!("31{}", &setting[1..])).map(drop)
        }
        Err(trouble @ Trouble::Port(_)) => Err(trouble),
        // Old modules do not say whether it is on.
        _ => Ok(()),
    }
}

/// Sends `~AA` and the command, and returns what follows `!AA` in the reply.
fn ask(
    dialogue: &mut Dialogue,
    line: &mut Line,
    module: &str,
    command: &str,
) -> Result<String, Trouble> {
    let request = format!("~{module}{command}");
    let reply = dialogue.ask(line, &request)?;
    let data = reply
        .strip_prefix(&format!("!{module}"))
        .filter(|data| data.is_ascii());
    data.map(String::from)
        .ok_or_else(|| dialogue.wrong_reply(&request, &reply, "and that the module is ICP DAS's"))
}

/// The watchdog as the driver sets it up.
#[derive(Clone, Debug)]
pub struct HostWatchdog {
    steps: u8,
    /// For each output, the command `#AAN…` that gives it its safe value.
    pub safe_commands: Vec<String>,
}

impl HostWatchdog {
    pub fn new(time: Seconds) -> Result<Self, Invalid> {
        require_within(Some(time.0), 0.5, (STEP * 255).as_secs_f64(), "watchdog")?;
        Ok(Self {
            steps: (time.0 / STEP.as_secs_f64()).round() as u8,
            safe_commands: Vec::new(),
        })
    }

    pub fn time(&self) -> Duration {
        STEP * self.steps.into()
    }

    pub fn set_up(&self, dialogue: &mut Dialogue, line: &mut Line) -> Result<(), Trouble> {
        for command in &self.safe_commands {
            let (module, channel, safe) = (&command[1..3], &command[3..4], &command[4..]);
            let stored = ask(dialogue, line, module, &format!("4{channel}"))?;
            if stored.parse::<f64>().ok() != safe.parse().ok() {
                // A module can only store the value that it is putting out.
                ask(dialogue, line, module, "1")?;
                let reply = dialogue.ask(line, command)?;
                if reply != ">" {
                    return Err(dialogue.wrong_reply(
                        command,
                        &reply,
                        "`safe` and the module's range",
                    ));
                }
                ask(dialogue, line, module, &format!("5{channel}"))?;
            }
            let wanted = format!("1{:02X}", self.steps);
            if ask(dialogue, line, module, "2")? != wanted {
                ask(dialogue, line, module, &format!("3{wanted}"))?;
            }
        }
        Ok(())
    }
}
