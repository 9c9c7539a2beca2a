//! The default features: words and tags, coordination, and the arcs chosen so far.

use std::ops::Range;

use super::feature::{Feature, all, bucket, cross, numbered};
use super::parser::{Features, Tree};
use super::thesaurus::{Meaning, Thesaurus};
use super::word::{Class, Word};

/// How many of a candidate's dependents, and of the candidates passed over, are looked at.
const CONTEXT: usize = 4;

#[derive(Debug, Clone, Copy, Default)]
struct Bunsetsu {
    first: Word,
    /// The last content word.
    head: Word,
    meaning: Meaning,
    /// The word before `head`, if the bunsetsu has one.
    before_head: Word,
    /// Noun, verb, adjective, noun with a copula, or other modifier.
    kind: Class,
    /// How it attaches: its last particle, else its last conjugation form, else its last tag.
    ending: u32,
    /// All the function words after `head`.
    tail: u32,
    /// The lemmas of its auxiliaries, which carry voice and aspect.
    auxiliaries: u32,
    /// The punctuation it ends in.
    mark: Class,
    length: usize,
    /// A bit for each content word, and for each of their characters.
    word_bits: u128,
    character_bits: u128,
    /// Brackets open at its start, and at its end.
    depth: [i32; 2],
    /// Commas, topics and predicates in the bunsetsu before it.
    counts_before: [u32; 3],
}

impl Bunsetsu {
    fn new(words: &[Word]) -> Self {
        let is_content = |word: &Word| word.class.is_content();
        let last_at =
            words.iter().rposition(|word| !word.class.is_mark()).unwrap_or(words.len() - 1);
        let head_at = words.iter().rposition(is_content).unwrap_or(0);
        let (head, last) = (words[head_at], words[last_at]);
        let tail = words[head_at + 1..].iter().filter(|word| word.class.is_function());
        let auxiliaries = tail.clone().filter(|word| word.class != Class::Particle);
        let content = words.iter().filter(|word| is_content(word));
        let bit = |hash: u32| 1u128 << (hash.wrapping_mul(0x9e37_79b1) >> 25);
        let form = words[..=last_at].iter().rev().find(|word| word.class != Class::Particle);
        let form = form.map_or(0, |word| word.form);
        let marks = words[last_at..].iter().map(|word| word.class);
        Self {
            first: words.iter().find(|word| word.class != Class::Open).copied().unwrap_or(head),
            head,
            before_head: head_at.checked_sub(1).map_or(Word::default(), |at| words[at]),
            kind: match head.class {
                Class::Verb => Class::Verb,
                Class::Adjective | Class::AdjectiveSuffix => Class::Adjective,
                _ if auxiliaries.clone().next().is_some() => Class::Copula,
                Class::Modifier => Class::Modifier,
                _ => Class::Noun,
            },
            ending: match last.class {
                Class::Particle => all!(last.text, form != 0),
                _ if last.form != 0 => last.form,
                Class::Modifier => last.tag,
                _ => 0,
            },
            tail: tail.fold(head.form, |hash, word| all!(hash, word.text)),
            auxiliaries: auxiliaries.fold(0, |hash, word| all!(hash, word.lemma)),
            mark: marks
                .rev()
                .find(|class| matches!(class, Class::Comma | Class::Period | Class::Symbol))
                .unwrap_or_default(),
            length: words.iter().filter(|word| is_content(word)).count(),
            word_bits: content.clone().fold(0, |bits, word| bits | bit(word.lemma)),
            character_bits: content.fold(0, |bits, word| {
                bits | bit(word.first_character as u32) | bit(word.last_character as u32)
            }),
            ..Self::default()
        }
    }

    fn marked_ending(&self) -> u32 {
        self.ending ^ self.mark as u32
    }

    fn role(&self) -> u32 {
        self.marked_ending() ^ (self.kind as u32) << 8
    }

    /// What it is about: 登場する is told from 渡す by its noun.
    fn sense(&self) -> u32 {
        if self.kind != Class::Noun
            && self.before_head.class == Class::Noun
            && self.head.class != Class::Noun
        {
            all!(self.before_head.lemma, self.head.lemma)
        } else {
            self.head.lemma
        }
    }

    fn is_predicate(&self) -> bool {
        matches!(self.kind, Class::Verb | Class::Adjective | Class::Copula)
    }

