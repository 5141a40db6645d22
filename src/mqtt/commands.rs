//! Carries out a command that has left the inbox, and says what came of it.

use super::inbox::{Command, OLDEST_COMMAND};
use super::payload;
use super::topics::Topics;
use crate::api::{Client, Intent, Objection, Outcome};
use crate::config::MqttPlan;
use crate::log_queue::Throttle;
use serde_json::json;

pub const RETAINED: &str = "it is retained, and so is not obeyed; clear it with an empty retained message, and send commands without that flag";

/// Returns the topic and the payload of its result.
pub async fn carry_out(
    command: &Command,
    plan: &MqttPlan,
    client: &Client,
    complaints: &Throttle,
) -> (String, String) {
    let config = client.faceplates.borrow().config.clone();
    let of_loop = &config.loops[command.loop_index].config;
    let topics = Topics(&plan.prefix);
    let topic = topics.command(&of_loop.name, command.key);
    let refuse = |code: &'static str, words: &str| {
        complaints.warn(format_args!("the command on {topic} is refused: {words}"));
        Err(Objection {
            words: words.into(),
            code: Some(code),
        })
    };
    let answer = match payload::requests(command.key, &command.payload, of_loop.plan.safe_output) {
        _ if command.is_retained => refuse("retained", RETAINED),
        _ if command.sent_after.elapsed() > OLDEST_COMMAND => refuse(
            "stale",
            &format!("it may have been under way for more than {OLDEST_COMMAND:?}; send it again"),
        ),
        Err(words) => refuse("bad-command", &words),
        Ok(requests) => {
            let mut answer = Ok(String::new());
            for request in requests {
                let origin = format!("MQTT topic {topic}");
                answer = match client
                    .command(command.loop_index, request, origin, Intent::Change)
                    .await
                {
                    Outcome::Done(words) => Ok(words),
                    Outcome::Refused(objection) => Err(objection),
                    Outcome::Busy => refuse("busy", "the daemon is too busy; send it again"),
                    Outcome::Pending => refuse(
                        "pending",
                        "the daemon has not answered in time, and may still act",
                    ),
                };
            }
            answer
        }
    };
    let key = command.key.to_string();
    let result = match answer {
        Ok(words) => json!({ "command": key, "done": true, "code": null, "words": words }),
        Err(Objection { words, code }) => {
            json!({ "command": key, "done": false, "code": code, "words": words })
        }
    };
    (topics.result(&of_loop.name), result.to_string())
}
