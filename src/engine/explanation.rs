//! The lattice as an explanation shows it: its likelier arcs, and the path of each alternative.

use std::collections::BTreeMap;

use super::decoder::Plan;
use super::intake::Window;
use crate::api::{Alternative, Explanation, LatticeArc, SegmentResult, Span};
use crate::budget::Budget;
use crate::lattice::Origin;
use crate::math::log_add;
use crate::{Result, script};

/// Besides the arcs that some reading takes, a column shows this many, if they are this likely.
const ROWS: usize = 5;
const LEAST_PROBABILITY: f32 = 1e-3;

/// Every arc of a window, by the node it leaves. Its columns are nodes until
/// [`Plan::trace_paths`] renumbers them.
pub(super) fn sketch(window: &Window) -> Vec<LatticeArc> {
    let lattice = window.lattice;
    let arcs = || {
        (0..lattice.end()).flat_map(|node| {
            lattice.leaving(node).map(move |arc| (node as usize, lattice.arc(arc)))
        })
    };
    let mut forward = vec![f64::NEG_INFINITY; lattice.end() as usize + 1];
    let mut backward = forward.clone();
    (forward[0], backward[lattice.end() as usize]) = (0.0, 0.0);
    for (from, arc) in arcs() {
        forward[arc.to as usize] =
            log_add(forward[arc.to as usize], forward[from] + f64::from(arc.score));
    }
    for (from, arc) in arcs().rev() {
        backward[from] = log_add(backward[from], f64::from(arc.score) + backward[arc.to as usize]);
    }
    let drawn = arcs().map(|(from, arc)| {
        let origins = lattice
            .label(arc)
            .iter()
            .map(|symbol| symbol.origin)
            .filter(|&origin| origin != Origin::CONTEXT);
        let span = origins.map(|origin| window.locator.span(origin)).reduce(Span::union);
        let log_share =
            forward[from] + f64::from(arc.score) + backward[arc.to as usize] - backward[0];
        LatticeArc {
            start_column: from as u32,
            end_column: arc.to,
            label: span.map_or("", |_| lattice.written(arc)).to_owned(),
            probability: log_share.exp().min(1.0) as f32,
            span,
            ..LatticeArc::default()
        }
    });
    drawn.collect()
}

/// The explanation of a segment, from those of its windows.
pub(super) fn join(pieces: &mut [SegmentResult]) -> Option<Explanation> {
    pieces.iter_mut().filter_map(|piece| piece.explanation.take()).reduce(|mut whole, piece| {
        let columns = whole.lattice.iter().map(|arc| arc.end_column).max().unwrap_or(0);
        let contests = whole.analyses.last().map_or(0, |last| last.contest + 1);
        for mut arc in piece.lattice {
            (arc.start_column, arc.end_column) =
                (arc.start_column + columns, arc.end_column + columns);
            whole.lattice.push(arc);
        }
        for mut analysis in piece.analyses {
            analysis.contest += contests;
            whole.analyses.push(analysis);
        }
        whole
    })
}

impl Plan {
    /// What is compared to find a text in the lattice.
    fn key(&self, text: &str) -> Vec<char> {
        let sound = |c| if self.config.reading { script::to_hiragana(c) } else { c };
        script::fold_without_spaces(text).into_iter().map(sound).collect()
    }

    fn key_of(&self, alternative: &Alternative) -> Vec<char> {
        let sounds = alternative
            .words
            .iter()
            .map(|word| if word.reading.is_empty() { &*word.text } else { &word.reading });
        if self.config.reading {
            self.key(&String::from_iter(sounds))
        } else {
            self.key(&alternative.text)
        }
    }

    /// Marks the paths of the recognizer's text and of each alternative, and cuts the lattice
    /// down to what is worth drawing.
    pub(super) fn trace_paths(
        &self,
        result: &mut SegmentResult,
        budget: &mut Budget,
    ) -> Result<()> {
        let Some(Explanation { lattice: arcs, .. }) = &mut result.explanation else {
            return Ok(());
        };
        let labels: Vec<_> = arcs.iter().map(|arc| self.key(&arc.label)).collect();
        let has_one_path = arcs.windows(2).all(|pair| pair[0].end_column == pair[1].start_column);
        let mut path = |arcs: &[LatticeArc], text: Vec<char>| match has_one_path {
            true => Ok(Vec::from_iter(0..arcs.len())),
            false => likeliest_path(arcs, &labels, &text, budget),
        };
        path(arcs, self.key(&result.recognizer_text))?
            .into_iter()
            .for_each(|arc| arcs[arc].recognized = true);
        for (nth, alternative) in (0..).zip(&result.alternatives) {
            path(arcs, self.key_of(alternative))?
                .into_iter()
                .for_each(|arc| arcs[arc].alternatives.push(nth));
        }
        *arcs = in_columns(worth_drawing(std::mem::take(arcs)));
        Ok(())
    }
}

