//! Each plant's load IAE against its Ms, for the autotuner and for Ziegler-Nichols.

use crate::Case;
use crate::plant::Figures;
use plotters::prelude::*;

pub fn draw(cases: &[Case], path: &str) -> Result<(), Box<dyn std::error::Error>> {
    let root = SVGBackend::new(path, (760, 440)).into_drawing_area();
    root.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&root)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(56)
        .build_cartesian_2d(1.4..3.4, 0.3..1.4)?;
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0)
        .bold_line_style(RGBColor(230, 230, 230))
        .label_style(("sans-serif", 15));
    mesh.x_desc("Ms on the true plant (left is more robust)")
        .y_desc("load IAE / best PID (lower is better)")
        .draw()?;
    type Pick = fn(&Case) -> Option<Figures>;
    let series: [(&str, RGBColor, Pick); 3] = [
        (
            "Ziegler-Nichols (unstable or off the chart on some)",
            RGBColor(200, 110, 0),
            |case| case.plant.ziegler_nichols,
        ),
        (
            "deadtime, from one noisy relay test",
            RGBColor(0, 90, 160),
            |case| Some(case.ours.figures),
        ),
        ("best PID, with the plant known", BLACK, |case| {
            Some(case.best_pid)
        }),
    ];
    for (label, colour, figures) in series {
        let points = cases.iter().filter_map(|case| {
            figures(case)
                .filter(|f| f.stable)
                .map(|f| (f.ms, f.load_iae / case.best_pid.load_iae))
        });
        let dots = points
            .filter(|&(ms, load)| ms < 3.4 && load < 1.4)
            .map(|point| Circle::new(point, 3, colour.mix(0.6).filled()));
        chart
            .draw_series(dots)?
            .label(label)
            .legend(move |(x, y)| Circle::new((x + 8, y), 4, colour.filled()));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 15))
        .background_style(WHITE)
        .draw()?;
    Ok(root.present()?)
}
