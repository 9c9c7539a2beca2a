//! Rewriting the regular parts of a grammar as finite automata.
//!
//! A chart tells a symbol's occurrences apart by where they start, and in a dense speech lattice a
//! phrase can start at hundreds of nodes: even `Code -> Letters Digits` would take cubic time. So
//! a symbol in which nothing embeds itself is expanded into states (Nederhof's construction). Each
//! state is a nonterminal for all the text up to it, so they all start at one node, and parsing is
//! linear. [`Mark`]s on the new rules let the original tree be rebuilt.

use rustc_hash::FxHashMap;

use super::Limits;
use super::grammar::{Grammar, Role, Rule, Symbol};
use super::linear;
use super::lists::Lists;

/// What the end of a state's rule means in the original tree.
#[derive(Debug, Clone, Copy)]
pub(super) enum Mark {
    /// A symbol begins.
    Enter(u32),
    /// A symbol begins that ends where the one around it does.
    Descend(u32),
    /// Left recursion begins.
    Begin,
    /// All since the last `Begin` is a symbol.
    Wrap(u32),
    /// What the last `Enter` or `Begin` began has ended.
    Leave,
}

/// Expansion can be exponential. Its rules may take this share of the limit on a grammar's size;
/// beyond that, symbols stay as they are.
const SHARE_OF_LIMIT: usize = 10;

/// What is known of a nonterminal, and of all that recurse through it.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    /// It spans at most one terminal, so it gains nothing.
    Short,
    /// It expands to about `size` symbols. Unless it is `nested`, that would change nothing.
    Regular {
        left: bool,
        nested: bool,
        size: usize,
    },
    General,
}

/// Returns the marks by rule.
pub(super) fn expand(grammar: &mut Grammar, limits: &Limits) -> Vec<Option<Mark>> {
    let count = grammar.roles.len();
    let rules = Lists::new(count, grammar.rules.iter().map(|rule| (rule.lhs, rule)));
    let uses = grammar.rules.iter().flat_map(|rule| rule.nonterminals().map(|n| (n, rule.lhs)));
    let components = linear::components(count, uses);
    let room = limits.max_grammar_size / SHARE_OF_LIMIT;
    let (shapes, component_of) = (vec![Shape::General; count], vec![usize::MAX; count]);
    let (added, open, expanded) = Default::default();
    let mut expander = Expander {
        rules,
        components: &components,
        shapes,
        component_of,
        room,
        states: count as u32,
        added,
        open,
        expanded,
    };
    components.iter().enumerate().for_each(|(index, members)| expander.classify(index, members));

    let start = expander.replace(grammar.start);
    let mut calls = Vec::new();
    for (index, rule) in grammar.rules.iter().enumerate() {
        for (place, &symbol) in rule.rhs.iter().enumerate() {
            if let (Shape::General, Symbol::Nonterminal(symbol)) =
                (expander.shapes[rule.lhs as usize], symbol)
            {
                calls.push((index, place, expander.replace(symbol)));
            }
        }
    }
    let (states, added) = (expander.states, expander.added);
    grammar.start = start;
    grammar.roles.resize(states as usize, Role::Hidden);
    for (rule, place, symbol) in calls {
        grammar.rules[rule].rhs[place] = Symbol::Nonterminal(symbol);
    }
    let mut marks = vec![None; grammar.rules.len()];
    for (rule, mark) in added {
        grammar.rules.push(rule);
        marks.push(mark);
    }
    marks
}

/// An occurrence of a symbol whose rules have yet to be copied.
struct Occurrence {
    symbol: u32,
    /// What precedes it.
    before: Vec<Symbol>,
    /// The state after it.
    exit: u32,
}

struct Expander<'a> {
    rules: Lists<&'a Rule>,
    components: &'a Lists<u32>,
    shapes: Vec<Shape>,
    component_of: Vec<usize>,
    room: usize,
    /// The number of nonterminals, states included.
    states: u32,
    added: Vec<(Rule, Option<Mark>)>,
    open: Vec<Occurrence>,
    expanded: FxHashMap<u32, u32>,
}

