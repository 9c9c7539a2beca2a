//! Compiles the API with protox, so that building needs no `protoc`.

use std::error::Error;
use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let descriptors = protox::compile(["gstar/v1/recognizer.proto"], ["proto"])?;
    let encoded = descriptors.encode_to_vec();
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("descriptors.bin"), &encoded)?;

    // Non-exhaustive, so that a new field or variant breaks no caller.
    tonic_prost_build::configure()
        .type_attribute(".", "#[non_exhaustive]")
        .btree_map(".")
        .bytes(".gstar.v1.DenseFrames.data")
        .compile_fds(descriptors)?;
    pbjson_build::Builder::new()
        .register_descriptors(&encoded)?
        .btree_map(["."])
        .build(&[".gstar"])?;
    Ok(())
}
