//! Feature structures, and their unification.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::preference::Name;
use crate::{Error, Result};

/// The feature that holds `NP` in `NP[NUM=sg]`.
pub(super) const CATEGORY: &str = "*type*";
/// The feature that holds `NP` in `S/NP`. Where it is absent, it is false.
pub(super) const SLASH: &str = "*slash*";

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Atom {
    Text(Name),
    Integer(i64),
    Boolean(bool),
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sequence {
    /// `[a, b]`
    List,
    /// `(a, b)`
    Tuple,
    /// `(?a + b)`, which becomes a tuple once its parts are known.
    Concatenation,
    /// `{a, b}`
    Set,
    /// `{?a + b}`, which becomes a set once its parts are known.
    Union,
    /// `<?f(x)>`: pieces of a logical expression, with variables between them.
    Logic,
}

pub(super) type NodeId = u32;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Variable,
    Atom(Atom),
    /// A disjunction of two or more atoms, sorted.
    OneOf(Arc<[Atom]>),
    /// Sorted by name.
    Features(Vec<(Name, NodeId)>),
    Sequence(Sequence, Vec<NodeId>),
}

impl Node {
    /// Any of the atoms, if there is one.
    pub(super) fn one_of(mut atoms: Vec<Atom>) -> Option<Self> {
        atoms.sort();
        atoms.dedup();
        if atoms.len() > 1 { Some(Self::OneOf(atoms.into())) } else { atoms.pop().map(Self::Atom) }
    }

    pub(super) fn atoms(&self) -> &[Atom] {
        match self {
            Self::Atom(atom) => std::slice::from_ref(atom),
            Self::OneOf(atoms) => atoms,
            _ => &[],
        }
    }

    pub(super) fn features(&self) -> &[(Name, NodeId)] {
        if let Self::Features(features) = self { features } else { &[] }
    }

    pub(super) fn feature(&self, name: &str) -> Option<NodeId> {
        let features = self.features();
        features.binary_search_by(|(other, _)| (**other).cmp(name)).ok().map(|at| features[at].1)
    }

    fn renumbered(mut self, mut renumber: impl FnMut(NodeId) -> NodeId) -> Self {
        match &mut self {
            Self::Features(features) => features.iter_mut().for_each(|(_, id)| *id = renumber(*id)),
            Self::Sequence(_, items) => items.iter_mut().for_each(|id| *id = renumber(*id)),
            _ => {}
        }
        self
    }
}

/// One or more structures that may share values, such as the categories of a rule. Nodes are
/// numbered canonically, so that structures with the same content are equal.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Structure {
    pub(super) nodes: Vec<Node>,
    pub(super) roots: Vec<NodeId>,
}

/// Scratch space where structures are unified destructively, by union-find.
#[derive(Debug, Default)]
pub(super) struct Unifier {
    nodes: Vec<Node>,
    parents: Vec<NodeId>,
}

