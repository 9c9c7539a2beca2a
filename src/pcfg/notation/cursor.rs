//! A place in a grammar file.

use std::fmt::Display;

use crate::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub(super) name: &'a str,
    pub(super) text: &'a str,
    /// In bytes.
    pub(super) at: usize,
}

/// Sums of weights stay finite.
const HIGHEST_WEIGHT: f64 = 1e100;

impl<'a> Cursor<'a> {
    pub(super) fn new(name: &'a str, text: &'a str) -> Self {
        Self { name, text: text.trim_start_matches('\u{feff}'), at: 0 }
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub(super) fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub(super) fn next_char(&mut self) -> Option<char> {
        self.peek().inspect(|c| self.at += c.len_utf8())
    }

    pub(super) fn eat(&mut self, expected: &str) -> bool {
        let found = self.rest().starts_with(expected);
        self.at += if found { expected.len() } else { 0 };
        found
    }

    pub(super) fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// What stands between `open`, which is next, and `close`.
    pub(super) fn between(&mut self, open: &str, close: &str) -> Result<&'a str> {
        let rest = &self.rest()[open.len()..];
        let length = rest.find(close).ok_or_else(|| self.unclosed(open, close))?;
        self.at += open.len() + length + close.len();
        Ok(&rest[..length])
    }

    /// The same, where `close` must be on the same line.
    pub(super) fn within_line(&mut self, open: &str, close: &str) -> Result<&'a str> {
        let start = *self;
        let content = self.between(open, close)?;
        if content.contains(['\n', '\r']) { Err(start.unclosed(open, close)) } else { Ok(content) }
    }

    /// The same, where a backslash takes the meaning from `close` and from itself.
    pub(super) fn escaped(&mut self, open: &str, close: &str) -> Result<String> {
        let (start, mut content) = (*self, String::new());
        self.eat(open);
        while !self.eat(close) {
            if self
                .rest()
                .strip_prefix('\\')
                .is_some_and(|r| r.starts_with(close) || r.starts_with('\\'))
            {
                self.next_char();
            }
            content.push(self.next_char().ok_or_else(|| start.unclosed(open, close))?);
        }
        Ok(content)
    }

    /// The name in `<name>`, or the set in `<[a-z]>`.
    pub(super) fn angled(&mut self) -> Result<&'a str> {
        let start = self.at;
        self.within_line("<", if self.rest().starts_with("<[") { "]>" } else { ">" })?;
        Ok(self.text[start + 1..self.at - 1].trim())
    }

    pub(super) fn unclosed(&self, open: &str, close: &str) -> Error {
        self.error(format_args!("this `{open}` is never closed; add `{close}`"))
    }

    /// Reads a weight that stands at `at`.
    pub(super) fn weight(&self, at: usize, text: &str) -> Result<f64> {
        let number = text.trim().trim_end_matches(['f', 'F']).parse().ok();
        number.filter(|weight| (0.0..=HIGHEST_WEIGHT).contains(weight)).ok_or_else(|| {
            self.error_at(
                at,
                format_args!("`{}` is no weight; write a number such as 0.5", shorten(text)),
            )
        })
    }

    /// Refuses a word that stands at `at` if it holds bytes that could not be decoded.
    pub(super) fn check_decoded(&self, at: usize, word: &str) -> Result<()> {
        if !word.contains(char::REPLACEMENT_CHARACTER) {
            return Ok(());
        }
        Err(self.error_at(at, "this is not valid UTF-8; name the file's encoding with --encoding"))
    }

    pub(super) fn expected(&self, what: &str) -> Error {
        match self.take_while_visible() {
            "" if self.peek().is_none() => {
                self.error(format_args!("expected {what}, but the file ends"))
            }
            "" => self.error(format_args!("expected {what} before the end of the line")),
            found => self.error(format_args!("expected {what}, found `{}`", shorten(found))),
        }
    }

    fn take_while_visible(mut self) -> &'a str {
        self.take_while(|c| !c.is_whitespace())
    }

    pub(super) fn error(&self, message: impl Display) -> Error {
        self.error_at(self.at, message)
    }

    pub(super) fn error_at(&self, at: usize, message: impl Display) -> Error {
        self.locate(at, Error::invalid(message.to_string()))
    }

    pub(super) fn locate(&self, at: usize, error: Error) -> Error {
        let before = &self.text[..at];
        let line = 1 + before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        let column = 1 + before.chars().rev().take_while(|c| !matches!(c, '\n' | '\r')).count();
        error.at(format_args!("{}: line {line}, column {column}", self.name))
    }
}

pub(super) fn shorten(text: &str) -> &str {
    text.char_indices().nth(30).map_or(text, |(end, _)| &text[..end])
}
