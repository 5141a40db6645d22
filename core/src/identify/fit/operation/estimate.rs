//! The model that best predicts some stretches together, and how well they determine it.

use super::upsets::Explained;
use crate::identify::fit::shape::{Data, Poles, Shape, Upset};
use crate::identify::fit::solver::{NormalEquations, jacobian, least_squares};
use crate::identify::fit::uncertainty::long_run_variance;
use crate::model::{Complex, Model};
use serde::{Deserialize, Serialize};

/// The frequencies at which a loop feels an error in its model, as shares of the highest at which it works.
/// Further down, a relay test knows too little, and feedback under a load bends a fit too much.
const FREQUENCIES: [f64; 3] = [0.5, 0.7, 1.0];
/// A short dead time is compared as if it lagged by this many radians, since the loop tolerates far more than its share.
const LEAST_PHASE: f64 = 1.0;
/// The standard deviation of the change in a lag's logarithm. Where the data cannot tell a lag from dead time or from
/// gain, this keeps the lag as it was.
const LAG_SPREAD: f64 = 0.5;
/// A lag that the running model does not have starts as this share of one over the loop's frequency.
const NEW_LAG: f64 = 0.2;
/// The lag that an integrator might be starts as this multiple of it.
const LONG_LAG: f64 = 50.0;
/// A search starts from the best of this many dead times, up to three times the running one, and then of these factors on
/// the gain. In a loop that rings, a dead time that is off by one period fits nearly as well, so the scan is fine.
const DELAY_STARTS: u32 = 18;
const LONGEST_DELAY: f64 = 3.0;
const GAIN_FACTORS: [f64; 3] = [1.0, 0.5, 2.0];
/// A search gives up after about this many rounds.
const PATIENCE: usize = 12;
/// What each further parameter must take off the deviance, and so must a form that is more than lags.
const PARAMETER_PRICE: f64 = 20.0;
/// A model of two lags may stand for one of three if it is this close.
const CLOSE: f64 = 0.08;
/// A dead time below this share of a point is none.
const NO_DELAY: f64 = 0.01;
/// A difference counts only beyond this many standard deviations.
const DEVIATIONS: f64 = 2.0;

/// A model that ordinary operation has shown. It is part of the saved state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The model, with its dead time at the nominal flow.
    pub model: Model,
    /// The highest frequency at which the loop works on this plant, in rad/s.
    pub omega: f64,
    /// The standard deviation of the response up to that frequency, as a share of it.
    pub uncertainty: f64,
    /// Those of the gain and of the dead time, as shares of them.
    pub parameter_uncertainty: [f64; 2],
}

impl Estimate {
    /// The least by which `model` is off where the loop works, as [`mismatch`] measures it.
    pub fn proven_mismatch(&self, model: &Model) -> f64 {
        mismatch(model, &self.model, self.omega) - DEVIATIONS * self.uncertainty
    }

    /// The same, or else the least share by which its gain or its dead time is off, if that is more.
    pub fn proven_difference(&self, model: &Model) -> f64 {
        let ratios = [
            model.gain() / self.model.gain(),
            model.dead_time() / self.model.dead_time(),
        ];
        let shares = ratios.into_iter().zip(self.parameter_uncertainty);
        shares
            .map(|(ratio, deviation)| ratio.ln().abs() - DEVIATIONS * deviation)
            .filter(|share| share.is_finite() && model.integrates() == self.model.integrates())
            .fold(self.proven_mismatch(model), f64::max)
    }
}

/// How far a plant is from a model for a loop that works up to `omega` rad/s. That is the logarithm of the ratio of
/// their gains, or the difference in phase as a share of the dead time's, whichever is more.
pub fn mismatch(model: &Model, plant: &Model, omega: f64) -> f64 {
    let errors = log_errors(model, plant, omega).into_iter();
    errors.fold(0.0, |most, error| error.abs().max(most))
}

/// The errors in gain and in phase at each frequency.
fn log_errors(model: &Model, plant: &Model, omega: f64) -> Vec<f64> {
    let phase = (omega * model.dead_time()).max(LEAST_PHASE);
    let at = |share: f64| {
        let s = Complex::new(0.0, share * omega);
        let error = (plant.delay_free_at(s) / model.delay_free_at(s)).ln()
            + s * (model.dead_time() - plant.dead_time());
        [error.re, error.im / phase]
    };
    FREQUENCIES.into_iter().flat_map(at).collect()
}

