//! The pieces that the plants' balances are made of. Units are °C, W, J/K, K/W and seconds.

use super::Step;

const ZERO_CELSIUS: f64 = 273.15;

impl Step {
    /// Moves `state` towards `target` as a first-order lag does, and returns it.
    pub fn lag(&self, state: &mut f64, target: f64, time_constant: f64) -> f64 {
        *state -= (target - *state) * (-self.dt / time_constant).exp_m1();
        *state
    }

    /// Puts a net heat flow into a body.
    pub fn heat(&self, temperature: &mut f64, net_flow: f64, capacity: f64) {
        *temperature += self.dt * net_flow / capacity;
    }

    /// Conduction through a wall of equal layers, with this capacity and resistance in all. Returns the heat flow that
    /// enters it.
    pub fn conduct(
        &self,
        layers: &mut [f64],
        inside: f64,
        outside: f64,
        capacity: f64,
        resistance: f64,
    ) -> f64 {
        let count = layers.len() as f64;
        let conductance = count / resistance;
        // A layer's temperature is that of its middle, which is half a layer from either face.
        let entering = 2.0 * conductance * (inside - layers[0]);
        let mut inflow = entering;
        for i in 0..layers.len() {
            let outflow = match layers.get(i + 1) {
                Some(next) => conductance * (layers[i] - next),
                None => 2.0 * conductance * (layers[i] - outside),
            };
            self.heat(&mut layers[i], inflow - outflow, capacity / count);
            inflow = outflow;
        }
        entering
    }
}

/// The difference of the fourth powers of two absolute temperatures, as in the law of Stefan and Boltzmann.
pub fn radiant_difference(hot: f64, cold: f64) -> f64 {
    (hot + ZERO_CELSIUS).powi(4) - (cold + ZERO_CELSIUS).powi(4)
}
