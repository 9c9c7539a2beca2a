//! Tells formats apart by how a file starts.

use super::{Format, julius, kaldi, knp, nbest, npy};
use crate::{Error, Result};

/// The most that is waited for before deciding.
const ENOUGH: usize = 1 << 16;

/// Whether the bytes so far may yet become a signature.
pub(super) fn needs_more_bytes(head: &[u8]) -> bool {
    head.len() < 16 && !head.contains(&b'\n')
}

/// Whether this is a NumPy file. Other binary files that users may try are refused by name.
pub(super) fn is_matrix(head: &[u8]) -> Result<bool> {
    let starts = |signatures: &[&[u8]]| signatures.iter().any(|start| head.starts_with(start));
    let after_key = head.iter().take(256).position(|&b| b == b' ').map(|space| &head[space + 1..]);
    let why = if head.starts_with(npy::MAGIC) {
        return Ok(true);
    } else if starts(&[b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"GIF89a", b"%PDF-"]) {
        "this is an image or a PDF; run an OCR engine on it, and give gstar the engine's output"
    } else if starts(&[b"fLaC\0", b"OggS\0"]) || head.get(8..16) == Some(b"WAVEfmt ") {
        "this is audio; run a speech recognizer on it, and give gstar the recognizer's output"
    } else if starts(&[b"PK\x03\x04"]) || head.get(257..262) == Some(b"ustar") {
        "this is an archive; unpack it, and give gstar the files (a .npz holds .npy files)"
    } else if after_key
        .is_some_and(|rest| rest.starts_with(b"\0B") || rest.starts_with(b"\xd6\xfd\xb2\x7e"))
    {
        "this is a binary Kaldi archive; convert it with `lattice-copy ark:FILE ark,t:-`"
    } else {
        return Ok(false);
    };
    Err(Error::invalid(why))
}

