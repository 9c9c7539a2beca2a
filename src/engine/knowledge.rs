//! The caller's own knowledge, compiled: a feature grammar, its dictionaries, and preferences.

use std::sync::Arc;

use super::decoder::{Decoder, Plan};
use super::grammar::{file_name, version};
use super::intake::Window;
use super::resources::{Document, Resources};
use crate::api::{self, Config, SegmentResult, Source};
use crate::budget::Budget;
use crate::feature::{Dictionary, Grammar};
use crate::preference::{Preferences, Scorer};
use crate::{Error, Result};

const DEFAULT_CANDIDATES: u32 = 20;

#[derive(Debug, Default)]
pub(crate) struct Knowledge {
    pub(crate) grammar: Option<Arc<Grammar>>,
    pub(crate) dictionaries: Vec<(String, Arc<Dictionary>)>,
    pub(crate) preferences: Preferences,
    /// How many of the model's readings it chooses between, if it works on them.
    pub(crate) candidates: Option<usize>,
    pub(super) warnings: Vec<String>,
    /// The caller asked for no words, which are then found only to be dropped at the end.
    omits_words: bool,
}

/// What a formula and a report call a file: its name without folder and extension.
fn stem(path: &str) -> String {
    let name = file_name(path);
    let stem = name.split_once('.').map_or(name, |(stem, _)| stem);
    stem.replace(|c: char| !c.is_alphanumeric(), "_")
}

impl Document<'_> {
    pub(super) fn is_feature_grammar(&self) -> bool {
        self.name.to_ascii_lowercase().ends_with(".fcfg")
    }
}

impl Resources<'_> {
    fn compile<T: Send + Sync + 'static>(
        &self,
        document: Document,
        compile: impl FnOnce(&str) -> Result<T>,
    ) -> Result<Arc<T>> {
        self.compiled(&[document], "", || {
            compile(document.text).map_err(|error| error.at(document.name))
        })
    }

    pub(super) fn feature_grammar(&self, document: Document) -> Result<Arc<Grammar>> {
        self.compile(document, |text| Grammar::parse(text, &self.limits.feature))
    }

    fn feature_dictionary(&self, source: &Source) -> Result<(String, Arc<Dictionary>)> {
        let document = self.document("feature_dictionaries", source)?;
        Ok((
            stem(document.name),
            self.compile(document, |text| Dictionary::parse(text, &self.limits.feature))?,
        ))
    }

    pub(super) fn scorer(&self, source: &Source) -> Result<(String, Arc<Scorer>)> {
        let document = self.document("preferences.scorers", source)?;
        let is_script = document.name.to_ascii_lowercase().ends_with(".rhai");
        if is_script && !document.is_from_folder() {
            return Err(Error::invalid(format!(
                "{}: a script runs only from the model folder; put it in the folder that --models names, and give its name there",
                document.name
            )));
        }
        let compile = |text: &str| {
            if is_script {
                Scorer::script(text, &self.limits.preference)
            } else {
                Scorer::table(text)
            }
        };
        Ok((stem(document.name), self.compile(document, compile)?))
    }

    fn preferences(&self, given: &api::Preferences) -> Result<Preferences> {
        let scorers =
            given.scorers.iter().map(|source| self.scorer(source)).collect::<Result<_>>()?;
        let mut preferences = Preferences::new(scorers, &given.formula, &self.limits.preference)
            .map_err(|error| error.at("preferences.formula"))?;
        let weight = given.weight.unwrap_or(1.0);
        crate::channel::check_ranges(
            "preferences",
            &[("threshold", given.threshold, 0.0, 1.0), ("weight", weight.into(), 0.0, 100.0)],
        )?;
        (preferences.weight, preferences.beam) = (weight.into(), -given.threshold.ln());
        Ok(preferences)
    }
}

impl Knowledge {
    pub(super) fn new(config: &Config, resources: &Resources) -> Result<Self> {
        let given = config.preferences.clone().unwrap_or_default();
        let limits = resources.limits;
        if given.candidates > limits.max_nbest {
            let what = format_args!("preferences.candidates: {}", given.candidates);
            return Err(Error::limit(what, limits.max_nbest, "--max-nbest"));
        }
        if given.scorers.len() + config.feature_dictionaries.len()
            > limits.preference.max_knowledge_sources
        {
            let most = limits.preference.max_knowledge_sources;
            return Err(Error::limit(
                "the number of scorers and feature dictionaries",
                most,
                "--max-knowledge-sources",
            ));
        }
        let document = config
            .grammar
            .as_ref()
            .map(|source| resources.document("grammar", source))
            .transpose()?;
        let features = document.filter(Document::is_feature_grammar);
        let grammar = features.map(|document| resources.feature_grammar(document)).transpose()?;
        let reranks = document.is_none() && config.preferences.is_some();
        let reads_model = reranks || grammar.as_ref().is_some_and(|grammar| grammar.parses_words);
        let candidates = match given.candidates {
            0 if reranks => DEFAULT_CANDIDATES.max(config.nbest),
            0 => DEFAULT_CANDIDATES,
            count => count,
        };
        let dictionaries =
            config.feature_dictionaries.iter().map(|source| resources.feature_dictionary(source));
        let mut knowledge = Self {
            dictionaries: dictionaries.collect::<Result<_>>()?,
            preferences: resources.preferences(&given)?,
            candidates: reads_model.then_some(candidates as usize),
            warnings: Vec::new(),
            omits_words: false,
            grammar,
        };
        knowledge.warnings = knowledge.idle_options(config);
        if let Some((document, grammar)) = features.zip(knowledge.grammar.as_ref()) {
            knowledge.warnings.extend(
                grammar.warnings.iter().map(|warning| format!("{}: {warning}", document.name)),
            );
            if config.reading && !grammar.parses_words {
                return Err(Error::invalid(
                    "reading: a feature grammar takes kana only through the model; add `%input words` to it",
                ));
            }
        }
        Ok(knowledge)
    }

