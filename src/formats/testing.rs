//! Helpers for the readers' tests, and a test of them all.

use super::*;

/// Everything in a file, parsed.
pub(super) fn entries(content: impl AsRef<[u8]>, options: Options) -> Result<Vec<Entry>> {
    let source = std::io::Cursor::new(content.as_ref().to_vec());
    Ok(read(source, Origin::default(), Arc::new(options))?.1.map(Entry::parsed).collect())
}

/// The records of a file that must be readable as a whole.
pub(super) fn records_with(content: impl AsRef<[u8]>, options: Options) -> Vec<Record> {
    let keep = |entry| match entry {
        Entry::Record(record) => Some(*record),
        Entry::Failure(error) => panic!("{error}"),
        _ => None,
    };
    entries(content, options).unwrap().into_iter().filter_map(keep).collect()
}

pub(super) fn records(content: impl AsRef<[u8]>) -> Vec<Record> {
    records_with(content, Options::default())
}

/// The message of the first thing that goes wrong.
pub(super) fn failure(content: impl AsRef<[u8]>, options: Options) -> String {
    let error = |entry| match entry {
        Entry::Record(record) => record.error,
        Entry::Failure(error) => Some(error),
        _ => None,
    };
    match entries(content, options) {
        Ok(entries) => entries.into_iter().find_map(error).expect("no failure").to_string(),
        Err(error) => error.to_string(),
    }
}

/// A record's frames, as `label:score` with `|` between frames.
pub(super) fn frames(record: &Record) -> String {
    use crate::api::segment::Input;
    let Some(Input::Slots(frames) | Input::Ctc(frames)) = &record.segment.input else {
        panic!("no frames in {record:?}")
    };
    let packed = frames.packed.as_ref().unwrap();
    let mut text = packed.label_text.as_str();
    let mut candidates = packed.label_lengths.iter().zip(&packed.scores).map(|(&n, score)| {
        let label;
        (label, text) = text.split_at(n as usize);
        format!("{label}:{score:.2}")
    });
    let frame = |&n: &u32| candidates.by_ref().take(n as usize).collect::<Vec<_>>().join(" ");
    packed.counts.iter().map(frame).collect::<Vec<_>>().join("|")
}

/// A graph's paths, best first: the words with their times, and the two scores.
pub(super) fn paths(record: &Record) -> Vec<(String, f64, f64)> {
    use crate::api::{Graph, segment::Input};
    fn from(graph: &Graph, node: u32) -> Vec<(String, f64, f64)> {
        if Some(node) == graph.end {
            return vec![Default::default()];
        }
        let mut all = Vec::new();
        for edge in graph.edges.iter().filter(|edge| edge.from_node == node) {
            let times = edge.place.and_then(|span| span.start_seconds.zip(span.end_seconds));
            let word = match times.filter(|_| !edge.label.is_empty()) {
                Some((start, end)) => format!("{}@{start:.2}-{end:.2}", edge.label),
                None => edge.label.clone(),
            };
            all.extend(from(graph, edge.to_node).into_iter().map(|(rest, a, l)| {
                let (a, l) = (a + edge.score(), l + edge.language_score());
                (format!("{word} {rest}").trim().to_owned(), a, l)
            }));
        }
        all
    }
    let Some(Input::Graph(graph)) = &record.segment.input else { panic!("{record:?}") };
    let round = |x: f64| (x * 1e3).round() / 1e3;
    let all = from(graph, graph.start.unwrap());
    let mut all: Vec<_> = all.into_iter().map(|(t, a, l)| (t, round(a), round(l))).collect();
    all.sort_by(|x, y| (y.1 + y.2).total_cmp(&(x.1 + x.2)));
    all
}

#[test]
fn damaged_files_never_panic() {
    use crate::api::{Alternative, Character, SegmentResult, Span};
    const ROUNDS: usize = 1000;
    let samples = [
        include_str!("../../tests/fixtures/formats/page.hocr"),
        include_str!("../../tests/fixtures/formats/page.xml"),
        "<alto><TextLine><String CONTENT='東a'><Glyph CONTENT='東'><Variant>束</Variant></Glyph></String><HYP CONTENT='-'/></TextLine><TextLine><String CONTENT='b'/></TextLine></alto>",
        "VERSION=1.0\nN=2 L=1\nI=0 t=0 W='東'\nI=1 t=1 W=\\344\\272\\254\nJ=0 S=0 E=1 a=-1 p=1\n",
        "utt\n0 1 東 1,2,3_4\n1\t2\t5\t京\t0,0\n2\n\n",
        "sentence1: 東\nscore1: -1\n--- begin wordgraph data ---\n0: [0..1] right=1 name=\"<s>\" AMavg=-1\n1: [2..3] left=0 name=\"東\" AMavg=-2\n--- end wordgraph data ---\n---- begin confusion network ---\n(東:0.9)(-:0.1)\n---- end confusion network ---\n",
        "a\t1\t-1.5\t東 京\na\t2\t-2\t\n",
        r#"{"kind":"slots","best":"a b","symbols":[["a",1],["\"",1]],"frames":[[["東",NaN]],[]]}"#,
        "\u{93}NUMPY\x01\0\x39\0{'descr': '<f2', 'fortran_order': True, 'shape': (2,1,3)}abcdefghijkl",
    ];
    let labels = Some(Arc::new(labels::Labels::parse("labels", "<pad>\na\nb\n").unwrap()));
    let span = |start| Some(Span { start, end: start + 1, ..Span::default() });
    let character = |at| Character { text: "&".into(), span: span(at), ..Character::default() };
    let best = Alternative { characters: (0..40).map(character).collect(), ..Default::default() };
    let result = SegmentResult { alternatives: vec![best], ..SegmentResult::default() };
    let mut random = fastrand::Rng::with_seed(3);
    for sample in samples {
        let sample = sample.as_bytes().strip_prefix(b"\xc2").unwrap_or(sample.as_bytes());
        let mut read = 0;
        for _ in 0..ROUNDS {
            let mut bytes = sample.to_vec();
            for _ in 0..random.usize(..4) {
                let start = random.usize(..=bytes.len());
                let cut = start..(start + random.usize(..3).pow(random.u32(1..7))).min(bytes.len());
                let copied = sample[random.usize(..sample.len())..]
                    .iter()
                    .take(cut.len() * random.usize(..3));
                bytes.splice(cut, copied.copied());
            }
            let options =
                Options { labels: labels.clone(), keep_layout: true, ..Options::default() };
            for entry in entries(bytes, options).unwrap_or_default() {
                if let Entry::Record(record) = entry {
                    read += usize::from(record.error.is_none());
                    record.layout.iter().for_each(|l| l.write(&mut Vec::new(), &result).unwrap());
                }
            }
        }
        assert!(read > ROUNDS / 8, "{}", String::from_utf8_lossy(sample));
    }
}
