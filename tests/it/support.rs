//! Shorthand for building requests and running the binary.

use std::io::Write;
use std::process::{Command, Stdio};

use gstar::Engine;
use gstar::api::{Config, Segment, SegmentResult};
use serde_json::Value;

/// A message from its proto3 JSON.
pub fn message<T: serde::de::DeserializeOwned>(json: Value) -> T {
    serde_json::from_value(json).unwrap()
}

pub fn decode(config: Value, segment: &Segment) -> SegmentResult {
    Engine::new().decoder(&message::<Config>(config)).unwrap().decode(segment)
}

/// Slots from a text in which `[亰京]` is a doubt that leans to its first character.
pub fn doubts(text: &str) -> Vec<Vec<(&str, f32)>> {
    fn each(text: &str) -> impl Iterator<Item = &str> {
        text.split_inclusive(|_| true)
    }
    let mut slots = Vec::new();
    for (nth, part) in text.split(['[', ']']).enumerate() {
        if nth % 2 == 0 {
            slots.extend(each(part).map(|label| vec![(label, 1.0)]));
        } else {
            let label = |label| if label == "_" { "" } else { label };
            slots.push(each(part).map(label).zip([0.5, 0.4, 0.1]).collect());
        }
    }
    slots
}

pub fn slots(text: &str) -> Segment {
    Segment::from_slots(doubts(text))
}

pub fn words(result: &SegmentResult) -> Vec<&str> {
    result.alternatives[0].words.iter().map(|word| word.text.as_str()).collect()
}

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn gstar(arguments: &[&str], input: &str) -> Outcome {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gstar"));
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_owned());
    std::thread::spawn(move || stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// The output of a command that must succeed.
pub fn succeed(arguments: &[&str], input: &str) -> String {
    let outcome = gstar(arguments, input);
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    outcome.stdout
}
