//! `gstar decode`, run as a user would.
//!
//! The page fixtures are Tesseract 5.3's output for two rendered and blurred lines.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

const HOCR: &str = include_str!("../fixtures/formats/page.hocr");
const ALTO: &str = include_str!("../fixtures/formats/page.xml");
const PRINTED: &str =
    "図書館でOpen Sourceの歴史を調べ、ブログ\nラムの設計について報告書を書いた。\n";
const TOKYO: &str = r#"{"id":"t","kind":"slots","frames":[[["東",1]],[["亰",0.55],["京",0.45]]]}"#;

fn start(args: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gstar"));
    command.arg("decode").args(args).env_remove("GSTAR_SERVER");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// The exit status, standard output and standard error.
fn run(args: &[&str], input: impl AsRef<[u8]>) -> (i32, String, String) {
    let mut child = start(args);
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let done = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (done.status.code().unwrap(), text(done.stdout), text(done.stderr))
}

fn decode(args: &[&str], input: impl AsRef<[u8]>) -> String {
    let (status, output, messages) = run(args, input);
    assert_eq!(status, 0, "{messages}");
    output
}

fn save(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> String {
    std::fs::write(folder.join(name), content).unwrap();
    folder.join(name).to_str().unwrap().to_owned()
}

#[test]
fn a_bad_segment_keeps_its_line_and_sets_the_status() {
    let input =
        [TOKYO, "{\"id\": \"cut\", \"kind\"", &TOKYO.replace("0.55", "NaN"), TOKYO].join("\n");
    let (status, output, messages) = run(&[], &input);
    assert_eq!((status, output.as_str()), (1, "東京\n\n\n東京\n"));
    assert!(
        messages.contains("stdin: line 2: ") && messages.contains("stdin: line 3: "),
        "{messages}"
    );

    let status = |line| serde_json::from_str::<Value>(line).unwrap()["status"].clone();
    let output = run(&["--output", "json"], &input).1;
    let statuses: Vec<Value> = output.lines().map(status).collect();
    assert_eq!(statuses, ["STATUS_OK", "STATUS_ERROR", "STATUS_ERROR", "STATUS_OK"]);
}

#[test]
fn a_missing_file_loses_no_other_and_wrong_usage_is_status_2() {
    let (status, output, messages) = run(&["no-such-file", "-"], TOKYO);
    assert!(status == 1 && output == "東京\n" && messages.contains("no-such-file"), "{messages}");
    assert_eq!(run(&["--threads", "0"], "").0, 2);
    assert_eq!(run(&["--output", "hocr", "a.hocr", "b.hocr"], "").0, 2);
}

#[test]
fn without_the_language_model_pages_give_the_engines_text() {
    assert_eq!(decode(&["--lm-weight", "0"], HOCR), PRINTED);
    let (status, output, messages) = run(&["--lm-weight", "0"], ALTO);
    assert_eq!((status, output.as_str()), (0, PRINTED));
    assert!(messages.contains("lstm_choice_mode=2"), "{messages}");
    assert_eq!(decode(&["--lm-weight", "0", "--output", "alto"], ALTO), ALTO);
}

#[test]
fn a_word_broken_across_lines_is_corrected_in_place() {
    // On its own line, ブログ is a word.
    assert_eq!(decode(&[], HOCR), PRINTED.replace("ブログ", "プログ"));
    assert_eq!(decode(&["--output", "hocr"], HOCR), HOCR.replacen(">ブ<", ">プ<", 1));
}

#[test]
fn a_file_gives_the_same_result_however_it_was_saved() {
    let clean = format!("{TOKYO}\n{TOKYO}\n");
    let typed = format!("\r\n{TOKYO}\r\n\r\n{TOKYO}");
    let utf16: Vec<u8> =
        format!("\u{feff}{typed}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&encoding_rs::SHIFT_JIS.encode(&typed).0).unwrap();
    let expected = decode(&["--output", "json"], clean);
    for bytes in [utf16, gzip.finish().unwrap()] {
        assert_eq!(decode(&["--output", "json"], bytes), expected);
    }
}

#[test]
fn a_guessed_encoding_gets_a_warning_until_it_is_named() {
    let chinese = encoding_rs::GBK.encode("你好\n").0;
    let lattice = "N=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W=\\304\\343\\272\\303\n";
    for input in [&chinese[..], lattice.as_bytes()] {
        let (status, _, messages) = run(&[], input);
        assert!(status == 0 && messages.contains("--encoding"), "{messages}");
        let (_, output, messages) = run(&["--encoding", "gbk"], input);
        assert!(output == "你好\n" && !messages.contains("--encoding"), "{output} {messages}");
    }
    let folder = tempfile::tempdir().unwrap();
    let phrases = save(folder.path(), "phrases.txt", &chinese);
    let messages = run(&["--phrases", &phrases], TOKYO).2;
    assert!(messages.contains("phrases.txt: line 1: ") && messages.contains("--encoding"));
}

fn npy(frames: &[Vec<f32>]) -> Vec<u8> {
    let shape = (frames.len(), frames[0].len());
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape:?}}}\n");
    let scores = frames.iter().flatten().flat_map(|score| score.to_le_bytes());
    b"\x93NUMPY\x01\x00"
        .iter()
        .copied()
        .chain([header.len() as u8, 0])
        .chain(header.bytes())
        .chain(scores)
        .collect()
}

