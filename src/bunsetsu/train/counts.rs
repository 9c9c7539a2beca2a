//! Counting words and pairs of words, and matching the corpora's words to the dictionary's.

use rustc_hash::FxHashMap;

use crate::bunsetsu::Tag;
use crate::bunsetsu::rows::Row;
use crate::script::Script;

/// Stands in a pair for the start or the end of a sentence.
pub(super) const EDGE: u32 = u32::MAX;

#[derive(Default)]
pub(crate) struct Counts {
    dictionary: Vec<Row>,
    ids: FxHashMap<Row, u32>,
    seen: Vec<Word>,
    pairs: FxHashMap<(u32, u32), f64>,
    sentences: f64,
}

pub(super) struct Word {
    pub(super) row: Row,
    /// The sum of its sentences' weights.
    pub(super) count: f64,
    pub(super) sightings: u32,
    /// Some dictionary has its spelling.
    pub(super) listed: bool,
}

impl Word {
    /// Whether it stands for the words that new text will bring.
    pub(super) fn is_novel(&self) -> bool {
        !self.listed && self.sightings <= 2
    }
}

/// The counts over one list of words, from dictionaries and corpora alike.
pub(super) struct Tally {
    pub(super) words: Vec<Word>,
    pub(super) pairs: Vec<(u32, u32, f64)>,
    pub(super) sentences: f64,
    pub(super) no_tag: Tag,
}

impl Counts {
    pub(crate) fn add_to_dictionary(&mut self, row: Row) {
        self.dictionary.extend(row.is_word().then_some(row));
    }

    /// A number for a word of the corpora, or `None` for white space.
    pub(crate) fn id(&mut self, row: Row) -> Option<u32> {
        row.is_word().then(|| {
            *self.ids.entry(row).or_insert_with_key(|row| {
                self.seen.push(Word { row: row.clone(), count: 0.0, sightings: 0, listed: false });
                self.seen.len() as u32 - 1
            })
        })
    }

    pub(crate) fn add_sentence(&mut self, words: &[u32], weight: f64) {
        if words.is_empty() {
            return;
        }
        let mut previous = EDGE;
        for &id in words.iter().chain(&[EDGE]) {
            if let Some(word) = self.seen.get_mut(id as usize) {
                word.count += weight;
                word.sightings += 1;
            }
            *self.pairs.entry((std::mem::replace(&mut previous, id), id)).or_default() += weight;
        }
        self.sentences += weight;
    }

    pub(super) fn settle(mut self) -> Tally {
        let mut words: Vec<Word> = Vec::new();
        let mut by_spelling: FxHashMap<String, Vec<u32>> = FxHashMap::default();
        let mut merge = |word: Word, words: &mut Vec<Word>| {
            let namesakes = by_spelling.entry(word.row.spelling.clone()).or_default();
            let same = |known: &Row| {
                let Row { tag, reading, lemma, .. } = &word.row;
                known.tag == *tag
                    && (lemma.is_empty() || known.reading == *reading && known.lemma == *lemma)
            };
            if let Some(&id) = namesakes.iter().find(|&&id| same(&words[id as usize].row)) {
                words[id as usize].count += word.count;
                words[id as usize].sightings += word.sightings;
                return id;
            }
            let listed =
                word.listed || namesakes.first().is_some_and(|&id| words[id as usize].listed);
            namesakes.push(words.len() as u32);
            words.push(Word { listed, ..word });
            words.len() as u32 - 1
        };
        for row in self.dictionary {
            merge(Word { row, count: 0.0, sightings: 0, listed: true }, &mut words);
        }

        // Words that the tagger knew go first: they show how its guesses should be tagged.
        let mut ids = vec![0; self.seen.len()];
        let (guessed, known): (Vec<_>, Vec<_>) =
            self.seen.drain(..).enumerate().partition(|(_, word)| word.row.lemma.is_empty());
        known.into_iter().for_each(|(id, word)| ids[id] = merge(word, &mut words));
        let usual = usual_tags(&words);
        for (id, mut word) in guessed {
            if let Some(tag) = usual.get(&shape(&word.row.spelling)) {
                word.row.tag = tag.clone();
            }
            ids[id] = merge(word, &mut words);
        }
        let renumber = |id: u32| ids.get(id as usize).map_or(EDGE, |&id| id);
        let mut pairs: Vec<_> =
            self.pairs.into_iter().map(|((a, b), n)| (renumber(a), renumber(b), n)).collect();
        pairs.sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
        Tally { words, pairs, sentences: self.sentences, no_tag: Tag::default() }
    }
}

fn shape(spelling: &str) -> Option<Script> {
    spelling.chars().next_back().map(Script::of)
}

/// The commonest tag, by script, of the words that a treebank has and the dictionary lacks.
/// A tagger only guesses at such words: MeCab calls every Latin one an organisation.
fn usual_tags(words: &[Word]) -> FxHashMap<Option<Script>, Tag> {
    let mut counts: FxHashMap<(Option<Script>, &Tag), usize> = FxHashMap::default();
    for word in words.iter().filter(|word| !word.listed && word.row.tag.conjugation_form.is_empty())
    {
        *counts.entry((shape(&word.row.spelling), &word.row.tag)).or_default() += 1;
    }
    let mut ranked: Vec<_> = counts.into_iter().filter(|&(_, count)| count >= 10).collect();
    ranked.sort_unstable_by_key(|&((_, tag), count)| (count, tag));
    ranked.into_iter().map(|((shape, tag), _)| (shape, tag.clone())).collect()
}
