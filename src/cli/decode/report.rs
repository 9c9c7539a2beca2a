//! What goes to standard error: messages, and progress on a terminal.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use rustc_hash::FxHashSet;

/// Beyond this many different warnings, repeats are no longer looked for.
const REMEMBERED_WARNINGS: usize = 1024;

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
    segments: u64,
    warned: FxHashSet<String>,
    failed: bool,
}

impl Report {
    /// The bar draws itself only when standard error is a terminal.
    pub(super) fn new(total_bytes: Option<u64>, with_progress: bool) -> Self {
        let (bar, template) = match total_bytes {
            _ if !with_progress => (ProgressBar::hidden(), ""),
            Some(total) => (ProgressBar::new(total), "{wide_bar} {percent}%  {msg}  {eta} left"),
            None => (ProgressBar::no_length(), "{spinner} {msg}  {elapsed}"),
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        Self { bar, segments: 0, warned: FxHashSet::default(), failed: false }
    }

    /// Whether any message was an error.
    pub(super) fn failed(&self) -> bool {
        self.failed
    }

    /// Keeps the bar out of the way of something that prints.
    pub(super) fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }

    /// Prints every error, and each warning the first time it comes.
    pub(super) fn say(&mut self, Message { is_error, place, text }: Message) {
        if !is_error && self.warned.contains(&text) {
            return;
        }
        let kind = if is_error { "" } else { "warning: " };
        let line = format!("gstar: {kind}{place}: {text}\n");
        // With standard error closed, the exit status still tells.
        let _ = self.aside(|| io::stderr().write_all(line.as_bytes()));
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
        if !self.bar.is_hidden() && self.bar.elapsed() > Duration::from_millis(200) {
            self.bar.set_message(format!("{} segments", HumanCount(self.segments)));
            self.bar.set_position(position);
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
