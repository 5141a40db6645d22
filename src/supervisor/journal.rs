//! What has happened, in order of time and in bounded memory.

use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// A journal keeps this many commands, and as many other entries. So a busy script pushes out no alarm.
pub const JOURNAL_LENGTH: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum NoticeKind {
    #[default]
    Alarm,
    Interlock,
    Fault,
    Profile,
    Command,
    /// The loop has learnt a model, adapted its tuning, or taken that back.
    Tuning,
    /// The daemon's own start and stop.
    Daemon,
}

/// One entry. It is also a line of the stored journal, and what the command of `[notify]` reads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    /// In UTC. A simulation has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<String>,
    /// In seconds from the start of its run.
    pub time: f64,
    #[serde(rename = "loop")]
    pub loop_name: Option<String>,
    pub kind: NoticeKind,
    pub code: String,
    /// Whether the thing begins or ends. For a command, whether it was carried out.
    pub active: bool,
    pub words: String,
}

impl Notice {
    /// The news that something begins.
    pub fn new(
        loop_name: Option<&str>,
        kind: NoticeKind,
        code: &str,
        words: &str,
        time: f64,
    ) -> Self {
        Self {
            date: None,
            time,
            loop_name: loop_name.map(String::from),
            kind,
            code: code.into(),
            active: true,
            words: words.into(),
        }
    }

    /// The news that the same thing has ended.
    pub fn over(self) -> Self {
        Self {
            active: false,
            words: format!("the {} {} is over", self.kind, self.code),
            ..self
        }
    }

    fn is_command(&self) -> bool {
        self.kind == NoticeKind::Command
    }
}

#[derive(Clone, Debug, Default)]
pub struct Journal {
    entries: VecDeque<Notice>,
    /// How many of them are no commands, and how many are.
    counts: [usize; 2],
}

impl Journal {
    pub fn push(&mut self, notice: Notice) {
        let is_command = notice.is_command();
        self.entries.push_back(notice);
        let count = &mut self.counts[usize::from(is_command)];
        if *count < JOURNAL_LENGTH {
            *count += 1;
        } else if let Some(oldest) = self
            .entries
            .iter()
            .position(|old| old.is_command() == is_command)
        {
            self.entries.remove(oldest);
        }
    }

    /// The oldest comes first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Notice> {
        self.entries.iter()
    }
}
