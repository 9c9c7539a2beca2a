//! Reading the three encodings of frames, and checking every score.

use super::decoder::check_enum;
use crate::api::{DenseFrames, ElementType, Frames, PackedFrames};
use crate::lattice::dense;
use crate::lattice::frame::{Frame, Selection, log_score};
use crate::{Error, Result};

pub(super) struct Reader<'a> {
    /// `slots` or `ctc`.
    pub(super) field: &'static str,
    /// The index in its segment of the chunk's first frame.
    pub(super) first: u32,
    pub(super) labels: &'a [String],
    pub(super) selection: Selection,
    pub(super) max_label_bytes: usize,
}

/// How many frames there are.
pub(super) fn count(frames: &Frames, labels: usize) -> Result<usize> {
    match (&frames.frames[..], &frames.packed, &frames.dense) {
        (plain, None, None) => Ok(plain.len()),
        ([], Some(packed), None) => Ok(packed.counts.len()),
        ([], None, Some(dense)) => {
            check_enum::<ElementType>("dense.element_type", dense.element_type)?;
            let (bytes, each) = (dense.data.len(), dense::element_bytes(dense.element_type()));
            if labels == 0 || bytes % (labels * each) != 0 {
                return Err(Error::invalid(format!(
                    "dense.data: {bytes} bytes are not whole rows of {labels} labels at {each} bytes each; \
                     check Config.labels and element_type"
                )));
            }
            Ok(bytes / (labels * each))
        }
        _ => Err(Error::invalid("more than one of frames, packed and dense is set; give one")),
    }
}

