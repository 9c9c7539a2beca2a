//! Graphs and n-best lists, which arrive whole.

use super::decoder::Plan;
use super::locator::Locator;
use crate::api::{Graph, NBest, Scale, Span, Unit};
use crate::lattice::frame::log_score;
use crate::lattice::graph::{self, Edge};
use crate::lattice::{Lattice, Origin, nbest};
use crate::{Error, Result};

pub(super) struct Whole {
    /// Under the profile's weights.
    pub(super) lattice: Lattice,
    /// The one path that the recognizer would choose.
    pub(super) own: Lattice,
    pub(super) locator: Locator,
}

impl Plan {
    pub(super) fn read_graph(
        &self,
        graph: &Graph,
        scale: Scale,
        unit: Unit,
        width: f64,
    ) -> Result<Whole> {
        self.check_arcs("graph.edges", graph.edges.len())?;
        let (mut own_edges, mut edges) = (Vec::new(), Vec::new());
        for (index, edge) in graph.edges.iter().enumerate() {
            let place = format_args!("graph.edges[{index}]");
            if edge.label.len() > self.limits.max_label_bytes {
                let what = format_args!("{place}: a label of {} bytes", edge.label.len());
                return Err(Error::limit(what, self.limits.max_label_bytes, "--max-label-bytes"));
            }
            let read = |score: Option<f64>, field| {
                score.map_or(Ok(0.0), |score| {
                    log_score(score, scale).map_err(|e| e.at(format_args!("{place}.{field}")))
                })
            };
            let (score, language) =
                (read(edge.score, "score")?, read(edge.language_score, "language_score")?);
            let own = Edge {
                from: edge.from_node,
                to: edge.to_node,
                label: &edge.label,
                score: score + language,
                origin: Origin::at(index),
            };
            let weight = f64::from(self.weights.recognizer_language);
            let language = if weight == 0.0 { 0.0 } else { weight * language };
            own_edges.push(own);
            edges
                .push(Edge { score: f64::from(self.weights.recognizer) * score + language, ..own });
        }
        let spans = graph.edges.iter().map(|edge| Span {
            start: edge.from_node,
            end: edge.to_node,
            ..edge.place.unwrap_or_default()
        });
        let ends = (graph.start, graph.end);
        let own = own_path(&own_edges, ends, unit)?;
        Ok(Whole {
            lattice: graph::build(&edges, ends, unit, width)?,
            own,
            locator: Locator::Edges(spans.collect()),
        })
    }

    pub(super) fn read_nbest(&self, list: &NBest, scale: Scale, unit: Unit) -> Result<Whole> {
        let scored = list.hypotheses.first().is_some_and(|first| first.score.is_some());
        let mut hypotheses = Vec::new();
        for (index, hypothesis) in list.hypotheses.iter().enumerate() {
            let score = match hypothesis.score {
                Some(score) if scored => log_score(score, scale),
                None if !scored => Ok(-(index as f64).ln_1p()),
                _ => Err(Error::invalid(
                    "some hypotheses have a score and some have none; give all or none",
                )),
            };
            let score =
                score.map_err(|error| error.at(format_args!("nbest.hypotheses[{index}].score")))?;
            hypotheses.push((hypothesis.text.as_str(), score));
        }
        if scored && hypotheses.iter().all(|hypothesis| hypothesis.1 == f64::NEG_INFINITY) {
            return Err(Error::invalid(
                "nbest.hypotheses: all have probability 0; check their scale, or give no scores",
            ));
        }
        self.check_arcs(
            "nbest.hypotheses",
            hypotheses.iter().map(|(text, _)| 1 + text.chars().count()).sum(),
        )?;
        let own_edges = nbest::edges(&hypotheses, unit);
        let weigh = |edge: &Edge<'_>| f64::from(self.weights.recognizer) * edge.score;
        let edges: Vec<Edge> =
            own_edges.iter().map(|edge| Edge { score: weigh(edge), ..*edge }).collect();
        let lattice = graph::build(&edges, nbest::ENDS, unit, self.effort.graph_width)?;
        Ok(Whole {
            lattice,
            own: own_path(&own_edges, nbest::ENDS, unit)?,
            locator: Locator::default(),
        })
    }

    pub(super) fn check_arcs(&self, field: &str, arcs: usize) -> Result<()> {
        if arcs > self.limits.max_arcs {
            return Err(Error::limit(
                format_args!("{field}: the number of arcs, {arcs},"),
                self.limits.max_arcs,
                "--max-arcs",
            ));
        }
        Ok(())
    }
}

fn own_path(edges: &[Edge], ends: (Option<u32>, Option<u32>), unit: Unit) -> Result<Lattice> {
    let best = graph::build(edges, ends, unit, 1e-3)?;
    Ok(best.only(best.best_path()))
}
