//! The best parse of text that is certain.
//!
//! With one path and one answer there is no trellis to keep, and costs stay whole numbers. This is
//! several times as fast as [`crate::search`], whose tests hold the two to the same score.

use std::hint::select_unpredictable;

use super::formation::{CHAINS, Costs, Letter};
use super::lexicon::{Index, Rule};
use super::occurrences::{Occurrence, Occurrences, Walk};
use super::{CUT_WORD, Class, Classes, Cost, Grammar};

const NONE: u32 = u32::MAX;
/// A chain's value is its cost above the position's best, and in these low bits the word's length.
const LENGTH_BITS: u32 = 10;
const DEAD: i32 = 1 << 29;
/// Classes are connected this many at a time. Few positions have more, so the loop is predictable.
const GROUP: usize = 4;
/// How many positions ahead a parse is compared with.
const AHEAD: usize = 4;

/// A folded character, and whether a word may start with it and go on with it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Input {
    pub(crate) character: char,
    pub(crate) may_start: bool,
    pub(crate) may_continue: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) open_start: bool,
    pub(crate) open_end: bool,
    /// In nats below a position's best parse.
    pub(crate) width: f32,
}

/// A word of the parse.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Word {
    pub(crate) start: usize,
    pub(crate) end: usize,
    pub(crate) class: Class,
    /// Which index has it, and its rule there.
    pub(crate) rule: Option<(u8, u32)>,
    /// With the connection that leads to it; the last word's includes the end rule.
    pub(crate) score: f32,
}

/// A word that ends at some position, with the cost of the best parse up to there.
#[derive(Debug, Clone, Copy)]
struct Item {
    cost: u32,
    /// The next item of the same position.
    next: u32,
    length: u16,
    class: Class,
    index: u8,
    rule: u32,
}

#[derive(Debug, Clone, Copy)]
struct Position {
    best: u32,
    first: u32,
    /// Whether words start here.
    opens: bool,
}

/// Memory that is reused from one text to the next.
#[derive(Debug, Default)]
pub(crate) struct Chart {
    letters: Vec<Letter>,
    occurrences: Occurrences,
    positions: Vec<Position>,
    items: Vec<Item>,
    /// The classes alive at the current position, and their costs.
    alive: Vec<(Class, u32)>,
    /// The items of words that the text's end cuts short.
    cut: Vec<Item>,
}

/// The unknown words under way, a chain in each lane: after an inner character, and after a first.
type Unfinished = [[i32; CHAINS]; 2];

/// The best parse, with the widest vector instructions that the processor has.
#[multiversion::multiversion(targets("x86_64+avx2+bmi2"))]
pub(crate) fn parse(
    chart: &mut Chart,
    grammar: &Grammar,
    indexes: &[&Index],
    text: &[Input],
    settings: Settings,
) -> Vec<Word> {
    chart.parse(grammar, indexes, text, settings)
}

impl Chart {
    /// How many items it has room for.
    pub(crate) fn capacity(&self) -> usize {
        self.items.capacity()
    }

    #[inline(always)]
    fn parse(
        &mut self,
        grammar: &Grammar,
        indexes: &[&Index],
        text: &[Input],
        settings: Settings,
    ) -> Vec<Word> {
        let width = (settings.width * Cost::PER_NAT).min(f32::from(u16::MAX)) as u32;
        self.letters.clear();
        self.letters.extend(text.iter().map(|input| grammar.formation.letter(input.character)));
        self.letters.iter().for_each(|&letter| grammar.formation.prefetch(letter));
        self.occurrences.find(indexes, text);
        self.items.clear();
        self.cut.clear();
        self.positions.clear();
        self.positions.resize(
            text.len() + 1 + AHEAD,
            Position { best: u32::MAX / 2, first: NONE, opens: false },
        );
        for class in [Classes::BOUNDARY, Classes::ANYTHING]
            .into_iter()
            .take(1 + usize::from(settings.open_start))
        {
            self.add(0, Item { cost: 0, next: NONE, length: 0, class, index: 0, rule: NONE });
        }
        let mut unfinished = None;
        for (at, input) in text.iter().enumerate() {
            if input.character.is_whitespace() {
                (self.positions[at + 1], unfinished) = (self.positions[at], None);
                continue;
            }
            unfinished = unfinished.filter(|_| input.may_continue);
            // The pair's costs load while the known words are added. A closure here would not be
            // compiled for the vector instructions.
            let letter = self.letters[at];
            let before = match unfinished {
                Some(lanes) => {
                    Some((lanes, grammar.formation.extend(self.letters[at - 1], letter)))
                }
                None => None,
            };
            self.alive.clear();
            // Inside a likely word, what lies ahead is already cheaper than starting afresh.
            let overtaken = self.positions[at].best > self.best_ahead(at) + width / 2
                && self.positions[at + 1].first != NONE;
            if input.may_start && !overtaken
                || unfinished.is_none() && self.positions[at + 1].first == NONE
            {
                self.gather(at, width);
                self.positions[at].opens = true;
                self.add_known_words(grammar, indexes, at, width);
            }
            let must_go_on = text.get(at + 1).is_some_and(|next| !next.may_start);
            unfinished = self.add_unknown_words(
                grammar,
                at,
                before,
                letter,
                if must_go_on { u16::MAX.into() } else { width },
            );
        }
        if settings.open_end {
            self.cut_words(grammar, indexes, width);
        }
        self.trace_back(&grammar.classes, text, settings.open_end)
    }

