//! The files of a JSGF or SRGS grammar, and what their references point to.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::cursor::{Cursor, shorten};
use super::expansion::{Module, Reader};
use super::{Import, Notation, abnf, jsgf, xml};
use crate::pcfg::Limits;
use crate::{Error, ErrorKind, Result};

/// A file's number, and a rule's number in it.
pub(super) type RuleId = (usize, usize);

pub(super) struct File {
    /// From the first file's folder.
    path: String,
    /// What messages call it.
    name: String,
    text: String,
    pub(super) notation: Notation,
    pub(super) module: Module,
    pub(super) rules: FxHashMap<String, usize>,
}

impl File {
    fn parse(path: &str, cursor: Cursor, limits: &Limits) -> Result<Self> {
        let notation = Notation::of(cursor);
        let reader = Reader { file: cursor, notation, limits };
        let module = match notation {
            Notation::Jsgf => jsgf::read(reader)?,
            Notation::Abnf => abnf::read(reader)?,
            Notation::Xml => xml::read(cursor, limits)?,
            Notation::Nltk => {
                return Err(cursor.error("only JSGF and SRGS grammars can be imported"));
            }
        };
        let mut rules = FxHashMap::default();
        for (index, rule) in module.definitions.iter().enumerate() {
            let name = &rule.name;
            if matches!(&name[..], "NULL" | "VOID" | "GARBAGE") {
                return Err(cursor
                    .error_at(rule.at, format!("`{name}` is a special rule; use another name")));
            }
            if rules.insert(name.clone(), index).is_some() {
                return Err(cursor.error_at(
                    rule.at,
                    format!("`{name}` is defined twice; join the two with `|`"),
                ));
            }
        }
        if let Some((root, at)) = module.root.as_ref().filter(|root| !rules.contains_key(&root.0)) {
            return Err(cursor.error_at(*at, format!("the root rule `{root}` is not defined")));
        }
        let (path, name, text) = (path.to_owned(), cursor.name.to_owned(), cursor.text.to_owned());
        Ok(Self { path, name, text, notation, module, rules })
    }

    pub(super) fn cursor(&self) -> Cursor<'_> {
        Cursor::new(&self.name, &self.text)
    }

    pub(super) fn root(&self) -> Option<usize> {
        self.module.root.as_ref().map(|root| self.rules[&root.0])
    }

    fn public(&self, name: &str) -> Result<usize> {
        let (file, shown) = (&self.name, shorten(name));
        match self.rules.get(name) {
            Some(&rule) if self.module.definitions[rule].is_public => Ok(rule),
            Some(_) => {
                Err(Error::invalid(format!("`{shown}` is private to {file}; make it public")))
            }
            None => Err(Error::invalid(format!("{file} has no rule `{shown}`"))),
        }
    }
}

pub(super) struct Files<'a> {
    pub(super) all: Vec<Rc<File>>,
    /// `None` for a path that names no file.
    by_path: FxHashMap<String, Option<usize>>,
    /// By JSGF file: the rules that it imports by their simple names. `None` if two have the name.
    imported: FxHashMap<usize, FxHashMap<String, Option<RuleId>>>,
    import: Import<'a>,
    limits: &'a Limits,
}

impl<'a> Files<'a> {
    pub(super) fn new(first: Cursor, import: Import<'a>, limits: &'a Limits) -> Result<Self> {
        let path = first.name.rsplit(['/', '\\']).next().unwrap_or_default();
        let all = vec![Rc::new(File::parse(path, first, limits)?)];
        let by_path = FxHashMap::from_iter([(path.to_owned(), Some(0))]);
        Ok(Self { all, by_path, imported: FxHashMap::default(), import, limits })
    }

    fn load(&mut self, path: &str) -> Result<Option<usize>> {
        if let Some(&known) = self.by_path.get(path) {
            return Ok(known);
        }
        let found = match (self.import)(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            text => {
                self.all.push(Rc::new(File::parse(path, Cursor::new(path, &text?), self.limits)?));
                Some(self.all.len() - 1)
            }
        };
        self.by_path.insert(path.to_owned(), found);
        Ok(found)
    }

    /// The rule that an SRGS file's `file#rule`, `file` or `#rule` means.
    pub(super) fn by_uri(
        &mut self,
        from: usize,
        uri: &str,
        media_type: Option<&str>,
    ) -> Result<RuleId> {
        let source = Rc::clone(&self.all[from]);
        let (location, rule) = uri.split_once('#').map_or((uri, None), |(l, r)| (l, Some(r)));
        if let ("", Some(rule)) = (location, rule) {
            let missing = || Error::invalid(format!("the rule `{}` is not defined", shorten(rule)));
            return Ok((from, *source.rules.get(rule).ok_or_else(missing)?));
        }
        let base = source.module.base.as_deref().unwrap_or("");
        if let Some(remote) =
            [location, base].iter().find(|part| part.contains(':') || part.starts_with('/'))
        {
            return Err(Error::invalid(format!(
                "`{remote}` is not fetched: only a relative path can be imported; keep a copy beside the grammar"
            )));
        }
        let path = beside(&beside(&source.path, base), location);
        let number = self.load(&path)?.ok_or_else(|| missing_import(&path))?;
        let target = &self.all[number];
        let actual = match target.notation {
            Notation::Xml => "application/srgs+xml",
            Notation::Abnf => "application/srgs",
            _ => "application/x-jsgf",
        };
        if media_type.is_some_and(|declared| declared != actual) {
            return Err(Error::invalid(format!(
                "{path} is of type {actual}; say so, or give no type"
            )));
        }
        if target.module.is_dtmf != source.module.is_dtmf {
            return Err(Error::invalid(format!(
                "{path} has another mode; voice and dtmf cannot be mixed"
            )));
        }
        let no_root =
            || Error::invalid(format!("{path} declares no root; name a rule, as {path}#rule"));
        Ok((
            number,
            rule.map_or_else(|| target.root().ok_or_else(no_root), |rule| target.public(rule))?,
        ))
    }

