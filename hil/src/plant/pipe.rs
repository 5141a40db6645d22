//! The dead time, as a pipe whose contents may move at a varying speed.

#[derive(Clone, Debug)]
pub(super) struct Pipe {
    /// Past inputs, in a ring that runs from `newest` into the past.
    inputs: Box<[f64]>,
    newest: usize,
    /// For how many steps the input that now comes out has been on its way.
    age: usize,
    /// It is boxed, since a step reads it only if the flow varies.
    flow: Box<Flow>,
    flow_varies: bool,
}

#[derive(Clone, Debug)]
struct Flow {
    /// The present flow, or the last one before a stop.
    now: f64,
    is_stopped: bool,
    /// What has been dosed into the standing contents, in steps at an input of 1.
    standing_dose: f64,
    /// Whether the flow carries a dose, which goes nowhere without it even if the pipe has no length.
    dilutes: bool,
    /// The pipe's volume, in steps at a flow of 1.
    volume: Volume,
    /// The flow at which each input went in. It is empty unless the flow varies.
    past: Box<[f64]>,
    /// The volume of the newest `age` inputs.
    filled: f64,
    /// The ring must be long enough for the greatest volume at the least flow.
    greatest_volume: f64,
    least_flow: f64,
}

/// A dead time in steps. The transfer function adds the `share` of a step at any flow, and the pipe the rest.
#[derive(Clone, Copy, Debug)]
pub(super) struct Volume {
    pub whole: usize,
    pub share: f64,
}

impl Volume {
    fn total(self) -> f64 {
        self.whole as f64 + self.share
    }

    /// What the pipe must hold at that flow.
    fn at(self, flow: f64) -> f64 {
        (self.whole as f64 + self.share * (1.0 - flow)).max(0.0)
    }
}

impl Pipe {
    /// A pipe that is full of `input`.
    pub fn new(volume: Volume, flow: f64, input: f64) -> Self {
        let is_stopped = flow == 0.0;
        let flow = if is_stopped { 1.0 } else { flow };
        let age = (volume.at(flow) / flow).round() as usize;
        let flow = Box::new(Flow {
            now: flow,
            is_stopped,
            standing_dose: 0.0,
            volume,
            past: Box::default(),
            filled: age as f64 * flow,
            greatest_volume: volume.total(),
            dilutes: false,
            least_flow: flow,
        });
        let mut this = Self {
            inputs: vec![input; age + 2].into(),
            newest: 0,
            age,
            flow,
            flow_varies: is_stopped,
        };
        this.grow();
        this
    }

    /// Makes room, before the first step, for another volume.
    pub fn prepare_for_volume(&mut self, volume: Volume) {
        self.flow.greatest_volume = self.flow.greatest_volume.max(volume.total());
        self.grow();
    }

    /// Makes room, before the first step, for another flow.
    pub fn prepare_for_flow(&mut self, flow: f64) {
        if flow > 0.0 {
            self.flow.least_flow = self.flow.least_flow.min(flow);
        }
        self.flow_varies = true;
        self.grow();
    }

    fn grow(&mut self) {
        let needed = (self.flow.greatest_volume / self.flow.least_flow).ceil() as usize + 2;
        if needed > self.inputs.len() {
            self.inputs = vec![self.outflow(); needed].into();
        }
        if self.flow_varies && self.flow.past.len() != self.inputs.len() {
            self.flow.past = vec![self.flow.now; self.inputs.len()].into();
        }
    }

    pub fn flow(&self) -> f64 {
        if self.flow.is_stopped {
            0.0
        } else {
            self.flow.now
        }
    }

    pub fn set_flow(&mut self, flow: f64) {
        self.flow.is_stopped = flow == 0.0;
        if !self.flow.is_stopped {
            self.flow.now = flow;
        }
    }

    /// The concentration that a step of this dose gives. What is dosed during a stop leaves as one slug after it.
    pub fn dilute(&mut self, dose: f64) -> f64 {
        let flow = &mut *self.flow;
        flow.dilutes = true;
        flow.standing_dose += dose;
        if flow.is_stopped {
            0.0
        } else {
            std::mem::take(&mut flow.standing_dose) / flow.now
        }
    }

    pub fn resize(&mut self, volume: Volume) {
        let flow = &mut *self.flow;
        self.age = ((volume.at(flow.now) / flow.now).round() as usize).min(self.inputs.len() - 2);
        flow.volume = volume;
        flow.filled = self.age as f64 * flow.now;
        flow.past.fill(flow.now);
    }

    /// Takes one input in. Returns what then comes out, and the input of a step before that.
    #[inline]
    pub fn push(&mut self, input: f64) -> (f64, f64) {
        if self.flow_varies
            && self.flow.is_stopped
            && (self.flow.dilutes || self.flow.volume.total() > 0.0)
        {
            return (self.outflow(), self.outflow());
        }
        self.newest = self.newest.checked_sub(1).unwrap_or(self.inputs.len() - 1);
        self.inputs[self.newest] = input;
        if self.flow_varies {
            self.displace();
        }
        (self.past(self.age), self.past(self.age + 1))
    }

    /// What goes in pushes as much out at the far end.
    fn displace(&mut self) {
        let length = self.inputs.len();
        let flow = &mut *self.flow;
        flow.past[self.newest] = flow.now;
        flow.filled += flow.now;
        let next_in_turn = self.age;
        self.age += 1;
        while self.age > 0 {
            let oldest = flow.past[(self.newest + self.age - 1) % length];
            if flow.filled - oldest / 2.0 <= flow.volume.at(flow.now) && self.age <= length - 2 {
                break;
            }
            flow.filled -= oldest;
            self.age -= 1;
        }
        if self.age < next_in_turn {
            self.blend(next_in_turn);
        }
    }

    /// After a rise of the flow, all the inputs from `age` up to `oldest` leave in one step, and none may be lost.
    fn blend(&mut self, oldest: usize) {
        let (newest, length) = (self.newest, self.inputs.len());
        let place = |age: usize| (newest + age) % length;
        let (mut amount, mut volume) = (0.0, 0.0);
        for at in (self.age..=oldest).map(place) {
            amount += self.inputs[at] * self.flow.past[at];
            volume += self.flow.past[at];
        }
        self.inputs[place(self.age + 1)] = self.inputs[place(oldest + 1)];
        self.inputs[place(self.age)] = amount / volume;
    }

    #[inline]
    pub fn outflow(&self) -> f64 {
        self.past(self.age)
    }

    #[inline]
    fn past(&self, age: usize) -> f64 {
        let index = self.newest + age;
        self.inputs[index.checked_sub(self.inputs.len()).unwrap_or(index)]
    }
}
