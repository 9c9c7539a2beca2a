//! Characters that any reader may take for each other, whatever the engine.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

/// Groups that only context tells apart.
const TWINS: &str = "一ー- ー~ 力カ 夕タ 工エ 口ロ 二ニ 卜ト 八ハ 才オ 千チ 三ミ へヘ べベ ぺペ りリ ソン シツ 0Oo 1lI| 5S 8B 十+ 〇○0 \
    あぁ いぃ うぅ えぇ おぉ つっ やゃ ゆゅ よょ アァ イィ ウゥヴ エェ オォ ツッ ヤャ ユュ ヨョ カヵ ケヶ";
/// The letters among them, which a number may be misread as.
const DIGIT_TWINS: &str = "OolISB";
const VOICED: &str = "かが きぎ くぐ けげ こご さざ しじ すず せぜ そぞ ただ ちぢ つづ てで とど はばぱ ひびぴ ふぶぷ へべぺ ほぼぽ";

/// Lines of a character, its Japanese forms if it is a Chinese one, and the characters whose glyphs
/// are nearest, nearest first. `models/build-lookalikes` writes it.
const TABLE: &str = include_str!("../../models/lookalikes.tsv");

#[derive(Debug, Default)]
pub(super) struct Lookalikes {
    pub(super) twins: String,
    /// The same kana with another voicing mark.
    pub(super) voicings: String,
    pub(super) japanese_forms: &'static str,
    pub(super) shapes: &'static str,
}

static ALL: LazyLock<FxHashMap<char, Lookalikes>> = LazyLock::new(|| {
    let mut all: FxHashMap<char, Lookalikes> = FxHashMap::default();
    for line in TABLE.lines().filter(|line| line.contains('\t')) {
        let mut fields = line.split('\t');
        if let Some(c) = fields.next().and_then(crate::script::single) {
            let entry = all.entry(c).or_default();
            (entry.japanese_forms, entry.shapes) =
                (fields.next().unwrap_or(""), fields.next().unwrap_or(""));
        }
    }
    let katakana: String = VOICED.chars().map(crate::script::to_katakana).collect();
    for (groups, voiced) in [(TWINS, false), (VOICED, true), (&katakana, true)] {
        for (group, c) in groups.split(' ').flat_map(|group| group.chars().map(move |c| (group, c)))
        {
            let entry = all.entry(c).or_default();
            if voiced { &mut entry.voicings } else { &mut entry.twins }
                .extend(group.chars().filter(|&other| other != c));
        }
    }
    all
});

pub(super) fn of(c: char) -> Option<&'static Lookalikes> {
    ALL.get(&c)
}

/// Whether the character at `at` is part of a code such as XK-40O7: digits mixed with letters that
/// no digit looks like. No model of language can tell what such a thing should be.
pub(super) fn is_in_code(text: &[char], at: usize) -> bool {
    const LONGEST: usize = 16;
    let inside = |c: &&char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    let run = || {
        let before = text[..at].iter().rev().take_while(inside).take(LONGEST);
        before.chain(text[at..].iter().take_while(inside).take(LONGEST))
    };
    // One stray 0 or 1 in a word is a misread letter, not a code.
    let digits = || run().filter(|c| c.is_ascii_digit());
    text.get(at).is_some_and(|c| inside(&c))
        && (digits().count() > 1 || digits().any(|c| !matches!(c, '0' | '1')))
        && run().any(|&c| c.is_ascii_alphabetic() && !DIGIT_TWINS.contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_told_from_a_misread_number_or_word() {
        let in_code = |text: &str, at| is_in_code(&text.chars().collect::<Vec<_>>(), at);
        assert!(in_code("型番XK-40O7", 7) && in_code("B2Cの", 0));
        assert!(!in_code("2O25年", 1) && !in_code("He1lo", 2) && !in_code("型番XK-40O7", 1));
    }
}
