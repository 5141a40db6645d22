//! From a master's write to the commands that `ctl` would give.
//!
//! A master may write its registers at every scan, whether or not anybody has changed them. A value that it has
//! written just before is a *repeat*, and is nobody's decision. So a repeat keeps a setpoint, a mode or an output in
//! force, but it ends no relay test or profile, turns on nothing that a profile has turned off, and does no action twice.

use super::frame::Exception;
use super::registers::{Field, MODES};
use crate::config::ModbusServerPlan;
use crate::control::{LoopPlan, Mode, ProfileAction};
use crate::supervisor::{Faceplate, ProfileStart, Request};
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// The masters that are remembered. Past that many, the one that has been silent for longest is forgotten.
const MAX_MASTERS: usize = 256;

/// What one write has for one loop.
pub type Written = BTreeMap<Field, u32>;

/// The requests of one write, in order. If any value is impossible there are none, but words that say so.
pub fn requests(
    written: &Written,
    faceplate: &Faceplate,
    of_loop: &LoopPlan,
    plan: &ModbusServerPlan,
) -> Result<Vec<(Field, Request)>, String> {
    let mode = written
        .get(&Field::Mode)
        .and_then(|&raw| MODES.get(raw as usize));
    let mut requests = Vec::new();
    for (&field, &raw) in written {
        let request = match (field, raw) {
            // A block of registers has these whether or not they apply.
            (Field::Setpoint, _) if written.get(&Field::Remote) == Some(&1) => continue,
            (Field::Output, _) if mode.is_some_and(|&mode| mode != Mode::Manual) => continue,
            (Field::Mode, _)
                if mode == Some(&Mode::Fault) && faceplate.status.fault().is_some() =>
            {
                continue;
            }
            (Field::Reset | Field::Acknowledge | Field::Profile | Field::StartProfile, 0) => {
                continue;
            }

            // Nobody means less than 1e-38, which is what a round number becomes when its words are swapped.
            (Field::Setpoint | Field::Output, _) if f32::from_bits(raw).is_subnormal() => {
                return Err(
                    "the float's two words seem to be swapped; send the high one first".into(),
                );
            }
            (Field::Setpoint, _) => Some(decimal(raw))
                .filter(|&value| of_loop.takes_setpoint(value))
                .map(Request::Setpoint),
            (Field::Output, _) => Some(decimal(raw))
                .filter(|&value| value.is_finite() && of_loop.output_limits.contains(value))
                .map(Request::Output),
            (Field::Mode, _) => mode
                .copied()
                .filter(|&mode| mode != Mode::Fault)
                .map(Request::Mode),
            (Field::Remote, 0 | 1) => Some(Request::Remote(raw == 1)),
            (Field::Reset, 1) => Some(Request::Reset),
            (Field::Acknowledge, 1) => Some(Request::Acknowledge(None)),
            (Field::Profile, 1) => Some(Request::Profile(ProfileAction::Start)),
            (Field::Profile, 2) => Some(Request::Profile(ProfileAction::Pause)),
            (Field::Profile, 3) => Some(Request::Profile(ProfileAction::Skip)),
            (Field::Profile, 4) => Some(Request::Profile(ProfileAction::Abort)),
            (Field::StartProfile, _) => plan.profiles.get(&(raw as u16)).map(|name| {
                Request::StartProfile(ProfileStart {
                    name: Some(name.clone()),
                    after: None,
                })
            }),
            _ => None,
        };
        let impossible = || match field {
            Field::Setpoint => format!(
                "the setpoint {:?} is outside `input.limits` or `input.range`",
                decimal(raw)
            ),
            Field::Output => format!("the output {:?} is outside `output.range`", decimal(raw)),
            _ => format!("{raw} means nothing in that register; `deadtime check` prints the map"),
        };
        requests.push((field, request.ok_or_else(impossible)?));
    }
    Ok(requests)
}

