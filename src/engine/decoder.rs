//! A config, checked and compiled.

use std::sync::{Arc, OnceLock};

use super::effort::Effort;
use super::patterns::Patterns;
use super::resources::{Document, Resources};
use super::{Limits, Stream};
use crate::Cancel;
use crate::api::{self, Config, Method, Preset, Scale, Segment, SegmentResult, Source, Unit};
use crate::bunsetsu::lexicon::Lexicon;
use crate::bunsetsu::{Grammar, user};
use crate::channel::{KnownLines, Profile, Weights};
use crate::model::{Component, Model};
use crate::ngram::{self, Ngram, Tokens};
use crate::phrase::Phrases;
use crate::{Error, Result};

/// Decodes segments under one config. Clones are cheap, and any thread may use one.
#[derive(Debug, Clone)]
pub struct Decoder(pub(super) Arc<Plan>);

#[derive(Debug)]
pub(super) struct Plan {
    pub(super) config: Config,
    pub(super) limits: Limits,
    pub(super) effort: Effort,
    pub(super) model: Arc<Model>,
    pub(super) model_version: String,
    pub(super) profile: Arc<Profile>,
    /// The profile's, with the config's in their place.
    pub(super) weights: Weights,
    /// Whether the text may differ from the recognizer's own.
    pub(super) corrects: bool,
    /// Whether plain text is only divided into words. Found at first use, since few callers ask.
    pub(super) only_analyses: OnceLock<bool>,
    pub(super) user_words: Option<Arc<UserWords>>,
    pub(super) phrases: Option<Arc<Phrases>>,
    pub(super) adaptation: Option<Arc<Ngram>>,
    /// The lines of the adaptation text, if the profile recalls them.
    pub(super) known_lines: Option<Arc<KnownLines>>,
    /// The config's grammar, which replaces the model.
    pub(super) user_grammar: Option<Arc<super::grammar::Compiled>>,
    pub(super) patterns: Option<Patterns>,
    pub(super) knowledge: super::Knowledge,
    /// About the config; every result repeats them.
    pub(super) warnings: Vec<String>,
}

#[derive(Debug)]
pub(super) struct UserWords {
    pub(super) lexicon: Lexicon,
    /// The words are phrases too, since the n-gram model does not know them.
    boosts: Vec<(String, Option<f32>)>,
}

impl Decoder {
    pub(super) fn new(config: &Config, resources: &Resources) -> Result<Self> {
        check_enums(config)?;
        if config.nbest > resources.limits.max_nbest {
            let what = format_args!("nbest: {}", config.nbest);
            return Err(Error::limit(what, resources.limits.max_nbest, "--max-nbest"));
        }
        let name = if config.model.is_empty() { Model::BUILT_IN_NAME } else { &config.model };
        let model = resources.model(name)?;
        let profile =
            resources.profile(config.profile.as_ref().unwrap_or(&Source::named("default")))?;
        let given = config.weights.unwrap_or_default();
        let user_words = user_words(config, &model, resources)?;
        let mut plan = Plan {
            limits: resources.limits.clone(),
            effort: Effort::of(config.preset(), config.beam)?,
            model_version: format!("{name}@{}", model.version),
            weights: weights(profile.weights, given)?,
            corrects: given.language != Some(0.0) && config.method() != Method::LeastBunsetsu,
            phrases: phrases(config, user_words.as_deref(), resources)?,
            adaptation: adaptation(config, &model, resources)?,
            only_analyses: OnceLock::new(),
            user_grammar: None,
            knowledge: super::Knowledge::new(config, resources)?,
            patterns: Patterns::of(config, resources)?,
            known_lines: known_lines(config, &profile, resources)?,
            warnings: Vec::new(),
            config: config.clone(),
            user_words,
            profile,
            model,
        };
        for (field, needed) in
            [("reading", config.reading), ("method", config.method() == Method::LeastBunsetsu)]
        {
            if needed {
                grammar_for(field, &plan.model)?;
            }
        }
        plan.prepare_syntax()?;
        plan.warnings.extend(plan.idle_options());
        plan.adopt_knowledge(resources)?;
        Ok(Self(Arc::new(plan)))
    }

    /// Decodes a whole segment. A bad one gets a result with `STATUS_ERROR`.
    pub fn decode(&self, segment: &Segment) -> SegmentResult {
        self.stream().decode(segment, &Cancel::default())
    }

