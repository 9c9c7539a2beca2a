//! Clues: the small facts about an analysis that scorers rate, and how they are written.

use std::fmt::{self, Display, Write};
use std::str::FromStr;
use std::sync::Arc;

use crate::{Error, Result, script};

/// Folded text that is cheap to copy.
pub(crate) type Name = Arc<str>;

/// Text as it is compared: NFKC, with all white space as spaces.
pub(crate) fn name(text: &str) -> Name {
    script::fold(text).replace(char::is_whitespace, " ").into()
}

/// A word or sense, under each name that a dictionary has for it. It has none in an unfilled role.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Term(pub(crate) Vec<Name>);

impl Term {
    pub(super) fn new(text: &str) -> Self {
        Self(vec![name(text)])
    }

    /// Each name as a term by itself.
    fn members(&self) -> Vec<Self> {
        match self.0.len() {
            0 => vec![Self::default()],
            _ => self.0.iter().map(|name| Self(vec![name.clone()])).collect(),
        }
    }

    /// The first name, or `""`.
    pub(super) fn first(&self) -> &str {
        self.0.first().map_or("", |name| name)
    }

    fn is_named_by(&self, other: &Self) -> bool {
        self.0.is_empty() == other.0.is_empty() && other.0.iter().all(|name| self.0.contains(name))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Clue {
    /// `お金`
    Term(Term),
    /// `お金/を/賭ける`: a dependent, its role and its head.
    Relation(Term, Name, Term),
    /// `VP -> PP VP`
    Rule(Name, Vec<Name>),
}

impl Clue {
    /// The clue once for each way to give its terms a single name, the first names first.
    pub(crate) fn spellings(&self) -> Vec<Self> {
        match self {
            Self::Term(term) => term.members().into_iter().map(Self::Term).collect(),
            Self::Relation(dependent, role, head) => {
                let with = |head: Term| {
                    let relate = move |one| Self::Relation(one, role.clone(), head.clone());
                    dependent.members().into_iter().map(relate)
                };
                head.members().into_iter().flat_map(with).collect()
            }
            Self::Rule(..) => vec![self.clone()],
        }
    }

    /// Whether `other` is this clue, perhaps with fewer names for its terms.
    pub(crate) fn is_named_by(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Term(term), Self::Term(other)) => term.is_named_by(other),
            (Self::Relation(a, role, b), Self::Relation(c, other, d)) => {
                role == other && a.is_named_by(c) && b.is_named_by(d)
            }
            _ => self == other,
        }
    }

    pub(crate) fn renamed(mut self, rename: impl Fn(&Name) -> Name) -> Self {
        let terms = match &mut self {
            Self::Term(term) => vec![term],
            Self::Relation(dependent, _, head) => vec![dependent, head],
            Self::Rule(..) => Vec::new(),
        };
        terms.into_iter().flat_map(|term| &mut term.0).for_each(|name| *name = rename(name));
        self
    }

    pub(super) fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Term(term) => vec![term],
            Self::Relation(dependent, _, head) => vec![dependent, head],
            Self::Rule(..) => Vec::new(),
        }
    }
}

fn write_escaped(f: &mut fmt::Formatter, name: &str) -> fmt::Result {
    name.chars().try_for_each(|c| match c {
        ' ' => f.write_str("\\s"),
        '\\' | '/' | '&' | '>' | '→' | '*' | '#' | '"' => write!(f, "\\{c}"),
        _ => f.write_char(c),
    })
}

impl Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(nth, name)| {
            f.write_str(if nth == 0 { "" } else { "&" })?;
            write_escaped(f, name)
        })
    }
}

impl Display for Clue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Term(term) => term.fmt(f),
            Self::Relation(dependent, role, head) => {
                write!(f, "{dependent}/")?;
                write_escaped(f, role)?;
                write!(f, "/{head}")
            }
            Self::Rule(mother, daughters) => {
                write_escaped(f, mother)?;
                f.write_str(" ->")?;
                daughters.iter().try_for_each(|daughter| {
                    f.write_char(' ')?;
                    write_escaped(f, daughter)
                })
            }
        }
    }
}

/// Splits at the separators that no backslash escapes.
fn split<'a>(text: &'a str, separators: &[&str]) -> Vec<&'a str> {
    let (mut pieces, mut start, mut escaped) = (Vec::new(), 0, false);
    for (at, c) in text.char_indices() {
        let separator = separators.iter().find(|&separator| text[at..].starts_with(separator));
        if let Some(separator) = separator.filter(|_| !escaped && at >= start) {
            pieces.push(text[start..at].trim());
            start = at + separator.len();
        }
        escaped = !escaped && c == '\\';
    }
    pieces.push(text[start..].trim());
    pieces
}

fn unescape(text: &str) -> Name {
    let (mut plain, mut chars) = (String::new(), text.chars());
    while let Some(c) = chars.next() {
        plain.push(match c {
            '\\' => chars.next().map_or(c, |next| if next == 's' { ' ' } else { next }),
            _ => c,
        });
    }
    plain.into()
}

impl FromStr for Clue {
    type Err = Error;

    fn from_str(written: &str) -> Result<Self> {
        let text = name(written);
        let names = |text, separator| -> Vec<Name> {
            split(text, &[separator]).into_iter().filter(|s| !s.is_empty()).map(unescape).collect()
        };
        let term = |text| Term(names(text, "&"));
        match (&split(&text, &["->", "→"])[..], &split(&text, &["/"])[..]) {
            ([mother, daughters], _) if !mother.is_empty() => {
                Ok(Self::Rule(unescape(mother), names(daughters, " ")))
            }
            ([_], [one]) if !term(one).0.is_empty() => Ok(Self::Term(term(one))),
            ([_], [dependent, role, head]) => {
                Ok(Self::Relation(term(dependent), unescape(role), term(head)))
            }
            _ => Err(Error::invalid(format!(
                "{written:?} is not a clue; write TERM, TERM/RELATION/TERM or A -> B C, with a \
                 backslash before any / in a name"
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_names_survive_writing_and_reading() {
        let mut rng = fastrand::Rng::with_seed(1);
        let alphabet: Vec<char> = "as金/&\\-> →*#\"\t／".chars().collect();
        let mut any = || {
            let length = rng.usize(1..4);
            name(&(0..length).filter_map(|_| rng.choice(&alphabet)).collect::<String>())
        };
        for _ in 0..2000 {
            for clue in [
                Clue::Term(Term(vec![any(), any()])),
                Clue::Relation(Term(vec![any()]), any(), Term(vec![any()])),
                Clue::Relation(Term::default(), any(), Term(vec![any()])),
                Clue::Rule(any(), vec![any(), any()]),
                Clue::Rule(any(), Vec::new()),
            ] {
                assert_eq!(clue.to_string().parse(), Ok(clue));
            }
        }
    }

    #[test]
    fn spacing_and_width_do_not_matter() {
        assert_eq!("Ｓ→ＮＰ　ＶＰ".parse::<Clue>(), "S -> NP  VP".parse());
        assert_eq!("お金 ／ を ／ 賭ける".parse::<Clue>(), "お金/を/賭ける".parse());
        assert!("a/b".parse::<Clue>().is_err());
    }
}
