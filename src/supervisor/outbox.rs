//! What the loops want done, until it is handed on.

use super::supervised::{Action, Cause, Purpose, Supervised};
use super::{Answer, Job, Ticket};
use crate::control::Order;
use crate::tuning::Tuning;
use std::collections::VecDeque;

/// The control thread takes this many orders in two ticks, and a loop remembers eight samples or more.
const SHORT_QUEUE: usize = 32;

#[derive(Default)]
pub struct Outbox {
    pub unsent: VecDeque<Order>,
    /// Why each order that has no reply yet was given, oldest first.
    pub awaited: VecDeque<Purpose>,
    pub jobs: VecDeque<Job>,
    pub answers: Vec<(Ticket, Answer)>,
    /// Swaps that came too late, each with its loop.
    retries: VecDeque<(usize, Box<Tuning>, Cause)>,
}

impl Outbox {
    #[inline]
    pub fn take_from(&mut self, loop_index: usize, supervised: &mut Supervised) {
        if !supervised.actions.is_empty() {
            self.sort(loop_index, std::mem::take(&mut supervised.actions));
        }
    }

    fn sort(&mut self, loop_index: usize, actions: Vec<Action>) {
        for action in actions {
            match action {
                Action::Order(command, purpose) => {
                    self.unsent.push_back(Order { loop_index, command });
                    self.awaited.push_back(purpose);
                }
                Action::Retry(tuning, cause) => self.retries.push_back((loop_index, tuning, cause)),
                Action::Compute(task) => self.jobs.push_back(Job { loop_index, task: *task }),
                Action::Answer(ticket, answer) => self.answers.push((ticket, answer)),
            }
        }
    }

    /// A swap to build again. Behind a long queue it would be late again, and so would all that follow it.
    pub fn take_retry(&mut self) -> Option<(usize, Box<Tuning>, Cause)> {
        self.retries.pop_front_if(|_| self.awaited.len() < SHORT_QUEUE)
    }

    /// Whether some of a reload is still under way.
    pub fn is_revising(&self) -> bool {
        self.awaited.iter().any(|purpose| matches!(purpose, Purpose::File(_) | Purpose::Swap(_, Cause::File(..))))
            || self.retries.iter().any(|(.., cause)| matches!(cause, Cause::File(..)))
    }
}
