//! The ARPA text format, as SRILM, KenLM, Kaldi and Sphinx read and write it.

use std::f32::consts::LN_10;
use std::io::{self, BufRead, Write};

use rustc_hash::FxHashMap;

use super::level::{Level, Row};
use super::{MAX_ORDER, Ngram, Tokens, Vocabulary};
use crate::{Error, Result, script};

/// An n-gram's tokens, padded with zeros.
type Key = [u32; MAX_ORDER];

#[derive(Clone, Copy)]
struct Scores {
    score: f32,
    backoff: f32,
}

/// Reads a model. It is over characters if nearly every token is one, and otherwise over words.
pub(crate) fn read(input: impl BufRead) -> Result<Ngram> {
    let mut parser = Parser::default();
    for (line, number) in input.lines().zip(1..) {
        let line = line.map_err(|error| Error::invalid(error.to_string()));
        line.and_then(|line| parser.line(line.trim_ascii()))
            .map_err(|e| e.at(format!("line {number}")))?;
    }
    parser.finish()
}

#[derive(Default)]
struct Parser {
    section: Section,
    declared: Vec<usize>,
    ids: FxHashMap<String, u32>,
    names: Vec<String>,
    orders: Vec<FxHashMap<Key, Scores>>,
    rows: Vec<usize>,
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Section {
    #[default]
    Preamble,
    Header,
    Grams(usize),
    End,
}

impl Parser {
    fn line(&mut self, line: &str) -> Result<()> {
        let heading = line.strip_prefix('\\').and_then(|rest| rest.strip_suffix("-grams:"));
        match (self.section, heading) {
            (Section::Preamble, _) if line == "\\data\\" => {
                self.section = Section::Header;
                self.names = Vocabulary::SPECIAL.map(str::to_owned).into();
                self.ids = self.names.iter().cloned().zip(0..).collect();
            }
            (Section::Preamble | Section::End, _) => {}
            _ if line.is_empty() => {}
            _ if line == "\\end\\" => self.section = Section::End,
            (_, Some(order)) => match order.parse() {
                Ok(order) if (1..=self.declared.len()).contains(&order) => {
                    self.section = Section::Grams(order)
                }
                _ => {
                    return Err(Error::invalid(format!(
                        "`{line}` has no `ngram {order}=` line in the header"
                    )));
                }
            },
            (Section::Header, _) => self.declaration(line)?,
            (Section::Grams(order), _) => self.gram(order, line)?,
        }
        Ok(())
    }

    fn declaration(&mut self, line: &str) -> Result<()> {
        let order = self.declared.len() + 1;
        let compact: String = line.split_ascii_whitespace().collect();
        let count =
            compact.strip_prefix(&format!("ngram{order}=")).and_then(|count| count.parse().ok());
        self.declared
            .push(count.ok_or_else(|| Error::invalid(format!("expected `ngram {order}=COUNT`")))?);
        if order > MAX_ORDER {
            return Err(Error::invalid(format!(
                "gstar holds orders up to {MAX_ORDER}; train a lower one"
            )));
        }
        self.orders.push(FxHashMap::default());
        self.rows.push(0);
        Ok(())
    }

    fn gram(&mut self, order: usize, line: &str) -> Result<()> {
        let fields: Vec<&str> = line.split_ascii_whitespace().collect();
        if !(order + 1..=order + 2).contains(&fields.len()) {
            return Err(Error::invalid(format!(
                "expected a score, {order} token(s) and perhaps a back-off"
            )));
        }
        let number = |field: &str| match field.parse::<f32>() {
            Ok(value) if value < 99.0 => Ok(value.max(-99.0) * LN_10),
            _ => Err(Error::invalid(format!("`{field}` is not a log10 probability"))),
        };
        let score = number(fields[0])?;
        let backoff = fields.get(order + 1).map_or(Ok(0.0), |field| number(field))?;
        let mut key = Key::default();
        for (id, &name) in key.iter_mut().zip(&fields[1..=order]) {
            let name = Vocabulary::SPECIAL
                .into_iter()
                .find(|s| s.eq_ignore_ascii_case(name))
                .unwrap_or(name);
            *id = self.ids.get(name).copied().unwrap_or_else(|| {
                self.ids.insert(name.to_owned(), self.names.len() as u32);
                self.names.push(name.to_owned());
                self.names.len() as u32 - 1
            });
        }
        self.orders[order - 1].insert(key, Scores { score, backoff });
        self.rows[order - 1] += 1;
        Ok(())
    }

