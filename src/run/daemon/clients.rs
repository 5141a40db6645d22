//! What clients ask of the daemon, from the call to its answer.

use super::keep_running_copy;
use super::reload::{self, Reloaded};
use super::serve::Daemon;
use crate::api::{Call, Incoming, Report, Response, TrendReport};
use crate::supervisor::{Answer, NotRevised, Reason, Ticket};
use crossbeam_channel::{Receiver, Sender, bounded};
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use tracing::{info, warn};

/// Who waits for what.
#[derive(Default)]
pub struct Clients {
    waiting: HashMap<Ticket, Waiting>,
    last_ticket: Ticket,
    /// The reload that is being prepared, and who asked for it.
    pub reloading: Option<(Receiver<Prepared>, Sender<Response>)>,
    /// Who has asked since, perhaps after a further edit.
    pub next_reloads: VecDeque<Sender<Response>>,
}

type Prepared = Result<Reloaded, String>;

struct Waiting {
    client: Sender<Response>,
    /// The answers that are still to come, and those so far.
    outstanding: usize,
    answers: Vec<Answer>,
}

impl Daemon {
    pub fn answer_clients(&mut self) {
        for (ticket, answer) in self.supervisor.take_answers() {
            // Nobody waits for a scenario's event, whose refusal the supervisor reports itself.
            if let Some(waiting) = self.clients.waiting.remove(&ticket) {
                self.pass_on(ticket, waiting, answer);
            }
        }
    }

    fn pass_on(&mut self, ticket: Ticket, mut waiting: Waiting, answer: Answer) {
        waiting.answers.push(answer);
        waiting.outstanding -= 1;
        if waiting.outstanding > 0 {
            self.clients.waiting.insert(ticket, waiting);
            return;
        }
        let lines = waiting
            .answers
            .iter()
            .map(|answer| answer.as_ref().unwrap_or_else(|refused| &refused.words));
        let words = lines
            .filter(|line| !line.is_empty())
            .cloned()
            .collect::<Vec<_>>()
            .join("\n");
        match waiting.answers.into_iter().find_map(Result::err) {
            None => self.saver.acknowledge(waiting.client, words),
            Some(first) => _ = waiting.client.send(first.reason.because(words).into()),
        }
    }

    pub fn serve(
        &mut self,
        Incoming {
            call,
            origin,
            client,
        }: Incoming,
    ) {
        self.poll();
        let of_loop = |name: &str, answer: &dyn Fn(usize) -> Response| {
            self.supervisor
                .find(name)
                .map_or_else(Response::UnknownLoop, answer)
        };
        let response = match call {
            Call::Status => Response::Status(Box::new(Report {
                state: self.saver.report.clone(),
                devices: self.telemetry.devices(&self.config),
                dashboard: self
                    .dashboard
                    .as_ref()
                    .map(|dashboard| dashboard.address.clone()),
                alarms: self.alarms.list(),
                ..self
                    .evaluation
                    .report(&self.supervisor, self.timing.report(&self.granted))
            })),
            Call::Trend { name, since } => of_loop(&name, &|index| {
                let points = self.telemetry.points(index, since.unwrap_or(-1.0));
                Response::Trend(TrendReport {
                    start: self.telemetry.start,
                    points,
                    marks: self.supervisor.marks(index),
                })
            }),
            Call::TuningSnapshot { name } => of_loop(&name, &|index| {
                Response::TuningSnapshot(Box::new(self.supervisor.snapshot(index)))
            }),
            Call::Dashboard => match &self.dashboard {
                Some(dashboard) => Response::Done(dashboard.link()),
                None => Response::refused(
                    "there is no dashboard; see `runtime.listen`, and the start of the daemon's log",
                ),
            },
            Call::Save => return self.saver.acknowledge(client, String::new()),
            Call::Reload => {
                info!("asked by {origin} to reload");
                return self.clients.next_reloads.push_back(client);
            }
            Call::Loop { name, request } => match self.supervisor.find(&name) {
                Err(unknown) => Response::UnknownLoop(unknown),
                Ok(loop_index) => {
                    info!(
                        r#loop = name,
                        "{name}: asked for {} by {origin}",
                        serde_json::to_string(&request).unwrap_or_default()
                    );
                    self.clients.last_ticket += 1;
                    let ticket = self.clients.last_ticket;
                    self.clients.waiting.insert(
                        ticket,
                        Waiting {
                            client,
                            outstanding: 1,
                            answers: Vec::new(),
                        },
                    );
                    return self.supervisor.request(ticket, loop_index, request);
                }
            },
        };
        // A client that has gone needs no answer.
        let _ = client.send(response);
    }

    pub fn begin_reload(&mut self) {
        let Some(client) = self
            .clients
            .next_reloads
            .pop_front_if(|_| self.clients.reloading.is_none())
        else {
            return;
        };
        let (done, reloaded) = bounded(1);
        let config = self.config.clone();
        let bases = self.supervisor.revision_bases();
        // If there is no thread, or it panics, the channel closes, which refuses the reload.
        let _ = std::thread::Builder::new()
            .name("reload".into())
            .spawn(move || {
                crate::panics::contain_in_this_thread();
                done.send(reload::prepare(&config, &bases)).is_ok()
            });
        self.clients.reloading = Some((reloaded, client));
    }

    pub fn finish_reload(&mut self, reloaded: Prepared) {
        let Some((_, client)) = self.clients.reloading.take() else {
            return;
        };
        self.poll();
        self.clients.last_ticket += 1;
        let ticket = self.clients.last_ticket;
        let applied = reloaded
            .map_err(|problem| NotRevised::Refused(Reason::BadReload.because(problem)))
            .and_then(|Reloaded { config, revisions }| {
                Ok((self.supervisor.revise(ticket, revisions)?, config))
            });
        match applied {
            Ok((outstanding, config)) => {
                let words = if outstanding == 0 {
                    "reloaded, and nothing has changed"
                } else {
                    "reloaded"
                };
                info!("{words}");
                keep_running_copy(&config);
                self.config = Arc::new(config);
                self.pass_on(
                    ticket,
                    Waiting {
                        client,
                        outstanding: outstanding + 1,
                        answers: Vec::new(),
                    },
                    Ok(words.into()),
                );
            }
            Err(NotRevised::Outdated) => self.clients.next_reloads.push_front(client),
            Err(NotRevised::Refused(problem)) => {
                let words =
                    format!("nothing was reloaded, and control goes on as before: {problem}");
                warn!("{words}");
                let _ = client.send(problem.reason.because(words).into());
            }
        }
    }
}
