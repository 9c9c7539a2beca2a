//! N-best lists as tab-separated values: an id, numbers, and a text on each row.

use std::io::{self, Write};
use std::sync::Arc;

use super::lines::{Gatherer, number, outcome};
use super::{Entry, Options, Origin, Record, speech};
use crate::api::{Hypothesis, Scale, SegmentResult};
use crate::{Error, Result};

/// How many lines without a tab may stand above the table.
const TITLE_LINES: usize = 2;

/// Writes a result's alternatives as `id, rank, score, text`.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    let cell = |text: &str| text.replace(['\t', '\n', '\r'], " ");
    for (alternative, rank) in result.alternatives.iter().zip(1..) {
        let score = alternative.score.as_ref().map_or(0.0, |score| score.total);
        writeln!(out, "{}\t{rank}\t{score:.4}\t{}", cell(&result.id), cell(&alternative.text))?;
    }
    Ok(())
}

/// Whether the rows start with a header, or have scores or ranks in the same place.
pub(super) fn looks_like<'a>(lines: impl Iterator<Item = &'a str>) -> bool {
    let mut lines =
        lines.enumerate().skip_while(|&(at, line)| at < TITLE_LINES && !line.contains('\t'));
    let rows: Vec<Vec<&str>> = lines.by_ref().take(2).map(|(_, line)| cells(line)).collect();
    let Some(first) = rows.first().filter(|first| first.len() > 1) else { return false };
    if let Some(columns) = Columns::named(first) {
        return columns.score.or(columns.rank).is_some();
    }
    let columns = Columns::guess(first);
    let counts = |at: usize| rows.iter().all(|row| row.get(at).is_none_or(|c| is_number(c)));
    columns.rank.or(columns.score).is_some_and(counts)
        && (columns.rank.is_some() || first.iter().any(|cell| is_score(cell)))
}

/// Whether the line is a row of id, rank, score and more, but with commas or semicolons.
pub(super) fn lacks_tabs(line: &str) -> bool {
    [',', ';'].into_iter().any(|separator| {
        matches!(line.split(separator).collect::<Vec<_>>()[..],
            [_, "0" | "1", score, _, ..] if score.starts_with('-') && is_number(score))
    })
}

fn cells(line: &str) -> Vec<&str> {
    let unquoted = |cell| str::strip_prefix(cell, '"').and_then(|rest| rest.strip_suffix('"'));
    line.split('\t').map(str::trim).map(|cell| unquoted(cell).unwrap_or(cell)).collect()
}

fn is_number(cell: &str) -> bool {
    cell.parse::<f64>().is_ok_and(f64::is_finite)
}

/// A number that is no count.
fn is_score(cell: &str) -> bool {
    is_number(cell) && cell.parse::<u64>().is_err()
}

/// Where things stand in a row.
#[derive(Debug, Clone, Copy, Default)]
struct Columns {
    id: Option<usize>,
    rank: Option<usize>,
    score: Option<usize>,
    text: usize,
    scale: Option<Scale>,
}

impl Columns {
    fn named(header: &[&str]) -> Option<Self> {
        let find = |names: &[&str]| {
            header.iter().position(|cell| names.iter().any(|name| cell.eq_ignore_ascii_case(name)))
        };
        let scaled = [
            (find(&["score", "total"]), None),
            (find(&["logprob", "log_probability"]), Some(Scale::LogProbability)),
            (find(&["probability", "prob", "confidence"]), Some(Scale::Probability)),
            (find(&["cost"]), Some(Scale::Cost)),
        ];
        let (score, scale) = scaled.into_iter().find(|(at, _)| at.is_some()).unwrap_or_default();
        let text = find(&["text", "hypothesis", "hyp", "sentence", "transcript"])?;
        let id = find(&["id", "utt", "utt_id", "utterance", "key"]);
        Some(Self { id, rank: find(&["rank"]), score, text, scale })
    }

