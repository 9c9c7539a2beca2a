//! Text in aligned columns, for a terminal.

use unicode_width::UnicodeWidthStr;

/// Text that cannot move the cursor or change the terminal's state.
pub(super) fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// A line for each row. The columns that `is_text` picks are set to the left, the rest to the right.
pub(super) fn lines(rows: &[Vec<String>], is_text: impl Fn(usize) -> bool) -> Vec<String> {
    let rows: Vec<Vec<String>> =
        rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()).collect();
    let width = |column| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell: &String| cell.width()).max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let padded = |(column, cell): (usize, &String)| {
        let padding = " ".repeat(widths[column] - cell.width());
        if is_text(column) { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
    };
    rows.iter()
        .map(|row| {
            Vec::from_iter(row.iter().enumerate().map(padded)).join("  ").trim_end().to_owned()
        })
        .collect()
}
