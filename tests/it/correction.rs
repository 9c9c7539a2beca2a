//! Profiles that add candidates, and the caller's own phrases, words and text.

use gstar::api::{Segment, SegmentResult};
use serde_json::json;

use crate::support::{decode, slots, words};

fn correct(text: &str) -> SegmentResult {
    decode(
        json!({"profile": {"name": "ocr-text"}, "characterSpans": true}),
        &Segment::from_text(text),
    )
}

#[test]
fn ocr_text_fixes_each_kind_of_error() {
    let cases = [
        ("学校へ行つてきました", "学校へ行ってきました"),
        ("ちよっと待ってください", "ちょっと待ってください"),
        ("2O25年3月", "2025年3月"),
        ("l998年に完成した", "1998年に完成した"),
        ("コンピュ一タ", "コンピュータ"),
        ("デジタル力メラを買う", "デジタルカメラを買う"),
        ("高級マンシンに住む", "高級マンションに住む"),
        ("コミュニケーシンを取る", "コミュニケーションを取る"),
        ("问题を解決する", "問題を解決する"),
        ("经济が発展する", "経済が発展する"),
        ("新しいブログラムを書く", "新しいプログラムを書く"),
    ];
    let wrong: Vec<_> = cases
        .iter()
        .map(|(read, meant)| (correct(read).text().to_owned(), *meant))
        .filter(|(a, b)| a != b)
        .collect();
    assert_eq!(wrong, []);
}

#[test]
fn an_inserted_character_has_an_empty_span() {
    let inserted = &correct("高級マンシンに住む").alternatives[0].characters[5];
    let span = inserted.span.unwrap();
    assert_eq!((&*inserted.text, span.start, span.end, inserted.corrected), ("ョ", 5, 5, true));
}

#[test]
fn ocr_text_leaves_correct_text_alone() {
    for text in [
        "候補を選ぶ",
        "♬〜（笑）",
        "𠮷田さん",
        "型番XK-40O7",
        "ｶﾞｲﾄﾞ",
        "製品番号はAB1O0-Zです",
        "Open Sourceの世界",
    ] {
        assert_eq!(correct(text).text(), text);
    }
}

#[test]
fn julius_pronunciations_become_spellings() {
    let segment = Segment::from_slots(
        ["キョー", "ワ", "ガ", "ッ", "コー", "エ", "イ", "ク"].map(|mora| [(mora, 1.0)]),
    );
    assert_eq!(
        decode(json!({"profile": {"name": "julius"}, "reading": true}), &segment).text(),
        "今日は学校へ行く"
    );
}

const NAME: &str = "担当は[山出][田由]さんと[木本]村さんです";

#[test]
fn a_phrase_wins_when_it_completes() {
    let result = decode(json!({"phrases": [{"text": "出由", "boost": 20}]}), &slots(NAME));
    assert_eq!(result.text(), "担当は出由さんと木村さんです");
    assert_eq!(result.alternatives[0].score.unwrap().phrases, Some(20.0));
    assert_eq!(
        decode(json!({"phrases": [{"text": "木村", "boost": -30}]}), &slots(NAME)).text(),
        "担当は山田さんと本村さんです"
    );
}

#[test]
fn the_default_boost_settles_a_close_call_against_a_common_name() {
    let result = decode(json!({"phrases": [{"text": "出由"}]}), &slots(NAME));
    assert_eq!(result.text(), "担当は出由さんと木村さんです");
}

#[test]
fn an_unfinished_phrase_changes_nothing() {
    let with = decode(
        json!({"nbest": 3, "phrases": [{"text": "出由さんの家", "boost": 50}]}),
        &slots(NAME),
    );
    assert_eq!(with, decode(json!({"nbest": 3}), &slots(NAME)));
}

#[test]
fn a_huge_boost_leaves_its_neighbours_alone() {
    let result = decode(
        json!({"phrases": [{"text": "出由", "boost": 1e30}]}),
        &slots("東[亰京]の[山出][田由]さんが公[圍園]に来た"),
    );
    assert_eq!(result.text(), "東京の出由さんが公園に来た");
}

#[test]
fn a_list_of_a_hundred_thousand_names_works() {
    let kanji = |n: u32| char::from_u32(0x4e00 + n % 20_000).unwrap();
    let names: String = (0..100_000)
        .map(|n| format!("{}{}{}\n", kanji(n), kanji(n / 7 + 3), kanji(n * 31)))
        .collect();
    let result = decode(json!({"phraseLists": [{"text": names + "出由\t20\n"}]}), &slots(NAME));
    assert_eq!(result.text(), "担当は出由さんと木村さんです");
}

#[test]
fn a_dictionary_adds_words_for_text_and_for_kana() {
    let dictionaries = json!([{"text": "翠嵐亭,すいらんてい,組織名\n"}]);
    let result =
        decode(json!({"dictionaries": dictionaries}), &slots("昨日は[翌翠]嵐亭に泊まった"));
    assert_eq!(words(&result)[2], "翠嵐亭");
    let word = &result.alternatives[0].words[2];
    assert_eq!([&word.reading, &word.part_of_speech_detail], ["すいらんてい", "組織名"]);
    let kana = decode(
        json!({"dictionaries": dictionaries, "reading": true}),
        &Segment::from_text("すいらんていへいく"),
    );
    assert_eq!(kana.text(), "翠嵐亭へ行く");
}

#[test]
fn the_callers_text_is_mixed_in() {
    let text = "担当は出由さんです\n出由さんと話す\n窓口は出由さんだ\n";
    assert_eq!(decode(json!({}), &slots(NAME)).text(), "担当は山田さんと木村さんです");
    let adapted =
        decode(json!({"adaptationText": {"text": text}, "weights": {"ngram": 1.5}}), &slots(NAME));
    assert_eq!(adapted.text(), "担当は出由さんと木村さんです");
}

#[test]
fn a_profile_can_recall_whole_lines_of_the_callers_text() {
    let config = json!({
        "profile": {"text": "[recall]\nmissing_penalty = 1"},
        "adaptationText": {"text": "株式会社ミドリ精密工業\n青葉運輸株式会社\n".repeat(3)},
        "wholeSentences": true,
        "characterSpans": true,
    });
    let result = decode(config.clone(), &Segment::from_text("株式会社ミドリ精"));
    assert_eq!(result.text(), "株式会社ミドリ精密工業");
    let spans = result.alternatives[0]
        .characters
        .iter()
        .map(|c| (c.span.unwrap().start, c.span.unwrap().end));
    assert_eq!(spans.skip(7).collect::<Vec<_>>(), [(7, 8), (8, 8), (8, 8), (8, 8)]);
    assert_eq!(
        decode(config, &Segment::from_text("株式会社アカネ商店")).text(),
        "株式会社アカネ商店"
    );
}
