//! Throughput and latency.

use std::hint::black_box;
use std::time::{Duration, Instant};

use gstar::Engine;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Code;

use crate::memory::{Sampler, resident_mb};
use crate::process::Server;
use crate::{Workload, client};

const STREAMS: usize = 4;
/// Runs that are compared alternate this often, so that a busy spell falls on both.
const ROUNDS: u32 = 5;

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
    let server = warm_server(work, 1).await;
    let decoder = Engine::new().decoder(&work.config).unwrap();
    let pass = || work.segments.iter().for_each(|segment| drop(black_box(decoder.decode(segment))));
    pass();
    let (mut local, mut remote) = ((0, 0.0), (0, 0.0));
    for _ in 0..ROUNDS {
        let (started, before) = (Instant::now(), cpu_seconds(std::process::id()));
        while started.elapsed() < work.duration / ROUNDS {
            pass();
            local.0 += work.segments.len();
        }
        local.1 += cpu_seconds(std::process::id()) - before;
        let before = cpu_seconds(server.child.id());
        remote.0 += saturate(&server, work, work.duration / ROUNDS).await;
        remote.1 += cpu_seconds(server.child.id()) - before;
    }
    let [local, remote] = [local, remote].map(|(lines, seconds)| lines as f64 / seconds);
    println!(
        "efficiency: {local:.0} lines a CPU second in process, {remote:.0} through gRPC: {:.1}%; \
         {:.0} MB resident",
        100.0 * remote / local,
        resident_mb(&server)
    );
}

pub async fn scaling(work: &'static Workload) {
    let servers = [warm_server(work, 1).await, warm_server(work, 2).await];
    let mut totals = [(0, 0.0); 2];
    for _ in 0..ROUNDS {
        for (server, total) in servers.iter().zip(&mut totals) {
            let started = Instant::now();
            total.0 += saturate(server, work, work.duration / ROUNDS).await;
            total.1 += started.elapsed().as_secs_f64();
        }
    }
    let [one, two] = totals.map(|(lines, seconds)| lines as f64 / seconds);
    println!(
        "scaling: {one:.0} lines/s with one thread, {two:.0} with two: {:.2} times",
        two / one
    );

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
    let started = Instant::now();
    let lines = saturate(&server, work, work.duration / 2).await;
    let capacity = lines as f64 / started.elapsed().as_secs_f64();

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

/// Sends whole passes over the lines, as fast as the server reads. Returns how many it answered.
async fn saturate(server: &Server, work: &'static Workload, duration: Duration) -> usize {
    let (channel, end) = (server.channel().await, Instant::now() + duration);
    let mut streams = JoinSet::new();
    for first in 0..STREAMS {
        let share = move |_| (first..work.encoded.len()).step_by(STREAMS).map(|i| work.line(i));
        let lines = (0..).take_while(move |_| Instant::now() < end).flat_map(share);
        let responses = client::stream(&channel, &work.config, tokio_stream::iter(lines)).await;
        streams.spawn(client::drain(responses));
    }
    streams.join_all().await.into_iter().sum()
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
