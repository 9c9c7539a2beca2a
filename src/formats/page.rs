//! What hOCR and ALTO have in common: paragraphs of lines of words of characters.

use std::collections::VecDeque;
use std::ops::Range;

use super::layout::{Layout, Spelling};
use super::paragraph::{self, Piece};
use super::text::TextReader;
use super::xml::{self, Event};
use super::{Entries, Entry, Implied, Options, Origin, Record};
use crate::api::segment::Input;
use crate::api::{BoundingBox, Frames, PackedFrames, Scale, Span, Unit};
use crate::{Error, Result, script};

/// For a character whose confidence the file does not give.
const ASSUMED_CONFIDENCE: f32 = 0.99;
/// What was printed stays possible, however little its engine believed it.
const LEAST_CONFIDENCE: f32 = 0.01;

/// The reader of one kind of markup.
pub(super) trait Dialect {
    /// What to tell the user of a page that has text but no alternatives.
    fn advice(&self, page: &Page) -> String;

    fn handle(&mut self, event: Event, page: &mut Page) -> Result<()>;
}

/// What a dialect has found so far.
#[derive(Default)]
pub(super) struct Page {
    pub(super) by_tesseract: bool,
    pub(super) line: Option<Line>,
    pub(super) line_ended: bool,
    /// The next line does not run on from the last.
    pub(super) paragraph_ended: bool,
}

#[derive(Default)]
pub(super) struct Line {
    pub(super) id: Option<String>,
    pub(super) words: Vec<Word>,
}

#[derive(Default)]
pub(super) struct Word {
    pub(super) bounding_box: Option<BoundingBox>,
    pub(super) confidence: Option<f32>,
    pub(super) cells: Vec<Cell>,
    /// In the markup's order, with slots counted from the word's first cell.
    pub(super) spellings: Vec<Spelling>,
    /// No space comes before it.
    pub(super) attached: bool,
}

/// A printed character.
#[derive(Default, Clone)]
pub(super) struct Cell {
    pub(super) text: String,
    pub(super) bounding_box: Option<BoundingBox>,
    pub(super) confidence: Option<f32>,
    pub(super) choices: Vec<(String, f32)>,
}

impl Word {
    /// Adds a cell for each character of the text that stands at `place`.
    pub(super) fn spell(&mut self, text: &str, place: Range<usize>) {
        let first = self.cells.len();
        let cell = |text: &str| Cell { text: text.to_owned(), ..Cell::default() };
        self.cells.extend(script::clusters(text).map(cell));
        self.spellings.push(Spelling { place, slots: first..self.cells.len(), single: false });
    }
}

/// Pairs up two sequences in order, with as many `matching` pairs as a look `SLACK` ahead finds.
/// Unmatched items are paired too while both sides have as many left.
pub(super) fn align(
    lengths: (usize, usize),
    matching: impl Fn(usize, usize) -> bool,
) -> Vec<(usize, usize)> {
    const SLACK: usize = 4;
    let (mut pairs, mut a, mut b) = (Vec::new(), 0, 0);
    while a < lengths.0 && b < lengths.1 {
        let (left_a, left_b) = (lengths.0 - a, lengths.1 - b);
        if left_a != left_b && !matching(a, b) {
            let spare = left_a.abs_diff(left_b).min(SLACK);
            let ahead = |skip: usize| if left_a > left_b { (a + skip, b) } else { (a, b + skip) };
            let found = (1..=spare).map(ahead).find(|&(a, b)| matching(a, b));
            (a, b) = found.unwrap_or((a + 1, b + 1));
            continue;
        }
        pairs.push((a, b));
        (a, b) = (a + 1, b + 1);
    }
    pairs
}

/// Tesseract's word confidence falls seven times as fast as that of the word's worst character.
fn tesseract_character_confidence(word: f32) -> f32 {
    1.0 - (1.0 - word - 0.005).max(0.0) / 7.0
}

