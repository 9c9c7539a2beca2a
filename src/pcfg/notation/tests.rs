use super::*;
use crate::ErrorKind;
use crate::pcfg::tests::{bracketed, parse_text};
use crate::pcfg::{Parser, Reading};

const ABNF: &str = "#ABNF 1.0;\nlanguage en; root $s;\n";

fn xml(rules: &str) -> String {
    let attributes = r#"xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en""#;
    format!("<grammar {attributes} root=\"s\">\n{rules}</grammar>")
}

fn load(text: &str, files: &[(&str, &str)]) -> Result<Loaded> {
    let mut import = |path: &str| match files.iter().find(|file| file.0 == path) {
        Some(file) => Ok(file.1.to_owned()),
        None => Err(Error::new(ErrorKind::NotFound, path)),
    };
    read("g", text, &[], &mut import, &Limits::default())
}

fn best(grammar: &str, files: &[(&str, &str)], text: &str) -> Option<Reading> {
    let parser = Parser::new(load(grammar, files).unwrap().grammar, &Limits::default()).unwrap();
    parse_text(&parser, text).map(|mut found| found.readings.remove(0))
}

fn probability(grammar: &str, text: &str) -> f64 {
    (best(grammar, &[], text).map_or(0.0, |best| best.grammar.exp()) * 1e9).round() / 1e9
}

fn error(grammar: &str) -> String {
    load(grammar, &[]).unwrap_err().to_string()
}

#[test]
fn every_notation_gives_the_same_tree_and_slots() {
    let grammars = [
        "s -> n {left} '足す' n {right}\nn -> <DIGIT> D\n%hidden D\nD -> | D <[0-9]>".to_owned(),
        "#JSGF V1.0; grammar g; public <s> = <n> {left} 足す <n> {right}; <n> = <DIGIT>+;"
            .to_owned(),
        format!("{ABNF}$s = $n {{left}} 足す $n {{out.right=rules.n}}; $n = $<[0-9]><1->;"),
        xml(
            r##"<rule id="s"><ruleref uri="#n"/><tag>left</tag>足す<ruleref uri="#n"/><tag>right</tag></rule>
            <rule id="n"><item repeat="1-"><ruleref special="DIGIT"/></item></rule>"##,
        ),
    ];
    for grammar in grammars {
        let rewritten = write(&load(&grammar, &[]).unwrap().grammar);
        for grammar in [grammar, rewritten] {
            let best = best(&grammar, &[], "3足す５0").unwrap();
            assert_eq!(bracketed(&best), "(s (n 3) 足す (n ５ 0))");
            let slots = best.slots.iter().map(|s| (&s.name[..], best.text_of(s.words.clone())));
            assert_eq!(slots.collect::<Vec<_>>(), [("left", "3"), ("right", "５0")]);
            assert_eq!(probability(&grammar, "3足す5"), 0.0025, "{grammar}");
        }
    }
}

#[test]
fn weights_are_filled_in_and_normalised() {
    assert_eq!(probability("S -> 'a' | 'b' | 'c' | 'd'", "a"), 0.25);
    assert_eq!(probability("S -> 'a' [6] \\\n | 'b' [1]\n  | 'c' # one", "c"), 0.125);
    assert_eq!(probability("S -> 'a' [0.8] | 'b' | 'c'", "c"), 0.1);
    assert_eq!(probability("public <s> = /3/ a [b] | /1/ c | /0/ d;", "a b"), 0.375);
    assert_eq!(probability("public <s> = /3/ a | /0/ d;", "d"), 0.0);
    let repeat = format!("{ABNF}$s = a <1-3 /0.8/>;");
    assert_eq!(
        ["a", "aa", "aaa", "aaaa"].map(|text| probability(&repeat, text)),
        [0.2, 0.16, 0.64, 0.0]
    );
}

#[test]
fn free_text_is_one_word_and_loses_to_a_listed_one() {
    let grammar = "S -> 'call' Name {who} <GARBAGE> '.'\nName -> Known | <TEXT>\nKnown -> 'Al'";
    assert_eq!(bracketed(&best(grammar, &[], "call Al.").unwrap()), "(S call (Name (Known Al)) .)");
    let other = best("S -> 'call' <TEXT> {who} 'now'", &[], "call Jo Ann now").unwrap();
    assert_eq!(other.text_of(other.slots[0].words.clone()), "Jo Ann");
}

