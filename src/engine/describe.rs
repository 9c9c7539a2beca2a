//! Putting a parse into words: its text, spans, corrections and confidences.

use std::ops::Range;

use super::decoder::Plan;
use super::intake::{Kind, Window};
use super::spare;
use crate::align;
use crate::api::{Alternative, Bunsetsu, Character, Score, Span, Unit, Word};
use crate::budget::Budget;
use crate::bunsetsu::Grammar;
use crate::bunsetsu::lexicon::{Description, Lexicon};
use crate::lattice::{Origin, Symbol};
use crate::search::{Parse, Scorer, Source, Token};
use crate::{Result, script};

pub(super) struct Describer<'a> {
    pub(super) plan: &'a Plan,
    pub(super) window: &'a Window<'a>,
    pub(super) chooser: &'a Scorer<'a>,
    pub(super) analyser: &'a Scorer<'a>,
}

/// A parse with what is known of each of its steps.
struct Steps<'a> {
    symbols: Vec<&'a Symbol>,
    /// Those that are not context.
    inside: Range<usize>,
    /// The bytes of the text that each stands for. With kana input, a word's all stand for it.
    bytes: Vec<Range<usize>>,
    text: String,
    corrected: Vec<bool>,
    confidences: Option<Vec<f32>>,
}

impl Steps<'_> {
    /// Those that are not all context.
    fn tokens_inside<'t>(&self, tokens: &'t [Token]) -> &'t [Token] {
        let rest = &tokens[tokens.partition_point(|token| token.steps.end <= self.inside.start)..];
        let inside = |token: &Token| token.steps.start.max(self.inside.start) < self.inside.end;
        &rest[..rest.partition_point(inside)]
    }
}

impl<'a> Describer<'a> {
    pub(super) fn text(&self, parse: &Parse) -> String {
        self.steps(parse).text
    }

    /// `confidences` holds each step's, and the whole text's.
    pub(super) fn describe(
        &self,
        parse: &Parse,
        confidences: Option<(Vec<f32>, f32)>,
        budget: &mut Budget,
    ) -> Result<Alternative> {
        let config = &self.plan.config;
        let mut steps = self.steps(parse);
        let mut alternative =
            Alternative { score: Some(self.score(parse)), ..Alternative::default() };
        if let Some((each, whole)) = confidences {
            let printed =
                steps.inside.clone().filter(|&at| !steps.symbols[at].folded.is_whitespace());
            alternative.confidence = Some(printed.map(|at| each[at]).fold(whole, f32::min));
            steps.confidences = Some(each);
        }
        if !config.omit_words || config.character_spans {
            self.mark_corrections(&mut steps, budget)?;
        }
        if !config.omit_words {
            match self.analyser.grammar {
                Some(grammar) => {
                    let tokens = steps.tokens_inside(&parse.tokens);
                    alternative.words = self.parsed_words(grammar, tokens, &steps);
                    if !config.omit_bunsetsu {
                        alternative.bunsetsu = bunsetsu(grammar, tokens);
                    }
                }
                None => alternative.words = self.separated_words(&steps),
            }
        }
        if config.character_spans {
            alternative.characters = self.characters(&steps);
        }
        Ok(Alternative { text: steps.text, ..alternative })
    }

    fn score(&self, parse: &Parse) -> Score {
        let (scores, chooser) = (parse.scores, self.chooser);
        Score {
            total: scores.total(),
            channel: scores.channel,
            grammar: chooser.grammar.map(|_| scores.grammar),
            ngram: chooser.language.ngram.map(|_| scores.ngram),
            phrases: (scores.phrases != 0.0).then_some(scores.phrases),
            ..Score::default()
        }
    }