    fn finish(mut self) -> Result<Ngram> {
        match self.section {
            Section::Preamble => {
                return Err(Error::invalid("no `\\data\\` line: not an ARPA file"));
            }
            Section::End if self.rows.first().is_some_and(|&unigrams| unigrams > 0) => {}
            Section::End => return Err(Error::invalid("there are no 1-grams")),
            _ => return Err(Error::invalid("no `\\end\\` line: the file is cut short")),
        }
        if let Some(n) = (0..self.rows.len()).find(|&n| self.rows[n] != self.declared[n]) {
            let (order, declared, found) = (n + 1, self.declared[n], self.rows[n]);
            return Err(Error::invalid(format!(
                "the header promises {declared} {order}-grams, but there are {found}; correct the header"
            )));
        }
        self.complete();
        let mut parents: Vec<Key> = vec![Key::default()];
        let mut orders = Vec::new();
        for (n, grams) in self.orders.into_iter().enumerate() {
            let mut grams: Vec<(Key, Scores)> = grams.into_iter().collect();
            grams.sort_unstable_by_key(|gram| gram.0);
            let row = |&(key, Scores { score, backoff }): &(Key, Scores)| {
                let parent = parents.partition_point(|parent| parent[..n] < key[..n]) as u32;
                Row { parent, token: key[n], score, backoff }
            };
            orders.push(grams.iter().map(row).collect());
            parents = grams.into_iter().map(|gram| gram.0).collect();
        }
        let tokens = kind_of_token(&self.names[Vocabulary::SPECIAL.len()..]);
        Ok(Ngram {
            vocabulary: Vocabulary::new(self.names, tokens)?,
            levels: Level::pack(&orders, 0.0)?,
        })
    }

    /// Adds the prefixes and suffixes that pruning removed, with the scores they back off to.
    fn complete(&mut self) {
        let missing = Scores { score: f32::NAN, backoff: 0.0 };
        for n in (1..self.orders.len()).rev() {
            let (lower, higher) = self.orders.split_at_mut(n);
            for part in higher[0].keys().flat_map(|key| [padded(&key[..n]), padded(&key[1..=n])]) {
                lower[n - 1].entry(part).or_insert(missing);
            }
        }
        let possible =
            self.orders[0].values().map(|gram| gram.score).filter(|&score| score > -60.0);
        let unseen = possible.fold(0.0, f32::min) - LN_10;
        for token in 0..self.names.len() as u32 {
            let gram = self.orders[0].entry(padded(&[token])).or_insert(missing);
            gram.score = if gram.score.is_nan() { unseen } else { gram.score };
        }
        for n in 1..self.orders.len() {
            let (lower, higher) = self.orders.split_at_mut(n);
            for (key, gram) in higher[0].iter_mut().filter(|(_, gram)| gram.score.is_nan()) {
                gram.score = lower[n - 1][&padded(&key[..n])].backoff
                    + lower[n - 1][&padded(&key[1..=n])].score;
            }
        }
    }
}

fn padded(tokens: &[u32]) -> Key {
    std::array::from_fn(|at| tokens.get(at).copied().unwrap_or(0))
}

fn kind_of_token(names: &[String]) -> Tokens {
    let is_marker = |name: &str| name.len() > 2 && name.starts_with('<') && name.ends_with('>');
    let long =
        names.iter().filter(|name| !is_marker(name) && script::clusters(name).count() > 1).count();
    let has = |token: &str| names.iter().any(|name| name == token);
    // Among the thousands of characters of an unspaced script, `|` and `▁` are only themselves.
    let spaces =
        &Vocabulary::SPACES[..if names.len() < 1000 { Vocabulary::SPACES.len() } else { 2 }];
    match spaces.iter().any(|space| has(space)) {
        _ if long * 20 > names.len() => Tokens::Words,
        true => Tokens::CharactersAndSpaces,
        false => Tokens::Characters,
    }
}

pub(crate) fn write(model: &Ngram, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "\\data\\")?;
    for (size, order) in model.sizes().iter().zip(1..) {
        writeln!(out, "ngram {order}={size}")?;
    }
    for order in 1..=model.order() {
        writeln!(out, "\n\\{order}-grams:")?;
        write_below(model, order, 0..model.levels[0].len() as u32, &mut Vec::new(), out)?;
    }
    writeln!(out, "\n\\end\\")
}

/// Writes the n-grams of `order` that start with `history` and go on with one of `nodes`.
fn write_below<'a>(
    model: &'a Ngram,
    order: usize,
    nodes: std::ops::Range<u32>,
    history: &mut Vec<&'a str>,
    out: &mut impl Write,
) -> io::Result<()> {
    let level = &model.levels[history.len()];
    for node in nodes {
        history.push(model.vocabulary.name(level.token(node)));
        if history.len() < order {
            write_below(model, order, level.children(node), history, out)?;
        } else {
            let score = if history[..] == ["<s>"] { -99.0 } else { level.score(node) / LN_10 };
            write!(out, "{score:.4}\t{}", history.join(" "))?;
            if level.is_context(node) {
                write!(out, "\t{:.4}", level.backoff(node) / LN_10)?;
            }
            writeln!(out)?;
        }
        history.pop();
    }
    Ok(())
}
