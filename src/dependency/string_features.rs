//! Features from the first and last characters of each bunsetsu, with no morphology.
//!
//! Yoshihashi and Nishina's pairs of affixes, distances, brackets and punctuation come first. They
//! cannot tell the next bunsetsu from the one after it, so the ending is also paired with the
//! candidate's rank and surroundings.

use super::feature::{Feature, all, bucket, cross, numbered, push_characters, script, spelling};
use super::parser::{Features, Tree};

/// The longest prefix and suffix.
const AFFIX: usize = 4;

#[derive(Default)]
struct Bunsetsu {
    prefixes: [u32; AFFIX],
    suffixes: [u32; AFFIX],
    /// The kana and punctuation it ends in.
    tail: u32,
    /// The last two characters before the tail.
    stem_end: [char; 2],
    stem_script: u32,
    /// Quotes and parentheses open at its start, and at its end.
    depth: [[i32; 2]; 2],
    /// Commas and periods in the bunsetsu before it.
    marks_before: [u32; 2],
}

pub(super) struct StringFeatures {
    bunsetsu: Vec<Bunsetsu>,
}

impl StringFeatures {
    pub(super) fn new<'a>(bunsetsu: impl Iterator<Item = impl Iterator<Item = &'a str>>) -> Self {
        let (mut depth, mut marks) = ([0; 2], [0; 2]);
        let mut text = Vec::new();
        let bunsetsu = bunsetsu.map(|pieces| {
            text.clear();
            pieces.for_each(|piece| push_characters(piece, &mut text));
            let (depth_before, marks_before) = (depth, marks);
            for c in &text {
                match c {
                    '「' | '『' => depth[0] += 1,
                    '」' | '』' => depth[0] -= 1,
                    '(' => depth[1] += 1,
                    ')' => depth[1] -= 1,
                    _ => {}
                }
            }
            marks[0] += u32::from(matches!(text.last(), Some('、' | ',')));
            marks[1] += u32::from(matches!(text.last(), Some('。' | '.')));
            let length = text.len();
            let in_tail = |c: &char| matches!(c, 'ぁ'..='ゖ') || !c.is_alphanumeric();
            let stem = text.iter().rposition(|c| !in_tail(c)).map_or(0, |at| at + 1);
            Bunsetsu {
                prefixes: std::array::from_fn(|n| spelling(&text[..length.min(n + 1)])),
                suffixes: std::array::from_fn(|n| spelling(&text[length.saturating_sub(n + 1)..])),
                tail: spelling(&text[stem..]),
                stem_end: [1, 2].map(|back| stem.checked_sub(back).map_or('\0', |at| text[at])),
                stem_script: script(text[..stem].last()),
                depth: [depth_before, depth],
                marks_before,
            }
        });
        Self { bunsetsu: bunsetsu.collect() }
    }
}

impl Features for StringFeatures {
    fn count(&self) -> usize {
        self.bunsetsu.len()
    }

    fn describe(&self, tree: &Tree, at: usize, candidates: &[usize], out: &mut [Vec<Feature>]) {
        let edge = Bunsetsu::default();
        let get = |at: Option<usize>| at.and_then(|at| self.bunsetsu.get(at)).unwrap_or(&edge);
        let (this, next) = (&self.bunsetsu[at], &self.bunsetsu[at + 1]);
        let (prefixes, suffixes) = (numbered(1, this.prefixes), numbered(2, this.suffixes));
        let endings = numbered(3, [this.suffixes[0], this.suffixes[1], this.tail]);
        for (rank, (&to, out)) in candidates.iter().zip(out).enumerate() {
            let head = &self.bunsetsu[to];
            let (head_prefixes, head_suffixes) =
                (numbered(4, head.prefixes), numbered(5, head.suffixes));
            cross(&prefixes, &head_prefixes, out);
            cross(&suffixes, &head_prefixes, out);
            cross(&suffixes, &head_suffixes, out);
            let distance =
                numbered(6, [[2, 5].iter().filter(|&&most| to - at > most).count() as u32]);
            cross(&distance, &prefixes, out);
            cross(&distance, &head_suffixes, out);
            let [commas, periods] = [0, 1].map(|n| head.marks_before[n] > next.marks_before[n]);
            let [quotes, parentheses] = [0, 1].map(|n| {
                let change = |depth: [i32; 2]| (depth[n] - this.depth[1][n]).signum();
                all!(change(this.depth[0]), change(head.depth[0]), change(head.depth[1]))
            });
            let between = numbered(7, [quotes, parentheses, all!(commas, periods && !commas)]);
            out.extend(between);

            let above = get(tree.heads[to]);
            let context = numbered(
                8,
                [
                    bucket(to - at),
                    between[2],
                    all!(head.tail, rank.min(2)),
                    all!(head.suffixes[0], rank.min(3)),
                    all!(head.suffixes[0], above.suffixes[0]),
                    all!(head.suffixes[0], above.prefixes[1]),
                    all!(head.stem_end[0], rank.min(1)),
                    all!(
                        this.stem_end[0] == head.stem_end[0],
                        this.stem_end == head.stem_end,
                        this.prefixes[0] == head.prefixes[0]
                    ),
                    all!(this.stem_script, head.stem_script),
                ],
            );
            cross(&endings, &context, out);
            for child in tree.children(to).take(4) {
                cross(&endings[..2], &numbered(9, [self.bunsetsu[child].suffixes[0]]), out);
            }
            for &passed in candidates[..rank].iter().rev().take(4) {
                cross(&endings[..2], &numbered(10, [self.bunsetsu[passed].tail]), out);
            }
        }
    }
}
