//! Each kind of input, what a result says about it, and what is refused.

use gstar::api::{Config, FailureCode, Segment, SegmentResult, Status};
use gstar::{Engine, ErrorKind, Limits};
use serde_json::json;

use crate::support::{decode, message, slots, words};

fn analyse(text: &str) -> SegmentResult {
    decode(json!({}), &Segment::from_text(text))
}

#[test]
fn words_have_readings_lemmas_tags_and_bunsetsu() {
    let result = analyse("猫が静かな部屋で眠った。");
    assert_eq!(words(&result), ["猫", "が", "静かな", "部屋", "で", "眠った", "。"]);
    let best = &result.alternatives[0];
    let verb = &best.words[5];
    assert_eq!(
        [
            &verb.reading,
            &verb.lemma,
            &verb.part_of_speech,
            &verb.conjugation_type,
            &verb.conjugation_form
        ],
        ["ねむった", "眠る", "動詞", "子音動詞ラ行", "タ形"]
    );
    assert_eq!((verb.offset, verb.span.unwrap().start, verb.span.unwrap().end), (8, 8, 11));
    assert_eq!(best.words[0].category, "動物");
    assert_eq!(best.bunsetsu.iter().map(|b| b.end_word).collect::<Vec<_>>(), [2, 3, 5, 7]);
    assert!(result.total_log_probability.unwrap() >= best.score.unwrap().total);
}

#[test]
fn numbers_names_latin_text_and_symbols_are_words() {
    let result = analyse("83627人がZorblatt Enginesのモギュラペス♬を見た");
    assert_eq!(
        words(&result),
        ["83627", "人", "が", "Zorblatt", "Engines", "の", "モギュラペス", "♬", "を", "見た"]
    );
    let number = &result.alternatives[0].words[0];
    assert!(number.unknown && number.part_of_speech_detail == "数詞");
}

#[test]
fn of_equally_likely_readings_the_first_is_given() {
    let dictionary = json!({"text": "文節星,ぶんせつぼし\n文節星,ぶんせつせい"});
    let result = decode(json!({"dictionaries": [dictionary]}), &Segment::from_text("文節星だ"));
    assert_eq!(result.alternatives[0].words[0].reading, "ぶんせつぼし");
}

#[test]
fn folded_text_is_matched_and_the_original_comes_back() {
    let text = "ｶﾞｲﾄﾞは㈱ＡＢＣの　𠮷田さん👩‍👩‍👧です\u{0}";
    let result = decode(json!({"characterSpans": true}), &Segment::from_text(text));
    let best = &result.alternatives[0];
    assert_eq!(
        (best.text.as_str(), &*best.words[0].text, &*best.words[0].lemma),
        (text, "ｶﾞｲﾄﾞ", "ガイド")
    );
    let source: Vec<char> = text.chars().collect();
    for character in &best.characters {
        let span = character.span.unwrap();
        assert_eq!(
            String::from_iter(&source[span.start as usize..span.end as usize]),
            character.text
        );
    }
    assert_eq!(best.characters.iter().map(|c| c.text.as_str()).collect::<String>(), text);
}

#[test]
fn every_kind_of_lattice_is_corrected() {
    let edge = |from, to, label, score| json!({"fromNode": from, "toNode": to, "label": label, "score": score});
    let graph = [
        edge(7, 3, "東", 1.0),
        edge(3, 9, "亰へ", 0.55),
        edge(3, 4, "京", 0.45),
        edge(4, 5, "", 1.0),
        edge(5, 9, "へ", 1.0),
        edge(3, 8, "x", 1.0),
    ];
    let hypotheses = json!([{"text": "東亰へ", "score": 0.55}, {"text": "東京へ", "score": 0.45}]);
    let ctc = [
        vec![("東", 1.0)],
        vec![("東", 0.6), ("", 0.4)],
        vec![("亰", 0.55), ("京", 0.45)],
        vec![("", 1.0)],
        vec![("へ", 1.0)],
    ];
    let segments = [
        slots("東[亰京]へ"),
        Segment::from_ctc(ctc),
        message(json!({"graph": {"edges": graph}})),
        message(json!({"nbest": {"hypotheses": hypotheses}})),
    ];
    for segment in segments {
        for preset in ["PRESET_FAST", "PRESET_DEFAULT", "PRESET_ACCURATE", "PRESET_EXACT"] {
            let result = decode(json!({"preset": preset}), &segment);
            assert_eq!(
                (result.recognizer_text.as_str(), words(&result)),
                ("東亰へ", vec!["東京", "へ"]),
                "{preset}"
            );
            let corrected: Vec<bool> =
                result.alternatives[0].words.iter().map(|word| word.corrected).collect();
            assert_eq!(corrected, [true, false]);
        }
        assert_eq!(decode(json!({"weights": {"language": 0}}), &segment).text(), "東亰へ");
    }
}

