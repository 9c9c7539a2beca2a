//! What the parser starts from: the terminals and words found in a lattice or a sentence.

use std::collections::{BTreeMap, BTreeSet};

use super::Parser;
use super::grammar::SymbolId;
use super::lexicon::{Tags, Word};
use super::trie::Trie;
use crate::api::Unit;
use crate::budget::Budget;
use crate::lattice::Lattice;
use crate::preference::Name;
use crate::{Result, script};

/// A stretch of the input that the grammar or a dictionary knows.
#[derive(Debug, Clone)]
pub(crate) struct Token {
    pub(crate) from: u32,
    pub(crate) to: u32,
    pub(crate) score: f64,
    /// Folded, with any spaces inside it.
    pub(crate) text: Name,
    /// The lattice's symbols, or the sentence's words, with any white space before and inside it.
    pub(crate) parts: Vec<u32>,
    pub(crate) kind: Kind,
}

#[derive(Debug, Clone)]
pub(crate) enum Kind {
    Terminal(SymbolId),
    Word(Box<Word>),
}

/// A position where the input may stop, because only white space and empty labels follow.
#[derive(Debug, Clone)]
pub(super) struct End {
    pub(super) position: u32,
    pub(super) score: f64,
}

/// Tokens between positions that only go up, from 0.
#[derive(Debug, Default)]
pub(crate) struct Input {
    pub(crate) tokens: Vec<Token>,
    pub(super) ends: Vec<End>,
}

/// The smallest move through the input: no token starts or ends inside one.
struct Step {
    to: u32,
    score: f64,
    text: String,
    parts: std::ops::Range<u32>,
}

struct Steps {
    /// The steps that leave each position. The last position is the end.
    leaving: Vec<Vec<Step>>,
    /// Spaces between steps are understood, where the script has them.
    are_words: bool,
}

impl Steps {
    /// A step for each word or character. Positions inside long labels follow their node's.
    fn of_lattice(lattice: &Lattice) -> Self {
        let pieces = |arc| {
            let symbols = lattice.arc(arc).symbols();
            let is_cut = |&at: &u32| lattice.unit != Unit::Word && !lattice.symbol(at).is_tail();
            let mut cuts = vec![symbols.start];
            cuts.extend(symbols.clone().skip(1).filter(is_cut).chain([symbols.end]));
            cuts
        };
        let mut positions = vec![0];
        for node in 0..lattice.end() {
            let inner: usize = lattice.leaving(node).map(|arc| pieces(arc).len() - 2).sum();
            positions.push(positions[node as usize] + 1 + inner as u32);
        }
        let mut steps = Vec::from_iter((0..=positions[positions.len() - 1]).map(|_| Vec::new()));
        for (node, &position) in (0..).zip(&positions) {
            let mut unused = position + 1..;
            for index in lattice.leaving(node) {
                let (arc, mut from) = (lattice.arc(index), position);
                for cut in pieces(index).windows(2) {
                    let inner = (cut[1] < arc.symbols().end).then(|| unused.next()).flatten();
                    let to = inner.unwrap_or(positions[arc.to as usize]);
                    let score = if from == position { f64::from(arc.score) } else { 0.0 };
                    let text = (cut[0]..cut[1]).map(|at| lattice.symbol(at).folded).collect();
                    steps[from as usize].push(Step { to, score, text, parts: cut[0]..cut[1] });
                    from = to;
                }
            }
        }
        Self { leaving: steps, are_words: lattice.unit == Unit::Word }
    }

    fn of_words(words: &[Word]) -> Self {
        let step = |(at, word): (u32, &Word)| {
            vec![Step { to: at + 1, score: 0.0, text: word.text.to_string(), parts: at..at + 1 }]
        };
        Self { leaving: (0..).zip(words).map(step).chain([Vec::new()]).collect(), are_words: true }
    }

    /// For each position, the best score of reaching the end through nothing but white space.
    fn ends(&self) -> Vec<End> {
        let mut scores = vec![f64::NEG_INFINITY; self.leaving.len()];
        scores[self.leaving.len() - 1] = 0.0;
        for (position, steps) in self.leaving.iter().enumerate().rev() {
            for step in steps.iter().filter(|step| step.text.trim().is_empty()) {
                scores[position] = scores[position].max(step.score + scores[step.to as usize]);
            }
        }
        let ends = (0..).zip(scores).map(|(position, score)| End { position, score });
        ends.filter(|end| end.score > f64::NEG_INFINITY).collect()
    }

