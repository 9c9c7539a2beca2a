//! The statements of SRGS's ABNF form.

use rustc_hash::FxHashSet;

use super::expansion::{Module, Reader};
use crate::Result;

pub(super) fn read(mut reader: Reader) -> Result<Module> {
    header(&mut reader)?;
    let (mut module, mut declared, mut meta_base) = (Module::default(), FxHashSet::default(), None);
    while let Some(next) = reader.peek()? {
        let start = reader.file;
        let keyword = reader.word()?;
        match keyword {
            "" if next == '{' => drop(reader.tag()?),
            "public" | "private" | "" => {
                let name = rule_name(&mut reader)?;
                module.definitions.push(reader.definition(name, keyword == "public", start.at)?);
                continue;
            }
            "language" | "mode" | "root" | "tag-format" | "base" if !declared.insert(keyword) => {
                return Err(start.error(format_args!("`{keyword}` is declared twice; keep one")));
            }
            "language" => drop(reader.word()?),
            "mode" => {
                module.is_dtmf = is_dtmf(reader.word()?).map_err(|e| start.locate(start.at, e))?
            }
            "root" => module.root = Some((rule_name(&mut reader)?.to_owned(), start.at)),
            "base" => module.base = Some(reader.angled("<a folder>")?.to_owned()),
            "tag-format" | "lexicon" => {
                reader.angled("<a URI>")?;
                reader.media_type()?;
            }
            "meta" | "http-equiv" => {
                let name = quoted(&mut reader)?;
                reader.expect("is")?;
                let content = quoted(&mut reader)?;
                meta_base = meta_base.or((name == "base").then(|| content.to_owned()));
            }
            _ => return Err(start.expected("a declaration, or a rule such as $answer = yes | no;")),
        }
        reader.expect(";")?;
    }
    if !module.is_dtmf && !declared.contains("language") {
        return Err(reader
            .file
            .error_at(0, "SRGS requires a language; add a line such as `language en-US;`"));
    }
    module.base = module.base.or(meta_base);
    Ok(module)
}

pub(super) fn is_dtmf(mode: &str) -> Result<bool> {
    match mode {
        "voice" | "dtmf" => Ok(mode == "dtmf"),
        _ => Err(crate::Error::invalid("the mode must be `voice` or `dtmf`")),
    }
}

fn header(reader: &mut Reader) -> Result<()> {
    reader.file.take_while(char::is_whitespace);
    let start = reader.file;
    let line = reader.file.take_while(|c| c != '\n' && c != '\r').trim_end();
    let words: Vec<&str> = line.strip_suffix(';').unwrap_or("").split_whitespace().collect();
    match words[..] {
        ["#ABNF", "1.0"] | ["#ABNF", "1.0", _] => Ok(()),
        _ => Err(start.error("an ABNF grammar starts with `#ABNF 1.0;` on a line of its own")),
    }
}

fn rule_name<'a>(reader: &mut Reader<'a>) -> Result<&'a str> {
    reader.expect("$")?;
    Some(reader.word()?)
        .filter(|name| !name.is_empty())
        .ok_or_else(|| reader.file.expected("a rule's name"))
}

fn quoted<'a>(reader: &mut Reader<'a>) -> Result<&'a str> {
    match reader.peek()? {
        Some('"') => reader.file.between("\"", "\""),
        Some('\'') => reader.file.between("'", "'"),
        _ => Err(reader.file.expected("text in quotes")),
    }
}
