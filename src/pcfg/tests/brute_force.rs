//! The parser against enumeration, on random grammars and lattices.

use std::collections::BTreeMap;

use super::*;
use crate::pcfg::chart::Chart;
use crate::pcfg::estimate::expected_counts;
use crate::pcfg::grammar::{Role, Symbol, Terminal};
use crate::pcfg::input::Input;

const NAMES: [&str; 3] = ["S", "A", "B"];

/// Half of them are regular: S uses A and B freely, and all recursion is at one end of a rule.
fn random_grammar(rng: &mut fastrand::Rng, terminals: &[&str]) -> Option<Grammar> {
    let (mut text, regular, left) = (String::new(), rng.bool(), rng.bool());
    for (rank, name) in NAMES.iter().enumerate() {
        for _ in 0..rng.usize(2..=4) {
            let length = [0, 1, 1, 1, 2, 2, 2, 3, 4][rng.usize(..9)];
            let symbol = |place| {
                let is_end = if left { place == 0 } else { place + 1 == length };
                let is_allowed = |other: usize| {
                    !regular || if rank == 0 { is_end || other > 0 } else { is_end && other > 0 }
                };
                match rng.usize(..2 * NAMES.len()) {
                    other if other < NAMES.len() && is_allowed(other) => NAMES[other].to_owned(),
                    _ => format!("'{}'", terminals[rng.usize(..terminals.len())]),
                }
            };
            let rhs: Vec<String> = (0..length).map(symbol).collect();
            text += &format!("{name} -> {} [{}]\n", rhs.join(" "), 0.1 + rng.f64());
        }
    }
    grammar(&text).ok()
}

/// Each case has a grammar and a lattice, by turns of characters and of words.
fn cases(count: u64) -> impl Iterator<Item = (u64, Grammar, Lattice)> {
    (0..count).filter_map(|seed| {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (unit, long) =
            if seed % 2 == 0 { (Unit::Character, "ab") } else { (Unit::Word, "a b") };
        let grammar = random_grammar(rng, &["a", "b", "a", "b", long])?;
        let nodes = rng.u32(0..=5);
        Some((
            seed,
            grammar,
            Lattice::random(rng, nodes, &["a", "b", "a", "b", "", "", long], unit),
        ))
    })
}

fn compile(grammar: &Grammar) -> Parser {
    Parser::new(grammar.clone(), &Limits::default()).unwrap()
}

fn without_spaces(text: &str) -> String {
    text.replace(' ', "")
}

fn literal(grammar: &Grammar, terminal: u32) -> String {
    let Terminal::Literal(text) = &grammar.terminals[terminal as usize] else { unreachable!() };
    without_spaces(text)
}

/// Each text of the lattice with the probabilities of its paths.
fn texts(lattice: &Lattice) -> BTreeMap<String, Vec<f64>> {
    let mut texts = BTreeMap::<_, Vec<_>>::new();
    for (path, score) in lattice.all_paths() {
        texts.entry(without_spaces(&lattice.text(&path))).or_default().push(score.exp());
    }
    texts
}

/// The probability of every tree of the text, down to `floor`, by trying all leftmost derivations.
/// `None` if there are too many to try.
fn trees(grammar: &Grammar, text: &str, floor: f64) -> Option<Vec<f64>> {
    let (mut open, mut found) =
        (vec![(vec![Symbol::Nonterminal(grammar.start)], text, 1.0)], vec![]);
    let productive = grammar.productive();
    for _ in 0..20_000 {
        let Some((mut stack, rest, probability)) = open.pop() else { return Some(found) };
        let terminals = stack.iter().filter(|symbol| matches!(symbol, Symbol::Terminal(_))).count();
        match stack.pop() {
            _ if probability < floor || terminals > rest.len() => {}
            None => found.extend(rest.is_empty().then_some(probability)),
            Some(Symbol::Terminal(terminal)) => {
                open.extend(
                    rest.strip_prefix(&literal(grammar, terminal))
                        .map(|rest| (stack, rest, probability)),
                );
            }
            Some(Symbol::Nonterminal(symbol)) => {
                for rule in grammar
                    .rules
                    .iter()
                    .filter(|rule| rule.lhs == symbol && productive[symbol as usize])
                {
                    let stack = stack.iter().chain(rule.rhs.iter().rev()).copied().collect();
                    open.push((stack, rest, probability * rule.weight));
                }
            }
        }
    }
    None
}

