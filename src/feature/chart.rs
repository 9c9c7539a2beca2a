//! The bottom-up chart parser (section 2.3).
//!
//! Spans are filled from left to right, the shorter first. Each is pruned as soon as it is full,
//! and only what survives is offered to longer spans.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Parser;
use super::forest::{Edge, Forest, Head, Item, ItemId};
use super::grammar::SymbolId;
use super::input::{Input, Kind};
use super::pool::{self, Pool};
use super::structure::Structure;
use crate::Result;
use crate::budget::Budget;
use crate::preference::{Clue, Rater, Term};

/// Work that waits for its span's turn.
enum Task {
    Read(u32),
    /// A partial item, and a complete one that follows it.
    Combine(ItemId, ItemId),
}

/// A rule, with its structure after the daughters before `dot` have been unified in.
#[derive(Clone, Copy)]
struct Progress {
    rule: u32,
    dot: u32,
    value: pool::Id,
}

struct Chart<'a, 'b> {
    parser: &'a Parser<'a>,
    budget: &'b mut Budget,
    forest: Forest<'a>,
    span: (u32, u32),
    /// The current span's items. They run from `first` to the end of the forest's.
    in_span: FxHashMap<(Head, pool::Id), ItemId>,
    first: ItemId,
    /// Partial items by where they end and what they need next; empty ones apart from the rest.
    waiting: FxHashMap<(u32, SymbolId, bool), Vec<ItemId>>,
    /// The complete, empty items at the end of the current span.
    empties: FxHashMap<SymbolId, Vec<ItemId>>,
    /// The work for spans that end where the current one does, by where they start.
    tasks: BTreeMap<u32, Vec<Task>>,
    /// The structure of each rule that has been tried.
    rule_values: FxHashMap<u32, pool::Id>,
    nothing: pool::Id,
}

impl<'a> Parser<'a> {
    pub(crate) fn parse(&'a self, input: Input, budget: &mut Budget) -> Result<Forest<'a>> {
        let mut by_end = BTreeMap::from([(0, Vec::new())]);
        for (index, token) in (0..).zip(&input.tokens) {
            by_end.entry(token.to).or_default().push((token.from, index));
        }
        let mut pool = Pool::new(self.dictionaries.len().max(1), *self.limits);
        let nothing = pool.plain(&Structure::default());
        let forest = Forest::new(self, input, pool, Rater::new(self.preferences));
        let (span, in_span, waiting, empties, tasks, rule_values) = Default::default();
        let mut chart = Chart {
            parser: self,
            budget,
            forest,
            span,
            in_span,
            first: 0,
            waiting,
            empties,
            tasks,
            rule_values,
            nothing,
        };
        for (end, tokens) in by_end {
            chart.empties.clear();
            chart.fill((end, end), Vec::new())?;
            for (start, token) in tokens {
                chart.tasks.entry(start).or_default().push(Task::Read(token));
            }
            while let Some((start, tasks)) = chart.tasks.pop_last() {
                chart.fill((start, end), tasks)?;
            }
        }
        chart.accept()?;
        Ok(chart.forest)
    }
}

impl Chart<'_, '_> {
    fn open(&mut self, span: (u32, u32)) {
        (self.span, self.first) = (span, self.forest.items.len() as ItemId);
        self.in_span.clear();
    }

    fn fill(&mut self, (start, end): (u32, u32), tasks: Vec<Task>) -> Result<()> {
        self.open((start, end));
        if start == end {
            self.start_rules(None)?;
        }
        for task in tasks {
            match task {
                Task::Read(token) => self.read(token)?,
                Task::Combine(partial, complete) => self.combine(partial, complete)?,
            }
        }
        // Unary rules and empty constituents make more items in the same span.
        let mut id = self.first;
        while (id as usize) < self.forest.items.len() {
            self.extend_within_span(id)?;
            id += 1;
        }
        self.forest.prune(self.first);
        if start < end {
            self.offer_to_longer_spans()?;
        }
        Ok(())
    }

    fn needs(&self, rule: u32, dot: u32) -> SymbolId {
        self.parser.grammar.rules[rule as usize].daughters[dot as usize]
    }

