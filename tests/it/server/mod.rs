//! `gstar serve`, as its clients see it. Each test has a server of its own.

mod calls;
mod lifecycle;
mod limits;
mod process;
mod remote;
mod security;
mod tonic_traps;

use gstar::api::recognizer_client::RecognizerClient;
use gstar::api::streaming_decode_request::Request;
use gstar::api::*;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Streaming};
use tonic_types::StatusExt;

use self::process::{PATIENCE, Server, until};

type Client = RecognizerClient<Channel>;

/// Lets `endless_work` run until it is stopped.
const NO_WORK_LIMIT: &str = "--max-work 1000000000000000";

impl Server {
    async fn client(&self) -> Client {
        RecognizerClient::new(self.channel().await)
    }

    fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.child.id());
        assert!(
            std::process::Command::new("sh").args(["-c", &command]).status().unwrap().success()
        );
    }

    async fn exits_well(&mut self) {
        until(|| self.child.try_wait().unwrap().is_some()).await;
        assert!(self.child.wait().unwrap().success());
    }

    /// Waits for a log line that holds `text`.
    async fn logged(&self, text: &str) -> serde_json::Value {
        let find = || self.log.lock().unwrap().iter().find(|line| line.contains(text)).cloned();
        until(|| find().is_some()).await;
        serde_json::from_str(&find().unwrap()).unwrap()
    }

    /// Keeps a thread busy until the call is dropped.
    async fn occupy(&self, client: &Client) -> Call {
        let (config, segment) = endless_work();
        let mut call = Call::open(client, config).await;
        call.ask(Segment::default()).await;
        self.until_metric("gstar_busy_threads", 0.0).await;
        call.send(segment);
        self.until_metric("gstar_busy_threads", 1.0).await;
        call
    }

    #[track_caller]
    fn until_metric(&self, prefix: &str, value: f64) -> impl Future<Output = ()> {
        until(move || self.metric(prefix) == value)
    }
}

/// 東京に行く, with the second character misread.
fn misread(id: &str) -> Segment {
    let certain = |label| vec![(label, 1.0)];
    let doubtful = vec![("亰", 0.55), ("京", 0.45)];
    let mut segment =
        Segment::from_slots([certain("東"), doubtful, certain("に"), certain("行"), certain("く")]);
    segment.id = id.into();
    segment
}

fn chunk(text: &str) -> Segment {
    let mut segment = Segment::from_text(text);
    segment.partial = true;
    segment
}

/// A segment that takes minutes.
fn endless_work() -> (Config, Segment) {
    let mut config = Config::default();
    config.set_preset(Preset::Exact);
    let labels =
        ["の", "に", "は", "を", "た", "が", "で", "て", "と", "し", "れ", "さ", "い", "る"];
    (config, Segment::from_slots((0..20_000).map(|_| labels.map(|label| (label, 0.07)))))
}

fn batch(config: Config, segments: impl IntoIterator<Item = Segment>) -> DecodeRequest {
    let mut request = DecodeRequest::default();
    request.config = Some(config);
    request.segments = segments.into_iter().collect();
    request
}

async fn decode(client: &Client, segment: Segment) -> Result<SegmentResult, tonic::Status> {
    let response = client.clone().decode(batch(Config::default(), [segment])).await?;
    Ok(response.into_inner().results.remove(0))
}

/// A failed call's code, and the reason in its details.
fn failure(status: &tonic::Status) -> (Code, String) {
    (status.code(), status.get_details_error_info().map(|info| info.reason).unwrap_or_default())
}

/// An open stream. Dropping it cancels it.
#[derive(Debug)]
struct Call {
    requests: Option<mpsc::UnboundedSender<StreamingDecodeRequest>>,
    responses: Streaming<StreamingDecodeResponse>,
}

impl Call {
    async fn open(client: &Client, config: Config) -> Self {
        let call = Self::with_headers(client, &[]).await.unwrap();
        call.send_request(Request::Config(config));
        call
    }

    /// Returns once the response headers have come.
    async fn with_headers(
        client: &Client,
        headers: &[(&'static str, &str)],
    ) -> Result<Self, tonic::Status> {
        let (sender, receiver) = mpsc::unbounded_channel();
        let mut request = tonic::Request::new(UnboundedReceiverStream::new(receiver));
        for (name, value) in headers {
            request.metadata_mut().insert(*name, value.parse().unwrap());
        }
        let responses = client.clone().streaming_decode(request).await?.into_inner();
        Ok(Self { requests: Some(sender), responses })
    }

    fn send_request(&self, content: Request) {
        let mut request = StreamingDecodeRequest::default();
        request.request = Some(content);
        // If the call has ended, its responses say why.
        let _ = self.requests.as_ref().unwrap().send(request);
    }

    fn send(&self, segment: Segment) {
        self.send_request(Request::Segment(segment));
    }

    async fn next(&mut self) -> Result<Option<SegmentResult>, tonic::Status> {
        let response = tokio::time::timeout(PATIENCE, self.responses.message()).await.unwrap()?;
        Ok(response.map(|response| response.result.unwrap()))
    }

    async fn result(&mut self) -> SegmentResult {
        self.next().await.unwrap().unwrap()
    }

    async fn ask(&mut self, segment: Segment) -> SegmentResult {
        self.send(segment);
        self.result().await
    }

    async fn fails(&mut self) -> (Code, String) {
        failure(&self.next().await.unwrap_err())
    }

    /// Stops sending, and reads to a clean end.
    async fn finish(mut self) -> Vec<SegmentResult> {
        self.requests = None;
        let mut results = Vec::new();
        while let Some(result) = self.next().await.unwrap() {
            results.push(result);
        }
        results
    }
}
