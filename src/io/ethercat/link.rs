//! Sends frames, and drives ethercrab's futures, on the calling thread, with no runtime and no allocation.

use crate::io::clock;
use ethercrab::{MainDevice, MainDeviceConfig, PduRx, PduStorage, PduTx, Timeouts};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{MsgFlags, recv, send};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// The most process data that one frame carries.
pub const MAX_IMAGE: usize = 1400;
const FRAME_BYTES: usize = 1536;
pub const SHORTEST_FRAME: usize = 60;
/// The last four bytes of the source address, which terminals hand back untouched.
const STAMP: std::ops::Range<usize> = 8..12;
/// A terminal sets this bit in the source address's first byte.
const PASSED_A_TERMINAL: u8 = 0x02;
/// A frame that comes back after more than this many others have gone out counts as lost.
const OVERDUE_FRAMES: usize = 256;
/// Nothing wakes ethercrab's timers, so they are looked at this often.
const TIMER_STEP: Duration = Duration::from_millis(1);

/// ethercrab's own timer would start a thread and allocate.
struct Monotonic;

impl embassy_time_driver::Driver for Monotonic {
    fn now(&self) -> u64 {
        (clock::now().as_nanos() * u128::from(embassy_time_driver::TICK_HZ) / 1_000_000_000) as u64
    }

    fn schedule_wake(&self, _at: u64, _waker: &Waker) {}
}

#[allow(unsafe_code)]
mod time_driver {
    embassy_time_driver::time_driver_impl!(static DRIVER: super::Monotonic = super::Monotonic);
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum LinkError {
    #[error("no frame comes back; check the cable and the coupler's power")]
    Timeout,
    #[error("frames cannot be sent; check the cable and the coupler's power")]
    Down,
    #[error("a terminal raised the emergency {0:#06x}; its manual has the meaning")]
    Emergency(u16),
}

pub struct Link {
    pub socket: OwnedFd,
    sender: PduTx<'static>,
    receiver: PduRx<'static>,
    /// Stamped on each frame. The datagram's own index has only 8 bits, so after a stall an old
    /// reply could pass for the one that is awaited.
    generation: u32,
    /// The frame that came last.
    inbox: [u8; FRAME_BYTES],
    /// When a frame last came back, however late.
    pub last_heard: Duration,
    /// The stamps of the frames that were last waited for in vain, each at the place that its low bits give.
    overdue: [Option<u32>; OVERDUE_FRAMES],
    /// How many of those have come back since this was last taken.
    pub late_frames: u64,
}

impl Link {
    /// ethercrab's storage is never freed, so a link is made once and given new sockets.
    pub fn new(
        socket: OwnedFd,
        distributed_clocks: bool,
    ) -> Result<(Self, MainDevice<'static>), String> {
        let storage: &PduStorage<8, { PduStorage::element_size(MAX_IMAGE) }> =
            Box::leak(Box::new(PduStorage::new()));
        let (sender, receiver, pdu_loop) = storage
            .try_split()
            .map_err(|()| "the frame storage is in use")?;
        let second = Duration::from_secs(1);
        let timeouts = Timeouts {
            pdu: second / 2,
            eeprom: second,
            mailbox_echo: second,
            mailbox_response: 2 * second,
            ..Timeouts::default()
        };
        let config = MainDeviceConfig {
            dc_static_sync_iterations: if distributed_clocks { 10_000 } else { 0 },
            ..MainDeviceConfig::default()
        };
        Ok((
            Self {
                socket,
                sender,
                receiver,
                generation: 0,
                inbox: [0; FRAME_BYTES],
                last_heard: clock::now(),
                overdue: [None; OVERDUE_FRAMES],
                late_frames: 0,
            },
            MainDevice::new(pdu_loop, timeouts, config),
        ))
    }

    /// Runs `future` until it is done or the deadline has passed. Only replies to its own frames reach it.
    pub fn run<T>(
        &mut self,
        future: impl Future<Output = T>,
        deadline: Duration,
    ) -> Result<T, LinkError> {
        let mut future = pin!(future);
        self.generation = self.generation.wrapping_add(1);
        loop {
            if let Poll::Ready(output) = self.advance(future.as_mut())? {
                return Ok(output);
            }
            let left = deadline.saturating_sub(clock::now());
            let frame = self
                .receive(left.min(TIMER_STEP))
                .map(|length| &self.inbox[..length]);
            frame
                .and_then(emergency)
                .map_or(Ok(()), |code| Err(LinkError::Emergency(code)))?;
            if frame.is_none_or(|frame| self.receiver.receive_frame(frame).is_err())
                && left.is_zero()
            {
                return Err(LinkError::Timeout);
            }
        }
    }

