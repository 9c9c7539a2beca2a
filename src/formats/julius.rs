//! What Julius prints: for each utterance its n-best list, with `-lattice` its word graph, and
//! with `-confnet` its confusion network. Its logarithms have base 10.

use std::f64::consts::LN_10;
use std::path::Path;
use std::sync::Arc;

use super::lines::{Gatherer, number, outcome};
use super::{Entry, Format, Implied, Options, Origin, Record, spacing, speech};
use crate::api::segment::Input;
use crate::api::{Frames, Hypothesis, Scale};
use crate::{Error, Result};

/// The default of `-lmp2`, assumed when the log does not state it.
const LANGUAGE_WEIGHT: f64 = 8.0;
const FRAME_SECONDS: f64 = 0.01;
const GRAPH: &str = "--- begin wordgraph data ---";
const NETWORK: &str = "---- begin confusion network ---";

/// Whether only Julius would print this line.
pub(super) fn is_characteristic(line: &str) -> bool {
    ["sentence1:", "pass1_best:", "STAT: ", "Stat: ", GRAPH, NETWORK]
        .iter()
        .any(|start| line.starts_with(start))
}

pub(super) struct Parser {
    format: Format,
    origin: Origin,
    options: Arc<Options>,
    language_weight: f64,
    count: u64,
    utterance: Utterance,
}

#[derive(Default)]
struct Utterance {
    name: Option<String>,
    /// The line of its first result.
    line: Option<u64>,
    section: Section,
    sentences: Vec<Hypothesis>,
    graph: Option<Vec<Word>>,
    network: Option<Vec<Vec<(String, f32)>>>,
}

#[derive(Default, PartialEq, Eq)]
enum Section {
    #[default]
    Log,
    Graph,
    Network,
    Ended,
}

/// A word of the graph.
#[derive(Default)]
struct Word {
    id: u32,
    first_frame: u32,
    last_frame: u32,
    text: String,
    acoustic_average: f64,
    left: Vec<u32>,
    left_scores: Vec<f64>,
    has_right: bool,
}

impl Word {
    /// Reads `2: [13..15] left=0 right=12 left_lscore=-10.06 name="ツ" AMavg=-26.9`.
    fn parse(line: &str) -> Result<Self> {
        let parts = || {
            let (id, rest) = line.split_once(": [")?;
            let (frames, rest) = rest.split_once(']')?;
            let (first, last) = frames.split_once("..")?;
            let (before, rest) = rest.split_once(" name=\"")?;
            let (text, after) = rest.split_once("\" ")?;
            Some((id, first, last, text, before.split(' ').chain(after.split(' '))))
        };
        let (id, first, last, text, fields) = parts().ok_or_else(|| {
            Error::invalid("expected a word, as in `0: [0..12] ... name=\"a\" ...`")
        })?;
        let mut word = Self {
            id: number(id, "a word's id")?,
            first_frame: number(first, "a frame")?,
            last_frame: number(last, "a frame")?,
            text: speech::spoken(text).to_owned(),
            ..Self::default()
        };
        for (name, value) in fields.filter_map(|field| field.split_once('=')) {
            let values = value.split(',');
            match name {
                "left" => word.left = values.map(|v| number(v, name)).collect::<Result<_>>()?,
                "left_lscore" => {
                    word.left_scores = values.map(|v| number(v, name)).collect::<Result<_>>()?;
                }
                "right" => word.has_right = true,
                "AMavg" => word.acoustic_average = number(value, name)?,
                _ => {}
            }
        }
        Ok(word)
    }
}

/// Reads `(ツ:0.637)  (ス:0.248)(-:0.000)`, in which `-` is no word.
fn parse_slot(mut line: &str) -> Result<Vec<(String, f32)>> {
    let mut slot = Vec::new();
    while !line.is_empty() {
        let candidate = line.match_indices(')').find_map(|(end, _)| {
            let (word, posterior) = line.get(1..end)?.rsplit_once(':')?;
            Some((word, posterior.parse().ok()?, &line[end + 1..]))
        });
        let Some((word, posterior, rest)) = candidate.filter(|_| line.starts_with('(')) else {
            return Err(Error::invalid("expected candidates, as in `(a:0.900)(-:0.100)`"));
        };
        slot.push((if word == "-" { "" } else { speech::spoken(word) }.to_owned(), posterior));
        line = rest.trim_start();
    }
    Ok(slot)
}

/// What follows `name`, a number and a colon.
fn numbered<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    let (rank, rest) = line.strip_prefix(name)?.split_once(':')?;
    rank.parse::<u32>().ok().map(|_| rest.trim())
}

/// Whether Julius says that it has no result.
fn gives_up(line: &str) -> bool {
    line.starts_with("<search failed") || line.starts_with("<input rejected")
}

impl Parser {
    pub(super) fn new(format: Format, origin: Origin, options: Arc<Options>) -> Self {
        let (count, utterance) = Default::default();
        Self { format, origin, options, language_weight: LANGUAGE_WEIGHT, count, utterance }
    }

