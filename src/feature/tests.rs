use std::collections::BTreeMap;
use std::sync::Arc;

use super::*;
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::Lattice;
use crate::preference::Scorer;

#[derive(Default)]
struct Knowledge<'a> {
    grammar: &'a str,
    dictionaries: &'a [&'a str],
    tables: &'a [&'a str],
    threshold: f64,
}

#[derive(Debug)]
struct Parse {
    tree: String,
    root: String,
    text: String,
    score: f64,
    clues: Vec<String>,
}

impl Knowledge<'_> {
    fn with_forest<T>(&self, lattice: &Lattice, read: impl FnOnce(&Forest) -> T) -> Result<T> {
        let (limits, mut budget) = (Limits::default(), Budget::unlimited());
        let grammar = Grammar::parse(self.grammar, &limits)?;
        let dictionaries = self.dictionaries.iter().map(|text| Dictionary::parse(text, &limits));
        let dictionaries = dictionaries.collect::<Result<Vec<_>>>()?;
        let scorer = |text: &&str| (String::new(), Arc::new(Scorer::table(text).unwrap()));
        let mut preferences =
            Preferences::new(self.tables.iter().map(scorer).collect(), "", &Default::default())?;
        preferences.beam = -self.threshold.ln();
        let parser = Parser {
            grammar: &grammar,
            dictionaries: dictionaries.iter().collect(),
            preferences: &preferences,
            finds_clues: true,
            limits: &limits,
        };
        let input = parser.read_lattice(lattice, &mut budget)?;
        Ok(read(&parser.parse(input, &mut budget)?))
    }

    fn parse_lattice(&self, lattice: &Lattice) -> Vec<Parse> {
        let read = |forest: &Forest| {
            let analyses = forest.best(100_000, &mut Budget::unlimited()).unwrap();
            assert_eq!(analyses.len() as f64, forest.count());
            analyses.iter().map(|analysis| describe(forest, analysis)).collect()
        };
        self.with_forest(lattice, read).unwrap()
    }

    fn parse(&self, words: &str) -> Vec<Parse> {
        self.parse_lattice(&Lattice::from_text(words, Unit::Word))
    }
}

fn describe(forest: &Forest, analysis: &Analysis) -> Parse {
    let word = |token: u32| forest.input.tokens[token as usize].text.to_string();
    let mut texts: Vec<Vec<String>> = vec![Vec::new(); analysis.tree.len() + 1];
    for (index, node) in analysis.tree.iter().enumerate().rev() {
        let text = match &node.label {
            Some((category, _)) => format!("({category} {})", texts[index + 1].join(" ")),
            None => word(analysis.tokens[node.tokens.start as usize]),
        };
        texts[node.parent.map_or(0, |parent| parent as usize + 1)].insert(0, text);
    }
    let clue = |&id| forest.rater.rating(id).clue.to_string();
    Parse {
        tree: texts[0].concat(),
        root: analysis.tree[0].label.clone().unwrap().1,
        text: analysis.tokens.iter().copied().map(word).collect(),
        score: analysis.score,
        clues: analysis.clues.iter().map(clue).collect(),
    }
}

#[test]
fn unifies_the_appendixs_composite() {
    let knowledge = Knowledge {
        grammar: "S[WHOLE=?x, ONE=?1, TWO=?2, THREE=?3] -> X[V=?x] Test[V=?x, A=?1, D=?2, F=?3]
                  Test[V=[A=?1, D=?2, F=?3], A=?1, D=?2, F=?3] ->
                  %template * X",
        dictionaries: &["w\t*\t[V=[A=[B=c1], D=e1]]", "w\t*\t[V=[A=[B=c2], D=e2]]"],
        ..Knowledge::default()
    };
    let parses = knowledge.parse("w");
    assert_eq!(parses.len(), 1);
    // ① is [B=c1] & [B=c2], ② is e1 & e2, and both members have gained the one variable ③.
    assert_eq!(
        parses[0].root,
        "[ONE=(1)[B=c1&c2], THREE=?x1, TWO=e1&e2, WHOLE=[A->(1), D=e1&e2, F=?x1]]"
    );

    let demanding = Knowledge { grammar: "S -> X[V=[D=e1]]\n%template * X", ..knowledge };
    assert!(demanding.parse("w").is_empty(), "a plain value must suit every member");
}

const CASE_GRAMMAR: &str = "
    S[CONT=?v] -> PP[CONT=?n] V[CONT=?v, OBJECT=?n]
    PP[CONT=?n] -> N[CONT=?n] 'を'
    %template 名詞 N[CONT=[]]
    %template 動詞 V[CONT=[ガ=[], ヲ=?o], OBJECT=?o]";