    fn guess(row: &[&str]) -> Self {
        let at = |id, rank, score, text| Self { id, rank, score, text, scale: None };
        // A spreadsheet may end rows with a tab, but after a number it is an empty text.
        let row = match row {
            [.., text, ""] if !is_number(text) => &row[..row.len() - 1],
            _ => row,
        };
        let last = row.len() - 1;
        // A score in another notation is better refused by name than taken for text.
        let is_figure = |cell: &str| {
            is_number(cell)
                || !cell.is_empty() && cell.chars().all(|c| "0123456789-−.,()".contains(c))
        };
        match *row {
            [_] => at(None, None, None, 0),
            [first, _] if is_score(first) => at(None, None, Some(0), 1),
            [_, second] if is_score(second) => at(None, None, Some(1), 0),
            [_, _] => at(Some(0), None, None, 1),
            [_, "0" | "1", third, fourth] if !is_score(third) && is_score(fourth) => {
                at(Some(0), Some(1), Some(3), 2)
            }
            [_, "0" | "1", third, _, ..] if is_figure(third) => at(Some(0), Some(1), Some(2), last),
            [_, "0" | "1", _] => at(Some(0), Some(1), None, last),
            [_, second, third, ..] if !is_score(second) && is_score(third) => {
                at(Some(0), None, Some(2), 1)
            }
            [_, second, ..] if is_number(second) => at(Some(0), None, Some(1), last),
            _ => at(Some(0), None, Some(2), 1),
        }
    }
}

pub(super) struct Parser {
    origin: Origin,
    options: Arc<Options>,
    columns: Option<Columns>,
    list: Option<List>,
}

struct List {
    id: String,
    line: u64,
    rows: Vec<(Option<f64>, Hypothesis)>,
}

impl Parser {
    pub(super) fn new(origin: Origin, options: Arc<Options>) -> Self {
        Self { origin, options, columns: None, list: None }
    }

    fn record(&self, List { line, mut rows, .. }: List) -> Result<Record> {
        let columns = self.columns.unwrap_or_default();
        // What began with 0 or 1 like a rank may be a column of scores after all.
        if columns.score.is_none() && rows.iter().any(|row| row.0.is_some_and(|n| n.fract() != 0.0))
        {
            rows.iter_mut().for_each(|(rank, hypothesis)| hypothesis.score = rank.take());
        }
        rows.sort_by(|a, b| a.0.unwrap_or(0.0).total_cmp(&b.0.unwrap_or(0.0)));
        let mut hypotheses: Vec<Hypothesis> = rows.into_iter().map(|row| row.1).collect();
        let scale = match self.options.scale.or(columns.scale) {
            Some(scale) => scale,
            None => evident_scale(&hypotheses.iter().filter_map(|h| h.score).collect::<Vec<_>>())?,
        };
        let factor = self.options.acoustic_scale.unwrap_or(1.0);
        for score in hypotheses.iter_mut().filter_map(|hypothesis| hypothesis.score.as_mut()) {
            *score = if scale == Scale::Probability { score.powf(factor) } else { *score * factor };
        }
        let sign = if scale == Scale::Cost { 1.0 } else { -1.0 };
        hypotheses.sort_by(|a, b| (sign * a.score()).total_cmp(&(sign * b.score())));
        let mut record = speech::nbest(hypotheses, line, &self.options);
        record.segment.set_scale(scale);
        Ok(record)
    }
}

/// The scale that a list's scores show, given that its first row is usually its best.
fn evident_scale(scores: &[f64]) -> Result<Scale> {
    if scores.iter().all(|score| (0.0..=1.0).contains(score)) {
        Ok(if scores.len() > 1 && scores.iter().all(|&s| s == 0.0) {
            Scale::Cost
        } else {
            Scale::Probability
        })
    } else if scores.iter().all(|&score| score <= 0.0) || scores.is_sorted_by(|a, b| a >= b) {
        Ok(Scale::LogProbability)
    } else if scores.is_sorted() {
        Ok(Scale::Cost)
    } else {
        Err(Error::invalid(
            "the scores do not show whether high or low is better; say so with --scale",
        ))
    }
}

impl Gatherer for Parser {
    fn starts_segment(&self, line: &str) -> bool {
        let id = self.columns.and_then(|columns| cells(line).get(columns.id?).copied());
        !line.trim().is_empty()
            && id.zip(self.list.as_ref()).is_some_and(|(id, list)| id != list.id)
    }

