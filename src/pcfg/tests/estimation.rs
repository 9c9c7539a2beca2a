//! The estimators, on samples from a known grammar.

use super::*;
use crate::formats::ptb;
use crate::pcfg::grammar::{Role, Symbol, Terminal};
use crate::pcfg::treebank::{Brackets, Treebank};

const KNOWN: &str = "
    S -> NP VP [1.0]
    NP -> 'cats' [0.5] | 'dogs' [0.3] | NP PP [0.2]
    VP -> 'sleep' [0.6] | 'chase' NP [0.4]
    PP -> 'near' NP [0.7] | 'with' NP [0.3]";

fn sample(grammar: &Grammar, symbol: Symbol, rng: &mut fastrand::Rng) -> String {
    match symbol {
        Symbol::Terminal(terminal) => match &grammar.terminals[terminal as usize] {
            Terminal::Literal(word) => word.clone(),
            Terminal::Class(_) => unreachable!(),
        },
        Symbol::Nonterminal(symbol) => {
            let Role::Named(name) = &grammar.roles[symbol as usize] else { unreachable!() };
            let mut left = rng.f64();
            let rule = grammar.rules.iter().filter(|rule| rule.lhs == symbol).find(|rule| {
                left -= rule.weight;
                left < 1e-12
            });
            let children: Vec<_> =
                rule.unwrap().rhs.iter().map(|&s| sample(grammar, s, rng)).collect();
            format!("({name} {})", children.join(" "))
        }
    }
}

fn samples(count: usize) -> Vec<ptb::Tree> {
    let (known, rng) = (grammar(KNOWN).unwrap(), &mut fastrand::Rng::with_seed(7));
    let start = Symbol::Nonterminal(known.start);
    ptb::parse(&(0..count).map(|_| sample(&known, start, rng)).collect::<String>()).unwrap()
}

fn treebank(trees: &[ptb::Tree]) -> Treebank {
    let mut treebank = Treebank::new(&Limits::default());
    trees.iter().for_each(|tree| treebank.add(tree).unwrap());
    treebank
}

/// The largest difference from a weight of the known grammar.
fn error(estimate: &Grammar) -> f64 {
    let weights = |grammar: &Grammar| {
        let text = notation::write(grammar);
        let rules = text.lines().filter_map(|line| line.strip_suffix(']')?.split_once('['));
        rules.map(|(rule, weight)| (rule.to_owned(), weight.parse().unwrap())).collect()
    };
    let [known, found]: [std::collections::BTreeMap<_, f64>; 2] =
        [&grammar(KNOWN).unwrap(), estimate].map(weights);
    known.iter().map(|(rule, weight)| (weight - found[rule]).abs()).fold(0.0, f64::max)
}

#[test]
fn maximum_likelihood_recovers_the_grammar_and_maximum_sum_does_not() {
    let trees = samples(10_000);
    assert!(error(&treebank(&trees).maximum_likelihood().unwrap()) < 0.015);

    let mut sums = Vec::new();
    let collapsed = treebank(&trees).maximum_sum(|sum| {
        sums.push(sum);
        sums.len() < 20
    });
    assert!(sums.is_sorted_by(|a, b| *a <= b + 1e-9) && sums[19] > sums[0] + 0.5, "{sums:?}");
    assert!(error(&collapsed.unwrap()) > 0.45);
}

#[test]
fn inside_outside_recovers_the_grammar_from_plain_sentences() {
    let sentences: Vec<_> =
        samples(2000).iter().map(|tree| Vec::from_iter(tree.words()).join(" ")).collect();
    let sentences: Vec<&str> = sentences.iter().map(String::as_str).chain(["cats fly"]).collect();
    let mut estimate = grammar(KNOWN).unwrap();
    estimate.rules.iter_mut().for_each(|rule| rule.weight = 1.0);
    estimate.normalise();
    let mut round = || {
        estimate::inside_outside(&mut estimate, &sentences, None, 0.0, &Limits::default()).unwrap()
    };
    let (first, second) = (round(), round());
    assert!(second.ln_likelihood > first.ln_likelihood && second.unparsed == [2000]);
    assert!(error(&estimate) < 0.03, "{}", error(&estimate));
}

#[test]
fn unknown_words_take_after_rare_ones() {
    let verbs = ["walked", "talked", "jumped", "looked", "cooked"];
    let nouns = ["cats", "hats", "bats", "rats", "mats"];
    let trees =
        verbs.iter().zip(nouns).map(|(v, n)| format!("(S (P we) (V {v})) (S (P we) (N {n}))"));
    let mut treebank = treebank(&ptb::parse(&trees.collect::<String>()).unwrap());
    treebank.add_unknown_words(1).unwrap();
    let parser = parser(&notation::write(&treebank.maximum_likelihood().unwrap()));
    let tree = |text| bracketed(&parse_text(&parser, text).unwrap().readings[0]);
    assert_eq!(
        [tree("we danced"), tree("we boats")],
        ["(S (P we) (V danced))", "(S (P we) (N boats))"]
    );
    assert!(parse_text(&parser, "we 42").is_some());
}

#[test]
fn a_conditional_grammar_learns_what_a_plain_one_cannot() {
    // X branches left after p and right after q.
    let (left, right) = ("(X (Y (W a) (W a)) (W a))", "(X (W a) (Y (W a) (W a)))");
    let trees = ptb::parse(&format!("(S (P p) {left}) (S (Q q) {right})").repeat(20)).unwrap();
    let right_brackets = |conditional: bool| {
        let mut treebank = treebank(&trees);
        if conditional {
            treebank.add_conditions();
        }
        let parser = parser(&notation::write(&treebank.maximum_likelihood().unwrap()));
        let score = |tree: &ptb::Tree| {
            let found = parse_text(&parser, &Vec::from_iter(tree.words()).join(" ")).unwrap();
            assert_eq!(found.count, 2.0);
            Brackets::new(tree, found.readings.first()).right
        };
        score(&trees[0]) + score(&trees[1])
    };
    assert_eq!((right_brackets(false), right_brackets(true)), (5, 6));
}