    /// How alike two bunsetsu are, as the conjuncts of a coordination tend to be.
    fn likeness(&self, other: &Self) -> u32 {
        let (a, b) = (&self.head, &other.head);
        if (self.kind == Class::Verb) != (other.kind == Class::Verb) {
            return 0;
        }
        1 + u32::from(a.tag == b.tag)
            + u32::from(a.scripts == b.scripts)
            + u32::from(self.first.tag == other.first.tag)
            + u32::from(self.length.min(3) == other.length.min(3))
            + 3 * u32::from(a.last_character == b.last_character)
            + 2 * u32::from(self.word_bits & other.word_bits != 0)
            + u32::from(self.character_bits & other.character_bits != 0)
            + self.meaning.similarity(&other.meaning).saturating_sub(2)
    }
}

pub(super) struct WordFeatures {
    bunsetsu: Vec<Bunsetsu>,
}

impl WordFeatures {
    pub(super) fn new(words: &[Word], runs: &[Range<usize>], thesaurus: &Thesaurus) -> Self {
        let (mut depth, mut counts) = (0, [0; 3]);
        let bunsetsu = runs.iter().map(|run| {
            let words = &words[run.clone()];
            let count = |class| words.iter().filter(|word| word.class == class).count() as i32;
            let mut bunsetsu = Bunsetsu::new(words);
            bunsetsu.depth = [depth, depth + count(Class::Open) - count(Class::Close)];
            bunsetsu.counts_before = counts;
            bunsetsu.meaning = thesaurus
                .get(bunsetsu.sense())
                .or_else(|| thesaurus.get(bunsetsu.head.lemma))
                .unwrap_or_default();
            depth = bunsetsu.depth[1];
            let is_topic =
                |word: &Word| word.class == Class::Particle && word.last_character == 'は';
            counts[0] += u32::from(bunsetsu.mark == Class::Comma);
            counts[1] += u32::from(words.iter().any(is_topic));
            counts[2] += u32::from(bunsetsu.is_predicate());
            bunsetsu
        });
        Self { bunsetsu: bunsetsu.collect() }
    }

    /// Appends each word with the company it keeps in this parse, for a thesaurus to learn from.
    pub(super) fn contexts(&self, heads: &[Option<usize>], out: &mut Vec<(u32, Feature)>) {
        for (this, head) in self.bunsetsu.iter().zip(heads) {
            out.push((this.sense(), all!(0, this.tail)));
            if this.before_head.class != Class::Edge {
                out.push((this.sense(), all!(1, this.before_head.lemma)));
                out.push((this.before_head.lemma, all!(2, this.head.lemma)));
            }
            if let Some(head) = head.map(|head| &self.bunsetsu[head]) {
                out.push((this.sense(), all!(3, this.ending, head.sense())));
                out.push((head.sense(), all!(4, this.ending, this.sense())));
                out.push((head.sense(), all!(5, this.ending)));
            }
        }
    }
}

impl Features for WordFeatures {
    fn count(&self) -> usize {
        self.bunsetsu.len()
    }

