//! Comedi, the kernel's drivers for DAQ boards. It is used without its library, one sample at a time.

mod board;
mod range;

pub use board::{Board, Place, Reference, Subdevice, SubdeviceKind};
pub use range::{Range, choose};
