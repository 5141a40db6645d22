use super::*;
use crate::settings::from_table;
use proptest::prelude::*;

fn sensor(keys: &str) -> Curve {
    let settings: SensorSettings = from_table(keys.parse().unwrap()).unwrap();
    settings.curve(Some([0.0, 50.0])).unwrap()
}

#[track_caller]
fn reads(curve: &Curve, signal: f64, cold_junction: f64, expected: f64, within: f64) {
    let value = curve.value(signal, cold_junction).unwrap();
    assert!((value - expected).abs() < within, "{value} for {expected}");
}

#[test]
fn thermocouples_match_the_tables_of_nist() {
    // The millivolts at −200 °C, and at every 100 °C from there.
    let k = [
        -5.891, -3.554, 0.0, 4.096, 8.138, 12.209, 16.397, 20.644, 24.905, 29.129, 33.275, 37.326,
        41.276, 45.119, 48.838, 52.410,
    ];
    let j = [
        -7.890, -4.633, 0.0, 5.269, 10.779, 16.327, 21.848, 27.393, 33.102, 39.132, 45.494, 51.877,
        57.953, 63.792, 69.553,
    ];
    let t = [-5.603, -3.379, 0.0, 4.279, 9.288, 14.862, 20.872];
    for (kind, table, at_50) in [("k", &k[..], 2.023), ("j", &j, 2.585), ("t", &t, 2.036)] {
        let curve = sensor(&format!("kind = 'type-{kind}'\ncold_junction = 0"));
        for (i, &millivolts) in table.iter().enumerate() {
            let celsius = 100.0 * i as f64 - 200.0;
            reads(&curve, millivolts, 0.0, celsius, 0.1);
            reads(&curve, millivolts - at_50, 50.0, celsius, 0.1);
        }
        assert_eq!(curve.value(78.0, 25.0), None);
        assert_eq!(curve.value(-78.0, 25.0), None);
        assert_eq!(curve.value(4.0, 850.0), None);
    }
}

#[test]
fn platinum_matches_the_table_of_iec_60751() {
    let table = [
        (-200.0, 18.52),
        (-150.0, 39.72),
        (-100.0, 60.26),
        (-50.0, 80.31),
        (0.0, 100.0),
        (50.0, 119.40),
        (100.0, 138.51),
        (200.0, 175.86),
        (300.0, 212.05),
        (400.0, 247.09),
        (500.0, 280.98),
        (600.0, 313.71),
        (700.0, 345.28),
        (800.0, 375.70),
        (850.0, 390.48),
    ];
    for (celsius, ohms) in table {
        reads(&sensor("kind = 'pt100'"), ohms, 0.0, celsius, 0.1);
        reads(
            &sensor("kind = 'pt100'\nleads = 1.2"),
            ohms + 1.2,
            0.0,
            celsius,
            0.1,
        );
        reads(&sensor("kind = 'pt1000'"), 10.0 * ohms, 0.0, celsius, 0.1);
    }
    for broken in [0.0, 2.0, 430.0, f64::INFINITY] {
        assert_eq!(sensor("kind = 'pt100'").value(broken, 0.0), None);
    }
}

#[test]
fn a_thermistor_follows_its_equation_on_either_side_of_a_divider() {
    // These are the usual coefficients and resistances of a 10 kΩ thermistor of the type 10K3.
    let by_three = sensor("kind = 'ntc'\nsteinhart_hart = [1.129241e-3, 2.341077e-4, 8.775468e-8]");
    for (celsius, ohms) in [
        (0.0, 32_650.0),
        (25.0, 10_000.0),
        (50.0, 3_602.0),
        (100.0, 678.3),
    ] {
        reads(&by_three, ohms, 0.0, celsius, 0.1);
    }
    let at_85 = 10_000.0 * (3950.0_f64 * (1.0 / 358.15 - 1.0 / 298.15)).exp();
    for (key, share) in [("pull_up", at_85), ("pull_down", 4700.0)] {
        let curve = sensor(&format!(
            "kind = 'ntc'\nr25 = 10000\nbeta = 3950\n{key} = 4700"
        ));
        reads(&curve, share / (at_85 + 4700.0), 0.0, 85.0, 1e-9);
        for counts in [0.0, 3.0, 1020.0, 1023.0] {
            assert_eq!(curve.value(counts / 1023.0, 0.0), None);
        }
    }
}

#[test]
fn a_square_root_rests_at_zero_and_refuses_a_broken_loop() {
    let curve = sensor("kind = 'square-root'");
    let of_milliamperes = |current: f64| curve.value((current - 4.0) / 16.0, 0.0);
    assert_eq!(
        [0.0, 3.9, 8.0, 20.0, 24.0].map(of_milliamperes),
        [None, Some(0.0), Some(25.0), Some(50.0), None]
    );
}

#[test]
fn a_table_is_straight_between_its_points_and_ends_with_them() {
    let curve = table(&[[2900.0, 0.0], [1250.0, 40.0], [310.0, 80.0]]).unwrap();
    assert_eq!(
        [309.0, 310.0, 780.0, 2075.0, 2900.0, 2901.0].map(|raw| curve.value(raw, 0.0)),
        [None, Some(80.0), Some(60.0), Some(20.0), Some(0.0), None]
    );
    let turned = table(&[[0.0, 0.0], [1.0, 5.0], [2.0, 4.0]]).unwrap_err();
    assert!(turned.to_string().contains("table[2]"), "{turned}");
}

proptest! {
    #![proptest_config(crate::seeded(300))]
    #[test]
    fn every_curve_reads_what_its_emulated_sensor_gives(share in 0.001..0.999, junction in -20.0..60.0) {
        let curves = [
            "kind = 'type-k'\ncold_junction = 0",
            "kind = 'type-j'\ncold_junction = 0",
            "kind = 'type-t'\ncold_junction = 0",
            "kind = 'pt1000'\npull_up = 1000\nleads = 3",
            "kind = 'ntc'\nr25 = 1e5\nbeta = 4000",
        ];
        let falling = table(&[[310.0, 80.0], [1250.0, 40.0], [2900.0, 0.0]]).unwrap();
        for curve in curves.map(sensor).into_iter().chain([falling]) {
            let Limits { low, high } = curve.range();
            let value = low + share * (high - low);
            reads(&curve, curve.signal(value, junction), junction, value, 1e-4);
            prop_assert_eq!(curve.value(curve.signal(high + 300.0 * share, junction), junction), None);
        }
    }

    #[test]
    fn no_table_and_no_signal_panics(points in prop::collection::vec(any::<[f64; 2]>(), 0..4), signal: f64) {
        if let Ok(curve) = table(&points) {
            prop_assert!(curve.value(signal, 0.0).is_none_or(f64::is_finite));
        }
    }
}
