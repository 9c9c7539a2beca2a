//! Parsing G*(x) one place at a time: the paper's parse list, with the trie walked along the lattice.

use rustc_hash::FxHashMap;

use super::language::{Context, Key, Language};
use super::trellis::{Edge, End, From, Move, NONE, Piece, Place, Prefix, Trail, Trellis, Unknown};
use super::{Beam, Scorer};
use crate::bunsetsu::formation::{Costs, History, Letter};
use crate::bunsetsu::lexicon::Index;
use crate::bunsetsu::{CUT_WORD, Class, Classes, EITHER_START, Grammar};
use crate::lattice::Lattice;
use crate::script;
use crate::trie::Trie;

/// The states of the place being built.
#[derive(Default)]
pub(super) struct Scratch {
    ends: Vec<End>,
    unknowns: Vec<Unknown>,
    /// Where each class was last put in `ends`.
    slots: Vec<u32>,
    /// The same for states with contexts.
    contextual_slots: FxHashMap<(Class, u32), u32>,
    pub(super) context_ids: FxHashMap<Key, u32>,
    estimates: Vec<f32>,
}

pub(super) struct Columns<'a> {
    pub(super) lattice: &'a Lattice,
    pub(super) scorer: &'a Scorer<'a>,
    pub(super) beam: Beam,
    pub(super) trellis: &'a mut Trellis,
    pub(super) scratch: &'a mut Scratch,
    indexes: [Option<&'a Index>; 2],
    /// Of the place being built.
    pub(super) best_end: f32,
    best_unknown: f32,
}

/// An edge that has no state to enter yet, with its best path.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    pub(super) edge: Edge,
    pub(super) from: u32,
    pub(super) from_score: f32,
    /// The context that it leads to; 0 unless the input is kana.
    pub(super) context: u32,
}

impl Offer {
    pub(super) fn score(&self) -> f32 {
        self.from_score + self.edge.score
    }

    pub(super) fn plus(mut self, score: f32) -> Self {
        self.edge.score += score;
        self
    }

    /// From one state, for the characters of `trail`.
    pub(super) fn after(state: u32, from_score: f32, context: u32, edge: Edge) -> Self {
        Self { edge: Edge { from: From::State(state), ..edge }, from: state, from_score, context }
    }
}

/// An edge that is yet to be told where it starts and ends.
pub(super) fn loose_edge(piece: Piece, class: Class, trail: Trail, score: f32) -> Edge {
    Edge { from: From::State(NONE), to: NONE, score, piece, class, trail }
}

impl<'a> Columns<'a> {
    pub(super) fn new(
        lattice: &'a Lattice,
        scorer: &'a Scorer<'a>,
        beam: Beam,
        trellis: &'a mut Trellis,
        scratch: &'a mut Scratch,
    ) -> Self {
        let classes = scorer.grammar.map_or(2, |grammar| grammar.classes.len());
        scratch.slots.resize(classes.max(scratch.slots.len()), 0);
        scratch.context_ids.clear();
        let mut indexes = scorer.lexicons().map(|lexicon| scorer.index(lexicon));
        let indexes = [indexes.next(), indexes.next()];
        Self { lattice, scorer, beam, trellis, scratch, indexes, best_end: 0.0, best_unknown: 0.0 }
    }

