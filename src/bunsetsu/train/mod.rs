//! Estimating the grammar from dictionaries and analysed text.

mod connections;
mod counts;
mod words;

pub(crate) use counts::Counts;
use rustc_hash::FxHashMap;

use super::{Class, Classes, Grammar, Tag};
use crate::{Error, Result};
use counts::Tally;

/// `lexical_classes` is how many of the commonest words get a class of their own.
pub(crate) fn train(counts: Counts, lexical_classes: usize) -> Result<Grammar> {
    let tally = counts.settle();
    if tally.words.iter().all(|word| word.count == 0.0) {
        return Err(Error::invalid("the corpora hold no words; give KNP files or MeCab's output"));
    }
    let partition = Partition::new(&tally, lexical_classes)?;
    let lexical = partition.classes.iter().map(|class| class.lexical).collect();
    let tags = partition.classes.iter().map(|class| class.tag.clone()).collect();
    let classes = Classes::new(tags, lexical, connections::estimate(&tally, &partition));
    let (lexicon, formation) = words::estimate(&tally, &partition, &classes);
    Ok(Grammar::new(classes, lexicon, formation))
}

/// The classes, commonest first so that the hot part of the connection table is small.
struct Partition<'a> {
    classes: Vec<ClassInfo<'a>>,
    /// The class of each of the tally's words.
    of_word: Vec<Class>,
}

struct ClassInfo<'a> {
    tag: &'a Tag,
    lexical: bool,
    count: f64,
}

impl<'a> Partition<'a> {
    fn new(tally: &'a Tally, lexical_classes: usize) -> Result<Self> {
        type Key<'a> = (&'a Tag, Option<&'a str>);
        let ranked = |keys: &mut dyn Iterator<Item = (Key<'a>, f64)>| {
            let mut counts: FxHashMap<Key, f64> = FxHashMap::default();
            keys.for_each(|(key, count)| *counts.entry(key).or_default() += count);
            let mut ranked: Vec<_> = counts.into_iter().collect();
            ranked.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
            ranked
        };
        // A class of its own needs enough sightings to learn its connections from.
        let frequent = tally.words.iter().filter(|word| word.sightings >= 10);
        let mut own = ranked(
            &mut frequent.map(|word| ((&word.row.tag, Some(&*word.row.spelling)), word.count)),
        );
        own.truncate(lexical_classes);
        let own: FxHashMap<Key, f64> = own.into_iter().collect();
        let key = |word: &'a counts::Word| {
            let lexical = (&word.row.tag, Some(&*word.row.spelling));
            if own.contains_key(&lexical) { lexical } else { (&word.row.tag, None) }
        };
        // Every tag keeps an open class, for unknown words and users' dictionaries.
        let open = own.keys().map(|&(tag, _)| ((tag, None), 0.0));
        let keys = ranked(&mut tally.words.iter().map(|word| (key(word), word.count)).chain(open));
        if keys.len() > 20_000 {
            return Err(Error::invalid(format!(
                "{} word classes, where the connection table holds 20000; check the feature columns, \
                 or lower --lexical-classes",
                keys.len()
            )));
        }
        let ids: FxHashMap<Key, Class> = keys.iter().map(|entry| entry.0).zip(2..).collect();
        let special = |count| ClassInfo { tag: &tally.no_tag, lexical: false, count };
        let ordinary = keys.iter().map(|&((tag, word), count)| ClassInfo {
            tag,
            lexical: word.is_some(),
            count,
        });
        Ok(Self {
            classes: [special(tally.sentences), special(0.0)].into_iter().chain(ordinary).collect(),
            of_word: tally.words.iter().map(|word| ids[&key(word)]).collect(),
        })
    }
}
