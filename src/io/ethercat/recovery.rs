//! The thread that brings a segment up, takes it down, and does for the control thread what that may not do itself.

use super::bus::{Bus, Miss};
use super::misses::MissWatch;
use super::{CLOSE_PATIENCE, EtherCatPlan, Flags};
use crate::io::{Condition, clock};
use ringbuf::traits::{Consumer, Producer};
use ringbuf::{HeapCons, HeapProd};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::{thread, time::Duration};
use tracing::{info, warn};

const RETRY_EVERY: Duration = Duration::from_millis(100);

/// Holds the bus whenever it is not in OP.
pub struct Recovery {
    pub plan: EtherCatPlan,
    pub tick: Duration,
    pub flags: Arc<Flags>,
    pub to_control: HeapProd<Box<Bus>>,
    pub from_control: HeapCons<Box<Bus>>,
    pub bus: Option<Box<Bus>>,
    pub misses: MissWatch,
}

impl Recovery {
    pub fn serve(&mut self) {
        let name = &self.plan.name;
        let mut last_problem = String::new();
        let round_trip = self
            .bus
            .as_mut()
            .map_or(Duration::ZERO, |bus| bus.round_trip());
        self.misses.foresee(round_trip, &self.plan);
        while !self.flags.closing.load(SeqCst) {
            self.misses.judge(
                &self.flags.frames,
                round_trip,
                &self.plan,
                &self.flags.health,
            );
            if let Some(mut bus) = self.from_control.try_pop() {
                bus.lost.inspect(|miss| {
                    warn!(
                        device = name,
                        "{miss}; the segment will be brought up again"
                    )
                });
                bus.set_safe(&self.plan);
                bus.post_outputs();
                self.bus = Some(bus);
                continue;
            }
            match &mut self.bus {
                Some(bus) if bus.lost.is_some() => match bus.bring_up(&self.plan, self.tick) {
                    Ok(()) => {
                        info!(device = name, "the segment is in OP again");
                        last_problem.clear();
                        self.flags.health.offer(&Condition::default());
                    }
                    Err(problem) => {
                        if problem != last_problem {
                            warn!(device = name, "{problem}");
                        }
                        self.flags.health.offer(&Condition {
                            problem: Some(problem.clone()),
                            unconfirmed: true,
                        });
                        last_problem = problem;
                        bus.lost = Some(Miss::Count);
                        thread::sleep(RETRY_EVERY);
                    }
                },
                // Other devices may still be opening, and the watchdog must not trip meanwhile.
                Some(bus) if !self.flags.started.load(SeqCst) => {
                    let _ = bus.exchange(clock::now() + self.tick);
                    thread::sleep(Duration::from_millis(1));
                }
                _ => {
                    self.to_control.push_iter(self.bus.take().into_iter());
                    thread::sleep(Duration::from_millis(5));
                }
            }
        }
    }

    pub fn close(&mut self) -> Result<(), String> {
        let deadline = clock::now() + CLOSE_PATIENCE;
        while clock::now() < deadline {
            if let Some(mut bus) = self.bus.take().or_else(|| self.from_control.try_pop()) {
                return bus.step_down(&self.plan).map_err(|miss| miss.to_string());
            }
            thread::sleep(Duration::from_millis(1));
        }
        Err("the control thread kept the bus".into())
    }
}
