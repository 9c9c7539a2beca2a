//! Feature grammars, read from NLTK's .fcfg notation.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Limits;
use super::expand::expand;
use super::lexicon::{TEMPLATE_VARIABLES, Tags, Template};
use super::notation::{Reader, Value};
use super::structure::Structure;
use super::trie::Trie;
use crate::preference::{Clue, Name, Term};
use crate::{Error, Result};

pub(crate) type SymbolId = u32;

/// A category's name, or a terminal.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Symbol {
    pub(super) name: Name,
    pub(super) is_terminal: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Rule {
    pub(super) mother: SymbolId,
    pub(super) daughters: Vec<SymbolId>,
    /// The roots are the mother, then the daughters that are not terminals.
    pub(super) structure: Structure,
}

#[derive(Debug, Default)]
pub(crate) struct Grammar {
    /// It parses the Japanese decoder's words rather than the lattice.
    pub(crate) parses_words: bool,
    pub(crate) warnings: Vec<String>,
    pub(super) symbols: Vec<Symbol>,
    pub(super) rules: Vec<Rule>,
    /// The rules by their first daughter, if they have one.
    pub(super) by_corner: FxHashMap<Option<SymbolId>, Vec<u32>>,
    pub(super) terminals: Trie<Vec<SymbolId>>,
    pub(super) templates: Vec<Template>,
    pub(super) start: SymbolId,
    /// What a whole input may be, as rules whose mother is also their one daughter.
    pub(super) goals: Vec<Structure>,
}

impl Grammar {
    pub(crate) fn parse(text: &str, limits: &Limits) -> Result<Self> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n") + "\n";
        let (grammar, ids, seen, first_uses) = Default::default();
        let reader = Reader::new(&text, limits);
        let mut compiler =
            Compiler { reader, limits, grammar, ids, seen, first_uses, has_start: false, size: 0 };
        while compiler.reader.next_line() {
            if compiler.reader.eat("%") {
                compiler.directive()?
            } else {
                compiler.rules()?
            }
            if !compiler.reader.at_line_end() {
                return compiler.reader.error("expected the end of the line");
            }
        }
        compiler.finish()
    }

    pub(super) fn symbol(&self, id: SymbolId) -> &Symbol {
        &self.symbols[id as usize]
    }

    pub(crate) fn has_templates(&self) -> bool {
        !self.templates.is_empty()
    }

    pub(super) fn rule_clue(&self, rule: &Rule) -> Clue {
        let written = |&id: &SymbolId| match self.symbol(id) {
            Symbol { name, is_terminal: true } => format!("'{name}'").into(),
            Symbol { name, .. } => name.clone(),
        };
        Clue::Rule(written(&rule.mother), rule.daughters.iter().map(written).collect())
    }

    /// The rule's terminals as clues.
    pub(super) fn terms_of(&self, rule: &Rule) -> Vec<Clue> {
        let terminals = rule.daughters.iter().map(|&id| self.symbol(id)).filter(|s| s.is_terminal);
        terminals.map(|terminal| Clue::Term(Term(vec![terminal.name.clone()]))).collect()
    }
}

struct Compiler<'a> {
    reader: Reader<'a>,
    limits: &'a Limits,
    grammar: Grammar,
    ids: FxHashMap<Symbol, SymbolId>,
    seen: FxHashSet<Rule>,
    /// Where each symbol first occurs.
    first_uses: Vec<usize>,
    has_start: bool,
    size: usize,
}

