//! The one place where users' files become text: UTF-8 with `\n` line ends and no byte-order mark,
//! whatever they were compressed with or saved as.

use std::fs::File;
use std::io::{self, BufRead, Cursor, Read};
use std::path::Path;
use std::str::FromStr;

use encoding_rs::{Decoder, DecoderResult};

use super::charset::{self, Verdict};
use crate::{Error, Result};

/// How much is read at a time, and how much an encoding is judged by.
const BLOCK: usize = 1 << 16;

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";

/// A stream of bytes.
pub(crate) type Bytes<'a> = Box<dyn Read + Send + 'a>;

/// The value of `--encoding`: any label of the WHATWG Encoding Standard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let lower = name.to_ascii_lowercase();
        let label = match lower.as_str() {
            "cp932" | "shiftjis" => "shift_jis",
            "eucjp" | "euc_jp" => "euc-jp",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "utf16" => "utf-16",
            other => other,
        };
        let known = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        known.map(Self).ok_or_else(|| "try utf-8, utf-16le, utf-16be, shift_jis or euc-jp".into())
    }
}

/// A file's whole text.
pub(crate) fn read_to_string(path: impl AsRef<Path>, encoding: Option<Encoding>) -> Result<String> {
    let path = path.as_ref();
    let file = File::open(path).map_err(|error| Error::io(path, error))?;
    open(path, file, encoding)?.into_string().map_err(|error| error.at(path.display()))
}

/// The text of the file at `path`, as a stream. Give its read errors, which name the line, to
/// [`Error::io`]. A guess at its encoding is reported on standard error.
pub(crate) fn open(
    path: &Path,
    file: impl Read + Send + 'static,
    encoding: Option<Encoding>,
) -> Result<TextReader<'static>> {
    let bytes = decompress(file).map_err(|error| Error::io(path, error))?;
    let name = path.display().to_string();
    let warn = move |guess| eprintln!("gstar: warning: {name}: {guess}");
    Ok(TextReader::new(bytes, encoding).on_guess(warn))
}

/// The text of a file that is already in memory. Errors, and the warning on standard error of a
/// guessed encoding, name the line but not the file.
pub(crate) fn decode(bytes: &[u8], encoding: Option<Encoding>) -> Result<String> {
    let bytes = decompress(bytes).map_err(|error| Error::invalid(error.to_string()))?;
    let warn = |guess| eprintln!("gstar: warning: {guess}");
    TextReader::new(bytes, encoding).on_guess(warn).into_string()
}

/// Whether [`decompress`] has anything to undo.
pub(crate) fn is_compressed(head: &[u8]) -> bool {
    head.starts_with(GZIP) || head.starts_with(ZSTD)
}

/// Undoes gzip or zstd, if the stream starts like either.
pub(crate) fn decompress<'a>(source: impl Read + Send + 'a) -> io::Result<Bytes<'a>> {
    let undecided = |head: &[u8]| head.len() < ZSTD.len() && !head.contains(&b'\n');
    let (head, source) = peek(source, undecided)?;
    Ok(if head.starts_with(GZIP) {
        Box::new(flate2::read::MultiGzDecoder::new(source))
    } else if head.starts_with(ZSTD) {
        Box::new(zstd::Decoder::new(source)?)
    } else {
        source
    })
}

/// The stream's first bytes, and the whole stream. Waits for more only while `undecided` says so,
/// which keeps a pipe that is fed line by line responsive.
pub(super) fn peek<'a>(
    mut source: impl Read + Send + 'a,
    undecided: impl Fn(&[u8]) -> bool,
) -> io::Result<(Vec<u8>, Bytes<'a>)> {
    let mut head = Vec::new();
    while undecided(&head) {
        if read_block(&mut source, &mut head)? == 0 {
            // A terminal would wait for a second end of input.
            return Ok((head.clone(), Box::new(Cursor::new(head))));
        }
    }
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}

/// Appends what one read gives, and returns its length.
fn read_block(source: &mut impl Read, buffer: &mut Vec<u8>) -> io::Result<usize> {
    let before = buffer.len();
    buffer.resize(before + BLOCK, 0);
    let read = loop {
        match source.read(&mut buffer[before..]) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            other => break other,
        }
    };
    buffer.truncate(before + read.as_ref().map_or(0, |&length| length));
    read
}

/// A line with bytes that its file's encoding does not have. Reading may go on: the rest of the
/// line is skipped.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: not valid {encoding}; repair the line, or name the encoding with --encoding")]
pub(crate) struct BadLine {
    line: u64,
    encoding: &'static str,
}

impl BadLine {
    /// Whether a [`TextReader`]'s error concerns only one line.
    pub(crate) fn caused(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|inner| inner.is::<Self>())
    }
}

