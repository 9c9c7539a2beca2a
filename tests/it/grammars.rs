//! Decoding with the user's own grammar, through the library and the command line.

use gstar::api::{Config, Segment, SegmentResult, Status};
use gstar::{Cancel, Engine, ErrorKind, Limits};
use serde_json::{Value, json};

use crate::support::{decode, gstar, message, slots, succeed};

const SUM: &str = "Sum -> Number {left} '足す' Number {right}\nNumber -> <DIGIT> | Number <DIGIT>";

fn with(grammar: &str) -> Value {
    json!({"grammar": {"text": grammar}})
}

fn filled(result: &SegmentResult) -> Vec<String> {
    result.alternatives[0].slots.iter().map(|slot| format!("{}={}", slot.name, slot.text)).collect()
}

#[test]
fn slots_have_text_and_spans() {
    let result = decode(with(SUM), &slots("[B3]足[ずす]5[O0]"));
    assert_eq!((result.text(), &result.recognizer_text[..]), ("3足す50", "B足ず5O"));
    assert_eq!(filled(&result), ["left=3", "right=50"]);
    let (best, right) = (&result.alternatives[0], &result.alternatives[0].slots[1]);
    assert_eq!((right.offset, right.span.unwrap().start, right.span.unwrap().end), (3, 3, 5));
    assert_eq!(
        Vec::from_iter(best.words.iter().map(|word| word.corrected)),
        [true, true, false, true]
    );
    assert!((best.confidence.unwrap() - (0.4f32 / 0.9).powi(3)).abs() < 1e-5);
    let expected = 0.4f64.powi(3) * (0.5f64 * 0.1).powi(3);
    assert!((best.score.unwrap().total - expected.ln()).abs() < 1e-5);
    assert_eq!(result.parse_count, Some(1.0));
}

#[test]
fn no_match_is_an_answer() {
    let result = decode(with(SUM), &Segment::from_text("3足す五"));
    assert_eq!((result.status(), result.alternatives.len()), (Status::NoMatch, 0));
    let no_match = result.no_match.unwrap();
    assert_eq!(
        (&no_match.unconstrained_text[..], &no_match.matched_text[..]),
        ("3足す五", "3足す")
    );
    assert_eq!(
        (no_match.matched_span.unwrap().end, no_match.expected),
        (3, vec!["<DIGIT>".to_owned()])
    );
}

#[test]
fn the_best_sentence_need_not_have_the_best_tree() {
    let grammar = "S -> 'a' [0.4] | X [0.3] | Y [0.3]\nX -> 'b'\nY -> 'b'";
    let segment = Segment::from_slots([[("a", 0.5), ("b", 0.5)]]);
    assert_eq!(decode(with(grammar), &segment).text(), "a");
    let result =
        decode(json!({"grammar": {"text": grammar}, "ranking": "RANKING_SENTENCE"}), &segment);
    assert_eq!((result.text(), result.proven, result.parse_count), ("b", Some(true), Some(3.0)));
}

#[test]
fn chunks_are_parsed_as_one_long_segment() {
    let mut stream = Engine::new().decoder(&message(with(SUM))).unwrap().stream();
    let digits = "1".repeat(2000);
    let mut first = Segment::from_text(format!("{digits}足"));
    first.partial = true;
    assert!(stream.push(&first, &Cancel::default()).is_empty());
    let results = stream.push(&Segment::from_text("す2"), &Cancel::default());
    assert_eq!(filled(&results[0]), [format!("left={digits}"), "right=2".to_owned()]);
}

#[test]
fn only_a_grammar_of_the_model_folder_can_import_its_files() {
    let (folder, main) =
        (tempfile::tempdir().unwrap(), "import <polite.*>; public <s> = <ask> go;");
    let polite = "grammar polite; public <ask> = please;";
    std::fs::write(folder.path().join("main.gram"), main).unwrap();
    std::fs::write(folder.path().join("polite.gram"), polite).unwrap();
    let engine = Engine::open(Some(folder.path()), Limits::default()).unwrap();
    let text = |source: Value| {
        let decoder = engine.decoder(&message::<Config>(json!({"grammar": source})));
        decoder.map(|decoder| decoder.decode(&Segment::from_text("Please go")).text().to_owned())
    };
    assert_eq!(text(json!({"name": "main"})).unwrap(), "please go");
    assert_eq!(
        text(json!({"text": main, "imports": {"polite.gram": polite}})).unwrap(),
        "please go"
    );
    let error = text(json!({"name": "main.gram", "text": main})).unwrap_err();
    assert!(error.to_string().contains("polite.gram is missing"), "{error}");
    let file = folder.path().join("main.gram");
    assert_eq!(
        succeed(&["decode", "--grammar", file.to_str().unwrap()], "please go\nstop\n"),
        "please go\n\n"
    );
}

