mod naive;

use fastrand::Rng;

use super::generalize::{Level, generalize};
use super::*;
use crate::treebank::Bunsetsu;

/// Text, lemma, part of speech, detail, form and category.
const LEXICON: &str = "\
急に,急だ,形容詞,,ダ列基本連用形, 綺麗な,綺麗だ,形容詞,,ダ列基本連体形, ピエロ,,名詞,普通名詞,,人
目の前,,名詞,普通名詞,,場所-その他;時間 登場,,名詞,サ変名詞,,抽象物 子供,,名詞,普通名詞,,人
花束,,名詞,普通名詞,,人工物-その他 太郎,,名詞,人名,, 服,,名詞,普通名詞,,人工物-衣類 色,,名詞,普通名詞,,色
ＡＢ,,名詞,組織名,, 達,,接尾辞,名詞性名詞接尾辞,, し,する,動詞,,基本連用形, した,する,動詞,,タ形,
渡した,渡す,動詞,,タ形, 渡す,渡す,動詞,,基本形, 渡して,渡す,動詞,,タ系連用テ形, 渡し,渡す,動詞,,基本連用形,
いる,いる,接尾辞,動詞性接尾辞,基本形, ました,ます,接尾辞,動詞性接尾辞,タ形, が,,助詞,格助詞,, に,,助詞,格助詞,,
を,,助詞,格助詞,, は,,助詞,副助詞,, の,,助詞,接続助詞,, 、,,特殊,読点,, 。,,特殊,句点,,";

const PIERROT: &str = "急に ピエロ-が 目の前-に 登場-し-、 子供-達-に 綺麗な 花束-を 渡した-。";

struct Analysed {
    tokens: Vec<Token<'static>>,
    runs: Vec<Range<usize>>,
}

/// Bunsetsu are separated by spaces, and their words by hyphens.
fn analysed(text: &str) -> Analysed {
    let (mut tokens, mut runs) = (Vec::new(), Vec::new());
    for bunsetsu in text.split_whitespace() {
        let start = tokens.len();
        for word in bunsetsu.split('-') {
            let entry =
                LEXICON.split_whitespace().find(|entry| entry.split(',').next() == Some(word));
            let fields: Vec<_> = entry.expect(word).split(',').collect();
            let [text, lemma, part_of_speech, detail, conjugation_form, category] = fields[..]
            else {
                panic!()
            };
            tokens.push(Token { text, lemma, part_of_speech, detail, conjugation_form, category });
        }
        runs.push(start..tokens.len());
    }
    Analysed { tokens, runs }
}

impl Analysed {
    fn search<'a>(&self, dictionary: &'a Dictionary, wanted: Wanted) -> Vec<Match<'a>> {
        dictionary
            .search(&self.tokens, &self.runs, wanted, Limits::default(), &mut Budget::unlimited())
            .unwrap()
    }

    fn text(&self, points: &Range<Point>) -> String {
        let byte = |point: Point| {
            self.tokens[..point.word].iter().map(|token| token.text.len()).sum::<usize>()
                + point.byte
        };
        self.tokens.iter().map(|token| token.text).collect::<String>()
            [byte(points.start)..byte(points.end)]
            .into()
    }
}

fn compile(patterns: &str, rules: &str) -> Result<Dictionary> {
    compile_within(patterns, rules, &Limits::default())
}

fn compile_within(patterns: &str, rules: &str, limits: &Limits) -> Result<Dictionary> {
    Dictionary::compile(
        &[File { name: "p", text: patterns }],
        Some(File { name: "r", text: rules }),
        &[],
        limits,
    )
}

/// Each interpretation as `N1=太郎 /skipped`.
fn interpretations(pattern: &str, sentence: &str) -> Vec<String> {
    let (dictionary, sentence) = (compile(pattern, "").unwrap(), analysed(sentence));
    let matches = sentence.search(&dictionary, Wanted::default());
    let show = |found: &Interpretation| {
        let bindings =
            found.bindings.iter().map(|(name, points)| format!("{name}={}", sentence.text(points)));
        let skipped = found.skipped.iter().map(|points| format!("/{}", sentence.text(points)));
        bindings.chain(skipped).collect::<Vec<_>>().join(" ")
    };
    matches.iter().flat_map(|found| &found.interpretations).map(show).collect()
}

#[test]
fn the_papers_examples() {
    let pattern =
        "$1N1#1(は|が)$1^{ADV2}/cV3^renyou、<N4 は>{/kN5 を,/kN6 に}'渡す' (.genzai|.kako)。";
    let expected = "ADV2=急に N1=ピエロ #1=が V3=登場し N6=子供達 N5=花束 /目の前に /綺麗な";
    assert_eq!(interpretations(pattern, PIERROT), [expected]);
    assert_eq!(
        interpretations("/kNP1", "太郎-の 服-の 色"),
        ["NP1=太郎の服の色", "NP1=服の色 /太郎の", "NP1=色 /太郎の服の"]
    );
}

