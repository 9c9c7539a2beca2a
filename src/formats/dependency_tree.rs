//! Bunsetsu dependencies, drawn for a terminal: a line runs from each bunsetsu down to its head.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use crate::api::{Alternative, SegmentResult};

/// Deeper arcs are drawn at this depth, so that the drawing stays linear in the sentence's length.
const MAX_DEPTH: usize = 200;

/// Draws each alternative, and a blank line after it.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    if result.alternatives.is_empty() {
        return writeln!(out);
    }
    result.alternatives.iter().try_for_each(|alternative| draw(out, alternative))
}

fn draw(out: &mut dyn Write, reading: &Alternative) -> io::Result<()> {
    let count = reading.bunsetsu.len();
    let head = |at: usize| {
        reading.bunsetsu[at]
            .head
            .map(|head| head as usize)
            .filter(|head| (at + 1..count).contains(head))
    };
    let texts = reading.bunsetsu.iter().map(|bunsetsu| {
        let words = reading.words.get(bunsetsu.words()).unwrap_or_default();
        words.iter().flat_map(|word| word.text.chars()).filter(|c| !c.is_control()).collect()
    });
    let texts: Vec<String> = texts.collect();
    let mut depths = vec![0; count];
    for at in (0..count).rev() {
        depths[at] = head(at).map_or(0, |head| MAX_DEPTH.min(depths[head] + 1));
    }
    // Each level ends two columns to the left of its head's.
    let reach = |at: usize| texts[at].width() + 2 * depths[at];
    let width = (0..count).map(reach).max().unwrap_or(0).min(4 * MAX_DEPTH);
    // The heads that earlier lines are running down to, the nearest last.
    let mut waiting: Vec<usize> = Vec::new();
    for (at, text) in texts.iter().enumerate() {
        write!(out, "{:indent$}{text}", "", indent = width.saturating_sub(reach(at)))?;
        waiting.pop_if(|head| *head == at);
        if let Some(head) = head(at) {
            let joins = waiting.last() == Some(&head);
            write!(out, "{}", if joins { "─┤" } else { "─┐" })?;
            waiting.extend((!joins).then_some(head));
            for pair in waiting.windows(2).rev().take(MAX_DEPTH) {
                let gap = 2 * depths[pair[1]].saturating_sub(depths[pair[0]]);
                write!(out, "{:>gap$}", "│")?;
            }
        }
        writeln!(out)?;
    }
    writeln!(out)
}

#[cfg(test)]
mod tests {
    use super::super::analyzed::testing::{KNP, parsed, written};

    #[test]
    fn lines_end_above_their_head() {
        let expected = ["    太郎は─┐", "    赤い─┐ │", "      本を─┤", "読みました。", "", ""];
        assert_eq!(written(super::write, &parsed(KNP)), expected.join("\n"));
    }
}
