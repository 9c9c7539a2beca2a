//! Turns a batch of entries into output and messages.

use std::sync::{Arc, Mutex};

use super::backend::Session;
use super::output::Output;
use super::report::Message;
use crate::api::SegmentResult;
use crate::bunsetsu::Morpheme;
use crate::cli::input::Item;
use crate::cli::parallel::{Batch, lock};
use crate::formats::{Entry, Record, layout};
use crate::{Error, Result, engine};

/// What became of a batch.
#[derive(Default)]
pub(super) struct Outcome {
    pub(super) output: Vec<u8>,
    pub(super) messages: Vec<Message>,
    pub(super) segments: u64,
    pub(super) position: u64,
    /// Why nothing more can be decoded.
    pub(super) fatal: Option<Error>,
}

/// Output buffers that have been printed. New ones would cost a page fault for every few lines.
#[derive(Clone, Default)]
pub(super) struct Buffers(Arc<Mutex<Vec<Vec<u8>>>>);

impl Buffers {
    const LARGEST: usize = 4 << 20;

    fn take(&self) -> Vec<u8> {
        lock(&self.0).pop().unwrap_or_default()
    }

    pub(super) fn give_back(&self, mut buffer: Vec<u8>) {
        buffer.clear();
        buffer.shrink_to(Self::LARGEST);
        lock(&self.0).push(buffer);
    }
}

pub(super) struct Worker {
    pub(super) session: Session,
    pub(super) output: Output,
    pub(super) buffers: Buffers,
}

impl Worker {
    /// The last segment's text is carried to the next batch, whose first may continue it.
    pub(super) fn run(&mut self, batch: Batch<Item, String>) -> Outcome {
        let Batch { items, carried, to_carry } = batch;
        let mut outcome = Outcome { output: self.buffers.take(), ..Outcome::default() };
        let mut last_text = None;
        outcome.fatal = self.decode(items, || carried.wait(), &mut last_text, &mut outcome).err();
        to_carry.get_or_init(|| last_text.unwrap_or_else(|| carried.wait().clone()));
        outcome
    }

    fn decode<'a>(
        &mut self,
        items: Vec<Item>,
        carried: impl Fn() -> &'a String,
        last_text: &mut Option<String>,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let mut waiting = Vec::with_capacity(items.len());
        for mut item in items {
            item.entry = item.entry.parsed();
            if let Entry::Record(record) = &mut item.entry {
                if std::mem::take(&mut record.segment.continues_previous)
                    && record.segment.text_before.is_empty()
                {
                    waiting.drain(..).try_for_each(|item| self.answer(item, last_text, outcome))?;
                    record.segment.text_before =
                        last_text.as_ref().unwrap_or_else(|| carried()).clone();
                }
                if record.error.is_none() {
                    self.session.send(&record.implied, &mut record.segment)?;
                }
            }
            waiting.push(item);
        }
        waiting.drain(..).try_for_each(|item| self.answer(item, last_text, outcome))
    }

    fn answer(
        &mut self,
        item: Item,
        last_text: &mut Option<String>,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let Item { entry, file, position } = item;
        outcome.position = position;
        let written = match entry {
            Entry::Record(record) => {
                outcome.segments += 1;
                let last_text = last_text.get_or_insert_default();
                if self.print_words(&record, last_text, &mut outcome.output)? {
                    return Ok(());
                }
                let result = self.result(&record)?;
                let place = || match record.line {
                    Some(line) => format!("{file}: line {line}: segment {:?}", result.id),
                    None if record.error.is_some() => file.to_string(),
                    None => format!("{file}: segment {:?}", result.id),
                };
                let warning = |text: &String| Message::warning(place(), text.clone());
                outcome.messages.extend(result.warnings.iter().map(warning));
                outcome.messages.extend(
                    result.error.as_ref().map(|e| Message::error(place(), e.message.clone())),
                );
                result.text().clone_into(last_text);
                let written = self.output.write(&mut outcome.output, &record, &result);
                engine::recycle(result);
                written
            }
            Entry::Markup(markup) => layout::write_markup(&mut outcome.output, &markup),
            Entry::Note(note) => {
                outcome.messages.push(Message::warning(file.to_string(), note));
                Ok(())
            }
            Entry::Failure(error) => {
                outcome.messages.push(Message::error(file.to_string(), error.to_string()));
                Ok(())
            }
            Entry::Unparsed(_) => Ok(()),
        };
        written.map_err(|error| Error::io("--output", error))
    }

    /// Prints a line of plain text without making a result of it, if that can be done.
    fn print_words(
        &mut self,
        record: &Record,
        last_text: &mut String,
        out: &mut Vec<u8>,
    ) -> Result<bool> {
        let Some(write) = self.output.word_writer() else { return Ok(false) };
        let decoder = self.session.local_decoder(&record.implied)?;
        let print = |text: &str, words: &[Morpheme]| {
            text.clone_into(last_text);
            write(out, words);
        };
        Ok(decoder.and_then(|decoder| decoder.with_morphemes(&record.segment, print)).is_some())
    }

    fn result(&mut self, record: &Record) -> Result<SegmentResult> {
        if let Some(error) = &record.error {
            return Ok(SegmentResult::failed(&record.segment.id, error));
        }
        let mut result = self.session.receive(&record.implied, &record.segment)?;
        record.finish(&mut result);
        Ok(match self.output.check(&result) {
            Ok(()) => result,
            Err(error) => SegmentResult::failed(&result.id, &error),
        })
    }
}