#[test]
fn each_descriptor_accepts_and_refuses() {
    for (pattern, fits, misfits) in [
        ("太郎が", "太郎-が", "太郎-は"),
        ("\"AB\"", "ＡＢ", "服"),
        ("目の N", "", "目の前"),
        ("'登場する'", "登場-した", "渡した"),
        ("V.genzai", "渡す", "渡した"),
        ("V.kako", "渡した", "渡す"),
        ("V.teinei.kako", "渡し-ました", "渡した"),
        ("Vて", "渡して", "渡した"),
        ("V.teiru^rentai N", "渡して-いる 服", "渡して 服"),
        ("V^te", "渡して", "渡し"),
        ("N:(人)", "太郎", "服"),
        ("N:(人工物|色)", "服", "ピエロ"),
        ("NP:(人)", "服-の 子供-達", "子供-の 服"),
        ("VP:(抽象物)^renyou", "太郎-が 登場-し", "太郎-が 渡し"),
        ("CL、CL。", PIERROT, "太郎-、 服-。"),
        ("N+N", "子供-服", "子供 服"),
        ("N!N", "子供 服", "子供-服"),
        ("N[が]V", "太郎 渡す", "太郎-を 渡す"),
        ("{Nが,Nを}V", "服-を 太郎-が 渡す", "服-を 渡す"),
        ("$1Nが$1^{ADV}V", "太郎-が 急に 渡す", "急に 太郎-が 急に 渡す"),
        ("($1服|色)$1^{ADV}", "色 急に", "色"),
        ("[$1服$1^{ADV}]色", "色", "服 色"),
        ("/y/cV。", PIERROT, "太郎-の 渡す-。"),
        ("/花束/", PIERROT, "太郎"),
    ] {
        assert!(
            fits.is_empty() || !interpretations(pattern, fits).is_empty(),
            "{pattern} on {fits}"
        );
        assert!(interpretations(pattern, misfits).is_empty(), "{pattern} on {misfits}");
    }
}