    fn describe(&self, tree: &Tree, at: usize, candidates: &[usize], out: &mut [Vec<Feature>]) {
        let edge = Bunsetsu::default();
        let get = |at: Option<usize>| at.and_then(|at| self.bunsetsu.get(at)).unwrap_or(&edge);
        let (this, previous, next) =
            (&self.bunsetsu[at], get(at.checked_sub(1)), get(Some(at + 1)));
        let role = numbered(1, [this.role(), this.ending, all!(this.kind, this.mark)]);
        let detail = numbered(
            2,
            [
                all!(this.tail, this.mark),
                all!(this.head.tag, this.marked_ending()),
                all!(this.first.tag, this.ending),
                all!(this.role(), previous.role()),
                all!(this.role(), next.role()),
                all!(this.meaning.classes[0], this.ending),
            ],
        );
        let words = numbered(
            3,
            [
                all!(this.head.lemma, this.ending),
                all!(this.head.last_character, this.ending),
                all!(this.role(), previous.head.lemma),
                all!(this.meaning.classes[1], this.ending),
            ],
        );
        let most_alike = candidates.iter().map(|&to| this.likeness(&self.bunsetsu[to])).max();
        let (mut likest_passed, mut kinds_passed) = (0, [0usize; 16]);
        for (rank, (&to, out)) in candidates.iter().zip(out).enumerate() {
            let head = &self.bunsetsu[to];
            let (before, after, above) =
                (get(Some(to - 1)), get(Some(to + 1)), get(tree.heads[to]));
            let is_last = to + 1 == self.count();
            let distance = bucket(to - at);
            let [commas, topics, predicates] =
                [0, 1, 2].map(|n| (head.counts_before[n] - next.counts_before[n]).min(2));
            let brackets = all!(
                (this.depth[1] - this.depth[0]).signum(),
                (head.depth[0] - this.depth[1]).signum(),
                (head.depth[1] - this.depth[1]).signum()
            );
            let likeness = this.likeness(head);
            let same_kind_passed = kinds_passed[head.kind as usize].min(2);
            let children = || tree.children(to).take(CONTEXT).map(|child| &self.bunsetsu[child]);
            let has_same = children().any(|child| child.ending == this.ending);
            let leftmost = children().next().unwrap_or(&edge);
            let main = numbered(
                4,
                [
                    head.role(),
                    head.head.tag,
                    all!(head.kind, same_kind_passed),
                    all!(distance.min(3), is_last),
                    all!(head.mark, commas),
                    all!(head.meaning.classes[0], head.kind),
                ],
            );
            let lemma = numbered(5, [head.sense()]);
            let structure = numbered(
                6,
                [
                    all!(bucket(rank), head.kind),
                    all!(topics, head.kind, is_last),
                    all!(predicates, head.kind, head.mark),
                    brackets,
                    all!(has_same, head.kind),
                    all!(likeness, head.kind),
                    all!(likeness.cmp(&likest_passed), Some(likeness) == most_alike, head.kind),
                    all!(likeness.cmp(&this.likeness(above)), head.ending),
                    all!(
                        this.head.lemma == head.head.lemma,
                        this.head.last_character == head.head.last_character,
                        this.word_bits & head.word_bits != 0
                    ),
                    all!(this.meaning.similarity(&head.meaning), head.kind),
                    all!(bucket(this.length), bucket(head.length), head.kind),
                    all!(this.tail == head.tail, this.ending == head.ending, head.mark),
                    all!(previous.likeness(before), previous.ending == before.ending, rank.min(1)),
                    all!(
                        previous.meaning.similarity(&leftmost.meaning),
                        previous.ending == leftmost.ending
                    ),
                ],
            );
            let context = numbered(
                7,
                [
                    all!(head.tail, head.mark),
                    all!(head.first.tag, head.head.tag, bucket(head.length)),
                    all!(head.kind, head.auxiliaries),
                    all!(head.role(), distance),
                    all!(head.role(), same_kind_passed),
                    all!(head.head.tag, head.ending, rank.min(1)),
                    all!(head.meaning.classes[1], head.kind),
                    all!(head.meaning.classes[0], head.ending, rank.min(1)),
                    all!(head.ending, head.meaning.similarity(&above.meaning)),
                    all!(head.ending, above.meaning.classes[0]),
                    all!(head.role(), above.role()),
                    all!(
                        head.ending,
                        above.head.tag,
                        tree.heads[to].map_or(0, |up| bucket(up - to))
                    ),
                    all!(head.role(), after.role()),
                    all!(head.kind, before.role(), distance == 1),
                    all!(head.role(), leftmost.role()),
                    all!(this.head.scripts, head.head.scripts, head.kind),
                    all!(
                        children().any(|child| child.ending == previous.ending),
                        previous.ending,
                        head.kind,
                        rank.min(1)
                    ),
                ],
            );
            let head_words = numbered(
                8,
                [
                    all!(head.head.lemma, head.ending),
                    all!(head.head.lemma, head.auxiliaries),
                    all!(head.head.lemma, head.before_head.lemma),
                    all!(head.head.lemma, rank.min(1)),
                    all!(head.head.last_character, head.kind),
                    all!(head.first.lemma, head.length.min(2)),
                    all!(head.role(), above.head.lemma),
                    all!(head.ending, after.head.lemma),
                ],
            );
            for dependent in [&role[..], &detail, &words] {
                cross(dependent, &main, out);
                cross(dependent, &lemma, out);
            }
            for head in [&structure[..], &context, &head_words] {
                cross(&role, head, out);
            }
            out.extend(structure);
            out.extend(main);
            for child in children() {
                cross(&role, &numbered(9, [all!(child.marked_ending(), head.kind)]), out);
            }
            for &passed in candidates[..rank].iter().rev().take(CONTEXT) {
                let passed = &self.bunsetsu[passed];
                cross(&role, &numbered(10, [passed.role(), passed.sense()]), out);
            }
            likest_passed = likest_passed.max(likeness);
            kinds_passed[head.kind as usize] += 1;
        }
    }
}
