//! From the text of a command to the requests that `ctl` would make.

use super::topics::Key;
use crate::control::{Mode, ProfileAction};
use crate::settings::{by_name, finite};
use crate::supervisor::{ProfileStart, Request};

/// The longest command is a start with a profile's name.
pub const MAX_COMMAND_BYTES: usize = 256;

/// The error says what to write.
pub fn requests(key: Key, payload: &[u8], safe_output: f64) -> Result<Vec<Request>, String> {
    let text = str::from_utf8(payload)
        .ok()
        .filter(|text| text.len() <= MAX_COMMAND_BYTES);
    let text =
        text.ok_or_else(|| format!("write UTF-8 text of at most {MAX_COMMAND_BYTES} bytes"))?;
    let request = match (key, text.trim()) {
        (Key::Setpoint, number) => Request::Setpoint(finite(number)?),
        (Key::Output, number) => Request::Output(finite(number)?),
        (Key::Remote, "true") => Request::Remote(true),
        (Key::Remote, "false") => Request::Remote(false),
        (Key::Remote, _) => return Err("write `true` or `false`".into()),
        // A loop with a latched fault takes the mode, though it takes no output.
        (Key::Mode, "off") => {
            return Ok(vec![
                Request::Mode(Mode::Manual),
                Request::Output(safe_output),
            ]);
        }
        (Key::Mode, name) => match name.parse() {
            Ok(Mode::Fault) | Err(_) => {
                return Err("write `auto`, `manual`, `autotune` or `off`".into());
            }
            Ok(mode) => Request::Mode(mode),
        },
        (Key::Reset, "true") => Request::Reset,
        (Key::Reset, _) => return Err("write `true`".into()),
        (Key::Acknowledge, "true") => Request::Acknowledge(None),
        (Key::Acknowledge, code) => Request::Acknowledge(Some(code.into())),
        (Key::Profile, text) => match text.strip_prefix("start ") {
            Some(name) => Request::StartProfile(ProfileStart {
                name: Some(name.into()),
                after: None,
            }),
            None => Request::Profile(by_name::<ProfileAction>(text)?),
        },
    };
    Ok(vec![request])
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use strum::VariantArray;

    proptest! {
        #![proptest_config(crate::seeded(1000))]
        #[test]
        fn a_number_is_taken_as_written(value in -1e9..1e9, space in "[ \r\n]{0,2}") {
            let payload = format!("{value}{space}");
            prop_assert_eq!(requests(Key::Setpoint, payload.as_bytes(), 0.0), Ok(vec![Request::Setpoint(value)]));
        }

        #[test]
        fn no_bytes_give_a_number_that_was_not_meant(
            key in prop::sample::select(Key::VARIANTS),
            payload in prop::string::bytes_regex("(?-u)(nan|inf|1e999|-|6|,5|0x1|start |\\xFF|\\x00| ){0,4}").unwrap(),
        ) {
            for request in requests(key, &payload, 0.0).unwrap_or_default() {
                if let Request::Setpoint(value) | Request::Output(value) = request {
                    prop_assert_eq!(value.to_string(), str::from_utf8(&payload).unwrap().trim());
                }
            }
        }
    }
}
