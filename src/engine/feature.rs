//! Decoding with a feature grammar, over the lattice or over the words of the model's readings.

use std::collections::BTreeMap;

use super::decoder::Plan;
use super::grammar::mark_corrections;
use super::intake::{Kind, Window};
use super::preference::{finite, rated, reweigh, telling, total};
use crate::api::{
    self, Alternative, Explanation, NoMatch, Score, SegmentResult, Span, SpanAnalysis, SpanPart,
    Status, TreeNode, TreeNodeKind, Unit,
};
use crate::budget::Budget;
use crate::feature::{self, Analysis, Forest, Grammar, Parser, Tags, Token};
use crate::lattice::Lattice;
use crate::preference::name;
use crate::{Result, script};

impl Plan {
    fn feature_parser<'a>(&'a self, grammar: &'a Grammar) -> Parser<'a> {
        let (knowledge, config) = (&self.knowledge, &self.config);
        Parser {
            grammar,
            dictionaries: knowledge
                .dictionaries
                .iter()
                .map(|(_, dictionary)| &**dictionary)
                .collect(),
            preferences: &knowledge.preferences,
            finds_clues: !knowledge.preferences.is_empty() || config.list_clues,
            limits: &self.limits.feature,
        }
    }

    pub(super) fn parse_lattice(
        &self,
        grammar: &Grammar,
        window: &Window,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        // In plain text with spaces between its words, the writer has said where they end.
        let words = Vec::from_iter(window.own_text.split_whitespace());
        let is_spaced = words.windows(2).any(|pair| script::needs_space(pair[0], pair[1]));
        let is_plain =
            window.kind == Kind::Text && !window.unit_is_given && window.lattice.has_one_path();
        let as_words =
            (is_plain && is_spaced).then(|| Lattice::from_text(&window.own_text, Unit::Word));
        let lattice = as_words.as_ref().unwrap_or(window.lattice);

        let parser = self.feature_parser(grammar);
        let mut input = parser.read_lattice(lattice, budget)?;
        for token in &mut input.tokens {
            let length = if lattice.unit == Unit::Word {
                token.text.split(' ').count()
            } else {
                token.text.chars().count()
            };
            token.score += f64::from(self.weights.length_bonus) * length as f64;
        }
        let forest = parser.parse(input, budget)?;
        let spell = |tokens: &[u32]| spell(&forest, tokens, lattice, window);

        let mut result = SegmentResult {
            recognizer_text: window.own_text.clone(),
            parse_count: Some(forest.count()),
            ..SegmentResult::default()
        };
        for analysis in forest.best(self.nbest(), budget)? {
            let mut reading = spell(&analysis.tokens);
            mark_corrections(&mut reading.words, window, budget)?;
            let channel = analysis.score - forest.rater.log_score(&analysis.clues);
            reading.score = Some(Score { total: channel, channel, ..Score::default() });
            result
                .alternatives
                .push(self.analysed(reading, &forest, analysis, |nth, _| nth..nth + 1));
        }
        if result.alternatives.is_empty() {
            let matched = spell(&forest.longest_start(budget)?);
            no_match(&mut result, window.own_text.clone(), matched.text, &matched.words);
        }
        self.explain_chart(&forest, &mut result, budget)?;
        Ok(result)
    }