#[test]
fn dense_and_sparse_forms_of_a_matrix_agree() {
    let labels = ["", "東", "京", "亰", "都", "に", "行", "く", " "];
    let mut random = fastrand::Rng::with_seed(5);
    let (mut dense, mut sparse) = (Vec::new(), String::new());
    for _ in 0..30 {
        let frame = |_| {
            let weights =
                labels.map(|label| random.f32().powi(6) + f32::from(label.is_empty()) * 0.5);
            weights.iter().map(|weight| weight / weights.iter().sum::<f32>()).collect::<Vec<_>>()
        };
        let frames: Vec<Vec<f32>> = (0..12).map(frame).collect();
        dense.extend(npy(&frames));
        let pairs: Vec<Vec<_>> =
            frames.iter().map(|frame| labels.iter().zip(frame).collect()).collect();
        sparse += &format!("{}\n", serde_json::json!({"kind": "ctc", "frames": pairs}));
    }
    let folder = tempfile::tempdir().unwrap();
    let dictionary = save(folder.path(), "dict.txt", labels[1..8].join("\r\n"));
    let expected = decode(&[], sparse);
    assert!(expected.lines().collect::<std::collections::HashSet<_>>().len() > 10, "{expected}");
    assert_eq!(decode(&["--labels", &dictionary], dense), expected);
}

#[test]
fn word_delimiters_leave_spaces_only_between_latin_words() {
    let labels = ["<pad>", "|", "今", "は", "a", "b"];
    let vocabulary: serde_json::Map<_, _> =
        labels.iter().zip(0..).map(|(l, n)| (l.to_string(), n.into())).collect();
    let logits = |best| (0..labels.len()).map(|n| if n == best { 20.0 } else { -5.0 }).collect();
    let matrix = npy(&[2, 1, 3, 1, 0, 4, 1, 5, 1].map(logits));
    let folder = tempfile::tempdir().unwrap();
    let vocabulary = save(folder.path(), "vocab.json", Value::from(vocabulary).to_string());
    assert_eq!(decode(&["--labels", &vocabulary], matrix), "今はa b\n");
}

#[test]
fn words_come_as_lists_and_with_their_times() {
    assert_eq!(decode(&["--output", "wakati"], "東京に行った"), "東京 に 行った\n");
    let list = decode(&["--output", "mecab"], "東京に行った");
    assert!(
        list.starts_with("東京\t名詞,地名,*,*,東京,とうきょう,") && list.ends_with("\nEOS\n"),
        "{list}"
    );

    let lattice = "UTTERANCE=u\nN=3 L=2\nI=0 t=0.1\nI=1 t=0.5\nI=2 t=0.75\nJ=0 S=0 E=1 W=go\nJ=1 S=1 E=2 W=on";
    assert_eq!(
        decode(&["--output", "ctm"], lattice),
        "u 1 0.100 0.400 go 1.000\nu 1 0.500 0.250 on 1.000\n"
    );
    let (status, _, messages) = run(&["--output", "ctm"], TOKYO);
    assert!(status == 1 && messages.contains("times"), "{messages}");
}

#[test]
fn threads_change_neither_the_order_nor_what_continues() {
    let line = |n: usize| {
        let frames =
            [r#"[[["東",1]]]"#, r#"[[["亰",0.5],["京",0.2],["北",0.3]]]"#, r#"[[["北",1]]]"#]
                [n % 3];
        format!(
            "{{\"kind\":\"slots\",\"continues_previous\":{},\"frames\":{frames}}}\n",
            !n.is_multiple_of(7)
        )
    };
    let input: String = (0..600).map(line).collect();
    let alone = decode(&["--output", "json", "--threads", "1"], &input);
    assert!(alone == decode(&["--output", "json", "--threads", "5"], &input));
    let results: Vec<Value> =
        alone.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        results.iter().zip(1..).all(|(result, n)| result["id"].as_str() == Some(&n.to_string()))
    );
    // Segments 1 and 7 are the same, but only the first follows 東.
    assert_eq!(results[1]["alternatives"][0]["text"], "京");
    assert_ne!(results[1]["alternatives"][0]["score"], results[7]["alternatives"][0]["score"]);
}

#[test]
fn answers_line_by_line_and_ends_quietly_when_the_reader_leaves() {
    let mut child = start(&[]);
    let mut stdin = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for _ in 0..2 {
        writeln!(stdin, "{TOKYO}").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), "東京");
    }
    drop(answers);
    while writeln!(stdin, "{TOKYO}").is_ok() {}
    let done = child.wait_with_output().unwrap();
    assert_eq!((done.status.code(), &done.stderr[..]), (Some(0), &[][..]));
}

#[test]
fn a_grammar_gives_a_tree_or_an_empty_line() {
    let folder = tempfile::tempdir().unwrap();
    let grammar = save(folder.path(), "go.cfg", "S -> 'go' W\nW -> 'on' | 'back'\n");
    let trees = decode(&["--grammar", &grammar, "--output", "tree"], "go on\nstop\ngo back\n");
    assert_eq!(trees, "(S go (W on))\n\n(S go (W back))\n");
}
