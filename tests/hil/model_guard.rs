//! The guard that compares measurement and model must trip on an open loop, and on nothing else.

use deadtime::{Config, Mode, Simulation};

const LAWS: [&str; 4] = ["sp-pid", "pid", "smith", "predictive-pi"];

#[derive(Clone, Copy)]
struct Plant {
    name: &'static str,
    gain: f64,
    lags: &'static [f64],
    dead_time: f64,
    ambient: f64,
    setpoint: f64,
    sample_time: f64,
    noise: f64,
    quantum: f64,
    /// An integrating plant has one.
    outflow: Option<f64>,
}

const HOT_END: Plant = Plant {
    name: "hot-end",
    gain: 4.3,
    lags: &[178.0, 12.0],
    dead_time: 11.0,
    ambient: 22.0,
    setpoint: 200.0,
    sample_time: 0.5,
    noise: 0.1,
    quantum: 0.25,
    outflow: None,
};

#[rustfmt::skip]
const PLANTS: [Plant; 7] = [
    HOT_END,
    Plant { name: "oven", gain: 3.0, lags: &[180.0, 25.0], dead_time: 20.0, setpoint: 150.0, sample_time: 1.0, ..HOT_END },
    Plant { name: "tclab", gain: 0.7, lags: &[140.0, 20.0], dead_time: 2.0, setpoint: 50.0, quantum: 0.32, ..HOT_END },
    Plant { name: "pipe", gain: 0.8, lags: &[8.0, 2.0], dead_time: 40.0, setpoint: 55.0, sample_time: 1.0, ..HOT_END },
    Plant { name: "cooler", gain: -3.2, lags: &[18.0, 5.0], dead_time: 20.0, setpoint: -100.0, ..HOT_END },
    Plant { name: "floor", gain: 0.15, lags: &[14400.0, 1800.0], dead_time: 900.0, setpoint: 28.0, sample_time: 60.0, noise: 0.02, quantum: 0.1, ..HOT_END },
    Plant { name: "tank", gain: 0.005, lags: &[5.0], dead_time: 8.0, setpoint: 50.0, noise: 0.05, quantum: 0.1, outflow: Some(40.0), ..HOT_END },
];

/// One loop: keys of its plant and of itself, and its events, each with its time in delays.
#[derive(Clone, Default)]
struct Case {
    name: String,
    plant: String,
    keys: String,
    events: Vec<(f64, String)>,
}

impl Plant {
    /// The dead time and all lags but the longest, as in the table of `docs/safety.md`.
    fn delay(&self) -> f64 {
        self.dead_time
            + self
                .lags
                .iter()
                .skip(usize::from(self.outflow.is_none()))
                .sum::<f64>()
    }

    fn form(&self, gain: f64, lags: f64, dead_time: f64) -> String {
        let lags: Vec<f64> = self.lags.iter().map(|lag| lag * lags).collect();
        let (gain, dead_time, integrator) = (
            self.gain * gain,
            self.dead_time * dead_time,
            self.outflow.is_some(),
        );
        format!(
            "gain = {gain}, lags = {lags:?}, dead_time = {dead_time}, integrator = {integrator}"
        )
    }

    /// More mass lengthens the longest lag, or slows an integrator.
    fn loaded(&self, mass: f64) -> String {
        if self.outflow.is_some() {
            return self.form(1.0 / mass, 1.0, 1.0);
        }
        let lags = [self.lags[0] * mass, self.lags[1]];
        format!(
            "gain = {}, lags = {lags:?}, dead_time = {}",
            self.gain, self.dead_time
        )
    }

    /// The setpoint that is this share of the usual way from ambient.
    fn setpoint_at(&self, share: f64) -> String {
        format!(
            "setpoint = {}",
            self.ambient + share * (self.setpoint - self.ambient)
        )
    }

    /// Each case under every law and with every kind of sensor.
    fn varied(&self, cases: &[Case]) -> Vec<Case> {
        let laws = LAWS
            .iter()
            .filter(|&&law| self.outflow.is_none() || law != "predictive-pi");
        let sensors = [
            (0.0, 0.0),
            (self.noise, 0.0),
            (0.0, self.quantum),
            (self.noise, self.quantum),
        ];
        let mut all = Vec::new();
        for (law, (noise, quantum)) in laws.flat_map(|law| sensors.map(|sensor| (law, sensor))) {
            all.extend(cases.iter().map(|case| Case {
                name: format!(
                    "{}, {}, {law}, noise {noise}, quantum {quantum}",
                    self.name, case.name
                ),
                plant: format!("{}, noise = {noise}, quantum = {quantum}", case.plant),
                keys: format!("law = '{law}', model = {{ {} }}", self.form(1.0, 1.0, 1.0)),
                ..case.clone()
            }));
        }
        all
    }

    fn case(&self, name: &str, [gain, lags, dead_time]: [f64; 3], events: &[(f64, &str)]) -> Case {
        let events = events.iter().map(|&(at, keys)| (at, keys.into())).collect();
        Case {
            name: name.into(),
            plant: self.form(gain, lags, dead_time),
            events,
            ..Case::default()
        }
    }