    /// The rule that a name means in a file: its own, or in JSGF a qualified or an imported one.
    pub(super) fn by_name(&mut self, from: usize, name: &str) -> Result<Option<RuleId>> {
        let source = Rc::clone(&self.all[from]);
        if let Some(&rule) = source.rules.get(name) {
            return Ok(Some((from, rule)));
        }
        if source.notation != Notation::Jsgf || name.starts_with('[') {
            return Ok(None);
        }
        let Some((grammar, rule)) = name.rsplit_once('.') else {
            let ambiguous =
                || Error::invalid(format!("two imports define `{name}`; write <grammar.{name}>"));
            let found = self.imported.get(&from).and_then(|rules| rules.get(name));
            return found.map(|rule| rule.ok_or_else(ambiguous)).transpose();
        };
        let is_meant = |full: &&str| *full == grammar || full.rsplit('.').next() == Some(grammar);
        if is_meant(&&source.module.name[..]) {
            return Ok(source.rules.get(rule).map(|&rule| (from, rule)));
        }
        let mut imports =
            source.module.imports.iter().filter_map(|i| Some(i.0.rsplit_once('.')?.0));
        let number = self.jsgf_grammar(&source, imports.find(is_meant).unwrap_or(grammar))?;
        Ok(Some((number, self.all[number].public(rule)?)))
    }

    /// Carries out a JSGF file's imports, once. Returns how many rules they name.
    pub(super) fn open_imports(&mut self, from: usize) -> Result<usize> {
        if self.imported.contains_key(&from) {
            return Ok(0);
        }
        let (source, mut names) = (Rc::clone(&self.all[from]), FxHashMap::default());
        let mut done = FxHashSet::default();
        for (import, at) in source.module.imports.iter().filter(|import| done.insert(&import.0)) {
            let locate = |error| source.cursor().locate(*at, error);
            let malformed = || Error::invalid("write <grammar.rule> or <grammar.*>");
            let (grammar, rule) = import.rsplit_once('.').ok_or_else(malformed).map_err(locate)?;
            let number = self.jsgf_grammar(&source, grammar).map_err(locate)?;
            let (file, definitions) = (&self.all[number], &self.all[number].module.definitions);
            let rules = match rule {
                "*" => (0..definitions.len()).filter(|&rule| definitions[rule].is_public).collect(),
                _ => vec![file.public(rule).map_err(locate)?],
            };
            for rule in rules {
                let known =
                    names.entry(definitions[rule].name.clone()).or_insert(Some((number, rule)));
                *known = known.filter(|&known| known == (number, rule));
            }
        }
        let count = names.len();
        self.imported.insert(from, names);
        Ok(count)
    }

    /// `com.acme.polite` is looked for as com/acme/polite, com.acme.polite and polite.
    fn jsgf_grammar(&mut self, source: &File, name: &str) -> Result<usize> {
        let simple = name.rsplit('.').next().unwrap_or(name);
        if name.contains(['/', '\\', ':']) || name.split('.').any(str::is_empty) {
            return Err(Error::invalid(format!("`{}` is no grammar's name", shorten(name))));
        }
        for stem in
            [name.replace('.', "/"), beside(&source.path, name), beside(&source.path, simple)]
        {
            for extension in [".gram", ".jsgf", ""] {
                if let Some(number) = self.load(&format!("{stem}{extension}"))? {
                    return Ok(number);
                }
            }
        }
        Err(missing_import(&format!("{simple}.gram")))
    }
}

fn missing_import(path: &str) -> Error {
    let fix = "put it beside the grammar or, for a grammar sent inline, in `imports`";
    Error::invalid(format!("the imported file {path} is missing; {fix}"))
}

/// Resolves a relative path against another, as a URI would be.
fn beside(base: &str, path: &str) -> String {
    let mut parts: Vec<&str> = Vec::new();
    let folder = base.rsplit_once('/').map_or("", |(folder, _)| folder);
    for part in folder.split('/').chain(path.split('/')).filter(|part| !matches!(*part, "" | ".")) {
        if part != ".." || parts.pop_if(|last| *last != "..").is_none() {
            parts.push(part);
        }
    }
    match path {
        "" => base.to_owned(),
        _ if path.ends_with('/') => parts.join("/") + "/",
        _ => parts.join("/"),
    }
}