    fn idle_options(&self, config: &Config) -> Vec<String> {
        let given = config.preferences.as_ref();
        let grammar = self.grammar.as_deref();
        let is_pcfg = config.grammar.is_some() && grammar.is_none();
        let (has_dictionaries, has_templates) =
            (!self.dictionaries.is_empty(), grammar.is_some_and(Grammar::has_templates));
        let on_lattice = grammar.is_some_and(|grammar| !grammar.parses_words);
        let only_pcfg = "it is for grammars without features";
        let idle = [
            ("preferences", is_pcfg && given.is_some(), "of grammars, only .fcfg takes them"),
            ("list_clues", is_pcfg && config.list_clues, "of grammars, only .fcfg yields clues"),
            (
                "feature_dictionaries",
                has_dictionaries && !has_templates,
                "they need a .fcfg grammar with %template lines",
            ),
            (
                "%template",
                on_lattice && has_templates && !has_dictionaries,
                "give feature dictionaries, or add `%input words`",
            ),
            (
                "preferences.candidates",
                on_lattice && given.is_some_and(|given| given.candidates > 0),
                "the grammar parses the whole lattice",
            ),
            (
                "preferences.weight",
                self.preferences.is_empty() && given.is_some_and(|given| given.weight.is_some()),
                "there is no scorer",
            ),
            (
                "weights.grammar",
                on_lattice && config.weights.is_some_and(|weights| weights.grammar.is_some()),
                "a feature grammar's rules have no weights",
            ),
            (
                "commit_pieces",
                grammar.is_some() && !on_lattice && config.commit_pieces,
                "the grammar parses each segment whole",
            ),
            ("start_rules", grammar.is_some() && !config.start_rules.is_empty(), only_pcfg),
            ("ranking", grammar.is_some() && config.ranking() == api::Ranking::Sentence, only_pcfg),
            ("min_coverage", grammar.is_some() && config.min_coverage.is_some(), only_pcfg),
        ];
        let idle =
            idle.into_iter().filter(|option| option.1).map(|(name, _, reason)| (name, reason));
        let empty = self.dictionaries.iter().filter(|(_, dictionary)| dictionary.is_empty());
        let empty = empty.map(|(name, _)| (name.as_str(), "it has no rows"));
        let all = idle.chain(empty).chain(self.preferences.idle());
        all.map(|(name, reason)| format!("{name} has no effect: {reason}")).collect()
    }
}

impl Decoder {
    pub(crate) fn knowledge(&self) -> &Knowledge {
        &self.0.knowledge
    }
}

impl Plan {
    /// Adjusts the plan to the config's grammar, of either kind, and to its preferences.
    pub(super) fn adopt_knowledge(&mut self, resources: &Resources) -> Result<()> {
        match (self.knowledge.grammar.clone(), &self.config.grammar) {
            (Some(grammar), Some(source)) if !grammar.parses_words => {
                let Document { name, text, .. } = resources.document("grammar", source)?;
                self.model_version = version(name, blake3::hash(text.as_bytes()));
                self.replace_model();
            }
            (Some(_), _) => {}
            (None, _) => self.adopt_grammar(resources)?,
        }
        self.warnings.append(&mut self.knowledge.warnings);
        // Trees and clues are made of words.
        if self.knowledge.grammar.is_some() || self.reranks() {
            self.knowledge.omits_words = std::mem::take(&mut self.config.omit_words);
        }
        Ok(())
    }

    fn reranks(&self) -> bool {
        self.config.grammar.is_none()
            && (self.config.preferences.is_some() || self.config.list_clues)
    }

    /// How many readings the model's search must find.
    pub(super) fn candidates(&self) -> usize {
        self.knowledge.candidates.unwrap_or_else(|| self.nbest())
    }

    /// Decodes a window, and applies the caller's knowledge to it.
    pub(super) fn decode_window(
        &self,
        window: &Window,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        let mut result = match self.knowledge.grammar.as_deref() {
            Some(grammar) if !grammar.parses_words => {
                self.parse_lattice(grammar, window, budget)?
            }
            _ => self.choose_among(self.recognize(window, budget)?, budget)?,
        };
        if result.no_match.is_some()
            && self.knowledge.grammar.is_some()
            && self.knowledge.preferences.beam.is_finite()
        {
            result
                .warnings
                .push("the threshold may have dropped a part of the only parse; lower it".into());
        }
        if self.config.explain {
            result.explanation.get_or_insert_default().lattice = super::explanation::sketch(window);
        }
        Ok(result)
    }

    /// Parses or reranks readings that have their words.
    pub(super) fn choose_among(
        &self,
        mut result: SegmentResult,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        if let Some(grammar) = &self.knowledge.grammar {
            return self.parse_readings(grammar, result, budget);
        }
        if self.reranks() {
            self.rerank(&mut result, budget)?;
        }
        Ok(result)
    }

    /// Completes the explanation of a whole segment, and drops the words that were not asked for.
    pub(super) fn finish_knowledge(
        &self,
        result: &mut SegmentResult,
        budget: &mut Budget,
    ) -> Result<()> {
        if self.config.explain {
            self.trace_paths(result, budget)?;
        }
        if self.knowledge.omits_words {
            for alternative in &mut result.alternatives {
                (alternative.words, alternative.bunsetsu) = Default::default();
            }
        }
        Ok(())
    }
}
