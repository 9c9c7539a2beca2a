//! The inspector: a page on the admin port that shows why a reading won.
//!
//! The page keeps all the state. It posts a file to be cut into segments, and then the same
//! requests as the gRPC API takes, in JSON. Authentication and admission are the server's.

mod examples;
mod files;

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};

use crate::api::{DecodeRequest, DecodeResponse};
use crate::server::Backend;
use crate::{Cancel, Engine, Error, Result};

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Each file's path, type and content.
const PAGE: [(&str, &str, &str); 7] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/inspector/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/inspector/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/inspector/app.js", SCRIPT, include_str!("page/app.js")),
    ("/inspector/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/inspector/drawings.js", SCRIPT, include_str!("page/drawings.js")),
    ("/inspector/views.js", SCRIPT, include_str!("page/views.js")),
];

/// The browser may load nothing from elsewhere, and may parse no string as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub(crate) fn router(backend: Backend) -> Router {
    let with_file = |router: Router<Backend>, (path, kind, content): (_, &'static str, _)| {
        router.route(path, get(([(header::CONTENT_TYPE, kind)], content)))
    };
    PAGE.into_iter()
        .fold(Router::new(), with_file)
        .route("/inspector/examples", get(async || Json(examples::all())))
        .route("/inspector/models", get(models))
        .route("/inspector/read", post(read))
        .route("/inspector/decode", post(decode))
        .layer(middleware::from_fn(guard))
        .with_state(backend)
}

/// Another site can post to this port only with a form's content types, so those are refused.
async fn guard(request: Request, next: Next) -> Response {
    const TYPES: [&str; 2] = ["application/json", "application/octet-stream"];
    let kind = request.headers().get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
    let kind = kind.and_then(|kind| kind.split(';').next()).unwrap_or_default();
    if request.method() == Method::POST && !TYPES.contains(&kind.trim()) {
        let message = format!("set Content-Type to {}", TYPES.join(" or "));
        return (StatusCode::UNSUPPORTED_MEDIA_TYPE, message).into_response();
    }
    let mut response = next.run(request).await;
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Does the work on a decoding thread, and answers with JSON or a plain message.
async fn answer<T: serde::Serialize>(
    backend: Backend,
    work: impl FnOnce(&Engine, &Cancel) -> Result<T> + Send + 'static,
) -> Response {
    let respond = |engine: &Engine, cancel: &Cancel| match work(engine, cancel) {
        Ok(value) => Json(value).into_response(),
        Err(error) => (StatusCode::BAD_REQUEST, error.to_string()).into_response(),
    };
    backend.run(respond).await.into_response()
}

async fn models(State(backend): State<Backend>) -> Response {
    answer(backend, |engine, _| Ok(engine.list())).await
}

async fn read(State(backend): State<Backend>, uri: Uri, body: Bytes) -> Response {
    answer(backend, move |_, cancel| {
        let skip = uri.query().map_or(Some(0), |query| query.strip_prefix("skip=")?.parse().ok());
        let skip = skip.ok_or_else(|| Error::invalid("the only query is skip=NUMBER"))?;
        files::read(body, skip, cancel)
    })
    .await
}

async fn decode(State(backend): State<Backend>, body: Bytes) -> Response {
    answer(backend, move |engine, cancel| {
        let request: DecodeRequest = serde_json::from_slice(&body)
            .map_err(|error| Error::invalid(format!("not a DecodeRequest: {error}")))?;
        let [segment] = &request.segments[..] else {
            return Err(Error::invalid("segments: give exactly one"));
        };
        let decoder = engine.decoder(&request.config.unwrap_or_default())?;
        Ok(DecodeResponse { results: decoder.stream().push(segment, cancel) })
    })
    .await
}
