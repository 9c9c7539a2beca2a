//! Lattices from general graphs, whose nodes come in any order.

use rustc_hash::FxHashMap;

use super::{Lattice, Origin};
use crate::api::Unit;
use crate::math::log_add;
use crate::{Error, Result, script};

/// An edge of the input.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Edge<'a> {
    pub(crate) from: u32,
    pub(crate) to: u32,
    pub(crate) label: &'a str,
    pub(crate) score: f64,
    pub(crate) origin: Origin,
}

/// Sorts the graph and drops its dead ends, and the edges whose best path falls more than `beam`
/// below the best of all. Parallel edges with the same folded label share their mass.
pub(crate) fn build(
    edges: &[Edge],
    (start, end): (Option<u32>, Option<u32>),
    unit: Unit,
    beam: f64,
) -> Result<Lattice> {
    let mut lattice = Lattice::new(unit);
    if edges.is_empty() && (start == end || start.is_none() || end.is_none()) {
        return Ok(lattice);
    }
    let graph = Sorted::new(edges, start.into_iter().chain(end))?;
    let start = start.map_or_else(|| graph.lowest_source(), |name| graph.index(name));
    let end = end.map_or_else(|| graph.highest_sink(), |name| graph.index(name));
    let (forward, backward) = graph.best_scores(start, end);
    if forward[end] == f64::NEG_INFINITY {
        let (start, end) = (graph.names[start], graph.names[end]);
        return Err(Error::invalid(format!(
            "graph.edges: no path leads from node {start} to node {end}; connect them with \
             edges of non-zero probability, or set graph.start and graph.end"
        )));
    }

    // Rounding may keep an edge and drop its neighbour, so reachability is settled afterwards.
    let floor = forward[end] - beam - 1e-9 * forward[end].abs();
    let in_beam = |edge: usize| {
        let (from, to) = graph.ends[edge];
        let best = forward[from] + edges[edge].score + backward[to];
        best >= floor && best.is_finite()
    };
    let useful = graph.on_complete_paths(start, end, in_beam);
    let mut numbers = vec![0; graph.names.len()];
    let kept: Vec<usize> = graph.order.iter().copied().filter(|&node| useful[node]).collect();
    kept.iter().zip(0..).for_each(|(&node, number)| numbers[node] = number);

    for &node in kept.iter().filter(|&&node| node != end) {
        let mut merged: Vec<(usize, f64)> = Vec::new();
        let mut seen = FxHashMap::default();
        for &edge in &graph.leaving[node] {
            if !in_beam(edge) || !useful[graph.ends[edge].1] {
                continue;
            }
            let key = (edges[edge].to, script::fold(edges[edge].label));
            let slot = *seen.entry(key).or_insert_with(|| {
                merged.push((edge, f64::NEG_INFINITY));
                merged.len() - 1
            });
            let (best, mass) = &mut merged[slot];
            *mass = log_add(*mass, edges[edge].score);
            if edges[edge].score > edges[*best].score {
                *best = edge;
            }
        }
        merged.sort_by(|a, b| b.1.total_cmp(&a.1));
        for (edge, score) in merged {
            let to = numbers[graph.ends[edge].1];
            lattice.add_arc(to, edges[edge].label, score as f32, edges[edge].origin);
        }
        lattice.close_node();
    }
    Ok(lattice)
}

/// The graph with dense node indexes, in topological order.
struct Sorted<'a> {
    edges: &'a [Edge<'a>],
    names: Vec<u32>,
    ends: Vec<(usize, usize)>,
    leaving: Vec<Vec<usize>>,
    entered: Vec<bool>,
    order: Vec<usize>,
}