/// The lines that are neither blank nor comments.
fn content(head: &str) -> impl Iterator<Item = &str> {
    let lines = head.lines().map(|line| line.trim_start_matches('\u{feff}').trim());
    lines.filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Whether to wait for more text. One line of JSON or of Japanese is enough, so a program that
/// writes a line and waits for the answer gets it.
pub(super) fn needs_more(head: &str) -> bool {
    let whole_lines = &head[..head.rfind('\n').unwrap_or(0)];
    let mut lines = content(whole_lines);
    let undecided = match lines.next() {
        None => true,
        Some(first) if starts_markup(first) => !head.contains("ocr_") && !head.contains("alto"),
        Some(first) if is_json(first) => false,
        // The key of a Kaldi lattice.
        Some(first) => first.is_ascii() && !first.contains([' ', '\t']) && lines.next().is_none(),
    };
    undecided && head.len() < ENOUGH
}

pub(super) fn text_format(head: &str) -> Result<Format> {
    let first = content(head).next().unwrap_or_default();
    let early = || content(head).take(20);
    let refuse = |what: &str| {
        Err(Error::invalid(format!("{what}; to read it as plain text, add --format text")))
    };
    if starts_markup(first) {
        let has_element = |name: &str| {
            head.split('<').skip(1).any(|tag| {
                let tag = tag.split(|c: char| c.is_whitespace() || c == '>' || c == '/').next();
                tag.and_then(|tag| tag.rsplit(':').next()) == Some(name)
            })
        };
        return if has_element("alto") {
            Ok(Format::Alto)
        } else if ["ocr_page", "ocr_line", "ocrx_", "ocr-system"].iter().any(|s| head.contains(s)) {
            Ok(Format::Hocr)
        } else if has_element("grammar") {
            refuse(GRAMMAR)
        } else {
            refuse("this is XML or HTML, but neither hOCR nor ALTO")
        };
    }
    if first == "{" || first == "[" || first.starts_with("[{\"") {
        refuse("this is one JSON document, but gstar reads one object a line; try `jq -c`")
    } else if knp::looks_like(head) {
        Ok(Format::Knp)
    } else if early().any(is_json) {
        Ok(Format::Jsonl)
    } else if is_slf(first) {
        Ok(Format::Slf)
    } else if content(head).any(julius::is_characteristic) {
        Ok(Format::Julius)
    } else if kaldi::looks_like(content(head)) {
        Ok(Format::Kaldi)
    } else if content(head).any(|line| line == "\\data\\") {
        refuse("this is an ARPA language model, not a recognizer's output; see `gstar train`")
    } else if is_grammar(head) {
        refuse(GRAMMAR)
    } else if nbest::looks_like(content(head)) {
        Ok(Format::Nbest)
    } else if nbest::lacks_tabs(first) {
        refuse("this looks like an n-best table, whose columns must have tabs between them")
    } else {
        Ok(Format::Text)
    }
}

const GRAMMAR: &str = "this is a grammar, not a recognizer's output; pass it with --grammar";

fn starts_markup(line: &str) -> bool {
    let lower = line.chars().take(16).collect::<String>().to_ascii_lowercase();
    let starts = ["<?xml", "<!doctype", "<!--", "<html", "<body", "<alto", "<grammar"];
    starts.iter().any(|start| lower.starts_with(start))
        || (line.starts_with('<') && (line.contains("xmlns") || line.contains("ocr_")))
}

fn is_json(line: &str) -> bool {
    line.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'))
}

fn is_slf(first: &str) -> bool {
    let has = |name: &str| first.split_whitespace().any(|field| field.starts_with(name));
    ["VERSION=", "UTTERANCE=", "lmscale=", "V=1."].iter().any(|name| first.starts_with(name))
        || (has("N=") || has("NODES=")) && (has("L=") || has("LINKS="))
}

fn is_grammar(head: &str) -> bool {
    let is_rule = |line: &&str| {
        line.split_once("->").is_some_and(|(left, _)| {
            left.is_ascii() && (left.split_whitespace().count() == 1 || left.contains('['))
        })
    };
    let is_root = |line: &str| line.starts_with("root $") && line.ends_with(';');
    head.lines().take(50).any(|line| line.starts_with("#JSGF") || line.starts_with("#ABNF"))
        || content(head).next().is_some_and(|first| first.replace(' ', "").starts_with("%start"))
        || content(head).take(50).any(is_root)
        || content(head).take(2).filter(is_rule).count() == 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_lines_stay_plain_text() {
        for text in [
            "",
            "{笑} と書く\n",
            "<b>太字</b>の文\n",
            "# 見出し\n本文\n",
            "東京 -> 大阪\n大阪 -> 博多\n",
            "電話\n03 1234 5678\n",
            "品名\t数量\nりんご\t3\n",
            "N=3 のとき\n",
        ] {
            assert_eq!(text_format(text), Ok(Format::Text), "{text}");
        }
    }

    #[test]
    fn other_files_are_refused_by_name() {
        for (text, reason) in [
            ("#JSGF V1.0;\ngrammar a;\n", "--grammar"),
            ("# toy\nS -> NP VP\nNP -> 'a'\n", "--grammar"),
            ("<?xml version='1.0'?>\n<grammar root='a'/>", "--grammar"),
            ("<?xml version='1.0'?>\n<PcGts/>", "neither hOCR nor ALTO"),
            ("\n\\data\\\nngram 1=3\n", "ARPA"),
            ("{\n  \"id\": 1\n}\n", "jq -c"),
        ] {
            assert!(text_format(text).unwrap_err().to_string().contains(reason), "{text}");
        }
        assert!(is_matrix(b"\x89PNG\r\n").unwrap_err().to_string().contains("image"));
        assert!(is_matrix(b"utt1 \xd6\xfd\xb2\x7e").unwrap_err().to_string().contains("ark,t"));
    }

    #[test]
    fn one_line_decides_where_it_can() {
        assert!(!needs_more("{\"text\":\"a\"}\n") && !needs_more("東京\n"));
        assert!(needs_more("utt1 \n") && needs_more("<?xml version='1.0'?>\n") && needs_more("東"));
    }
}
