//! A word's structures: the template for its part of speech, unified with what each dictionary
//! says of it (section 2.4).

use rustc_hash::FxHashMap;

use super::composite::TERM_FEATURES;
use super::expand::expand;
use super::grammar::{Grammar, SymbolId};
use super::notation::{Reader, Value};
use super::structure::{Atom, Node, Structure, Unifier};
use super::trie::Trie;
use super::{Limits, Parser};
use crate::budget::Budget;
use crate::preference::{Name, name, table};
use crate::{Error, Result};

/// The variables of a template that take their values from the word.
pub(super) const TEMPLATE_VARIABLES: [&str; 5] = ["text", "lemma", "reading", "form", "category"];

/// Parts of speech and conjugations, written as `動詞/タ形`. `*` has none, and so fits any word.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tags(pub(crate) Vec<Name>);

impl Tags {
    pub(crate) fn new<'a>(tags: impl IntoIterator<Item = &'a str>) -> Self {
        let tags = tags.into_iter().map(str::trim).filter(|tag| !matches!(*tag, "" | "*"));
        Self(tags.map(name).collect())
    }

    pub(super) fn parse(text: &str) -> Self {
        Self::new(name(text).split('/'))
    }

    pub(super) fn fit(&self, word: &Self) -> bool {
        self.0.iter().all(|tag| word.0.contains(tag))
    }
}

#[derive(Debug)]
pub(super) struct Template {
    pub(super) tags: Tags,
    pub(super) category: SymbolId,
    /// The roots are the category, then the [`TEMPLATE_VARIABLES`].
    pub(super) structure: Structure,
}

/// What is known of a word before any dictionary is opened. Unknown fields are empty.
#[derive(Debug, Clone, Default)]
pub(crate) struct Word {
    pub(crate) text: Name,
    pub(crate) lemma: Name,
    pub(crate) reading: Name,
    pub(crate) form: Name,
    /// Separated by `;`.
    pub(crate) category: Name,
    pub(crate) tags: Tags,
}

#[derive(Debug)]
pub(super) struct Sense {
    pub(super) tags: Tags,
    structure: Structure,
}

/// Rows of a word, its part of speech and a feature structure: one row for each sense.
#[derive(Debug, Default)]
pub(crate) struct Dictionary {
    pub(super) words: Trie<Vec<Sense>>,
    words_of_senses: FxHashMap<Name, Name>,
    size: usize,
}

impl Dictionary {
    pub(crate) fn parse(text: &str, limits: &Limits) -> Result<Self> {
        let mut dictionary = Self::default();
        for (nth, (line, cells)) in table::rows(text).enumerate() {
            let is_heading = cells.get(2).is_some_and(|c| c.eq_ignore_ascii_case("features"));
            if !(nth == 0 && is_heading) {
                let added = dictionary.add_row(&cells, limits);
                added.map_err(|error| error.at(format_args!("line {line}")))?;
            }
        }
        Ok(dictionary)
    }

    fn add_row(&mut self, cells: &[String], limits: &Limits) -> Result<()> {
        let (word, tags, features) = match cells {
            [word, tags, features] if !word.is_empty() => (name(word), Tags::parse(tags), features),
            _ => {
                return Err(Error::invalid(
                    "expected a word, a part of speech and features, separated by tabs",
                ));
            }
        };
        let mut reader = Reader::new(features, limits);
        let value = reader.value().and_then(|value| match &value {
            _ if !reader.at_line_end() => reader.error("expected nothing more"),
            Value::Features(_) | Value::Either(_) | Value::Tagged(..) => Ok(value),
            _ => Err(Error::invalid("expected a structure such as [NUM=sg]")),
        });
        for structure in
            expand(&[&value.map_err(|error| error.at("features"))?], limits, &mut self.size)?
        {
            let senses = structure.nodes.iter().filter_map(|node| node.feature(TERM_FEATURES[0]));
            for sense in senses {
                if let Node::Atom(Atom::Text(sense)) = &structure.nodes[sense as usize] {
                    self.words_of_senses.entry(sense.clone()).or_insert_with(|| word.clone());
                }
            }
            self.words.entry(&word).push(Sense { tags: tags.clone(), structure });
        }
        limits.check_size("the dictionary", self.size)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.size == 0
    }

