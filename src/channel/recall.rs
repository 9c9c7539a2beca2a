//! Offering the caller's own lines that resemble a segment.
//!
//! Names, addresses and form fields recur whole, and a recognizer may lose half of one. No edit of
//! a single character brings that back.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::align::{self, Edit};
use crate::budget::Budget;
use crate::lattice::{Lattice, Origin};
use crate::{Result, script};

const LONGEST_LINE: usize = 128;
const MOST_OFFERED: usize = 16;

/// A known line's score, in nats above the recognizer's own reading.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Recall {
    pub(crate) bonus: f32,
    /// Taken for each run of differences.
    pub(crate) gap_penalty: f32,
    /// Taken for each character that the reading lacks.
    pub(crate) missing_penalty: f32,
    /// Taken for each character of the reading that the line lacks or has another for.
    pub(crate) wrong_penalty: f32,
}

impl Default for Recall {
    /// Part of the format: stored profiles rely on these for the keys they leave out.
    fn default() -> Self {
        Self { bonus: 2.0, gap_penalty: 3.0, missing_penalty: 2.0, wrong_penalty: 3.0 }
    }
}

#[derive(Debug)]
pub(crate) struct KnownLines {
    lines: Vec<Line>,
    /// The lines that have each pair of neighbouring characters.
    by_pair: FxHashMap<[char; 2], Vec<u32>>,
}

#[derive(Debug)]
struct Line {
    written: String,
    folded: Vec<char>,
}

/// The distinct pairs of a text, its two ends included.
fn pairs(text: &[char]) -> Vec<[char; 2]> {
    let padded = [&['\n'], text, &['\n']].concat();
    let mut pairs: Vec<[char; 2]> = padded.windows(2).map(|pair| [pair[0], pair[1]]).collect();
    pairs.sort_unstable();
    pairs.dedup();
    pairs
}

impl KnownLines {
    pub(crate) fn new(text: &str) -> Self {
        let line = |written: &str| Line {
            written: written.trim().to_owned(),
            folded: script::fold_without_spaces(written),
        };
        let mut lines: Vec<Line> = text
            .lines()
            .map(line)
            .filter(|line| (1..=LONGEST_LINE).contains(&line.folded.len()))
            .collect();
        lines.sort_by(|a, b| a.folded.cmp(&b.folded));
        lines.dedup_by(|later, first| later.folded == first.folded);
        let mut by_pair: FxHashMap<_, Vec<u32>> = FxHashMap::default();
        for (line, id) in lines.iter().zip(0..) {
            pairs(&line.folded)
                .into_iter()
                .for_each(|pair| by_pair.entry(pair).or_default().push(id));
        }
        Self { lines, by_pair }
    }

    /// The lines that share the most pairs with a text, rare pairs counting more.
    fn nearest(&self, text: &[char], budget: &mut Budget) -> Result<Vec<&Line>> {
        let mut shared: FxHashMap<u32, f32> = FxHashMap::default();
        for lines in pairs(text).iter().filter_map(|pair| self.by_pair.get(pair)) {
            budget.spend(4 * lines.len())?;
            let worth = (self.lines.len() as f32 / lines.len() as f32).ln_1p();
            lines.iter().for_each(|&line| *shared.entry(line).or_default() += worth);
        }
        let likeness = |(id, shared): (u32, f32)| {
            (shared / (self.lines[id as usize].folded.len() + text.len()) as f32, id)
        };
        let mut ranked: Vec<(f32, u32)> = shared.into_iter().map(likeness).collect();
        let order = |a: &(f32, u32), b: &(f32, u32)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
        if ranked.len() > MOST_OFFERED {
            ranked.select_nth_unstable_by(MOST_OFFERED, order);
            ranked.truncate(MOST_OFFERED);
        }
        ranked.sort_unstable_by(order);
        Ok(ranked.into_iter().map(|(_, id)| &self.lines[id as usize]).collect())
    }

    /// Adds the body to the lattice, with an arc over all of it for each line near its best path.
    pub(crate) fn add_around(
        &self,
        body: &Lattice,
        recall: Recall,
        lattice: &mut Lattice,
        budget: &mut Budget,
    ) -> Result<()> {
        let path: Vec<_> = body.best_path().into_iter().map(|arc| body.arc(arc)).collect();
        let symbols = path
            .iter()
            .flat_map(|arc| body.label(arc))
            .filter(|symbol| !symbol.folded.is_whitespace());
        let (text, origins): (Vec<char>, Vec<Origin>) =
            symbols.map(|symbol| (symbol.folded, symbol.origin)).unzip();
        let own_score: f32 = path.iter().map(|arc| arc.score).sum();
        let lines = if (1..=LONGEST_LINE).contains(&text.len()) {
            self.nearest(&text, budget)?
        } else {
            Vec::new()
        };
        for line in lines {
            let edits = align::align(&line.folded, &text);
            let score = own_score + recall.score(&edits);
            lattice.start_arc(lattice.end() + body.end(), score);
            if line.folded == text {
                path.iter().for_each(|arc| lattice.extend_like(body, arc));
                continue;
            }
            let start = Origin { start: origins[0].start, end: origins[0].start };
            let (mut places, mut last) = (Vec::new(), start);
            for edit in edits {
                last = match edit {
                    Edit::Same(_, at) | Edit::Changed(_, at) | Edit::OnlyRight(at) => origins[at],
                    Edit::OnlyLeft(_) => last.after(),
                };
                places.extend((!matches!(edit, Edit::OnlyRight(_))).then_some(last));
            }

            let mut done = 0;
            for cluster in script::clusters(&line.written) {
                lattice.extend_arc(cluster, places.get(done).copied().unwrap_or(last.after()));
                done += script::fold_without_spaces(cluster).len();
            }
        }
        lattice.append(body);
        Ok(())
    }
}

impl Recall {
    fn score(self, edits: &[Edit]) -> f32 {
        let differs = |edit: &Edit| !matches!(edit, Edit::Same(..));
        let gaps =
            edits.chunk_by(|a, b| differs(a) == differs(b)).filter(|run| differs(&run[0])).count();
        let penalty = |edit: &Edit| match edit {
            Edit::Same(..) => 0.0,
            Edit::OnlyLeft(_) => self.missing_penalty,
            Edit::Changed(..) | Edit::OnlyRight(_) => self.wrong_penalty,
        };
        self.bonus - gaps as f32 * self.gap_penalty - edits.iter().map(penalty).sum::<f32>()
    }
}