    /// Starts a run of segments, which may come in chunks and continue each other.
    pub fn stream(&self) -> Stream {
        Stream::new(self.0.clone())
    }

    /// The options that can have no effect. Every result repeats these.
    pub(crate) fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    pub(crate) fn profile(&self) -> &Profile {
        &self.0.profile
    }
}

impl Plan {
    pub(super) fn grammar(&self) -> Option<&Grammar> {
        self.model.grammar.as_ref().map(Component::get)
    }

    pub(super) fn nbest(&self) -> usize {
        self.config.nbest.max(1) as usize
    }

    /// The options that only matter when there are readings to choose between.
    pub(super) fn options_for_choosing(&self) -> impl Iterator<Item = &'static str> {
        let config = &self.config;
        let weighs = config
            .weights
            .is_some_and(|w| api::Weights { language: None, ..w } != api::Weights::default());
        let given = [
            ("nbest", config.nbest > 1),
            ("phrases", !config.phrases.is_empty() || !config.phrase_lists.is_empty()),
            ("adaptation_text", config.adaptation_text.is_some()),
            ("weights", weighs),
        ];
        given.into_iter().filter_map(|(name, given)| given.then_some(name))
    }

    fn idle_options(&self) -> Vec<String> {
        let (model, given) = (&self.model, self.config.weights.unwrap_or_default());
        let idle = [
            ("beam", self.config.beam.is_some() && self.effort.exact, "exact mode prunes nothing"),
            (
                "weights.grammar",
                given.grammar.is_some() && model.grammar.is_none(),
                "the model has no grammar",
            ),
            (
                "weights.ngram",
                given.ngram.is_some() && model.ngram.is_none(),
                "the model has no n-grams",
            ),
            (
                "weights.adaptation",
                given.adaptation.is_some() && self.adaptation.is_none(),
                "there is no adaptation_text",
            ),
            (
                "adaptation_text",
                self.adaptation.is_some() && self.corrects && self.weights.ngram == 0.0,
                "the n-gram weight is 0",
            ),
            (
                "the profile's [recall]",
                self.profile.recall.is_some() && self.known_lines.is_none(),
                "it needs the adaptation text (--adapt) and written input",
            ),
            (
                "dictionaries",
                self.user_words.is_some() && self.config.method() == Method::LeastBunsetsu,
                "the least-bunsetsu method uses the model's lexicon alone",
            ),
        ];
        let off = self
            .options_for_choosing()
            .map(|name| (name, !self.corrects && !self.config.reading, "correction is off"));
        let idle = idle.into_iter().chain(off).filter(|option| option.1);
        idle.map(|(name, _, reason)| format!("{name} has no effect: {reason}")).collect()
    }
}

/// An enum's accessor would take a number it does not know for the default.
pub(super) fn check_enum<E: TryFrom<i32>>(field: &str, value: i32) -> Result<()> {
    let unknown = |_| {
        Error::invalid(format!("{field}: {value} is not a value that this gstar knows; upgrade it"))
    };
    E::try_from(value).map(drop).map_err(unknown)
}

fn check_enums(config: &Config) -> Result<()> {
    check_enum::<Scale>("scale", config.scale)?;
    check_enum::<Unit>("unit", config.unit)?;
    check_enum::<Preset>("preset", config.preset)?;
    check_enum::<Method>("method", config.method)
}

fn weights(profile: Weights, given: api::Weights) -> Result<Weights> {
    let language = given.language.unwrap_or(1.0);
    crate::channel::check_ranges("weights", &[("language", language, 0.0, 100.0)])?;
    let weights = Weights {
        grammar: given.grammar.unwrap_or(profile.grammar),
        ngram: given.ngram.unwrap_or(profile.ngram),
        length_bonus: given.length_bonus.unwrap_or(profile.length_bonus),
        blank_penalty: given.blank_penalty.unwrap_or(profile.blank_penalty),
        adaptation: given.adaptation.unwrap_or(profile.adaptation),
        ..profile
    };
    weights.check()?;
    let (grammar, ngram, rarity_bonus) =
        (language * weights.grammar, language * weights.ngram, language * weights.rarity_bonus);
    Ok(Weights { grammar, ngram, rarity_bonus, ..weights })
}