    fn add_log_line(&mut self, line: &str, line_number: u64) -> Result<()> {
        let utterance = &mut self.utterance;
        if let Some(text) = numbered(line, "sentence") {
            utterance.sentences.push(Hypothesis { text: text.to_owned(), score: None });
        } else if let Some((score, last)) =
            numbered(line, "score").zip(utterance.sentences.last_mut())
        {
            last.score = Some(number(score.split(' ').next().unwrap_or_default(), "a score")?);
        } else if line == GRAPH {
            (utterance.section, utterance.graph) = (Section::Graph, Some(Vec::new()));
        } else if line == NETWORK {
            (utterance.section, utterance.network) = (Section::Network, Some(Vec::new()));
        } else if !gives_up(line) {
            if let Some((_, path)) = line.split_once("input speechfile: ") {
                utterance.name = Path::new(path).file_stem().map(|s| s.to_string_lossy().into());
            } else if let Some((_, rest)) = line.split_once("pass2 LM weight =") {
                let weight = rest.split_whitespace().next().and_then(|weight| weight.parse().ok());
                self.language_weight = weight.filter(|&w| w > 0.0).unwrap_or(LANGUAGE_WEIGHT);
            }
            return Ok(());
        }
        utterance.line.get_or_insert(line_number);
        Ok(())
    }

    fn record(&self, utterance: Utterance, line: u64) -> Result<Record> {
        let Utterance { mut sentences, graph, network, section, .. } = utterance;
        if matches!(section, Section::Graph | Section::Network) {
            return Err(Error::invalid("a graph or network never ends; is the file cut short?"));
        }
        let best =
            sentences.first().map(|one| spacing::join(one.text.split(' ').map(speech::spoken)));
        let scale = LN_10 * self.options.acoustic_scale.unwrap_or(1.0 / self.language_weight);
        let mut record = match (self.format, graph.filter(|words| !words.is_empty()), network) {
            (Format::Julius, Some(words), _) => self.graph(&words, best.as_deref(), scale, line),
            (Format::Julius | Format::JuliusConfnet, _, Some(slots)) => self.network(&slots, line),
            (Format::JuliusConfnet, ..) if best.is_some() => {
                return Err(Error::invalid(
                    "there is no confusion network; run Julius with -confnet",
                ));
            }
            _ => {
                // With -quiet there are no scores.
                sentences.iter_mut().for_each(|one| one.score = one.score.map(|s| s * scale));
                let mut record = speech::nbest(sentences, line, &self.options);
                record.segment.set_scale(Scale::LogProbability);
                record
            }
        };
        record.implied.profile = Some(Implied::JULIUS);
        Ok(Record { best, ..record })
    }

    /// Node n + 1 stands after word n.
    fn graph(&self, words: &[Word], best: Option<&str>, scale: f64, line: u64) -> Record {
        let node = |id: u32| id.saturating_add(1);
        let end = words.iter().map(|word| node(node(word.id))).max().unwrap_or(0);
        let first_frame = words.iter().map(|word| word.first_frame).min();
        let last_frame = words.iter().map(|word| word.last_frame).max();
        let frame_seconds = self.options.frame_seconds.unwrap_or(FRAME_SECONDS);
        let mut edges = Vec::new();
        for word in words {
            let (first, after) = (f64::from(word.first_frame), f64::from(word.last_frame) + 1.0);
            let seconds = Some((first * frame_seconds, after * frame_seconds));
            let acoustic = word.acoustic_average * (after - first) * scale;
            let mut enter = |from, language: f64| {
                let scores = (acoustic, language * LN_10 / self.language_weight);
                edges.push(speech::edge((from, node(word.id)), &word.text, scores, seconds));
            };
            if word.left.is_empty() && Some(word.first_frame) == first_frame {
                enter(0, 0.0);
            }
            for (at, &left) in word.left.iter().enumerate() {
                enter(node(left), word.left_scores.get(at).copied().unwrap_or(0.0));
            }
            if !word.has_right && Some(word.last_frame) == last_frame {
                edges.push(speech::edge((node(word.id), end), "", (0.0, 0.0), None));
            }
        }
        // The graph's scores are approximate, and Julius's own sentence is its exact best.
        if let Some(best) = best {
            speech::favour(&mut edges, end, &best.replace(' ', ""));
        }
        speech::graph(edges, (0, end), line, &self.options)
    }

    fn network(&self, slots: &[Vec<(String, f32)>], line: u64) -> Record {
        let frames = Frames::pack(slots.iter().map(|slot| slot.iter().map(|(w, p)| (&**w, *p))));
        let mut record = Record::new(String::new(), Some(line), Input::Slots(frames));
        record.segment.set_scale(Scale::Probability);
        let labels = slots.iter().flatten().map(|(word, _)| word.as_str());
        record.segment.set_unit(speech::unit(labels, &self.options));
        record
    }
}

