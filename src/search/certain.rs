//! The short way for a single path, when only its words are wanted.

use super::{Parse, Scorer, Source, Step, Token, Workspace};
use crate::bunsetsu::viterbi::{self, Input, Settings, Word};
use crate::bunsetsu::{EITHER_START, Grammar};
use crate::lattice::{Lattice, Origin};

impl Workspace {
    /// Parses folded characters with the grammar alone.
    pub(crate) fn parse_text(
        &mut self,
        text: &[Input],
        grammar: &Grammar,
        scorer: &Scorer,
        width: f32,
    ) -> Vec<Word> {
        let indexes: Vec<_> = scorer.lexicons().map(|lexicon| &lexicon.spellings).collect();
        let settings = Settings { open_start: scorer.open_start, open_end: scorer.open_end, width };
        viterbi::parse(&mut self.chart, grammar, &indexes, text, settings)
    }

    /// The same for the steps of a path, at weight 1.
    pub(crate) fn parse_path(
        &mut self,
        lattice: &Lattice,
        steps: Vec<Step>,
        grammar: &Grammar,
        scorer: &Scorer,
        width: f32,
    ) -> Parse {
        let input = |step: &Step| Input {
            character: lattice.symbol(step.symbol).folded,
            may_start: !lattice.symbol(step.symbol).is_tail(),
            may_continue: !lattice.follows_space(step.arc, step.symbol),
        };
        let text: Vec<Input> = steps.iter().map(input).collect();
        let words = self.parse_text(&text, grammar, scorer, width);

        let is_context = |step: &Step| lattice.symbol(step.symbol).origin == Origin::CONTEXT;
        let inside =
            words.iter().filter(|word| !steps[word.start..word.end].iter().all(is_context));
        let start = if scorer.open_start { EITHER_START } else { 0.0 };
        let grammar_score =
            f64::from(start) + inside.map(|word| f64::from(word.score)).sum::<f64>();
        let mut parse = Parse::unscored(steps, words.iter().map(Token::from).collect());
        parse.scores.grammar = grammar_score;
        parse
    }
}

impl From<&Word> for Token {
    fn from(&Word { start, end, class, rule, .. }: &Word) -> Self {
        let source =
            rule.map_or(Source::Unknown, |(lexicon, word)| Source::Lexicon { lexicon, word });
        Self { steps: start..end, class, source, written: None }
    }
}