fn grammar_for<'a>(field: &str, model: &'a Model) -> Result<&'a Grammar> {
    let missing = || {
        Error::invalid(format!(
            "{field}: the model has no bunsetsu grammar; add bunsetsu.gsm to it"
        ))
    };
    model.grammar.as_ref().map(Component::get).ok_or_else(missing)
}

fn documents<'a>(
    field: &'a str,
    sources: &'a [Source],
    resources: &Resources<'a>,
) -> Result<Vec<Document<'a>>> {
    sources.iter().map(|source| resources.document(field, source)).collect()
}

fn user_words(
    config: &Config,
    model: &Model,
    resources: &Resources,
) -> Result<Option<Arc<UserWords>>> {
    if config.dictionaries.is_empty() {
        return Ok(None);
    }
    let classes = &grammar_for("dictionaries", model)?.classes;
    let documents = documents("dictionaries", &config.dictionaries, resources)?;
    let compile = || {
        let mut words = Vec::new();
        for document in &documents {
            words.extend(
                user::parse(document.text, classes).map_err(|error| error.at(document.name))?,
            );
        }
        let lexicon = user::lexicon(&words, classes);
        Ok(UserWords {
            lexicon,
            boosts: words.into_iter().map(|word| (word.row.spelling, word.boost)).collect(),
        })
    };
    resources.compiled(&documents, &model.version, compile).map(Some)
}

fn phrases(
    config: &Config,
    user_words: Option<&UserWords>,
    resources: &Resources,
) -> Result<Option<Arc<Phrases>>> {
    if config.phrases.is_empty() && config.phrase_lists.is_empty() && user_words.is_none() {
        return Ok(None);
    }
    for (phrase, nth) in config.phrases.iter().zip(0..) {
        if phrase.boost.is_some_and(f32::is_nan) || phrase.text.trim().is_empty() {
            return Err(Error::invalid(format!(
                "phrases[{nth}]: give a text, and a boost that is a number"
            )));
        }
    }
    let lists = documents("phrase_lists", &config.phrase_lists, resources)?;
    let compile = || {
        let mut all: Vec<_> =
            config.phrases.iter().map(|phrase| (phrase.text.as_str(), phrase.boost)).collect();
        all.extend(
            user_words
                .iter()
                .flat_map(|words| &words.boosts)
                .map(|(text, boost)| (text.as_str(), *boost)),
        );
        for list in &lists {
            all.extend(crate::phrase::parse_list(list.text).map_err(|error| error.at(list.name))?);
        }
        Ok(Phrases::new(all))
    };
    let sources =
        [&lists[..], &documents("dictionaries", &config.dictionaries, resources)?].concat();
    resources
        .compiled(&sources, &format!("{} {:?}", lists.len(), config.phrases), compile)
        .map(Some)
}

fn known_lines(
    config: &Config,
    profile: &Profile,
    resources: &Resources,
) -> Result<Option<Arc<KnownLines>>> {
    let Some(source) =
        config.adaptation_text.as_ref().filter(|_| profile.recall.is_some() && !config.reading)
    else {
        return Ok(None);
    };
    let document = resources.document("adaptation_text", source)?;
    resources.compiled(&[document], "", || Ok(KnownLines::new(document.text))).map(Some)
}

fn adaptation(config: &Config, model: &Model, resources: &Resources) -> Result<Option<Arc<Ngram>>> {
    let Some(source) = &config.adaptation_text else { return Ok(None) };
    let missing = || {
        Error::invalid(
            "adaptation_text: the model has no n-grams to mix it with; add ngram.gsm to it",
        )
    };
    let tokens = model.ngram.as_ref().ok_or_else(missing)?.get().vocabulary.tokens;
    let document = resources.document("adaptation_text", source)?;
    let compile = || {
        let mut corpus = ngram::train::Corpus::new(tokens == Tokens::Words);
        document.text.lines().for_each(|line| corpus.add(line, 1.0));
        let order = if tokens == Tokens::Words { 3 } else { ngram::MAX_ORDER };
        let settings = ngram::train::Settings {
            order,
            max_ngrams: usize::MAX,
            step: 0.0,
            tokens: Some(tokens),
        };
        ngram::train::train(corpus, settings).map_err(|error| error.at(document.name))
    };
    resources.compiled(&[document], &format!("{tokens:?}"), compile).map(Some)
}
