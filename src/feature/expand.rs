//! Builds written values into structures, one for each way through their disjunctions.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Limits;
use super::notation::Value;
use super::structure::{Node, NodeId, Structure, Unifier};
use crate::{Error, Result};

/// Structures whose roots are `values`, which share their variables. A disjunction of atoms stays
/// one value, so that it adds no ambiguity.
///
/// Adds to `size` the values of every way tried, and stops early once that is over the limit,
/// which the caller must then report.
pub(super) fn expand(
    values: &[&Value],
    limits: &Limits,
    size: &mut usize,
) -> Result<Vec<Structure>> {
    let (mut structures, mut seen) = (Vec::new(), FxHashSet::default());
    let mut builder = Builder::default();
    for _ in 0..limits.max_disjuncts.max(1) {
        let roots: Option<Vec<_>> = values.iter().map(|value| builder.build(value)).collect();
        *size += builder.unifier.len();
        if let Some(roots) = roots {
            let structure = builder.unifier.extract(&roots, limits.max_structure_size)?;
            structures.extend(seen.insert(structure.clone()).then_some(structure));
        }
        if !builder.next_way() || *size > limits.max_feature_entries {
            return Ok(structures);
        }
    }
    Err(limits.too_many_disjuncts("the disjunction"))
}

impl Limits {
    pub(super) fn too_many_disjuncts(&self, what: &str) -> Error {
        Error::limit(what, format_args!("{} structures", self.max_disjuncts), "--max-disjuncts")
    }
}

#[derive(Default)]
struct Builder<'a> {
    unifier: Unifier,
    variables: FxHashMap<&'a str, NodeId>,
    /// An odometer: the choice made at each disjunction, and how many it has.
    way: Vec<(usize, usize)>,
    passed: usize,
}

impl<'a> Builder<'a> {
    fn next_way(&mut self) -> bool {
        self.unifier.clear();
        self.variables.clear();
        self.passed = 0;
        while self.way.pop_if(|(chosen, count)| *chosen + 1 == *count).is_some() {}
        self.way.last_mut().map(|(chosen, _)| *chosen += 1).is_some()
    }

    fn variable(&mut self, name: &'a str) -> NodeId {
        *self.variables.entry(name).or_insert_with(|| self.unifier.add(Node::Variable))
    }

    fn build(&mut self, value: &'a Value) -> Option<NodeId> {
        let node = match value {
            Value::Atom(atom) => Node::Atom(atom.clone()),
            Value::Variable(name) => return Some(self.variable(name)),
            Value::Tagged(tag, value) => {
                let (tag, value) = (self.variable(tag), self.build(value)?);
                return self.unifier.unify(tag, value).then_some(value);
            }
            Value::Features(features) => {
                let built = features.iter().map(|(name, v)| Some((name.clone(), self.build(v)?)));
                Node::Features(built.collect::<Option<_>>()?)
            }
            Value::Sequence(kind, items) => {
                let built = items.iter().map(|item| self.build(item));
                Node::Sequence(*kind, built.collect::<Option<_>>()?)
            }
            Value::Either(choices) => {
                let atom = |v: &Value| if let Value::Atom(a) = v { Some(a.clone()) } else { None };
                match choices.iter().map(atom).collect() {
                    Some(atoms) => Node::one_of(atoms)?,
                    None => return self.choose(choices),
                }
            }
        };
        Some(self.unifier.add(node))
    }

    fn choose(&mut self, choices: &'a [Value]) -> Option<NodeId> {
        if self.passed == self.way.len() {
            self.way.push((0, choices.len()));
        }
        self.passed += 1;
        self.build(&choices[self.way[self.passed - 1].0])
    }
}
