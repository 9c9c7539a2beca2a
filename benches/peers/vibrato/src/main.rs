//! Prints the CPU seconds that vibrato takes to write a text as MeCab would.
//!
//! usage: vibrato-peer DICTIONARY_SOURCE TEXT

use std::error::Error;
use std::fs;
use std::io::Write;
use std::path::Path;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, folder, text] = &arguments[..] else { return Err("give a dictionary and a text".into()) };
    let mut lexicon = String::new();
    for path in fs::read_dir(folder)?.flatten().map(|entry| entry.path()) {
        if path.extension().is_some_and(|extension| extension == "csv") {
            lexicon += &String::from_utf8_lossy(&fs::read(path)?);
        }
    }
    let open = |name| fs::File::open(Path::new(folder).join(name));
    let (matrix, characters, unknown) = (open("matrix.def")?, open("char.def")?, open("unk.def")?);
    let dictionary = vibrato::SystemDictionaryBuilder::from_readers(lexicon.as_bytes(), matrix, characters, unknown)?;
    let (tokenizer, text) = (vibrato::Tokenizer::new(dictionary).max_grouping_len(24), fs::read_to_string(text)?);

    let (mut worker, mut out, mut best) = (tokenizer.new_worker(), Vec::new(), f64::INFINITY);
    for _ in 0..3 {
        let start = cpu_time::ThreadTime::now();
        for line in text.lines() {
            worker.reset_sentence(line);
            worker.tokenize();
            out.clear();
            for token in worker.token_iter() {
                for part in [token.surface(), "\t", token.feature(), "\n"] {
                    out.write_all(part.as_bytes())?;
                }
            }
            std::hint::black_box(&out);
        }
        best = best.min(start.elapsed().as_secs_f64());
    }
    println!("{best}");
    Ok(())
}
