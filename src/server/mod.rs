//! The gRPC server and its admin port.
//!
//! A request passes through [`connection`] (TLS, HTTP/2), [`routes`] (the token), [`backend`]
//! (admission) and [`recognizer`] (its messages and timers), all on the I/O threads. Its
//! [`session`] then takes turns on the threads of the [`pool`], which do everything that costs CPU.

mod backend;
mod connection;
#[cfg(fuzzing)]
pub mod fuzzing;
mod log;
mod metrics;
mod options;
mod pool;
mod recognizer;
mod reload;
mod request_id;
mod routes;
mod security;
mod session;
mod signals;
mod status;
#[cfg(test)]
mod tests;
mod wire;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ::metrics::Gauge;
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

pub(crate) use self::backend::Backend;
use self::connection::Port;
pub(crate) use self::log::LogOptions;
pub(crate) use self::options::{Options, seconds};
use self::reload::Watch;
use self::routes::Gate;
use self::security::Security;
pub(crate) use self::security::read_tokens;
use self::signals::Signal;
pub(crate) use self::status::Reason;
use crate::{Engine, Error, ErrorKind, Limits, Result};

/// One I/O thread keeps up with about this many decoding threads.
const THREADS_PER_IO_THREAD: usize = 4;

/// Serves until told to stop.
pub(crate) fn serve(options: &Options, limits: Limits) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(options.threads().div_ceil(THREADS_PER_IO_THREAD))
        .thread_name("gstar-io")
        .enable_all()
        .build()
        .map_err(|error| Error::io("the I/O threads", error))?;
    runtime.block_on(async {
        let signals = signals::listen().map_err(|error| Error::io("signals", error))?;
        Server::bind(options, limits)?.run(signals).await;
        Ok(())
    })
}

struct Server {
    options: Options,
    gate: Gate,
    watch: Watch,
    grpc: TcpListener,
    admin: Option<TcpListener>,
}

impl Server {
    /// Binds before it loads, so that an early client waits for its answer and is not refused.
    fn bind(options: &Options, limits: Limits) -> Result<Self> {
        let security = Arc::new(Security::load(&options.security)?);
        let grpc = listen(options.listen, "--listen")?;
        let admin = match options.admin_listen {
            Some(address) => Some(listen(address, "--admin-listen")?),
            None => listen(options::DEFAULT_ADMIN.into(), "--admin-listen")
                .inspect_err(|error| tracing::warn!(%error, "serving with no admin port"))
                .ok(),
        };
        let mut addresses = [Some(options.listen), options.admin_listen].into_iter().flatten();
        if !security.authenticates() && addresses.any(|address| !address.ip().is_loopback()) {
            tracing::warn!("anyone on the network can call; see --token-file and --tls-client-ca");
        }
        let models = options.models.as_deref();
        let watch = Watch::new(security.paths().chain(models).map(Path::to_owned).collect());
        let engine = Engine::open(models, limits)?;
        engine.warm_up();
        let backend = Backend::new(engine, options)?;
        Ok(Self { options: options.clone(), gate: Gate { backend, security }, watch, grpc, admin })
    }

    async fn run(self, mut next_signal: impl AsyncFnMut() -> Signal) {
        let Self { options, gate, watch, grpc, admin } = self;
        let Gate { backend, security } = gate.clone();
        let address = |listener: &TcpListener| Some(listener.local_addr().ok()?.to_string());
        tracing::info!(
            listen = address(&grpc),
            admin_listen = admin.as_ref().and_then(address),
            tls = security.acceptor().is_some(),
            threads = options.threads(),
            models = model_versions(&backend.engine),
            "serving"
        );

        let health = HealthReporter::new();
        health.set_service_status(recognizer::SERVICE, ServingStatus::Serving).await;
        let (stopping, closing) = (CancellationToken::new(), CancellationToken::new());
        let port = |router, connections, closing| {
            let (security, limits) = (security.clone(), options.traffic);
            Port { router, security, limits, connections, closing }
        };
        let router = routes::grpc(gate.clone(), health.clone());
        let connections = backend.metrics.connections.clone();
        let grpc = tokio::spawn(port(router, connections, closing.clone()).serve(grpc));
        // The admin port stays open to the end, so that draining can be watched.
        if let Some(admin) = admin {
            let router = routes::admin(gate, stopping.clone());
            tokio::spawn(port(router, Gauge::noop(), CancellationToken::new()).serve(admin));
        }
        let reloads = watch.start(options.reload_interval, backend.clone(), security.clone());
        tokio::spawn(async move {
            loop {
                sleep(Duration::from_secs(1)).await;
                backend.metrics.tidy();
            }
        });

        let mut told_to_stop = async || {
            while next_signal().await == Signal::Reload {
                let _ = reloads.try_send(());
            }
        };
        told_to_stop().await;
        stopping.cancel();
        for service in ["", recognizer::SERVICE] {
            health.set_service_status(service, ServingStatus::NotServing).await;
        }
        tracing::info!("draining");
        let drain = async {
            sleep(options.traffic.drain_delay).await;
            closing.cancel();
            let _ = grpc.await;
        };
        tokio::select! {
            () = drain => tracing::info!("stopped"),
            () = told_to_stop() => tracing::warn!("stopped by a second signal"),
        }
    }
}

fn listen(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    const BACKLOG: u32 = 4096;
    let bind = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // Lets a restarted server take its port back at once. Windows gives it another meaning.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    bind().map_err(|error| {
        Error::new(ErrorKind::Io, format!("cannot listen on {address}: {error}; change {flag}"))
    })
}

fn model_versions(engine: &Engine) -> String {
    let models = engine.list().models;
    let versions: Vec<_> = models.iter().map(|m| format!("{}@{}", m.name, m.version)).collect();
    versions.join(" ")
}