    fn add(&mut self, line: &str, line_number: u64) -> Result<()> {
        let is_title = self.columns.is_none()
            && (line.starts_with('#') || !line.contains('\t') && self.options.format.is_none());
        if line.trim().is_empty() || is_title {
            return Ok(());
        }
        let row = cells(line);
        let header = self.columns.is_none().then(|| Columns::named(&row)).flatten();
        let columns =
            *self.columns.get_or_insert_with(|| header.unwrap_or_else(|| Columns::guess(&row)));
        if header.is_some() {
            return Ok(());
        }
        let cell = |at: usize| row.get(at).copied().unwrap_or_default();
        let list = self.list.get_or_insert_with(|| List {
            id: columns.id.map_or_else(|| self.origin.lattice_id(1), |at| cell(at).to_owned()),
            line: line_number,
            rows: Vec::new(),
        });
        let numeric = |at: Option<usize>, what| {
            at.map(|at| number(cell(at), format_args!("the {what} in column {}", at + 1)))
                .transpose()
        };
        let (text, score) = (cell(columns.text).to_owned(), numeric(columns.score, "score")?);
        list.rows.push((numeric(columns.rank, "rank")?, Hypothesis { text, score }));
        Ok(())
    }

    fn is_complete(&self) -> bool {
        false
    }

    fn finish(&mut self, error: Option<Error>) -> Vec<Entry> {
        let Some(list) = self.list.take() else {
            return error.map(Entry::Failure).into_iter().collect();
        };
        let (id, line) = (list.id.clone(), list.line);
        let read = || self.record(list).map_err(|error| error.at(format!("line {line}")));
        vec![outcome(id, error.map_or_else(read, Err))]
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{failure, records};
    use super::*;
    use crate::api::segment::Input;

    fn shown(table: &str) -> String {
        let show = |Record { segment, .. }| {
            let Some(Input::Nbest(list)) = &segment.input else { panic!("{table}: {segment:?}") };
            let rows = list.hypotheses.iter().map(|h| format!("{}={}", h.text, h.score()));
            format!("{} {:?} {}", segment.id, segment.scale(), rows.collect::<Vec<_>>().join(","))
        };
        records(table).into_iter().map(show).collect::<Vec<_>>().join("; ")
    }

    #[test]
    fn finds_the_columns_and_the_scale() {
        for (table, expected) in [
            (
                "a\t1\t-2.5\t-2\t-0.5\t<s> ア メ </s>\na\t2\t-3\t-2\t-1\t<s> カ <sp> </s>\n\nb\t1\t-1\t-1\t0\t\n",
                "a LogProbability アメ=-2.5,カ=-3; b LogProbability =-1",
            ),
            ("Title\n\na\t1\t-1\tx\t\n", "a LogProbability x=-1"),
            ("a\t0.2\tgo on\na\t0.7\tgo  in\n", "a Probability go in=0.7,go on=0.2"),
            ("a\t1\t東京\na\t0.5\t東亰\n", "a Probability 東京=1,東亰=0.5"),
            ("a\t123\t2.5\na\t128\t4.5\n", "a Cost 123=2.5,128=4.5"),
            ("a\t1\t東京\na\t2\t東亰\n", "a Probability 東京=0,東亰=0"),
            ("東京\t-0.5\n東亰\t-1.5\n", "stdin LogProbability 東京=-0.5,東亰=-1.5"),
            ("Text\tCost\tID\n\"x\"\t0.9\ta\ny\t0.1\ta\n", "a Cost y=0.1,x=0.9"),
        ] {
            assert_eq!(shown(table), expected);
        }
    }

    #[test]
    fn doubt_and_damage_are_reported() {
        assert!(
            failure("a\t2.5\tx\na\t9.5\ty\na\t3.5\tz\n", Options::default()).contains("--scale")
        );
        assert!(failure("a,1,-2.5,x\n", Options::default()).contains("tabs"));
        assert!(failure("a\t1\t-2,5\tx\n", Options::default()).contains("must be a number"));
        let message = failure("a\t0.5\tx\na\t0.2\ty\na\t0,1\tz\n", Options::default());
        assert_eq!(message, "line 3: the score in column 2 must be a number, not \"0,1\"");
    }
}
