//! What differs when the labels are readings: the text is known only once a word is chosen, so the
//! n-gram model reads it then, and each state carries a context.

use super::column::{Columns, Offer, loose_edge};
use super::language::{Context, Gain};
use super::trellis::{Edge, End, Move, Piece, Trail, Unknown};
use crate::bunsetsu::Grammar;
use crate::bunsetsu::formation::History;
use crate::script;

/// How a kana that no dictionary word covers is written.
pub(super) fn written(c: char, katakana: bool) -> char {
    if katakana { script::to_katakana(c) } else { script::to_hiragana(c) }
}

impl Columns<'_> {
    pub(super) fn context_id(&mut self, context: Context) -> u32 {
        *self.scratch.context_ids.entry(context.key()).or_insert_with(|| {
            self.trellis.contexts.push(context);
            self.trellis.contexts.len() as u32 - 1
        })
    }

    /// Offers a word after each of the place's ends.
    pub(super) fn complete_kana(&mut self, grammar: &Grammar, place: u32, edge: Edge) {
        let Piece::Word { lexicon, rule } = edge.piece else { return };
        let (homophone, spelling) = self.scorer.lexicon(lexicon).readings().homophone(rule);
        let share = self
            .scorer
            .language
            .ngram
            .map_or(0.0, |_| self.scorer.language.weight * homophone.share.score());
        let width = self.beam.parse_width;
        for end in self.trellis.places[place as usize].ends.clone() {
            let offer = self.connect_kana(grammar, end, edge);
            if let Some(offer) = self.write(offer, spelling.chars(), share, width) {
                self.reach_end(offer, width);
            }
        }
    }

    /// Takes the word-formation chains one character further, in each way of writing it.
    pub(super) fn spell_kana(&mut self, grammar: &Grammar, index: u32, c: char) {
        let step = self.trellis.moves[index as usize];
        let (may_start, may_continue) = self.may_start_and_continue(&step);
        let (formation, source) =
            (&grammar.formation, self.trellis.places[step.place as usize].clone());
        let ways = if written(c, true) == written(c, false) { 1 } else { 2 };
        for katakana in [false, true].into_iter().take(ways) {
            let c = written(c, katakana);
            let letter = formation.letter(c);
            let edge = |starts, class| {
                loose_edge(
                    Piece::Unknown { starts, katakana },
                    class,
                    Trail::single(index),
                    step.total(),
                )
            };
            let reach = |columns: &mut Self, offer: Offer, scores: [f32; 2], chain, is_first| {
                let width = columns.beam.unknown_width
                    + columns.scorer.grammar_weight * scores[0].max(scores[1]);
                if let Some(offer) = columns.write(offer, [c].into_iter(), 0.0, width) {
                    columns.reach_letter(offer, scores, chain, History { letter, is_first });
                }
            };
            for unknown in source.unknowns.clone().filter(|_| may_continue) {
                let Unknown { state, score, chain, history, context } =
                    self.trellis.unknowns[unknown as usize];
                let offer = Offer::after(
                    state,
                    score,
                    context,
                    edge(false, formation.classes[usize::from(chain)]),
                );
                let costs = formation.extend(history.letter, letter)[usize::from(history.is_first)];
                reach(self, offer, costs.scores(chain.into()), chain, false);
            }
            for (&class, chain) in formation.classes.iter().zip(0u8..).filter(|_| may_start) {
                let scores = formation.start(letter).scores(chain.into());
                for end in source.ends.clone() {
                    reach(
                        self,
                        self.connect_kana(grammar, end, edge(true, class)),
                        scores,
                        chain,
                        true,
                    );
                }
            }
        }
    }

    fn connect_kana(&self, grammar: &Grammar, end: u32, edge: Edge) -> Offer {
        let End { state, score, class, context } = self.trellis.ends[end as usize];
        let connection = self.scorer.grammar_weight * grammar.classes.connection(class, edge.class);
        Offer::after(state, score, context, edge).plus(connection)
    }

    /// Has the language read an edge's text, unless the path ends more than `width` behind.
    fn write(
        &mut self,
        mut offer: Offer,
        text: impl Iterator<Item = char>,
        share: f32,
        width: f32,
    ) -> Option<Offer> {
        let language = &self.scorer.language;
        let floor = self.best_end - width;
        if offer.score() + share + language.phrases.map_or(0.0, |phrases| phrases.highest) < floor {
            return None;
        }
        let mut context = self.trellis.contexts[offer.context as usize];
        let read = language.read(&mut context, text);
        // The input's length is given, so nothing is paid back for the output's.
        let gain = Gain { ngram: read.ngram + share, refund: 0.0, ..read };
        offer = offer.plus(gain.total());
        if offer.score() < floor {
            return None;
        }
        let last = Move { gain, ..self.trellis.moves[offer.edge.trail.last as usize] };
        offer.edge.trail.last = self.trellis.add_move(last);
        Some(Offer { context: self.context_id(context), ..offer })
    }

    pub(super) fn finish_kana(&self, context: u32) -> Gain {
        let gain = self
            .scorer
            .language
            .finish(self.trellis.contexts[context as usize], self.scorer.open_end);
        Gain { refund: 0.0, ..gain }
    }
}
