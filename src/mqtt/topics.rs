//! The topics, in which a loop's name is always one level of plain text.

use percent_encoding::percent_encode_byte;

/// The last level but one of a command's topic.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display, strum::EnumString, strum::VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Key {
    Setpoint,
    Remote,
    Mode,
    Output,
    Reset,
    Acknowledge,
    Profile,
}

/// The prefix of all topics.
#[derive(Clone, Copy)]
pub struct Topics<'a>(pub &'a str);

impl Topics<'_> {
    pub fn status(self) -> String {
        format!("{}/status", self.0)
    }

    /// Nothing is published here. Subscribing to it shows that the broker answers.
    pub fn probe(self) -> String {
        format!("{}/probe", self.0)
    }

    pub fn state(self, name: &str) -> String {
        format!("{}/{}/state", self.0, level(name))
    }

    /// Of a loop, or else of the daemon.
    pub fn alarm(self, name: Option<&str>) -> String {
        match name {
            Some(name) => format!("{}/{}/alarm", self.0, level(name)),
            None => format!("{}/alarm", self.0),
        }
    }

    pub fn result(self, name: &str) -> String {
        format!("{}/{}/result", self.0, level(name))
    }

    pub fn command(self, name: &str, key: Key) -> String {
        format!("{}/{}/{key}/set", self.0, level(name))
    }

    pub fn all_commands(self) -> String {
        format!("{}/+/+/set", self.0)
    }

    /// The loop's [`level`] and the key, if this is the topic of a command.
    pub fn parse_command(self, topic: &str) -> Option<(&str, Key)> {
        let rest = topic.strip_prefix(self.0)?.strip_prefix('/')?;
        let (name, key) = rest.strip_suffix("/set")?.split_once('/')?;
        Some((name, key.parse().ok()?))
    }
}

/// The name, with `%` and two hexadecimal digits for each byte that a broker would take for more than text, or refuse.
pub fn level(name: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || (matches!(c, ' '..='~') && !"/+#%".contains(c));
    let written = |c: char| match c {
        _ if is_plain(c) => c.to_string(),
        _ => c.to_string().bytes().map(percent_encode_byte).collect(),
    };
    name.chars().map(written).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(500))]
        #[test]
        fn any_name_is_one_level_that_gives_the_name_back(name in "([/+#%$ é\u{FFFE}\u{85}]|set|2F|\\PC){1,8}") {
            let topics = Topics("site/deadtime");
            let topic = topics.command(&name, Key::Mode);
            let forbidden = ['\u{FFFE}', '\u{85}'];
            prop_assert!(rumqttc::valid_topic(&topic) && !topic.contains(forbidden));
            prop_assert!(rumqttc::matches(&topic, &topics.all_commands()));
            let (level, key) = topics.parse_command(&topic).unwrap();
            prop_assert_eq!(percent_encoding::percent_decode_str(level).decode_utf8().unwrap(), name);
            prop_assert_eq!(key, Key::Mode);
        }
    }
}
