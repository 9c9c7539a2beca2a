//! NIST's CTM: one word a line, with its time.

use std::io::{self, Write};

use crate::api::SegmentResult;

/// Whether every word of the best reading can be given a time.
pub(crate) fn is_timed(result: &SegmentResult) -> bool {
    let words = result.alternatives.first().map_or(&[][..], |best| &best.words);
    words.is_empty()
        || words.iter().any(|word| word.span.is_some_and(|s| s.start_seconds.is_some()))
}

/// Writes `id 1 start duration word confidence`. An inserted word takes no time.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    let field = |text: &str| text.replace(char::is_whitespace, "_");
    let mut end = 0.0;
    for word in result.alternatives.iter().take(1).flat_map(|best| &best.words) {
        let span = word.span.unwrap_or_default();
        let start = span.start_seconds.unwrap_or(end);
        end = span.end_seconds.unwrap_or(start);
        write!(out, "{} 1 {start:.3} {:.3} {}", field(&result.id), end - start, field(&word.text))?;
        match word.confidence {
            Some(confidence) => writeln!(out, " {confidence:.3}")?,
            None => writeln!(out)?,
        }
    }
    Ok(())
}
