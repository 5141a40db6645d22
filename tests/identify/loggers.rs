//! The shapes in which particular programs save their logs.

use crate::common::deadtime;
use crate::plant::{Plant, Row, on_off};
use crate::rig::*;

#[test]
fn a_serial_monitor_s_text_is_read() {
    let at = |t: f64| stamp(t, "%T%.3f -> ");
    let monitor = |head: &str, line: &dyn Fn(Row) -> String| {
        identify(
            log(
                &format!("{}Booting v1.2\n{}{head}", at(0.0), at(0.0)),
                |row| at(row.t) + &line(row),
            ),
            &[],
        )
    };
    let untimed =
        |line: &dyn Fn(Row) -> String| identify(log("ready", line), &["--sample-time", "2"]);
    let marlin = log("echo:busy", |Row { u, y, .. }| {
        format!("ok T:{y:.2} /0.00 B:21.30 /0.00 @:{u} B@:0")
    });
    let answers = [
        (
            "columns",
            monitor("pwm,temp", &|Row { u, y, .. }| format!("{u},{y:.2}")),
        ),
        (
            "blanks",
            monitor("pwm temp", &|Row { u, y, .. }| format!("{u} {y:.2}")),
        ),
        (
            "millis() as time",
            monitor("time,pwm,temp", &|Row { t, u, y }| {
                format!("{},{u},{y:.2}", 1e3 * t + 37.0)
            }),
        ),
        (
            "labels",
            monitor("ready", &|Row { u, y, .. }| format!("Temp:{y:.2},Out:{u}")),
        ),
        (
            "plotter",
            untimed(&|Row { u, y, .. }| format!("Setpoint:60 Input:{y:.2} Output:{u}")),
        ),
        (
            "prose",
            untimed(&|Row { u, y, .. }| format!("Oven temp = {y:.2} °C | Heater power = {u} %")),
        ),
        (
            "decimal commas",
            untimed(&|Row { u, y, .. }| format!("Temp: {y:.2}; PWM: {u}").replace('.', ",")),
        ),
        (
            "a line a value",
            untimed(&|Row { u, y, .. }| format!("Temp: {y:.2}\nPWM: {u}")),
        ),
        (
            "Marlin",
            identify(
                marlin,
                &["--sample-time", "2", "--input", "@", "--output", "T"],
            ),
        ),
        (
            "a typed header",
            identify(
                log("pwm,temp", |Row { t, u, y }| format!("{}{u},{y:.2}", at(t))),
                &[],
            ),
        ),
        (
            "a remark in a table",
            identify(
                log("t,u,y,note", |Row { t, u, y }| {
                    format!("{t},{u},{y},kp=2 ki=1")
                }),
                &[],
            ),
        ),
        (
            "units",
            identify(
                log("", |Row { t, u, y }| {
                    format!("t={}ms T={y:.2}C pwm={u}%", 1e3 * t)
                }),
                &[],
            ),
        ),
        (
            "JSON lines",
            identify(
                log("", |Row { t, u, y }| {
                    format!(
                        r#"{{"time":"{}","temp":{y},"pwm":{u}}}"#,
                        stamp(t, "%FT%TZ")
                    )
                }),
                &[],
            ),
        ),
    ];
    check(answers.map(|(name, answer)| (name, answer.finds_the_oven())));
}

#[test]
fn klipper_s_statistics_are_read() {
    let settings: String = (0..800)
        .map(|i| format!("[stepper_{i}]\nmicrosteps = 16\nposition = {i}, 20\n"))
        .collect();
    let text = log(&settings, |Row { t, u, y }| {
        format!(
            "Stats {:.1}: gcodein=0  mcu: mcu_awake=0.002 srtt=0.000 heater_bed: target=0 temp=21.5 pwm=0.000 \
             sysload=0.08 print_time={:.3} extruder: target=200 temp={y:.1} pwm={u:.3}",
            t + 5081.3,
            (t / 100.0).floor()
        )
    });
    check([
        (
            "two heaters",
            identify(&text, &[]).refuses(2, "extruder pwm"),
        ),
        (
            "one named",
            identify(
                &text,
                &["--input", "extruder pwm", "--output", "extruder temp"],
            )
            .finds_the_oven(),
        ),
    ]);
}

#[test]
fn labview_s_measurement_files_are_read() {
    let head = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2026/03/04\nTime\t23:55:00,5\n\
        ***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t300\t300\t\nDate\t2026/03/04\t2026/03/04\t\n\
        Time\t23:55:00,5\t23:55:00,5\t\nX_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t2,000000\t2,000000\t\n\
        ***End_of_Header***\t\t\t\nX_Value\tHeater\tTemperature\tComment";
    let with_time = log(head, |Row { t, u, y }| {
        format!("{t:.6}\t{u:.6}\t{y:.6}").replace('.', ",")
    });
    let without = log(head, |Row { u, y, .. }| {
        format!("\t{u:.6}\t{y:.6}").replace('.', ",")
    });
    check([
        ("with X", identify(with_time, &[]).finds_the_oven()),
        (
            "with no X",
            identify(without, &["--sample-time", "2"]).finds_the_oven(),
        ),
    ]);
}

