//! Prometheus metrics. Every label takes its values from a fixed list, never from a request.

use std::time::Duration;

use metrics::{Counter, Gauge, Histogram, Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::backend::{Backend, Method};
use super::status::Reason;
use crate::api::{SegmentResult, Stage, Status};

const SECONDS_BUCKETS: [f64; 16] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5,
    10.0, 60.0,
];
const METADATA: Metadata = Metadata::new(module_path!(), Level::INFO, None);

/// Handles to the metrics, looked up once.
pub(super) struct Metrics {
    registry: Registry,
    open_calls: [Gauge; Method::ALL.len()],
    call_seconds: [Histogram; Method::ALL.len()],
    good_calls: [Counter; Method::ALL.len()],
    segments: [Counter; 3],
    corrected_segments: Counter,
    corrected_words: Counter,
    decode_seconds: Histogram,
    pub(super) queue_wait: Histogram,
    pub(super) threads: Gauge,
    pub(super) connections: Gauge,
    pub(super) unauthenticated: Counter,
    pub(super) reloads: Counter,
    pub(super) reload_errors: Gauge,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&SECONDS_BUCKETS);
        let registry = Registry(builder.expect("there are buckets").build_recorder());
        let method = |method: Method| [("method", method.name())];
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        registry.gauge("gstar_build_info", &version, "The server's version").set(1);
        // A series that starts at 0 lets `rate` see its first event.
        for failure in [Reason::Overloaded, Reason::Internal] {
            Method::ALL.into_iter().for_each(|method| drop(registry.calls(method, Some(failure))));
        }
        Self {
            open_calls: Method::ALL.map(|each| {
                registry.gauge("gstar_open_calls", &method(each), "Calls and streams now open")
            }),
            call_seconds: Method::ALL.map(|each| {
                let help = "Time from a call's admission to its end";
                registry.histogram("gstar_call_seconds", &method(each), help)
            }),
            good_calls: Method::ALL.map(|each| registry.calls(each, None)),
            segments: ["ok", "no_match", "error"].map(|status| {
                registry.counter("gstar_segments_total", &[("status", status)], "Final results")
            }),
            corrected_segments: registry.counter(
                "gstar_corrected_segments_total",
                &[],
                "Final results whose text differs from the recognizer's",
            ),
            corrected_words: registry.counter(
                "gstar_corrected_words_total",
                &[],
                "Words sent that differ from the recognizer's",
            ),
            decode_seconds: registry.histogram(
                "gstar_decode_seconds",
                &[],
                "Time on a thread for one segment or chunk",
            ),
            queue_wait: registry.histogram(
                "gstar_queue_wait_seconds",
                &[],
                "Time that a call's turn waited for a thread",
            ),
            threads: registry.gauge("gstar_threads", &[], "The value of --threads"),
            connections: registry.gauge("gstar_open_connections", &[], "Open gRPC connections"),
            unauthenticated: registry.counter(
                "gstar_unauthenticated_total",
                &[],
                "Requests refused for a missing or wrong token",
            ),
            reloads: registry.counter("gstar_reloads_total", &[], "Reloads of changed files"),
            reload_errors: registry.gauge(
                "gstar_reload_errors",
                &[],
                "Files that the last reload refused, whose old versions are still in use",
            ),
            registry,
        }
    }

    pub(super) fn open_calls(&self, method: Method) -> &Gauge {
        &self.open_calls[method as usize]
    }

    pub(super) fn call_seconds(&self, method: Method) -> &Histogram {
        &self.call_seconds[method as usize]
    }

    pub(super) fn count_call(&self, method: Method, failure: Option<Reason>) {
        match failure {
            None => self.good_calls[method as usize].increment(1),
            Some(_) => self.registry.calls(method, failure).increment(1),
        }
    }

    /// Counts what one segment or chunk yielded.
    pub(super) fn count_results(&self, results: &[SegmentResult], took: Duration) {
        self.decode_seconds.record(took);
        for result in results.iter().filter(|result| result.stage() != Stage::Interim) {
            let words = result.alternatives.first().map_or(&[][..], |best| &best.words);
            let corrected = words.iter().filter(|word| word.corrected).count();
            self.corrected_words.increment(corrected as u64);
            if result.stage() == Stage::Final {
                let [ok, no_match, error] = &self.segments;
                match result.status() {
                    Status::Ok => ok.increment(1),
                    Status::NoMatch => no_match.increment(1),
                    _ => error.increment(1),
                }
                if result.status() == Status::Ok && result.text() != result.recognizer_text {
                    self.corrected_segments.increment(1);
                }
            }
        }
    }

    /// Folds samples into their histograms. Until then each one takes memory.
    pub(super) fn tidy(&self) {
        self.registry.0.handle().run_upkeep();
    }
}

/// The text that Prometheus scrapes.
pub(super) fn render(backend: &Backend) -> String {
    let registry = &backend.metrics.registry;
    let gauge = |name, help, value: usize| registry.gauge(name, &[], help).set(value as f64);
    let counter = |name, help, value| registry.counter(name, &[], help).absolute(value);
    let load = backend.pool.load();
    gauge("gstar_queued_calls", "Calls waiting for a thread", load.waiting);
    gauge("gstar_busy_threads", "Threads that are decoding", load.running);
    gauge("gstar_long_parses", "Parses moved aside to a spare thread", load.moved_aside);
    let cache = backend.engine.cache_statistics();
    counter("gstar_cache_hits_total", "Sources found compiled in the cache", cache.hits);
    counter("gstar_cache_misses_total", "Sources that had to be compiled", cache.misses);
    gauge("gstar_cache_entries", "Compiled sources in the cache", cache.entries);
    gauge("gstar_cache_bytes", "The size of the cached sources", cache.bytes);
    counter("gstar_dropped_log_lines_total", "Lines lost to a slow log", super::log::dropped());
    registry.0.handle().render()
}

type Labels<'a> = &'a [(&'static str, &'static str)];

/// One server's own recorder, so that nothing is global.
struct Registry(PrometheusRecorder);

impl Registry {
    fn calls(&self, method: Method, failure: Option<Reason>) -> Counter {
        let labels = [("method", method.name()), ("outcome", failure.map_or("OK", Reason::name))];
        self.counter("gstar_calls_total", &labels, "Calls ended or refused")
    }

    fn counter(&self, name: &'static str, labels: Labels, help: &'static str) -> Counter {
        self.0.describe_counter(name.into(), None, help.into());
        self.0.register_counter(&key(name, labels), &METADATA)
    }

    fn gauge(&self, name: &'static str, labels: Labels, help: &'static str) -> Gauge {
        self.0.describe_gauge(name.into(), None, help.into());
        self.0.register_gauge(&key(name, labels), &METADATA)
    }

    fn histogram(&self, name: &'static str, labels: Labels, help: &'static str) -> Histogram {
        self.0.describe_histogram(name.into(), None, help.into());
        self.0.register_histogram(&key(name, labels), &METADATA)
    }
}

fn key(name: &'static str, labels: Labels) -> Key {
    let labels = labels.iter().map(|&(name, value)| Label::from_static_parts(name, value));
    Key::from_parts(name, labels.collect::<Vec<_>>())
}
