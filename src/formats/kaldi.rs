//! Kaldi's lattices as text, compact or plain.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::labels::{self, Labels};
use super::lines::{Gatherer, number, outcome};
use super::{Entry, Options, Origin, Record, speech};
use crate::{Error, Result};

/// Kaldi's recipes write lattices for a language weight near 10.
const ACOUSTIC_SCALE: f64 = 0.1;
const FRAME_SECONDS: f64 = 0.01;

/// Whether the lines are a key and then arcs or final states, at least one with a weight.
pub(super) fn looks_like<'a>(mut lines: impl Iterator<Item = &'a str>) -> bool {
    let keyed = lines.next().is_some_and(|key| !key.contains('\t'));
    let mut steps = lines.take(4).map_while(|line| Some((line, Step::parse(line).ok()?)));
    keyed
        && steps.any(|(line, step)| {
            step.to.is_some()
                && (line.contains('\t') || line.contains(',') && line.is_ascii())
                && (step.from == 0 || line.contains(','))
        })
}

/// An arc, or without `to` a final state.
struct Step {
    from: u32,
    to: Option<u32>,
    word: String,
    graph_cost: f64,
    acoustic_cost: f64,
    frames: usize,
}

impl Step {
    fn parse(line: &str) -> Result<Self> {
        let fields: Vec<&str> = line.split_ascii_whitespace().collect();
        let is_weight = |field: &str| field.contains(',') && field.len() > 1;
        let (to, input, word, weight) = match fields[..] {
            [_] => (None, "0", "0", None),
            [_, weight] => (None, "0", "0", Some(weight)),
            [_, to, word] => (Some(to), "0", word, None),
            [_, to, word, weight] if is_weight(weight) => (Some(to), "0", word, Some(weight)),
            [_, to, input, word] => (Some(to), input, word, None),
            [_, to, input, word, weight] => (Some(to), input, word, Some(weight)),
            _ => return Err(Error::invalid("expected an arc or a final state, of 1 to 5 fields")),
        };
        let mut parts = weight.unwrap_or("0,0").split(',');
        let mut cost = |what| number(parts.next().unwrap_or_default(), what);
        let (graph_cost, acoustic_cost) = (cost("the graph cost")?, cost("the acoustic cost")?);
        let transitions = parts.next().map_or(0, |ids| ids.split_terminator('_').count());
        Ok(Self {
            from: number(fields[0], "a state")?,
            to: to.map(|to| number(to, "a state")).transpose()?,
            word: word.to_owned(),
            graph_cost,
            acoustic_cost,
            frames: transitions + usize::from(input != "0" && input != "<eps>"),
        })
    }
}

pub(super) struct Parser {
    origin: Origin,
    options: Arc<Options>,
    words: Option<Result<Arc<Labels>>>,
    notes: Vec<Entry>,
    key: Option<(String, u64)>,
    steps: Vec<Step>,
    has_final: bool,
    after_blank: bool,
}

impl Parser {
    pub(super) fn new(origin: Origin, options: Arc<Options>) -> Self {
        let words = options.labels.clone().map(Ok);
        let (notes, key, steps, has_final, after_blank) = Default::default();
        Self { origin, options, words, notes, key, steps, has_final, after_blank }
    }

    /// The table of `--labels`, or else the one beside the file.
    fn words(&mut self) -> Result<Arc<Labels>> {
        let beside = || {
            let path = self.origin.path.as_ref().map(|path| path.with_file_name("words.txt"));
            let path = path.filter(|path| path.is_file()).ok_or_else(|| {
                Error::invalid("the words are numbers; name their table with --labels words.txt")
            })?;
            self.notes.push(Entry::Note(format!("words are looked up in {}", path.display())));
            Labels::read(&path, self.options.encoding).map(Arc::new)
        };
        self.words.get_or_insert_with(beside).clone()
    }

    fn record(&mut self, steps: &[Step], line: u64) -> Result<Record> {
        let numbered = steps.iter().all(|step| step.word.parse::<u32>().is_ok());
        let needs_table = numbered && steps.iter().any(|step| step.word != "0");
        let table = needs_table.then(|| self.words()).transpose()?;
        let end = steps.iter().map(|step| step.from.max(step.to.unwrap_or(0))).max();
        let end = end.map_or(0, |last| last.saturating_add(1));
        if !steps.is_empty() && steps.iter().all(|step| step.to.is_some()) {
            return Err(Error::invalid("the lattice has no final state; is the file cut short?"));
        }
        let start = steps.first().map_or(0, |step| step.from);
        let frames = frames_from(start, steps);
        let scale = self.options.acoustic_scale.unwrap_or(ACOUSTIC_SCALE);
        let seconds =
            |frame: usize| frame as f64 * self.options.frame_seconds.unwrap_or(FRAME_SECONDS);

        let mut edges = Vec::with_capacity(steps.len());
        for step in steps {
            let word = match &table {
                _ if step.to.is_none() || numbered && step.word == "0" => "",
                Some(table) => table.word(number(&step.word, "a word")?)?,
                None => &step.word,
            };
            if labels::is_blank(word) && word.starts_with('<') {
                return Err(Error::invalid(format!(
                    "{word} is a CTC blank, so this is no word lattice; run lattice-remove-ctc-blank"
                )));
            }
            let is_disambiguation =
                word.strip_prefix('#').is_some_and(|n| n.parse::<u32>().is_ok());
            let word = if is_disambiguation { "" } else { speech::spoken(word) };
            let times = frames.get(&step.from).map(|&at| (seconds(at), seconds(at + step.frames)));
            let scores = (-step.acoustic_cost * scale, -step.graph_cost);
            edges.push(speech::edge((step.from, step.to.unwrap_or(end)), word, scores, times));
        }
        Ok(speech::graph(edges, (start, end), line, &self.options))
    }
}

