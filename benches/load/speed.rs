//! Throughput and latency.

use std::hint::black_box;
use std::ops::AddAssign;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use gstar::{Decoder, Engine};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{CancellationHandle, Code};

use crate::memory::{Sampler, resident_mb};
use crate::process::Server;
use crate::{Workload, client};

const STREAMS: usize = 4;
/// Runs that are compared alternate this often, so that a busy spell falls on both.
const ROUNDS: u32 = 11;
/// How long streams get to fill the server's queue before anything is counted.
const RAMP: Duration = Duration::from_millis(100);

/// The lines decoded in a stretch of time.
#[derive(Clone, Copy, Default)]
struct Tally {
    lines: f64,
    seconds: f64,
    cpu_seconds: f64,
}

impl Tally {
    /// Watches a count of lines, and the process that decodes them.
    fn start(lines: &AtomicUsize, process: u32) -> impl FnOnce() -> Self {
        let (before, started, cpu) = (lines.load(Relaxed), Instant::now(), cpu_seconds(process));
        move || Self {
            lines: (lines.load(Relaxed) - before) as f64,
            seconds: started.elapsed().as_secs_f64(),
            cpu_seconds: cpu_seconds(process) - cpu,
        }
    }

    fn lines_a_second(self) -> f64 {
        self.lines / self.seconds
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.lines += other.lines;
        self.seconds += other.seconds;
        self.cpu_seconds += other.cpu_seconds;
    }
}

pub async fn start(work: &Workload) {
    let mut times = Vec::new();
    for _ in 0..ROUNDS {
        let started = Instant::now();
        let server = Server::start("");
        client::decode(&server.channel().await, &work.config, work.line(0)).await.unwrap();
        times.push((started.elapsed(), cpu_seconds(server.child.id()), resident_mb(&server)));
    }
    times.sort_by_key(|(wall, ..)| *wall);
    let (wall, cpu, resident) = times[times.len() / 2];
    println!("start: first answer after {wall:.0?} ({cpu:.2} s of CPU), {resident:.0} MB; median");
}

pub async fn efficiency(work: &'static Workload) {
    let (server, decoder) = (warm_server(work, 1).await, warm_decoder(work));
    let (mut local, mut remote) = (Tally::default(), Tally::default());
    for _ in 0..ROUNDS {
        local += in_process(&decoder, work, 1, work.duration / ROUNDS);
        remote += saturate(&server, work, work.duration / ROUNDS).await;
    }
    let [local, remote] = [local, remote].map(|tally| tally.lines / tally.cpu_seconds);
    println!(
        "efficiency: {local:.0} lines a CPU second in process, {remote:.0} through gRPC: {:.1}%; \
         {:.0} MB resident",
        100.0 * remote / local,
        resident_mb(&server)
    );
}

pub async fn scaling(work: &'static Workload) {
    let servers = [warm_server(work, 1).await, warm_server(work, 2).await];
    let (decoder, mut tallies) = (warm_decoder(work), [[Tally::default(); 2]; 2]);
    for _ in 0..ROUNDS {
        for (nth, server) in servers.iter().enumerate() {
            tallies[0][nth] += in_process(&decoder, work, nth + 1, work.duration / ROUNDS);
            tallies[1][nth] += saturate(server, work, work.duration / ROUNDS).await;
        }
    }
    let rates = tallies.map(|pair| pair.map(Tally::lines_a_second));
    for (way, [one, two]) in ["in process", "through gRPC"].into_iter().zip(rates) {
        let ratio = two / one;
        println!(
            "scaling {way}: {one:.0} lines/s with one thread, {two:.0} with two: {ratio:.2} times"
        );
    }

    let two = rates[1][1];
    let channel = servers[1].channel().await;
    let (mut senders, mut readers) = (Vec::new(), JoinSet::new());
    for _ in 0..4 * STREAMS {
        let (segments, queued) = mpsc::unbounded_channel();
        let (times, mut due) = mpsc::unbounded_channel::<Instant>();
        let requests = UnboundedReceiverStream::new(queued);
        let mut responses = client::stream(&channel, &work.config, requests).await;
        senders.push((segments, times));
        readers.spawn(async move {
            let mut latencies = Vec::new();
            while let Some(response) = responses.message().await.unwrap() {
                response.check();
                latencies.push(due.recv().await.unwrap().elapsed());
            }
            latencies
        });
    }
    arrivals(0.7 * two, work.duration, move |index, due| {
        let (segments, times) = &senders[index % senders.len()];
        times.send(due).unwrap();
        segments.send(work.line(index)).unwrap();
    });
    let latencies = readers.join_all().await.concat();
    println!("latency at 70% of that, {:.0} lines/s: {}", 0.7 * two, percentiles(latencies));
}

