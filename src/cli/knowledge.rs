//! The flags for the user's own knowledge: feature dictionaries, scorers and how to apply them.

use super::options::source;
use crate::Result;
use crate::api::{Config, Preferences, Source};
use crate::formats::text::Encoding;

#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Knowledge")]
#[group(id = "knowledge")]
pub(super) struct Args {
    /// A dictionary for a .fcfg grammar: TSV rows of word, part of speech and features; repeat the
    /// flag for more
    #[arg(long = "feature-dictionary", value_name = "FILE")]
    feature_dictionaries: Vec<String>,
    /// Rates clues: a TSV table, or the name of a Rhai script in --models; repeat the flag for more
    #[arg(long = "scorer", value_name = "FILE")]
    scorers: Vec<String>,
    /// Combines a clue's scores, as in "senses ^ 0.5 * cooccurrence" [default: their product]
    #[arg(long, value_name = "EXPRESSION", requires = "scorers", allow_hyphen_values = true)]
    formula: Option<String>,
    /// Drop analyses that score less than this share of their span's best [default: 0]
    #[arg(long, value_name = "SHARE")]
    threshold: Option<f64>,
    /// The weight of the preferences [default: 1]
    #[arg(long, value_name = "WEIGHT")]
    preference_weight: Option<f32>,
    /// How many of the model's readings to rerank or parse [default: 20]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    candidates: Option<u32>,
    /// Give each reading's clues and their scores, in JSON output
    #[arg(long)]
    list_clues: bool,
}

impl Args {
    pub(super) fn apply(
        &self,
        config: &mut Config,
        has_folder: bool,
        encoding: Option<Encoding>,
    ) -> Result<()> {
        // Only the model folder's copy of a script can run, even if the name is also a file here.
        let scorer =
            |name: &String| match has_folder && name.ends_with(".rhai") && !name.contains('/') {
                true => Ok(Source::named(name)),
                false => source(name, encoding),
            };
        let preferences = Preferences {
            scorers: self.scorers.iter().map(scorer).collect::<Result<_>>()?,
            formula: self.formula.clone().unwrap_or_default(),
            threshold: self.threshold.unwrap_or_default(),
            weight: self.preference_weight,
            candidates: self.candidates.unwrap_or_default(),
        };
        config.preferences = Some(preferences).filter(|given| *given != Preferences::default());
        config.feature_dictionaries = self
            .feature_dictionaries
            .iter()
            .map(|name| source(name, encoding))
            .collect::<Result<_>>()?;
        config.list_clues = self.list_clues;
        Ok(())
    }
}
