//! The oscillation watch: what to do about a loop that oscillates.

use super::LoopTuning;
use super::guard_dip::GuardDip;
use super::oscillation::{Detector, Oscillation};
use crate::control::{LoopPlan, Mode, PulserPlan, Status};
use crate::law::Limits;
use crate::model::Complex;
use crate::settings::rounded;
use crate::tuning::{Rule, Tuning};
use std::f64::consts::{FRAC_2_PI, TAU};

/// A swing of the output by fewer dead bands than this is hunting: a band each way, and as much again for the dead time.
const HUNTING_BANDS: f64 = 4.0;
/// Uneven swings are the loop's own only if they take the output over this share of its range, as a wander does not.
const UNEVEN_SWING: f64 = 0.2;
/// A sound loop's error is less than this many times a swing of its setpoint.
const MOST_SENSITIVITY: f64 = 2.5;
/// Where the loop's gain is this high it holds the plant firmly, and a steady swing there is a load's. One that takes
/// the output to a limit needs the second, since a loop that has gone unstable ends up at its limits too.
const FIRM_GAIN: f64 = 3.0;
const FIRM_GAIN_AT_LIMIT: f64 = 8.0;
/// After this many periods with no sign of it, an oscillation is over.
const QUIET_PERIODS: f64 = 30.0;
/// The autotunes that one spell of oscillation may start.
const MAX_TESTS: u32 = 4;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize, strum::Display,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum OnOscillation {
    /// Step down the ladder, and ask for an autotune at the bottom.
    #[default]
    Detune,
    /// The same, and start the autotune.
    Autotune,
    Alarm,
    Off,
}

/// What the watch wants done, with its reason in words.
pub enum Advice {
    /// Rule out a valve that sticks, and then have this [judged](Watch::judge).
    Sighting(Oscillation),
    /// Go one rung down the ladder.
    Detune(String),
    /// Go back up to this rung.
    Restore(u32, String),
    Autotune(String),
    Alarm(String),
    /// The oscillation is over.
    Quiet,
}

/// One spell of oscillation.
struct Episode {
    first: Oscillation,
    /// The rung of the ladder on which the spell began.
    first_rung: u32,
    /// Sightings at the bottom of the ladder.
    at_bottom: u32,
    /// Set once the cause is known to lie outside the loop.
    outside: bool,
    /// Whether it grew even after a step down, which no outside cause makes it do.
    grew: bool,
    /// Samples without a sighting after which it is over.
    samples_left: f64,
    /// The output at which an autotune is to start, and the reason.
    test_from: Option<(f64, String)>,
}

pub struct Watch {
    policy: OnOscillation,
    output_limits: Limits,
    /// These are for a positive and for a negative output.
    pulsers: [Option<PulserPlan>; 2],
    side_limits: [Limits; 2],
    /// The largest change of the output that an actuator may not get.
    dead_band: f64,
    /// The same around zero, in a loop that heats and cools.
    changeover_band: f64,
    detector: Detector,
    dip: GuardDip,
    /// The operator's setpoint. An inner loop has none, and nor has one in remote, since their targets move all the time.
    target: Option<f64>,
    is_inner: bool,
    output: f64,
    episode: Option<Episode>,
    /// The swing of the output and the rung with which the latest spell began.
    latest_start: Option<(f64, u32)>,
}

impl Watch {
    pub fn new(policy: OnOscillation, plan: &LoopPlan) -> Self {
        Self {
            policy,
            output_limits: plan.output_limits,
            pulsers: plan.cooling.map_or([plan.pulser; 2], |_| plan.pulsers()),
            side_limits: plan.side_limits(),
            dead_band: [
                plan.on_change,
                plan.cooling.and_then(|cooling| cooling.on_change),
            ]
            .into_iter()
            .flatten()
            .fold(0.0, |widest, plan| plan.dead_band.max(widest)),
            changeover_band: plan.cooling.map_or(0.0, |cooling| cooling.dead_band),
            detector: Detector::new(),
            dip: GuardDip::default(),
            target: None,
            is_inner: plan.is_inner,
            output: 0.0,
            episode: None,
            latest_start: None,
        }
    }

    /// After a swap, only what follows counts.
    pub fn restart(&mut self) {
        self.detector.restart();
    }

    /// Forgets the oscillation, for a tuning that somebody has chosen.
    pub fn end_spell(&mut self) {
        self.episode = None;
        self.latest_start = None;
    }

    /// The same, if the swing of the output with which the latest spell began has another cause. Returns the rung of
    /// that time. The spell may be over, since a detune hides a slow swing.
    pub fn end_spell_if(&mut self, has_other_cause: impl Fn(f64) -> bool) -> Option<u32> {
        let (_, rung) = self
            .latest_start
            .filter(|&(swing, _)| has_other_cause(swing))?;
        self.end_spell();
        Some(rung)
    }

