//! The notation of patterns, which rules share.

use super::Limits;
use super::word_test::WordTest;
use crate::script::fold_without_spaces;
use crate::{Error, nesting};

/// A mistake, and the byte of its line where it stands.
#[derive(Debug)]
pub(super) struct Mistake {
    pub(super) at: usize,
    pub(super) error: Error,
}

impl Mistake {
    pub(super) fn new(at: usize, message: impl Into<String>) -> Self {
        Self { at, error: Error::invalid(message) }
    }

    pub(super) fn locate(self, file: &str, number: usize, line: &str) -> Error {
        let column = line[..self.at].chars().count() + 1;
        self.error.at(format_args!("{file}: line {number}, column {column}"))
    }
}

pub(super) type Parsed<T> = Result<T, Mistake>;

/// The lines of a file that are neither blank nor comments, with their numbers.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    // `#1` is a memory mark.
    let is_comment = |line: &str| {
        line.strip_prefix('#').is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()))
    };
    let lines = (1..).zip(text.lines().map(|line| line.trim_start_matches('\u{feff}').trim_end()));
    lines.filter(move |(_, line)| !line.is_empty() && !is_comment(line.trim_start()))
}

/// A part of a pattern, and the byte where it starts.
#[derive(Debug, Clone)]
pub(super) struct Part {
    pub(super) at: usize,
    pub(super) kind: Kind,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    /// Folded text.
    Literal(String),
    /// Folded text whose last word is in its dictionary form.
    BaseForm(String),
    Word(WordTest),
    /// `!` when true, `+` when false.
    Boundary(bool),
    /// A variable's or a modality function's rule: `NP`, `.kako`.
    Call(String),
    /// `/` and its letters.
    Skip(String),
    /// A numbered variable or a memory mark.
    Bind(String, Box<Part>),
    /// A part that must meet one of the named conditions: `^renyou`, `:人`.
    Constrained(Box<Part>, Vec<String>),
    Sequence(Vec<Part>),
    Choice(Vec<Part>),
    AnyOrder(Vec<Part>),
    /// A place for a movable part, and the part itself where it is given.
    Place(String, Option<Box<Part>>),
    /// Rules only: once or more.
    Repeat(Box<Part>),
    /// Rules only: where form functions (`^`) or semantic constraints (`:`) apply.
    Marked(char, Box<Part>),
}

impl Part {
    pub(super) fn nothing(at: usize) -> Self {
        Self { at, kind: Kind::Sequence(Vec::new()) }
    }

    pub(super) fn children(&self) -> &[Part] {
        match &self.kind {
            Kind::Sequence(parts) | Kind::Choice(parts) | Kind::AnyOrder(parts) => parts,
            Kind::Bind(_, part)
            | Kind::Constrained(part, _)
            | Kind::Place(_, Some(part))
            | Kind::Repeat(part)
            | Kind::Marked(_, part) => std::slice::from_ref(part),
            _ => &[],
        }
    }

    pub(super) fn children_mut(&mut self) -> &mut [Part] {
        match &mut self.kind {
            Kind::Sequence(parts) | Kind::Choice(parts) | Kind::AnyOrder(parts) => parts,
            Kind::Bind(_, part)
            | Kind::Constrained(part, _)
            | Kind::Place(_, Some(part))
            | Kind::Repeat(part)
            | Kind::Marked(_, part) => std::slice::from_mut(part),
            _ => &mut [],
        }
    }

    /// Calls `visit` on this part and on every part inside it.
    pub(super) fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Part)) {
        visit(self);
        self.children().iter().for_each(|child| child.walk(visit));
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Pattern,
    Rule,
}

/// Parses `line[start..]` up to its end or to `=>`, and returns the byte where it stopped.
pub(super) fn parse(
    line: &str,
    start: usize,
    dialect: Dialect,
    limits: &Limits,
) -> Parsed<(Part, usize)> {
    let mut parser = Parser { line, at: start, depth: 0, deepest: 0, dialect, limits };
    let part = parser.choice()?;
    match parser.peek() {
        Some('=') if dialect == Dialect::Pattern && parser.rest().starts_with("=>") => {}
        Some(c) => return Err(parser.unexpected(c)),
        None => {}
    }
    Ok((part, parser.at))
}

