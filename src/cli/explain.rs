//! `gstar explain`: why a reading won, in the terminal.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::builder::styling::{AnsiColor, Style};

use super::grid::{self, printable};
use super::{input, options};
use crate::align::{self, Edit};
use crate::api::{
    Alternative, Config, LatticeArc, RatedClue, Score, SegmentResult, SpanAnalysis, TreeNode,
};
use crate::formats::{Implied, dependency_tree};
use crate::{Cancel, Error, Result, Stream};

const ALTERNATIVES: u32 = 5;
const HEADING: Style = Style::new().bold();
const CORRECTED: Style = AnsiColor::Red.on_default().bold();
/// The deepest that a tree is indented.
const MAX_INDENT: usize = 40;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    input: input::Args,
    /// Explain only the segment with this id; repeat the flag for more
    #[arg(long = "id", value_name = "ID")]
    ids: Vec<String>,
    /// Also show the positions, spans and clues at which there was nothing to choose
    #[arg(long)]
    all: bool,
    /// Print each result and its explanation as a line of JSON
    #[arg(long, conflicts_with = "all")]
    json: bool,
    #[command(flatten)]
    options: options::Args,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let (engine, given) = (args.options.engine()?, args.options.config(args.input.encoding)?);
    let is_feature_grammar = engine.decoder(&given)?.knowledge().grammar.is_some();
    let has_clues = is_feature_grammar || given.grammar.is_none() && given.preferences.is_some();
    let config = Config {
        explain: true,
        nbest: if given.nbest == 0 { ALTERNATIVES } else { given.nbest },
        dependencies: given.dependencies || given.grammar.is_none() && given.model.is_empty(),
        list_clues: given.list_clues || has_clues,
        ..given
    };
    let has_colour = io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let (mut status, mut unseen, mut stream) =
        (ExitCode::SUCCESS, args.ids.clone(), None::<(Implied, Stream)>);
    for record in args.input.records(&config)? {
        let Ok(record) = record.inspect_err(|error| eprintln!("gstar: {error}")) else {
            status = ExitCode::FAILURE;
            continue;
        };
        if !args.ids.is_empty() && !args.ids.contains(&record.segment.id) {
            stream = None;
            continue;
        }
        unseen.retain(|id| *id != record.segment.id);
        let (_, stream) = match stream.take().filter(|(implied, _)| *implied == record.implied) {
            Some(same) => stream.insert(same),
            None => stream.insert((
                record.implied.clone(),
                engine.decoder(&record.implied.config(&config))?.stream(),
            )),
        };
        let mut result = stream.decode(&record.segment, &Cancel::default());
        record.finish(&mut result);
        status = if result.error.is_some() { ExitCode::FAILURE } else { status };
        let mut out = io::stdout().lock();
        let written = match args.json {
            true => serde_json::to_writer(&mut out, &result)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(out)),
            false => Report { out: &mut out, has_colour, shows_all: args.all }
                .result(&result, record.truth.as_deref()),
        };
        match written {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(status),
            other => other.map_err(|error| Error::io("stdout", error))?,
        }
    }
    unseen
        .first()
        .map_or(Ok(status), |id| Err(Error::invalid(format!("--id: no segment has the id {id:?}"))))
}

struct Report<'a> {
    out: &'a mut dyn Write,
    has_colour: bool,
    shows_all: bool,
}

