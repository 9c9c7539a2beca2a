//! What JSGF and SRGS grammars consist of, and the syntax that their text forms share.

use super::Notation;
use super::cursor::{Cursor, shorten};
use crate::pcfg::Limits;
use crate::{Error, Result, nesting};

/// A file's rules and declarations. Each `usize` is a place in it.
#[derive(Debug, Default)]
pub(super) struct Module {
    pub(super) definitions: Vec<Definition>,
    /// JSGF: the grammar's own name.
    pub(super) name: String,
    /// JSGF: names such as `polite.start` and `polite.*`.
    pub(super) imports: Vec<(String, usize)>,
    /// SRGS.
    pub(super) root: Option<(String, usize)>,
    /// SRGS: what references are relative to.
    pub(super) base: Option<String>,
    /// SRGS: tokens are telephone keys.
    pub(super) is_dtmf: bool,
    pub(super) ignored_elements: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct Definition {
    pub(super) name: String,
    pub(super) is_public: bool,
    pub(super) body: Expansion,
    pub(super) at: usize,
}

#[derive(Debug)]
pub(super) enum Expansion {
    Token(String),
    /// A rule by its name, or failing that a special rule or a class.
    Name(String, usize),
    /// SRGS: a rule of another file.
    Uri {
        uri: String,
        media_type: Option<String>,
        at: usize,
    },
    Sequence(Vec<Expansion>),
    Alternatives(Vec<(f64, Expansion)>),
    Repeat(Box<Expansion>, Repeat),
    Tagged(Box<Expansion>, Vec<String>),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Repeat {
    pub(super) least: u32,
    pub(super) most: Option<u32>,
    /// Of each repetition beyond the least.
    pub(super) probability: f64,
}

impl Repeat {
    fn new(least: u32, most: Option<u32>) -> Self {
        Self { least, most, probability: 0.5 }
    }

    /// Reads SRGS's `3`, `0-1` or `2-`, which stands at `at`.
    pub(super) fn parse(
        file: Cursor,
        at: usize,
        counts: &str,
        probability: Option<&str>,
        limits: &Limits,
    ) -> Result<Self> {
        let malformed = || {
            let counts = shorten(counts);
            file.error_at(
                at,
                format!("`{counts}` is no repeat count; write 3, 0-1 or 2-, the lower first"),
            )
        };
        let count = |text: &str| match text.trim() {
            digits if digits.is_empty() || !digits.bytes().all(|b| b.is_ascii_digit()) => {
                Err(malformed())
            }
            digits => {
                digits.parse().ok().filter(|&count| count <= limits.max_repeat).ok_or_else(|| {
                    let what = format!("the repeat count {}", shorten(digits));
                    file.locate(at, Error::limit(what, limits.max_repeat, "--max-repeat"))
                })
            }
        };
        let (least, most) = counts.split_once('-').unwrap_or((counts, counts));
        let least = count(least)?;
        let mut repeat =
            Self::new(least, (!most.trim().is_empty()).then(|| count(most)).transpose()?);
        if repeat.most.is_some_and(|most| most < least) {
            return Err(malformed());
        }
        if let Some(probability) = probability {
            repeat.probability = file.weight(at, probability)?;
        }
        if repeat.probability > 1.0 {
            return Err(file.error_at(at, "a repeat probability must lie between 0 and 1"));
        }
        Ok(repeat)
    }
}

impl Expansion {
    pub(super) const NOTHING: Self = Self::Sequence(Vec::new());

    pub(super) fn with_tag(self, tag: String) -> Self {
        match self {
            Self::Tagged(item, mut tags) => {
                tags.push(tag);
                Self::Tagged(item, tags)
            }
            item => Self::Tagged(Box::new(item), vec![tag]),
        }
    }

    pub(super) fn token(file: Cursor, at: usize, text: &str) -> Result<Self> {
        file.check_decoded(at, text)?;
        Ok(Self::Token(text.trim().to_owned()))
    }
}

pub(super) fn too_deep(file: Cursor, at: usize, limits: &Limits) -> Error {
    file.locate(at, nesting::exceeded(limits.max_nesting))
}

/// Reads JSGF or ABNF.
pub(super) struct Reader<'a> {
    pub(super) file: Cursor<'a>,
    pub(super) notation: Notation,
    pub(super) limits: &'a Limits,
}

impl<'a> Reader<'a> {
    /// Skips white space and comments.
    pub(super) fn peek(&mut self) -> Result<Option<char>> {
        loop {
            self.file.take_while(char::is_whitespace);
            if self.file.eat("//") {
                self.file.take_while(|c| c != '\n' && c != '\r');
            } else if self.file.rest().starts_with("/*") {
                self.file.between("/*", "*/")?;
            } else {
                return Ok(self.file.peek());
            }
        }
    }

    pub(super) fn expect(&mut self, mark: &str) -> Result<()> {
        self.peek()?;
        if self.file.eat(mark) { Ok(()) } else { Err(self.file.expected(&format!("`{mark}`"))) }
    }

    /// A bare token or a name, which may be empty.
    pub(super) fn word(&mut self) -> Result<&'a str> {
        self.peek()?;
        let reserved = if self.notation == Notation::Abnf { "$!?" } else { "" };
        let is_plain = |c| !"\";=|*+<>()[]{}/".contains(c) && !reserved.contains(c);
        Ok(self.file.take_while(|c| !c.is_whitespace() && is_plain(c)))
    }

    /// What follows a rule's name.
    pub(super) fn definition(
        &mut self,
        name: &str,
        is_public: bool,
        at: usize,
    ) -> Result<Definition> {
        self.expect("=")?;
        let (body, _) = self.alternatives(0)?;
        if self.peek()? == Some('=') {
            return Err(self.file.error("expected `;` at the end of the rule before this one"));
        }
        self.expect(";")?;
        Ok(Definition { name: name.to_owned(), is_public, body, at })
    }

