//! Scorers that are tables: a clue and its score on each line.

use std::io::{self, Write};

use rustc_hash::FxHashMap;

use super::{Clue, Term};
use crate::{Error, Result, script};

const HEADER: &str = "# gstar preference table, version ";
const VERSION: &str = "1";

#[derive(Debug, Default)]
pub(crate) struct Table {
    scores: FxHashMap<Clue, f64>,
    /// For any clue, for relations and for rules.
    defaults: [Option<f64>; 3],
}

/// The numbered rows of a tab-separated file, without comments, blank rows, the empty cells that
/// end a row, and the quotes that spreadsheets add.
pub(crate) fn rows(text: &str) -> impl Iterator<Item = (usize, Vec<String>)> {
    let unquote = |cell: &str| match cell.strip_prefix('"').and_then(|c| c.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\"").trim().to_owned(),
        None => cell.to_owned(),
    };
    let lines = text.trim_start_matches('\u{feff}').lines().flat_map(|line| line.split('\r'));
    (1..).zip(lines).filter_map(move |(number, line)| {
        let mut cells: Vec<String> = line.split('\t').map(str::trim).map(unquote).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        (!cells.first()?.starts_with('#')).then_some((number, cells))
    })
}

impl Table {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let version = text.lines().next().and_then(|line| line.strip_prefix(HEADER)).map(str::trim);
        if let Some(version) = version.filter(|version| version.parse::<u32>().is_ok_and(|v| v > 1))
        {
            return Err(Error::invalid(format!(
                "line 1: the table has version {version}, and this gstar reads {VERSION}; upgrade it"
            )));
        }
        let mut table = Self::default();
        for (nth, (line, cells)) in rows(text).enumerate() {
            let is_heading = cells.get(1).is_some_and(|cell| cell.eq_ignore_ascii_case("score"));
            if !(nth == 0 && is_heading) {
                table.add_row(&cells).map_err(|error| error.at(format_args!("line {line}")))?;
            }
        }
        Ok(table)
    }

    fn add_row(&mut self, cells: &[String]) -> Result<()> {
        let [clue, score] = cells else {
            return Err(Error::invalid("expected a clue, a tab and a score"));
        };
        let score = script::fold(score).parse().ok().filter(|score: &f64| score.is_finite());
        let score = score.ok_or_else(|| {
            Error::invalid(format!("{:?} is not a score; write a number such as 0.25", cells[1]))
        })?;
        let earlier = match String::from_iter(script::fold_without_spaces(clue)).as_str() {
            "*" => self.defaults[0].replace(score),
            "*/*/*" => self.defaults[1].replace(score),
            "*->*" | "*→*" => self.defaults[2].replace(score),
            _ => {
                if clue.split(['/', ' ']).any(|part| part == "*") {
                    return Err(Error::invalid(format!(
                        "{clue}: the only wildcards are *, */*/* and * -> *; write \\* for a star"
                    )));
                }
                self.scores.insert(clue.parse()?, score)
            }
        };
        match earlier {
            Some(earlier) if earlier != score => Err(Error::invalid(format!(
                "{clue} already has the score {earlier}; remove one of the two rows"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.scores.is_empty() && self.defaults == [None; 3]
    }

    /// The score of the clue as it stands, or else of its first spelling that has one.
    pub(super) fn rate(&self, clue: &Clue) -> Option<f64> {
        let find = |clue: &Clue| self.scores.get(clue).copied();
        let is_composite = || clue.terms().iter().any(|term| term.0.len() > 1);
        find(clue).or_else(|| is_composite().then(|| clue.spellings().iter().find_map(find))?)
    }

    pub(super) fn default_for(&self, clue: &Clue) -> f64 {
        let of_form = match clue {
            Clue::Term(_) => None,
            Clue::Relation(..) => self.defaults[1],
            Clue::Rule(..) => self.defaults[2],
        };
        of_form.or(self.defaults[0]).unwrap_or(1.0)
    }
}

/// A table with a default for each form of clue, and no other row.
pub(super) fn of_defaults(default_for: impl Fn(&Clue) -> f64) -> String {
    let term = default_for(&Clue::Term(Term::default()));
    let relation = default_for(&Clue::Relation(Term::default(), "".into(), Term::default()));
    let rule = default_for(&Clue::Rule("".into(), Vec::new()));
    format!("*\t{term}\n*/*/*\t{relation}\n* -> *\t{rule}\n")
}

/// Writes a table whose default is 1.
pub(crate) fn write<'a>(
    out: &mut impl Write,
    scores: impl IntoIterator<Item = (&'a Clue, f64)>,
) -> io::Result<()> {
    writeln!(out, "{HEADER}{VERSION}\n*\t1")?;
    scores.into_iter().try_for_each(|(clue, score)| match score {
        0.01..1000.0 => writeln!(out, "{clue}\t{score:.4}"),
        _ => writeln!(out, "{clue}\t{score:.3e}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clue(text: &str) -> Clue {
        text.parse().unwrap()
    }

    #[test]
    fn reads_the_frozen_format() {
        let table = Table::parse(include_str!("../../tests/fixtures/preferences-v1.tsv")).unwrap();
        assert_eq!(table.rate(&clue("お金/を/賭ける")), Some(2.5));
        assert_eq!(table.rate(&clue("a\\/b\\sc")), Some(0.004));
        assert_eq!(table.rate(&clue("VP -> PP VP")), Some(0.5));
    }

    #[test]
    fn a_composite_term_is_found_under_any_of_its_names() {
        let table = Table::parse("金/を/かける\t0.5\n金/を/賭ける\t2\n").unwrap();
        assert_eq!(table.rate(&clue("貨幣&金/を/賭ける&かける")), Some(2.0));
        assert_eq!(table.rate(&clue("貨幣&金/を/架ける&かける")), Some(0.5));
        assert_eq!(table.rate(&clue("橋/を/かける")), None);
    }

    #[test]
    fn each_form_may_have_its_own_default() {
        let table = Table::parse("clue\tscore\r\n*\t0.5\r\n\"*/*/*\"\t0.1\t\r\n").unwrap();
        let defaults = ["a", "a/b/c", "A -> B"].map(|text| table.default_for(&clue(text)));
        assert_eq!(defaults, [0.5, 0.1, 0.5]);
    }

    #[test]
    fn errors_name_the_line() {
        for (text, expected) in [
            ("a\t1\n\nb 2", "line 3: expected a clue, a tab"),
            ("a\t0,5", "line 1: \"0,5\" is not a score"),
            ("a\tNaN", "is not a score"),
            ("a\t1\na\t2", "line 2: a already has the score 1"),
            ("*/を/賭ける\t1", "the only wildcards"),
            ("# gstar preference table, version 2\n", "version 2"),
        ] {
            let message = Table::parse(text).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
