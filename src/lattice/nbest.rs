//! N-best lists as graphs.

use super::graph::Edge;
use super::{Origin, labels_of};
use crate::api::Unit;

pub(crate) const ENDS: (Option<u32>, Option<u32>) = (Some(0), Some(u32::MAX));

/// One chain for each text with its log score. What all of them start or end with is shared, so
/// that it is seen to be certain.
pub(crate) fn edges<'a>(hypotheses: &[(&'a str, f64)], unit: Unit) -> Vec<Edge<'a>> {
    let texts: Vec<Vec<(&str, Origin)>> =
        hypotheses.iter().map(|(text, _)| labels_of(text, unit).collect()).collect();
    let first = texts.first().map_or(&[][..], Vec::as_slice);
    let shortest = texts.iter().map(Vec::len).min().unwrap_or(0);
    let head =
        (0..shortest).take_while(|&at| texts.iter().all(|text| text[at].0 == first[at].0)).count();
    let ends_alike = |back: &usize| {
        texts.iter().all(|text| text[text.len() - back].0 == first[first.len() - back].0)
    };
    let tail = (1..=shortest - head).take_while(ends_alike).count();

    let (fork, join) = (1, 2);
    let (mut edges, mut nodes) = (Vec::new(), 3..);
    let mut chain = |mut from, end, labels: &[(&'a str, Origin)], mut score| {
        let labels = if labels.is_empty() { &[("", Origin::at(0))] } else { labels };
        for (nth, &(label, origin)) in labels.iter().enumerate() {
            let to = if nth + 1 == labels.len() { end } else { nodes.next().unwrap_or(end) };
            edges.push(Edge { from, to, label, score: std::mem::take(&mut score), origin });
            from = to;
        }
    };
    chain(0, fork, &first[..head], 0.0);
    for (text, &(_, score)) in texts.iter().zip(hypotheses) {
        chain(fork, join, &text[head..text.len() - tail], score);
    }
    if texts.is_empty() {
        chain(fork, join, &[], 0.0);
    }
    chain(join, u32::MAX, &first[first.len() - tail..], 0.0);
    edges
}