    fn steps(&self, parse: &Parse) -> Steps<'a> {
        let lattice = self.window.lattice;
        let symbols: Vec<&Symbol> =
            parse.steps.iter().map(|step| lattice.symbol(step.symbol)).collect();
        let start = symbols.iter().take_while(|symbol| symbol.origin == Origin::CONTEXT).count();
        let inside = start
            ..start
                + symbols[start..]
                    .iter()
                    .take_while(|symbol| symbol.origin != Origin::CONTEXT)
                    .count();
        let (mut text, mut bytes) =
            (String::with_capacity(3 * inside.len()), Vec::with_capacity(symbols.len()));
        let mut rewritten = parse
            .tokens
            .iter()
            .filter_map(|token| Some((&token.steps, token.written.as_ref()?)))
            .peekable();
        while let Some(symbol) = symbols.get(bytes.len()) {
            let at = bytes.len();
            // What was typed as itself keeps its own width.
            let differs = |(steps, written): &(&Range<usize>, &String)| {
                !symbols[(*steps).clone()].iter().map(|s| s.folded).eq(written.chars())
            };
            let word = rewritten.next_if(|(steps, _)| steps.start == at).filter(differs);
            let (end, more) = word
                .map_or((at + 1, lattice.spelling(symbol)), |(steps, written)| {
                    (steps.end, written.as_str())
                });
            let more = if inside.contains(&at) { more } else { "" };
            let starts_label = at == 0 || parse.steps[at - 1].arc != parse.steps[at].arc;
            script::append(
                &mut text,
                more,
                if starts_label { lattice.unit } else { Unit::Character },
            );
            bytes.resize(end, text.len() - more.len()..text.len());
        }
        Steps { symbols, inside, bytes, text, corrected: Vec::new(), confidences: None }
    }

    /// A character is corrected if the recognizer had another there, none, or one more after it.
    fn mark_corrections(&self, steps: &mut Steps, budget: &mut Budget) -> Result<()> {
        steps.corrected = vec![false; steps.symbols.len()];
        if steps.text == self.window.own_text
            || self.window.kind == Kind::Text && self.window.lattice.has_one_path()
        {
            return Ok(());
        }
        let characters = steps.inside.clone().map(|at| (at, steps.symbols[at].folded));
        let (places, chosen): (Vec<usize>, Vec<char>) =
            characters.filter(|(_, c)| !c.is_whitespace()).unzip();
        let own = script::fold_without_spaces(&self.window.own_text);
        budget.spend(align::work(&chosen, &own).saturating_mul(4))?;
        let departures = align::departures(&align::align(&chosen, &own));
        departures
            .into_iter()
            .filter_map(|at| places.get(at))
            .for_each(|&place| steps.corrected[place] = true);
        Ok(())
    }

    fn parsed_words(&self, grammar: &Grammar, tokens: &[Token], steps: &Steps) -> Vec<Word> {
        Lexicon::prefetch_descriptions(
            tokens.iter().filter_map(|token| self.analyser.entry(token.source)),
        );
        let (mut words, mut offsets) = (spare::stale_words(tokens.len()), Offsets::default());
        for (word, token) in words.iter_mut().zip(tokens) {
            let Range { start, end } = steps.inside;
            let inside = token.steps.start.max(start)..token.steps.end.min(end);
            self.place_word(word, inside, steps, &mut offsets);
            let tag = grammar.classes.tag(token.class);
            word.part_of_speech.clone_from(&tag.part_of_speech);
            word.part_of_speech_detail.clone_from(&tag.detail);
            word.conjugation_type.clone_from(&tag.conjugation_type);
            word.conjugation_form.clone_from(&tag.conjugation_form);
        }
        // By now the descriptions have arrived.
        let (mut folded, mut room) = (String::with_capacity(64), String::with_capacity(64));
        for (word, token) in words.iter_mut().zip(tokens) {
            folded.clear();
            steps.symbols[token.steps.clone()].iter().for_each(|symbol| folded.push(symbol.folded));
            let spelling = token.written.as_ref().unwrap_or(&folded);
            word.unknown = token.source == Source::Unknown;
            let description = Description::of(self.analyser.entry(token.source), spelling);
            description.reading(&mut room).clone_into(&mut word.reading);
            description.lemma(&mut room).clone_into(&mut word.lemma);
            description.category.clone_into(&mut word.category);
        }
        words
    }

    /// Without a grammar, the words are the labels of a word lattice, or what white space separates.
    fn separated_words(&self, steps: &Steps) -> Vec<Word> {
        let (mut words, mut offsets, mut start) =
            (Vec::new(), Offsets::default(), steps.inside.start);
        let by_label = self.window.lattice.unit == Unit::Word;
        for at in steps.inside.clone() {
            let symbol = steps.symbols[at];
            let ends = |next: &&Symbol| {
                next.folded.is_whitespace() || by_label && next.origin != symbol.origin
            };
            if symbol.folded.is_whitespace() {
                start = at + 1;
            } else if at + 1 == steps.inside.end || steps.symbols.get(at + 1).is_some_and(ends) {
                let mut word = Word::default();
                self.place_word(&mut word, start..at + 1, steps, &mut offsets);
                words.push(word);
                start = at + 1;
            }
        }
        words
    }

    /// Sets all that a word has without a grammar.
    #[inline]
    fn place_word(
        &self,
        word: &mut Word,
        range: Range<usize>,
        steps: &Steps,
        offsets: &mut Offsets,
    ) {
        let bytes = steps.bytes[range.start].start..steps.bytes[range.end - 1].end;
        word.offset = offsets.at(&steps.text, bytes.start);
        steps.text[bytes].clone_into(&mut word.text);
        word.span = Some(self.span(&steps.symbols[range.clone()]));
        word.corrected = steps.corrected[range.clone()].contains(&true);
        word.confidence = None;
        if let Some(each) = &steps.confidences {
            // Characters that came from one place, or make one homophone, stand or fall together.
            let together = |at: usize| {
                self.chooser.kana || steps.symbols[at].origin == steps.symbols[at - 1].origin
            };
            let (mut product, mut group) = (1.0, each[range.start]);
            for (&next, at) in each[range.clone()].iter().zip(range.clone()).skip(1) {
                (product, group) =
                    if together(at) { (product, group.min(next)) } else { (product * group, next) };
            }
            word.confidence = Some(product * group);
        }
    }

    fn span(&self, symbols: &[&Symbol]) -> Span {
        self.window.locator.span_of(symbols.iter().map(|symbol| symbol.origin))
    }

    fn characters(&self, steps: &Steps) -> Vec<Character> {
        let (mut characters, mut done, mut start) =
            (Vec::<Character>::new(), 0, steps.inside.start);
        while start < steps.inside.end {
            let bytes = steps.bytes[start].clone();
            let same = |at: &usize| steps.bytes[*at] == bytes || steps.bytes[*at].is_empty();
            let end = start + (start..steps.inside.end).take_while(same).count();
            if done < bytes.start {
                let span = characters.last().and_then(|last| last.span).map(Span::after);
                characters.push(Character { text: " ".into(), span, ..Character::default() });
            }
            let character = Character {
                text: String::new(),
                span: Some(self.span(&steps.symbols[start..end])),
                confidence: steps
                    .confidences
                    .as_ref()
                    .map(|each| each[start..end].iter().copied().fold(1.0, f32::min)),
                corrected: steps.corrected[start..end].contains(&true),
            };
            (done, start) = (bytes.end, end);
            characters.extend(
                script::clusters(&steps.text[bytes])
                    .map(|text| Character { text: text.into(), ..character.clone() }),
            );
        }
        characters
    }
}

/// The bunsetsu that the grammar's tags imply. A model's chunker later replaces them.
fn bunsetsu(grammar: &Grammar, tokens: &[Token]) -> Vec<Bunsetsu> {
    let tag = |token: &Token| grammar.classes.tag(token.class);
    let mut end = 0;
    let words = |run: &[Token]| {
        end += run.len();
        Bunsetsu::from(end - run.len()..end)
    };
    tokens.chunk_by(|last, next| !tag(next).starts_bunsetsu(tag(last))).map(words).collect()
}

/// Turns rising byte offsets into code points.
#[derive(Default)]
struct Offsets {
    bytes: usize,
    characters: u32,
}

impl Offsets {
    fn at(&mut self, text: &str, bytes: usize) -> u32 {
        self.characters += script::length(&text[self.bytes..bytes]) as u32;
        self.bytes = bytes;
        self.characters
    }
}
