//! Tests of the parser and the estimators as a whole.

mod brute_force;
mod estimation;

use super::notation::read;
use super::parser::Match;
use super::*;
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::{Lattice, Origin};
use crate::{Cancel, ErrorKind};

pub(super) fn grammar(text: &str) -> crate::Result<Grammar> {
    read("g", text, &[], &mut |_| unreachable!(), &Limits::default()).map(|loaded| loaded.grammar)
}

pub(super) fn parser(text: &str) -> Parser {
    Parser::new(grammar(text).unwrap(), &Limits::default()).unwrap()
}

fn outcome(parser: &Parser, lattice: &Lattice, options: Options) -> Outcome {
    parser.parse(lattice, &options, &mut Budget::unlimited()).unwrap()
}

fn parse(parser: &Parser, lattice: &Lattice, options: Options) -> Option<Match> {
    match outcome(parser, lattice, options) {
        Outcome::Match(found) => Some(found),
        _ => None,
    }
}

pub(super) fn parse_text(parser: &Parser, text: &str) -> Option<Match> {
    parse(parser, &Lattice::from_text(text, parser.unit_for(text)), Options::default())
}

/// The tree without its tags.
pub(super) fn bracketed(reading: &Reading) -> String {
    fn write(reading: &Reading, parent: Option<usize>) -> String {
        let children = reading.nodes.iter().enumerate().filter(|(_, node)| node.parent == parent);
        let child = |(index, node): (usize, &reading::Node)| match node.kind {
            NodeKind::Symbol => format!(" ({}{})", node.label, write(reading, Some(index))),
            NodeKind::Word => format!(" {}", node.label),
            NodeKind::Tag => String::new(),
        };
        children.map(child).collect()
    }
    write(reading, None).trim_start().to_owned()
}

fn slots(slots: &[&[(&str, f32)]], unit: Unit) -> Lattice {
    let mut lattice = Lattice::new(unit);
    for (at, slot) in slots.iter().enumerate() {
        slot.iter()
            .for_each(|&(label, p)| lattice.add_arc(at as u32 + 1, label, p.ln(), Origin::at(at)));
        lattice.close_node();
    }
    lattice
}

#[test]
fn confidence_counts_the_paths_outside_the_grammar() {
    let lattice =
        slots(&[&[("東", 1.0)], &[("亰", 0.6), ("京", 0.3), ("北", 0.1)]], Unit::Character);
    let options = Options { nbest: 5, confidence: true, ..Options::default() };
    let parser = parser("S -> '東京' [0.1] | '東北' [0.9]");
    let found = parse(&parser, &lattice, options).unwrap();
    let shown = found.readings.iter().map(|r| format!("{} {:.3}", r.text, r.confidence.unwrap()));
    assert_eq!(shown.collect::<Vec<_>>(), ["東北 0.300", "東京 0.100"]);
    let strict = Options { min_coverage: 0.5, ..options };
    assert!(
        matches!(outcome(&parser, &lattice, strict), Outcome::TooUnlikely { coverage } if coverage > 0.39)
    );
}

#[test]
fn no_match_shows_how_far_parsing_got() {
    let parser =
        parser("S -> 'go' Way N 'm'\nWay -> 'to' Place\nPlace -> 'far' 'west'\nN -> '1' | '2' N");
    let words: [&[_]; 6] = [
        &[("no", 0.9), ("go", 0.1)],
        &[("to", 1.0)],
        &[("far", 1.0)],
        &[("west", 1.0)],
        &[("2", 1.0)],
        &[("m", 1.0)],
    ];
    for (length, matched, expected) in
        [(0, "", "go"), (3, "go to far", "west"), (6, "go to far west 2", "1 2")]
    {
        let lattice = slots(&words[..length], Unit::Word);
        let Outcome::NoMatch(prefix) = outcome(&parser, &lattice, Options::default()) else {
            panic!()
        };
        assert_eq!((&prefix.matched.text[..], &prefix.expected.join(" ")[..]), (matched, expected));
    }
}

#[test]
fn terminals_run_across_words_only_where_no_space_would_stand() {
    let parser = parser("S -> 'New York' | 'it' | 'キョート' | 'No.' <DIGIT> <DIGIT>");
    let text = |text| {
        let options = Options { joins_words: true, ..Options::default() };
        Some(
            parse(&parser, &Lattice::from_text(text, Unit::Word), options)?.readings.remove(0).text,
        )
    };
    assert_eq!(text("NEW york").as_deref(), Some("New York"));
    assert_eq!(text("キョー ト").as_deref(), Some("キョート"));
    assert_eq!(text("No. 42").as_deref(), Some("No. 42"));
    assert_eq!((text("i t"), text("its"), text("NewYork")), (None, None, None));
}