#[test]
fn combines_dictionaries_that_divide_senses_differently() {
    let knowledge = Knowledge {
        grammar: CASE_GRAMMAR,
        dictionaries: &[
            "かける\t動詞\t[CONT=[RELN=掛ける1, ヲ=[SEM=衣類]]]
             かける\t動詞\t[CONT=[RELN=掛ける2, ヲ=[SEM=金銭|時間]]]
             お金\t名詞\t[CONT=[SEM=金銭]]
             それ\t名詞\t[]",
            "かける\t動詞\t[CONT=[RELN=掛ける, ヲ=[SEM=物]]]
             お金\t名詞\t[CONT=[RELN=お金, SEM=物]]
             夢\t名詞\t[CONT=[SEM=心]]",
        ],
        ..Knowledge::default()
    };
    let roots = |words| Vec::from_iter(knowledge.parse(words).into_iter().map(|parse| parse.root));
    assert_eq!(
        roots("お金 を かける"),
        ["[CONT=[RELN=掛ける2&掛ける, ガ=[], ヲ=[RELN=お金, SEM=金銭&物]]]"]
    );
    assert_eq!(roots("それ を かける").len(), 2);
    assert_eq!(roots("夢 を かける").len(), 0);
}

const FIGURE_3: Knowledge = Knowledge {
    grammar: CASE_GRAMMAR,
    dictionaries: &[
        "お金\t名詞\t[CONT=[RELN=お金]]\nかける\t動詞\t[CONT=[RELN=掛ける]]|[CONT=[RELN=賭ける]]",
    ],
    tables: &["お金\t1.0\n賭ける\t0.2\n掛ける\t0.5", "お金/ヲ/賭ける\t1.0\nお金/ヲ/掛ける\t0.3"],
    threshold: 0.0,
};

#[test]
fn parses_the_papers_figure_3() {
    let parses = FIGURE_3.parse_lattice(&Lattice::from_text("お金をかける", Unit::Character));
    let scores: Vec<_> = parses.iter().map(|parse| format!("{:.6}", parse.score.exp())).collect();
    assert_eq!(scores, ["0.200000", "0.150000"]);
    let mut clues = parses[0].clues.clone();
    clues.sort();
    assert_eq!(
        clues,
        ["/ガ/賭ける", "PP -> N 'を'", "S -> PP V", "お金", "お金/ヲ/賭ける", "を", "賭ける"]
    );
}

#[test]
fn the_threshold_applies_span_by_span() {
    let outcome = |threshold| {
        let lattice = Lattice::from_text("お金をかける", Unit::Character);
        let dropped = |forest: &Forest| {
            let all: Result<Vec<_>> = forest.contenders(&mut Budget::unlimited()).collect();
            let dropped = all.unwrap().into_iter().filter(|each| !each.is_kept);
            let names =
                dropped.map(|each| (each.category.to_string(), each.features.contains('賭')));
            (forest.count(), names.collect::<Vec<_>>())
        };
        Knowledge { threshold, ..FIGURE_3 }.with_forest(&lattice, dropped).unwrap()
    };
    assert_eq!(outcome(0.4), (2.0, vec![]));
    // Alone, 賭ける has 0.2 against 0.5, so it goes before お金 can speak for it.
    assert_eq!(outcome(0.5), (1.0, vec![("V".to_owned(), true)]));
}

#[test]
fn terminals_respect_the_spaces_between_words() {
    let knowledge = Knowledge { grammar: "S -> 'into' | 'new york' 'x'", ..Knowledge::default() };
    for unit in [Unit::Word, Unit::Character] {
        let count = |text| knowledge.parse_lattice(&Lattice::from_text(text, unit)).len();
        assert_eq!([" into ", "in to", "new york  x", "newyork x"].map(count), [1, 0, 1, 0]);
    }
}

#[test]
fn cyclic_rules_end_and_growing_ones_hit_a_limit() {
    let cyclic =
        Knowledge { grammar: "S -> A | S E\nA -> S | 'a'\nE -> | E E", ..Knowledge::default() };
    assert_eq!(cyclic.parse("a")[0].tree, "(S (A a))");
    let growing = Knowledge { grammar: "S[N=(?n + ?n)] -> S[N=?n]\nS[N=x] -> 'a'", ..cyclic };
    let error = growing.with_forest(&Lattice::from_text("a", Unit::Word), |_| ()).unwrap_err();
    assert!(error.to_string().contains("--max-structure-size"), "{error}");
}

#[test]
fn reducing_logic_is_charged_to_the_segment() {
    // 2 to the 16 applications of the identity, which would print as `<a>`.
    let two = r"(\f x.f(f(x)))";
    let grammar = format!(r"S[SEM=<{two}{two}{two}{two}(\y.y)(a)>] -> 'a'");
    let knowledge = Knowledge { grammar: &grammar, ..Knowledge::default() };
    assert!(knowledge.parse("a")[0].root.contains(two), "it is shown unreduced");
    let best =
        |forest: &Forest| forest.best(1, &mut Budget::new(10_000, &Default::default())).err();
    let error = knowledge.with_forest(&Lattice::from_text("a", Unit::Word), best).unwrap().unwrap();
    assert!(error.to_string().contains("--max-work"), "{error}");
}

