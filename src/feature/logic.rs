//! Beta-reduces the logical expressions that NLTK grammars build their meanings from.

use std::fmt::{self, Display};

use super::Limits;
use super::notation::is_word;
use crate::{Error, Result, nesting};

/// An argument takes two levels: its application, and itself.
const LEVELS_PER_NESTING: usize = 2;
/// The steps of reduction for each value that a structure may have.
const STEPS_PER_VALUE: usize = 20;
/// Copying or searching this much text counts as a step.
const BYTES_PER_STEP: usize = 64;
/// So does looking through this many nodes.
const NODES_PER_STEP: usize = 16;

/// Each operator's spellings, with how tightly it binds.
const OPERATORS: [(&[&str], u8); 6] = [
    (&["<->", "<=>", "iff"], 1),
    (&["->", "=>", "implies"], 2),
    (&["|", "or"], 3),
    (&["&", "^", "and"], 4),
    (&["==", "="], EQUALITY),
    (&["!="], EQUALITY),
];
const QUANTIFIER: u8 = 5;
const EQUALITY: u8 = 6;
const TIGHTEST: u8 = 7;

#[derive(Debug, Clone)]
enum Expression {
    Name(String),
    /// A lambda or a quantifier.
    Bind(&'static str, String, Box<Expression>),
    Apply(Box<Expression>, Box<Expression>),
    Not(Box<Expression>),
    Join(&'static str, Box<Expression>, Box<Expression>),
}

use Expression::{Apply, Bind, Join, Name, Not};

/// Finds the mistakes in an expression, without reducing it.
pub(super) fn check(text: &str, limits: &Limits) -> Result<()> {
    parse(text, limits).map(drop)
}

/// The expression's normal form, if it has one within the limits. The expressions of one
/// structure share their count of `steps`.
pub(super) fn simplify(text: &str, limits: &Limits, steps: &mut usize) -> Option<String> {
    let expression = parse(text, limits).ok()?;
    let mut reducer = Reducer { text, limits, fresh: 0, steps };
    Some(reducer.reduce(expression, 0)?.to_string())
}

fn parse(text: &str, limits: &Limits) -> Result<Expression> {
    let mut parser = Parser { rest: text, limits, depth: 0, deepest: 0 };
    let expression = parser.expression(0)?;
    if !parser.rest.trim().is_empty() {
        return Err(Error::invalid("expected an operator"));
    }
    Ok(expression)
}

fn levels(limits: &Limits) -> usize {
    LEVELS_PER_NESTING * limits.max_nesting
}

struct Parser<'a> {
    rest: &'a str,
    limits: &'a Limits,
    depth: usize,
    /// The depth of the current expression's lowest leaf, which each later operator pushes down.
    deepest: usize,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        let cuts_word = |rest: &&str| token.ends_with(is_word) && rest.starts_with(is_word);
        let rest = self.rest.trim_start().strip_prefix(token).filter(|rest| !cuts_word(rest));
        rest.inspect(|rest| self.rest = rest).is_some()
    }