impl<'a> Sorted<'a> {
    fn new(edges: &'a [Edge<'a>], more_nodes: impl Iterator<Item = u32>) -> Result<Self> {
        let mut names: Vec<u32> =
            edges.iter().flat_map(|e| [e.from, e.to]).chain(more_nodes).collect();
        names.sort_unstable();
        names.dedup();
        let (ends, entered, order) = Default::default();
        let leaving = vec![Vec::new(); names.len()];
        let mut graph = Self { edges, names, ends, leaving, entered, order };

        let mut waiting = vec![0usize; graph.names.len()];
        for (index, edge) in edges.iter().enumerate() {
            let (from, to) = (graph.index(edge.from), graph.index(edge.to));
            graph.ends.push((from, to));
            graph.leaving[from].push(index);
            waiting[to] += 1;
        }
        graph.entered = waiting.iter().map(|&count| count > 0).collect();
        graph.order = (0..waiting.len()).filter(|&node| waiting[node] == 0).collect();
        let mut done = 0;
        while let Some(&node) = graph.order.get(done) {
            done += 1;
            for &edge in &graph.leaving[node] {
                let to = graph.ends[edge].1;
                waiting[to] -= 1;
                if waiting[to] == 0 {
                    graph.order.push(to);
                }
            }
        }
        match waiting.iter().position(|&count| count > 0) {
            None => Ok(graph),
            Some(stuck) => Err(graph.cycle_error(stuck, &waiting)),
        }
    }

    /// Every unsorted node has an unsorted predecessor, so walking back ends up on a cycle.
    fn cycle_error(&self, mut node: usize, waiting: &[usize]) -> Error {
        let mut entering = vec![0; waiting.len()];
        for (edge, &(from, to)) in self.ends.iter().enumerate() {
            if waiting[from] > 0 {
                entering[to] = edge;
            }
        }
        for _ in 0..waiting.len() {
            node = self.ends[entering[node]].0;
        }
        let index = entering[node];
        let Edge { from, to, .. } = self.edges[index];
        Error::invalid(format!(
            "graph.edges[{index}]: the edge from node {from} to node {to} lies on a cycle; \
             a lattice must have none"
        ))
    }

    fn index(&self, name: u32) -> usize {
        self.names.partition_point(|&other| other < name)
    }

    fn lowest_source(&self) -> usize {
        self.entered.iter().position(|&entered| !entered).unwrap_or(0)
    }

    fn highest_sink(&self) -> usize {
        self.leaving.iter().rposition(Vec::is_empty).unwrap_or(0)
    }

    fn edges_in_order(&self) -> impl DoubleEndedIterator<Item = (usize, usize, usize)> {
        let edges = self.order.iter().flat_map(|&node| &self.leaving[node]);
        edges.map(|&edge| (edge, self.ends[edge].0, self.ends[edge].1))
    }

    /// The best score from the start to each node, and from each node to the end.
    fn best_scores(&self, start: usize, end: usize) -> (Vec<f64>, Vec<f64>) {
        let mut forward = vec![f64::NEG_INFINITY; self.names.len()];
        let mut backward = forward.clone();
        (forward[start], backward[end]) = (0.0, 0.0);
        for (edge, from, to) in self.edges_in_order() {
            forward[to] = forward[to].max(forward[from] + self.edges[edge].score);
        }
        for (edge, from, to) in self.edges_in_order().rev() {
            backward[from] = backward[from].max(backward[to] + self.edges[edge].score);
        }
        (forward, backward)
    }

    fn on_complete_paths(
        &self,
        start: usize,
        end: usize,
        usable: impl Fn(usize) -> bool,
    ) -> Vec<bool> {
        let mut reached = vec![false; self.names.len()];
        let mut useful = reached.clone();
        (reached[start], useful[end]) = (true, true);
        for (edge, from, to) in self.edges_in_order() {
            reached[to] |= reached[from] && usable(edge);
        }
        for (edge, from, to) in self.edges_in_order().rev() {
            useful[from] |= reached[from] && useful[to] && usable(edge);
        }
        useful
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lattice(edges: &[(u32, u32, &str, f64)], end: Option<u32>, beam: f64) -> Result<Lattice> {
        let edges: Vec<_> = edges
            .iter()
            .map(|&(from, to, label, score)| Edge { from, to, label, score, origin: Origin::at(0) })
            .collect();
        build(&edges, (None, end), Unit::Character, beam)
    }

    fn texts(lattice: &Lattice) -> Vec<String> {
        let mut texts: Vec<_> =
            lattice.all_paths().iter().map(|path| lattice.text(&path.0)).collect();
        texts.sort();
        texts
    }

    #[test]
    fn sorts_nodes_and_drops_dead_ends() {
        let edges = [(5, 2, "b", 0.0), (9, 5, "a", 0.0), (5, 7, "x", 0.0), (9, 2, "", -3.0)];
        assert_eq!(texts(&lattice(&edges, Some(2), f64::INFINITY).unwrap()), ["", "ab"]);
        assert_eq!(texts(&lattice(&edges, Some(2), 2.0).unwrap()), ["ab"]);
    }

    #[test]
    fn equal_labels_share_mass_and_keep_the_likelier_spelling() {
        let edges = [(0, 1, "A", 0.2f64.ln()), (0, 1, "Ａ", 0.3f64.ln()), (0, 1, "B", 0.4f64.ln())];
        let lattice = lattice(&edges, None, f64::INFINITY).unwrap();
        assert_eq!(lattice.text(&lattice.best_path()), "Ａ");
    }

    #[test]
    fn names_an_edge_on_the_cycle() {
        let edges = [(0, 1, "a", 0.0), (2, 3, "d", 0.0), (1, 2, "b", 0.0), (2, 1, "c", 0.0)];
        let message = lattice(&edges, None, f64::INFINITY).unwrap_err().to_string();
        assert!(message.contains("edges[2]") || message.contains("edges[3]"), "{message}");
    }

    #[test]
    fn refuses_a_graph_with_no_complete_path() {
        let error =
            lattice(&[(0, 1, "a", 0.0), (2, 3, "b", 0.0)], None, f64::INFINITY).unwrap_err();
        assert!(error.to_string().contains("from node 0 to node 3"), "{error}");
    }
}
