//! A snapshot of the model folder: its models, and the text files that a config can name.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Files, Model};
use crate::formats::text;
use crate::{Error, Result};

/// Ends a walk through links that lead in a circle.
pub(crate) const DEEPEST_FOLDER: usize = 8;

#[derive(Debug, Clone)]
pub(crate) struct Catalog {
    pub(crate) models: BTreeMap<String, Arc<Model>>,
    /// By path from the folder, with `/` between its parts.
    pub(crate) texts: BTreeMap<String, Arc<str>>,
    /// Changes whenever any of `texts` does.
    pub(crate) texts_hash: blake3::Hash,
}

impl Default for Catalog {
    fn default() -> Self {
        let models = BTreeMap::from([(Model::BUILT_IN_NAME.to_owned(), Model::built_in())]);
        Self { models, texts: BTreeMap::new(), texts_hash: blake3::hash(&[]) }
    }
}

impl Catalog {
    /// Reads the folder again. What cannot be read, or fails `check`, keeps the version that `self`
    /// has, and gives an error.
    pub(crate) fn reread(
        &self,
        folder: &Path,
        check: impl Fn(&Self, &str) -> Result<()>,
    ) -> (Self, Vec<Error>) {
        let (mut next, mut errors) = (Self::default(), Vec::new());
        if let Err(error) = next.read_folder(folder, "", self, &mut errors) {
            return (self.clone(), vec![error]);
        }
        next.hash_texts();
        if next.texts_hash != self.texts_hash {
            let bad = next
                .texts
                .keys()
                .filter_map(|name| Some((name.clone(), check(&next, name).err()?)));
            for (name, error) in bad.collect::<Vec<_>>() {
                next.texts.remove(&name);
                next.texts.extend(self.texts.get(&name).map(|old| (name, old.clone())));
                errors.push(error);
            }
            next.hash_texts();
        }
        (next, errors)
    }

    fn read_folder(
        &mut self,
        folder: &Path,
        prefix: &str,
        old: &Self,
        errors: &mut Vec<Error>,
    ) -> Result<()> {
        let paths = list(folder)?;
        if !prefix.is_empty() && paths.iter().any(|path| Files::is_component(path)) {
            errors.extend(self.read_model(prefix.trim_end_matches('/'), folder, old).err());
        }
        for path in paths {
            let file_name = path.file_name().unwrap_or_default().to_string_lossy();
            let name = format!("{prefix}{file_name}");
            // Editors and Kubernetes keep their own things under names that start with a dot.
            let outcome = match path.is_dir() {
                _ if file_name.starts_with('.') => Ok(()),
                true if prefix.matches('/').count() == DEEPEST_FOLDER => Ok(()),
                true => self.read_folder(&path, &format!("{name}/"), old, errors),
                false if !Files::is_component(&path) => self.read_text(name, &path, old),
                false if prefix.is_empty() => {
                    self.read_model(name.split('.').next().unwrap_or(&name), &path, old)
                }
                false => Ok(()),
            };
            errors.extend(outcome.err());
        }
        Ok(())
    }

    fn read_model(&mut self, name: &str, path: &Path, old: &Self) -> Result<()> {
        let old = old.models.get(name);
        self.models.extend(old.map(|model| (name.to_owned(), model.clone())));
        let files = Files::read(path)?;
        if old.is_none_or(|model| model.version != files.version()) {
            self.models.insert(name.to_owned(), Arc::new(Model::unpack(&files)?));
        }
        Ok(())
    }

    fn read_text(&mut self, name: String, path: &Path, old: &Self) -> Result<()> {
        self.texts.extend(old.texts.get(&name).map(|text| (name.clone(), text.clone())));
        if path.is_file() {
            let text = match crate::pcfg::notation::is_grammar(&name) {
                true => crate::pcfg::notation::read_file(path, None)?,
                false => text::read_to_string(path, None)?,
            };
            self.texts.insert(name, text.into());
        }
        Ok(())
    }

    fn hash_texts(&mut self) {
        let mut hasher = blake3::Hasher::new();
        for part in self.texts.iter().flat_map(|(name, text)| [name.as_str(), text]) {
            hasher.update(&part.len().to_le_bytes()).update(part.as_bytes());
        }
        self.texts_hash = hasher.finalize();
    }
}

/// A folder's entries, sorted.
pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::io(folder, error))?;
    paths.sort();
    Ok(paths)
}