    /// When each case first has a fault, and whether it still has one at the end. Times are in delays.
    fn trips(&self, cases: &[Case], duration: f64) -> Vec<(Option<f64>, bool)> {
        let Self {
            ambient,
            setpoint,
            sample_time,
            ..
        } = self;
        let (mut text, mut events) = (
            format!("scenario.duration = {}\n", duration * self.delay()),
            String::new(),
        );
        for (
            i,
            Case {
                plant,
                keys,
                events: own,
                ..
            },
        ) in cases.iter().enumerate()
        {
            let load = -self.outflow.unwrap_or(0.0);
            text += &format!(
                "plants.n{i:04} = {{ {plant}, ambient = {ambient}, load = {load} }}
                loops.n{i:04} = {{ {keys}, sample_time = {sample_time}, setpoint = {setpoint}, output.range = [0, 100] }}\n"
            );
            for (at, keys) in own {
                events += &format!(
                    "{{ loop = 'n{i:04}', at = {}, {keys} }},\n",
                    at * self.delay()
                );
            }
        }
        let config = Config::parse(&[&format!("{text}events = [{events}]")])
            .unwrap_or_else(|error| panic!("{error}"));
        let mut trips = vec![(None, false); cases.len()];
        Simulation::new(&config).unwrap().run(|row| {
            let (first, now) = &mut trips[row.loop_index];
            // A fault with no reading is another guard's.
            *now = row.mode == Mode::Fault && !row.measurement.is_nan();
            if *now {
                assert_eq!(row.output, 0.0);
                first.get_or_insert(row.time / self.delay());
            }
        });
        trips
    }

    fn false_alarms(&self, cases: &[Case], duration: f64) -> Vec<String> {
        let trips = self.trips(cases, duration).into_iter().zip(cases);
        trips
            .filter_map(|((at, _), case)| Some(format!("{}: after {:.0} delays", case.name, at?)))
            .collect()
    }
}

const EXACT: [f64; 3] = [1.0; 3];

