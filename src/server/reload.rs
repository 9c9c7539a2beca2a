//! Deciding when to reload the model folder, certificates and tokens.
//!
//! It polls: change notifications are lost on network file systems, and mislead about the swapped
//! links of a Kubernetes volume.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use super::backend::Backend;
use super::security::Security;
use crate::model::catalog::DEEPEST_FOLDER;

/// Files must stay unchanged for this long, so that a copy in progress is not read.
const SETTLE: Duration = Duration::from_millis(200);

/// The files to watch, and how they looked before they were last read.
pub(super) struct Watch {
    paths: Vec<PathBuf>,
    loaded: u64,
}

impl Watch {
    pub(super) fn new(paths: Vec<PathBuf>) -> Self {
        Self { loaded: fingerprint(&paths), paths }
    }

    /// Starts watching. A message forces a reload, and dropping the sender stops the thread.
    pub(super) fn start(
        self,
        interval: Duration,
        backend: Backend,
        security: Arc<Security>,
    ) -> SyncSender<()> {
        let (sender, requests) = mpsc::sync_channel(1);
        let interval = if interval.is_zero() { Duration::MAX } else { interval };
        std::thread::spawn(move || self.run(interval, &requests, || reload(&backend, &security)));
        sender
    }

    fn run(mut self, interval: Duration, requests: &Receiver<()>, reload: impl Fn()) {
        loop {
            let forced = match requests.recv_timeout(interval) {
                Ok(()) => true,
                Err(RecvTimeoutError::Timeout) => false,
                Err(RecvTimeoutError::Disconnected) => return,
            };
            let found = fingerprint(&self.paths);
            let settled = || {
                std::thread::sleep(SETTLE);
                fingerprint(&self.paths) == found
            };
            if forced || (found != self.loaded && settled()) {
                self.loaded = found;
                // A panic is logged by its hook, and must not end reloading for good.
                let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&reload));
            }
        }
    }
}

fn reload(backend: &Backend, security: &Security) {
    let mut errors = backend.engine.reload();
    errors.extend(security.reload().err());
    for error in &errors {
        tracing::error!(%error, "cannot reload; any old version stays in use");
    }
    backend.metrics.reload_errors.set(errors.len() as f64);
    backend.metrics.reloads.increment(1);
    tracing::info!(models = super::model_versions(&backend.engine), "reloaded");
}

/// A hash of every file's name, size and time, in no particular order.
fn fingerprint(paths: &[PathBuf]) -> u64 {
    paths.iter().map(|path| fingerprint_tree(path, 0)).fold(0, u64::wrapping_add)
}

fn fingerprint_tree(path: &Path, depth: usize) -> u64 {
    let Ok(metadata) = path.metadata() else { return 0 };
    if metadata.is_dir() && depth <= DEEPEST_FOLDER {
        let entries = path.read_dir().into_iter().flatten().flatten();
        return entries
            .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
            .map(|entry| fingerprint_tree(&entry.path(), depth + 1))
            .fold(0, u64::wrapping_add);
    }
    let mut hasher = DefaultHasher::new();
    (path, metadata.len(), metadata.modified().ok()).hash(&mut hasher);
    // A copy can keep its size and modification time, but not its change time.
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()).hash(&mut hasher);
    }
    hasher.finish()
}
