//! Chunks, interim results, long segments, and lines that continue each other.

use gstar::api::{Config, FailureCode, Segment, SegmentResult, Stage, Status};
use gstar::{Cancel, Engine, Stream};
use serde_json::{Value, json};

use crate::support::{decode, doubts, message, slots, words};

const PASSAGE: &str = "昨[日目]は朝から[雨両]が降っていたので、駅[前削]の喫茶店で[本木]を読んだ[。_]午後には[晴睛]れて、\
    公[圍園]を散歩する[入人]も[_見]かけた。";

fn stream(config: Value) -> Stream {
    Engine::new().decoder(&message::<Config>(config)).unwrap().stream()
}

/// Each character twice, the second time weakly, and then a blank.
fn frames(text: &str) -> Vec<Vec<(&str, f32)>> {
    let three =
        |slot: Vec<(_, f32)>| [slot.clone(), vec![("", 0.7), (slot[0].0, 0.3)], vec![("", 1.0)]];
    doubts(text).into_iter().flat_map(three).collect()
}

fn in_chunks(config: Value, chunks: impl Iterator<Item = Segment>) -> Vec<SegmentResult> {
    let mut stream = stream(config);
    let partial = |mut chunk: Segment| {
        chunk.partial = true;
        chunk
    };
    chunks
        .map(partial)
        .chain([Segment::default()])
        .flat_map(|chunk| stream.push(&chunk, &Cancel::default()))
        .collect()
}

#[test]
fn chunking_changes_nothing() {
    let text = PASSAGE.repeat(7);
    let (frames, config) = (frames(&text), json!({"nbest": 3, "characterSpans": true}));
    let whole = decode(config.clone(), &Segment::from_ctc(frames.clone()));
    assert_eq!(whole.text().matches("公園を散歩する人も見かけた。").count(), 7);
    assert_eq!(whole.alternatives.len(), 3);
    for size in [1, 7, 500] {
        let chunks = frames.chunks(size).map(|chunk| Segment::from_ctc(chunk.to_vec()));
        assert_eq!(in_chunks(config.clone(), chunks), std::slice::from_ref(&whole));
    }
    for unit in ["UNIT_CHARACTER", "UNIT_WORD"] {
        let (text, config) = ("ｶﾞｲﾄﾞ は Open Source だ ", json!({"unit": unit}));
        let chunks = text.chars().map(Segment::from_text);
        assert_eq!(in_chunks(config.clone(), chunks), [decode(config, &Segment::from_text(text))]);
    }
}

#[test]
fn the_stable_text_grows_and_never_changes() {
    let text = PASSAGE.repeat(4);
    for profile in ["default", "tesseract"] {
        let config = json!({"interimResults": true, "profile": {"name": profile}});
        let mut results = in_chunks(
            config,
            frames(&text).chunks(9).map(|chunk| Segment::from_ctc(chunk.to_vec())),
        );
        let last = results.pop().unwrap();
        assert_eq!(last.stage(), Stage::Final);
        for interim in &results {
            assert_eq!(interim.stage(), Stage::Interim);
            assert!(
                last.text().starts_with(&interim.stable_text)
                    && interim.text().starts_with(&interim.stable_text)
            );
        }
        assert!(results[11].stable_text.chars().count() > 12, "{profile}: {:?}", results[11]);
    }
}

#[test]
fn committed_pieces_add_up_to_the_whole() {
    let text = "句読点のない長い文がどこまでも続いていくと".repeat(60);
    let results =
        in_chunks(json!({"commitPieces": true}), [Segment::from_text(&*text)].into_iter());
    assert!(
        results.len() > 3
            && results[..results.len() - 1].iter().all(|piece| piece.stage() == Stage::Committed)
    );
    assert_eq!(results.iter().map(SegmentResult::text).collect::<String>(), text);

    let whole = decode(json!({}), &Segment::from_text(&*text));
    assert_eq!(words(&whole).concat(), text);
    assert!(whole.alternatives[0].words.iter().all(|word| word.offset == word.span.unwrap().start));
}

#[test]
fn a_bad_chunk_fails_its_own_segment_only() {
    let mut stream = stream(json!({}));
    let mut bad = Segment::from_slots([[("あ", f32::NAN)]]);
    (bad.id, bad.partial) = ("first".into(), true);
    let results =
        [bad, slots("い"), slots("東[亰京]")].map(|chunk| stream.push(&chunk, &Cancel::default()));
    assert!(results[0].is_empty());
    assert_eq!((results[1][0].id.as_str(), results[1][0].status()), ("first", Status::Error));
    assert_eq!(results[2][0].text(), "東京");
}

#[test]
fn a_line_continues_the_one_before_even_in_mid_word() {
    let mut second = slots("[官館]で本を借りた");
    second.continues_previous = true;
    let mut stream = stream(json!({}));
    assert_eq!(stream.push(&slots("駅前の図書"), &Cancel::default())[0].text(), "駅前の図書");
    assert_eq!(stream.push(&second, &Cancel::default())[0].text(), "館で本を借りた");

    let first =
        decode(json!({}), &message(json!({"text": "新しいコンピ", "textAfter": "ュータを買った"})));
    let broken = first.alternatives[0].words.last().unwrap();
    assert_eq!(
        (first.text(), &*broken.text, &*broken.lemma),
        ("新しいコンピ", "コンピ", "コンピュータ")
    );
}

#[test]
fn cancelling_stops_the_segment() {
    let cancel = Cancel::default();
    cancel.cancel();
    for cancel in [cancel, Cancel::at(std::time::Instant::now())] {
        let results = stream(json!({})).push(&slots(PASSAGE), &cancel);
        assert_eq!(results[0].error.as_ref().unwrap().code(), FailureCode::Cancelled);
    }
}
