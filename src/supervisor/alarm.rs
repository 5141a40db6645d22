//! The list of alarms: things that an operator should know of, and the interlocks that have tripped.

use super::{Notice, NoticeKind};
use serde::{Deserialize, Serialize};

/// The built-in alarms. The names are their codes in the JSON, so they must stay. The most urgent comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumString)]
#[strum(serialize_all = "kebab-case")]
pub enum AlarmCode {
    /// The output's device does not take the output.
    OutputLost,
    /// In manual, the measurement does not answer the output.
    NoResponse,
    /// A profile was given up, because the plant did not follow it.
    HoldBack,
    /// A profile could not be resumed after a restart.
    ProfileLost,
    /// The heartbeat of a Modbus master has stopped.
    HeartbeatLost,
    /// The remote setpoint has no good reading.
    RemoteLost,
    /// The disturbance's sensor has no good reading.
    FeedforwardLost,
    /// The flow's sensor has no good reading.
    FlowLost,
    /// The loop oscillates, or runs detuned because it did.
    Oscillation,
    /// The valve sticks.
    Stiction,
    /// The plant no longer answers as the running model says.
    ModelMismatch,
    /// The schedule has no tuning for the operating point.
    Schedule,
    /// The command of `[notify]` fails.
    NotifyFailed,
    /// The Modbus server cannot listen.
    ModbusServerDown,
    /// The MQTT broker cannot be reached.
    BrokerLost,
    /// A job panicked.
    InternalError,
}

impl AlarmCode {
    /// The alarms that tell of something in the past, and so stay until they are acknowledged.
    pub const LATCHING: [Self; 2] = [Self::HoldBack, Self::ProfileLost];

    /// Whether a user's alarm of that name could be mistaken for a built-in one.
    pub fn is_taken(name: &str) -> bool {
        name.parse::<Self>().is_ok()
    }
}

/// An entry of the list. An interlock and a user's alarm are known by their places in the loop's plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AlarmId {
    Interlock(usize),
    User(usize),
    BuiltIn(AlarmCode),
}

impl AlarmId {
    /// The lowest is listed first. Equals keep the order in which they came, so the first to trip stays first.
    fn rank(self) -> (u8, Option<AlarmCode>) {
        match self {
            Self::Interlock(_) => (0, None),
            Self::User(_) => (1, None),
            Self::BuiltIn(code) => (2, Some(code)),
        }
    }
}

impl From<AlarmCode> for AlarmId {
    fn from(code: AlarmCode) -> Self {
        Self::BuiltIn(code)
    }
}

/// An alarm as the JSON shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    #[serde(default)]
    pub kind: NoticeKind,
    pub code: String,
    pub words: String,
    /// When it was raised, in seconds from the start.
    pub since: f64,
    pub acknowledged: bool,
    /// Whether its cause is over, so that it waits only for the operator.
    #[serde(default)]
    pub latched: bool,
}

/// The alarms that are on, most urgent first. Each comes and goes by itself.
#[derive(Debug, Default)]
pub struct Alarms {
    loop_name: Option<String>,
    list: Vec<(AlarmId, Alarm)>,
}

impl Alarms {
    pub fn of_loop(name: &str) -> Self {
        Self {
            loop_name: Some(name.into()),
            list: Vec::new(),
        }
    }

    /// Returns the news of it. An alarm that is on already only takes the new words.
    pub fn raise(&mut self, id: AlarmId, code: String, words: String, time: f64) -> Option<Notice> {
        if let Some(alarm) = self.get_mut(id) {
            alarm.words = words;
            return None;
        }
        let alarm = Alarm {
            kind: match id {
                AlarmId::Interlock(_) => NoticeKind::Interlock,
                AlarmId::User(_) | AlarmId::BuiltIn(_) => NoticeKind::Alarm,
            },
            code,
            words,
            since: time,
            acknowledged: false,
            latched: AlarmCode::LATCHING.map(AlarmId::from).contains(&id),
        };
        let notice = self.notice(&alarm, time);
        let place = self
            .list
            .partition_point(|entry| entry.0.rank() <= id.rank());
        self.list.insert(place, (id, alarm));
        Some(notice)
    }

    /// Returns the news of it, if it was on.
    pub fn clear(&mut self, id: AlarmId, time: f64) -> Option<Notice> {
        let place = self.list.iter().position(|entry| entry.0 == id)?;
        let (_, alarm) = self.list.remove(place);
        Some(self.notice(&alarm, time).over())
    }

    pub fn get_mut(&mut self, id: AlarmId) -> Option<&mut Alarm> {
        let entry = self.list.iter_mut().find(|entry| entry.0 == id)?;
        Some(&mut entry.1)
    }

    pub fn has(&self, id: impl Into<AlarmId>) -> bool {
        let id = id.into();
        self.iter().any(|entry| entry.0 == id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &(AlarmId, Alarm)> {
        self.list.iter()
    }

    /// The first to trip, of the interlocks that are listed.
    pub fn first_interlock(&self) -> Option<&Alarm> {
        let mut alarms = self.iter().map(|entry| &entry.1);
        alarms.find(|alarm| alarm.kind == NoticeKind::Interlock)
    }

    pub fn list(&self) -> Vec<Alarm> {
        self.iter().map(|entry| entry.1.clone()).collect()
    }

    fn notice(&self, alarm: &Alarm, time: f64) -> Notice {
        let Alarm {
            kind, code, words, ..
        } = alarm;
        Notice::new(self.loop_name.as_deref(), *kind, code, words, time)
    }
}
