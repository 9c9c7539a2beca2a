//! hOCR, with the characters and choices that Tesseract adds.

use std::ops::Range;

use super::layout::Spelling;
use super::page::{self, Cell, Dialect, Line, Page, Word};
use super::xml::{Event, Tag};
use crate::api::BoundingBox;
use crate::{Error, Result};

/// How to get alternatives out of Tesseract.
pub(super) const FLAGS: &str = "-c lstm_choice_mode=2 -c hocr_char_boxes=1 hocr";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Role {
    Other,
    /// A page, an area or a paragraph: no word runs across its edge.
    Block,
    Line,
    Word,
    Character,
    ChoiceList,
    Choice,
    /// Inside a word, but not its text.
    Ignored,
}

#[derive(Default)]
pub(super) struct Hocr {
    /// For each open element, its own role and that of the nearest element that has one.
    open: Vec<(Role, Role)>,
    /// How many elements were open, itself included, when the line began.
    line_depth: usize,
    word: Word,
    /// The open character's box and confidence.
    character: Cell,
    /// Lists of choices that follow the whole word, not one of its characters.
    lists: Vec<Vec<(String, f32)>>,
    has_characters: bool,
    /// The text since the last tag, and its place without the white space around it.
    text: String,
    place: Option<Range<usize>>,
    has_time_steps: bool,
}

/// The numbers of a property in the `title` attribute.
fn property<const N: usize>(tag: &Tag, name: &str) -> Result<Option<[f32; N]>> {
    let mut properties = tag.get("title").unwrap_or_default().split(';').map(str::split_whitespace);
    let Some(mut words) = properties.find_map(|mut words| (words.next()? == name).then_some(words))
    else {
        return Ok(None);
    };
    let mut numbers = [0.0; N];
    for number in &mut numbers {
        *number = words
            .next()
            .and_then(|word| word.parse().ok())
            .filter(|n: &f32| n.is_finite())
            .ok_or_else(|| {
            Error::invalid(format!("title: {name} must be followed by {N} number(s)"))
        })?;
    }
    Ok(Some(numbers))
}

fn bounding_box(tag: &Tag, name: &str) -> Result<Option<BoundingBox>> {
    Ok(property(tag, name)?.map(|[left, top, right, bottom]| BoundingBox {
        left,
        top,
        right,
        bottom,
    }))
}

fn fraction(tag: &Tag, name: &str) -> Result<Option<f32>> {
    Ok(property(tag, name)?.map(|[percent]| percent / 100.0))
}

impl Hocr {
    fn context(&self) -> Role {
        self.open.last().map_or(Role::Other, |roles| roles.1)
    }

    fn role(&self, tag: &Tag, in_text: bool) -> Role {
        let has = |names: &[&str]| {
            tag.get("class").is_some_and(|all| all.split(' ').any(|c| names.contains(&c)))
        };
        let id = || tag.get("id").unwrap_or_default();
        match self.context() {
            Role::Ignored => Role::Ignored,
            Role::ChoiceList => Role::Choice,
            Role::Choice | Role::Character => Role::Other,
            // Characters, lists and time steps share a class. Their ids tell them apart.
            Role::Word if id().starts_with("lstm_choices") => Role::ChoiceList,
            Role::Word if has(&["ocr_symbol"]) || id().starts_with("timestep") => Role::Ignored,
            Role::Word if has(&["ocrx_cinfo", "ocr_cinfo"]) => Role::Character,
            Role::Word | Role::Line if tag.name() == "del" => Role::Ignored,
            Role::Word => Role::Other,
            _ if has(&["ocrx_word", "ocr_word"]) => Role::Word,
            _ if in_text => Role::Other,
            _ if has(&[
                "ocr_line",
                "ocrx_line",
                "ocr_header",
                "ocr_caption",
                "ocr_textfloat",
                "ocr_footer",
            ]) =>
            {
                Role::Line
            }
            _ if has(&["ocr_par", "ocr_carea", "ocr_page", "ocrx_block"]) => Role::Block,
            _ => Role::Other,
        }
    }