    /// Whether the loop oscillates for a cause that is known to lie outside it.
    pub fn blames_outside(&self) -> bool {
        self.episode.as_ref().is_some_and(|episode| episode.outside)
    }

    #[inline]
    pub fn observe(&mut self, status: &Status, tuning: &LoopTuning) -> Option<Advice> {
        // A paced loop is watched on its law's clock.
        if self.policy == OnOscillation::Off || status.steps == 0 {
            return None;
        }
        let (setpoint, measurement) = status.setpoint.zip(status.measurement)?;
        let target = status
            .target
            .filter(|_| !self.is_inner && !status.remote.is_selected);
        if std::mem::replace(&mut self.target, target) != target
            || !status.is_closed_loop()
            || status.is_overridden
        {
            self.detector.restart();
        }
        let last_output = std::mem::replace(&mut self.output, status.plant_input);
        // Detuning may shrink what a periodic load does, which must not pass for a cure.
        let known = self
            .episode
            .as_ref()
            .is_some_and(|episode| self.may_be_forced(&episode.first));
        let delay = || tuning.running.delay_samples().max(1);
        let [measurement, output] = self.dip.hidden(
            [measurement, status.plant_input],
            setpoint,
            status.restrained,
            delay,
        );
        let seen = self.detector.push(setpoint, measurement, output, known);
        if seen.is_none() && self.episode.is_none() {
            return None;
        }
        self.follow_up(seen, known, last_output, status, tuning)
    }

    /// Takes a sample that has a sighting, or that falls in a spell.
    fn follow_up(
        &mut self,
        seen: Option<Oscillation>,
        known: bool,
        last_output: f64,
        status: &Status,
        tuning: &LoopTuning,
    ) -> Option<Advice> {
        if let Some(seen) =
            seen.filter(|seen| self.matters(seen, known) && !self.is_ripple(seen, &tuning.running))
        {
            return Some(Advice::Sighting(seen));
        }
        // An open loop is quiet whatever its tuning.
        let episode = self
            .episode
            .as_mut()
            .filter(|_| status.mode() == Mode::Auto)?;
        // In the middle of its swing the output is near the one that holds the setpoint, and the
        // measurement is about to turn the way that the relay will push it.
        let crosses = |(middle, _): &mut (f64, String)| {
            (last_output < *middle) != (status.plant_input < *middle)
        };
        if let Some((_, words)) = episode.test_from.take_if(crosses) {
            return Some(Advice::Autotune(words));
        }
        episode.samples_left -= 1.0;
        self.episode
            .take_if(|episode| episode.samples_left < 0.0)
            .map(|_| Advice::Quiet)
    }

    /// Whether it moves the output by enough to act on, and is more than the loop following its setpoint.
    fn matters(&self, seen: &Oscillation, known: bool) -> bool {
        let share = match (seen.is_regular, known) {
            (false, _) => UNEVEN_SWING,
            // An output that hunts by a digit or two is not worth detuning for.
            (true, false) => 0.01,
            (true, true) => 0.0,
        };
        seen.output.1 - seen.output.0 > share * self.output_limits.span().unwrap_or(0.0)
            && seen.amplitude > MOST_SENSITIVITY * seen.setpoint_amplitude
    }

    /// Whether it is too slow to be the loop's own, as a daily load is.
    fn is_too_slow(&self, seen: &Oscillation, tuning: &Tuning) -> bool {
        let firm = if self.may_be_forced(seen) {
            FIRM_GAIN
        } else {
            FIRM_GAIN_AT_LIMIT
        };
        let spans_range = seen.output == (self.output_limits.low, self.output_limits.high);
        let omega = TAU / (seen.period * tuning.conditions.sample_time);
        let tuning = tuning.side_at(seen.output.0 + seen.output.1);
        seen.is_steady() && !spans_range && tuning.loop_gain(omega).is_some_and(|gain| gain > firm)
    }

    /// Whether switching explains it, which no tuning would cure: the pulses themselves, or the slow
    /// beat of the on-time that rounding and the minimum times move from one period to another, or a dead band.
    fn is_ripple(&self, seen: &Oscillation, tuning: &Tuning) -> bool {
        let (least, most) = seen.output;
        // An integral hunts through a dead band, from one side of it to the other and a little beyond.
        let band = self.dead_band.max(if least * most < 0.0 {
            self.changeover_band
        } else {
            0.0
        });
        most - least < HUNTING_BANDS * band
            || [least, most]
                .into_iter()
                .any(|output| self.is_from_pulses(seen, tuning, output))
    }

