//! NumPy's `.npy` files of CTC scores: one matrix or a batch, or several files end to end.

use std::io::Read;
use std::sync::Arc;

use super::labels::{Blank, Labels};
use super::text::Bytes;
use super::{Entry, Options, Origin, Record};
use crate::api::segment::Input;
use crate::api::{DenseFrames, ElementType, Frames, Scale, Unit};
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The most memory set aside on a header's word alone.
const TRUSTED_BYTES: usize = 1 << 26;
/// How many frames the scale is judged by.
const JUDGED_FRAMES: usize = 3;

pub(super) struct Reader {
    source: Bytes<'static>,
    origin: Origin,
    options: Arc<Options>,
    array: Option<Array>,
    /// What the first matrix showed, which holds for all with as many columns.
    meaning: Option<Meaning>,
    count: u64,
    ended: bool,
}

struct Meaning {
    labels: Arc<Vec<String>>,
    delimited: bool,
    scale: Scale,
}

/// A dimension, and the step between its elements.
#[derive(Clone, Copy)]
struct Axis {
    length: usize,
    stride: usize,
}

/// An array that is being read.
struct Array {
    width: usize,
    big_endian: bool,
    batch: Axis,
    time: Axis,
    label: Axis,
    next: usize,
    /// The whole array, when its matrices are interleaved.
    whole: Option<Vec<u8>>,
}

/// One segment's scores: little-endian, frame after frame.
struct Matrix {
    data: Vec<u8>,
    width: usize,
    columns: usize,
}

fn read_exactly(source: &mut Bytes, length: usize) -> Result<Vec<u8>> {
    let mut data = Vec::with_capacity(length.min(TRUSTED_BYTES));
    match source.take(length as u64).read_to_end(&mut data) {
        Ok(read) if read == length => Ok(data),
        Ok(read) => Err(Error::invalid(format!("the file is cut short: {read} of {length} bytes"))),
        Err(error) => Err(Error::invalid(error.to_string())),
    }
}

/// The text between `open` and `close` after a key of the header.
fn header_value<'a>(header: &'a str, key: &str, open: char, close: &[char]) -> Result<&'a str> {
    let value = || header.split_once(key)?.1.get(1..)?.split_once(open)?.1.split(close).next();
    value().map(str::trim).ok_or_else(|| Error::invalid(format!("the NumPy header has no {key}")))
}

impl Array {
    /// Reads a header, unless the file ends here.
    fn open(source: &mut Bytes, options: &Options) -> Result<Option<Self>> {
        let mut start = Vec::new();
        source.take(8).read_to_end(&mut start).map_err(|e| Error::invalid(e.to_string()))?;
        let size_of_length = match start.strip_prefix(MAGIC) {
            _ if start.is_empty() => return Ok(None),
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            _ => {
                return Err(Error::invalid("expected a NumPy array here, as numpy.save writes it"));
            }
        };
        let length = read_exactly(source, size_of_length)?;
        let length = length.iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let header = String::from_utf8_lossy(&read_exactly(source, length)?).replace('"', "'");

        let element = header_value(&header, "descr", '\'', &['\''])?;
        let width = match element.trim_start_matches(['<', '>', '=']) {
            "f2" => 2,
            "f4" => 4,
            "f8" => 8,
            _ => {
                return Err(Error::invalid(format!(
                    "the elements are of type {element:?}; save the scores as float16, float32 or float64"
                )));
            }
        };
        let fortran = header_value(&header, "fortran_order", ':', &[',', '}'])? == "True";
        let shape = header_value(&header, "shape", '(', &[')'])?;
        let [batch, time, label] = axes(shape, fortran, width, options)?;
        let big_endian = element.starts_with('>');
        Ok(Some(Self { width, big_endian, batch, time, label, next: 0, whole: None }))
    }

    fn read_matrix(&mut self, source: &mut Bytes) -> Result<Matrix> {
        let Self { width, batch, time, label, .. } = *self;
        let size = time.length * label.length * width;
        let mut data = if batch.length == 1 || batch.stride * width == size {
            let data = read_exactly(source, size)?;
            let in_order = label.stride == 1 && (time.stride == label.length || time.length == 1);
            if in_order { data } else { self.gather(&data, 0) }
        } else {
            if self.whole.is_none() {
                self.whole = Some(read_exactly(source, size * batch.length)?);
            }
            self.gather(self.whole.as_deref().unwrap_or_default(), self.next * batch.stride)
        };
        if self.big_endian {
            data.chunks_exact_mut(width).for_each(<[u8]>::reverse);
        }
        self.next += 1;
        Ok(Matrix { data, width, columns: label.length })
    }

