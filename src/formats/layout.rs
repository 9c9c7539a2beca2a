//! Writes a page back as it came, with nothing changed but the corrected text.

use std::io::{self, Write};
use std::ops::Range;

use super::xml;
use crate::api::{Character, SegmentResult};
use crate::script;

/// The markup up to the end of a line, and where the line's text stands in it.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub(super) markup: String,
    /// What each slot printed. `None` for a space between words, which has no markup.
    pub(super) slots: Vec<Option<String>>,
    /// How many of the slots were decoded.
    pub(super) decoded: usize,
    pub(super) spellings: Vec<Spelling>,
}

/// A place in the markup that spells some slots.
#[derive(Debug)]
pub(super) struct Spelling {
    pub(super) place: Range<usize>,
    pub(super) slots: Range<usize>,
    /// The schema allows exactly one character here.
    pub(super) single: bool,
}

impl Layout {
    /// The last slot was taken off the segment, and stays as it is.
    pub(super) fn leave_last_slot(&mut self) {
        self.decoded = self.decoded.saturating_sub(1);
    }

    /// Writes the markup with the best reading, or as it was if there is none.
    pub(crate) fn write(&self, out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
        let mut written = 0;
        if let Some(best) = result.alternatives.first() {
            let corrected = self.corrected_slots(&best.characters);
            for Spelling { place, slots, single } in &self.spellings {
                let old: String =
                    self.slots[slots.clone()].iter().flatten().map(|s| &**s).collect();
                let new = corrected[slots.clone()].concat();
                if new != old && (!single || script::single(&new).is_some()) {
                    write_markup(out, &self.markup[written..place.start])?;
                    out.write_all(xml::escape(&new).as_bytes())?;
                    written = place.end;
                }
            }
        }
        write_markup(out, &self.markup[written..])
    }

    /// Each slot's new text. What was inserted joins the character before it, or else the next.
    fn corrected_slots(&self, characters: &[Character]) -> Vec<String> {
        let mut texts: Vec<String> =
            self.slots.iter().map(|s| s.clone().unwrap_or_default()).collect();
        texts[..self.decoded].iter_mut().for_each(String::clear);
        let is_printed = |slot: &usize| *slot < self.decoded && self.slots[*slot].is_some();
        let mut previous = 0;
        for character in characters {
            let span = character.span.unwrap_or_default();
            let start = (span.start as usize).max(previous);
            let own = Some(start).filter(|_| span.end > span.start);
            if own.is_some_and(|slot| !is_printed(&slot)) && character.text.trim().is_empty() {
                continue;
            }
            let nearest =
                [own, start.checked_sub(1).map(|s| s.max(previous)), Some(start), Some(previous)];
            if let Some(slot) = nearest.into_iter().flatten().find(is_printed) {
                texts[slot].push_str(&character.text);
                previous = slot;
            }
        }
        texts
    }
}

/// Writes markup. The output is UTF-8 whatever the input was, so its declarations must say so.
pub(crate) fn write_markup(out: &mut dyn Write, mut markup: &str) -> io::Result<()> {
    for (tag, key) in [("<?xml", "encoding="), ("<meta", "charset=")] {
        let declared = markup.match_indices(tag).find_map(|(at, _)| {
            let (before, rest) = markup[at..].split('>').next()?.split_once(key)?;
            let name = rest.trim_start_matches(['"', '\'']);
            let start = at + before.len() + key.len() + rest.len() - name.len();
            Some(start..start + name.find(['"', '\'', ' ', ';', '/']).unwrap_or(name.len()))
        });
        if let Some(name) =
            declared.filter(|name| !markup[name.clone()].eq_ignore_ascii_case("utf-8"))
        {
            write!(out, "{}UTF-8", &markup[..name.start])?;
            markup = &markup[name.end..];
        }
    }
    out.write_all(markup.as_bytes())
}

#[cfg(test)]
pub(super) mod testing {
    use super::super::testing::entries;
    use super::super::{Entry, Options};
    use super::*;
    use crate::api::{Alternative, Span};

    /// The page with every line read as `(text, start slot, end slot)`.
    pub(crate) fn rewritten(page: &str, reading: &[(&str, u32, u32)]) -> String {
        let character = |&(text, start, end): &(&str, u32, u32)| Character {
            text: text.into(),
            span: Some(Span { start, end, ..Span::default() }),
            ..Character::default()
        };
        let best = Alternative {
            characters: reading.iter().map(character).collect(),
            ..Alternative::default()
        };
        let alternatives = if reading.is_empty() { Vec::new() } else { vec![best] };
        let result = SegmentResult { alternatives, ..SegmentResult::default() };
        let mut out = Vec::new();
        for entry in entries(page, Options { keep_layout: true, ..Options::default() }).unwrap() {
            match entry {
                Entry::Record(record) => record.layout.unwrap().write(&mut out, &result).unwrap(),
                Entry::Markup(markup) => write_markup(&mut out, &markup).unwrap(),
                _ => {}
            }
        }
        String::from_utf8(out).unwrap()
    }
}