    fn name(&mut self) -> Result<&'a str> {
        let rest = self.rest.trim_start();
        self.rest = rest.trim_start_matches(|c| is_word(c) || "?@'".contains(c));
        Some(&rest[..rest.len() - self.rest.len()])
            .filter(|s| !s.is_empty())
            .ok_or_else(|| Error::invalid("expected a name"))
    }

    /// Counts one more level of the tree being built.
    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        self.deepest += 1;
        if self.deepest > levels(self.limits) {
            return Err(nesting::too_deep(
                "the nesting",
                levels(self.limits),
                self.limits.max_nesting,
            ));
        }
        Ok(())
    }

    fn expression(&mut self, least: u8) -> Result<Expression> {
        let (depth, deepest) = (self.depth, self.deepest);
        self.deepest = depth;
        self.deepen()?;
        let mut left = self.operand()?;
        while let Some(&(spellings, precedence)) =
            OPERATORS.iter().find(|(spellings, precedence)| {
                *precedence >= least && spellings.iter().any(|spelling| self.eat(spelling))
            })
        {
            self.deepen()?;
            let operator = if spellings[0] == "==" { "=" } else { spellings[0] };
            left = Join(operator, left.into(), self.expression(precedence + 1)?.into());
        }
        (self.depth, self.deepest) = (depth, self.deepest.max(deepest));
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expression> {
        if self.eat("\\") {
            return self.bind("\\", TIGHTEST);
        } else if ["exists", "exist", "some"].iter().any(|word| self.eat(word)) {
            return self.bind("exists ", QUANTIFIER);
        } else if self.eat("all") || self.eat("forall") {
            return self.bind("all ", QUANTIFIER);
        } else if ["-", "!", "not"].iter().any(|word| self.eat(word)) {
            return Ok(Not(self.expression(TIGHTEST)?.into()));
        }
        let mut operand = if self.eat("(") { self.closed()? } else { Name(self.name()?.into()) };
        while self.eat("(") {
            loop {
                self.deepen()?;
                operand = Apply(operand.into(), self.expression(0)?.into());
                if !self.eat(",") {
                    break;
                }
            }
            self.close()?;
        }
        Ok(operand)
    }

    fn closed(&mut self) -> Result<Expression> {
        let inside = self.expression(0)?;
        self.close().map(|()| inside)
    }

    fn close(&mut self) -> Result<()> {
        self.eat(")").then_some(()).ok_or_else(|| Error::invalid("expected `)`"))
    }

    fn bind(&mut self, binder: &'static str, least: u8) -> Result<Expression> {
        self.deepen()?;
        let variable = self.name()?.to_owned();
        let body = if self.eat(".") { self.expression(least)? } else { self.bind(binder, least)? };
        Ok(Bind(binder, variable, body.into()))
    }
}

/// Its methods give `None` once a limit is passed.
struct Reducer<'a> {
    text: &'a str,
    limits: &'a Limits,
    fresh: usize,
    steps: &'a mut usize,
}

impl Reducer<'_> {
    fn spend(&mut self, steps: usize) -> Option<()> {
        *self.steps += steps;
        (*self.steps / STEPS_PER_VALUE < self.limits.max_structure_size).then_some(())
    }

    /// Pays for a node, and gives the depth of its parts.
    fn enter(&mut self, expression: &Expression, depth: usize) -> Option<usize> {
        let bytes = match expression {
            Name(name) | Bind(_, name, _) => name.len(),
            _ => 0,
        };
        self.spend(1 + bytes / BYTES_PER_STEP)?;
        (depth < levels(self.limits)).then_some(depth + 1)
    }

    fn reduce(&mut self, expression: Expression, depth: usize) -> Option<Expression> {
        let depth = self.enter(&expression, depth)?;
        let mut reduce = |inner: Box<Expression>| self.reduce(*inner, depth).map(Box::new);
        Some(match expression {
            Name(_) => expression,
            Bind(binder, variable, body) => Bind(binder, variable, reduce(body)?),
            Not(inner) => Not(reduce(inner)?),
            Join(operator, a, b) => Join(operator, reduce(a)?, reduce(b)?),
            Apply(function, argument) => match (*reduce(function)?, reduce(argument)?) {
                (Bind("\\", variable, body), argument) => {
                    let replaced = self.replace(&body, &variable, &argument, depth)?;
                    self.reduce(replaced, depth)?
                }
                (function, argument) => Apply(function.into(), argument),
            },
        })
    }

    /// Substitutes `value` for the free uses of `name`, renaming whatever would capture it.
    fn replace(
        &mut self,
        expression: &Expression,
        name: &str,
        value: &Expression,
        depth: usize,
    ) -> Option<Expression> {
        let depth = self.enter(expression, depth)?;
        let mut captures = false;
        if let Bind(_, variable, _) = expression
            && variable != name
            && !name.is_empty()
        {
            let mut visited = 0;
            captures = value.has_free(variable, &mut visited);
            self.spend(visited / NODES_PER_STEP)?;
        }
        let mut replace = |inner| self.replace(inner, name, value, depth).map(Box::new);
        Some(match expression {
            // Copied by this function, so that the copy counts against the limits.
            Name(other) if other == name => self.replace(value, "", expression, depth)?,
            Name(_) => expression.clone(),
            Not(inner) => Not(replace(inner)?),
            Apply(a, b) => Apply(replace(a)?, replace(b)?),
            Join(operator, a, b) => Join(operator, replace(a)?, replace(b)?),
            Bind(binder, variable, body) if variable == name => {
                Bind(binder, variable.clone(), self.replace(body, "", value, depth)?.into())
            }
            Bind(binder, variable, body) if captures => {
                let fresh = self.fresh_name(variable)?;
                let renamed = self.replace(body, variable, &Name(fresh.clone()), depth)?;
                Bind(binder, fresh, self.replace(&renamed, name, value, depth)?.into())
            }
            Bind(binder, variable, body) => Bind(binder, variable.clone(), replace(body)?),
        })
    }

    /// NLTK tells individuals from functions by the case of their letter.
    fn fresh_name(&mut self, like: &str) -> Option<String> {
        loop {
            self.spend(self.text.len() / BYTES_PER_STEP)?;
            self.fresh += 1;
            let letter = if like.starts_with(char::is_uppercase) { 'F' } else { 'z' };
            let name = format!("{letter}{}", self.fresh);
            if !self.text.contains(&name) {
                return Some(name);
            }
        }
    }
}

