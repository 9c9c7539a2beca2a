//! gstar's own format: JSON Lines, one segment a line.

use std::fmt;
use std::sync::Arc;

use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

use super::json_frames::{self, Append, Packer, Score};
use super::lines::{Fault, Lines};
use super::{Entries, Entry, Implied, Options, Origin, Record};
use crate::api::segment::Input;
use crate::api::{
    BoundingBox, Edge, Frames, Graph, Hypothesis, NBest, PackedFrames, Scale, Span, Unit,
};
use crate::{Error, Result, script};

/// The keys that are read, besides `frames`. Which of them count depends on `kind`.
const KEYS: [&str; 20] = [
    "id",
    "kind",
    "truth",
    "clues",
    "best",
    "symbols",
    "text",
    "edges",
    "start",
    "end",
    "hypotheses",
    "scale",
    "unit",
    "boxes",
    "times",
    "frame_seconds",
    "first_is_printed",
    "continues_previous",
    "text_before",
    "text_after",
];

pub(super) fn read(mut lines: Lines, origin: Origin, options: Arc<Options>) -> Entries {
    let mut count = 0u64;
    let mut text = String::new();
    Box::new(std::iter::from_fn(move || {
        loop {
            let read = lines.read(&mut text)?;
            if read.is_ok() && text.trim_start().is_empty() {
                continue;
            }
            count += 1;
            let id = origin.line_id(count);
            return Some(match read {
                Ok(()) => Entry::Unparsed(Line {
                    text: text.clone(),
                    number: lines.number(),
                    fallback_id: id,
                    is_first: count == 1,
                    options: options.clone(),
                }),
                Err(Fault::Line(error)) => Record::failed(id, error).into(),
                Err(Fault::File(error)) => Entry::Failure(error),
            });
        }
    }))
}

/// A line that has not been parsed yet.
#[derive(Debug)]
pub(crate) struct Line {
    text: String,
    number: u64,
    fallback_id: String,
    is_first: bool,
    options: Arc<Options>,
}

impl Line {
    pub(super) fn size(&self) -> usize {
        self.text.len()
    }

    pub(super) fn parse(self) -> Record {
        let (mut object, mut parsed) =
            Object::scan(&self.text).unwrap_or_else(|| Object::parse(&self.text));
        if parsed.is_err()
            && let Some(quoted) = quote_non_finite(&self.text)
        {
            (object, parsed) = Object::parse(&quoted);
        }
        let id = match object.take("id") {
            Some(Value::String(id)) => id,
            Some(other) => other.to_string(),
            None => self.fallback_id,
        };
        match parsed.and_then(|()| object.record(&self.options)) {
            Ok(mut record) => {
                record.segment.id = id;
                record.segment.continues_previous |= self.options.paragraphs;
                record.segment.continues_previous &= !self.is_first;
                Record { line: Some(self.number), ..record }
            }
            Err(error) => Record::failed(id, error.at(format_args!("line {}", self.number))),
        }
    }
}

/// Puts quotes around the `NaN` and `Infinity` that Python writes, if there are any.
fn quote_non_finite(line: &str) -> Option<String> {
    let (mut quoted, mut rest, mut in_string) = (String::new(), line, false);
    while let Some(c) = rest.chars().next() {
        let mut length = c.len_utf8();
        match ["NaN", "Infinity", "-Infinity"].iter().find(|w| !in_string && rest.starts_with(*w)) {
            Some(word) => {
                length = word.len();
                quoted.extend(["\"", word, "\""]);
            }
            None => {
                in_string ^= c == '"';
                length += usize::from(rest.starts_with("\\\"") || rest.starts_with("\\\\"));
                quoted.push_str(&rest[..length]);
            }
        }
        rest = &rest[length..];
    }
    (quoted.len() > line.len()).then_some(quoted)
}

