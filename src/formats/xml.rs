//! XML and XHTML as a stream of events that know their place in the text, so that the text can
//! be written back with a few changes. No DTD is read and no entity of one is expanded.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};
use std::ops::Range;

use quick_xml::events::{BytesStart, Event as Raw};

use super::text::TextReader;
use crate::{Error, Result};

/// Elements of HTML that need no end tag.
const VOID: [&str; 6] = ["meta", "link", "br", "hr", "img", "base"];

pub(super) enum Event<'a> {
    Open(Tag<'a>),
    /// Text with its references resolved.
    Text(Cow<'a, str>, Range<usize>),
    Close,
}

/// A start tag.
pub(super) struct Tag<'a> {
    inner: BytesStart<'a>,
    start: usize,
}

impl Tag<'_> {
    /// Without its prefix.
    pub(super) fn name(&self) -> &str {
        self.inner.local_name().into_inner()
    }

    /// An attribute's value as it is written, and where that is.
    fn find(&self, name: &str) -> Option<(&str, Range<usize>)> {
        let mut attributes = self.inner.html_attributes();
        let found = attributes.with_checks(false).flatten().find(|one| one.key.0 == name)?;
        let Cow::Borrowed(value) = found.value else { return None };
        let offset = (value.as_ptr() as usize).checked_sub(self.inner.as_ptr() as usize)?;
        let start = self.start + "<".len() + offset;
        (offset <= self.inner.len()).then_some((value, start..start + value.len()))
    }

    /// An attribute that holds no references.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.find(name).map(|(value, _)| value)
    }

    /// An attribute that holds text, and its place.
    pub(super) fn text(&self, name: &str) -> Result<Option<(String, Range<usize>)>> {
        self.find(name).map(|(value, place)| Ok((unescape(value)?.into_owned(), place))).transpose()
    }
}

fn unescape(text: &str) -> Result<Cow<'_, str>> {
    let known = |name: &str| match name {
        "nbsp" => Some("\u{a0}"),
        "shy" => Some("\u{ad}"),
        _ => quick_xml::escape::resolve_xml_entity(name),
    };
    quick_xml::escape::unescape_with(text, known).map_err(|_| {
        Error::invalid(format!(
            "cannot resolve {:?}; entities from a DTD are never loaded, so write the character itself",
            text.chars().take(40).collect::<String>()
        ))
    })
}

/// Text as it may stand in an element or an attribute.
pub(super) fn escape(text: &str) -> String {
    let allowed = |c: char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    quick_xml::escape::escape(text.replace(|c| !allowed(c), "")).into_owned()
}

/// Keeps what is read from a text.
struct Recorder {
    text: TextReader<'static>,
    kept: Vec<u8>,
}

impl Read for Recorder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for Recorder {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.text.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        if amount > 0 {
            self.kept.extend(self.text.fill_buf().map_or(&[][..], |ready| &ready[..amount]));
            self.text.consume(amount);
        }
    }
}

pub(super) struct Reader {
    parser: quick_xml::Reader<Recorder>,
    buffer: Vec<u8>,
    open: Vec<String>,
    /// The position, and the number of line ends, before the text that is kept.
    cut: (usize, u64),
}

impl Reader {
    pub(super) fn new(text: TextReader<'static>) -> Self {
        let mut parser = quick_xml::Reader::from_reader(Recorder { text, kept: Vec::new() });
        parser.config_mut().check_end_names = false;
        parser.config_mut().allow_unmatched_ends = true;
        parser.config_mut().allow_dangling_amp = true;
        Self { parser, buffer: Vec::new(), open: Vec::new(), cut: (0, 0) }
    }

    /// Counted from the last [`Reader::cut`], as are the places in events.
    fn position(&self) -> usize {
        (self.parser.buffer_position() as usize - self.cut.0).min(self.parser.get_ref().kept.len())
    }

    /// The line that a position is on.
    pub(super) fn line_at(&self, position: usize) -> u64 {
        let before = &self.parser.get_ref().kept[..position];
        self.cut.1 + memchr::memchr_iter(b'\n', before).count() as u64 + 1
    }

    pub(super) fn line(&self) -> u64 {
        self.line_at(self.position())
    }

    /// Takes the text that was read since the last cut.
    pub(super) fn cut(&mut self) -> String {
        let position = self.position();
        self.cut = (self.cut.0 + position, self.line() - 1);
        let kept = &mut self.parser.get_mut().kept;
        let text = String::from_utf8_lossy(&kept[..position]).into_owned();
        kept.drain(..position);
        text
    }

    /// Hands the next piece of markup to `handle`, as up to two events. False at the end.
    pub(super) fn step(&mut self, mut handle: impl FnMut(Result<Event>)) -> Result<bool> {
        let start = self.position();
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.clear();
        let raw = self.parser.read_event_into(&mut buffer).map_err(|error| match error {
            quick_xml::Error::Io(error) => Error::invalid(error.to_string()),
            other => self.malformed(other),
        })?;
        let place = start..self.position();
        match raw {
            Raw::Start(inner) if !VOID.contains(&inner.name().0) => {
                self.open.push(inner.name().0.to_owned());
                handle(Ok(Event::Open(Tag { inner, start })));
            }
            Raw::Start(inner) | Raw::Empty(inner) => {
                handle(Ok(Event::Open(Tag { inner, start })));
                handle(Ok(Event::Close));
            }
            Raw::End(tag) if VOID.contains(&tag.name().0) => {}
            Raw::End(tag) => match self.open.pop() {
                Some(open) if open == tag.name().0 => handle(Ok(Event::Close)),
                Some(open) => {
                    return Err(self.malformed(format!("</{}> closes <{open}>", tag.name().0)));
                }
                None => return Err(self.malformed(format!("</{}> closes nothing", tag.name().0))),
            },
            Raw::Text(text) => handle(Ok(Event::Text(text.into_inner(), place))),
            Raw::CData(text) => handle(Ok(Event::Text(text.into_inner(), place))),
            Raw::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                handle(unescape(&reference).map(|text| Event::Text(text, place)));
            }
            Raw::Eof => {
                let unclosed = |open| {
                    self.malformed(format!("<{open}> is never closed; is the file cut short?"))
                };
                return self.open.last().map(unclosed).map_or(Ok(false), Err);
            }
            Raw::Comment(_) | Raw::Decl(_) | Raw::PI(_) | Raw::DocType(_) => {}
        }
        self.buffer = buffer;
        Ok(true)
    }

    fn malformed(&self, why: impl std::fmt::Display) -> Error {
        Error::invalid(format!("line {}: malformed XML: {why}", self.line()))
    }
}
