//! Finding the files that a config names, and keeping what they compile to.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dashmap::DashMap;

use super::Limits;
use crate::api::Source;
use crate::channel::{self, Profile};
use crate::model::Model;
use crate::model::catalog::Catalog;
use crate::{Error, ErrorKind, Result};

/// Everything a config is resolved against.
#[derive(Clone, Copy)]
pub(super) struct Resources<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) cache: &'a Cache,
    pub(super) limits: &'a Limits,
}

/// A [`Source`] with its text found.
#[derive(Clone, Copy)]
pub(super) struct Document<'a> {
    pub(super) name: &'a str,
    pub(super) text: &'a str,
    neighbours: Neighbours<'a>,
}

#[derive(Clone, Copy)]
enum Neighbours<'a> {
    Sent(&'a BTreeMap<String, String>),
    Folder(&'a Catalog),
}

impl<'a> Document<'a> {
    /// Whether the operator put it in the model folder, rather than a caller in a request.
    pub(super) fn is_from_folder(&self) -> bool {
        matches!(self.neighbours, Neighbours::Folder(_))
    }

    /// The text of a file at a path from this one's folder. Nothing is read from disk.
    pub(super) fn import(&self, path: &str) -> Option<&'a str> {
        match self.neighbours {
            Neighbours::Sent(imports) => imports.get(path).map(String::as_str),
            Neighbours::Folder(catalog) => {
                let mut parts: Vec<&str> = self.name.split('/').collect();
                parts.pop();
                for part in path.split('/').filter(|&part| part != ".") {
                    match part {
                        ".." => _ = parts.pop()?,
                        _ => parts.push(part),
                    }
                }
                catalog.texts.get(&parts.join("/")).map(|text| &**text)
            }
        }
    }

    /// Its name, its text and all that it could import.
    fn contents(&self) -> impl Iterator<Item = &'a [u8]> {
        let (imports, folder) = match self.neighbours {
            Neighbours::Sent(imports) => (Some(imports), &[][..]),
            Neighbours::Folder(catalog) => (None, &catalog.texts_hash.as_bytes()[..]),
        };
        let imports = imports
            .into_iter()
            .flatten()
            .flat_map(|(name, text)| [name.as_bytes(), text.as_bytes()]);
        [self.name.as_bytes(), self.text.as_bytes(), folder].into_iter().chain(imports)
    }
}

impl<'a> Resources<'a> {
    pub(super) fn model(&self, name: &str) -> Result<Arc<Model>> {
        let models = &self.catalog.models;
        models
            .get(name)
            .cloned()
            .ok_or_else(|| not_found("model", name, models.keys().map(String::as_str)))
    }

    /// `field` is what the config calls the source.
    pub(super) fn document(&self, field: &'a str, source: &'a Source) -> Result<Document<'a>> {
        let document = if let Some(text) = &source.text {
            let name = if source.name.is_empty() { field } else { &source.name };
            Document { name, text, neighbours: Neighbours::Sent(&source.imports) }
        } else {
            let texts = &self.catalog.texts;
            let is_stem =
                |name: &str| name.rsplit_once('.').is_some_and(|(stem, _)| stem == source.name);
            let mut stems =
                texts.iter().filter(|(name, _)| is_stem(name) && !name.ends_with(".toml"));
            let (name, text) = match (texts.get_key_value(&source.name), stems.next(), stems.next())
            {
                (Some(file), ..) | (None, Some(file), None) => file,
                (None, Some((one, _)), Some((other, _))) => {
                    return Err(Error::invalid(format!(
                        "{field}: both {one} and {other} fit; give the extension"
                    )));
                }
                _ => return Err(not_found(field, &source.name, texts.keys().map(String::as_str))),
            };
            Document { name, text, neighbours: Neighbours::Folder(self.catalog) }
        };
        let (size, limit) =
            (document.contents().map(<[u8]>::len).sum::<usize>(), self.limits.max_source_bytes);
        if size > limit {
            return Err(Error::limit(
                format_args!("{}: its size, {size} bytes,", document.name),
                limit,
                "--max-source-bytes",
            ));
        }
        Ok(document)
    }

    /// What `compile` makes of the documents, from the cache if it is there.
    /// `settings` must hold everything else that the outcome depends on.
    pub(super) fn compiled<T: Any + Send + Sync>(
        &self,
        documents: &[Document],
        settings: &str,
        compile: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let (mut hasher, mut size) = (blake3::Hasher::new(), 0);
        let contents =
            documents.iter().flat_map(|document| document.contents().chain([&b"end"[..]]));
        for part in
            [std::any::type_name::<T>().as_bytes(), settings.as_bytes()].into_iter().chain(contents)
        {
            hasher.update(&part.len().to_le_bytes()).update(part);
            size += part.len();
        }
        let key = hasher.finalize();
        if let Some(found) = self.cache.get(&key).and_then(|value| value.downcast().ok()) {
            return Ok(found);
        }
        let value = Arc::new(compile()?);
        self.cache.insert(key, value.clone(), size, self.limits);
        Ok(value)
    }

    /// A profile of the model folder hides a built-in one of its name.
    pub(super) fn profile(&self, source: &Source) -> Result<Arc<Profile>> {
        let name = source.name.strip_suffix(".toml").unwrap_or(&source.name);
        let (in_folder, built_in) = (Source::named(format!("{name}.toml")), BTreeMap::new());
        let document = if source.text.is_some() {
            self.document("profile", source)?
        } else if self.catalog.texts.contains_key(&in_folder.name) {
            self.document("profile", &in_folder)?
        } else if let Some(&(name, text)) =
            channel::BUILT_IN.iter().find(|profile| profile.0 == name)
        {
            Document { name, text, neighbours: Neighbours::Sent(&built_in) }
        } else {
            let own = self.catalog.texts.keys().filter_map(|name| name.strip_suffix(".toml"));
            return Err(not_found(
                "profile",
                name,
                channel::BUILT_IN.iter().map(|profile| profile.0).chain(own),
            ));
        };
        self.compiled(&[document], "", || {
            Profile::parse(document.text).map_err(|error| error.at(document.name))
        })
    }

    /// Compiles a file of the model folder, if its extension says what it is.
    pub(super) fn check(&self, name: &str) -> Result<()> {
        let source = Source::named(name);
        match name.rsplit_once('.').map_or("", |(_, extension)| extension) {
            "toml" => self.profile(&source).map(drop),
            "fcfg" => self.feature_grammar(self.document(name, &source)?).map(drop),
            "rhai" => self.scorer(&source).map(drop),
            _ if crate::pcfg::notation::is_grammar(name) => self.grammar(&source, &[]).map(drop),
            "patterns" | "rules" => {
                super::patterns::check(self.document(name, &source)?, &self.limits.patterns)
            }
            _ => Ok(()),
        }
    }
}

