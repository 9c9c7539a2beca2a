//! A client that costs little CPU, since it shares the cores with the server.

use bytes::Bytes;
use gstar::api::Config;
use http::uri::PathAndQuery;
use tokio_stream::{Stream, StreamExt};
use tonic::client::Grpc;
use tonic::transport::Channel;
use tonic::{CancellationHandle, Status, Streaming};
use tonic_prost::ProstCodec;

/// Either kind of request, with its segment already encoded.
#[derive(prost::Message)]
struct Request {
    #[prost(message, optional, tag = "1")]
    config: Option<Config>,
    #[prost(bytes = "bytes", optional, tag = "2")]
    segment: Option<Bytes>,
}

/// Either kind of response, with its result left unparsed but for the status.
#[derive(prost::Message)]
pub struct Response {
    #[prost(message, required, tag = "1")]
    result: Outcome,
}

#[derive(prost::Message)]
struct Outcome {
    #[prost(int32, tag = "2")]
    status: i32,
}

impl Response {
    /// Failing fast must not pass for decoding fast.
    pub fn check(&self) {
        assert_eq!(self.result.status, gstar::api::Status::Ok as i32);
    }
}

async fn ready(channel: &Channel) -> Grpc<Channel> {
    let mut grpc = Grpc::new(channel.clone()).max_decoding_message_size(usize::MAX);
    grpc.ready().await.unwrap();
    grpc
}

pub async fn decode(channel: &Channel, config: &Config, segment: Bytes) -> Result<(), Status> {
    let request = Request { config: Some(config.clone()), segment: Some(segment) };
    let path = PathAndQuery::from_static("/gstar.v1.Recognizer/Decode");
    let codec = ProstCodec::<Request, Response>::default();
    ready(channel).await.unary(tonic::Request::new(request), path, codec).await?.get_ref().check();
    Ok(())
}

pub async fn stream(
    channel: &Channel,
    config: &Config,
    segments: impl Stream<Item = Bytes> + Send + 'static,
) -> Streaming<Response> {
    cancellable_stream(channel, config, segments).await.0
}

pub async fn cancellable_stream(
    channel: &Channel,
    config: &Config,
    segments: impl Stream<Item = Bytes> + Send + 'static,
) -> (Streaming<Response>, CancellationHandle) {
    let first = Request { config: Some(config.clone()), segment: None };
    let rest = segments.map(|segment| Request { config: None, segment: Some(segment) });
    let mut requests = tonic::Request::new(tokio_stream::once(first).chain(rest));
    let handle = requests.cancellation_handle();
    let path = PathAndQuery::from_static("/gstar.v1.Recognizer/StreamingDecode");
    let call = ready(channel).await.streaming(requests, path, ProstCodec::default()).await;
    (call.unwrap().into_inner(), handle)
}

/// Reads a stream to its end, and counts its results.
pub async fn drain(mut responses: Streaming<Response>) -> usize {
    let mut count = 0;
    while let Some(response) = responses.message().await.unwrap() {
        response.check();
        count += 1;
    }
    count
}
