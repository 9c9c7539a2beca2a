//! The `gstar` command.

fn main() {}