    fn open(&mut self, tag: &Tag, page: &mut Page) -> Result<()> {
        let role = self.role(tag, page.line.as_ref().is_some_and(|line| !line.words.is_empty()));
        self.open.push((role, if role == Role::Other { self.context() } else { role }));
        match role {
            Role::Other if tag.get("name") == Some("ocr-system") => {
                page.by_tesseract = tag
                    .get("content")
                    .is_some_and(|c| c.to_ascii_lowercase().contains("tesseract"));
            }
            Role::Block => page.paragraph_ended = true,
            Role::Line => {
                self.line_depth = self.open.len();
                page.line = Some(Line { id: tag.get("id").map(str::to_owned), words: Vec::new() });
            }
            Role::Word => {
                // Words outside any line form one, which ends with their parent.
                if page.line.is_none() {
                    (self.line_depth, page.line) = (self.open.len() - 1, Some(Line::default()));
                }
                self.word.bounding_box = bounding_box(tag, "bbox")?;
                self.word.confidence = fraction(tag, "x_wconf")?;
            }
            Role::Character => {
                self.has_characters = true;
                self.character.bounding_box = bounding_box(tag, "x_bboxes")?;
                self.character.confidence = fraction(tag, "x_conf")?;
            }
            Role::ChoiceList => {
                page.by_tesseract = true;
                self.lists.push(Vec::new());
            }
            Role::Choice => {
                let rating = fraction(tag, "x_confs")?.unwrap_or(0.0);
                self.lists
                    .last_mut()
                    .into_iter()
                    .for_each(|list| list.push((String::new(), rating)));
            }
            Role::Ignored => self.has_time_steps |= tag.name() != "del",
            Role::Other => {}
        }
        Ok(())
    }

    /// Makes cells of the text that a tag has just ended.
    fn end_text(&mut self, page: &mut Page) {
        if let Some(place) = self.place.take() {
            let text = self.text.trim_ascii();
            match self.context() {
                Role::Character => {
                    let slot = self.word.cells.len();
                    self.word.cells.push(Cell { text: text.to_owned(), ..self.character.clone() });
                    self.word.spellings.push(Spelling {
                        place,
                        slots: slot..slot + 1,
                        single: false,
                    });
                }
                Role::Word => self.word.spell(text, place),
                _ => {
                    let mut word = Word::default();
                    word.spell(&super::spacing::join(text.split_ascii_whitespace()), place);
                    page.line
                        .iter_mut()
                        .for_each(|line| line.words.push(std::mem::take(&mut word)));
                }
            }
        }
        self.text.clear();
    }

    fn close(&mut self, page: &mut Page) {
        match self.open.pop().map(|roles| roles.0) {
            Some(Role::ChoiceList) if self.has_characters => {
                let list = self.lists.pop().unwrap_or_default();
                self.word
                    .cells
                    .last_mut()
                    .into_iter()
                    .for_each(|cell| cell.choices.extend_from_slice(&list));
            }
            Some(Role::Word) => {
                self.share_out_lists();
                self.has_characters = false;
                page.line
                    .iter_mut()
                    .for_each(|line| line.words.push(std::mem::take(&mut self.word)));
            }
            Some(Role::Block) => page.paragraph_ended = true,
            _ => {}
        }
        page.line_ended |= page.line.is_some() && self.open.len() < self.line_depth;
    }

    /// Without character boxes, a word may have more or fewer lists than characters.
    fn share_out_lists(&mut self) {
        let mut lists = std::mem::take(&mut self.lists);
        let cells = &mut self.word.cells;
        let is_for_space =
            |list: &Vec<(String, f32)>| list.first().is_some_and(|best| best.0 == " ");
        if lists.len() > cells.len() && lists.first().is_some_and(is_for_space) {
            lists.remove(0);
        }
        let offers = |cell: usize, list: usize| {
            lists[list].iter().any(|choice| choice.0 == cells[cell].text)
        };
        for (cell, list) in page::align((cells.len(), lists.len()), offers) {
            cells[cell].choices = std::mem::take(&mut lists[list]);
        }
    }
}

impl Dialect for Hocr {
    fn advice(&self, _: &Page) -> String {
        let found = if self.has_time_steps {
            "the choices of lstm_choice_mode=1 are not used"
        } else {
            "this hOCR has no alternatives"
        };
        format!("{found}, so less can be corrected; run tesseract with {FLAGS}")
    }

