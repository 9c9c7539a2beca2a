//! CoNLL-U. Heads between bunsetsu are the parser's; those inside one, and all labels, follow from
//! the tags by rule.

use std::io::{self, Write};

use crate::api::{Alternative, Bunsetsu, SegmentResult};
use crate::treebank::{Token, content_head};

/// Writes the best alternative, as one block for each of its sentences.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    let Some(best) = result.alternatives.first() else { return Ok(()) };
    let tokens: Vec<Token> = best.words.iter().map(Token::from).collect();
    let characters: Vec<char> = best.text.chars().collect();
    let sentences: Vec<_> = best.bunsetsu.split_inclusive(|last| last.head.is_none()).collect();
    let id = result.id.replace(char::is_whitespace, "_");
    for (sentence, number) in sentences.iter().zip(1..) {
        match sentences.len() {
            1 => writeln!(out, "# sent_id = {id}")?,
            _ => writeln!(out, "# sent_id = {id}-{number}")?,
        }
        let first = sentence[0].words().start;
        let offset = |word: usize| {
            best.words.get(word).map_or(characters.len(), |word| word.offset as usize)
        };
        let text = characters.get(offset(first)..offset(sentence[sentence.len() - 1].words().end));
        writeln!(out, "# text = {}", field(String::from_iter(text.unwrap_or_default()).trim()))?;
        for bunsetsu in *sentence {
            write_bunsetsu(out, best, &tokens, bunsetsu, first)?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn write_bunsetsu(
    out: &mut dyn Write,
    best: &Alternative,
    tokens: &[Token],
    bunsetsu: &Bunsetsu,
    first_word: usize,
) -> io::Result<()> {
    let tokens_of = |bunsetsu: &Bunsetsu| tokens.get(bunsetsu.words()).unwrap_or_default();
    let id = |word: usize| (word + 1).saturating_sub(first_word);
    let main_word =
        |bunsetsu: &Bunsetsu| bunsetsu.words().start + content_head(tokens_of(bunsetsu));
    let (own, main) = (tokens_of(bunsetsu), main_word(bunsetsu));
    let parent = bunsetsu.head.and_then(|head| best.bunsetsu.get(head as usize));
    let predicate = is_predicate(own);
    for (at, token) in bunsetsu.words().zip(own) {
        let tag = universal_tag(token, predicate);
        let (head, label) = match parent {
            _ if at != main => (id(main), inner_label(tag, at < main)),
            Some(parent) => (id(main_word(parent)), outer_label(own, tokens_of(parent))),
            None => (0, "root"),
        };
        let word = &best.words[at];
        let own_tag = match token.detail {
            "" => token.part_of_speech.to_owned(),
            detail => format!("{}-{detail}", token.part_of_speech),
        };
        let [text, lemma, own_tag] = [token.text, token.lemma, &own_tag].map(field);
        let place = if at == bunsetsu.words().start { 'B' } else { 'I' };
        let end = word.offset as usize + word.text.chars().count();
        let spaced = best.words.get(at + 1).is_some_and(|next| next.offset as usize > end);
        let space = if spaced { "" } else { "|SpaceAfter=No" };
        write!(out, "{}\t{text}\t{lemma}\t{tag}\t{own_tag}\t_\t{head}\t{label}\t_", id(at))?;
        writeln!(out, "\tBunsetuBILabel={place}{space}")?;
    }
    Ok(())
}

fn field(value: &str) -> String {
    if value.is_empty() { "_".into() } else { value.replace(char::is_control, " ") }
}

fn is_predicate(bunsetsu: &[Token]) -> bool {
    bunsetsu.iter().any(|word| !word.conjugation_form.is_empty() && word.conjugation_form != "語幹")
}

fn universal_tag(word: &Token, in_predicate: bool) -> &'static str {
    match (word.part_of_speech, word.detail) {
        ("名詞", "数詞") => "NUM",
        ("名詞", "固有名詞" | "地名" | "人名" | "組織名") => "PROPN",
        ("名詞" | "接頭辞", _) => "NOUN",
        ("動詞", _) => "VERB",
        ("形容詞", _) | (_, "形容詞性名詞接尾辞") => "ADJ",
        ("副詞", _) | (_, "副詞形態指示詞") => "ADV",
        ("連体詞", _) | (_, "連体詞形態指示詞") => "DET",
        ("指示詞", _) => "PRON",
        ("接続詞", _) => "CCONJ",
        ("感動詞", _) => "INTJ",
        ("助詞", "終助詞") => "PART",
        ("助詞", "接続助詞") if in_predicate => "SCONJ",
        ("助詞", _) => "ADP",
        ("特殊", "記号" | "空白") => "SYM",
        ("特殊", _) => "PUNCT",
        _ if word.is_function_word() => "AUX",
        ("接尾辞", _) => "NOUN",
        _ => "X",
    }
}

/// The relation of a word to its bunsetsu's last content word.
fn inner_label(tag: &str, comes_before: bool) -> &'static str {
    match tag {
        "PUNCT" => "punct",
        "NUM" if comes_before => "nummod",
        _ if comes_before => "compound",
        "ADP" => "case",
        "SCONJ" | "PART" => "mark",
        "AUX" => "aux",
        _ => "dep",
    }
}

