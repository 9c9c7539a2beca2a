//! The walk over the lattice's nodes, which keeps the best places of each.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::TYPICAL_CHARACTER;
use super::column::Columns;
use super::language::{Context, Gain, Key};
use super::trellis::{Move, NONE};
use crate::Result;
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::Arc;

/// A character's log probability without context, at which the rarity bonus is zero.
const TYPICAL_UNIGRAM: f32 = -7.0;
const LOWEST_UNIGRAM: f32 = -11.0;
/// What a trellis record costs, in steps. It also makes the work limit a limit on memory.
const STEPS_PER_RECORD: usize = 32;

/// A way into a node: an arc from a place, or the place itself carried over empty arcs.
#[derive(Clone, Copy)]
struct Arrival {
    /// An upper bound, since the grammar has yet to see the arc.
    estimate: f32,
    /// Its `arc` is [`NONE`] for a carried place.
    first: Move,
    context: Context,
}

/// A place from which the node's arcs can be taken.
#[derive(Clone, Copy)]
struct Active {
    place: u32,
    skipped: f32,
    estimate: f32,
    context: Context,
}

#[derive(Default)]
struct Inbox {
    arrivals: Vec<Arrival>,
    /// What the best of them is likely to score in the end.
    likely_best: f32,
}

#[derive(Default)]
pub(super) struct Queues {
    /// Each node's index in `inboxes`, while it has one.
    inbox_of: Vec<u32>,
    inboxes: Vec<Inbox>,
    free: Vec<u32>,
    active: Vec<Active>,
    /// Arrivals, best first.
    ranking: Vec<(f32, u32)>,
    /// By rank, the next arrival that merges with this one, and whether one before it does.
    merges: Vec<(u32, bool)>,
    leaders: FxHashMap<(Key, u32), u32>,
    last_moves: Vec<u32>,
}

impl Queues {
    fn inbox(&mut self, node: u32) -> usize {
        let slot = &mut self.inbox_of[node as usize];
        if *slot == NONE {
            *slot = self.free.pop().unwrap_or_else(|| {
                self.inboxes.push(Inbox::default());
                self.inboxes.len() as u32 - 1
            });
            let inbox = &mut self.inboxes[*slot as usize];
            inbox.arrivals.clear();
            inbox.likely_best = f32::NEG_INFINITY;
        }
        *slot as usize
    }
}

/// Returns the final state, and the last state that every hypothesis at `settle_at` shares.
pub(super) fn run(
    mut columns: Columns,
    queues: &mut Queues,
    settle_at: Option<u32>,
    budget: &mut Budget,
) -> Result<(u32, Option<u32>)> {
    let end = columns.lattice.end();
    queues.inbox_of.clear();
    queues.inbox_of.resize(end as usize + 1, NONE);
    queues.free.clear();
    queues.free.extend(0..queues.inboxes.len() as u32);
    queues.active.clear();
    for (place, context) in columns.start() {
        let estimate = columns.trellis.places[place as usize].estimate;
        queues.active.push(Active { place, skipped: 0.0, estimate, context });
    }

    let mut settled = None;
    for node in 0..=end {
        if node > 0 {
            admit(&mut columns, queues, node, budget)?;
        }
        if settle_at == Some(node) {
            settled = common_ancestor(&columns, &queues.active);
        }
        expand(&columns, queues, node, budget)?;
    }
    let finishing =
        queues.active.iter().map(|active| (active.place, active.skipped, active.context));
    Ok((columns.finish(finishing), settled))
}

