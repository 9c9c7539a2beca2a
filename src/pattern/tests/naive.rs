//! A matcher that follows the definitions directly, with no compilation and no sharing.

use std::collections::{BTreeMap, BTreeSet};

use super::super::rules::Rules;
use super::super::sentence::{Point, Sentence};
use super::super::syntax::{Kind, Part};

pub(super) type Bindings = BTreeSet<(String, Point, Point)>;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Agent {
    at: usize,
    bindings: Bindings,
    skipped: u32,
    literal: u32,
    /// How often the movable part has been matched.
    moved: u32,
    /// Where the words end that a form function and a category would apply to.
    marks: [usize; 2],
}

struct Naive<'a> {
    rules: &'a Rules<'a>,
    sentence: &'a Sentence<'a>,
    movable: Option<&'a Part>,
}

/// Every set of bindings, with its fewest skipped and then its most literal characters.
pub(super) fn search(
    pattern: &Part,
    rules: &Rules,
    sentence: &Sentence,
) -> BTreeMap<Bindings, (u32, i64)> {
    let mut movable = None;
    pattern.walk(&mut |part| {
        if let Kind::Place(_, Some(moving)) = &part.kind {
            movable = Some(&**moving);
        }
    });
    let mut found = BTreeMap::new();
    for agent in (Naive { rules, sentence, movable }).run(pattern, &Agent::default()) {
        if agent.at == sentence.end() && agent.moved == u32::from(movable.is_some()) {
            let cost = (agent.skipped, -i64::from(agent.literal));
            found.entry(agent.bindings).and_modify(|best| *best = cost.min(*best)).or_insert(cost);
        }
    }
    found
}

impl Naive<'_> {
    fn run(&self, part: &Part, agent: &Agent) -> BTreeSet<Agent> {
        let (sentence, start) = (self.sentence, agent.at);
        let reach = |at| Agent { at, marks: [at; 2], ..agent.clone() };
        let literal =
            |end| Agent { literal: agent.literal + sentence.characters(start, end), ..reach(end) };
        let ends = start..=sentence.end();
        match &part.kind {
            Kind::Literal(text) => {
                ends.filter(|&end| sentence.text(start, end) == text).map(literal).collect()
            }
            Kind::BaseForm(text) => {
                let pieces = ends.flat_map(|last| {
                    sentence.pieces_from(last).iter().map(move |piece| (last, piece))
                });
                let pieces = pieces.filter(|(last, piece)| {
                    !piece.is_ending
                        && [sentence.text(start, *last), &piece.lemma].concat() == *text
                });
                pieces.map(|(_, piece)| literal(piece.end)).collect()
            }
            Kind::Word(test) => sentence
                .pieces_from(start)
                .iter()
                .filter(|piece| test.accepts(piece))
                .map(|piece| reach(piece.end))
                .collect(),
            Kind::Boundary(between) => (sentence.positions[start].between_bunsetsu == *between)
                .then(|| reach(start))
                .into_iter()
                .collect(),
            Kind::Call(name) => {
                let found =
                    self.rules.lines(name).iter().flat_map(|line| self.run(&line.body, agent));
                found.map(|found| Agent { literal: agent.literal, ..found }).collect()
            }
            Kind::Skip(marker) => {
                let calls = self
                    .rules
                    .skips(marker)
                    .into_iter()
                    .map(|name| Part { at: 0, kind: Kind::Call(name) });
                let once = Part { at: 0, kind: Kind::Choice(calls.collect()) };
                let ends = self.repeat(&once, start).into_iter().chain([start]);
                ends.map(|end| Agent {
                    skipped: agent.skipped + sentence.characters(start, end),
                    ..reach(end)
                })
                .collect()
            }
            Kind::Repeat(inner) => self.repeat(inner, start).into_iter().map(reach).collect(),
            Kind::Bind(name, inner) => {
                let bind = |mut found: Agent| {
                    let points = sentence.points(start, found.at);
                    found.bindings.extend(
                        (found.at > start).then(|| (name.clone(), points.start, points.end)),
                    );
                    found
                };
                self.run(inner, agent).into_iter().map(bind).collect()
            }
            Kind::Constrained(inner, names) => {
                let holds = |found: &Agent| {
                    let word =
                        sentence.piece_behind(found.marks[usize::from(names[0].starts_with(':'))]);
                    names
                        .iter()
                        .flat_map(|name| self.rules.tests(name))
                        .any(|test| word.is_some_and(|word| test.accepts(word)))
                };
                self.run(inner, agent).into_iter().filter(holds).collect()
            }
            Kind::Marked(_, inner) => self.run(inner, agent),
            Kind::Choice(parts) => parts.iter().flat_map(|part| self.run(part, agent)).collect(),
            Kind::Sequence(parts) => self.sequence(parts, reach(start)),
            Kind::AnyOrder(parts) if parts.is_empty() => [reach(start)].into(),
            Kind::AnyOrder(parts) => {
                let with_first = |first: usize| {
                    let rest = Part {
                        at: 0,
                        kind: Kind::AnyOrder([&parts[..first], &parts[first + 1..]].concat()),
                    };
                    self.run(&parts[first], agent)
                        .into_iter()
                        .flat_map(move |found| self.run(&rest, &found))
                };
                (0..parts.len()).flat_map(with_first).collect()
            }
            Kind::Place(..) => {
                let moved = Agent { moved: agent.moved + 1, ..agent.clone() };
                self.movable
                    .into_iter()
                    .flat_map(|part| self.run(part, &moved))
                    .chain([reach(start)])
                    .collect()
            }
        }
    }

    fn sequence(&self, parts: &[Part], agent: Agent) -> BTreeSet<Agent> {
        let mut agents = BTreeSet::from([agent]);
        let mut marked = [false; 2];
        for part in parts {
            let mut marks_here = [false; 2];
            part.walk(&mut |part| {
                if let Kind::Marked(sign, _) = part.kind {
                    marks_here[usize::from(sign == ':')] = true;
                }
            });
            let step = |before: &Agent| {
                let old = before.marks;
                self.run(part, before).into_iter().map(move |after| Agent {
                    marks: [0, 1]
                        .map(|n| if marked[n] && !marks_here[n] { old[n] } else { after.marks[n] }),
                    ..after
                })
            };
            agents = agents.iter().flat_map(step).collect();
            marked = [0, 1].map(|n| marked[n] || marks_here[n]);
        }
        agents
    }

    fn repeat(&self, part: &Part, start: usize) -> BTreeSet<usize> {
        let (mut ends, mut agenda) = (BTreeSet::new(), vec![start]);
        while let Some(at) = agenda.pop() {
            let found = self.run(part, &Agent { at, ..Agent::default() });
            agenda.extend(found.iter().map(|agent| agent.at).filter(|&end| ends.insert(end)));
        }
        ends
    }
}
