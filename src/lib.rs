//! Turns an OCR or speech recognizer's lattice into the most probable sentence and its parse.

pub mod api;
mod budget;
mod error;
mod lattice;
mod math;
mod model;
mod script;

pub use budget::Cancel;
pub use error::{Error, ErrorKind, Result};