    /// Sends the first frame of `future`, and waits for nothing.
    pub fn post(&mut self, future: impl Future) {
        self.generation = self.generation.wrapping_add(1);
        // The next exchange finds a link that is down.
        let _ = self.advance(pin!(future));
    }

    /// Stamps and sends `frame`. Does not wait for its return.
    pub fn send(&mut self, frame: &mut [u8]) -> Result<(), LinkError> {
        self.generation = self.generation.wrapping_add(1);
        send_stamped(&self.socket, frame, self.generation)
    }

    /// Waits until `read` makes something of the return of the last frame sent, or the deadline has passed.
    pub fn wait<T>(
        &mut self,
        deadline: Duration,
        mut read: impl FnMut(&[u8]) -> Option<T>,
    ) -> Result<T, LinkError> {
        loop {
            let left = deadline.saturating_sub(clock::now());
            match self
                .receive(left)
                .and_then(|length| read(&self.inbox[..length]))
            {
                Some(reply) => return Ok(reply),
                None if left.is_zero() => {
                    self.overdue[self.generation as usize % OVERDUE_FRAMES] = Some(self.generation);
                    return Err(LinkError::Timeout);
                }
                None => {}
            }
        }
    }

    fn advance<F: Future>(&mut self, future: Pin<&mut F>) -> Result<Poll<F::Output>, LinkError> {
        let state = future.poll(&mut Context::from_waker(Waker::noop()));
        while let Some(frame) = self.sender.next_sendable_frame() {
            let sent = frame.send_blocking(|bytes| {
                let mut padded = [0; FRAME_BYTES];
                padded[..bytes.len()].copy_from_slice(bytes);
                let sent = send_stamped(
                    &self.socket,
                    &mut padded[..bytes.len().max(SHORTEST_FRAME)],
                    self.generation,
                );
                sent.map(|()| bytes.len())
                    .map_err(|_| ethercrab::error::Error::SendFrame)
            });
            // A frame that failed is queued again, and would be tried for ever.
            sent.map_err(|_| LinkError::Down)?;
        }
        Ok(state)
    }

    /// Waits until something arrives, and passes over all that lacks the present stamp. Returns the frame's length.
    fn receive(&mut self, patience: Duration) -> Option<usize> {
        // An error here shows as nothing to read.
        let _ = ppoll(
            &mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)],
            Some(patience.into()),
            None,
        );
        // Bounded, so that a flood cannot hold the thread.
        for _ in 0..64 {
            let length = recv(self.socket.as_raw_fd(), &mut self.inbox, MsgFlags::empty()).ok()?;
            if length < STAMP.end || self.inbox[6] & PASSED_A_TERMINAL == 0 {
                continue;
            }
            self.last_heard = clock::now();
            let stamp = self.inbox[STAMP]
                .iter()
                .fold(0, |stamp, &byte| stamp << 8 | u32::from(byte));
            if stamp == self.generation {
                return Some(length);
            }
            let overdue =
                self.overdue[stamp as usize % OVERDUE_FRAMES].take_if(|overdue| *overdue == stamp);
            self.late_frames += u64::from(overdue.is_some());
        }
        None
    }
}

fn send_stamped(socket: &OwnedFd, frame: &mut [u8], generation: u32) -> Result<(), LinkError> {
    frame[STAMP].copy_from_slice(&generation.to_be_bytes());
    send(socket.as_raw_fd(), frame, MsgFlags::MSG_NOSIGNAL)
        .map(drop)
        .map_err(|_| LinkError::Down)
}

/// The code of a CoE emergency in a read of a mailbox. ethercrab would panic on it.
fn emergency(frame: &[u8]) -> Option<u16> {
    const FPRD: u8 = 4;
    let (header, mailbox) = frame.get(16..36)?.split_at(10);
    let reads_mailbox = header[0] == FPRD && u16::from_le_bytes([header[4], header[5]]) >= 0x1000;
    (reads_mailbox && mailbox[7] >> 4 == 1).then(|| u16::from_le_bytes([mailbox[8], mailbox[9]]))
}
