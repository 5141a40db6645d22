//! One connection to the broker, from its start until it fails. Nothing that it had queued outlasts it.

use super::commands::{self, RETAINED};
use super::inbox::{Inbox, Probe};
use super::topics::{Topics, level};
use super::{Shared, connect, discovery, state};
use crate::api::MAX_WAITING;
use crate::supervisor::Notice;
use rumqttc::{
    AsyncClient, ClientError, Event, EventLoop, Packet, Publish, PublishOptions, QoS,
    SubscribeReasonCode,
};
use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::broadcast;
use tokio::task::JoinHandle;
use tokio::time::sleep;

/// The messages that may wait for the network.
const QUEUE: usize = 64;
/// The inbox is looked after this often.
const TEND_EVERY: Duration = Duration::from_millis(20);
/// A broker that answers no probe for this long has gone. The client's own pings would not tell, since it sends none
/// while it publishes.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);
/// The least time between two alarms.
const ALARM_PAUSE: Duration = Duration::from_millis(5);

/// Each part of a session runs until it fails, and then says why.
type Ended = Result<Infallible, String>;

struct Session<'a> {
    shared: &'a Arc<Shared>,
    topics: Topics<'a>,
    broker: AsyncClient,
    inbox: RefCell<Inbox>,
}

pub async fn run(shared: &Arc<Shared>, notices: &mut broadcast::Receiver<Notice>) -> Ended {
    let plan = &shared.plan;
    let builder = AsyncClient::builder(connect::options(plan)?).capacity(QUEUE);
    let (broker, mut events) = builder.try_build().map_err(|error| error.to_string())?;
    let mut network = events.network_options();
    network.set_tcp_nodelay(true);
    events.set_network_options(network);
    events
        .poll()
        .await
        .map_err(|error| connect::explain(&error, plan, false))?;

    let first = if plan.writable {
        Probe::AfterCommands
    } else {
        Probe::Alone
    };
    let session = Session {
        shared,
        topics: Topics(&plan.prefix),
        broker,
        inbox: RefCell::new(Inbox::new(Instant::now(), &first)),
    };
    session.send_probe(first)?;
    tokio::select! {
        ended = session.listen(&mut events) => ended,
        ended = session.tend_commands() => ended,
        ended = session.publish_states() => ended,
        ended = session.publish_alarms(notices) => ended,
    }
}

fn cannot_send(error: ClientError) -> String {
    format!("a message cannot be sent: {error}")
}

