//! Request handling, from the bytes of a call's body to the bytes of its response.
//!
//! An input is a `DecodeRequest`. Each of its fields is also a `StreamingDecodeRequest`, so it is
//! sent both ways, and once more with no framing of its own.

#![no_main]

use std::sync::LazyLock;

use axum::body::Body;
use axum::http::Request;
use gstar::Engine;
use gstar::api::{DecodeRequest, DecodeResponse, SegmentResult};
use gstar_fuzz::{check, give_back, limits, mutate_bytes};
use http_body_util::BodyExt;
use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint, encode_key, encode_varint, skip_field};
use tokio::runtime::{Builder, Runtime};
use tower::ServiceExt;

static SERVER: LazyLock<(Runtime, axum::Router)> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    (runtime, gstar::fuzzing::router(Engine::open(None, limits()).unwrap()))
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = binary(input);
    let unary = call("Decode", "identity", framed(&input));
    let messages = fields(&input).unwrap_or_default();
    let body = messages.iter().flat_map(|field| framed(&field.encode())).collect();
    let streamed = call("StreamingDecode", "identity", body);
    if let (Some(unary), Some(streamed), Ok(request)) =
        (unary, streamed, DecodeRequest::decode(&input[..]))
    {
        let config = request.config.unwrap_or_default();
        let whole = request.segments.iter().all(|segment| !segment.partial);
        if whole && !config.commit_pieces && !config.interim_results {
            // As bytes, since NaN differs from itself.
            let encoded = |results: &[SegmentResult]| -> Vec<_> {
                results.iter().map(Message::encode_to_vec).collect()
            };
            assert!(encoded(&unary) == encoded(&streamed), "{unary:?}\n{streamed:?}");
        }
    }
    call("StreamingDecode", ["gzip", "zstd"][input.len() % 2], input);
});

// Changing a byte of a nested message would nearly always break the lengths around it.
libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mut message = binary(&buffer[..size]);
    mutate(&mut message, &mut fastrand::Rng::with_seed(seed.into()));
    give_back(&message, buffer, max_size)
});

/// Seeds are written in JSON.
fn binary(input: &[u8]) -> Vec<u8> {
    serde_json::from_slice::<DecodeRequest>(input).map_or(input.to_vec(), |r| r.encode_to_vec())
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

/// The results, if the call ends well.
fn call(method: &str, encoding: &str, body: Vec<u8>) -> Option<Vec<SegmentResult>> {
    let request = Request::post(format!("/gstar.v1.Recognizer/{method}"));
    let request = request.header("grpc-encoding", encoding).body(Body::from(body)).unwrap();
    let (runtime, router) = &*SERVER;
    let (head, body) = runtime.block_on(async {
        let (head, body) = router.clone().oneshot(request).await.unwrap().into_parts();
        (head, body.collect().await.unwrap())
    });
    let status = body.trailers().unwrap_or(&head.headers)["grpc-status"].clone();
    assert_ne!(status, "13", "INTERNAL");
    let (body, mut results) = (body.to_bytes(), Vec::new());
    let mut rest = &body[..];
    while let Some(([_, length @ ..], after)) = rest.split_first_chunk::<5>() {
        let message;
        (message, rest) = after.split_at(u32::from_be_bytes(*length) as usize);
        results.extend(DecodeResponse::decode(message).unwrap().results);
    }
    results.iter().for_each(check);
    (status == "0").then_some(results)
}

#[derive(Clone)]
struct Field {
    number: u32,
    kind: WireType,
    content: Vec<u8>,
}

impl Field {
    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode_key(self.number, self.kind, &mut bytes);
        if self.kind == WireType::LengthDelimited {
            encode_varint(self.content.len() as u64, &mut bytes);
        }
        bytes.extend(&self.content);
        bytes
    }
}

fn fields(mut message: &[u8]) -> Option<Vec<Field>> {
    let mut fields = Vec::new();
    while !message.is_empty() {
        let (number, kind) = decode_key(&mut message).ok()?;
        let mut start = message;
        skip_field(kind, number, &mut message, Default::default()).ok()?;
        if kind == WireType::LengthDelimited {
            decode_varint(&mut start).ok()?;
        }
        fields.push(Field { number, kind, content: start[..start.len() - message.len()].to_vec() });
    }
    Some(fields)
}

fn mutate(message: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let Some(mut fields) = fields(message).filter(|_| random.u8(..20) > 0) else {
        return mutate_bytes(message);
    };
    let at = random.usize(..fields.len().max(1));
    match random.u8(..12) {
        choice if choice == 0 || fields.is_empty() => {
            let (kind, content) = match random.bool() {
                true => (WireType::Varint, vec![random.u8(..5)]),
                false => (WireType::LengthDelimited, Vec::new()),
            };
            let highest = if random.bool() { 12 } else { 70 };
            fields.insert(at, Field { number: random.u32(1..=highest), kind, content });
        }
        1 => drop(fields.remove(at)),
        2 => fields.insert(random.usize(..=fields.len()), fields[at].clone()),
        _ => {
            let extremes = [0.0, -1.0, 1.0, 1e-40, 3e38, -3e38, 1e308, f64::NAN, f64::INFINITY];
            let extreme = random.choice(extremes).unwrap();
            let Field { kind, content, .. } = &mut fields[at];
            match kind {
                WireType::Varint => {
                    content.clear();
                    encode_varint(random.u64(..) >> random.u32(32..64), content);
                }
                WireType::ThirtyTwoBit => *content = (extreme as f32).to_le_bytes().into(),
                WireType::SixtyFourBit => *content = extreme.to_le_bytes().into(),
                _ => mutate(content, random),
            }
        }
    }
    *message = fields.iter().flat_map(Field::encode).collect();
}
