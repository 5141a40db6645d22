//! The block to paste, and the plot.

use crate::common::{deadtime, simulate};
use crate::plant::{Plant, Row, random_steps};
use crate::rig::*;

#[test]
fn the_pasted_block_controls_the_true_plant() {
    let cases = [
        (0.8, "sp-pid"),
        (-2.0, "sp-pid"),
        (0.8, "smith"),
        (-2.0, "pid"),
        (0.8, "predictive-pi"),
    ];
    check(cases.map(|(gain, law)| {
        let rows = Plant::new(gain, &[40.0, 10.0], 12.0).record(1.0, 600, 0.03, random_steps(60.0, 1));
        let printed = run(deadtime().arg("identify").arg(saved(csv(&rows)).path()).args(["--law", law]));
        let block = &printed.stdout[printed.stdout.find("# To paste").expect(&printed.stderr)..];
        let setpoint = 20.0 + 40.0 * gain;
        let config = format!(
            "{block}setpoint = {setpoint}\nmode = 'auto'\noutput.range = [0, 100]\n[scenario]\nduration = 600\n\
             [plants.plant]\ngain = {gain}\nlags = [40, 10]\ndead_time = 12\nambient = 20\nnoise = 0.03"
        );
        let verdict = run(deadtime().arg("check").arg(saved(&config).path())).succeeds().and_then(|()| {
            let run = simulate(&[&config]);
            let worst = run.between(400.0, 600.0).fold(0.0, |most, row| (row.measurement - setpoint).abs().max(most));
            ensure(worst < 0.3, format!("it is still off by {worst}"))
        });
        (format!("{law}, gain {gain}"), verdict)
    }));
}

#[test]
fn the_plot_is_well_formed_and_shows_markup_as_text() {
    let (plot, head) = (
        saved(""),
        "time,heater <b>&,temp </text><script>alert(1)</script>\u{ffff}",
    );
    let text = log(head, |Row { t, u, y }| {
        format!("{t},{u},{}", if t == 100.0 { f64::NAN } else { y })
    });
    check([(
        "plot",
        identify(&text, &["--plot", plot.path().to_str().unwrap()]).finds_the_oven(),
    )]);
    let svg = std::fs::read_to_string(plot.path()).unwrap();
    let mut open = Vec::new();
    for (tag, _) in svg
        .split('<')
        .skip(1)
        .map(|piece| piece.split_once('>').unwrap())
    {
        match tag.strip_prefix('/') {
            Some(name) => assert_eq!(open.pop(), Some(name)),
            None if tag.ends_with('/') => {}
            None => open.extend(tag.split(' ').next()),
        }
    }
    assert!(
        open.is_empty()
            && svg.starts_with("<svg")
            && !svg.contains("NaN")
            && !svg.contains('\u{ffff}')
    );
    assert!(
        svg.contains("heater &lt;b&gt;&amp;")
            && svg.contains("&lt;script&gt;")
            && !svg.contains("<script")
    );
    let nowhere = plot.path().join("plot.svg");
    check([(
        "no folder",
        identify(&text, &["--plot", nowhere.to_str().unwrap()]).refuses(2, "cannot write"),
    )]);
}