/// The sum over the text's trees of the product of `weights`, by applying the inside equations
/// until nothing changes. `None` if they do not settle.
fn inside(grammar: &Grammar, weights: &[f64], text: &str) -> Option<f64> {
    let size = text.len() + 1;
    let mut table = vec![vec![vec![0.0f64; size]; size]; grammar.roles.len()];
    let literals: Vec<_> =
        (0..grammar.terminals.len() as u32).map(|t| literal(grammar, t)).collect();
    for _ in 0..300 {
        let mut next = vec![vec![vec![0.0; size]; size]; grammar.roles.len()];
        for ((rule, weight), start) in
            grammar.rules.iter().zip(weights).flat_map(|r| (0..size).map(move |s| (r, s)))
        {
            let mut reach = vec![0.0; size];
            reach[start] = *weight;
            for symbol in &rule.rhs {
                let over = |from: usize, to: usize| match *symbol {
                    Symbol::Nonterminal(symbol) => table[symbol as usize][from][to],
                    Symbol::Terminal(t) => f64::from(text[from..to] == literals[t as usize]),
                };
                for to in (start..size).rev() {
                    reach[to] = (start..=to).map(|from| reach[from] * over(from, to)).sum();
                }
            }
            next[rule.lhs as usize][start]
                .iter_mut()
                .zip(reach)
                .for_each(|(sum, more)| *sum += more);
        }
        let mut pairs = next.iter().flatten().flatten().zip(table.iter().flatten().flatten());
        if pairs.all(|(new, old)| new.is_finite() && new - old <= 1e-13 * new) {
            return Some(next[grammar.start as usize][0][text.len()]);
        }
        table = next;
    }
    None
}

fn weights(grammar: &Grammar) -> Vec<f64> {
    grammar.rules.iter().map(|rule| rule.weight).collect()
}

fn assert_close(found: f64, expected: f64, seed: u64) {
    assert!((found - expected).abs() <= 1e-6 * expected, "seed {seed}: {found} is not {expected}");
}

fn descending(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_by(|a, b| b.total_cmp(a));
    values
}

/// The probability of a returned tree, from the rules that it shows.
fn probability_shown(grammar: &Grammar, reading: &Reading) -> f64 {
    let name = |symbol: u32| match &grammar.roles[symbol as usize] {
        Role::Named(name) => name.clone(),
        _ => unreachable!(),
    };
    let of_node = |(index, node): (usize, &reading::Node)| {
        let children = reading.nodes.iter().filter(|child| child.parent == Some(index));
        let children: Vec<_> = children.map(|child| without_spaces(&child.label)).collect();
        let shown = |symbol: &Symbol| match *symbol {
            Symbol::Nonterminal(symbol) => name(symbol),
            Symbol::Terminal(terminal) => literal(grammar, terminal),
        };
        let mut rules = grammar.rules.iter().filter(|rule| name(rule.lhs) == node.label);
        rules.find(|rule| rule.rhs.iter().map(shown).eq(children.iter().cloned())).unwrap().weight
    };
    reading
        .nodes
        .iter()
        .enumerate()
        .filter(|(_, n)| n.kind == NodeKind::Symbol)
        .map(of_node)
        .product()
}

#[test]
fn the_best_trees_are_those_of_brute_force() {
    const WANTED: usize = 6;
    let mut checked = 0;
    for (seed, grammar, lattice) in cases(1000) {
        let parser = compile(&grammar);
        let found = parse(&parser, &lattice, Options { nbest: WANTED, ..Options::default() });
        let readings = found.map_or(Vec::new(), |found| found.readings);
        let scores: Vec<f64> = readings.iter().map(|r| (r.channel + r.grammar).exp()).collect();
        let floor = scores.get(WANTED - 1).map_or(1e-7, |last| 0.99 * last);
        let of_text = |(text, paths): (String, Vec<f64>)| {
            let path = descending(paths)[0];
            Some(trees(&grammar, &text, floor / path)?.into_iter().map(move |tree| tree * path))
        };
        let Some(all) = texts(&lattice).into_iter().map(of_text).collect::<Option<Vec<_>>>() else {
            continue;
        };
        let expected = descending(all.into_iter().flatten().collect());
        assert_eq!(
            scores.iter().filter(|&&s| s >= floor).count(),
            expected.len().min(WANTED),
            "seed {seed}"
        );
        for ((reading, &score), expected) in readings.iter().zip(&scores).zip(expected) {
            assert_close(score, expected, seed);
            assert_close(probability_shown(&grammar, reading), reading.grammar.exp(), seed);
            checked += 1;
        }
    }
    assert!(checked > 600, "{checked}");
}

