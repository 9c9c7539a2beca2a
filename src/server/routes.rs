//! What each port serves, and who may ask.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Extension, Request, State};
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing};
use bytes::Bytes;
use http::{StatusCode, header};
use http_body::Frame;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::service::Routes;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use super::backend::Backend;
use super::connection::Retirement;
use super::request_id::RequestId;
use super::security::Security;
use super::status::{Reason, Refusal};
use super::{metrics, recognizer};

/// Probes carry no token.
const OPEN_PATHS: [&str; 3] =
    ["/grpc.health.v1.Health/Check", "/grpc.health.v1.Health/Watch", "/healthz"];

#[derive(Clone)]
pub(super) struct Gate {
    pub(super) backend: Backend,
    pub(super) security: Arc<Security>,
}

pub(super) fn grpc(gate: Gate, health: HealthReporter) -> Router {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(crate::api::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let compiled_in = "the descriptors are compiled in";
    Routes::new(HealthServer::new(HealthService::from_health_reporter(health)))
        .add_service(reflection().build_v1().expect(compiled_in))
        .add_service(reflection().build_v1alpha().expect(compiled_in))
        .into_axum_router()
        .layer(from_fn(end_on_retirement))
        .merge(recognizer::router(gate.backend.clone()))
        .layer(from_fn_with_state(gate, check_token))
}

/// `stopping` is cancelled when the server stops reporting that it serves.
pub(super) fn admin(gate: Gate, stopping: CancellationToken) -> Router {
    let backend = gate.backend.clone();
    let scrape = move || async move {
        let format = "text/plain; version=0.0.4; charset=utf-8";
        ([(header::CONTENT_TYPE, format)], metrics::render(&backend))
    };
    let health = move || async move {
        if stopping.is_cancelled() {
            (StatusCode::SERVICE_UNAVAILABLE, "not serving\n")
        } else {
            (StatusCode::OK, "serving\n")
        }
    };
    Router::new()
        .route("/metrics", routing::get(scrape))
        .route("/healthz", routing::get(health))
        .merge(crate::inspector::router(gate.backend.clone()))
        .layer(DefaultBodyLimit::max(gate.backend.limits.max_message_bytes.get()))
        .layer(from_fn_with_state(gate, check_token))
}

async fn check_token(State(gate): State<Gate>, mut request: Request, next: Next) -> Response {
    let id = RequestId::of(request.headers());
    let open = OPEN_PATHS.contains(&request.uri().path());
    let mut response = if open || gate.security.allows(request.headers()) {
        request.extensions_mut().insert(id.clone());
        next.run(request).await
    } else {
        gate.backend.metrics.unauthenticated.increment(1);
        tracing::info!(request_id = id.as_str(), "refused a missing or wrong token");
        let refusal = Reason::Unauthenticated
            .because("the token is missing or wrong; send `authorization: Bearer TOKEN`");
        let content_type = request.headers().get(header::CONTENT_TYPE);
        if content_type.is_some_and(|value| value.as_bytes().starts_with(b"application/grpc")) {
            refusal.into_status(id.as_str()).into_http()
        } else {
            refusal.into_response()
        }
    };
    id.write_to(response.headers_mut());
    response
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let message = format!("{self}\n");
        match self.reason {
            Reason::Unauthenticated => {
                let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"gstar\"")];
                (StatusCode::UNAUTHORIZED, challenge, message).into_response()
            }
            Reason::Overloaded => {
                let wait = self.retry_after.unwrap_or_default().as_secs() + 1;
                let hint = [(header::RETRY_AFTER, wait.to_string())];
                (StatusCode::TOO_MANY_REQUESTS, hint, message).into_response()
            }
            _ => (StatusCode::INTERNAL_SERVER_ERROR, message).into_response(),
        }
    }
}

/// Ends health watches and reflection streams, which would otherwise hold a connection open.
async fn end_on_retirement(
    Extension(retirement): Extension<Retirement>,
    Extension(id): Extension<RequestId>,
    request: Request,
    next: Next,
) -> Response {
    let begun = Some(Box::pin(retirement.begun.clone().cancelled_owned()));
    next.run(request)
        .await
        .map(|body| Body::new(UntilRetirement { body, begun, id, _in_use: retirement }))
}

struct UntilRetirement {
    body: Body,
    /// Gone once the closing status is sent.
    begun: Option<Pin<Box<WaitForCancellationFutureOwned>>>,
    id: RequestId,
    _in_use: Retirement,
}

impl http_body::Body for UntilRetirement {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let this = self.get_mut();
        let Some(begun) = &mut this.begun else { return Poll::Ready(None) };
        // What is ready goes first, so that a watcher hears NOT_SERVING.
        let frame = Pin::new(&mut this.body).poll_frame(context);
        if frame.is_ready() || begun.as_mut().poll(context).is_pending() {
            return frame;
        }
        this.begun = None;
        let mut trailers = http::HeaderMap::new();
        let written = Refusal::draining().into_status(this.id.as_str()).add_header(&mut trailers);
        Poll::Ready(Some(written.map(|()| Frame::trailers(trailers)).map_err(axum::Error::new)))
    }

    fn is_end_stream(&self) -> bool {
        self.begun.is_none() || self.body.is_end_stream()
    }
}
