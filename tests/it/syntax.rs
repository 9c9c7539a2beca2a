//! Dependencies and sentence patterns, through the library and the command line.

use gstar::Engine;
use gstar::api::{Alternative, Config, Segment, SegmentResult};
use serde_json::{Value, json};

use crate::support::{decode, gstar, message, slots, succeed};

const PIERROT: &str = "急にピエロが目の前に登場し、子供達に綺麗な花束を渡した。";
const TREEBANK: &str = "tests/fixtures/syntax/small.knp";

fn arcs(reading: &Alternative) -> Vec<String> {
    let text = |at: u32| {
        let bunsetsu = reading.bunsetsu[at as usize];
        let words = &reading.words[bunsetsu.start_word as usize..bunsetsu.end_word as usize];
        words.iter().map(|word| word.text.as_str()).collect::<String>()
    };
    let arcs = reading.bunsetsu.iter().zip(0..);
    arcs.filter_map(|(bunsetsu, at)| Some(format!("{}>{}", text(at), text(bunsetsu.head?))))
        .collect()
}

fn with_heads(segment: Value) -> SegmentResult {
    decode(json!({"dependencies": true}), &message(segment))
}

fn patterns(text: &str) -> Value {
    json!({"dictionaries": [{"name": "mine", "text": text}]})
}

fn example(name: &str) -> String {
    format!("examples/patterns/{name}")
}

#[test]
fn each_sentence_gets_its_own_tree_from_either_feature_set() {
    let text = Segment::from_text("太郎は赤い本を読んだ。花子は「雨だ。帰ろう」と言った。");
    for features in ["DEPENDENCY_FEATURES_WORDS", "DEPENDENCY_FEATURES_STRINGS"] {
        let result = decode(
            json!({"dependencies": true, "dependencyFeatures": features, "omitWords": true}),
            &text,
        );
        let arcs = arcs(&result.alternatives[0]);
        assert_eq!(arcs[..4], ["太郎は>読んだ。", "赤い>本を", "本を>読んだ。", "花子は>言った。"]);
        assert_eq!(arcs.len() + 2, result.alternatives[0].bunsetsu.len(), "{arcs:?}");
    }
    assert!(arcs(&decode(json!({}), &text).alternatives[0]).is_empty());
}

#[test]
fn bare_strings_are_parsed_as_they_are_cut() {
    let result = with_heads(
        json!({"bunsetsuTexts": {"texts": ["私は", "昨日", "買った", "本を", "読んだ。"]}}),
    );
    assert_eq!(
        arcs(&result.alternatives[0]),
        ["私は>読んだ。", "昨日>買った", "買った>本を", "本を>読んだ。"]
    );
    let drawn = succeed(&["decode", "--format", "bunsetsu", "-o", "tree"], "赤い 本を　読む\n");
    assert_eq!(drawn, "赤い─┐\n  本を─┐\n    読む\n\n");
}

#[test]
fn a_very_long_sentence_is_one_tree() {
    let result = with_heads(json!({"bunsetsuTexts": {"texts": vec!["本の"; 3000]}}));
    let heads = result.alternatives[0].bunsetsu.iter().zip(0..);
    assert_eq!(heads.filter(|(bunsetsu, at)| bunsetsu.head > Some(*at)).count(), 2999);
}