#[test]
fn a_ctc_text_counts_all_its_alignments() {
    // The best single alignment is blank, but 0.64 of them spell the character.
    let segment = Segment::from_ctc([[("", 0.6), ("あ", 0.4)]; 2]);
    let plain = json!({"profile": {"text": "[weights]\ngrammar = 0\nngram = 0"}, "nbest": 5});
    let result = decode(plain, &segment);
    let found: Vec<_> = result
        .alternatives
        .iter()
        .map(|a| (&*a.text, (a.score.unwrap().total.exp() * 100.0).round()))
        .collect();
    assert_eq!((result.recognizer_text.as_str(), found), ("", vec![("あ", 64.0), ("", 36.0)]));
}

#[test]
fn the_three_encodings_and_the_scales_agree() {
    let (labels, rows) =
        (["", "東", "亰", "京"], [[0.1f32, 0.9, 0.0, 0.0], [0.0, 0.0, 0.55, 0.45]]);
    let candidates = |row: &[f32; 4], score: fn(f32) -> f32| -> Vec<_> {
        labels
            .iter()
            .zip(row)
            .filter(|(_, p)| **p > 0.0)
            .map(|(label, &p)| json!({"label": label, "score": score(p)}))
            .collect()
    };
    let plain = |scale, score| {
        message(
            json!({"scale": scale, "ctc": {"frames": rows.map(|row| json!({"candidates": candidates(&row, score)}))}}),
        )
    };
    let mut dense: Segment = message(json!({"ctc": {"dense": {}}}));
    if let Some(gstar::api::segment::Input::Ctc(frames)) = &mut dense.input {
        frames.dense.as_mut().unwrap().data =
            rows.as_flattened().iter().flat_map(|p| p.to_le_bytes()).collect();
    }
    let segments: [Segment; 6] = [
        plain("SCALE_PROBABILITY", |p| p),
        plain("SCALE_LOG_PROBABILITY", f32::ln),
        plain("SCALE_COST", |p| -p.ln()),
        plain("SCALE_LOGIT", |p| p.ln() + 7.0),
        message(
            json!({"ctc": {"packed": {"counts": [2, 2], "scores": [0.1, 0.9, 0.55, 0.45], "labelIds": [0, 1, 2, 3]}}}),
        ),
        dense,
    ];
    let results = segments.map(|segment| decode(json!({"labels": labels}), &segment));
    for result in &results {
        assert_eq!(result.text(), "東京");
        assert!(
            (result.total_log_probability.unwrap() - results[0].total_log_probability.unwrap())
                .abs()
                < 1e-3
        );
    }
}

#[test]
fn alternatives_are_distinct_ranked_and_share_the_probability() {
    let result = decode(json!({"nbest": 4}), &slots("[彼波]は[犬大猫]が好きだ"));
    let alternatives = &result.alternatives;
    assert_eq!(
        alternatives.iter().map(|a| &a.text).collect::<std::collections::BTreeSet<_>>().len(),
        4
    );
    assert!(alternatives.is_sorted_by_key(|a| -a.score.unwrap().total));
    assert!(
        (0.8..=1.001).contains(&alternatives.iter().map(|a| a.confidence.unwrap()).sum::<f32>())
    );
    let score = alternatives[0].score.unwrap();
    assert!(
        (score.channel + score.grammar.unwrap() + score.ngram.unwrap() - score.total).abs() < 1e-6
    );
    let confidence = |nth: usize| alternatives[0].words[nth].confidence.unwrap();
    assert!(confidence(2) < 0.98 && confidence(1) > 0.99, "{alternatives:?}");
}

#[test]
fn one_text_by_many_paths_is_cheap_to_weigh() {
    let result =
        decode(json!({"nbest": 8}), &Segment::from_slots([[("nbesta", 0.1), ("", 0.1)]; 3]));
    assert_eq!(result.alternatives.len(), 4);
    assert!((result.alternatives.iter().map(|a| a.confidence.unwrap()).sum::<f32>()) < 1.001);
}

#[test]
fn spans_carry_times_and_boxes() {
    let frame = |label| json!({"candidates": [{"label": label}]});
    let place = |left: u32| json!({"boundingBox": {"left": left, "top": left / 10, "right": left + 9, "bottom": 20}});
    let slots = json!({"frames": [frame("東"), frame("京")], "places": [place(10), place(20)], "frameSeconds": 0.5});
    let span =
        decode(json!({}), &message(json!({"slots": slots}))).alternatives[0].words[0].span.unwrap();
    let bounds = span.bounding_box.unwrap();
    assert_eq!([bounds.left, bounds.top, bounds.right, bounds.bottom], [10.0, 1.0, 29.0, 20.0]);
    assert_eq!((span.start_seconds, span.end_seconds), (Some(0.0), Some(1.0)));
}

#[test]
fn kana_is_written_out() {
    let result = decode(
        json!({"reading": true}),
        &Segment::from_text("きょうはトウキョウでかいぎがあります"),
    );
    assert_eq!(result.text(), "今日は東京で会議があります");
    let tokyo = &result.alternatives[0].words[2];
    assert_eq!((tokyo.offset, tokyo.span.unwrap().start, tokyo.span.unwrap().end), (3, 4, 9));
}

