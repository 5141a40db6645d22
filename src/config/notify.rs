//! The `[notify]` table. `docs/alarms.md` says what each key means.

use crate::settings::{Invalid, Rate, Seconds, require, require_within};
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NotifySettings {
    pub command: Vec<String>,
    #[serde(default = "usual_timeout")]
    pub timeout: Seconds,
    #[serde(default = "usual_retries")]
    pub retries: u32,
    #[serde(default = "usual_burst")]
    pub burst: u32,
    #[serde(default = "usual_rate")]
    pub rate: Rate,
    #[serde(default)]
    pub profiles: bool,
}

/// A web service answers within this, even over a poor line.
fn usual_timeout() -> Seconds {
    Seconds(20.0)
}

/// These last for about twenty minutes, in which a router has restarted.
fn usual_retries() -> u32 {
    6
}

/// One lost device raises a fault and a few alarms on each of its loops, and then clears them.
fn usual_burst() -> u32 {
    20
}

fn usual_rate() -> Rate {
    Rate(1.0 / 60.0)
}

impl NotifySettings {
    /// Nobody would otherwise find out before the first alarm.
    pub fn warning(&self) -> Option<String> {
        let warning = crate::child::missing(self.command.first()?, "".as_ref())?;
        Some(format!("notify.command: {warning}"))
    }

    pub fn check(&self) -> Result<(), Invalid> {
        crate::child::check(&self.command)?;
        require_within(Some(self.timeout.0), 0.01, 3600.0, "timeout")?;
        require_within(Some(self.retries.into()), 0.0, 100.0, "retries")?;
        require_within(Some(self.burst.into()), 1.0, 1000.0, "burst")?;
        require(
            (1e-6..=100.0).contains(&self.rate.0),
            "rate",
            "must be above 0 and at most 100 a second, as in \"60/h\"",
        )
    }
}
