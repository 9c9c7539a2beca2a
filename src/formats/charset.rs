//! Tells a text's encoding from a sample of its bytes, or says why it cannot.

use encoding_rs::{DecoderResult, EUC_JP, Encoding, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE};
use rustc_hash::FxHashSet;

/// How many characters of a reading are judged.
const JUDGED: usize = 2000;

/// The encoding that a file's first bytes settle: by a byte-order mark, or by UTF-16's zero bytes.
pub(super) fn from_start(head: &[u8]) -> Result<Option<&'static Encoding>, &'static str> {
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err("the text is in UTF-32; save it as UTF-8");
    }
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Ok(Some(encoding));
    }
    let zeros = memchr::memchr_iter(0, head).count();
    if zeros == 0 {
        return Ok(None);
    }
    match likelier_utf16(head, 0.6) {
        Some(encoding) => Ok(Some(encoding)),
        None if is_utf8(head) && zeros * 8 < head.len() => Ok(None),
        None => Err("this is not text in UTF-8, UTF-16, Shift_JIS or EUC-JP"),
    }
}

/// The encoding named on the first line of XML, JSGF or ABNF, unless it is a Unicode one: an
/// editor that converts a file leaves that line as it was.
pub(super) fn declared(head: &[u8]) -> Option<&'static Encoding> {
    let marks: [&[u8]; 3] = [b"<?xml", b"#JSGF", b"#ABNF"];
    marks.iter().find(|mark| head.starts_with(mark))?;
    let header = head.split(|byte| b">;\n".contains(byte)).next()?;
    let mut words = header.split(|byte| b" \t\"'=".contains(byte));
    words
        .find_map(Encoding::for_label_no_replacement)
        .filter(|found| found.output_encoding() != UTF_8)
}

/// What a sample shows of its encoding.
pub(super) enum Verdict {
    Sure(&'static Encoding),
    /// Chinese, Korean or Cyrillic text could have the same bytes.
    Guess(&'static Encoding),
}

/// The encoding of a sample that is not all ASCII. `given` is the user's word, `declared` the
/// file's. Japanese in UTF-8 overrules both, since one flag covers all of a command's files.
pub(super) fn from_sample(
    sample: &[u8],
    given: Option<&'static Encoding>,
    declared: Option<&'static Encoding>,
) -> Result<Verdict, &'static str> {
    if let Some(given) = given {
        let japanese = |text: String| text.chars().filter(|&c| is_common(c)).nth(2).is_some();
        let overruled = strictly(UTF_8, sample).is_some_and(japanese);
        return Ok(Verdict::Sure(if overruled { UTF_8 } else { given }));
    }
    if is_utf8(sample) {
        return Ok(Verdict::Sure(UTF_8));
    }
    if let Some(declared) = declared {
        return Ok(Verdict::Sure(declared));
    }
    let [shift_jis, euc_jp] = [SHIFT_JIS, EUC_JP].map(|encoding| Reading::of(encoding, sample));
    let ambiguous = "the text could be Shift_JIS or EUC-JP; say which with --encoding shift_jis \
                     or --encoding euc-jp";
    match (shift_jis, euc_jp) {
        (Some(only), None) | (None, Some(only)) => Ok(only.verdict()),
        // Any two half-width katakana of Shift_JIS are also a kanji of EUC-JP.
        (Some(a), Some(b)) if a.half_width == a.total && b.kana * 4 < b.total => Err(ambiguous),
        // And the other way round.
        (Some(_), Some(b)) if b.half_width > 1 => Err(ambiguous),
        (Some(a), Some(b)) if a.common_share() > b.common_share() + 0.3 => Ok(a.verdict()),
        (Some(a), Some(b)) if b.common_share() > a.common_share() + 0.3 => Ok(b.verdict()),
        (Some(_), Some(_)) => Err(ambiguous),
        (None, None) => likelier_utf16(sample, 0.9).map(Verdict::Guess).ok_or(
            "the text is not UTF-8, nor Japanese in Shift_JIS or EUC-JP; name its encoding with \
             --encoding, as in --encoding windows-1252",
        ),
    }
}

/// Whether the sample is UTF-8, perhaps with a few damaged characters.
fn is_utf8(sample: &[u8]) -> bool {
    match std::str::from_utf8(sample) {
        Ok(_) => true,
        // The sample ends inside a character.
        Err(error) if error.error_len().is_none() && !sample[..error.valid_up_to()].is_ascii() => {
            true
        }
        Err(_) => {
            let (mut good, mut bad) = (0, 0);
            for chunk in sample.utf8_chunks() {
                good += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
                bad += usize::from(!chunk.invalid().is_empty());
            }
            good >= 3 * bad
        }
    }
}

/// The sample's text, if it is well formed. It may end inside a character.
fn strictly(encoding: &'static Encoding, sample: &[u8]) -> Option<String> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length(sample.len())?);
    let (result, _) = decoder.decode_to_string_without_replacement(sample, &mut text, false);
    (result == DecoderResult::InputEmpty).then_some(text)
}

/// The byte order in which at least `share` of the sample is ASCII or everyday Japanese.
fn likelier_utf16(sample: &[u8], share: f64) -> Option<&'static Encoding> {
    let judge = |encoding| {
        let text: Vec<char> = strictly(encoding, sample)?.chars().take(JUDGED).collect();
        let is_plain = |c: char| c.is_ascii_graphic() || c.is_ascii_whitespace() || is_common(c);
        let plain = text.iter().filter(|&&c| is_plain(c)).count();
        (plain > 0 && plain as f64 >= share * text.len() as f64).then_some((plain, encoding))
    };
    [UTF_16BE, UTF_16LE].into_iter().filter_map(judge).max_by_key(|found| found.0).map(|f| f.1)
}

