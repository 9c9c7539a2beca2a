//! ALTO, with the glyphs and variants of version 4 where a file has them.

use std::ops::Range;

use super::layout::Spelling;
use super::lines::number;
use super::page::{self, Cell, Dialect, Line, Page, Word};
use super::xml::{Event, Tag};
use crate::api::BoundingBox;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Other,
    Software,
    Line,
    Word,
    /// A variant whose text is the element's content, as in drafts of the schema.
    BareVariant,
}

#[derive(Default)]
pub(super) struct Alto {
    open: Vec<Role>,
    word: Word,
    glyphs: Vec<(Cell, Range<usize>)>,
}

fn numeric(tag: &Tag, name: &str) -> Result<Option<f32>> {
    let value = tag.get(name).map(str::trim).filter(|value| !value.is_empty());
    match value.map(|value| number::<f32>(value, name)).transpose()? {
        Some(value) if !value.is_finite() => Err(Error::invalid(format!("{name} must be finite"))),
        value => Ok(value),
    }
}

fn bounding_box(tag: &Tag) -> Result<Option<BoundingBox>> {
    let corner = numeric(tag, "HPOS")?.zip(numeric(tag, "VPOS")?);
    let size = numeric(tag, "WIDTH")?.zip(numeric(tag, "HEIGHT")?);
    let from = |((left, top), (width, height))| BoundingBox {
        left,
        top,
        right: left + width,
        bottom: top + height,
    };
    Ok(corner.zip(size).map(from))
}

impl Alto {
    fn open_word(&mut self, tag: &Tag) -> Result<()> {
        self.word.attached = tag.name() == "HYP";
        self.word.bounding_box = bounding_box(tag)?;
        self.word.confidence = numeric(tag, "WC")?;
        if let Some((text, place)) = tag.text("CONTENT")? {
            self.word.spell(&text, place);
        }
        // One digit a character, from 0 for sure to 9 for unsure.
        let digits: Vec<u32> =
            tag.get("CC").unwrap_or_default().chars().filter_map(|c| c.to_digit(10)).collect();
        if digits.len() == self.word.cells.len() {
            for (cell, digit) in self.word.cells.iter_mut().zip(digits) {
                cell.confidence = Some(1.0 - digit as f32 / 10.0);
            }
        }
        Ok(())
    }

    /// The string's own content is what was printed. Glyphs add to the characters they match.
    fn close_word(&mut self) -> Word {
        let (mut word, mut glyphs) =
            (std::mem::take(&mut self.word), std::mem::take(&mut self.glyphs));
        let same = |cell: usize, glyph: usize| word.cells[cell].text == glyphs[glyph].0.text;
        for (slot, glyph) in page::align((word.cells.len(), glyphs.len()), same) {
            let (glyph, place) = std::mem::take(&mut glyphs[glyph]);
            let cell = &mut word.cells[slot];
            (cell.bounding_box, cell.choices) = (glyph.bounding_box, glyph.choices);
            if cell.text == glyph.text {
                // Some engines write GC as they do CC, with 0 for sure.
                let inverts = |(gc, cc): (f32, f32)| (gc + cc - 1.0).abs() < 1e-3;
                if !glyph.confidence.zip(cell.confidence).is_some_and(inverts) {
                    cell.confidence = glyph.confidence.or(cell.confidence);
                }
                word.spellings.push(Spelling { place, slots: slot..slot + 1, single: true });
            }
        }
        word
    }

    fn open(&mut self, tag: &Tag, page: &mut Page) -> Result<()> {
        let parent = self.open.last().copied();
        let role = match tag.name() {
            "softwareName" => Role::Software,
            "TextLine" if page.line.is_none() => Role::Line,
            "String" | "HYP" if parent == Some(Role::Line) => Role::Word,
            "Variant" if tag.get("CONTENT").is_none() => Role::BareVariant,
            _ => Role::Other,
        };
        self.open.push(role);
        match (role, tag.name()) {
            (Role::Line, _) => {
                page.line = Some(Line { id: tag.get("ID").map(str::to_owned), words: Vec::new() })
            }
            (Role::Word, _) => self.open_word(tag)?,
            (_, "TextBlock") => page.paragraph_ended = true,
            (_, "Glyph") if parent == Some(Role::Word) => {
                let (text, place) = tag.text("CONTENT")?.unwrap_or_default();
                let (bounding_box, confidence) = (bounding_box(tag)?, numeric(tag, "GC")?);
                self.glyphs
                    .push((Cell { text, bounding_box, confidence, choices: Vec::new() }, place));
            }
            (_, "Variant") => {
                let variant = (
                    tag.text("CONTENT")?.unwrap_or_default().0,
                    numeric(tag, "VC")?.unwrap_or(0.0),
                );
                self.glyphs
                    .last_mut()
                    .into_iter()
                    .for_each(|glyph| glyph.0.choices.push(variant.clone()));
            }
            _ => {}
        }
        Ok(())
    }
}

