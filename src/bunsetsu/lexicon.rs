//! The word rules, indexed by spelling and, on demand, by reading.

use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::proposals::Initials;
use super::rows::{self, Row};
use super::{Class, Classes, Cost};
use crate::Result;
use crate::model::container::{Reader, Writer, damaged, ensure};
use crate::prefetch::prefetch;
use crate::script::{self, Script};
use crate::trie::Trie;

/// The rule `class -> word`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rule {
    pub(crate) class: Class,
    pub(crate) cost: Cost,
}

/// Rules by key.
#[derive(Debug)]
pub(crate) struct Index {
    /// A node's value is its first rule.
    pub(crate) trie: Trie,
    rules: Vec<Rule>,
    /// For each node, the probability of meeting any word at or below it.
    prospects: Vec<Cost>,
}

impl Index {
    /// Returns the index and, for each of its rules, which of the given ones it is.
    fn build(keyed: &[(&str, Rule)], priors: &[f32]) -> (Self, Vec<u32>) {
        let mut order: Vec<u32> = (0..keyed.len() as u32).collect();
        order.sort_by_key(|&nth| keyed[nth as usize].0);
        let (mut trie, nodes) =
            Trie::build(&order.iter().map(|&nth| keyed[nth as usize].0).collect::<Vec<_>>());
        let mut placed: Vec<(u32, u32)> = nodes.into_iter().zip(order).collect();
        placed.sort_by_key(|&(node, nth)| {
            (node, keyed[nth as usize].1.class, keyed[nth as usize].1.cost)
        });
        let mut first_rules = vec![0; trie.node_count() + 1];
        placed.iter().for_each(|&(node, _)| first_rules[node as usize + 1] += 1);
        (1..first_rules.len()).for_each(|node| first_rules[node] += first_rules[node - 1]);
        let rules = placed.iter().map(|&(_, nth)| keyed[nth as usize].1).collect();
        trie.set_values(first_rules);
        let mut index = Self { trie, rules, prospects: Vec::new() };

        let mut masses = vec![0.0; index.trie.node_count()];
        for node in (0..masses.len() as u32).rev() {
            let own: f32 = index.rules_at(node).map(|rule| index.probability(rule, priors)).sum();
            masses[node as usize] =
                own + index.trie.children(node).map(|c| masses[c as usize]).sum::<f32>();
        }
        index.prospects = masses.into_iter().map(|mass| Cost::of(mass.into())).collect();
        (index, placed.into_iter().map(|(_, nth)| nth).collect())
    }

    fn probability(&self, rule: u32, priors: &[f32]) -> f32 {
        let Rule { class, cost } = self.rule(rule);
        priors[usize::from(class)] * cost.score().exp()
    }

    /// The rules whose key ends at the node, by class and then best first.
    #[inline]
    pub(crate) fn rules_at(&self, node: u32) -> Range<u32> {
        self.trie.value(node)..self.trie.value(node + 1)
    }

    #[inline]
    pub(crate) fn rule(&self, rule: u32) -> Rule {
        self.rules[rule as usize]
    }

    #[inline]
    pub(super) fn prefetch_rule(&self, rule: u32) {
        prefetch(&self.rules, rule as usize);
    }

    #[inline]
    pub(crate) fn prospect(&self, node: u32) -> f32 {
        self.prospects[node as usize].score()
    }

    /// A likely word whose key is longer than the node's: what a line's end may have cut short.
    pub(crate) fn completion(&self, mut node: u32) -> Option<u32> {
        loop {
            node = self.trie.children(node).min_by_key(|&child| self.prospects[child as usize])?;
            if let Some(rule) = self.rules_at(node).min_by_key(|&rule| self.rule(rule).class) {
                return Some(rule);
            }
        }
    }
}

/// A word to put in a lexicon. Its texts are folded; an unknown reading is empty.
pub(crate) struct Entry<'a> {
    pub(crate) spelling: &'a str,
    pub(crate) reading: &'a str,
    pub(crate) lemma: &'a str,
    pub(crate) category: &'a str,
    pub(crate) rule: Rule,
}

