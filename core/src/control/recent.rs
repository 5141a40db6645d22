//! A loop's last samples, from which a law that is swapped in catches up.

use crate::law::Law;

/// A loop remembers this many seconds, which is many times what a swap takes to arrive.
const MEMORY_SECONDS: f64 = 0.1;
/// The memory is kept between these numbers of samples. The upper one bounds the time that catching up takes.
const FEWEST_SAMPLES: usize = 8;
const MOST_SAMPLES: usize = 2048;

/// One sample as the law saw it.
#[derive(Clone, Copy, Debug)]
pub(super) struct LawSample {
    /// NaN stands for no measurement here, which keeps long series of samples small.
    measurement: f64,
    pub output: f64,
}

impl LawSample {
    #[inline]
    pub fn new(measurement: Option<f64>, output: f64) -> Self {
        Self {
            measurement: measurement.unwrap_or(f64::NAN),
            output,
        }
    }

    pub fn measurement(self) -> Option<f64> {
        Some(self.measurement).filter(|measurement| !measurement.is_nan())
    }

    /// Has the law track this sample, or coast over it if it had no measurement.
    pub fn show_to(self, law: &mut Law, setpoint: Option<f64>) {
        match self.measurement() {
            Some(measurement) => {
                law.track(setpoint.unwrap_or(measurement), measurement, self.output)
            }
            None => law.coast(self.output),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Recent {
    /// A sample's place is its number modulo the length, which is a power of two.
    samples: Box<[LawSample]>,
    /// The samples so far, taken or missed.
    pub count: u64,
}

impl Recent {
    pub fn new(sample_time: f64) -> Self {
        let length = ((MEMORY_SECONDS / sample_time) as usize).clamp(FEWEST_SAMPLES, MOST_SAMPLES);
        Self {
            samples: vec![LawSample::new(None, 0.0); length.next_power_of_two()].into(),
            count: 0,
        }
    }

    #[inline]
    pub fn push(&mut self, sample: LawSample) {
        self.samples[self.place(self.count)] = sample;
        self.count += 1;
    }

    /// Counts samples that were missed while the output stood still.
    pub fn skip(&mut self, missed: u64, output: f64) {
        let kept = missed.min(self.samples.len() as u64);
        self.count += missed - kept;
        for _ in 0..kept {
            self.push(LawSample::new(None, output));
        }
    }

    /// Every sample from number `first` on, if they are all still here.
    pub fn since(&self, first: u64) -> Option<impl Iterator<Item = LawSample>> {
        let oldest = self.count.saturating_sub(self.samples.len() as u64);
        let samples = (first..self.count).map(|number| self.samples[self.place(number)]);
        (oldest..=self.count).contains(&first).then_some(samples)
    }

    #[inline]
    fn place(&self, number: u64) -> usize {
        number as usize & (self.samples.len() - 1)
    }
}
