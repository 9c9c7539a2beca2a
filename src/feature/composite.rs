//! Composite feature structures (section 2.4 and the appendix).
//!
//! Dictionaries that divide senses differently cannot be unified with each other. A composite
//! keeps a member for each dictionary instead. Unifying it with a plain structure, such as a rule,
//! unifies every member with it, so that a variable takes a value from each. Unifying two
//! composites pairs the members that came from the same dictionary. All must succeed.

use std::fmt::{self, Write};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Limits;
use super::notation::is_word;
use super::structure::{Atom, CATEGORY, Node, NodeId, SLASH, Sequence, Structure};
use crate::Result;
use crate::budget::Budget;
use crate::preference::{Clue, Name, Term};

/// The features that make a structure a term: its sense, and its word.
pub(super) const TERM_FEATURES: [&str; 2] = ["RELN", "LEMMA"];

/// The members' first roots, seen side by side.
pub(super) struct Composite<'a> {
    members: Vec<&'a Structure>,
    /// Where printing stops.
    limits: Limits,
}

/// Where a path of features leads in each member.
type Place = Vec<Option<NodeId>>;

/// The clues that a structure holds, each list sorted.
#[derive(Debug, Default)]
pub(super) struct Content {
    pub(super) terms: Vec<Clue>,
    pub(super) relations: Vec<Clue>,
    /// Relations with no dependent yet.
    pub(super) open_roles: Vec<Clue>,
}

impl<'a> Composite<'a> {
    pub(super) fn new(members: Vec<&'a Structure>, limits: Limits) -> Self {
        Self { members, limits }
    }

    fn root(&self) -> Place {
        self.members.iter().map(|member| member.roots.first().copied()).collect()
    }

    fn nodes(&self, place: &Place) -> impl Iterator<Item = Option<&'a Node>> {
        let node = |(member, id): (&&'a Structure, &Option<NodeId>)| {
            id.map(|id| &member.nodes[id as usize])
        };
        self.members.iter().zip(place).map(node)
    }

    /// The members' values, apart from variables.
    fn values(&self, place: &Place) -> impl Iterator<Item = &'a Node> {
        self.nodes(place).flatten().filter(|node| **node != Node::Variable)
    }

    fn feature(&self, place: &Place, name: &str) -> Place {
        self.nodes(place).map(|node| node?.feature(name)).collect()
    }

    fn features(&self, place: &Place) -> Vec<(&'a Name, Place)> {
        let mut names: Vec<_> = self.values(place).flat_map(Node::features).map(|f| &f.0).collect();
        names.sort();
        names.dedup();
        names.into_iter().map(|name| (name, self.feature(place, name))).collect()
    }

    fn items(&self, place: &Place) -> Vec<Place> {
        let items = |node: Option<&'a Node>| match node {
            Some(Node::Sequence(_, items)) => &items[..],
            _ => &[],
        };
        let count = self.nodes(place).map(|node| items(node).len()).max().unwrap_or(0);
        let nth = |nth| self.nodes(place).map(|node| items(node).get(nth).copied()).collect();
        (0..count).map(nth).collect()
    }

    fn term(&self, place: &Place) -> Option<Term> {
        let mut names = Vec::new();
        for feature in TERM_FEATURES {
            for value in self.values(&self.feature(place, feature)) {
                let name = match value {
                    Node::Atom(Atom::Text(name)) => name.clone(),
                    Node::Atom(Atom::Integer(number)) => number.to_string().into(),
                    _ => continue,
                };
                names.extend((!name.is_empty() && !names.contains(&name)).then_some(name));
            }
        }
        (!names.is_empty()).then_some(Term(names))
    }

    pub(super) fn content(&self, budget: &mut Budget) -> Result<Content> {
        let mut content = Content::default();
        let (mut open, mut seen) = (vec![self.root()], FxHashSet::default());
        while let Some(place) = open.pop() {
            let is_leaf = self.values(&place).all(|node| !node.atoms().is_empty());
            if is_leaf || !seen.insert(place.clone()) {
                continue;
            }
            budget.spend(20 * self.members.len())?;
            let head = self.term(&place);
            for (role, value) in self.features(&place) {
                if let Some(head) = head.as_ref().filter(|_| &**role != SLASH) {
                    let relate = |dependent| Clue::Relation(dependent, role.clone(), head.clone());
                    let is_structure = self.values(&value).any(|v| matches!(v, Node::Features(_)));
                    let before = content.relations.len();
                    let fillers = self.items(&value).into_iter().chain([value.clone()]);
                    content.relations.extend(fillers.filter_map(|f| self.term(&f)).map(relate));
                    if is_structure && content.relations.len() == before {
                        content.open_roles.push(relate(Term::default()));
                    }
                }
                open.push(value);
            }
            open.extend(self.items(&place));
            content.terms.extend(head.map(Clue::Term));
        }
        content.terms.sort();
        content.relations.sort();
        content.open_roles.sort();
        Ok(content)
    }

    /// NLTK's notation, with `a&b` where the members differ.
    pub(super) fn text(&self, budget: &mut Budget) -> Result<String> {
        // A first pass finds which values are shared, and so need a tag.
        let mut shared = FxHashSet::default();
        let mut text = String::new();
        for _ in 0..2 {
            let mut printer = Printer::new(self, shared);
            // Writing to a string cannot fail.
            let _ = printer.value(&self.root(), 0);
            budget.spend(10 * (printer.out.len() + printer.reductions))?;
            (shared, text) = (printer.shared, printer.out);
        }
        Ok(text)
    }

    /// The same without the category's name, and empty if that leaves nothing.
    pub(super) fn features_text(&self, budget: &mut Budget) -> Result<String> {
        let text = self.text(budget)?;
        Ok(match text.find('[').map(|bracket| &text[bracket..]) {
            None | Some("[]") => String::new(),
            Some(features) => features.to_owned(),
        })
    }
}

