//! Which models score a window, with what weights, and how wide the beam then is.

use super::decoder::Plan;
use super::intake::{Kind, Window};
use crate::api::Unit;
use crate::bunsetsu::Grammar;
use crate::ngram::{Ngram, Tokens};
use crate::script::Script;
use crate::search::{Beam, Language, Scorer};

/// With kana input there is little else to go by, so the weights are never less than this in sum.
const KANA_WEIGHT: f32 = 1.0;
/// How much of a missing model's weight the other takes on. The two know much the same things.
const INHERITED: f32 = 0.7;
/// A line with no Japanese and this many letters is in another language.
const FOREIGN_LETTERS: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Scorers<'a> {
    /// Chooses the text.
    pub(super) chooser: Scorer<'a>,
    /// Divides it into words, if the chooser has no grammar.
    pub(super) analyser: Scorer<'a>,
}

fn has_japanese(text: &str) -> bool {
    text.chars().any(|c| Script::of(c).is_japanese())
}

impl Plan {
    pub(super) fn scorers(&self, window: &Window, warnings: &mut Vec<String>) -> Scorers<'_> {
        let (config, weights) = (&self.config, &self.weights);
        let certain = window.lattice.has_one_path() && !config.reading;
        let foreign = self.is_foreign(window);
        let wants_parse = !certain || !config.omit_words || !config.omit_confidence;
        let parses = wants_parse && !(foreign && window.lattice.unit == Unit::Word);
        let grammar = parses.then(|| self.grammar()).flatten();
        let analyser = self.analyser(grammar, window.open_start, window.open_end);
        if certain && window.kind == Kind::Text && self.corrects && self.profile.edits.is_none() {
            let reason =
                "plain text is taken as certain; to correct it, name a profile such as ocr-text";
            warnings.extend(
                self.options_for_choosing().map(|name| format!("{name} has no effect: {reason}")),
            );
        }
        // Text that is certain so far may yet become a lattice, whose search must start the same way.
        let stays_certain = certain && (window.fixed_to.is_none() || !self.corrects);
        if stays_certain || config.reading && weights.grammar + weights.ngram == 0.0 {
            return Scorers { chooser: analyser, analyser };
        }
        Scorers { chooser: self.chooser(window, analyser, foreign, warnings), analyser }
    }

    pub(super) fn analyser<'a>(
        &'a self,
        grammar: Option<&'a Grammar>,
        open_start: bool,
        open_end: bool,
    ) -> Scorer<'a> {
        Scorer {
            grammar,
            user_words: self.user_words.as_ref().map(|words| &words.lexicon),
            grammar_weight: 1.0,
            kana: self.config.reading,
            open_start,
            open_end,
            ..Scorer::default()
        }
    }

    /// Whether a model of Japanese would only do harm.
    fn is_foreign(&self, window: &Window) -> bool {
        let text = &window.own_text;
        let lettered = || text.chars().filter(|c| c.is_alphabetic()).count() >= FOREIGN_LETTERS;
        !self.config.reading
            && !text.is_empty()
            && !has_japanese(text)
            && (window.lattice.unit == Unit::Word || self.model.grammar.is_some() && lettered())
    }

    /// Whether more input could not change who scores the window.
    pub(super) fn scorers_are_settled(&self, window: &Window) -> bool {
        has_japanese(&window.own_text)
            || self.model.grammar.is_none() && window.lattice.unit != Unit::Word
    }

    fn ngram(&self, window: &Window, foreign: bool, warnings: &mut Vec<String>) -> Option<&Ngram> {
        let model =
            self.model.ngram.as_ref().filter(|_| self.weights.ngram > 0.0).map(|model| model.get());
        let model = model.filter(|model| !foreign || model.vocabulary.tokens != Tokens::Characters);
        match model.filter(|_| !self.config.reading).map(|model| model.vocabulary.coverage(&window.own_text)) {
            None if foreign => warnings.push(format!(
                "{} is no model of these words, so the recognizer's scores decide; give a grammar or an n-gram model",
                self.model_version
            )),
            Some((known, all)) if 2 * known < all => warnings.push(format!(
                "the n-gram model knows only {known} of the input's {all} tokens; check the model and the unit"
            )),
            _ => {}
        }
        model
    }

    fn chooser<'a>(
        &'a self,
        window: &Window,
        analyser: Scorer<'a>,
        foreign: bool,
        warnings: &mut Vec<String>,
    ) -> Scorer<'a> {
        let (weights, kana) = (&self.weights, self.config.reading);
        let ngram = self.ngram(window, foreign, warnings);
        let joint =
            kana || weights.grammar > 0.0 && !foreign && (self.effort.joint || ngram.is_none());
        let grammar = analyser.grammar.filter(|_| joint);

        let with = |own: f32, other: f32, other_is_there: bool| {
            if other_is_there { own } else { own + INHERITED * other }
        };
        let mut grammar_weight =
            grammar.map_or(0.0, |_| with(weights.grammar, weights.ngram, ngram.is_some()));
        let mut weight =
            ngram.map_or(0.0, |_| with(weights.ngram, weights.grammar, grammar.is_some()));
        if kana {
            let scale = (KANA_WEIGHT / (grammar_weight + weight)).max(1.0);
            // Only the grammar offers words, so it always has some say.
            (grammar_weight, weight) = ((scale * grammar_weight).max(0.05), scale * weight);
        }
        let adaptation =
            ngram.and(self.adaptation.as_deref()).map(|model| (model, weights.adaptation));
        let knows_rarity =
            !kana && ngram.is_some_and(|model| model.vocabulary.tokens != Tokens::Words);
        Scorer {
            grammar,
            user_words: grammar.and(analyser.user_words),
            grammar_weight,
            language: Language { ngram, adaptation, weight, phrases: self.phrases.as_deref() },
            length_bonus: if grammar_weight + weight > 0.0 { weights.length_bonus } else { 0.0 },
            rarity_bonus: if knows_rarity { weights.rarity_bonus } else { 0.0 },
            refunds: !window.lattice.has_one_path() || window.kind != Kind::Text,
            ..analyser
        }
    }

    /// The preset's beam, in the units of the scorer's weights, and `wider` by some nats.
    pub(super) fn beam(&self, scorer: &Scorer, wider: f32) -> Beam {
        let beam = self.effort.beam;
        if self.effort.exact {
            return beam;
        }
        // A list of n texts needs room for them.
        let room = (self.candidates() as f32).ln() + wider;
        let (width, places) =
            (beam.width + room, beam.places.max(self.candidates().min(8 * beam.places)));
        if scorer.kana {
            let scale = 1.3 * (scorer.grammar_weight + scorer.language.weight);
            let (parse_width, unknown_width) =
                (scale * (beam.parse_width + room), scale * beam.parse_width);
            return Beam { width: 2.0 * width, places, parse_width, unknown_width, ..beam };
        }
        // Without n-grams to tell them apart, all texts meet at one place.
        let texts = if scorer.language.ngram.is_none() && scorer.refunds { width } else { room };
        let weighted = |width: f32| scorer.grammar_weight * width + texts;
        Beam {
            width,
            places,
            parse_width: weighted(beam.parse_width),
            unknown_width: weighted(beam.unknown_width),
            ..beam
        }
    }
}
