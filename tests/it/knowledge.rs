//! Feature grammars and preferences, through the library and the command line.

use std::path::{Path, PathBuf};
use std::process::Command;

use gstar::api::{
    Alternative, Config, Preferences, Segment, SegmentResult, Source, Status, TreeNodeKind,
};
use gstar::{Engine, Limits};

fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

fn engine() -> Engine {
    Engine::open(Some(&path("examples/knowledge")), Limits::default()).unwrap()
}

fn config(json: serde_json::Value) -> Config {
    serde_json::from_value(json).unwrap()
}

fn decode(config: &Config, segment: &Segment) -> SegmentResult {
    let result = engine().decoder(config).unwrap().decode(segment);
    assert_eq!(result.error, None);
    result
}

/// Runs gstar in examples/knowledge, and returns its standard output or else its standard error.
fn gstar(arguments: &str, files: &[&Path]) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gstar"));
    let output = command
        .current_dir(path("examples/knowledge"))
        .args(arguments.split_whitespace())
        .args(files)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn brackets(alternative: &Alternative, index: u32) -> String {
    let node = &alternative.tree[index as usize];
    let children = (0..).zip(&alternative.tree).filter(|(_, child)| child.parent == Some(index));
    let children =
        String::from_iter(children.map(|(child, _)| format!(" {}", brackets(alternative, child))));
    if node.kind() == TreeNodeKind::Word {
        node.label.clone()
    } else {
        format!("({}{children})", node.label)
    }
}

/// The answers come from `benches/feature_nltk.py --freeze`, which compares the features too.
#[test]
fn finds_the_same_parses_as_nltk() {
    for name in ["agreement", "gaps", "meaning", "valence"] {
        let mut config = config(serde_json::json!({ "nbest": 100, "unit": "UNIT_WORD" }));
        config.grammar = Some(Source::inline(
            "test.fcfg",
            read(path(&format!("tests/fixtures/feature/{name}.fcfg"))),
        ));
        let decoder = Engine::new().decoder(&config).unwrap();
        for line in read(path(&format!("tests/fixtures/feature/{name}.tsv"))).lines() {
            let (sentence, expected) = line.split_once('\t').unwrap_or((line, ""));
            let result = decoder.decode(&Segment::from_text(sentence));
            let mut trees =
                Vec::from_iter(result.alternatives.iter().map(|each| brackets(each, 0)));
            trees.sort();
            assert_eq!(trees.join("\t"), expected, "{name}: {sentence}");
            assert_eq!(result.parse_count, Some(trees.len() as f64));
            assert_eq!(
                result.status(),
                if trees.is_empty() { Status::NoMatch } else { Status::Ok }
            );
        }
    }
}

#[test]
fn agreement_corrects_a_lattice_and_words_keep_their_places() {
    let slots = [
        vec![("ｔｗｏ", 1.0)],
        vec![("train", 0.6), ("trains", 0.4)],
        vec![("need", 1.0)],
        vec![("the", 1.0)],
        vec![("station", 1.0)],
    ];
    let config =
        config(serde_json::json!({ "grammar": { "name": "english" }, "unit": "UNIT_WORD" }));
    let best = &decode(&config, &Segment::from_slots(slots)).alternatives[0];
    assert_eq!(best.text, "ｔｗｏ trains need the station");
    let words =
        best.words.iter().map(|word| (word.offset, word.span.unwrap().start, word.corrected));
    assert_eq!(Vec::from_iter(words.take(3)), [(0, 0, false), (4, 1, true), (11, 2, false)]);
    assert_eq!(
        (&*best.tree[1].label, &*best.tree[1].features, best.tree[1].end_word),
        ("NP", "[NUM=pl]", 2)
    );
    assert!((best.score.unwrap().total - 0.4f64.ln()).abs() < 1e-6);
}

#[test]
fn no_match_says_how_far_parsing_got() {
    for (grammar, text, reached) in [
        ("english", "the train leave a station", "the train"),
        ("japanese", "父がとても走る", "父が"),
    ] {
        let result = decode(
            &config(serde_json::json!({ "grammar": { "name": grammar } })),
            &Segment::from_text(text),
        );
        let failed = result.no_match.unwrap();
        assert_eq!((&*failed.unconstrained_text, &*failed.matched_text), (text, reached));
    }
}

#[test]
fn each_added_source_removes_ambiguity_and_the_right_answers_survive() {
    let report = gstar(
        "eval preferences sentences.tsv --grammar japanese.fcfg --feature-dictionary frames.tsv \
         --feature-dictionary thesaurus.tsv --scorer cooccurrence.tsv --scorer attachment.rhai \
         --models . --threshold 0.5 --nbest 1000",
        &[],
    );
    let report = report.unwrap();
    let rows = report.lines().skip(1).map(|line| {
        Vec::from_iter(line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()))
    });
    let rows = Vec::from_iter(rows);
    assert_eq!(rows.len(), 8, "{report}");
    assert!(rows.iter().all(|row| row[3] == "16/16"), "{report}");
    let analyses = |row: usize| rows[row][1].parse::<u32>().unwrap();
    assert!((1..5).all(|alone| analyses(alone) < analyses(0)), "{report}");
    assert!([0, 1, 5, 6, 7].map(analyses).is_sorted_by(|more, fewer| more > fewer), "{report}");
    assert!(read(path("docs/knowledge.md")).contains(&report), "{report}");
}

