//! Adding the candidates that a recognizer left out.
//!
//! The odds that a printed label is wrong come from its confidence and from the label's own record.
//! They are shared out among what it was seen to stand for, the engine's other choices, similar
//! shapes, and characters that complete a word of the lexicon.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{check_ranges, lookalike};
use crate::budget::Budget;
use crate::bunsetsu::lexicon::Lexicon;
use crate::bunsetsu::proposals::Proposal;
use crate::lattice::sausage::{Evidence, Position, Sausage};
use crate::lattice::{Lattice, Origin};
use crate::math::log_sum;
use crate::{Result, script};

/// How many sightings a label's record needs to count as much as what is known of all labels.
const PRIOR_SIGHTINGS: f32 = 2.0;
const MOST_PROPOSALS: usize = 12;
/// Shorter words fit into almost any gap.
const SHORTEST_AROUND_A_GAP: usize = 4;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Edits {
    /// Added to the log odds of each kind of edit.
    pub(crate) substitution_bonus: f32,
    pub(crate) deletion_bonus: f32,
    pub(crate) insertion_bonus: f32,
    /// Shares of a substitution's odds.
    pub(crate) choices: f32,
    pub(crate) shapes: f32,
    pub(crate) lexicon: f32,
    /// Odds of their own, whatever the confidence.
    pub(crate) twins: f32,
    pub(crate) voicing: f32,
    pub(crate) chinese_forms: f32,
    pub(crate) lexicon_insertion: f32,
    /// Rising by confidence. Plain text takes the last.
    pub(crate) odds: Vec<Odds>,
    /// The odds that each label is missing after any other.
    pub(crate) omissions: BTreeMap<String, f32>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) confusions: BTreeMap<String, Confusion>,
}

/// How often labels printed with a confidence up to this one are wrong, for each that is right.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Odds {
    pub(crate) up_to: f32,
    pub(crate) substituted: f32,
    pub(crate) spurious: f32,
}

/// The record of one printed label.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Confusion {
    /// How many substitutions, and how many spurious sightings, its confidences led one to expect.
    pub(crate) expected: [f32; 2],
    /// How often it stood for each other label; for `""`, how often it was spurious.
    #[serde(rename = "for", skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) stood_for: BTreeMap<String, f32>,
}

impl Default for Edits {
    /// Part of the format: stored profiles rely on these for the keys they leave out.
    fn default() -> Self {
        Self {
            substitution_bonus: 0.0,
            deletion_bonus: 0.0,
            insertion_bonus: 0.0,
            choices: 0.25,
            shapes: 0.4,
            lexicon: 0.1,
            twins: 0.002,
            voicing: 0.001,
            chinese_forms: 0.3,
            lexicon_insertion: 0.0,
            odds: Vec::new(),
            omissions: BTreeMap::new(),
            confusions: BTreeMap::new(),
        }
    }
}

impl Edits {
    pub(super) fn check(&self) -> Result<()> {
        let bonus = |name, value| (name, value, -30.0, 30.0);
        let amount = |name, value| (name, value, 0.0, 1e9);
        let mut values = vec![
            bonus("substitution_bonus", self.substitution_bonus),
            bonus("deletion_bonus", self.deletion_bonus),
            bonus("insertion_bonus", self.insertion_bonus),
            amount("choices", self.choices),
            amount("shapes", self.shapes),
            amount("lexicon", self.lexicon),
            amount("twins", self.twins),
            amount("voicing", self.voicing),
            amount("chinese_forms", self.chinese_forms),
            amount("lexicon_insertion", self.lexicon_insertion),
        ];
        let odds = self.odds.iter().flat_map(|odds| [odds.up_to, odds.substituted, odds.spurious]);
        values.extend(odds.map(|value| amount("odds", value)));
        values.extend(self.omissions.values().map(|&value| amount("omissions", value)));
        let counts =
            self.confusions.values().flat_map(|c| c.expected.iter().chain(c.stood_for.values()));
        values.extend(counts.map(|&value| amount("confusions", value)));
        check_ranges("edits", &values)
    }

    /// The odds that a label of this confidence was substituted, and that it is spurious.
    pub(super) fn odds_at(&self, confidence: f32) -> [f32; 2] {
        let band = self.odds.iter().find(|odds| confidence <= odds.up_to).or(self.odds.last());
        band.map_or([0.0; 2], |odds| [odds.substituted, odds.spurious])
    }
}

/// How sure the recognizer was of a position's first choice.
pub(super) fn confidence(sausage: &Sausage, position: &Position) -> f32 {
    let choices = sausage.choices(position);
    match position.evidence {
        Evidence::Printed(confidence) => confidence,
        Evidence::Nothing => 1.0,
        Evidence::Scores => (f64::from(choices[0].score)
            - log_sum(choices.iter().map(|c| c.score.into())))
        .exp() as f32,
    }
}