/// The number that somebody meant by this f32. Its nearest f64 would make 99.9 more than a limit of 99.9.
fn decimal(raw: u32) -> f64 {
    f32::from_bits(raw).to_string().parse().unwrap_or(f64::NAN)
}

/// Whether the request sets the loop going, which must not follow a part of the same write that was refused.
pub fn starts_something(request: &Request) -> bool {
    matches!(
        request,
        Request::Mode(Mode::Auto | Mode::Autotune)
            | Request::Profile(ProfileAction::Start)
            | Request::StartProfile(_)
    )
}

/// The last write of a register.
#[derive(Clone, Copy)]
pub struct LastWrite {
    raw: u32,
    time: Instant,
    pub refusal: Option<Exception>,
}

#[derive(Default)]
struct Master {
    last_seen: Option<Instant>,
    writes: HashMap<(usize, Field), LastWrite>,
    /// The level of each loop's profile, as it last read that. Some masters write back what they have read.
    levels_read: HashMap<usize, u32>,
}

/// What each master has lately written. It is known by its address, since many connect anew for each request.
#[derive(Default)]
pub struct Masters(HashMap<IpAddr, Master>);

impl Masters {
    fn get(&mut self, address: IpAddr, now: Instant) -> &mut Master {
        if self.0.len() >= MAX_MASTERS && !self.0.contains_key(&address) {
            let oldest = self.0.values().map(|master| master.last_seen).min();
            self.0.retain(|_, master| Some(master.last_seen) != oldest);
        }
        let master = self.0.entry(address).or_default();
        master.last_seen = Some(now);
        master
    }

    /// Notes a write. Returns the one before, if this repeats it.
    pub fn note_write(
        &mut self,
        address: IpAddr,
        register: (usize, Field),
        raw: u32,
        longest_scan: Duration,
    ) -> Option<LastWrite> {
        let time = Instant::now();
        let master = self.get(address, time);
        let fresh = LastWrite {
            raw,
            time,
            refusal: None,
        };
        let is_echo =
            register.1 == Field::Setpoint && master.levels_read.remove(&register.0) == Some(raw);
        let last = master.writes.get(&register).copied();
        let repeated = last.filter(|last| last.raw == raw && time - last.time <= longest_scan);
        let refusal = repeated.and_then(|last| last.refusal);
        master
            .writes
            .insert(register, LastWrite { refusal, ..fresh });
        repeated.or(is_echo.then_some(fresh))
    }

    /// Notes how the last write was answered, since a repeat that does nothing gets the same answer.
    pub fn note_answer(
        &mut self,
        address: IpAddr,
        register: (usize, Field),
        refusal: Option<Exception>,
    ) {
        if let Some(last) = self.get(address, Instant::now()).writes.get_mut(&register) {
            last.refusal = refusal;
        }
    }

    pub fn note_level_read(&mut self, address: IpAddr, loop_index: usize, level: f64) {
        let master = self.get(address, Instant::now());
        master
            .levels_read
            .insert(loop_index, (level as f32).to_bits());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(1000))]
        #[test]
        fn a_number_of_six_digits_comes_through_an_f32_unchanged(digits in -999_999..=999_999, exponent in -9..9) {
            let meant: f64 = format!("{digits}e{exponent}").parse().unwrap();
            prop_assert_eq!(decimal((meant as f32).to_bits()), meant);
        }
    }

    #[test]
    fn a_crowd_of_masters_takes_bounded_memory_and_pushes_out_none_that_scans() {
        let mut masters = Masters::default();
        let mut write = |number: u32| {
            masters.note_write(
                IpAddr::V4(number.into()),
                (0, Field::Reset),
                1,
                Duration::MAX,
            )
        };
        write(0);
        for stranger in 1..2000 {
            assert!(write(stranger).is_none() && write(0).is_some());
        }
        assert!(masters.0.len() <= MAX_MASTERS);
    }
}