#[test]
fn a_dependency_clue_reranks_kana() {
    let mut config =
        config(serde_json::json!({ "reading": true, "listClues": true, "omitWords": true }));
    let kana = Segment::from_text("ちちはうまにおかねをかけた。");
    assert!(!decode(&config, &kana).text().contains('賭'));

    let mut preferences = Preferences::default();
    preferences.scorers = vec![Source::inline("idioms.tsv", "お金/を/賭ける\t100")];
    preferences.formula = "idioms ^ 2".into();
    config.preferences = Some(preferences);
    let result = decode(&config, &kana);
    let [best] = &result.alternatives[..] else { panic!("{result:?}") };
    assert!(best.text.contains("お金を賭けた") && best.words.is_empty(), "{best:?}");
    let score = best.score.unwrap();
    assert!((score.preference.unwrap() - 1e4f64.ln()).abs() < 1e-9);
    assert!(
        (score.total - score.channel - score.grammar() - score.ngram() - score.preference()).abs()
            < 1e-6
    );
    assert_eq!(best.clues.iter().find(|clue| clue.value != 1.0).unwrap().scores["idioms"], 100.0);
}

#[test]
fn a_script_runs_only_from_the_model_folder() {
    let with = |scorer| {
        engine().decoder(&config(serde_json::json!({ "preferences": { "scorers": [scorer] } })))
    };
    assert!(with(serde_json::json!({ "name": "attachment" })).is_ok());
    let sent =
        with(serde_json::json!({ "name": "attachment.rhai", "text": "fn term(name) { 2 }" }));
    assert!(sent.unwrap_err().to_string().contains("only from the model folder"));
    assert!(with(serde_json::json!({ "name": "../knowledge/attachment.rhai" })).is_err());
}

#[test]
fn options_that_can_have_no_effect_say_so() {
    let config = config(serde_json::json!({
        "featureDictionaries": [{ "name": "frames" }],
        "preferences": { "scorers": [{ "name": "senses" }, { "name": "idioms" }], "formula": "senses" },
    }));
    let warnings = decode(&config, &Segment::from_text("本")).warnings.join("\n");
    assert!(
        warnings.contains("feature_dictionaries has no effect")
            && warnings.contains("idioms has no effect"),
        "{warnings}"
    );
}

#[test]
fn an_explanation_traces_each_alternative_even_across_windows() {
    let line = [
        vec![("東", 1.0)],
        vec![("亰", 0.55), ("京", 0.45)],
        vec![("へ", 1.0)],
        vec![("行く。", 1.0)],
    ];
    let segment = Segment::from_slots(line.iter().cycle().take(4 * 60).cloned());
    let plain = decode(&config(serde_json::json!({ "nbest": 3 })), &segment);
    let result = decode(&config(serde_json::json!({ "nbest": 3, "explain": true })), &segment);
    assert_eq!(result.alternatives, plain.alternatives);
    let arcs = &result.explanation.as_ref().unwrap().lattice;
    for (nth, alternative) in (0..).zip(&result.alternatives) {
        let taken = arcs.iter().filter(|arc| arc.alternatives.contains(&nth));
        assert_eq!(String::from_iter(taken.map(|arc| &*arc.label)), alternative.text);
    }
    let own = arcs.iter().filter(|arc| arc.recognized);
    assert_eq!(String::from_iter(own.map(|arc| &*arc.label)), result.recognizer_text);
    assert_ne!(result.text(), result.recognizer_text);
}

#[test]
fn a_learned_table_picks_the_right_analyses_and_contradictions_are_listed() {
    let folder = tempfile::tempdir().unwrap();
    let [table, inequalities, answers] =
        ["learned.tsv", "inequalities.txt", "answers.tsv"].map(|name| folder.path().join(name));
    let knowledge = "--grammar japanese.fcfg --feature-dictionary frames.tsv";
    let train = |answers: &Path| {
        gstar(
            &format!("train preferences {knowledge} --out"),
            &[&table, Path::new("--inequalities"), &inequalities, answers],
        )
        .unwrap()
    };

    let report = train(Path::new("sentences.tsv"));
    assert!(report.contains("contradictions: 0,"), "{report}");
    assert!(read(&inequalities).contains("金/を/賭ける&かける"), "{}", read(&inequalities));
    let report =
        gstar(&format!("eval preferences sentences.tsv {knowledge} --scorer"), &[&table]).unwrap();
    assert_eq!(report.lines().last().unwrap().matches("16/16").count(), 2, "{report}");

    std::fs::write(
        &answers,
        "お金をかける\tお金をかける\t賭ける\nお金をかける\tお金をかける\t掛ける\n",
    )
    .unwrap();
    let report = train(&answers);
    assert!(
        report.contains("contradictions: 1,") && report.contains("answers.tsv:2\tscore({"),
        "{report}"
    );
}

#[test]
fn explain_shows_the_choice_and_no_control_characters() {
    let report = gstar("explain spoken.jsonl --grammar english.fcfg", &[]).unwrap();
    for expected in
        ["chosen      these trains leave a station", "train* 50.0%", "[trains] 40.0%", "NP[NUM=pl]"]
    {
        assert!(report.contains(expected), "{report}");
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, r#"{"id": "\u001b[2J", "text": "本を\u001b[31m読む"}"#).unwrap();
    let report = gstar("explain --all", &[file.path()]).unwrap();
    assert!(report.contains("読む") && !report.contains('\u{1b}'), "{report}");
    assert!(
        gstar("explain spoken.jsonl --id other", &[])
            .unwrap_err()
            .contains("no segment has the id")
    );
}

#[test]
fn a_threshold_just_outside_its_range_is_refused() {
    for threshold in [1.0 + 1e-8, -1e-300] {
        let config =
            crate::support::message(serde_json::json!({"preferences": {"threshold": threshold}}));
        let error = gstar::Engine::new().decoder(&config).unwrap_err();
        assert!(error.to_string().starts_with("preferences.threshold is"), "{error}");
    }
}