    /// Parses each of the model's readings, and ranks all their analyses together.
    pub(super) fn parse_readings(
        &self,
        grammar: &Grammar,
        mut result: SegmentResult,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        let (parser, mut readings) =
            (self.feature_parser(grammar), std::mem::take(&mut result.alternatives));
        let parse = |reading: &Alternative, budget: &mut Budget| {
            let words = Vec::from_iter(reading.words.iter().map(word));
            parser.parse(parser.read_words(&words, budget)?, budget)
        };
        let (mut found, mut counts, mut changes) = (Vec::new(), Vec::new(), Vec::new());
        for (nth, reading) in readings.iter().enumerate() {
            let forest = parse(reading, budget)?;
            let analyses = forest.best(self.nbest(), budget)?;
            counts.push(forest.count());
            changes.push(analyses.first().map_or(f64::NEG_INFINITY, |best| best.score));
            for analysis in analyses {
                budget.spend(100 * reading.words.len())?;
                let words =
                    |_, token: &Token| token.parts[0]..token.parts[token.parts.len() - 1] + 1;
                found.push((nth, self.analysed(reading.clone(), &forest, analysis, words)));
            }
            found.sort_by(|a, b| total(&b.1).total_cmp(&total(&a.1)));
            found.truncate(self.nbest());
        }

        let (winner, best) = found.first().map_or((0, 0.0), |(nth, best)| (*nth, total(best)));
        let is_kept: Vec<_> = readings
            .iter()
            .zip(&changes)
            .map(|(each, change)| parser.preferences.keeps(total(each) + change, best))
            .collect();
        result.parse_count = Some(
            counts
                .iter()
                .zip(&is_kept)
                .filter(|(_, is_kept)| **is_kept)
                .fold(0.0, |sum, (count, _)| sum + count),
        );
        result.total_log_probability = None;
        // A text that is certain may still have many trees.
        result.warnings.retain(|warning| !warning.starts_with("nbest has no effect"));
        reweigh(&mut readings, &changes);
        let kept = found.into_iter().filter(|(nth, _)| is_kept[*nth]);
        result.alternatives = kept
            .map(|(nth, each)| Alternative { confidence: readings[nth].confidence, ..each })
            .collect();

        if let Some(reading) =
            readings.get(winner).filter(|_| self.config.explain || result.alternatives.is_empty())
        {
            let forest = parse(reading, budget)?;
            if result.alternatives.is_empty() {
                let last = forest
                    .longest_start(budget)?
                    .last()
                    .map(|&token| &forest.input.tokens[token as usize]);
                let matched = &reading.words[..last.map_or(0, |token| token.to as usize)];
                no_match(
                    &mut result,
                    reading.text.clone(),
                    joined(matched.iter().map(|word| &*word.text)),
                    matched,
                );
            }
            self.explain_chart(&forest, &mut result, budget)?;
        }
        Ok(result)
    }

    /// Gives a reading its tree and its preference. `words_of` places the nth token among its words.
    fn analysed(
        &self,
        mut reading: Alternative,
        forest: &Forest,
        analysis: Analysis,
        words_of: impl Fn(u32, &Token) -> std::ops::Range<u32>,
    ) -> Alternative {
        let tokens = (0..)
            .zip(&analysis.tokens)
            .map(|(nth, &token)| words_of(nth, &forest.input.tokens[token as usize]));
        let bounds: Vec<u32> = std::iter::once(0).chain(tokens.map(|words| words.end)).collect();
        for node in analysis.tree {
            let (start_word, end_word) =
                (bounds[node.tokens.start as usize], bounds[node.tokens.end as usize]);
            let words = reading.words[start_word as usize..end_word as usize]
                .iter()
                .map(|word| &*word.text);
            let (kind, label, features) = match node.label {
                Some((category, features)) => {
                    (TreeNodeKind::Symbol, category.to_string(), features)
                }
                None => (TreeNodeKind::Word, joined(words), String::new()),
            };
            reading.tree.push(TreeNode {
                kind: kind.into(),
                label,
                features,
                parent: node.parent,
                start_word,
                end_word,
            });
        }
        if !self.knowledge.preferences.is_empty() {
            let (score, preference) =
                (reading.score.get_or_insert_default(), forest.rater.log_score(&analysis.clues));
            (score.preference, score.total) = (Some(preference), score.total + preference);
        }
        if self.config.list_clues {
            reading.clues = analysis.clues.iter().map(|&id| rated(&forest.rater, id)).collect();
        }
        reading
    }