struct Printer<'a> {
    composite: &'a Composite<'a>,
    shared: FxHashSet<Place>,
    /// The structures written so far, with their tags.
    written: FxHashMap<Place, usize>,
    tags: usize,
    variables: FxHashMap<Place, usize>,
    out: String,
    /// The steps that its logical expressions have taken.
    reductions: usize,
}

impl<'a> Printer<'a> {
    /// The room in the text for each value that a structure may have.
    const BYTES_PER_VALUE: usize = 16;

    fn new(composite: &'a Composite<'a>, shared: FxHashSet<Place>) -> Self {
        let (written, variables, out) = Default::default();
        Self { composite, shared, written, tags: 0, variables, out, reductions: 0 }
    }

    /// Writes `->(1)` if the value has been written before.
    fn refer(&mut self, place: &Place) -> bool {
        let Some(tag) = self.written.get(place) else { return false };
        self.shared.insert(place.clone());
        write!(self.out, "->({tag})").is_ok()
    }

    fn value(&mut self, place: &Place, depth: usize) -> fmt::Result {
        let Limits { max_nesting, max_structure_size, .. } = self.composite.limits;
        if depth > max_nesting || self.out.len() / Self::BYTES_PER_VALUE > max_structure_size {
            return self.out.write_char('…');
        }
        let values: Vec<&Node> = self.composite.values(place).collect();
        let Some(&first) = values.first() else {
            let next = self.variables.len() + 1;
            return write!(self.out, "?x{}", self.variables.entry(place.clone()).or_insert(next));
        };
        if matches!(first, Node::Features(_) | Node::OneOf(_) | Node::Sequence(Sequence::List, _)) {
            if self.shared.contains(place) {
                self.tags += 1;
                write!(self.out, "({})", self.tags)?;
            }
            self.written.insert(place.clone(), self.tags);
        }
        let is_alike = |other: &&Node| match (first, other) {
            (Node::Features(_), Node::Features(_)) => true,
            (Node::Sequence(kind, a), Node::Sequence(other, b)) => {
                kind == other && a.len() == b.len()
            }
            _ => first == *other,
        };
        if !values.iter().all(is_alike) {
            return self.members(place, depth);
        }
        match first {
            Node::Features(_) => self.features(place, depth + 1),
            Node::Sequence(Sequence::Logic, _) => self.logic(place, depth + 1),
            Node::Sequence(kind, _) => self.sequence(*kind, place, depth + 1),
            _ => self.out.write_str(&Vec::from_iter(first.atoms().iter().map(written)).join("|")),
        }
    }