    /// The first word that has a sense of this name.
    pub(crate) fn word_of(&self, sense: &str) -> Option<&Name> {
        self.words_of_senses.get(sense)
    }

    /// The senses listed under the word as it is written, or else under its lemma.
    fn senses(&self, word: &Word) -> Vec<&Structure> {
        let listed = |key: &str| -> Vec<_> {
            let senses = self.words.get(key).into_iter().flatten();
            senses.filter(|sense| sense.tags.fit(&word.tags)).map(|s| &s.structure).collect()
        };
        Some(listed(&word.text)).filter(|s| !s.is_empty()).unwrap_or_else(|| listed(&word.lemma))
    }
}

impl Grammar {
    /// Of the templates that fit the word, those with the most tags.
    fn templates_for(&self, word: &Word) -> impl Iterator<Item = &Template> {
        let fitting = self.templates.iter().filter(|template| template.tags.fit(&word.tags));
        let most = fitting.clone().map(|template| template.tags.0.len()).max();
        fitting.filter(move |template| Some(template.tags.0.len()) == most)
    }
}

impl Parser<'_> {
    /// The word's categories, each with a member for every dictionary: one composite for each
    /// way to pick a sense from all of them.
    pub(super) fn look_up(
        &self,
        word: &Word,
        budget: &mut Budget,
    ) -> Result<Vec<(SymbolId, Vec<Structure>)>> {
        budget.spend(self.grammar.templates.len())?;
        let mut senses: Vec<_> = self.dictionaries.iter().map(|each| each.senses(word)).collect();
        senses.resize(senses.len().max(1), Vec::new());
        let mut entries = Vec::new();
        for template in self.grammar.templates_for(word) {
            let mut composites = vec![Vec::new()];
            for senses in &senses {
                let members = self.members(template, word, senses, budget)?;
                if entries.len() + composites.len() * members.len() > self.limits.max_disjuncts {
                    return Err(self.limits.too_many_disjuncts("a word's list of senses"));
                }
                let extend = |composite: &Vec<Structure>| {
                    let with = |member| [&composite[..], std::slice::from_ref(member)].concat();
                    members.iter().map(with).collect::<Vec<_>>()
                };
                composites = composites.iter().flat_map(extend).collect();
                let nodes = composites.iter().flatten().map(|member| member.nodes.len());
                budget.spend(nodes.sum())?;
            }
            entries.extend(composites.into_iter().map(|members| (template.category, members)));
        }
        Ok(entries)
    }

    /// The template with each sense that it unifies with, or alone for an unlisted word.
    fn members(
        &self,
        template: &Template,
        word: &Word,
        senses: &[&Structure],
        budget: &mut Budget,
    ) -> Result<Vec<Structure>> {
        let atom = |text: &str| (!text.is_empty()).then(|| Atom::Text(text.into()));
        let one = |text: &str| atom(text).map(Node::Atom);
        let categories = Node::one_of(word.category.split(';').filter_map(atom).collect());
        let values =
            [one(&word.text), one(&word.lemma), one(&word.reading), one(&word.form), categories];

        let (mut members, mut unifier) = (Vec::new(), Unifier::default());
        for nth in 0..senses.len().max(1) {
            let sense = senses.get(nth);
            let size = template.structure.nodes.len() + sense.map_or(0, |sense| sense.nodes.len());
            budget.spend(8 * size + members.len())?;
            unifier.clear();
            let roots = unifier.load(&template.structure);
            let mut pairs = Vec::from_iter(sense.map(|sense| (roots[0], unifier.load(sense)[0])));
            for (&variable, value) in roots[1..].iter().zip(&values) {
                pairs.extend(value.clone().map(|value| (variable, unifier.add(value))));
            }
            if pairs.into_iter().all(|(a, b)| unifier.unify(a, b)) {
                let member = unifier.extract(&roots[..1], self.limits.max_structure_size)?;
                members.extend((!members.contains(&member)).then_some(member));
            }
        }
        Ok(members)
    }
}
