//! The statements of the JSpeech Grammar Format.

use super::expansion::{Module, Reader};
use crate::Result;

/// The header and the grammar's name may be missing, as they often are.
pub(super) fn read(mut reader: Reader) -> Result<Module> {
    let mut module = Module::default();
    if reader.peek()? == Some('#') {
        reader.file.take_while(|c| !matches!(c, ';' | '\n' | '\r'));
        reader.file.eat(";");
    }
    while reader.peek()?.is_some() {
        let start = reader.file;
        match reader.word()? {
            "grammar" => {
                module.name = reader.word()?.to_owned();
                reader.expect(";")?;
            }
            "import" => {
                module.imports.push((reader.angled("<grammar.rule>")?.to_owned(), start.at));
                reader.expect(";")?;
            }
            scope @ ("public" | "") => {
                let name = reader.angled("a rule, such as <answer> = yes | no;")?;
                module.definitions.push(reader.definition(name, scope == "public", start.at)?);
            }
            _ => return Err(start.expected("a rule, such as public <answer> = yes | no;")),
        }
    }
    Ok(module)
}
