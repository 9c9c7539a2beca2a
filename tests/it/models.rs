//! Training, storing, reloading, tuning and measuring.

use std::fs;
use std::path::Path;

use gstar::api::Config;
use gstar::{Engine, Limits};
use serde_json::{Value, json};

use crate::support::{gstar, message, slots, succeed};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/models");
const DOUBT: &str =
    r#"{"kind":"slots","frames":[[["大",0.6],["犬",0.4]],[["が",1]],[["走る",1]]]}"#;

fn fixture(name: &str) -> String {
    format!("{FIXTURES}/{name}")
}

fn figures(arguments: &[&str], input: &str) -> Value {
    serde_json::from_str(&succeed(&[&["eval"], arguments, &["--json"]].concat(), input)).unwrap()
}

fn check_small_model(folder: &str) {
    let result: Value =
        serde_json::from_str(&succeed(&["decode", "--model", folder, "--output", "json"], DOUBT))
            .unwrap();
    let best = &result["alternatives"][0];
    assert_eq!(
        [&best["text"], &best["words"][0]["category"], &best["words"][2]["reading"]],
        ["犬が走る", "動物", "はしる"]
    );
    assert!(best["score"]["ngram"].is_number() && best["score"]["grammar"].is_number());
    // Only the dictionary has this word.
    assert_eq!(succeed(&["decode", "--model", folder, "--reading"], "うまがはしる"), "馬が走る\n");
}

#[test]
fn four_sentences_train_a_model() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().to_str().unwrap();
    succeed(
        &[
            "train",
            "bunsetsu",
            &fixture("corpus.mecab"),
            "--dictionary",
            &fixture("dictionary.csv"),
            "--out",
            out,
        ],
        "",
    );
    succeed(&["train", "ngram", &fixture("corpus.txt"), "--out", out], "");
    check_small_model(out);
}

#[test]
fn version_1_files_still_open() {
    check_small_model(&fixture("v1"));
    assert_eq!(
        succeed(&["decode", "--profile", &fixture("v1.toml")], "大が吠える"),
        "犬が吠える\n"
    );
}

