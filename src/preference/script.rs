//! Scorers that are Rhai scripts, run where they can reach nothing.

use std::cell::Cell;

use rhai::{AST, Array, CallFnOptions, Dynamic, Engine, EvalAltResult, ParseErrorType, Scope};

use super::{Clue, Limits};
use crate::budget::Budget;
use crate::{Error, Result, nesting};

/// The functions that a script may define, with their numbers of parameters.
const ENTRY_POINTS: [(&str, usize); 4] =
    [("term", 1), ("relation", 3), ("rule", 2), ("default_score", 0)];
/// A level of Rhai takes several times the stack that one of the other notations does.
const NESTING_PER_LEVEL: usize = 3;
/// The depths of calls and of expressions multiply, so their limits alone would not save the stack.
const STACK_BYTES: usize = 1 << 20;
/// An interpreted operation takes about as long as this many steps of a search.
const STEPS_PER_OPERATION: usize = 10;

thread_local! {
    /// The operations of this thread's latest call. Rhai reports them only to a callback.
    static OPERATIONS: Cell<u64> = const { Cell::new(0) };
    /// Where the stack stood when that call began.
    static STACK_START: Cell<usize> = const { Cell::new(0) };
}

fn stack_position() -> usize {
    let local = 0u8;
    std::ptr::from_ref(std::hint::black_box(&local)).addr()
}

fn levels(max_nesting: usize) -> usize {
    max_nesting.div_ceil(NESTING_PER_LEVEL)
}

fn too_deep(what: &str, max_nesting: usize) -> Error {
    nesting::too_deep(what, levels(max_nesting), max_nesting)
}

#[derive(Debug)]
pub(crate) struct Script {
    engine: Engine,
    program: AST,
    /// What the top level defined. Each call gets a copy, so none can affect another.
    globals: Scope<'static>,
    default: f64,
    max_nesting: usize,
}

fn sandbox(limits: &Limits) -> Engine {
    fn refuse<T>(_: T) -> Result<(), Box<EvalAltResult>> {
        Err("a scorer may not sleep".into())
    }
    // Modules and clocks are compiled out, and Rhai has no files, sockets or processes.
    let mut engine = Engine::new();
    // To Rhai, 0 means no limit.
    let (operations, levels) = (limits.max_script_operations.max(1), levels(limits.max_nesting));
    let items = usize::try_from(operations).unwrap_or(usize::MAX);
    engine
        .set_max_operations(operations)
        .set_max_call_levels(levels)
        .set_max_expr_depths(levels, levels)
        .set_max_string_size(items)
        .set_max_array_size(items)
        .set_max_map_size(items)
        .disable_symbol("eval")
        .register_fn("sleep", refuse::<rhai::INT>)
        .register_fn("sleep", refuse::<rhai::FLOAT>)
        .on_print(|_| {})
        .on_debug(|_, _, _| {})
        .on_progress(|operations| {
            OPERATIONS.set(operations);
            (stack_position().abs_diff(STACK_START.get()) > STACK_BYTES).then_some(Dynamic::UNIT)
        });
    engine
}

impl Script {
    pub(super) fn compile(text: &str, limits: &Limits) -> Result<Self> {
        let (engine, max_nesting) = (sandbox(limits), limits.max_nesting);
        // Compiling already evaluates what is constant.
        STACK_START.set(stack_position());
        let program = engine.compile(text).map_err(|error| match error.err_type() {
            ParseErrorType::ExprTooDeep => {
                too_deep("the nesting", max_nesting).at(error.position())
            }
            _ => Error::invalid(error.to_string()),
        })?;
        let mut script = Self { engine, program, globals: Scope::new(), default: 1.0, max_nesting };
        for (name, count) in ENTRY_POINTS {
            let is_named = script.program.iter_functions().any(|function| function.name == name);
            if is_named && !script.defines(name, count) {
                return Err(Error::invalid(format!("fn {name} must take {count} parameters")));
            }
        }
        if !ENTRY_POINTS[..3].iter().any(|&(name, count)| script.defines(name, count)) {
            return Err(Error::invalid(
                "the script rates nothing; define fn term(name), \
                 fn relation(dependent, role, head) or fn rule(mother, daughters)",
            ));
        }
        let ran = script.engine.run_ast_with_scope(&mut script.globals, &script.program);
        ran.map_err(|error| script.failure(&error))?;
        let default = script.call("default_score", Vec::new(), &mut Budget::unlimited())?;
        Ok(Self { default: default.unwrap_or(1.0), ..script })
    }

    fn defines(&self, name: &str, count: usize) -> bool {
        self.program.iter_functions().any(|f| f.name == name && f.params.len() == count)
    }

    pub(super) fn default_score(&self) -> f64 {
        self.default
    }

    /// The script's answer for the clue's first spelling that it knows.
    pub(super) fn rate(&self, clue: &Clue, budget: &mut Budget) -> Result<Option<f64>> {
        let text = |text: &str| Dynamic::from(text.to_owned());
        for spelling in clue.spellings() {
            let (function, arguments) = match &spelling {
                Clue::Term(term) => ("term", vec![text(term.first())]),
                Clue::Relation(dependent, role, head) => {
                    ("relation", vec![text(dependent.first()), text(role), text(head.first())])
                }
                Clue::Rule(mother, daughters) => {
                    let daughters: Array = daughters.iter().map(|name| text(name)).collect();
                    ("rule", vec![text(mother), daughters.into()])
                }
            };
            if let Some(score) = self.call(function, arguments, budget)? {
                return Ok(Some(score));
            }
        }
        Ok(None)
    }

