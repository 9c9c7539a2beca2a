//! P(word | class), for the words that the corpora have, those that only a dictionary has, and
//! those that nothing has.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Partition;
use super::counts::{Tally, Word};
use crate::bunsetsu::formation::{CHAINS, Formation};
use crate::bunsetsu::lexicon::{Entry, Lexicon, Rule};
use crate::bunsetsu::{Class, Classes, Cost};

/// The formation model counts against a long word for each character, though the dictionary
/// vouches for them all. Within the dictionary its scores are flattened by this power.
const FLATTENING: f32 = 0.25;

pub(super) fn estimate(
    tally: &Tally,
    partition: &Partition,
    classes: &Classes,
) -> (Lexicon, Formation) {
    let words =
        || tally.words.iter().zip(partition.of_word.iter().map(|&class| usize::from(class)));
    // A tagger's guess that was seen once or twice is too doubtful to keep.
    let kept = |word: &Word| !(word.is_novel() && word.row.lemma.is_empty());
    let plausibility = plausibility(&tally.words);

    #[derive(Clone, Default)]
    struct Sums {
        count: f64,
        doubt: f64,
        plausibility: f64,
        novel: f64,
    }
    let mut sums = vec![Sums { doubt: 1.0, ..Sums::default() }; classes.len()];
    for ((word, class), plausibility) in words().zip(&plausibility) {
        let sums = &mut sums[class];
        sums.count += word.count;
        sums.novel += if word.is_novel() { word.count } else { 0.0 };
        sums.doubt += if word.sightings > 0 { 1.0 } else { 0.0 };
        sums.plausibility += if kept(word) { *plausibility } else { 0.0 };
    }
    let entries: Vec<Entry> = (words().zip(&plausibility))
        .filter(|((word, _), _)| kept(word))
        .map(|((word, class), plausibility)| {
            let sums = &sums[class];
            let expected = word.count + sums.doubt * plausibility / sums.plausibility;
            Entry::of(
                &word.row,
                Rule {
                    class: class as Class,
                    cost: Cost::of(expected / (sums.count + sums.doubt)),
                },
            )
        })
        .collect();

    let mut open: Vec<(Class, &Sums)> =
        classes.open().map(|(class, _)| (class, &sums[usize::from(class)])).collect();
    let conjugates = |class: Class| !classes.tag(class).conjugation_form.is_empty();
    open.sort_by(|a, b| {
        let rank = |&(class, sums): &(Class, &Sums)| (!conjugates(class), sums.novel, sums.doubt);
        rank(b).partial_cmp(&rank(a)).unwrap_or(std::cmp::Ordering::Equal)
    });
    open.truncate(open.iter().take_while(|(_, sums)| sums.novel > 0.0).count().clamp(1, CHAINS));
    let share = |sums: &Sums| Cost::of((sums.novel + 1.0) / (sums.count + sums.doubt + 1.0));
    let spellings = |class: Class| {
        distinct(
            tally
                .words
                .iter()
                .filter(|word| word.row.tag == *classes.tag(class))
                .map(|w| &*w.row.spelling),
        )
    };
    let formation = Formation::train(
        &open.iter().map(|&(class, sums)| (class, share(sums))).collect::<Vec<_>>(),
        &open.iter().map(|&(class, _)| spellings(class)).collect::<Vec<_>>(),
    );
    (Lexicon::build(&entries, classes), formation)
}

fn distinct<'a>(texts: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut texts: Vec<&str> = texts.collect();
    texts.sort_unstable();
    texts.dedup();
    texts
}

/// How likely each word is before its own count is known: by how often its lemma occurs in any
/// form, and by how well the lemma is formed for its part of speech.
fn plausibility(words: &[Word]) -> Vec<f64> {
    fn lemma(word: &Word) -> &str {
        if word.row.lemma.is_empty() { &word.row.spelling } else { &word.row.lemma }
    }
    let mut groups: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    let mut lemma_counts: FxHashMap<(&str, &str), f64> = FxHashMap::default();
    for (nth, word) in words.iter().enumerate() {
        groups.entry(&word.row.tag.part_of_speech).or_default().push(nth);
        *lemma_counts.entry((lemma(word), &word.row.tag.conjugation_type)).or_default() +=
            word.count;
    }
    let mut plausibility = vec![0.0; words.len()];
    for groups in groups.into_values().collect::<Vec<_>>().chunks(CHAINS) {
        let lemmas: Vec<_> = groups
            .iter()
            .map(|group| distinct(group.iter().map(|&nth| lemma(&words[nth]))))
            .collect();
        let formation = Formation::train(&vec![(0, Cost::default()); groups.len()], &lemmas);
        for (chain, group) in groups.iter().enumerate() {
            let formed = |nth: usize| {
                f64::from(FLATTENING * formation.score(chain, lemma(&words[nth]))).exp()
            };
            let mean = group.iter().map(|&nth| formed(nth)).sum::<f64>() / group.len() as f64;
            for &nth in group {
                let word = &words[nth];
                let elsewhere =
                    lemma_counts[&(lemma(word), &*word.row.tag.conjugation_type)] - word.count;
                let weight = if word.row.tag.conjugation_type.is_empty() { 0.5 } else { 0.8 };
                plausibility[nth] = formed(nth) / mean + elsewhere.max(0.0).powf(weight);
            }
        }
    }
    plausibility
}
