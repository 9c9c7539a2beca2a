//! Rewrites movable parts as alternatives, one for each place.

use std::collections::BTreeMap;

use super::Limits;
use super::syntax::{Kind, Mistake, Parsed, Part};

/// The places of each movable part, as the bytes where they stand, and the part itself.
type Movables = BTreeMap<String, (Vec<usize>, Option<Part>)>;

/// Leaves no [`Kind::Place`] in the pattern.
pub(super) fn expand(pattern: &mut Part, limits: &Limits) -> Parsed<()> {
    let movables = collect(pattern)?;

    if movables.is_empty() { Ok(()) } else { expand_within(pattern, &movables, &mut 0, limits) }
}

fn places(part: &Part) -> Vec<(usize, &String, Option<&Part>)> {
    let mut places = Vec::new();
    part.walk(&mut |part| {
        if let Kind::Place(name, moving) = &part.kind {
            places.push((part.at, name, moving.as_deref()));
        }
    });
    places
}

fn collect(pattern: &Part) -> Parsed<Movables> {
    let mut movables = Movables::new();
    for (at, name, moving) in places(pattern) {
        let (all, given) = movables.entry(name.clone()).or_default();
        all.push(at);
        if moving.is_some_and(|moving| !places(moving).is_empty()) {
            return Err(Mistake::new(at, "a movable part cannot hold another"));
        }
        if moving.is_some_and(|moving| given.replace(moving.clone()).is_some()) {
            return Err(Mistake::new(at, format!("{name} is given its part twice")));
        }
    }
    match movables.iter().find(|(_, (_, given))| given.is_none()) {
        Some((name, (all, _))) => Err(Mistake::new(
            all[0],
            format!("{name} has nothing to move; write {name}^{{...}} at one of its places"),
        )),
        None => Ok(movables),
    }
}

/// Expands each movable part in the smallest part that holds all its places, so that one inside
/// `[...]` is left out with the rest. `size` counts the parts of the alternatives made.
fn expand_within(
    part: &mut Part,
    movables: &Movables,
    size: &mut usize,
    limits: &Limits,
) -> Parsed<()> {
    if !matches!(part.kind, Kind::Place(..)) {
        part.children_mut()
            .iter_mut()
            .try_for_each(|child| expand_within(child, movables, size, limits))?;
    }
    let here: Vec<usize> = places(part).iter().map(|place| place.0).collect();
    if here.is_empty() {
        return Ok(());
    }
    let mut variants = Vec::new();
    for (all, moving) in movables.values() {
        let Some(moving) =
            moving.as_ref().filter(|_| all.iter().all(|at| here.binary_search(at).is_ok()))
        else {
            continue;
        };
        if variants.is_empty() {
            variants.push(part.clone());
        }
        for variant in std::mem::take(&mut variants) {
            for &chosen in all {
                let mut variant = variant.clone();
                if put(&mut variant, all, chosen, moving) {
                    variant.walk(&mut |_| *size += 1);
                    variants.push(variant);
                }
                limits.check_size("the pattern, with its parts moved,", chosen, *size)?;
            }
        }
        part.kind = Kind::Choice(variants.clone());
    }
    Ok(())
}

/// Puts `moving` at the chosen place and nothing at the others. Returns whether the part holds the
/// chosen place; the alternatives that would avoid it are dropped.
fn put(part: &mut Part, all: &[usize], chosen: usize, moving: &Part) -> bool {
    if matches!(part.kind, Kind::Place(..)) && all.contains(&part.at) {
        let is_chosen = part.at == chosen;
        *part = if is_chosen { moving.clone() } else { Part::nothing(part.at) };
        return is_chosen;
    }
    let holds: Vec<bool> =
        part.children_mut().iter_mut().map(|child| put(child, all, chosen, moving)).collect();
    let holds_any = holds.contains(&true);
    if let (Kind::Choice(parts), true) = (&mut part.kind, holds_any) {
        let mut holds = holds.into_iter();
        parts.retain(|_| holds.next() == Some(true));
    }
    holds_any
}
