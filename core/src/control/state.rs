//! A loop's state, and the one function that changes it. `docs/architecture.md` has the diagram.

use super::{BadReading, Fault, TestEnd};
use strum::VariantArray;

/// A loop's state as an operator sees it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    serde::Serialize,
    serde::Deserialize,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Mode {
    /// The law gives the output.
    Auto,
    /// The operator gives the output.
    Manual,
    /// A relay test gives the output.
    Autotune,
    /// The output is at its safe value.
    Fault,
}

impl Mode {
    /// Every mode.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// The mode's name in files, commands and the JSON.
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl std::str::FromStr for Mode {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = Self::ALL.iter().copied().find(|mode| mode.name() == name);
        known.ok_or_else(|| "use one of `auto`, `manual`, `autotune`, `fault`".into())
    }
}

/// The operator's choice of mode, to which the loop returns after a test or a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Selected {
    Auto,
    Manual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// The output is the operator's, and the law tracks it.
    Manual,
    /// The output is the law's.
    Auto,
    /// The law is out of step with the output. It tracks one good sample, so that it takes over with no bump.
    Rejoining,
    /// Auto is selected, but an interlock has the output, or the inner loop of the cascade does not follow.
    Tracking,
    /// A relay test begins at the next good reading.
    TestPending(Selected),
    /// The output is the relay's.
    Testing(Selected),
    /// A test that has not begun waits for its device, which may still be booting. The output is safe.
    TestBlocked(BadReading, Selected),
    /// The output is safe.
    Faulted(Fault, Selected),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Event {
    Select(Selected),
    RequestTest,
    StartTest,
    EndTest(TestEnd),
    Trip(Fault),
    /// The cause of the fault is over, or the operator has reset it.
    Clear,
    /// An interlock has the output, or the inner loop of the cascade does not follow its setpoint.
    Open,
    /// Neither is so.
    Close,
    /// The law was swapped, many samples were missed, or the setpoint starts afresh.
    OutOfStep,
    /// The law has tracked a good sample.
    Tracked,
}

impl State {
    /// The state after an event. An event that means nothing in a state leaves it as it is.
    #[inline]
    pub fn next(self, event: Event) -> Self {
        use Event::*;
        use State::*;
        let selected = self.selected();
        match (self, event) {
            (Faulted(standing, _), Trip(new)) if standing.outranks(new) => self,
            (TestPending(_) | TestBlocked(..), Trip(Fault::Reading(bad))) => {
                TestBlocked(bad, selected)
            }
            (_, Trip(fault)) => Faulted(fault, selected),
            (Faulted(..), Clear) => Self::returning_to(selected),
            (TestBlocked(..), Clear) => TestPending(selected),

            (Faulted(fault, _), Select(new)) => Faulted(fault, new),
            (TestBlocked(bad, _), Select(new)) => Faulted(Fault::Reading(bad), new),
            (TestPending(_) | Testing(_), Select(new)) => Self::returning_to(new),
            (_, Select(Selected::Manual)) => Manual,
            (Manual, Select(Selected::Auto)) => Auto,

            (Manual | Auto | Rejoining | Tracking, RequestTest) => TestPending(selected),
            (TestPending(_), StartTest) => Testing(selected),
            (TestPending(_) | Testing(_), EndTest(TestEnd::Swapped)) => Rejoining,
            (TestPending(_) | Testing(_), EndTest(_)) => Self::returning_to(selected),
            (TestBlocked(bad, _), EndTest(_)) => Faulted(Fault::Reading(bad), selected),

            (Auto | Rejoining | Testing(Selected::Auto), Open) => Tracking,
            (Testing(Selected::Manual), Open) => Manual,
            (Tracking, Close) => Auto,

            (Auto, OutOfStep) => Rejoining,
            (Rejoining, Tracked) => Auto,
            _ => self,
        }
    }

    /// The state in which a loop takes up the selected mode after a test or a fault.
    fn returning_to(selected: Selected) -> Self {
        match selected {
            Selected::Auto => Self::Rejoining,
            Selected::Manual => Self::Manual,
        }
    }

    #[inline]
    pub fn selected(self) -> Selected {
        match self {
            Self::Manual => Selected::Manual,
            Self::Auto | Self::Rejoining | Self::Tracking => Selected::Auto,
            Self::TestPending(selected)
            | Self::Testing(selected)
            | Self::TestBlocked(_, selected)
            | Self::Faulted(_, selected) => selected,
        }
    }

