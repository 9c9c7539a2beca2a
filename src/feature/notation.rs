//! Reads NLTK's notation for feature structures, extended with `|` for disjunction.

use rustc_hash::FxHashMap;

use super::Limits;
use super::structure::{Atom, CATEGORY, SLASH, Sequence};
use crate::preference::{Name, name};
use crate::{Error, Result, nesting};

/// A value as it is written.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Value {
    Atom(Atom),
    Variable(String),
    Features(Vec<(Name, Value)>),
    Sequence(Sequence, Vec<Value>),
    Either(Vec<Value>),
    /// A value with a tag such as `(1)`, which then acts as a variable.
    Tagged(String, Box<Value>),
}

/// A cursor over a text in which a line ends everything, unless it ends with a backslash.
pub(super) struct Reader<'a> {
    text: &'a str,
    rest: &'a str,
    limits: &'a Limits,
    depth: usize,
    /// Each tag of the current line, and the number of the last category to define it. NLTK's tags
    /// end with their category; these last until another category defines them anew.
    tags: FxHashMap<&'a str, usize>,
    categories: usize,
}

pub(super) fn is_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '・') || crate::script::combines(c)
}

impl<'a> Reader<'a> {
    pub(super) fn new(text: &'a str, limits: &'a Limits) -> Self {
        Self { text, rest: text, limits, depth: 0, tags: FxHashMap::default(), categories: 0 }
    }

    /// The byte offset of what comes next.
    pub(super) fn offset(&mut self) -> usize {
        self.skip_space();
        self.text.len() - self.rest.len()
    }

    pub(super) fn place(&self, offset: usize) -> String {
        let before = &self.text[..offset];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        match self.text.contains('\n') {
            true => format!("line {}, column {column}", before.matches('\n').count() + 1),
            false => format!("column {column}"),
        }
    }

    pub(super) fn error<T>(&mut self, message: impl Into<String>) -> Result<T> {
        Err(self.locate(Error::invalid(message)))
    }

    fn locate(&mut self, error: Error) -> Error {
        let offset = self.offset();
        error.at(self.place(offset))
    }

    fn skip_space(&mut self) {
        let is_blank = |c: char| c != '\n' && (c.is_whitespace() || c == '\u{feff}');
        loop {
            self.rest = self.rest.trim_start_matches(is_blank);
            let escaped = self.rest.strip_prefix('\\').map(|s| s.trim_start_matches(is_blank));
            match escaped.and_then(|rest| rest.strip_prefix('\n')) {
                Some(next_line) => self.rest = next_line,
                None => return,
            }
        }
    }

    pub(super) fn peek(&mut self) -> Option<char> {
        self.skip_space();
        self.rest.chars().next()
    }

