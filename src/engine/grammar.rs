//! Decoding with the request's own grammar instead of the model.

use std::sync::Arc;

use super::decoder::{Plan, check_enum};
use super::effort::Effort;
use super::intake::{Kind, Window};
use super::resources::Resources;
use crate::align::{self, Edit};
use crate::api::{
    Alternative, Method, NoMatch, Preset, Ranking, Score, SegmentResult, Slot, Source, Span,
    Status, TreeNode, TreeNodeKind, Word,
};
use crate::budget::Budget;
use crate::lattice::{Lattice, ctc};
use crate::pcfg::{self, NodeKind, Options, Outcome, Parser, Prefix, Reading, notation};
use crate::{Error, ErrorKind, Result, script};

/// CTC frames offer the blank and some unlikely label everywhere, so a grammar finds a sentence in
/// nearly any of them.
const CTC_MIN_COVERAGE: f64 = 1e-9;
/// Scores are divided by the grammar's weight, so it cannot be 0.
const LEAST_WEIGHT: f32 = 1e-3;

#[derive(Debug)]
pub(super) struct Compiled {
    parser: Parser,
    version: String,
    warnings: Vec<String>,
}

/// A path without its folder.
pub(super) fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// What a result gives as its model's version when a grammar has taken the model's place.
pub(super) fn version(path: &str, content: blake3::Hash) -> String {
    format!("{}@{}", file_name(path), &content.to_hex()[..12])
}

impl Resources<'_> {
    pub(super) fn grammar(&self, source: &Source, starts: &[String]) -> Result<Arc<Compiled>> {
        let document = self.document("grammar", source)?;
        self.compiled(&[document], &format!("{starts:?}"), || {
            let mut hasher = blake3::Hasher::new();
            hasher.update(document.text.as_bytes());
            let mut import = |path: &str| {
                let text =
                    document.import(path).ok_or_else(|| Error::new(ErrorKind::NotFound, path))?;
                hasher.update(text.as_bytes());
                Ok(text.to_owned())
            };
            let (name, limits) = (document.name, &self.limits.grammar);
            let loaded = notation::read(name, document.text, starts, &mut import, limits)?;
            let parser = Parser::new(loaded.grammar, limits).map_err(|error| error.at(name))?;
            Ok(Compiled {
                parser,
                version: version(name, hasher.finalize()),
                warnings: loaded.warnings,
            })
        })
    }
}

impl Plan {
    /// Compiles the config's grammar, if it has one, and adjusts the plan to it.
    pub(super) fn adopt_grammar(&mut self, resources: &Resources) -> Result<()> {
        let config = &self.config;
        check_enum::<Ranking>("ranking", config.ranking)?;
        if config.min_coverage.is_some_and(|least| !(0.0..=1.0).contains(&least)) {
            return Err(Error::invalid("min_coverage: give a number from 0 to 1"));
        }
        let Some(source) = &config.grammar else {
            let options = [
                ("start_rules", !config.start_rules.is_empty()),
                ("ranking", config.ranking() != Ranking::Unspecified),
                ("min_coverage", config.min_coverage.is_some()),
            ];
            self.warn_of_idle("there is no grammar", &options);
            return Ok(());
        };
        let compiled = resources.grammar(source, &config.start_rules)?;
        self.replace_model();
        self.warnings.extend(compiled.warnings.iter().cloned());
        self.model_version.clone_from(&compiled.version);
        self.user_grammar = Some(compiled);
        Ok(())
    }

    pub(super) fn warn_of_idle(&mut self, reason: &str, options: &[(&str, bool)]) {
        let idle = options.iter().filter(|option| option.1);
        self.warnings.extend(idle.map(|(name, _)| format!("{name} has no effect: {reason}")));
    }