impl Report<'_> {
    fn styled(&self, style: Style, text: &str) -> String {
        if self.has_colour { format!("{style}{text}{style:#}") } else { text.to_owned() }
    }

    fn section(&mut self, title: &str, lines: Vec<String>) -> io::Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        writeln!(self.out, "{}", self.styled(HEADING, &printable(title)))?;
        lines.iter().try_for_each(|line| writeln!(self.out, "  {line}"))?;
        writeln!(self.out)
    }

    fn result(&mut self, result: &SegmentResult, truth: Option<&str>) -> io::Result<()> {
        self.section(&format!("Segment {}", result.id), self.summary(result, truth))?;
        let explanation = result.explanation.clone().unwrap_or_default();
        self.section("Lattice: [chosen], *the recognizer's", self.lattice(&explanation.lattice))?;
        if let Some(best) = result.alternatives.first() {
            self.section(
                "Readings: log score by source, the others relative to the first",
                readings(&result.alternatives),
            )?;
            self.section("Tree", tree(&best.tree))?;
            if best.tree.is_empty() && best.bunsetsu.len() > 1 {
                let mut drawing = Vec::new();
                let alone =
                    SegmentResult { alternatives: vec![best.clone()], ..Default::default() };
                dependency_tree::write(&mut drawing, &alone)?;
                self.section(
                    "Dependencies",
                    String::from_utf8_lossy(&drawing).trim_end().lines().map(printable).collect(),
                )?;
            }
            self.section("Patterns", patterns(best))?;
            self.section("Clues", self.clues(&best.clues))?;
        }
        self.section(
            "Span by span: each analysis's share of the best",
            self.spans(&explanation.analyses),
        )
    }

    fn summary(&self, result: &SegmentResult, truth: Option<&str>) -> Vec<String> {
        let line = |label: &str, text: &str| format!("{label:<10}  {}", printable(text));
        let mut lines =
            Vec::from_iter(result.error.iter().map(|error| line("error", &error.message)));
        if result.error.is_none() {
            lines.push(line("recognizer", &result.recognizer_text));
            lines.push(match &result.no_match {
                Some(failed) => {
                    line("no match", &format!("parsed as far as \"{}\"", failed.matched_text))
                }
                None => [
                    line("chosen", ""),
                    marked(result.text(), &result.recognizer_text, |c| self.styled(CORRECTED, c)),
                ]
                .concat(),
            });
        }
        lines.extend(truth.map(|truth| line("truth", truth)));
        lines.extend(result.parse_count.map(|count| line("parses", &count.to_string())));
        // This command asks for alternatives and dependencies whether or not there can be any.
        let unasked = ["nbest has no effect", "dependencies has no effect"];
        let warnings = result
            .warnings
            .iter()
            .filter(|warning| !unasked.iter().any(|start| warning.starts_with(start)));
        lines.extend(warnings.map(|warning| line("warning", warning)));
        lines
    }

    /// A line for each column in which there was a choice.
    fn lattice(&self, arcs: &[LatticeArc]) -> Vec<String> {
        let is_chosen = |arc: &LatticeArc| arc.alternatives.first() == Some(&0);
        let is_doubtful = |column: &&[LatticeArc]| {
            self.shows_all
                || column.len() > 1
                    && column.iter().any(|arc| {
                        is_chosen(arc) != arc.recognized
                            || !arc.recognized && arc.probability >= 0.05
                    })
        };
        let row = |column: &[LatticeArc]| {
            let cell = |arc: &LatticeArc| {
                let label = if arc.label.is_empty() { "∅" } else { &arc.label };
                let (own, share) = (if arc.recognized { "*" } else { "" }, 100.0 * arc.probability);
                if is_chosen(arc) {
                    format!("[{label}]{own} {share:.1}%")
                } else {
                    format!(" {label}{own} {share:.1}%")
                }
            };
            let place = column.iter().find_map(|arc| arc.span).map(|span| span.start.to_string());
            std::iter::once(place.unwrap_or_default()).chain(column.iter().map(cell)).collect()
        };
        let columns = arcs.chunk_by(|a, b| a.start_column == b.start_column);
        grid::lines(&Vec::from_iter(columns.filter(is_doubtful).map(row)), |column| column > 0)
    }

    fn clues(&self, clues: &[RatedClue]) -> Vec<String> {
        let scorers =
            std::collections::BTreeSet::from_iter(clues.iter().flat_map(|clue| clue.scores.keys()));
        let shown = clues
            .iter()
            .filter(|clue| self.shows_all || !clue.scores.is_empty() || clue.value != 1.0);
        let row = |clue: &RatedClue| {
            let scores = scorers
                .iter()
                .map(|&scorer| clue.scores.get(scorer).map_or("-".into(), |&score| short(score)));
            std::iter::once(clue.clue.clone()).chain(scores).chain([short(clue.value)]).collect()
        };
        let heading =
            std::iter::once("").chain(scorers.iter().map(|name| name.as_str())).chain(["value"]);
        let rows = Vec::from_iter(
            std::iter::once(heading.map(String::from).collect()).chain(shown.map(row)),
        );
        if rows.len() > 1 { grid::lines(&rows, |column| column == 0) } else { Vec::new() }
    }

    fn spans(&self, analyses: &[SpanAnalysis]) -> Vec<String> {
        let contests = analyses.chunk_by(|a, b| a.contest == b.contest);
        let mut lines = Vec::new();
        for rivals in
            contests.filter(|rivals| self.shows_all || rivals.len() > 1 || rivals[0].dropped)
        {
            let row = |analysis: &SpanAnalysis| {
                let parts = analysis.parts.iter().map(|part| match &*part.category {
                    "" => part.text.clone(),
                    category => format!("{category}({})", part.text),
                });
                let parts = if analysis.parts.is_empty() {
                    analysis.text.clone()
                } else {
                    Vec::from_iter(parts).join(" ")
                };
                let clues = analysis
                    .clues
                    .iter()
                    .map(|clue| format!("{} ×{}", clue.clue, short(clue.value)));
                let why = if analysis.clues.is_empty() {
                    analysis.features.clone()
                } else {
                    Vec::from_iter(clues).join(", ")
                };
                let verdict = if analysis.dropped { "  dropped" } else { "  kept" };
                vec![
                    verdict.to_owned(),
                    short((analysis.score - rivals[0].score).exp()),
                    parts,
                    why,
                ]
            };
            let SpanAnalysis { category, text, .. } = &rivals[0];
            lines.push(if category.is_empty() {
                "whole readings".into()
            } else {
                printable(&format!("{category} {text}"))
            });
            lines
                .extend(grid::lines(&Vec::from_iter(rivals.iter().map(row)), |column| column != 1));
        }
        lines
    }
}

