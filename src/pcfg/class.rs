//! Terminals that stand for any character of a class.

use crate::script;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Class {
    /// As the grammar writes it, without the notation's brackets: `DIGIT` or `[a-f]`.
    pub(super) name: String,
    ranges: Vec<(char, char)>,
    negated: bool,
    /// Each character has weight `1 / shares`.
    shares: u32,
}

/// No character costs more than a digit. A weight of one in 20,000 for each kanji would make the
/// parser drop every character that the lattice lets it drop.
const MOST_SHARES: u32 = 10;

impl Class {
    pub(super) const NAMES: &str = "DIGIT, LETTER, HIRAGANA, KATAKANA, KANJI, ANY";

    /// A built-in class, or a set such as `[0-9a-f]` or `[^、。]`.
    pub(super) fn parse(name: &str) -> Option<Self> {
        let set = match name {
            "DIGIT" => "0-9",
            "LETTER" => "A-Za-z",
            "HIRAGANA" => "ぁ-ゖゝゞー",
            "KATAKANA" => "ァ-ヺー-ヾ",
            "KANJI" => "々-〇\u{3400}-\u{9fff}\u{f900}-\u{faff}\u{20000}-\u{3ffff}",
            "ANY" => "^",
            _ => name.strip_prefix('[')?.strip_suffix(']').filter(|set| !set.is_empty())?,
        };
        let negated = set.starts_with('^');
        let mut chars = set[usize::from(negated)..].chars();
        let mut ranges = Vec::new();
        while let Some(low) = next_member(&mut chars) {
            let mut high = low;
            if chars.as_str().len() > 1 && chars.as_str().starts_with('-') {
                chars.next();
                high = next_member(&mut chars).filter(|&high| high >= low)?;
            }
            // Input is folded, so `[０-９]` must mean `[0-9]`.
            let fold = |c: char| script::single(&script::fold(&c.to_string())).unwrap_or(c);
            let folded = (fold(low), fold(high));
            let keeps_shape = low == high || folded.0 != low && folded.1 != high;
            ranges.push(if keeps_shape && folded.0 <= folded.1 { folded } else { (low, high) });
        }
        ranges.sort_unstable();
        ranges.dedup_by(|next, range| {
            let overlaps = next.0 <= range.1;
            if overlaps {
                range.1 = range.1.max(next.1);
            }
            overlaps
        });
        let size: u32 = ranges.iter().map(|&(low, high)| high as u32 - low as u32 + 1).sum();
        let shares = if negated { MOST_SHARES } else { size.min(MOST_SHARES) };
        Some(Self { name: name.to_owned(), ranges, negated, shares })
    }

    /// A character of free text, whose rules carry its weight.
    pub(super) fn free() -> Self {
        Self { name: "TEXT".to_owned(), ranges: Vec::new(), negated: true, shares: 1 }
    }

    pub(super) fn contains(&self, c: char) -> bool {
        let nearest = self.ranges.get(self.ranges.partition_point(|range| range.1 < c));
        nearest.is_some_and(|range| range.0 <= c) != self.negated
    }

    pub(super) fn ln_weight(&self) -> f64 {
        -f64::from(self.shares).ln()
    }
}

fn next_member(chars: &mut std::str::Chars) -> Option<char> {
    chars.next().map(|c| if c == '\\' { chars.next().unwrap_or(c) } else { c })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_ranges_escapes_and_negation() {
        let members = |name| {
            let class = Class::parse(name).unwrap();
            "09af-]^あア東".chars().filter(|&c| class.contains(c)).collect::<String>()
        };
        assert_eq!(members("[０-９a-c]"), "09a");
        assert_eq!(members(r"[\]a-]"), "a-]");
        assert_eq!(members("[^!-~]"), "あア東");
        assert_eq!(members("KANJI"), "東");
        assert_eq!((Class::parse("[z-a]"), Class::parse("[]")), (None, None));
    }
}
