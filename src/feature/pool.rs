//! One parse's structures. Each is stored once, and each unification is done once.

use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Limits;
use super::composite::{Composite, Content};
use super::structure::{Structure, Unifier};
use crate::Result;
use crate::budget::Budget;

/// A composite of the pool. Equal ids mean equal content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Id(u32);

const STEPS_PER_NODE: usize = 8;

struct Interner<T> {
    values: Vec<Rc<T>>,
    ids: FxHashMap<Rc<T>, u32>,
}

impl<T: Hash + Eq> Interner<T> {
    fn new() -> Self {
        Self { values: Vec::new(), ids: FxHashMap::default() }
    }

    fn id(&mut self, value: T) -> u32 {
        *self.ids.entry(Rc::new(value)).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }
}

pub(super) struct Pool {
    structures: Interner<Structure>,
    composites: Interner<Vec<u32>>,
    advanced: FxHashMap<(u32, u32), Option<u32>>,
    contents: FxHashMap<Id, Rc<Content>>,
    unifier: Unifier,
    members: usize,
    limits: Limits,
    /// The nodes of all the structures.
    pub(super) size: usize,
}

impl Pool {
    pub(super) fn new(members: usize, limits: Limits) -> Self {
        let (structures, composites) = (Interner::new(), Interner::new());
        let (advanced, contents, unifier) = Default::default();
        Self { structures, composites, advanced, contents, unifier, members, limits, size: 0 }
    }

    fn store(&mut self, structure: Structure) -> u32 {
        let (size, count) = (structure.nodes.len(), self.structures.values.len());
        let id = self.structures.id(structure);
        self.size += if id as usize == count { size } else { 0 };
        id
    }

    /// The composite whose members are all the same.
    pub(super) fn plain(&mut self, structure: &Structure) -> Id {
        let member = self.store(structure.clone());
        Id(self.composites.id(vec![member; self.members]))
    }

    pub(super) fn composite(&mut self, members: &[Structure]) -> Id {
        let members = members.iter().map(|member| self.store(member.clone())).collect();
        Id(self.composites.id(members))
    }

    pub(super) fn get(&self, id: Id) -> Composite<'_> {
        let members = self.composites.values[id.0 as usize].iter();
        Composite::new(
            members.map(|&m| &*self.structures.values[m as usize]).collect(),
            self.limits,
        )
    }

    pub(super) fn content(&mut self, id: Id, budget: &mut Budget) -> Result<Rc<Content>> {
        if !self.contents.contains_key(&id) {
            let content = self.get(id).content(budget)?;
            self.contents.insert(id, Rc::new(content));
        }
        Ok(self.contents[&id].clone())
    }

    /// Unifies a rule's first daughter with a constituent, and returns the rule without it.
    pub(super) fn advance(
        &mut self,
        rule: Id,
        found: Id,
        budget: &mut Budget,
    ) -> Result<Option<Id>> {
        let [rule, found] = [rule, found].map(|id| self.composites.values[id.0 as usize].clone());
        let mut members = Vec::with_capacity(self.members);
        for pair in rule.iter().copied().zip(found.iter().copied()) {
            let member = match self.advanced.get(&pair) {
                Some(&known) => known,
                None => self.advance_member(pair, budget)?,
            };
            let Some(member) = member else { return Ok(None) };
            members.push(member);
        }
        Ok(Some(Id(self.composites.id(members))))
    }

    fn advance_member(&mut self, pair: (u32, u32), budget: &mut Budget) -> Result<Option<u32>> {
        let [rule, found] = [pair.0, pair.1].map(|id| &self.structures.values[id as usize]);
        budget.spend(STEPS_PER_NODE * (rule.nodes.len() + found.nodes.len()))?;
        self.unifier.clear();
        let (mut roots, found) = (self.unifier.load(rule), self.unifier.load(found)[0]);
        let unifies = self.unifier.unify(roots.remove(1), found);
        let rest = unifies
            .then(|| self.unifier.extract(&roots, self.limits.max_structure_size))
            .transpose()?;
        let rest = rest.map(|rest| self.store(rest));
        self.advanced.insert(pair, rest);
        self.size += 1;
        Ok(rest)
    }
}