fn not_found<'a>(field: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let known = known.take(20).collect::<Vec<_>>().join(", ");
    let fix = if known.is_empty() {
        "put it in the model folder, or send its text".into()
    } else {
        format!("try {known}")
    };
    Error::new(ErrorKind::NotFound, format!("{field}: there is no {name:?}; {fix}"))
}

/// Compiled files by content hash. The least recently used go first.
#[derive(Debug, Default)]
pub(super) struct Cache {
    entries: DashMap<blake3::Hash, Entry>,
    hits: AtomicU64,
    misses: AtomicU64,
}

#[derive(Debug)]
struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    size: usize,
    used: AtomicU64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct CacheStatistics {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) entries: usize,
    pub(crate) bytes: usize,
}

impl Cache {
    fn now(&self) -> u64 {
        self.hits.load(Relaxed) + self.misses.load(Relaxed)
    }

    fn get(&self, key: &blake3::Hash) -> Option<Arc<dyn Any + Send + Sync>> {
        let entry = self.entries.get(key);
        if entry.is_some() { &self.hits } else { &self.misses }.fetch_add(1, Relaxed);
        entry
            .inspect(|entry| entry.used.store(self.now(), Relaxed))
            .map(|entry| entry.value.clone())
    }

    fn insert(
        &self,
        key: blake3::Hash,
        value: Arc<dyn Any + Send + Sync>,
        size: usize,
        limits: &Limits,
    ) {
        if size > limits.cache_bytes {
            return;
        }
        self.entries.insert(key, Entry { value, size, used: self.now().into() });
        while self.entries.len() > limits.cache_entries
            || self.statistics().bytes > limits.cache_bytes
        {
            let uses = self.entries.iter().map(|entry| (entry.used.load(Relaxed), *entry.key()));
            let Some((_, oldest)) = uses.min_by_key(|&(used, _)| used) else { break };
            self.entries.remove(&oldest);
        }
    }

    pub(super) fn statistics(&self) -> CacheStatistics {
        CacheStatistics {
            hits: self.hits.load(Relaxed),
            misses: self.misses.load(Relaxed),
            entries: self.entries.len(),
            bytes: self.entries.iter().map(|entry| entry.size).sum(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_drops_what_was_used_longest_ago() {
        let (catalog, cache) = (Catalog::default(), Cache::default());
        let resources = Resources {
            catalog: &catalog,
            cache: &cache,
            limits: &Limits { cache_entries: 2, ..Limits::default() },
        };
        let compiles = |settings| {
            let mut compiled = false;
            resources
                .compiled(&[], settings, || Ok(std::mem::replace(&mut compiled, true)))
                .unwrap();
            compiled
        };
        assert_eq!(
            ["a", "b", "a", "c", "a", "b"].map(compiles),
            [true, true, false, true, false, true]
        );
        assert_eq!(cache.statistics().entries, 2);
    }
}
