//! Bracketed trees, as in the Penn and Keyaki treebanks.

use std::path::Path;

use super::text::{self, Encoding};
use crate::api::{TreeNode, TreeNodeKind};
use crate::{Error, Result};

/// Each node comes before its descendants.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Tree {
    pub(crate) nodes: Vec<Node>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Node {
    pub(crate) label: String,
    pub(crate) parent: Option<usize>,
    pub(crate) is_word: bool,
}

/// The trees of a file, [cleaned](Tree::cleaned), without those that have no words.
pub(crate) fn read(
    path: &Path,
    encoding: Option<Encoding>,
    function_tags: bool,
) -> Result<Vec<Tree>> {
    let trees = parse(&text::read_to_string(path, encoding)?).map_err(|e| e.at(path.display()))?;
    let cleaned = trees.into_iter().map(|tree| tree.cleaned(function_tags));
    Ok(cleaned.filter(|tree| !tree.nodes.is_empty()).collect())
}

/// Trees as they are written. A root without a label is called ROOT.
pub(crate) fn parse(text: &str) -> Result<Vec<Tree>> {
    let (mut trees, mut tree) = (Vec::new(), Tree::default());
    let (mut open, mut wants_label, mut first_line) = (None::<usize>, false, 0);
    for (line, number) in text.lines().zip(1..) {
        let fail = |problem: &str| Err(Error::invalid(format!("line {number}: {problem}")));
        if open.is_none() && line.trim_start().starts_with(['#', ';']) {
            continue;
        }
        for token in tokens(line) {
            match (token, open) {
                ("(", _) => {
                    if open.is_none() {
                        first_line = number;
                    } else if wants_label && tree.nodes.len() > 1 {
                        return fail(&format!(
                            "a bracket without a label; is the tree of line {first_line} closed?"
                        ));
                    }
                    tree.nodes.push(Node {
                        label: "ROOT".to_owned(),
                        parent: open,
                        is_word: false,
                    });
                    open = Some(tree.nodes.len() - 1);
                }
                (")", Some(node)) => {
                    open = tree.nodes[node].parent;
                    if open.is_none() {
                        trees.push(std::mem::take(&mut tree));
                    }
                }
                (")", None) => return fail("this `)` closes nothing; remove it"),
                (_, None) => {
                    return fail("text outside a tree; write trees as (S (NP I) (VP run))");
                }
                (label, Some(node)) if wants_label => tree.nodes[node].label = label.to_owned(),
                (word, parent) => {
                    tree.nodes.push(Node { label: word.to_owned(), parent, is_word: true })
                }
            }
            wants_label = token == "(";
        }
    }
    match open {
        None => Ok(trees),
        Some(_) => Err(Error::invalid(format!("line {first_line}: this tree lacks a `)`"))),
    }
}

/// A result's tree on one line, without its tags: `(S (NP I) (VP run))`.
pub(crate) fn write(tree: &[TreeNode]) -> String {
    let (mut text, mut open) = (String::new(), Vec::new());
    for (node, index) in tree.iter().zip(0..).filter(|(node, _)| node.kind() != TreeNodeKind::Tag) {
        while open.pop_if(|last| Some(*last) != node.parent).is_some() {
            text.push(')');
        }
        text.push_str(if text.is_empty() { "" } else { " " });
        if node.kind() == TreeNodeKind::Symbol {
            text.push('(');
            open.push(index);
        }
        text += &node.label.replace('(', "-LRB-").replace(')', "-RRB-").replace(['\n', '\r'], " ");
        text += &node.features;
    }
    text + ")".repeat(open.len()).as_str()
}

fn tokens(line: &str) -> impl Iterator<Item = &str> {
    let pieces = line.split_whitespace().flat_map(|word| word.split_inclusive(['(', ')']));
    let halves = pieces.flat_map(|piece| {
        let (text, bracket) = piece.split_at(piece.trim_end_matches(['(', ')']).len());
        [text, bracket]
    });
    halves.filter(|token| !token.is_empty())
}