/// A number to three places, or in scientific notation if that would hide it.
fn short(number: f64) -> String {
    if number == 0.0 || (1e-3..1e6).contains(&number.abs()) {
        ((number * 1e3).round() / 1e3).to_string()
    } else {
        format!("{number:.1e}")
    }
}

/// The text, with `mark` applied to each character that `other` lacks.
fn marked(text: &str, other: &str, mark: impl Fn(&str) -> String) -> String {
    const MAX_WORK: usize = 1 << 24;
    let [text, other] = [text, other].map(|text| Vec::from_iter(printable(text).chars()));
    if align::work(&text, &other) > MAX_WORK {
        return String::from_iter(text);
    }
    let written = |edit| match edit {
        Edit::Same(at, _) => text[at].to_string(),
        Edit::Changed(at, _) | Edit::OnlyLeft(at) => mark(&text[at].to_string()),
        Edit::OnlyRight(_) => String::new(),
    };
    align::align(&text, &other).into_iter().map(written).collect()
}

fn readings(alternatives: &[Alternative]) -> Vec<String> {
    type Part = fn(Score) -> Option<f64>;
    let sources: [(&str, Part); 6] = [
        ("total", |score| Some(score.total)),
        ("recognizer", |score| Some(score.channel)),
        ("grammar", |score| score.grammar),
        ("n-gram", |score| score.ngram),
        ("phrases", |score| score.phrases),
        ("preference", |score| score.preference),
    ];
    let of = |alternative: &Alternative, part: Part| alternative.score.and_then(part);
    let sources = Vec::from_iter(
        sources
            .into_iter()
            .filter(|(_, part)| alternatives.iter().any(|each| of(each, *part).is_some())),
    );
    let mut rows = vec![Vec::from_iter(sources.iter().map(|(name, _)| name.to_string()))];
    for (nth, alternative) in alternatives.iter().enumerate() {
        let cell = |&(_, part): &(&str, Part)| {
            let [own, best] =
                [alternative, &alternatives[0]].map(|each| of(each, part).unwrap_or(0.0));
            if nth == 0 { format!("{own:.2}") } else { format!("{:+.2}", own - best) }
        };
        // Trees of one text differ only in their clues.
        let twin = alternatives
            .iter()
            .enumerate()
            .find(|(other, twin)| *other != nth && twin.text == alternative.text);
        let is_own = |clue: &&RatedClue| {
            clue.clue.contains('/') && twin.is_some_and(|(_, twin)| !twin.clues.contains(clue))
        };
        let own = Vec::from_iter(alternative.clues.iter().filter(is_own).map(|clue| &*clue.clue))
            .join(", ");
        rows.push(sources.iter().map(cell).chain([alternative.text.clone(), own]).collect());
    }
    grid::lines(&rows, |column| column >= sources.len())
}

fn tree(nodes: &[TreeNode]) -> Vec<String> {
    let mut depths: Vec<usize> = Vec::new();
    let line = |node: &TreeNode| {
        let depth = node.parent.map_or(0, |parent| depths[parent as usize] + 1);
        depths.push(depth);
        printable(&format!("{}{}{}", "  ".repeat(depth.min(MAX_INDENT)), node.label, node.features))
    };
    nodes.iter().map(line).collect()
}

fn patterns(alternative: &Alternative) -> Vec<String> {
    let mut lines = Vec::new();
    for found in &alternative.pattern_matches {
        lines.push(printable(&found.pattern));
        for way in &found.interpretations {
            let bindings = way
                .bindings
                .iter()
                .filter_map(|each| Some(format!("{}={}", each.name, each.value.as_ref()?.text)));
            let parts = Vec::from_iter(
                bindings.chain(way.output.iter().map(|output| format!("=> {output}"))),
            );
            lines.push(printable(&format!("  {}", parts.join("  "))));
        }
    }
    lines
}