#[test]
fn cycles_are_summed_to_the_end() {
    // P(a) = 0.3 / (1 - 0.2 - 0.4 * 0.5), and a tree can go round any number of times.
    let parser =
        parser("S -> S [0.2] | A [0.4] | 'a' [0.3] | 'b' [0.1]\nA -> S E [0.5] | 'c' [0.5]\nE ->");
    let options = Options { nbest: 3, ..Options::default() };
    let found = parse(&parser, &Lattice::from_text("a", Unit::Character), options).unwrap();
    assert!((found.ln_total.exp() - 0.5).abs() < 1e-12 && found.count.is_infinite());
    let mut trees: Vec<_> = found.readings.iter().map(bracketed).collect();
    trees.sort();
    assert_eq!(trees, ["(S (A (S a) (E)))", "(S (S a))", "(S a)"]);
}

#[test]
fn a_condition_changes_the_probabilities_and_not_the_symbols() {
    let plain =
        "S -> N {who} 'v' N\nS -> 'x' N\nN -> 'a' [0.5] | 'b' [0.3] | 'c' [0.1] | 'd' [0.1]\n";
    let text = format!(
        "{plain}%given S -> N {{who}} 'v' N\nN -> 'b' [0.3] | ... [0.7]\n%given S -> 'x' N\nN -> 'c'"
    );
    for text in [notation::write(&grammar(&text).unwrap()), text] {
        let parser = parser(&text);
        let found = parse_text(&parser, "bvd").unwrap();
        assert_eq!((&bracketed(&found.readings[0])[..], found.count), ("(S (N b) v (N d))", 1.0));
        assert!((found.ln_total.exp() - 0.5 * 0.3 * 0.1).abs() < 1e-12);
        assert!(
            (parse_text(&parser, "avb").unwrap().ln_total.exp() - 0.5 * 0.5 * 0.3).abs() < 1e-12
        );
        assert!((parse_text(&parser, "xc").unwrap().ln_total.exp() - 0.5).abs() < 1e-12);
        assert!(parse_text(&parser, "xa").is_none());
    }
}

#[test]
fn regular_grammars_take_linear_work_and_no_stack() {
    const LENGTH: usize = 20_000;
    let lattice = Lattice::from_text(&format!("{}.", "ab".repeat(LENGTH / 2)), Unit::Character);
    for rules in ["L -> L X | X", "L -> X L | X"] {
        let parser = parser(&format!("S -> L '.'\nX -> 'a' | 'b'\n{rules}"));
        let mut budget = Budget::new(2000 * LENGTH as u64, &Cancel::default());
        let Ok(Outcome::Match(found)) = parser.parse(&lattice, &Options::default(), &mut budget)
        else {
            panic!("{rules}")
        };
        assert!((found.ln_total - LENGTH as f64 * 0.25f64.ln()).abs() < 1e-6);
    }
}

#[test]
fn a_regular_grammar_stays_linear_where_any_phrase_can_start_and_end_anywhere() {
    let parser = parser("S -> A B A\nA -> X A | X\nB -> B X | X X\nX -> 'a' | 'b'");
    let lattice =
        Lattice::random(&mut fastrand::Rng::with_seed(1), 2000, &["a", "b", ""], Unit::Word);
    let mut budget = Budget::new(2000 * 2000, &Cancel::default());
    assert!(matches!(
        parser.parse(&lattice, &Options::default(), &mut budget),
        Ok(Outcome::Match(_))
    ));
}

#[test]
fn limits_stop_a_parse() {
    let lattice = Lattice::from_text(&"a".repeat(300), Unit::Character);
    let limits = Limits { max_chart_items: 1000, ..Limits::default() };
    let small = Parser::new(grammar("S -> S S | 'a'").unwrap(), &limits).unwrap();
    let error = small.parse(&lattice, &Options::default(), &mut Budget::unlimited()).unwrap_err();
    assert!(error.to_string().contains("--max-chart-items"), "{error}");

    let mut budget = Budget::new(10_000, &Cancel::default());
    let error =
        parser("S -> S S | 'a'").parse(&lattice, &Options::default(), &mut budget).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
}

#[test]
fn the_best_sentence_is_unproven_when_the_budget_runs_out() {
    let lattice = slots(&[&[("a", 0.5), ("b", 0.5)][..]; 10], Unit::Character);
    let options = Options { sentences: true, ..Options::default() };
    let limits = Limits { max_sentence_work: 1000, ..Limits::default() };
    let parser = Parser::new(grammar("S -> S S | 'a' | 'b'").unwrap(), &limits).unwrap();
    let found = parse(&parser, &lattice, options).unwrap();
    assert_eq!((found.proven, found.readings[0].text.len()), (Some(false), 10));
}
