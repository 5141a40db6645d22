//! What the loops want done, until it is handed on.

use super::job::{Priority, Task};
use super::supervised::{Proposal, Purpose};
use super::{Answer, Job, Notice, Refused, SCENARIO, Ticket};
use crate::control::{Command, Order};
use std::collections::VecDeque;

/// The control thread takes this many orders in two ticks, and a loop remembers eight samples or more.
const SHORT_QUEUE: usize = 32;

pub enum Action {
    Order(Command, Purpose),
    /// A swap came too late, and its law must be built again.
    Retry(Box<Proposal>),
    Compute {
        generation: u64,
        priority: Priority,
        task: Task,
    },
    Answer(Ticket, Answer),
    Tell(Notice),
}

#[derive(Default)]
pub struct Outbox {
    pub unsent: VecDeque<Order>,
    /// Why each order that has no reply yet was given, oldest first.
    pub awaited: VecDeque<Purpose>,
    /// The highest priority comes first, and within one priority the oldest.
    pub jobs: VecDeque<Job>,
    pub answers: Vec<(Ticket, Answer)>,
    pub notices: Vec<Notice>,
    /// The refusals among the answers that are a scenario's, each with its loop.
    pub refused_tunings: Vec<(usize, Refused)>,
    /// Swaps that came too late, each with its loop.
    retries: VecDeque<(usize, Box<Proposal>)>,
}

impl Outbox {
    #[inline]
    pub fn take_from(&mut self, loop_index: usize, actions: &mut Vec<Action>) {
        if actions.is_empty() {
            return;
        }
        for action in actions.drain(..) {
            match action {
                Action::Order(command, purpose) => {
                    self.unsent.push_back(Order {
                        loop_index,
                        command,
                    });
                    self.awaited.push_back(purpose);
                }
                Action::Retry(proposal) => self.retries.push_back((loop_index, proposal)),
                Action::Compute {
                    generation,
                    priority,
                    task,
                } => {
                    let place = self.jobs.partition_point(|job| job.priority >= priority);
                    self.jobs.insert(
                        place,
                        Job {
                            loop_index,
                            generation,
                            priority,
                            task,
                        },
                    );
                }
                Action::Tell(notice) => self.notices.push(notice),
                Action::Answer(ticket, answer) => {
                    if let (SCENARIO, Err(refused)) = (ticket, &answer) {
                        self.refused_tunings.push((loop_index, refused.clone()));
                    }
                    self.answers.push((ticket, answer));
                }
            }
        }
    }

    /// A swap to build again. Behind a long queue it would be late again, and so would all that follow it.
    pub fn take_retry(&mut self) -> Option<(usize, Box<Proposal>)> {
        self.retries
            .pop_front_if(|_| self.awaited.len() < SHORT_QUEUE)
    }

    /// Whether some of a reload is still under way.
    pub fn is_revising(&self) -> bool {
        let is_reload = |purpose: &Purpose| match purpose {
            Purpose::File(_) => true,
            Purpose::Swap(proposal) => proposal.cause.is_reload(),
            Purpose::User(_) | Purpose::Supervisor => false,
        };
        self.awaited.iter().any(is_reload)
            || self
                .retries
                .iter()
                .any(|(_, proposal)| proposal.cause.is_reload())
    }
}
