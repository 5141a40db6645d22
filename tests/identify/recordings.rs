//! Real plants' logs, which are other people's and so are not in the repository:
//! `RECORDINGS=FOLDER cargo test --test identify -- --ignored`.

use crate::common::deadtime;
use crate::rig::*;

fn recording(name: &str, flags: &str) -> Answer {
    let folder =
        std::env::var_os("RECORDINGS").expect("set RECORDINGS to the folder of the recordings");
    run(deadtime()
        .current_dir(folder)
        .args(["identify", name, "--json"])
        .args(flags.split_whitespace()))
}

fn near(what: &str, value: f64, expected: f64) -> Verdict {
    ensure(
        (value / expected - 1.0).abs() < 0.05,
        format!("{what} is {value}, not {expected}"),
    )
}

fn lags(answer: &Answer) -> Vec<f64> {
    answer.json["model"]["lags"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|lag| lag.as_f64())
        .collect()
}

fn fits(answer: &Answer, reference: f64) -> Verdict {
    answer.succeeds()?;
    ensure(
        answer.number("/fit") >= reference - 1.5,
        format!("the fit is {}", answer.number("/fit")),
    )
}

/// The references are output-error least-squares fits. A second lag can stand in for dead time, so only their sum counts.
#[test]
#[ignore = "needs the folder that RECORDINGS names"]
fn real_logs_give_their_reference_models() {
    let references = [
        (
            "gas-furnace.csv",
            "--sample-time 9",
            -3.23,
            18.4 + 4.8 + 20.3,
            74.2,
        ),
        (
            "dryer.dat",
            "--sample-time 0.08 --input 1 --output 2",
            0.935,
            0.253 + 0.136 + 0.157,
            88.7,
        ),
        ("tclab-step.csv", "", 0.695, 141.0 + 19.7, 97.8),
        ("reflow-step.log", "", 5.1, 176.0 + 176.0, 96.6),
    ];
    check(references.map(|(name, flags, gain, sum, fit)| {
        let answer = recording(name, flags);
        let time = lags(&answer).iter().sum::<f64>() + answer.number("/model/dead_time");
        (
            name,
            fits(&answer, fit)
                .and(near("K", answer.number("/model/gain"), gain))
                .and(near("T1 + T2 + L", time, sum)),
        )
    }));

    let reactor = recording("steam-reactor-plc.csv", "");
    let mut quick = lags(&reactor);
    let longest = if reactor.json["model"]["integrator"] == true || quick.is_empty() {
        1.0
    } else {
        quick.remove(0)
    };
    let still = recording("rc-decimal-comma.txt", "--time 1 --input 3 --output 4");
    check([
        ("reactor", fits(&reactor, 96.0)),
        (
            "reactor",
            near("K/T1", reactor.number("/model/gain") / longest, 4.65e-4),
        ),
        (
            "reactor",
            near(
                "T2 + L",
                quick.iter().sum::<f64>() + reactor.number("/model/dead_time"),
                1485.0,
            ),
        ),
        (
            "reflow",
            recording("reflow-step.log", "").warns("before the plant settles"),
        ),
        (
            "heat pad",
            recording("heatpad-relay.csv", "").warns("poorly determined"),
        ),
        ("RC", still.refuses(1, "never moves")),
    ]);
}
