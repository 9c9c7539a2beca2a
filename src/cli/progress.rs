//! Progress on standard error, shown only on a terminal.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::formats::text::{self, Encoding, TextReader};
use crate::{Error, Result};

fn styled(bar: ProgressBar, template: &str, message: impl Into<String>) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_message(message.into()).with_finish(ProgressFinish::AndClear)
}

/// A bar for a known number of steps.
pub(super) fn steps(message: &str, count: usize) -> ProgressBar {
    styled(ProgressBar::new(count as u64), "{msg} {wide_bar} {pos}/{len} {eta}", message)
}

/// Runs work of unknown length under a spinner.
pub(super) fn spin<T>(message: &str, work: impl FnOnce() -> T) -> T {
    let spinner = styled(ProgressBar::new_spinner(), "{spinner} {msg} {elapsed}", message);
    spinner.enable_steady_tick(Duration::from_millis(120));
    work()
}

/// Opens a text file, with a bar that follows the reading.
pub(super) fn open(path: &Path, encoding: Option<Encoding>) -> Result<TextReader<'static>> {
    let file = File::open(path).and_then(|file| {
        let bar = ProgressBar::new(file.metadata()?.len());
        let bar =
            styled(bar, "{msg} {wide_bar} {bytes}/{total_bytes} {eta}", path.display().to_string());
        Ok(bar.wrap_read(file))
    });
    text::open(path, file.map_err(|error| Error::io(path, error))?, encoding)
}
