//! The messages of `proto/gstar/v1`, which the library, the server and the JSON output share.
//!
//! They serialize with serde in the proto3 JSON mapping. New fields may appear in any release,
//! so build a message from `Default::default()`.

#[allow(missing_docs, clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/gstar.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/gstar.v1.serde.rs"));
}

pub use generated::*;

/// The encoded `FileDescriptorSet`, for gRPC reflection.
pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

impl Source {
    /// A built-in profile, or a file of the model folder.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// A file's content, with the name to call it in messages.
    pub fn inline(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: Some(text.into()), ..Self::default() }
    }
}

impl Segment {
    /// Plain text.
    pub fn from_text(text: impl Into<String>) -> Self {
        Self::from_input(segment::Input::Text(text.into()))
    }

    /// Slots, each a list of labels with their scores.
    pub fn from_slots<'a>(
        slots: impl IntoIterator<Item = impl IntoIterator<Item = (&'a str, f32)>>,
    ) -> Self {
        Self::from_input(segment::Input::Slots(Frames::pack(slots)))
    }

    /// CTC frames, each a list of labels with their scores. The label `""` is the blank.
    pub fn from_ctc<'a>(
        frames: impl IntoIterator<Item = impl IntoIterator<Item = (&'a str, f32)>>,
    ) -> Self {
        Self::from_input(segment::Input::Ctc(Frames::pack(frames)))
    }

    pub(crate) fn from_input(input: segment::Input) -> Self {
        Self { input: Some(input), ..Self::default() }
    }
}

impl Frames {
    pub(crate) fn pack<'a>(
        frames: impl IntoIterator<Item = impl IntoIterator<Item = (&'a str, f32)>>,
    ) -> Self {
        let mut packed = PackedFrames::default();
        for frame in frames {
            let before = packed.scores.len();
            frame.into_iter().for_each(|(label, score)| packed.push(label, score));
            packed.counts.push((packed.scores.len() - before) as u32);
        }
        Self { packed: Some(packed), ..Self::default() }
    }
}

impl PackedFrames {
    /// Appends a candidate. The caller counts it in `counts`.
    pub(crate) fn push(&mut self, label: &str, score: f32) {
        self.label_text.push_str(label);
        self.label_lengths.push(label.len() as u32);
        self.scores.push(score);
    }
}

impl SegmentResult {
    /// The best alternative's text, or `""` when there is none.
    pub fn text(&self) -> &str {
        self.alternatives.first().map_or("", |best| &best.text)
    }

    /// The final result of a segment that failed.
    pub(crate) fn failed(id: &str, error: &crate::Error) -> Self {
        use crate::ErrorKind::{Cancelled, Internal, Invalid, Io, Limit, NotFound};
        let code = match error.kind() {
            Invalid | NotFound | Io => FailureCode::InvalidInput,
            Limit => FailureCode::LimitExceeded,
            Cancelled => FailureCode::Cancelled,
            Internal => FailureCode::Internal,
        };
        Self {
            id: id.to_owned(),
            status: Status::Error.into(),
            stage: Stage::Final.into(),
            error: Some(Failure { code: code.into(), message: error.to_string() }),
            ..Self::default()
        }
    }
}

impl Span {
    /// The empty span at its end.
    pub(crate) fn after(self) -> Self {
        Self { start: self.end, start_seconds: self.end_seconds, bounding_box: None, ..self }
    }

    /// The smallest span around both.
    pub(crate) fn union(self, other: Self) -> Self {
        fn either<T: Copy>(a: Option<T>, b: Option<T>, both: impl Fn(T, T) -> T) -> Option<T> {
            a.zip(b).map(|(a, b)| both(a, b)).or(a).or(b)
        }
        Self {
            // A graph's node numbers need not rise, so order decides here.
            start: self.start,
            end: other.end,
            start_seconds: either(self.start_seconds, other.start_seconds, f64::min),
            end_seconds: either(self.end_seconds, other.end_seconds, f64::max),
            bounding_box: either(self.bounding_box, other.bounding_box, |a, b| BoundingBox {
                left: a.left.min(b.left),
                top: a.top.min(b.top),
                right: a.right.max(b.right),
                bottom: a.bottom.max(b.bottom),
            }),
        }
    }
}
