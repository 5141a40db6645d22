//! `--plot`: each loop's setpoint, measurement and output over time, as an SVG.

use crate::control::Sample;
use crate::identify::Overlay;
use plotters::coord::Shift;
use plotters::prelude::*;

/// A plot shows the first loops only, past this many.
const MOST_LOOPS: usize = 12;
const COLUMNS: usize = 1000;
const GREY: RGBColor = RGBColor(130, 130, 130);
const COLOURS: [RGBColor; 3] = [GREY, RGBColor(0, 90, 160), RGBColor(200, 110, 0)];

/// The lowest and highest point of each column of the picture, so memory is bounded and no peak is lost.
#[derive(Clone, Default)]
struct Envelope(Vec<[(f64, f64); 2]>);

impl Envelope {
    fn push(&mut self, column: usize, point: (f64, f64)) {
        self.0
            .resize(self.0.len().max(column + 1), [(f64::NAN, f64::NAN); 2]);
        let [low, high] = &mut self.0[column];
        if low.1.is_nan() || point.1 < low.1 {
            *low = point;
        }
        if high.1.is_nan() || point.1 > high.1 {
            *high = point;
        }
    }

    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.0
            .iter()
            .flat_map(|&[a, b]| if a.0 < b.0 { [a, b] } else { [b, a] })
            .filter(|point| point.1.is_finite())
    }
}

struct Panel {
    name: String,
    sample_time: f64,
    /// Of the upper and lower axis, and of the two upper lines.
    axes: [String; 2],
    legend: [&'static str; 2],
    series: [Envelope; 3],
}

pub struct Plot {
    duration: f64,
    panels: Vec<Panel>,
}

/// A model over the record that it was fitted to. `axes` name the measurement and the input.
pub fn plot_fit(
    title: &str,
    axes: [&str; 2],
    overlay: &Overlay,
) -> Result<String, Box<dyn std::error::Error>> {
    let series = [&overlay.measurement, &overlay.model, &overlay.output].map(|values| {
        Envelope(
            overlay
                .time
                .iter()
                .zip(values)
                .map(|(&time, &value)| [(time, value); 2])
                .collect(),
        )
    });
    let panel = Panel {
        name: title.into(),
        sample_time: 0.0,
        // XML has no way to write these.
        axes: axes.map(|name| {
            name.replace(
                |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
                "",
            )
        }),
        legend: ["recorded", "model"],
        series,
    };
    Plot {
        duration: overlay.time.last().copied().unwrap_or(1.0),
        panels: vec![panel],
    }
    .svg()
}

impl Plot {
    /// Each loop comes as its name, its sample time, and the units of its input and output.
    pub fn new(duration: f64, loops: impl Iterator<Item = (String, f64, [String; 2])>) -> Self {
        let axis = |label: &str, unit: &str| {
            if unit.is_empty() {
                label.into()
            } else {
                format!("{label} ({unit})")
            }
        };
        let panels = loops
            .take(MOST_LOOPS)
            .map(|(name, sample_time, units)| Panel {
                name,
                sample_time,
                axes: [axis("measurement", &units[0]), axis("output", &units[1])],
                legend: ["setpoint", "measurement"],
                series: Default::default(),
            });
        Self {
            duration,
            panels: panels.collect(),
        }
    }

    pub fn observe(&mut self, sample: &Sample) {
        let Some(panel) = self.panels.get_mut(sample.loop_index) else {
            return;
        };
        let time = sample.number() as f64 * panel.sample_time;
        let column = ((time / self.duration * COLUMNS as f64) as usize).min(COLUMNS);
        for (series, value) in panel.series.iter_mut().zip(sample.values()) {
            series.push(column, (time, value));
        }
    }

    pub fn svg(&self) -> Result<String, Box<dyn std::error::Error>> {
        let mut svg = String::new();
        {
            let root = SVGBackend::with_string(&mut svg, (900, 440 * self.panels.len() as u32))
                .into_drawing_area();
            root.fill(&WHITE)?;
            for (area, panel) in root
                .split_evenly((self.panels.len(), 1))
                .iter()
                .zip(&self.panels)
            {
                let (upper, lower) = area
                    .titled(&panel.name, ("sans-serif", 20))?
                    .split_vertically(245);
                self.draw(&upper, panel, 0..2)?;
                self.draw(&lower, panel, 2..3)?;
            }
            root.present()?;
        }
        Ok(svg)
    }

    fn draw(
        &self,
        area: &DrawingArea<SVGBackend, Shift>,
        panel: &Panel,
        which: std::ops::Range<usize>,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let values = panel.series[which.clone()]
            .iter()
            .flat_map(Envelope::points)
            .map(|point| point.1);
        let (low, high) = values
            .map(|v| (v, v))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let margin = (0.06 * (high - low)).max(1e-6 * high.abs()).max(1e-12);
        let is_output = which.start == 2;
        let mut builder = ChartBuilder::on(area);
        builder
            .margin(6)
            .margin_right(24)
            .y_label_area_size(70)
            .x_label_area_size(if is_output { 40 } else { 0 });
        let mut chart =
            builder.build_cartesian_2d(0.0..self.duration, low - margin..high + margin)?;

        let number = |value: &f64| crate::settings::rounded(*value);
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(RGBColor(230, 230, 230))
            .axis_style(GREY)
            .y_labels(6)
            .label_style(("sans-serif", 15));
        mesh.x_label_formatter(&number)
            .y_label_formatter(&number)
            .x_desc("time (s)");
        mesh.y_desc(&panel.axes[usize::from(is_output)]).draw()?;
        for i in which {
            let name = panel.legend[i.min(1)];
            let colour = COLOURS[i];
            let line = chart.draw_series(LineSeries::new(panel.series[i].points(), colour))?;
            line.label(name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour));
        }
        if !is_output {
            chart
                .configure_series_labels()
                .position(SeriesLabelPosition::LowerRight)
                .label_font(("sans-serif", 15))
                .background_style(WHITE.mix(0.8))
                .draw()?;
        }
        Ok(())
    }
}
