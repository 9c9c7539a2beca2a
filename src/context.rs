//! The text on either side of a segment or window, as far as decoding reads it.

pub(crate) const CHARACTERS: usize = 16;

/// What counts of the text before.
pub(crate) fn tail(text: &str) -> &str {
    &text[text.char_indices().nth_back(CHARACTERS - 1).map_or(0, |(at, _)| at)..]
}

/// What counts of the text after.
pub(crate) fn head(text: &str) -> &str {
    &text[..text.char_indices().nth(CHARACTERS).map_or(text.len(), |(at, _)| at)]
}
