//! The flags for dependencies and sentence patterns.

use super::options::source;
use crate::Result;
use crate::api::{Config, DependencyFeatures, PatternSearch};
use crate::dependency::FeatureSet;
use crate::formats::text::Encoding;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Dependencies and patterns")]
#[group(id = "syntax")]
pub(super) struct Args {
    /// Find each bunsetsu's head. The output formats that show heads imply it
    #[arg(long)]
    dependencies: bool,
    /// What heads are chosen by [default: words, or strings for input without parts of speech]
    #[arg(long, value_name = "SET")]
    dependency_features: Option<FeatureSet>,
    /// A file of sentence patterns, one a line; repeat the flag for more
    #[arg(long, value_name = "FILE")]
    patterns: Vec<String>,
    /// Definitions of variables, functions and skip markers, which replace the built-in ones
    #[arg(long, value_name = "FILE", requires = "patterns")]
    rules: Option<String>,
    /// The most patterns to give for a sentence [default: all that fit]
    #[arg(long, value_name = "N", requires = "patterns", value_parser = clap::value_parser!(u32).range(1..))]
    max_matches: Option<u32>,
    /// The most interpretations to give for a pattern [default: 100]
    #[arg(long, value_name = "N", requires = "patterns", value_parser = clap::value_parser!(u32).range(1..))]
    max_interpretations: Option<u32>,
    /// Among the --nbest readings, put first those that a pattern fits
    #[arg(long, requires = "patterns")]
    rescue: bool,
}

impl Args {
    pub(super) fn add_to(&self, config: &mut Config, encoding: Option<Encoding>) -> Result<()> {
        config.dependencies = self.dependencies || self.dependency_features.is_some();
        config.set_dependency_features(match self.dependency_features {
            None => DependencyFeatures::Unspecified,
            Some(FeatureSet::Words) => DependencyFeatures::Words,
            Some(FeatureSet::Strings) => DependencyFeatures::Strings,
        });
        if !self.patterns.is_empty() {
            let source = |name: &String| source(name, encoding);
            config.patterns = Some(PatternSearch {
                dictionaries: self.patterns.iter().map(source).collect::<Result<_>>()?,
                rules: self.rules.as_ref().map(source).transpose()?,
                max_matches: self.max_matches.unwrap_or(0),
                max_interpretations: self.max_interpretations.unwrap_or(0),
                rescue: self.rescue,
            });
        }
        Ok(())
    }
}
