//! Decoding a batch that is already in memory, in this process or on a server.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::api::{Config, Segment, SegmentResult};
use crate::cli::{options, progress, remote};
use crate::{Cancel, Engine, Result};

/// Unlike the sessions of `gstar decode`, it uses one thread, so that it can time the decoding.
pub(super) struct BatchDecoder {
    pub(super) engine: Engine,
    server: Option<remote::Client>,
    /// The CPU time of this process's decoding, on one thread. `None` with a server.
    pub(super) cpu: Option<Duration>,
    said: BTreeSet<String>,
}

impl BatchDecoder {
    pub(super) fn new(options: &options::Args, remote: &remote::Args) -> Result<Self> {
        let (engine, server) = (options.engine()?, remote.client()?);
        Ok(Self {
            engine,
            cpu: server.is_none().then_some(Duration::ZERO),
            server,
            said: BTreeSet::new(),
        })
    }

    /// Each distinct failure and warning goes to standard error.
    pub(super) fn decode(
        &mut self,
        config: Config,
        segments: Vec<Segment>,
    ) -> Result<Vec<SegmentResult>> {
        let bar = progress::steps("decoding", segments.len());
        let results: Vec<SegmentResult> = if let Some(server) = &self.server {
            bar.wrap_iter(server.decode(config, segments.into_iter())).collect::<Result<_>>()?
        } else {
            let (decoder, cancel) = (self.engine.decoder(&config)?, Cancel::default());
            // Models are unpacked at first use, which is not the time of a segment.
            segments.first().map(|first| decoder.decode(first));
            let (mut stream, start) = (decoder.stream(), cpu_time::ThreadTime::now());
            let results = bar
                .wrap_iter(segments.iter())
                .map(|segment| stream.decode(segment, &cancel))
                .collect();
            self.cpu = self.cpu.map(|cpu| cpu + start.elapsed());
            results
        };
        for result in &results {
            if let Some(failure) = &result.error {
                eprintln!("gstar: segment {:?}: {}", result.id, failure.message);
            }
            for warning in
                result.warnings.iter().filter(|&warning| self.said.insert(warning.clone()))
            {
                eprintln!("gstar: warning: {warning}");
            }
        }
        Ok(results)
    }
}
