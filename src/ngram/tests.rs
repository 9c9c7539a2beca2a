use std::collections::{HashMap, HashSet};

use super::train::{Corpus, Settings, train};
use super::*;

fn trained(sentences: &[impl AsRef<str>], words: bool, order: usize, max_ngrams: usize) -> Ngram {
    let mut corpus = Corpus::new(words);
    sentences.iter().for_each(|sentence| corpus.add(sentence.as_ref(), 1.0));
    train(corpus, Settings { order, max_ngrams, step: 0.0, tokens: None }).unwrap()
}

fn random_sentences(seed: u64, count: usize) -> Vec<String> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut sentence =
        || (0..rng.usize(1..9)).map(|_| rng.char('a'..'g').min(rng.char('a'..'g'))).collect();
    (0..count).map(|_| sentence()).collect()
}

fn after(model: &Ngram, text: &str) -> (State, f32) {
    let mut state = model.sentence_start();
    let score = text.chars().filter_map(|c| model.read(&mut state, c)).sum();
    (state, score)
}

fn sentence_score(model: &Ngram, text: &str) -> f32 {
    let (mut state, score) = after(model, text);
    score + model.end_word(&mut state).unwrap_or(0.0) + model.sentence_end(state)
}

#[test]
fn probabilities_sum_to_one_pruned_or_not() {
    for max_ngrams in [usize::MAX, 200, 30, 1] {
        let model = trained(&random_sentences(1, 400), false, 4, max_ngrams);
        assert!(model.sizes().iter().sum::<usize>() <= max_ngrams.max(model.vocabulary.len()));
        for history in random_sentences(2, 30) {
            let state = after(&model, &history).0;
            let tokens =
                (0..model.vocabulary.len() as u32).filter(|&token| token != Vocabulary::START);
            let total: f32 = tokens.map(|token| model.advance(&mut { state }, token).exp()).sum();
            assert!((total - 1.0).abs() < 0.04, "{max_ngrams} n-grams, after {history}: {total}");
        }
    }
}

/// The textbook recursion, with the fixed discounts that a tiny text gets.
fn kneser_ney(text: &[String], order: usize, history: &str, next: char) -> f32 {
    let mut following: HashMap<char, (usize, HashSet<char>)> = HashMap::new();
    for sentence in text {
        for at in (0..sentence.len() - history.len().min(sentence.len()))
            .filter(|&at| sentence[at..].starts_with(history))
        {
            let entry =
                following.entry(sentence.as_bytes()[at + history.len()].into()).or_default();
            entry.0 += 1;
            entry.1.extend(sentence[..at].chars().last());
        }
    }
    following.remove(&'^');
    let raw = history.len() == order - 1 || history.starts_with('^');
    let count = |c: &char| {
        following.get(c).map_or(0, |(n, before)| if raw { *n } else { before.len() }) as f32
    };
    let discount = |c: &char| count(c).min(3.0) / 2.0;
    let shorter = match history {
        "" => 1.0 / (following.len() + 1) as f32,
        _ => kneser_ney(text, order, &history[1..], next),
    };
    let (total, freed): (f32, f32) =
        (following.keys().map(count).sum(), following.keys().map(discount).sum());
    if total == 0.0 { shorter } else { (count(&next) - discount(&next) + freed * shorter) / total }
}

#[test]
fn four_sentences_give_the_textbook_estimate() {
    let sentences = ["abcab", "abab", "cabd", "b"];
    let model = trained(&sentences, false, 3, usize::MAX);
    let marked = sentences.map(|sentence| format!("^{sentence}$"));
    for history in ["", "a", "ab", "abc", "dd", "bca"] {
        for next in "abcdz".chars() {
            let context = format!("^{history}");
            let expected =
                kneser_ney(&marked, 3, &context[context.len().saturating_sub(2)..], next).ln();
            let found = model.read(&mut after(&model, history).0, next).unwrap();
            assert!(
                (found - expected).abs() < 0.02,
                "{next} after {history}: {found}, not {expected}"
            );
        }
    }
}

#[test]
fn the_binary_and_arpa_forms_score_alike() {
    let model = trained(&random_sentences(3, 300), false, 5, 500);
    let stored = Ngram::from_bytes(&model.to_bytes().unwrap()).unwrap();
    let mut text = Vec::new();
    arpa::write(&model, &mut text).unwrap();
    let imported = arpa::read(&text[..]).unwrap();
    for sentence in random_sentences(4, 50) {
        let expected = sentence_score(&model, &sentence);
        assert_eq!(sentence_score(&stored, &sentence), expected);
        assert!((sentence_score(&imported, &sentence) - expected).abs() < 0.15, "{sentence}");
    }
}

const PRUNED_ARPA: &str = "made by hand\n\\data\\\nngram 1=4\nngram 2=1\nngram 3=1\n
\\1-grams:\n-99 <s> -0.2\n-0.5 </s>\n-0.6 GO -0.3\n-0.7 LEFT\n
\\2-grams:\n-0.1 <s> GO -0.4\n
\\3-grams:\n-0.05 <s> GO LEFT\n\n\\end\\\n";

#[test]
fn reads_words_in_either_case_and_restores_missing_suffixes() {
    let model = arpa::read(PRUNED_ARPA.as_bytes()).unwrap();
    assert_eq!(model.vocabulary.coverage("go left now"), (2, 3));
    let log10 = |text| sentence_score(&model, text) / std::f32::consts::LN_10;
    assert!((log10("go left") - (-0.1 - 0.05 - 0.5)).abs() < 0.02);
    assert!((log10("LEFT GO LEFT") - (-0.2 - 0.7 - 0.6 - 0.3 - 0.7 - 0.5)).abs() < 0.02);
}

#[test]
fn a_bad_arpa_file_is_refused_with_its_place() {
    let error =
        |from, to| arpa::read(PRUNED_ARPA.replace(from, to).as_bytes()).unwrap_err().to_string();
    assert!(error("-0.6", "NaN").starts_with("line 10: `NaN`"));
    assert!(error("ngram 2=1", "ngram 2=7").contains("promises 7 2-grams"));
    assert!(error("\\end\\", "").contains("cut short"));
}

#[test]
fn spaces_are_tokens_only_in_text_full_of_them() {
    let tokens = |text: &str, words| trained(&[text], words, 2, usize::MAX).vocabulary.tokens;
    assert_eq!(tokens("turn left at the light", false), Tokens::CharactersAndSpaces);
    assert_eq!(tokens("次の信号を左に曲がるとOpen Sourceの店がある。", false), Tokens::Characters);
    assert_eq!(tokens("turn left", true), Tokens::Words);
}