    /// Here and below, `depth` counts the groups around, and the number returned those within.
    fn alternatives(&mut self, depth: usize) -> Result<(Expansion, usize)> {
        let (mut alternatives, mut height) = (Vec::new(), 0);
        loop {
            let mut weight = 1.0;
            if self.peek()? == Some('/') {
                let (at, text) = (self.file.at, self.file.within_line("/", "/")?);
                weight = self.file.weight(at, text)?;
            }
            let mut items = Vec::new();
            while !matches!(self.peek()?, None | Some('|' | ')' | ']' | ';' | '=')) {
                let (item, item_height) = self.item(depth)?;
                items.push(item);
                height = height.max(item_height);
            }
            if items.is_empty() {
                return Err(self.file.expected("a word, a rule or a group"));
            }
            alternatives.push((weight, Expansion::Sequence(items)));
            if !self.file.eat("|") {
                return Ok((Expansion::Alternatives(alternatives), height));
            }
        }
    }

    fn item(&mut self, depth: usize) -> Result<(Expansion, usize)> {
        let (mut item, mut height) = match self.file.peek() {
            Some('(') => self.group("(", ")", depth)?,
            Some('[') => {
                let (group, height) = self.group("[", "]", depth)?;
                (Expansion::Repeat(Box::new(group), Repeat::new(0, Some(1))), height)
            }
            _ => (self.atom()?, 0),
        };
        loop {
            let (next, at) = (self.peek()?, self.file.at);
            let repeat = match (next, self.notation) {
                (Some('{'), _) => {
                    item = item.with_tag(self.tag()?);
                    continue;
                }
                (Some('!'), Notation::Abnf) => {
                    self.file.eat("!");
                    self.word()?;
                    continue;
                }
                (Some('<'), Notation::Abnf) => {
                    let content = self.file.within_line("<", ">")?.trim_end();
                    let weighted = content.strip_suffix('/').and_then(|rest| rest.split_once('/'));
                    let (counts, probability) =
                        weighted.map_or((content, None), |(c, p)| (c, Some(p)));
                    Repeat::parse(self.file, at, counts, probability, self.limits)?
                }
                (Some('*' | '+' | '?'), Notation::Abnf) => {
                    return Err(self.file.error(
                        "this character is reserved; quote it, or repeat with <0->, <1-> or <0-1>",
                    ));
                }
                (Some(mark @ ('*' | '+')), _) => {
                    self.file.next_char();
                    Repeat::new(u32::from(mark == '+'), None)
                }
                _ => return Ok((item, height)),
            };
            (item, height) = (Expansion::Repeat(Box::new(item), repeat), height + 1);
            if depth + height > self.limits.max_nesting {
                return Err(too_deep(self.file, at, self.limits));
            }
        }
    }

    fn group(&mut self, open: &str, close: &str, depth: usize) -> Result<(Expansion, usize)> {
        let start = self.file;
        if depth >= self.limits.max_nesting {
            return Err(too_deep(self.file, self.file.at, self.limits));
        }
        self.file.eat(open);
        self.peek()?;
        if self.file.eat(close) {
            return Ok((Expansion::NOTHING, 1));
        }
        let (group, height) = self.alternatives(depth + 1)?;
        if self.file.eat(close) {
            Ok((group, height + 1))
        } else {
            Err(start.unclosed(open, close))
        }
    }

    pub(super) fn tag(&mut self) -> Result<String> {
        match self.notation {
            Notation::Abnf if self.file.rest().starts_with("{!{") => {
                self.file.between("{!{", "}!}").map(str::to_owned)
            }
            Notation::Abnf => self.file.between("{", "}").map(str::to_owned),
            _ => self.file.escaped("{", "}"),
        }
    }

    fn atom(&mut self) -> Result<Expansion> {
        let (file, at) = (self.file, self.file.at);
        match (self.file.peek(), self.notation) {
            (Some('{'), _) => Ok(Expansion::NOTHING),
            (Some('"'), Notation::Abnf) => {
                Expansion::token(file, at, self.file.between("\"", "\"")?)
            }
            (Some('"'), _) => Expansion::token(file, at, &self.file.escaped("\"", "\"")?),
            (Some('$'), Notation::Abnf) => self.reference(),
            (Some('<'), Notation::Jsgf) => Ok(Expansion::Name(self.file.angled()?.to_owned(), at)),
            _ => match self.word()? {
                "" => Err(self
                    .file
                    .expected("a word, a rule or a group (quote a word that has such characters)")),
                word => Expansion::token(file, at, word),
            },
        }
    }

    /// ABNF's `$name`, `$<file#name>` or `$<[a-z]>`.
    fn reference(&mut self) -> Result<Expansion> {
        let at = self.file.at;
        self.file.eat("$");
        if self.file.peek() != Some('<') {
            return Ok(Expansion::Name(self.word()?.to_owned(), at));
        }
        let uri = self.file.angled()?.to_owned();
        if uri.starts_with('[') {
            return Ok(Expansion::Name(uri, at));
        }
        Ok(Expansion::Uri { uri, media_type: self.media_type()?, at })
    }

    pub(super) fn media_type(&mut self) -> Result<Option<String>> {
        let has_one = self.file.rest().starts_with("~<");
        has_one.then(|| self.file.within_line("~<", ">").map(str::to_owned)).transpose()
    }

    /// What stands in `<` and `>`.
    pub(super) fn angled(&mut self, what: &str) -> Result<&'a str> {
        if self.peek()? == Some('<') { self.file.angled() } else { Err(self.file.expected(what)) }
    }
}