impl Gatherer for Parser {
    fn starts_segment(&self, line: &str) -> bool {
        let line = line.trim();
        self.utterance.line.is_some()
            && (line.starts_with("sentence1:")
                || line.starts_with("pass1_best")
                || line.contains("input speechfile: ")
                || gives_up(line)
                || line == GRAPH && self.utterance.graph.is_some())
    }

    fn add(&mut self, line: &str, line_number: u64) -> Result<()> {
        let line = line.trim();
        let utterance = &mut self.utterance;
        match utterance.section {
            _ if line.is_empty() => {}
            Section::Log | Section::Ended => self.add_log_line(line, line_number)?,
            Section::Graph if line.starts_with("--- end") => utterance.section = Section::Log,
            Section::Network if line.starts_with("---- end") => utterance.section = Section::Ended,
            Section::Graph => utterance.graph.get_or_insert_default().push(Word::parse(line)?),
            Section::Network => utterance.network.get_or_insert_default().push(parse_slot(line)?),
        }
        Ok(())
    }

    fn is_complete(&self) -> bool {
        self.utterance.section == Section::Ended
    }

    fn finish(&mut self, error: Option<Error>) -> Vec<Entry> {
        let mut utterance = std::mem::take(&mut self.utterance);
        let Some(line) = utterance.line else {
            let empty =
                || (self.count == 0).then(|| Error::invalid("Julius printed no result here"));
            return error.or_else(empty).map(Entry::Failure).into_iter().collect();
        };
        self.count += 1;
        let id = utterance.name.take().unwrap_or_else(|| self.origin.lattice_id(self.count));
        let read =
            || self.record(utterance, line).map_err(|error| error.at(format!("line {line}")));
        vec![outcome(id, error.map_or_else(read, Err))]
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{failure, frames, paths, records, records_with};
    use super::*;

    const LOG: &str = "\
STAT: include config: a.jconf
\t(-lmp2) pass2 LM weight = 10.0  ins. penalty = -2.0
Stat: adin_file: input speechfile: in/one.wav
pass1_best: <s> ア </s>
sentence1: <s> ア メ </s>
cmscore1: 1.000 0.500 0.500 1.000
score1: -100.0 (AM: -90.0  LM: -10.0)
sentence2: <s> カ メ </s>
score2: -110.0
--- begin wordgraph data ---
0: [0..9] right=1,2 wid=0 name=\"<s>\" lname=\"<s>\" AMavg=0.0
1: [10..19] left=0 right=3 left_lscore=-10.0 wid=4 name=\"ア\" lname=\"ア\" AMavg=-1.0
2: [10..19] left=0 right=3 left_lscore=-20.0 wid=5 name=\"カ\" lname=\"カ\" AMavg=-2.0
3: [20..34] left=1,2 left_lscore=0.0,-10.0 wid=6 name=\"メ\" lname=\"メ\" AMavg=0.0
--- end wordgraph data ---
---- begin confusion network ---
(<s>:1.000)  (-:0.000)
(ア:0.700)  (カ:0.200)(:):0.100)
---- end confusion network ---
Stat: adin_file: input speechfile: in/two.wav
<search failed>
";

    fn as_format(format: Format) -> Record {
        records_with(LOG, Options { format: Some(format), ..Options::default() }).remove(0)
    }

    #[test]
    fn each_utterance_is_one_segment_and_the_graph_is_preferred() {
        let found = records(LOG);
        assert_eq!(found.iter().map(|r| r.segment.id.as_str()).collect::<Vec<_>>(), ["one", "two"]);
        assert_eq!(found[0].best.as_deref(), Some("アメ"));
        let expected = [
            ("ア@0.10-0.20 メ@0.20-0.35".into(), -2.303, -2.303),
            ("カ@0.10-0.20 メ@0.20-0.35".into(), -4.605, -6.908),
        ];
        assert_eq!(paths(&found[0]), expected);
    }

    #[test]
    fn julius_own_sentence_is_the_best_path() {
        let found = paths(&records(LOG.replace("sentence1: <s> ア", "sentence1: <s> カ"))[0]);
        assert_eq!(found[0], ("カ@0.10-0.20 メ@0.20-0.35".into(), 2.313, -6.908));
        assert_eq!(found[1..], paths(&records(LOG)[0]));
    }

    #[test]
    fn the_other_two_outputs_can_be_asked_for() {
        assert_eq!(
            frames(&as_format(Format::JuliusConfnet)),
            ":1.00 :0.00|ア:0.70 カ:0.20 :):0.10"
        );
        let Some(Input::Nbest(list)) = as_format(Format::JuliusNbest).segment.input else {
            panic!()
        };
        let shown: Vec<_> =
            list.hypotheses.iter().map(|h| format!("{} {:.1}", h.text, h.score())).collect();
        assert_eq!(shown, ["アメ -23.0", "カメ -25.3"]);
    }

    #[test]
    fn a_log_that_is_cut_short_says_so() {
        let cut = &LOG[..LOG.find("--- end").unwrap()];
        assert!(failure(cut, Options::default()).contains("cut short"));
    }
}
