//! The least-bunsetsu method: of the parses that the connection rules allow, those with the
//! fewest bunsetsu win, and nothing tells them apart.

use std::collections::BTreeMap;

use super::lexicon::Index;
use super::{Class, Classes, Grammar};
use crate::Result;
use crate::budget::Budget;
use crate::script::Script;
use crate::trie::Trie;

/// The method needs yes or no for each connection. One that is this many nats rarer than chance
/// would make it is forbidden.
const FORBIDDEN_BELOW: f32 = -4.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Token {
    pub(crate) start: usize,
    pub(crate) end: usize,
    pub(crate) class: Class,
    /// `None` for a word that the index lacks.
    pub(crate) rule: Option<u32>,
}

/// Compared in order, so that any text has a parse: unknown characters, forbidden connections,
/// and only then bunsetsu.
type Penalty = [u32; 3];

#[derive(Clone, Copy)]
struct Cell {
    penalty: Penalty,
    parses: f64,
    /// The first best way here: the word, and the class before it.
    back: Option<(Token, Class)>,
}

/// Returns the first of the best parses of `text`, which has no white space, and their number.
pub(crate) fn parse(
    grammar: &Grammar,
    index: &Index,
    text: &[char],
    budget: &mut Budget,
) -> Result<(Vec<Token>, f64)> {
    let classes = &grammar.classes;
    let mut chart = vec![BTreeMap::<Class, Cell>::new(); text.len() + 1];
    chart[0].insert(Classes::ANYTHING, Cell { penalty: [0; 3], parses: 1.0, back: None });
    for start in 0..text.len() {
        let (done, ahead) = chart.split_at_mut(start + 1);
        for token in tokens(grammar, index, text, start) {
            budget.spend(done[start].len())?;
            let chance = classes.connection(Classes::ANYTHING, token.class);
            for (&previous, cell) in &done[start] {
                let unknown = if token.rule.is_none() { token.end - start } else { 0 };
                let forbidden =
                    classes.connection(previous, token.class) - chance < FORBIDDEN_BELOW;
                let opens = classes.tag(token.class).starts_minimal_bunsetsu(classes.tag(previous))
                    || start == 0;
                let added = [unknown as u32, forbidden.into(), opens.into()];
                let penalty = [0, 1, 2].map(|nth| cell.penalty[nth] + added[nth]);
                let offer = Cell { penalty, parses: cell.parses, back: Some((token, previous)) };
                let best = ahead[token.end - start - 1]
                    .entry(token.class)
                    .or_insert(Cell { parses: 0.0, ..offer });
                if penalty < best.penalty {
                    *best = offer;
                } else if penalty == best.penalty {
                    best.parses += cell.parses;
                }
            }
        }
    }
    let last = &chart[text.len()];
    let best = last.values().min_by_key(|cell| cell.penalty);
    let tied = last.values().filter(|cell| Some(cell.penalty) == best.map(|best| best.penalty));
    let back = |&(token, previous): &(Token, Class)| chart[token.start][&previous].back;
    let mut tokens: Vec<Token> =
        std::iter::successors(best.and_then(|cell| cell.back), back).map(|b| b.0).collect();
    tokens.reverse();
    Ok((tokens, tied.map(|cell| cell.parses).sum()))
}

/// The dictionary's words at `start`, and one unknown word: a run of one script, or one character.
fn tokens(grammar: &Grammar, index: &Index, text: &[char], start: usize) -> Vec<Token> {
    let mut tokens = Vec::new();
    let mut node = Trie::ROOT;
    for (&c, end) in text[start..].iter().zip(start + 1..) {
        let Some(child) = index.trie.child(node, c) else { break };
        node = child;
        let token = |rule| Token { start, end, class: index.rule(rule).class, rule: Some(rule) };
        tokens.extend(index.rules_at(node).map(token));
    }
    let run = |c: char| match Script::of(c) {
        Script::Upper | Script::Lower => Some(Script::Lower),
        script @ (Script::Katakana | Script::Digit) => Some(script),
        _ => None,
    };
    let kind = run(text[start]);
    let end = start
        + text[start..].iter().take_while(|&&c| kind.is_some() && run(c) == kind).count().max(1);
    let (formation, word) = (&grammar.formation, String::from_iter(&text[start..end]));
    let likelihood = |chain: &usize| formation.score(*chain, &word);
    let chain = (0..formation.classes.len()).max_by(|a, b| likelihood(a).total_cmp(&likelihood(b)));
    tokens.extend(chain.map(|chain| Token {
        start,
        end,
        class: formation.classes[chain],
        rule: None,
    }));
    tokens
}
