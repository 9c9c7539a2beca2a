//! The parsers of grammars and of every other file that a request can send, and decoding with
//! whatever they accept.
//!
//! An input's first line is a file name, whose extension says what the rest is.

#![no_main]

use std::sync::LazyLock;

use gstar::Engine;
use gstar::api::{Config, Segment, Unit};
use gstar_fuzz::{check, limits};
use serde_json::json;

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::open(None, limits()).unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = String::from_utf8_lossy(input);
    let (name, text) = input.split_once('\n').unwrap_or(("", &input));
    let file = json!({"name": name, "text": text, "imports": {"other.gram": text}});
    let config = match name.rsplit('.').next().unwrap_or_default() {
        "patterns" => json!({"patterns": {"dictionaries": [file]}}),
        "rules" => json!({"patterns": {"dictionaries": [{"text": "N1がV2"}], "rules": file}}),
        "toml" => json!({"profile": file}),
        "csv" => json!({"dictionaries": [file]}),
        "tsv" if name.starts_with("frames") => json!({
            "grammar": {"name": "g.fcfg", "text": "S[CONT=?c] -> 名詞 助詞 動詞[CONT=?c]"},
            "featureDictionaries": [file],
        }),
        "formula" => json!({"preferences": {"scorers": [{"text": "本\t2"}], "formula": text}}),
        "tsv" => json!({"preferences": {"scorers": [file]}}),
        _ if name.len() % 2 == 0 => json!({"grammar": file, "nbest": 3}),
        _ => json!({"grammar": file, "ranking": "RANKING_SENTENCE"}),
    };
    let config: Config = serde_json::from_value(config).unwrap();
    let Ok(decoder) = ENGINE.decoder(&config) else { return };

    // The file's own last words, in any order, are likely to be a sentence of it.
    let words = text.rsplit(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let slot: Vec<_> = words.take(12).chain([""]).map(|word| (word, 0.1)).collect();
    let mut lattice = Segment::from_slots(vec![slot; 3]);
    lattice.set_unit(if text.is_ascii() { Unit::Word } else { Unit::Character });
    for segment in [lattice, Segment::from_text("田中さんが本を買う"), Segment::default()]
    {
        check(&decoder.decode(&segment));
    }
});