    fn gather(&self, array: &[u8], first: usize) -> Vec<u8> {
        let mut data = Vec::with_capacity(self.time.length * self.label.length * self.width);
        for frame in 0..self.time.length {
            for column in 0..self.label.length {
                let at =
                    (first + frame * self.time.stride + column * self.label.stride) * self.width;
                data.extend_from_slice(&array[at..at + self.width]);
            }
        }
        data
    }
}

fn labels(options: &Options) -> Result<&Labels> {
    options.labels.as_deref().ok_or_else(|| {
        Error::invalid(
            "a matrix needs its labels; add --labels with PaddleOCR's dictionary or a vocab.json",
        )
    })
}

/// The batch, time and label axes. The labels' is the one of the right length.
fn axes(shape: &str, fortran: bool, width: usize, options: &Options) -> Result<[Axis; 3]> {
    let refuse = |why: &str| Error::invalid(format!("the array's shape is ({shape}); {why}"));
    let lengths = shape.split_terminator(',').map(|n| n.trim().trim_end_matches('L').parse().ok());
    let lengths: Vec<usize> =
        lengths.collect::<Option<_>>().ok_or_else(|| refuse("it is damaged"))?;
    let bytes = lengths.iter().try_fold(width, |size, &length| size.checked_mul(length.max(1)));
    bytes.ok_or_else(|| refuse("no file is that large"))?;
    let axis = |at: usize| {
        let inner = if fortran { &lengths[..at] } else { &lengths[at + 1..] };
        Axis { length: lengths[at], stride: inner.iter().product() }
    };
    let [mut batch, mut time, mut label] = match lengths.len() {
        2 => [Axis { length: 1, stride: 0 }, axis(0), axis(1)],
        3 => [axis(0), axis(1), axis(2)],
        _ => return Err(refuse("expected (frames, labels) or (batch, frames, labels)")),
    };
    let labels = labels(options)?;
    if !labels.fit(label.length) {
        if !labels.fit(time.length) {
            return Err(labels.mismatch(label.length, &format!("({shape})")));
        }
        std::mem::swap(&mut time, &mut label);
    }
    // A batch of one-frame segments is really one segment with time first.
    if lengths.len() == 3 && (options.time_major || time.length == 1) {
        std::mem::swap(&mut batch, &mut time);
    }
    if time.length == 0 && batch.length > 1 {
        return Err(refuse("the batch has no frames"));
    }
    Ok([batch, time, label])
}

impl Matrix {
    fn frames(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.data.chunks_exact(self.columns * self.width)
    }

    fn scores<'a>(&self, frame: &'a [u8]) -> impl Iterator<Item = f64> + Clone + use<'a> {
        frame.chunks_exact(self.width).map(|bytes| match *bytes {
            [a, b] => half::f16::from_le_bytes([a, b]).to_f64(),
            [a, b, c, d] => f32::from_le_bytes([a, b, c, d]).into(),
            _ => bytes.try_into().map_or(f64::NAN, f64::from_le_bytes),
        })
    }

    /// Drops the last frames if they hold one value throughout, as a batch's padding does.
    fn trim_padding(&mut self) {
        let is_padding = |frame: &&[u8]| {
            frame[self.width..] == frame[..frame.len() - self.width]
                && self.scores(frame).next().is_some_and(|score| score <= 0.0)
        };
        let padding = self.frames().rev().take_while(is_padding).count();
        self.data.truncate(self.data.len() - padding * self.columns * self.width);
    }

    /// Softmax leaves log probabilities as they are, so to take them for logits does no harm.
    fn evident_scale(&self) -> Scale {
        let judged = || self.frames().take(JUDGED_FRAMES).map(|frame| self.scores(frame));
        // NaN is left for the decoder to report.
        if judged().flatten().all(|score| (0.0..=1.001).contains(&score) || score.is_nan()) {
            Scale::Probability
        } else if judged().all(|frame| (frame.map(f64::exp).sum::<f64>() - 1.0).abs() < 0.01) {
            Scale::LogProbability
        } else {
            Scale::Logit
        }
    }

    /// The blank is the likeliest label of many frames, and a runner-up in the rest.
    fn evident_blank(&self, scale: Scale) -> Option<Blank> {
        let sign = if scale == Scale::Cost { -1.0 } else { 1.0 };
        let (mut first_wins, mut last_wins, mut first_leads, mut last_leads) = (0, 0, 0, 0);
        for frame in self.frames() {
            let scores = self.scores(frame).map(|score| sign * score);
            let (first, last) = (scores.clone().next()?, scores.clone().last()?);
            let best = scores.fold(f64::NEG_INFINITY, f64::max);
            first_wins += usize::from(first == best);
            last_wins += usize::from(last == best);
            first_leads += usize::from(first > last);
            last_leads += usize::from(last > first);
        }
        let clear = |first: usize, last: usize| {
            (first > last && first >= 2 * last)
                .then_some(Blank::First)
                .or_else(|| (last > first && last >= 2 * first).then_some(Blank::Last))
        };
        if first_wins + last_wins > 0 {
            clear(first_wins, last_wins)
        } else {
            clear(first_leads, last_leads)
        }
    }
}

