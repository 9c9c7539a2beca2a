//! Where segments are decoded: in this process or on a server.

use std::sync::{Arc, Mutex, mpsc};

use crate::api::{Config, Segment, SegmentResult};
use crate::cli::parallel::lock;
use crate::cli::remote::Client;
use crate::formats::Implied;
use crate::{Decoder, Engine, Error, ErrorKind, Result};

/// What all threads share.
pub(super) enum Backend {
    /// With a decoder for each config that the input has implied so far.
    Local(Box<Engine>, Mutex<Vec<(Implied, Decoder)>>),
    Remote(Box<Client>),
}

/// One thread's way to decode with one config.
enum Channel {
    Local(Decoder),
    Remote(mpsc::Sender<Segment>, Box<dyn Iterator<Item = Result<SegmentResult>> + Send>),
}

/// One thread's channels.
pub(super) struct Session {
    backend: Arc<Backend>,
    config: Arc<Config>,
    channels: Vec<(Implied, Channel)>,
}

impl Backend {
    pub(super) fn local(engine: Engine) -> Self {
        Self::Local(Box::new(engine), Mutex::default())
    }

    /// Finds a fault in the config before any input is read.
    pub(super) fn check(&self, config: &Config) -> Result<()> {
        match self.open(config, &Implied::default())? {
            Channel::Local(_) => Ok(()),
            Channel::Remote(feed, mut results) => {
                drop(feed);
                results.try_for_each(|result| result.map(drop))
            }
        }
    }

    fn open(&self, given: &Config, implied: &Implied) -> Result<Channel> {
        match self {
            Self::Local(engine, decoders) => {
                let mut decoders = lock(decoders);
                let at =
                    find_or_add(&mut decoders, implied, || engine.decoder(&implied.config(given)))?;
                Ok(Channel::Local(decoders[at].1.clone()))
            }
            Self::Remote(client) => {
                let (feed, segments) = mpsc::channel();
                let results = client.decode(implied.config(given), segments.into_iter());
                Ok(Channel::Remote(feed, Box::new(results)))
            }
        }
    }
}

fn find_or_add<T>(
    known: &mut Vec<(Implied, T)>,
    implied: &Implied,
    make: impl FnOnce() -> Result<T>,
) -> Result<usize> {
    if let Some(at) = known.iter().position(|(other, _)| other == implied) {
        // The next comparison of thousands of labels is then one of two pointers.
        known[at].0.clone_from(implied);
        return Ok(at);
    }
    known.push((implied.clone(), make()?));
    Ok(known.len() - 1)
}

impl Session {
    pub(super) fn new(backend: Arc<Backend>, config: Arc<Config>) -> Self {
        Self { backend, config, channels: Vec::new() }
    }

    fn channel(&mut self, implied: &Implied) -> Result<&mut Channel> {
        let at =
            find_or_add(&mut self.channels, implied, || self.backend.open(&self.config, implied))?;
        Ok(&mut self.channels[at].1)
    }

    /// `None` with a server.
    pub(super) fn local_decoder(&mut self, implied: &Implied) -> Result<Option<&Decoder>> {
        Ok(match self.channel(implied)? {
            Channel::Local(decoder) => Some(decoder),
            Channel::Remote(..) => None,
        })
    }

    /// Lets a server start on a segment whose result is asked for later.
    pub(super) fn send(&mut self, implied: &Implied, segment: &mut Segment) -> Result<()> {
        if let Channel::Remote(feed, _) = self.channel(implied)? {
            // If the stream has failed, its results say why.
            let _ = feed.send(std::mem::take(segment));
        }
        Ok(())
    }

    /// The result of the oldest segment that was [sent](Self::send) and not yet answered.
    pub(super) fn receive(
        &mut self,
        implied: &Implied,
        segment: &Segment,
    ) -> Result<SegmentResult> {
        match self.channel(implied)? {
            Channel::Local(decoder) => Ok(decoder.decode(segment)),
            Channel::Remote(_, results) => results.next().unwrap_or_else(|| {
                Err(Error::new(ErrorKind::Io, "--server: the stream ended before its last result"))
            }),
        }
    }
}