/// The models of one shape around the running one. The parameters are those of the shape, then the logarithm of the
/// factor on the gain, and then the zero's time, if there is one.
pub struct Family {
    shape: Shape,
    gain: f64,
    /// The parameters that come closest to the running model.
    centre: Vec<f64>,
    /// Its unit is one over the loop's frequency.
    scales: Data,
}

/// The best parameters of a family.
pub struct Member<'a> {
    family: &'a Family,
    x: Vec<f64>,
    pub model: Model,
    price: f64,
}

impl Family {
    /// The running model's own form, and those with more lags, since a deposit adds one.
    pub fn around(model: &Model, omega: f64, stretch: &Explained) -> Vec<Self> {
        let reduced = model.reduced(3 - 2 * usize::from(model.integrates()));
        let family = |poles: Poles, gain: f64, dead_time: f64, times: &[f64], zero: Option<f64>| {
            let times = times.iter().map(|time| (time * omega).ln());
            let times = times.chain(std::iter::repeat(NEW_LAG.ln()));
            let centre = [dead_time * omega]
                .into_iter()
                .chain(times.take(poles.parameters()))
                .chain([0.0])
                .chain(zero.map(|time| time * omega));
            Self {
                shape: Shape {
                    poles,
                    zero: zero.is_some(),
                    upset: Upset::None,
                },
                gain,
                centre: centre.collect(),
                scales: Data::new(stretch.stretch.record.clone(), 1.0 / omega),
            }
        };
        let (gain, dead_time) = (model.gain(), reduced.dead_time());
        let lags = reduced.lags().unwrap_or_default();
        let of_lags = |poles: Poles| family(poles, gain, dead_time, lags, None);
        let mut families = match (model.integrates(), lags.len()) {
            (true, _) => {
                // A test takes a very long lag for an integrator.
                let long = [&[LONG_LAG / omega], lags].concat();
                let lagging = family(Poles::TwoLags, gain * long[0], dead_time, &long, None);
                vec![of_lags(Poles::IntegratorAndLag), lagging]
            }
            (false, 0 | 1) => [Poles::Lag, Poles::TwoLags, Poles::ThreeLags]
                .map(of_lags)
                .into(),
            (false, 2) => [Poles::TwoLags, Poles::ThreeLags].map(of_lags).into(),
            (false, _) => vec![of_lags(Poles::ThreeLags)],
        };
        if model.lags().is_none() {
            let rising = |poly: &[f64], power: usize| poly.iter().rev().nth(power).copied();
            let zero = rising(model.num(), 1).map(|slope| slope / gain);
            let sum = model.lag_sum().max(NEW_LAG / omega);
            let root = rising(model.den(), 2).map_or(NEW_LAG * sum, f64::sqrt);
            families.push(match model.integrates() {
                true => family(
                    Poles::IntegratorAndLag,
                    gain,
                    model.dead_time(),
                    &[sum],
                    zero,
                ),
                false => family(Poles::Pair, gain, model.dead_time(), &[root, sum], zero),
            });
        }
        families
    }

    fn model(&self, x: &[f64]) -> Option<Model> {
        let own = &x[1 + self.shape.poles.parameters()..];
        let gain = self.gain * own[0].exp();
        let zero = own.get(1).map_or(0.0, |time| time * self.scales.unit);
        self.shape.model(x, &[0.0, gain, gain * zero], &self.scales)
    }

    /// The prediction errors of all stretches, and then the changes of the lags, all in standard deviations.
    fn errors(&self, x: &[f64], stretches: &[Explained]) -> Vec<f64> {
        let model = self.model(x);
        let of_stretch = |explained: &Explained| match &model {
            Some(model) => explained.errors(model),
            None => vec![f64::NAN; explained.stretch.record.output.len()],
        };
        let lags =
            (1..=self.shape.poles.parameters()).map(|i| (x[i] - self.centre[i]) / LAG_SPREAD);
        stretches.iter().flat_map(of_stretch).chain(lags).collect()
    }

