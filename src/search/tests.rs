//! The search against an enumeration of every path and every parse of it.

use std::collections::BTreeMap;

use super::*;
use crate::api::Unit;
use crate::bunsetsu::rows::Row;
use crate::bunsetsu::train::{Counts, train};
use crate::bunsetsu::{CUT_WORD, Class, Classes, EITHER_START, OPEN_END, Tag};
use crate::math::log_sum;
use crate::ngram::{self, Ngram};
use crate::phrase::Phrases;
use crate::script;
use crate::trie::Trie;

const SENTENCES: [&str; 5] = [
    "木:き:名詞 が:が:助詞 咲き:さき:動詞",
    "気:き:名詞 が:が:助詞 木:き:名詞",
    "先:さき:名詞 が:が:助詞 咲き:さき:動詞",
    "木々:きき:名詞 さ:さ:助詞",
    "気がさ:きがさ:名詞 が:が:接続詞",
];

fn models() -> (Grammar, Ngram) {
    let (mut counts, mut corpus) = (Counts::default(), ngram::train::Corpus::new(false));
    for sentence in SENTENCES {
        let words: Vec<Vec<&str>> =
            sentence.split(' ').map(|word| word.split(':').collect()).collect();
        let id = |word: &Vec<&str>| {
            counts.id(Row::new(word[0], Tag::new([word[2], "", "", ""]), word[0], word[1]))
        };
        let ids: Vec<u32> = words.iter().filter_map(id).collect();
        counts.add_sentence(&ids, 1.0);
        corpus.add(&words.iter().map(|word| word[0]).collect::<String>(), 1.0);
    }
    let settings =
        ngram::train::Settings { order: 3, max_ngrams: usize::MAX, step: 0.0, tokens: None };
    let mut grammar = train(counts, 0).unwrap();
    assert!(grammar.formation.classes.len() > 2);
    grammar = Grammar::from_bytes(&grammar.to_bytes().unwrap()).unwrap();
    (grammar, ngram::train::train(corpus, settings).unwrap())
}

/// Each way to read the input as one word: how it is written, its class, and its score.
fn words(scorer: &Scorer, input: &[char]) -> Vec<(String, Class, f32)> {
    let (grammar, weight) = (scorer.grammar.unwrap(), scorer.grammar_weight);
    let (index, mut words) = (scorer.index(&grammar.lexicon), Vec::new());
    for id in
        index.trie.walk(Trie::ROOT, input.iter().copied()).map_or(0..0, |node| index.rules_at(node))
    {
        let homophone = scorer.kana.then(|| grammar.lexicon.readings().homophone(id));
        let share = homophone
            .map_or(0.0, |(homophone, _)| scorer.language.weight * homophone.share.score());
        let written = homophone.map_or(String::from_iter(input), |(_, spelling)| spelling.into());
        words.push((written, index.rule(id).class, weight * index.rule(id).cost.score() + share));
    }
    for katakana in 0..if scorer.kana { 1 << input.len() } else { 1 } {
        let write = |(at, &c): (usize, &char)| {
            if katakana >> at & 1 == 1 { script::to_katakana(c) } else { c }
        };
        let written: String = input.iter().enumerate().map(write).collect();
        for (chain, &class) in grammar.formation.classes.iter().enumerate() {
            words.push((written.clone(), class, weight * grammar.formation.score(chain, &written)));
        }
    }
    words
}

/// Every parse of the input after a class: its text and the grammar's score.
fn parses(scorer: &Scorer, previous: Class, input: &[char]) -> Vec<(String, f32)> {
    let Some(grammar) = scorer.grammar else { return vec![(String::from_iter(input), 0.0)] };
    let connect = |class| scorer.grammar_weight * grammar.classes.connection(previous, class);
    if input.is_empty() {
        let end = grammar.classes.connection(previous, Classes::BOUNDARY).exp();
        return vec![(
            String::new(),
            scorer.grammar_weight * (end + if scorer.open_end { OPEN_END } else { 0.0 }).ln(),
        )];
    }
    let mut all = Vec::new();
    for length in 1..=input.len() {
        for (written, class, score) in words(scorer, &input[..length]) {
            let rest = parses(scorer, class, &input[length..]).into_iter();
            all.extend(rest.map(|(text, more)| {
                (written.clone() + text.as_str(), connect(class) + score + more)
            }));
        }
    }
    let index = &grammar.lexicon.spellings;
    let cut =
        index.trie.walk(Trie::ROOT, input.iter().copied()).and_then(|node| index.completion(node));
    if let Some(rule) = cut.filter(|_| scorer.open_end && !scorer.kana).map(|rule| index.rule(rule))
    {
        all.push((
            String::from_iter(input),
            connect(rule.class) + scorer.grammar_weight * (rule.cost.score() + CUT_WORD),
        ));
    }
    all
}