#[test]
fn the_least_bunsetsu_method_counts_its_ties() {
    let ties = |reading: bool, text: &str| {
        let result = decode(
            json!({"method": "METHOD_LEAST_BUNSETSU", "reading": reading}),
            &Segment::from_text(text),
        );
        assert_eq!(
            result.alternatives[0].words.last().unwrap().span.unwrap().end as usize,
            text.chars().count()
        );
        result.parse_count.unwrap()
    };
    assert!(ties(true, "こうえんをあるく") > 3.0 * ties(false, "公園を歩く"));
}

#[test]
fn words_of_another_language_are_left_to_the_recognizer() {
    let result = decode(
        json!({"unit": "UNIT_WORD"}),
        &Segment::from_slots([vec![("turn", 1.0)], vec![("lift", 0.6), ("left", 0.4)]]),
    );
    assert_eq!((result.text(), words(&result)), ("turn lift", vec!["turn", "lift"]));
    assert!(result.warnings[0].contains("no model of these words"));
}

#[test]
fn nothing_is_ordinary_input() {
    let empty = [
        json!({}),
        json!({"text": ""}),
        json!({"graph": {}}),
        json!({"nbest": {}}),
        json!({"slots": {"frames": [{}]}}),
    ];
    for segment in empty.map(message).into_iter().chain([Segment::from_ctc([[("", 1.0)]; 50])]) {
        let result = decode(json!({"nbest": 3}), &segment);
        assert_eq!(
            (result.status(), result.text(), result.alternatives.len()),
            (Status::Ok, "", 1),
            "{segment:?}"
        );
    }
}

#[test]
fn bad_input_is_named_and_located() {
    let edge = |from, to| json!({"fromNode": from, "toNode": to, "label": "あ"});
    let cases: [(Segment, &str); 8] = [
        (
            Segment::from_slots([vec![("あ", 1.0)], vec![("い", 0.5), ("う", f32::NAN)]]),
            "slots.frames[1].candidates[1]: the score is NaN",
        ),
        (
            Segment::from_ctc([[("あ", -0.2)]]),
            "ctc.frames[0].candidates[0]: the probability -0.2 is negative",
        ),
        (
            message(json!({"graph": {"edges": [edge(0, 1), edge(1, 1)]}})),
            "graph.edges[1]: the edge from node 1 to node 1 lies on a cycle",
        ),
        (
            message(json!({"graph": {"edges": [edge(0, 1), edge(2, 3)]}})),
            "no path leads from node 0 to node 3",
        ),
        (
            message(json!({"nbest": {"hypotheses": [{"score": 1}, {}]}})),
            "nbest.hypotheses[1].score",
        ),
        (
            message(json!({"ctc": {"packed": {"counts": [2], "scores": [1]}}})),
            "ctc.packed: counts add up to 2",
        ),
        (
            message(json!({"ctc": {"dense": {"data": "AAAA"}}})),
            "3 bytes are not whole rows of 0 labels",
        ),
        (message(json!({"text": "あ", "partial": true})), "only a stream takes chunks"),
    ];
    for (segment, expected) in cases {
        let failure = decode(json!({}), &segment).error.unwrap();
        assert!(failure.message.contains(expected), "{}", failure.message);
        assert_eq!(failure.code(), FailureCode::InvalidInput);
    }
}

#[test]
fn a_bad_config_is_refused() {
    let refusal = |config| Engine::new().decoder(&message(config)).unwrap_err();
    assert_eq!(refusal(json!({"model": "fr"})).kind(), ErrorKind::NotFound);
    assert!(refusal(json!({"profile": {"name": "paddle"}})).to_string().contains("paddleocr-v6"));
    assert!(
        refusal(json!({"weights": {"ngram": -1}})).to_string().starts_with("weights.ngram is -1")
    );
    assert!(refusal(json!({"nbest": 5000})).to_string().contains("--max-nbest"));
}

#[test]
fn limits_stop_the_work_and_name_their_flags() {
    let failure = |change: fn(&mut Limits), segment: Segment| {
        let mut limits = Limits::default();
        change(&mut limits);
        let failure = Engine::open(None, limits)
            .unwrap()
            .decoder(&Config::default())
            .unwrap()
            .decode(&segment)
            .error
            .unwrap();
        assert_eq!(failure.code(), FailureCode::LimitExceeded);
        failure.message
    };
    assert!(
        failure(|limits| limits.max_work = 100, slots("東[亰京]へ行く")).contains("--max-work")
    );
    assert!(
        failure(|limits| limits.max_label_bytes = 2, slots("東")).contains("--max-label-bytes")
    );
    assert!(
        failure(|limits| limits.max_segment_length = 200, Segment::from_text("犬だ。".repeat(200)))
            .contains("--max-segment-length")
    );
}

#[test]
fn an_option_without_effect_says_so() {
    let result = decode(json!({"phrases": [{"text": "東京"}]}), &Segment::from_text("東亰"));
    assert!(result.warnings[0].starts_with("phrases has no effect"), "{:?}", result.warnings);
    assert!(decode(json!({"phrases": [{"text": "東京"}]}), &slots("東[亰京]")).warnings.is_empty());
}
