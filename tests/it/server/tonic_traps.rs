//! Five ways in which tonic's stock server would fail gstar's clients, each beside what gstar
//! does. If one of the first halves fails, tonic has changed and gstar's own code can go.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::pin::Pin;
use std::time::Duration;

use gstar::api::recognizer_server::{Recognizer, RecognizerServer};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_stream::wrappers::TcpListenerStream;
use tokio_stream::{Stream, StreamExt};
use tokio_util::sync::CancellationToken;
use tonic::transport::Server as Builder;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use super::*;

/// Long enough for what tonic does not do to have happened.
const A_WHILE: Duration = Duration::from_millis(500);

type Reply<T> = Result<tonic::Response<T>, tonic::Status>;

/// Never answers a stream, and reports whether its requests seemed to end well.
struct Listener(mpsc::UnboundedSender<bool>);

#[tonic::async_trait]
impl Recognizer for Listener {
    type StreamingDecodeStream =
        Pin<Box<dyn Stream<Item = Result<StreamingDecodeResponse, tonic::Status>> + Send>>;

    async fn streaming_decode(
        &self,
        request: tonic::Request<Streaming<StreamingDecodeRequest>>,
    ) -> Reply<Self::StreamingDecodeStream> {
        let (mut requests, report) = (request.into_inner(), self.0.clone());
        tokio::spawn(async move { report.send(requests.all(|message| message.is_ok()).await) });
        Ok(tonic::Response::new(Box::pin(tokio_stream::pending())))
    }

    async fn decode(&self, _: tonic::Request<DecodeRequest>) -> Reply<DecodeResponse> {
        Err(tonic::Status::unimplemented(""))
    }

    async fn list_models(&self, _: tonic::Request<ListModelsRequest>) -> Reply<ListModelsResponse> {
        Err(tonic::Status::unimplemented(""))
    }
}

struct Stock {
    address: SocketAddr,
    channel: Channel,
    ended_well: mpsc::UnboundedReceiver<bool>,
    /// A second handle on each accepted socket, if asked for.
    sockets: mpsc::UnboundedReceiver<TcpStream>,
    shutdown: CancellationToken,
    task: JoinHandle<Result<(), tonic::transport::Error>>,
}

impl Stock {
    async fn start(mut builder: Builder) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let (report, ended_well) = mpsc::unbounded_channel();
        let (accepted, sockets) = mpsc::unbounded_channel();
        let incoming = TcpListenerStream::new(listener).map(move |socket| {
            let socket = socket?.into_std()?;
            let _ = accepted.send(socket.try_clone()?);
            tokio::net::TcpStream::from_std(socket)
        });
        let shutdown = CancellationToken::new();
        let router = builder
            .add_service(RecognizerServer::new(Listener(report)))
            .add_service(tonic_health::server::health_reporter().1);
        let signal = shutdown.clone().cancelled_owned();
        let task = tokio::spawn(router.serve_with_incoming_shutdown(incoming, signal));
        let channel = Channel::from_shared(format!("http://{address}")).unwrap().connect_lazy();
        Self { address, channel, ended_well, sockets, shutdown, task }
    }
}

fn frame(kind: u8, flags: u8, stream: u8, payload: &[u8]) -> Vec<u8> {
    [&[0, 0, payload.len() as u8, kind, flags, 0, 0, 0, stream], payload].concat()
}

/// An HTTP/2 connection made by hand, to see and send frames that no client library exposes.
fn connect_raw(address: impl std::net::ToSocketAddrs) -> TcpStream {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").unwrap();
    socket.write_all(&frame(4, 0, 0, &[])).unwrap();
    socket
}

/// The kinds of the frames that come until the connection closes.
async fn frame_kinds(mut socket: TcpStream) -> Vec<u8> {
    let read = move || {
        let (mut kinds, mut header) = (Vec::new(), [0; 9]);
        while socket.read_exact(&mut header).is_ok() {
            let length = u32::from_be_bytes([0, header[0], header[1], header[2]]);
            socket.read_exact(&mut vec![0; length as usize]).unwrap();
            kinds.push(header[3]);
        }
        kinds
    };
    tokio::task::spawn_blocking(read).await.unwrap()
}

