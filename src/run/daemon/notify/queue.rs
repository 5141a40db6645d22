//! The messages that wait: for the rate limit, or for another try. It has no clock.
//!
//! The messages about one thing keep their order, so the last that a person reads is how it stands. A thing that
//! comes and goes faster than it can be told leaves only its first and its latest change, and so crowds out no other.

use crate::config::NotifySettings;
use crate::supervisor::{Notice, NoticeKind};
use std::collections::VecDeque;
use std::time::Duration;

/// Past this many, the oldest message is dropped.
pub const MOST_WAITING: usize = 1000;
/// The pause before a retry starts at this, and grows by this factor up to the longest.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const PAUSE_FACTOR: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(900);

struct Waiting {
    notice: Notice,
    failures: u32,
    not_before: Duration,
}

pub struct Queue {
    waiting: VecDeque<Waiting>,
    retries: u32,
    /// The time that a message uses up, and the most that may be used up in advance.
    interval: Duration,
    credit: Duration,
    /// The time at which the whole burst is allowed again.
    rested_at: Duration,
}

fn is_same_thing(a: &Notice, b: &Notice) -> bool {
    a.loop_name == b.loop_name
        && a.kind == b.kind
        && (a.code == b.code || a.kind == NoticeKind::Profile)
}

impl Queue {
    pub fn new(settings: &NotifySettings, now: Duration) -> Self {
        let interval = Duration::from_secs_f64(1.0 / settings.rate.0);
        Self {
            waiting: VecDeque::new(),
            retries: settings.retries,
            interval,
            credit: interval * (settings.burst - 1),
            rested_at: now,
        }
    }

    pub fn push(&mut self, notice: Notice, now: Duration) {
        // Every change is told that the rate limit lets through at once.
        let turn = self.rested_at.max(now) + self.interval * self.waiting.len() as u32;
        if turn > now + self.credit {
            let mut same = 0;
            self.waiting.retain(|waiting| {
                let is_same = is_same_thing(&waiting.notice, &notice);
                same += usize::from(is_same);
                !is_same || same == 1
            });
        }
        self.waiting.push_back(Waiting {
            notice,
            failures: 0,
            not_before: Duration::ZERO,
        });
        self.waiting
            .drain(..self.waiting.len().saturating_sub(MOST_WAITING));
    }

    /// The time at which the next message may go, if one waits.
    pub fn next_due(&self) -> Option<Duration> {
        self.candidates().map(|(_, due)| due).min()
    }

    /// Gives `send` a message that is due, if one is. That returns whether it went, and the time by then.
    pub fn send_next(&mut self, now: Duration, send: impl FnOnce(&Notice) -> (bool, Duration)) {
        let due = self.candidates().filter(|&(_, due)| due <= now);
        // A message that has failed must not keep a new one waiting for another timeout.
        let Some((place, _)) = due.min_by_key(|&(place, _)| self.waiting[place].failures) else {
            return;
        };
        let waiting = &mut self.waiting[place];
        if waiting.failures == 0 {
            self.rested_at = self.rested_at.max(now) + self.interval;
        }
        let (is_sent, then) = send(&waiting.notice);
        let pause = FIRST_PAUSE * PAUSE_FACTOR.saturating_pow(waiting.failures);
        waiting.not_before = then + pause.min(LONGEST_PAUSE);
        waiting.failures += 1;
        if is_sent || waiting.failures > self.retries {
            self.waiting.remove(place);
        }
    }

    /// The place of the first message about each thing, and the time at which it may go.
    fn candidates(&self) -> impl Iterator<Item = (usize, Duration)> {
        let allowed = self.rested_at.saturating_sub(self.credit);
        let is_first = |&(place, waiting): &(usize, &Waiting)| {
            !self
                .waiting
                .range(..place)
                .any(|earlier| is_same_thing(&earlier.notice, &waiting.notice))
        };
        let first = self.waiting.iter().enumerate().filter(is_first);
        first.map(move |(place, waiting)| {
            (
                place,
                if waiting.failures == 0 {
                    allowed
                } else {
                    waiting.not_before
                },
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The messages that are tried within an hour, each with its second. `changes` have their seconds too.
    fn tries(
        keys: &str,
        changes: &[(u64, &str, bool)],
        works: impl Fn(u64) -> bool,
    ) -> Vec<(u64, String, bool)> {
        let settings =
            crate::settings::from_table(format!("command = ['x']\n{keys}").parse().unwrap())
                .unwrap();
        let start = Duration::from_secs(86_400);
        let mut queue = Queue::new(&settings, start);
        let mut tried = Vec::new();
        for second in 0..3600 {
            let now = start + Duration::from_secs(second);
            for &(_, code, active) in changes.iter().filter(|change| change.0 == second) {
                queue.push(
                    Notice {
                        active,
                        ..Notice::new(Some("kiln"), NoticeKind::Alarm, code, "", 0.0)
                    },
                    now,
                );
            }
            while queue.next_due().is_some_and(|due| due <= now) {
                queue.send_next(now, |notice| {
                    tried.push((second, notice.code.clone(), notice.active));
                    (works(second), now)
                });
            }
        }
        tried
    }

    #[test]
    fn a_burst_goes_at_once_and_the_rest_at_the_rate() {
        let changes = ["a", "b", "c", "d", "e"].map(|code| (0, code, true));
        let seconds: Vec<u64> = tries("burst = 3\nrate = '1/min'", &changes, |_| true)
            .iter()
            .map(|each| each.0)
            .collect();
        assert_eq!(seconds, [0, 0, 0, 60, 120]);
    }

    #[test]
    fn a_chattering_alarm_crowds_out_no_other_and_ends_as_it_stands() {
        let mut changes: Vec<_> = (0..1000)
            .map(|second| (second, "chatter", second % 2 == 0))
            .collect();
        changes.push((500, "hot", true));
        let tried = tries("", &changes, |_| true);
        let hot = tried.iter().find(|each| each.1 == "hot").unwrap();
        assert!(
            hot.0 <= 500 + 3 * 60 && tried.len() <= 20 + 17 + 3,
            "{tried:?}"
        );
        assert!(!tried.last().unwrap().2);
    }

    #[test]
    fn a_failure_is_tried_again_in_order_and_in_the_end_given_up() {
        let changes = [(0, "hot", true), (2, "hot", false), (3, "door", true)];
        let tried = tries("", &changes, |second| second >= 3);
        let expected = [
            (0, "hot", true),
            (1, "hot", true),
            (3, "door", true),
            (5, "hot", true),
            (5, "hot", false),
        ];
        assert_eq!(
            tried,
            expected.map(|(second, code, active)| (second, code.to_string(), active))
        );
        assert_eq!(tries("retries = 2", &changes[..1], |_| false).len(), 3);
    }
}
