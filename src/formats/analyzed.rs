//! Input that is already cut up: KNP files, and lines of bunsetsu with spaces between them.

use super::lines::Lines;
use super::text::TextReader;
use super::{Entries, Entry, Options, Origin, Record, knp, plain};
use crate::api::segment::Input;
use crate::api::{self, AnalyzedSentence, BunsetsuTexts};
use crate::treebank::Sentence;

pub(super) fn read_knp(text: TextReader<'static>, origin: Origin) -> Entries {
    Box::new(knp::Reader::new(text).zip(1u64..).map(move |(sentence, number)| match sentence {
        Ok(mut sentence) => {
            let id = Some(std::mem::take(&mut sentence.id)).filter(|id| !id.is_empty());
            let id = id.unwrap_or_else(|| origin.line_id(number));
            Record::new(id, None, Input::Analyzed(sentence.into())).into()
        }
        Err(error) => Record::failed(origin.line_id(number), error).into(),
    }))
}

pub(super) fn read_bunsetsu(text: TextReader<'static>, origin: Origin) -> Entries {
    Box::new(plain::read(Lines::new(text), origin, Options::default().into()).map(split_bunsetsu))
}

fn split_bunsetsu(mut entry: Entry) -> Entry {
    if let Entry::Record(record) = &mut entry
        && let Some(Input::Text(line)) = &record.segment.input
    {
        let texts = line.split_whitespace().map(str::to_owned).collect();
        record.segment.input = Some(Input::BunsetsuTexts(BunsetsuTexts { texts }));
    }
    entry
}

impl From<Sentence> for AnalyzedSentence {
    fn from(sentence: Sentence) -> Self {
        let words = sentence.words.into_iter().map(|word| api::Word {
            text: word.text,
            reading: word.reading,
            lemma: word.lemma,
            part_of_speech: word.part_of_speech,
            part_of_speech_detail: word.detail,
            conjugation_type: word.conjugation_type,
            conjugation_form: word.conjugation_form,
            category: word.category,
            ..api::Word::default()
        });
        let bunsetsu = sentence.bunsetsu.into_iter().map(|bunsetsu| bunsetsu.words.into());
        Self { words: words.collect(), bunsetsu: bunsetsu.collect() }
    }
}

#[cfg(test)]
pub(super) mod testing {
    use super::*;

    pub(crate) const KNP: &str = "\
# S-ID:s1
* 3D
+ 3D
太郎 たろう 太郎 名詞 6 人名 5 * 0 * 0 NIL
は は は 助詞 9 副助詞 2 * 0 * 0 NIL
* 2D
+ 2D
赤い あかい 赤い 形容詞 3 * 0 イ形容詞アウオ段 18 基本形 2 NIL
* 3D
+ 3D
本 ほん 本 名詞 6 普通名詞 1 * 0 * 0 \"カテゴリ:人工物-その他;抽象物\"
を を を 助詞 9 格助詞 1 * 0 * 0 NIL
* -1D
+ -1D
読み よみ 読む 動詞 2 * 0 子音動詞マ行 9 基本連用形 8 NIL
ました ました ます 接尾辞 14 動詞性接尾辞 7 動詞性接尾辞ます型 31 タ形 7 NIL
。 。 。 特殊 1 句点 1 * 0 * 0 NIL
EOS
";

    /// The result that says what a KNP sentence says.
    pub(crate) fn parsed(text: &str) -> api::SegmentResult {
        let sentence = knp::Reader::new(text.as_bytes()).next().unwrap().unwrap();
        let AnalyzedSentence { mut words, mut bunsetsu } = sentence.clone().into();
        for (bunsetsu, given) in bunsetsu.iter_mut().zip(&sentence.bunsetsu) {
            bunsetsu.head = given.head.map(|head| head as u32);
        }
        let mut offset = 0;
        for word in &mut words {
            word.offset = offset;
            offset += word.text.chars().count() as u32;
        }
        let best =
            api::Alternative { text: sentence.text(), words, bunsetsu, ..Default::default() };
        api::SegmentResult { id: sentence.id, alternatives: vec![best], ..Default::default() }
    }

    pub(crate) fn written(
        write: fn(&mut dyn std::io::Write, &api::SegmentResult) -> std::io::Result<()>,
        result: &api::SegmentResult,
    ) -> String {
        let mut out = Vec::new();
        write(&mut out, result).unwrap();
        String::from_utf8(out).unwrap()
    }
}