    /// Adjusts the plan to a grammar that parses the lattice in the model's stead.
    pub(super) fn replace_model(&mut self) {
        let (config, given) = (&self.config, self.config.weights.unwrap_or_default());
        let options = [
            ("model", !config.model.is_empty()),
            ("reading", config.reading),
            ("method", config.method() == Method::LeastBunsetsu),
            ("phrases", !config.phrases.is_empty() || !config.phrase_lists.is_empty()),
            ("dictionaries", !config.dictionaries.is_empty()),
            ("adaptation_text", config.adaptation_text.is_some()),
            ("weights.ngram", given.ngram.is_some()),
            ("whole_sentences", config.whole_sentences),
            ("commit_pieces", config.commit_pieces),
            ("character_spans", config.character_spans),
        ];
        self.warn_of_idle(
            "the grammar replaces the model, and parses each segment whole",
            &options,
        );
        let config = &self.config;

        // The grammar does the work of both of the model's parts. With no profile, the score is
        // that of G*(x).
        let own = if config.profile.is_some() {
            self.profile.weights.grammar + self.profile.weights.ngram
        } else {
            1.0
        };
        self.corrects = given.language != Some(0.0);
        let weight = given.grammar.unwrap_or(own) * given.language.unwrap_or(1.0);
        self.weights.grammar = if self.corrects { weight.max(LEAST_WEIGHT) } else { 1.0 };
        if config.profile.is_none() {
            self.weights.recognizer = 1.0;
            self.weights.length_bonus = given.length_bonus.unwrap_or(0.0);
            self.weights.blank_penalty = given.blank_penalty.unwrap_or(0.0);
            let plain = crate::channel::Profile { edits: None, ..(*self.profile).clone() };
            self.profile = Arc::new(plain);
        }
        self.effort = widened(self.effort, config.preset());
    }

    pub(super) fn parse(
        &self,
        grammar: &Compiled,
        window: &Window,
        budget: &mut Budget,
    ) -> Result<SegmentResult> {
        let (config, parser, weight) =
            (&self.config, &grammar.parser, f64::from(self.weights.grammar));
        let is_text = window.kind == Kind::Text;
        let unit = match is_text && !window.unit_is_given && window.lattice.has_one_path() {
            true => parser.unit_for(&window.own_text),
            false => window.lattice.unit,
        };
        let as_words =
            (unit != window.lattice.unit).then(|| Lattice::from_text(&window.own_text, unit));
        let lattice = as_words.as_ref().unwrap_or(window.lattice);
        let default_coverage = if window.kind == Kind::Ctc { CTC_MIN_COVERAGE } else { 0.0 };
        let options = Options {
            nbest: self.nbest(),
            sentences: config.ranking() == Ranking::Sentence,
            scale: 1.0 / weight,
            length_bonus: self.weights.length_bonus,
            // In plain text, the writer has said where the words end.
            joins_words: !is_text,
            confidence: !config.omit_confidence,
            min_coverage: config.min_coverage.unwrap_or(default_coverage),
        };
        let mut result =
            SegmentResult { recognizer_text: window.own_text.clone(), ..SegmentResult::default() };
        let prefix = match parser.parse(lattice, &options, budget)? {
            Outcome::Match(found) => {
                for reading in found.readings {
                    result.alternatives.push(self.alternative(reading, window, budget)?);
                }
                result.total_log_probability =
                    options.confidence.then_some(weight * found.ln_total);
                (result.coverage, result.proven) = (found.coverage, found.proven);
                result.parse_count = Some(found.count);
                return Ok(result);
            }
            Outcome::NoMatch(prefix) => prefix,
            Outcome::TooUnlikely { coverage } => {
                result.coverage = Some(coverage);
                parser.prefix(&lattice.only(lattice.best_path()), &options, budget)?
            }
        };
        result.set_status(Status::NoMatch);
        result.parse_count = Some(0.0);
        result.no_match = Some(no_match(prefix, window));
        Ok(result)
    }