    /// Whether the pulses of the side that acts at that output explain it.
    fn is_from_pulses(&self, seen: &Oscillation, tuning: &Tuning, output: f64) -> bool {
        let side = usize::from(output < 0.0);
        let Some(PulserPlan {
            period,
            min_on,
            min_off,
            ..
        }) = self.pulsers[side]
        else {
            return false;
        };
        let tuning = tuning.side_at(output);
        let h = tuning.conditions.sample_time;
        let span = self.side_limits[side].span().unwrap_or(0.0);
        let explained = tuning.model.as_ref().map_or(0.0, |model| {
            let time = period as f64 * h;
            let pulses = FRAC_2_PI * model.delay_free_at(Complex::new(0.0, TAU / time)).norm();
            let lag = if model.integrates() {
                1.0
            } else {
                model.lag_sum().max(time)
            };
            let beat = 0.5 * min_on.max(min_off).max(1) as f64 * h * model.gain().abs() / lag;
            // Feedback may double either.
            2.0 * span * (pulses + beat)
        });
        seen.period <= 2.5 * period as f64 || seen.amplitude < explained
    }

    /// A loop's own oscillation grows unless a limit holds it.
    fn may_be_forced(&self, seen: &Oscillation) -> bool {
        let unlimited =
            self.output_limits.low < seen.output.0 && seen.output.1 < self.output_limits.high;
        unlimited && seen.is_steady()
    }

    /// What to do about an oscillation that no valve explains.
    pub fn judge(&mut self, seen: Oscillation, tuning: &Tuning, rungs: u32) -> Option<Advice> {
        let what = format!(
            "the loop oscillates by ±{} with a period of {} s",
            rounded(seen.amplitude),
            rounded(seen.period * tuning.conditions.sample_time)
        );
        let period_within = |first: &Oscillation, share: f64| {
            (seen.period - first.period).abs() <= share * first.period + 0.25
        };
        // A known outside cause must not hide a new oscillation, even one of the same period.
        let same = |first: &Oscillation| {
            period_within(first, 0.15) && seen.amplitude < 2.0 * first.amplitude
        };
        self.episode
            .take_if(|episode| episode.outside && !same(&episode.first));
        let is_new = self.episode.is_none();
        if is_new {
            self.latest_start = Some((seen.output.1 - seen.output.0, rungs));
        }
        let may_be_forced = self.may_be_forced(&seen);
        let is_too_slow = self.is_too_slow(&seen, tuning);
        let episode = self.episode.get_or_insert(Episode {
            first: seen,
            first_rung: rungs,
            at_bottom: 0,
            outside: false,
            grew: false,
            samples_left: 0.0,
            test_from: None,
        });
        episode.samples_left = QUIET_PERIODS * seen.period.max(episode.first.period);
        episode.grew |= !is_new && seen.growth > 2.0;
        let gentler = tuning.gentler();
        if episode.outside {
            return None;
        } else if is_new && is_too_slow {
            episode.outside = true;
            return Some(Advice::Alarm(format!(
                "{what}, which is too slow for its own doing, so the cause is outside the loop: look for a periodic load"
            )));
        } else if self.policy == OnOscillation::Alarm || tuning.rule() == Rule::Manual {
            return is_new.then(|| {
                Advice::Alarm(format!(
                    "{what}; lower the gains, or autotune it with a rule"
                ))
            });
        }

        // A loop's own oscillation changes with its tuning.
        let unchanged = match gentler {
            Some(_) => episode.first.is_steady() && period_within(&episode.first, 0.02),
            None => period_within(&episode.first, 0.06),
        };
        if rungs > episode.first_rung && may_be_forced && unchanged && !episode.grew {
            episode.outside = true;
            let words = format!(
                "{what}, and detuning did not help, so the cause is outside the loop: look for a periodic load; the tuning is restored"
            );
            return Some(Advice::Restore(episode.first_rung, words));
        }
        if gentler.is_some() {
            return Some(Advice::Detune(what));
        }
        episode.at_bottom += 1;
        let words = format!(
            "{what}, even with the gentlest tuning; the plant has changed, and needs a new autotune"
        );
        // The first sighting after a swap may be bent by it, unless it clearly grows.
        let certain = if seen.growth > 2.0 {
            episode.at_bottom <= 2
        } else {
            episode.at_bottom == 2
        };
        if self.policy != OnOscillation::Autotune {
            return certain.then_some(Advice::Alarm(words));
        }
        // A test that starts from a swinging plant can fail, so it gets more than one try.
        if certain || (2..2 + MAX_TESTS).contains(&episode.at_bottom) {
            episode.test_from = Some(((seen.output.0 + seen.output.1) / 2.0, words));
        }
        None
    }
}