    #[inline]
    pub fn mode(self) -> Mode {
        match self {
            Self::Manual => Mode::Manual,
            Self::Auto | Self::Rejoining | Self::Tracking => Mode::Auto,
            Self::TestPending(_) | Self::Testing(_) => Mode::Autotune,
            Self::TestBlocked(..) | Self::Faulted(..) => Mode::Fault,
        }
    }

    #[inline]
    pub fn fault(self) -> Option<Fault> {
        match self {
            Self::TestBlocked(bad, _) => Some(Fault::Reading(bad)),
            Self::Faulted(fault, _) => Some(fault),
            _ => None,
        }
    }

    /// Whether feedback acts on the plant.
    #[inline]
    pub fn is_closed_loop(self) -> bool {
        matches!(self, Self::Auto | Self::Rejoining)
    }

    /// Whether the law or a relay drives the plant from the reading.
    #[inline]
    pub fn is_in_control(self) -> bool {
        matches!(self, Self::Auto | Self::Rejoining | Self::Testing(_))
    }

    /// Whether a relay test is under way, or waits to begin.
    pub fn has_test(self) -> bool {
        matches!(
            self,
            Self::TestPending(_) | Self::Testing(_) | Self::TestBlocked(..)
        )
    }

    /// Whether a relay test has been asked for and has not begun.
    pub fn awaits_test(self) -> bool {
        matches!(self, Self::TestPending(_) | Self::TestBlocked(..))
    }

    /// Whether the output stays safe until somebody resets this loop, or one further out.
    pub fn needs_reset(self) -> bool {
        self.fault().is_some_and(Fault::needs_reset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FAULTS: [Fault; 4] = [
        Fault::Reading(BadReading::Stale),
        Fault::OuterTripped,
        Fault::AboveLimit,
        Fault::Stuck,
    ];

    /// Every state that can be reached from manual, with every event.
    fn transitions() -> Vec<(State, Event, State)> {
        use Event::*;
        let mut events = vec![
            Select(Selected::Auto),
            Select(Selected::Manual),
            RequestTest,
            StartTest,
            Clear,
        ];
        events.extend([Open, Close, OutOfStep, Tracked]);
        events.extend([TestEnd::Swapped, TestEnd::Cancelled].map(EndTest));
        events.extend(FAULTS.map(Trip));
        let mut states = vec![State::Manual];
        let mut transitions = Vec::new();
        while let Some(&state) = states.get(transitions.len() / events.len()) {
            for &event in &events {
                let next = state.next(event);
                transitions.push((state, event, next));
                if !states.contains(&next) {
                    states.push(next);
                }
            }
        }
        // Four states stand alone. The three of a test and the four faults each remember one of two selections.
        assert_eq!(states.len(), 4 + 2 * (3 + FAULTS.len()));
        transitions
    }

    #[test]
    fn a_trip_faults_every_state_and_only_clearing_ends_a_fault() {
        for (state, event, next) in transitions() {
            let expected = matches!(event, Event::Trip(_))
                || (state.mode() == Mode::Fault && event != Event::Clear);
            assert_eq!(
                next.mode() == Mode::Fault,
                expected,
                "{state:?} after {event:?}"
            );
        }
    }

    #[test]
    fn no_fault_gives_way_to_one_that_ends_sooner() {
        for (state, event, next) in transitions().into_iter().filter(|t| t.1 != Event::Clear) {
            if state.fault().is_some_and(Fault::latches) {
                assert_eq!(next.fault(), state.fault(), "{state:?} after {event:?}");
            }
            assert!(
                next.needs_reset() || !state.needs_reset(),
                "{state:?} after {event:?}"
            );
        }
    }

    #[test]
    fn only_the_operator_or_a_successful_test_changes_the_selected_mode() {
        for (state, event, next) in transitions() {
            let expected = match event {
                Event::Select(selected) => selected,
                Event::EndTest(TestEnd::Swapped) if state.mode() == Mode::Autotune => {
                    Selected::Auto
                }
                _ => state.selected(),
            };
            assert_eq!(next.selected(), expected, "{state:?} after {event:?}");
        }
    }

    #[test]
    fn the_law_never_takes_over_straight_from_a_test_or_a_fault() {
        for (state, event, next) in transitions() {
            let interrupted = matches!(state.mode(), Mode::Autotune | Mode::Fault);
            assert!(
                !(interrupted && next == State::Auto),
                "{state:?} after {event:?}"
            );
        }
    }
}
