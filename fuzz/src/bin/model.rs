//! The model loader, and decoding with whatever it accepts.
//!
//! An input is a `.gsm` or ARPA file. The checksum is repaired and columns are changed while
//! unpacked, or else nearly every input would stop at the container.

#![no_main]

use std::sync::LazyLock;

use gstar::Engine;
use gstar::api::{Config, Segment};
use gstar_fuzz::{check, give_back, limits, mutate_bytes};
use tempfile::TempDir;

const CHECKSUM: std::ops::Range<usize> = 20..24;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut file = input.to_vec();
    let is_container = file.starts_with(b"gstar\0") && file.len() >= CHECKSUM.end;
    if is_container {
        let rest = [&file[..CHECKSUM.start], &file[CHECKSUM.end..]].concat();
        file[CHECKSUM].copy_from_slice(&crc32fast::hash(&rest).to_le_bytes());
    }
    let path = FOLDER.path().join(if is_container { "fuzzed.gsm" } else { "fuzzed.arpa" });
    std::fs::write(&path, file).unwrap();
    let engine = Engine::open(Some(FOLDER.path()), limits());
    std::fs::remove_file(path).unwrap();
    let Ok(engine) = engine else { return };

    let doubtful = Segment::from_slots([
        vec![("猫", 0.5), ("犬", 0.4), ("ねこ", 0.1)],
        vec![("が", 0.5), ("は", 0.3), ("", 0.2)],
        vec![("走る", 0.6), ("本を読む", 0.3), ("A1𠮷", 0.1)],
        vec![("。", 1.0)],
    ]);
    for options in [r#""nbest": 3, "dependencies": true"#, r#""reading": true"#] {
        let config: Config =
            serde_json::from_str(&format!(r#"{{"model": "fuzzed", {options}}}"#)).unwrap();
        if let Ok(decoder) = engine.decoder(&config) {
            check(&decoder.decode(&doubtful));
            check(&decoder.decode(&Segment::from_text("ねこがはしる")));
        }
    }
});

libfuzzer_sys::fuzz_mutator!(|buffer: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mut random = fastrand::Rng::with_seed(seed.into());
    let Some(mut columns) = unpack(&buffer[..size]).filter(|_| random.u8(..10) > 0) else {
        return libfuzzer_sys::fuzzer_mutate(buffer, size, max_size);
    };
    for _ in 0..random.u8(1..3) {
        let column = random.choice(&mut columns).unwrap();
        let size = column.len();
        mutate_bytes(column);
        // Columns must agree in length, so mostly keep it.
        if random.u8(..4) > 0 {
            column.resize(size, 0);
        }
    }
    let mut file = buffer[..CHECKSUM.end].to_vec();
    for column in columns {
        let packed = zstd::bulk::compress(&column, 1).unwrap();
        file.extend([packed.len(), column.len()].map(|n| (n as u32).to_le_bytes()).concat());
        file.extend(packed);
    }
    give_back(&file, buffer, max_size)
});

fn unpack(file: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (mut rest, mut columns) = (file.get(CHECKSUM.end..)?, Vec::new());
    while let Some(length) = rest.first_chunk() {
        let packed;
        (packed, rest) = rest.get(8..)?.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        columns.push(zstd::bulk::decompress(packed, 1 << 20).ok()?);
    }
    Some(columns).filter(|columns| !columns.is_empty())
}