#[test]
fn options_without_effect_say_so() {
    let config = json!({"grammar": {"text": SUM}, "phrases": [{"text": "足す"}]});
    assert!(decode(config, &slots("[12]足す3")).warnings[0].starts_with("phrases has no effect"));
}

#[test]
fn the_form_example_corrects_fields_and_refuses_other_lines() {
    let arguments =
        ["decode", "--grammar", "examples/forms/fields.gram", "examples/forms/lines.jsonl"];
    let (output, lines) =
        (succeed(&arguments, ""), include_str!("../../examples/forms/lines.jsonl"));
    let (mut before, mut after) = (0, 0);
    for (line, text) in lines.lines().zip(output.lines()) {
        let line: Value = serde_json::from_str(line).unwrap();
        assert!(line["field"] == true || text.is_empty(), "{text}");
        before += usize::from(line["field"] == true && line["best"] == line["truth"]);
        after += usize::from(line["truth"] == text);
    }
    assert!(after >= before + 15, "{before} {after}");
}

#[test]
fn the_an4_example_hears_a_spelled_code() {
    let slf = "VERSION=1.0\nN=4 L=5\nI=0\nI=1\nI=2\nI=3\nJ=0 S=0 E=1 W=ERASE a=-9\nJ=1 S=1 E=2 W=SEE a=-5\n\
               J=2 S=1 E=2 W=C. a=-6\nJ=3 S=2 E=3 W=FOR a=-5\nJ=4 S=2 E=3 W=FOUR a=-6\n";
    let files =
        ["--grammar", "examples/an4/grammar.pcfg", "--profile", "examples/an4/profile.toml"];
    let tree = succeed(&[&["decode", "--output", "tree"], &files[..]].concat(), slf);
    assert_eq!(tree, "(Utterance (Edit erase) (Code c (Number four)))\n");
}

#[test]
fn a_stored_trained_grammar_keeps_its_meaning() {
    let config = with(include_str!("../fixtures/grammars/trained.pcfg"));
    let result = decode(config, &Segment::from_text("dogs see cats '"));
    let expected: f64 = 0.9 * 0.25 * 0.5 * 0.25 * 0.5;
    assert!((result.total_log_probability.unwrap() - expected.ln()).abs() < 1e-9);
    assert!(result.alternatives[0].words[0].unknown);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("trees"), "(S (V run))").unwrap();
    std::fs::write(folder.path().join("g.cfg"), "S -> V\nV -> 'run'").unwrap();
    for arguments in ["train pcfg trees", "eval brackets trees --grammar g.cfg"] {
        let (_, closed) = std::io::pipe().unwrap();
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_gstar"));
        command.args(arguments.split(' ')).current_dir(&folder).stdout(closed);
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn trains_from_trees_and_from_sentences() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str, content: &str| {
        std::fs::write(folder.path().join(name), content).unwrap();
        folder.path().join(name).to_str().unwrap().to_owned()
    };
    let trees = file(
        "trees",
        &format!("(S (NP-SBJ (N we)) (V run))\n{}", "(S (NP (N they)) (V run))\n".repeat(3)),
    );
    let learned = succeed(&["train", "pcfg", &trees, "--rare", "0"], "");
    assert!(learned.contains("N -> 'we' [0.25]\n"), "{learned}");
    let grammar = file("learned.pcfg", &learned);
    assert!(
        succeed(&["eval", "brackets", "--grammar", &grammar, &trees], "")
            .ends_with("F1         100.00\n")
    );

    let sentences = file("sentences", "we run\nwe run\n\nwe run\nwe fly\nthey run\n");
    let outcome =
        gstar(&["train", "pcfg", "--grammar", &grammar, &sentences, "--smoothing", "0"], "");
    assert!(outcome.stdout.contains("N -> 'we' [0.75]\n"), "{}", outcome.stdout);
    assert!(
        outcome.stderr.contains("1 of 5 sentences have no parse")
            && outcome.stderr.contains("line 5")
    );
    assert_eq!(
        gstar(&["train", "pcfg", &trees, "--maximum-sum", "--conditional"], "").code,
        Some(2)
    );
}

