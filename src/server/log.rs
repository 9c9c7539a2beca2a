//! Logging to standard error, through a bounded queue: a stalled reader loses lines, not calls.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use tracing_subscriber::EnvFilter;

const QUEUED_LINES: usize = 8192;
/// Lines gather for this long, so that a busy server does not wake the writer for each.
const GATHER: Duration = Duration::from_millis(5);

static DROPPED: AtomicU64 = AtomicU64::new(0);

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Logs")]
pub(crate) struct LogOptions {
    /// How to write logs [default: text on a terminal, otherwise json]
    #[arg(long, env = "GSTAR_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,

    /// The least severe level to log; `warn` leaves out the line for each call
    #[arg(long, env = "GSTAR_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    #[arg(value_parser = ["off", "error", "warn", "info", "debug"])]
    log_level: String,
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Json,
    Text,
}

enum Entry {
    Line(Vec<u8>),
    /// Dropped once everything before it is written.
    Marker(#[expect(dead_code)] SyncSender<()>),
}

struct Queue(SyncSender<Entry>);

impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.try_send(Entry::Line(line.to_vec())).is_err() {
            DROPPED.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes out the last lines when dropped.
pub(crate) struct Log(Arc<Queue>);

impl LogOptions {
    /// Makes this the process's log, for panics too.
    pub(crate) fn install(&self) -> Log {
        let (sender, receiver) = mpsc::sync_channel(QUEUED_LINES);
        std::thread::spawn(move || write_entries(&receiver));
        let queue = Arc::new(Queue(sender));
        let terminal = io::stderr().is_terminal();
        let builder = tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::new(format!("gstar={}", self.log_level)))
            .with_target(false)
            .with_writer(queue.clone());
        match self.log_format.unwrap_or(if terminal { Format::Text } else { Format::Json }) {
            Format::Json => builder.json().flatten_event(true).init(),
            Format::Text => builder.with_ansi(terminal).init(),
        }
        std::panic::set_hook(Box::new(|panic| {
            // The panic's message can quote the caller's text.
            tracing::error!(at = panic.location().map(ToString::to_string), "panic");
            tracing::debug!(%panic, "panic");
        }));
        Log(queue)
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (marker, written) = mpsc::sync_channel(0);
        if self.0.0.try_send(Entry::Marker(marker)).is_ok() {
            let _ = written.recv_timeout(Duration::from_millis(500));
        }
    }
}

pub(super) fn dropped() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

fn write_entries(entries: &Receiver<Entry>) {
    while let Ok(first) = entries.recv() {
        let batch: Vec<_> = [first].into_iter().chain(entries.try_iter()).collect();
        let mut text = Vec::new();
        for entry in &batch {
            if let Entry::Line(line) = entry {
                text.extend(line);
            }
        }
        let _ = io::stderr().write_all(&text);
        drop(batch);
        std::thread::sleep(GATHER);
    }
}
