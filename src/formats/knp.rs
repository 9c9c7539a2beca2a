//! KNP's tab format, which the Kyoto treebanks use.
//!
//! A sentence is a `# S-ID:` line, `* 2D` lines that open bunsetsu, a line for each word in JUMAN's
//! format, and `EOS`. JUMAN's own output, which has no bunsetsu lines, reads too.

mod juman_ids;

use std::borrow::Cow;
use std::io::{self, BufRead, Read, Write};

use super::text::BadLine;
use crate::api::{self, SegmentResult};
use crate::treebank::{Bunsetsu, Sentence, Word};
use crate::{Error, ErrorKind, Result};

/// No sentence comes near this; it stops a file of another kind from filling memory.
const MAX_SENTENCE_BYTES: usize = 64 << 20;

/// Yields sentence after sentence. A malformed one is an error that names its line, and the next
/// is still read. The caller adds the file's name.
pub(crate) struct Reader<R> {
    input: R,
    line: Vec<u8>,
    line_number: usize,
    stopped: bool,
}

impl<R: BufRead> Reader<R> {
    pub(crate) fn new(input: R) -> Self {
        Self { input, line: Vec::new(), line_number: 0, stopped: false }
    }

    fn read_sentence(&mut self) -> Result<Option<Sentence>> {
        let mut sentence = Sentence::default();
        let mut first_error = None;
        let mut room = MAX_SENTENCE_BYTES;
        loop {
            self.line.clear();
            self.line_number += 1;
            let read = (&mut self.input).take(room as u64).read_until(b'\n', &mut self.line);
            let read = match read {
                Ok(read) => read,
                Err(error) if BadLine::caused(&error) => {
                    first_error.get_or_insert(Error::invalid(error.to_string()));
                    continue;
                }
                Err(error) => {
                    self.stopped = true;
                    return Err(Error::new(ErrorKind::Io, error.to_string()));
                }
            };
            if read == room {
                return Err(self.stop(Error::invalid("no EOS in 64 MB; is this a KNP file?")));
            }
            room -= read;
            if read == 0 {
                self.stopped = true;
                if let Some(error) = first_error {
                    return Err(error);
                }
                if sentence == Sentence::default() {
                    return Ok(None);
                }
                return Err(
                    self.stop(Error::invalid("the file ends without EOS; is it cut short?"))
                );
            }
            let line = std::str::from_utf8(&self.line)
                .map(|line| {
                    line.trim_start_matches('\u{feff}').trim_end_matches(['\n', '\r', ' ', '\t'])
                })
                .map_err(|_| Error::invalid("not UTF-8; name the encoding with --encoding"));
            let ended = line == Ok("EOS");
            let added = if ended {
                close_bunsetsu(&mut sentence)
            } else {
                line.and_then(|line| add_line(&mut sentence, line))
            };
            if let Err(error) = added {
                first_error.get_or_insert(error.at(format_args!("line {}", self.line_number)));
            }
            if ended {
                return first_error.map_or(Ok(Some(sentence)), Err);
            }
        }
    }

    fn stop(&mut self, error: Error) -> Error {
        self.stopped = true;
        error.at(format_args!("line {}", self.line_number))
    }
}

impl<R: BufRead> Iterator for Reader<R> {
    type Item = Result<Sentence>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.stopped { None } else { self.read_sentence().transpose() }
    }
}

/// Whether text starts as a KNP or JUMAN file does.
pub(crate) fn looks_like(start: &str) -> bool {
    let mut lines =
        start.trim_start_matches('\u{feff}').lines().filter(|line| !line.trim().is_empty());
    let first = lines
        .find(|line| line.starts_with("# S-ID:") || !line.starts_with('#'))
        .unwrap_or_default();
    let opens_bunsetsu = first.strip_prefix("* ").and_then(head).is_some();
    first.starts_with("# S-ID:")
        || word(first).is_some_and(|word| !word.part_of_speech.is_ascii())
        || opens_bunsetsu
}