impl Expander<'_> {
    /// The symbols that a component uses come before it.
    fn classify(&mut self, component: usize, members: &[u32]) {
        members.iter().for_each(|&member| self.component_of[member as usize] = component);
        let (mut left, mut right, mut short, mut regular) = (true, true, true, true);
        let (mut nested, mut size) = (false, 4);
        for rule in members.iter().flat_map(|&member| &self.rules[member]) {
            short &= rule.rhs.len() <= 1;
            size += 2 + rule.rhs.len();
            for (place, &symbol) in rule.rhs.iter().enumerate() {
                let Symbol::Nonterminal(symbol) = symbol else { continue };
                match self.shapes[symbol as usize] {
                    _ if self.component_of[symbol as usize] == component => {
                        left &= place == 0;
                        right &= place + 1 == rule.rhs.len();
                        nested = true;
                    }
                    Shape::Short => {}
                    Shape::Regular { size: more, .. } => {
                        (short, nested, size) = (false, true, size + more)
                    }
                    Shape::General => (short, regular) = (false, false),
                }
            }
        }
        let shape = match () {
            _ if short => Shape::Short,
            _ if regular && (left || right) && size <= self.room => {
                Shape::Regular { left: !right, nested, size }
            }
            _ => Shape::General,
        };
        members.iter().for_each(|&member| self.shapes[member as usize] = shape);
    }

    /// What stands for a symbol at the top, or in a rule that is not expanded itself.
    fn replace(&mut self, symbol: u32) -> u32 {
        if let Some(&known) = self.expanded.get(&symbol) {
            return known;
        }
        match self.shapes[symbol as usize] {
            Shape::Regular { nested: true, size, .. } if size <= self.room => self.room -= size,
            _ => return symbol,
        }
        let exit = self.occur(symbol, Vec::new());
        while let Some(occurrence) = self.open.pop() {
            self.copy_rules(occurrence);
        }
        self.expanded.insert(symbol, exit);
        exit
    }

    fn state(&mut self) -> u32 {
        self.states += 1;
        self.states - 1
    }

    fn occur(&mut self, symbol: u32, before: Vec<Symbol>) -> u32 {
        let exit = self.state();
        self.open.push(Occurrence { symbol, before, exit });
        exit
    }

    /// Adds the rule `to -> from symbols`, with the regular ones among them expanded.
    fn link(&mut self, to: u32, from: u32, symbols: &[Symbol], weight: f64, mark: Mark) {
        let mut rhs = vec![Symbol::Nonterminal(from)];
        for &symbol in symbols {
            match symbol {
                Symbol::Nonterminal(inner) if self.shapes[inner as usize] != Shape::Short => {
                    rhs = vec![Symbol::Nonterminal(self.occur(inner, rhs))];
                }
                _ => rhs.push(symbol),
            }
        }
        self.added.push((Rule { lhs: to, rhs, weight }, Some(mark)));
    }

    /// Each member of the symbol's component gets a state: the one before it in right recursion,
    /// and the one after it in left recursion.
    fn copy_rules(&mut self, Occurrence { symbol, before, exit }: Occurrence) {
        let component = self.component_of[symbol as usize];
        let members = &self.components[component as u32];
        let states: FxHashMap<u32, u32> =
            members.iter().map(|&member| (member, self.state())).collect();
        let member = |symbol: Option<&Symbol>| match symbol? {
            Symbol::Nonterminal(symbol) => Some((*symbol, *states.get(symbol)?)),
            Symbol::Terminal(_) => None,
        };
        let left = matches!(self.shapes[symbol as usize], Shape::Regular { left: true, .. });
        let (entry, mark) =
            if left { (self.state(), Mark::Begin) } else { (states[&symbol], Mark::Enter(symbol)) };
        self.added.push((Rule { lhs: entry, rhs: before, weight: 1.0 }, Some(mark)));
        if left {
            self.link(exit, states[&symbol], &[], 1.0, Mark::Leave);
        }
        let rules: Vec<&Rule> =
            members.iter().flat_map(|&member| &self.rules[member]).copied().collect();
        for &Rule { lhs, ref rhs, weight } in rules {
            let own = states[&lhs];
            match (left, member(if left { rhs.first() } else { rhs.last() })) {
                (true, Some((_, from))) => self.link(own, from, &rhs[1..], weight, Mark::Wrap(lhs)),
                (true, None) => self.link(own, entry, rhs, weight, Mark::Wrap(lhs)),
                (false, Some((last, to))) => {
                    self.link(to, own, &rhs[..rhs.len() - 1], weight, Mark::Descend(last))
                }
                (false, None) => self.link(exit, own, rhs, weight, Mark::Leave),
            }
        }
    }
}
