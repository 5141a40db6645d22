//! A request that fails, as the client sees it.

use super::routes::json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

#[derive(serde::Serialize)]
pub struct Failure {
    #[serde(skip)]
    status: StatusCode,
    /// The cause and the cure.
    error: String,
    /// The supervisor's refusals have a stable code too.
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
}

impl Failure {
    pub fn new(status: StatusCode, words: impl ToString) -> Self {
        Self {
            status,
            error: words.to_string(),
            code: None,
        }
    }

    pub fn bad_request(words: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, words)
    }

    pub fn internal(error: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }

    pub fn refused(words: String, code: Option<&'static str>) -> Self {
        Self {
            status: StatusCode::CONFLICT,
            error: words,
            code,
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, json(&self)).into_response()
    }
}
