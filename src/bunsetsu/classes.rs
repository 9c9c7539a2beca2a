//! Word classes, and the start, connection and end rules between them.

use rustc_hash::FxHashMap;

use super::{Cost, OPEN_END};
use crate::Result;
use crate::model::container::{Reader, Writer, damaged, ensure};

/// A tag, or one common word with that tag.
pub(crate) type Class = u16;

/// A part of speech and a conjugation. A field that does not apply is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Tag {
    pub(crate) part_of_speech: String,
    pub(crate) detail: String,
    pub(crate) conjugation_type: String,
    pub(crate) conjugation_form: String,
}

impl Tag {
    /// From the four fields in order. `*` is empty.
    pub(crate) fn new(fields: [&str; 4]) -> Self {
        let [part_of_speech, detail, conjugation_type, conjugation_form] =
            fields.map(
                |field| if field == "*" { String::new() } else { field.replace(['\t', '\n'], " ") },
            );
        Self { part_of_speech, detail, conjugation_type, conjugation_form }
    }

    pub(crate) fn fields(&self) -> [&str; 4] {
        [&self.part_of_speech, &self.detail, &self.conjugation_type, &self.conjugation_form]
    }

    /// Whether the word leans on the one after it.
    fn is_prefix(&self) -> bool {
        matches!(&*self.part_of_speech, "接頭辞" | "接頭詞")
            || matches!(&*self.detail, "括弧始" | "括弧開")
    }

    /// Whether the word leans on the one before it.
    fn is_dependent(&self) -> bool {
        matches!(&*self.part_of_speech, "助詞" | "助動詞" | "判定詞" | "接尾辞" | "特殊" | "記号")
            || matches!(&*self.detail, "接尾" | "非自立")
    }

    /// Whether a bunsetsu in the paper's sense, which has one content word, starts with this word.
    pub(crate) fn starts_minimal_bunsetsu(&self, previous: &Self) -> bool {
        !previous.is_prefix() && (self.is_prefix() || !self.is_dependent())
    }

    /// Whether a bunsetsu starts with this word, when a compound counts as one content word.
    pub(crate) fn starts_bunsetsu(&self, previous: &Self) -> bool {
        let compounds = match &*previous.part_of_speech {
            "名詞" => !matches!(&*previous.detail, "副詞的名詞" | "形式名詞"),
            "接尾辞" if previous.detail.starts_with("名詞性") => true,
            _ => previous.conjugation_form == "語幹" || previous.detail == "記号",
        };
        let joins = match &*self.part_of_speech {
            "名詞" | "接頭辞" | "接頭詞" => compounds,
            "動詞" => previous.detail == "サ変名詞" || previous.detail == "サ変接続",
            _ => false,
        };
        self.starts_minimal_bunsetsu(previous) && !joins
    }
}

#[derive(Debug)]
pub(crate) struct Classes {
    /// Without repeats, so that those in use stay in the cache.
    tags: Vec<Tag>,
    tag_of_class: Vec<u16>,
    /// Whether each class stands for one word.
    lexical: Vec<bool>,
    /// A row for each following class, with a column for each preceding one.
    connections: Vec<Cost>,
    /// The best score in each row.
    ceilings: Vec<f32>,
}

impl Classes {
    /// Before a word, the start of a sentence; after one, its end.
    pub(crate) const BOUNDARY: Class = 0;
    /// Precedes the first word of a line that starts in mid-sentence.
    pub(crate) const ANYTHING: Class = 1;

    pub(super) fn new(tags: Vec<Tag>, lexical: Vec<bool>, connections: Vec<Cost>) -> Self {
        let best = |row: &[Cost]| {
            row.iter().map(|cost| cost.0).min().map_or(0.0, |least| Cost(least).score())
        };
        let ceilings = connections.chunks(tags.len()).map(best).collect();
        let (mut distinct, mut ids) = (Vec::new(), FxHashMap::default());
        let mut id = |tag: &Tag| {
            distinct.push(tag.clone());
            distinct.len() as u16 - 1
        };
        let tag_of_class =
            tags.iter().map(|tag| *ids.entry(tag).or_insert_with(|| id(tag))).collect();
        Self { tags: distinct, tag_of_class, lexical, connections, ceilings }
    }

    pub(crate) fn len(&self) -> usize {
        self.tag_of_class.len()
    }

    pub(crate) fn tag(&self, class: Class) -> &Tag {
        &self.tags[usize::from(self.tag_of_class[usize::from(class)])]
    }

    /// The classes that are open to any word with their tag, commonest first.
    pub(super) fn open(&self) -> impl Iterator<Item = (Class, &Tag)> {
        let open = (2..self.len() as Class).filter(|&class| !self.lexical[usize::from(class)]);
        open.map(|class| (class, self.tag(class)))
    }

    /// P(`next` | class) for every class.
    #[inline]
    pub(crate) fn leading_to(&self, next: Class) -> &[Cost] {
        &self.connections[usize::from(next) * self.len()..][..self.len()]
    }

    #[inline]
    pub(crate) fn connection(&self, previous: Class, next: Class) -> f32 {
        self.leading_to(next)[usize::from(previous)].score()
    }

    /// The score of ending after a class; if `open`, whether or not the sentence does.
    pub(crate) fn end_rule(&self, last: Class, open: bool) -> f32 {
        let score = self.connection(last, Self::BOUNDARY);
        if open { (score.exp() + OPEN_END).ln() } else { score }
    }

    /// The most that any connection to `next` scores.
    #[inline]
    pub(crate) fn ceiling(&self, next: Class) -> f32 {
        self.ceilings[usize::from(next)]
    }

    /// Each class's probability without context.
    pub(super) fn priors(&self) -> Vec<f32> {
        (0..self.len()).map(|class| self.connection(Self::ANYTHING, class as Class).exp()).collect()
    }

    pub(super) fn write(&self, writer: &mut Writer) {
        let line = |class| self.tag(class).fields().join("\t") + "\n";
        writer.text(&(0..self.len() as Class).map(line).collect::<String>());
        writer.numbers(self.lexical.iter().map(|&lexical| u8::from(lexical)));
        // Neighbouring columns are alike, so their differences compress better.
        let previous = std::iter::once(&Cost(0)).chain(&self.connections);
        writer.numbers(
            self.connections.iter().zip(previous).map(|(cost, last)| cost.0.wrapping_sub(last.0)),
        );
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        let tag = |line: &str| {
            <[&str; 4]>::try_from(line.split('\t').collect::<Vec<_>>()).ok().map(Tag::new)
        };
        let tags: Option<Vec<Tag>> = reader.text()?.split_terminator('\n').map(tag).collect();
        let tags = tags.ok_or_else(|| damaged("a tag lacks a field"))?;
        let lexical: Vec<bool> = reader.bytes()?.into_iter().map(|flag| flag != 0).collect();
        let differences = reader.bytes()?;
        ensure(
            (3..=usize::from(Class::MAX)).contains(&tags.len()),
            "the number of classes is wrong",
        )?;
        ensure(
            lexical.len() == tags.len() && differences.len() == tags.len().pow(2),
            "classes differ",
        )?;
        let mut cost = Cost(0);
        let accumulate = |difference: u8| {
            cost.0 = cost.0.wrapping_add(difference);
            cost
        };
        Ok(Self::new(tags, lexical, differences.into_iter().map(accumulate).collect()))
    }
}
