//! CaboCha's lattice format (`cabocha -f1`), with jumandic's columns.

use std::io::{self, Write};

use super::mecab;
use crate::api::SegmentResult;
use crate::treebank::{Token, content_head};

/// Writes the best alternative. The score that ends each bunsetsu's line is always 0.
pub(crate) fn write(out: &mut dyn Write, result: &SegmentResult) -> io::Result<()> {
    if let Some(best) = result.alternatives.first() {
        for (at, bunsetsu) in best.bunsetsu.iter().enumerate() {
            let words = best.words.get(bunsetsu.words()).unwrap_or_default();
            let tokens: Vec<Token> = words.iter().map(Token::from).collect();
            let content = content_head(&tokens);
            let function = tokens.iter().rposition(|word| !word.is_mark()).unwrap_or(content);
            let head = bunsetsu.head.map_or(-1, i64::from);
            writeln!(out, "* {at} {head}D {content}/{function} 0.000000")?;
            let mut lines = Vec::new();
            mecab::write_words(&mut lines, words);
            out.write_all(&lines)?;
        }
    }
    writeln!(out, "EOS")
}

#[cfg(test)]
mod tests {
    use super::super::analyzed::testing::{KNP, parsed, written};

    #[test]
    fn each_bunsetsu_names_its_head_and_its_content_and_function_words() {
        let text = written(super::write, &parsed(KNP));
        let bunsetsu: Vec<_> =
            text.lines().filter_map(|line| line.strip_suffix(" 0.000000")).collect();
        assert_eq!(bunsetsu, ["* 0 3D 0/1", "* 1 2D 0/0", "* 2 3D 0/1", "* 3 -1D 0/1"]);
        assert!(text.ends_with("\n。\t特殊,句点,*,*,。,。,*\nEOS\n"), "{text}");
    }
}