/// Sends each active place along each of the node's arcs.
fn expand(columns: &Columns, queues: &mut Queues, node: u32, budget: &mut Budget) -> Result<()> {
    let (lattice, scorer, width) = (columns.lattice, columns.scorer, columns.beam.width);
    let language = columns.language_of_arcs();
    let most_boost = language.phrases.map_or(0.0, |phrases| phrases.highest);
    let grammar_refund = columns.grammar_refund();
    for index in lattice.leaving(node) {
        let arc = lattice.arc(index);
        let length = arc.symbols().len() as f32;
        let (channel, refund) = channel_score(columns, arc, grammar_refund);
        let most = channel + length * language.ceiling() + most_boost;
        let inbox = queues.inbox(arc.to);
        let Inbox { arrivals, likely_best } = &mut queues.inboxes[inbox];
        let mut tried = 0;
        for &Active { place, skipped, estimate, mut context } in &queues.active {
            if estimate + most < *likely_best - width {
                break;
            }
            tried += 1;
            let mut gain = language.read(&mut context, lattice.folded(arc));
            if lattice.unit == Unit::Word {
                gain += language.end_word(&mut context);
            }
            let estimate = estimate + channel + gain.total();
            if estimate + language.credit(&context) < *likely_best - width {
                continue;
            }
            *likely_best = likely_best.max(estimate - refund - scorer.grammar_weight * length);
            let first = if arc.is_empty() {
                Move {
                    place,
                    arc: NONE,
                    symbol: NONE,
                    skipped: skipped + channel,
                    channel: 0.0,
                    gain,
                }
            } else {
                Move { place, arc: index, symbol: arc.symbols().start, skipped, channel, gain }
            };
            arrivals.push(Arrival { estimate, first, context });
        }
        budget.spend(1 + tried * (STEPS_PER_RECORD + 8 * arc.symbols().len()))?;
    }
    Ok(())
}

/// The arc's score with its bonuses, and how much of that the grammar is expected to take back.
fn channel_score(columns: &Columns, arc: &Arc, grammar_refund: f32) -> (f32, f32) {
    let (lattice, scorer) = (columns.lattice, columns.scorer);
    let (mut characters, mut rarity, mut excess) = (0.0, 0.0, 0.0);
    for symbol in lattice.label(arc).iter().filter(|symbol| !symbol.folded.is_whitespace()) {
        // … folds to three dots that predict each other, and must not be paid for three.
        if symbol.is_tail() {
            excess += columns.language_of_arcs().refund_of_a_character();
            continue;
        }
        characters += 1.0;
        if let Some(model) = scorer.language.ngram.filter(|_| scorer.rarity_bonus != 0.0) {
            rarity += TYPICAL_UNIGRAM - model.unigram(symbol.folded).max(LOWEST_UNIGRAM);
        }
    }
    let tokens = if lattice.unit == Unit::Word { f32::min(characters, 1.0) } else { characters };
    let refund = characters * grammar_refund;
    (
        arc.score + tokens * scorer.length_bonus + rarity * scorer.rarity_bonus + refund - excess,
        refund,
    )
}

impl Columns<'_> {
    fn grammar_refund(&self) -> f32 {
        if !self.scorer.refunds {
            return 0.0;
        }
        let weight = self.scorer.grammar.map_or(0.0, |_| self.scorer.grammar_weight);
        // A kana is about half a written character.
        TYPICAL_CHARACTER
            * if self.scorer.kana { 0.5 * (weight + self.scorer.language.weight) } else { weight }
    }
}

