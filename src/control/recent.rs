//! A loop's last samples, from which a law that is swapped in catches up.

use crate::law::Law;

#[derive(Clone, Debug)]
pub struct Recent {
    /// Measurement and output, by sample number modulo the length, which is a power of two.
    samples: Box<[(f64, f64)]>,
    /// Samples so far, taken or missed.
    pub count: u64,
    /// Of the samples before this one, none is here.
    first: u64,
}

impl Recent {
    /// Remembers about a tenth of a second, which is many times what a swap takes to arrive.
    pub fn new(sample_time: f64) -> Self {
        let length = ((0.1 / sample_time) as usize).clamp(8, 2048).next_power_of_two();
        Self { samples: vec![(f64::NAN, 0.0); length].into(), count: 0, first: 0 }
    }

    #[inline]
    pub fn push(&mut self, measurement: f64, output: f64) {
        self.samples[self.count as usize & (self.samples.len() - 1)] = (measurement, output);
        self.count += 1;
    }

    /// Counts samples that were taken without being kept.
    pub fn pass_over(&mut self, samples: u64) {
        self.count += samples;
        self.first = if samples > 0 { self.count } else { self.first };
    }

    pub fn skip(&mut self, missed: u64, output: f64) {
        let kept = missed.min(self.samples.len() as u64);
        self.count += missed - kept;
        (0..kept).for_each(|_| self.push(f64::NAN, output));
    }

    /// Shows the law every sample from number `first` on, if they are all still here.
    pub fn replay(&self, first: u64, setpoint: f64, law: &mut Law) -> bool {
        let oldest = self.first.max(self.count.saturating_sub(self.samples.len() as u64));
        let remembered = (oldest..=self.count).contains(&first);
        for number in (first..self.count).take_while(|_| remembered) {
            let (measurement, output) = self.samples[number as usize & (self.samples.len() - 1)];
            law.replay(setpoint, measurement, output);
        }
        remembered
    }
}