#[test]
fn bad_analysed_input_names_its_field() {
    let words = json!([{"text": "本"}, {"text": "を"}]);
    for (segment, expected) in [
        (json!({"bunsetsuTexts": {"texts": ["本を", ""]}}), "bunsetsu_texts.texts[1] is empty"),
        (
            json!({"analyzed": {"words": words, "bunsetsu": [{"endWord": 1}]}}),
            "analyzed.bunsetsu[0]",
        ),
        (
            json!({"analyzed": {"words": words, "bunsetsu": [{"endWord": 9}, {"startWord": 9, "endWord": 2}]}}),
            "analyzed.bunsetsu[1]",
        ),
    ] {
        let error = with_heads(segment).error.unwrap().message;
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn a_knp_file_keeps_its_words_and_bunsetsu_and_gets_new_heads() {
    let treebank = std::fs::read_to_string(TREEBANK).unwrap();
    let with_all_heads = |head: &str| {
        let line = |line: &str| {
            if line.starts_with(['*', '+']) {
                format!("{} {head}\n", &line[..1])
            } else {
                format!("{line}\n")
            }
        };
        treebank.lines().map(line).collect::<String>()
    };
    for input in [with_all_heads("-1D"), with_all_heads("0P"), with_all_heads("99D")] {
        assert_eq!(succeed(&["decode", "--output", "knp"], &input), treebank);
    }
    let juman: Vec<_> = treebank.lines().filter(|line| !line.starts_with(['*', '+'])).collect();
    assert_eq!(succeed(&["decode", "--output", "knp"], &juman.join("\n")), treebank);
}

#[test]
fn a_trained_model_is_used_and_the_first_format_still_loads() {
    let folder = tempfile::tempdir().unwrap();
    let (out, chained) = (folder.path().to_str().unwrap(), folder.path().join("chain.knp"));
    // A treebank in which every bunsetsu modifies the next, which the built-in model would not say.
    let mut next = 0;
    let chain = std::fs::read_to_string(TREEBANK).unwrap();
    let chain = chain.lines().filter(|line| !line.starts_with('+')).map(|line| {
        next = if line == "EOS" { 0 } else { next + usize::from(line.starts_with('*')) };
        if line.starts_with('*') && line != "* -1D" {
            format!("* {next}D\n")
        } else {
            format!("{line}\n")
        }
    });
    std::fs::write(&chained, chain.collect::<String>()).unwrap();
    let chained = chained.to_str().unwrap();
    succeed(
        &[
            "train",
            "dependency",
            chained,
            "--raw",
            &example("orders.txt"),
            "--bits",
            "12",
            "-o",
            out,
        ],
        "",
    );

    let accuracy = |treebank: &str, model: &str| {
        let report: Value = serde_json::from_str(&succeed(
            &["eval", "dependency", treebank, "--model", model, "--json"],
            "",
        ))
        .unwrap();
        ["word_features_percent", "string_features_percent", "from_words_bunsetsu_f1"]
            .map(|name| report[name].as_f64().unwrap())
    };
    assert_eq!(accuracy(chained, out), [100.0; 3]);
    assert!(accuracy(TREEBANK, out)[0] < 80.0);
    assert_eq!(accuracy(TREEBANK, "tests/fixtures/syntax/v1"), [100.0; 3]);
}

#[test]
fn the_papers_patterns_match_plain_text() {
    let rows = succeed(
        &["match", "--patterns", &example("tour.patterns")],
        &format!("{PIERROT}\n太郎の服の色\n"),
    );
    let bindings: Vec<_> = rows.lines().map(|row| row.split('\t').nth(4).unwrap()).collect();
    let pierrot = "ADV2=急に N1=ピエロ #1=が V3=登場し N6=子供達 N5=花束";
    assert_eq!(bindings, [pierrot, "NP1=太郎の服の色", "NP1=服の色", "NP1=色"]);
}

#[test]
fn a_binding_has_its_place_in_the_text_and_in_the_input() {
    let config = json!({"patterns": patterns("got: N1をV2た。 => {V2.lemma}({N1}){{}}")});
    let result = decode(config, &slots("雨だ。ＣＤを買った。"));
    let [found] = &result.alternatives[0].pattern_matches[..] else { panic!("{result:?}") };
    assert_eq!((found.name.as_str(), found.dictionary.as_str(), found.line), ("got", "mine", 1));
    assert_eq!(found.sentence.as_ref().unwrap().text, "ＣＤを買った。");
    assert_eq!(found.interpretations[0].output(), "買う(ＣＤ){}");
    let verb = found.interpretations[0].bindings[1].value.as_ref().unwrap();
    let span = verb.span.unwrap();
    assert_eq!((verb.text.as_str(), verb.offset, span.start, span.end), ("買っ", 6, 6, 9));
}

#[test]
fn templates_extract_with_the_users_rules() {
    let (orders, rules) = (example("orders.patterns"), example("orders.rules"));
    let run = |more: &[&str]| {
        succeed(&[&["match", "--patterns", &orders, "--rules", &rules], more].concat(), "")
    };
    let extracted = run(&[&example("orders.txt"), "-o", "template"]);
    assert_eq!(extracted, "田中さん,青いペン,三本\n営業部の社員,新しい机,1\n椅子,取り消す\n\n");

    let misread = example("misread.jsonl");
    assert_eq!(run(&[&misread, "-o", "text"]), "田中さんが机を注意した。\n");
    assert_eq!(
        run(&[&misread, "-o", "text", "--nbest", "5", "--rescue"]),
        "田中さんが机を注文した。\n"
    );
}

#[test]
fn limits_and_idle_options_are_reported() {
    let mut search = patterns("/N1/N2/");
    (search["maxInterpretations"], search["rescue"]) = (2.into(), true.into());
    let result = decode(json!({"patterns": search}), &Segment::from_text(PIERROT));
    let found = &result.alternatives[0].pattern_matches[0];
    assert!(found.truncated && found.interpretations.len() == 2);
    assert_eq!(result.warnings, ["patterns.rescue has no effect: nbest is 1"]);

    let bad = message::<Config>(json!({"patterns": patterns("N1が\nN1を[V2")}));
    let error = Engine::new().decoder(&bad).unwrap_err().to_string();
    assert!(error.starts_with("mine: line 2, column 4: "), "{error}");
    assert_eq!(gstar(&["match"], "").code, Some(2));
}

#[test]
fn generalised_sentences_match_themselves_under_the_printed_rules() {
    let folder = tempfile::tempdir().unwrap();
    let [patterns, rules] =
        ["p", "r"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    std::fs::write(&rules, succeed(&["match", "--print-rules"], "")).unwrap();
    let text = example("orders.txt");
    succeed(&["train", "patterns", &text, "--level", "phrase", "-o", &patterns], "");
    let report = succeed(
        &["eval", "patterns", &text, "--patterns", &patterns, "--rules", &rules, "--json"],
        "",
    );
    let report: Value = serde_json::from_str(&report).unwrap();
    assert_eq!(
        [&report["sentences_with_own_pattern"], &report["self_match_percent"]],
        [4.0, 100.0]
    );
}
