//! From a request to its answer. `docs/dashboard.md` lists the routes.

use super::access::Access;
use super::{CLIENT_PATIENCE, metrics};
use crate::api::{Call, Incoming, Report, Response, TrendReport, write_history};
use crate::settings::assignment;
use crate::supervisor::{Comparison, TuningSnapshot};
use crossbeam_channel::{Sender, bounded};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{self, Bytes};
use hyper::header::HeaderValue;
use hyper::{Method, Request, StatusCode};
use serde_json::json;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

const MAX_BODY_BYTES: usize = 16 << 10;
/// However many clients there are, the supervisor makes a report this often at most.
const STATUS_LIFE: Duration = Duration::from_millis(100);
const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, type and content.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/text.js", SCRIPT, include_str!("page/text.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/trend.js", SCRIPT, include_str!("page/trend.js")),
    ("/faceplate.js", SCRIPT, include_str!("page/faceplate.js")),
    ("/tuning.js", SCRIPT, include_str!("page/tuning.js")),
    ("/timing.js", SCRIPT, include_str!("page/timing.js")),
];

const HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// A type and a body.
type Content = (&'static str, Bytes);
type Refusal = (StatusCode, String);

pub struct Site {
    access: Access,
    calls: Sender<Incoming>,
    /// The latest report, also as JSON, and when it was made.
    status: Mutex<Option<(Arc<Report>, Bytes, Instant)>>,
    /// Held while responses are worked out, so that they take one core at most.
    studying: Arc<Mutex<()>>,
}

impl Site {
    pub fn new(access: Access, calls: Sender<Incoming>) -> Self {
        Self { access, calls, status: Mutex::new(None), studying: Arc::default() }
    }

    pub async fn answer(&self, request: Request<body::Incoming>, peer: SocketAddr) -> hyper::Response<Full<Bytes>> {
        let (status, (content_type, body)) = match self.route(request, peer).await {
            Ok(content) => (StatusCode::OK, content),
            Err((status, words)) => (status, as_json(&json!({ "error": words }))),
        };
        let mut response = hyper::Response::new(Full::new(body));
        *response.status_mut() = status;
        for (name, value) in HEADERS.into_iter().chain([("content-type", content_type)]) {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }

    async fn route(&self, request: Request<body::Incoming>, peer: SocketAddr) -> Result<Content, Refusal> {
        let (head, body) = request.into_parts();
        let path = head.uri.path();
        self.access.admit(&head.headers, path == "/").map_err(|words| (StatusCode::FORBIDDEN, words.into()))?;
        let mut query: Vec<(String, String)> =
            form_urlencoded::parse(head.uri.query().unwrap_or("").as_bytes()).into_owned().collect();
        let mut take = |key: &str| query.iter().position(|pair| pair.0 == key).map(|place| query.remove(place).1);
        let name = take("loop").ok_or_else(|| bad("name a loop, as in ?loop=oven"));
        let since = take("since")
            .map(|since| since.parse().map_err(|_| bad("`since` must be a number of seconds")))
            .transpose()?;
        let may_change = self.access.may_change(&head.headers);
        let reads = head.method == Method::GET || head.method == Method::HEAD;
        match path {
            "/api/command" | "/api/reload" if head.method != Method::POST => {
                Err((StatusCode::METHOD_NOT_ALLOWED, "use POST".into()))
            }
            "/api/command" | "/api/reload" if !may_change => Err((
                StatusCode::UNAUTHORIZED,
                "a change needs the token; `deadtime ctl dashboard` prints a link with it".into(),
            )),
            "/api/command" => self.change(Call::Loop { name: name?, request: read_json(body).await? }, peer).await,
            "/api/reload" => self.change(Call::Reload, peer).await,
            _ if !reads => Err((StatusCode::METHOD_NOT_ALLOWED, "use GET".into())),
            "/api/status" => Ok((JSON, self.status().await?.1)),
            "/api/access" => Ok(as_json(&json!({ "may_change": may_change }))),
            "/metrics" => Ok((
                "text/plain; version=0.0.4; charset=utf-8",
                metrics::text(&self.status().await?.0).map_err(failed)?.into(),
            )),
            "/api/trend" => Ok(as_json(&self.trend(name?, since).await?)),
            "/api/history.csv" => {
                let name = name?;
                let TrendReport { start, points, .. } = self.trend(name.clone(), since).await?;
                Ok((
                    "text/csv; charset=utf-8",
                    write_history(points.into_iter().map(|point| (name.as_str(), point)), start).into(),
                ))
            }
            "/api/preview" => {
                let changes = query.iter().map(|(key, value)| assignment(&format!("{key}={value}")));
                let changes: toml::Table = changes.collect::<Result<_, _>>().map_err(bad)?;
                self.snapshot(name?, move |snapshot| snapshot.preview(&changes)).await
            }
            "/api/review" => self.snapshot(name?, TuningSnapshot::review).await,
            _ => match FILES.iter().find(|file| file.0 == path) {
                Some((_, content_type, text)) => Ok((content_type, Bytes::from_static(text.as_bytes()))),
                None => Err((StatusCode::NOT_FOUND, "there is no such route".into())),
            },
        }
    }

    async fn ask(&self, call: Call, origin: String) -> Result<Response, Refusal> {
        let (calls, (client, response)) = (self.calls.clone(), bounded(1));
        let ask = move || calls.send(Incoming { call, origin, client }).ok().and_then(|()| response.recv().ok());
        match spawn_blocking(ask).await.map_err(failed)? {
            Some(Response::Refused(words)) => Err((StatusCode::CONFLICT, words)),
            Some(Response::UnknownLoop(words)) => Err((StatusCode::NOT_FOUND, words)),
            response => response.ok_or((StatusCode::SERVICE_UNAVAILABLE, "the daemon is stopping".into())),
        }
    }

    async fn change(&self, call: Call, peer: SocketAddr) -> Result<Content, Refusal> {
        let Response::Done(words) = self.ask(call, format!("HTTP client {peer}")).await? else {
            return Err(failed(MIXED_UP));
        };
        *self.status.lock().await = None;
        Ok(as_json(&json!({ "done": words })))
    }

    async fn status(&self) -> Result<(Arc<Report>, Bytes), Refusal> {
        let mut kept = self.status.lock().await;
        // A report of thousands of loops takes longer to make, so it lasts longer.
        let fresh = |(report, _, made): &&(Arc<Report>, Bytes, Instant)| {
            made.elapsed() < STATUS_LIFE * (1 + report.loops.len() as u32 / 200)
        };
        if let Some((report, json, _)) = kept.as_ref().filter(fresh) {
            return Ok((report.clone(), json.clone()));
        }
        let Response::Status(report) = self.ask(Call::Status, String::new()).await? else {
            return Err(failed(MIXED_UP));
        };
        let (json, report) = (as_json(&report).1, Arc::<Report>::from(report));
        *kept = Some((report.clone(), json.clone(), Instant::now()));
        Ok((report, json))
    }

    async fn trend(&self, name: String, since: Option<f64>) -> Result<TrendReport, Refusal> {
        let Response::Trend(trend) = self.ask(Call::Trend { name, since }, String::new()).await? else {
            return Err(failed(MIXED_UP));
        };
        Ok(trend)
    }

    async fn snapshot(
        &self,
        name: String,
        work: impl FnOnce(TuningSnapshot) -> Result<Comparison, String> + Send + 'static,
    ) -> Result<Content, Refusal> {
        let turn = self.studying.clone().lock_owned().await;
        let Response::TuningSnapshot(snapshot) = self.ask(Call::TuningSnapshot { name }, String::new()).await? else {
            return Err(failed(MIXED_UP));
        };
        // The turn lasts as long as the work, even if the client goes.
        let (comparison, _) = spawn_blocking(move || (work(*snapshot), turn)).await.map_err(failed)?;
        Ok(as_json(&comparison.map_err(|words| (StatusCode::CONFLICT, words))?))
    }
}

const MIXED_UP: &str = "the supervisor answered another question";

async fn read_json<T: serde::de::DeserializeOwned>(body: body::Incoming) -> Result<T, Refusal> {
    let read = tokio::time::timeout(CLIENT_PATIENCE, Limited::new(body, MAX_BODY_BYTES).collect()).await;
    let read = read.map_err(|_| (StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time".into()))?;
    let bytes = read
        .map_err(|_| (StatusCode::PAYLOAD_TOO_LARGE, format!("a body has at most {MAX_BODY_BYTES} bytes")))?
        .to_bytes();
    serde_json::from_slice(&bytes)
        .map_err(|error| bad(format!("that is not a command such as {{\"setpoint\": 60}}: {error}")))
}

fn as_json(value: &impl serde::Serialize) -> Content {
    (JSON, serde_json::to_vec(value).unwrap_or_default().into())
}

fn bad(words: impl ToString) -> Refusal {
    (StatusCode::BAD_REQUEST, words.to_string())
}

fn failed(error: impl ToString) -> Refusal {
    (StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
}
