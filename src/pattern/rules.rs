//! The definitions of variables, functions, skip markers and categories.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashSet;

use super::syntax::{self, Dialect, Kind, Mistake, Parsed, Part};
use super::word_test::WordTest;
use super::{DEFAULT_RULES, File, Limits};
use crate::{Error, Result};

/// One line of a rule file. The lines that define one name are its alternatives.
#[derive(Debug)]
pub(super) struct Line<'a> {
    pub(super) body: Part,
    file: &'a str,
    number: usize,
    text: &'a str,
}

impl Line<'_> {
    fn locate(&self, mistake: Mistake) -> Error {
        mistake.locate(self.file, self.number, self.text)
    }
}

/// Definitions in which every name is defined and no rule starts with itself.
#[derive(Debug)]
pub(super) struct Rules<'a> {
    lines: BTreeMap<&'a str, Vec<Line<'a>>>,
    /// The keys of `lines`, which a large dictionary looks up millions of times.
    names: FxHashSet<&'a str>,
}

impl<'a> Rules<'a> {
    /// The built-in rules, less those that the user's file defines anew.
    pub(super) fn new(user: Option<File<'a>>, limits: &Limits) -> Result<Self> {
        let built_in = File { name: "the built-in rules", text: DEFAULT_RULES };
        let mut lines = read(built_in, &Limits::default())?;
        if let Some(file) = user {
            lines.extend(read(file, limits)?);
        }
        let rules = Self { names: lines.keys().copied().collect(), lines };
        for line in rules.lines.values().flatten() {
            rules.check_names(&line.body).map_err(|mistake| line.locate(mistake))?;
        }
        rules.check_left_recursion()?;
        Ok(rules)
    }

    pub(super) fn lines(&self, name: &str) -> &[Line<'a>] {
        self.lines.get(name).map_or(&[], Vec::as_slice)
    }

    /// The tests of a form function or a category, any of which satisfies it.
    pub(super) fn tests(&self, name: &str) -> Vec<&WordTest> {
        self.lines(name).iter().filter_map(|line| word_tests(&line.body)).flatten().collect()
    }

    /// The rules that a skip marker may use: its own, or else one for each of its letters.
    pub(super) fn skips(&self, marker: &str) -> Vec<String> {
        if self.names.contains(marker) {
            return vec![marker.into()];
        }
        marker.chars().skip(1).map(|letter| String::from_iter(['/', letter])).collect()
    }

    pub(super) fn check_names(&self, part: &Part) -> Parsed<()> {
        let check = |name: &String| {
            if self.names.contains(name.as_str()) {
                return Ok(());
            }
            let kin = self.lines.keys().filter(|known| kind_of(known) == kind_of(name));
            let kin: Vec<_> = kin.take(60).copied().collect();
            let kind = kind_of(name).unwrap_or("category");
            Err(Mistake::new(
                part.at,
                format!("no rule defines the {kind} {name}; there are {}", kin.join(" ")),
            ))
        };
        match &part.kind {
            Kind::Call(name) => check(name)?,
            Kind::Constrained(_, names) => names.iter().try_for_each(check)?,
            Kind::Skip(marker) => self.skips(marker).iter().try_for_each(check)?,
            _ => {}
        }
        part.children().iter().try_for_each(|child| self.check_names(child))
    }

    fn check_left_recursion(&self) -> Result<()> {
        let may_be_empty = self.closure(|lines, known| {
            lines.iter().any(|line| first_calls(&line.body, known, &mut Vec::new()))
        });
        let calls = |line: &Line| {
            let mut calls = Vec::new();
            first_calls(&line.body, &may_be_empty, &mut calls);
            calls
        };
        let sound = self.closure(|lines, known| {
            lines.iter().flat_map(calls).all(|(_, name)| known.contains(name.as_str()))
        });
        // Each unsound rule starts with an unsound rule, so following them ends on a cycle.
        let next = |name: &str| {
            let mut all = self
                .lines(name)
                .iter()
                .flat_map(|line| calls(line).into_iter().map(move |call| (line, call)));
            all.find(|(_, (_, name))| !sound.contains(name.as_str()))
        };
        let first = self.lines.keys().find_map(|name| next(name));
        match std::iter::successors(first, |(_, (_, name))| next(name)).nth(self.lines.len()) {
            Some((line, (at, name))) => Err(line.locate(Mistake::new(
                at,
                format!("{name} can start with itself; write the repetition with `...`"),
            ))),
            None => Ok(()),
        }
    }