impl Session<'_> {
    async fn listen(&self, events: &mut EventLoop) -> Ended {
        let Shared { plan, client, .. } = &**self.shared;
        let config = client.faceplates.borrow().config.clone();
        let named = |&index: &usize| (level(&config.loops[index].config.name), index);
        let loops: HashMap<String, usize> = plan.loops.iter().map(named).collect();
        loop {
            match events
                .poll()
                .await
                .map_err(|error| connect::explain(&error, plan, true))?
            {
                Event::Incoming(Packet::Publish(message)) if plan.writable => {
                    self.receive(&message, &loops)
                }
                Event::Incoming(Packet::SubAck(answer)) => {
                    let is_of_commands = self.inbox.borrow_mut().acknowledge();
                    if is_of_commands && answer.return_codes.contains(&SubscribeReasonCode::Failure)
                    {
                        let filter = self.topics.all_commands();
                        self.shared.complaints.warn(format_args!(
                            "no command can come, since the broker denies {filter}; allow it there"
                        ));
                    }
                    self.shared.is_up();
                }
                _ => {}
            }
        }
    }

    fn receive(&self, message: &Publish, loops: &HashMap<String, usize>) {
        let topic = String::from_utf8_lossy(&message.topic);
        let known = self
            .topics
            .parse_command(&topic)
            .and_then(|(name, key)| Some((*loops.get(name)?, key)));
        let mut inbox = self.inbox.borrow_mut();
        let complaint = match known {
            None if message.retain => None,
            None => Some("there is no such loop or command"),
            Some((index, key)) if message.retain => inbox
                .receive_retained(index, key, &message.payload)
                .then_some(RETAINED),
            Some((index, key)) => {
                (!inbox.receive(index, key, &message.payload)).then_some("too many are waiting")
            }
        };
        if let Some(words) = complaint {
            let topic: String = topic.escape_debug().take(200).collect();
            self.shared
                .complaints
                .warn(format_args!("the command on {topic} is refused: {words}"));
        }
    }

    fn send_probe(&self, probe: Probe) -> Result<(), String> {
        let commands = (probe == Probe::AfterCommands).then(|| self.topics.all_commands());
        let mut filters = commands.into_iter().chain([self.topics.probe()]);
        filters
            .try_for_each(|filter| self.broker.try_subscribe(filter, QoS::AtMostOnce))
            .map_err(cannot_send)
    }

    /// Each loop gets its commands in order, and several loops get theirs at once.
    async fn tend_commands(&self) -> Ended {
        let mut under_way: HashMap<usize, JoinHandle<()>> = HashMap::new();
        loop {
            sleep(TEND_EVERY).await;
            let mut inbox = self.inbox.borrow_mut();
            if inbox.answered.elapsed() > LONGEST_SILENCE {
                return Err(format!(
                    "it has not answered for {LONGEST_SILENCE:?}; check it, and the network"
                ));
            }
            if let Some(probe) = inbox.probe(Instant::now()) {
                self.send_probe(probe)?;
            }
            under_way.retain(|_, task| !task.is_finished());
            while under_way.len() < MAX_WAITING
                && let Some(command) = inbox.take(|index| !under_way.contains_key(&index))
            {
                let (shared, broker, index) =
                    (self.shared.clone(), self.broker.clone(), command.loop_index);
                // It is a task of its own, so that the end of the connection cannot leave it half done.
                let task = tokio::spawn(async move {
                    let (topic, result) = commands::carry_out(
                        &command,
                        &shared.plan,
                        &shared.client,
                        &shared.complaints,
                    )
                    .await;
                    let _ = broker
                        .publish(topic, result, PublishOptions::at_most_once())
                        .await;
                });
                under_way.insert(index, task);
            }
        }
    }

    async fn publish(
        &self,
        topic: String,
        payload: String,
        options: PublishOptions,
    ) -> Result<(), String> {
        self.broker
            .publish(topic, payload, options)
            .await
            .map_err(cannot_send)
    }

    /// A slow broker gets fewer states, and never old ones.
    async fn publish_states(&self) -> Ended {
        let Shared { plan, client, .. } = &**self.shared;
        let mut published = vec![String::new(); plan.loops.len()];
        let mut announced = None;
        loop {
            let config = client.faceplates.borrow().config.clone();
            for (&index, last) in plan.loops.iter().zip(&mut published) {
                let of_loop = &config.loops[index].config;
                let faceplate = client.faceplates.borrow().loops[index].clone();
                let state = state::state(&faceplate, of_loop).to_string();
                if state != *last {
                    last.clone_from(&state);
                    self.publish(
                        self.topics.state(&of_loop.name),
                        state,
                        PublishOptions::at_most_once().retained(),
                    )
                    .await?;
                }
            }
            // A reload may change limits, units and profiles.
            if announced
                .replace(config.clone())
                .is_none_or(|before| !Arc::ptr_eq(&before, &config))
            {
                let retained = PublishOptions::at_least_once().retained();
                for (prefix, &index) in plan
                    .discovery
                    .iter()
                    .flat_map(|prefix| std::iter::repeat(prefix).zip(&plan.loops))
                {
                    for (topic, payload) in
                        discovery::messages(&config.loops[index].config, plan, prefix)
                    {
                        self.publish(topic, payload, retained).await?;
                    }
                }
                // This comes last, so that nobody takes an earlier run's state for the present one.
                self.publish(self.topics.status(), "online".into(), retained)
                    .await?;
            }
            sleep(plan.interval).await;
        }
    }

    async fn publish_alarms(&self, notices: &mut broadcast::Receiver<Notice>) -> Ended {
        loop {
            sleep(ALARM_PAUSE).await;
            // After a long absence the oldest have been dropped.
            if let Ok(notice) = notices.recv().await {
                let payload = serde_json::to_string(&notice).unwrap_or_default();
                self.publish(
                    self.topics.alarm(notice.loop_name.as_deref()),
                    payload,
                    PublishOptions::at_least_once(),
                )
                .await?;
            }
        }
    }
}
