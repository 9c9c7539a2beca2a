//! Turns an OCR or speech recognizer's lattice into the most probable sentence and its parse.
//!
//! ```
//! use gstar::Engine;
//! use gstar::api::{Config, Segment};
//!
//! let decoder = Engine::new().decoder(&Config::default())?;
//! let result = decoder.decode(&Segment::from_slots([
//!     vec![("東", 1.0)],
//!     vec![("亰", 0.55), ("京", 0.45)],
//!     vec![("へ", 1.0)],
//! ]));
//! assert_eq!(result.recognizer_text, "東亰へ");
//! assert_eq!(result.text(), "東京へ");
//! assert_eq!(result.alternatives[0].words[0].reading, "とうきょう");
//! # Ok::<(), gstar::Error>(())
//! ```
//!
//! An [`Engine`] holds the models. It makes a [`Decoder`] from an [`api::Config`], and that decodes
//! [`api::Segment`]s, whole or through a [`Stream`]. The built-in Japanese model takes about
//! 200 MB once unpacked, which all engines of a process share.
//!
//! The messages implement the traits of prost 0.14 and serde. That [`Limits`] also implements
//! clap's is a detail of the `gstar` command, and no part of this API.

mod align;
pub mod api;
mod budget;
mod bunsetsu;
mod channel;
mod cli;
mod context;
mod dependency;
mod engine;
mod error;
mod feature;
mod formats;
mod inspector;
mod lattice;
mod math;
mod model;
mod nesting;
mod ngram;
mod pattern;
mod pcfg;
mod phrase;
mod preference;
mod prefetch;
mod script;
mod search;
mod server;
mod treebank;
mod trie;

pub use budget::Cancel;
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use engine::{Decoder, Engine, Limits, Stream};
pub use error::{Error, ErrorKind, Result};
#[cfg(fuzzing)]
#[doc(hidden)]
pub use server::fuzzing;
