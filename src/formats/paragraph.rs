//! Gives each line of a paragraph its neighbours' text, so that a word broken across lines is
//! decoded as one while the lines stay independent of each other.

use super::{Entries, Entry, Record};
use crate::api::segment::Input;
use crate::context;
use crate::script;

/// A line, or whatever stands between lines.
pub(super) struct Piece {
    pub(super) entry: Entry,
    pub(super) starts_paragraph: bool,
}

/// Holds each line back until the next is known.
pub(super) fn join(mut pieces: impl Iterator<Item = Piece> + Send + 'static) -> Entries {
    let mut held: Option<Entry> = None;
    Box::new(std::iter::from_fn(move || {
        let mut current = held.take().or_else(|| Some(pieces.next()?.entry))?;
        if let Some(mut next) = pieces.next() {
            if let (Entry::Record(first), Entry::Record(second), false) =
                (&mut current, &mut next.entry, next.starts_paragraph)
            {
                connect(first, second);
            }
            held = Some(next.entry);
        }
        Some(current)
    }))
}

fn text_of(record: &Record) -> &str {
    match &record.segment.input {
        Some(Input::Text(text)) => text,
        _ => record.best.as_deref().unwrap_or_default(),
    }
}

fn connect(first: &mut Record, second: &mut Record) {
    let mut before = text_of(first).to_owned();
    let mut after = context::head(text_of(second)).to_owned();
    if let Some(hyphen) = breaking_hyphen(&before, &after) {
        if remove_last(first, hyphen) {
            first.hyphen = before.pop().map(String::from);
        }
    } else if script::needs_space(&before, &after) {
        before.push(' ');
        after.insert(0, ' ');
    }
    second.segment.text_before = context::tail(&before).to_owned();
    first.segment.text_after = after;
}

/// The hyphen that ends a line, if it stands between two halves of a word.
fn breaking_hyphen(before: &str, after: &str) -> Option<char> {
    let mut ending = before.chars().rev();
    let hyphen = ending.next().filter(|c| matches!(c, '-' | '\u{ad}' | '‐' | '⸗' | '¬'))?;
    (ending.next()?.is_lowercase() && after.chars().next()?.is_lowercase()).then_some(hyphen)
}

/// Takes the last character off a line, if it has a slot of its own.
fn remove_last(record: &mut Record, last: char) -> bool {
    match &mut record.segment.input {
        Some(Input::Text(text)) => text.pop().is_some(),
        Some(Input::Slots(frames)) => {
            let Some(packed) = &mut frames.packed else { return false };
            let kept = packed.scores.len() - packed.counts.last().map_or(0, |&n| n as usize);
            if packed.label_lengths.get(kept) != Some(&(last.len_utf8() as u32)) {
                return false;
            }
            let removed: u32 = packed.label_lengths.drain(kept..).sum();
            packed.label_text.truncate(packed.label_text.len() - removed as usize);
            packed.scores.truncate(kept);
            packed.counts.pop();
            frames.places.pop();
            if let Some(layout) = &mut record.layout {
                layout.leave_last_slot();
            }
            true
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::super::Options;
    use super::super::testing::records_with;
    use super::*;

    #[test]
    fn lines_see_their_neighbours_within_a_paragraph() {
        let options = Options { paragraphs: true, ..Options::default() };
        let records = records_with("女の子のキ\nャラ\n\nthe docu-\nment is\nlong\n", options);
        let seen: Vec<_> = records
            .iter()
            .map(|r| format!("{}[{}]{}", r.segment.text_before, text_of(r), r.segment.text_after))
            .collect();
        let expected = [
            "[女の子のキ]ャラ",
            "女の子のキ[ャラ]",
            "[the docu]ment is",
            "the docu[ment is] long",
            "ment is [long]",
        ];
        assert_eq!(seen, expected);
        assert_eq!(records[2].hyphen.as_deref(), Some("-"));
    }
}