#[test]
fn it_trips_on_an_open_loop() {
    let mut misses = Vec::new();
    for plant in PLANTS {
        let mut cases = Vec::new();
        for fault in ["sensor-detached", "sensor-stuck", "actuator-dead"] {
            for (when, at) in [
                ("from the start", 0.0),
                ("while heating", 2.0),
                ("at the setpoint", 80.0),
            ] {
                // A reading that sticks on the setpoint does no harm, and shows once that moves.
                let moved = if fault == "sensor-stuck" && at > 0.0 {
                    1.25
                } else {
                    1.0
                };
                let event = format!("fault = '{fault}', {}", plant.setpoint_at(moved));
                cases.push(plant.case(&format!("{fault} {when}"), EXACT, &[(at, &event)]));
            }
        }
        let cases = plant.varied(&cases);
        for (case, (tripped, latched)) in cases.iter().zip(plant.trips(&cases, 120.0)) {
            // The bounds of docs/safety.md. The predictive PI is slow to raise its output on a long lag.
            let bound = if case.name.contains("predictive-pi") {
                25.0
            } else {
                8.0
            };
            let took = tripped.map(|time| time - case.events[0].0);
            println!("{}: {took:.1?}", case.name);
            if !(latched && took.is_some_and(|time| (0.0..bound).contains(&time))) {
                misses.push(format!("{}: tripped after {took:.1?} delays", case.name));
            }
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn a_noisy_sensor_that_goes_quiet_on_the_setpoint_trips() {
    let cases = HOT_END.varied(&[HOT_END.case("", EXACT, &[(120.0, "fault = 'sensor-stuck'")])]);
    let noisy: Vec<_> = cases
        .into_iter()
        .filter(|case| case.plant.contains("noise = 0.1"))
        .collect();
    for (case, (tripped, _)) in noisy.iter().zip(HOT_END.trips(&noisy, 140.0)) {
        // 400 samples are 8.7 delays.
        assert!(
            tripped.is_some_and(|time| (120.0..129.0).contains(&time)),
            "{}: {tripped:?}",
            case.name
        );
    }
}

#[test]
fn a_tank_whose_outflow_stops_is_healthy() {
    let tank = Plant {
        outflow: Some(80.0),
        ..PLANTS[6]
    };
    let cases = tank.varied(&[tank.case(
        "no outflow",
        EXACT,
        &[(100.0, "load = 80"), (200.0, "load = 0")],
    )]);
    assert_eq!(tank.false_alarms(&cases, 260.0), [""; 0]);
}

#[test]
fn it_rides_out_what_healthy_plants_do() {
    let mut alarms = Vec::new();
    for plant in PLANTS {
        let [low, high, too_low, too_high] =
            [0.3, 1.5, -0.5, 4.0].map(|share| plant.setpoint_at(share));
        let steps = [(80.0, &*high), (140.0, &*low)];
        let out_of_reach = [(60.0, &*too_high), (160.0, &*too_low)];
        let loads = [
            (60.0, "load = -30"),
            (110.0, "load = 30"),
            (160.0, "load = 0"),
            (210.0, "load = -50"),
        ];
        let by_hand = [
            (40.0, "output = 100"),
            (120.0, "mode = 'auto'"),
            (160.0, "output = 0"),
            (220.0, "mode = 'auto'"),
        ];
        let with = |keys: &str, case: Case| Case {
            plant: format!("{}, {keys}", case.plant),
            ..case
        };
        let mut cases = vec![
            plant.case("loads", EXACT, &loads),
            plant.case(
                "a load that is too much",
                EXACT,
                &[(40.0, &high), (100.0, "load = -55")],
            ),
            plant.case("three times the lags", [1.0, 3.0, 1.0], &steps),
            Case {
                plant: plant.loaded(6.0),
                ..plant.case("six times the mass", EXACT, &steps)
            },
            plant.case("half the gain", [0.5, 1.0, 1.0], &out_of_reach),
            plant.case(
                "half the gain and three times the lags",
                [0.5, 3.0, 1.0],
                &out_of_reach,
            ),
            plant.case("out of reach", EXACT, &out_of_reach),
            plant.case("manual", [0.7, 1.0, 1.0], &by_hand),
            plant.case(
                "a gap in the readings",
                EXACT,
                &[(
                    60.0,
                    &format!("fault = 'sensor-nan', duration = {}", 30.0 * plant.delay()),
                )],
            ),
            plant.case(
                "an offset",
                EXACT,
                &[(
                    80.0,
                    &format!("offset = {}", 0.2 * (plant.ambient - plant.setpoint)),
                )],
            ),
            with(
                "actuator.stiction = 5",
                plant.case("stiction", EXACT, &steps),
            ),
            with(
                &format!("actuator.rate = {}", 25.0 / plant.delay()),
                plant.case("a slow valve", EXACT, &steps),
            ),
            with(
                "initial_input = 60",
                plant.case("a warm start", EXACT, &[(0.0, &too_high)]),
            ),
        ];
        for corner in [
            [0.7, 0.7, 1.3],
            [0.7, 1.3, 1.3],
            [1.3, 0.7, 1.3],
            [1.3, 1.3, 0.7],
        ] {
            cases.push(plant.case(
                &format!("errors of {corner:?}"),
                corner,
                &[steps[0], loads[1], (180.0, &too_high)],
            ));
        }
        let past_the_share = [
            plant.case(
                "a swing of 80 % in the load",
                EXACT,
                &[(60.0, "load = 30"), (160.0, "load = -50")],
            ),
            with(
                "initial_input = 90",
                plant.case("a hot start", EXACT, &[(0.0, &plant.setpoint_at(2.2))]),
            ),
        ];
        // Noise that throws the output against its limit leaves an offset, and then these may trip.
        let quiet = plant
            .varied(&past_the_share)
            .into_iter()
            .filter(|case| case.plant.contains("noise = 0,"));
        alarms.extend(
            plant.false_alarms(
                &plant
                    .varied(&cases)
                    .into_iter()
                    .chain(quiet)
                    .collect::<Vec<_>>(),
                260.0,
            ),
        );
    }
    assert!(alarms.is_empty(), "{}", alarms.join("\n"));
}

#[test]
fn an_autotuned_model_guards_too() {
    for (fault, law) in ["sensor-detached", "sensor-stuck", "actuator-dead"]
        .into_iter()
        .zip(LAWS)
    {
        let event = format!("fault = '{fault}', setpoint = 240");
        let case = HOT_END.case(
            "",
            EXACT,
            &[(120.0, "load = -30"), (160.0, "load = 0"), (200.0, &event)],
        );
        let (plant, keys) = (
            case.plant.clone() + ", noise = 0.1, quantum = 0.25",
            format!("law = '{law}', mode = 'autotune'"),
        );
        let (tripped, latched) = HOT_END.trips(
            &[Case {
                plant,
                keys,
                ..case
            }],
            260.0,
        )[0];
        assert!(
            latched && tripped.is_some_and(|time| (200.0..210.0).contains(&time)),
            "{fault}: {tripped:?}"
        );
    }
}

#[test]
fn its_keys_turn_it_off_and_make_it_wait() {
    let case = HOT_END.case("", EXACT, &[(80.0, "fault = 'sensor-detached'")]);
    let with = |guard: &str| Case {
        keys: format!("model = {{ {} }}, guard.{guard}", case.plant),
        ..case.clone()
    };
    let trips = HOT_END.trips(
        &[
            with("enabled = false"),
            with(&format!("patience = {}", 20.0 * HOT_END.delay())),
        ],
        120.0,
    );
    assert_eq!(trips[0].0, None);
    assert!(
        trips[1]
            .0
            .is_some_and(|time| (100.0..103.0).contains(&time)),
        "{trips:?}"
    );
}
