//! What speech recognizers' lattices have in common.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Options, Record};
use crate::api::segment::Input;
use crate::api::{Edge, Graph, Hypothesis, NBest, Scale, Span, Unit};
use crate::script;

/// The word, or `""` for the marks of silence, noise and sentence ends.
pub(super) fn spoken(word: &str) -> &str {
    const SILENT: [&str; 18] = [
        "!NULL",
        "!SENT_START",
        "!SENT_END",
        "!ENTER",
        "!EXIT",
        "SENT-START",
        "SENT-END",
        "<s>",
        "</s>",
        "<sp>",
        "<sil>",
        "!SIL",
        "sil",
        "silB",
        "silE",
        "<eps>",
        "<noise>",
        "<SPOKEN_NOISE>",
    ];
    let between = |open: &str, close: &str| {
        word.len() > open.len() + close.len() && word.starts_with(open) && word.ends_with(close)
    };
    let marked = word.starts_with(['<', '!']);
    let is = |mark: &&str| *mark == word || marked && mark.eq_ignore_ascii_case(word);
    if SILENT.iter().any(is) || between("[", "]") || between("++", "++") { "" } else { word }
}

/// Japanese recognizers' words are syllables, or another dictionary's, so they bind no parse.
pub(super) fn unit<'a>(labels: impl IntoIterator<Item = &'a str>, options: &Options) -> Unit {
    let japanese = labels.into_iter().flat_map(str::chars).all(script::is_unspaced);
    options.unit.unwrap_or(if japanese { Unit::Character } else { Unit::Word })
}

/// An edge with natural logarithms for scores, and its start and end in seconds.
pub(super) fn edge(
    (from, to): (u32, u32),
    label: &str,
    (acoustic, language): (f64, f64),
    seconds: Option<(f64, f64)>,
) -> Edge {
    // Frame counts times 0.01 would otherwise print as 0.35000000000000003.
    let round = |seconds: f64| Some((seconds * 1e6).round() / 1e6);
    let place = seconds.map(|(start, end)| Span {
        start_seconds: round(start),
        end_seconds: round(end),
        ..Span::default()
    });
    let (score, language_score) = (Some(acoustic), Some(language));
    Edge { from_node: from, to_node: to, label: label.to_owned(), score, language_score, place }
}

/// Makes `text` the best path, if the graph has it: its own best path is copied, with whatever
/// acoustic score it lacks. Edges must come after those that lead to them, and node 0 is the start.
pub(super) fn favour(edges: &mut Vec<Edge>, end: u32, text: &str) {
    /// Settles a tie.
    const MARGIN: f64 = 0.01;
    let mut best = FxHashMap::from_iter([(0, 0.0)]);
    // For a node, and each length of `text` that a path to it spells: the score and the last edge.
    let mut spelled = FxHashMap::from_iter([(0, BTreeMap::from([(0, (0.0, None))]))]);
    for (index, edge) in edges.iter().enumerate().filter(|(_, edge)| edge.from_node < edge.to_node)
    {
        let Some(&before) = best.get(&edge.from_node) else { continue };
        let score = edge.score() + edge.language_score();
        let known = best.entry(edge.to_node).or_insert(f64::NEG_INFINITY);
        *known = known.max(before + score);
        for (length, (before, _)) in spelled.get(&edge.from_node).cloned().unwrap_or_default() {
            if text[length..].starts_with(&edge.label) {
                let step = (before + score, Some(index));
                let known =
                    spelled.entry(edge.to_node).or_default().entry(length + edge.label.len());
                let known = known.or_insert(step);
                *known = if step.0 > known.0 { step } else { *known };
            }
        }
    }
    let step = |node, length| spelled.get(&node)?.get(&length).copied();
    let Some((score, _)) = step(end, text.len()).filter(|step| step.0 < best[&end]) else { return };
    let (mut node, mut length, mut copy) = (end, text.len(), end);
    while let Some((_, Some(index))) = step(node, length) {
        let mut edge = edges[index].clone();
        (node, length) = (edge.from_node, length - edge.label.len());
        (edge.to_node, copy) = (copy, copy.saturating_add(1));
        edge.from_node = if node == 0 { 0 } else { copy };
        if edge.to_node == end {
            edge.score = Some(edge.score() + best[&end] - score + MARGIN);
        }
        edges.push(edge);
    }
}

/// A record of [`edge`]s, still without its id.
pub(super) fn graph(edges: Vec<Edge>, ends: (u32, u32), line: u64, options: &Options) -> Record {
    let unit = unit(edges.iter().map(|edge| edge.label.as_str()), options);
    let graph = Graph { edges, start: Some(ends.0), end: Some(ends.1) };
    let mut record = Record::new(String::new(), Some(line), Input::Graph(graph));
    record.segment.set_scale(Scale::LogProbability);
    record.segment.set_unit(unit);
    record
}

/// A record of readings whose words stand between spaces, still without its id.
pub(super) fn nbest(mut hypotheses: Vec<Hypothesis>, line: u64, options: &Options) -> Record {
    let japanese = hypotheses.iter().any(|one| one.text.chars().any(script::is_unspaced));
    let unit = options.unit.unwrap_or(if japanese { Unit::Character } else { Unit::Word });
    for Hypothesis { text, .. } in &mut hypotheses {
        let words = text.split(' ').map(spoken).filter(|word| !word.is_empty());
        *text = match unit {
            Unit::Word => words.collect::<Vec<_>>().join(" "),
            _ => super::spacing::join(words),
        };
    }
    let mut record = Record::new(String::new(), Some(line), Input::Nbest(NBest { hypotheses }));
    record.segment.set_unit(unit);
    record
}