    fn handle(&mut self, event: Event, page: &mut Page) -> Result<()> {
        match event {
            Event::Open(tag) => {
                self.end_text(page);
                self.open(&tag, page)?;
            }
            Event::Close => {
                self.end_text(page);
                self.close(page);
            }
            Event::Text(text, place) => match self.context() {
                Role::Choice => {
                    let choice = self.lists.last_mut().and_then(|list| list.last_mut());
                    choice.into_iter().for_each(|choice| choice.0.push_str(&text));
                }
                Role::Line | Role::Word | Role::Character => {
                    self.text.push_str(&text);
                    if !text.trim_ascii().is_empty() {
                        // A reference or a CDATA section is replaced whole.
                        let literal = usize::from(text.len() == place.len());
                        let start =
                            place.start + literal * (text.len() - text.trim_ascii_start().len());
                        let end = place.end - literal * (text.len() - text.trim_ascii_end().len());
                        self.place =
                            Some(self.place.take().map_or(start, |known| known.start)..end);
                    }
                }
                _ => {}
            },
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::layout::testing::rewritten;
    use super::super::testing::{entries, failure, frames, records};
    use super::super::{Entry, Options};

    fn page(body: &str) -> String {
        format!(
            "<?xml version='1.0' encoding='UTF-8'?>\n<html><head><meta name='ocr-system' \
             content='tesseract 5'></head>\n<body><div class='ocr_page'>{body}</div></body></html>\n"
        )
    }

    fn line(words: &[&str]) -> String {
        let word = |inner| {
            format!("<span class='ocrx_word' title='bbox 0 0 9 9; x_wconf 79'>{inner}</span>\n")
        };
        format!(
            "<span class='ocr_line' id='l'>{}</span>",
            words.iter().map(word).collect::<String>()
        )
    }

    fn list(choices: &[&str]) -> String {
        let choice = |text| {
            format!("<span class='ocrx_cinfo' id='choice_1' title='x_confs 50'>{text}</span>")
        };
        format!(
            "\n <span class='ocrx_cinfo' id='lstm_choices_1'>{}</span>",
            choices.iter().map(choice).collect::<String>()
        )
    }

    #[test]
    fn characters_keep_their_own_box_confidence_and_choices() {
        let character = "<span class='ocrx_cinfo' title='x_bboxes 1 2 3 4; x_conf 90'>&lt;</span>";
        let record =
            &records(page(&line(&[&format!("\n {character}{}", list(&["く", "&#x3001;"]))])))[0];
        assert_eq!(frames(record), "<:0.90 く:0.50 、:0.50");
        assert_eq!(record.implied.profile, Some("tesseract"));
        let Some(crate::api::segment::Input::Slots(slots)) = &record.segment.input else {
            panic!()
        };
        assert_eq!(slots.places[0].bounding_box.map(|b| b.bottom), Some(4.0));
    }

    #[test]
    fn spare_lists_find_their_characters() {
        let extra =
            ["東京", &list(&[" "]), &list(&["束", "東"]), &list(&["、"]), &list(&["京"])].concat();
        let short = ["都内", &list(&["肉", "内"])].concat();
        let found = frames(&records(page(&line(&[&extra, &short])))[0]);
        assert_eq!(
            found,
            "東:0.97 束:0.50 東:0.50|京:0.97 京:0.50|都:0.97|内:0.97 肉:0.50 内:0.50"
        );
    }

    #[test]
    fn only_latin_words_are_spaced_and_context_stops_at_a_paragraph() {
        let body = format!(
            "<p class='ocr_par'>{}{}</p><p class='ocr_par'><span class='ocr_line'>別 の 段</span></p>",
            line(&["<em>Open</em>", "Source", "の", "キ"]),
            line(&["ャラ"])
        );
        let shown = |r: &super::super::Record| {
            format!(
                "{}[{}]{}",
                r.segment.text_before,
                r.best.as_ref().unwrap(),
                r.segment.text_after
            )
        };
        let found: Vec<_> = records(page(&body)).iter().map(shown).collect();
        assert_eq!(found, ["[Open Sourceのキ]ャラ", "Open Sourceのキ[ャラ]", "[別の段]"]);
    }

    #[test]
    fn writing_back_changes_only_the_text() {
        let original = page(&line(&["A&amp;", "B\n", "東亰都"]));
        assert_eq!(rewritten(&original, &[]), original);
        let reading = [
            ("A", 0, 1),
            ("&", 1, 2),
            (" ", 2, 3),
            ("<", 3, 3),
            ("B", 3, 4),
            ("東", 4, 5),
            ("京", 5, 6),
        ];
        assert_eq!(rewritten(&original, &reading), page(&line(&["A&amp;", "&lt;B\n", "東京"])));
        assert_eq!(rewritten(&original.replace("UTF-8", "Shift_JIS"), &[]), original);
    }

    #[test]
    fn a_page_without_choices_names_the_flags() {
        let found = entries(page(&line(&["東"])), Options::default()).unwrap();
        assert!(matches!(&found[1], Entry::Note(note) if note.contains(super::FLAGS)), "{found:?}");
    }

    #[test]
    fn entities_of_a_dtd_are_never_expanded() {
        let doctype = "<!DOCTYPE html [<!ENTITY x SYSTEM 'other.txt'><!ENTITY y 'y'>]>\n<html>";
        let found = records(
            page(&[line(&["&x;"]), line(&["&y;"]), line(&["東"])].concat())
                .replace("<html>", doctype),
        );
        let errors: Vec<_> = found.iter().map(|record| record.error.is_some()).collect();
        assert_eq!(errors, [true, true, false]);
        let whole = page(&line(&["東"]));
        assert!(failure(&whole[..whole.len() - 15], Options::default()).contains("cut short"));
    }
}
