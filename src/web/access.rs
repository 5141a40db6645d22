//! Who may look, and who may change.

use crate::rt::RuntimeSettings;
use hyper::HeaderMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

const TOKEN_DIGITS: usize = 32;

pub struct Access {
    pub token: String,
    /// In lower case.
    hosts: Vec<String>,
}

impl Access {
    pub fn new(settings: &RuntimeSettings, token_file: &Path) -> Result<Self, String> {
        let own = fs::read_to_string("/proc/sys/kernel/hostname")
            .unwrap_or_default()
            .trim()
            .to_string();
        let listened = settings
            .listen
            .as_deref()
            .map(without_port)
            .map(String::from);
        let hosts = ["localhost".into(), format!("{own}.local"), own]
            .into_iter()
            .chain(listened)
            .chain(settings.hosts.iter().cloned());
        let token = kept_token(token_file)
            .map_or_else(new_token, Ok)
            .map_err(|error| format!("cannot make a token: {error}"))?;
        if let Err(error) = keep_token(token_file, &token) {
            tracing::warn!(
                "cannot write {}: {error}; `deadtime ctl dashboard` still gives the token",
                token_file.display()
            );
        }
        Ok(Self {
            token,
            hosts: hosts.map(|host| host.to_lowercase()).collect(),
        })
    }

    /// Refuses what another site's page has sent, or has sent under a name that it pointed at this PC.
    /// A link from elsewhere may open the page itself.
    pub fn admit(&self, headers: &HeaderMap, is_page: bool) -> Result<(), &'static str> {
        let header = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = header("host").unwrap_or_default();
        let name = without_port(host).to_lowercase();
        if name.is_empty()
            || !(self.hosts.contains(&name)
                || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok())
        {
            return Err("this daemon is not known by that name; add the name to `runtime.hosts`");
        }
        let own_origin = |origin: &str| {
            origin
                .split_once("://")
                .is_some_and(|(_, rest)| rest.eq_ignore_ascii_case(host))
        };
        let own_site = |site: &str| matches!(site, "same-origin" | "none") || is_page;
        let own = header("origin").is_none_or(own_origin)
            && header("sec-fetch-site").is_none_or(own_site);
        if own {
            Ok(())
        } else {
            Err("requests from other sites are refused")
        }
    }

    pub fn may_change(&self, headers: &HeaderMap) -> bool {
        let given = headers
            .get("authorization")
            .and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
        given.is_some_and(|given| constant_time_eq::constant_time_eq(given, self.token.as_bytes()))
    }
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':')
        .filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()))
        .map_or(host, |parts| parts.0)
}

/// An earlier run's, so that open pages go on working; unless others could read or have written it.
fn kept_token(path: &Path) -> Option<String> {
    let private = path.symlink_metadata().is_ok_and(|file| {
        file.is_file() && file.uid() == nix::unistd::geteuid().as_raw() && file.mode() & 0o027 == 0
    });
    let token = private
        .then(|| fs::read_to_string(path).ok())??
        .trim()
        .to_string();
    (token.len() == TOKEN_DIGITS && token.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then_some(token)
}

fn new_token() -> io::Result<String> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(format!("{:01$x}", u128::from_le_bytes(bytes), TOKEN_DIGITS))
}

fn keep_token(path: &Path, token: &str) -> io::Result<()> {
    if kept_token(path).is_some() {
        return Ok(());
    }
    let _ = fs::remove_file(path);
    writeln!(
        File::options()
            .write(true)
            .create_new(true)
            .mode(0o640)
            .open(path)?,
        "{token}"
    )
}
