//! The clues of a Japanese sentence that has been cut into words and bunsetsu.

use super::{Clue, Term, name};
use crate::treebank::{Bunsetsu, Token};

/// The relation between neighbouring words of a bunsetsu.
const NEXT: &str = "+";
/// The relation of a bunsetsu that ends in its content word.
const BARE: &str = "-";

struct Content {
    index: usize,
    term: Term,
    role: String,
}

fn is_symbol(word: &Token) -> bool {
    word.is_mark() || word.lemma.trim().is_empty()
}

fn is_content(word: &Token) -> bool {
    !is_symbol(word) && !matches!(word.part_of_speech, "助詞" | "助動詞" | "判定詞" | "接尾辞")
}

/// A bunsetsu's last content word, and the particles that end it. In a compound such as お金 or
/// 図書館 the word goes by the compound's name first, then by its own.
fn content(words: &[Token]) -> Option<Content> {
    let mut content = words.iter().rposition(is_content)?;
    // In 勉強する and 理解できる, the noun carries the meaning.
    let follows_noun = content > 0 && words[content - 1].part_of_speech == "名詞";
    if follows_noun && matches!(words[content].lemma, "する" | "できる" | "出来る") {
        content -= 1;
    }
    let particles = words[content + 1..].iter().filter(|word| word.part_of_speech == "助詞");
    let role = particles.map(|word| word.lemma).collect();

    let is_nominal = |word: &&Token| matches!(word.part_of_speech, "名詞" | "接頭辞" | "接尾辞");
    let before = words[..content].iter().rev().take_while(is_nominal).count();
    let is_suffix = |word: &&Token| word.detail.starts_with("名詞性名詞");
    let after = words[content + 1..].iter().take_while(is_suffix).count();
    let compound =
        String::from_iter(words[content - before..=content + after].iter().map(|word| word.lemma));
    let mut names = vec![name(&compound), name(words[content].lemma)];
    names.dedup();
    Some(Content { index: content, term: Term(names), role })
}

/// Each word, each pair of neighbours in a bunsetsu, each bunsetsu's shape, and each dependency.
/// Every word must have a lemma.
pub(crate) fn clues(words: &[Token], bunsetsu: &[Bunsetsu]) -> Vec<Clue> {
    let term = |word: &Token| Term::new(word.lemma);
    let mut terms = Vec::from_iter(words.iter().map(term));
    let mut clues = Vec::new();
    let words_of = |bunsetsu: &Bunsetsu| &words[bunsetsu.words.clone()];
    for this in bunsetsu {
        let pairs = words_of(this).windows(2).filter(|pair| !pair.iter().any(is_symbol));
        clues.extend(pairs.map(|pair| Clue::Relation(term(&pair[0]), NEXT.into(), term(&pair[1]))));
        let shape = words_of(this).iter().map(|word| name(word.part_of_speech));
        clues.push(Clue::Rule("文節".into(), shape.filter(|tag| !tag.is_empty()).collect()));

        let Some(Content { index, term, role }) = content(words_of(this)) else { continue };
        terms[this.words.start + index] = term.clone();
        if let Some(head) = this.head.and_then(|head| content(words_of(&bunsetsu[head]))) {
            let role = if role.is_empty() { BARE.into() } else { name(&role) };
            clues.push(Clue::Relation(term, role, head.term));
        }
    }
    let written = terms.into_iter().filter(|term| !term.first().trim().is_empty());
    written.map(Clue::Term).chain(clues).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dependencies_skip_to_the_content_words() {
        let words = [
            ("お", "接頭辞"),
            ("金", "名詞"),
            ("を", "助詞"),
            ("すぐ", "副詞"),
            ("用意", "名詞"),
            ("する", "動詞"),
            ("。", "特殊"),
        ]
        .map(|(lemma, part_of_speech)| Token { lemma, part_of_speech, ..Token::default() });
        let bunsetsu = [(0..3, Some(2)), (3..4, Some(2)), (4..7, None)]
            .map(|(words, head)| Bunsetsu { words, head });
        let written: Vec<_> = clues(&words, &bunsetsu).iter().map(Clue::to_string).collect();
        assert_eq!(
            written[words.len()..],
            [
                "お/+/金",
                "金/+/を",
                "文節 -> 接頭辞 名詞 助詞",
                "お金&金/を/用意",
                "文節 -> 副詞",
                "すぐ/-/用意",
                "用意/+/する",
                "文節 -> 名詞 動詞 特殊"
            ]
        );
    }
}
