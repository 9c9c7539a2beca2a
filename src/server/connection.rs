//! Accepting connections, and closing them without losing answers.
//!
//! This stands in for tonic's own server, which drops an aged connection with no GOAWAY when it
//! is given a grace time, waits for ever for open streams at shutdown, and leaves Nagle's
//! algorithm on for listeners that it did not bind. `tests/it/server/tonic_traps.rs` shows each.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use metrics::Gauge;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::options::TrafficOptions;
use super::security::Security;

/// How many bytes a client may send ahead on one stream.
pub(super) const STREAM_WINDOW: u32 = 256 << 10;
/// The largest that HTTP/2 allows. A smaller one would be used up by a few stalled streams,
/// stopping all the others that a proxy sends over the same connection.
const CONNECTION_WINDOW: u32 = i32::MAX as u32;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The time left for a closing connection's last frames.
const LAST_FRAMES: Duration = Duration::from_secs(1);

/// Tells a connection's calls that it is closing. While a call holds one, it is not idle.
#[derive(Debug, Clone, Default)]
pub(super) struct Retirement {
    /// Finish what was accepted, and take no more.
    pub(super) begun: CancellationToken,
    /// The grace time is nearly over: stop now.
    pub(super) cut_off: CancellationToken,
    activity: Arc<Activity>,
}

/// One listening port.
pub(super) struct Port {
    pub(super) router: Router,
    pub(super) security: Arc<Security>,
    pub(super) limits: TrafficOptions,
    pub(super) connections: Gauge,
    pub(super) closing: CancellationToken,
}

impl Port {
    /// Serves until `closing` is cancelled, then for at most the grace time.
    pub(super) async fn serve(self, listener: TcpListener) {
        let port = Arc::new(self);
        let mut connections = JoinSet::new();
        loop {
            port.connections.set(connections.len() as f64);
            let has_room = connections.len() < port.limits.max_connections.get();
            tokio::select! {
                biased;
                () = port.closing.cancelled() => break,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept(), if has_room => match accepted {
                    Ok((socket, _)) => drop(connections.spawn(port.clone().greet(socket))),
                    Err(error) => {
                        // Usually too many open files, which an immediate retry would not cure.
                        tracing::warn!(%error, "cannot accept a connection");
                        sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }
        drop(listener);
        while connections.join_next().await.is_some() {}
    }

    pub(super) async fn greet(self: Arc<Self>, socket: TcpStream) {
        let _ = socket.set_nodelay(true);
        let Some(acceptor) = self.security.acceptor() else {
            return self.converse(socket).await;
        };
        let peer = socket.peer_addr().ok().map(|peer| peer.to_string());
        let handshake = timeout(HANDSHAKE_TIMEOUT, acceptor.accept(socket));
        match self.closing.run_until_cancelled(handshake).await {
            Some(Ok(Ok(socket))) => self.converse(socket).await,
            // A TCP health check connects and leaves.
            Some(Ok(Err(error))) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
                tracing::info!(peer, %error, "TLS handshake failed");
            }
            _ => {}
        }
    }

    async fn converse(&self, socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let retirement = Retirement::default();
        let service = hyper::service::service_fn(|mut request: http::Request<Incoming>| {
            let held = retirement.activity.open_request();
            request.extensions_mut().insert(retirement.clone());
            let response = self.router.clone().oneshot(request);
            async move {
                let _held = held;
                response.await
            }
        });
        let builder = self.builder();
        let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
        tokio::select! {
            _ = &mut connection => return,
            () = self.closing.cancelled() => {}
            () = retirement.activity.idle_for(self.limits.idle_timeout) => {}
            () = aged(self.limits.max_connection_age) => {}
        }
        connection.as_mut().graceful_shutdown();
        retirement.begun.cancel();
        let last_frames = LAST_FRAMES.min(self.limits.grace / 4);
        if timeout(self.limits.grace - last_frames, &mut connection).await.is_err() {
            retirement.cut_off.cancel();
            let _ = timeout(last_frames, &mut connection).await;
        }
    }

    fn builder(&self) -> Builder<TokioExecutor> {
        // Above --max-calls, so that a call too many is refused rather than held by its client.
        let streams = self.limits.max_calls.get().saturating_add(1024);
        let mut builder = Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new());
        builder
            .http2()
            .timer(TokioTimer::new())
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(STREAM_WINDOW / 4)
            .max_concurrent_streams(u32::try_from(streams).unwrap_or(u32::MAX))
            // Cancelling every open stream at once must not look like an attack.
            .max_pending_accept_reset_streams(streams)
            .keep_alive_interval(self.limits.keepalive)
            .keep_alive_timeout(self.limits.keepalive);
        builder
    }
}

/// Whether a connection is in use. Each open call holds a reference.
#[derive(Debug, Default)]
struct Activity {
    seen: AtomicBool,
}

impl Activity {
    fn open_request(self: &Arc<Self>) -> Arc<Self> {
        self.seen.store(true, Ordering::Relaxed);
        self.clone()
    }

    async fn idle_for(self: &Arc<Self>, limit: Duration) {
        loop {
            self.seen.store(Arc::strong_count(self) > 1, Ordering::Relaxed);
            sleep(limit).await;
            if !self.seen.load(Ordering::Relaxed) {
                return;
            }
        }
    }
}

/// Waits for the age give or take a tenth, so that connections made together do not end together.
async fn aged(max_age: Option<Duration>) {
    match max_age {
        Some(age) => sleep(age.mul_f64(0.9 + 0.2 * fastrand::f64())).await,
        None => pending().await,
    }
}
