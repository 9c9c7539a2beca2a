//! Label files: the columns of a CTC matrix, or the words of a Kaldi lattice.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use super::text::{self, Encoding};
use crate::{Error, Result};

/// The value of `--blank`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Blank {
    First,
    Last,
    Label(String),
}

impl FromStr for Blank {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text {
            "first" => Self::First,
            "last" => Self::Last,
            label => Self::Label(label.to_owned()),
        })
    }
}

/// Whether a label is a usual name of the CTC blank.
pub(super) fn is_blank(label: &str) -> bool {
    ["", "<blank>", "<blk>", "<ctc>", "<ctc_blank>", "[blank]", "[ctcblank]", "<pad>", "[pad]"]
        .iter()
        .any(|name| label.eq_ignore_ascii_case(name))
}

/// Labels by number, as their file has them.
#[derive(Debug)]
pub(crate) struct Labels {
    name: String,
    labels: BTreeMap<usize, String>,
    /// The file is a Hugging Face `vocab.json`.
    is_vocabulary: bool,
}

/// What each column of a matrix means. `""` is the blank.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Columns {
    pub(super) labels: Vec<String>,
    /// Some label stands for the break between words.
    pub(super) delimited: bool,
}

impl Labels {
    pub(crate) fn read(path: &Path, encoding: Option<Encoding>) -> Result<Self> {
        Self::parse(&path.display().to_string(), &text::read_to_string(path, encoding)?)
    }

    pub(super) fn parse(name: &str, text: &str) -> Result<Self> {
        let invalid = |why: String| Error::invalid(why).at(name);
        let squeezed: String = text.chars().filter(|c| !c.is_whitespace()).take(2).collect();
        let is_json = text.lines().any(|line| line.trim().chars().nth(2).is_some());
        let is_vocabulary = is_json && squeezed == "{\"";
        let numbered: Vec<(usize, String)> = if is_vocabulary {
            let vocabulary: BTreeMap<String, usize> =
                serde_json::from_str(text).map_err(|error| {
                    invalid(format!("expected {{\"label\": number, ...}}: {error}"))
                })?;
            vocabulary.into_iter().map(|(label, number)| (number, label)).collect()
        } else if is_json && squeezed == "[\"" {
            let list: Vec<String> = serde_json::from_str(text)
                .map_err(|error| invalid(format!("expected a list of labels: {error}")))?;
            list.into_iter().enumerate().collect()
        } else if let Some((_, list)) = text.split_once("character_dict:\n") {
            yaml_list(list).enumerate().collect()
        } else {
            let lines = || text.split('\n').filter(|line| !line.is_empty());
            let table = lines().filter(|line| !line.trim().is_empty()).map(symbol_and_number);
            let table = table.collect::<Option<Vec<_>>>().filter(|table| !table.is_empty());
            table.unwrap_or_else(|| lines().map(without_padding).enumerate().collect())
        };
        let mut labels = BTreeMap::new();
        for (number, label) in numbered {
            if let Some(other) = labels.insert(number, label) {
                return Err(invalid(format!(
                    "{other:?} and {:?} are both number {number}",
                    labels[&number]
                )));
            }
        }
        if labels.is_empty() {
            return Err(invalid("there are no labels".into()));
        }
        Ok(Self { name: name.to_owned(), labels, is_vocabulary })
    }

    pub(super) fn word(&self, number: usize) -> Result<&str> {
        self.labels.get(&number).map(String::as_str).ok_or_else(|| {
            Error::invalid(format!(
                "{} has no word {number}; name the lattice's own table with --labels",
                self.name
            ))
        })
    }

    fn has(&self, wanted: impl Fn(&str) -> bool) -> bool {
        self.labels.values().any(|label| wanted(label))
    }

    /// Whether a matrix may have this many columns. A file may leave out the blank, and
    /// PaddleOCR's the space too; a `vocab.json` may leave out `<s>` and `</s>`.
    pub(super) fn fit(&self, columns: usize) -> bool {
        match columns.checked_sub(self.labels.len()) {
            Some(0) => true,
            Some(2) if self.is_vocabulary && !self.has(|label| label == "<s>") => true,
            Some(1 | 2) => !self.has(is_blank),
            _ => false,
        }
    }

    pub(super) fn mismatch(&self, columns: usize, shape: &str) -> Error {
        Error::invalid(format!(
            "the matrix has {columns} columns (its shape is {shape}), but {} has {} labels; give \
             --labels the model's own label file",
            self.name,
            self.labels.len()
        ))
    }