impl Reader {
    pub(super) fn new(source: Bytes<'static>, origin: Origin, options: Arc<Options>) -> Self {
        Self { source, origin, options, array: None, meaning: None, count: 0, ended: false }
    }

    fn next_record(&mut self) -> Result<Option<Record>> {
        let mut matrix = loop {
            match &mut self.array {
                Some(array) if array.next < array.batch.length => {
                    break array.read_matrix(&mut self.source)?;
                }
                _ => self.array = Array::open(&mut self.source, &self.options)?,
            }
            if self.array.is_none() {
                return Ok(None);
            }
        };
        matrix.trim_padding();
        self.count += 1;
        let id = self.origin.lattice_id(self.count);
        if matrix.data.is_empty() {
            return Ok(Some(Record::new(id, None, Input::Ctc(Frames::default()))));
        }
        let meaning = match self.meaning.take().filter(|known| known.labels.len() == matrix.columns)
        {
            Some(known) => known,
            None => self.meaning_of(&matrix)?,
        };
        let element_type = match matrix.width {
            2 => ElementType::Float16,
            4 => ElementType::Float32,
            _ => ElementType::Float64,
        };
        let frames = Frames {
            dense: Some(DenseFrames {
                data: matrix.data.into(),
                element_type: element_type.into(),
            }),
            frame_seconds: self.options.frame_seconds,
            ..Frames::default()
        };
        let mut record = Record::new(id, None, Input::Ctc(frames));
        record.segment.set_scale(meaning.scale);
        record.segment.set_unit(Unit::Character);
        record.segment.continues_previous = self.options.paragraphs && self.count > 1;
        record.implied.labels = Some(meaning.labels.clone());
        record.delimited = meaning.delimited;
        self.meaning = Some(meaning);
        Ok(Some(record))
    }

    fn meaning_of(&self, matrix: &Matrix) -> Result<Meaning> {
        let scale = self.options.scale.unwrap_or_else(|| matrix.evident_scale());
        let evident = || matrix.evident_blank(scale);
        let columns =
            labels(&self.options)?.columns(matrix.columns, self.options.blank.as_ref(), evident)?;
        Ok(Meaning { labels: Arc::new(columns.labels), delimited: columns.delimited, scale })
    }
}

impl Iterator for Reader {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        if self.ended {
            return None;
        }
        let next = self.next_record();
        self.ended = !matches!(next, Ok(Some(_)));
        next.map_or_else(|error| Some(Entry::Failure(error)), |record| record.map(Entry::from))
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{failure, records_with};
    use super::*;

    /// Two segments of three frames over the blank, `a`, `b` and `c`.
    const BATCH: [[[f64; 4]; 3]; 2] = [
        [[0.75, 0.25, 0.0, 0.0], [0.125, 0.5, 0.25, 0.125], [1.0, 0.0, 0.0, 0.0]],
        [[0.25, 0.0, 0.75, 0.0], [0.5, 0.0, 0.0, 0.5], [0.0; 4]],
    ];

