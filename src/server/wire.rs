//! gRPC messages as bytes.
//!
//! The I/O threads pass messages through unparsed. Parsing and encoding then happen on the thread
//! that decodes, where a large message delays no one else, and queues can be measured in bytes.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

use crate::api::{Config, SegmentResult};
use crate::{Error, Result};

/// Frames messages and leaves their content alone.
pub(super) struct Unparsed;

impl Codec for Unparsed {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Unparsed {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(&message);
        Ok(())
    }
}

impl Decoder for Unparsed {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(message.copy_to_bytes(message.remaining())))
    }
}

/// A `DecodeRequest` whose segments are parsed one at a time, when their turn comes.
#[derive(Message)]
pub(super) struct LazyDecodeRequest {
    #[prost(message, optional, tag = "1")]
    pub(super) config: Option<Config>,
    #[prost(bytes = "bytes", repeated, tag = "2")]
    pub(super) segments: Vec<Bytes>,
}

/// A `StreamingDecodeResponse`. Joined end to end, these are also a `DecodeResponse`.
pub(super) fn encode_result(result: &SegmentResult) -> Bytes {
    const FIELD_1: u8 = 1 << 3 | WireType::LengthDelimited as u8;
    let length = result.encoded_len();
    let mut message = Vec::with_capacity(1 + prost::length_delimiter_len(length) + length);
    message.push(FIELD_1);
    prost::encoding::encode_varint(length as u64, &mut message);
    result.encode_raw(&mut message);
    message.into()
}

pub(super) fn parse<M: Message + Default>(message: Bytes) -> Result<M> {
    M::decode(message).map_err(|error| Error::invalid(error.to_string()))
}

/// The fields of a message type that hold messages, and their shapes.
struct Shape(&'static [(u32, Shape)]);

const FLAT: Shape = Shape(&[]);
const FRAMES: Shape = Shape(&[(1, FLAT)]);
const SEGMENT: Shape = Shape(&[(2, FRAMES), (3, FRAMES), (4, FLAT), (5, FLAT)]);
/// Both kinds of request: a config, and segments.
const REQUEST: Shape = Shape(&[(1, FLAT), (2, SEGMENT)]);

/// Refuses a request of more than `limit` nested messages and strings, before it is parsed.
/// An empty one is two bytes on the wire but over a hundred in memory.
pub(super) fn check_items(request: &[u8], limit: usize) -> Result<()> {
    if request.len() / 2 > limit && count_items(request, &REQUEST) > limit {
        let limit = format_args!("{limit} items");
        return Err(Error::limit("the message", limit, "--max-message-items"));
    }
    Ok(())
}

/// Counts up to the first malformed field, which the parser will report.
fn count_items(mut message: &[u8], shape: &Shape) -> usize {
    let mut count = 0;
    while let Some((field, content)) = next_field(&mut message) {
        let inner = shape.0.iter().find(|(number, _)| *number == field);
        count += content
            .map_or(0, |content| 1 + inner.map_or(0, |(_, shape)| count_items(content, shape)));
    }
    count
}

/// A field's number, and its content if it is length-delimited.
fn next_field<'a>(message: &mut &'a [u8]) -> Option<(u32, Option<&'a [u8]>)> {
    let (field, wire_type) = decode_key(message).ok()?;
    if wire_type != WireType::LengthDelimited {
        prost::encoding::skip_field(wire_type, field, message, Default::default()).ok()?;
        return Some((field, None));
    }
    let length = usize::try_from(decode_varint(message).ok()?).ok()?;
    Some((field, Some(message.split_off(..length)?)))
}

/// The `grpc-timeout` header: up to eight digits and a unit.
pub(super) fn timeout(headers: &http::HeaderMap) -> Option<Duration> {
    let text = headers.get("grpc-timeout")?.to_str().ok()?;
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let count = u64::from(digits.parse::<u32>().ok()?);
    match unit {
        "H" => Some(Duration::from_secs(count * 3600)),
        "M" => Some(Duration::from_secs(count * 60)),
        "S" => Some(Duration::from_secs(count)),
        "m" => Some(Duration::from_millis(count)),
        "u" => Some(Duration::from_micros(count)),
        "n" => Some(Duration::from_nanos(count)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::segment::Input;
    use crate::api::*;

    #[test]
    fn results_encode_as_both_responses() {
        let result = SegmentResult { id: "行".repeat(100), ..Default::default() };
        let encoded = encode_result(&result);
        let one = StreamingDecodeResponse { result: Some(result.clone()) };
        assert_eq!(encoded, one.encode_to_vec());
        let two = DecodeResponse { results: vec![result; 2] };
        assert_eq!(encoded.repeat(2), two.encode_to_vec());
    }

    #[test]
    fn items_are_counted_wherever_a_list_can_hold_them() {
        let frame = Frame { candidates: vec![Candidate::default(); 100] };
        let frames = Frames { frames: vec![frame], ..Frames::default() };
        let graph = Graph { edges: vec![Edge::default(); 100], start: Some(1), end: None };
        let nbest = NBest { hypotheses: vec![Hypothesis::default(); 100] };
        let inputs = [
            Input::Slots(frames.clone()),
            Input::Ctc(frames),
            Input::Graph(graph),
            Input::Nbest(nbest),
        ];
        let config = Config { labels: vec![String::new(); 100], ..Config::default() };
        let requests = inputs
            .map(|input| DecodeRequest { config: None, segments: vec![Segment::from_input(input)] })
            .into_iter()
            .chain([DecodeRequest { config: Some(config), segments: vec![] }]);
        for request in requests.map(|request| request.encode_to_vec()) {
            assert!(check_items(&request, 100).is_err());
            assert!(check_items(&request, 103).is_ok());
        }
        let text =
            DecodeRequest { config: None, segments: vec![Segment::from_text("\n\0".repeat(500))] };
        assert!(check_items(&text.encode_to_vec(), 2).is_ok());
    }

    #[test]
    fn timeouts_parse_in_every_unit() {
        let parse = |text: &str| {
            let name = http::HeaderName::from_static("grpc-timeout");
            timeout(&[(name, text.parse().unwrap())].into_iter().collect())
        };
        for text in ["1H", "60M", "3600S", "3600000m", "3600000000u"] {
            assert_eq!(parse(text), Some(Duration::from_secs(3600)));
        }
        assert_eq!(parse("5n"), Some(Duration::from_nanos(5)));
        assert_eq!([parse(""), parse("S"), parse("5"), parse("-1S")], [None; 4]);
    }
}
