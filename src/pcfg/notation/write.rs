//! Writing a grammar in NLTK's notation.

use rustc_hash::FxHashSet;

use super::nltk::is_name_char;
use crate::pcfg::Grammar;
use crate::pcfg::grammar::{Role, Rule, Symbol, Terminal};
use crate::pcfg::lists::Lists;

/// One rule a line, grouped by symbol. NLTK reads the result unless it needs this reader's additions.
pub(crate) fn write(grammar: &Grammar) -> String {
    let taken: FxHashSet<&Role> = grammar.roles.iter().collect();
    let name = |(role, index): (&Role, usize)| match role {
        Role::Named(name) => escape(name),
        _ => {
            let mut name = format!("_{index}");
            while taken.contains(&Role::Named(name.clone())) {
                name.push('_');
            }
            name
        }
    };
    let rules = Lists::new(grammar.roles.len(), grammar.rules.iter().map(|rule| (rule.lhs, rule)));
    let writer =
        Writer { grammar, names: grammar.roles.iter().zip(0..).map(name).collect(), rules };

    let mut lines = vec![format!("%start {}", writer.names[grammar.start as usize])];
    for ((role, name), rules) in grammar.roles.iter().zip(&writer.names).zip(writer.rules.iter()) {
        if *role == Role::Hidden && !rules.is_empty() {
            lines.push(format!("%hidden {name}"));
        }
        for rule in rules.iter().filter(|_| matches!(role, Role::Named(_) | Role::Hidden)) {
            lines.push(format!("{} [{}]", writer.rule(rule), probability(rule.weight)));
        }
    }
    for block in grammar.conditions.chunk_by(|a, b| a.given == b.given) {
        lines.push(format!("\n%given {}", writer.rule(&grammar.rules[block[0].given as usize])));
        for condition in block {
            for &(rule, weight) in &condition.listed {
                let rule = writer.rule(&grammar.rules[rule as usize]);
                lines.push(format!("{rule} [{}]", probability(weight)));
            }
            if condition.rest > 0.0 {
                let name = &writer.names[condition.lhs as usize];
                lines.push(format!("{name} -> ... [{}]", probability(condition.rest)));
            }
        }
    }
    lines.join("\n") + "\n"
}

/// Six significant digits, and no exponent, which NLTK does not read.
fn probability(weight: f64) -> f64 {
    format!("{weight:.5e}").parse().unwrap_or(weight)
}

fn escape(name: &str) -> String {
    let mut escaped = String::new();
    for c in name.chars() {
        let has_meaning = match c {
            '<' | '%' => escaped.is_empty(),
            '.' => escaped == "..",
            '>' => escaped.ends_with('-'),
            c => !is_name_char(c),
        };
        if has_meaning {
            escaped.push('\\');
        }
        escaped.push(if c.is_whitespace() { '_' } else { c });
    }
    escaped
}

struct Writer<'a> {
    grammar: &'a Grammar,
    names: Vec<String>,
    rules: Lists<&'a Rule>,
}

impl Writer<'_> {
    fn rule(&self, rule: &Rule) -> String {
        let mut text = format!("{} ->", self.names[rule.lhs as usize]);
        for &symbol in &rule.rhs {
            let (mut inner, mut slots) = (Some(symbol), Vec::new());
            while let Some(Symbol::Nonterminal(symbol)) = inner
                && let Role::Slot(tag) | Role::Tag(tag) = &self.grammar.roles[symbol as usize]
            {
                slots.push(format!(" {{{}}}", tag.replace('\\', r"\\").replace('}', r"\}")));
                inner = self.rules[symbol][0].rhs.first().copied();
            }
            text.push(' ');
            text += &inner.map_or("<NULL>".to_owned(), |symbol| self.symbol(symbol));
            text.extend(slots.into_iter().rev());
        }
        text
    }

    fn symbol(&self, symbol: Symbol) -> String {
        match symbol {
            Symbol::Nonterminal(symbol) => match self.grammar.roles[symbol as usize] {
                Role::Text => "<TEXT>".to_owned(),
                Role::Garbage => "<GARBAGE>".to_owned(),
                Role::Hidden if self.rules[symbol].is_empty() => "<VOID>".to_owned(),
                _ => self.names[symbol as usize].clone(),
            },
            Symbol::Terminal(terminal) => match &self.grammar.terminals[terminal as usize] {
                Terminal::Class(class) => format!("<{}>", class.name),
                Terminal::Literal(text) if !text.contains('\'') => format!("'{text}'"),
                Terminal::Literal(text) if !text.contains('"') => format!("\"{text}\""),
                // Full-width quotes are folded to the plain ones when the file is read.
                Terminal::Literal(text) => format!("'{}'", text.replace('\'', "＇")),
            },
        }
    }
}
