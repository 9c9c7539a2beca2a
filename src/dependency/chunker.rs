//! Groups words into bunsetsu: one decision between each two words, from left to right.

use std::ops::Range;

use super::feature::{Feature, all, numbered};
use super::perceptron::{Perceptron, Weights};
use super::word::{Class, Word};

pub(super) fn chunk(words: &[Word], weights: &Weights) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    let mut start = 0;
    for at in 1..=words.len() {
        let learned = || weights.score(&features(words, start, at)) > 0;
        if at == words.len() || at_full_stop(words, at).unwrap_or_else(learned) {
            runs.push(start..at);
            start = at;
        }
    }
    runs
}

/// Whether a bunsetsu starts at `at`, if a sentence's end settles it. A treebank has one sentence at
/// a time, so it cannot teach this.
fn at_full_stop(words: &[Word], at: usize) -> Option<bool> {
    let stops =
        |word: &Word| word.class.is_mark() && matches!(word.last_character, '。' | '!' | '?');
    let (before, after) = (&words[at - 1], &words[at]);
    // Yahoo!ニュース is one name.
    let in_name = before.last_character == '!' && at > 1 && words[at - 2].class == Class::Noun;
    let opens = after.class.is_content() || after.class == Class::Open;
    if stops(after) { Some(false) } else { (stops(before) && opens && !in_name).then_some(true) }
}

pub(super) fn learn(words: &[Word], runs: &[Range<usize>], perceptron: &mut Perceptron) {
    let mut choices = [Vec::new(), Vec::new()];
    for run in runs {
        for at in (run.start + 1..=run.end).filter(|&at| at < words.len()) {
            choices[1].clear();
            choices[1].extend(features(words, run.start, at));
            perceptron.learn(&mut choices, usize::from(at == run.end));
        }
    }
}

/// Describes a boundary before `words[at]`, which would end a bunsetsu that began at `start`.
#[inline]
fn features(words: &[Word], start: usize, at: usize) -> [Feature; 39] {
    let edge = Word::default();
    let word = |offset: isize| words.get(at.wrapping_add_signed(offset)).unwrap_or(&edge);
    let [earlier, before, after, later, last] = [-2, -1, 0, 1, 2].map(word);
    let kind = |word: &Word| word.tag ^ word.form;
    let kinds = all!(kind(before), kind(after));
    let classes = (before.class as u32) << 8 | after.class as u32;
    let run_end = (0..6).map(word).find(|word| !word.class.is_content()).unwrap_or(&edge);
    let texts = all!(before.text, after.text);
    numbered(
        0,
        [
            classes,
            kind(before),
            kind(after),
            kinds,
            all!(before.tag, after.tag),
            all!(before.form, after.class),
            all!(classes, earlier.class),
            all!(classes, later.class),
            before.text,
            after.lemma,
            texts,
            all!(before.text, after.lemma),
            all!(before.text, after.tag),
            all!(before.text, after.class),
            all!(kind(before), after.lemma),
            all!(before.class, after.text),
            all!(kinds, kind(earlier)),
            all!(kinds, kind(later)),
            all!(classes, earlier.text),
            all!(classes, later.text),
            all!(before.text, earlier.tag, after.class),
            all!(before.text, earlier.text, after.class),
            all!(after.text, later.tag, before.class),
            all!(after.text, later.text, before.class),
            all!(texts, earlier.text),
            all!(texts, later.text),
            all!(classes, later.class, last.class),
            all!(classes, later.text, last.tag),
            all!(classes, before.scripts, after.scripts),
            all!(before.text, earlier.scripts << 8 | after.scripts),
            all!(before.text, earlier.tag, after.tag),
            all!(classes, before.last_character),
            all!(classes, before.length, after.length),
            all!(classes, (at - start).min(3), words[start].tag),
            all!(before.text, later.text, after.class),
            all!(classes, run_end.text),
            all!(classes, after.bracketed),
            all!(before.text, after.scripts),
            all!(before.text, after.class, word(-3).text),
        ],
    )
}