#[test]
fn inside_count_coverage_and_best_sentences_are_those_of_brute_force() {
    let (mut checked, mut cyclic, mut unambiguous) = (0, 0, 0);
    for (seed, grammar, lattice) in cases(800) {
        let parser = compile(&grammar);
        let (grammar, texts) = (&grammar, texts(&lattice));
        let all = |weights: &[f64]| {
            texts.keys().map(|text| inside(grammar, weights, text)).collect::<Option<Vec<_>>>()
        };
        let Some(insides) = all(&weights(grammar)) else { continue };
        let masses: Vec<f64> = texts.values().map(|paths| paths.iter().sum()).collect();
        let sentences = descending(
            insides.iter().zip(&masses).map(|(p, l)| p * l).filter(|&p| p > 0.0).collect(),
        );
        let options = Options { nbest: 3, sentences: true, confidence: true, ..Options::default() };
        let Some(found) = parse(&parser, &lattice, options) else {
            assert!(sentences.is_empty(), "seed {seed}");
            continue;
        };
        assert_close(found.ln_total.exp(), sentences.iter().sum(), seed);
        assert_eq!(
            (found.proven, found.readings.len()),
            (Some(true), sentences.len().min(3)),
            "seed {seed}"
        );
        for (reading, &expected) in found.readings.iter().zip(&sentences) {
            assert_close((reading.channel + reading.grammar).exp(), expected, seed);
        }
        checked += 1;
        cyclic += usize::from(found.count.is_infinite());
        let Some(counts) = all(&vec![1.0; grammar.rules.len()]) else { continue };
        let pairs =
            counts.iter().zip(texts.values()).map(|(count, paths)| count * paths.len() as f64);
        assert_eq!(found.count, pairs.sum::<f64>(), "seed {seed}");
        if counts.iter().all(|&count| count <= 1.0) {
            let covered: f64 = counts.iter().zip(&masses).map(|(count, mass)| count * mass).sum();
            assert_close(found.coverage.unwrap(), covered / masses.iter().sum::<f64>(), seed);
            unambiguous += 1;
        }
    }
    assert!(checked > 150 && cyclic > 30 && unambiguous > 20, "{checked} {cyclic} {unambiguous}");
}

/// A rule's expected count is the derivative of ln P by the logarithm of its weight.
#[test]
fn expected_counts_are_the_derivatives_of_the_inside_probability() {
    let mut checked = 0;
    for (seed, grammar, lattice) in cases(300) {
        let parser = Parser::verbatim(grammar.clone(), &Limits::default()).unwrap();
        let (grammar, text) = (&grammar, lattice.text(&lattice.best_path()));
        let found = expected_counts(&parser, &Lattice::from_text(&text, lattice.unit)).unwrap();
        let Some(found) = found else { continue };
        for rule in 0..grammar.rules.len() {
            let ln_inside = |change: f64| {
                let mut weights = weights(grammar);
                weights[rule] *= change.exp();
                inside(grammar, &weights, &without_spaces(&text)).map(f64::ln)
            };
            let (Some(up), Some(down)) = (ln_inside(1e-4), ln_inside(-1e-4)) else { continue };
            let uses: f64 = found.uses.iter().filter(|u| u.0 as usize == rule).map(|u| u.1).sum();
            assert!((uses - (up - down) / 2e-4).abs() < 1e-4, "seed {seed}, rule {rule}");
            checked += usize::from(uses > 0.0);
        }
    }
    assert!(checked > 100, "{checked}");
}

/// The outlook needs longer input than enumeration can bear, so the chart without it is the peer.
#[test]
fn pruning_by_the_outlook_changes_no_total() {
    let mut pruned = 0;
    for (seed, grammar, _) in cases(400) {
        let (parser, budget) = (compile(&grammar), &mut Budget::unlimited());
        let unit = if seed % 2 == 0 { Unit::Character } else { Unit::Word };
        let rng = &mut fastrand::Rng::with_seed(seed);
        let lattice = Lattice::random(rng, 14, &["a", "b", "a", "b", "a", "b", "", "c"], unit);
        let (input, _) = Input::new(&lattice, &parser.vocabulary, &Options::default());
        let chart = Chart::new(&parser, &input, budget).unwrap();
        let full = Chart::of_prefix(&parser, &input, budget).unwrap();
        assert_close(chart.total().ln().exp(), full.total().ln().exp(), seed);
        assert_close(chart.total().best.exp(), full.total().best.exp(), seed);
        // The two differ in lookahead only where the input can end.
        let early = |chart: &Chart| {
            let cells =
                chart.cells.iter().filter(|cell| chart.tokens.tails[cell.end as usize].is_none());
            cells.map(|cell| cell.items.len()).sum::<usize>()
        };
        pruned += usize::from(!chart.total().is_zero() && early(&chart) < early(&full));
    }
    assert!(pruned > 10, "{pruned}");
}
