//! The scores that depend on the text alone: n-grams and phrases.

use std::ops::AddAssign;

use super::TYPICAL_CHARACTER;
use crate::bunsetsu::OPEN_END;
use crate::ngram::{self, Ngram, Tokens};
use crate::phrase::Phrases;

const TYPICAL_WORD: f32 = 5.0;
/// For each character of a word outside the vocabulary, or running words together would be free.
const OUTSIDE_CHARACTER: f32 = -2.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct Language<'a> {
    pub(crate) ngram: Option<&'a Ngram>,
    /// A second model over the same kind of token, and its share of the mixture.
    pub(crate) adaptation: Option<(&'a Ngram, f32)>,
    pub(crate) weight: f32,
    pub(crate) phrases: Option<&'a Phrases>,
}

/// What is remembered of the text so far.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Context {
    main: ngram::State,
    adapted: ngram::State,
    phrase: u32,
}

/// Equal for contexts that score every continuation alike.
pub(super) type Key = (u64, u64, u32);

impl Context {
    #[inline]
    pub(super) fn key(&self) -> Key {
        (self.main.key(), self.adapted.key(), self.phrase)
    }
}

/// Weighted scores.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Gain {
    pub(super) ngram: f32,
    pub(super) phrases: f32,
    /// The typical cost of the tokens, paid back.
    pub(super) refund: f32,
}

impl Gain {
    #[inline]
    pub(super) fn total(self) -> f32 {
        self.ngram + self.phrases + self.refund
    }
}

impl AddAssign for Gain {
    fn add_assign(&mut self, other: Self) {
        self.ngram += other.ngram;
        self.phrases += other.phrases;
        self.refund += other.refund;
    }
}

impl Language<'_> {
    pub(super) fn sentence_start(&self) -> Context {
        Context {
            main: self.ngram.map(Ngram::sentence_start).unwrap_or_default(),
            adapted: self.adaptation.map(|(model, _)| model.sentence_start()).unwrap_or_default(),
            phrase: Phrases::START,
        }
    }

    #[inline]
    pub(super) fn read(&self, context: &mut Context, text: impl Iterator<Item = char>) -> Gain {
        let mut gain = Gain::default();
        for c in text {
            if let Some(phrases) = self.phrases {
                gain.phrases += phrases.read(&mut context.phrase, c);
            }
            gain += self.step(context, |model, state| model.read(state, c));
        }
        gain
    }

    #[inline]
    pub(super) fn prefetch(&self, context: &Context) {
        self.ngram.iter().for_each(|model| model.prefetch(&context.main));
    }

    /// Scores the unfinished word, if the model is over words.
    pub(super) fn end_word(&self, context: &mut Context) -> Gain {
        self.step(context, Ngram::end_word)
    }

    pub(super) fn finish(&self, mut context: Context, open: bool) -> Gain {
        let mut gain = self.end_word(&mut context);
        if self.ngram.is_some() {
            let end = self
                .mix(&mut context, |model, state| Some(model.sentence_end(*state)))
                .unwrap_or(0.0);
            gain.ngram += self.weight * if open { (end.exp() + OPEN_END).ln() } else { end };
        }
        gain
    }

    #[inline]
    fn step(
        &self,
        context: &mut Context,
        step: impl Fn(&Ngram, &mut ngram::State) -> Option<f32>,
    ) -> Gain {
        let (ngram, refund) = match self.mix(context, step) {
            Some(score) => (score, self.typical()),
            None if context.main.is_outside_vocabulary()
                && (self.adaptation.is_none() || context.adapted.is_outside_vocabulary()) =>
            {
                (OUTSIDE_CHARACTER, 0.0)
            }
            None => (0.0, 0.0),
        };
        Gain { ngram: self.weight * ngram, refund: self.weight * refund, phrases: 0.0 }
    }

    #[inline]
    fn mix(
        &self,
        context: &mut Context,
        step: impl Fn(&Ngram, &mut ngram::State) -> Option<f32>,
    ) -> Option<f32> {
        let main = step(self.ngram?, &mut context.main);
        let Some((model, share)) = self.adaptation else { return main };
        let (main, adapted) = main.zip(step(model, &mut context.adapted))?;
        Some(((1.0 - share) * main.exp() + share * adapted.exp()).max(f32::MIN_POSITIVE).ln())
    }

    #[inline]
    fn typical(&self) -> f32 {
        match self.ngram {
            Some(model) if model.vocabulary.tokens == Tokens::Words => TYPICAL_WORD,
            Some(_) => TYPICAL_CHARACTER,
            None => 0.0,
        }
    }

    pub(super) fn refund_of_a_character(&self) -> f32 {
        let over_words = self.ngram.is_some_and(|model| model.vocabulary.tokens == Tokens::Words);
        if over_words { 0.0 } else { self.ceiling() }
    }

    /// The most that the n-gram model can add for one character.
    pub(super) fn ceiling(&self) -> f32 {
        self.weight * self.typical()
    }

    #[inline]
    pub(super) fn credit(&self, context: &Context) -> f32 {
        self.phrases.map_or(0.0, |phrases| phrases.credit(context.phrase))
    }
}