    #[inline(always)]
    fn best_ahead(&self, at: usize) -> u32 {
        self.positions[at + 1..][..AHEAD].iter().fold(u32::MAX, |least, next| least.min(next.best))
    }

    #[inline(always)]
    fn add(&mut self, end: usize, item: Item) {
        let position = &mut self.positions[end];
        position.best = position.best.min(item.cost);
        self.items.push(Item {
            next: std::mem::replace(&mut position.first, self.items.len() as u32),
            ..item
        });
    }

    /// Lists the position's items that are within the width, and repeats the last to fill a group.
    #[inline(always)]
    fn gather(&mut self, at: usize, width: u32) {
        let Position { best, first, .. } = self.positions[at];
        for item in chain(&self.items, first) {
            self.alive.push((item.class, item.cost));
            self.alive.truncate(self.alive.len() - usize::from(item.cost > best + width));
        }
        let count = self.alive.len();
        self.alive.extend_from_slice(&[self.alive[count - 1]; GROUP - 1]);
        self.alive.truncate(count.next_multiple_of(GROUP));
    }

    #[inline(always)]
    fn connect(&self, classes: &Classes, class: Class) -> u32 {
        let (row, mut best) = (classes.leading_to(class), u32::MAX);
        for group in self.alive.as_chunks::<GROUP>().0 {
            for &(last, cost) in group {
                best = best.min(cost + u32::from(row[usize::from(last)].0));
            }
        }
        best
    }

    #[inline(always)]
    fn add_known_words(&mut self, grammar: &Grammar, indexes: &[&Index], start: usize, width: u32) {
        let first = self.items.len();
        for &Occurrence { ref rules, length, index, .. } in self.occurrences.at(start) {
            let mut last_class = None;
            for id in rules.clone() {
                let Rule { class, cost } = indexes[usize::from(index)].rule(id);
                // A class's best rule comes first, and wins a tie.
                if last_class.replace(class) == Some(class) {
                    continue;
                }
                self.items.push(Item {
                    cost: cost.0.into(),
                    next: NONE,
                    length,
                    class,
                    index,
                    rule: id,
                });
            }
        }
        // No branch here depends on a connection's cost, so their loads overlap.
        for id in first..self.items.len() {
            let connection = self.connect(&grammar.classes, self.items[id].class);
            let item = &mut self.items[id];
            let end = &mut self.positions[start + usize::from(item.length)];
            (item.cost, item.next) = (item.cost + connection, end.first);
            end.first = select_unpredictable(item.cost <= end.best + width, id as u32, end.first);
            end.best = end.best.min(item.cost);
        }
    }

    /// Ends each unfinished word as if it were its likeliest completion.
    fn cut_words(&mut self, grammar: &Grammar, indexes: &[&Index], width: u32) {
        let end = self.positions.len() - 1 - AHEAD;
        self.occurrences.unfinished.sort_unstable_by_key(|&(index, walk)| (walk.start, index));
        for nth in 0..self.occurrences.unfinished.len() {
            let (index, Walk { start, node }) = self.occurrences.unfinished[nth];
            let (index, start) = (indexes[usize::from(index)], start as usize);
            if self.positions[start].opens
                && let Some(Rule { class, cost }) = index.completion(node).map(|id| index.rule(id))
            {
                self.alive.clear();
                self.gather(start, width);
                let own = u32::from(cost.0) + u32::from(Cost::from_score(CUT_WORD).0);
                let (cost, length) =
                    (self.connect(&grammar.classes, class) + own, (end - start) as u16);
                self.cut.push(Item { cost, next: NONE, length, class, index: 0, rule: NONE });
            }
        }
    }

