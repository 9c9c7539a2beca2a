//! The flags that say how to decode, which `decode`, `eval`, `tune`, `match` and `explain` share.

use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::api::{self, Config, Phrase, Source, Weights};
use crate::formats::text::{self, Encoding};
use crate::{Engine, Limits, Result};

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Decoding")]
#[group(id = "decoding")]
pub(super) struct Args {
    /// How far to trust the recognizer: default, paddleocr-v5, paddleocr-v6, tesseract, ocr-text,
    /// julius, or a file from `gstar tune`
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<String>,
    /// A model's folder, an ARPA file, or a model's name [default: ja]
    #[arg(long, value_name = "DIR")]
    model: Option<String>,
    /// A model folder, as `gstar serve` takes, whose files can then be given by name
    #[arg(long, value_name = "DIR", env = "GSTAR_MODELS")]
    models: Option<PathBuf>,
    /// What a label is [default: what the file implies, or character]
    #[arg(long)]
    unit: Option<Unit>,
    /// How to read scores [default: what the file implies, or probability]
    #[arg(long)]
    scale: Option<Scale>,
    /// The input is kana; write it out
    #[arg(long)]
    reading: bool,
    /// Segments are whole sentences, not lines that may start and end anywhere
    #[arg(long)]
    whole_sentences: bool,
    /// A phrase to favour; repeat the flag for more
    #[arg(long = "phrase", value_name = "TEXT")]
    phrases: Vec<String>,
    /// The boost of each --phrase, in nats [default: about 5 a character]
    #[arg(long, value_name = "NATS", requires = "phrases", allow_negative_numbers = true)]
    boost: Option<f32>,
    /// A file of phrases: one a line, optionally with a tab and a boost
    #[arg(long = "phrases", value_name = "FILE")]
    phrase_lists: Vec<String>,
    /// A file of words to add: CSV rows of word,reading,part of speech,boost
    #[arg(long = "dictionary", value_name = "FILE")]
    dictionaries: Vec<String>,
    /// Your own text, one sentence a line, to mix into the n-gram model
    #[arg(long, value_name = "FILE")]
    adapt: Option<String>,
    /// The most readings to give
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    nbest: Option<u32>,
    /// How hard to search
    #[arg(long, default_value = "default")]
    preset: Preset,
    /// The beam's width, from 1 to 20 [default: 4 if fast, 10 if accurate, and otherwise 7]
    #[arg(long, value_name = "NATS")]
    beam: Option<f32>,
    /// What makes a parse the best
    #[arg(long, default_value = "stochastic")]
    method: Method,
    /// Multiplies the grammar's and the n-gram model's weights; 0 keeps the recognizer's own text
    #[arg(long, value_name = "WEIGHT")]
    lm_weight: Option<f32>,
    /// The grammar's weight [default: the profile's]
    #[arg(long, value_name = "WEIGHT")]
    grammar_weight: Option<f32>,
    /// The n-gram model's weight [default: the profile's]
    #[arg(long, value_name = "WEIGHT")]
    ngram_weight: Option<f32>,
    /// The share of --adapt in the n-gram mixture, from 0 to 1 [default: the profile's]
    #[arg(long, value_name = "SHARE")]
    adapt_weight: Option<f32>,
    /// Added for each character or word [default: the profile's]
    #[arg(long, value_name = "NATS", allow_negative_numbers = true)]
    length_bonus: Option<f32>,
    /// Taken from the CTC blank in each frame [default: the profile's]
    #[arg(long, value_name = "NATS", allow_negative_numbers = true)]
    blank_penalty: Option<f32>,
    #[command(flatten)]
    grammar: super::grammar::Args,
    #[command(flatten)]
    syntax: super::syntax::Args,
    #[command(flatten)]
    knowledge: super::knowledge::Args,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Unit {
    #[value(alias = "char")]
    Character,
    Word,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Scale {
    #[value(alias = "prob")]
    Probability,
    /// Natural logarithms
    #[value(alias = "log")]
    LogProbability,
    /// Negated natural logarithms
    Cost,
    #[value(alias = "logits")]
    Logit,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Preset {
    /// A narrow search with the n-gram model alone
    Fast,
    /// The grammar and the n-gram model together
    Default,
    /// The same with a wide beam
    Accurate,
    /// No pruning, for checking small lattices
    Exact,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Method {
    /// By probability
    Stochastic,
    /// By the fewest bunsetsu: a baseline
    LeastBunsetsu,
}

impl Args {
    /// Files are read and sent inline, so the config means the same to a server.
    pub(super) fn config(&self, encoding: Option<Encoding>) -> Result<Config> {
        let source = |name: &String| source(name, encoding);
        let weights = Weights {
            language: self.lm_weight,
            grammar: self.grammar_weight,
            ngram: self.ngram_weight,
            length_bonus: self.length_bonus,
            blank_penalty: self.blank_penalty,
            adaptation: self.adapt_weight,
        };
        let mut config = Config {
            model: self.model.clone().unwrap_or_default(),
            profile: self.profile.as_ref().map(source).transpose()?,
            weights: Some(weights).filter(|weights| *weights != Weights::default()),
            reading: self.reading,
            beam: self.beam,
            whole_sentences: self.whole_sentences,
            nbest: self.nbest.unwrap_or(0),
            phrases: self
                .phrases
                .iter()
                .map(|text| Phrase { text: text.clone(), boost: self.boost })
                .collect(),
            phrase_lists: self.phrase_lists.iter().map(source).collect::<Result<_>>()?,
            dictionaries: self.dictionaries.iter().map(source).collect::<Result<_>>()?,
            adaptation_text: self.adapt.as_ref().map(source).transpose()?,
            ..Config::default()
        };
        config.set_unit(match self.unit {
            None => api::Unit::Unspecified,
            Some(Unit::Character) => api::Unit::Character,
            Some(Unit::Word) => api::Unit::Word,
        });
        config.set_scale(match self.scale {
            None => api::Scale::Unspecified,
            Some(Scale::Probability) => api::Scale::Probability,
            Some(Scale::LogProbability) => api::Scale::LogProbability,
            Some(Scale::Cost) => api::Scale::Cost,
            Some(Scale::Logit) => api::Scale::Logit,
        });
        config.set_preset(match self.preset {
            Preset::Fast => api::Preset::Fast,
            Preset::Default => api::Preset::Default,
            Preset::Accurate => api::Preset::Accurate,
            Preset::Exact => api::Preset::Exact,
        });
        config.set_method(match self.method {
            Method::Stochastic => api::Method::Stochastic,
            Method::LeastBunsetsu => api::Method::LeastBunsetsu,
        });
        self.grammar.add_to(&mut config, encoding, &self.limits)?;
        self.syntax.add_to(&mut config, encoding)?;
        self.knowledge.apply(&mut config, self.models.is_some(), encoding)?;
        Ok(config)
    }

    /// The engine for decoding in this process.
    pub(super) fn engine(&self) -> Result<Engine> {
        let engine = Engine::open(self.models.as_deref(), self.limits.clone())?;
        let is_named =
            |name: &&String| engine.list().models.iter().any(|model| model.name == **name);
        if let Some(path) =
            self.model.as_ref().filter(|name| !is_named(name) && Path::new(name).exists())
        {
            engine.add_model(path, Path::new(path))?;
        }
        Ok(engine)
    }
}

/// A file's content if there is such a file, and otherwise a name for the engine to look up.
pub(super) fn source(name: &str, encoding: Option<Encoding>) -> Result<Source> {
    let path = Path::new(name);
    if !path.exists() || path.is_dir() {
        return Ok(Source::named(name));
    }
    Ok(Source::inline(name, text::read_to_string(path, encoding)?))
}