impl Unifier {
    pub(super) fn clear(&mut self) {
        self.nodes.clear();
        self.parents.clear();
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn add(&mut self, node: Node) -> NodeId {
        let id = self.nodes.len() as NodeId;
        self.nodes.push(node);
        self.parents.push(id);
        id
    }

    /// Copies a structure in, with variables of its own, and returns its roots.
    pub(super) fn load(&mut self, structure: &Structure) -> Vec<NodeId> {
        let offset = self.nodes.len() as NodeId;
        for node in &structure.nodes {
            self.add(node.clone().renumbered(|id| id + offset));
        }
        structure.roots.iter().map(|root| root + offset).collect()
    }

    fn find(&mut self, mut id: NodeId) -> NodeId {
        while self.parents[id as usize] != id {
            self.parents[id as usize] = self.parents[self.parents[id as usize] as usize];
            id = self.parents[id as usize];
        }
        id
    }

    /// Makes two values one. After a failure the contents are of no use.
    pub(super) fn unify(&mut self, a: NodeId, b: NodeId) -> bool {
        let mut pairs = vec![(a, b)];
        while let Some((a, b)) = pairs.pop() {
            let (a, b) = (self.find(a), self.find(b));
            if a == b {
                continue;
            }
            let mut take = |id| std::mem::replace(&mut self.nodes[id as usize], Node::Variable);
            let (left, right) = (take(a), take(b));
            let Some(merged) = self.merge(left, right, &mut pairs) else { return false };
            self.nodes[a as usize] = merged;
            self.parents[b as usize] = a;
        }
        true
    }

    /// Merges two nodes, and lists the values below them that must be unified in turn.
    fn merge(&mut self, a: Node, b: Node, pairs: &mut Vec<(NodeId, NodeId)>) -> Option<Node> {
        match (a, b) {
            (Node::Variable, other) | (other, Node::Variable) => Some(other),
            (a @ Node::Features(_), b @ Node::Features(_)) => {
                if let Some(slash) = a.feature(SLASH).xor(b.feature(SLASH)) {
                    pairs.push((slash, self.add(Node::Atom(Atom::Boolean(false)))));
                }
                let mut merged = [a.features(), b.features()].concat();
                merged.sort_by(|a, b| a.0.cmp(&b.0));
                merged.dedup_by(|a, b| {
                    pairs.extend((a.0 == b.0).then_some((a.1, b.1)));
                    a.0 == b.0
                });
                Some(Node::Features(merged))
            }
            (Node::Sequence(kind, a), Node::Sequence(other, b)) => {
                pairs.extend(a.iter().copied().zip(b.iter().copied()));
                (kind == other && a.len() == b.len()).then_some(Node::Sequence(kind, a))
            }
            (a, b) => {
                let in_both = a.atoms().iter().filter(|atom| b.atoms().binary_search(atom).is_ok());
                Node::one_of(in_both.cloned().collect())
            }
        }
    }

    /// Copies out what the roots lead to.
    pub(super) fn extract(&mut self, roots: &[NodeId], max_size: usize) -> Result<Structure> {
        let (mut order, mut numbers) = (Vec::new(), FxHashMap::default());
        let mut number = |this: &mut Self, order: &mut Vec<NodeId>, id| {
            let (id, next) = (this.find(id), order.len() as NodeId);
            // Whether equal atoms are shared makes no difference, so they never are.
            let is_atom = matches!(this.nodes[id as usize], Node::Atom(_));
            let number = if is_atom { next } else { *numbers.entry(id).or_insert(next) };
            order.extend((number == next).then_some(id));
            number
        };
        let roots = roots.iter().map(|&root| number(self, &mut order, root)).collect();
        let (mut nodes, mut size) = (Vec::new(), 0);
        while let Some(&id) = order.get(nodes.len()) {
            nodes.push(self.evaluated(id).renumbered(|child| {
                size += 1;
                number(self, &mut order, child)
            }));
            if size > max_size {
                let limit = format_args!("{max_size} values");
                return Err(Error::limit("a feature structure", limit, "--max-structure-size"));
            }
        }
        Ok(Structure { nodes, roots })
    }

    /// The node, with a concatenation or union carried out if it can be, and a set sorted.
    fn evaluated(&mut self, id: NodeId) -> Node {
        let node = self.nodes[id as usize].clone();
        let Node::Sequence(kind, parts) = &node else { return node };
        let result = match kind {
            Sequence::Concatenation => Sequence::Tuple,
            Sequence::Union | Sequence::Set => Sequence::Set,
            _ => return node,
        };
        let mut items = Vec::new();
        for &part in parts {
            let part = self.find(part);
            match &self.nodes[part as usize] {
                _ if *kind == result => items.push(part),
                Node::Variable | Node::Sequence(Sequence::Concatenation | Sequence::Union, _) => {
                    return node;
                }
                Node::Sequence(inner, values) if *inner == result => items.extend(values),
                _ => items.push(part),
            }
        }
        if result == Sequence::Set {
            items.iter_mut().for_each(|item| *item = self.find(*item));
            let atoms = |&item: &NodeId| self.nodes[item as usize].atoms();
            items.sort_by_key(atoms);
            items.dedup_by(|a, b| a == b || (atoms(a).len() == 1 && atoms(a) == atoms(b)));
        }
        Node::Sequence(result, items)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Limits;
    use super::super::composite::Composite;
    use super::super::notation::Reader;
    use super::*;
    use crate::budget::Budget;

    fn structure(text: &str) -> Structure {
        let value = Reader::new(text, &Limits::default()).value().unwrap();
        super::super::expand::expand(&[&value], &Limits::default(), &mut 0).unwrap().remove(0)
    }

    fn unify(a: &Structure, b: &Structure) -> Option<Structure> {
        let mut unifier = Unifier::default();
        let (a, b) = (unifier.load(a)[0], unifier.load(b)[0]);
        unifier.unify(a, b).then(|| unifier.extract(&[a], 1000).unwrap())
    }

    #[test]
    fn unifies_shared_values_disjunctions_and_sequences() {
        for (a, b, expected) in [
            ("[A=?x, B=?x]", "[A=[N=sg], B=[P=3]]", "[A=(1)[N=sg, P=3], B->(1)]"),
            ("[A=(1)[], B->(1)]", "[A=[N=sg], B=[N=pl]]", ""),
            ("[A=?x, B=?x]", "[A=a|b|c, B=b|c|d]", "[A=(1)b|c, B->(1)]"),
            ("[A=?x, B=?x, C=?x]", "[A=a|b, B=b|c, C=a|c]", ""),
            ("[A=?x, B=[C=?x]]", "[A=?y, B=?y]", "[A=(1)[C->(1)], B->(1)]"),
            ("[+A, B=1]", "[-A]", ""),
            ("[A=1]", "[A='1']", ""),
            ("[A=S[]/NP]", "[A=S[]]", ""),
            ("[A=?a, S=(?a + x + ?a)]", "[A=(p, q)]", "[A=(p, q), S=(p, q, x, p, q)]"),
            ("[A=?a, S={?a + x}]", "[A={x, b}]", "[A={b, x}, S={b, x}]"),
            ("[L=[a, ?x]]", "[L=[?y, b], M=?y]", "[L=[a, b], M=a]"),
        ] {
            let written = |result| {
                Composite::new(vec![&result], Limits::default())
                    .text(&mut Budget::unlimited())
                    .unwrap()
            };
            let result = unify(&structure(a), &structure(b)).map(written);
            assert_eq!(result.unwrap_or_default(), expected, "{a} with {b}");
        }
    }

    fn random(rng: &mut fastrand::Rng, depth: u32) -> String {
        let mut features = Vec::new();
        for name in ["A", "B", "C"] {
            let value = match rng.u32(..9) {
                0 if depth > 0 => random(rng, depth - 1),
                1 | 2 => format!("?v{}", rng.u32(..2)),
                3 => ["a", "b", "a|b", "b|c"][rng.usize(..4)].to_owned(),
                _ => continue,
            };
            features.push(format!("{name}={value}"));
        }
        format!("[{}]", features.join(", "))
    }

    #[test]
    fn unification_is_idempotent_commutative_and_associative() {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut successes = 0;
        for _ in 0..2000 {
            let [a, b, c] = [(); 3].map(|()| structure(&random(&mut rng, 2)));
            assert_eq!(unify(&a, &a).as_ref(), Some(&a));
            assert_eq!(unify(&a, &b), unify(&b, &a));
            let left = unify(&a, &b).and_then(|ab| unify(&ab, &c));
            assert_eq!(left, unify(&b, &c).and_then(|bc| unify(&a, &bc)));
            successes += usize::from(left.is_some());
        }
        assert!((500..1900).contains(&successes), "{successes}");
    }
}
