//! Models on disk and in memory.

pub(crate) mod container;
