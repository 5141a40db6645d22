//! The `[mqtt]` table. `docs/mqtt.md` says what each key means.

use super::find;
use crate::settings::{Invalid, Seconds, require, require_within};
use nix::unistd::{AccessFlags, access};
use serde::Deserialize;
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::time::Duration;

/// The keys whose paths start from the folder of the file that has them.
pub const FILE_KEYS: [&str; 4] = ["password_file", "ca_file", "certificate_file", "key_file"];
const PLAIN_PORT: u16 = 1883;
const TLS_PORT: u16 = 8883;
const MAX_TEXT_BYTES: usize = 256;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttSettings {
    broker: String,
    prefix: Option<String>,
    #[serde(default)]
    writable: bool,
    loops: Option<Vec<String>>,
    interval: Option<Seconds>,
    discovery: Option<bool>,
    discovery_prefix: Option<String>,
    client_id: Option<String>,
    username: Option<String>,
    password_file: Option<PathBuf>,
    tls: Option<bool>,
    ca_file: Option<PathBuf>,
    certificate_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct MqttPlan {
    pub host: String,
    pub port: u16,
    pub prefix: String,
    pub writable: bool,
    /// The indices of the loops that are published.
    pub loops: Vec<usize>,
    /// The least time between two states of a loop.
    pub interval: Duration,
    /// Home Assistant's prefix, unless discovery is off.
    pub discovery: Option<String>,
    pub client_id: Option<String>,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    pub tls: bool,
    /// Without one, the system's authorities are trusted.
    pub ca_file: Option<PathBuf>,
    /// This client's own certificate, and its key.
    pub identity: Option<[PathBuf; 2]>,
}

impl MqttSettings {
    /// `names` are the loops'. No file is read, since `deadtime safe` must work without them.
    pub(super) fn plan(&self, names: &[&str]) -> Result<MqttPlan, Invalid> {
        let tls = self.tls.unwrap_or(self.ca_file.is_some());
        let (host, port) = host_and_port(&self.broker).ok_or_else(|| {
            Invalid::new(
                "broker",
                "write a name or an address and a port, as in \"192.168.1.2:1883\"",
            )
        })?;
        require_within(self.interval.map(|time| time.0), 0.05, 86400.0, "interval")?;
        for (text, key) in [(&self.client_id, "client_id"), (&self.username, "username")] {
            let line = format_args!("must be one line of 1 to {MAX_TEXT_BYTES} bytes");
            require(text.as_deref().is_none_or(is_one_line), key, line)?;
        }
        require(
            self.password_file.is_none() || self.username.is_some(),
            "username",
            "is missing; a password goes with one",
        )?;
        require(
            tls || self.ca_file.is_none(),
            "tls",
            "cannot be false with a `ca_file`",
        )?;
        let identity = self.certificate_file.clone().zip(self.key_file.clone());
        require(
            (self.certificate_file.is_none() && self.key_file.is_none())
                || (identity.is_some() && self.ca_file.is_some()),
            "",
            "a client's certificate needs `certificate_file`, `key_file` and `ca_file`; give all three",
        )?;
        let mut loops: Vec<usize> = match &self.loops {
            Some(chosen) => chosen
                .iter()
                .map(|name| find(names, Some(name), "loops"))
                .collect::<Result<_, _>>()?,
            None => (0..names.len()).collect(),
        };
        loops.sort_unstable();
        loops.dedup();
        let discovery = prefix(&self.discovery_prefix, "homeassistant", "discovery_prefix")?;
        Ok(MqttPlan {
            host: host.into(),
            port: port.unwrap_or(if tls { TLS_PORT } else { PLAIN_PORT }),
            prefix: prefix(&self.prefix, "deadtime", "prefix")?,
            writable: self.writable,
            loops,
            interval: self.interval.unwrap_or(Seconds(1.0)).duration(),
            discovery: (self.discovery != Some(false)).then_some(discovery),
            client_id: self.client_id.clone(),
            username: self.username.clone(),
            password_file: self.password_file.clone(),
            tls,
            ca_file: self.ca_file.clone(),
            identity: identity.map(Into::into),
        })
    }
}

impl MqttPlan {
    pub fn broker(&self) -> String {
        match self.host.parse::<Ipv6Addr>() {
            Ok(address) => format!("[{address}]:{}", self.port),
            Err(_) => format!("{}:{}", self.host, self.port),
        }
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let files = self.password_file.iter().chain(&self.ca_file);
        let unreadable = files
            .chain(self.identity.iter().flatten())
            .filter_map(|path| {
                let error = access(path, AccessFlags::R_OK).err()?;
                Some(format!(
                    "mqtt: {} cannot be read: {}; the daemon's user needs it to connect",
                    path.display(),
                    error.desc()
                ))
            });
        let is_mixed_up = self.port == TLS_PORT && !self.tls;
        unreadable.chain(
            is_mixed_up.then(|| format!("mqtt: port {TLS_PORT} is for TLS; set `tls = true`")),
        )
    }
}

fn is_one_line(text: &str) -> bool {
    (1..=MAX_TEXT_BYTES).contains(&text.len()) && !text.contains(char::is_control)
}

fn prefix(given: &Option<String>, usual: &str, key: &str) -> Result<String, Invalid> {
    let prefix = given.as_deref().unwrap_or(usual);
    let is_plain = |c: char| c.is_alphanumeric() || " -_.:".contains(c);
    let is_level = |level: &str| !level.is_empty() && level.chars().all(is_plain);
    require(
        is_one_line(prefix) && prefix.split('/').all(is_level),
        key,
        format_args!(
            "must be up to {MAX_TEXT_BYTES} bytes of letters, digits, spaces and `-_.:`, with `/` between its levels, as in \"site/{usual}\""
        ),
    )?;
    Ok(prefix.into())
}

fn host_and_port(broker: &str) -> Option<(&str, Option<u16>)> {
    let (host, port) = match broker.rsplit_once(':').filter(|_| !broker.ends_with(']')) {
        Some((host, port)) => (host, Some(port.parse().ok().filter(|&port| port > 0)?)),
        None => (broker, None),
    };
    let is_name = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    match host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(address) => address.parse::<Ipv6Addr>().ok().map(|_| (address, port)),
        None => (is_one_line(host) && host.chars().all(is_name)).then_some((host, port)),
    }
}

#[cfg(test)]
mod tests {
    use super::host_and_port;
    use proptest::prelude::*;
    use std::net::{IpAddr, SocketAddr};

    proptest! {
        #![proptest_config(crate::seeded(300))]
        #[test]
        fn an_address_is_read_as_the_standard_library_writes_it(address: IpAddr, port in 1u16..) {
            let [whole, host] = [SocketAddr::new(address, port).to_string(), address.to_string()];
            prop_assert_eq!(host_and_port(&whole), Some((host.as_str(), Some(port))));
        }

        #[test]
        fn no_text_gives_a_host_with_a_scheme_or_a_path(text in "(mqtt://)?[a-c.\\[\\]:/ é0-9]{0,12}") {
            prop_assert!(host_and_port(&text).is_none_or(|(host, _)| !host.is_empty() && !host.contains(['/', ' ', '['])));
        }
    }
}