    /// Names `count` columns, which must [`fit`](Self::fit). `evident` is the end at which the
    /// scores show the blank to be, if they do.
    pub(super) fn columns(
        &self,
        count: usize,
        given: Option<&Blank>,
        evident: impl FnOnce() -> Option<Blank>,
    ) -> Result<Columns> {
        if let Some(gap) = (0..self.labels.len()).find(|number| !self.labels.contains_key(number)) {
            return Err(Error::invalid(format!("{}: no label has the number {gap}", self.name)));
        }
        let mut labels: Vec<String> = self.labels.values().cloned().collect();
        let unlisted = count - labels.len();
        let named = labels.iter().find(|label| is_blank(label)).cloned().map(Blank::Label);
        let lists_blank =
            unlisted == 0 || named.is_some() || matches!(given, Some(Blank::Label(_)));
        let usual = (unlisted == 2).then_some(Blank::First);
        let blank = given.cloned().or(named).or_else(evident).or(usual).ok_or_else(|| {
            Error::invalid(
                "neither the labels nor the scores show which column is the blank; add --blank \
                 first, --blank last or --blank LABEL",
            )
        })?;
        if lists_blank {
            labels.resize(count, "<unk>".into());
        } else {
            labels.resize(count - 1, " ".into());
            labels.insert(if blank == Blank::First { 0 } else { count - 1 }, String::new());
        }
        let blank_column = match &blank {
            Blank::First => 0,
            Blank::Last => count - 1,
            Blank::Label(wanted) => labels.iter().position(|l| l == wanted).ok_or_else(|| {
                Error::invalid(format!("--blank: {} has no label {wanted:?}", self.name))
            })?,
        };
        labels[blank_column].clear();

        // In an OCR engine's dictionary, a bar is just a bar.
        let bar_delimits = (self.is_vocabulary || lists_blank) && !labels.iter().any(|l| l == " ");
        let mut delimited = false;
        for label in &mut labels {
            if label == "|" && bar_delimits
                || label == "<space>"
                || label.starts_with('▁') && lists_blank
            {
                *label = format!(" {}", label.strip_prefix('▁').unwrap_or_default());
                delimited = true;
            } else if is_special(label) {
                label.clear();
            }
        }
        Ok(Columns { labels, delimited })
    }
}

/// Whether a label is a tokenizer's mark rather than text.
fn is_special(label: &str) -> bool {
    ["<s>", "</s>", "<unk>", "[unk]", "<sos/eos>", "<eps>", "<mask>", "[cls]", "[sep]"]
        .iter()
        .any(|name| label.eq_ignore_ascii_case(name))
        || is_blank(label)
}

/// A row of a symbol table, such as Kaldi's `words.txt`.
fn symbol_and_number(line: &str) -> Option<(usize, String)> {
    let (symbol, number) = line.trim_ascii_end().rsplit_once([' ', '\t'])?;
    let symbol = Some(symbol.trim_ascii()).filter(|symbol| !symbol.is_empty()).unwrap_or(" ");
    Some((number.parse().ok()?, symbol.to_owned()))
}

/// A line's label. A line of nothing but spaces is the space.
fn without_padding(line: &str) -> String {
    Some(line.trim_ascii()).filter(|label| !label.is_empty()).unwrap_or(" ").to_owned()
}

/// The items of the list in PaddleOCR's `inference.yml`.
fn yaml_list(text: &str) -> impl Iterator<Item = String> {
    let lines = text.split('\n').filter(|line| !line.is_empty());
    lines.map_while(|line| line.trim_ascii().strip_prefix("- ")).map(|item| {
        match item.strip_prefix('\'').and_then(|item| item.strip_suffix('\'')) {
            Some(quoted) => quoted.replace("''", "'"),
            None => unescape_yaml(item).unwrap_or_else(|| item.to_owned()),
        }
    })
}

/// A scalar in double quotes, in which PyYAML writes what it will not print.
fn unescape_yaml(item: &str) -> Option<String> {
    let inner = item.strip_prefix('"')?.strip_suffix('"')?;
    let mut parts = inner.split("\\U");
    let mut text: String = serde_json::from_str(&format!("\"{}\"", parts.next()?)).ok()?;
    for part in parts {
        let (code, rest) = part.split_at_checked(8)?;
        text.push(char::from_u32(u32::from_str_radix(code, 16).ok()?)?);
        text.push_str(&serde_json::from_str::<String>(&format!("\"{rest}\"")).ok()?);
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn columns(text: &str, count: usize, evident: Option<Blank>) -> String {
        let labels = Labels::parse("labels", text).unwrap();
        assert!(labels.fit(count), "{text}");
        labels.columns(count, None, || evident).unwrap().labels.join(",")
    }

    #[test]
    fn adds_what_paddleocr_leaves_out() {
        assert_eq!(columns("\u{3000}\n|\n\n東\n", 5, None), ",\u{3000},|,東, ");
        assert_eq!(columns("{\n\"\n東", 4, Some(Blank::First)), ",{,\",東");
        assert_eq!(columns("a\nb\n", 3, Some(Blank::Last)), "a,b,");
        let yaml =
            "PostProcess:\n  character_dict:\n  - ''''\n  - 東\n  - \"\\U00020BB7\"\n  name: x\n";
        assert_eq!(columns(yaml, 5, None), ",',東,𠮷, ");
    }

    #[test]
    fn reads_vocabularies_lists_and_tables() {
        assert_eq!(columns(r#"{"a": 1, "|": 0, "[UNK]": 2, "[PAD]": 3}"#, 6, None), " ,a,,,,");
        assert_eq!(columns(r#"["", "|", " "]"#, 3, None), ",|, ");
        assert_eq!(columns("<blk> 0\n▁the 2\ns 1\n", 3, None), ",s, the");
        assert_eq!(columns("-\n|\nE\n", 3, Some(Blank::First)), ", ,E");
    }

    #[test]
    fn refuses_to_guess() {
        let labels = Labels::parse("labels", "a\nb\n").unwrap();
        assert!(labels.columns(3, None, || None).unwrap_err().to_string().contains("--blank"));
        assert!(!labels.fit(5) && !labels.fit(1));
        assert!(Labels::parse("labels", "a 1\nb 1\n").is_err());
    }
}