    fn members(&mut self, place: &Place, depth: usize) -> fmt::Result {
        let mut texts = Vec::new();
        for (member, node) in self.composite.nodes(place).enumerate() {
            if node.is_some_and(|node| *node != Node::Variable) {
                let alone = (0..place.len()).map(|n| place[n].filter(|_| n == member)).collect();
                let start = self.out.len();
                self.value(&alone, depth + 1)?;
                let text = self.out.split_off(start);
                let is_choice = matches!(node, Some(Node::OneOf(_)));
                let text = if is_choice { format!("({text})") } else { text };
                texts.extend((!texts.contains(&text)).then_some(text));
            }
        }
        self.out.write_str(&texts.join("&"))
    }

    /// The truth value that every member has here.
    fn truth(&self, place: &Place) -> Option<bool> {
        let is = |truth| {
            let mut values = self.composite.values(place).peekable();
            values.peek().is_some() && values.all(|v| *v == Node::Atom(Atom::Boolean(truth)))
        };
        [true, false].into_iter().find(|&truth| is(truth))
    }

    fn features(&mut self, place: &Place, depth: usize) -> fmt::Result {
        let mut features = self.composite.features(place);
        let mut take = |name: &str| features.extract_if(.., |f| &**f.0 == name).next().map(|f| f.1);
        let (category, slash) = (take(CATEGORY), take(SLASH));
        if let Some(category) = category {
            match self.composite.values(&category).next() {
                Some(Node::Atom(Atom::Text(name))) => self.out.push_str(name),
                _ => self.value(&category, depth)?,
            }
        }
        self.out.push('[');
        for (nth, (name, value)) in features.iter().enumerate() {
            self.out.push_str(if nth == 0 { "" } else { ", " });
            let truth = self.truth(value);
            self.out.extend(truth.map(|truth| if truth { '+' } else { '-' }));
            self.out.push_str(name);
            if truth.is_none() && !self.refer(value) {
                self.out.push('=');
                self.value(value, depth)?;
            }
        }
        self.out.push(']');
        if let Some(slash) = slash.filter(|slash| self.truth(slash) != Some(false)) {
            self.out.push('/');
            self.item(&slash, depth)?;
        }
        Ok(())
    }

    fn item(&mut self, place: &Place, depth: usize) -> fmt::Result {
        if self.refer(place) { Ok(()) } else { self.value(place, depth) }
    }

    fn sequence(&mut self, kind: Sequence, place: &Place, depth: usize) -> fmt::Result {
        let items = self.composite.items(place);
        let [open, between, close] = match kind {
            Sequence::Tuple => ["(", ", ", ")"],
            Sequence::Concatenation => ["(", " + ", ")"],
            Sequence::Set if items.is_empty() => ["{/", "", "}"],
            Sequence::Set => ["{", ", ", "}"],
            Sequence::Union => ["{", " + ", "}"],
            Sequence::List | Sequence::Logic => ["[", ", ", "]"],
        };
        self.out.push_str(open);
        for (nth, item) in items.iter().enumerate() {
            self.out.push_str(if nth == 0 { "" } else { between });
            self.item(item, depth)?;
        }
        self.out.write_str(close)
    }

    fn logic(&mut self, place: &Place, depth: usize) -> fmt::Result {
        let start = self.out.len();
        for (nth, item) in self.composite.items(place).iter().enumerate() {
            match self.composite.values(item).next() {
                Some(Node::Atom(Atom::Text(piece))) if nth % 2 == 0 => self.out.push_str(piece),
                _ => {
                    let before = self.out.len();
                    self.item(item, depth)?;
                    let value = self.out.split_off(before);
                    match value.strip_prefix('<').and_then(|value| value.strip_suffix('>')) {
                        Some(expression) => write!(self.out, "({expression})")?,
                        None => self.out.push_str(&value),
                    }
                }
            }
        }
        let expression = self.out.split_off(start);
        let simplified =
            super::logic::simplify(&expression, &self.composite.limits, &mut self.reductions);
        write!(self.out, "<{}>", simplified.unwrap_or(expression))
    }
}

fn written(atom: &Atom) -> String {
    match atom {
        Atom::Integer(number) => number.to_string(),
        Atom::Boolean(truth) => if *truth { "True" } else { "False" }.to_owned(),
        Atom::None => "None".to_owned(),
        Atom::Text(text) => {
            let is_plain = text.starts_with(|c: char| !c.is_ascii_digit())
                && text.chars().all(is_word)
                && !matches!(&**text, "True" | "False" | "None");
            match is_plain {
                true => text.to_string(),
                false => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'")),
            }
        }
    }
}