fn language_score(scorer: &Scorer, at_start: bool, text: &str) -> f32 {
    let (language, mut score) = (&scorer.language, 0.0);
    if language.phrases.is_some() {
        score += 1.5 * text.matches("木が").count() as f32;
    }
    if let Some(model) = language.ngram {
        let mut state = if at_start { model.sentence_start() } else { ngram::State::default() };
        let refund = if scorer.kana { 0.0 } else { TYPICAL_CHARACTER };
        let characters: f32 =
            text.chars().map(|c| model.read(&mut state, c).unwrap() + refund).sum();
        let end = model.sentence_end(state).exp() + if scorer.open_end { OPEN_END } else { 0.0 };
        score += language.weight * (characters + end.ln());
    }
    score
}

/// Every path with every parse: the arcs, the text and the score.
fn everything(scorer: &Scorer, lattice: &Lattice) -> Vec<(Vec<u32>, String, f64)> {
    let starts = [(Classes::BOUNDARY, true), (Classes::ANYTHING, false)];
    let weight = scorer.grammar_weight + scorer.language.weight;
    let mut all = Vec::new();
    for (path, channel) in lattice.all_paths() {
        let input: Vec<char> = lattice.text(&path).chars().collect();
        let bonus = scorer.length_bonus * input.len() as f32
            + if scorer.open_start { weight * EITHER_START } else { 0.0 };
        for &(class, at_start) in &starts[..if scorer.open_start { 2 } else { 1 }] {
            for (text, grammar) in parses(scorer, class, &input) {
                let score =
                    channel + f64::from(bonus + grammar + language_score(scorer, at_start, &text));
                all.push((path.clone(), text, score));
            }
        }
    }
    all
}

fn text_of(parse: &Parse, lattice: &Lattice, kana: bool) -> String {
    match kana {
        true => parse.tokens.iter().map(|token| token.written.as_deref().unwrap()).collect(),
        false => parse.steps.iter().map(|step| lattice.symbol(step.symbol).folded).collect(),
    }
}

fn check(scorer: &Scorer, lattice: &Lattice) {
    let close = |a: f64, b: f64| assert!((a - b).abs() < 2e-3, "{a} is not {b} in {lattice:?}");
    let all = everything(scorer, lattice);
    let total = log_sum(all.iter().map(|parse| parse.2));
    let share = |wanted: &dyn Fn(&[u32], &str) -> bool| {
        all.iter().filter(|p| wanted(&p.0, &p.1)).map(|p| (p.2 - total).exp()).sum()
    };
    let mut best_of_text = BTreeMap::new();
    for (_, text, score) in &all {
        best_of_text
            .entry(text)
            .and_modify(|best: &mut f64| *best = best.max(*score))
            .or_insert(*score);
    }
    let mut ranked: Vec<f64> = best_of_text.values().copied().collect();
    ranked.sort_by(|a, b| b.total_cmp(a));

    let (mut workspace, budget) = (Workspace::default(), &mut Budget::unlimited());
    let search = workspace.search(lattice, scorer, Beam::EXACT, None, budget).unwrap();
    let posteriors = search.posteriors(f32::INFINITY, budget).unwrap();
    close(posteriors.total, total);
    for arc in (0..lattice.arc_count() as u32).filter(|&arc| !lattice.arc(arc).is_empty()) {
        close(posteriors.arcs[arc as usize].into(), share(&|path, _| path.contains(&arc)));
    }
    let nbest = search.nbest(6, budget).unwrap();
    assert_eq!(nbest.len(), ranked.len().min(6));
    for (parse, &expected) in nbest.iter().zip(&ranked) {
        let text = text_of(parse, lattice, scorer.kana);
        close(parse.scores.total(), expected);
        close(best_of_text.remove(&text).expect("a text comes once"), expected);
        close(
            search.text_probability(parse, &posteriors, budget).unwrap().into(),
            share(&|_, other| other == text),
        );
    }
}

