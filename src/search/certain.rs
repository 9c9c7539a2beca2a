//! The short way for a single path, when only its words are wanted.

use super::{Parse, Scorer, Source, Step, Token, Workspace};
use crate::bunsetsu::viterbi::{self, Input, Settings, Word};
use crate::bunsetsu::{EITHER_START, Grammar};
use crate::lattice::{Lattice, Origin};

impl Workspace {
    /// Parses the steps of a path with the grammar alone, at weight 1.
    pub(crate) fn parse_path(
        &mut self,
        lattice: &Lattice,
        steps: Vec<Step>,
        grammar: &Grammar,
        scorer: &Scorer,
        width: f32,
    ) -> Parse {
        self.inputs.clear();
        self.inputs.extend(steps.iter().map(|step| Input {
            character: lattice.symbol(step.symbol).folded,
            may_start: !lattice.symbol(step.symbol).is_tail(),
            may_continue: !lattice.follows_space(step.arc, step.symbol),
        }));
        let indexes: Vec<_> = scorer.lexicons().map(|lexicon| &lexicon.spellings).collect();
        let settings = Settings { open_start: scorer.open_start, open_end: scorer.open_end, width };
        let words = viterbi::parse(&mut self.chart, grammar, &indexes, &self.inputs, settings);

        let is_context = |step: &Step| lattice.symbol(step.symbol).origin == Origin::CONTEXT;
        let inside =
            words.iter().filter(|word| !steps[word.start..word.end].iter().all(is_context));
        let start = if scorer.open_start { EITHER_START } else { 0.0 };
        let grammar_score =
            f64::from(start) + inside.map(|word| f64::from(word.score)).sum::<f64>();
        let token = |&Word { start, end, class, rule, .. }: &Word| {
            let source =
                rule.map_or(Source::Unknown, |(lexicon, word)| Source::Lexicon { lexicon, word });
            Token { steps: start..end, class, source, written: None }
        };
        let mut parse = Parse::unscored(steps, words.iter().map(token).collect());
        parse.scores.grammar = grammar_score;
        parse
    }
}
