//! Decoding one window: choosing who scores it, and running the search.

use super::confidence;
use super::decoder::Plan;
use super::describe::Describer;
use super::intake::Window;
use super::scoring::Scorers;
use super::spare::with_workspace;
use crate::Result;
use crate::api::{Method, SegmentResult};
use crate::budget::Budget;
use crate::bunsetsu::lexicon::Lexicon;
use crate::bunsetsu::{Grammar, baseline};
use crate::script;
use crate::search::{Language, Parse, Scorer, Source, Step, Token, Workspace};

pub(super) const STEPS_PER_CERTAIN_CHARACTER: usize = 64;

/// A path, with the probability of each step and of the whole text, if they were asked for.
struct Reading {
    parse: Parse,
    confidences: Option<(Vec<f32>, f32)>,
}

impl Plan {
    /// Context is written text, which kana cannot be matched against.
    pub(super) fn reads_context(&self) -> bool {
        !self.config.reading && self.config.grammar.is_none()
    }

    pub(super) fn lexicons_for_edits(&self) -> Vec<&Lexicon> {
        let proposes = self
            .profile
            .edits
            .as_ref()
            .is_some_and(|edits| edits.lexicon + edits.lexicon_insertion > 0.0);
        let grammar = self
            .model
            .grammar
            .as_ref()
            .filter(|_| proposes && self.effort.joint && !self.config.reading);
        let user_words = grammar.and(self.user_words.as_ref()).map(|words| &words.lexicon);
        grammar.map(|grammar| &grammar.get().lexicon).into_iter().chain(user_words).collect()
    }

    pub(super) fn recognize(&self, window: &Window, budget: &mut Budget) -> Result<SegmentResult> {
        if let Some(grammar) = &self.user_grammar {
            return self.parse(grammar, window, budget);
        }
        let mut result = SegmentResult::default();
        if let Some(grammar) =
            self.model.grammar.as_ref().filter(|_| self.config.method() == Method::LeastBunsetsu)
        {
            return self.least_bunsetsu(grammar.get(), window, budget);
        }
        let Scorers { chooser, analyser } = self.scorers(window, &mut result.warnings);
        let (readings, total) = with_workspace(|workspace| {
            if window.lattice.has_one_path() && !chooser.kana {
                return self.analyse(workspace, window, &chooser, budget);
            }
            let found = self.search(workspace, window, &chooser, budget)?;
            // An unfinished phrase widens the beam, which must not show.
            let unused = found.0.iter().all(|reading| reading.parse.scores.phrases == 0.0);
            if unused && chooser.language.phrases.is_some_and(|phrases| !phrases.any_negative) {
                let plain =
                    Scorer { language: Language { phrases: None, ..chooser.language }, ..chooser };
                return self.search(workspace, window, &plain, budget);
            }
            Ok(found)
        })?;
        result.total_log_probability = total;
        let later_grammar =
            analyser.grammar.filter(|_| chooser.grammar.is_none() && !self.config.omit_words);
        for Reading { mut parse, confidences } in readings {
            if let Some(grammar) = later_grammar {
                budget.spend(STEPS_PER_CERTAIN_CHARACTER * parse.steps.len())?;
                let (steps, width) = (parse.steps.clone(), self.effort.certain_width);
                parse.tokens = with_workspace(|workspace| {
                    workspace.parse_path(window.lattice, steps, grammar, &analyser, width).tokens
                });
            }
            parse.join_split_runs(window.lattice);
            let describer =
                Describer { plan: self, window, chooser: &chooser, analyser: &analyser };
            result.alternatives.push(describer.describe(&parse, confidences, budget)?);
        }
        result.recognizer_text.clone_from(&window.own_text);
        Ok(result)
    }

    /// The best text of a growing window, and the start of it that can no longer change.
    pub(super) fn guess(&self, window: &Window, budget: &mut Budget) -> Result<(String, String)> {
        if self.config.grammar.is_some() {
            return Ok((window.own_text.clone(), String::new()));
        }
        let Scorers { chooser, analyser } = self.scorers(window, &mut Vec::new());
        let describer = Describer { plan: self, window, chooser: &chooser, analyser: &analyser };
        let settle_at = window
            .fixed_to
            .filter(|_| self.best_path_is_final() && self.scorers_are_settled(window));
        with_workspace(|workspace| {
            let search = workspace.search(
                window.lattice,
                &chooser,
                self.beam(&chooser, 0.0),
                settle_at,
                budget,
            )?;
            Ok((describer.text(&search.best()), describer.text(&search.settled())))
        })
    }

    /// Whether nothing that follows the search can put another text in place of its best.
    fn best_path_is_final(&self) -> bool {
        self.phrases.is_none()
            && self.nbest() == 1
            && self.config.preferences.is_none()
            && self.config.method() != Method::LeastBunsetsu
    }

