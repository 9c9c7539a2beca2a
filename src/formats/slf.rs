//! HTK's standard lattice format, and the dialect of pocketsphinx.
//!
//! In HTK a node's time is the end of its word, and a link scores the word it leads to. In
//! pocketsphinx the time is the start, and a link scores the word it leaves.

use std::borrow::Cow;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lines::{Gatherer, number, outcome};
use super::text::TextReader;
use super::{Entry, Implied, Options, Origin, Record, speech};
use crate::{Error, Result};

/// pocketsphinx's default `-bestpathlw`, which its lattices do not state.
const SPHINX_LANGUAGE_WEIGHT: f64 = 9.5;
/// Its default `-ascale`, the divisor of the acoustic scores in its posteriors.
const SPHINX_POSTERIOR_SCALE: f64 = 20.0;
/// Stands for a posterior printed as 0, which is merely small.
const LEAST_POSTERIOR: f64 = 1e-12;

pub(super) struct Parser {
    origin: Origin,
    options: Arc<Options>,
    count: u64,
    lattice: Lattice,
}

#[derive(Default)]
struct Lattice {
    first_line: Option<u64>,
    by_sphinx: bool,
    by_julius: bool,
    /// An escaped word is not UTF-8, and one word is too little to be sure of another encoding.
    has_guessed_word: bool,
    header: FxHashMap<String, String>,
    nodes: FxHashMap<u32, Node>,
    links: Vec<Link>,
    link_lines: usize,
}

#[derive(Default)]
struct Node {
    time: Option<f64>,
    word: Option<String>,
}

#[derive(Default)]
struct Link {
    from: u32,
    to: u32,
    word: Option<String>,
    acoustic: f64,
    language: Option<f64>,
    pronunciation: f64,
    posterior: Option<f64>,
}

impl Parser {
    pub(super) fn new(origin: Origin, options: Arc<Options>) -> Self {
        Self { origin, options, count: 0, lattice: Lattice::default() }
    }

    /// Splits a line into `name=value` fields.
    fn fields<'a>(&mut self, mut line: &'a str) -> Result<Vec<(&'a str, Cow<'a, str>)>> {
        let mut fields = Vec::new();
        while !line.is_empty() && !line.starts_with('#') {
            let named = line.split_once('=').filter(|(name, _)| !name.contains([' ', '\t']));
            let Some((name, rest)) = named else {
                return Err(Error::invalid("expected fields of the form name=value"));
            };
            let (value, rest) = split_value(rest);
            fields.push((name, self.unescape(value)?));
            line = rest.trim_ascii_start();
        }
        Ok(fields)
    }

    /// HTK writes a backslash before a quote, and bytes beyond ASCII as three octal digits.
    fn unescape<'a>(&mut self, value: &'a str) -> Result<Cow<'a, str>> {
        if !value.contains('\\') {
            return Ok(value.into());
        }
        let mut bytes = Vec::new();
        let mut rest = value.as_bytes();
        while let Some((&first, after)) = rest.split_first() {
            let (byte, after) = match (first, after) {
                (b'\\', [a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', after @ ..]) => {
                    ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), after)
                }
                (b'\\', [escaped, after @ ..]) => (*escaped, after),
                _ => (first, after),
            };
            bytes.push(byte);
            rest = after;
        }
        match String::from_utf8(bytes) {
            Ok(value) => Ok(value.into()),
            Err(error) => {
                self.lattice.has_guessed_word |= self.options.encoding.is_none();
                let word = TextReader::new(Box::new(error.as_bytes()), self.options.encoding);
                word.into_string().map(Cow::from).map_err(|_| {
                    Error::invalid(format!("name the encoding of {value} with --encoding"))
                })
            }
        }
    }
}

/// A value and what follows it. An opening quote that is never closed is part of the word.
fn split_value(text: &str) -> (&str, &str) {
    if let Some(quote) = text.chars().next().filter(|c| matches!(c, '"' | '\'')) {
        let inner = &text[1..];
        let closes = |&(at, _): &(usize, &str)| {
            !inner[..at].ends_with('\\')
                && inner[at + 1..].chars().next().is_none_or(char::is_whitespace)
        };
        if let Some((at, _)) = inner.match_indices(quote).find(closes) {
            return (&inner[..at], &inner[at + 1..]);
        }
    }
    text.split_once([' ', '\t']).unwrap_or((text, ""))
}