    /// Takes all the word-formation chains over the character at `at`. Returns those that go on, if
    /// any is within `width`.
    #[inline(always)]
    fn add_unknown_words(
        &mut self,
        grammar: &Grammar,
        at: usize,
        before: Option<(Unfinished, [Costs; 2])>,
        letter: Letter,
        width: u32,
    ) -> Option<Unfinished> {
        let base = self.positions[at].best;
        let mut entering = [DEAD; CHAINS];
        for &(class, cost) in &self.alive {
            let row = &grammar.into_chains[usize::from(class)];
            for chain in 0..CHAINS {
                entering[chain] = entering[chain]
                    .min(((cost - base) as i32 + i32::from(row[chain].0)) << LENGTH_BITS);
            }
        }
        // A small grammar leaves some lanes without a chain.
        for (chain, value) in entering.iter_mut().enumerate() {
            *value = if chain < grammar.formation.classes.len() { *value } else { DEAD };
        }
        let step = |from: &[i32; CHAINS], costs: &[u16; CHAINS], best: &mut [i32; CHAINS]| {
            for chain in 0..CHAINS {
                best[chain] =
                    best[chain].min(from[chain] + (i32::from(costs[chain]) << LENGTH_BITS) + 1);
            }
        };
        let (mut next, mut ending) = ([[DEAD; CHAINS]; 2], [DEAD; CHAINS]);
        let start = grammar.formation.start(letter).0;
        step(&entering, &start[0], &mut next[1]);
        step(&entering, &start[1], &mut ending);
        if let Some((lanes, costs)) = before {
            for (lanes, costs) in lanes.iter().zip(&costs) {
                step(lanes, &costs.0[0], &mut next[0]);
                step(lanes, &costs.0[1], &mut ending);
            }
        }

        let length = |value: i32| value & ((1 << LENGTH_BITS) - 1);
        let cheapest = ending.iter().fold(DEAD, |least, &value| least.min(value));
        let cost = |value: i32| base.saturating_add_signed(value >> LENGTH_BITS);
        if cost(cheapest) <= self.positions[at + 1].best + width {
            let ceiling = self.positions[at + 1].best.min(cost(cheapest)) + width;
            for (&value, &class) in ending.iter().zip(&grammar.formation.classes) {
                if value < DEAD / 2 && cost(value) <= ceiling {
                    let (cost, length) = (cost(value), length(value) as u16);
                    self.add(
                        at + 1,
                        Item { cost, next: NONE, length, class, index: 0, rule: NONE },
                    );
                }
            }
        }
        let best = self.positions[at + 1].best as i32;
        let shift = (best - base as i32) << LENGTH_BITS;
        let ceiling = ((self.best_ahead(at) + width) as i32 - best) << LENGTH_BITS;
        let mut any = false;
        for value in next.as_flattened_mut() {
            let alive = (*value - shift <= ceiling) & (length(*value + 2) > 1);
            *value = if alive { *value - shift } else { DEAD };
            any |= alive;
        }
        any.then_some(next)
    }

    /// The items keep no back pointers: the few on the best path find their predecessors again.
    #[inline(always)]
    fn trace_back(&self, classes: &Classes, text: &[Input], open_end: bool) -> Vec<Word> {
        let score = |item: &Item| item.cost as f32 / -Cost::PER_NAT;
        let whole = chain(&self.items, self.positions[text.len()].first)
            .map(|item| (item, classes.end_rule(item.class, open_end)));
        let last = whole
            .chain(self.cut.iter().map(|item| (item, 0.0)))
            .max_by(|a, b| (score(a.0) + a.1).total_cmp(&(score(b.0) + b.1)));
        let (mut words, mut end, mut next) = (Vec::with_capacity(text.len()), text.len(), last);
        while let Some((item, extra)) = next.filter(|(item, _)| item.length > 0) {
            end -= text[..end]
                .iter()
                .rev()
                .take_while(|input| input.character.is_whitespace())
                .count();
            let (start, row) = (end - usize::from(item.length), classes.leading_to(item.class));
            let before = chain(&self.items, self.positions[start].first)
                .min_by_key(|last| last.cost + u32::from(row[usize::from(last.class)].0));
            let rule = (item.rule != NONE).then_some((item.index, item.rule));
            words.push(Word {
                start,
                end,
                class: item.class,
                rule,
                score: score(item) + extra - before.map_or(0.0, score),
            });
            (end, next) = (start, before.map(|item| (item, 0.0)));
        }
        words.reverse();
        words
    }
}

#[inline]
fn chain(items: &[Item], first: u32) -> impl Iterator<Item = &Item> {
    std::iter::successors(items.get(first as usize), |item| items.get(item.next as usize))
}
