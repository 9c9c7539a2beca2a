//! Decoding one window: choosing who scores it, and running the search.

use std::cell::Cell;

use super::confidence;
use super::decoder::Plan;
use super::describe::Describer;
use super::intake::{Kind, Window};
use crate::Result;
use crate::api::{Method, SegmentResult, Unit};
use crate::budget::Budget;
use crate::bunsetsu::lexicon::Lexicon;
use crate::bunsetsu::{Grammar, baseline};
use crate::lattice::Lattice;
use crate::ngram::Tokens;
use crate::script::{self, Script};
use crate::search::{Beam, Language, Parse, Scorer, Source, Step, Token, Workspace};

/// With kana input there is little else to go by, so the weights are never less than this in sum.
const KANA_WEIGHT: f32 = 1.0;

const STEPS_PER_CERTAIN_CHARACTER: usize = 64;

thread_local! {
    static WORKSPACE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
    static LATTICE: Cell<Option<Lattice>> = const { Cell::new(None) };
}

/// An empty lattice, with the memory of the thread's last.
pub(super) fn spare_lattice(unit: Unit) -> Lattice {
    let mut lattice = LATTICE.take().unwrap_or_default();
    lattice.reset(unit);
    lattice
}

pub(super) fn return_lattice(lattice: Lattice) {
    LATTICE.set(Some(lattice).filter(|lattice| lattice.arc_count() < 100_000));
}

fn with_workspace<T>(work: impl FnOnce(&mut Workspace) -> T) -> T {
    let mut workspace = WORKSPACE.take().unwrap_or_default();
    let outcome = work(&mut workspace);
    WORKSPACE.set(Some(workspace).filter(|workspace| !workspace.is_bloated()));
    outcome
}

/// A path, with the probability of each step and of the whole text, if they were asked for.
struct Reading {
    parse: Parse,
    confidences: Option<(Vec<f32>, f32)>,
}

impl Plan {
    /// Context is written text, which kana cannot be matched against.
    pub(super) fn reads_context(&self) -> bool {
        !self.config.reading && self.user_grammar.is_none()
    }

