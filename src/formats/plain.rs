//! Plain text, one segment a line.

use std::sync::Arc;

use super::lines::{Fault, Lines};
use super::paragraph::{self, Piece};
use super::{Entries, Entry, Options, Origin, Record};
use crate::api::segment::Input;

pub(super) fn read(mut lines: Lines, origin: Origin, options: Arc<Options>) -> Entries {
    let paragraphs = options.paragraphs;
    let mut count = 0u64;
    let mut after_blank = false;
    let mut line = String::new();
    let next = move || loop {
        let read = lines.read(&mut line)?;
        let blank = line.trim_start().is_empty();
        if read.is_ok() && blank && !options.keep_blank_lines {
            after_blank = true;
            continue;
        }
        count += 1;
        let id = origin.line_id(count);
        let entry = match read {
            Ok(()) => {
                let mut record = Record::new(id, Some(lines.number()), Input::Text(line.clone()));
                record.segment.set_unit(options.unit.unwrap_or_default());
                record.into()
            }
            Err(Fault::Line(error)) => Record::failed(id, error).into(),
            Err(Fault::File(error)) => Entry::Failure(error),
        };
        let starts_paragraph = std::mem::replace(&mut after_blank, blank) || blank;
        return Some(Piece { entry, starts_paragraph });
    };
    let pieces = std::iter::from_fn(next);
    if paragraphs { paragraph::join(pieces) } else { Box::new(pieces.map(|piece| piece.entry)) }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{records, records_with};
    use super::*;

    #[test]
    fn blank_lines_change_nothing_unless_they_are_kept() {
        let segments = |text| records(text).into_iter().map(|r| r.segment).collect::<Vec<_>>();
        assert_eq!(segments("\n東京\n \n\n大阪"), segments("東京\n大阪\n"));
        let keep = Options { keep_blank_lines: true, ..Options::default() };
        assert_eq!(records_with("東京\n\n大阪\n", keep).len(), 3);
    }
}
