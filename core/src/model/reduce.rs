//! Simpler models, for rules and laws that cannot use the whole one.

use super::{Model, multiply, roots};

impl Model {
    /// A model of at most `count` lags and no zero, by Skogestad's half rule.
    ///
    /// It keeps the gain and the sum of all lags and the dead time. An oscillating pair counts
    /// as two equal lags, an inverse response as dead time, and a lead shortens the longest lag.
    pub fn reduced(&self, count: usize) -> Self {
        let mut lags = self
            .lags
            .clone()
            .unwrap_or_else(|| time_constants(self.stable_den()));
        let mut dead_time = self.dead_time;
        for lead in time_constants(&self.num) {
            match lags.first_mut() {
                Some(longest) if lead > 0.0 => *longest = (*longest - lead).max(0.1 * *longest),
                _ => dead_time += (-lead).max(0.0),
            }
        }
        lags.sort_by(|a, b| b.total_cmp(a));
        let dropped = lags.split_off(count.min(lags.len()));
        dead_time += dropped.iter().sum::<f64>();
        if let (Some(kept), Some(first_dropped)) = (lags.last_mut(), dropped.first()) {
            *kept += first_dropped / 2.0;
            dead_time -= first_dropped / 2.0;
        }
        Self::from_lags(self.gain(), &lags, self.integrates(), dead_time)
    }

    /// The gain and at most two poles, with no zero and no dead time.
    pub(crate) fn two_poles(&self) -> Self {
        let poles = Self {
            num: vec![self.gain()],
            ..self.clone()
        };
        let poles = if self.den.len() <= 3 {
            poles
        } else {
            poles.reduced(2 - usize::from(self.integrates()))
        };
        poles.with_dead_time(0.0)
    }

    /// The model that is `share` of the way to another. If they are too unlike, the nearer.
    pub fn blended(&self, other: &Self, share: f64) -> Self {
        let mix = |a: f64, b: f64| a + share * (b - a);
        let mix_all =
            |a: &mut dyn Iterator<Item = &f64>, b: &mut dyn Iterator<Item = &f64>| -> Vec<f64> {
                let pairs = std::iter::from_fn(|| {
                    Some((a.next(), b.next())).filter(|pair| *pair != (None, None))
                });
                pairs
                    .map(|(a, b)| mix(*a.unwrap_or(&0.0), *b.unwrap_or(&0.0)))
                    .collect()
            };
        let nearer = if share < 0.5 { self } else { other };
        let dead_time = mix(self.dead_time, other.dead_time);
        let polynomial = |a: &[f64], b: &[f64]| {
            mix_all(&mut a.iter().rev(), &mut b.iter().rev())
                .into_iter()
                .rev()
                .collect::<Vec<_>>()
        };
        match (&self.lags, &other.lags) {
            _ if self.integrates() != other.integrates() => nearer.clone(),
            (Some(a), Some(b)) => Self::from_lags(
                mix(self.gain(), other.gain()),
                &mix_all(&mut a.iter(), &mut b.iter()),
                self.integrates(),
                dead_time,
            ),
            _ => Self::from_polynomials(
                &polynomial(&self.num, &other.num),
                &polynomial(&self.den, &other.den),
                dead_time,
            )
            .unwrap_or_else(|_| nearer.clone()),
        }
    }

    /// The time constant of the slowest stable zero, or 0.
    pub(crate) fn lead(&self) -> f64 {
        time_constants(&self.num).into_iter().fold(0.0, f64::max)
    }

    /// The model that a predictor runs. An integrator would leave an offset under load, so it
    /// is given a leak that is slow beside the dead time and the lags.
    pub(crate) fn for_predictor(&self) -> Self {
        if !self.integrates() || self.dead_time == 0.0 {
            return self.clone();
        }
        let leak = 4.0 * (self.dead_time + self.lag_sum());
        Self {
            num: self.num.iter().map(|c| c * leak).collect(),
            den: multiply(self.stable_den(), &[leak, 1.0]),
            dead_time: self.dead_time,
            lags: None,
        }
    }
}

/// The real parts of −1/root, longest first. They add up to the polynomial's first moment.
fn time_constants(poly: &[f64]) -> Vec<f64> {
    let mut times: Vec<f64> = roots(poly).iter().map(|root| -root.inv().re).collect();
    times.sort_by(|a, b| b.total_cmp(a));
    times
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_half_rule_splits_the_first_dropped_lag() {
        let model = Model::from_lags(2.0, &[3.0, 2.0, 1.0, 0.5], false, 20.0);
        assert_eq!(model.reduced(1), Model::from_lags(2.0, &[4.0], false, 22.5));
        assert_eq!(
            model.reduced(2),
            Model::from_lags(2.0, &[3.0, 2.5], false, 21.0)
        );
    }

    #[test]
    fn an_inverse_response_becomes_dead_time() {
        let reduced = Model::from_polynomials(&[-2.0, 4.0], &[6.0, 2.0], 1.0)
            .unwrap()
            .reduced(1);
        assert_eq!((reduced.gain(), reduced.dead_time()), (2.0, 1.5));
        assert!((reduced.lag_sum() - 3.0).abs() < 1e-12);
    }
}