#[test]
fn matches_are_ranked_by_coverage_then_literals() {
    let dictionary = compile("a: /kN1\nb: N1のN2\nc: 太郎のN1\nd: N1", "").unwrap();
    let names = |wanted| {
        analysed("太郎-の 服")
            .search(&dictionary, wanted)
            .iter()
            .map(|found| found.pattern.name.clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(names(Wanted::default()), ["c", "b", "a"]);
    assert_eq!(names(Wanted { matches: 1, ..Wanted::default() }), ["c"]);
}

#[test]
fn a_long_sentence_yields_its_best_bindings_without_listing_the_rest() {
    let dictionary = compile("/N1/N2/N3/N4/N5/N6/\n/kNP1の/kNP2のNP3\nR1", "R = Nの[R|N]").unwrap();
    let sentence = analysed(&("太郎-の ".repeat(300) + "服"));
    let matches = sentence.search(&dictionary, Wanted { interpretations: 5, ..Wanted::default() });
    let found: Vec<_> = matches
        .iter()
        .map(|found| (found.pattern.line, found.interpretations.len(), found.truncated))
        .collect();
    assert_eq!(found, [(2, 5, true), (3, 1, false), (1, 5, true)]);

    let limits = Limits { max_pattern_words: 600, ..Limits::default() };
    let refused = dictionary.search(
        &sentence.tokens,
        &sentence.runs,
        Wanted::default(),
        limits,
        &mut Budget::unlimited(),
    );
    assert!(refused.unwrap_err().to_string().contains("--max-pattern-words"));
}

#[test]
fn mistakes_name_their_line_and_column() {
    let deep = "(".repeat(100_000);
    // No bracket is deep, but each row of functions hangs below the next.
    let stacked = format!("{}V{}", "(".repeat(40), format!("{})", "^te".repeat(40)).repeat(40));
    for (patterns, rules, expected) in [
        ("# note\n\nN1が(V2", "", "p: line 3, column 4: this is never closed"),
        ("N1が[V2)", "", "p: line 1, column 7: expected `]`"),
        ("太郎がXYZ1", "", "p: line 1, column 4: no rule defines the variable XYZ"),
        ("V1^renyo", "", "p: line 1, column 3: no rule defines the form function ^renyo"),
        ("N1:(入)", "", "p: line 1, column 3: no rule defines the category :入"),
        ("/kzN", "", "p: line 1, column 1: no rule defines the skip marker /z"),
        ("N1 abc", "", "p: line 1, column 4: unexpected 'a'"),
        ("N1がN1", "", "p: line 1, column 4: N1 is bound twice"),
        ("(が|)", "", "p: line 1, column 4: expected something"),
        ("N$2", "", "p: line 1, column 2: $2 has nothing to move"),
        ("x: N1 => {N2}", "", "p: line 1, column 10: the pattern binds no `N2`"),
        ("@(pso=名詞)", "", "p: line 1, column 3: expected text"),
        (&deep, "", "p: line 1, column 101: the nesting exceeds"),
        (&stacked, "", "--max-nesting"),
        ("# only a note", "", "p: holds no patterns"),
        ("N", "A = [の] B\nB = A が", "can start with itself"),
        ("N", "\nN = NOUN Q", "r: line 2, column 10: no rule defines the variable Q"),
        ("N", "^x = N", "r: line 1, column 6: ^x must be word tests"),
        ("N", "np = N", "r: line 1, column 1: expected a name"),
    ] {
        let error = compile(patterns, rules).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn each_size_limit_names_the_flag_that_lifts_it() {
    let places =
        String::from_iter((1..=4).map(|n| format!("${n}^{{N}}"))) + "$1$2$3$4".repeat(5).as_str();
    let names = String::from_iter((0..1001).map(|n| format!(":c{n} = @(text=a)\n")));
    let long = format!("A = {}", "N ".repeat(500_001));
    let raised = Limits { max_pattern_size: 200_000, max_pattern_rules: 2000, ..Limits::default() };
    for (patterns, rules, flag) in [
        ("{N,N,N,N,N,N,N,{N,N,N,N,N,N,N,N}}", "", "--max-pattern-size"),
        (&places, "", "--max-pattern-size"),
        ("A", "A = {N,N,N,N,N,N,N,N,N,N,N,N}", "--max-pattern-size"),
        ("N", &names, "--max-pattern-rules"),
        ("A", &long, "--max-pattern-rules"),
    ] {
        let error = compile(patterns, rules).unwrap_err().to_string();
        assert!(error.contains(", column ") && error.ends_with(flag), "{error}");
        assert_eq!(compile_within(patterns, rules, &raised).err(), None);
    }
}

#[test]
fn no_text_makes_the_compiler_panic() {
    let pieces: Vec<_> = "N 1 が ( ) [ ] < > { } , | $ ^ # . ... / k ! + ' \" \\ @ : = => * te 人"
        .split(' ')
        .chain([" "])
        .collect();
    let (mut random, mut accepted) = (Rng::with_seed(5), 0);
    let limits = &Limits::default();
    let rules = Rules::new(None, limits).unwrap();
    let mut compiler = Compiler::new(&rules, limits);
    for _ in 0..50_000 {
        let line: String =
            (0..random.usize(1..8)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let outcomes = [
            compile_line(&line, &rules, &mut compiler, limits).err(),
            syntax::parse(&line, 0, Dialect::Rule, limits).err(),
        ];
        accepted += usize::from(outcomes[0].is_none());
        outcomes
            .into_iter()
            .flatten()
            .for_each(|mistake| assert!(line.is_char_boundary(mistake.at), "{line}"));
    }
    assert!(accepted > 500, "{accepted}");
}

fn pick<'a>(random: &mut Rng, choices: &'a str) -> &'a str {
    random.choice(choices.split(' ').collect::<Vec<_>>()).unwrap()
}

fn random_part(random: &mut Rng, depth: usize, number: &mut usize, places: bool) -> String {
    *number += 1;
    let own = *number;
    let kind = if depth == 0 { random.usize(..7) } else { random.usize(..14) };
    let mut inner = |random: &mut Rng| {
        (0..random.usize(1..3))
            .map(|_| random_part(random, depth - 1, number, places))
            .collect::<Vec<_>>()
            .join(" ")
    };
    match kind {
        0 => pick(random, "が の を た て 太郎 太郎の '渡す' '登場する' .kako .genzai .teiru ! +")
            .into(),
        1..=3 => format!(
            "{}{own}{}",
            pick(random, "N N NP V VP CL WORD R"),
            pick(random, "    ^renyou ^rentai :(人) :(抽象物|人工物)")
        ),
        4..=5 => pick(random, "/ / /k /c /tk /cf").into(),
        6 => if places { "$1" } else { "/" }.into(),
        7 => format!("[{}]", inner(random)),
        8 => format!("<{}>", inner(random)),
        9 => format!("({}|{})", inner(random), inner(random)),
        10 => format!("{{{},{}}}", inner(random), inner(random)),
        11 => format!("{{{},{},/}}", inner(random), inner(random)),
        12 => format!("#{own}({})", inner(random)),
        _ => format!("({}){}", inner(random), pick(random, "^renyou ^shuushi :(人)")),
    }
}

fn random_pattern(random: &mut Rng) -> String {
    let (places, number) = (random.usize(..4) == 0, &mut 0);
    let mut parts: Vec<_> =
        (0..random.usize(1..5)).map(|_| random_part(random, 2, number, places)).collect();
    if places {
        parts.insert(
            random.usize(..=parts.len()),
            format!("$1^{{{}}}", random_part(random, 0, number, false)),
        );
    }
    parts.join(" ")
}

#[test]
fn the_matcher_equals_a_naive_one_with_or_without_each_speedup() {
    const BUNSETSU: &str =
        "太郎-が 太郎-の 服-の 服-を 子供-達 色 綺麗な 登場-した 登場-し 渡した 渡して-いる 渡す";
    let mut random = Rng::with_seed(11);
    let rules_file = File { name: "r", text: "R = N* の [R] | V^ [R]" };
    let limits = &Limits::default();
    let rules = Rules::new(Some(rules_file), limits).unwrap();
    let (mut fitting, mut ambiguous) = (0, 0);
    for _ in 0..8 {
        let lines: Vec<_> = (0..40).map(|_| random_pattern(&mut random)).collect();
        let text = lines.join("\n");
        let settings: [&[_]; 5] =
            [&[], &[Speedup::Filter], &[Speedup::Join], &[Speedup::History], &[Speedup::Trie]];
        let dictionaries = settings.map(|without| {
            Dictionary::compile(
                &[File { name: "p", text: &text }],
                Some(rules_file),
                without,
                limits,
            )
            .unwrap()
        });
        for _ in 0..8 {
            let text = (0..random.usize(1..4))
                .map(|_| pick(&mut random, BUNSETSU))
                .collect::<Vec<_>>()
                .join(" ");
            let analysed = analysed(&text);
            let sentence = Sentence::new(&analysed.tokens, &analysed.runs);
            let length = sentence.characters(0, sentence.end()) as f32;
            let all = Wanted { interpretations: usize::MAX, ..Wanted::default() };
            let results =
                dictionaries.each_ref().map(|dictionary| analysed.search(dictionary, all));
            for (line, number) in lines.iter().zip(1..) {
                let expected = naive::search(
                    &syntax::parse(line, 0, Dialect::Pattern, limits).unwrap().0,
                    &rules,
                    &sentence,
                );
                fitting += usize::from(!expected.is_empty());
                ambiguous += usize::from(expected.len() > 1);
                for matches in &results {
                    let found = matches
                        .iter()
                        .filter(|found| found.pattern.line == number)
                        .flat_map(|found| &found.interpretations);
                    let found = found.map(|found| {
                        let bindings = found
                            .bindings
                            .iter()
                            .map(|(name, points)| (name.to_string(), points.start, points.end));
                        let skipped = ((1.0 - found.coverage) * length).round() as u32;
                        (bindings.collect(), (skipped, -i64::from(found.literal_characters)))
                    });
                    let mut found: Vec<(naive::Bindings, _)> = found.collect();
                    assert!(found.is_sorted_by_key(|(_, cost)| cost), "{line} on {text}");
                    found.sort();
                    assert_eq!(found, Vec::from_iter(expected.clone()), "{line} on {text}");
                }
            }
        }
    }
    assert!(fitting > 300 && ambiguous > 100, "{fitting} {ambiguous}");
}

#[test]
fn a_sentence_is_generalised_at_each_level_and_fits_its_pattern() {
    let sentence = analysed(PIERROT);
    let heads = [3, 3, 3, 7, 7, 6, 7].map(Some).into_iter().chain([None]);
    let bunsetsu: Vec<_> = sentence
        .runs
        .iter()
        .zip(heads)
        .map(|(run, head)| Bunsetsu { words: run.clone(), head })
        .collect();
    for (level, expected) in [
        (
            Level::Word,
            "/cfAJV1^renyou/tkN2が/tkN3に/cfV4^renyou、/tkN5に/cfAJV6^rentai/tkN7を/cfV8.kako。",
        ),
        (Level::Phrase, "/cfAJV1^renyou/tkN2が/tkN3に/cfV4^renyou、/tkN5にNP6を/cfV7.kako。"),
        (Level::Clause, "CL1^renyou、/tkN2にNP3を/cfV4.kako。"),
    ] {
        assert_eq!(generalize(&sentence.tokens, &bunsetsu, level), expected);
        assert!(!interpretations(expected, PIERROT).is_empty(), "{expected}");
    }
}