impl Expression {
    fn has_free(&self, name: &str, visited: &mut usize) -> bool {
        *visited += 1;
        match self {
            Name(other) => other == name,
            Bind(_, variable, body) => variable != name && body.has_free(name, visited),
            Not(inner) => inner.has_free(name, visited),
            Apply(a, b) | Join(_, a, b) => a.has_free(name, visited) || b.has_free(name, visited),
        }
    }
}

impl Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Name(name) => f.write_str(name),
            Bind(binder, variable, body) => write!(f, "{binder}{variable}.{body}"),
            Not(inner) => write!(f, "-{inner}"),
            Join(operator, a, b) => write!(f, "({a} {operator} {b})"),
            Apply(..) => {
                let (mut function, mut arguments) = (self, Vec::new());
                while let Apply(inner, argument) = function {
                    arguments.insert(0, argument.to_string());
                    function = inner;
                }
                match function {
                    Name(name) => write!(f, "{name}({})", arguments.join(",")),
                    _ => write!(f, "({function})({})", arguments.join(",")),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reduces_without_capturing_variables() {
        for (text, expected) in [
            (r"(\P.P(john))(\x.walk(x))", "walk(john)"),
            (r"(\Q P.all x.(Q(x) -> P(x)))(dog)(\y.-bark(y))", "all x.(dog(x) -> -bark(x))"),
            (r"(\y.exists x.see(x,y))(x)", "exists z1.see(z1,x)"),
            (r"(\x.\x.f(x))(a)", r"\x.f(x)"),
            ("a | b & c = d", "(a | (b & (c = d)))"),
        ] {
            assert_eq!(simplify(text, &Limits::default(), &mut 0).as_deref(), Some(expected));
        }
    }

    #[test]
    fn gives_up_on_endless_or_malformed_expressions() {
        for text in [r"(\x.x(x))(\x.x(x))", "f(x", &"(".repeat(9999), &"a & ".repeat(9999)] {
            assert!(simplify(text, &Limits::default(), &mut 0).is_none());
        }
    }

    #[test]
    fn chains_of_operators_count_as_nesting() {
        // No bracket is deep, but each chain hangs below the next.
        let chains = format!("{}a{}", "(".repeat(90), format!("{})", " & a".repeat(90)).repeat(90));
        let error = check(&chains, &Limits::default()).unwrap_err();
        assert!(error.to_string().contains("--max-nesting"), "{error}");
    }

    #[test]
    fn copying_a_long_name_counts_as_work() {
        let doubled = |name: &str| format!("{}{name}{}", r"(\x.f(x,x))(".repeat(7), ")".repeat(7));
        let reduces = |name: &str, max_structure_size| {
            let limits = Limits { max_structure_size, ..Limits::default() };
            simplify(&doubled(name), &limits, &mut 0).is_some()
        };
        let long = "a".repeat(50_000);
        assert_eq!(
            [reduces("a", 5000), reduces(&long, 5000), reduces(&long, 500_000)],
            [true, false, true]
        );
    }
}
