//! Models on disk and in memory.

pub(crate) mod catalog;
pub(crate) mod container;

use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

use crate::bunsetsu::Grammar;
use crate::formats::text;
use crate::ngram::{self, Ngram};
use crate::{Error, Result, dependency};

/// The components that decode one language.
#[derive(Debug)]
pub(crate) struct Model {
    /// A hash of its files.
    pub(crate) version: String,
    pub(crate) grammar: Option<Component<Grammar>>,
    pub(crate) ngram: Option<Component<Ngram>>,
    pub(crate) dependency: Option<Component<dependency::Model>>,
}

/// A built-in component is unpacked at first use, so a command pays only for what it needs.
#[derive(Debug)]
pub(crate) struct Component<T> {
    value: Arc<OnceLock<T>>,
    packed: &'static [u8],
    unpack: fn(&[u8]) -> Result<T>,
}

impl<T> Component<T> {
    fn built_in(packed: &'static [u8], unpack: fn(&[u8]) -> Result<T>) -> Self {
        Self { value: Arc::default(), packed, unpack }
    }

    fn read(file: &[u8], unpack: fn(&[u8]) -> Result<T>) -> Result<Self> {
        Ok(Self { value: Arc::new(unpack(file)?.into()), packed: &[], unpack })
    }

    pub(crate) fn get(&self) -> &T {
        self.value.get_or_init(|| (self.unpack)(self.packed).expect("the built-in model is tested"))
    }
}

impl<T> Clone for Component<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), ..*self }
    }
}

static BUILT_IN: LazyLock<Arc<Model>> = LazyLock::new(|| {
    static GRAMMAR: &[u8] = include_bytes!("../../models/ja/bunsetsu.gsm");
    static NGRAM: &[u8] = include_bytes!("../../models/ja/ngram.gsm");
    static DEPENDENCY: &[u8] = include_bytes!("../../models/ja/dependency.gsm");
    Arc::new(Model {
        version: version([GRAMMAR, NGRAM, DEPENDENCY]),
        grammar: Some(Component::built_in(GRAMMAR, Grammar::from_bytes)),
        ngram: Some(Component::built_in(NGRAM, Ngram::from_bytes)),
        dependency: Some(Component::built_in(DEPENDENCY, dependency::Model::from_bytes)),
    })
});

/// A model's files, read but not yet unpacked.
pub(crate) struct Files(Vec<(std::path::PathBuf, Vec<u8>)>);

impl Files {
    /// Whether a file's name says that it is a model's component.
    pub(crate) fn is_component(path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let name = name.trim_end_matches(".gz").trim_end_matches(".zst");
        !name.starts_with('.')
            && [".gsm", ".arpa", ".lm"].iter().any(|ending| name.ends_with(ending))
    }

    /// Reads a folder's components, or one file.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let mut paths = vec![path.to_owned()];
        if path.is_dir() {
            paths = catalog::list(path)?;
            paths.retain(|path| Self::is_component(path));
        }
        if paths.is_empty() {
            let path = path.display();
            return Err(Error::invalid(format!(
                "{path}: holds no .gsm or .arpa file; make one with `gstar train`"
            )));
        }
        let read = |path: std::path::PathBuf| {
            let bytes = std::fs::read(&path).map_err(|error| Error::io(&path, error))?;
            container::verify(&bytes).map_err(|error| error.at(path.display()))?;
            Ok((path, bytes))
        };
        paths.into_iter().map(read).collect::<Result<_>>().map(Self)
    }

    pub(crate) fn version(&self) -> String {
        version(self.0.iter().map(|file| &file.1[..]))
    }
}

fn version<'a>(files: impl IntoIterator<Item = &'a [u8]>) -> String {
    let mut hasher = blake3::Hasher::new();
    for file in files {
        hasher.update(container::header(file).unwrap_or(file));
    }
    hasher.finalize().to_hex()[..12].to_owned()
}

impl Model {
    pub(crate) const BUILT_IN_NAME: &str = "ja";

    pub(crate) fn built_in() -> Arc<Self> {
        BUILT_IN.clone()
    }

    pub(crate) fn built_in_dependency() -> &'static Component<dependency::Model> {
        BUILT_IN.dependency.as_ref().expect("the built-in model is complete")
    }

    /// A model with neither a grammar nor an n-gram model of its own takes the built-in ones.
    pub(crate) fn unpack(files: &Files) -> Result<Self> {
        let mut model =
            Self { version: files.version(), grammar: None, ngram: None, dependency: None };
        for (path, bytes) in &files.0 {
            model.add(path, bytes).map_err(|error| error.at(path.display()))?;
        }
        if model.grammar.is_none() && model.ngram.is_none() {
            (model.grammar, model.ngram) = (BUILT_IN.grammar.clone(), BUILT_IN.ngram.clone());
            model.dependency = model.dependency.or_else(|| BUILT_IN.dependency.clone());
        }
        Ok(model)
    }

    fn add(&mut self, path: &Path, file: &[u8]) -> Result<()> {
        fn set<T>(
            slot: &mut Option<Component<T>>,
            file: &[u8],
            unpack: fn(&[u8]) -> Result<T>,
        ) -> Result<()> {
            match slot.replace(Component::read(file, unpack)?) {
                Some(_) => {
                    Err(Error::invalid("its folder has another model of this kind; remove one"))
                }
                None => Ok(()),
            }
        }
        if container::header(file).is_none()
            && path.extension().is_none_or(|extension| extension != "gsm")
        {
            return set(&mut self.ngram, file, |file| {
                ngram::arpa::read(text::decode(file, None)?.as_bytes())
            });
        }
        match &*container::component(file)? {
            "bunsetsu" => set(&mut self.grammar, file, Grammar::from_bytes),
            "ngram" => set(&mut self.ngram, file, Ngram::from_bytes),
            "dependency" => set(&mut self.dependency, file, dependency::Model::from_bytes),
            other => Err(Error::invalid(format!(
                "holds a {other} model, which this gstar lacks; upgrade gstar"
            ))),
        }
    }

    pub(crate) fn components(&self) -> Vec<String> {
        let present = [
            ("bunsetsu", self.grammar.is_some()),
            ("ngram", self.ngram.is_some()),
            ("dependency", self.dependency.is_some()),
        ];
        present
            .into_iter()
            .filter(|component| component.1)
            .map(|component| component.0.to_owned())
            .collect()
    }

    /// Unpacks every component now, side by side.
    pub(crate) fn warm_up(&self) {
        std::thread::scope(|scope| {
            scope.spawn(|| self.ngram.as_ref().map(Component::get));
            self.grammar.as_ref().map(Component::get);
            self.dependency.as_ref().map(Component::get);
        });
    }
}