impl<'a> Entry<'a> {
    pub(super) fn of(row: &'a Row, rule: Rule) -> Self {
        let lemma = if row.lemma.is_empty() { &row.spelling } else { &row.lemma };
        Self {
            spelling: &row.spelling,
            reading: &row.reading,
            lemma,
            category: &row.category,
            rule,
        }
    }
}

/// What the lexicon knows of a word besides its class.
#[derive(Debug, Default)]
pub(crate) struct Description<'a> {
    /// The reading is `head`, then `sounded` in hiragana.
    head: &'a str,
    sounded: &'a str,
    /// The lemma is `stem`, then `tail`.
    stem: &'a str,
    tail: &'a str,
    pub(crate) category: &'a str,
}

impl<'a> Description<'a> {
    /// Of a lexicon's word or an unknown one, given its folded spelling.
    #[inline]
    pub(crate) fn of(entry: Option<(&'a Lexicon, u32)>, spelling: &'a str) -> Self {
        let Some((lexicon, word)) = entry else {
            return Self { sounded: rows::readable(spelling), stem: spelling, ..Self::default() };
        };
        let lines = &lexicon.descriptions[lexicon.description_starts[word as usize] as usize..];
        Self::decode(lines, spelling).unwrap_or_default()
    }

    /// Uses `room` only if the reading has to be put together.
    #[inline]
    pub(crate) fn reading<'r>(&'r self, room: &'r mut String) -> &'r str {
        if self.sounded.is_empty() {
            return self.head;
        }
        self.head.clone_into(room);
        self.sounded.chars().for_each(|c| room.push(script::to_hiragana(c)));
        room
    }

    /// The same for the lemma.
    #[inline]
    pub(crate) fn lemma<'r>(&'r self, room: &'r mut String) -> &'r str {
        if self.tail.is_empty() {
            return self.stem;
        }
        self.stem.clone_into(room);
        room.push_str(self.tail);
        room
    }

    /// Reads the first line of `lines`, which [`encode`] wrote.
    #[inline]
    fn decode(mut lines: &'a str, spelling: &'a str) -> Option<Self> {
        let mut field = || {
            let (field, rest) = lines.split_at(lines.bytes().position(|byte| byte <= b'\n')?);
            lines = &rest[1..];
            Some(field)
        };
        let (head, replaced, cut, tail, category) =
            (field()?, field()?, field()?, field()?, field()?);
        let (mut sounded, mut stem) = (spelling.chars(), spelling.chars());
        for _ in 0..replaced.parse::<u16>().ok()? {
            sounded.next();
        }
        for _ in 0..cut.parse::<u16>().ok()? {
            stem.next_back();
        }
        Some(Self { head, sounded: sounded.as_str(), stem: stem.as_str(), tail, category })
    }
}

/// A word is numbered by its rule in `spellings`.
#[derive(Debug)]
pub(crate) struct Lexicon {
    pub(crate) spellings: Index,
    /// Lines of reading, lemma and category. The first two are edits of the spelling, so that
    /// all the forms of a verb share one reading, and most nouns one lemma.
    descriptions: String,
    /// Where each word's line starts.
    description_starts: Vec<u32>,
    priors: Vec<f32>,
    readings: OnceLock<Readings>,
    pub(super) initials: OnceLock<Initials>,
}

/// The lexicon as kana input needs it.
#[derive(Debug)]
pub(crate) struct Readings {
    pub(crate) index: Index,
    /// For each rule of `index`.
    homophones: Vec<Homophone>,
    spellings: String,
}

#[derive(Debug, Clone)]
pub(crate) struct Homophone {
    pub(crate) word: u32,
    /// P(reading | spelling), which a model of written text cannot know.
    pub(crate) share: Cost,
    spelling: Range<u32>,
}

impl Readings {
    /// A rule's word, with its spelling.
    pub(crate) fn homophone(&self, rule: u32) -> (&Homophone, &str) {
        let homophone = &self.homophones[rule as usize];
        (homophone, slice(&self.spellings, &homophone.spelling))
    }
}

fn slice<'a>(text: &'a str, range: &Range<u32>) -> &'a str {
    &text[range.start as usize..range.end as usize]
}