/// The relation of a bunsetsu to its head.
fn outer_label(own: &[Token], parent: &[Token]) -> &'static str {
    let Some(last) = own.iter().rfind(|word| !word.is_mark()) else { return "dep" };
    let tag = universal_tag(&own[content_head(own)], false);
    let parent_tag = parent.get(content_head(parent)).map(|word| universal_tag(word, false));
    let modifies_noun = matches!(parent_tag, Some("NOUN" | "PROPN" | "PRON" | "NUM"));
    let form = last.conjugation_form;
    let adnominal = ["基本形", "タ形", "連体形"].iter().any(|ending| form.ends_with(ending));
    match (tag, last.text) {
        ("X", _) => "dep",
        ("DET", _) => "det",
        ("CCONJ", _) => "cc",
        ("INTJ", _) => "discourse",
        ("ADV", _) => "advmod",
        _ if is_predicate(own) && modifies_noun && adnominal => "acl",
        _ if is_predicate(own) => "advcl",
        (_, "を") => "obj",
        (_, "が" | "は") if own.iter().filter(|word| word.is_function_word()).count() == 1 => {
            "nsubj"
        }
        (_, "の") if modifies_noun => "nmod",
        _ if modifies_noun && !is_predicate(parent) => "nmod",
        _ => "obl",
    }
}

#[cfg(test)]
mod tests {
    use super::super::analyzed::testing::{KNP, parsed, written};

    #[test]
    fn words_hang_from_their_bunsetsus_content_word() {
        let text = written(super::write, &parsed(KNP));
        assert!(
            text.starts_with("# sent_id = s1\n# text = 太郎は赤い本を読みました。\n")
                && text.ends_with("No\n\n")
        );
        let rows = text
            .lines()
            .map(|line| line.split('\t').collect::<Vec<_>>())
            .filter(|row| row.len() == 10);
        let rows: Vec<_> =
            rows.map(|row| [1, 3, 6, 7].map(|column| row[column]).join(" ")).collect();
        let expected = "太郎 PROPN 6 nsubj, は ADP 1 case, 赤い ADJ 4 acl, 本 NOUN 6 obj, を ADP 4 case, \
                        読み VERB 0 root, ました AUX 6 aux, 。 PUNCT 6 punct";
        assert_eq!(rows.join(", "), expected);
    }

    #[test]
    fn each_sentence_of_a_segment_is_numbered_from_one() {
        let text = written(super::write, &parsed(&KNP.replacen("* 3D", "* -1D", 1)));
        assert!(
            text.contains("\n\n# sent_id = s1-2\n# text = 赤い本を読みました。\n1\t赤い\t"),
            "{text}"
        );
        assert!(text.contains("\t_\t2\tacl\t"), "{text}");
    }
}
