//! The user's formula, which makes one value of the scorers' scores for a clue.

use crate::{Error, Result, nesting};

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

/// An expression in postfix order.
#[derive(Debug, Clone)]
pub(super) struct Formula(Vec<Step>);

#[derive(Debug, Clone, Copy)]
enum Step {
    Number(f64),
    Score(usize),
    Unary(Unary),
    Binary(Binary),
}

impl Formula {
    /// The nth of `scorers` is also called `scoreN`.
    pub(super) fn parse(text: &str, scorers: &[&str], max_nesting: usize) -> Result<Self> {
        let mut parser =
            Parser { text, rest: text, scorers, steps: Vec::new(), depth: 0, max_nesting };
        parser.expression(0)?;
        match parser.rest.trim() {
            "" => Ok(Self(parser.steps)),
            _ => Err(parser.error("expected one of + - * / ^")),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn uses(&self, scorer: usize) -> bool {
        self.0.iter().any(|step| matches!(*step, Step::Score(used) if used == scorer))
    }

    pub(super) fn evaluate(&self, scores: &[f64]) -> f64 {
        let mut stack = Vec::new();
        for step in &self.0 {
            let mut pop = || stack.pop().unwrap_or(f64::NAN);
            let value = match *step {
                Step::Number(number) => number,
                Step::Score(scorer) => scores[scorer],
                Step::Unary(apply) => apply(pop()),
                Step::Binary(apply) => {
                    let right = pop();
                    apply(pop(), right)
                }
            };
            stack.push(value);
        }
        stack.pop().unwrap_or(f64::NAN)
    }
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    scorers: &'a [&'a str],
    steps: Vec<Step>,
    depth: usize,
    max_nesting: usize,
}

impl Parser<'_> {
    const POWER: u8 = 3;

    fn error(&self, message: &str) -> Error {
        self.locate(Error::invalid(message))
    }

    fn locate(&self, error: Error) -> Error {
        let read = &self.text[..self.text.len() - self.rest.trim_start().len()];
        error.at(format_args!("column {}", read.chars().count() + 1))
    }

    fn eat(&mut self, c: char) -> bool {
        self.rest.trim_start().strip_prefix(c).inspect(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, c: char) -> Result<()> {
        if self.eat(c) { Ok(()) } else { Err(self.error(&format!("expected `{c}`"))) }
    }

    /// Reads operands joined by operators of at least the given precedence.
    fn expression(&mut self, least: u8) -> Result<()> {
        self.depth += 1;
        if self.depth > self.max_nesting {
            return Err(self.locate(nesting::exceeded(self.max_nesting)));
        }
        self.operand()?;
        while let Some(operator) = self.rest.trim_start().chars().next() {
            let (precedence, apply): (u8, Binary) = match operator {
                '+' => (1, |a, b| a + b),
                '-' => (1, |a, b| a - b),
                '*' | '×' => (2, |a, b| a * b),
                '/' => (2, |a, b| a / b),
                '^' => (Self::POWER, f64::powf),
                _ => break,
            };
            if precedence < least {
                break;
            }
            self.eat(operator);
            // Powers alone group to the right.
            self.expression((precedence + 1).min(Self::POWER))?;
            self.steps.push(Step::Binary(apply));
        }
        self.depth -= 1;
        Ok(())
    }

    fn operand(&mut self) -> Result<()> {
        if self.eat('(') {
            self.expression(0)?;
            return self.expect(')');
        }
        let step = if self.eat('-') {
            self.expression(Self::POWER)?;
            Step::Unary(|a| -a)
        } else {
            self.number_or_name()?
        };
        self.steps.push(step);
        Ok(())
    }

    fn number_or_name(&mut self) -> Result<Step> {
        let rest = self.rest.trim_start();
        let is_number = rest.starts_with(|c: char| c.is_ascii_digit() || c == '.');
        let ends_word = |&(at, c): &(usize, char)| {
            let signs_exponent = is_number && "+-".contains(c) && rest[..at].ends_with(['e', 'E']);
            !(c.is_alphanumeric() || "_.".contains(c) || signs_exponent)
        };
        let length = rest.char_indices().find(ends_word).map_or(rest.len(), |(at, _)| at);
        let (word, after) = rest.split_at(length);
        if after.trim_start().starts_with('(') {
            return self.call(word, after);
        }
        let numbered = word.strip_prefix("score").and_then(|n| n.parse::<usize>().ok());
        let numbered = numbered.filter(|n| (1..=self.scorers.len()).contains(n)).map(|n| n - 1);
        let named: Vec<_> = (0..self.scorers.len()).filter(|&n| self.scorers[n] == word).collect();
        let step = match (word.parse().ok().filter(|_| is_number), &named[..], numbered) {
            (Some(number), ..) => Step::Number(number),
            (_, &[scorer], _) | (_, _, Some(scorer)) => Step::Score(scorer),
            (_, [], _) => {
                let known = self.scorers.join(", ");
                return Err(self.error(&format!("expected a number or a scorer ({known})")));
            }
            _ => return Err(self.error("several scorers have this name; use score1, score2, ...")),
        };
        self.rest = after;
        Ok(step)
    }

    fn call(&mut self, function: &str, arguments: &str) -> Result<Step> {
        let step = match function {
            "ln" => Step::Unary(f64::ln),
            "exp" => Step::Unary(f64::exp),
            "sqrt" => Step::Unary(f64::sqrt),
            "abs" => Step::Unary(f64::abs),
            "min" => Step::Binary(f64::min),
            "max" => Step::Binary(f64::max),
            _ => return Err(self.error("the functions are ln, exp, sqrt, abs, min and max")),
        };
        self.rest = &self.text[self.text.len() - arguments.len()..];
        self.expect('(')?;
        self.expression(0)?;
        if let Step::Binary(_) = step {
            self.expect(',')?;
            self.expression(0)?;
        }
        self.expect(')')?;
        Ok(step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evaluate(text: &str) -> Result<f64> {
        Ok(Formula::parse(text, &["senses", "共起"], nesting::DEFAULT)?.evaluate(&[2.0, 3.0]))
    }

    #[test]
    fn follows_the_usual_precedence() {
        for (text, expected) in [
            ("senses * 共起", 6.0),
            ("score1 + score2 * 2", 8.0),
            ("10 - senses - 共起", 5.0),
            ("12 / senses / 共起", 2.0),
            ("senses ^ 共起 ^ 2", 512.0),
            ("-senses ^ 2 + 1e+1", 6.0),
            ("senses ^ -1 * 4", 2.0),
            ("max(senses, min(共起, 2.5)) * (1 + 1)", 5.0),
            ("exp(ln(1)) + sqrt(abs(-4))", 3.0),
        ] {
            assert_eq!(evaluate(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn errors_name_the_column() {
        for (text, expected) in [
            ("senses * sense", "column 10: expected a number or a scorer (senses, 共起)"),
            ("score3", "column 1: expected a number"),
            ("(senses", "column 8: expected `)`"),
            ("senses 共起", "column 8: expected one of"),
            ("log(senses)", "the functions are"),
            (&"(".repeat(100_000), "--max-nesting"),
        ] {
            let message = evaluate(text).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