/// Applies a profile's edits.
pub(crate) struct Expander<'a> {
    edits: &'a Edits,
    lexicons: Vec<&'a Lexicon>,
    /// In odds against the printed label: nothing less likely is added.
    floor: f32,
    /// Labels to put in the printed one's place, and to put after it, with their odds.
    instead: Vec<(String, f32)>,
    after: Vec<(String, f32)>,
    proposals: Vec<Proposal>,
}

impl<'a> Expander<'a> {
    /// `width` is how far below the printed label a candidate may be, in nats.
    pub(crate) fn new(edits: &'a Edits, lexicons: Vec<&'a Lexicon>, width: f32) -> Self {
        let (instead, after, proposals) = Default::default();
        Self {
            edits,
            lexicons,
            floor: (-width).exp().max(f32::MIN_POSITIVE),
            instead,
            after,
            proposals,
        }
    }

    /// Adds a node for each of the positions. Those around them serve as context.
    pub(crate) fn add_positions(
        &mut self,
        sausage: &Sausage,
        positions: Range<usize>,
        before: &str,
        lattice: &mut Lattice,
        budget: &mut Budget,
    ) -> Result<()> {
        let mut text: Vec<char> = script::fold(before).chars().collect();
        let mut starts = vec![text.len()];
        for position in sausage.positions() {
            text.extend(script::fold(sausage.label(&sausage.choices(position)[0])).chars());
            starts.push(text.len());
        }
        for at in positions {
            budget.spend(1000)?;
            let position = &sausage.positions()[at];
            let (first, others) =
                sausage.choices(position).split_first().expect("a position has a choice");
            let printed = matches!(position.evidence, Evidence::Printed(_));
            let rated = others
                .iter()
                .filter(|_| printed)
                .map(|c| (sausage.label(c), (c.score - first.score).exp()));
            let editable = starts[at] < starts[at + 1]
                && !text[starts[at]].is_whitespace()
                && !(position.evidence == Evidence::Nothing
                    && lookalike::is_in_code(&text, starts[at]));
            self.instead.clear();
            self.after.clear();
            if editable {
                self.gather(
                    &text,
                    starts[at]..starts[at + 1],
                    confidence(sausage, position),
                    rated,
                );
            }

            sausage.add_arc(first, first.score, lattice);
            for choice in others.iter().filter(|_| !printed) {
                // What the recognizer offered keeps its place and spelling, and gains the odds.
                let label = sausage.label(choice);
                let added = self
                    .instead
                    .iter()
                    .position(|(other, _)| other == label)
                    .map(|nth| self.instead.remove(nth).1);
                let score = added.map_or(choice.score, |odds| {
                    first.score + ((choice.score - first.score).exp() + odds).ln()
                });
                sausage.add_arc(choice, score, lattice);
            }
            let origin = sausage
                .parts(first)
                .map(|part| part.1)
                .reduce(|a, b| Origin { start: a.start, end: b.end });
            self.add_arcs(
                lattice.end() + 1,
                sausage.label(first),
                first.score,
                origin.unwrap_or(Origin::at(0)),
                lattice,
            );
            lattice.close_node();
        }
        Ok(())
    }

    /// Edits each arc of a general graph by its label alone.
    pub(crate) fn expand_graph(&mut self, graph: &Lattice, budget: &mut Budget) -> Result<Lattice> {
        self.lexicons.clear();
        let mut lattice = Lattice::new(graph.unit);
        for node in 0..graph.end() {
            for arc in graph.leaving(node).map(|arc| graph.arc(arc)) {
                lattice.copy_arc(arc.to, graph, arc, arc.score);
                if let Some(symbol) = graph.label(arc).first() {
                    let label: Vec<char> = graph.folded(arc).collect();
                    self.instead.clear();
                    self.after.clear();
                    self.gather(&label, 0..label.len(), 1.0, std::iter::empty());
                    budget.spend(64 * (1 + self.instead.len() + self.after.len()))?;
                    self.add_arcs(
                        arc.to,
                        graph.written(arc),
                        arc.score,
                        symbol.origin,
                        &mut lattice,
                    );
                }
            }
            lattice.close_node();
        }
        Ok(lattice)
    }

    fn add_arcs(&self, to: u32, printed: &str, score: f32, origin: Origin, lattice: &mut Lattice) {
        for (label, odds) in &self.instead {
            lattice.add_arc(to, label, score + odds.ln(), origin);
        }
        for (label, odds) in &self.after {
            lattice.add_arc(to, printed, score + odds.ln(), origin);
            lattice.extend_arc(label, origin.after());
        }
    }

