//! Rounds of measurements, and the table that compares them.

use deadtime_core::settings;
use std::fs::read_to_string;

/// One figure, once for each round.
#[derive(Clone, Default)]
pub struct Series(pub Vec<f64>);

impl Series {
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[((sorted.len() - 1) as f64 * share).round() as usize]
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    fn cell(&self, unit: &str) -> String {
        let [low, median, high] = [0.0, 0.5, 1.0].map(|share| rounded(self.quantile(share)));
        format!("{median} {unit} ({low}–{high})")
    }
}

/// What ours over the peer's must not exceed.
#[derive(Clone, Copy)]
pub enum Goal {
    /// The bound, and the aim.
    Ratio(f64, f64),
    Bound(f64),
    /// It is only shown.
    None,
}

pub struct Table {
    pub quick: bool,
    pub part: &'static str,
    pub missed: bool,
}

impl Table {
    pub fn begin(quick: bool) -> Self {
        let [cpus, kernel] =
            ["/proc/cpuinfo", "/proc/version"].map(|path| read_to_string(path).unwrap_or_default());
        let model = cpus
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split(": ").nth(1));
        println!(
            "{} × {}{}, Linux {}, {}PREEMPT_RT; {} build{}.\n",
            std::thread::available_parallelism().map_or(1, usize::from),
            model.unwrap_or(std::env::consts::ARCH),
            if cpus.contains("hypervisor") {
                " in a virtual machine"
            } else {
                ""
            },
            kernel.split([' ', '-']).nth(2).unwrap_or_default(),
            if kernel.contains("PREEMPT_RT") {
                ""
            } else {
                "not "
            },
            if cfg!(debug_assertions) {
                "dev"
            } else {
                "release"
            },
            if quick { ", `--quick`" } else { "" },
        );
        println!(
            "| part | figure | deadtime | peer | ratio | bound | aim | result |\n{}|",
            "|---".repeat(8)
        );
        Self {
            quick,
            part: "",
            missed: false,
        }
    }

    /// Each round measures every contestant in turn, so that a drift of the machine falls on all alike.
    pub fn rounds<const N: usize>(&self, round: impl FnMut() -> [f64; N]) -> [Series; N] {
        self.rounds_of(5, round)
    }

    /// The same for a figure that needs more of them to settle.
    pub fn rounds_of<const N: usize>(
        &self,
        count: usize,
        mut round: impl FnMut() -> [f64; N],
    ) -> [Series; N] {
        let rounds: Vec<[f64; N]> = (0..if self.quick { 3 } else { count })
            .map(|_| round())
            .collect();
        std::array::from_fn(|i| Series(rounds.iter().map(|round| round[i]).collect()))
    }

    /// How long one contestant runs in one round.
    pub fn seconds(&self) -> f64 {
        if self.quick { 0.5 } else { 1.5 }
    }

    pub fn compare(
        &mut self,
        figure: &str,
        unit: &str,
        ours: &Series,
        peer: (&str, &Series),
        goal: Goal,
    ) {
        // Within each round, since the machine's speed changes between them.
        let ratio = Series(
            ours.0
                .iter()
                .zip(&peer.1.0)
                .map(|(ours, peer)| ours / peer)
                .collect(),
        )
        .median();
        let (bound, aim) = match goal {
            Goal::Ratio(bound, aim) => (Some(bound), Some(aim)),
            Goal::Bound(bound) => (Some(bound), None),
            Goal::None => (None, None),
        };
        let result = match bound {
            _ if aim.is_some_and(|aim| ratio <= aim) => "aim met",
            Some(bound) => self.judge(ratio <= bound),
            None => "",
        };
        let [ratio, bound, aim] =
            [Some(ratio), bound, aim].map(|x| x.map_or(String::new(), |x| rounded(x) + "×"));
        self.row([
            figure,
            &ours.cell(unit),
            &format!("{}: {}", peer.0, peer.1.cell(unit)),
            &ratio,
            &bound,
            &aim,
            result,
        ]);
    }

    /// A figure with no peer.
    pub fn state(&mut self, figure: &str, unit: &str, value: f64, most: Option<f64>) {
        let result = most.map_or("", |most| self.judge(value <= most));
        let cell = |value: f64| format!("{} {unit}", rounded(value)).trim().to_string();
        self.row([
            figure,
            &cell(value),
            "",
            "",
            &most.map(cell).unwrap_or_default(),
            "",
            result,
        ]);
    }

    pub fn skip(&self, lacking: &str) {
        self.row([lacking, "", "", "", "", "", "skipped"]);
    }

    fn judge(&mut self, met: bool) -> &'static str {
        self.missed |= !met;
        if met { "met" } else { "**missed**" }
    }

    fn row(&self, cells: [&str; 7]) {
        println!("| `{}` | {} |", self.part, cells.join(" | "));
    }
}

/// Three digits, or all of a large number.
pub fn rounded(value: f64) -> String {
    if value >= 100.0 {
        format!("{value:.0}")
    } else {
        settings::rounded(format!("{value:.2e}").parse().unwrap())
    }
}
