//! Cuts what is pasted or dropped on the page into segments.

use std::io::{Cursor, Read};

use axum::body::Bytes;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::api::segment::Input;
use crate::api::{Config, Frames, Scale, Segment, Span, Unit};
use crate::formats::{self, Entry, Origin, text};
use crate::{Cancel, Error, Result};

/// How many segments the page gets at a time.
const BATCH: usize = 200;
/// Faults beyond these are only counted.
const SHOWN_FAULTS: usize = 10;
const MAX_UNPACKED_BYTES: u64 = 16 << 20;

#[derive(Default, Serialize)]
pub(super) struct File {
    records: Vec<Record>,
    notes: Vec<String>,
    /// Whether more records follow these.
    more: bool,
}

#[derive(Serialize)]
struct Record {
    segment: Segment,
    /// What the file's format implies.
    config: Config,
    /// The segment in gstar's JSON Lines, to be saved as tuning data.
    line: Option<Value>,
}

/// The batch that follows the first `skip` readable segments.
pub(super) fn read(bytes: Bytes, mut skip: usize, cancel: &Cancel) -> Result<File> {
    let (mut file, mut faults, mut fault_count) = (File::default(), Vec::new(), 0);
    for entry in entries(bytes)? {
        cancel.check()?;
        let record = match entry.parsed() {
            Entry::Record(mut record) => record.error.take().map_or(Ok(record), Err),
            Entry::Failure(error) => Err(error),
            Entry::Note(note) if !file.notes.contains(&note) => {
                file.notes.push(note);
                continue;
            }
            _ => continue,
        };
        match record {
            Ok(_) if skip > 0 => skip -= 1,
            Ok(_) if file.records.len() == BATCH => {
                file.more = true;
                break;
            }
            Ok(record) => {
                let segment = Segment { continues_previous: false, ..record.segment };
                let config = record.implied.config(&Config::default());
                file.records.push(Record { line: line(&segment), segment, config });
            }
            Err(fault) => {
                fault_count += 1;
                faults.extend((fault_count <= SHOWN_FAULTS).then(|| fault.to_string()));
            }
        }
    }
    if let Some(fault) = faults.first().filter(|_| file.records.is_empty()) {
        return Err(Error::invalid(fault));
    }
    if fault_count > SHOWN_FAULTS {
        faults.push(format!("{} more segments cannot be read.", fault_count - SHOWN_FAULTS));
    }
    file.notes.append(&mut faults);
    Ok(file)
}

/// Unpacks the file first, so that a small one cannot grow without bound.
fn entries(bytes: Bytes) -> Result<formats::Entries> {
    let mut unpacked = Vec::new();
    text::decompress(&bytes[..])
        .and_then(|source| source.take(MAX_UNPACKED_BYTES + 1).read_to_end(&mut unpacked))
        .map_err(|error| Error::invalid(error.to_string()))?;
    if unpacked.len() as u64 > MAX_UNPACKED_BYTES || text::is_compressed(&unpacked) {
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
                json!([edge.from_node, edge.to_node, edge.label, scores[0], scores[1], time])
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_readable_segment_is_in_one_batch_however_many_are_faulty() {
        let line = |n| format!("{{\"id\": \"{n}\", \"text\": \"a\"}}\n{{\"cut\n");
        let content = Bytes::from(String::from_iter((0..BATCH + 5).map(line)));
        let [first, second] =
            [0, BATCH].map(|skip| read(content.clone(), skip, &Cancel::default()).unwrap());
        assert!(first.more && !second.more);
        let ids = first.records.iter().chain(&second.records).map(|one| one.segment.id.clone());
        assert!(ids.eq((0..BATCH + 5).map(|n| n.to_string())));
        let unshown = format!("{} more segments cannot be read.", BATCH - SHOWN_FAULTS);
        assert_eq!(first.notes[SHOWN_FAULTS..], [unshown]);
    }
}
