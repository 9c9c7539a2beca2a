//! Characters: folding for matching, and what script they belong to.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::api::Unit;

/// The form that text is matched in: NFKC.
pub(crate) fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    clusters(text).for_each(|cluster| fold_cluster(cluster, |c| folded.push(c)));
    folded
}

/// NFKC without white space.
pub(crate) fn fold_without_spaces(text: &str) -> Vec<char> {
    fold(text).chars().filter(|c| !c.is_whitespace()).collect()
}

/// What errors are counted in: folded characters or, in lower case, words. White space is none.
pub(crate) fn tokens(text: &str, unit: Unit) -> Vec<String> {
    match unit {
        Unit::Word => fold(text).split_whitespace().map(str::to_lowercase).collect(),
        _ => fold_without_spaces(text).into_iter().map(String::from).collect(),
    }
}

/// Folds one of [`clusters`].
#[inline]
pub(crate) fn fold_cluster(cluster: &str, mut emit: impl FnMut(char)) {
    match single(cluster).and_then(fold_common) {
        Some(folded) => emit(folded),
        None => cluster.nfkc().for_each(emit),
    }
}

/// The number of code points in a label or a word, for which `chars().count()` is slow to start.
#[inline]
pub(crate) fn length(short: &str) -> usize {
    if single(short).is_some() { 1 } else { short.chars().fold(0, |count, _| count + 1) }
}

/// The character, if the text has exactly one.
#[inline]
pub(crate) fn single(text: &str) -> Option<char> {
    let mut chars = text.chars();
    chars.next().filter(|_| chars.as_str().is_empty())
}

/// Folds the characters that make up nearly all Japanese text without a table look-up.
#[inline]
pub(crate) fn fold_common(c: char) -> Option<char> {
    // Scripts alternate too often for a branch on each range.
    let within = |first: char, last: char| {
        (c as u32).wrapping_sub(first as u32) <= last as u32 - first as u32
    };
    let kana = within('ぁ', 'ゖ') | within('ァ', 'ヾ');
    if within('\u{4e00}', '\u{9fff}') | kana | within('\0', '~') | within('、', '〗') {
        return Some(c);
    }
    within('！', '～').then(|| char::from((c as u32 - ('！' as u32 - '!' as u32)) as u8))
}

/// Splits text into characters, each with the marks that combine with it.
pub(crate) fn clusters(text: &str) -> impl Iterator<Item = &str> {
    Clusters(text)
}

/// A named type, since the compiler does not inline the same as a closure.
struct Clusters<'a>(&'a str);

impl<'a> Iterator for Clusters<'a> {
    type Item = &'a str;

    #[inline(always)]
    fn next(&mut self) -> Option<&'a str> {
        let mut end = self.0.chars().next()?.len_utf8();
        while let Some(mark) = self.0[end..].chars().next().filter(|&c| combines(c)) {
            end += mark.len_utf8();
        }
        let cluster;
        (cluster, self.0) = self.0.split_at(end);
        Some(cluster)
    }
}

/// Whether the character attaches to the one before it.
#[inline]
pub(crate) fn combines(c: char) -> bool {
    // Half-width voicing marks and Hangul vowels and finals compose under NFKC without being marks.
    fold_common(c).is_none()
        && (is_combining_mark(c) || matches!(c, 'ﾞ' | 'ﾟ' | '\u{1161}'..='\u{11c2}'))
}

/// Katakana as hiragana; anything else as it is.
#[inline]
pub(crate) fn to_hiragana(c: char) -> char {
    match c {
        'ァ'..='ヶ' => char::from_u32(c as u32 - 0x60).unwrap_or(c),
        _ => c,
    }
}

/// Hiragana as katakana; anything else as it is.
pub(crate) fn to_katakana(c: char) -> char {
    match c {
        'ぁ'..='ゖ' => char::from_u32(c as u32 + 0x60).unwrap_or(c),
        _ => c,
    }
}

/// Whether the character belongs to a script that is written without spaces between words.
pub(crate) fn is_unspaced(c: char) -> bool {
    Script::of(c).is_japanese()
        || matches!(c, '\u{3001}'..='\u{30ff}' | '\u{ff01}'..='\u{ff0f}' | '\u{ff1a}'..='\u{ff20}' | '\u{ff61}'..='\u{ff9f}')
}

/// Whether a space goes between the text so far and the next word.
pub(crate) fn needs_space(before: &str, word: &str) -> bool {
    let spaced = |c: Option<char>| c.is_some_and(|c| !is_unspaced(c) && !c.is_whitespace());
    spaced(before.chars().next_back()) && spaced(word.chars().next())
}

/// Adds a label to a text, with a space if the unit calls for one.
#[inline]
pub(crate) fn append(text: &mut String, label: &str, unit: Unit) {
    if unit == Unit::Word && needs_space(text, label) {
        text.push(' ');
    }
    text.push_str(label);
}

/// The kinds of folded character that form words differently.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Script {
    Kanji,
    Hiragana,
    Katakana,
    Digit,
    Upper,
    Lower,
    OtherLetter,
    Symbol,
}

impl Script {
    pub(crate) const COUNT: usize = 8;

    pub(crate) fn is_japanese(self) -> bool {
        matches!(self, Self::Kanji | Self::Hiragana | Self::Katakana)
    }

    #[inline]
    pub(crate) fn of(c: char) -> Self {
        match c {
            'ぁ'..='ゖ' | 'ゝ' | 'ゞ' => Self::Hiragana,
            'ァ'..='ヺ' | 'ー'..='ヾ' => Self::Katakana,
            '\u{3400}'..='\u{9fff}' | '\u{f900}'..='\u{faff}' | '々'..='〇' => Self::Kanji,
            '\u{20000}'..='\u{3ffff}' => Self::Kanji,
            '0'..='9' => Self::Digit,
            'A'..='Z' => Self::Upper,
            'a'..='z' => Self::Lower,
            '\0'..='~' | '\u{3000}'..='\u{30ff}' => Self::Symbol,
            _ if c.is_alphabetic() => Self::OtherLetter,
            _ => Self::Symbol,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortcut_agrees_with_nfkc() {
        for c in '\0'..='\u{ffff}' {
            if let Some(folded) = fold_common(c) {
                assert_eq!(c.to_string().nfkc().collect::<String>(), folded.to_string());
                assert!(!is_combining_mark(c), "{c:?}");
            }
        }
    }

    #[test]
    fn marks_stay_with_their_character() {
        assert_eq!(clusters("ｶﾞｲか\u{3099}").collect::<Vec<_>>(), ["ｶﾞ", "ｲ", "か\u{3099}"]);
        assert_eq!(fold("ｶﾞｲか\u{3099}㈱Ａ"), "ガイが(株)A");
    }

    #[test]
    fn only_spaced_scripts_get_spaces() {
        assert!(needs_space("Open", "Source"));
        assert!(
            !needs_space("今日", "は") && !needs_space("Source", "の") && !needs_space("", "a")
        );
    }
}
