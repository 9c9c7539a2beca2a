//! The page's examples.

use serde_json::{Value, json};

/// A file of examples/knowledge, in one of the page's roles.
macro_rules! file {
    ($role:literal, $name:literal) => {
        json!({ "role": $role, "name": $name, "text": text!($name) })
    };
}

macro_rules! text {
    ($name:literal) => {
        include_str!(concat!("../../examples/knowledge/", $name))
    };
}

pub(super) fn all() -> Value {
    json!([
        {
            "title": "A blurred scan",
            "fileName": "scan.jsonl",
            "input": text!("scan.jsonl"),
            "profile": "paddleocr-v6",
            "preset": "PRESET_ACCURATE",
            "files": [file!("patterns", "reading.patterns")],
        },
        {
            "title": "OCR text",
            "input": "高級マンシンの问题をコンピュ一タで調べに行つた。",
            "profile": "ocr-text",
        },
        {
            "title": "Kana, reranked",
            "input": "ちちはうまにおかねをかけた。",
            "reading": true,
            "files": [file!("scorer", "idioms.tsv")],
        },
        {
            "title": "Dictionaries and scorers",
            "input": "公園で見た犬が走る",
            "threshold": 0.7,
            "files": [
                file!("grammar", "japanese.fcfg"),
                file!("dictionary", "frames.tsv"),
                file!("dictionary", "thesaurus.tsv"),
                file!("scorer", "cooccurrence.tsv"),
            ],
        },
        {
            "title": "Speech under a grammar",
            "fileName": "spoken.jsonl",
            "input": text!("spoken.jsonl"),
            "files": [file!("grammar", "english.fcfg")],
        },
    ])
}