    fn alternative(
        &self,
        reading: Reading,
        window: &Window,
        budget: &mut Budget,
    ) -> Result<Alternative> {
        let grammar = f64::from(self.weights.grammar) * reading.grammar;
        let (channel, total) = (reading.channel, reading.channel + grammar);
        let slot = |slot: &pcfg::Slot| Slot {
            name: slot.name.clone(),
            text: reading.text_of(slot.words.clone()).to_owned(),
            value: slot.value.clone(),
            span: span(&reading.words[slot.words.clone()], window),
            offset: reading.offset_of(slot.words.start) as u32,
        };
        Ok(Alternative {
            score: Some(Score { total, channel, grammar: Some(grammar), ..Score::default() }),
            confidence: reading.confidence.map(|confidence| confidence as f32),
            words: if self.config.omit_words {
                Vec::new()
            } else {
                words(&reading, window, budget)?
            },
            slots: reading.slots.iter().map(slot).collect(),
            tree: reading.nodes.into_iter().map(tree_node).collect(),
            text: reading.text,
            ..Alternative::default()
        })
    }
}

/// The only path that a grammar accepts may lie far below the lattice's best.
fn widened(effort: Effort, preset: Preset) -> Effort {
    let (width, texts) = match preset {
        Preset::Fast | Preset::Exact => return effort,
        Preset::Accurate => (20.0, 512),
        Preset::Unspecified | Preset::Default => (14.0, 128),
    };
    Effort {
        candidate_width: 2.0 * width,
        candidates: texts,
        ctc: ctc::Pruning { width, texts, ..effort.ctc },
        graph_width: f64::INFINITY,
        ..effort
    }
}

fn span(words: &[pcfg::Word], window: &Window) -> Option<Span> {
    let origins = words.iter().flat_map(|word| &word.origins);
    origins.map(|&origin| window.locator.span(origin)).reduce(Span::union)
}

fn words(reading: &Reading, window: &Window, budget: &mut Budget) -> Result<Vec<Word>> {
    let mut words: Vec<Word> = (reading.words.iter())
        .map(|word| Word {
            text: reading.text[word.bytes.clone()].to_owned(),
            span: span(std::slice::from_ref(word), window),
            unknown: word.unknown,
            offset: word.offset as u32,
            ..Word::default()
        })
        .collect();
    mark_corrections(&mut words, window, budget)?;
    Ok(words)
}

/// A word is corrected if the recognizer had other characters there, or more right after it.
pub(super) fn mark_corrections(
    words: &mut [Word],
    window: &Window,
    budget: &mut Budget,
) -> Result<()> {
    let letters = |text: &str| script::fold_without_spaces(&text.to_lowercase());
    let of_word =
        |(index, word): (usize, &Word)| letters(&word.text).into_iter().map(move |c| (index, c));
    let (owners, chosen): (Vec<usize>, Vec<char>) =
        words.iter().enumerate().flat_map(of_word).unzip();
    let own = letters(&window.own_text);
    budget.spend(align::work(&chosen, &own).saturating_mul(4))?;
    let mut last = 0;
    for edit in align::align(&chosen, &own) {
        if let Edit::Same(at, _) | Edit::Changed(at, _) | Edit::OnlyLeft(at) = edit {
            last = at;
        }
        if let Some(&owner) = owners.get(last) {
            words[owner].corrected |= !matches!(edit, Edit::Same(..));
        }
    }
    Ok(())
}

fn tree_node(node: pcfg::Node) -> TreeNode {
    let kind = match node.kind {
        NodeKind::Symbol => TreeNodeKind::Symbol,
        NodeKind::Word => TreeNodeKind::Word,
        NodeKind::Tag => TreeNodeKind::Tag,
    };
    TreeNode {
        kind: kind.into(),
        label: node.label,
        parent: node.parent.map(|parent| parent as u32),
        start_word: node.words.start as u32,
        end_word: node.words.end as u32,
        ..TreeNode::default()
    }
}

fn no_match(Prefix { matched, expected }: Prefix, window: &Window) -> NoMatch {
    NoMatch {
        unconstrained_text: window.own_text.clone(),
        matched_span: span(&matched.words, window),
        matched_text: matched.text,
        expected,
    }
}
