//! Loads a `gstar serve` of its own over loopback, and prints what the documentation quotes.
//!
//! `cargo bench --bench load -- [SCENARIO]... [--data DIR]`. Linux only: it reads `/proc`.

mod client;
mod memory;
#[path = "../../tests/it/server/process.rs"]
#[expect(dead_code, reason = "only the tests read the log")]
mod process;
mod speed;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use clap::{Parser, ValueEnum};
use gstar::api::{Config, Preset, Segment, Source};
use prost::Message;

// The server's allocator, so that decoding in process is a fair yardstick.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Args {
    /// [default: all]
    scenarios: Vec<Scenario>,
    /// Holds ocr/ppocrv6-heavy.jsonl.zst
    #[arg(long, default_value = "../shared/data")]
    data: PathBuf,
    /// The length of each timed run
    #[arg(long, default_value = "11")]
    seconds: u64,
    #[arg(long, default_value = "default", value_parser = ["fast", "default", "accurate"])]
    preset: String,
    /// Passed by Cargo
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Scenario {
    /// The time from starting the server to its first answer
    Start,
    /// Lines for each CPU second, through gRPC and in process
    Efficiency,
    /// Lines a second with one thread and two, then latency at 70% of that
    Scaling,
    /// Unary calls at twice capacity
    Overload,
    /// 1,000 open streams, then cancelled
    Streams,
    /// A million frames, and 1 MB of text with no punctuation
    Endless,
}

/// Real OCR lines, and how to send them.
struct Workload {
    config: Config,
    lines: Vec<Line>,
    segments: Vec<Segment>,
    encoded: Vec<Bytes>,
    duration: Duration,
}

#[derive(serde::Deserialize)]
struct Line {
    truth: String,
    frames: Vec<Vec<(String, f32)>>,
}

fn ctc<'a>(frames: impl IntoIterator<Item = &'a Vec<(String, f32)>>) -> Segment {
    let frames = frames.into_iter();
    Segment::from_ctc(frames.map(|frame| frame.iter().map(|(label, p)| (label.as_str(), *p))))
}

impl Workload {
    fn load(args: &Args) -> Self {
        let path = args.data.join("ocr/ppocrv6-heavy.jsonl.zst");
        let file = File::open(&path).unwrap_or_else(|e| panic!("{}: {e}", path.display()));
        let rows = BufReader::new(zstd::Decoder::new(file).unwrap()).lines();
        let lines: Vec<Line> =
            rows.map(|row| serde_json::from_str(&row.unwrap()).unwrap()).collect();
        let segments: Vec<_> = lines.iter().map(|line| ctc(&line.frames)).collect();
        let encoded = segments.iter().map(|segment| segment.encode_to_vec().into()).collect();
        let mut config = Config::default();
        config.profile = Some(Source::named("paddleocr-v6"));
        let preset = format!("PRESET_{}", args.preset.to_uppercase());
        config.set_preset(Preset::from_str_name(&preset).unwrap());
        Self { config, lines, segments, encoded, duration: Duration::from_secs(args.seconds) }
    }

    fn line(&self, index: usize) -> Bytes {
        self.encoded[index % self.encoded.len()].clone()
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let args = Args::parse();
    let work: &Workload = Box::leak(Box::new(Workload::load(&args)));
    let all = args.scenarios.is_empty();
    for scenario in if all { Scenario::value_variants() } else { &args.scenarios } {
        match scenario {
            Scenario::Start => speed::start(work).await,
            Scenario::Efficiency => speed::efficiency(work).await,
            Scenario::Scaling => speed::scaling(work).await,
            Scenario::Overload => speed::overload(work).await,
            Scenario::Streams => memory::streams(work).await,
            Scenario::Endless => memory::endless(work).await,
        }
    }
}