fn add_line(sentence: &mut Sentence, line: &str) -> Result<()> {
    // `*`, `+`, `#` and `@` can be words too, so a word is tried first.
    if let Some(word) = word(line) {
        sentence.words.push(word);
    } else if let Some(rest) = line.strip_prefix("* ") {
        let head = head(rest).ok_or_else(|| Error::invalid("expected a head such as `* 2D`"))?;
        if sentence.bunsetsu.is_empty() && !sentence.words.is_empty() {
            return Err(Error::invalid("words come before the first `*` line"));
        }
        close_bunsetsu(sentence)?;
        let start = sentence.words.len();
        sentence.bunsetsu.push(Bunsetsu { words: start..start, head });
    } else if let Some(comment) = line.strip_prefix('#') {
        if let Some(id) = comment.trim_start().strip_prefix("S-ID:") {
            if !sentence.words.is_empty() {
                return Err(Error::invalid("a sentence starts before the last one's EOS"));
            }
            sentence.id = id.split(' ').next().unwrap_or_default().to_owned();
        }
    } else if !(line.is_empty() || line.starts_with("+ ") || line.starts_with("@ ")) {
        return Err(Error::invalid(
            "expected a word of 11 fields or more, such as `本 ほん 本 名詞 6 普通名詞 1 * 0 * 0`",
        ));
    }
    Ok(())
}

fn close_bunsetsu(sentence: &mut Sentence) -> Result<()> {
    if let Some(last) = sentence.bunsetsu.last_mut() {
        last.words.end = sentence.words.len();
        if last.words.is_empty() {
            return Err(Error::invalid("the bunsetsu before this line has no words"));
        }
    }
    Ok(())
}

/// Reads `2D ...`, or the Kyoto Corpus's `0 2D`, where the bunsetsu's own number comes first.
fn head(fields: &str) -> Option<Option<usize>> {
    let field = fields.split(' ').take(2).find(|field| field.parse::<usize>().is_err())?;
    match field.strip_suffix(['D', 'P', 'I', 'A'])? {
        "-1" => Some(None),
        number => number.parse().ok().map(Some),
    }
}

fn word(line: &str) -> Option<Word> {
    // A space is written `\ `, which is also how the word `\` starts: take the reading that fits.
    fields(line, false).or_else(|| line.contains("\\ ").then(|| fields(line, true)).flatten())
}

fn fields(line: &str, escapes: bool) -> Option<Word> {
    let mut escaped = false;
    let mut split = line.splitn(12, |c| {
        let separates = c == ' ' && !escaped;
        escaped = escapes && c == '\\';
        separates
    });
    let mut fields = [""; 11];
    for field in &mut fields {
        *field = split.next().filter(|field| !field.is_empty())?;
    }
    if ![4, 6, 8, 10].iter().all(|&id| fields[id].bytes().all(|byte| byte.is_ascii_digit())) {
        return None;
    }
    let text = fields[0].replace("\\ ", " ").replace("\\␣", " ");
    let field = |at: usize| match fields[at] {
        "*" if at > 2 || text != "*" => String::new(),
        field if field.contains('\\') => field.replace("\\ ", " ").replace("\\␣", " "),
        field => field.to_owned(),
    };
    let category = split.next().and_then(|rest| rest.split_once("カテゴリ:"));
    let category = category.and_then(|(_, rest)| rest.split([' ', '"', '>']).next());
    Some(Word {
        reading: field(1),
        lemma: field(2),
        part_of_speech: field(3),
        detail: field(5),
        conjugation_type: field(7),
        conjugation_form: field(9),
        category: category.unwrap_or_default().to_owned(),
        text,
    })
}