fn append(text: &mut String, more: &str) -> Range<u32> {
    text.push_str(more);
    (text.len() - more.len()) as u32..text.len() as u32
}

impl Lexicon {
    pub(crate) fn build(entries: &[Entry], classes: &Classes) -> Self {
        let keyed: Vec<_> = entries.iter().map(|entry| (entry.spelling, entry.rule)).collect();
        let (spellings, order) = Index::build(&keyed, &classes.priors());
        let (mut descriptions, mut ids) = (String::new(), FxHashMap::default());
        let start = |nth: u32| {
            let next = descriptions.len() as u32;
            *ids.entry(encode(&entries[nth as usize])).or_insert_with_key(|line| {
                descriptions.push_str(line);
                next
            })
        };
        let starts = order.into_iter().map(start).collect();
        Self::assemble(spellings, descriptions, starts, classes)
    }

    fn assemble(
        spellings: Index,
        descriptions: String,
        description_starts: Vec<u32>,
        classes: &Classes,
    ) -> Self {
        let (priors, readings, initials) = (classes.priors(), OnceLock::new(), OnceLock::new());
        Self { spellings, descriptions, description_starts, priors, readings, initials }
    }

    pub(crate) fn len(&self) -> usize {
        self.description_starts.len()
    }

    /// A word's probability without context.
    pub(super) fn probability(&self, word: u32) -> f32 {
        self.spellings.probability(word, &self.priors)
    }

    /// Starts loading the descriptions of some lexicons' words. Each takes two loads in turn.
    pub(crate) fn prefetch_descriptions<'a>(words: impl Iterator<Item = (&'a Self, u32)> + Clone) {
        for (lexicon, word) in words.clone() {
            prefetch(&lexicon.description_starts, word as usize);
        }
        for (lexicon, word) in words {
            let start = lexicon.description_starts[word as usize] as usize;
            prefetch(lexicon.descriptions.as_bytes(), start);
            prefetch(lexicon.descriptions.as_bytes(), start + 32);
        }
    }

    /// Built at first use, which takes about a second for the built-in model.
    pub(crate) fn readings(&self) -> &Readings {
        self.readings.get_or_init(|| {
            let (mut keys, mut spellings, mut found) = (String::new(), String::new(), Vec::new());
            self.spellings.trie.for_each_key(|node, spelling| {
                let words = self.spellings.rules_at(node);
                if words.is_empty() {
                    return;
                }
                let read = |word| {
                    let description = Description::of(Some((self, word)), spelling);
                    (
                        word,
                        description.reading(&mut String::new()).to_owned(),
                        self.probability(word),
                    )
                };
                let words: Vec<(u32, String, f32)> = words.map(read).collect();
                let total: f32 = words.iter().map(|word| word.2).sum();
                // Digits, letters and signs are typed as themselves.
                let typed = !spelling.chars().any(|c| Script::of(c).is_japanese());
                let place = append(&mut spellings, spelling);
                for (word, reading, _) in &words {
                    let same: f32 =
                        words.iter().filter(|other| other.1 == *reading).map(|w| w.2).sum();
                    let read = (!reading.is_empty()).then_some((reading.as_str(), same / total));
                    for (key, share) in read
                        .into_iter()
                        .chain((typed && reading != spelling).then_some((spelling, 1.0)))
                    {
                        let homophone = Homophone {
                            word: *word,
                            share: Cost::of(share.into()),
                            spelling: place.clone(),
                        };
                        found.push((append(&mut keys, key), homophone));
                    }
                }
            });
            let keyed: Vec<_> = found
                .iter()
                .map(|(key, h)| (slice(&keys, key), self.spellings.rule(h.word)))
                .collect();
            let (index, order) = Index::build(&keyed, &self.priors);
            let homophones = order.into_iter().map(|nth| found[nth as usize].1.clone()).collect();
            Readings { index, homophones, spellings }
        })
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        let index = &self.spellings;
        index.trie.write(writer);
        writer.numbers(index.rules.iter().map(|rule| rule.class));
        writer.numbers(index.rules.iter().map(|rule| rule.cost.0));
        writer.offsets(
            &(0..=index.trie.node_count() as u32)
                .map(|node| index.trie.value(node))
                .collect::<Vec<_>>(),
        );
        writer.numbers(index.prospects.iter().map(|cost| cost.0));
        writer.text(&self.descriptions);
        // Lines are stored as they are first used, so 0 can stand for "the next new one".
        let (lines, mut next) = (line_starts(&self.descriptions), 0);
        writer.numbers(self.description_starts.iter().map(|&start| {
            let id = lines.partition_point(|&line| line < start) as u32;
            let new = id == next;
            next += u32::from(new);
            if new { 0 } else { id + 1 }
        }));
    }

    pub(super) fn read(reader: &mut Reader, classes: &Classes) -> Result<Self> {
        let mut trie = Trie::read(reader)?;
        let (rule_classes, costs): (Vec<Class>, _) = (reader.numbers()?, reader.bytes()?);
        ensure(
            rule_classes.iter().all(|&class| usize::from(class) < classes.len()),
            "a class is unknown",
        )?;
        let rules: Vec<Rule> = rule_classes
            .into_iter()
            .zip(costs)
            .map(|(class, cost)| Rule { class, cost: Cost(cost) })
            .collect();
        trie.set_values(reader.offsets(0, rules.len(), trie.node_count())?);
        let prospects: Vec<Cost> = reader.bytes()?.into_iter().map(Cost).collect();
        let (descriptions, ids): (_, Vec<u32>) = (reader.text()?, reader.numbers()?);
        ensure(prospects.len() == trie.node_count() && ids.len() == rules.len(), "columns differ")?;
        let (lines, mut next) = (line_starts(&descriptions), 0..);
        let start =
            |id: u32| lines.get(id.checked_sub(1).or_else(|| next.next())? as usize).copied();
        let starts = ids
            .into_iter()
            .map(start)
            .collect::<Option<_>>()
            .ok_or_else(|| damaged("a description is missing"))?;
        Ok(Self::assemble(Index { trie, rules, prospects }, descriptions, starts, classes))
    }
}

