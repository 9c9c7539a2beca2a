//! Cuts what is pasted or dropped on the page into segments.

use std::io::{Cursor, Read};

use axum::body::Bytes;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::api::segment::Input;
use crate::api::{Config, Frames, Scale, Segment, Span, Unit};
use crate::formats::{self, Entry, Origin, text};
use crate::{Cancel, Error, Result};

const MAX_SEGMENTS: usize = 200;
const MAX_NOTES: usize = 10;
const MAX_UNPACKED_BYTES: u64 = 16 << 20;

#[derive(Default, Serialize)]
pub(super) struct File {
    records: Vec<Record>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Record {
    segment: Segment,
    /// What the file's format implies.
    config: Config,
    /// The segment in gstar's JSON Lines, to be saved as tuning data.
    line: Option<Value>,
}

pub(super) fn read(bytes: Bytes, cancel: &Cancel) -> Result<File> {
    let (entries, mut file) = (entries(bytes)?, File::default());
    for entry in entries {
        cancel.check()?;
        match entry.parsed() {
            Entry::Record(record) if file.records.len() == MAX_SEGMENTS => {
                let id = &record.segment.id;
                file.notes.push(format!(
                    "Segments from {id} on are left out: gstar explain reads any number."
                ));
                break;
            }
            Entry::Record(record) => match record.error {
                Some(error) => file.notes.push(error.to_string()),
                None => {
                    let segment = Segment { continues_previous: false, ..record.segment };
                    let config = record.implied.config(&Config::default());
                    file.records.push(Record { line: line(&segment), segment, config });
                }
            },
            Entry::Failure(error) => file.notes.push(error.to_string()),
            _ => {}
        }
        if file.notes.len() == MAX_NOTES {
            break;
        }
    }
    match file.notes.first() {
        Some(fault) if file.records.is_empty() => Err(Error::invalid(fault)),
        _ => Ok(file),
    }
}

/// Unpacks the file first, so that a small one cannot grow without bound.
fn entries(bytes: Bytes) -> Result<formats::Entries> {
    let mut unpacked = Vec::new();
    text::decompress(&bytes[..])
        .and_then(|source| source.take(MAX_UNPACKED_BYTES + 1).read_to_end(&mut unpacked))
        .map_err(|error| Error::invalid(error.to_string()))?;
    let is_packed_again =
        [&b"\x1f\x8b"[..], b"\x28\xb5\x2f\xfd"].iter().any(|magic| unpacked.starts_with(magic));
    if unpacked.len() as u64 > MAX_UNPACKED_BYTES || is_packed_again {
        let most = MAX_UNPACKED_BYTES >> 20;
        return Err(Error::invalid(format!(
            "the page opens files of up to {most} MiB, compressed once at most; use gstar explain"
        )));
    }
    Ok(formats::read(Cursor::new(unpacked), Origin::default(), Default::default())?.1)
}

fn line(segment: &Segment) -> Option<Value> {
    let mut line = match segment.input.as_ref()? {
        Input::Text(text) => json!({ "kind": "text", "text": text }),
        Input::Analyzed(given) => {
            json!({ "kind": "text", "text": String::from_iter(given.words.iter().map(|word| &*word.text)) })
        }
        Input::BunsetsuTexts(given) => json!({ "kind": "text", "text": given.texts.concat() }),
        Input::Slots(frames) => frames_line("slots", frames)?,
        Input::Ctc(frames) => frames_line("ctc", frames)?,
        Input::Nbest(list) => {
            let pairs =
                list.hypotheses.iter().map(|each| json!([each.text, each.score.map(number)]));
            json!({ "kind": "nbest", "hypotheses": Vec::from_iter(pairs) })
        }
        Input::Graph(graph) => {
            let edges = graph.edges.iter().map(|edge| {
                let scores = [edge.score, edge.language_score].map(|score| score.map(number));
                let time = edge.place.as_ref().and_then(time);
                json!([edge.from, edge.to, edge.label, scores[0], scores[1], time])
            });
            let edges = Vec::from_iter(edges);
            json!({ "kind": "graph", "edges": edges, "start": graph.start, "end": graph.end })
        }
    };
    let short = |name: &str| name.split_once('_').map(|(_, name)| name.to_lowercase());
    let scale = Some(segment.scale()).filter(|&scale| scale != Scale::Unspecified);
    let unit = Some(segment.unit()).filter(|&unit| unit != Unit::Unspecified);
    line["id"] = json!(segment.id);
    line["scale"] = json!(scale.and_then(|scale| short(scale.as_str_name())));
    line["unit"] = json!(unit.and_then(|unit| short(unit.as_str_name())));
    let fields: &mut Map<_, _> = line.as_object_mut()?;
    fields.retain(|_, value| !value.is_null());
    Some(line)
}

/// JSON has no number for the logarithm of zero.
fn number(score: f64) -> Value {
    if score.is_finite() { json!(score) } else { json!(score.to_string()) }
}

fn time(place: &Span) -> Option<(f64, f64)> {
    place.start_seconds.zip(place.end_seconds)
}

fn frames_line(kind: &str, frames: &Frames) -> Option<Value> {
    let packed = frames.packed.as_ref()?;
    let mut labels = packed.label_text.as_str();
    let mut candidates = packed.label_lengths.iter().zip(&packed.scores).map(|(&length, score)| {
        let label;
        (label, labels) = labels.split_at_checked(length as usize)?;
        // By way of text, or 0.55 would become 0.550000011920929.
        Some(json!([label, number(score.to_string().parse().ok()?)]))
    });
    let frame = |&count: &u32| (0..count).map(|_| candidates.next()?).collect::<Option<Vec<_>>>();
    Some(json!({
        "kind": kind,
        "frames": packed.counts.iter().map(frame).collect::<Option<Vec<_>>>()?,
        "first_is_printed": frames.first_is_printed.then_some(true),
    }))
}
