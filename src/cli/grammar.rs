//! The flags for decoding with a grammar, and reading its files.

use std::collections::BTreeMap;
use std::path::Path;

use crate::api::{self, Config, Source};
use crate::formats::text::Encoding;
use crate::pcfg::{Grammar, Limits, notation};
use crate::{Error, ErrorKind, Result, nesting};

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Your own grammar")]
#[group(id = "own_grammar")]
pub(super) struct Args {
    /// Parse with this grammar instead of the model: NLTK's notation, JSGF or SRGS
    #[arg(long, value_name = "FILE")]
    grammar: Option<String>,
    /// The rule that a sentence must be; repeat the flag for more [default: the grammar's own]
    #[arg(long = "start-rule", value_name = "NAME", requires = "grammar")]
    start_rules: Vec<String>,
    /// What to find the most probable of [default: tree]
    #[arg(long, requires = "grammar")]
    ranking: Option<Ranking>,
    /// No match if the grammar accepts less than this share of the lattice's probability
    /// [default: 1e-9 for CTC frames, otherwise 0]
    #[arg(long, value_name = "SHARE", requires = "grammar")]
    min_coverage: Option<f64>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Ranking {
    /// Trees, of which two may have the same text
    Tree,
    /// Sentences, each summed over its trees
    Sentence,
}

impl Args {
    pub(super) fn add_to(
        &self,
        config: &mut Config,
        encoding: Option<Encoding>,
        limits: &crate::Limits,
    ) -> Result<()> {
        let limits = &limits.clone().checked()?.grammar;
        config.grammar =
            self.grammar.as_ref().map(|name| source(name, encoding, limits)).transpose()?;
        config.start_rules.clone_from(&self.start_rules);
        config.min_coverage = self.min_coverage;
        config.set_ranking(match self.ranking {
            None => api::Ranking::Unspecified,
            Some(Ranking::Tree) => api::Ranking::Tree,
            Some(Ranking::Sentence) => api::Ranking::Sentence,
        });
        Ok(())
    }
}

/// The limits of a command that uses a grammar without the engine.
#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Limits")]
pub(super) struct LimitArgs {
    #[command(flatten)]
    grammar: Limits,
    #[command(flatten)]
    nesting: nesting::Args,
}

impl LimitArgs {
    pub(super) fn get(&self) -> Limits {
        Limits { max_nesting: self.nesting.max_nesting, ..self.grammar }
    }
}

/// A file with all that it imports, or if there is no such file, a name for the engine to look up.
fn source(name: &str, encoding: Option<Encoding>, limits: &Limits) -> Result<Source> {
    let path = Path::new(name);
    if !path.exists() || path.is_dir() {
        return Ok(Source::named(name));
    }
    let (text, mut imports) = (read(path, encoding)?, BTreeMap::new());
    let mut import = |name: &str| {
        let text = read(&path.with_file_name("").join(name), encoding)?;
        imports.insert(name.to_owned(), text.clone());
        Ok(text)
    };
    notation::follow_imports(name, &text, &mut import, limits)?;
    Ok(Source { imports, ..Source::inline(name, text) })
}

/// Reads a grammar for use without the engine, and prints its warnings.
pub(super) fn load(path: &Path, encoding: Option<Encoding>, limits: &Limits) -> Result<Grammar> {
    let mut import = |name: &str| read(&path.with_file_name("").join(name), encoding);
    let loaded =
        notation::read(&path.to_string_lossy(), &read(path, encoding)?, &[], &mut import, limits)?;
    loaded.warnings.iter().for_each(|warning| eprintln!("gstar: warning: {warning}"));
    Ok(loaded.grammar)
}

fn read(path: &Path, encoding: Option<Encoding>) -> Result<String> {
    if !path.exists() || path.is_dir() {
        return Err(Error::new(ErrorKind::NotFound, format!("{}: no such file", path.display())));
    }
    notation::read_file(path, encoding)
}