    fn explain_chart(
        &self,
        forest: &Forest,
        result: &mut SegmentResult,
        budget: &mut Budget,
    ) -> Result<()> {
        if !self.config.explain {
            return Ok(());
        }
        let text = |tokens: &[u32]| {
            joined(tokens.iter().map(|&token| &*forest.input.tokens[token as usize].text))
        };
        let most = self.limits.feature.max_explained_analyses;
        let mut contests = BTreeMap::<_, Vec<SpanAnalysis>>::new();
        let mut contenders = forest.contenders(budget);
        for contender in contenders.by_ref().take(most) {
            let feature::Contender {
                span: (start, end),
                category,
                features,
                daughters,
                tokens,
                clues,
                score,
                is_kept,
            } = contender?;
            let part = |(category, tokens): &(crate::preference::Name, Vec<u32>)| SpanPart {
                category: category.to_string(),
                text: text(tokens),
            };
            // In the order of the parse, except that the goal comes last.
            let key = (category.starts_with('%'), end, std::cmp::Reverse(start), category.clone());
            contests.entry(key).or_default().push(SpanAnalysis {
                contest: 0,
                text: text(&tokens),
                category: category.to_string(),
                features,
                parts: daughters.iter().map(part).collect(),
                score: finite(score),
                dropped: !is_kept,
                clues: telling(&forest.rater, &clues),
            });
        }
        if contenders.next().is_some() {
            result.warnings.push(format!(
                "only the first {most} analyses are explained; raise --max-explained-analyses"
            ));
        }
        let numbered = (0..).zip(contests.into_values()).flat_map(|(contest, mut rivals)| {
            rivals.sort_by(|a, b| b.score.total_cmp(&a.score));
            rivals.into_iter().map(move |analysis| SpanAnalysis { contest, ..analysis })
        });
        result.explanation =
            Some(Explanation { analyses: numbered.collect(), ..Explanation::default() });
        Ok(())
    }
}

fn joined<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let mut text = String::new();
    words.for_each(|word| script::append(&mut text, word, Unit::Word));
    text
}

fn word(word: &api::Word) -> feature::Word {
    let tags = [
        &word.part_of_speech,
        &word.part_of_speech_detail,
        &word.conjugation_type,
        &word.conjugation_form,
    ];
    feature::Word {
        text: name(&word.text),
        lemma: name(if word.lemma.is_empty() { &word.text } else { &word.lemma }),
        reading: name(&word.reading),
        form: name(&word.conjugation_form),
        category: name(&word.category),
        tags: Tags::new(tags.map(String::as_str)),
    }
}

/// The text and words of tokens that were found in a lattice, in the recognizer's own spelling.
fn spell(forest: &Forest, tokens: &[u32], lattice: &Lattice, window: &Window) -> Alternative {
    let (mut reading, mut length) = (Alternative::default(), 0);
    for token in tokens.iter().map(|&token| &forest.input.tokens[token as usize]) {
        let symbols = Vec::from_iter(token.parts.iter().map(|&part| lattice.symbol(part)));
        let (start, mut spelled) = (reading.text.len(), String::new());
        for label in symbols.chunk_by(|a, b| a.origin == b.origin) {
            script::append(
                &mut spelled,
                &String::from_iter(label.iter().map(|symbol| lattice.spelling(symbol))),
                lattice.unit,
            );
        }
        script::append(&mut reading.text, &spelled, lattice.unit);
        length += reading.text[start..].chars().count();

        let (text, printed) = (
            spelled.trim_start(),
            symbols.iter().skip_while(|symbol| symbol.folded.is_whitespace()),
        );
        let tags = if let feature::Kind::Word(word) = &token.kind { &word.tags.0[..] } else { &[] };
        reading.words.push(api::Word {
            text: text.to_owned(),
            part_of_speech: tags.first().map(ToString::to_string).unwrap_or_default(),
            offset: (length - text.chars().count()) as u32,
            span: printed.map(|symbol| window.locator.span(symbol.origin)).reduce(Span::union),
            ..api::Word::default()
        });
    }
    reading
}

fn no_match(
    result: &mut SegmentResult,
    unconstrained_text: String,
    matched_text: String,
    matched: &[api::Word],
) {
    let matched_span = matched.iter().filter_map(|word| word.span).reduce(Span::union);
    result.set_status(Status::NoMatch);
    result.no_match =
        Some(NoMatch { unconstrained_text, matched_text, matched_span, ..NoMatch::default() });
}