/// Punctuation, kana, or a kanji of JIS level 1.
fn is_common(c: char) -> bool {
    let mut buffer = [0; 4];
    let (bytes, _, unmappable) = EUC_JP.encode(c.encode_utf8(&mut buffer));
    !unmappable && matches!(bytes[0], 0xa1..=0xa5 | 0xb0..=0xcf)
}

/// What the characters beyond ASCII are, when a sample is read in some encoding.
struct Reading {
    encoding: &'static Encoding,
    total: usize,
    common: usize,
    kana: usize,
    different_kana: usize,
    half_width: usize,
}

impl Reading {
    /// `None` if the result is malformed or does not look like Japanese.
    fn of(encoding: &'static Encoding, sample: &[u8]) -> Option<Self> {
        let text: Vec<char> = strictly(encoding, sample)?.chars().collect();
        let is_letter = |at: usize| text.get(at).is_some_and(char::is_ascii_alphabetic);
        let (mut total, mut common, mut half_width, mut kana) = (0, 0, 0, Vec::new());
        for (at, &c) in text.iter().enumerate().filter(|(_, c)| !c.is_ascii()).take(JUDGED) {
            total += 1;
            // A lone kanji in a Latin word is a Western accent or apostrophe.
            let in_latin_word = is_letter(at.wrapping_sub(1))
                && text.get(at + 1).is_none_or(char::is_ascii)
                && !matches!(c, '\u{3000}'..='\u{30ff}' | '\u{ff00}'..='\u{ff5e}');
            if !in_latin_word {
                common += usize::from(is_common(c));
                kana.extend(matches!(c, 'ぁ'..='ヶ').then_some(c));
                half_width += usize::from(matches!(c, '｡'..='ﾟ'));
            }
        }
        let different_kana = kana.iter().collect::<FxHashSet<_>>().len();
        let (kana, japanese) = (kana.len(), common + half_width);
        let reading = Self { encoding, total, common, kana, different_kana, half_width };
        (japanese > 0 && japanese * 3 >= total).then_some(reading)
    }

    /// Other languages' encodings read as kanji in EUC-JP, and as half-width katakana in Shift_JIS.
    fn verdict(&self) -> Verdict {
        let has_kana = self.different_kana >= 4 && self.kana * 10 >= self.total;
        let full_width = self.common >= 2 && self.common > 2 * self.half_width;
        if has_kana || self.encoding == SHIFT_JIS && full_width {
            Verdict::Sure(self.encoding)
        } else {
            Verdict::Guess(self.encoding)
        }
    }

    fn common_share(&self) -> f64 {
        self.common as f64 / self.total as f64
    }
}