/// Decodes a stream. The encoding is settled at the first byte beyond ASCII, however late.
pub(crate) struct TextReader<'a> {
    source: Bytes<'a>,
    given: Option<&'static encoding_rs::Encoding>,
    declared: Option<&'static encoding_rs::Encoding>,
    decoder: Option<Decoder>,
    on_guess: Option<Box<dyn FnOnce(String) + Send>>,
    raw: Vec<u8>,
    raw_used: usize,
    text: String,
    text_used: usize,
    line: u64,
    started: bool,
    source_ended: bool,
    finished: bool,
    after_return: bool,
    bad_line: Option<BadLine>,
    skipping_line: bool,
}

impl<'a> TextReader<'a> {
    /// Reads bytes that are not compressed.
    pub(super) fn new(source: Bytes<'a>, encoding: Option<Encoding>) -> Self {
        Self {
            source,
            given: encoding.map(|encoding| encoding.0),
            declared: None,
            decoder: None,
            on_guess: None,
            raw: Vec::new(),
            raw_used: 0,
            text: String::new(),
            text_used: 0,
            line: 1,
            started: false,
            source_ended: false,
            finished: false,
            after_return: false,
            bad_line: None,
            skipping_line: false,
        }
    }

    /// Has `warn` told if the encoding is a guess from little evidence.
    pub(super) fn on_guess(self, warn: impl FnOnce(String) + Send + 'static) -> Self {
        Self { on_guess: Some(Box::new(warn)), ..self }
    }

    /// The start of the text, which stays unread. Waits for more only while `undecided` says so.
    pub(super) fn peek(&mut self, undecided: impl Fn(&str) -> bool) -> io::Result<String> {
        let mut head = String::new();
        while undecided(&head) && !self.finished && self.bad_line.is_none() {
            self.decode_block()?;
            head.push_str(&self.text[self.text_used..]);
        }
        (self.text, self.text_used) = (head.clone(), 0);
        Ok(head)
    }

    /// The damage, if any, at which [`TextReader::peek`] stopped.
    pub(super) fn damage(&self) -> Option<Error> {
        self.bad_line.as_ref().map(|bad| Error::invalid(bad.to_string()))
    }

    pub(super) fn into_string(mut self) -> Result<String> {
        let mut text = String::new();
        match self.read_to_string(&mut text) {
            Ok(_) => Ok(text),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                Err(Error::invalid(error.to_string()))
            }
            Err(error) => Err(Error::new(crate::ErrorKind::Io, error.to_string())),
        }
    }

    fn read_more(&mut self) -> io::Result<()> {
        self.source_ended = self.source_ended || read_block(&mut self.source, &mut self.raw)? == 0;
        Ok(())
    }

    /// Reads until the line that goes on at `from` is whole, or long enough to judge.
    fn complete_line(&mut self, from: usize) -> io::Result<()> {
        while !self.source_ended
            && self.raw.len() < from + BLOCK
            && !self.raw[from..].contains(&b'\n')
        {
            self.read_more()?;
        }
        Ok(())
    }

    /// Sets the decoder, unless the block is plain ASCII.
    fn settle_encoding(&mut self) -> io::Result<()> {
        let refuse = |line: u64, why: &str| {
            io::Error::new(io::ErrorKind::InvalidData, format!("line {line}: {why}"))
        };
        if !std::mem::replace(&mut self.started, true) {
            self.complete_line(0)?;
            self.declared = charset::declared(&self.raw);
            let marked = encoding_rs::Encoding::for_bom(&self.raw).is_some();
            let found = match self.given {
                Some(given) if !marked && !given.is_ascii_compatible() => Some(given),
                _ => charset::from_start(&self.raw).map_err(|why| refuse(1, why))?,
            };
            self.decoder = found.map(encoding_rs::Encoding::new_decoder_with_bom_removal);
        }
        let ascii = encoding_rs::Encoding::ascii_valid_up_to(&self.raw);
        if self.decoder.is_none() && ascii < self.raw.len() {
            if self.raw.len() >= BLOCK {
                self.read_more()?;
            }
            self.complete_line(ascii)?;
            let sample = &self.raw[ascii.saturating_sub(1)..];
            let line = self.line + count_lines(&self.raw[..ascii]);
            let verdict = charset::from_sample(sample, self.given, self.declared);
            let encoding = match verdict.map_err(|why| refuse(line, why))? {
                Verdict::Sure(encoding) => encoding,
                Verdict::Guess(encoding) => {
                    if let Some(warn) = self.on_guess.take() {
                        warn(guess_message(line, encoding, sample));
                    }
                    encoding
                }
            };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        Ok(())
    }

    /// Refills `text`, perhaps with nothing.
    fn decode_block(&mut self) -> io::Result<()> {
        self.text.clear();
        self.text_used = 0;
        if self.raw_used == self.raw.len() {
            self.raw.clear();
            self.raw_used = 0;
            self.read_more()?;
        }
        if self.decoder.is_none() {
            self.settle_encoding()?;
        }
        let raw = &self.raw[self.raw_used..];
        let mut malformed = None;
        if let Some(decoder) = &mut self.decoder {
            self.text.reserve(raw.len().min(BLOCK) + 16);
            let (result, read) = decoder.decode_to_string_without_replacement(
                raw,
                &mut self.text,
                self.source_ended,
            );
            self.raw_used += read;
            self.finished = self.source_ended && result == DecoderResult::InputEmpty;
            if let DecoderResult::Malformed(..) = result {
                malformed = Some(decoder.encoding().name());
            }
        } else {
            self.text.push_str(std::str::from_utf8(raw).map_err(io::Error::other)?);
            self.raw_used = self.raw.len();
            self.finished = self.source_ended;
        }
        self.unify_line_ends();
        self.line += count_lines(self.text.as_bytes());
        if self.skipping_line {
            let end = self.text.find('\n');
            self.text_used = end.map_or(self.text.len(), |end| end + 1);
            self.skipping_line = end.is_none();
        }
        if let Some(encoding) = malformed.filter(|_| !self.skipping_line) {
            self.bad_line = Some(BadLine { line: self.line, encoding });
            self.skipping_line = true;
        }
        Ok(())
    }

    fn unify_line_ends(&mut self) {
        if self.text.is_empty() {
            return;
        }
        if std::mem::replace(&mut self.after_return, self.text.ends_with('\r'))
            && self.text.starts_with('\n')
        {
            self.text.remove(0);
        }
        if memchr::memchr(b'\r', self.text.as_bytes()).is_some() {
            self.text = self.text.replace("\r\n", "\n").replace('\r', "\n");
        }
    }
}

