//! Memory under many streams, and under endless ones.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gstar::api::Segment;
use prost::Message;
use tokio_stream::StreamExt;

use crate::process::Server;
use crate::{Workload, client, ctc};

const STREAMS: usize = 1000;
const FRAMES: usize = 1_000_000;
const TEXT_BYTES: usize = 1_000_000;

pub async fn streams(work: &'static Workload) {
    let server = Server::start("");
    let channel = server.channel().await;
    client::decode(&channel, &work.config, work.line(0)).await.unwrap();
    print!("streams: {:.0} MB before", resident_mb(&server));
    for _ in 0..3 {
        let mut open = Vec::new();
        for index in 0..STREAMS {
            let one_line = tokio_stream::once(work.line(index)).chain(tokio_stream::pending());
            let (mut responses, handle) =
                client::cancellable_stream(&channel, &work.config, one_line).await;
            responses.message().await.unwrap().unwrap().check();
            open.push((responses, handle));
        }
        let count = server.metric("gstar_open_calls");
        print!("; {count} open in {:.0} MB", resident_mb(&server));
        let cancelled = Instant::now();
        open.into_iter().for_each(|(_, handle)| handle.cancel());
        server.until_idle().await;
        print!(", gauges at 0 {:.0?} after cancelling", cancelled.elapsed());
    }
    println!();
}

pub async fn endless(work: &'static Workload) {
    let mut frames = work.lines.iter().flat_map(|line| &line.frames).cycle();
    let chunks = (0..FRAMES / 100).map(move |_| ctc(frames.by_ref().take(100)));
    one_segment(work, "a million frames", chunks).await;

    let letters = work.lines.iter().flat_map(|line| line.truth.chars());
    let letters = letters.filter(|letter| letter.is_alphabetic() && letter.len_utf8() == 3);
    let text: Vec<char> = letters.cycle().take(TEXT_BYTES.div_ceil(3)).collect();
    let piece = |letters: &[char]| Segment::from_text(String::from_iter(letters));
    let chunks: Vec<_> = text.chunks(1000).map(piece).collect();
    one_segment(work, "1 MB of text, no punctuation", chunks.into_iter()).await;

    for omit_words in [true, false] {
        let (server, mut config) = (Server::start(""), work.config.clone());
        config.omit_words = omit_words;
        let whole = piece(&text).encode_to_vec().into();
        client::decode(&server.channel().await, &config, whole).await.unwrap();
        let peak = status_mb(server.child.id(), "VmHWM:");
        println!("  the same in one message and one result, omit_words {omit_words}: {peak:.0} MB");
    }
}

/// Sends one segment in chunks to a new server, which commits its pieces as it goes.
async fn one_segment(
    work: &Workload,
    name: &str,
    chunks: impl Iterator<Item = Segment> + Send + 'static,
) {
    let (server, mut config) = (Server::start(""), work.config.clone());
    config.commit_pieces = true;
    let channel = server.channel().await;
    client::decode(&channel, &work.config, work.line(0)).await.unwrap();
    let messages = chunks.map(|mut chunk| {
        chunk.partial = true;
        Bytes::from(chunk.encode_to_vec())
    });
    let sampler = Sampler::start(&server);
    let responses = client::stream(&channel, &config, tokio_stream::iter(messages)).await;
    let pieces = client::drain(responses).await;
    println!("endless: {name}, {pieces} pieces; {}", sampler.finish());
}

/// Watches a server's resident memory.
pub struct Sampler(mpsc::Sender<()>, JoinHandle<Vec<f64>>);

impl Sampler {
    pub fn start(server: &Server) -> Self {
        let (process, (stop, stopped)) = (server.child.id(), mpsc::channel());
        let thread = std::thread::spawn(move || {
            let interval = Duration::from_millis(10);
            let running =
                |_: &f64| stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout);
            std::iter::repeat_with(|| status_mb(process, "VmRSS:")).take_while(running).collect()
        });
        Self(stop, thread)
    }

    pub fn finish(self) -> String {
        drop(self.0);
        let samples = self.1.join().unwrap();
        let quarters = samples.chunks(samples.len().div_ceil(4).max(1));
        let peaks = quarters.map(|quarter| quarter.iter().copied().fold(0.0, f64::max));
        format!("peak MB in each quarter of the run: {:.0?}", peaks.collect::<Vec<_>>())
    }
}

pub fn resident_mb(server: &Server) -> f64 {
    status_mb(server.child.id(), "VmRSS:")
}

fn status_mb(process: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() * 1024.0 / 1e6
}