/// The arcs of the likeliest path that spells the text, or none.
fn likeliest_path(
    arcs: &[LatticeArc],
    labels: &[Vec<char>],
    text: &[char],
    budget: &mut Budget,
) -> Result<Vec<usize>> {
    // For a node and a length of text: the best score, and the arc that led there.
    let mut best = BTreeMap::from([((0, 0), (0.0, usize::MAX))]);
    for (index, (arc, label)) in arcs.iter().zip(labels).enumerate() {
        let here = best.range((arc.start_column, 0)..(arc.start_column + 1, 0));
        budget.spend(4 * here.clone().count())?;
        let fitting = here.filter(|&(&(_, length), _)| text[length..].starts_with(label));
        for (length, score) in Vec::from_iter(fitting.map(|(key, way)| (key.1, way.0))) {
            budget.spend(100)?;
            let way = (score + arc.probability.max(f32::MIN_POSITIVE).ln(), index);
            let known = best.entry((arc.end_column, length + label.len())).or_insert(way);
            *known = if way.0 > known.0 { way } else { *known };
        }
    }
    let (mut at, mut path) =
        ((arcs.iter().map(|arc| arc.end_column).max().unwrap_or(0), text.len()), Vec::new());
    while let Some(&(_, arc)) = best.get(&at).filter(|way| way.1 != usize::MAX) {
        path.push(arc);
        at = (arcs[arc].start_column, at.1 - labels[arc].len());
    }
    Ok(path)
}

fn is_taken(arc: &LatticeArc) -> bool {
    arc.recognized || !arc.alternatives.is_empty()
}

/// Of each node's arcs, the likeliest and those that are taken. An empty label stays only where
/// it is the alternative to another.
fn worth_drawing(mut arcs: Vec<LatticeArc>) -> Vec<LatticeArc> {
    arcs.sort_by(|a, b| {
        a.start_column.cmp(&b.start_column).then(b.probability.total_cmp(&a.probability))
    });
    let is_sausage = arcs.iter().all(|arc| arc.end_column == arc.start_column + 1);
    let least = if is_sausage { LEAST_PROBABILITY } else { 20.0 * LEAST_PROBABILITY };
    let mut drawn = Vec::new();
    for node in arcs.chunk_by(|a, b| a.start_column == b.start_column) {
        let shown = node
            .iter()
            .enumerate()
            .filter(|(rank, arc)| is_taken(arc) || *rank < ROWS && arc.probability >= least);
        let shown: Vec<_> = shown.map(|(_, arc)| arc).collect();
        let matters =
            |arc: &&LatticeArc| !arc.label.is_empty() && (is_taken(arc) || arc.probability >= 0.1);
        if !is_sausage || shown.iter().any(matters) {
            drawn.extend(shown.into_iter().cloned());
        }
    }
    if is_sausage { drawn } else { without_empty_labels(drawn) }
}

/// A graph's empty labels take up no room: the nodes that they join share a column if they can.
fn without_empty_labels(mut arcs: Vec<LatticeArc>) -> Vec<LatticeArc> {
    let mut columns = BTreeMap::<u32, u32>::new();
    for arc in &arcs {
        // A node whose way in is not drawn starts where the node before it does.
        let before = columns.range(..arc.start_column).next_back().map_or(0, |(_, &column)| column);
        let start = *columns.entry(arc.start_column).or_insert(before);
        let end = columns.entry(arc.end_column).or_default();
        *end = (*end).max(start + u32::from(!arc.label.is_empty()));
    }
    arcs.retain(|arc| !arc.label.is_empty());
    arcs.iter_mut().for_each(|arc| {
        (arc.start_column, arc.end_column) = (columns[&arc.start_column], columns[&arc.end_column])
    });
    arcs
}

/// Numbers the columns without gaps, and merges the arcs that would be drawn alike.
fn in_columns(mut arcs: Vec<LatticeArc>) -> Vec<LatticeArc> {
    let place = |arc: &LatticeArc| (arc.start_column, arc.end_column, arc.label.clone());
    arcs.sort_by_cached_key(place);
    arcs.dedup_by(|other, kept| {
        let is_alike = place(other) == place(kept);
        if is_alike {
            (kept.probability, kept.recognized) =
                (kept.probability + other.probability, kept.recognized || other.recognized);
            kept.alternatives.append(&mut other.alternatives);
            kept.alternatives.sort_unstable();
        }
        is_alike
    });
    let mut ends: Vec<u32> = arcs.iter().map(|arc| arc.end_column).collect();
    ends.sort_unstable();
    ends.dedup();
    let column = |node: u32| ends.partition_point(|&end| end <= node) as u32;
    arcs.iter_mut().for_each(|arc| {
        (arc.start_column, arc.end_column) = (column(arc.start_column), column(arc.end_column))
    });
    arcs.sort_by(|a, b| {
        a.start_column.cmp(&b.start_column).then(b.probability.total_cmp(&a.probability))
    });
    arcs
}
