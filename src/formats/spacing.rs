//! Spaces between words, which Japanese does without.

use crate::api::{Alternative, SegmentResult};
use crate::script;

/// Joins words, with spaces only where their scripts have them.
pub(super) fn join<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let mut text = String::new();
    for word in words {
        if script::needs_space(&text, word) {
            text.push(' ');
        }
        text.push_str(word);
    }
    text
}

/// Drops the spaces that word-delimiter labels leave at the ends, twice over, or in Japanese.
pub(super) fn drop_stray_spaces(result: &mut SegmentResult) {
    result.recognizer_text = join(result.recognizer_text.split(' '));
    result.alternatives.iter_mut().for_each(tidy);
    let mut seen = rustc_hash::FxHashSet::default();
    result.alternatives.retain(|alternative| seen.insert(alternative.text.clone()));
}

fn tidy(alternative: &mut Alternative) {
    let tidied = join(alternative.text.split(' '));
    let mut rest = tidied.chars().peekable();
    let kept: Vec<bool> = alternative.text.chars().map(|c| rest.next_if_eq(&c).is_some()).collect();
    let (mut old, mut new) = (0, 0);
    for word in &mut alternative.words {
        let offset = (word.offset as usize).clamp(old, kept.len());
        new += kept[old..offset].iter().filter(|&&kept| kept).count() as u32;
        (old, word.offset) = (offset, new);
    }
    let mut at = 0;
    alternative.characters.retain(|character| {
        let keep = kept.get(at).is_none_or(|&keep| keep);
        at += character.text.chars().count();
        keep
    });
    alternative.text = tidied;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::{Character, Word};

    #[test]
    fn only_latin_words_keep_a_space_and_offsets_follow() {
        let text = " 今日 は Open  Source ";
        let word = |offset| Word { offset, ..Word::default() };
        let character = |c: char| Character { text: c.into(), ..Character::default() };
        let mut alternative = Alternative {
            text: text.into(),
            words: [1, 4, 6, 12].map(word).into(),
            characters: text.chars().map(character).collect(),
            ..Alternative::default()
        };
        tidy(&mut alternative);
        assert_eq!(alternative.text, "今日はOpen Source");
        assert_eq!(alternative.words.iter().map(|w| w.offset).collect::<Vec<_>>(), [0, 2, 3, 8]);
        let spelled: String = alternative.characters.iter().map(|c| c.text.as_str()).collect();
        assert_eq!(spelled, alternative.text);
    }
}