    fn extend_within_span(&mut self, id: ItemId) -> Result<()> {
        let ((start, end), head) = (self.span, self.forest.item(id).head);
        match head {
            Head::Complete(symbol) => {
                self.start_rules(Some((symbol, id)))?;
                for partial in self.waiting.get(&(start, symbol, true)).cloned().unwrap_or_default()
                {
                    self.combine(partial, id)?;
                }
                if start == end {
                    self.empties.entry(symbol).or_default().push(id);
                }
            }
            Head::Partial { rule, dot } => {
                let symbol = self.needs(rule, dot);
                for empty in self.empties.get(&symbol).cloned().unwrap_or_default() {
                    self.combine(id, empty)?;
                }
                if start == end {
                    self.waiting.entry((end, symbol, true)).or_default().push(id);
                }
            }
            Head::Goal => {}
        }
        Ok(())
    }

    fn offer_to_longer_spans(&mut self) -> Result<()> {
        let (start, end) = self.span;
        for id in self.first..self.forest.items.len() as ItemId {
            match self.forest.item(id).head {
                _ if !self.forest.item(id).is_alive() => {}
                Head::Complete(symbol) => {
                    let partials = self.waiting.get(&(start, symbol, false)).map_or(&[][..], |p| p);
                    self.budget.spend(10 * partials.len())?;
                    for &partial in partials {
                        let tasks = self.tasks.entry(self.forest.item(partial).start);
                        tasks.or_default().push(Task::Combine(partial, id));
                    }
                    self.forest.grow(partials.len())?;
                }
                Head::Partial { rule, dot } => {
                    self.waiting.entry((end, self.needs(rule, dot), false)).or_default().push(id);
                }
                Head::Goal => {}
            }
        }
        Ok(())
    }

    fn read(&mut self, index: u32) -> Result<()> {
        let token = &self.forest.input.tokens[index as usize];
        let edge = Edge { token: Some(index), score: token.score, ..Edge::default() };
        let word = match &token.kind {
            &Kind::Terminal(symbol) => {
                return self.add(Head::Complete(symbol), self.nothing, edge, &[]);
            }
            Kind::Word(word) => word.clone(),
        };
        let mut seen = FxHashSet::default();
        for (category, members) in self.parser.look_up(&word, self.budget)? {
            let value = self.forest.pool.composite(&members);
            if seen.insert(value) {
                let content = self.forest.pool.content(value, self.budget)?;
                let mut clues = [&content.terms[..], &content.relations].concat();
                if clues.is_empty() {
                    clues.push(Clue::Term(Term(vec![word.lemma.clone()])));
                }
                self.add(Head::Complete(category), value, edge.clone(), &clues)?;
            }
        }
        Ok(())
    }

    /// Starts the rules whose first daughter is this complete item, or those that have none.
    fn start_rules(&mut self, corner: Option<(SymbolId, ItemId)>) -> Result<()> {
        let grammar = self.parser.grammar;
        let (symbol, found) = corner.unzip();
        for &rule in grammar.by_corner.get(&symbol).into_iter().flatten() {
            let structure = &grammar.rules[rule as usize].structure;
            let value =
                *self.rule_values.entry(rule).or_insert_with(|| self.forest.pool.plain(structure));
            self.advance(Progress { rule, dot: 0, value }, None, found)?;
        }
        Ok(())
    }

    fn combine(&mut self, partial: ItemId, complete: ItemId) -> Result<()> {
        match *self.forest.item(partial) {
            Item { head: Head::Partial { rule, dot }, value, .. } => {
                self.advance(Progress { rule, dot, value }, Some(partial), Some(complete))
            }
            _ => Ok(()),
        }
    }

