//! The server's flags.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

/// Where the admin port listens when no address is given and this one is free.
pub(super) const DEFAULT_ADMIN: ([u8; 4], u16) = ([127, 0, 0, 1], 8051);

#[derive(Debug, Clone, clap::Args)]
#[group(id = "serving")]
pub(crate) struct Options {
    /// Where to serve gRPC; port 0 picks a free one
    #[arg(long, env = "GSTAR_LISTEN", value_name = "ADDR")]
    #[arg(default_value = "127.0.0.1:50051", value_parser = address)]
    pub(super) listen: SocketAddr,

    /// Where to serve metrics, health and the inspector [default: 127.0.0.1:8051, if free]
    #[arg(long, env = "GSTAR_ADMIN_LISTEN", value_name = "ADDR", value_parser = address)]
    pub(super) admin_listen: Option<SocketAddr>,

    /// A folder of models, profiles and grammars, reloaded when it changes
    #[arg(long, env = "GSTAR_MODELS", value_name = "DIR")]
    pub(crate) models: Option<PathBuf>,

    /// How often to look for changed models, certificates and tokens; 0 means only on SIGHUP
    #[arg(long, env = "GSTAR_RELOAD_INTERVAL", value_name = "SECONDS")]
    #[arg(default_value = "1", value_parser = seconds)]
    pub(super) reload_interval: Duration,

    /// Decoding threads [default: one for each core]
    #[arg(long, env = "GSTAR_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,

    /// How many long parses may be moved aside so that short ones need not wait for them
    #[arg(long, env = "GSTAR_SPARE_THREADS", value_name = "N", default_value = "4")]
    pub(super) spare_threads: usize,

    #[command(flatten)]
    pub(super) security: SecurityOptions,

    #[command(flatten)]
    pub(super) traffic: TrafficOptions,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Security")]
pub(super) struct SecurityOptions {
    /// Serve TLS on both ports with this PEM certificate chain
    #[arg(long, env = "GSTAR_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    pub(super) tls_cert: Option<PathBuf>,

    /// The certificate's PEM private key
    #[arg(long, env = "GSTAR_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    pub(super) tls_key: Option<PathBuf>,

    /// Require client certificates signed by one of these PEM authorities
    #[arg(long, env = "GSTAR_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    pub(super) tls_client_ca: Option<PathBuf>,

    /// Require one of this file's bearer tokens, one a line
    #[arg(long, env = "GSTAR_TOKEN_FILE", value_name = "FILE")]
    pub(super) token_file: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Traffic")]
pub(super) struct TrafficOptions {
    /// Refuse new calls while this many are open
    #[arg(long, env = "GSTAR_MAX_CALLS", value_name = "N", default_value = "2048")]
    pub(super) max_calls: NonZeroUsize,

    /// Refuse new calls while work has waited this long for a thread
    #[arg(long, env = "GSTAR_MAX_QUEUE_WAIT", value_name = "SECONDS")]
    #[arg(default_value = "0.25", value_parser = positive_seconds)]
    pub(super) max_queue_wait: Duration,

    /// Accept no more connections on a port while this many are open
    #[arg(long, env = "GSTAR_MAX_CONNECTIONS", value_name = "N", default_value = "4096")]
    pub(super) max_connections: NonZeroUsize,

    /// The largest request message, before and after decompression
    #[arg(long, env = "GSTAR_MAX_MESSAGE_BYTES", value_name = "N", default_value = "33554432")]
    pub(super) max_message_bytes: NonZeroUsize,

    /// The most nested messages and strings in one request message
    #[arg(long, env = "GSTAR_MAX_MESSAGE_ITEMS", value_name = "N", default_value = "2000000")]
    pub(super) max_message_items: NonZeroUsize,

    /// The largest response to a unary call, which is held whole
    #[arg(long, env = "GSTAR_MAX_RESPONSE_BYTES", value_name = "N", default_value = "268435456")]
    pub(super) max_response_bytes: NonZeroUsize,

    /// End a call or connection whose client neither sends nor reads for this long
    #[arg(long, env = "GSTAR_IDLE_TIMEOUT", value_name = "SECONDS")]
    #[arg(default_value = "300", value_parser = positive_seconds)]
    pub(super) idle_timeout: Duration,

    /// Ping a silent client this often, and drop it if no answer comes in as long again
    #[arg(long, env = "GSTAR_KEEPALIVE", value_name = "SECONDS")]
    #[arg(default_value = "30", value_parser = positive_seconds)]
    pub(super) keepalive: Duration,

    /// Send clients elsewhere after about this long, so that new replicas get their share
    #[arg(long, env = "GSTAR_MAX_CONNECTION_AGE", value_name = "SECONDS")]
    #[arg(value_parser = positive_seconds)]
    pub(super) max_connection_age: Option<Duration>,

    /// After SIGTERM, report not serving but go on as before for this long
    #[arg(long, env = "GSTAR_DRAIN_DELAY", value_name = "SECONDS")]
    #[arg(default_value = "0", value_parser = seconds)]
    pub(super) drain_delay: Duration,

    /// How long a closing connection may take to finish the segments it has accepted
    #[arg(long, env = "GSTAR_GRACE", value_name = "SECONDS")]
    #[arg(default_value = "10", value_parser = seconds)]
    pub(super) grace: Duration,
}

impl Options {
    pub(crate) fn threads(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "expected HOST:PORT, such as 127.0.0.1:50051 or 0.0.0.0:50051".into())
}

/// Parses a flag's value: up to a year, so that adding it to the clock cannot overflow.
pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    const YEAR: f64 = 365.0 * 86_400.0;
    match text.parse() {
        Ok(seconds @ 0.0..=YEAR) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(format!("expected a number of seconds from 0 to {YEAR}, such as 0.5")),
    }
}

fn positive_seconds(text: &str) -> Result<Duration, String> {
    Some(seconds(text)?).filter(|time| !time.is_zero()).ok_or_else(|| "must be above 0".into())
}