    fn call(&self, name: &str, values: Vec<Dynamic>, budget: &mut Budget) -> Result<Option<f64>> {
        if !self.defines(name, values.len()) {
            return Ok(None);
        }
        let (options, mut scope) = (CallFnOptions::new().eval_ast(false), self.globals.clone());
        STACK_START.set(stack_position());
        let answer: Dynamic = self
            .engine
            .call_fn_with_options(options, &mut scope, &self.program, name, values)
            .map_err(|error| self.failure(&error))?;
        budget.spend(OPERATIONS.take() as usize * STEPS_PER_OPERATION)?;
        match answer.as_float().or_else(|_| answer.as_int().map(|whole| whole as f64)) {
            Ok(score) if score.is_finite() => Ok(Some(score)),
            _ if answer.is_unit() => Ok(None),
            _ => Err(Error::invalid(format!(
                "fn {name} returned {answer:?}; return a finite number, or () for an unknown clue"
            ))),
        }
    }

    fn failure(&self, error: &EvalAltResult) -> Error {
        match error.unwrap_inner() {
            EvalAltResult::ErrorTooManyOperations(_) => {
                let limit = format!("{} operations", self.engine.max_operations());
                Error::limit("the script", limit, "--max-script-operations")
            }
            EvalAltResult::ErrorDataTooLarge(_, place) => {
                let limit = format!("{} items", self.engine.max_array_size());
                Error::limit("a value", limit, "--max-script-operations").at(place)
            }
            EvalAltResult::ErrorStackOverflow(_) => {
                too_deep("the nesting of calls", self.max_nesting)
            }
            EvalAltResult::ErrorTerminated(..) => Error::invalid(
                "calls within deep expressions have filled the script's stack; use a loop instead",
            ),
            _ => Error::invalid(error.to_string().replace('\n', " ")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(script: &str, clue: &str) -> Result<Option<f64>> {
        Script::compile(script, &Limits::default())?.rate(&clue.parse()?, &mut Budget::unlimited())
    }

    #[test]
    fn rates_all_three_forms() {
        let script = r#"
            const STAKES = ["お金", "命"];
            fn term(name) { if name == "賭ける" { 0.2 } }
            fn relation(dependent, role, head) { if dependent in STAKES && role == "を" { 3 } }
            fn rule(mother, daughters) { 1.0 / daughters.len() }
            fn default_score() { 0.5 }
        "#;
        assert_eq!(rate(script, "掛ける&賭ける"), Ok(Some(0.2)));
        assert_eq!(rate(script, "命/を/賭ける"), Ok(Some(3.0)));
        assert_eq!(rate(script, "橋/を/賭ける"), Ok(None));
        assert_eq!(rate(script, "S -> NP VP"), Ok(Some(0.5)));
        assert_eq!(Script::compile(script, &Limits::default()).unwrap().default_score(), 0.5);
    }

    #[test]
    fn calls_share_no_state() {
        let script = "let calls = 0; fn term(name) { calls += 1; calls }";
        let script = Script::compile(script, &Limits::default()).unwrap();
        let rate = || script.rate(&"a".parse().unwrap(), &mut Budget::unlimited());
        assert_eq!([rate(), rate()], [Ok(Some(1.0)), Ok(Some(1.0))]);
    }

    #[test]
    fn nesting_follows_the_limit_and_never_overflows_the_stack() {
        let rate = |body: &str, max_nesting| {
            let text = format!("fn down(n) {{ {body} }} fn term(t) {{ down(60) }}");
            let script = Script::compile(&text, &Limits { max_nesting, ..Limits::default() })?;
            script.rate(&"a".parse()?, &mut Budget::unlimited())
        };
        let sum = " + n".repeat(60);
        for (body, value) in
            [("if n > 0 { down(n - 1) } else { 2 }", 2.0), (&format!("0{sum}"), 3600.0)]
        {
            let error = rate(body, nesting::DEFAULT).unwrap_err().to_string();
            assert!(error.contains("34 levels; raise --max-nesting"), "{error}");
            assert_eq!(rate(body, nesting::HIGHEST), Ok(Some(value)));
        }
        let error = rate(&format!("down(n){sum}"), nesting::HIGHEST).unwrap_err().to_string();
        assert!(error.contains("stack") || error.contains("--max-nesting"), "{error}");
    }

    #[test]
    fn a_runaway_script_is_stopped() {
        for (script, expected) in [
            ("fn term(t) { loop {} }", "--max-script-operations"),
            ("fn term(t) { 1 } loop {}", "--max-script-operations"),
            ("fn term(t) { try { loop {} } catch { 1 } }", "--max-script-operations"),
            ("fn term(t) { term(t) }", "--max-nesting"),
            ("fn term(t) { loop { t += t } }", "100000 items; raise --max-script-operations"),
            ("fn term(t) { sleep(100) }", "may not sleep"),
            ("fn term(t) { Fn(\"sleep\").call(100.0) }", "may not sleep"),
            ("fn term(t) { eval(\"1\") }", "eval"),
            ("import \"other\" as other; fn term(t) { 1 }", "import"),
            ("fn term(t) { timestamp() }", "not found"),
            ("fn term(t) { \"high\" }", "return a finite number"),
            ("fn relation(a, b) { 1 }", "must take 3"),
            ("fn other() { 1 }", "rates nothing"),
        ] {
            let message = rate(script, "a").unwrap_err().to_string();
            assert!(message.contains(expected), "{script}: {message}");
        }
    }
}
