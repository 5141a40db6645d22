//! Columns are guessed where the headers make them clear, and asked for where they do not.

use crate::common::deadtime;
use crate::plant::Row;
use crate::rig::*;

/// `roles` has a letter a column: time, u, y, or a constant.
fn table(head: &str, roles: &str) -> String {
    log(head, |Row { t, u, y }| {
        let cell = |role| match role {
            't' => t.to_string(),
            'u' => u.to_string(),
            'y' => format!("{y:.2}"),
            _ => "21".into(),
        };
        roles.chars().map(cell).collect::<Vec<_>>().join(",")
    })
}

#[test]
fn clear_headers_need_no_flags() {
    let tables = [
        ("t,u,y", "tuy"),
        ("Time,T1,T2,Q1", "ty-u"),
        ("time,input,output", "tuy"),
        ("time,Setpoint,Input,Output", "t-yu"),
        ("time,SP,PV,CV", "t-yu"),
        ("Index,Temperature (C),Time (s),pwm (percent)", "-ytu"),
        ("seconds,Output(%),ScaledInput(°C)", "tuy"),
        ("elapsed,Humidity,Temperature,Target,Heater", "t-y-u"),
        ("time,ambient_temp,heater_temp,heater_power", "t-yu"),
        ("time,valve,flow", "tuy"),
        ("time,pump speed,level", "tuy"),
        ("time,room temperature,heating", "tyu"),
        ("Zeit,Sollwert,Istwert,Stellgröße", "t-yu"),
    ];
    check(tables.map(|(head, roles)| (head, identify(table(head, roles), &[]).finds_the_oven())));
}

#[test]
fn unclear_headers_are_listed() {
    let tables = [
        ("time,a,b", "tuy", "--input"),
        ("", "tuy", "column"),
        ("time,heater,temp top,temp bottom", "tuyy", "--output"),
        ("time,heater,valve,temp", "tuuy", "--input"),
        ("heater,temp", "uy", "--sample-time"),
    ];
    check(
        tables.map(|(head, roles, words)| {
            (head, identify(table(head, roles), &[]).refuses(2, words))
        }),
    );
    check([(
        "the list",
        identify(table("time,a,b", "tuy"), &[]).refuses(2, " 3  b"),
    )]);
}

#[test]
fn columns_are_named_by_header_or_number() {
    let text = table("when,Gas (l/min),Probe,Probe", "tuy-");
    let with = |input: &str, output: &str| {
        identify(
            &text,
            &["--time", "when", "--input", input, "--output", output],
        )
    };
    check([
        ("numbers", with("2", "3").finds_the_oven()),
        ("without the unit", with("gas", "3").finds_the_oven()),
        (
            "twice there",
            with("2", "Probe").refuses(2, "several columns"),
        ),
        ("not there", with("9", "3").refuses(2, "no column")),
        ("two roles", with("2", "2").refuses(2, "two roles")),
    ]);
}

#[test]
fn the_choice_is_said() {
    let answer = run(deadtime()
        .arg("identify")
        .arg(saved(table("Time,T1,T2,Q1", "ty-u")).path()));
    assert!(
        answer.stdout.contains("time: Time; input: Q1; output: T1"),
        "{}",
        answer.stdout
    );
}