    /// The least set of names that holds every rule for which `belongs` is true.
    fn closure(&self, belongs: impl Fn(&[Line], &BTreeSet<&str>) -> bool) -> BTreeSet<&str> {
        let mut known = BTreeSet::new();
        loop {
            let before = known.len();
            for (&name, lines) in &self.lines {
                if !known.contains(name) && belongs(lines, &known) {
                    known.insert(name);
                }
            }
            if known.len() == before {
                return known;
            }
        }
    }
}

fn read<'a>(file: File<'a>, limits: &Limits) -> Result<BTreeMap<&'a str, Vec<Line<'a>>>> {
    let mut lines = BTreeMap::<_, Vec<_>>::new();
    for (number, text) in syntax::lines(file.text) {
        let locate = |mistake: Mistake| mistake.locate(file.name, number, text);
        let (name, body) = definition(text, limits).map_err(locate)?;
        lines.entry(name).or_default().push(Line { body, file: file.name, number, text });
        if lines.len() > limits.max_pattern_rules {
            let error = Error::limit(
                "the number of names",
                limits.max_pattern_rules,
                "--max-pattern-rules",
            );
            return Err(locate(Mistake { at: 0, error }));
        }
    }
    Ok(lines)
}

fn definition<'a>(line: &'a str, limits: &Limits) -> Parsed<(&'a str, Part)> {
    let name =
        line.split_once('=').map(|(name, _)| name).filter(|name| kind_of(name.trim()).is_some());
    let name = name.ok_or_else(|| {
        Mistake::new(
            0,
            "expected a name such as NP, .kako, /k, ^renyou or :人, then `=` and its definition",
        )
    })?;
    let (body, _) = syntax::parse(line, name.len() + 1, Dialect::Rule, limits)?;
    let name = name.trim();
    if name.starts_with(['^', ':']) && word_tests(&body).is_none() {
        return Err(Mistake::new(
            body.at,
            format!("{name} must be word tests, as in @(form=語幹) | @(pos=名詞)"),
        ));
    }
    Ok((name, body))
}

fn kind_of(name: &str) -> Option<&'static str> {
    let mut characters = name.chars();
    let (sign, rest) = (characters.next()?, characters.as_str());
    let lower = rest.chars().all(|c| c.is_ascii_lowercase());
    match sign {
        '/' if lower => Some("skip marker"),
        '.' if lower && !rest.is_empty() => Some("modality function"),
        '^' if lower && !rest.is_empty() => Some("form function"),
        ':' if !rest.is_empty() && !rest.contains(['|', ')', ' ']) => Some("category"),
        _ if name.chars().all(|c| c.is_ascii_uppercase()) => Some("variable"),
        _ => None,
    }
}

fn word_tests(body: &Part) -> Option<Vec<&WordTest>> {
    match &body.kind {
        Kind::Word(test) => Some(vec![test]),
        Kind::Choice(parts) => {
            Some(parts.iter().map(word_tests).collect::<Option<Vec<_>>>()?.concat())
        }
        _ => None,
    }
}

/// Lists the rules that a part can call before it has matched anything, and returns whether it can
/// match nothing at all.
fn first_calls(
    part: &Part,
    may_be_empty: &BTreeSet<&str>,
    calls: &mut Vec<(usize, String)>,
) -> bool {
    let mut children = part.children().iter();
    match &part.kind {
        Kind::Literal(_) | Kind::BaseForm(_) | Kind::Word(_) => false,
        Kind::Call(name) => {
            calls.push((part.at, name.clone()));
            may_be_empty.contains(name.as_str())
        }
        Kind::Choice(_) => {
            children.filter(|child| first_calls(child, may_be_empty, calls)).count() > 0
        }
        Kind::AnyOrder(_) => {
            children.filter(|child| !first_calls(child, may_be_empty, calls)).count() == 0
        }
        _ => children.all(|child| first_calls(child, may_be_empty, calls)),
    }
}