/// A line's keys. Frames, which are most of it, go straight into their packed form.
#[derive(Default)]
struct Object {
    frames: Option<PackedFrames>,
    in_frames: bool,
    others: Vec<(&'static str, Value)>,
}

#[derive(Deserialize)]
#[serde(expecting = "[from, to, label, score] or an object with these keys")]
struct JsonEdge {
    from: u32,
    to: u32,
    #[serde(default)]
    label: String,
    #[serde(default)]
    score: Option<Score>,
    #[serde(default)]
    language_score: Option<Score>,
    #[serde(default)]
    time: Option<[f64; 2]>,
    #[serde(default, rename = "box")]
    bounding_box: Option<[f32; 4]>,
}

#[derive(Deserialize)]
#[serde(expecting = "a text, [text, score] or an object with these keys")]
struct JsonHypothesis {
    text: String,
    #[serde(default)]
    score: Option<Score>,
}

fn place(time: Option<[f64; 2]>, corners: Option<[f32; 4]>) -> Span {
    Span {
        start_seconds: time.map(|time| time[0]),
        end_seconds: time.map(|time| time[1]),
        bounding_box: corners.map(|[left, top, right, bottom]| BoundingBox {
            left,
            top,
            right,
            bottom,
        }),
        ..Span::default()
    }
}

impl Object {
    /// The same as [`Object::parse`], but faster, for a well-formed line with ordinary frames.
    fn scan(line: &str) -> Option<(Self, Result<()>)> {
        const KEY: &str = "\"frames\":";
        let start = memchr::memmem::find(line.as_bytes(), KEY.as_bytes())? + KEY.len();
        let (frames, rest) = json_frames::scan(&line[start..])?;
        let outline = [&line[..start], "[]", rest].concat();
        let (mut object, parsed) = Self::parse(&outline);
        // Otherwise the frames that were scanned may be those of some inner object.
        let is_the_key =
            object.frames.replace(frames).is_some() && outline.matches("\"frames\"").count() == 1;
        (parsed.is_ok() && is_the_key).then_some((object, parsed))
    }

    /// What was read, and why the rest was not.
    fn parse(line: &str) -> (Self, Result<()>) {
        let mut object = Self::default();
        let mut json = serde_json::Deserializer::from_str(line);
        let parsed = json.deserialize_map(&mut object).and_then(|()| json.end()).map_err(|error| {
            let message = error.to_string().replace(" at line 1 column ", " at column ");
            match object.frames.as_ref().filter(|_| object.in_frames) {
                Some(packed) => {
                    let before = packed.counts.iter().sum::<u32>() as usize;
                    let (frame, candidate) = (packed.counts.len(), packed.scores.len() - before);
                    Error::invalid(format!("frames[{frame}][{candidate}]: {message}"))
                }
                None => Error::invalid(format!("not one JSON object: {message}")),
            }
        });
        (object, parsed)
    }

    fn take(&mut self, key: &str) -> Option<Value> {
        let (_, value) = self.others.iter_mut().find(|(name, _)| *name == key)?;
        Some(value.take()).filter(|value| !value.is_null())
    }

    fn get<T: de::DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>> {
        let read = |value| T::deserialize(value).map_err(|e| Error::invalid(format!("{key}: {e}")));
        self.take(key).map(read).transpose()
    }

    /// A list whose errors name the item.
    fn list<T>(
        &mut self,
        key: &str,
        item: impl Fn(Value) -> serde_json::Result<T>,
    ) -> Result<Vec<T>> {
        let values: Vec<Value> = self.get(key)?.ok_or_else(|| missing(key))?;
        let read =
            |(at, value)| item(value).map_err(|e| Error::invalid(format!("{key}[{at}]: {e}")));
        values.into_iter().enumerate().map(read).collect()
    }

    /// The value of an enum of the API, written without its prefix.
    fn choice<T>(
        &mut self,
        key: &str,
        find: fn(&str) -> Option<T>,
        all: &str,
    ) -> Result<Option<T>> {
        let Some(name) = self.get::<String>(key)? else { return Ok(None) };
        let found = find(&format!("{key}_{name}").replace('-', "_").to_ascii_uppercase());
        found.map(Some).ok_or_else(|| Error::invalid(format!("{key}: {name:?} is not {all}")))
    }

    fn kind(&mut self) -> Result<String> {
        if let Some(kind) = self.get("kind")? {
            return Ok(kind);
        }
        let has = |key| self.frames.is_none() && self.others.iter().any(|(name, _)| *name == key);
        let evident = [("edges", "graph"), ("hypotheses", "nbest"), ("text", "text")];
        evident.into_iter().find(|(key, _)| has(*key)).map(|(_, kind)| kind.into()).ok_or_else(
            || {
                Error::invalid(
                    "kind: missing; give \"slots\", \"ctc\", \"graph\", \"nbest\" or \"text\"",
                )
            },
        )
    }

    fn record(mut self, options: &Options) -> Result<Record> {
        // These three only describe the segment, so whatever else they hold is no error.
        let mut record = Record {
            truth: self.get("truth").unwrap_or_default(),
            clues: self.get("clues").ok().flatten().unwrap_or_default(),
            best: self.get("best").unwrap_or_default(),
            ..Record::default()
        };
        let input = match self.kind()?.as_str() {
            "slots" => Input::Slots(self.slots(&mut record, options)?),
            "ctc" => Input::Ctc(self.frames(options)?),
            "graph" => Input::Graph(self.graph()?),
            "nbest" => Input::Nbest(self.nbest()?),
            "text" => Input::Text(self.get("text")?.ok_or_else(|| missing("text"))?),
            other => {
                return Err(Error::invalid(format!(
                    "kind: {other:?} is not slots, ctc, graph, nbest or text"
                )));
            }
        };
        let segment = &mut record.segment;
        segment.input = Some(input);
        let scales = "probability, log_probability, cost or logit";
        let scale = self.choice("scale", Scale::from_str_name, scales)?;
        segment.set_scale(options.scale.or(scale).unwrap_or_default());
        let unit = self.choice("unit", Unit::from_str_name, "character or word")?;
        segment.set_unit(options.unit.or(unit).unwrap_or_default());
        segment.continues_previous = self.get("continues_previous")?.unwrap_or_default();
        segment.text_before = self.get("text_before")?.unwrap_or_default();
        segment.text_after = self.get("text_after")?.unwrap_or_default();
        Ok(record)
    }