impl Gatherer for Parser {
    fn starts_segment(&self, line: &str) -> bool {
        let line = line.trim_start();
        !self.lattice.nodes.is_empty()
            && ["VERSION=", "V=", "UTTERANCE=", "U=", "N=", "NODES=", "# Lattice"]
                .iter()
                .any(|start| line.starts_with(start))
    }

    fn add(&mut self, line: &str, line_number: u64) -> Result<()> {
        let line = line.trim();
        if line.starts_with('#') {
            let comment = line.to_ascii_lowercase();
            self.lattice.by_sphinx |= comment.contains("pocketsphinx");
            self.lattice.by_julius |= comment.contains("julius");
        }
        // A lone full stop separates lattices in one file.
        if line.is_empty() || line.starts_with('#') || line == "." {
            return Ok(());
        }
        self.lattice.first_line.get_or_insert(line_number);
        self.lattice.link_lines += usize::from(line.starts_with("J="));
        let fields = self.fields(line)?;
        match fields[0].0 {
            "I" => self.lattice.add_node(fields),
            "J" => self.lattice.add_link(fields),
            _ => {
                let owned = fields.into_iter().map(|(name, value)| (name.into(), value.into()));
                self.lattice.header.extend(owned);
                Ok(())
            }
        }
    }

    fn is_complete(&self) -> bool {
        let lattice = &self.lattice;
        let has =
            |names, count: usize| lattice.value(names).and_then(|n| n.parse().ok()) == Some(count);
        has(&["L", "LINKS"], lattice.link_lines) && has(&["N", "NODES"], lattice.nodes.len())
    }

    fn finish(&mut self, error: Option<Error>) -> Vec<Entry> {
        let lattice = std::mem::take(&mut self.lattice);
        let Some(line) = lattice.first_line else {
            return error.map(Entry::Failure).into_iter().collect();
        };
        self.count += 1;
        let name = lattice.value(&["UTTERANCE", "U"]).map(str::to_owned);
        let id = name.unwrap_or_else(|| self.origin.lattice_id(self.count));
        let read = || lattice.record(line, &self.options).map_err(|e| e.at(format!("line {line}")));
        let guess = "the escaped words' encoding is a guess; to be sure, name it with --encoding";
        let note = lattice.has_guessed_word.then(|| Entry::Note(guess.into()));
        note.into_iter().chain([outcome(id, error.map_or_else(read, Err))]).collect()
    }
}

impl Lattice {
    fn add_node(&mut self, fields: Vec<(&str, Cow<str>)>) -> Result<()> {
        let node = self.nodes.entry(number(&fields[0].1, "I=")?).or_default();
        for (name, value) in fields {
            match name {
                "t" | "time" => node.time = Some(number(&value, "t=")?),
                "W" | "WORD" => node.word = Some(value.into()),
                "L" => return Err(Error::invalid("sub-lattices are not read; expand them first")),
                _ => {}
            }
        }
        Ok(())
    }

    fn add_link(&mut self, fields: Vec<(&str, Cow<str>)>) -> Result<()> {
        let (mut link, mut from, mut to) = (Link::default(), None, None);
        for (name, value) in fields {
            match name {
                "S" | "START" => from = Some(number(&value, "S=")?),
                "E" | "END" => to = Some(number(&value, "E=")?),
                "W" | "WORD" => link.word = Some(value.into()),
                "a" | "acoustic" => link.acoustic = self.logarithm(&value, "a=")?,
                "l" | "language" => link.language = Some(self.logarithm(&value, "l=")?),
                "r" => link.pronunciation = self.logarithm(&value, "r=")?,
                "p" => link.posterior = Some(number(&value, "p=")?),
                _ => {}
            }
        }
        (link.from, link.to) =
            from.zip(to).ok_or_else(|| Error::invalid("a link needs S= and E="))?;
        self.links.push(link);
        Ok(())
    }

    /// A score as a natural logarithm. `base=0` says that scores are plain probabilities.
    fn logarithm(&self, score: &str, field: &str) -> Result<f64> {
        let score: f64 = number(score, field)?;
        Ok(match self.setting::<f64>(&["base"])? {
            None => score,
            Some(0.0) => score.ln(),
            Some(base) => score * base.ln(),
        })
    }