#[test]
fn a_damaged_file_is_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut file = fs::read(fixture("v1/bunsetsu.gsm")).unwrap();
    file[200] ^= 1;
    fs::write(folder.path().join("bunsetsu.gsm"), file).unwrap();
    let outcome = gstar(&["decode", "--model", folder.path().to_str().unwrap()], DOUBT);
    assert_ne!(outcome.code, Some(0));
    assert!(
        outcome.stderr.contains("bunsetsu.gsm: the file is damaged (checksum"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn an_arpa_word_model_decodes_words_and_letters() {
    let folder = tempfile::tempdir().unwrap();
    let [text, arpa] = ["text.txt", "words.arpa"]
        .map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    fs::write(&text, "turn left\nturn right\nturn left again\ntake the lift\n").unwrap();
    succeed(&["train", "ngram", &text, "--unit", "word", "--out", &arpa], "");
    let words = r#"{"kind":"slots","frames":[[["turn",1]],[["lift",0.55],["left",0.45]]]}"#;
    assert_eq!(succeed(&["decode", "--model", &arpa, "--unit", "word"], words), "turn left\n");
    let letters =
        r#"{"kind":"slots","frames":[[["TURN L",1]],[["I",0.55],["E",0.45]],[["FT",1]]]}"#;
    assert_eq!(succeed(&["decode", "--model", &arpa], letters), "TURN LEFT\n");
    assert!(
        gstar(&["decode", "--model", &arpa], DOUBT)
            .stderr
            .contains("knows only 0 of the input's 1 tokens")
    );
}

#[test]
fn reloading_keeps_what_was_good_and_what_is_in_use() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, content: &[u8]| fs::write(folder.path().join(name), content).unwrap();
    fs::create_dir(folder.path().join("small")).unwrap();
    write("small/ngram.gsm", &fs::read(fixture("v1/ngram.gsm")).unwrap());
    write("mine.toml", b"[weights]\ngrammar = 0\nngram = 0");
    let engine = Engine::open(Some(folder.path()), Limits::default()).unwrap();
    let config: Config = message(json!({"model": "small", "profile": {"name": "mine"}}));
    let (first, doubt) = (engine.decoder(&config).unwrap(), slots("[大犬]が走る"));

    write("mine.toml", b"[weights]\nngram = 1");
    assert_eq!(engine.reload(), []);
    write("mine.toml", b"[weights\n");
    write("small/ngram.gsm", b"half a file");
    let errors: Vec<String> = engine.reload().iter().map(ToString::to_string).collect();
    assert!(
        errors.len() == 2
            && errors[0].contains("ngram.gsm")
            && errors[1].starts_with("mine.toml: line 1"),
        "{errors:?}"
    );
    assert_eq!(
        [first.decode(&doubt).text(), engine.decoder(&config).unwrap().decode(&doubt).text()],
        ["大が走る", "犬が走る"]
    );
    assert!(Engine::open(Some(Path::new(folder.path())), Limits::default()).is_err());
}

#[test]
fn eval_counts_errors_before_and_after() {
    let lines = [
        r#"{"kind":"slots","frames":[[["東",1]],[["亰",0.55],["京",0.45]]],"truth":"東京"}"#,
        r#"{"kind":"slots","frames":[[["公",1]],[["圍",0.55],["園",0.45]]],"truth":"公圍"}"#,
        r#"{"kind":"ctc","frames":[[["あ",1]],[["あ",1]],[["",1]],[["い",1]]],"truth":"あ あい"}"#,
        r#"{"kind":"text","text":"ＡＢＣ","truth":"ABC"}"#,
    ];
    let report = figures(&[], &lines.join("\n"));
    let expected = [
        ("characters", 10.0),
        ("recognizer_error_percent", 20.0),
        ("error_percent", 20.0),
        ("best_path_error_percent", 10.0),
        ("segments_fixed", 1.0),
        ("segments_harmed", 1.0),
    ];
    assert_eq!(expected.map(|(name, _)| (name, report[name].as_f64().unwrap())), expected);
}

#[test]
fn eval_words_counts_the_characters_of_wrong_words() {
    let treebank = fixture("gold.knp");
    let report = figures(&["words", &treebank], "");
    assert_eq!(
        [&report["characters"], &report["wrongly_analysed_percent"], &report["segmentation_f1"]],
        [5.0, 40.0, 100.0]
    );
}

#[test]
fn tune_learns_a_recognizers_habit() {
    let (things, places) = (
        ["新しい車", "古い机", "青い花", "長い橋", "白い猫"],
        ["学校", "公園", "病院", "会社", "駅前"],
    );
    let truths = things.iter().flat_map(|thing| {
        places.iter().flat_map(move |place| {
            ["見た", "探す", "調べた", "描く"].map(|verb| format!("{place}で{thing}を{verb}。"))
        })
    });
    let line = |truth: String| {
        json!({"kind": "text", "text": truth.replace('を', "菱"), "truth": truth}).to_string()
            + "\n"
    };
    let folder = tempfile::tempdir().unwrap();
    let profile = folder.path().join("mine.toml").to_str().unwrap().to_owned();
    let report = succeed(
        &["tune", "--out", &profile, "--search-lines", "10"],
        &truths.map(line).collect::<String>(),
    );
    assert!(
        report.contains("the 20 held out") && report.contains("tuned profile       0.00%"),
        "{report}"
    );
    assert_eq!(succeed(&["decode", "--profile", &profile], "手紙菱書いた"), "手紙を書いた\n");
}

/// Fuzzing made this grammar. It has fewer word-formation chains than the parser has lanes, and
/// the unused lanes are the cheapest.
#[test]
fn unused_chains_take_no_part_in_parsing() {
    let (model, text) = (fixture("cheap-unused-chains.gsm"), "ねこがはしる\n猫が走るA1𠮷。\n");
    let words = succeed(&["decode", "--model", &model, "--output", "wakati"], text);
    assert_eq!(words.replace(' ', ""), text);
}
