//! NLTK's notation: `NP -> Det N [0.7] | 'I' [0.3]`.
//!
//! The additions are all errors to NLTK, so none changes the meaning of its grammars: `{slot}`,
//! `<CLASS>`, backslashes in names, `%hidden`, and `%given` blocks with `...`.

use rustc_hash::{FxHashMap, FxHashSet};

use super::cursor::{Cursor, shorten};
use super::{Draft, no_such_start};
use crate::Result;
use crate::pcfg::Limits;
use crate::pcfg::class::Class;
use crate::pcfg::grammar::{Builder, Condition, Role, Symbol};

pub(super) fn read(file: Cursor, starts: &[String], limits: &Limits) -> Result<Draft> {
    let (places, defined, start, hidden, blocks) = Default::default();
    let mut reader =
        Reader { file, builder: Builder::new(limits), places, defined, start, hidden, blocks };
    let mut lhs = None;
    loop {
        reader.skip_spaces();
        match (reader.file.peek(), lhs) {
            (None, _) => return reader.finish(starts),
            (Some('\n' | '\r'), _) => reader.file.at += 1,
            (Some('%'), _) => {
                lhs = None;
                reader.directive()?;
            }
            (Some('|'), Some(lhs)) => {
                reader.file.eat("|");
                reader.alternatives(lhs)?;
            }
            _ => {
                let symbol = reader.left_side()?;
                reader.alternatives(*lhs.insert(symbol))?;
            }
        }
    }
}

/// Whether a name can hold the character without a backslash.
pub(super) fn is_name_char(c: char) -> bool {
    !c.is_whitespace() && !"'\"|[]{}#\\→‘’“”".contains(c)
}

struct Alternative {
    lhs: u32,
    /// `None` for `...`.
    rhs: Option<Vec<Symbol>>,
    weight: Option<f64>,
    at: usize,
}

/// The plain rules, or those that hold where the rule `given` has introduced their symbol.
#[derive(Default)]
struct Block {
    given: Option<Alternative>,
    alternatives: Vec<Alternative>,
}

struct Reader<'a> {
    file: Cursor<'a>,
    builder: Builder,
    places: FxHashMap<u32, usize>,
    defined: FxHashSet<u32>,
    start: Option<u32>,
    hidden: Vec<u32>,
    blocks: Vec<Block>,
}

