//! What goes to standard error: messages, and progress on a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};
use rustc_hash::FxHashSet;

/// Beyond this many different warnings, repeats are no longer looked for.
const REMEMBERED_WARNINGS: usize = 1024;

/// A shorter run shows no progress.
const PATIENCE: Duration = Duration::from_millis(500);

pub(super) struct Message {
    is_error: bool,
    place: String,
    text: String,
}

impl Message {
    pub(super) fn error(place: String, text: String) -> Self {
        Self { is_error: true, place, text }
    }

    pub(super) fn warning(place: String, text: String) -> Self {
        Self { is_error: false, place, text }
    }
}

pub(super) struct Report {
    bar: ProgressBar,
    with_progress: bool,
    segments: u64,
    warned: FxHashSet<String>,
    failed: bool,
}

impl Report {
    pub(super) fn new(total_bytes: Option<u64>, with_progress: bool) -> Self {
        let bar = ProgressBar::with_draw_target(total_bytes, ProgressDrawTarget::hidden());
        let template = match total_bytes {
            Some(_) => "{wide_bar} {percent}%  {msg}  {eta} left",
            None => "{spinner} {msg}  {elapsed}",
        };
        let with_progress = with_progress && io::stderr().is_terminal();
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        Self { bar, with_progress, segments: 0, warned: FxHashSet::default(), failed: false }
    }

    /// Whether any message was an error.
    pub(super) fn failed(&self) -> bool {
        self.failed
    }

    /// Writes to standard output, with the bar out of the way.
    pub(super) fn print(&self, output: &[u8]) -> io::Result<()> {
        let mut stdout = io::stdout().lock();
        let shares_screen = self.with_progress && stdout.is_terminal();
        let mut print = || stdout.write_all(output).and_then(|()| stdout.flush());
        if shares_screen { self.bar.suspend(print) } else { print() }
    }

    /// Prints every error, and each warning the first time it comes.
    pub(super) fn say(&mut self, Message { is_error, place, text }: Message) {
        if !is_error && self.warned.contains(&text) {
            return;
        }
        let kind = if is_error { "" } else { "warning: " };
        let line = format!("gstar: {kind}{place}: {text}\n");
        // With standard error closed, the exit status still tells.
        let _ = self.bar.suspend(|| io::stderr().write_all(line.as_bytes()));
        self.failed |= is_error;
        if !is_error && self.warned.len() < REMEMBERED_WARNINGS {
            self.warned.insert(text);
        }
    }

    pub(super) fn warn(&mut self, place: &str, text: &str) {
        self.say(Message::warning(place.into(), text.into()));
    }

    pub(super) fn advance(&mut self, segments: u64, position: u64) {
        self.segments += segments;
        if self.with_progress {
            self.bar.set_message(format!("{} segments", HumanCount(self.segments)));
            self.bar.set_position(position);
            if self.bar.is_hidden() && self.bar.elapsed() > PATIENCE {
                self.bar.set_draw_target(ProgressDrawTarget::stderr());
            }
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
