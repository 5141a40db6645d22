//! An input's `table` and `sensor`. `docs/sensors.md` says what each key means.

use super::Curve;
use super::resistance::{Circuit, Element, ResistiveSensor};
use super::thermocouple::{COLD_JUNCTION_CELSIUS, ThermocoupleType};
use crate::io::{ChannelSettings, Role};
use crate::law::Limits;
use crate::settings::{Invalid, from_table, require, require_within};
use serde::Deserialize;

/// A data sheet with a row for each degree has some hundreds.
const MOST_POINTS: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
enum SensorKind {
    Ntc,
    Pt100,
    Pt1000,
    TypeK,
    TypeJ,
    TypeT,
    SquareRoot,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SensorSettings {
    kind: SensorKind,
    r25: Option<f64>,
    beta: Option<f64>,
    steinhart_hart: Option<[f64; 3]>,
    pull_up: Option<f64>,
    pull_down: Option<f64>,
    ohms: Option<[f64; 2]>,
    leads: Option<f64>,
    millivolts: Option<[f64; 2]>,
    cold_junction: Option<toml::Value>,
}

pub enum ColdJunctionSettings {
    Celsius(f64),
    Measured(Box<ChannelSettings>),
}

/// The curve through points that may come in either order.
pub fn table(points: &[[f64; 2]]) -> Result<Curve, Invalid> {
    require(
        (2..=MOST_POINTS).contains(&points.len()),
        "table",
        format_args!("must list 2 to {MOST_POINTS} points, each as [raw, value]"),
    )?;
    let ways = |pair: &[[f64; 2]]| [0, 1].map(|i| pair[1][i].partial_cmp(&pair[0][i]));
    for (i, pair) in points.windows(2).enumerate() {
        let moves = (0..2).all(|j| (1e-30..1e30).contains(&(pair[1][j] - pair[0][j]).abs()));
        require(
            moves && ways(pair) == ways(points),
            &format!("table[{}]", i + 1),
            "turns back or repeats; from point to point, each of the two numbers must only rise or only fall",
        )?;
    }
    let mut points = points.to_vec();
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    Ok(Curve::Table(points))
}

impl SensorSettings {
    /// `range` is the input's.
    pub fn curve(&self, range: Option<[f64; 2]>) -> Result<Curve, Invalid> {
        self.check_keys()?;
        let couple = |couple| self.cold_junction().map(|_| Curve::Thermocouple(couple));
        match self.kind {
            SensorKind::Ntc => self.resistive(self.thermistor()?),
            SensorKind::Pt100 => self.resistive(Element::Platinum(100.0)),
            SensorKind::Pt1000 => self.resistive(Element::Platinum(1000.0)),
            SensorKind::TypeK => couple(ThermocoupleType::K),
            SensorKind::TypeJ => couple(ThermocoupleType::J),
            SensorKind::TypeT => couple(ThermocoupleType::T),
            SensorKind::SquareRoot => range
                .map(|range| Curve::SquareRoot(Limits::between(range)))
                .ok_or_else(|| Invalid::new("kind", "a square root needs the input's `range`")),
        }
    }

    /// The curve's signal at the two ends of `raw`. With none, the device's number is that signal.
    pub fn signal_ends(&self) -> Option<[f64; 2]> {
        let is_share =
            self.pull_up.or(self.pull_down).is_some() || self.kind == SensorKind::SquareRoot;
        (self.ohms.or(self.millivolts)).or(is_share.then_some([0.0, 1.0]))
    }

    /// A signal at either of these is that of a device which is past its full scale. Zero is none of them, since at 0 mV a
    /// thermocouple is only as warm as its cold junction.
    pub fn rails(&self) -> Limits {
        let ends = self.ohms.or(self.millivolts);
        let Limits { low, high } = ends.map_or(Limits::NONE, Limits::between);
        Limits {
            low: if low == 0.0 { f64::NEG_INFINITY } else { low },
            high,
        }
    }

    /// It is `None` for a sensor that has none.
    pub fn cold_junction(&self) -> Result<Option<ColdJunctionSettings>, Invalid> {
        let key = "cold_junction";
        match &self.cold_junction {
            None => require(
                !self.is_thermocouple(),
                key,
                "is missing; give the terminals' temperature in °C, or a table with the input that measures it",
            )
            .map(|()| None),
            Some(toml::Value::Table(table)) => {
                let input = measured_junction(table.clone()).map_err(|e| e.under(key))?;
                Ok(Some(ColdJunctionSettings::Measured(Box::new(input))))
            }
            Some(value) => {
                let celsius: f64 = (value.clone().try_into())
                    .map_err(|_| Invalid::new(key, "write a temperature in °C, or an input's table"))?;
                let Limits { low, high } = COLD_JUNCTION_CELSIUS;
                require_within(Some(celsius), low, high, key)?;
                Ok(Some(ColdJunctionSettings::Celsius(celsius)))
            }
        }
    }

