//! The short way for a line of plain text whose words are only to be printed.
//!
//! Building a lattice and a result takes as long as parsing does. This builds neither.

use super::Decoder;
use super::decoder::Plan;
use super::intake::NEVER_CUT;
use super::recognize::STEPS_PER_CERTAIN_CHARACTER;
use super::spare::with_workspace;
use crate::api::segment::Input;
use crate::api::{Config, Method, Segment, Unit};
use crate::bunsetsu::{Morpheme, viterbi};
use crate::script;
use crate::search::{Token, join_split_runs};

impl Plan {
    /// Whether plain text is only divided into words. Any option not named here rules that out.
    fn only_analyses(&self) -> bool {
        let given = &self.config;
        let harmless = Config {
            model: given.model.clone(),
            dictionaries: given.dictionaries.clone(),
            preset: given.preset,
            beam: given.beam,
            method: given.method,
            ranking: given.ranking,
            whole_sentences: given.whole_sentences,
            omit_bunsetsu: given.omit_bunsetsu,
            omit_confidence: given.omit_confidence,
            ..Config::default()
        };
        *given == harmless
            && given.method() != Method::LeastBunsetsu
            && self.profile.edits.is_none()
            && self.warnings.is_empty()
    }
}

/// The text of a segment that has nothing else, and fits one window.
fn plain_line(segment: &Segment) -> Option<&str> {
    let Some(Input::Text(text)) = &segment.input else { return None };
    let alone = !segment.partial && segment.text_before.is_empty() && segment.text_after.is_empty();
    let short = text.len() <= NEVER_CUT || text.chars().count() <= NEVER_CUT;
    (alone && short && segment.unit() != Unit::Word).then_some(text)
}

impl Decoder {
    /// Shows `read` the words that [`Self::decode`] would find, unless the config or the segment
    /// needs more than the grammar. `read` gets the text too.
    pub(crate) fn with_morphemes<T>(
        &self,
        segment: &Segment,
        read: impl FnOnce(&str, &[Morpheme]) -> T,
    ) -> Option<T> {
        let plan = &*self.0;
        let text = plain_line(segment)
            .filter(|_| *plan.only_analyses.get_or_init(|| plan.only_analyses()))?;
        let open = !plan.config.whole_sentences;
        let scorer = plan.analyser(plan.grammar(), open, open);
        let grammar = scorer.grammar?;

        // Where each folded character starts, in the text and in `folded`.
        let (mut starts, mut inputs) =
            (Vec::with_capacity(text.len() + 1), Vec::with_capacity(text.len()));
        let (mut folded, mut end) = (String::with_capacity(text.len()), 0);
        for cluster in script::clusters(text) {
            let mut start = end;
            end += Some(cluster.len()).filter(|&bytes| bytes <= plan.limits.max_label_bytes)?;
            script::fold_cluster(cluster, |character| {
                inputs.push(viterbi::Input {
                    character,
                    may_start: start < end,
                    may_continue: true,
                });
                starts.push((std::mem::replace(&mut start, end), folded.len()));
                folded.push(character);
            });
        }
        starts.push((end, folded.len()));
        if (STEPS_PER_CERTAIN_CHARACTER * inputs.len()) as u64 > plan.limits.max_work {
            return None;
        }

        let width = plan.effort.certain_width;
        let words = with_workspace(|space| space.parse_text(&inputs, grammar, &scorer, width));
        let mut tokens: Vec<Token> = words.iter().map(Token::from).collect();
        join_split_runs(&mut tokens, |at| Some([at - 1, at].map(|at| inputs[at].character)));
        let morpheme = |token: &Token| {
            let (start, end) = (starts[token.steps.start], starts[token.steps.end]);
            Morpheme {
                text: &text[start.0..end.0],
                spelling: &folded[start.1..end.1],
                tag: grammar.classes.tag(token.class),
                entry: scorer.entry(token.source),
            }
        };
        Some(read(text, &tokens.iter().map(morpheme).collect::<Vec<_>>()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Engine;
    use crate::api::Source;
    use crate::formats::mecab;

    #[test]
    fn prints_what_the_whole_way_prints() {
        let (engine, mut rng) = (Engine::new(), fastrand::Rng::with_seed(9));
        let dictionaries = vec![Source::inline("own.csv", "文節星,ぶんせつぼし,固有名詞")];
        let configs = [
            Config::default(),
            Config { dictionaries, whole_sentences: true, ..Config::default() },
        ];
        let parts: Vec<_> =
            "東京|に|行った|文節星|ｶﾞｲﾄﾞ|か\u{3099}|㈱|¨|…| |　|１２|3|,|\"|Open|ｓ|𠮷|。"
                .split('|')
                .collect();
        for decoder in configs.map(|config| engine.decoder(&config).unwrap()) {
            for length in (0..300).map(|nth| if nth % 30 == 1 { 200 } else { nth % 15 }) {
                let text: String = (0..length).map(|_| parts[rng.usize(..parts.len())]).collect();
                let (segment, mut short, mut whole) =
                    (Segment::from_text(&text), Vec::new(), Vec::new());
                let taken = decoder
                    .with_morphemes(&segment, |_, words| mecab::write_morphemes(&mut short, words));
                assert_eq!(taken.is_some(), length < 200);
                let result = decoder.decode(&segment);
                mecab::write(&mut whole, &result);
                assert!(taken.is_none() || short == whole, "{text}");
                // The next result is then written over this one's words.
                crate::engine::recycle(result);
            }
        }
    }

    #[test]
    fn is_not_taken_when_the_text_could_change() {
        let correcting = Config { profile: Some(Source::named("ocr-text")), ..Config::default() };
        for config in [correcting, Config { reading: true, ..Config::default() }] {
            let decoder = Engine::new().decoder(&config).unwrap();
            assert_eq!(decoder.with_morphemes(&Segment::from_text("ねこ"), |_, _| ()), None);
        }
    }
}
