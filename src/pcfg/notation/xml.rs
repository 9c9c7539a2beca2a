//! SRGS's XML form.

use quick_xml::events::Event;
use roxmltree::{Document, NS_XML_URI, Node, ParsingOptions};

use super::abnf::is_dtmf;
use super::cursor::Cursor;
use super::expansion::{Definition, Expansion, Module, Repeat, too_deep};
use crate::pcfg::Limits;
use crate::{Error, Result};

const NAMESPACE: &str = "http://www.w3.org/2001/06/grammar";

pub(super) fn read(file: Cursor, limits: &Limits) -> Result<Module> {
    screen(file, limits)?;
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(file.text, options).map_err(|error| {
        let (place, message) = (error.pos(), error.to_string());
        let message = message.replace(&format!(" at {place}"), "");
        Error::invalid(format!(
            "{}: line {}, column {}: not XML: {message}",
            file.name, place.row, place.col
        ))
    })?;
    let mut reader = Reader { file, limits, module: Module::default() };
    reader.grammar(document.root_element())?;
    Ok(reader.module)
}

/// Refuses what would make the tree's parser use unbounded stack or memory.
fn screen(file: Cursor, limits: &Limits) -> Result<()> {
    if let Some(at) = file.text.find("<!ENTITY") {
        return Err(file.error_at(at, "entities are not expanded; use a rule instead"));
    }
    let (mut events, mut open) = (quick_xml::Reader::from_str(file.text), Vec::new());
    let boundary =
        |at: u64| (0..=at as usize).rev().find(|&at| file.text.is_char_boundary(at)).unwrap_or(0);
    loop {
        let at = boundary(events.buffer_position());
        match events.read_event() {
            Ok(Event::Start(_)) if open.len() >= limits.max_nesting => {
                return Err(too_deep(file, at, limits));
            }
            Ok(Event::Start(_)) => open.push(at),
            Ok(Event::End(_)) => drop(open.pop()),
            Ok(Event::Eof) => {
                return open
                    .pop()
                    .map_or(Ok(()), |at| Err(file.error_at(at, "this element is never closed")));
            }
            Ok(_) => {}
            Err(error) => {
                return Err(file.error_at(
                    boundary(events.error_position()),
                    format_args!("not XML: {error}"),
                ));
            }
        }
    }
}

struct Reader<'a> {
    file: Cursor<'a>,
    limits: &'a Limits,
    module: Module,
}