    pub(super) fn lexicons_for_edits(&self) -> Vec<&Lexicon> {
        let proposes = self
            .profile
            .edits
            .as_ref()
            .is_some_and(|edits| edits.lexicon + edits.lexicon_insertion > 0.0);
        let grammar = self.model.grammar.as_ref().filter(|_| proposes && !self.config.reading);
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
        let (chooser, analyser) = self.scorers(window, &mut result.warnings);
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
            let describer =
                Describer { plan: self, window, chooser: &chooser, analyser: &analyser };
            result.alternatives.push(describer.describe(&parse, confidences, budget)?);
        }
        result.recognizer_text.clone_from(&window.own_text);
        Ok(result)
    }

    /// The best text of a growing window, and the start of it that can no longer change.
    pub(super) fn guess(&self, window: &Window, budget: &mut Budget) -> Result<(String, String)> {
        if self.user_grammar.is_some() {
            return Ok((window.own_text.clone(), String::new()));
        }
        let (chooser, analyser) = self.scorers(window, &mut Vec::new());
        let describer = Describer { plan: self, window, chooser: &chooser, analyser: &analyser };
        let settle_at = window
            .fixed_to
            .filter(|_| self.best_path_is_final() && window.lattice.unit != Unit::Word);
        with_workspace(|workspace| {
            let search = workspace.search(
                window.lattice,
                &chooser,
                self.beam(&chooser),
                settle_at,
                budget,
            )?;
            Ok((describer.text(&search.best()), describer.text(&search.settled())))
        })
    }

    /// Whether nothing that follows the search can put another text in place of its best.
    fn best_path_is_final(&self) -> bool {
        self.phrases.is_none() && self.config.method() != Method::LeastBunsetsu
    }

    /// Who chooses the text, and who then divides it into words if the first has no grammar.
    fn scorers(&self, window: &Window, warnings: &mut Vec<String>) -> (Scorer<'_>, Scorer<'_>) {
        let (config, weights, lattice) = (&self.config, &self.weights, window.lattice);
        let certain = lattice.has_one_path() && !config.reading;
        let foreign = lattice.unit == Unit::Word
            && !window.own_text.chars().any(|c| Script::of(c).is_japanese());
        let parses = !foreign && (!certain || !config.omit_words || !config.omit_confidence);
        let base = Scorer {
            kana: config.reading,
            open_start: window.open_start,
            open_end: window.open_end,
            ..Scorer::default()
        };
        let analyser = Scorer {
            grammar: (parses || config.reading).then(|| self.grammar()).flatten(),
            user_words: self.user_words.as_ref().map(|words| &words.lexicon),
            grammar_weight: 1.0,
            ..base
        };
        if certain && window.kind == Kind::Text && self.corrects && self.profile.edits.is_none() {
            let reason =
                "plain text is taken as certain; to correct it, name a profile such as ocr-text";
            warnings.extend(
                self.options_for_choosing().map(|name| format!("{name} has no effect: {reason}")),
            );
        }
        // Text that is certain so far may yet be a lattice, whose search must start the same way.
        if certain && (window.fixed_to.is_none() || !self.corrects)
            || config.reading && weights.grammar == 0.0 && weights.ngram == 0.0
        {
            return (analyser, analyser);
        }

        let mut ngram =
            self.model.ngram.as_ref().filter(|_| weights.ngram > 0.0).map(|ngram| ngram.get());
        if foreign && ngram.is_some_and(|model| model.vocabulary.tokens == Tokens::Characters) {
            ngram = None;
        }
        if foreign && ngram.is_none() && !window.own_text.is_empty() {
            let name = &self.model_version;
            warnings.push(format!("{name} is no model of these words, so the recognizer's scores decide; give a grammar or an n-gram model"));
        }
        if let Some((known, all)) = ngram
            .filter(|_| !config.reading)
            .map(|model| model.vocabulary.coverage(&window.own_text))
            && 2 * known < all
        {
            warnings.push(format!("the n-gram model knows only {known} of the input's {all} tokens; check the model and the unit"));
        }
        let joint =
            config.reading || weights.grammar > 0.0 && (self.effort.joint || ngram.is_none());
        let grammar = analyser.grammar.filter(|_| joint);
        // A model that works alone carries the other's weight too, though not in full.
        let alone = |present: bool, own: f32, other: f32| {
            if present || own == 0.0 { own } else { own + 0.7 * other }
        };
        let mut grammar_weight = alone(self.model.ngram.is_some(), weights.grammar, weights.ngram);
        let mut ngram_weight = alone(grammar.is_some(), weights.ngram, weights.grammar);
        if config.reading {
            let scale = (KANA_WEIGHT / (grammar_weight + ngram_weight)).max(1.0);
            (grammar_weight, ngram_weight) =
                ((scale * grammar_weight).max(0.05), scale * ngram_weight);
        }
        let adaptation = self
            .adaptation
            .as_deref()
            .filter(|_| ngram.is_some())
            .map(|model| (model, weights.adaptation));
        let over_characters = ngram.is_some_and(|model| model.vocabulary.tokens != Tokens::Words);
        let chooser = Scorer {
            grammar,
            user_words: grammar.and(analyser.user_words),
            grammar_weight: if grammar.is_some() { grammar_weight } else { 0.0 },
            language: Language {
                ngram,
                adaptation,
                weight: ngram_weight,
                phrases: self.phrases.as_deref(),
            },
            length_bonus: if grammar.is_some() || ngram.is_some() {
                weights.length_bonus
            } else {
                0.0
            },
            rarity_bonus: if over_characters && !config.reading {
                weights.rarity_bonus
            } else {
                0.0
            },
            refunds: !lattice.has_one_path() || window.kind != Kind::Text,
            ..base
        };
        (chooser, analyser)
    }

    fn beam(&self, scorer: &Scorer) -> Beam {
        let Beam { width, places, parse_width, unknown_width, parses } = self.effort.beam;
        if self.effort.exact {
            return self.effort.beam;
        }
        // A list of n texts needs room for them.
        let room = (self.nbest() as f32).ln();
        let (width, places) = (width + room, places.max(self.nbest().min(8 * places)));
        if scorer.kana {
            let scale = 1.3 * (scorer.grammar_weight + scorer.language.weight);
            let (parse_width, unknown_width) = (scale * (parse_width + room), scale * parse_width);
            return Beam { width: 2.0 * width, places, parse_width, unknown_width, parses };
        }
        let weight = scorer.grammar_weight;
        // Without n-grams to tell them apart, all texts meet at one place.
        let texts = if scorer.language.ngram.is_none() && scorer.refunds { width } else { room };
        Beam {
            width,
            places,
            parse_width: weight * parse_width + texts,
            unknown_width: weight * unknown_width + texts,
            parses,
        }
    }

    /// The best readings, and ln P(x).
    fn search(
        &self,
        workspace: &mut Workspace,
        window: &Window,
        scorer: &Scorer,
        budget: &mut Budget,
    ) -> Result<(Vec<Reading>, Option<f64>)> {
        let search = workspace.search(window.lattice, scorer, self.beam(scorer), None, budget)?;
        let parses = search.nbest(self.nbest(), budget)?;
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
            let confidences = Some((steps, search.text_probability(&parse, &posteriors)));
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
        let search = workspace.search(lattice, scorer, self.beam(scorer), None, budget)?;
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
