//! Bunsetsu and their heads for finished alternatives, and input that arrives already analysed.

use std::ops::Range;

use super::Decoder;
use super::decoder::{Plan, check_enum};
use crate::api::segment::Input;
use crate::api::{
    Alternative, Bunsetsu, DependencyFeatures, Method, Score, Segment, SegmentResult, Span, Word,
};
use crate::budget::Budget;
use crate::dependency::{self, FeatureSet};
use crate::model::Model;
use crate::treebank::{Token, split_sentences};
use crate::{Cancel, Error, Result};

/// Whether a text may hold several sentences.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sentences {
    One,
    Any,
}

/// An alternative's words, its bunsetsu, and the bunsetsu of each of its sentences.
pub(super) struct Outline<'a> {
    pub(super) tokens: Vec<Token<'a>>,
    pub(super) runs: Vec<Range<usize>>,
    pub(super) sentences: Vec<Range<usize>>,
}

impl<'a> Outline<'a> {
    pub(super) fn new(words: &'a [Word], bunsetsu: &[Bunsetsu], count: Sentences) -> Self {
        let tokens: Vec<Token> = words.iter().map(Token::from).collect();
        let runs: Vec<_> = bunsetsu.iter().map(Bunsetsu::words).collect();
        let sentences = match count {
            Sentences::One => Vec::from_iter((!runs.is_empty()).then_some(0..runs.len())),
            Sentences::Any => split_sentences(&tokens, &runs),
        };
        Self { tokens, runs, sentences }
    }
}

impl Decoder {
    pub(crate) fn dependency_model(&self) -> &dependency::Model {
        self.0.dependency_model()
    }
}

impl Plan {
    /// The model's own parser, or else the built-in one.
    fn dependency_model(&self) -> &dependency::Model {
        self.model.dependency.as_ref().unwrap_or_else(|| Model::built_in_dependency()).get()
    }

    /// Checks the options for dependencies and patterns, both of which need the words.
    pub(super) fn prepare_syntax(&mut self) -> Result<()> {
        check_enum::<DependencyFeatures>("dependency_features", self.config.dependency_features)?;
        let unused = self.options_for_syntax().next().is_none();
        self.config.omit_words &= unused;
        self.config.omit_bunsetsu &= unused;
        if self.config.dependency_features() != DependencyFeatures::Unspecified
            && !self.config.dependencies
        {
            self.warnings.push("dependency_features has no effect: dependencies is off".into());
        }
        if self.config.patterns.as_ref().is_some_and(|search| search.rescue) && self.nbest() == 1 {
            self.warnings.push("patterns.rescue has no effect: nbest is 1".into());
        }
        Ok(())
    }