impl Reader<'_> {
    fn error(&self, node: Node, message: impl std::fmt::Display) -> Error {
        self.file.error_at(node.range().start, message)
    }

    fn grammar(&mut self, grammar: Node) -> Result<()> {
        let at = grammar.range().start;
        let mode = grammar.attribute("mode").unwrap_or("voice");
        self.module.is_dtmf = is_dtmf(mode).map_err(|error| self.file.locate(at, error))?;
        let has_language = self.module.is_dtmf || grammar.has_attribute((NS_XML_URI, "lang"));
        if !grammar.has_tag_name((NAMESPACE, "grammar"))
            || grammar.attribute("version") != Some("1.0")
            || !has_language
        {
            let example =
                format!(r#"<grammar xmlns="{NAMESPACE}" version="1.0" xml:lang="en-US">"#);
            return Err(
                self.error(grammar, format_args!("SRGS requires all the attributes of {example}"))
            );
        }
        self.module.root = grammar.attribute("root").map(|root| (root.to_owned(), at));
        self.module.base = grammar.attribute((NS_XML_URI, "base")).map(str::to_owned);
        for child in grammar.children() {
            match self.name_of(child) {
                Some("rule") => self.rule(child)?,
                Some("meta")
                    if child.attribute("name") == Some("base") && self.module.base.is_none() =>
                {
                    self.module.base = child.attribute("content").map(str::to_owned);
                }
                Some("meta" | "metadata" | "lexicon" | "tag") => {}
                None if words_of(child).is_none() => {}
                _ => return Err(self.error(child, "this must stand inside a <rule>")),
            }
        }
        Ok(())
    }

    /// The name of an element of SRGS. Elements of other namespaces are noted.
    fn name_of<'a>(&mut self, node: Node<'a, '_>) -> Option<&'a str> {
        if node.tag_name().namespace() == Some(NAMESPACE) {
            return Some(node.tag_name().name());
        }
        self.module.ignored_elements.extend(node.is_element().then(|| node.range().start));
        None
    }

    fn rule(&mut self, rule: Node) -> Result<()> {
        let name =
            rule.attribute("id").ok_or_else(|| self.error(rule, "a <rule> needs an `id`"))?;
        let items = self.sequence(rule)?;
        if items.is_empty() {
            return Err(self.error(
                rule,
                r#"this rule is empty; write <ruleref special="NULL"/> for the empty text"#,
            ));
        }
        self.module.definitions.push(Definition {
            name: name.to_owned(),
            is_public: rule.attribute("scope") == Some("public"),
            body: Expansion::Sequence(items),
            at: rule.range().start,
        });
        Ok(())
    }

    fn sequence(&mut self, parent: Node) -> Result<Vec<Expansion>> {
        let mut items: Vec<Expansion> = Vec::new();
        for child in parent.children() {
            let content = || {
                child.children().filter(Node::is_text).filter_map(|n| n.text()).collect::<String>()
            };
            let item = match self.name_of(child) {
                None => {
                    self.tokens(child, &mut items)?;
                    continue;
                }
                Some("example") => continue,
                Some("token") => Expansion::token(self.file, child.range().start, &content())?,
                Some("tag") => items.pop().unwrap_or(Expansion::NOTHING).with_tag(content()),
                Some("item") => self.item(child)?,
                Some("one-of") => self.one_of(child)?,
                Some("ruleref") => self.reference(child)?,
                Some(_) => {
                    return Err(
                        self.error(child, "expected <item>, <one-of>, <ruleref>, <token> or <tag>")
                    );
                }
            };
            items.push(item);
        }
        Ok(items)
    }

    /// Text is split at white space, except inside double quotes.
    fn tokens(&self, node: Node, items: &mut Vec<Expansion>) -> Result<()> {
        let Some(text) = words_of(node) else { return Ok(()) };
        if text.matches('"').count() % 2 == 1 {
            return Err(self.error(node, "a double quote in this text is never closed"));
        }
        for (piece, is_quoted) in text.split('"').zip([false, true].into_iter().cycle()) {
            for token in
                piece.split(|c: char| c.is_whitespace() && !is_quoted).filter(|t| !t.is_empty())
            {
                items.push(Expansion::token(self.file, node.range().start, token)?);
            }
        }
        Ok(())
    }

    fn item(&mut self, item: Node) -> Result<Expansion> {
        let content = Expansion::Sequence(self.sequence(item)?);
        let Some(counts) = item.attribute("repeat") else { return Ok(content) };
        let probability = item.attribute("repeat-prob");
        let repeat =
            Repeat::parse(self.file, item.range().start, counts, probability, self.limits)?;
        Ok(Expansion::Repeat(Box::new(content), repeat))
    }

    fn one_of(&mut self, parent: Node) -> Result<Expansion> {
        let mut alternatives = Vec::new();
        for child in parent.children() {
            match self.name_of(child) {
                Some("item") => {
                    let weight = self
                        .file
                        .weight(child.range().start, child.attribute("weight").unwrap_or("1"))?;
                    alternatives.push((weight, self.item(child)?));
                }
                None if words_of(child).is_none() => {}
                _ => {
                    return Err(
                        self.error(child, "a <one-of> holds only <item> elements; put this in one")
                    );
                }
            }
        }
        if alternatives.is_empty() {
            return Err(self.error(parent, "a <one-of> needs at least one <item>"));
        }
        Ok(Expansion::Alternatives(alternatives))
    }

    fn reference(&self, node: Node) -> Result<Expansion> {
        let (at, media_type) = (node.range().start, node.attribute("type").map(str::to_owned));
        match (node.attribute("uri"), node.attribute("special")) {
            (Some(uri), None) => Ok(Expansion::Uri { uri: uri.to_owned(), media_type, at }),
            (None, Some(special)) => Ok(Expansion::Name(special.to_owned(), at)),
            _ => Err(self.error(node, "a <ruleref> needs either `uri` or `special`")),
        }
    }
}

/// A text node's text, unless it is all white space.
fn words_of<'a>(node: Node<'a, '_>) -> Option<&'a str> {
    node.text().filter(|text| node.is_text() && !text.trim().is_empty())
}
