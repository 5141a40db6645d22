//! A model as users write it and as the JSON shows it.

use super::{MAX_DELAY_SAMPLES, MAX_ORDER, Model, Sampled};
use crate::settings::{Invalid, Seconds, require};
use serde::{Deserialize, Serialize, Serializer, ser::SerializeStruct};

/// Either `gain`, `lags` and `integrator`, or `num` and `den`; and `dead_time`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelSettings {
    /// The static gain, or for an integrator the slope per unit of input.
    pub gain: Option<f64>,
    /// The time constants.
    pub lags: Option<Vec<Seconds>>,
    /// Whether the plant integrates.
    pub integrator: Option<bool>,
    /// The numerator's coefficients, in falling powers of s.
    pub num: Option<Vec<f64>>,
    /// The denominator's coefficients, in falling powers of s.
    pub den: Option<Vec<f64>>,
    /// The dead time.
    pub dead_time: Option<Seconds>,
}

impl ModelSettings {
    /// Refuses a mix of the two forms, or half of one.
    pub fn check_form(&self) -> Result<(), Invalid> {
        const FORMS: &str = "give either `gain` and `lags`, or `num` and `den`";
        if self.num.is_none() && self.den.is_none() {
            require(
                self.gain.is_some(),
                "gain",
                format_args!("is missing; {FORMS}"),
            )?;
            let order = self.lag_seconds().len() + usize::from(self.integrator == Some(true));
            return require(
                order <= MAX_ORDER,
                "lags",
                format_args!("is past the limit of {MAX_ORDER}; count the shortest as dead time"),
            );
        }
        let mixed = self.gain.is_some() || self.lags.is_some() || self.integrator.is_some();
        require(!mixed, "num", format_args!("mixes two forms; {FORMS}"))?;
        require(
            self.num.is_some(),
            "num",
            format_args!("is missing; {FORMS}"),
        )?;
        require(
            self.den.is_some(),
            "den",
            format_args!("is missing; {FORMS}"),
        )
    }

    /// The lags that are given, in seconds.
    pub fn lag_seconds(&self) -> Vec<f64> {
        self.lags.iter().flatten().map(|lag| lag.0).collect()
    }

    /// The model, if a loop can run it at `sample_time`.
    pub fn build(&self, sample_time: f64) -> Result<Model, Invalid> {
        self.check_form()?;
        let dead_time = self.dead_time.unwrap_or_default().0;
        let too_long = format_args!(
            "is past the limit of {MAX_DELAY_SAMPLES} samples; use a longer `sample_time`"
        );
        require(
            dead_time / sample_time <= MAX_DELAY_SAMPLES,
            "dead_time",
            too_long,
        )?;
        let model = match (&self.num, &self.den) {
            (Some(num), Some(den)) => Model::from_polynomials(num, den, dead_time)?,
            _ => Model::from_lags(
                self.gain.unwrap_or(0.0),
                &self.lag_seconds(),
                self.integrator == Some(true),
                dead_time,
            ),
        };
        require(
            (1e-30..=1e30).contains(&model.gain().abs()),
            "gain",
            "must be a number other than 0, from 1e-30 to 1e30 in size",
        )?;
        require(
            Sampled::new(&model, sample_time).is_finite(),
            "",
            "its times are too far from the sample time; check their units",
        )?;
        Ok(model)
    }
}

impl Serialize for Model {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Model", 6)?;
        fields.serialize_field("num", &self.num)?;
        fields.serialize_field("den", &self.den)?;
        fields.serialize_field("dead_time", &self.dead_time)?;
        fields.serialize_field("gain", &self.lags().map(|_| self.gain()))?;
        fields.serialize_field("lags", &self.lags)?;
        fields.serialize_field("integrator", &self.integrates())?;
        fields.end()
    }
}

impl<'de> Deserialize<'de> for Model {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Shown {
            num: Vec<f64>,
            den: Vec<f64>,
            dead_time: f64,
            lags: Option<Vec<f64>>,
        }
        let Shown {
            num,
            den,
            dead_time,
            lags,
        } = Shown::deserialize(deserializer)?;
        let model =
            Self::from_polynomials(&num, &den, dead_time).map_err(serde::de::Error::custom)?;
        Ok(Self { lags, ..model })
    }
}
