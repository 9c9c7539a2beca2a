//! Sentence patterns, matched against finished alternatives.

use std::ops::Range;
use std::sync::Arc;

use super::decoder::Plan;
use super::dependency::{Outline, Sentences};
use super::resources::{Document, Resources};
use crate::api::{
    self, Alternative, Binding, Config, PatternMatch, PatternSearch, SegmentResult, Span,
    TextRange, Word,
};
use crate::budget::Budget;
use crate::pattern::{self, Dictionary, File, Interpretation, Match, Point, Wanted};
use crate::{Error, Result};

/// The steps of work that a byte of the result counts for, so that the work limit bounds its size.
const STEPS_A_BYTE: usize = 8;

/// A config's pattern search, compiled.
#[derive(Debug)]
pub(super) struct Patterns {
    dictionary: Arc<Dictionary>,
    files: Vec<String>,
    wanted: Wanted,
    rescue: bool,
}

impl Patterns {
    pub(super) fn of(config: &Config, resources: &Resources) -> Result<Option<Self>> {
        config.patterns.as_ref().map(|search| Self::new(search, resources)).transpose()
    }

    fn new(search: &PatternSearch, resources: &Resources) -> Result<Self> {
        if search.dictionaries.is_empty() {
            return Err(Error::invalid(
                "patterns.dictionaries: give at least one file of patterns",
            ));
        }
        let documents =
            search.dictionaries.iter().map(|source| resources.document("patterns", source));
        let rules = search.rules.iter().map(|source| resources.document("patterns.rules", source));
        let documents = documents.chain(rules).collect::<Result<Vec<Document>>>()?;
        let files: Vec<_> = documents
            .iter()
            .map(|document| File { name: document.name, text: document.text })
            .collect();
        let (files, rules) = files.split_at(search.dictionaries.len());
        let compile =
            || Dictionary::compile(files, rules.first().copied(), &[], &resources.limits.patterns);
        let or = |given: u32, default: usize| if given == 0 { default } else { given as usize };
        Ok(Self {
            dictionary: resources.compiled(&documents, &files.len().to_string(), compile)?,
            files: files.iter().map(|file| file.name.to_owned()).collect(),
            wanted: Wanted {
                matches: or(search.max_matches, Wanted::default().matches),
                interpretations: or(search.max_interpretations, Wanted::default().interpretations),
            },
            rescue: search.rescue,
        })
    }
}

/// Checks a `.patterns` or `.rules` file of the model folder.
pub(super) fn check(Document { name, text, .. }: Document, limits: &pattern::Limits) -> Result<()> {
    let check =
        if name.ends_with(".rules") { pattern::check_rules } else { pattern::check_notation };
    check(File { name, text }, limits)
}

impl Plan {
    pub(super) fn add_matches(
        &self,
        result: &mut SegmentResult,
        count: Sentences,
        budget: &mut Budget,
    ) -> Result<()> {
        let Some(patterns) = &self.patterns else { return Ok(()) };
        budget.renew();
        for alternative in &mut result.alternatives {
            let Outline { tokens, runs, sentences } =
                Outline::new(&alternative.words, &alternative.bunsetsu, count);
            let text = Text::new(&alternative.text, &alternative.words);
            for sentence in sentences {
                let runs = &runs[sentence];
                let last = runs[runs.len() - 1].end - 1;
                let whole = Point { word: runs[0].start, byte: 0 }..Point {
                    word: last,
                    byte: tokens[last].text.len(),
                };
                for found in patterns.dictionary.search(
                    &tokens,
                    runs,
                    patterns.wanted,
                    self.limits.patterns,
                    budget,
                )? {
                    let described = text.describe(&found, &patterns.files, &whole, budget)?;
                    alternative.pattern_matches.push(described);
                }
            }
        }
        if patterns.rescue {
            result
                .alternatives
                .sort_by_key(|alternative: &Alternative| alternative.pattern_matches.is_empty());
        }
        Ok(())
    }
}

/// An alternative's text, for turning the matcher's points into the API's ranges.
struct Text<'a> {
    characters: Vec<char>,
    words: &'a [Word],
}

impl<'a> Text<'a> {
    fn new(text: &str, words: &'a [Word]) -> Self {
        Self { characters: text.chars().collect(), words }
    }

    fn describe(
        &self,
        found: &Match,
        files: &[String],
        sentence: &Range<Point>,
        budget: &mut Budget,
    ) -> Result<PatternMatch> {
        let pattern = found.pattern;
        let mut described = PatternMatch {
            name: pattern.name.clone(),
            pattern: pattern.source.clone(),
            dictionary: files[pattern.file].clone(),
            line: pattern.line as u32,
            sentence: Some(self.range(sentence)),
            truncated: found.truncated,
            interpretations: Vec::new(),
        };
        let length = self.text(sentence).len();
        budget.spend(STEPS_A_BYTE * prost::Message::encoded_len(&described))?;
        for interpretation in &found.interpretations {
            let Interpretation { bindings, skipped, coverage, literal_characters } = interpretation;
            let most_output =
                pattern.template.as_ref().map_or(0, |template| template.longest_output(length));
            budget.spend(
                STEPS_A_BYTE
                    * (length
                        + most_output
                        + size_of::<Binding>() * (bindings.len() + skipped.len())),
            )?;
            let value = |name: &str, as_lemma: bool| {
                let (_, points) = bindings.iter().find(|(bound, _)| *bound == name)?;
                Some(if as_lemma { self.lemma(points) } else { self.text(points) })
            };
            let binding = |(name, points): &(&str, _)| Binding {
                name: name.to_string(),
                value: Some(self.range(points)),
            };
            described.interpretations.push(api::Interpretation {
                bindings: bindings.iter().map(binding).collect(),
                skipped: skipped.iter().map(|points| self.range(points)).collect(),
                coverage: *coverage,
                literal_characters: *literal_characters,
                output: pattern.template.as_ref().map(|template| template.fill(value)),
            });
        }
        Ok(described)
    }

    fn offset(&self, point: Point) -> usize {
        let word = &self.words[point.word];
        word.offset as usize + word.text[..point.byte].chars().count()
    }

    fn text(&self, points: &Range<Point>) -> String {
        self.characters
            .get(self.offset(points.start)..self.offset(points.end))
            .unwrap_or_default()
            .iter()
            .collect()
    }

    /// The text with its last word in the dictionary form.
    fn lemma(&self, points: &Range<Point>) -> String {
        let (last, last_start) = (&self.words[points.end.word], Point { byte: 0, ..points.end });
        if last.conjugation_form.is_empty() || last_start < points.start {
            return self.text(points);
        }
        self.text(&(points.start..last_start)) + last.lemma.as_str()
    }

    fn range(&self, points: &Range<Point>) -> TextRange {
        let words = points.start.word..points.end.word + 1;
        TextRange {
            text: self.text(points),
            offset: self.offset(points.start) as u32,
            start_word: words.start as u32,
            end_word: words.end as u32,
            span: self.words[words].iter().filter_map(|word| word.span).reduce(Span::union),
        }
    }
}
