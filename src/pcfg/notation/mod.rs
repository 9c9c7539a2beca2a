//! Grammar files: NLTK's CFG and PCFG notation, JSGF, and SRGS in ABNF and XML.

mod abnf;
mod cursor;
mod expansion;
mod files;
mod jsgf;
mod link;
mod nltk;
#[cfg(test)]
mod tests;
mod write;
mod xml;

use std::path::Path;

use cursor::Cursor;
pub(crate) use write::write;

use super::grammar::Role;
use super::{Grammar, Limits};
use crate::formats::text::{self, Encoding};
use crate::{Error, Result};

/// Gives the text of an imported file, by its path from the first grammar's folder. The error for
/// a file that does not exist is of kind `NotFound`.
pub(crate) type Import<'a> = &'a mut dyn FnMut(&str) -> Result<String>;

const MOST_WARNINGS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Notation {
    Nltk,
    Jsgf,
    Abnf,
    Xml,
}

/// A grammar with what its author should know about it.
#[derive(Debug)]
pub(crate) struct Loaded {
    pub(crate) grammar: Grammar,
    pub(crate) warnings: Vec<String>,
}

/// Reads a grammar in any notation. Its sentences are those of `starts`, if any are given.
pub(crate) fn read(
    name: &str,
    text: &str,
    starts: &[String],
    import: Import,
    limits: &Limits,
) -> Result<Loaded> {
    let file = Cursor::new(name, text);
    let draft = match Notation::of(file) {
        Notation::Nltk => nltk::read(file, starts, limits)?,
        _ => link::read(file, starts, import, limits)?,
    };
    draft.check(file, starts.is_empty())
}

/// Only asks for each file that a grammar imports.
pub(crate) fn follow_imports(
    name: &str,
    text: &str,
    import: Import,
    limits: &Limits,
) -> Result<()> {
    let file = Cursor::new(name, text);
    if Notation::of(file) == Notation::Nltk {
        Ok(())
    } else {
        link::follow_imports(file, import, limits)
    }
}

/// Whether a file's name says that it is a grammar.
pub(crate) fn is_grammar(name: &str) -> bool {
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    matches!(extension, "cfg" | "pcfg" | "gram" | "jsgf" | "abnf" | "grxml")
}

pub(crate) fn read_file(path: &Path, encoding: Option<Encoding>) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|error| Error::io(path, error))?;
    decode(&bytes, encoding).map_err(|error| error.at(path.display()))
}

/// A grammar file's text. Old grammars have stray Latin-1 in their comments, so bad bytes are only
/// refused later, and only in a rule.
fn decode(bytes: &[u8], encoding: Option<Encoding>) -> Result<String> {
    text::decode(bytes, encoding).or_else(|error| match bytes.contains(&0) {
        true => Err(error),
        false => Ok(String::from_utf8_lossy(bytes).into_owned()),
    })
}

impl Notation {
    fn of(file: Cursor) -> Self {
        let text = file.rest().trim_start();
        let is_comment = |line: &str| ["#", "//", "/*", "*"].iter().any(|c| line.starts_with(c));
        let first_rule = text.lines().map(str::trim).find(|l| !l.is_empty() && !is_comment(l));
        let has_arrow =
            first_rule.is_some_and(|l| l.starts_with('%') || l.contains("->") || l.contains('→'));
        let has_header =
            |header: &str| text.get(..5).is_some_and(|h| h.eq_ignore_ascii_case(header));
        match () {
            _ if ["<?", "<!", "<grammar "].iter().any(|start| text.starts_with(start)) => Self::Xml,
            _ if has_header("#JSGF") => Self::Jsgf,
            _ if has_header("#ABNF") => Self::Abnf,
            _ if text.starts_with('<') && text.contains("</") => Self::Xml,
            _ if has_arrow || file.name.ends_with("cfg") || !text.contains(';') => Self::Nltk,
            _ if text.contains('$') => Self::Abnf,
            _ => Self::Jsgf,
        }
    }
}

/// A grammar that has yet to be checked.
struct Draft {
    grammar: Grammar,
    /// The first file's symbols, and where each is defined or else first used.
    places: Vec<(u32, usize)>,
    warnings: Vec<String>,
}

impl Draft {
    fn check(self, file: Cursor, warns_of_unreachable: bool) -> Result<Loaded> {
        let Self { grammar, mut places, mut warnings } = self;
        let (productive, reachable) = (grammar.productive(), grammar.reachable(|_| true));
        let mut has_rules = vec![false; grammar.roles.len()];
        grammar.rules.iter().for_each(|rule| has_rules[rule.lhs as usize] = true);
        // An undefined symbol is the cause of the other flaws, so it comes first.
        places.sort_by_key(|&(symbol, at)| (has_rules[symbol as usize], at));
        let flaws = places.iter().filter_map(|&(symbol, at)| {
            let symbol = symbol as usize;
            let Role::Named(name) = &grammar.roles[symbol] else { return None };
            let flaw = match () {
                _ if !has_rules[symbol] => {
                    "is unproductive: it has no rules; define it, or quote it if it is a word"
                }
                _ if !productive[symbol] => {
                    "is unproductive: none of its rules leads to a finished text"
                }
                _ if !reachable[symbol] && warns_of_unreachable => {
                    "is unreachable from the start symbol"
                }
                _ => return None,
            };
            Some((name, at, flaw))
        });
        let count = warnings.len() + flaws.clone().count();
        let mut flaws = flaws.map(|(name, at, flaw)| file.error_at(at, format!("`{name}` {flaw}")));
        if !productive[grammar.start as usize] {
            let cause = flaws.next().unwrap_or_else(|| file.error_at(0, "every rule has weight 0"));
            return Err(Error::invalid(format!("{cause}, so the grammar matches nothing")));
        }
        warnings.extend(flaws.take(MOST_WARNINGS).map(|flaw| flaw.to_string()));
        warnings.truncate(MOST_WARNINGS);
        if count > MOST_WARNINGS {
            warnings.push(format!("{}: {} more warnings", file.name, count - MOST_WARNINGS));
        }
        Ok(Loaded { grammar, warnings })
    }
}

fn no_such_start(file: Cursor, name: &str) -> Error {
    Error::invalid(format!(
        "{}: there is no rule `{name}` to start from; name one it defines",
        file.name
    ))
}