    /// Finds the edits of the label at `place` in the folded text.
    fn gather<'l>(
        &mut self,
        text: &[char],
        place: Range<usize>,
        confidence: f32,
        rated: impl Iterator<Item = (&'l str, f32)> + Clone,
    ) {
        let edits = self.edits;
        let label = String::from_iter(&text[place.clone()]);
        let blank = Confusion::default();
        let record = edits.confusions.get(&label).unwrap_or(&blank);
        let spurious = record.stood_for.get("").copied().unwrap_or(0.0);
        let substituted = record.stood_for.values().sum::<f32>() - spurious;
        let by_record =
            |seen: f32, expected: f32| (seen + PRIOR_SIGHTINGS) / (expected + PRIOR_SIGHTINGS);
        let [substitution, deletion] = edits.odds_at(confidence);
        let substitution = substitution
            * by_record(substituted, record.expected[0])
            * edits.substitution_bonus.exp();
        let deletion =
            deletion * by_record(spurious, record.expected[1]) * edits.deletion_bonus.exp();

        self.instead.push((String::new(), deletion));
        let total_rating: f32 = rated.clone().map(|(_, rating)| rating).sum();
        self.instead.extend(rated.map(|(label, rating)| {
            (script::fold(label), substitution * edits.choices * rating / total_rating)
        }));
        let per_sighting = substitution / (substituted + PRIOR_SIGHTINGS);
        let seen = record
            .stood_for
            .iter()
            .filter(|(other, count)| !other.is_empty() && *count * per_sighting >= self.floor);
        self.instead.extend(seen.map(|(other, count)| (other.clone(), count * per_sighting)));
        let unseen = per_sighting * PRIOR_SIGHTINGS;
        if let [c] = text[place.clone()] {
            self.add_lookalikes(c, unseen);
            // A word vouches for a character only as well as its own length does.
            let shortest = if substitution > 0.1 { 2 } else { 3 };
            let found = self.propose(
                &text[..place.start],
                &text[place.end..],
                shortest,
                unseen * edits.lexicon,
            );
            self.instead.extend(found);
        }

        let insertion = edits.insertion_bonus.exp();
        self.after
            .extend(edits.omissions.iter().map(|(label, odds)| (label.clone(), odds * insertion)));
        let (before, after) = text.split_at(place.end);
        let found =
            self.propose(before, after, SHORTEST_AROUND_A_GAP, edits.lexicon_insertion * insertion);
        self.after.extend(found);
        self.instead.retain(|(other, _)| *other != label);
        merge(&mut self.instead, self.floor);
        merge(&mut self.after, self.floor);
    }

    fn add_lookalikes(&mut self, c: char, unseen: f32) {
        let Some(lookalikes) = lookalike::of(c) else { return };
        let edits = self.edits;
        let groups = [
            (&*lookalikes.twins, edits.twins),
            (&*lookalikes.voicings, edits.voicing),
            (lookalikes.japanese_forms, edits.chinese_forms),
        ];
        for (group, odds) in groups {
            self.instead.extend(group.chars().map(|other| (other.to_string(), odds)));
        }
        let by_rank = (2u16..).map(|rank| unseen * edits.shapes / (3.0 * f32::from(rank)));
        let likely =
            lookalikes.shapes.chars().zip(by_rank).take_while(|&(_, odds)| odds >= self.floor);
        self.instead.extend(likely.map(|(other, odds)| (other.to_string(), odds)));
    }

    /// The characters that best complete a word between the two texts. Each gets the same odds,
    /// since the language model will judge them again.
    fn propose(
        &mut self,
        before: &[char],
        after: &[char],
        shortest: usize,
        odds: f32,
    ) -> Vec<(String, f32)> {
        let odds = odds / MOST_PROPOSALS as f32;
        self.proposals.clear();
        for lexicon in self.lexicons.iter().filter(|_| odds >= self.floor) {
            lexicon.propose(before, after, shortest, &mut self.proposals);
        }
        self.proposals.sort_unstable_by(|a, b| {
            b.merit.total_cmp(&a.merit).then(a.character.cmp(&b.character))
        });
        let mut best: Vec<char> = Vec::new();
        for proposal in &self.proposals {
            if best.len() < MOST_PROPOSALS && !best.contains(&proposal.character) {
                best.push(proposal.character);
            }
        }
        best.into_iter().map(|c| (c.to_string(), odds)).collect()
    }
}

/// Adds up each label's odds, and keeps those that reach the floor, best first.
fn merge(labels: &mut Vec<(String, f32)>, floor: f32) {
    labels.sort_by(|a, b| a.0.cmp(&b.0));
    labels.dedup_by(|later, first| {
        first.1 += if later.0 == first.0 { later.1 } else { 0.0 };
        later.0 == first.0
    });
    labels.retain(|&(_, odds)| odds >= floor);
    labels.sort_by(|a, b| b.1.total_cmp(&a.1));
}
