//! Analysing plain text and reading treebanks, for training and evaluating parsers and patterns.

use std::io::{self, BufRead, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use rayon::prelude::*;

use super::progress;
use crate::api::{Alternative, Config, Segment};
use crate::formats::knp;
use crate::formats::text::Encoding;
use crate::treebank::Sentence;
use crate::{Decoder, Engine, Error, Result};

/// Lines that are analysed together, on all cores.
const BATCH: usize = 2048;

#[derive(Debug, clap::Args)]
#[group(id = "analyser")]
pub(super) struct Args {
    /// The folder of the model that analyses text [default: the built-in one]
    #[arg(long, value_name = "DIR")]
    model: Option<PathBuf>,
    /// The files' encoding [default: detected]
    #[arg(long, value_name = "NAME")]
    pub(super) encoding: Option<Encoding>,
}

/// Finds the words and bunsetsu of whole sentences.
pub(super) struct Analyser {
    pub(super) decoder: Decoder,
    encoding: Option<Encoding>,
}

impl Args {
    /// `dependencies` asks for heads too.
    pub(super) fn analyser(&self, dependencies: bool) -> Result<Analyser> {
        let engine = Engine::new();
        let mut config = Config {
            dependencies,
            whole_sentences: true,
            omit_confidence: true,
            ..Config::default()
        };
        if let Some(path) = &self.model {
            config.model = path.to_string_lossy().into();
            engine.add_model(&config.model, path)?;
        }
        Ok(Analyser { decoder: engine.decoder(&config)?, encoding: self.encoding })
    }

    pub(super) fn names_model(&self) -> bool {
        self.model.is_some()
    }
}

/// The sentences of a KNP file.
pub(super) fn treebank(path: &Path, encoding: Option<Encoding>) -> Result<Vec<Sentence>> {
    let sentences = knp::Reader::new(progress::open(path, encoding)?);
    sentences.collect::<Result<_>>().map_err(|error| error.at(path.display()))
}

impl Analyser {
    pub(super) fn analyse(&self, text: &str) -> Result<Alternative> {
        let result = self.decoder.decode(&Segment::from_text(text));
        if let Some(failure) = result.error {
            return Err(Error::invalid(failure.message));
        }
        let best = result.alternatives.into_iter().next().unwrap_or_default();
        if best.bunsetsu.is_empty() && !text.trim().is_empty() {
            return Err(Error::invalid("--model: it has no bunsetsu grammar to analyse text with"));
        }
        Ok(best)
    }

    /// What `map` makes of each line of the files that is not blank, in order.
    pub(super) fn lines<'a, T: Send + 'a>(
        &'a self,
        paths: &'a [PathBuf],
        map: &'a (impl Fn(Alternative) -> T + Sync),
    ) -> Result<impl Iterator<Item = Result<T>> + 'a> {
        let open = |path: &'a PathBuf| Ok((path, progress::open(path, self.encoding)?));
        let files = paths.iter().map(open).collect::<Result<Vec<_>>>()?;
        let lines = files
            .into_iter()
            .flat_map(|(path, text)| text.lines().zip(1u64..).map(move |line| (path, line)));
        let mut lines =
            lines.filter(|(_, (line, _))| !line.as_ref().is_ok_and(|line| line.trim().is_empty()));
        let batches = std::iter::from_fn(move || {
            let batch: Vec<_> = lines.by_ref().take(BATCH).collect();
            let analysed = batch.into_par_iter().map(|(path, (line, number))| {
                let line = line.map_err(|error| Error::io(path, error))?;
                let place =
                    |error: Error| error.at(format_args!("{}: line {number}", path.display()));
                self.analyse(line.trim()).map(map).map_err(place)
            });
            Some(analysed.collect::<Vec<_>>()).filter(|batch| !batch.is_empty())
        });
        Ok(batches.flatten())
    }
}

/// Prints a command's whole output. A reader that leaves early is no failure.
pub(super) fn print(output: &str) -> Result<ExitCode> {
    match io::stdout().write_all(output.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::io("standard output", error))
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}