    fn is_thermocouple(&self) -> bool {
        matches!(
            self.kind,
            SensorKind::TypeK | SensorKind::TypeJ | SensorKind::TypeT
        )
    }

    fn check_keys(&self) -> Result<(), Invalid> {
        let is_ntc = self.kind == SensorKind::Ntc;
        let is_couple = self.is_thermocouple();
        let is_resistive = !is_couple && self.kind != SensorKind::SquareRoot;
        let keys = [
            ("r25", self.r25.is_some(), is_ntc),
            ("beta", self.beta.is_some(), is_ntc),
            ("steinhart_hart", self.steinhart_hart.is_some(), is_ntc),
            ("pull_up", self.pull_up.is_some(), is_resistive),
            ("pull_down", self.pull_down.is_some(), is_resistive),
            ("ohms", self.ohms.is_some(), is_resistive),
            ("leads", self.leads.is_some(), is_resistive),
            ("millivolts", self.millivolts.is_some(), is_couple),
            ("cold_junction", self.cold_junction.is_some(), is_couple),
        ];
        for (key, is_set, suits) in keys {
            let foreign = format_args!("means nothing to the kind `{}`; leave it out", self.kind);
            require(!is_set || suits, key, foreign)?;
        }
        for (key, ends) in [("ohms", self.ohms), ("millivolts", self.millivolts)] {
            require(
                ends.is_none_or(|[low, high]| low < high),
                key,
                "must be [low, high], which are what the two ends of `raw` stand for",
            )?;
        }
        Ok(())
    }

    fn thermistor(&self) -> Result<Element, Invalid> {
        require_within(self.r25, 1.0, 1e8, "r25")?;
        require_within(self.beta, 1000.0, 10_000.0, "beta")?;
        match (self.r25.zip(self.beta), self.steinhart_hart) {
            (Some((r25, beta)), None) => Ok(Element::from_beta(r25, beta)),
            (None, Some(coefficients @ [_, b, c])) if self.r25.or(self.beta).is_none() => {
                let element = Element::Thermistor(coefficients);
                require(
                    b > 0.0 && c.abs() < b / 100.0 && element.ohms(25.0).is_finite(),
                    "steinhart_hart",
                    "fits no thermistor; it is [A, B, C] for kelvin and ohms, as in [1.129e-3, 2.341e-4, 8.78e-8]",
                )
                .map(|()| element)
            }
            _ => Err(Invalid::new(
                "",
                "an NTC needs either `r25` and `beta`, or `steinhart_hart`",
            )),
        }
    }

    fn resistive(&self, element: Element) -> Result<Curve, Invalid> {
        require_within(self.pull_up, 1.0, 1e8, "pull_up")?;
        require_within(self.pull_down, 1.0, 1e8, "pull_down")?;
        require_within(self.leads, 0.0, 1000.0, "leads")?;
        let circuit = match (self.pull_up, self.pull_down, self.ohms) {
            (Some(resistor), None, None) => Circuit::PullUp(resistor),
            (None, Some(resistor), None) => Circuit::PullDown(resistor),
            (None, None, _) => Circuit::Direct,
            _ => {
                return Err(Invalid::new(
                    "",
                    "give only one of `pull_up`, `pull_down` and `ohms`",
                ));
            }
        };
        let sensor = ResistiveSensor {
            element,
            circuit,
            lead_ohms: self.leads.unwrap_or(0.0),
        };
        let Limits { low, high } = sensor.range_celsius();
        let given = Limits::between([low, high].map(|celsius| sensor.signal(celsius)));
        require(
            self.ohms
                .is_none_or(|[least, most]| least < given.high && given.low < most),
            "ohms",
            "has no resistance that this sensor and its `leads` can have; check `kind`",
        )?;
        Ok(Curve::Resistive(sensor))
    }
}

fn measured_junction(table: toml::Table) -> Result<ChannelSettings, Invalid> {
    let input: ChannelSettings = from_table(table)?;
    require(
        !input
            .sensor
            .as_ref()
            .is_some_and(SensorSettings::is_thermocouple),
        "sensor",
        "cannot be another thermocouple; use an NTC, a platinum sensor or a plain scale",
    )?;
    require(
        input.limits.is_none() && input.hold.is_none() && input.filter.is_none(),
        "",
        "takes no `limits`, `hold` or `filter`; those of the thermocouple's input apply",
    )?;
    require(
        input.device.is_some(),
        "device",
        "is missing; name the device that measures the terminals' temperature",
    )?;
    input.check(Role::Input).map(|()| input)
}