    fn best(&self, stretches: &[Explained]) -> Option<Member<'_>> {
        let cost = |x: &[f64]| self.errors(x, stretches).iter().map(|e| e * e).sum::<f64>();
        let start = |delay: f64, gain: f64| {
            let mut x = self.centre.clone();
            // The search stalls at a dead time of 0, where the cost has a corner.
            x[0] = delay * x[0].max(NEW_LAG);
            x[1 + self.shape.poles.parameters()] = gain.ln();
            x
        };
        let delays =
            (1..=DELAY_STARTS).map(|i| LONGEST_DELAY * f64::from(i) / f64::from(DELAY_STARTS));
        let delay = cheapest(delays, |delay| cost(&start(delay, 1.0)))?;
        let gain = cheapest(GAIN_FACTORS.into_iter(), |gain| cost(&start(delay, gain)))?;
        self.best_near(&start(delay, gain), stretches)
    }

    fn best_near(&self, start: &[f64], stretches: &[Explained]) -> Option<Member<'_>> {
        let x = least_squares(&|x| self.errors(x, stretches), start, PATIENCE).x;
        let model = self.model(&x)?;
        let deviance: f64 = stretches.iter().map(|one| one.deviance(&model)).sum();
        Some(Member {
            family: self,
            price: deviance
                + PARAMETER_PRICE * (x.len() + usize::from(!self.shape.is_usual())) as f64,
            x,
            model,
        })
        .filter(|member| member.price.is_finite())
    }
}

/// The value with the least cost, unless none has a finite one.
pub fn cheapest<T: Copy>(values: impl Iterator<Item = T>, cost: impl Fn(T) -> f64) -> Option<T> {
    let priced = values.map(|value| (cost(value), value));
    let finite = priced.filter(|(cost, _)| cost.is_finite());
    Some(finite.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
}

/// The model that predicts the stretches best for its number of parameters.
pub fn best_of<'a>(families: &'a [Family], stretches: &[Explained]) -> Option<Member<'a>> {
    let members = families.iter().filter_map(|family| family.best(stretches));
    members.min_by(|a, b| a.price.total_cmp(&b.price))
}

/// The same, but with two lags where they come close to three. A third lag takes the place of dead time, and would let
/// the rule ask for too much.
pub fn plainest_of<'a>(families: &'a [Family], stretches: &[Explained]) -> Option<Member<'a>> {
    let best = best_of(families, stretches)?;
    if best.family.shape.poles != Poles::ThreeLags {
        return Some(best);
    }
    let omega = 1.0 / best.family.scales.unit;
    let two_lags = families
        .iter()
        .find(|family| family.shape.poles == Poles::TwoLags);
    let simple = two_lags.and_then(|family| family.best(stretches));
    simple
        .filter(|simple| mismatch(&simple.model, &best.model, omega) < CLOSE)
        .or(Some(best))
}

impl Member<'_> {
    /// The best model near this one for other stretches.
    pub fn refitted(&self, stretches: &[Explained]) -> Option<Self> {
        self.family.best_near(&self.x, stretches)
    }

    /// The model with its least-squares covariance carried over to what a loop feels. `stretches` are those of its fit.
    pub fn estimate(&self, stretches: &[Explained]) -> Estimate {
        let Self {
            family, x, model, ..
        } = self;
        // A plant that has become slower will get a slower loop.
        let omega = (1.0 / family.scales.unit).min(model.ultimate_frequency(0.0));
        let errors = |x: &[f64]| family.errors(x, stretches);
        let residuals = errors(x);
        let covariance = NormalEquations::of(&jacobian(&errors, x, &residuals)).inverse()
            * long_run_variance(&residuals).max(1.0);
        let describe = |x: &[f64]| {
            let other = family.model(x).unwrap_or_else(|| model.clone());
            let delay = other.dead_time() / model.dead_time().max(f64::EPSILON / omega);
            [
                vec![other.gain() / model.gain(), delay],
                log_errors(model, &other, omega),
            ]
            .concat()
        };
        let slopes = jacobian(&describe, x, &describe(x));
        let spread = (&slopes * covariance * slopes.transpose())
            .diagonal()
            .map(f64::sqrt);
        let has_delay = model.dead_time() > NO_DELAY * family.scales.record.sample_time;
        Estimate {
            model: model.with_dead_time(if has_delay { model.dead_time() } else { 0.0 }),
            omega,
            uncertainty: spread.rows(2, spread.len() - 2).max(),
            parameter_uncertainty: [spread[0], spread[1]].map(|share| share.min(f64::MAX)),
        }
    }
}