/// Writes each alternative as a sentence. A bunsetsu with no head gets -1.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    let id = result.id.replace(char::is_whitespace, "_");
    if result.alternatives.is_empty() {
        writeln!(out, "# S-ID:{id}\nEOS")?;
    }
    for (alternative, rank) in result.alternatives.iter().zip(1..) {
        match result.alternatives.len() {
            1 => writeln!(out, "# S-ID:{id}")?,
            _ => writeln!(out, "# S-ID:{id} RANK:{rank}")?,
        }
        let mut bunsetsu = alternative.bunsetsu.iter().peekable();
        for (word, at) in alternative.words.iter().zip(0..) {
            if let Some(opened) = bunsetsu.next_if(|bunsetsu| bunsetsu.start_word == at) {
                // Readers expect base phrases, so each bunsetsu is given as one.
                let head = opened.head.map_or(-1, i64::from);
                writeln!(out, "* {head}D\n+ {head}D")?;
            }
            write_word(out, word)?;
        }
        writeln!(out, "EOS")?;
    }
    Ok(())
}

fn write_word(out: &mut dyn Write, word: &api::Word) -> io::Result<()> {
    fn field<'a>(value: &'a str, otherwise: &'a str) -> Cow<'a, str> {
        let value = if value.is_empty() { otherwise } else { value };
        let breaks_line = |c: char| c == ' ' || c.is_control();
        if value.contains(breaks_line) {
            value.replace(breaks_line, "\\␣").into()
        } else {
            value.into()
        }
    }
    let (tag, detail) = match word.part_of_speech.as_str() {
        "" => ("未定義語", "その他"),
        tag => (tag, word.part_of_speech_detail.as_str()),
    };
    let (tag_id, detail_id) = juman_ids::part_of_speech(tag, detail);
    let (kind_id, form_id) = juman_ids::conjugation(&word.conjugation_type, &word.conjugation_form);
    let [text, reading, lemma] =
        [&word.text, &word.reading, &word.lemma].map(|value| field(value, &word.text));
    let [tag, detail, kind, form] = [tag, detail, &word.conjugation_type, &word.conjugation_form]
        .map(|value| field(value, "*"));
    write!(
        out,
        "{text} {reading} {lemma} {tag} {tag_id} {detail} {detail_id} {kind} {kind_id} {form} {form_id}"
    )?;
    match word.category.as_str() {
        "" => writeln!(out, " NIL"),
        category => writeln!(out, " \"カテゴリ:{}\"", field(category, "")),
    }
}

#[cfg(test)]
mod tests {
    use super::super::analyzed::testing::{KNP, parsed, written};
    use super::*;

    fn read(text: &str) -> Vec<Result<Sentence>> {
        Reader::new(text.as_bytes()).collect()
    }

    #[test]
    fn what_is_read_is_written_again_with_jumans_numbers() {
        assert_eq!(written(write, &parsed(KNP)), KNP);
    }

    #[test]
    fn words_may_look_like_markup() {
        let texts = ["*", "+", "#", "@", "\\", "EOS", "a b", "\u{3000}"];
        let mut result = parsed(KNP);
        let words = &mut result.alternatives[0].words;
        for (word, text) in words.iter_mut().zip(texts) {
            *word = api::Word { text: text.into(), ..Default::default() };
        }
        let sentence = read(&written(write, &result)).remove(0).unwrap();
        assert_eq!(sentence.words.iter().map(|word| &word.text).collect::<Vec<_>>(), texts);
        assert_eq!(word(r"\  \  \  特殊 1 空白 6 * 0 * 0 NIL").unwrap().text, " ");
    }

    #[test]
    fn a_bad_sentence_names_its_line_and_spares_the_next() {
        for (from, to, message) in [
            ("* 3D", "* 3X", "line 2: expected a head"),
            (" 人名 5", "", "line 4: expected a word"),
            ("+ 3D", "* 3D", "line 3: the bunsetsu before this line has no words"),
            ("* 3D\n", "", "line 5: words come before"),
        ] {
            let [bad, good] = &read(&(KNP.replacen(from, to, 1) + KNP))[..] else {
                panic!("{from}")
            };
            let error = bad.as_ref().unwrap_err().to_string();
            assert!(error.starts_with(message) && good.is_ok(), "{error}");
        }
        let cut = read(KNP.trim_end_matches("EOS\n")).remove(0);
        assert!(cut.unwrap_err().to_string().contains("without EOS"));
    }
}
