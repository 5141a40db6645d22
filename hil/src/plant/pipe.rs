//! The dead time, as a pipe whose contents may move at a varying speed.

use bytes::BytesMut;

/// Rings up to this size are worth moving together.
const PAGE_BYTES: usize = 4096;

type Cell = [u8; size_of::<f64>()];

#[derive(Clone, Debug)]
pub(super) struct Pipe {
    /// Past inputs, in a ring that runs from `newest` into the past. It is bytes, since these can be a part of a
    /// block that many pipes share.
    inputs: BytesMut,
    newest: usize,
    /// The steps for which what now comes out has been on its way.
    age: usize,
    flow: Box<Flow>,
}

#[derive(Clone, Debug)]
struct Flow {
    now: f64,
    /// Whether it ever changes.
    varies: bool,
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
        let flow = Box::new(Flow { now: flow, varies: false, volume, past: Box::default(), filled, extremes });
        Self { inputs: ring(input, age + 2), newest: 0, age, flow }
    }

    /// Makes room, before the first step, for another volume or flow.
    pub fn prepare_for(&mut self, volume: Option<usize>, flow: Option<f64>) {
        let (had, input) = (self.length(), self.outflow());
        let Flow { now, varies, past, extremes, .. } = &mut *self.flow;
        *extremes = (extremes.0.max(volume.unwrap_or(0)), extremes.1.min(flow.unwrap_or(f64::INFINITY)));
        let length = had.max((extremes.0 as f64 / extremes.1).ceil() as usize + 2);
        if length > had {
            self.inputs = ring(input, length);
        }
        *varies |= flow.is_some();
        if *varies && past.len() != length {
            *past = vec![*now; length].into();
        }
    }

    pub fn flow(&self) -> f64 {
        self.flow.now
    }

    pub fn set_flow(&mut self, flow: f64) {
        self.flow.now = flow;
    }

    pub fn resize(&mut self, volume: usize) {
        self.age = ((volume as f64 / self.flow.now).round() as usize).min(self.length() - 2);
        let flow = &mut *self.flow;
        (flow.volume, flow.filled) = (volume, self.age as f64 * flow.now);
        flow.past.fill(flow.now);
    }

    /// Whether the flow is constant, and the ring no longer than it needs, so that the inlet is beside the outlet.
    pub fn is_simple(&self) -> bool {
        !self.flow.varies && self.length() == self.age + 2
    }

    /// Takes one input in. Returns what then comes out, and the input of a step before it.
    pub fn push(&mut self, input: f64) -> (f64, f64) {
        self.newest = self.newest.wrapping_sub(1).min(self.length() - 1);
        self.inputs.as_chunks_mut().0[self.newest] = input.to_ne_bytes();
        if self.flow.varies {
            self.displace();
        }
        (self.past(self.age), self.past(self.age + 1))
    }

    /// The same for a pipe that is simple.
    #[inline(always)]
    pub fn push_simply(&mut self, input: f64) -> (f64, f64) {
        let (cells, input) = (self.inputs.as_chunks_mut().0, input.to_ne_bytes());
        let [newer, older] = if let Some([.., newer, older, inlet]) = cells.get_mut(..self.newest) {
            (*inlet, self.newest) = (input, self.newest - 1);
            [*newer, *older]
        } else {
            std::hint::cold_path();
            let last = cells.len() - 1;
            let before = |place: usize| place.checked_sub(1).unwrap_or(last);
            self.newest = before(self.newest);
            cells[self.newest] = input;
            [cells[before(before(self.newest))], cells[before(self.newest)]]
        };
        (f64::from_ne_bytes(newer), f64::from_ne_bytes(older))
    }

    /// What goes in pushes as much out at the far end.
    fn displace(&mut self) {
        let (length, flow) = (self.length(), &mut *self.flow);
        flow.past[self.newest] = flow.now;
        (flow.filled, self.age) = (flow.filled + flow.now, self.age + 1);
        while self.age > 0 {
            let oldest = flow.past[(self.newest + self.age - 1) % length];
            if flow.filled - oldest / 2.0 <= flow.volume as f64 && self.age <= length - 2 {
                break;
            }
            (flow.filled, self.age) = (flow.filled - oldest, self.age - 1);
        }
    }

    pub fn outflow(&self) -> f64 {
        self.past(self.age)
    }

    fn past(&self, age: usize) -> f64 {
        let place = self.newest + age;
        f64::from_ne_bytes(self.inputs.as_chunks().0[place.checked_sub(self.length()).unwrap_or(place)])
    }

    fn length(&self) -> usize {
        self.inputs.len() / size_of::<Cell>()
    }

    /// Asks the processor for what comes out next, if the pipe is simple.
    #[inline(always)]
    pub fn prefetch(&self) {
        let outlet = self.inputs.as_ptr().cast::<Cell>().wrapping_add(self.newest).wrapping_sub(3);
        branches::prefetch_read_data::<_, 0>(outlet);
    }

    /// Spread over the heap, each short ring would cost the lookup of a page at every step.
    pub fn pack(mut pipes: Vec<&mut Self>) {
        pipes.retain(|pipe| pipe.inputs.len() < PAGE_BYTES);
        let mut block = BytesMut::with_capacity(pipes.iter().map(|pipe| pipe.inputs.len()).sum());
        for pipe in pipes {
            block.extend_from_slice(&pipe.inputs);
            pipe.inputs = block.split();
        }
    }
}

fn ring(input: f64, length: usize) -> BytesMut {
    bytes::Bytes::from(input.to_ne_bytes().repeat(length)).into()
}
