//! Finds every pattern of a dictionary that fits a sentence, with all its bindings.
//!
//! `syntax` and `rules` read the files, and `network` compiles them. For a sentence, `index` finds
//! the patterns that fit and `chart` works out how; both move through the network with `runner`.

mod chart;
pub(crate) mod generalize;
mod index;
mod movable;
mod network;
mod positions;
mod rules;
mod runner;
mod sentence;
mod syntax;
mod template;
#[cfg(test)]
mod tests;
mod word_test;

use std::ops::Range;

pub(crate) use self::index::Speedup;
pub(crate) use self::sentence::Point;
pub(crate) use self::template::Template;

use self::chart::{Chart, Path};
use self::index::Index;
use self::network::{Compiler, Network, NodeId};
use self::rules::Rules;
use self::runner::Runner;
use self::sentence::Sentence;
use self::syntax::{Dialect, Kind, Mistake, Parsed, Part};
use crate::budget::Budget;
use crate::treebank::Token;
use crate::{Error, Result};

/// The built-in rule file.
pub(crate) const DEFAULT_RULES: &str = include_str!("default.rules");

/// The limits on patterns and on searching for them.
#[derive(Debug, Clone, Copy, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "pattern_limits")]
pub(crate) struct Limits {
    /// The most words in a sentence that is searched for patterns
    #[arg(long, env = "GSTAR_MAX_PATTERN_WORDS", value_name = "N")]
    #[arg(default_value_t = Self::default().max_pattern_words)]
    pub(crate) max_pattern_words: usize,
    /// The most interpretations of a sentence; after that, each pattern gives only its best
    #[arg(long, env = "GSTAR_MAX_SENTENCE_INTERPRETATIONS", value_name = "N")]
    #[arg(default_value_t = Self::default().max_sentence_interpretations)]
    pub(crate) max_sentence_interpretations: usize,
    /// The most parts in a pattern, once its free orders and movable parts are written out
    #[arg(long, env = "GSTAR_MAX_PATTERN_SIZE", value_name = "N")]
    #[arg(default_value_t = Self::default().max_pattern_size)]
    pub(crate) max_pattern_size: u32,
    /// The most names in a file of pattern rules; the rules in use may have 500 times as many parts
    #[arg(long, env = "GSTAR_MAX_PATTERN_RULES", value_name = "N")]
    #[arg(default_value_t = Self::default().max_pattern_rules)]
    pub(crate) max_pattern_rules: usize,
    /// Copied from the engine's limit of this name.
    #[arg(skip = crate::nesting::DEFAULT)]
    pub(crate) max_nesting: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_pattern_words: 5000,
            max_sentence_interpretations: 10_000,
            max_pattern_size: 20_000,
            max_pattern_rules: 1000,
            max_nesting: crate::nesting::DEFAULT,
        }
    }
}

impl Limits {
    /// `what`, which stands at `at`, comes to `size` parts.
    fn check_size(&self, what: &str, at: usize, size: usize) -> Parsed<()> {
        if size <= self.max_pattern_size as usize {
            return Ok(());
        }
        let limit = format_args!("{} parts", self.max_pattern_size);
        Err(Mistake { at, error: Error::limit(what, limit, "--max-pattern-size") })
    }
}

/// How much a search returns.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) matches: usize,
    /// For each match.
    pub(crate) interpretations: usize,
}

impl Default for Wanted {
    fn default() -> Self {
        Self { matches: usize::MAX, interpretations: 100 }
    }
}

/// A file's content, and what to call it in messages.
#[derive(Debug, Clone, Copy)]
pub(crate) struct File<'a> {
    pub(crate) name: &'a str,
    pub(crate) text: &'a str,
}

#[derive(Debug, Default)]
pub(crate) struct Pattern {
    pub(crate) name: String,
    pub(crate) source: String,
    /// Which of the dictionary's files it is in.
    pub(crate) file: usize,
    pub(crate) line: usize,
    pub(crate) template: Option<Template>,
    root: NodeId,
}

/// A pattern that fits.
#[derive(Debug)]
pub(crate) struct Match<'a> {
    pub(crate) pattern: &'a Pattern,
    /// Best first, and at least one.
    pub(crate) interpretations: Vec<Interpretation<'a>>,
    pub(crate) truncated: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Interpretation<'a> {
    pub(crate) bindings: Vec<(&'a str, Range<Point>)>,
    pub(crate) skipped: Vec<Range<Point>>,
    pub(crate) coverage: f32,
    pub(crate) literal_characters: u32,
}

/// Patterns, compiled with their rules.
#[derive(Debug)]
pub(crate) struct Dictionary {
    patterns: Vec<Pattern>,
    network: Network,
    index: Index,
}

impl Dictionary {
    pub(crate) fn compile(
        files: &[File],
        rules: Option<File>,
        without: &[Speedup],
        limits: &Limits,
    ) -> Result<Self> {
        let rules = Rules::new(rules, limits)?;
        let mut compiler = Compiler::new(&rules, limits);
        let mut patterns = Vec::new();
        for (at, file) in files.iter().enumerate() {
            let before = patterns.len();
            for (number, line) in syntax::lines(file.text) {
                let pattern = compile_line(line, &rules, &mut compiler, limits);
                let pattern = pattern.map_err(|mistake| mistake.locate(file.name, number, line))?;
                patterns.push(Pattern { file: at, line: number, ..pattern });
            }
            if patterns.len() == before {
                return Err(Error::invalid(
                    "holds no patterns; write one a line, such as N1がV2。",
                )
                .at(file.name));
            }
        }
        let network = compiler.finish();
        let roots: Vec<_> = patterns.iter().map(|pattern| pattern.root).collect();
        Ok(Self { index: Index::new(&network, &roots, without), patterns, network })
    }

