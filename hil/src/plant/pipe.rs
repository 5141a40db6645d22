//! The dead time, as a pipe whose contents may move at a varying speed.

#[derive(Clone, Debug)]
pub(super) struct Pipe {
    /// Past inputs, in a ring that runs from `newest` into the past.
    inputs: Box<[f64]>,
    newest: usize,
    /// Where what now comes out is.
    outlet: usize,
    /// That, and the input of a step before it.
    pub delayed: [f64; 2],
    /// Whether the flow ever changes.
    varies: bool,
    flow: Box<Flow>,
}

#[derive(Clone, Debug)]
struct Flow {
    now: f64,
    /// The steps for which what now comes out has been on its way.
    age: usize,
    /// The pipe's volume, in steps at a flow of 1.
    volume: usize,
    /// The flow at which each input went in, if it varies.
    past: Box<[f64]>,
    /// The volume of the newest `age` inputs.
    filled: f64,
    /// The greatest volume and the least flow that are to come.
    extremes: (usize, f64),
}

impl Pipe {
    pub fn new(volume: usize, flow: f64, input: f64) -> Self {
        let age = (volume as f64 / flow).round() as usize;
        let (filled, extremes) = (age as f64 * flow, (volume, flow));
        let flow = Box::new(Flow { now: flow, age, volume, past: Box::default(), filled, extremes });
        Self { inputs: vec![input; age + 2].into(), newest: 0, outlet: age, delayed: [input; 2], varies: false, flow }
    }

    /// Makes room, before the first step, for another volume or flow.
    pub fn prepare_for(&mut self, volume: Option<usize>, flow: Option<f64>) {
        let Flow { now, past, extremes, .. } = &mut *self.flow;
        *extremes = (extremes.0.max(volume.unwrap_or(0)), extremes.1.min(flow.unwrap_or(f64::INFINITY)));
        let length = (extremes.0 as f64 / extremes.1).ceil() as usize + 2;
        if length > self.inputs.len() {
            self.inputs = vec![self.inputs[0]; length].into();
        }
        self.varies |= flow.is_some();
        if self.varies && past.len() != self.inputs.len() {
            *past = vec![*now; self.inputs.len()].into();
        }
        self.find_outlet();
    }

    pub fn flow(&self) -> f64 {
        self.flow.now
    }

    pub fn set_flow(&mut self, flow: f64) {
        self.flow.now = flow;
    }

    pub fn resize(&mut self, volume: usize) {
        let flow = &mut *self.flow;
        flow.age = ((volume as f64 / flow.now).round() as usize).min(self.inputs.len() - 2);
        (flow.volume, flow.filled) = (volume, flow.age as f64 * flow.now);
        flow.past.fill(flow.now);
        self.find_outlet();
    }

    #[inline(always)]
    pub fn push(&mut self, input: f64) {
        let last = self.inputs.len() - 1;
        self.newest = self.newest.wrapping_sub(1).min(last);
        self.inputs[self.newest] = input;
        if self.varies {
            return self.displace();
        }
        self.outlet = self.outlet.wrapping_sub(1).min(last);
        self.delayed = [self.inputs[self.outlet], self.delayed[0]];
    }

    /// What goes in pushes as much out at the far end.
    #[inline(never)]
    fn displace(&mut self) {
        let (flow, length) = (&mut *self.flow, self.inputs.len());
        flow.past[self.newest] = flow.now;
        (flow.filled, flow.age) = (flow.filled + flow.now, flow.age + 1);
        while flow.age > 0 {
            let oldest = flow.past[(self.newest + flow.age - 1) % length];
            if flow.filled - oldest / 2.0 <= flow.volume as f64 && flow.age <= length - 2 {
                break;
            }
            (flow.filled, flow.age) = (flow.filled - oldest, flow.age - 1);
        }
        self.find_outlet();
    }

    fn find_outlet(&mut self) {
        self.outlet = (self.newest + self.flow.age) % self.inputs.len();
        self.delayed = [self.inputs[self.outlet], self.inputs[(self.outlet + 1) % self.inputs.len()]];
    }

    #[inline]
    pub fn prefetch(&self) {
        branches::prefetch_read_data::<_, 0>(self.inputs.as_ptr().wrapping_add(self.outlet).wrapping_sub(1));
    }
}