    fn value(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|&name| self.header.get(name)).map(String::as_str)
    }

    fn setting<T: std::str::FromStr>(&self, names: &[&str]) -> Result<Option<T>> {
        self.value(names).map(|value| number(value, format_args!("{}=", names[0]))).transpose()
    }

    fn check_counts(&self) -> Result<()> {
        for (names, what, found) in [
            (["N", "NODES"], "nodes", self.nodes.len()),
            (["L", "LINKS"], "links", self.links.len()),
        ] {
            match self.setting::<usize>(&names)? {
                Some(stated) if stated == found => {}
                Some(stated) => {
                    return Err(Error::invalid(format!(
                        "the header says {stated} {what}, but there are {found}; is the file cut short?"
                    )));
                }
                None => {
                    return Err(Error::invalid(
                        "no N= and L= count this lattice; or the one before has more than it says",
                    ));
                }
            }
        }
        Ok(())
    }

    fn node(&self, id: u32) -> Result<&Node> {
        self.nodes
            .get(&id)
            .ok_or_else(|| Error::invalid(format!("no line I={id} defines node {id}")))
    }

    /// The node that the header names, or else the only one that `linked` never gives.
    fn terminal(&self, name: &str, linked: impl Fn(&Link) -> u32) -> Result<u32> {
        if let Some(stated) = self.setting(&[name])? {
            return Ok(stated);
        }
        let linked: FxHashSet<u32> = self.links.iter().map(linked).collect();
        match self.nodes.keys().filter(|node| !linked.contains(node)).collect::<Vec<_>>()[..] {
            [&only] => Ok(only),
            ref all => Err(Error::invalid(format!(
                "{} nodes could be the {name}; name one with {name}= in the header",
                all.len()
            ))),
        }
    }

    /// Scores are divided by the language weight, which puts every engine's on one scale.
    fn record(&self, line: u64, options: &Options) -> Result<Record> {
        self.check_counts()?;
        self.links
            .iter()
            .try_for_each(|link| self.node(link.from).and(self.node(link.to)).map(drop))?;
        let mut start = self.terminal("start", |link| link.to)?;
        let mut end = self.terminal("end", |link| link.from)?;
        let only_posteriors = |link: &Link| link.posterior.is_some() && link.language.is_none();
        let sphinx = self.by_sphinx || start > end && self.links.iter().all(only_posteriors);

        let usual_weight = if sphinx { SPHINX_LANGUAGE_WEIGHT } else { 1.0 };
        let stated_weight = self.setting(&["lmscale"])?.unwrap_or(usual_weight);
        let weight = if stated_weight > 0.0 { stated_weight } else { 1.0 };
        let acoustic_scale = self.setting(&["acscale"])?.unwrap_or(1.0) / weight;
        let acoustic_scale = options.acoustic_scale.unwrap_or(acoustic_scale);
        let pronunciation_scale = self.setting(&["prscale"])?.unwrap_or(1.0) / weight;
        let penalty = self.setting(&["wdpenalty"])?.unwrap_or(0.0) / weight;
        let time_scale: f64 = self.setting(&["tscale"])?.unwrap_or(1.0);

        let posterior = |link: &Link| link.posterior.map(|p| p.max(LEAST_POSTERIOR));
        let mut leaving = FxHashMap::<u32, f64>::default();
        for link in &self.links {
            *leaving.entry(link.from).or_default() += posterior(link).unwrap_or(0.0);
        }
        let spoken = |word| if sphinx { sphinx_word(word) } else { speech::spoken(word) };
        let mut edges = Vec::with_capacity(self.links.len() + 1);
        for link in &self.links {
            let (from, to) = (self.node(link.from)?, self.node(link.to)?);
            let word = link.word.as_ref().or(if sphinx { from } else { to }.word.as_ref());
            let word = word.map_or("!NULL", String::as_str);
            let language = match posterior(link).filter(|_| sphinx && link.language.is_none()) {
                // Along any path these sum to the language model's score, plus a constant.
                Some(p) => (p / leaving[&link.from]).ln() - link.acoustic / SPHINX_POSTERIOR_SCALE,
                None => link.language.unwrap_or(0.0) * stated_weight / weight,
            };
            let scores = (
                link.acoustic * acoustic_scale + link.pronunciation * pronunciation_scale,
                language + if word == "!NULL" { 0.0 } else { penalty },
            );
            let seconds = from.time.zip(to.time).map(|(a, b)| (a * time_scale, b * time_scale));
            edges.push(speech::edge((link.from, link.to), spoken(word), scores, seconds));
        }

        // No link speaks for the word of one terminal node.
        let outer = self.node(if sphinx { end } else { start })?;
        let word = spoken(outer.word.as_deref().unwrap_or_default());
        if !word.is_empty() {
            let added = (0..).find(|id| !self.nodes.contains_key(id)).unwrap_or_default();
            let time = outer.time.map(|time| time * time_scale);
            let (nodes, seconds) = if sphinx {
                ((std::mem::replace(&mut end, added), added), time.zip(time))
            } else {
                ((added, std::mem::replace(&mut start, added)), Some(0.0).zip(time))
            };
            edges.push(speech::edge(nodes, word, (0.0, 0.0), seconds));
        }
        let mut record = speech::graph(edges, (start, end), line, options);
        record.implied.profile = self.by_julius.then_some(Implied::JULIUS);
        Ok(record)
    }
}