    /// With kana input the language is applied to words instead.
    pub(super) fn language_of_arcs(&self) -> Language<'a> {
        if self.scorer.kana { Language::default() } else { self.scorer.language }
    }

    pub(super) fn records(&self) -> usize {
        self.trellis.edges.len() + self.trellis.prefixes.len()
    }

    /// The places before the first character.
    pub(super) fn start(&mut self) -> impl Iterator<Item = (u32, Context)> + use<> {
        let scorer = self.scorer;
        let score = if scorer.open_start { EITHER_START * self.weight_of_language() } else { 0.0 };
        let mut place = |class, context| {
            let state = self.trellis.add_state(score);
            let end = End {
                state,
                score,
                class,
                context: if scorer.kana { self.context_id(context) } else { 0 },
            };
            self.scratch.ends.clear();
            self.scratch.unknowns.clear();
            self.scratch.ends.push(end);
            (self.best_end, self.best_unknown) = (score, f32::NEG_INFINITY);
            let place = self.close(self.trellis.prefixes.len(), f32::NEG_INFINITY, score);
            (place, if scorer.kana { Context::default() } else { context })
        };
        let whole = place(Classes::BOUNDARY, scorer.language.sentence_start());
        std::iter::once(whole)
            .chain(scorer.open_start.then(|| place(Classes::ANYTHING, Context::default())))
    }

    fn weight_of_language(&self) -> f32 {
        let Scorer { grammar, grammar_weight, language, .. } = self.scorer;
        grammar.map_or(0.0, |_| *grammar_weight) + language.ngram.map_or(0.0, |_| language.weight)
    }

    /// Builds the place that all these moves lead to.
    pub(super) fn build(&mut self, moves: &[u32]) -> u32 {
        self.scratch.ends.clear();
        self.scratch.unknowns.clear();
        if self.scorer.kana {
            self.scratch.contextual_slots.clear();
        }
        (self.best_end, self.best_unknown) = (f32::NEG_INFINITY, f32::NEG_INFINITY);
        let first_prefix = self.trellis.prefixes.len();
        let Some(grammar) = self.scorer.grammar else {
            moves.iter().for_each(|&step| self.pass_over(step));
            return self.close(first_prefix, f32::NEG_INFINITY, f32::NEG_INFINITY);
        };

        let mut best_prefix = f32::NEG_INFINITY;
        for &step in moves {
            match self.character(step) {
                c if c.is_whitespace() => self.pass_over(step),
                c => self.walk(
                    step,
                    if self.scorer.kana { script::to_hiragana(c) } else { c },
                    &mut best_prefix,
                ),
            }
        }
        let floor = self.prefix_floor(first_prefix, best_prefix);
        for prefix in first_prefix..self.trellis.prefixes.len() {
            let prefix = self.trellis.prefixes[prefix];
            if prefix.estimate >= floor {
                self.complete(grammar, &prefix);
            }
        }
        for &step in moves {
            match self.character(step) {
                c if c.is_whitespace() => {}
                c if self.scorer.kana => self.spell_kana(grammar, step, c),
                c => self.spell(grammar, step, c),
            }
        }
        self.close(first_prefix, floor, best_prefix)
    }

    #[inline]
    fn character(&self, step: u32) -> char {
        self.lattice.symbol(self.trellis.moves[step as usize].symbol).folded
    }

    /// Whether a word can start with the move, and whether one can go on with it.
    #[inline]
    pub(super) fn may_start_and_continue(&self, step: &Move) -> (bool, bool) {
        // Some word must take the character, even if that splits a written one.
        let stranded = || self.trellis.places[step.place as usize].unknowns.is_empty();
        (
            !self.lattice.symbol(step.symbol).is_tail() || stranded(),
            !self.lattice.follows_space(step.arc, step.symbol),
        )
    }

    /// Carries the place's ends over a character that is part of no word.
    fn pass_over(&mut self, index: u32) {
        let step = self.trellis.moves[index as usize];
        let edge = loose_edge(Piece::Bare, 0, Trail::single(index), step.total());
        for end in self.trellis.places[step.place as usize].ends.clone() {
            let End { state, score, class, context } = self.trellis.ends[end as usize];
            self.reach_end(
                Offer::after(state, score, context, Edge { class, ..edge }),
                f32::INFINITY,
            );
        }
    }

    /// Takes each unfinished word one step down its trie, and starts new ones.
    fn walk(&mut self, index: u32, c: char, best: &mut f32) {
        let step = self.trellis.moves[index as usize];
        let (may_start, may_continue) = self.may_start_and_continue(&step);
        let Trellis { places, prefixes, .. } = &mut *self.trellis;
        let source = &places[step.place as usize];
        let mut descend =
            |prefixes: &mut Vec<Prefix>, lexicon: u8, node, origin: u32, gain: f32, before| {
                let lexicon_index = self.indexes[usize::from(lexicon)]?;
                let node = lexicon_index.trie.child(node, c)?;
                let gain = gain + step.total();
                let prospect = self.scorer.grammar_weight * lexicon_index.prospect(node);
                let estimate = places[origin as usize].best_end + gain + prospect;
                *best = best.max(estimate);
                prefixes.push(Prefix {
                    lexicon,
                    node,
                    origin,
                    gain,
                    estimate,
                    trail: Trail { last: index, before },
                });
                Some(())
            };
        for before in source.prefixes.clone().filter(|_| may_continue) {
            let Prefix { lexicon, node, origin, gain, estimate, .. } = prefixes[before as usize];
            if estimate >= source.prefix_floor {
                descend(prefixes, lexicon, node, origin, gain, before);
            }
        }
        for lexicon in (0..2).filter(|_| may_start) {
            descend(prefixes, lexicon, Trie::ROOT, step.place, 0.0, NONE);
        }
    }

    fn prefix_floor(&mut self, first: usize, best: f32) -> f32 {
        let (prefixes, floor) = (&self.trellis.prefixes[first..], best - self.beam.parse_width);
        if prefixes.len() <= self.beam.parses {
            return floor;
        }
        let estimates = &mut self.scratch.estimates;
        estimates.clear();
        estimates.extend(prefixes.iter().map(|prefix| prefix.estimate));
        floor.max(*estimates.select_nth_unstable_by(self.beam.parses - 1, |a, b| b.total_cmp(a)).1)
    }

    pub(super) fn index(&self, lexicon: u8) -> &'a Index {
        self.indexes[usize::from(lexicon)]
            .expect("a prefix comes from one of the scorer's lexicons")
    }

    /// Applies the word rules that end with the prefix.
    fn complete(&mut self, grammar: &Grammar, prefix: &Prefix) {
        let (index, weight) = (self.index(prefix.lexicon), self.scorer.grammar_weight);
        let best_before = self.trellis.places[prefix.origin as usize].best_end;
        for id in index.rules_at(prefix.node) {
            let rule = index.rule(id);
            let score = prefix.gain + weight * rule.cost.score();
            let most = best_before + score + weight * grammar.classes.ceiling(rule.class);
            if most < self.best_end - self.beam.parse_width {
                continue;
            }
            let edge = loose_edge(
                Piece::Word { lexicon: prefix.lexicon, rule: id },
                rule.class,
                prefix.trail,
                score,
            );
            if self.scorer.kana {
                self.complete_kana(grammar, prefix.origin, edge);
            } else {
                self.reach_end(self.connect(grammar, prefix.origin, edge), self.beam.parse_width);
            }
        }
    }

    /// Applies the best connection rule from a place's ends to the edge's class.
    #[inline]
    fn connect(&self, grammar: &Grammar, place: u32, edge: Edge) -> Offer {
        let row = grammar.classes.leading_to(edge.class);
        let (mut from, mut from_score) = (NONE, f32::NEG_INFINITY);
        for end in self.trellis.ends_of(place) {
            let score =
                end.score + self.scorer.grammar_weight * row[usize::from(end.class)].score();
            if score > from_score || from == NONE {
                (from, from_score) = (end.state, score);
            }
        }
        Offer { edge: Edge { from: From::Place(place), ..edge }, from, from_score, context: 0 }
    }

    /// Takes the word-formation chains one character further.
    fn spell(&mut self, grammar: &Grammar, index: u32, c: char) {
        let (step, trail) = (self.trellis.moves[index as usize], Trail::single(index));
        let (may_start, may_continue) = self.may_start_and_continue(&step);
        let (formation, weight) = (&grammar.formation, self.scorer.grammar_weight);
        let (letter, gain) = (formation.letter(c), step.total());
        let source = self.trellis.places[step.place as usize].clone();
        let edge = |starts, class| {
            loose_edge(Piece::Unknown { starts, katakana: false }, class, trail, gain)
        };
        let mut extension: Option<(Letter, [Costs; 2])> = None;
        for unknown in source.unknowns.filter(|_| may_continue) {
            let Unknown { state, score, chain, history, .. } =
                self.trellis.unknowns[unknown as usize];
            let offer =
                Offer::after(state, score, 0, edge(false, formation.classes[usize::from(chain)]));
            extension = extension.filter(|(previous, _)| *previous == history.letter);
            let (_, costs) = extension
                .get_or_insert_with(|| (history.letter, formation.extend(history.letter, letter)));
            let scores = costs[usize::from(history.is_first)].scores(chain.into());
            self.reach_letter(offer, scores, chain, History { letter, is_first: false });
        }
        let start = formation.start(letter);
        for (&class, chain) in formation.classes.iter().zip(0u8..).filter(|_| may_start) {
            let scores = start.scores(chain.into());
            let most = source.best_end
                + gain
                + weight * (grammar.classes.ceiling(class) + scores[0].max(scores[1]));
            if most >= self.best_end - self.beam.unknown_width {
                let offer = self.connect(grammar, step.place, edge(true, class));
                self.reach_letter(offer, scores, chain, History { letter, is_first: true });
            }
        }
    }

    /// Lets an unknown word end with a character, and go on after it.
    #[inline]
    pub(super) fn reach_letter(
        &mut self,
        offer: Offer,
        [goes_on, ends]: [f32; 2],
        chain: u8,
        history: History,
    ) {
        let (weight, width) = (self.scorer.grammar_weight, self.beam.unknown_width);
        self.reach_end(offer.plus(weight * ends), width);
        let offer = offer.plus(weight * goes_on);
        let (score, context) = (offer.score(), offer.context);
        if score < self.best_end.max(self.best_unknown) - width {
            return;
        }
        self.best_unknown = self.best_unknown.max(score);
        let unknowns = &mut self.scratch.unknowns;
        let same = unknowns
            .iter()
            .position(|u| (u.chain, u.history, u.context) == (chain, history, context));
        let slot = same.unwrap_or_else(|| {
            unknowns.push(Unknown {
                state: self.trellis.add_state(score),
                score,
                chain,
                history,
                context,
            });
            unknowns.len() - 1
        });
        let edge = Edge { to: unknowns[slot].state, ..offer.edge };
        unknowns[slot].score = self.trellis.add_edge(edge, offer.from, score);
    }

    /// Enters the state of the edge's class, unless the path is more than `width` behind.
    #[inline]
    pub(super) fn reach_end(&mut self, offer: Offer, width: f32) {
        let (score, class, context) = (offer.score(), offer.edge.class, offer.context);
        if score < self.best_end - width {
            return;
        }
        self.best_end = self.best_end.max(score);
        let Scratch { ends, slots, contextual_slots, .. } = &mut *self.scratch;
        let slot = if self.scorer.kana {
            contextual_slots.entry((class, context)).or_insert(NONE)
        } else {
            &mut slots[usize::from(class)]
        };
        if ends.get(*slot as usize).is_none_or(|end| end.class != class) {
            *slot = ends.len() as u32;
            ends.push(End { state: self.trellis.add_state(score), score, class, context });
        }
        let end = &mut ends[*slot as usize];
        end.score = self.trellis.add_edge(Edge { to: end.state, ..offer.edge }, offer.from, score);
    }

    /// Keeps the best of the new states, as a place.
    fn close(&mut self, first_prefix: usize, prefix_floor: f32, best_prefix: f32) -> u32 {
        let (trellis, beam) = (&mut *self.trellis, self.beam);
        let best_state = self.best_end.max(self.best_unknown);
        let (end_floor, unknown_floor) =
            (self.best_end - beam.parse_width, best_state - beam.unknown_width);
        let place = Place {
            ends: keep(
                &mut self.scratch.ends,
                &mut trellis.ends,
                |end| end.score,
                end_floor,
                beam.parses,
            ),
            unknowns: keep(
                &mut self.scratch.unknowns,
                &mut trellis.unknowns,
                |u| u.score,
                unknown_floor,
                beam.parses,
            ),
            prefixes: first_prefix as u32..trellis.prefixes.len() as u32,
            prefix_floor,
            best_end: self.best_end,
            estimate: best_state.max(best_prefix),
        };
        trellis.places.push(place);
        trellis.places.len() as u32 - 1
    }

    /// Applies the end rules at each place, and returns the final state.
    pub(super) fn finish(&mut self, places: impl Iterator<Item = (u32, f32, Context)>) -> u32 {
        let scorer = self.scorer;
        let mut offers = Vec::new();
        for (place, skipped, context) in places {
            let mut ends: Vec<_> = self
                .trellis
                .ends_of(place)
                .iter()
                .map(|&end| (end, self.end_rule(end.class)))
                .collect();
            if let Some(grammar) = scorer.grammar.filter(|_| scorer.open_end && !scorer.kana) {
                ends.extend(self.cut_words(grammar, place).map(|end| (end, 0.0)));
            }
            let gain = self.language_of_arcs().finish(context, scorer.open_end);
            for (end, rule) in ends {
                let gain = if scorer.kana { self.finish_kana(end.context) } else { gain };
                let step = Move { place, arc: NONE, symbol: NONE, skipped, channel: 0.0, gain };
                let trail = Trail::single(self.trellis.add_move(step));
                let edge = loose_edge(Piece::Finish, Classes::BOUNDARY, trail, step.total() + rule);
                offers.push(Offer::after(end.state, end.score, 0, edge));
            }
        }
        let last = self.trellis.add_state(f32::NEG_INFINITY);
        for offer in offers {
            self.trellis.add_edge(Edge { to: last, ..offer.edge }, offer.from, offer.score());
        }
        last
    }

    fn end_rule(&self, class: Class) -> f32 {
        let Scorer { grammar, grammar_weight, open_end, .. } = *self.scorer;
        grammar.map_or(0.0, |grammar| grammar_weight * grammar.classes.end_rule(class, open_end))
    }

    /// Ends each unfinished word as if it were its likeliest completion.
    fn cut_words(&mut self, grammar: &Grammar, place: u32) -> impl Iterator<Item = End> + use<> {
        let Place { prefixes, prefix_floor, .. } = self.trellis.places[place as usize].clone();
        let mut ends = Vec::new();
        for prefix in prefixes {
            let prefix = self.trellis.prefixes[prefix as usize];
            let index = self.index(prefix.lexicon);
            let alive = prefix.estimate >= prefix_floor;
            let Some(rule) = alive.then(|| index.completion(prefix.node)).flatten() else {
                continue;
            };
            let rule = index.rule(rule);
            let score = prefix.gain + self.scorer.grammar_weight * (rule.cost.score() + CUT_WORD);
            let offer = self.connect(
                grammar,
                prefix.origin,
                loose_edge(Piece::Cut, rule.class, prefix.trail, score),
            );
            let state = self.trellis.add_state(offer.score());
            let score =
                self.trellis.add_edge(Edge { to: state, ..offer.edge }, offer.from, offer.score());
            ends.push(End { state, score, class: rule.class, context: 0 });
        }
        ends.into_iter()
    }
}

/// Moves the best `most` of the items that reach `floor`, and says where they went.
#[inline]
fn keep<T: Copy>(
    items: &mut [T],
    kept: &mut Vec<T>,
    score: impl Fn(&T) -> f32,
    floor: f32,
    most: usize,
) -> std::ops::Range<u32> {
    if items.len() > most {
        items.select_nth_unstable_by(most - 1, |a, b| score(b).total_cmp(&score(a)));
    }
    let start = kept.len() as u32;
    kept.extend(items.iter().take(most).filter(|item| score(item) >= floor));
    start..kept.len() as u32
}