fn line_starts(text: &str) -> Vec<u32> {
    let ends = memchr::memchr_iter(b'\n', text.as_bytes()).map(|end| end as u32 + 1);
    std::iter::once(0).chain(ends).collect()
}

/// `head,replaced,cut,tail,category`, separated by tabs. The reading is `head` in place of the
/// spelling's first `replaced` characters; the lemma is `tail` in place of its last `cut`.
fn encode(entry: &Entry) -> String {
    let spelling: Vec<char> = entry.spelling.chars().collect();
    let (reading, lemma): (Vec<char>, Vec<char>) =
        (entry.reading.chars().collect(), entry.lemma.chars().collect());
    let sounded = spelling.iter().map(|&c| script::to_hiragana(c));
    let kept = sounded.rev().zip(reading.iter().rev()).take_while(|(a, b)| a == *b).count();
    let shared = spelling.iter().zip(&lemma).take_while(|(a, b)| a == b).count();
    let clean = |text: &[char]| -> String { text.iter().filter(|c| !c.is_control()).collect() };
    let (head, replaced) = (clean(&reading[..reading.len() - kept]), spelling.len() - kept);
    let (cut, tail) = (spelling.len() - shared, clean(&lemma[shared..]));
    format!("{head}\t{replaced}\t{cut}\t{tail}\t{}\n", entry.category.replace(char::is_control, ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn descriptions_survive_their_encoding() {
        let rule = Rule { class: 2, cost: Cost(0) };
        let words = [
            ("書いた", "かいた", "書く"),
            ("ガス管", "がすかん", "ガス管"),
            ("来い", "こい", "来る"),
            ("𠮷", "", "吉"),
        ];
        for (spelling, reading, lemma) in words {
            let line = encode(&Entry { spelling, reading, lemma, category: "人", rule });
            let found = Description::decode(&line, spelling).unwrap();
            assert_eq!(found.reading(&mut "stale".into()), reading);
            assert_eq!((found.lemma(&mut "stale".into()), found.category), (lemma, "人"));
        }
    }
}
