//! The gRPC port without its socket, for `fuzz/`. Other builds leave this out.

use std::sync::Arc;

use clap::{Args, FromArgMatches};
use tonic_health::server::HealthReporter;

use super::connection::Retirement;
use super::routes::{self, Gate};
use super::{Backend, Options, Security};
use crate::Engine;

/// Everything that a request passes through after HTTP/2.
pub fn router(engine: Engine) -> axum::Router {
    let command = Options::augment_args(clap::Command::new("serve"));
    let flags = ["serve", "--threads=1", "--spare-threads=0", "--max-queue-wait=1000"];
    let options = Options::from_arg_matches(&command.get_matches_from(flags)).unwrap();
    let security = Arc::new(Security::load(&options.security).unwrap());
    let gate = Gate { backend: Backend::new(engine, &options).unwrap(), security };
    routes::grpc(gate, HealthReporter::new()).layer(axum::Extension(Retirement::default()))
}
