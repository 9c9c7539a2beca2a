//! How far parsing got in an input that has no parse.

use std::collections::BTreeSet;

use super::Parser;
use super::chart::{CARRIED, Chart, Span};
use super::forest::{Forest, Item};
use super::grammar::Terminal;
use super::input::Input;
use super::kbest::KBest;
use super::lists::widen;
use super::reading::Reading;
use crate::Result;
use crate::budget::Budget;

const MOST_EXPECTED: usize = 20;

#[derive(Debug)]
pub(crate) struct Prefix {
    /// The furthest-reaching start of a sentence, as one word.
    pub(crate) matched: Reading,
    /// The terminals that could follow it.
    pub(crate) expected: Vec<String>,
}

impl Prefix {
    pub(super) fn new(parser: &Parser, input: &Input, budget: &mut Budget) -> Result<Self> {
        let chart = &Chart::of_prefix(parser, input, budget)?;
        let forest = Forest::new(chart);
        let mut derivations = KBest::new(&forest);
        let (mut pieces, mut next) = (Vec::new(), chart.furthest);
        while let Some(span) = next {
            pieces.extend(derivations.get(Item::Span(span), 0, budget)?.map(|tree| tree.path));
            next = caller(chart, span, budget)?;
        }
        let path: Vec<u32> = pieces.into_iter().rev().flatten().collect();
        let expected = expected(&Chart::of_prefix(parser, &input.along(&path), budget)?);
        Ok(Self { matched: Reading::of_path(input, &path), expected })
    }
}

/// An item that ends where this one starts and has led to its prediction.
fn caller(chart: &Chart, span: Span, budget: &mut Budget) -> Result<Option<Span>> {
    let network = &chart.parser.network;
    let wanted = network.nodes[(span.node & !CARRIED) as usize].owner;
    let mut seen = rustc_hash::FxHashSet::default();
    for group in &chart.groups[widen(&chart.columns[span.start as usize].groups)] {
        let mut open = vec![group.symbol];
        while let Some(symbol) = open.pop().map(|symbol| network.leaders[symbol as usize]) {
            budget.spend(4)?;
            if symbol == wanted {
                let node = chart.nodes[chart.waiting[group.waiting.start as usize].item as usize];
                return Ok(Some(Span { node, start: group.start, end: span.start }));
            }
            if seen.insert(symbol) {
                let calls = network.openings[symbol].iter().flat_map(|&node| &network.calls[node]);
                open.extend(calls.map(|call| call.0));
            }
        }
    }
    Ok(None)
}

fn expected(chart: &Chart) -> Vec<String> {
    let (network, end) = (&chart.parser.network, chart.input.end());
    let begun = chart.cells_ending_at(end).iter().flat_map(|cell| &chart.nodes[widen(&cell.items)]);
    let predicted = (0..network.complete.len() as u32)
        .filter(|&symbol| chart.columns[end as usize].predicts(symbol))
        .flat_map(|symbol| &network.openings[symbol]);
    let terminals: BTreeSet<u32> = begun
        .chain(predicted)
        .flat_map(|&node| &network.scans[node & !CARRIED])
        .map(|scan| scan.0)
        .collect();
    let name = |terminal: u32| match &chart.parser.grammar.terminals[terminal as usize] {
        Terminal::Literal(text) => text.clone(),
        Terminal::Class(class) => format!("<{}>", class.name),
    };
    terminals.into_iter().take(MOST_EXPECTED).map(name).collect()
}
