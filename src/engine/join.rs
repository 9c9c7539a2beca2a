//! Making one result of a long segment's windows.

use crate::api::{Alternative, Bunsetsu, Character, Score, SegmentResult, Span, Unit, Word};
use crate::script;

pub(super) fn join(mut pieces: Vec<SegmentResult>, nbest: usize, unit: Unit) -> SegmentResult {
    if pieces.len() <= 1 {
        return pieces.pop().unwrap_or_default();
    }
    let mut whole = SegmentResult {
        total_log_probability: pieces.iter().map(|piece| piece.total_log_probability).sum(),
        explanation: super::explanation::join(&mut pieces),
        parse_count: pieces.iter().map(|piece| piece.parse_count).product(),
        ..SegmentResult::default()
    };
    for piece in &mut pieces {
        script::append(&mut whole.recognizer_text, &piece.recognizer_text, unit);
        if whole.warnings.is_empty() {
            whole.warnings = std::mem::take(&mut piece.warnings);
        }
    }
    let choices = best_choices(&pieces, nbest);
    for (nth, choice) in choices.iter().enumerate() {
        let mut joined = Alternative { confidence: Some(1.0), ..Alternative::default() };
        let mut length = 0;
        for (piece, &chosen) in pieces.iter_mut().zip(choice) {
            let part = &mut piece.alternatives[chosen];
            let part = if nth + 1 == choices.len() { std::mem::take(part) } else { part.clone() };
            length += append(&mut joined, length, part, unit);
        }
        if whole.alternatives.iter().all(|other| other.text != joined.text) {
            whole.alternatives.push(joined);
        }
    }
    whole
}

/// The best ways to pick one alternative from each piece.
fn best_choices(pieces: &[SegmentResult], count: usize) -> Vec<Vec<usize>> {
    // For each piece, the best ways up to it: the score, the way before, and the alternative.
    let mut levels = vec![vec![(0.0, 0, 0)]];
    for piece in pieces {
        let mut ways = Vec::new();
        for (before, way) in levels[levels.len() - 1].iter().enumerate() {
            // Both lists are sorted, so this pair has (before + 1)(nth + 1) that are as good.
            let worthwhile = piece.alternatives.iter().enumerate().take(count / (before + 1));
            ways.extend(worthwhile.map(|(nth, part)| {
                (way.0 + part.score.map_or(0.0, |score| score.total), before, nth)
            }));
        }
        ways.sort_by(|a: &(f64, usize, usize), b| b.0.total_cmp(&a.0));
        ways.truncate(count);
        levels.push(ways);
    }
    let unwind = |mut way: usize| {
        let mut choice = vec![0; pieces.len()];
        for (chosen, level) in choice.iter_mut().zip(&levels[1..]).rev() {
            (_, way, *chosen) = level[way];
        }
        choice
    };
    (0..levels[pieces.len()].len()).map(unwind).collect()
}

/// `length` is the text's so far, in code points. Returns how much it grew.
fn append(whole: &mut Alternative, length: u32, part: Alternative, unit: Unit) -> u32 {
    let space = unit == Unit::Word && script::needs_space(&whole.text, &part.text);
    script::append(&mut whole.text, &part.text, unit);
    if let Some(last) = whole.characters.last().filter(|_| space) {
        whole.characters.push(Character {
            text: " ".into(),
            span: last.span.map(Span::after),
            ..Character::default()
        });
    }
    let (offset, words) = (length + u32::from(space), whole.words.len() as u32);
    whole
        .words
        .extend(part.words.into_iter().map(|word| Word { offset: word.offset + offset, ..word }));
    let shift = |b: Bunsetsu| Bunsetsu {
        start_word: b.start_word + words,
        end_word: b.end_word + words,
        ..b
    };
    whole.bunsetsu.extend(part.bunsetsu.into_iter().map(shift));
    whole.clues.extend(part.clues);
    whole.characters.extend(part.characters);
    whole.confidence = whole.confidence.zip(part.confidence).map(|(a, b)| a * b);

    let (a, b) = (whole.score.unwrap_or_default(), part.score.unwrap_or_default());
    let add = |a: Option<f64>, b: Option<f64>| a.into_iter().chain(b).reduce(|a, b| a + b);
    whole.score = Some(Score {
        total: a.total + b.total,
        channel: a.channel + b.channel,
        grammar: add(a.grammar, b.grammar),
        ngram: add(a.ngram, b.ngram),
        phrases: add(a.phrases, b.phrases),
        preference: add(a.preference, b.preference),
    });
    u32::from(space) + part.text.chars().count() as u32
}