struct Parser<'a> {
    line: &'a str,
    at: usize,
    depth: usize,
    /// The depth of the current item's lowest part, which each function after it pushes down.
    deepest: usize,
    dialect: Dialect,
    limits: &'a Limits,
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a str {
        &self.line[self.at..]
    }

    /// Passes white space, and returns the next character.
    fn peek(&mut self) -> Option<char> {
        self.take_while(char::is_whitespace);
        self.rest().chars().next()
    }

    fn eat(&mut self, text: &str) -> bool {
        self.peek();
        let found = self.rest().starts_with(text);
        self.at += if found { text.len() } else { 0 };
        found
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// Takes the next character, and those after it that are `wanted`.
    fn name(&mut self, wanted: fn(&char) -> bool) -> String {
        let start = self.at;
        self.at += 1;
        self.take_while(|c| wanted(&c));
        self.line[start..self.at].to_owned()
    }

    fn unexpected(&self, c: char) -> Mistake {
        Mistake::new(self.at, format!("unexpected {c:?}; put ASCII text in double quotes"))
    }

    fn deeper(&mut self) -> Parsed<()> {
        self.depth += 1;
        self.deepest += 1;
        let most = self.limits.max_nesting;
        if self.deepest > most {
            return Err(Mistake { at: self.at, error: nesting::exceeded(most) });
        }
        Ok(())
    }

    fn choice(&mut self) -> Parsed<Part> {
        let mut parts = vec![self.sequence()?];
        while self.eat("|") {
            parts.push(self.sequence()?);
        }
        Ok(one_or(Kind::Choice, parts))
    }

    fn sequence(&mut self) -> Parsed<Part> {
        let mut parts = Vec::new();
        while self.peek().is_some_and(|c| !"|,)]>}=".contains(c)) {
            parts.push(self.item()?);
        }
        match self.peek() {
            _ if !parts.is_empty() => Ok(one_or(Kind::Sequence, parts)),
            Some(c) => {
                Err(Mistake::new(self.at, format!("expected something to match before {c:?}")))
            }
            None => Err(Mistake::new(self.at, "expected something to match")),
        }
    }

    /// A descriptor with the functions and marks that follow it.
    fn item(&mut self) -> Parsed<Part> {
        let (at, depth, deepest) = (self.at, self.depth, self.deepest);
        self.deepest = depth;
        self.deeper()?;
        let mut part = Part { at, kind: self.descriptor()? };
        loop {
            let in_rule = self.dialect == Dialect::Rule;
            let (next, at) = (self.peek(), self.at);
            let kind = if next == Some('^') && self.starts_function() {
                Kind::Constrained(Box::new(part), vec![self.name(char::is_ascii_lowercase)])
            } else if self.eat(":") {
                Kind::Constrained(Box::new(part), self.categories()?)
            } else if in_rule && self.eat("...") {
                Kind::Repeat(Box::new(part))
            } else if in_rule && (self.eat("^") || self.eat("*")) {
                Kind::Marked(if next == Some('^') { '^' } else { ':' }, Box::new(part))
            } else {
                (self.depth, self.deepest) = (depth, self.deepest.max(deepest));
                return Ok(part);
            };
            self.deeper()?;
            part = Part { at, kind };
        }
    }

    fn starts_function(&self) -> bool {
        self.rest()[1..].starts_with(|c: char| c.is_ascii_lowercase())
    }

    fn categories(&mut self) -> Parsed<Vec<String>> {
        let at = self.at - 1;
        let opened = self.eat("(");
        let names = self.take_while(|c| c != ')');
        if !opened || !self.eat(")") {
            return Err(Mistake::new(at, "expected categories in parentheses, as in N1:(人|動物)"));
        }
        Ok(names.split('|').map(|name| format!(":{}", name.trim())).collect())
    }

    fn descriptor(&mut self) -> Parsed<Kind> {
        let at = self.at;
        let in_rule = self.dialect == Dialect::Rule;
        Ok(match self.peek().unwrap_or(' ') {
            c if !c.is_ascii() => {
                Kind::Literal(folded(at, self.take_while(|c| !c.is_ascii() && !c.is_whitespace()))?)
            }
            '"' => Kind::Literal(self.quoted('"')?),
            '\'' => Kind::BaseForm(self.quoted('\'')?),
            '@' => {
                self.at += 1;
                let opened = self.eat("(");
                let (start, conditions) = (self.at, self.take_while(|c| c != ')'));
                if !opened || !self.eat(")") {
                    return Err(Mistake::new(at, "expected a word test, as in @(pos=名詞)"));
                }
                Kind::Word(WordTest::parse(conditions, start)?)
            }
            c @ ('!' | '+') => {
                self.at += 1;
                Kind::Boundary(c == '!')
            }
            'A'..='Z' => {
                let rule = Kind::Call(self.name(char::is_ascii_uppercase));
                match self.take_while(|c| c.is_ascii_digit()) {
                    "" => rule,
                    _ if in_rule => {
                        return Err(Mistake::new(at, "a rule binds nothing; remove the number"));
                    }
                    _ => {
                        Kind::Bind(self.line[at..self.at].into(), Box::new(Part { at, kind: rule }))
                    }
                }
            }
            '.' if self.starts_function() => Kind::Call(self.name(char::is_ascii_lowercase)),
            '^' if in_rule && self.starts_function() => Kind::Constrained(
                Box::new(Part::nothing(at)),
                vec![self.name(char::is_ascii_lowercase)],
            ),
            '^' => {
                return Err(Mistake::new(
                    at,
                    "a form function follows a descriptor, as in V1^renyou",
                ));
            }
            '/' if !in_rule => Kind::Skip(self.name(char::is_ascii_lowercase)),
            '#' if !in_rule => {
                let name = self.numbered("#1(は|が)")?;
                if self.peek().is_none_or(|c| "|,)]>}=".contains(c)) {
                    return Err(Mistake::new(
                        at,
                        format!("expected something for {name} to remember"),
                    ));
                }
                Kind::Bind(name, Box::new(self.item()?))
            }
            '$' if !in_rule => {
                let name = self.numbered("$1^{ADV2}")?;
                let part = if self.eat("^{") { Some(self.enclosed(at, "}")?) } else { None };
                Kind::Place(name, part.map(Box::new))
            }
            '(' => {
                self.at += 1;
                Kind::Sequence(vec![self.enclosed(at, ")")?])
            }
            c @ ('[' | '<') => {
                self.at += 1;
                let part = self.enclosed(at, if c == '[' { "]" } else { ">" })?;
                Kind::Choice(vec![part, Part::nothing(at)])
            }
            '{' => self.any_order()?,
            c => return Err(self.unexpected(c)),
        })
    }

    fn numbered(&mut self, example: &str) -> Parsed<String> {
        let name = self.name(char::is_ascii_digit);
        if name.len() == 1 {
            return Err(Mistake::new(self.at - 1, format!("expected a number, as in {example}")));
        }
        Ok(name)
    }

    fn enclosed(&mut self, opened: usize, close: &str) -> Parsed<Part> {
        let part = self.choice()?;
        self.close(opened, close).map(|()| part)
    }

    fn close(&mut self, opened: usize, close: &str) -> Parsed<()> {
        if self.eat(close) {
            return Ok(());
        }
        Err(match self.peek() {
            Some(c) if c != '=' => {
                Mistake::new(self.at, format!("expected `{close}`, found `{c}`"))
            }
            _ => Mistake::new(opened, format!("this is never closed; add `{close}`")),
        })
    }

    fn any_order(&mut self) -> Parsed<Kind> {
        let opened = self.at;
        self.at += 1;
        let mut parts = vec![self.choice()?];
        while self.eat(",") {
            parts.push(self.choice()?);
        }
        self.close(opened, "}")?;
        // Each part is matched after every subset of the others.
        let subsets = 2usize.saturating_pow(parts.len() as u32 - 1);
        self.limits.check_size(
            "this, in all its orders,",
            opened,
            subsets.saturating_mul(parts.len()),
        )?;
        Ok(Kind::AnyOrder(parts))
    }

    fn quoted(&mut self, quote: char) -> Parsed<String> {
        let opened = self.at;
        let mut text = String::new();
        let mut characters = self.rest().char_indices().skip(1);
        while let Some((offset, c)) = characters.next() {
            if c == quote {
                self.at += offset + 1;
                return folded(opened, &text);
            }
            text.extend(if c == '\\' { characters.next().map(|(_, c)| c) } else { Some(c) });
        }
        Err(Mistake::new(opened, format!("this is never closed; add `{quote}`")))
    }
}

fn one_or(several: fn(Vec<Part>) -> Kind, mut parts: Vec<Part>) -> Part {
    if parts.len() == 1 { parts.remove(0) } else { Part { at: parts[0].at, kind: several(parts) } }
}

fn folded(at: usize, text: &str) -> Parsed<String> {
    let folded = String::from_iter(fold_without_spaces(text));
    if folded.is_empty() { Err(Mistake::new(at, "the literal is empty")) } else { Ok(folded) }
}