/// The frame at which each state stands. Empty if the lattice has no alignment.
fn frames_from(start: u32, steps: &[Step]) -> FxHashMap<u32, usize> {
    let mut frames = FxHashMap::default();
    if steps.iter().all(|step| step.frames == 0) {
        return frames;
    }
    let mut leaving = FxHashMap::<u32, Vec<&Step>>::default();
    steps.iter().for_each(|step| leaving.entry(step.from).or_default().push(step));
    let mut pending = vec![(start, 0)];
    while let Some((state, frame)) = pending.pop() {
        frames.entry(state).or_insert(frame);
        let arcs = leaving.remove(&state).unwrap_or_default();
        pending.extend(arcs.iter().filter_map(|arc| Some((arc.to?, frame + arc.frames))));
    }
    frames
}

impl Gatherer for Parser {
    fn starts_segment(&self, line: &str) -> bool {
        let mut fields = line.split_ascii_whitespace();
        let Some(first) = fields.next() else { return false };
        let more = fields.count();
        match first.parse::<u32>() {
            // A key may be a number, like a final state. Kaldi puts a blank line before it.
            Ok(_) => more == 0 && self.after_blank && (self.has_final || self.steps.is_empty()),
            Err(_) => more == 0 || self.after_blank && !line.contains(['\t', ',']),
        }
    }

    fn add(&mut self, line: &str, line_number: u64) -> Result<()> {
        let line = line.trim();
        self.after_blank = line.is_empty();
        if line.is_empty() {
        } else if self.key.is_none() {
            if line.contains('\t') {
                self.key = Some((self.origin.lattice_id(1), line_number));
                return Err(Error::invalid("expected the utterance's key on a line of its own"));
            }
            self.key = Some((line.to_owned(), line_number));
        } else {
            let step = Step::parse(line)?;
            self.has_final |= step.to.is_none();
            self.steps.push(step);
        }
        Ok(())
    }

    fn is_complete(&self) -> bool {
        false
    }

    fn finish(&mut self, error: Option<Error>) -> Vec<Entry> {
        let steps = std::mem::take(&mut self.steps);
        self.has_final = false;
        let Some((key, line)) = self.key.take() else {
            return error.map(Entry::Failure).into_iter().collect();
        };
        let read = || self.record(&steps, line).map_err(|error| error.at(format!("line {line}")));
        let entry = outcome(key, error.map_or_else(read, Err));
        self.notes.drain(..).chain([entry]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{failure, paths, records, records_with};
    use super::*;

    fn with_words() -> Options {
        let words = Labels::parse("words.txt", "<eps> 0\n!SIL 1\nyes 2\nno 3\n#0 4\n").unwrap();
        Options { labels: Some(Arc::new(words)), ..Options::default() }
    }

    #[test]
    fn compact_and_plain_forms_agree() {
        let compact = "7 \n0\t1\t1\t0,5,4\n1\t2\t2\t1,10,5_6\n1\t2\t3\t2,30,7_8\n2\t0.5,0,\n\n";
        let plain = "8 \n0\t1\t4\t1\t0,5\n1\t3\t5\t2\t1,10\n3\t2\t6\t0\n1\t4\t7\t3\t2,30\n\
                     4\t2\t8\t4\n2\t0.5,0\n\n";
        let found = records_with([compact, plain].concat(), with_words());
        assert_eq!([&found[0].segment.id, &found[1].segment.id], ["7", "8"]);
        let expected =
            |end| [(format!("yes@0.01-{end}"), -1.5, -1.5), (format!("no@0.01-{end}"), -3.5, -2.5)];
        assert_eq!(paths(&found[0]), expected("0.03"));
        assert_eq!(paths(&found[1]), expected("0.02"));
    }

    #[test]
    fn words_may_be_spelled_out_and_blank_lines_may_be_anywhere() {
        let found = records("\nutt 1\n\n0 1 yes 1,10,\n\n1 2 2 0,0,\n\n2\n\nnext\n");
        assert_eq!(paths(&found[0]), [("yes 2".into(), -1.0, -1.0)]);
        assert_eq!(found[1].segment.id, "next");
    }

    #[test]
    fn says_what_is_missing() {
        let lattice = "a\n0 1 9 0,0,\n1\n";
        assert!(failure(lattice, Options::default()).contains("--labels words.txt"));
        assert!(failure(lattice, with_words()).contains("words.txt has no word 9"));
        assert!(failure("a\n0 1 2 0,0,\n", with_words()).contains("no final state"));
    }
}
