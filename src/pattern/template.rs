//! What a pattern prints: text with `{N1}`, `{V2.lemma}` or `{N3|otherwise}` in it.

use super::syntax::{Mistake, Parsed};

#[derive(Debug)]
enum Item {
    Text(String),
    Value { name: String, as_lemma: bool, otherwise: String },
}

#[derive(Debug)]
pub(crate) struct Template(Vec<Item>);

impl Template {
    /// Parses `line[start..]`, in which only `names`, which are sorted, may be used.
    pub(super) fn parse(line: &str, start: usize, names: &[(usize, &str)]) -> Parsed<Self> {
        let mut items = Vec::new();
        let mut rest = line[start..].trim_start();
        while let Some(brace) = rest.find(['{', '}']) {
            let at = line.len() - rest.len() + brace;
            if rest[brace..].starts_with("{{") || rest[brace..].starts_with("}}") {
                items.push(Item::Text(rest[..=brace].into()));
                rest = &rest[brace + 2..];
                continue;
            }
            let field = rest[brace..].strip_prefix('{').and_then(|field| field.split_once('}'));
            let (field, after) =
                field.ok_or_else(|| Mistake::new(at, "unmatched brace; double it to print it"))?;
            let (name, otherwise) = field.split_once('|').unwrap_or((field, ""));
            let as_lemma = name.ends_with(".lemma");
            let name = name.strip_suffix(".lemma").unwrap_or(name);
            if names.binary_search_by_key(&name, |&(_, bound)| bound).is_err() {
                return Err(Mistake::new(at, format!("the pattern binds no `{name}`")));
            }
            items.push(Item::Text(rest[..brace].into()));
            items.push(Item::Value { name: name.into(), as_lemma, otherwise: otherwise.into() });
            rest = after;
        }
        items.push(Item::Text(rest.into()));
        Ok(Self(items))
    }

    /// `value` gives a name's text, with its last word in the dictionary form if asked.
    pub(crate) fn fill(&self, value: impl Fn(&str, bool) -> Option<String>) -> String {
        let text = |item: &Item| match item {
            Item::Text(text) => text.clone(),
            Item::Value { name, as_lemma, otherwise } => {
                value(name, *as_lemma).unwrap_or_else(|| otherwise.clone())
            }
        };
        self.0.iter().map(text).collect()
    }

    /// The most bytes it can print when no value has more than `longest_value`.
    pub(crate) fn longest_output(&self, longest_value: usize) -> usize {
        let length = |item: &Item| match item {
            Item::Text(text) => text.len(),
            Item::Value { otherwise, .. } => otherwise.len().max(longest_value),
        };
        self.0.iter().map(length).sum()
    }

    /// The template that prints `text` as it is.
    pub(crate) fn escape(text: &str) -> String {
        text.replace('{', "{{").replace('}', "}}")
    }
}
