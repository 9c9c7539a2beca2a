//! Tests of the library and the binary as their users see them. One binary links faster than many.

mod correction;
mod decode;
mod engine;
mod grammars;
mod knowledge;
mod models;
mod server;
mod streaming;
mod support;
mod syntax;