/// Makes places of the node's best arrivals, merging those with one context.
fn admit(columns: &mut Columns, queues: &mut Queues, node: u32, budget: &mut Budget) -> Result<()> {
    let inbox = queues.inbox(node);
    queues.free.push(inbox as u32);
    let Queues { inboxes, active, ranking, merges, leaders, last_moves, .. } = queues;
    let arrivals = &inboxes[inbox].arrivals;
    rank(arrivals, ranking, merges, leaders);

    let (beam, language) = (columns.beam, columns.language_of_arcs());
    let (mut best, mut ordinary) = (f32::NEG_INFINITY, 0);
    active.clear();
    for (rank, &(estimate, index)) in ranking.iter().enumerate() {
        let Arrival { first, ref context, .. } = arrivals[index as usize];
        // A phrase under way earns a place beside the others, never one of theirs.
        let credit = language.credit(context);
        let floor = best - beam.width;
        let on_merit = estimate >= floor && ordinary < beam.places;
        let on_credit =
            credit > 0.0 && estimate + credit >= floor && active.len() - ordinary < beam.places;
        // A place that comes by several runs of empty arcs is kept once, unless all must be summed.
        let merged = merges[rank].1 && (first.arc != NONE || beam.width.is_finite());
        if merged || !(on_merit || on_credit) {
            continue;
        }
        language.prefetch(context);
        let (mut place, mut skipped) = (first.place, first.skipped);
        if first.arc != NONE {
            let records = columns.records();
            last_moves.clear();
            let mut member = rank as u32;
            while let Some(&(estimate, index)) = ranking.get(member as usize) {
                if estimate + credit < floor || last_moves.len() == beam.parses {
                    break;
                }
                last_moves.push(up_to_last_symbol(columns, arrivals[index as usize].first));
                member = merges[member as usize].0;
            }
            (place, skipped) = (columns.build(last_moves), 0.0);
            budget.spend((columns.records() - records) * STEPS_PER_RECORD)?;
        }
        let estimate = columns.trellis.places[place as usize].estimate + skipped;
        active.push(Active { place, skipped, estimate, context: *context });
        best = best.max(estimate);
        ordinary += usize::from(on_merit);
    }
    if active.len() > 1 {
        active.retain(|active| {
            active.estimate + language.credit(&active.context) >= best - beam.width
        });
        active.sort_by(|a, b| b.estimate.total_cmp(&a.estimate));
    }
    Ok(())
}

fn rank(
    arrivals: &[Arrival],
    ranking: &mut Vec<(f32, u32)>,
    merges: &mut Vec<(u32, bool)>,
    leaders: &mut FxHashMap<(Key, u32), u32>,
) {
    ranking.clear();
    ranking.extend(arrivals.iter().map(|arrival| arrival.estimate).zip(0..));
    merges.clear();
    merges.resize(ranking.len(), (NONE, false));
    if ranking.len() == 1 {
        return;
    }
    ranking.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    leaders.clear();
    for (rank, &(_, index)) in ranking.iter().enumerate().rev() {
        let Arrival { first, context, .. } = &arrivals[index as usize];
        let carried = if first.arc == NONE { first.place } else { NONE };
        if let Some(next) = leaders.insert((context.key(), carried), rank as u32) {
            merges[rank].0 = next;
            merges[next as usize].1 = true;
        }
    }
}

/// Parses all but the last symbol of an arc, each at a place of its own. Returns the last move.
fn up_to_last_symbol(columns: &mut Columns, mut step: Move) -> u32 {
    let end = columns.lattice.arc(step.arc).symbols().end;
    loop {
        let index = columns.trellis.add_move(step);
        if step.symbol + 1 == end {
            return index;
        }
        let place = columns.build(&[index]);
        step = Move {
            place,
            symbol: step.symbol + 1,
            skipped: 0.0,
            channel: 0.0,
            gain: Gain::default(),
            ..step
        };
    }
}

fn common_ancestor(columns: &Columns, active: &[Active]) -> Option<u32> {
    let trellis = &*columns.trellis;
    let mut states = BTreeSet::new();
    for active in active {
        let place = &trellis.places[active.place as usize];
        let prefixes = place.prefixes.clone().map(|prefix| &trellis.prefixes[prefix as usize]);
        let origins = prefixes
            .filter(|prefix| prefix.estimate >= place.prefix_floor)
            .map(|prefix| prefix.origin);
        states.extend(
            origins
                .chain([active.place])
                .flat_map(|place| trellis.ends_of(place))
                .map(|end| end.state),
        );
        states
            .extend(place.unknowns.clone().map(|unknown| trellis.unknowns[unknown as usize].state));
    }
    // A state is numbered after those that lead to it.
    while states.len() > 1 {
        let latest = &trellis.states[states.pop_last()? as usize];
        states.insert(Some(latest.best_from).filter(|&from| from != NONE)?);
    }
    states.pop_last()
}