#[test]
fn a_long_input_needs_no_deep_stack() {
    let knowledge = Knowledge { grammar: "S -> S 'b' | 'a'", ..Knowledge::default() };
    let lattice = Lattice::from_text(&format!("a{}", "b".repeat(20_000)), Unit::Character);
    let size = |forest: &Forest| forest.best(1, &mut Budget::unlimited()).unwrap()[0].tree.len();
    assert_eq!(knowledge.with_forest(&lattice, size), Ok(40_002));
}

/// A rule over categories with one feature: 0 and 1 are atoms, and 2 the rule's variable.
type Rule = ((usize, u8), Vec<Result<(usize, u8), char>>);

/// Every tree of `text` for the category with the given value, tried from the top down.
fn trees(rules: &[Rule], (category, value): (usize, u8), text: &str) -> Vec<String> {
    fn rows(rules: &[Rule], rest: &[Result<(usize, u8), char>], text: &str) -> Vec<String> {
        let Some((first, rest)) = rest.split_first() else {
            return Vec::from_iter(text.is_empty().then(String::new));
        };
        let mut found = Vec::new();
        for cut in 1..=text.len().saturating_sub(rest.len()) {
            let heads = match *first {
                Ok(category) => trees(rules, category, &text[..cut]),
                Err(c) => Vec::from_iter((text[..cut] == c.to_string()).then(|| c.to_string())),
            };
            let tails = if heads.is_empty() { Vec::new() } else { rows(rules, rest, &text[cut..]) };
            found.extend(heads.iter().flat_map(|h| tails.iter().map(move |t| format!(" {h}{t}"))));
        }
        found
    }
    let mut found = Vec::new();
    for ((_, mother), daughters) in rules.iter().filter(|rule| rule.0.0 == category) {
        for variable in 0..2 {
            let bound = |written| if written == 2 { variable } else { written };
            let daughters: Vec<_> =
                daughters.iter().map(|d| d.map(|(c, v)| (c, bound(v)))).collect();
            if bound(*mother) == value {
                found.extend(
                    rows(rules, &daughters, text).iter().map(|row| format!("(C{category}{row})")),
                );
            }
        }
    }
    found.sort();
    found.dedup();
    found
}

#[test]
fn lattices_parse_as_their_paths_do_by_brute_force() {
    let mut rng = fastrand::Rng::with_seed(5);
    let mut total = 0;
    for _ in 0..1200 {
        let mut rules: Vec<Rule> = Vec::new();
        for nth in 0..10 {
            let mother = (nth % 3, rng.u8(..3));
            let length = if nth < 4 { 1 } else { rng.usize(2..=3) };
            let daughter = |_| match length > 1 && rng.u32(..4) > 0 {
                true => Ok((rng.usize(..3), rng.u8(..3))),
                false => Err(rng.char('a'..='b')),
            };
            rules.push((mother, (0..length).map(daughter).collect()));
        }
        let category = |(c, v): (usize, u8)| format!("C{c}[F={}]", ["p", "q", "?x"][v as usize]);
        let mut grammar = "%start C0\n".to_owned();
        for (mother, daughters) in &rules {
            let written = daughters.iter().map(|d| d.map_or_else(|c| format!("'{c}'"), category));
            grammar += &format!("{} -> {}\n", category(*mother), Vec::from_iter(written).join(" "));
        }
        let lattice = Lattice::random(&mut rng, 4, &["a", "b", "ab", ""], Unit::Character);

        // Each a halves the preference.
        let mut expected = BTreeMap::new();
        for (path, score) in lattice.all_paths() {
            let text = lattice.text(&path);
            let score = score + text.matches('a').count() as f64 * 0.5f64.ln();
            for tree in [0, 1].into_iter().flat_map(|value| trees(&rules, (0, value), &text)) {
                expected.entry(tree).and_modify(|best| *best = score.max(*best)).or_insert(score);
            }
        }
        let knowledge =
            Knowledge { grammar: &grammar, tables: &["a\t0.5"], ..Knowledge::default() };
        let parses = knowledge.parse_lattice(&lattice);
        assert!(parses.is_sorted_by(|a, b| a.score >= b.score));
        let mut found = BTreeMap::new();
        for parse in &parses {
            assert_eq!(parse.text, parse.tree.replace(|c| !matches!(c, 'a' | 'b'), ""));
            found.entry(parse.tree.clone()).or_insert(parse.score);
        }
        assert!(found.keys().eq(expected.keys()), "{grammar}\n{found:?}\n{expected:?}");
        assert!(found.values().zip(expected.values()).all(|(a, b)| (a - b).abs() < 1e-6));
        total += found.len();

        let pruned = Knowledge { threshold: 0.5, ..knowledge }.parse_lattice(&lattice);
        assert!(pruned.iter().all(|parse| found[&parse.tree] >= parse.score - 1e-9));
    }
    assert!(total > 1000, "{total}");
}
