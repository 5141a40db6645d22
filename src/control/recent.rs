//! A loop's last samples, from which a law that is swapped in catches up.

use crate::law::Law;

#[derive(Clone, Debug)]
pub struct Recent {
    /// Measurement and output, by sample number modulo the length, which is a power of two.
    samples: Box<[(f64, f64)]>,
    /// Samples so far, taken or missed.
    pub count: u64,
}

impl Recent {
    /// Remembers about a tenth of a second, which is many times what a swap takes to arrive.
    pub fn new(sample_time: f64) -> Self {
        let length = ((0.1 / sample_time) as usize).clamp(8, 2048).next_power_of_two();
        Self { samples: vec![(f64::NAN, 0.0); length].into(), count: 0 }
    }

    #[inline]
    pub fn push(&mut self, measurement: f64, output: f64) {
        self.samples[self.count as usize & (self.samples.len() - 1)] = (measurement, output);
        self.count += 1;
    }

    pub fn skip(&mut self, missed: u64, output: f64) {
        let kept = missed.min(self.samples.len() as u64);
        self.count += missed - kept;
        (0..kept).for_each(|_| self.push(f64::NAN, output));
    }

    /// Shows the law every sample from number `first` on, if they are all still here.
    pub fn replay(&self, first: u64, setpoint: f64, law: &mut Law) -> bool {
        let remembered = self.count.checked_sub(first).is_some_and(|behind| behind <= self.samples.len() as u64);
        for number in (first..self.count).take_while(|_| remembered) {
            let (measurement, output) = self.samples[number as usize & (self.samples.len() - 1)];
            law.replay(setpoint, measurement, output);
        }
        remembered
    }
}
