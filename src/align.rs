//! Edit distance, and the alignment behind it.

/// What became of the items of two sequences, by index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edit {
    Same(usize, usize),
    Changed(usize, usize),
    OnlyLeft(usize),
    OnlyRight(usize),
}

/// The lengths of what both start with, and of what both then end with.
fn shared_ends<T: PartialEq>(left: &[T], right: &[T]) -> (usize, usize) {
    let head = left.iter().zip(right).take_while(|(a, b)| a == b).count();
    (
        head,
        left[head..]
            .iter()
            .rev()
            .zip(right[head..].iter().rev())
            .take_while(|(a, b)| a == b)
            .count(),
    )
}

/// How many cells [`align`] would fill.
pub(crate) fn work<T: PartialEq>(left: &[T], right: &[T]) -> usize {
    let (head, tail) = shared_ends(left, right);
    (left.len() - head - tail).saturating_mul(right.len() - head - tail)
}

/// Takes a row of the table, for some start of the left sequence, past one more item.
pub(crate) fn advance_row<T: PartialEq>(row: &mut [u32], item: &T, right: &[T]) {
    let mut diagonal = row[0];
    row[0] += 1;
    for (at, other) in right.iter().enumerate() {
        let best = (diagonal + u32::from(item != other)).min(row[at] + 1).min(row[at + 1] + 1);
        diagonal = std::mem::replace(&mut row[at + 1], best);
    }
}

pub(crate) fn distance<T: PartialEq>(left: &[T], right: &[T]) -> usize {
    let (head, tail) = shared_ends(left, right);
    let right = &right[head..right.len() - tail];
    let mut row: Vec<u32> = (0..=right.len() as u32).collect();
    left[head..left.len() - tail].iter().for_each(|item| advance_row(&mut row, item, right));
    row[right.len()] as usize
}

/// A shortest list of edits, in order.
pub(crate) fn align<T: PartialEq>(left: &[T], right: &[T]) -> Vec<Edit> {
    let (head, tail) = shared_ends(left, right);
    let (mut i, mut j) = (left.len() - head - tail, right.len() - head - tail);
    let width = j + 1;
    let mut table: Vec<u32> = (0..width as u32).collect();
    for (row, item) in left[head..][..i].iter().enumerate() {
        table.extend_from_within(row * width..);
        advance_row(&mut table[(row + 1) * width..], item, &right[head..][..j]);
    }
    let mut edits: Vec<Edit> =
        (1..=tail).map(|back| Edit::Same(left.len() - back, right.len() - back)).collect();
    while i > 0 || j > 0 {
        let (here, a, b) =
            (table[i * width + j], (head + i).wrapping_sub(1), (head + j).wrapping_sub(1));
        if i > 0 && j > 0 && here == table[(i - 1) * width + j - 1] + u32::from(left[a] != right[b])
        {
            edits.push(if left[a] == right[b] { Edit::Same(a, b) } else { Edit::Changed(a, b) });
            (i, j) = (i - 1, j - 1);
        } else if i > 0 && here == table[(i - 1) * width + j] + 1 {
            edits.push(Edit::OnlyLeft(a));
            i -= 1;
        } else {
            edits.push(Edit::OnlyRight(b));
            j -= 1;
        }
    }
    edits.extend((0..head).rev().map(|at| Edit::Same(at, at)));
    edits.reverse();
    edits
}

/// Where the left sequence departs from the right. An item that it lacks counts at the one before.
pub(crate) fn departures(edits: &[Edit]) -> Vec<usize> {
    let mut last = 0;
    let place = |edit: &Edit| {
        if let Edit::Same(at, _) | Edit::Changed(at, _) | Edit::OnlyLeft(at) = *edit {
            last = at;
        }
        (!matches!(edit, Edit::Same(..))).then_some(last)
    };
    edits.iter().filter_map(place).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_recursion(left: &[u8], right: &[u8]) -> usize {
        match (left, right) {
            ([a, left_rest @ ..], [b, right_rest @ ..]) => (by_recursion(left_rest, right_rest)
                + usize::from(a != b))
            .min(by_recursion(left_rest, right) + 1)
            .min(by_recursion(left, right_rest) + 1),
            _ => left.len() + right.len(),
        }
    }

    #[test]
    fn edits_are_fewest_and_cover_both_sides() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut text = || -> Vec<u8> { (0..rng.usize(..7)).map(|_| rng.u8(..3)).collect() };
        for _ in 0..300 {
            let (left, right) = (text(), text());
            let edits = align(&left, &right);
            let expected = by_recursion(&left, &right);
            assert_eq!(distance(&left, &right), expected);
            assert_eq!(
                edits.iter().filter(|edit| !matches!(edit, Edit::Same(..))).count(),
                expected
            );
            let rebuilt = edits.iter().filter_map(|edit| match *edit {
                Edit::Same(at, _) => Some(left[at]),
                Edit::Changed(_, at) | Edit::OnlyRight(at) => Some(right[at]),
                Edit::OnlyLeft(_) => None,
            });
            assert_eq!(rebuilt.collect::<Vec<_>>(), right);
        }
    }
}