    fn file(
        element: &str,
        fortran: bool,
        shape: &str,
        values: impl Iterator<Item = f64>,
    ) -> Vec<u8> {
        let order = if fortran { "True" } else { "False" };
        let header =
            format!("{{'descr': '{element}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
        let bytes = values.flat_map(|value| match element {
            "<f2" => half::f16::from_f64(value).to_le_bytes().to_vec(),
            ">f4" => (value as f32).to_be_bytes().to_vec(),
            _ => value.to_le_bytes().to_vec(),
        });
        [MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes(), &bytes.collect::<Vec<_>>()]
            .concat()
    }

    fn options() -> Options {
        let labels = Some(Arc::new(Labels::parse("dict.txt", "a\nb\nc\n").unwrap()));
        Options { labels, ..Options::default() }
    }

    fn values(record: &Record) -> Vec<f64> {
        let Some(Input::Ctc(Frames { dense: Some(dense), .. })) = &record.segment.input else {
            panic!()
        };
        let width = 1 << dense.element_type;
        Matrix { data: Vec::new(), width, columns: 4 }.scores(&dense.data).collect()
    }

    /// The batch with its axes nested in this order, outermost first.
    fn nested(order: [usize; 3]) -> impl Iterator<Item = f64> {
        let lengths = order.map(|axis| [2, 3, 4][axis]);
        (0..24).map(move |n| {
            let mut at = [0; 3];
            at[order[0]] = n / (lengths[1] * lengths[2]);
            at[order[1]] = n / lengths[2] % lengths[1];
            at[order[2]] = n % lengths[2];
            BATCH[at[0]][at[1]][at[2]]
        })
    }

    #[test]
    fn every_layout_gives_the_same_frames() {
        let listed = Some(Arc::new(Labels::parse("vocab.json", r#"["", "a", "b", "c"]"#).unwrap()));
        for element in ["<f2", ">f4", "<f8"] {
            let halves = [0, 12]
                .map(|skip| file(element, false, "3, 4", nested([0, 1, 2]).skip(skip).take(12)));
            for (bytes, time_major) in [
                (file(element, false, "2, 3, 4", nested([0, 1, 2])), false),
                (file(element, true, "2, 3, 4", nested([2, 1, 0])), false),
                (file(element, false, "2, 4, 3", nested([0, 2, 1])), false),
                (file(element, false, "3, 2, 4", nested([1, 0, 2])), true),
                (halves.concat(), false),
            ] {
                let found = records_with(
                    bytes,
                    Options { time_major, labels: listed.clone(), ..options() },
                );
                assert_eq!(values(&found[0]), BATCH[0].as_flattened());
                assert_eq!(values(&found[1]), BATCH[1][..2].as_flattened(), "without its padding");
            }
        }
    }

    #[test]
    fn the_scores_show_the_scale_and_the_blank() {
        let read = |change: fn(f64) -> f64, reversed: bool| {
            let mut frames = BATCH[0];
            frames.iter_mut().filter(|_| reversed).for_each(|frame| frame.reverse());
            let bytes = file("<f8", false, "3, 1, 4", frames.into_iter().flatten().map(change));
            let record = records_with(bytes, options()).remove(0);
            (record.segment.scale(), record.implied.labels.unwrap().join(","))
        };
        assert_eq!(read(|p| p, false), (Scale::Probability, ",a,b,c".into()));
        assert_eq!(read(f64::ln, true), (Scale::LogProbability, "a,b,c,".into()));
        assert_eq!(read(|p| p.ln() + 3.0, false), (Scale::Logit, ",a,b,c".into()));
    }

    #[test]
    fn bad_arrays_are_named() {
        for (element, shape, message) in [
            ("<f8", "1, 9", "has 9 columns (its shape is (1, 9)), but dict.txt has 3 labels"),
            ("<i8", "2, 4", "float32"),
            ("<f8", "4,", "expected (frames, labels)"),
            ("<f8", "999999999999, 4", "cut short: 72 of 31999999999968 bytes"),
            ("<f8", "99999999999, 99999999999, 4", "no file is that large"),
        ] {
            let found = failure(file(element, false, shape, [0.1; 9].into_iter()), options());
            assert!(found.contains(message), "{found}");
        }
    }
}