/// Quotes the text, from which the user can see whether the guess is right.
fn guess_message(line: u64, encoding: &'static encoding_rs::Encoding, sample: &[u8]) -> String {
    let (text, _) = encoding.decode_without_bom_handling(sample);
    let start = text.trim_start().lines().next().unwrap_or_default();
    format!(
        "line {line}: {:?} is read as {}, which is a guess; to be sure, name the encoding with \
         --encoding, or save the file as UTF-8",
        String::from_iter(start.chars().take(12)),
        encoding.name()
    )
}

fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

impl BufRead for TextReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.text_used == self.text.len() {
            if let Some(bad) = self.bad_line.take() {
                return Err(io::Error::new(io::ErrorKind::InvalidData, bad));
            }
            if self.finished {
                break;
            }
            self.decode_block().inspect_err(|_| self.finished = true)?;
        }
        Ok(&self.text.as_bytes()[self.text_used..])
    }

    fn consume(&mut self, amount: usize) {
        self.text_used += amount;
    }

    /// As the default, without checking again that the text is UTF-8.
    fn read_line(&mut self, line: &mut String) -> io::Result<usize> {
        let before = line.len();
        loop {
            let ready = self.fill_buf()?;
            let end = memchr::memchr(b'\n', ready);
            let length = end.map_or(ready.len(), |end| end + 1);
            let piece = self.text.get(self.text_used..self.text_used + length);
            line.push_str(piece.ok_or(io::ErrorKind::InvalidData)?);
            self.consume(length);
            if end.is_some() || length == 0 {
                return Ok(line.len() - before);
            }
        }
    }
}

