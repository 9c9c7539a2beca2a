//! Turning JSGF and SRGS rules into plain ones. Groups and repeats get hidden symbols.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cursor::{Cursor, shorten};
use super::expansion::{Expansion, Repeat};
use super::files::{Files, RuleId};
use super::{Draft, Import, MOST_WARNINGS, Notation, no_such_start};
use crate::pcfg::Limits;
use crate::pcfg::grammar::{Builder, Role, Symbol};
use crate::{Error, ErrorKind, Result};

/// What each file counts towards the grammar's size, which bounds a chain of imports.
const FILE_SIZE: usize = 100;

pub(super) fn read(
    file: Cursor,
    starts: &[String],
    import: Import,
    limits: &Limits,
) -> Result<Draft> {
    let linker = Linker::expand_all(file, &mut *import, limits)?;
    let first = Rc::clone(&linker.files.all[0]);
    let definitions = &first.module.definitions;
    let places = definitions.iter().enumerate().map(|(rule, d)| (linker.symbols[&(0, rule)], d.at));
    let places: Vec<_> = places.collect();

    let find = |name: &String| {
        let bare = name.trim_matches(['$', '<', '>']);
        first.rules.get(bare).copied().ok_or_else(|| no_such_start(file, name))
    };
    let mut rules = starts.iter().map(find).collect::<Result<Vec<_>>>()?;
    if rules.is_empty() {
        let public = (0..definitions.len()).filter(|&rule| definitions[rule].is_public);
        rules = first.root().map_or_else(|| public.collect(), |root| vec![root]);
    }
    if rules.is_empty() {
        let fix = if first.notation == Notation::Jsgf { "" } else { ", or declare a root" };
        return Err(
            file.error_at(0, format!("there is no rule to start from; make one public{fix}"))
        );
    }
    let starts: Vec<u32> = rules.into_iter().map(|rule| places[rule].0).collect();
    let ignored = linker.files.all.iter().flat_map(|file| {
        let warn = |&at| {
            file.cursor().error_at(at, "this element is not SRGS, and is ignored").to_string()
        };
        file.module.ignored_elements.iter().map(warn)
    });
    let warnings = ignored.take(MOST_WARNINGS).collect();
    Ok(Draft { grammar: linker.builder.finish(&starts)?, places, warnings })
}

pub(super) fn follow_imports(file: Cursor, import: Import, limits: &Limits) -> Result<()> {
    Linker::expand_all(file, &mut *import, limits).map(drop)
}

struct Linker<'a> {
    files: Files<'a>,
    builder: Builder,
    symbols: FxHashMap<RuleId, u32>,
    /// The rules met so far, in order.
    open: Vec<RuleId>,
    /// The file of the rule being expanded.
    file: usize,
}

impl<'a> Linker<'a> {
    fn expand_all(first: Cursor, import: Import<'a>, limits: &'a Limits) -> Result<Self> {
        let (files, builder) = (Files::new(first, import, limits)?, Builder::new(limits));
        let mut linker =
            Self { files, builder, symbols: FxHashMap::default(), open: Vec::new(), file: 0 };
        for rule in 0..linker.files.all[0].module.definitions.len() {
            linker.symbol((0, rule));
        }
        linker.define_all()?;
        Ok(linker)
    }

    fn symbol(&mut self, (file, rule): RuleId) -> u32 {
        *self.symbols.entry((file, rule)).or_insert_with(|| {
            self.open.push((file, rule));
            let name = &self.files.all[file].module.definitions[rule].name;
            self.builder.grammar.add_nonterminal(Role::Named(name.clone()))
        })
    }

    /// Expands the first file's rules, and the imported rules that they lead to.
    fn define_all(&mut self) -> Result<()> {
        let (mut done, mut files_counted) = (0, 1);
        while let Some(&id) = self.open.get(done) {
            (done, self.file) = (done + 1, id.0);
            let file = Rc::clone(&self.files.all[id.0]);
            let definition = &file.module.definitions[id.1];
            let imported = self.files.open_imports(id.0)?;
            let new_files =
                self.files.all.len() - std::mem::replace(&mut files_counted, self.files.all.len());
            let result = self.builder.size.grow(imported + FILE_SIZE * new_files);
            result.and_then(|()| self.define(self.symbols[&id], &definition.body)).map_err(
                |error| {
                    // Any other error has its own place.
                    let is_placed = error.kind() != ErrorKind::Limit;
                    if is_placed { error } else { file.cursor().locate(definition.at, error) }
                },
            )?;
        }
        Ok(())
    }