    /// Moves the dot over `right`, if it unifies with the next daughter.
    fn advance(
        &mut self,
        from: Progress,
        left: Option<ItemId>,
        right: Option<ItemId>,
    ) -> Result<()> {
        self.budget.spend(20)?;
        let grammar = self.parser.grammar;
        let rule = &grammar.rules[from.rule as usize];
        let found = right.map(|id| self.forest.item(id).value).filter(|&v| v != self.nothing);
        let unified = found.map(|found| self.forest.pool.advance(from.value, found, self.budget));
        let Some(value) = unified.unwrap_or(Ok(Some(from.value)))? else { return Ok(()) };
        let head = match from.dot + 1 {
            dot if (dot as usize) < rule.daughters.len() => Head::Partial { rule: from.rule, dot },
            _ => Head::Complete(rule.mother),
        };

        let mut clues = Vec::new();
        if self.parser.finds_clues {
            clues = self.new_relations(value, [left.map(|_| from.value), found])?;
            if head == Head::Complete(rule.mother) {
                let is_lexical = rule.structure.roots.len() == 1;
                let senses = &self.forest.pool.content(value, self.budget)?.terms;
                let has_senses = is_lexical && !senses.is_empty();
                clues.extend(if has_senses { senses.clone() } else { grammar.terms_of(rule) });
                clues.push(grammar.rule_clue(rule));
            }
        }
        self.add(head, value, Edge { left, right, ..Edge::default() }, &clues)
    }

    /// The relations that a unification brought about: the result's, less those of its parts.
    fn new_relations(
        &mut self,
        whole: pool::Id,
        parts: [Option<pool::Id>; 2],
    ) -> Result<Vec<Clue>> {
        let mut relations = self.forest.pool.content(whole, self.budget)?.relations.clone();
        for part in parts.into_iter().flatten() {
            self.budget.spend(4 * relations.len())?;
            for old in &self.forest.pool.content(part, self.budget)?.relations {
                // A term may since have gained a name from another dictionary.
                let same = relations.binary_search(old).ok();
                if let Some(at) = same.or_else(|| relations.iter().position(|r| r.is_named_by(old)))
                {
                    relations.remove(at);
                }
            }
        }
        Ok(relations)
    }

    fn add(&mut self, head: Head, value: pool::Id, mut edge: Edge, clues: &[Clue]) -> Result<()> {
        let next = self.forest.items.len() as ItemId;
        let id = *self.in_span.entry((head, value)).or_insert(next);
        if id == next {
            self.forest.items.push(Item::new(self.span, head, value));
        } else if self.would_contain_itself(id, &edge)? {
            return Ok(());
        }
        edge.clues = self.forest.rater.rate_all(clues, self.budget)?;
        edge.score += self.forest.rater.log_score(&edge.clues);
        self.forest.items[id as usize].edges.push(edge);
        self.forest.grow(1)
    }

    /// Cyclic rules give endless trees, which are left out.
    fn would_contain_itself(&mut self, id: ItemId, edge: &Edge) -> Result<bool> {
        let in_span = |child: &ItemId| *child >= self.first;
        let mut open: Vec<_> = edge.children().filter(in_span).collect();
        let mut seen = FxHashSet::default();
        while let Some(child) = open.pop() {
            if child == id {
                return Ok(true);
            } else if seen.insert(child) {
                let edges = &self.forest.item(child).edges;
                self.budget.spend(edges.len())?;
                open.extend(edges.iter().flat_map(Edge::children).filter(in_span));
            }
        }
        Ok(false)
    }

    /// Gathers the analyses of the whole input under one last item.
    fn accept(&mut self) -> Result<()> {
        let grammar = self.parser.grammar;
        let ends = &self.forest.input.ends;
        let ends: FxHashMap<_, _> = ends.iter().map(|end| (end.position, end.score)).collect();
        self.open((0, ends.keys().copied().max().unwrap_or(0)));
        let goals: Vec<_> = grammar.goals.iter().map(|goal| self.forest.pool.plain(goal)).collect();
        for id in 0..self.first {
            let item = self.forest.item(id);
            let is_sentence = item.start == 0 && item.head == Head::Complete(grammar.start);
            let Some(&score) = ends.get(&item.end).filter(|_| is_sentence && item.is_alive())
            else {
                continue;
            };
            let (value, pool) = (item.value, &mut self.forest.pool);
            let mut unified = goals.iter().map(|&goal| pool.advance(goal, value, self.budget));
            if unified.find_map(Result::transpose).transpose()?.is_some() {
                let content = pool.content(value, self.budget)?;
                let edge = Edge { right: Some(id), score, ..Edge::default() };
                self.add(Head::Goal, self.nothing, edge, &content.open_roles)?;
            }
        }
        self.forest.prune(self.first);
        Ok(())
    }
}