impl Dialect for Alto {
    fn advice(&self, page: &Page) -> String {
        let fix = if page.by_tesseract {
            format!("Tesseract writes them only in hOCR, with {}", super::hocr::FLAGS)
        } else {
            "have the engine write Glyph and Variant elements".into()
        };
        format!("this ALTO has no alternatives, so less can be corrected; {fix}")
    }

    fn handle(&mut self, event: Event, page: &mut Page) -> Result<()> {
        match event {
            Event::Open(tag) => self.open(&tag, page)?,
            Event::Text(text, _) => match self.open.last() {
                Some(Role::Software) => {
                    page.by_tesseract |= text.to_ascii_lowercase().contains("tesseract")
                }
                Some(Role::BareVariant) => {
                    let variant =
                        self.glyphs.last_mut().and_then(|glyph| glyph.0.choices.last_mut());
                    variant.into_iter().for_each(|variant| variant.0.push_str(text.trim_ascii()));
                }
                _ => {}
            },
            Event::Close => match self.open.pop() {
                Some(Role::Word) => {
                    page.line.iter_mut().for_each(|line| line.words.push(self.close_word()))
                }
                Some(Role::Line) => page.line_ended = true,
                _ => {}
            },
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::layout::testing::rewritten;
    use super::super::testing::{frames, records};

    fn page(first: &str, second: &str) -> String {
        format!(
            r#"<a:alto xmlns:a="http://www.loc.gov/standards/alto/ns-v4#"><a:TextBlock><a:TextLine ID="l1">
<a:String CONTENT="{first}" WC="0.5"><a:ALTERNATIVE>other</a:ALTERNATIVE>
  <a:Glyph CONTENT="東" GC="0.9" HPOS="1" VPOS="2" WIDTH="3" HEIGHT="4"/>
  <a:Glyph CONTENT='{second}' GC="0"><a:Variant CONTENT="京" VC="0.4"/><a:Variant VC="0.1">束</a:Variant></a:Glyph>
</a:String><a:SP/><a:String CONTENT="do" CC="09"/><a:HYP CONTENT="-"/></a:TextLine>
<a:TextLine><a:String CONTENT="ne"/></a:TextLine></a:TextBlock></a:alto>"#
        )
    }

    #[test]
    fn reads_glyphs_and_variants_and_joins_a_hyphenated_word() {
        let found = records(page("東亰", "亰"));
        assert_eq!(frames(&found[0]), "東:0.90|亰:0.01 京:0.40 束:0.10|d:1.00|o:0.10");
        assert_eq!((&*found[0].segment.id, found[0].best.as_deref()), ("l1", Some("東亰do-")));
        assert_eq!(
            (&*found[0].segment.text_after, &*found[1].segment.text_before),
            ("ne", "東亰do")
        );
        assert_eq!(found[0].implied.profile, None);
    }

    #[test]
    fn a_glyph_is_rewritten_with_its_string_while_it_stays_one_character() {
        let first_line = |text: String| text[..text.find("</a:TextLine>").unwrap()].to_owned();
        let write = |second: &[(&str, u32, u32)]| {
            let reading = [&[("東", 0, 1)], second, &[("d", 2, 3), ("o", 3, 4)]].concat();
            first_line(rewritten(&page("東亰", "亰"), &reading))
        };
        assert_eq!(write(&[("京", 1, 2)]), first_line(page("東京", "京")));
        assert_eq!(write(&[("京", 1, 2), ("都", 2, 2)]), first_line(page("東京都", "亰")));
    }
}