#[test]
fn a_historian_s_exports_are_read() {
    let wide = log(
        "Timestamp,TIC101.SP,TIC101.PV,TIC101.OP,Quality",
        |Row { t, u, y }| {
            let (y, quality) = if (200.0..260.0).contains(&t) {
                (25.0, "Bad")
            } else {
                (y, "Good")
            };
            format!("{},60,{y:.2},{u},{quality}", stamp(t, "%F %T"))
        },
    );
    let named = log("time,name,state,pwm,temp", |Row { t, u, y }| {
        format!("{t},oven,1,{u},{y:.2}")
    });
    let long = log("TagName;DateTime;Value", |Row { t, u, y }| {
        let at = stamp(t, "%d.%m.%Y %T");
        format!("TIC101.SP;{at};60\nTIC101.PV;{at};{y:.2}\nTIC101.OP;{at};{u}")
    });
    check([
        (
            "a name beside signals",
            identify(named, &[]).finds_the_oven(),
        ),
        ("a column a tag", identify(wide, &[]).finds_the_oven()),
        ("a row a tag", identify(&long, &[]).finds_the_oven()),
        (
            "no such tag",
            identify(&long, &["--input", "TIC102.OP"]).refuses(2, "TIC101.OP"),
        ),
    ]);
}

#[test]
fn home_assistant_s_history_of_changes_is_read() {
    let room = Plant::new(0.1, &[3000.0], 300.0);
    let rows = room.record(10.0, 8640, 0.0, on_off(24.0, 0.5));
    let changes = |entity: &str, state: &dyn Fn(&Row) -> String| -> String {
        let runs = rows.chunk_by(|a, b| state(a) == state(b));
        runs.map(|run| {
            format!(
                "{entity},{},{}\n",
                state(&run[0]),
                stamp(run[0].t, "%FT%T%.3fZ")
            )
        })
        .collect()
    };
    let text = "entity_id,state,last_changed\n".to_string()
        + &changes("sensor.study_temperature", &|row| format!("{:.1}", row.y))
        + &changes("switch.study_heater", &|row| {
            if row.u > 0.0 { "on" } else { "off" }.into()
        });
    check([(
        "history",
        identify(text, &[]).finds(&Plant { gain: 10.0, ..room }, 0.15),
    )]);
}

#[test]
fn a_trace_with_a_load_in_it_gives_the_plant_and_says_so() {
    let trace = saved("");
    let scenario = [
        "sim",
        "config/modbus-rtu.toml",
        "config/scenarios/oven.toml",
        "--trace",
    ];
    assert!(
        deadtime()
            .args(scenario)
            .arg(trace.path())
            .output()
            .unwrap()
            .status
            .success()
    );
    let answer = identify(std::fs::read(trace.path()).unwrap(), &[]);
    answer
        .finds(&Plant::new(1.0, &[17.0, 6.0], 10.0), 0.03)
        .and(answer.warns("with a load"))
        .unwrap();
}

#[test]
fn the_daemon_s_own_files_are_read() {
    let one_loop = |name: &str, gain: f64| {
        format!(
            "[plants.{name}]\ngain = {gain}\nlags = [40]\ndead_time = 12\nambient = 20\nnoise = 0.03\n\
             [loops.{name}]\nsample_time = 1\nsetpoint = 50\nmode = 'autotune'\noutput.range = [0, 100]\n"
        )
    };
    let (config, trace) = (
        saved(format!(
            "scenario.duration = 900\n{}{}",
            one_loop("a", 0.8),
            one_loop("b", 2.0)
        )),
        saved(""),
    );
    check([(
        "sim",
        run(deadtime()
            .arg("sim")
            .arg(config.path())
            .arg("--trace")
            .arg(trace.path()))
        .succeeds(),
    )]);
    let trace = std::fs::read_to_string(trace.path()).unwrap();
    let history = log(
        "time,loop,setpoint,measurement,output,mode,date",
        |Row { t, u, y }| format!("{t:?},'-a,50.0,{y},{u:?},manual,{}", stamp(t, "%FT%T%.3fZ")),
    );
    check([
        ("several loops", identify(&trace, &[]).refuses(2, "--loop")),
        (
            "no such loop",
            identify(&trace, &["--loop", "c"]).refuses(2, "no loop"),
        ),
        ("a", identify(&trace, &["--loop", "a"]).finds_the_oven()),
        (
            "b",
            identify(&trace, &["--loop", "b"]).finds(&Plant::new(2.0, &[40.0], 12.0), 0.02),
        ),
        ("history", identify(&history, &[]).finds_the_oven()),
        (
            "history by name",
            identify(&history, &["--loop=-a"]).finds_the_oven(),
        ),
    ]);
}