pub async fn overload(work: &'static Workload) {
    let server = warm_server(work, 1).await;
    let capacity = saturate(&server, work, work.duration / 2).await.lines_a_second();

    let (channel, duration) = (server.channel().await, 4 * work.duration);
    let (outcomes, mut answers) = mpsc::unbounded_channel();
    let runtime = tokio::runtime::Handle::current();
    let sampler = Sampler::start(&server);
    arrivals(2.0 * capacity, duration, move |index, due| {
        let (channel, outcomes) = (channel.clone(), outcomes.clone());
        runtime.spawn(async move {
            let outcome = client::decode(&channel, &work.config, work.line(index)).await;
            outcomes.send((outcome.map_err(|status| status.code()), due.elapsed())).unwrap();
        });
    });
    let (mut accepted, mut refused) = (Vec::new(), Vec::new());
    while let Some((outcome, latency)) = answers.recv().await {
        match outcome {
            Ok(()) => accepted.push(latency),
            Err(Code::ResourceExhausted) => refused.push(latency),
            Err(code) => panic!("a call failed with {code:?}"),
        }
    }
    let rate = |calls: &[Duration]| calls.len() as f64 / duration.as_secs_f64();
    println!("overload: {:.0} calls/s for {duration:?} at one thread", 2.0 * capacity);
    println!("  accepted {:.0}/s: {}", rate(&accepted), percentiles(accepted));
    println!("  refused {:.0}/s: {}", rate(&refused), percentiles(refused));
    println!("  {}", sampler.finish());
}

async fn warm_server(work: &'static Workload, threads: usize) -> Server {
    let server = Server::start(&format!("--threads {threads}"));
    saturate(&server, work, Duration::from_millis(200)).await;
    server
}

fn warm_decoder(work: &Workload) -> Decoder {
    let decoder = Engine::new().decoder(&work.config).unwrap();
    in_process(&decoder, work, 1, Duration::from_secs(1));
    decoder
}

/// The next line to decode. Every way of decoding takes them in turn, so all get the same mix.
fn next_line(work: &Workload) -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    NEXT.fetch_add(1, Relaxed) % work.segments.len()
}

fn in_process(decoder: &Decoder, work: &Workload, threads: usize, duration: Duration) -> Tally {
    let (lines, end) = (AtomicUsize::new(0), Instant::now() + duration);
    let finish = Tally::start(&lines, std::process::id());
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| {
                while Instant::now() < end {
                    black_box(decoder.decode(&work.segments[next_line(work)]));
                    lines.fetch_add(1, Relaxed);
                }
            });
        }
    });
    finish()
}

/// Sends lines as fast as the server reads. Only the time when every stream is running counts.
async fn saturate(server: &Server, work: &'static Workload, duration: Duration) -> Tally {
    let (channel, answered) = (server.channel().await, Arc::new(AtomicUsize::new(0)));
    let (mut readers, mut handles) = (JoinSet::new(), Vec::new());
    for _ in 0..STREAMS {
        let lines = tokio_stream::iter(std::iter::repeat_with(|| work.line(next_line(work))));
        let (mut responses, handle) =
            client::cancellable_stream(&channel, &work.config, lines).await;
        let answered = answered.clone();
        handles.push(handle);
        readers.spawn(async move {
            loop {
                responses.message().await.unwrap().unwrap().check();
                answered.fetch_add(1, Relaxed);
            }
        });
    }
    tokio::time::sleep(RAMP).await;
    let finish = Tally::start(&answered, server.child.id());
    tokio::time::sleep(duration).await;
    let tally = finish();
    assert!(readers.try_join_next().is_none(), "a stream failed");
    readers.shutdown().await;
    handles.into_iter().for_each(CancellationHandle::cancel);
    server.until_idle().await;
    tally
}

/// Calls `arrive` at random times, whether or not the server keeps up. Latency counts from the
/// time that was due, so a late generator cannot hide a slow server.
fn arrivals(
    per_second: f64,
    duration: Duration,
    mut arrive: impl FnMut(usize, Instant) + Send + 'static,
) {
    std::thread::spawn(move || {
        let (started, mut random) = (Instant::now(), fastrand::Rng::with_seed(1));
        let mut due = started;
        for index in 0..(per_second * duration.as_secs_f64()) as usize {
            due += Duration::from_secs_f64(-(1.0 - random.f64()).ln() / per_second);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            arrive(index, due);
        }
    });
}

fn percentiles(mut latencies: Vec<Duration>) -> String {
    latencies.sort();
    let at = |percent: usize| latencies.get(latencies.len() * percent / 100);
    at(50).zip(at(99)).map_or("none".into(), |(p50, p99)| format!("p50 {p50:.2?}, p99 {p99:.2?}"))
}

/// User and system time of all of a process's threads.
fn cpu_seconds(process: u32) -> f64 {
    const TICKS_A_SECOND: f64 = 100.0;
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let fields = stat.rsplit(") ").next().unwrap().split(' ').skip(11).take(2);
    fields.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_A_SECOND
}
