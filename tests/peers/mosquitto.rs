//! A mosquitto broker on loopback, and its command-line clients.

use crate::Peer;
use crate::daemon::{Daemon, Ended, Folder, wait_for};
use serde_json::Value;
use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

/// No other test uses this address, so none can take a port while the broker is away.
pub const HOST: &str = "127.0.25.2";

pub struct Broker {
    pub folder: Folder,
    /// It takes anybody here. A test may add a stricter listener.
    pub port: u16,
    pub process: Option<Peer>,
}

pub fn free_port() -> u16 {
    TcpListener::bind((HOST, 0))
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

impl Broker {
    pub fn stopped() -> Self {
        Self {
            folder: Folder::with(&[]),
            port: free_port(),
            process: None,
        }
    }

    pub fn started() -> Self {
        let mut broker = Self::stopped();
        broker.start("");
        broker
    }

    /// Kills the one that runs. The next remembers nothing.
    pub fn start(&mut self, more: &str) {
        self.process = None;
        let config = format!(
            "user root\nper_listener_settings true\nlistener {} {HOST}\nallow_anonymous true\n{more}\n",
            self.port
        );
        fs::write(self.folder.path("mosquitto.conf"), config).unwrap();
        let mut command = Command::new("mosquitto");
        command
            .args(["-c", "mosquitto.conf"])
            .current_dir(self.folder.path(""));
        let mut process = Peer(
            command
                .stderr(File::create(self.folder.path("log")).unwrap())
                .spawn()
                .unwrap(),
        );
        wait_for("mosquitto", || {
            assert_eq!(
                process.0.try_wait().unwrap(),
                None,
                "{}",
                self.folder.read("log")
            );
            TcpStream::connect((HOST, self.port)).ok()
        });
        self.process = Some(process);
    }

    /// A daemon with these further keys of `mqtt`.
    pub fn daemon(&self, keys: &str, config: &str) -> Daemon {
        Daemon::with(&format!(
            "{config}\n[mqtt]\nbroker = '{HOST}:{}'\n{keys}",
            self.port
        ))
    }

    fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-h", HOST, "-p", &self.port.to_string(), "-q", "1"]);
        command
    }

    pub fn publish(&self, topic: &str, payload: &str, flags: &[&str]) {
        Ended::of(
            self.client("mosquitto_pub")
                .args(["-t", topic, "-m", payload])
                .args(flags),
        )
        .expect(0, &[]);
    }

    /// Waits until the broker retains what is wanted on that topic.
    #[track_caller]
    pub fn retains(&self, topic: &str, wanted: impl Fn(&str) -> bool) -> String {
        wait_for(topic, || {
            let ended = Ended::of(self.client("mosquitto_sub").args([
                "-t",
                topic,
                "--retained-only",
                "-C",
                "1",
                "-W",
                "1",
            ]));
            Some(ended.stdout.trim().to_string())
                .filter(|payload| !payload.is_empty() && wanted(payload))
        })
    }

    pub fn has_status(&self, status: &str) {
        self.retains("deadtime/status", |payload| payload == status);
    }

    /// Returns once it hears all that is published.
    pub fn subscribe(&self) -> Subscriber {
        let folder = Folder::with(&[]);
        let mut command = self.client("mosquitto_sub");
        command
            .args(["-t", "#", "-F", "%t\t%p"])
            .stdout(File::create(folder.path("heard")).unwrap());
        let subscriber = Subscriber {
            _process: Peer(command.spawn().unwrap()),
            folder,
        };
        wait_for("the subscriber", || {
            self.publish("hello", "0", &[]);
            subscriber.heard("hello").pop()
        });
        subscriber
    }
}

pub struct Subscriber {
    _process: Peer,
    folder: Folder,
}

impl Subscriber {
    /// The JSON that has come on that topic.
    pub fn heard(&self, topic: &str) -> Vec<Value> {
        let text = self.folder.read("heard");
        let payloads = text
            .lines()
            .filter_map(|line| line.strip_prefix(topic)?.strip_prefix('\t'));
        payloads
            .filter_map(|payload| serde_json::from_str(payload).ok())
            .collect()
    }

    /// Does something, and returns the next message on that topic.
    #[track_caller]
    pub fn next(&self, topic: &str, action: impl FnOnce()) -> Value {
        let before = self.heard(topic).len();
        action();
        wait_for(topic, || self.heard(topic).into_iter().nth(before))
    }
}
