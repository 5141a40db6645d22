//! What a connection to the broker is made from, and why one failed.

use super::discovery::identifier;
use super::topics::Topics;
use crate::config::{MqttPlan, read_text};
use rumqttc::{
    ConnectReturnCode, ConnectionError, LastWill, MqttOptions, QoS, TlsConfiguration, Transport,
};
use std::path::Path;

/// The broker sends the last will after one and a half times this many seconds of silence.
const KEEP_ALIVE_SECONDS: u16 = 15;
/// A larger message ends the connection.
const MAX_PACKET_BYTES: usize = 1 << 20;

/// The files are read for each connection, so a new password or certificate needs no restart.
pub fn options(plan: &MqttPlan) -> Result<MqttOptions, String> {
    let read = |path: &Path| read_text(path).map_err(|error| error.to_string());
    let mut options = MqttOptions::new(client_id(plan), (plan.host.as_str(), plan.port));
    let will = LastWill::new(
        Topics(&plan.prefix).status(),
        "offline",
        QoS::AtLeastOnce,
        true,
    );
    // In a clean session the broker keeps no command for us while we are away.
    options
        .set_clean_session(true)
        .set_keep_alive(KEEP_ALIVE_SECONDS)
        .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
        .set_last_will(will);
    match (&plan.username, &plan.password_file) {
        (Some(username), Some(path)) => {
            let password = read(path)?.lines().next().unwrap_or_default().to_string();
            options.set_credentials(username, password);
        }
        (Some(username), None) => _ = options.set_username(username),
        (None, _) => {}
    }
    if let Some(authority) = &plan.ca_file {
        let identity = match &plan.identity {
            Some([certificate, key]) => Some((read(certificate)?.into(), read(key)?.into())),
            None => None,
        };
        options.set_transport(Transport::tls(read(authority)?.into(), identity, None));
    } else if plan.tls {
        let system = TlsConfiguration::try_default_rustls().map_err(|error| {
            format!("the system's certificates cannot be read: {error}; set `mqtt.ca_file`")
        })?;
        options.set_transport(Transport::tls_with_config(system));
    }
    Ok(options)
}

/// It stays the same from run to run. The broker then drops a dead connection when the next one comes, and the old
/// will cannot follow the new `online`.
fn client_id(plan: &MqttPlan) -> String {
    plan.client_id.clone().unwrap_or_else(|| {
        let host = nix::unistd::gethostname().unwrap_or_default();
        format!("{}-{}", identifier(&plan.prefix), host.to_string_lossy())
    })
}

/// The cause and the cure.
pub fn explain(error: &ConnectionError, plan: &MqttPlan, was_connected: bool) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    let cure = match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "check `mqtt.username` and `mqtt.password_file`"
        }
        ConnectionError::Tls(_) => {
            "check that its certificate is for that name and from `mqtt.ca_file`, and that the port speaks TLS"
        }
        _ if was_connected => {
            "if that goes on, see its log, and check that no other daemon has the same `mqtt.prefix`"
        }
        _ if plan.tls => "check that it runs there, and whether it wants a client's certificate",
        _ => "check that it runs there, and whether it wants `mqtt.tls`",
    };
    format!("{error}; {cure}")
}