fn check_random(
    seed: u64,
    rounds: usize,
    nodes: u32,
    labels: &[&str],
    choose: impl Fn(&mut fastrand::Rng) -> (bool, bool, bool),
) {
    let ((grammar, ngram), phrases) = (models(), Phrases::new([("木が", Some(1.5))]));
    let mut rng = fastrand::Rng::with_seed(seed);
    for _ in 0..rounds {
        let (with_grammar, with_ngram, kana) = choose(&mut rng);
        let language = Language {
            ngram: with_ngram.then_some(&ngram),
            weight: if with_ngram { 0.2 + rng.f32() } else { 0.0 },
            phrases: rng.bool().then_some(&phrases),
            adaptation: None,
        };
        let scorer = Scorer {
            grammar: with_grammar.then_some(&grammar),
            grammar_weight: if with_grammar { 0.2 + rng.f32() } else { 0.0 },
            length_bonus: rng.f32(),
            open_start: rng.bool(),
            open_end: rng.bool(),
            language,
            kana,
            ..Scorer::default()
        };
        let nodes = rng.u32(..=nodes);
        check(&scorer, &Lattice::random(&mut rng, nodes, labels, Unit::Character));
    }
}

#[test]
fn the_grammar_agrees_with_brute_force_alone_and_with_ngrams() {
    check_random(1, 120, 3, &["木", "気", "が", "さ", "咲き", "々", "x", ""], |rng| {
        (true, rng.bool(), false)
    });
}

#[test]
fn ngrams_alone_agree_with_brute_force() {
    check_random(2, 150, 6, &["木", "気", "が", "咲き", "x", "", ""], |_| {
        (false, true, false)
    });
}

#[test]
fn kana_input_agrees_with_brute_force() {
    check_random(3, 60, 3, &["き", "さ", "が", ""], |rng| (true, rng.bool(), true));
}

#[test]
fn the_narrowest_beam_still_parses_anything() {
    let (grammar, _) = models();
    let scorer = Scorer { grammar: Some(&grammar), grammar_weight: 1.0, ..Scorer::default() };
    let beam = Beam { width: 0.0, places: 1, parse_width: 0.0, unknown_width: 0.0, parses: 1 };
    let (mut rng, mut workspace) = (fastrand::Rng::with_seed(4), Workspace::default());
    for unit in [Unit::Character, Unit::Word].repeat(150) {
        let lattice =
            Lattice::random(&mut rng, 6, &["気が", "木", " ", "㈱", "¨", "ab", "𠮷", ""], unit);
        let parse = workspace
            .search(&lattice, &scorer, beam, None, &mut Budget::unlimited())
            .unwrap()
            .best();
        let printed = (0..parse.steps.len())
            .filter(|&at| lattice.symbol(parse.steps[at].symbol).folded != ' ');
        assert!(
            parse.tokens.iter().flat_map(|token| token.steps.clone()).eq(printed),
            "{lattice:?}"
        );
        assert!(parse.scores.total().is_finite());
    }
}

#[test]
fn the_short_way_for_certain_text_finds_the_same_score() {
    let ((grammar, _), mut rng, mut workspace) =
        (models(), fastrand::Rng::with_seed(5), Workspace::default());
    for unit in [Unit::Character, Unit::Word].repeat(200) {
        let (open_start, open_end) = (rng.bool(), rng.bool());
        let scorer = Scorer {
            grammar: Some(&grammar),
            grammar_weight: 1.0,
            open_start,
            open_end,
            ..Scorer::default()
        };
        let labels = ["木", "気", "が", "さ", "咲", "き", "々", "x", " ", "㈱", "¨"];
        let text: String =
            (0..rng.usize(..12)).map(|_| labels[rng.usize(..labels.len())]).collect();
        let lattice = Lattice::from_text(&format!("木{text}"), unit);
        let expected = workspace
            .search(&lattice, &scorer, Beam::EXACT, None, &mut Budget::unlimited())
            .unwrap()
            .best();
        for width in [f32::INFINITY, 0.0] {
            let parse =
                workspace.parse_path(&lattice, expected.steps.clone(), &grammar, &scorer, width);
            let covered = |parse: &Parse| {
                parse.tokens.iter().flat_map(|token| token.steps.clone()).collect::<Vec<_>>()
            };
            assert_eq!(covered(&parse), covered(&expected), "{text}");
            let loss = expected.scores.total() - parse.scores.total();
            assert!(loss > -1e-3 && (loss < 1e-3 || width == 0.0), "{text} loses {loss}");
        }
    }
}