    /// The best readings, and ln P(x).
    fn search(
        &self,
        workspace: &mut Workspace,
        window: &Window,
        scorer: &Scorer,
        budget: &mut Budget,
    ) -> Result<(Vec<Reading>, Option<f64>)> {
        // A beam that leaves the list short is widened.
        let mut widenings =
            [0.0, 6.0, 24.0].into_iter().take(if self.effort.exact { 1 } else { 3 });
        let (search, parses) = loop {
            let beam = self.beam(scorer, widenings.next().unwrap_or_default());
            let search = workspace.search(window.lattice, scorer, beam, None, budget)?;
            let parses = search.nbest(self.candidates(), budget)?;
            if parses.len() >= self.nbest() || widenings.len() == 0 {
                break (search, parses);
            }
        };
        if self.config.omit_confidence {
            return Ok((
                parses.into_iter().map(|parse| Reading { parse, confidences: None }).collect(),
                None,
            ));
        }
        let behind = parses[0].scores.total() - parses[parses.len() - 1].scores.total();
        let posteriors =
            search.posteriors(self.effort.posterior_width + behind.max(0.0) as f32, budget)?;
        let total = posteriors.total - parses[0].context_score;
        let mut readings = Vec::new();
        for parse in parses {
            budget.spend(posteriors.size())?;
            let mut steps = confidence::of_steps(window, &parse.steps, &posteriors.arcs);
            if scorer.kana {
                let spellings = search.spelling_probabilities(&parse, &posteriors);
                steps
                    .iter_mut()
                    .zip(spellings)
                    .for_each(|(step, spelling)| *step = step.min(spelling));
            } else if !self.effort.exact {
                steps.iter_mut().for_each(|step| *step = self.profile.confidence.apply(*step));
            }
            let confidences = Some((steps, search.text_probability(&parse, &posteriors, budget)?));
            readings.push(Reading { parse, confidences });
        }
        Ok((readings, Some(total)))
    }

    /// The one reading of text that is certain, and ln P(x).
    fn analyse(
        &self,
        workspace: &mut Workspace,
        window: &Window,
        scorer: &Scorer,
        budget: &mut Budget,
    ) -> Result<(Vec<Reading>, Option<f64>)> {
        let (lattice, arcs) = (window.lattice, 0..window.lattice.arc_count() as u32);
        let steps = Step::along(lattice, arcs.clone());
        budget.spend(STEPS_PER_CERTAIN_CHARACTER * steps.len())?;
        let mut parse = match scorer.grammar {
            Some(grammar) => {
                workspace.parse_path(lattice, steps, grammar, scorer, self.effort.certain_width)
            }
            None => Parse::unscored(steps, Vec::new()),
        };
        parse.scores.channel = arcs.map(|arc| f64::from(lattice.arc(arc).score)).sum();
        if self.config.omit_confidence {
            return Ok((vec![Reading { parse, confidences: None }], None));
        }
        let search = workspace.search(lattice, scorer, self.beam(scorer, 0.0), None, budget)?;
        let total = search.posteriors(self.effort.posterior_width, budget)?.total
            - search.best().context_score;
        let total = Some(total.max(parse.scores.total()));
        Ok((vec![Reading { confidences: Some((vec![1.0; parse.steps.len()], 1.0)), parse }], total))
    }

    fn least_bunsetsu(
        &self,
        grammar: &Grammar,
        window: &Window,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        let (lattice, kana) = (window.lattice, self.config.reading);
        let scorer = Scorer { grammar: Some(grammar), kana, ..Scorer::default() };
        let steps = Step::along(lattice, lattice.best_path());
        let characters = steps.iter().map(|step| lattice.symbol(step.symbol).folded).enumerate();
        let sounds = characters.map(|(at, c)| (at, if kana { script::to_hiragana(c) } else { c }));
        let (places, text): (Vec<usize>, Vec<char>) =
            sounds.filter(|(_, c)| !c.is_whitespace()).unzip();
        let (found, ties) =
            baseline::parse(grammar, scorer.index(&grammar.lexicon), &text, budget)?;
        let token = |baseline::Token { start, end, class, rule }| {
            let (source, written) =
                rule.map_or((Source::Unknown, None), |rule| scorer.word(0, rule));
            Token { steps: places[start]..places[end - 1] + 1, class, source, written }
        };
        let parse = Parse::unscored(steps, found.into_iter().map(token).collect());
        let describer =
            Describer { plan: self, window, chooser: &Scorer::default(), analyser: &scorer };
        Ok(SegmentResult {
            alternatives: vec![describer.describe(&parse, None, budget)?],
            recognizer_text: window.own_text.clone(),
            parse_count: Some(ties),
            ..SegmentResult::default()
        })
    }
}
