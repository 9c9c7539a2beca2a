//! `gstar decode --server`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use super::*;
use crate::support::{Outcome, gstar};

fn run(flags: &str, input: &str) -> Outcome {
    gstar(&Vec::from_iter(["decode"].into_iter().chain(flags.split_whitespace())), input)
}

/// Decodes one line with no retries. The error is what the command printed.
pub fn decode_remotely(server: &Server, flags: &str) -> Result<(), String> {
    let output = run(&format!("--server {} --retry-for 0 {flags}", server.address), "東京\n");
    if output.code != Some(0) {
        return Err(output.stderr);
    }
    assert_eq!(output.stdout, "東京\n");
    Ok(())
}

#[test]
fn the_output_is_the_same_as_in_process() {
    let server = Server::start("");
    let lattices = r#"{"id": "1", "kind": "slots", "frames": [[["東", 1]], [["亰", 0.55], ["京", 0.45]]]}
{"id": "2", "kind": "slots", "frames": [[["東", -1]]]}
{"id": "3", "kind": "text", "text": "猫が好き"}
"#;
    // Its result is larger than the 4 MB that gRPC clients accept unless told otherwise.
    let long_line = "今日は東京に行く".repeat(12_000);
    for (flags, input) in [
        ("--output json --nbest 2", lattices),
        ("--output json", &long_line),
        ("--profile missing", "東京"),
        ("", ""),
    ] {
        let local = run(flags, input);
        let remote = run(&format!("{flags} --server {}", server.address), input);
        assert_eq!((local.code, local.stderr), (remote.code, remote.stderr));
        assert!(local.stdout == remote.stdout, "{flags}");
    }
}

#[test]
fn a_segment_too_large_for_the_server_fails_alone() {
    let server = Server::start("--max-message-bytes 1000");
    let input = format!("東京\n{}\n京都\n", "あ".repeat(1000));
    let output = run(&format!("--server {}", server.address), &input);
    assert_eq!(output.stdout, "東京\n\n京都\n");
    assert!(output.stderr.contains("--max-message-bytes"));
    assert_eq!(output.code, Some(1));
}

#[test]
fn it_resumes_after_a_kill_and_after_draining() {
    // Each line is read differently without the one before it.
    let pair = r#"{"kind": "text", "text": "東"}
{"kind": "slots", "continues_previous": true, "frames": [[["今", 0.6], ["京", 0.4]]]}
"#;
    let input = pair.repeat(1500);
    let expected = run("--output json", &input).stdout;

    let mut server = Server::start("");
    let mut command = Command::new(env!("CARGO_BIN_EXE_gstar"));
    command.args(["decode", "--output", "json", "--server", &server.address]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    std::thread::spawn(move || stdin.write_all(input.as_bytes()));
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut printed = Vec::new();
    for signal in ["KILL", "TERM"] {
        printed.extend(lines.by_ref().take(501));
        server.signal(signal);
        server.child.wait().unwrap();
        server = Server::start(&format!("--listen {} --grace 1", server.address));
    }
    printed.extend(lines);
    assert!(child.wait().unwrap().success());
    assert!(printed.iter().eq(expected.lines()));
    assert!(server.metric("gstar_segments_total") > 0.0);
}

#[test]
fn a_wrong_address_is_named() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    for address in [closed.to_string(), format!("ftp://{closed}")] {
        let output = run(&format!("--server {address} --retry-for 0.1"), "東京\n");
        assert!(output.code == Some(1) && output.stdout.is_empty());
        assert!(output.stderr.contains(&address));
    }
}

#[test]
fn a_matrix_larger_than_a_message_is_sent_in_chunks() {
    const COLUMNS: usize = 4000;
    let labels: Vec<_> = ('一'..).take(COLUMNS).map(String::from).collect();
    let rows = (0..200).flat_map(|row| {
        (0..COLUMNS).map(move |column| if column % 2000 == row * 7 { 0.5f32 } else { 0.0 })
    });
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': (200, {COLUMNS})}}");
    let mut file = [&b"\x93NUMPY\x01\0\x76\0"[..], format!("{header:117}\n").as_bytes()].concat();
    file.extend(rows.flat_map(f32::to_le_bytes));
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("matrix.npy"), file).unwrap();
    std::fs::write(folder.path().join("labels.txt"), labels[1..].join("\n")).unwrap();

    let flags = format!("{0}/matrix.npy --labels {0}/labels.txt", folder.path().display());
    let local = run(&format!("{flags} --output json"), "");
    assert_eq!(local.code, Some(0), "{}", local.stderr);
    let server = Server::start("--max-message-bytes 2000000");
    let remote = run(&format!("{flags} --output json --server {}", server.address), "");
    assert!(local.stdout == remote.stdout, "{}", remote.stderr);
}
