//! The library's front door: a config and a segment go in, and a result comes out.
//!
//! [`intake`] turns chunks into lattices a window at a time, [`recognize`] searches each,
//! [`describe`] words the paths it finds, and [`join`] makes one result of the windows.

mod confidence;
mod decoder;
mod dependency;
mod describe;
mod effort;
mod explanation;
mod feature;
mod frames;
mod grammar;
mod graphs;
mod intake;
mod join;
mod knowledge;
mod limits;
mod locator;
mod morphemes;
mod oracle;
mod patterns;
mod preference;
mod recognize;
mod resources;
mod scoring;
mod spare;
mod stream;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use arc_swap::ArcSwap;
pub use decoder::Decoder;
pub(crate) use knowledge::Knowledge;
pub use limits::Limits;
pub(crate) use resources::CacheStatistics;
use resources::{Cache, Resources};
pub(crate) use spare::recycle;
pub use stream::Stream;

use crate::api::{Config, ListModelsResponse, ModelInfo};
use crate::model::catalog::Catalog;
use crate::model::{Files, Model};
use crate::{Error, Result, channel};

/// The models, and a cache of what configs compile to. Make one and share it between threads.
#[derive(Debug)]
pub struct Engine {
    folder: Option<PathBuf>,
    catalog: ArcSwap<Catalog>,
    reloading: Mutex<()>,
    cache: Cache,
    limits: Limits,
}

impl Default for Engine {
    fn default() -> Self {
        Self::new()
    }
}

impl Engine {
    /// An engine with the built-in Japanese model and the default limits.
    ///
    /// The model is unpacked at first use, once a process.
    pub fn new() -> Self {
        Self::with_limits(Limits::default())
    }

    fn with_limits(limits: Limits) -> Self {
        let (catalog, reloading, cache) = Default::default();
        Self { folder: None, catalog, reloading, cache, limits }
    }

    /// An engine that also has the models, profiles and other files of a model folder.
    /// Fails if any of them is bad.
    pub fn open(folder: Option<&Path>, limits: Limits) -> Result<Self> {
        let engine =
            Self { folder: folder.map(Path::to_owned), ..Self::with_limits(limits.checked()?) };
        engine.reload().into_iter().next().map_or(Ok(engine), Err)
    }

    /// Reads the model folder again. Decoders that were already made keep what they have.
    /// A bad file leaves its last good version in place, and gives one of the errors returned.
    pub fn reload(&self) -> Vec<Error> {
        let Some(folder) = &self.folder else { return Vec::new() };
        let _alone = self.reloading.lock().unwrap_or_else(PoisonError::into_inner);
        let check = |catalog: &Catalog, name: &str| self.resources(catalog).check(name);
        let (catalog, errors) = self.catalog.load().reread(folder, check);
        self.catalog.store(Arc::new(catalog));
        errors
    }

    /// What a config can name.
    pub fn list(&self) -> ListModelsResponse {
        let catalog = self.catalog.load();
        let info = |(name, model): (&String, &Arc<Model>)| ModelInfo {
            name: name.clone(),
            version: model.version.clone(),
            components: model.components(),
        };
        let own_profiles = catalog.texts.keys().filter_map(|name| name.strip_suffix(".toml"));
        let profiles: std::collections::BTreeSet<_> =
            channel::BUILT_IN.iter().map(|p| p.0).chain(own_profiles).collect();
        ListModelsResponse {
            models: catalog.models.iter().map(info).collect(),
            profiles: profiles.into_iter().map(str::to_owned).collect(),
            files: catalog.texts.keys().filter(|name| !name.ends_with(".toml")).cloned().collect(),
        }
    }

    /// Checks a config, and compiles what it names.
    pub fn decoder(&self, config: &Config) -> Result<Decoder> {
        Decoder::new(config, &self.resources(&self.catalog.load_full()))
    }

    fn resources<'a>(&'a self, catalog: &'a Catalog) -> Resources<'a> {
        Resources { catalog, cache: &self.cache, limits: &self.limits }
    }

    /// Adds a model from outside the model folder, until the next reload.
    pub(crate) fn add_model(&self, name: &str, path: &Path) -> Result<()> {
        let mut catalog = Catalog::clone(&self.catalog.load());
        catalog.models.insert(name.to_owned(), Arc::new(Model::unpack(&Files::read(path)?)?));
        self.catalog.store(Arc::new(catalog));
        Ok(())
    }

    /// Unpacks the models now rather than in the first request.
    pub(crate) fn warm_up(&self) {
        self.catalog.load().models.values().for_each(|model| model.warm_up());
    }

    pub(crate) fn cache_statistics(&self) -> CacheStatistics {
        self.cache.statistics()
    }
}