    fn define(&mut self, lhs: u32, body: &Expansion) -> Result<()> {
        let mut add = |weight, body| {
            let mut rhs = Vec::new();
            self.expand(body, &mut rhs)?;
            self.builder.rule(lhs, rhs, weight).map(drop)
        };
        match body {
            Expansion::Alternatives(all) => {
                all.iter().try_for_each(|(weight, one)| add(*weight, one))
            }
            _ => add(1.0, body),
        }
    }

    fn expand(&mut self, expansion: &Expansion, rhs: &mut Vec<Symbol>) -> Result<()> {
        match expansion {
            Expansion::Token(token) => {
                let file = &self.files.all[self.file];
                let has_key_names = file.module.is_dtmf && file.notation == Notation::Abnf;
                rhs.extend(self.builder.literal(match &token[..] {
                    "star" if has_key_names => "*",
                    "pound" if has_key_names => "#",
                    token => token,
                }));
            }
            Expansion::Name(name, at) => {
                match self
                    .files
                    .by_name(self.file, name)
                    .map_err(|error| self.locate(*at, error))?
                {
                    Some(rule) => rhs.push(Symbol::Nonterminal(self.symbol(rule))),
                    None if self.builder.special(name, rhs)? => {}
                    None => {
                        let message = format!("the rule `{}` is not defined", shorten(name));
                        return Err(self.locate(*at, Error::invalid(message)));
                    }
                }
            }
            Expansion::Uri { uri, media_type, at } => {
                let rule = self.files.by_uri(self.file, uri, media_type.as_deref());
                let rule = rule.map_err(|error| self.locate(*at, error))?;
                rhs.push(Symbol::Nonterminal(self.symbol(rule)));
            }
            Expansion::Sequence(items) => {
                items.iter().try_for_each(|item| self.expand(item, rhs))?
            }
            Expansion::Alternatives(all) => match &all[..] {
                [(weight, only)] if *weight > 0.0 => self.expand(only, rhs)?,
                _ => {
                    let group = self.builder.hidden();
                    self.define(group, expansion)?;
                    rhs.push(Symbol::Nonterminal(group));
                }
            },
            Expansion::Repeat(item, repeat) => {
                let Some(symbol) = self.as_one_symbol(item)? else { return Ok(()) };
                // SRGS makes any number of bare tags equal to one.
                let (least, most) =
                    (repeat.least.min(1), Some(repeat.most.map_or(1, |most| most.min(1))));
                let repeat =
                    if is_only_tags(item) { Repeat { least, most, ..*repeat } } else { *repeat };
                self.repeat(symbol, repeat, rhs)?;
            }
            Expansion::Tagged(item, tags) => {
                let mut symbol = self.as_one_symbol(item)?;
                for tag in tags {
                    symbol = Some(self.builder.wrap(Role::Tag(tag.clone()), symbol)?);
                }
                rhs.extend(symbol);
            }
        }
        Ok(())
    }

    fn locate(&self, at: usize, error: Error) -> Error {
        self.files.all[self.file].cursor().locate(at, error)
    }

    /// `None` for the empty text. With the item as one symbol, nested repeats add up in size
    /// instead of multiplying.
    fn as_one_symbol(&mut self, item: &Expansion) -> Result<Option<Symbol>> {
        let mut rhs = Vec::new();
        self.expand(item, &mut rhs)?;
        if rhs.len() <= 1 {
            return Ok(rhs.pop());
        }
        let group = self.builder.hidden();
        self.builder.rule(group, rhs, 1.0)?;
        Ok(Some(Symbol::Nonterminal(group)))
    }

    fn repeat(&mut self, item: Symbol, repeat: Repeat, rhs: &mut Vec<Symbol>) -> Result<()> {
        self.builder.size.grow(repeat.least as usize)?;
        rhs.extend(std::iter::repeat_n(item, repeat.least as usize));
        let mut optional = None;
        for _ in 0..repeat.most.map_or(1, |most| most - repeat.least) {
            let symbol = self.builder.hidden();
            let (more, probability) = match repeat.most {
                Some(_) => ([item].into_iter().chain(optional).collect(), repeat.probability),
                // A repeat that is certain to go on would never end.
                None => (vec![Symbol::Nonterminal(symbol), item], repeat.probability.min(0.999)),
            };
            self.builder.rule(symbol, vec![], 1.0 - probability)?;
            self.builder.rule(symbol, more, probability)?;
            optional = Some(Symbol::Nonterminal(symbol));
        }
        rhs.extend(optional);
        Ok(())
    }
}

fn is_only_tags(expansion: &Expansion) -> bool {
    match expansion {
        Expansion::Sequence(items) => items.iter().all(is_only_tags),
        Expansion::Alternatives(all) => matches!(&all[..], [(_, only)] if is_only_tags(only)),
        Expansion::Tagged(item, _) => is_only_tags(item),
        _ => false,
    }
}