impl Tree {
    pub(crate) fn words(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().filter(|node| node.is_word).map(|node| &node.label[..])
    }

    /// Drops what is not in the text (ID nodes, empty elements, and phrases left empty by that)
    /// and co-indexes. Function tags, as in NP-SBJ, go too unless they are asked for.
    pub(crate) fn cleaned(self, function_tags: bool) -> Self {
        let is_id = |node: &Node| {
            node.label == "ID" && node.parent == Some(0) && self.nodes[0].label == "ROOT"
        };
        // Treebanks that have ID nodes write empty elements as `*pro*`, under any label.
        let has_ids = self.nodes.iter().any(is_id);
        let mut kept = vec![false; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate().rev() {
            let Some(parent) = node.parent else { continue };
            let above = &self.nodes[parent];
            let is_empty = above.label == "-NONE-" || has_ids && node.label.starts_with('*');
            kept[index] |= node.is_word && !is_empty && !is_id(above);
            kept[parent] |= kept[index];
        }
        let (mut numbers, mut nodes) = (Vec::new(), Vec::new());
        for (mut node, kept) in self.nodes.into_iter().zip(kept) {
            numbers.push(nodes.len());
            if kept {
                node.parent = node.parent.map(|parent| numbers[parent]);
                if !node.is_word {
                    node.label.truncate(category(&node.label, function_tags).len());
                }
                nodes.push(node);
            }
        }
        Self { nodes }
    }
}

fn category(label: &str, function_tags: bool) -> &str {
    if label.starts_with('-') {
        return label;
    }
    let ends_category = |&(at, mark): &(usize, &str)| {
        let is_index = label[at + 1..].starts_with(|c: char| c.is_ascii_digit());
        at > 0 && (mark != "-" || is_index || !function_tags)
    };
    label.match_indices(['-', '=', ';']).find(ends_category).map_or(label, |(at, _)| &label[..at])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cleaned(text: &str, function_tags: bool) -> Tree {
        parse(text).unwrap().remove(0).cleaned(function_tags)
    }

    #[test]
    fn drops_ids_empty_elements_and_tags() {
        let keyaki =
            "( (IP-MAT (NP-SBJ *pro*)\n (PP;* (N 雨) (-LRB- 「)) (VB-1 降る)) (ID 1_x;JP))";
        let expected = |text| parse(text).unwrap().remove(0);
        assert_eq!(
            cleaned(keyaki, false),
            expected("(ROOT (IP (PP (N 雨) (-LRB- 「)) (VB 降る)))")
        );
        assert_eq!(cleaned(keyaki, true), expected("((IP-MAT (PP (N 雨) (-LRB- 「)) (VB 降る)))"));
        let penn = "(S (NP (-NONE- *T*-1)) (SYM *) (: ;))";
        assert_eq!(cleaned(penn, false), expected("(S (SYM *) (: ;))"));
    }

    #[test]
    fn writes_a_result_on_one_line() {
        use TreeNodeKind::{Symbol, Tag, Word};
        let nodes = [
            (Symbol, "S", None),
            (Symbol, "E", Some(0)),
            (Symbol, "P", Some(0)),
            (Word, "(", Some(2)),
            (Tag, "t", Some(2)),
            (Word, "a", Some(0)),
        ];
        let node = |(kind, label, parent): (TreeNodeKind, &str, _)| TreeNode {
            kind: kind.into(),
            label: label.to_owned(),
            parent,
            ..TreeNode::default()
        };
        assert_eq!(write(&nodes.map(node)), "(S (E) (P -LRB-) a)");
    }

    #[test]
    fn names_the_line_of_a_bad_bracket() {
        let error = |text| parse(text).unwrap_err().to_string();
        assert_eq!(error("(S a)\n(S (NP b)\n"), "line 2: this tree lacks a `)`");
        assert!(error("(S a)\n\n(S b))").starts_with("line 3: this `)`"));
        assert!(error("( (S a)\n( (S b))").contains("tree of line 1"));
    }
}