impl<'a> Reader<'a> {
    /// Calls `take` with each frame and its index. [`count`] must have accepted them.
    pub(super) fn read(
        &self,
        frames: &'a Frames,
        mut take: impl FnMut(&Frame, u32) -> Result<()>,
    ) -> Result<()> {
        let mut frame = Frame::default();
        let mut select = |ranked: &[(&'a str, f32)], index: u32| {
            if let Some((label, _)) =
                ranked.iter().find(|(label, _)| label.len() > self.max_label_bytes)
            {
                let what = format_args!(
                    "{}.frames[{index}]: a label of {} bytes",
                    self.field,
                    label.len()
                );
                return Err(Error::limit(what, self.max_label_bytes, "--max-label-bytes"));
            }
            match frames.first_is_printed {
                true => frame.select_printed(ranked, &self.selection),
                false => frame.select(ranked, &self.selection),
            }
            take(&frame, index)
        };
        let everything = frames.first_is_printed;
        match (&frames.packed, &frames.dense) {
            (Some(packed), _) => self.read_packed(packed, everything, &mut select),
            (_, Some(dense)) => self.read_dense(dense, &mut select),
            _ => {
                let (mut ranked, mut scores) = (Vec::new(), Vec::new());
                let certain = if self.selection.is_linear() { 1.0 } else { 0.0 };
                frames.frames.iter().zip(self.first..).try_for_each(|(frame, index)| {
                    scores.clear();
                    scores.extend(
                        frame.candidates.iter().map(|candidate| candidate.score.unwrap_or(certain)),
                    );
                    ranked.clear();
                    let kept = self.worthwhile(&scores, everything, index)?;
                    ranked.extend(
                        kept.map(|(nth, rank)| (frame.candidates[nth].label.as_str(), rank)),
                    );
                    select(&ranked, index)
                })
            }
        }
    }

    /// The places and ranks of the scores that reach the floor, so that the other labels need not
    /// even be looked at.
    #[inline]
    fn worthwhile<'s>(
        &self,
        scores: &'s [f32],
        everything: bool,
        frame: u32,
    ) -> Result<impl Iterator<Item = (usize, f32)> + use<'s>> {
        let selection = self.selection;
        let ranks = scores.iter().map(move |&score| selection.rank(score));
        let (valid, best) = ranks.clone().fold((true, f32::NEG_INFINITY), |(valid, best), rank| {
            (valid & selection.is_valid(rank), if rank > best { rank } else { best })
        });
        if !valid {
            let nth = ranks.take_while(|&rank| selection.is_valid(rank)).count();
            return Err(self.bad_score(frame, nth, scores[nth]));
        }
        let floor = if everything { f32::NEG_INFINITY } else { selection.floor()(best) };
        Ok(ranks.enumerate().filter(move |&(_, rank)| rank >= floor))
    }

    #[cold]
    fn bad_score(&self, frame: u32, candidate: usize, score: f32) -> Error {
        let error = log_score(score.into(), self.selection.scale).err();
        let error =
            error.unwrap_or_else(|| Error::invalid(format!("the score {score:e} is too large")));
        error.at(format_args!("{}.frames[{frame}].candidates[{candidate}]", self.field))
    }

    fn read_packed(
        &self,
        packed: &'a PackedFrames,
        everything: bool,
        select: &mut impl FnMut(&[(&'a str, f32)], u32) -> Result<()>,
    ) -> Result<()> {
        let wrong = |problem: String| Error::invalid(format!("{}.packed: {problem}", self.field));
        let sum = |numbers: &[u32]| numbers.iter().map(|&number| number as usize).sum::<usize>();
        let (candidates, scores, ids, lengths) =
            (sum(&packed.counts), &packed.scores, &packed.label_ids, &packed.label_lengths);
        if scores.len() != candidates
            || ids.len().max(lengths.len()) != candidates
            || ids.len().min(lengths.len()) != 0
        {
            let (scores, ids, lengths) = (scores.len(), ids.len(), lengths.len());
            return Err(wrong(format!(
                "counts add up to {candidates}, with {scores} scores, {ids} label_ids and {lengths} label_lengths; \
                 give each candidate a score, and an id or a length"
            )));
        }
        if sum(lengths) != packed.label_text.len() {
            let (sum, bytes) = (sum(lengths), packed.label_text.len());
            return Err(wrong(format!(
                "label_lengths add up to {sum}, but label_text has {bytes} bytes of UTF-8"
            )));
        }
        if let Some(nth) = ids.iter().position(|&id| id as usize >= self.labels.len()) {
            return Err(wrong(format!(
                "label_ids[{nth}] is {}, but Config.labels has {}",
                ids[nth],
                self.labels.len()
            )));
        }

        let (mut ranked, mut first) = (Vec::new(), 0);
        let (mut measured, mut offset) = (0, 0);
        for (&count, index) in packed.counts.iter().zip(self.first..) {
            ranked.clear();
            for (nth, rank) in
                self.worthwhile(&scores[first..][..count as usize], everything, index)?
            {
                let at = first + nth;
                let label = if let Some(&id) = ids.get(at) {
                    self.labels[id as usize].as_str()
                } else {
                    (offset, measured) = (offset + sum(&lengths[measured..at]), at);
                    let label = packed.label_text.get(offset..offset + lengths[at] as usize);
                    label.ok_or_else(|| {
                        wrong(format!("label_lengths[{at}] splits a character; count UTF-8 bytes"))
                    })?
                };
                ranked.push((label, rank));
            }
            first += count as usize;
            select(&ranked, index)?;
        }
        Ok(())
    }

    fn read_dense(
        &self,
        dense: &DenseFrames,
        select: &mut impl FnMut(&[(&'a str, f32)], u32) -> Result<()>,
    ) -> Result<()> {
        let (mut columns, mut ranked) = (dense::Columns::default(), Vec::new());
        let row_bytes = self.labels.len() * dense::element_bytes(dense.element_type());
        for (row, index) in dense.data.chunks_exact(row_bytes).zip(self.first..) {
            dense::select(row, dense.element_type(), &self.selection, &mut columns)
                .map_err(|(column, score)| self.bad_score(index, column, score))?;
            ranked.clear();
            ranked.extend(
                columns
                    .found
                    .iter()
                    .map(|&(column, rank)| (self.labels[column as usize].as_str(), rank)),
            );
            select(&ranked, index)?;
        }
        Ok(())
    }
}