    fn frames(&mut self, options: &Options) -> Result<Frames> {
        let packed = self.frames.take().ok_or_else(|| missing("frames"))?;
        let times: Option<Vec<[f64; 2]>> = self.get("times")?;
        let boxes: Option<Vec<[f32; 4]>> = self.get("boxes")?;
        let count = packed.counts.len();
        check_length("times", times.as_ref().map(Vec::len), count)?;
        check_length("boxes", boxes.as_ref().map(Vec::len), count)?;
        let placed = if times.is_some() || boxes.is_some() { count } else { 0 };
        let place = |at: usize| place(times.as_ref().map(|t| t[at]), boxes.as_ref().map(|b| b[at]));
        Ok(Frames {
            packed: Some(packed),
            places: (0..placed).map(place).collect(),
            frame_seconds: options.frame_seconds.or(self.get("frame_seconds")?),
            first_is_printed: self.get("first_is_printed")?.unwrap_or_default(),
            ..Frames::default()
        })
    }

    fn slots(&mut self, record: &mut Record, options: &Options) -> Result<Frames> {
        let mut frames = self.frames(options)?;
        if let Some(symbols) = self.get::<Vec<(String, f32)>>("symbols")? {
            let choices = frames.packed.take().unwrap_or_default();
            check_length("symbols", Some(symbols.len()), choices.counts.len())?;
            let best = record.best.as_deref().filter(|_| frames.places.is_empty());
            frames.packed = Some(printed_first(&symbols, &choices, best.unwrap_or_default()));
            frames.first_is_printed = true;
            record.implied.profile = Some(Implied::TESSERACT);
        }
        Ok(frames)
    }

    fn graph(&mut self) -> Result<Graph> {
        let edges = self.list("edges", |value| {
            let JsonEdge { from, to, label, score, language_score, time, bounding_box } =
                JsonEdge::deserialize(value)?;
            let [score, language_score] = [score, language_score].map(|score| Some(score?.0));
            let place = Some(place(time, bounding_box)).filter(|place| *place != Span::default());
            Ok(Edge { from_node: from, to_node: to, label, score, language_score, place })
        })?;
        Ok(Graph { edges, start: self.get("start")?, end: self.get("end")? })
    }