#[test]
fn imports_resolve_beside_the_importing_file() {
    let files = [
        ("lib/a.gram", "#ABNF 1.0;\nlanguage en; public $a = x [$<../b.grxml>];"),
        ("b.grxml", &xml(r#"<rule id="s">y <ruleref uri="lib/a.gram#a"/></rule>"#)),
        ("polite.gram", "grammar com.acme.polite; public <ask> = please; <secret> = no;"),
    ];
    let srgs = best(&format!("{ABNF}$s = $<./lib/a.gram#a>;"), &files, "x y x").unwrap();
    assert_eq!(bracketed(&srgs), "(s (a x (s y (a x))))");
    let jsgf = "import <com.acme.polite.*>; public <s> = <ask> <polite.ask>;";
    assert_eq!(
        bracketed(&best(jsgf, &files, "please please").unwrap()),
        "(s (ask please) (ask please))"
    );
    let private = load("public <s> = <polite.secret>;", &files).unwrap_err();
    assert!(private.to_string().contains("is private"), "{private}");
}

#[test]
fn errors_name_the_line_and_column() {
    let cases = [
        ("S -> A\nA 'a'".to_owned(), "line 2, column 3: expected `->`"),
        ("S -> 'あ' 'b\nA -> 'a'".to_owned(), "line 1, column 10: this `'` is never closed"),
        ("S -> 'a' [-1]".to_owned(), "line 1, column 10: `-1` is no weight"),
        ("S -> hello".to_owned(), "line 1, column 6: `hello` is unproductive"),
        ("S -> 'a'\n%given S -> 'b'".to_owned(), "line 2, column 13: no such rule"),
        (
            "#JSGF V1.0;\r\npublic <s> = (a | b;".to_owned(),
            "line 2, column 14: this `(` is never closed",
        ),
        (
            "#JSGF V1.0;\npublic <s> = <t>;".to_owned(),
            "line 2, column 14: the rule `t` is not defined",
        ),
        (format!("{ABNF}$s = a*;"), "line 3, column 7: this character is reserved"),
        (
            format!("{ABNF}$s = $<https://example.com/g>;"),
            "line 3, column 6: `https://example.com/g` is not fetched",
        ),
        (
            xml("<rule id='s'> <item repeat='2-1'/></rule>"),
            "line 2, column 15: `2-1` is no repeat count",
        ),
        (xml("<rule id='s'>a</item>"), "line 2, column 15: not XML"),
        (
            decode(b"# \xa9 \xff\nS -> '\xff'", None).unwrap(),
            "line 2, column 6: this is not valid UTF-8",
        ),
    ];
    for (grammar, expected) in cases {
        assert!(error(&grammar).starts_with(&format!("g: {expected}")), "{}", error(&grammar));
    }
}

#[test]
fn useless_symbols_get_warnings() {
    let warnings = load("S -> 'a' | Loop\nLoop -> Loop 'a'\nLost -> 'b'", &[]).unwrap().warnings;
    assert!(warnings[0].starts_with("g: line 2, column 1: `Loop` is unproductive"), "{warnings:?}");
    assert!(warnings[1].starts_with("g: line 3, column 1: `Lost` is unreachable"), "{warnings:?}");
    assert_eq!(warnings.len(), 2);
}

#[test]
fn oversized_grammars_are_refused() {
    assert!(error(&format!("{ABNF}$s = a<0-99999999999999999999>;")).contains("--max-repeat"));
    assert!(
        error(&format!("{ABNF}$s = {};", "a<1000> ".repeat(3000))).contains("--max-grammar-size")
    );
    for deep in ["(".repeat(100_000), format!("a{}", "*".repeat(100_000))] {
        assert!(error(&format!("public <s> = {deep};")).contains("--max-nesting"));
    }
    assert!(error(&xml(&"<item>".repeat(100_000))).contains("--max-nesting"));
    assert!(error(&format!("<!DOCTYPE g [<!ENTITY e 'x'>]>{}", xml(""))).contains("entities"));
    // Nested repeats stay small.
    assert!(best(&format!("{ABNF}$s = ((a<1-1000>)<1-1000>)<1-1000>;"), &[], "aaa").is_some());
}

#[test]
fn odd_names_and_words_survive_writing() {
    let grammar = r#"\'\' -> , -LRB- \# A-\>B
        , -> "o'＂" | '"'
        -LRB- -> '['
        \# -> '#'
        A-\>B -> "#;
    let written = write(&load(grammar, &[]).unwrap().grammar);
    let best = best(&written, &[], "o'\"[#").unwrap();
    assert_eq!(bracketed(&best), "('' (, o'\") (-LRB- [) (# #) (A->B))");
}