    /// The options that need bunsetsu.
    fn options_for_syntax(&self) -> impl Iterator<Item = &'static str> + use<> {
        let given = [
            ("dependencies", self.config.dependencies),
            ("patterns", self.config.patterns.is_some()),
        ];
        given.into_iter().filter_map(|(name, given)| given.then_some(name))
    }

    /// Replaces the bunsetsu that the grammar's rule gave with the chunker's, and adds their heads.
    pub(super) fn add_syntax(&self, result: &mut SegmentResult, budget: &mut Budget) -> Result<()> {
        let unparsed =
            |best: &Alternative| best.bunsetsu.is_empty() && !best.text.trim().is_empty();
        if result.alternatives.first().is_some_and(unparsed) {
            let idle =
                |name| format!("{name} has no effect: only the bunsetsu grammar finds bunsetsu");
            result.warnings.extend(self.options_for_syntax().map(idle));
        }
        // Another grammar's tags may mean nothing to the built-in chunker, so it is not used unasked.
        let chunks = self.model.dependency.is_some() || self.options_for_syntax().next().is_some();
        for alternative in
            result.alternatives.iter_mut().filter(|reading| !reading.bunsetsu.is_empty())
        {
            if chunks && self.config.method() != Method::LeastBunsetsu {
                alternative.bunsetsu = self.chunk(&alternative.words);
            }
            self.add_heads(alternative, Sentences::Any, budget)?;
        }
        Ok(())
    }

    pub(super) fn chunk(&self, words: &[Word]) -> Vec<Bunsetsu> {
        let tokens: Vec<Token> = words.iter().map(Token::from).collect();
        self.dependency_model().chunk(&tokens).into_iter().map(Bunsetsu::from).collect()
    }

    fn add_heads(
        &self,
        alternative: &mut Alternative,
        count: Sentences,
        budget: &mut Budget,
    ) -> Result<()> {
        if self.config.dependencies { self.attach(alternative, count, budget) } else { Ok(()) }
    }

    /// Gives each bunsetsu its head, whether or not the config asks for them.
    pub(super) fn attach(
        &self,
        alternative: &mut Alternative,
        count: Sentences,
        budget: &mut Budget,
    ) -> Result<()> {
        let Outline { tokens, runs, sentences } =
            Outline::new(&alternative.words, &alternative.bunsetsu, count);
        let is_tagged = tokens.iter().any(|token| !matches!(token.part_of_speech, "" | "未定義語"));
        let features = match self.config.dependency_features() {
            DependencyFeatures::Words
                if tokens.iter().any(|token| token.part_of_speech.is_empty()) =>
            {
                return Err(Error::invalid(
                    "dependency_features: the input has no parts of speech; use the string features",
                ));
            }
            DependencyFeatures::Words => FeatureSet::Words,
            DependencyFeatures::Unspecified if is_tagged => FeatureSet::Words,
            DependencyFeatures::Unspecified | DependencyFeatures::Strings => FeatureSet::Strings,
        };
        for sentence in sentences {
            budget.renew();
            let words = runs[sentence.start].start..runs[sentence.end - 1].end;
            let own = runs[sentence.clone()]
                .iter()
                .map(|run| run.start - words.start..run.end - words.start);
            let own: Vec<_> = own.collect();
            let heads = self.dependency_model().parse(&tokens[words], &own, features, budget)?;
            for (bunsetsu, head) in alternative.bunsetsu[sentence.clone()].iter_mut().zip(heads) {
                bunsetsu.head = head.map(|head| (sentence.start + head) as u32);
            }
        }
        Ok(())
    }

    /// The result of a whole segment that needs no decoding, or `None` for any other.
    pub(super) fn read_analyzed(
        &self,
        segment: &Segment,
        cancel: &Cancel,
    ) -> Option<SegmentResult> {
        let untagged = |text: &String| Word { text: text.clone(), ..Word::default() };
        let (field, words, bunsetsu) = match segment.input.as_ref().filter(|_| !segment.partial)? {
            Input::Analyzed(given) => {
                ("analyzed.words", given.words.clone(), given.bunsetsu.clone())
            }
            Input::BunsetsuTexts(given) => {
                let bunsetsu = (0..given.texts.len()).map(|at| Bunsetsu::from(at..at + 1));
                (
                    "bunsetsu_texts.texts",
                    given.texts.iter().map(untagged).collect(),
                    bunsetsu.collect(),
                )
            }
            _ => return None,
        };
        let budget = &mut Budget::new(self.limits.max_work, cancel);
        let alternative = cancel.check().and_then(|()| self.spell_out(field, words));
        let result =
            alternative.and_then(|alternative| self.analyze(alternative, bunsetsu, budget));
        Some(result.unwrap_or_else(|error| SegmentResult::failed(&segment.id, &error)))
    }

    /// Joins the words into a text, and gives each its place.
    fn spell_out(&self, field: &str, mut words: Vec<Word>) -> Result<Alternative> {
        let (mut text, mut length) = (String::new(), 0);
        for (at, word) in words.iter_mut().enumerate() {
            if word.text.is_empty() {
                return Err(Error::invalid(format!("{field}[{at}] is empty; leave it out")));
            }
            let start = length as u32;
            length += word.text.chars().count();
            if length > self.limits.max_segment_length {
                let what = format_args!("{field}: the length in characters");
                return Err(Error::limit(
                    what,
                    self.limits.max_segment_length,
                    "--max-segment-length",
                ));
            }
            text.push_str(&word.text);
            let span = Span { start, end: length as u32, ..Span::default() };
            (word.offset, word.span, word.confidence, word.corrected) =
                (start, Some(span), None, false);
        }
        Ok(Alternative { text, words, score: Some(Score::default()), ..Alternative::default() })
    }

    fn analyze(
        &self,
        mut alternative: Alternative,
        given: Vec<Bunsetsu>,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        let mut covered = 0;
        for (at, bunsetsu) in given.iter().enumerate() {
            let (words, count) = (bunsetsu.words(), alternative.words.len());
            if words.start != covered
                || words.is_empty()
                || at + 1 == given.len() && words.end != count
            {
                return Err(Error::invalid(format!(
                    "analyzed.bunsetsu[{at}] has the words {words:?}; the bunsetsu must cover all {count} in order"
                )));
            }
            covered = words.end;
        }
        alternative.bunsetsu = match given.is_empty() {
            true => self.chunk(&alternative.words),
            false => given.iter().map(|bunsetsu| bunsetsu.words().into()).collect(),
        };
        self.add_heads(&mut alternative, Sentences::One, budget)?;
        let idle = self.options_for_choosing().chain(self.config.reading.then_some("reading"));
        let mut result = SegmentResult {
            warnings: idle
                .map(|name| format!("{name} has no effect: the input is already analysed"))
                .collect(),
            recognizer_text: alternative.text.clone(),
            alternatives: vec![alternative],
            ..SegmentResult::default()
        };
        result = self.choose_among(result, budget)?;
        self.add_matches(&mut result, Sentences::One, budget)?;
        Ok(result)
    }
}