    /// Reports the best path that spells each of the trie's words from `from` to each position.
    fn walk<'a, T: Default>(
        &self,
        from: u32,
        trie: &'a Trie<T>,
        budget: &mut Budget,
        mut found: impl FnMut(&'a T, u32, f64, &[&Step]),
    ) -> Result<()> {
        // A word ends on a character, so that the blanks after it belong to the next one alone.
        let mut open = BTreeMap::from([((from, Trie::<T>::ROOT, false), (0.0, None))]);
        let mut trail: Vec<(&Step, Option<usize>)> = Vec::new();
        while let Some(((position, node, may_end), (score, last))) = open.pop_first() {
            let back = std::iter::successors(last, |&at: &usize| trail[at].1).map(|at| trail[at].0);
            if let Some(value) = trie.value(node).filter(|_| may_end) {
                let mut path: Vec<_> = back.clone().collect();
                path.reverse();
                budget.spend(10 * path.len())?;
                found(value, position, score, &path);
            }
            let mut texts = back.map(|step| step.text.as_str());
            let before = match self.are_words && node != Trie::<T>::ROOT {
                true => texts.find(|text| !text.is_empty()).unwrap_or(""),
                false => "",
            };
            budget.spend(10 + self.leaving[position as usize].len())?;
            for step in &self.leaving[position as usize] {
                let space = script::needs_space(before, &step.text).then_some(' ');
                let mut chars = space.into_iter().chain(step.text.chars());
                let Some(next) = chars.try_fold(node, |node, c| trie.step(node, c)) else {
                    continue;
                };
                let best = open.entry((step.to, next, next != node)).or_insert((f64::MIN, None));
                if best.1.is_none() || score + step.score > best.0 {
                    *best = (score + step.score, Some(trail.len()));
                    trail.push((step, last));
                }
            }
        }
        Ok(())
    }

    fn token(&self, (from, to): (u32, u32), score: f64, path: &[&Step], kind: Kind) -> Token {
        let mut text = String::new();
        for step in path {
            text.extend((self.are_words && script::needs_space(&text, &step.text)).then_some(' '));
            text.push_str(&step.text);
        }
        let parts = path.iter().flat_map(|step| step.parts.clone()).collect();
        Token { from, to, score, text: text.trim().into(), parts, kind }
    }
}

impl Parser<'_> {
    /// The grammar's terminals and the dictionaries' words, wherever a path spells one.
    pub(crate) fn read_lattice(&self, lattice: &Lattice, budget: &mut Budget) -> Result<Input> {
        let steps = Steps::of_lattice(lattice);
        self.read(&steps, budget, |from, budget| self.listed_words(&steps, from, budget))
    }

    /// The words, and the grammar's terminals wherever one or more words spell one. So too for the
    /// dictionaries' words, since the analyser may have cut 図書館 in two.
    pub(crate) fn read_words(&self, words: &[Word], budget: &mut Budget) -> Result<Input> {
        let steps = Steps::of_words(words);
        self.read(&steps, budget, |from, budget| {
            let mut tokens = self.listed_words(&steps, from, budget)?;
            tokens.retain(|token| token.text != words[token.to as usize - 1].text);
            let mut rest = (from..).zip(&words[from as usize..]);
            let next =
                rest.find(|(_, word)| !word.text.trim().is_empty()).map(|(at, word)| Token {
                    from,
                    to: at + 1,
                    score: 0.0,
                    text: word.text.clone(),
                    parts: (from..=at).collect(),
                    kind: Kind::Word(word.clone().into()),
                });
            tokens.extend(next);
            Ok(tokens)
        })
    }

    fn read(
        &self,
        steps: &Steps,
        budget: &mut Budget,
        mut words_at: impl FnMut(u32, &mut Budget) -> Result<Vec<Token>>,
    ) -> Result<Input> {
        let (mut tokens, mut reached, mut size) = (Vec::new(), BTreeSet::from([0]), 0);
        while let Some(from) = reached.pop_first() {
            let first = tokens.len();
            steps.walk(from, &self.grammar.terminals, budget, |terminals, to, score, path| {
                let token =
                    |&terminal| steps.token((from, to), score, path, Kind::Terminal(terminal));
                tokens.extend(terminals.iter().map(token));
            })?;
            tokens.extend(words_at(from, budget)?);
            reached.extend(tokens[first..].iter().map(|token| token.to));
            size += tokens[first..].iter().map(|token| token.parts.len()).sum::<usize>();
            self.limits.check_size("the chart", size)?;
        }
        Ok(Input { tokens, ends: steps.ends() })
    }

    /// With no analyser to tag a word, it has each part of speech that a dictionary gives it.
    fn listed_words(&self, steps: &Steps, from: u32, budget: &mut Budget) -> Result<Vec<Token>> {
        let mut listed = BTreeMap::<_, (Token, BTreeSet<&Tags>)>::new();
        for dictionary in &self.dictionaries {
            steps.walk(from, &dictionary.words, budget, |senses, to, score, path| {
                let token = steps.token((from, to), score, path, Kind::Word(Box::default()));
                let entry = listed.entry((to, token.text.clone()));
                entry.or_insert((token, BTreeSet::new())).1.extend(senses.iter().map(|s| &s.tags));
            })?;
        }
        let mut tokens = Vec::new();
        for (token, all) in listed.into_values() {
            budget.spend(all.len() * all.len())?;
            let is_vaguer = |a: &Tags| all.iter().any(|b| a.fit(b) && !b.fit(a));
            for &tags in all.iter().filter(|tags| !is_vaguer(tags)) {
                let (text, lemma) = (token.text.clone(), token.text.clone());
                let word = Word { text, lemma, tags: tags.clone(), ..Word::default() };
                tokens.push(Token { kind: Kind::Word(word.into()), ..token.clone() });
            }
        }
        Ok(tokens)
    }
}
