//! What a relay test learns about its sensor: noise, resolution and wild readings.

/// Samples for which the output is held at the start, to hear the noise.
const LISTEN_SAMPLES: usize = 32;

#[derive(Clone, Debug)]
pub struct Sensor {
    heard: [f64; LISTEN_SAMPLES],
    count: usize,
    recent: [f64; 2],
    smallest_step: f64,
    repeats: bool,
    /// The standard deviation, once listening is over.
    pub noise: f64,
    /// The measurement while listening.
    pub start: f64,
    /// Its change a sample while listening; 0 unless that is beyond doubt.
    pub drift: f64,
}

impl Sensor {
    pub fn new() -> Self {
        Self {
            heard: [0.0; LISTEN_SAMPLES],
            count: 0,
            recent: [0.0; 2],
            smallest_step: f64::INFINITY,
            repeats: false,
            noise: 0.0,
            start: 0.0,
            drift: 0.0,
        }
    }

    /// The median of the last three readings, which one wild reading cannot move.
    /// `None` while listening.
    pub fn read(&mut self, reading: f64) -> Option<f64> {
        let [older, old] = self.recent;
        self.recent = [old, reading];
        if self.count > 0 && reading != old {
            self.smallest_step = self.smallest_step.min((reading - old).abs());
        }
        if self.count < LISTEN_SAMPLES {
            self.heard[self.count] = reading;
            self.count += 1;
            if self.count == LISTEN_SAMPLES {
                self.summarise();
            }
            return None;
        }
        self.repeats |= reading == old && older != old;
        Some(reading.clamp(older.min(old), older.max(old)))
    }

    /// The sensor's resolution, if it has shown one.
    pub fn quantum(&self) -> f64 {
        if self.repeats {
            self.smallest_step
        } else {
            0.0
        }
    }

    /// The standard deviation of the noise or of the rounding, whichever is greater.
    pub fn blur(&self) -> f64 {
        self.noise.max(0.3 * self.quantum())
    }

    /// A change that is more than noise or the flicker of one digit.
    pub fn threshold(&self) -> f64 {
        (5.0 * self.noise).max(1.5 * self.smallest_step)
    }

    fn summarise(&mut self) {
        // Differences leave out a drift, and dropping the two largest leaves out a wild reading.
        let mut steps: [f64; LISTEN_SAMPLES - 1] =
            std::array::from_fn(|i| self.heard[i + 1] - self.heard[i]);
        steps.sort_unstable_by(f64::total_cmp);
        let kept = &steps[1..steps.len() - 1];
        let mean = kept.iter().sum::<f64>() / kept.len() as f64;
        let variance =
            kept.iter().map(|step| (step - mean).powi(2)).sum::<f64>() / kept.len() as f64;
        // A difference has twice the variance, of which the trimming leaves about three quarters.
        self.noise = (variance / 1.5).sqrt();
        let [early, late] = [0, LISTEN_SAMPLES - 7].map(|first| {
            let mut few: [f64; 7] = std::array::from_fn(|i| self.heard[first + i]);
            *few.select_nth_unstable_by(3, f64::total_cmp).1
        });
        if (late - early).abs() > (3.0 * self.noise).max(1.5 * self.smallest_step) {
            self.drift = (late - early) / (LISTEN_SAMPLES - 7) as f64;
        }
        self.heard.sort_unstable_by(f64::total_cmp);
        self.start = self.heard[LISTEN_SAMPLES / 2];
    }
}