impl Reader<'_> {
    /// Skips a comment too, and the end of a line after a backslash.
    fn skip_spaces(&mut self) {
        let is_blank = |c: char| c.is_whitespace() && c != '\n' && c != '\r';
        loop {
            self.file.take_while(is_blank);
            let mut ahead = self.file;
            if ahead.eat("#") {
                self.file.take_while(|c| c != '\n' && c != '\r');
            } else if ahead.eat("\\") {
                ahead.take_while(is_blank);
                if ahead.eat("\r\n") || ahead.eat("\n") || ahead.eat("\r") {
                    self.file = ahead;
                    continue;
                }
            }
            return;
        }
    }

    fn at_line_end(&mut self) -> bool {
        self.skip_spaces();
        matches!(self.file.peek(), None | Some('\n' | '\r'))
    }

    fn nonterminal(&mut self, expected: &str) -> Result<u32> {
        self.skip_spaces();
        let (at, mut name) = (self.file.at, String::new());
        while !self.file.rest().starts_with("->") {
            let mut ahead = self.file;
            let escaped = ahead.eat("\\");
            match ahead.next_char() {
                Some(c) if is_name_char(c) || escaped && !c.is_whitespace() => name.push(c),
                _ => break,
            }
            self.file = ahead;
        }
        if name.is_empty() {
            return Err(self.file.expected(expected));
        }
        self.file.check_decoded(at, &name)?;
        let symbol = self.builder.named(&name);
        self.places.entry(symbol).or_insert(at);
        Ok(symbol)
    }

    fn left_side(&mut self) -> Result<u32> {
        let at = self.file.at;
        let lhs = self.nonterminal("a rule, such as S -> NP 'runs'")?;
        self.skip_spaces();
        if !self.file.eat("->") && !self.file.eat("→") {
            return Err(self.file.expected("`->`"));
        }
        if self.defined.insert(lhs) {
            self.places.insert(lhs, at);
        }
        Ok(lhs)
    }

    fn directive(&mut self) -> Result<()> {
        let at = self.file.at;
        self.file.eat("%");
        self.skip_spaces();
        match self.file.take_while(char::is_alphabetic) {
            "start" => self.start = Some(self.nonterminal("the start symbol")?),
            "hidden" => {
                while !self.at_line_end() {
                    let symbol = self.nonterminal("a symbol")?;
                    self.hidden.push(symbol);
                }
            }
            "given" => {
                let lhs = self.left_side()?;
                let given = Some(self.alternative(lhs)?);
                self.blocks.push(Block { given, alternatives: Vec::new() });
            }
            _ => {
                return Err(self
                    .file
                    .error_at(at, "no such directive; use %start, %hidden or %given"));
            }
        }
        if self.at_line_end() { Ok(()) } else { Err(self.file.expected("the end of the line")) }
    }

    fn alternatives(&mut self, lhs: u32) -> Result<()> {
        loop {
            let alternative = self.alternative(lhs)?;
            match self.blocks.last_mut() {
                Some(block) => block.alternatives.push(alternative),
                None => self.blocks.push(Block { given: None, alternatives: vec![alternative] }),
            }
            // A bar that ends a line adds an empty rule, as it does in NLTK.
            if !self.file.eat("|") {
                return Ok(());
            }
        }
    }

    fn alternative(&mut self, lhs: u32) -> Result<Alternative> {
        self.skip_spaces();
        let (start, mut rhs, mut weight) = (self.file.at, Vec::new(), None);
        let is_rest = self.blocks.last().is_some_and(|b| b.given.is_some()) && self.file.eat("...");
        // What a slot would enclose: the last symbol, or nothing after `<NULL>`.
        let mut last_item = 0;
        while !self.at_line_end() {
            let at = self.file.at;
            match self.file.peek() {
                Some('|') => break,
                Some('[') if weight.is_none() => {
                    let text = self.file.within_line("[", "]")?;
                    weight = Some(self.file.weight(at, text)?);
                }
                _ if is_rest => return Err(self.file.expected("a weight after `...`")),
                Some('{') => {
                    let (slot, content) =
                        (self.file.escaped("{", "}")?, rhs.drain(last_item..).next());
                    rhs.push(
                        self.builder
                            .wrap(Role::Slot(slot), content)
                            .map_err(|e| self.file.locate(at, e))?,
                    );
                }
                _ => {
                    last_item = rhs.len();
                    self.item(&mut rhs)?;
                }
            }
        }
        Ok(Alternative { lhs, rhs: (!is_rest).then_some(rhs), weight, at: start })
    }

    fn item(&mut self, rhs: &mut Vec<Symbol>) -> Result<()> {
        let at = self.file.at;
        match self.file.peek() {
            Some('\'' | '"') => {
                let quote = &self.file.rest()[..1];
                let text = self.file.within_line(quote, quote)?;
                self.file.check_decoded(at, text)?;
                rhs.extend(self.builder.literal(text));
            }
            Some('<') => {
                let name = self.file.angled()?;
                if !self.builder.special(name, rhs)? {
                    let (name, classes) = (shorten(name), Class::NAMES);
                    let message = format!(
                        "<{name}> is no class; use {classes}, TEXT, or a set such as <[a-z]>"
                    );
                    return Err(self.file.error_at(at, message));
                }
            }
            _ => rhs.push(Symbol::Nonterminal(
                self.nonterminal("a symbol, or a word in straight quotes")?,
            )),
        }
        Ok(())
    }

    fn finish(mut self, starts: &[String]) -> Result<Draft> {
        let mut blocks = std::mem::take(&mut self.blocks).into_iter();
        let Some(plain) = blocks.next().filter(|block| block.given.is_none()) else {
            return Err(self.file.error_at(0, "expected a rule, such as S -> NP 'runs'"));
        };
        let first = plain.alternatives.first().map(|first| first.lhs);
        for (Alternative { lhs, rhs, at, .. }, weight) in with_weights(plain.alternatives) {
            self.builder
                .rule(lhs, rhs.unwrap_or_default(), weight)
                .map_err(|e| self.file.locate(at, e))?;
        }
        let mut conditions = FxHashMap::default();
        for block in blocks {
            self.add_conditions(block, &mut conditions)?;
        }
        let mut symbols: Vec<u32> = starts.iter().map(|name| self.builder.named(name)).collect();
        if let Some(missing) = symbols.iter().position(|symbol| !self.defined.contains(symbol)) {
            return Err(no_such_start(self.file, &starts[missing]));
        }
        symbols.extend(self.start.or(first).filter(|_| starts.is_empty()));
        self.hidden.iter().for_each(|&s| self.builder.grammar.roles[s as usize] = Role::Hidden);
        let places = self.places.into_iter().collect();
        Ok(Draft { grammar: self.builder.finish(&symbols)?, places, warnings: Vec::new() })
    }

    /// `indexes` finds a condition by its given rule and its symbol.
    fn add_conditions(
        &mut self,
        block: Block,
        indexes: &mut FxHashMap<(u32, u32), usize>,
    ) -> Result<()> {
        let Some(given) = block.given else { return Ok(()) };
        let (file, builder) = (self.file, &mut self.builder);
        let find = |builder: &Builder, rule: &Alternative| {
            let found = rule.rhs.clone().and_then(|rhs| builder.find_rule(rule.lhs, rhs));
            found.ok_or_else(|| {
                file.error_at(rule.at, "no such rule; add it above the first %given")
            })
        };
        let given = find(builder, &given)?;
        for (alternative, weight) in with_weights(block.alternatives) {
            let rule =
                alternative.rhs.is_some().then(|| find(builder, &alternative)).transpose()?;
            let (lhs, conditions) = (alternative.lhs, &mut builder.grammar.conditions);
            let index = *indexes.entry((given, lhs)).or_insert(conditions.len());
            if index == conditions.len() {
                conditions.push(Condition { given, lhs, listed: Vec::new(), rest: 0.0 });
            }
            let condition = &mut conditions[index];
            match rule {
                None => condition.rest += weight,
                Some(rule) => condition.listed.push((rule, weight)),
            }
            builder.size.grow(2).map_err(|error| file.locate(alternative.at, error))?;
        }
        Ok(())
    }
}

/// A symbol's rules without a weight share what the others leave of 1. If they leave nothing, the
/// weights are not probabilities, and a missing one is 1.
fn with_weights(alternatives: Vec<Alternative>) -> impl Iterator<Item = (Alternative, f64)> {
    let mut tallies = FxHashMap::<u32, (f64, f64)>::default();
    for alternative in &alternatives {
        let (given, missing) = tallies.entry(alternative.lhs).or_default();
        *given += alternative.weight.unwrap_or(0.0);
        *missing += f64::from(alternative.weight.is_none());
    }
    alternatives.into_iter().map(move |alternative| {
        let (given, missing) = tallies[&alternative.lhs];
        let share = if given < 1.0 - 1e-9 { (1.0 - given) / missing } else { 1.0 };
        let weight = alternative.weight.unwrap_or(share);
        (alternative, weight)
    })
}