impl Read for TextReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use encoding_rs::{BIG5, EUC_JP, EUC_KR, GBK, KOI8_R, SHIFT_JIS, WINDOWS_1252};

    use super::*;

    const TEXT: &str = "id\t1\n東京へ行く。\n\nOpen Source の一つ\n";

    fn saved_forms(text: &str) -> Vec<Vec<u8>> {
        let mut forms = Vec::new();
        for text in [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
            for text in [format!("\u{feff}{text}"), text.clone()] {
                forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
                forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
                forms.push(text.into_bytes());
            }
            forms.extend([SHIFT_JIS, EUC_JP].map(|encoding| encoding.encode(&text).0.to_vec()));
        }
        forms
    }

    /// Gives one byte a read, as a slow pipe might.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    #[test]
    fn every_saved_form_gives_the_clean_text() {
        for bytes in saved_forms(TEXT) {
            assert_eq!(decode(&bytes, None).unwrap(), TEXT, "{bytes:x?}");
            let slow = TextReader::new(decompress(Trickle(&bytes)).unwrap(), None);
            assert_eq!(slow.into_string().unwrap(), TEXT, "{bytes:x?}");

            let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            gzip.write_all(&bytes).unwrap();
            assert_eq!(decode(&gzip.finish().unwrap(), None).unwrap(), TEXT);
            assert_eq!(decode(&zstd::encode_all(&bytes[..], 1).unwrap(), None).unwrap(), TEXT);
        }
    }

    #[test]
    fn japanese_may_start_anywhere_in_a_block() {
        for ascii in BLOCK - 12..BLOCK + 2 {
            let text = format!("{}\n{TEXT}", "-".repeat(ascii));
            for encoding in [SHIFT_JIS, EUC_JP, encoding_rs::UTF_8] {
                assert!(decode(&encoding.encode(&text).0, None).unwrap() == text, "{ascii}");
            }
        }
    }

    #[test]
    fn single_words_are_told_apart() {
        for word in ["東京\n", "大阪\n", "会社\n", "はい\n", "カード\n"] {
            for encoding in [SHIFT_JIS, EUC_JP] {
                assert_eq!(decode(&encoding.encode(word).0, None).unwrap(), word);
            }
        }
    }

    #[test]
    fn doubt_names_the_flag_that_settles_it() {
        for (text, encoding) in [
            ("a\nｱｲｳｴ\n", SHIFT_JIS),
            ("a\nﾄｳｷｮｳ都\n", EUC_JP),
            ("a\nMüller\n", WINDOWS_1252),
            ("a\ndon’t\n", WINDOWS_1252),
        ] {
            let bytes = encoding.encode(text).0;
            let message = decode(&bytes, None).unwrap_err().to_string();
            assert!(message.starts_with("line 2: ") && message.contains("--encoding"), "{message}");
            assert_eq!(decode(&bytes, Some(Encoding(encoding))).unwrap(), text);
        }
    }

    /// The text, and the warning about its encoding.
    fn read_warily(bytes: &[u8], encoding: Option<Encoding>) -> (Result<String>, Option<String>) {
        let (sender, warnings) = std::sync::mpsc::channel();
        let warn = move |guess| sender.send(guess).unwrap();
        let text = TextReader::new(Box::new(bytes), encoding).on_guess(warn).into_string();
        (text, warnings.try_recv().ok())
    }

    #[test]
    fn other_languages_are_never_silently_taken_for_japanese() {
        for (sentence, encoding) in [
            ("你好世界，我们今天去北京。他们在学校里学习中文", GBK),
            ("我們今天去台北，中文也不太容易學習", GBK),
            ("我們今天去台北，中文也不太容易學習", BIG5),
            ("안녕하세요 ㅋㅋㅋㅋ 저는 서울에 사는 학생입니다", EUC_KR),
            ("Привет, как дела", KOI8_R),
        ] {
            let characters: Vec<char> = sentence.chars().collect();
            for piece in (1..=characters.len()).flat_map(|length| characters.windows(length)) {
                let text = format!("{}\n", String::from_iter(piece));
                let bytes = encoding.encode(&text).0;
                if std::str::from_utf8(&bytes).is_ok() {
                    continue;
                }
                let (read, warning) = read_warily(&bytes, None);
                let said = read.err().map(|error| error.to_string()).or(warning);
                assert!(said.is_some_and(|said| said.contains("--encoding")), "{text}");
                assert_eq!(read_warily(&bytes, Some(Encoding(encoding))), (Ok(text), None));
            }
        }
    }

    #[test]
    fn a_japanese_sentence_needs_no_warning() {
        let text = "明日は東京へ行きます。\n";
        for encoding in [SHIFT_JIS, EUC_JP] {
            assert_eq!(read_warily(&encoding.encode(text).0, None), (Ok(text.into()), None));
        }
    }

    #[test]
    fn a_declaration_counts_unless_the_bytes_are_utf8() {
        let text = "<?xml version='1.0' encoding='ISO-8859-1'?><a>é</a>";
        assert_eq!(decode(&WINDOWS_1252.encode(text).0, None).unwrap(), text);
        assert_eq!(decode(text.as_bytes(), None).unwrap(), text);
    }

    #[test]
    fn reading_goes_on_after_a_damaged_line() {
        let bytes =
            ["一行目です\n二".as_bytes(), b"\xff\xff", "行目\n三行目\n".as_bytes()].concat();
        let lines: Vec<_> = TextReader::new(Box::new(&bytes[..]), None).lines().collect();
        let [Ok(first), Err(error), Ok(third)] = &lines[..] else { panic!("{lines:?}") };
        assert_eq!((first.as_str(), third.as_str()), ("一行目です", "三行目"));
        assert!(BadLine::caused(error) && error.to_string().starts_with("line 2: "), "{error}");
    }
}