/// Opens a stream, begins a segment, waits for `settle`, and resets the stream with CANCEL.
async fn cancel_midway(mut socket: TcpStream, settle: impl Future) -> TcpStream {
    let path = b"/gstar.v1.Recognizer/StreamingDecode";
    let headers = [&b"\x83\x86\x01\x01x\x04"[..], &[path.len() as u8], path].concat();
    let (config, chunk) = (b"\0\0\0\0\x02\x0a\0", b"\0\0\0\0\x07\x12\x05\x32\x01x\x38\x01");
    socket.write_all(&frame(1, 4, 1, &headers)).unwrap();
    socket.write_all(&frame(0, 0, 1, &[&config[..], chunk].concat())).unwrap();
    settle.await;
    socket.write_all(&frame(3, 0, 1, &[0, 0, 0, 8])).unwrap();
    socket
}

#[tokio::test]
async fn a_cancelled_request_stream_looks_like_a_clean_end() {
    let mut stock = Stock::start(Builder::builder()).await;
    let _open = cancel_midway(connect_raw(stock.address), tokio::time::sleep(A_WHILE)).await;
    assert_eq!(stock.ended_well.recv().await, Some(true));

    // After a clean end, gstar would decode the open segment.
    let server = Server::start("");
    let chunk_taken = server.until_metric("gstar_decode_seconds_count", 1.0);
    let _open = cancel_midway(connect_raw(&server.address), chunk_taken).await;
    assert_eq!(server.logged("StreamingDecode").await["outcome"], "CANCELLED");
    assert_eq!(server.metric("gstar_segments_total"), 0.0);
}

/// gstar's half is `a_deadline_covers_a_whole_stream_and_stops_its_work`.
#[tokio::test]
async fn grpc_timeout_does_not_cover_a_stream() {
    let stock = Stock::start(Builder::builder()).await;
    let client = Client::new(stock.channel);
    let mut call = Call::with_headers(&client, &[("grpc-timeout", "1S")]).await.unwrap();
    assert!(timeout(Duration::from_secs(1) + A_WHILE, call.next()).await.is_err());
}

#[tokio::test]
async fn a_grace_time_drops_an_aged_connection_with_no_goaway() {
    const GOAWAY: u8 = 7;
    let age = Duration::from_millis(200);
    let builder = Builder::builder().max_connection_age(age).max_connection_age_grace(age);
    let stock = Stock::start(builder).await;
    drop(stock.sockets);
    let kinds = frame_kinds(connect_raw(stock.address)).await;
    assert!(!kinds.is_empty() && !kinds.contains(&GOAWAY));

    let server = Server::start("--max-connection-age 0.5 --grace 0.2");
    assert!(frame_kinds(connect_raw(&server.address)).await.contains(&GOAWAY));
}

/// gstar's half is `sigterm_finishes_accepted_segments_and_ends_every_stream`.
#[tokio::test]
async fn shutdown_waits_for_open_streams_and_health_watches() {
    let mut stock = Stock::start(Builder::builder()).await;
    let call = Call::open(&Client::new(stock.channel.clone()), Config::default()).await;
    let watch = HealthClient::new(stock.channel).watch(HealthCheckRequest::default()).await;
    stock.shutdown.cancel();
    assert!(timeout(A_WHILE, &mut stock.task).await.is_err());
    drop(call);
    assert!(timeout(A_WHILE, &mut stock.task).await.is_err());
    drop(watch.unwrap());
    assert!(timeout(PATIENCE, stock.task).await.is_ok());
}

/// gstar's half is a unit test, since only a socket's owner can see the option.
#[tokio::test]
async fn serve_with_incoming_ignores_tcp_nodelay() {
    let mut stock = Stock::start(Builder::builder().tcp_nodelay(true)).await;
    let _call = Call::open(&Client::new(stock.channel), Config::default()).await;
    assert!(!stock.sockets.recv().await.unwrap().nodelay().unwrap());
}
