//! Steers a model of the plant to a target, fast, within limits and without overshoot.

use super::Limits;
use crate::model::{Filter, Model, Sampled};

/// The share of the available braking that the plan counts on.
const BRAKING_MARGIN: f64 = 0.5;

/// State feedback around the model's two slowest poles, in deviations from rest.
///
/// It brings `speed − approach·distance` to zero with one lag. With a constant `approach` the
/// response is two lags; far from the target `approach` drops to what the output can brake from.
#[derive(Clone, Debug)]
pub struct Planner {
    filter: Filter,
    /// What a unit of input adds to the state.
    push: [f64; 2],
    /// Output per unit of the first state.
    position_scale: f64,
    /// Speed, in units a second, per unit of the second state; 0 for a first-order model.
    speed_scale: f64,
    /// 1/s.
    approach: f64,
    /// The approach, in 1/s, that the plant's own damping stops without overshoot.
    coasting_approach: f64,
    /// Acceleration per unit of input.
    thrust: f64,
    /// The input that holds a unit of output.
    holding: f64,
    /// The input that moves the model by a unit a sample, once its fast pole has settled.
    inertia: f64,
    pole: f64,
}

impl Planner {
    pub fn new(model: &Model, lag: f64, sample_time: f64) -> Self {
        let poles = match model.two_poles() {
            poles if poles.den().len() == 1 => {
                Model::from_lags(poles.gain(), &[sample_time / 10.0], false, 0.0)
            }
            poles => poles,
        };
        let sampled = Sampled::new(&poles, sample_time);
        let tap = sampled.tap(0.0);
        let push = [tap.newer[0], tap.newer[1]];
        let filter = Filter::new(&sampled, [tap]);
        let position_scale = sampled.state_scale();
        // A lead in the plant is cancelled by a lag in the plan, or the measurement would overshoot.
        let slow_lag = lag.max(model.lead());
        let (speed_scale, coasting_approach, last_lag) = match *poles.den() {
            [a, b, c] => {
                let fast_pole = (b + (b * b - 4.0 * a * c).max(0.0).sqrt()) / (2.0 * a);
                (sampled.rate * position_scale, fast_pole, lag)
            }
            _ => (0.0, f64::INFINITY, slow_lag.max(1.5 * lag)),
        };
        Self {
            filter,
            push,
            position_scale,
            speed_scale,
            approach: 1.0 / slow_lag,
            coasting_approach,
            thrust: poles.gain() / poles.den()[0],
            holding: if poles.integrates() {
                0.0
            } else {
                1.0 / poles.gain()
            },
            inertia: if poles.integrates() {
                1.0
            } else {
                poles.lag_sum()
            } / (poles.gain() * sample_time),
            pole: (-sample_time / last_lag).exp(),
        }
    }

    pub fn reset(&mut self) {
        self.filter.reset();
    }

    /// Where the model is, without its dead time.
    pub fn position(&self) -> f64 {
        self.filter.output()
    }

    /// The input that holds the model at `level`.
    pub fn holding(&self, level: f64) -> f64 {
        self.holding * level
    }

    /// The input for `target` is `offset + slope·target`; this returns offset and slope.
    /// `room` is the range left to the planner once the plant holds still.
    #[inline]
    pub fn input_for(&self, target: f64, room: Limits) -> (f64, f64) {
        let distance = target - self.filter.output();
        let mut approach = self.approach;
        if approach > self.coasting_approach {
            let holding = self.holding * target;
            let brake = if distance * self.thrust > 0.0 {
                holding - room.low
            } else {
                room.high - holding
            };
            let deceleration = BRAKING_MARGIN * self.thrust.abs() * brake.max(0.0);
            if 2.0 * deceleration < approach * approach * distance.abs() {
                approach = (2.0 * deceleration / distance.abs())
                    .sqrt()
                    .max(self.coasting_approach);
            }
        }
        let surface =
            |state: &[f64]| self.speed_scale * state[1] + approach * self.position_scale * state[0];
        let effect = surface(&self.push);
        let offset = (self.pole * surface(self.filter.state())
            - surface(&self.filter.free_response::<2>()))
            / effect;
        (offset, approach * (1.0 - self.pole) / effect)
    }

    /// The inputs that can be taken back, at `rate` a sample, before the model passes `target`.
    #[inline]
    pub fn retractable(&self, target: f64, rate: f64) -> Limits {
        if rate.is_infinite() {
            return Limits::NONE;
        }
        let coasting = self.speed_scale * self.filter.state()[1] / self.coasting_approach;
        let way = self.inertia * (target - self.filter.output() - coasting);
        let bound = self.holding * target
            + (2.0 * BRAKING_MARGIN * rate * way.abs())
                .sqrt()
                .copysign(way);
        if way >= 0.0 {
            Limits {
                high: bound,
                ..Limits::NONE
            }
        } else {
            Limits {
                low: bound,
                ..Limits::NONE
            }
        }
    }

    #[inline]
    pub fn advance(&mut self, input: f64) {
        self.filter.advance([[input, 0.0]]);
    }
}
