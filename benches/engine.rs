//! How the engine's time grows with its input, and what a dense matrix costs. The input is made up.

use std::hint::black_box;

use gstar::api::segment::Input;
use gstar::api::{Config, DenseFrames, Frames, Segment, Weights};
use gstar::{Decoder, Engine, Result};

const TEXT: &str = "昨日は朝から雨が降っていたので、駅前の喫茶店で本を読んで過ごした。";
const CLASSES: usize = 18_000;
const FRAMES: usize = 150;
/// The most that a class gets when the recognizer has no thought of it.
const NOISE: f32 = 1e-8;

/// The least CPU seconds of several runs.
fn seconds(mut work: impl FnMut()) -> f64 {
    let mut time = || {
        let start = cpu_time::ThreadTime::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..15).map(|_| time()).fold(f64::INFINITY, f64::min)
}

fn decoding(decoder: &Decoder, segment: &Segment) -> f64 {
    seconds(|| assert!(black_box(decoder.decode(segment)).error.is_none()))
}

/// The text, repeated, with `rivals` wrong kanji in each slot whose scores fall off as a recognizer's do.
fn slots(labels: &[String], repeats: usize, rivals: usize) -> Segment {
    let slot = |(label, seed)| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let wrong = (1..=rivals)
            .map(move |rank| (labels[rng.usize(1..3000)].as_str(), 0.3 / (rank * rank) as f32));
        [(label, 0.5)].into_iter().chain(wrong)
    };
    Segment::from_slots(
        (0..repeats).flat_map(|_| TEXT.split_inclusive(|_| true).zip(0..).map(slot)),
    )
}

fn scaling(engine: &Engine, labels: &[String]) -> Result<()> {
    let decoder = engine.decoder(&Config::default())?;
    let time = |repeats, rivals| decoding(&decoder, &slots(labels, repeats, rivals));
    for repeats in [1, 10, 100] {
        let (length, ratio) =
            (repeats * TEXT.chars().count(), time(10 * repeats, 4) / time(repeats, 4));
        println!("{length} characters to ten times as many: {ratio:.1} times the time");
    }
    for candidates in [2, 5, 20] {
        let ratio = time(1, 10 * candidates - 1) / time(1, candidates - 1);
        println!("{candidates} candidates to ten times as many: {ratio:.1} times the time");
    }
    Ok(())
}

/// Selection has no entry point of its own. Its time is that of decoding the matrix, less that of
/// decoding the same frames with their candidates already picked out.
fn dense(engine: &Engine, labels: &[String]) -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut row = |frame| {
        let mut row: Vec<f32> = (0..CLASSES).map(|_| NOISE * rng.f32()).collect();
        (1..8).for_each(|rank| row[rng.usize(1..CLASSES)] = 0.1f32.powi(rank));
        row[if frame % 4 == 0 { rng.usize(1..CLASSES) } else { 0 }] = 0.88;
        row
    };
    let rows: Vec<_> = (0..FRAMES).map(&mut row).collect();
    let picked = Segment::from_ctc(rows.iter().map(|row| {
        let candidates = labels.iter().map(String::as_str).zip(row.iter().copied());
        candidates.filter(|&(_, score)| score > NOISE)
    }));
    let (mut matrix, mut frames, mut whole) =
        (DenseFrames::default(), Frames::default(), Segment::default());
    matrix.data = rows.iter().flatten().flat_map(|score| score.to_le_bytes()).collect();
    let data = matrix.data.clone();
    frames.dense = Some(matrix);
    whole.input = Some(Input::Ctc(frames));

    let (mut config, mut weights) = (Config::default(), Weights::default());
    weights.language = Some(0.0);
    (config.labels, config.weights) = (labels.to_vec(), Some(weights));
    (config.omit_words, config.omit_confidence) = (true, true);
    let decoder = engine.decoder(&config)?;
    assert_eq!(decoder.decode(&whole), decoder.decode(&picked));
    let pass = || {
        let words = black_box(data.as_chunks().0).iter();
        _ = black_box(words.fold(0, |sum, &word| sum ^ u64::from_le_bytes(word)))
    };
    let mut least = [f64::INFINITY; 3];
    for _ in 0..20 {
        let times = [seconds(pass), decoding(&decoder, &whole), decoding(&decoder, &picked)];
        least = std::array::from_fn(|nth| least[nth].min(1e3 * times[nth]));
    }
    let [pass, whole, picked] = least;
    println!(
        "{FRAMES} frames of {CLASSES} classes: a plain pass takes {pass:.3} ms; selection {:.3} ms, \
         {:.2} times that; the whole decode without correction {whole:.3} ms, {:.2} times",
        whole - picked,
        (whole - picked) / pass,
        whole / pass
    );
    Ok(())
}

fn main() -> Result<()> {
    let kanji = ('\u{4e00}'..).map(String::from);
    let labels: Vec<String> = [String::new()].into_iter().chain(kanji).take(CLASSES).collect();
    let engine = Engine::new();
    scaling(&engine, &labels)?;
    dense(&engine, &labels)
}