    fn nbest(&mut self) -> Result<NBest> {
        let hypotheses = self.list("hypotheses", |value| match value {
            Value::String(text) => Ok(Hypothesis { text, score: None }),
            other => JsonHypothesis::deserialize(other).map(|JsonHypothesis { text, score }| {
                Hypothesis { text, score: score.map(|s| s.0) }
            }),
        })?;
        Ok(NBest { hypotheses })
    }
}

fn missing(key: &str) -> Error {
    Error::invalid(format!("{key}: missing, though this kind of segment needs it"))
}

fn check_length(key: &str, length: Option<usize>, frames: usize) -> Result<()> {
    match length.filter(|&length| length != frames) {
        Some(length) => {
            Err(Error::invalid(format!("{key}: {length} for {frames} frames; give one each")))
        }
        None => Ok(()),
    }
}

/// Puts each printed symbol before its choices. Tesseract has no symbol for a space, so those
/// between Latin words are taken from its text.
fn printed_first(symbols: &[(String, f32)], choices: &PackedFrames, best: &str) -> PackedFrames {
    let mut packed = PackedFrames::default();
    let (mut labels, mut unread, mut previous) = (choices.label_text.as_str(), best, "");
    let mut candidates = choices.label_lengths.iter().zip(&choices.scores);
    for ((symbol, confidence), &count) in symbols.iter().zip(&choices.counts) {
        let rest = unread.trim_start().strip_prefix(symbol.as_str());
        if rest.is_some() && unread.starts_with(' ') && script::needs_space(previous, symbol) {
            packed.push(" ", 1.0);
            packed.counts.push(1);
        }
        (unread, previous) = (rest.unwrap_or_default(), symbol);
        packed.push(symbol, *confidence);
        for (&length, &score) in candidates.by_ref().take(count as usize) {
            let label;
            (label, labels) = labels.split_at(length as usize);
            packed.push(label, score);
        }
        packed.counts.push(count + 1);
    }
    packed
}

impl<'de> Visitor<'de> for &mut Object {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let mut key = String::new();
        while map.next_key_seed(Append(&mut key))?.is_some() {
            if key == "frames" {
                self.in_frames = true;
                map.next_value_seed(Packer::Frames(self.frames.insert(PackedFrames::default())))?;
                self.in_frames = false;
            } else if let Some(known) = KEYS.into_iter().find(|known| *known == key) {
                self.others.push((known, map.next_value()?));
            } else {
                map.next_value::<IgnoredAny>()?;
            }
            key.clear();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{frames, paths, records, records_with};
    use super::*;

    #[test]
    fn reads_every_kind() {
        let found = records(concat!(
            r#"{"frames": [[["東", 1]], [["\u4eb0", 0.55], ["", 0.45]]], "kind": "slots", "start": 0.5}"#,
            "\n\n",
            r#"{"id": 7, "kind": "ctc", "scale": "log_probability", "frames": [[["NaN", -Infinity]], []]}"#,
            "\n",
            r#"{"edges": [[0, 1, "a", 2], {"from": 1, "to": 2, "label": "b", "time": [1, 2]}], "start": 0, "end": 2}"#,
            "\n",
            r#"{"kind": "nbest", "unit": "word", "hypotheses": ["a", ["b", 1], {"text": "c"}]}"#,
            "\n",
            r#"{"text": "東京", "truth": "東京都", "continues_previous": true}"#,
        ));
        let ids: Vec<_> = found.iter().map(|record| record.segment.id.as_str()).collect();
        assert_eq!(ids, ["1", "7", "3", "4", "5"]);
        assert_eq!(frames(&found[0]), "東:1.00|亰:0.55 :0.45");
        assert_eq!(frames(&found[1]), "NaN:-inf|");
        assert_eq!(found[1].segment.scale(), Scale::LogProbability);
        assert_eq!(paths(&found[2]), [("a b@1.00-2.00".into(), 2.0, 0.0)]);
        let Some(Input::Nbest(list)) = &found[3].segment.input else { panic!("{found:?}") };
        assert_eq!(
            list.hypotheses.iter().map(|h| h.score).collect::<Vec<_>>(),
            [None, Some(1.0), None]
        );
        assert!(found[4].segment.continues_previous && found[4].truth.as_deref() == Some("東京都"));
    }

    #[test]
    fn tesseract_symbols_come_first_and_latin_spaces_return() {
        let line = r#"{"kind":"slots","best":"の A B","symbols":[["の",0.9],["A",0.8],["B",0.7]],
            "frames":[[["め",0.5]],[],[["8",0]]]}"#;
        let record = &records(line.replace('\n', ""))[0];
        assert_eq!(frames(record), "の:0.90 め:0.50|A:0.80| :1.00|B:0.70 8:0.00");
        assert_eq!(record.implied.profile, Some("tesseract"));
    }

    #[test]
    fn only_the_outer_frames_count() {
        let line = r#"{"old":{"frames":[[["a",1]]]},"kind":"ctc","frames" : [[["b",1]]]}"#;
        assert_eq!(frames(&records(line)[0]), "b:1.00");
        assert!(records(line.replace(r#""frames" "#, r#""other""#))[0].error.is_some());
    }

    #[test]
    fn a_flag_overrides_the_line() {
        let options = Options { scale: Some(Scale::Cost), ..Options::default() };
        let found = records_with(r#"{"text": "a", "scale": "logit"}"#, options);
        assert_eq!(found[0].segment.scale(), Scale::Cost);
    }

    #[test]
    fn a_bad_line_names_its_field_and_fails_alone() {
        for (line, message) in [
            (
                r#"{"id":"x","kind":"ctc","frames":[[],[["a",1],["b",null]]]}"#,
                "frames[1][1]: invalid type: null",
            ),
            (
                r#"{"id":"x","kind":"ctc","frames":[[["a"]]]}"#,
                "frames[0][0]: expected [label, score]",
            ),
            (r#"{"id":"x","frames":[]}"#, "kind: missing"),
            (r#"{"id":"x","edges":[[0,1],[1,-2]]}"#, "edges[1]: invalid value"),
            (
                r#"{"id":"x","kind":"slots","frames":[],"boxes":[[0,0,1,1]]}"#,
                "boxes: 1 for 0 frames",
            ),
            (
                r#"{"id":"x","text":"a"} more"#,
                "not one JSON object: trailing characters at column 23",
            ),
        ] {
            let found = records(format!("{{\"text\":\"a\"}}\n{line}\n{{\"text\":\"b\"}}"));
            let error = found[1].error.as_ref().unwrap().to_string();
            assert!(error.starts_with(&format!("line 2: {message}")), "{error}");
            assert!(found[1].segment.id == "x" && found[2].error.is_none());
        }
    }
}