    pub(super) fn eat(&mut self, token: &str) -> bool {
        self.skip_space();
        self.rest.strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    pub(super) fn at_line_end(&mut self) -> bool {
        matches!(self.peek(), None | Some('\n' | '#'))
    }

    /// Skips comments and blank lines, and says whether anything follows.
    pub(super) fn next_line(&mut self) -> bool {
        self.tags.clear();
        while self.at_line_end() && !self.rest.is_empty() {
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        }
        !self.rest.is_empty()
    }

    /// The longest run of allowed characters that stops short of an arrow.
    pub(super) fn take(&mut self, allowed: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest;
        let stops = |&(at, c): &(usize, char)| !allowed(c) || rest[at..].starts_with("->");
        let length = rest.char_indices().find(stops).map_or(rest.len(), |(at, _)| at);
        self.rest = &rest[length..];
        &rest[..length]
    }

    /// Text in quotes. As in NLTK, a backslash escapes in values but not in terminals.
    pub(super) fn quoted(&mut self, has_escapes: bool) -> Result<Name> {
        let (quote, mut text) = (self.peek(), String::new());
        let mut chars = self.rest.chars();
        chars.next();
        while let Some(c) = chars.next().filter(|&c| c != '\n') {
            if Some(c) == quote {
                self.rest = chars.as_str();
                return Ok(name(&text));
            }
            text.extend(if c == '\\' && has_escapes { chars.next() } else { Some(c) });
        }
        self.error("this quote is never closed")
    }

    /// A category of a rule, such as `VP[NUM=?n]/NP`, and its name.
    pub(super) fn category(&mut self) -> Result<(Name, Value)> {
        self.categories += 1;
        let tag = self.tag(true)?;
        self.skip_space();
        let category = name(self.take(|c| is_word(c) || c == '-'));
        if category.is_empty() {
            return self
                .error("expected a category's name, with any features right after it: NP[NUM=sg]");
        }
        let value = self.features(Some(Value::Atom(Atom::Text(category.clone()))))?;
        Ok((category, tagged(tag, value)))
    }

    /// Any value, or a disjunction of them.
    pub(super) fn value(&mut self) -> Result<Value> {
        self.nested(|this| {
            let tag = this.tag(true)?;
            let mut choices = vec![this.choice()?];
            while this.eat("|") {
                choices.push(this.choice()?);
            }
            let value = if choices.len() == 1 { choices.remove(0) } else { Value::Either(choices) };
            Ok(tagged(tag, value))
        })
    }

    fn nested(&mut self, read: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        let most = self.limits.max_nesting;
        if self.depth == most {
            return Err(self.locate(nesting::exceeded(most)));
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    /// Reads `(1)`, unless it is a tuple.
    fn tag(&mut self, defines: bool) -> Result<Option<String>> {
        self.skip_space();
        let Some(inside) = self.rest.strip_prefix('(') else { return Ok(None) };
        let after = inside.trim_start_matches(|c: char| c.is_ascii_digit());
        let number = &inside[..inside.len() - after.len()];
        let starts_value = |rest: &&str| !rest.trim_start().starts_with([',', ']', ')', '}', '|']);
        let after = after.strip_prefix(')').filter(|rest| !defines || starts_value(rest));
        let Some(after) = after.filter(|_| !number.is_empty()) else { return Ok(None) };
        if defines && self.tags.insert(number, self.categories) == Some(self.categories) {
            return self.error(format!("({number}) is already in use; renumber it"));
        }
        let Some(category) = self.tags.get(number) else {
            return self.error(format!("tag an earlier value with ({number})"));
        };
        self.rest = after;
        Ok(Some(format!("({number}) {category}")))
    }

    fn reference(&mut self) -> Result<Value> {
        match self.tag(false)? {
            Some(tag) => Ok(Value::Variable(tag)),
            None => self.error("expected a tag such as (1)"),
        }
    }

    fn choice(&mut self) -> Result<Value> {
        match self.peek() {
            Some('\'' | '"') => return Ok(Value::Atom(Atom::Text(self.quoted(true)?))),
            Some('[') if self.starts_list() => return self.sequence("]", [Sequence::List; 2]),
            Some('[') => return self.features(None),
            Some('(') => return self.sequence(")", [Sequence::Tuple, Sequence::Concatenation]),
            Some('{') => return self.sequence("}", [Sequence::Set, Sequence::Union]),
            Some('<') => return self.logic(),
            _ => {}
        }
        let word = self.word()?;
        if self.rest.starts_with('[') { self.features(Some(word)) } else { Ok(word) }
    }

    /// A variable, or an atom without quotes.
    fn word(&mut self) -> Result<Value> {
        let is_variable = self.eat("?");
        let word = name(self.take(|c| is_word(c) || c == '-'));
        Ok(Value::Atom(match &*word {
            "" => return self.error("expected a value; put one with punctuation in quotes"),
            _ if is_variable => return Ok(Value::Variable(word.to_string())),
            "True" | "False" => Atom::Boolean(&*word == "True"),
            "None" => Atom::None,
            _ => word.parse().map_or(Atom::Text(word), Atom::Integer),
        }))
    }

    fn feature_name(&mut self) -> Name {
        self.skip_space();
        name(self.take(|c| !c.is_whitespace() && !"()<>\"'-=[],|".contains(c)))
    }

    /// Whether the bracket opens `[a, b]` rather than `[A=a]`.
    fn starts_list(&mut self) -> bool {
        let start = self.rest;
        self.eat("[");
        let is_list = !self.eat("]")
            && (self.eat("->") || !(self.eat("+") || self.eat("-")))
            && (self.feature_name().is_empty() || !(self.eat("=") || self.eat("->")));
        self.rest = start;
        is_list
    }

    /// The brackets and the slash, if any, that follow a category.
    fn features(&mut self, category: Option<Value>) -> Result<Value> {
        let mut features = Vec::from_iter(category.map(|category| (CATEGORY.into(), category)));
        if self.rest.starts_with('[') && self.eat("[") {
            while !self.eat("]") {
                features.push(self.feature()?);
                if !self.eat(",") && self.peek() != Some(']') {
                    return self.error("expected `,` or `]`");
                }
            }
        }
        if self.eat("/") {
            let missing = self.nested(|this| {
                let (tag, category) = (this.tag(true)?, this.word()?);
                Ok(tagged(tag, this.features(Some(category))?))
            });
            features.push((SLASH.into(), missing?));
        }
        features.sort_by(|a: &(Name, _), b| a.0.cmp(&b.0));
        match features.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => self.error(format!("{} is given twice just before here", pair[0].0)),
            None => Ok(Value::Features(features)),
        }
    }

    fn feature(&mut self) -> Result<(Name, Value)> {
        let sign = if self.eat("+") { Some(true) } else { self.eat("-").then_some(false) };
        let name = self.feature_name();
        let value = match sign {
            _ if name.is_empty() => return self.error("expected a feature's name or `]`"),
            Some(sign) => Value::Atom(Atom::Boolean(sign)),
            None if self.eat("->") => self.reference()?,
            None if self.eat("=") => self.value()?,
            None => return self.error(format!("expected `=` and a value for {name}")),
        };
        Ok((name, value))
    }

    /// Values between brackets: of the first kind with commas, of the second with a plus.
    fn sequence(&mut self, close: &str, kinds: [Sequence; 2]) -> Result<Value> {
        self.rest = &self.rest[1..];
        // The empty set is written {/}.
        self.eat("/");
        let (mut items, mut kind) = (Vec::new(), kinds[0]);
        while !self.eat(close) {
            items.push(if self.eat("->") { self.reference()? } else { self.value()? });
            if self.eat("+") {
                kind = kinds[1];
            } else if !self.eat(",") && !self.rest.starts_with(close) {
                return self.error(format!("expected `,` or `{close}`, or `=` after a feature"));
            }
        }
        // Parentheses around a disjunction only group it.
        if let (Sequence::Tuple, [Value::Either(_)]) = (kind, &items[..]) {
            return Ok(items.remove(0));
        }
        Ok(Value::Sequence(kind, items))
    }

    fn logic(&mut self) -> Result<Value> {
        let closes = |&(at, c): &(usize, char)| c == '>' && !self.rest[..at].ends_with('-');
        let Some((end, _)) = self.rest.char_indices().take_while(|c| c.1 != '\n').find(closes)
        else {
            return self.error("this `<` is never closed");
        };
        let mut expression = self.rest[1..end].to_owned();
        if let Some((function, argument)) =
            expression.strip_prefix("app(?").and_then(|inside| inside.split_once(','))
        {
            expression = format!("?{function}({}", argument.trim_start());
        }
        if let Err(error) = super::logic::check(&expression, self.limits) {
            return Err(self.locate(error.at("in the logical expression")));
        }
        let text = |text: &str| Value::Atom(Atom::Text(text.into()));
        let mut pieces = expression.split('?');
        let mut items = Vec::from_iter(pieces.next().map(text));
        for piece in pieces {
            let after = piece.trim_start_matches(is_word);
            let variable = name(&piece[..piece.len() - after.len()]);
            items.extend([Value::Variable(variable.to_string()), text(after)]);
        }
        self.rest = &self.rest[end + 1..];
        Ok(Value::Sequence(Sequence::Logic, items))
    }
}

fn tagged(tag: Option<String>, value: Value) -> Value {
    match tag {
        Some(tag) => Value::Tagged(tag, Box::new(value)),
        None => value,
    }
}
