//! From the probabilities of arcs to those of a path's characters.

use super::intake::Window;
use crate::api::Unit;
use crate::search::Step;

/// How many likely arcs that start earlier are looked at for one that covers the same stretch.
const NEIGHBOURS: usize = 256;

/// The probability, for each step, that the text has its character there, and none missing after it.
pub(super) fn of_steps(window: &Window, steps: &[Step], posteriors: &[f32]) -> Vec<f32> {
    let lattice = window.lattice;
    let leaving = |node| {
        lattice.leaving(node).map(move |arc| (node, lattice.arc(arc), posteriors[arc as usize]))
    };
    let likely: Vec<_> = (0..lattice.end())
        .flat_map(leaving)
        .filter(|&(.., probability)| probability > 0.0)
        .collect();
    let from_node = |node: u32| likely.partition_point(|&(from, ..)| from < node);

    let (mut confidences, mut reached) = (Vec::<f32>::with_capacity(steps.len()), 0);
    let mut missing_before = 0.0;
    for steps in steps.chunk_by(|a, b| a.arc == b.arc) {
        let (arc, from) = (lattice.arc(steps[0].arc), lattice.source(steps[0].arc));
        let (first, end) = (from_node(from), from_node(arc.to));
        if window.is_sausage {
            let passed_over: f32 =
                likely[from_node(reached)..first].iter().map(|rival| rival.2).sum();
            match confidences.last_mut() {
                Some(last) => *last -= passed_over,
                None => missing_before = passed_over,
            }
        }
        let nearby =
            &likely[if window.is_sausage { first } else { first.saturating_sub(NEIGHBOURS) }..end];
        let rivals = nearby.iter().filter(|(_, rival, _)| rival.to > from);
        for (nth, step) in steps.iter().enumerate() {
            let c = lattice.symbol(step.symbol).folded;
            let agrees = |rival| match lattice.unit {
                Unit::Word => lattice.folded(rival).eq(lattice.folded(arc)),
                _ if window.is_sausage
                    && nth + 1 == steps.len()
                    && lattice.label(rival).len() > steps.len() =>
                {
                    false
                }
                _ => lattice.folded(rival).any(|other| other == c),
            };
            let sum: f32 =
                rivals.clone().filter(|(_, rival, _)| agrees(rival)).map(|rival| rival.2).sum();
            confidences.push(sum - std::mem::take(&mut missing_before));
        }
        reached = arc.to;
    }
    if let Some(last) = confidences.last_mut().filter(|_| window.is_sausage) {
        *last -= likely[from_node(reached)..].iter().map(|rival| rival.2).sum::<f32>();
    }
    confidences.iter_mut().for_each(|confidence| *confidence = confidence.clamp(0.0, 1.0));
    confidences
}