    pub(crate) fn patterns(&self) -> &[Pattern] {
        &self.patterns
    }

    /// The patterns that fit the sentence whose bunsetsu are `runs`: those that skip least first,
    /// then those with the most literal characters, then in the dictionary's order.
    pub(crate) fn search(
        &self,
        tokens: &[Token],
        runs: &[Range<usize>],
        wanted: Wanted,
        limits: Limits,
        budget: &mut Budget,
    ) -> Result<Vec<Match<'_>>> {
        let words: usize = runs.iter().map(Range::len).sum();
        if words > limits.max_pattern_words {
            let what = format_args!("a sentence of {words} words");
            return Err(Error::limit(what, limits.max_pattern_words, "--max-pattern-words"));
        }
        let sentence = Sentence::new(tokens, runs);
        if sentence.end() == 0 {
            return Ok(Vec::new());
        }
        let mut runner = Runner::new(&self.network, &sentence, limits.max_nesting, budget)?;
        let mut charts = Vec::new();
        for number in self.index.search(&mut runner)? {
            let pattern = &self.patterns[number as usize];
            charts.push((pattern, Chart::new(&mut runner, pattern.root)?));
        }
        charts.sort_by_key(|(_, chart)| chart.best());
        let mut room = limits.max_sentence_interpretations;
        let matches = charts.into_iter().take(wanted.matches).map(|(pattern, chart)| {
            let (paths, truncated) =
                chart.paths(&mut runner, wanted.interpretations.min(room).max(1))?;
            room = room.saturating_sub(paths.len());
            let interpretations =
                paths.iter().map(|path| self.interpret(path, &sentence)).collect();
            Ok(Match { pattern, interpretations, truncated })
        });
        matches.collect()
    }

    fn interpret(&self, path: &Path, sentence: &Sentence) -> Interpretation<'_> {
        let binding = |&(start, end, name): &(_, _, u32)| {
            (self.network.names[name as usize].as_str(), sentence.points(start, end))
        };
        let length = sentence.characters(0, sentence.end());
        Interpretation {
            bindings: path.bindings.iter().map(binding).collect(),
            skipped: path.skipped.iter().map(|&(start, end)| sentence.points(start, end)).collect(),
            coverage: (length - path.cost.skipped) as f32 / length as f32,
            literal_characters: path.cost.literal.0,
        }
    }
}

pub(crate) fn check_rules(file: File, limits: &Limits) -> Result<()> {
    Rules::new(Some(file), limits).map(drop)
}

/// Finds the mistakes in a file of patterns that no choice of rules could mend.
pub(crate) fn check_notation(file: File, limits: &Limits) -> Result<()> {
    syntax::lines(file.text).try_for_each(|(number, line)| {
        parse_line(line, limits)
            .map(drop)
            .map_err(|mistake| mistake.locate(file.name, number, line))
    })
}

fn compile_line(
    line: &str,
    rules: &Rules,
    compiler: &mut Compiler,
    limits: &Limits,
) -> Parsed<Pattern> {
    let (part, pattern) = parse_line(line, limits)?;
    rules.check_names(&part)?;
    let root = compiler.pattern(&part)?;
    limits.check_size(
        "the pattern, in all its orders,",
        part.at,
        chart::size(compiler.network(), root),
    )?;
    Ok(Pattern { root, ..pattern })
}

/// Parses `name: pattern => template`.
fn parse_line(line: &str, limits: &Limits) -> Parsed<(Part, Pattern)> {
    let is_name = |name: &str| {
        !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    let name = line
        .split_once(':')
        .filter(|(name, rest)| is_name(name.trim_start()) && rest.starts_with(char::is_whitespace));
    let (name, start) = name.map_or(("", 0), |(name, _)| (name.trim_start(), name.len() + 1));
    let (mut part, end) = syntax::parse(line, start, Dialect::Pattern, limits)?;
    let names = bound_names(&part)?;
    let template =
        (end < line.len()).then(|| Template::parse(line, end + "=>".len(), &names)).transpose()?;
    movable::expand(&mut part, limits)?;
    let source = line[start..end].trim().into();
    Ok((part, Pattern { name: name.into(), source, template, ..Pattern::default() }))
}

/// The names that a part binds, and where. Only alternatives may share one.
fn bound_names(part: &Part) -> Parsed<Vec<(usize, &str)>> {
    let mut names = Vec::new();
    if let Kind::Bind(name, _) = &part.kind {
        names.push((part.at, name.as_str()));
    }
    for child in part.children() {
        names.extend(bound_names(child)?);
    }
    names.sort_by_key(|&(_, name)| name);
    if !matches!(part.kind, Kind::Choice(_))
        && let Some([_, (at, name)]) = names.windows(2).find(|pair| pair[0].1 == pair[1].1)
    {
        return Err(Mistake::new(
            *at,
            format!("{name} is bound twice; give this one another number"),
        ));
    }
    names.dedup_by_key(|&mut (_, name)| name);
    Ok(names)
}