impl Compiler<'_> {
    fn symbol(&mut self, name: Name, is_terminal: bool, offset: usize) -> SymbolId {
        *self.ids.entry(Symbol { name, is_terminal }).or_insert_with_key(|symbol| {
            let id = self.grammar.symbols.len() as SymbolId;
            self.grammar.symbols.push(symbol.clone());
            self.first_uses.push(offset);
            if is_terminal {
                self.grammar.terminals.entry(&symbol.name).push(id);
            }
            id
        })
    }

    fn category(&mut self) -> Result<(SymbolId, Value)> {
        let offset = self.reader.offset();
        let (name, value) = self.reader.category()?;
        Ok((self.symbol(name, false, offset), value))
    }

    fn expand(&mut self, values: &[&Value], offset: usize) -> Result<Vec<Structure>> {
        let located = |error: Error| error.at(self.reader.place(offset));
        let structures = expand(values, self.limits, &mut self.size).map_err(located)?;
        self.limits.check_size("the grammar", self.size).map_err(located)?;
        Ok(structures)
    }

    fn set_start(&mut self, (start, value): (SymbolId, Value), offset: usize) -> Result<()> {
        self.grammar.start = start;
        self.grammar.goals = self.expand(&[&value], offset)?;
        self.grammar.goals.iter_mut().for_each(|goal| goal.roots.push(goal.roots[0]));
        Ok(())
    }

    fn directive(&mut self) -> Result<()> {
        let offset = self.reader.offset();
        if self.reader.eat("start") {
            let start = self.category()?;
            self.has_start = true;
            self.set_start(start, offset)
        } else if self.reader.eat("input") {
            self.grammar.parses_words = self.reader.eat("words");
            match self.grammar.parses_words || self.reader.eat("lattice") {
                true => Ok(()),
                false => self.reader.error("expected `words` or `lattice`"),
            }
        } else if self.reader.eat("template") {
            self.reader.peek();
            let tags = Tags::parse(self.reader.take(|c| !c.is_whitespace()));
            let (category, value) = self.category()?;
            let variables = TEMPLATE_VARIABLES.map(|name| Value::Variable(name.to_owned()));
            let roots: Vec<_> = std::iter::once(&value).chain(&variables).collect();
            for structure in self.expand(&roots, offset)? {
                self.grammar.templates.push(Template { tags: tags.clone(), category, structure });
            }
            Ok(())
        } else {
            self.reader.error("expected %start, %input or %template")
        }
    }

    /// A mother, an arrow, and right sides separated by bars.
    fn rules(&mut self) -> Result<()> {
        let offset = self.reader.offset();
        let (mother, value) = self.category()?;
        if !self.has_start && self.grammar.rules.is_empty() {
            self.set_start((mother, value.clone()), offset)?;
        }
        if !self.reader.eat("->") && !self.reader.eat("→") {
            return self.reader.error("expected `->`");
        }
        loop {
            let (daughters, values) = self.daughters()?;
            let roots: Vec<_> = std::iter::once(&value).chain(&values).collect();
            for structure in self.expand(&roots, offset)? {
                self.size += daughters.len();
                let rule = Rule { mother, daughters: daughters.clone(), structure };
                if self.seen.insert(rule.clone()) {
                    let corner = self.grammar.by_corner.entry(daughters.first().copied());
                    corner.or_default().push(self.grammar.rules.len() as u32);
                    self.grammar.rules.push(rule);
                }
            }
            if !self.reader.eat("|") {
                return Ok(());
            }
        }
    }

    fn daughters(&mut self) -> Result<(Vec<SymbolId>, Vec<Value>)> {
        let (mut daughters, mut values) = (Vec::new(), Vec::new());
        while !self.reader.at_line_end() && self.reader.peek() != Some('|') {
            if let Some('\'' | '"') = self.reader.peek() {
                let (offset, text) = (self.reader.offset(), self.reader.quoted(false)?);
                if text.trim().is_empty() {
                    return self
                        .reader
                        .error("a terminal must have a character; leave this one out");
                }
                daughters.push(self.symbol(text, true, offset));
            } else {
                let (category, value) = self.category()?;
                daughters.push(category);
                values.push(value);
            }
        }
        Ok((daughters, values))
    }

    fn finish(self) -> Result<Grammar> {
        const MAX_WARNINGS: usize = 10;
        let mut grammar = self.grammar;
        if grammar.goals.is_empty() {
            return Err(Error::invalid("the grammar has no rules; write one such as S -> NP VP"));
        }
        let mothers = grammar.rules.iter().map(|rule| rule.mother);
        let made: FxHashSet<_> =
            mothers.chain(grammar.templates.iter().map(|t| t.category)).collect();
        let unmade =
            (0..).zip(&grammar.symbols).filter(|(id, s)| !s.is_terminal && !made.contains(id));
        let warnings = unmade.clone().take(MAX_WARNINGS).map(|(id, symbol)| {
            let place = self.reader.place(self.first_uses[id as usize]);
            format!("{place}: no rule or template makes {}", symbol.name)
        });
        let more = unmade.count().saturating_sub(MAX_WARNINGS);
        grammar.warnings =
            warnings.chain((more > 0).then(|| format!("{more} more warnings"))).collect();
        Ok(grammar)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_name_the_line_and_column() {
        let wide =
            format!("S[{}] -> 'a'", String::from_iter((0..20).map(|n| format!("F{n}=[]|a,"))));
        for (text, expected) in [
            ("S -> NP\nNP[NUM=sg -> 'a'", "line 2, column 11: expected `,` or `]`"),
            ("# note\r\nS NP", "line 2, column 3: expected `->`"),
            ("S -> A \\\n  B[X] C", "line 2, column 6: expected `=` and a value for X"),
            ("S -> 'a", "line 1, column 6: this quote is never closed"),
            ("S -> NP [NUM=sg]", "line 1, column 9: expected a category's name"),
            ("S[A->(1)] -> 'a'", "tag an earlier value with (1)"),
            ("S[A=1, A=2] -> 'a'", "A is given twice"),
            ("S[A=<f(x>] -> 'a'", "expected `)`"),
            ("%include x", "line 1, column 2: expected %start"),
            ("# nothing", "has no rules"),
            (&"S[A=".repeat(100_000), "--max-nesting"),
            (&"S/".repeat(100_000), "--max-nesting"),
            (&wide, "--max-disjuncts"),
        ] {
            let message = Grammar::parse(text, &Limits::default()).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn ways_that_come_to_the_same_structure_still_count() {
        let features = String::from_iter((0..8).map(|n| format!("F{n}=[]|[],")));
        let limits = Limits { max_feature_entries: 1000, ..Limits::default() };
        let error = Grammar::parse(&format!("S[{features}] -> 'a'"), &limits).unwrap_err();
        assert!(error.to_string().contains("--max-feature-entries"), "{error}");
    }

    #[test]
    fn warns_of_a_category_that_nothing_makes() {
        let grammar = Grammar::parse("S -> NP Vp\nNP -> 'a'\nVP -> 'b'", &Limits::default());
        assert_eq!(grammar.unwrap().warnings, ["line 1, column 9: no rule or template makes Vp"]);
    }
}