/// Its dictionary has `b.` beside `b`, and `the(2)` for a second pronunciation.
fn sphinx_word(word: &str) -> &str {
    let numbered = word.strip_suffix(')').and_then(|word| word.rsplit_once('('));
    let word = numbered.filter(|(_, n)| n.parse::<u8>().is_ok()).map_or(word, |(word, _)| word);
    speech::spoken(word.strip_suffix('.').filter(|letter| letter.len() == 1).unwrap_or(word))
}

#[cfg(test)]
mod tests {
    use super::super::testing::{failure, paths, records};
    use super::*;
    use crate::api::Unit;

    const HTK: &str = "VERSION=1.0\nUTTERANCE=\"take 1\"\nlmscale=10 wdpenalty=-5\nN=4 L=4\n\
        I=0 t=0 W=!NULL\nI=1 t=0.3 W=\\'em\nI=2 t=0.4 W=them\nI=3 t=0.5 W=</s>\n\
        J=0 S=0 E=1 a=-100 l=-2\nJ=1 S=0 E=2 a=-120 l=-1\nJ=2 S=1 E=3 a=-30\nJ=3 S=2 E=3 a=-10\n";

    #[test]
    fn htk_words_end_at_their_node() {
        let record = &records(HTK)[0];
        assert_eq!((record.segment.id.as_str(), record.segment.unit()), ("take 1", Unit::Word));
        let expected =
            [("them@0.00-0.40".into(), -13.0, -2.0), ("'em@0.00-0.30".into(), -13.0, -3.0)];
        assert_eq!(paths(record), expected);
    }

    #[test]
    fn pocketsphinx_words_start_at_their_node() {
        let lattice = "# Lattice generated by PocketSphinx\nVERSION=1.0\nstart=3\nend=0\nN=4\tL=4\n\
            I=0\tt=0.9\tW=!SENT_END\nI=1\tt=0.2\tW=b.\nI=2\tt=0.3\tW=the(2)\nI=3\tt=0\tW=!SENT_START\n\
            J=0\tS=1\tE=0\ta=-19\tp=1.02\nJ=1\tS=2\tE=0\ta=-38\tp=0\n\
            J=2\tS=3\tE=1\ta=0\tp=1.02\nJ=3\tS=3\tE=2\ta=0\tp=0\n";
        let found = paths(&records(lattice)[0]);
        assert_eq!(found[0], ("b@0.20-0.90".into(), -2.0, 0.95));
        assert!(found[1].0 == "the@0.30-0.90" && found[1].2.is_finite(), "{found:?}");
    }

    #[test]
    fn reads_other_bases_octal_escapes_and_a_word_on_the_start_node() {
        let lattice =
            "NODES=2 LINKS=1\nbase=10\nI=0 WORD=\\346\\235\\261\nI=1 W=京\nJ=0 START=0 END=1 a=-1";
        let record = &records(lattice)[0];
        assert_eq!(paths(record), [("東 京".into(), -2.303, 0.0)]);
        assert_eq!(record.segment.unit(), Unit::Character);
    }

    #[test]
    fn a_bad_lattice_fails_alone() {
        let found =
            records([HTK, &HTK.replace("a=-30", "a=x"), &HTK[..HTK.len() - 18], HTK].concat());
        let errors: Vec<_> = found.iter().map(|r| r.error.as_ref().map(Error::to_string)).collect();
        let [None, Some(number), Some(short), None] = &errors[..] else { panic!("{errors:?}") };
        assert_eq!(number, "line 23: a= must be a number, not \"x\"");
        assert!(short.contains("says 4 links, but there are 3"), "{short}");
        assert!(failure(HTK.replace("E=3", "E=9"), Options::default()).contains("defines node 9"));
    }
}