/// For each notation, a config that needs `max_nesting` to be exactly `depth`, and a text for it.
fn nested(depth: usize) -> Vec<(Value, &'static str)> {
    let wrap = |open: &str, inside: &str, close: &str, times: usize| {
        format!("{}{inside}{}", open.repeat(times), close.repeat(times))
    };
    let groups = wrap("[b | a ", "c", "]{t}", depth);
    let items = wrap("<item repeat='0-1'>a ", "", "</item>", depth - 2);
    let srgs = "xmlns='http://www.w3.org/2001/06/grammar' version='1.0' xml:lang='en' root='s'";
    let fcfg = |text: String| json!({"grammar": {"name": "g.fcfg", "text": text}});
    let logic = format!("<{}x>", "-".repeat(2 * depth - 1));
    let row = format!("a\t*\t{}", wrap("[A=", "x", "]", depth - 1));
    let patterns = |pattern: &str, rules: &str| json!({"patterns": {"dictionaries": [{"text": pattern}], "rules": {"text": rules}}});
    let name = |nth: usize| {
        let letters = [nth / 676, nth / 26 % 26, nth % 26].map(|n| char::from(b'A' + n as u8));
        format!("R{}", String::from_iter(letters))
    };
    let last = 49 + 3 * depth;
    let chain =
        String::from_iter((0..last).map(|n| format!("{} = の | {}\n", name(n), name(n + 1))));
    let formula = wrap("abs(", "score1", ")", depth - 1);
    let (there, moved) = (wrap("{の|", "$1", "/}", depth - 1), wrap("{の|", "N1", "/}", depth - 2));
    vec![
        (with(&format!("#JSGF V1.0; public <s> = {groups};")), "a"),
        (with(&format!("#ABNF 1.0;\nlanguage en; public $s = {groups};")), "a"),
        (with(&format!("<grammar {srgs}><rule id='s'>{items}</rule></grammar>")), "a"),
        (fcfg(format!("S{} -> 'a'", wrap("[A=", "x", "]", depth))), "a"),
        (fcfg(format!("S[A={logic}] -> 'a'")), "a"),
        (fcfg(format!("S{} -> 'a'", wrap("[A=", &logic, "]", depth))), "a"),
        (
            json!({
                "grammar": {"name": "g.fcfg", "text": "S[V=?v] -> X[A=?v]\n%template * X"},
                "featureDictionaries": [{"text": row}],
            }),
            "a",
        ),
        (json!({"preferences": {"scorers": [{"text": "机\t2"}], "formula": formula}}), "机"),
        (patterns(&wrap("{の|", "N1", "/}", depth - 1), ""), "机"),
        (patterns(&format!("{there}$1^{{{moved}}}"), ""), "机"),
        (patterns("A1", &format!("A = {}", wrap("[の|", "N", "]", depth - 1))), "机"),
        (patterns(&name(0), &format!("{chain}{} = 机", name(last))), "机"),
    ]
}

fn nesting_at_most(max_nesting: usize) -> gstar::Result<Engine> {
    let mut limits = Limits::default();
    limits.max_nesting = max_nesting;
    Engine::open(None, limits)
}

/// A test's thread has the 2 MB of stack that the highest limit must fit.
#[test]
fn every_notation_nests_as_deep_as_the_limit_and_no_deeper() {
    for limit in [Limits::default().max_nesting, 101, 250] {
        let engine = nesting_at_most(limit).unwrap();
        let failure = |(config, text): (Value, &str)| {
            let config: Config = message(config);
            let result = match engine.decoder(&config) {
                Ok(decoder) => decoder.decode(&Segment::from_text(text)),
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Limit, "{error}");
                    assert!(error.to_string().contains("column "), "{error}");
                    return Some(error.to_string());
                }
            };
            let fits = |best: &gstar::api::Alternative| {
                config.patterns.is_none() || !best.pattern_matches.is_empty()
            };
            assert!(result.error.is_some() || result.alternatives.first().is_some_and(fits));
            result.error.map(|error| error.message)
        };
        for (nth, (within, beyond)) in nested(limit).into_iter().zip(nested(limit + 1)).enumerate()
        {
            assert_eq!(failure(within), None, "case {nth} at {limit}");
            let error = failure(beyond).unwrap_or_default();
            assert!(error.contains("--max-nesting"), "case {nth} at {limit}: {error}");
        }
    }
}

#[test]
fn the_nesting_limit_has_a_flag_and_a_ceiling() {
    for refused in [0, 251] {
        assert!(nesting_at_most(refused).unwrap_err().to_string().contains("from 1 to 250"));
        assert_eq!(gstar(&["decode", "--max-nesting", &refused.to_string()], "").code, Some(2));
    }
    let folder = tempfile::tempdir().unwrap();
    let [grammar, text] = ["g.gram", "text"].map(|name| folder.path().join(name));
    std::fs::write(&grammar, format!("public <s> = {}a{};", "(".repeat(101), ")".repeat(101)))
        .unwrap();
    std::fs::write(&text, "a\n").unwrap();
    let files = ["--grammar", grammar.to_str().unwrap(), text.to_str().unwrap()];
    for command in [&["decode"][..], &["train", "pcfg"]] {
        let stderr = gstar(&[command, &files].concat(), "").stderr;
        assert!(
            stderr.contains("line 1, column 114") && stderr.contains("raise --max-nesting"),
            "{stderr}"
        );
        assert!(succeed(&[command, &files, &["--max-nesting", "101"]].concat(), "").contains('a'));
    }
}
