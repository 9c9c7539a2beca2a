//! A grammar as a list of weighted rules, whatever notation it came from.

use rustc_hash::FxHashMap;

use super::Limits;
use super::class::Class;
use super::lists::Lists;
use crate::{Error, Result, script};

#[derive(Debug, Clone, Default)]
pub(crate) struct Grammar {
    /// One for each nonterminal.
    pub(super) roles: Vec<Role>,
    pub(super) terminals: Vec<Terminal>,
    pub(super) rules: Vec<Rule>,
    pub(super) conditions: Vec<Condition>,
    pub(super) start: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Symbol {
    Nonterminal(u32),
    Terminal(u32),
}

/// What a nonterminal becomes in a returned tree.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Role {
    Named(String),
    /// Its children take its place.
    Hidden,
    /// Hidden, and fills a slot. It has one rule, of at most one symbol.
    Slot(String),
    /// A slot whose tag stays in the tree, as JSGF and SRGS prescribe.
    Tag(String),
    /// Free text, which becomes one word.
    Text,
    /// Free text that may be empty, and that the tree leaves out.
    Garbage,
}

impl Role {
    /// Whether its rules' weights are part of the notation, and so are never estimated.
    pub(super) fn is_built_in(&self) -> bool {
        matches!(self, Self::Text | Self::Garbage)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Terminal {
    /// Folded, with each run of white space as one space.
    Literal(String),
    Class(Class),
}

#[derive(Debug, Clone)]
pub(super) struct Rule {
    pub(super) lhs: u32,
    pub(super) rhs: Vec<Symbol>,
    pub(super) weight: f64,
}

/// The probabilities of a symbol's rules where a certain rule has introduced the symbol.
#[derive(Debug, Clone)]
pub(super) struct Condition {
    pub(super) given: u32,
    pub(super) lhs: u32,
    pub(super) listed: Vec<(u32, f64)>,
    /// Shared by the symbol's other rules, in proportion to their own weights.
    pub(super) rest: f64,
}

impl Grammar {
    pub(crate) fn rule_count(&self) -> usize {
        self.rules.len()
    }

    pub(super) fn add_nonterminal(&mut self, role: Role) -> u32 {
        self.roles.push(role);
        self.roles.len() as u32 - 1
    }

    /// Makes the weights of each symbol's rules sum to 1.
    pub(super) fn normalise(&mut self) {
        let mut totals = vec![0.0; self.roles.len()];
        self.rules.iter().for_each(|rule| totals[rule.lhs as usize] += rule.weight);
        for rule in &mut self.rules {
            if rule.weight > 0.0 && !self.roles[rule.lhs as usize].is_built_in() {
                rule.weight /= totals[rule.lhs as usize];
            }
        }
        for condition in &mut self.conditions {
            let total = condition.rest + condition.listed.iter().map(|rule| rule.1).sum::<f64>();
            if total > 0.0 {
                condition.listed.iter_mut().for_each(|rule| rule.1 /= total);
                condition.rest /= total;
            }
        }
    }

    /// The nonterminals that derive some text.
    pub(super) fn productive(&self) -> Vec<bool> {
        self.deriving(|_| true)
    }

    /// The nonterminals that derive the empty text.
    pub(super) fn nullable(&self) -> Vec<bool> {
        self.deriving(|rule| rule.nonterminals().count() == rule.rhs.len())
    }

    fn deriving(&self, allowed: impl Fn(&Rule) -> bool) -> Vec<bool> {
        let rules: Vec<&Rule> =
            self.rules.iter().filter(|rule| rule.weight > 0.0 && allowed(rule)).collect();
        let uses =
            rules.iter().enumerate().flat_map(|(i, r)| r.nonterminals().map(move |n| (n, i)));
        let uses = Lists::new(self.roles.len(), uses);
        let mut missing: Vec<usize> = rules.iter().map(|r| r.nonterminals().count()).collect();
        let mut ready: Vec<usize> = (0..rules.len()).filter(|&rule| missing[rule] == 0).collect();
        let mut derives = vec![false; self.roles.len()];
        while let Some(rule) = ready.pop() {
            if !std::mem::replace(&mut derives[rules[rule].lhs as usize], true) {
                for &user in &uses[rules[rule].lhs] {
                    missing[user] -= 1;
                    if missing[user] == 0 {
                        ready.push(user);
                    }
                }
            }
        }
        derives
    }

    /// The nonterminals that the start symbol leads to through the allowed rules.
    pub(super) fn reachable(&self, allowed: impl Fn(&Rule) -> bool) -> Vec<bool> {
        let rules = self.rules.iter().filter(|rule| allowed(rule)).map(|rule| (rule.lhs, rule));
        let rules = Lists::new(self.roles.len(), rules);
        let (mut reached, mut open) = (vec![false; self.roles.len()], vec![self.start]);
        while let Some(symbol) = open.pop() {
            if !std::mem::replace(&mut reached[symbol as usize], true) {
                open.extend(rules[symbol].iter().flat_map(|rule| rule.nonterminals()));
            }
        }
        reached
    }
}

impl Rule {
    pub(super) fn nonterminals(&self) -> impl Iterator<Item = u32> {
        self.rhs.iter().filter_map(|symbol| match symbol {
            Symbol::Nonterminal(symbol) => Some(*symbol),
            Symbol::Terminal(_) => None,
        })
    }
}

/// The form in which terminals and words are compared.
pub(super) fn literal_form(text: &str) -> String {
    let mut form = String::with_capacity(text.len());
    for c in script::fold(text).chars() {
        if !c.is_whitespace() {
            form.push(c);
        } else if !form.ends_with(' ') {
            form.push(' ');
        }
    }
    form
}

/// Counts a grammar's symbols against their limit.
#[derive(Debug)]
pub(super) struct Size {
    used: usize,
    limit: usize,
}

impl Size {
    pub(super) fn new(limits: &Limits) -> Self {
        Self { used: 0, limit: limits.max_grammar_size }
    }

    pub(super) fn grow(&mut self, symbols: usize) -> Result<()> {
        self.used = self.used.saturating_add(symbols);
        if self.used <= self.limit {
            return Ok(());
        }
        let limit = format_args!("{} symbols", self.limit);
        Err(Error::limit("the grammar", limit, "--max-grammar-size"))
    }
}

/// Builds a grammar in which no terminal and no rule occurs twice.
#[derive(Debug)]
pub(super) struct Builder {
    pub(super) grammar: Grammar,
    pub(super) size: Size,
    terminals: FxHashMap<Terminal, u32>,
    rules: FxHashMap<(u32, Vec<Symbol>), u32>,
    shared: FxHashMap<(Role, Option<Symbol>), u32>,
}

impl Builder {
    /// Free text is dear to begin, so that a listed alternative beats it, and cheap to continue.
    const TEXT_WEIGHTS: (f64, f64) = (1e-4, 0.5);

    pub(super) fn new(limits: &Limits) -> Self {
        let (grammar, terminals, rules, shared) = Default::default();
        Self { grammar, size: Size::new(limits), terminals, rules, shared }
    }

    /// The one nonterminal of this name.
    pub(super) fn named(&mut self, name: &str) -> u32 {
        self.share(Role::Named(name.to_owned()), None).0
    }

    pub(super) fn hidden(&mut self) -> u32 {
        self.grammar.add_nonterminal(Role::Hidden)
    }

    /// The symbol, and whether it is new.
    fn share(&mut self, role: Role, content: Option<Symbol>) -> (u32, bool) {
        let next = self.grammar.roles.len() as u32;
        let symbol = *self
            .shared
            .entry((role, content))
            .or_insert_with_key(|(role, _)| self.grammar.add_nonterminal(role.clone()));
        (symbol, symbol == next)
    }

    /// `None` for the empty text.
    pub(super) fn literal(&mut self, text: &str) -> Option<Symbol> {
        (!text.is_empty()).then(|| self.terminal(Terminal::Literal(literal_form(text))))
    }

    fn terminal(&mut self, terminal: Terminal) -> Symbol {
        Symbol::Terminal(*self.terminals.entry(terminal).or_insert_with_key(|terminal| {
            self.grammar.terminals.push(terminal.clone());
            self.grammar.terminals.len() as u32 - 1
        }))
    }

    /// Puts a slot or a tag around a symbol, or around nothing.
    pub(super) fn wrap(&mut self, role: Role, content: Option<Symbol>) -> Result<Symbol> {
        let (wrapper, is_new) = self.share(role, content);
        if is_new {
            self.rule(wrapper, content.into_iter().collect(), 1.0)?;
        }
        Ok(Symbol::Nonterminal(wrapper))
    }

    /// Appends what a built-in name stands for, and says whether there is such a name.
    pub(super) fn special(&mut self, name: &str, rhs: &mut Vec<Symbol>) -> Result<bool> {
        match name {
            "NULL" => {}
            "VOID" => rhs.push(Symbol::Nonterminal(self.hidden())),
            "TEXT" => rhs.push(self.text()?),
            "GARBAGE" => {
                let (text, (garbage, is_new)) = (self.text()?, self.share(Role::Garbage, None));
                if is_new {
                    self.rule(garbage, vec![], 0.5)?;
                    self.rule(garbage, vec![text], 0.5)?;
                }
                rhs.push(Symbol::Nonterminal(garbage));
            }
            _ => match Class::parse(name) {
                Some(class) => rhs.push(self.terminal(Terminal::Class(class))),
                None => return Ok(false),
            },
        }
        Ok(true)
    }

    fn text(&mut self) -> Result<Symbol> {
        let (text, is_new) = self.share(Role::Text, None);
        if is_new {
            let character = self.terminal(Terminal::Class(Class::free()));
            self.rule(text, vec![character], Self::TEXT_WEIGHTS.0)?;
            self.rule(text, vec![Symbol::Nonterminal(text), character], Self::TEXT_WEIGHTS.1)?;
        }
        Ok(Symbol::Nonterminal(text))
    }

    /// Adds a rule, or adds to its weight, and returns its index.
    pub(super) fn rule(&mut self, lhs: u32, rhs: Vec<Symbol>, weight: f64) -> Result<u32> {
        let (rules, size) = (&mut self.grammar.rules, 1 + rhs.len());
        let next = rules.len() as u32;
        let index = *self.rules.entry((lhs, rhs)).or_insert_with_key(|(_, rhs)| {
            rules.push(Rule { lhs, rhs: rhs.clone(), weight: 0.0 });
            next
        });
        rules[index as usize].weight += weight;
        self.size.grow(if index == next { size } else { 0 })?;
        Ok(index)
    }

    pub(super) fn find_rule(&self, lhs: u32, rhs: Vec<Symbol>) -> Option<u32> {
        self.rules.get(&(lhs, rhs)).copied()
    }

    /// The grammar in which a sentence is any of `starts`, all equally likely.
    pub(super) fn finish(mut self, starts: &[u32]) -> Result<Grammar> {
        self.grammar.start = if let [only] = starts { *only } else { self.hidden() };
        if starts.len() > 1 {
            for &start in starts {
                self.rule(self.grammar.start, vec![Symbol::Nonterminal(start)], 1.0)?;
            }
        }
        self.grammar.normalise();
        Ok(self.grammar)
    }
}