impl Line {
    fn record(self, by_tesseract: bool) -> (Record, Layout) {
        let (mut packed, mut places) = (PackedFrames::default(), Vec::new());
        let (mut best, mut layout) = (String::new(), Layout::default());
        for word in self.words.into_iter().filter(|word| !word.cells.is_empty()) {
            if !word.attached && script::needs_space(&best, &word.cells[0].text) {
                packed.push(" ", 1.0);
                packed.counts.push(1);
                places.push(Span::default());
                layout.slots.push(None);
                best.push(' ');
            }
            let first = layout.slots.len();
            let shift =
                |s: Spelling| Spelling { slots: first + s.slots.start..first + s.slots.end, ..s };
            layout.spellings.extend(word.spellings.into_iter().map(shift));
            let of_word = word
                .confidence
                .map(|c| if by_tesseract { tesseract_character_confidence(c) } else { c });
            for cell in word.cells {
                let confidence = cell.confidence.or(of_word).unwrap_or(ASSUMED_CONFIDENCE);
                packed.push(&cell.text, confidence.clamp(LEAST_CONFIDENCE, 1.0));
                cell.choices
                    .iter()
                    .for_each(|(text, rating)| packed.push(text, rating.clamp(0.0, 1.0)));
                packed.counts.push(1 + cell.choices.len() as u32);
                places.push(Span {
                    bounding_box: cell.bounding_box.or(word.bounding_box),
                    ..Span::default()
                });
                best.push_str(&cell.text);
                layout.slots.push(Some(cell.text));
            }
        }
        layout.decoded = layout.slots.len();
        let frames =
            Frames { packed: Some(packed), places, first_is_printed: true, ..Frames::default() };
        let mut record = Record::new(String::new(), None, Input::Slots(frames));
        record.segment.set_scale(Scale::Probability);
        record.segment.set_unit(Unit::Character);
        record.implied.profile = by_tesseract.then_some(Implied::TESSERACT);
        record.best = Some(best);
        (record, layout)
    }
}

pub(super) fn read(
    dialect: impl Dialect + Send + 'static,
    text: TextReader<'static>,
    origin: Origin,
    options: &Options,
) -> Entries {
    paragraph::join(Reader {
        dialect,
        xml: xml::Reader::new(text),
        origin,
        keep_layout: options.keep_layout,
        page: Page::default(),
        count: 0,
        has_text: false,
        has_choices: false,
        ending: None,
    })
}

struct Reader<D> {
    dialect: D,
    xml: xml::Reader,
    origin: Origin,
    keep_layout: bool,
    page: Page,
    count: u64,
    has_text: bool,
    has_choices: bool,
    /// What is left to say once the file has ended.
    ending: Option<VecDeque<Entry>>,
}

impl<D: Dialect> Reader<D> {
    fn next_line(&mut self) -> Result<Option<Piece>> {
        let (mut error, mut start) = (None::<Error>, None);
        while !std::mem::take(&mut self.page.line_ended) {
            let mut fault = None;
            let more = self.xml.step(|event| {
                fault = fault
                    .take()
                    .or(event.and_then(|e| self.dialect.handle(e, &mut self.page)).err());
            })?;
            if !more {
                return Ok(None);
            }
            if self.page.line.is_some() {
                start.get_or_insert_with(|| {
                    (self.xml.line(), std::mem::take(&mut self.page.paragraph_ended))
                });
                error = error.or_else(|| Some(fault?.at(format_args!("line {}", self.xml.line()))));
            }
        }
        let mut line = self.page.line.take().unwrap_or_default();
        let cells = || line.words.iter().flat_map(|word| &word.cells);
        self.has_text |= cells().next().is_some();
        self.has_choices |= cells().any(|cell| !cell.choices.is_empty());
        self.count += 1;
        let id = self.origin.line_id(line.id.take().unwrap_or_else(|| self.count.to_string()));
        let (mut record, layout) = match error {
            None => line.record(self.page.by_tesseract),
            Some(error) => (Record::failed(String::new(), error), Layout::default()),
        };
        record.segment.id = id;
        record.line = start.map(|(line, _)| line).filter(|_| record.error.is_none());
        let markup = self.xml.cut();
        record.layout = self.keep_layout.then_some(Layout { markup, ..layout });
        Ok(Some(Piece {
            entry: record.into(),
            starts_paragraph: start.is_none_or(|start| start.1),
        }))
    }
}

impl<D: Dialect> Iterator for Reader<D> {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        if self.ending.is_none() {
            let failure = match self.next_line() {
                Ok(Some(piece)) => return Some(piece),
                Ok(None) => None,
                Err(error) => Some(Entry::Failure(error)),
            };
            let markup = self.keep_layout.then(|| Entry::Markup(self.xml.cut()));
            let advice =
                (self.has_text && !self.has_choices).then(|| self.dialect.advice(&self.page));
            self.ending =
                Some([markup, advice.map(Entry::Note), failure].into_iter().flatten().collect());
        }
        Some(Piece { entry: self.ending.as_mut()?.pop_front()?, starts_paragraph: true })
    }
}
