//! What cannot be brought about, or seen, from outside the process.

use std::future::pending;

use clap::Parser;
use tonic::Code;

use super::*;
use crate::api::recognizer_client::RecognizerClient;
use crate::api::streaming_decode_request::Request;
use crate::api::{Config, DecodeRequest, Segment, StreamingDecodeRequest};

/// In tests, decoding a segment of this id panics.
pub(super) const PANICKING_ID: &str = "panic";

fn server() -> Server {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        options: Options,
    }
    let flags = "serve --threads 1 --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";
    Server::bind(&Flags::parse_from(flags.split(' ')).options, Limits::default()).unwrap()
}

#[tokio::test]
async fn a_panic_fails_its_own_call_and_no_other() {
    let server = server();
    let address = format!("http://{}", server.grpc.local_addr().unwrap());
    let calls = async {
        let mut client = RecognizerClient::connect(address).await.unwrap();
        let segment = |id: &str| Segment { id: id.into(), ..Segment::from_text("東京") };
        let requests = [
            Request::Config(Config::default()),
            Request::Segment(segment("before")),
            Request::Segment(segment(PANICKING_ID)),
        ];
        let requests = requests.map(|request| StreamingDecodeRequest { request: Some(request) });
        let stream = client.streaming_decode(tokio_stream::iter(requests)).await;
        let mut stream = stream.unwrap().into_inner();
        assert_eq!(stream.message().await.unwrap().unwrap().result.unwrap().id, "before");
        assert_eq!(stream.message().await.unwrap_err().code(), Code::Internal);

        let request = |id| DecodeRequest { config: None, segments: vec![segment(id)] };
        assert_eq!(client.decode(request(PANICKING_ID)).await.unwrap_err().code(), Code::Internal);
        assert_eq!(client.decode(request("")).await.unwrap().get_ref().results[0].text(), "東京");
    };
    tokio::select! {
        () = server.run(async || pending().await) => panic!("the server stopped"),
        () = calls => {}
    }
}

#[tokio::test]
async fn accepted_sockets_send_without_delay() {
    let Server { options, gate, grpc, .. } = server();
    let _client = std::net::TcpStream::connect(grpc.local_addr().unwrap()).unwrap();
    let socket = grpc.accept().await.unwrap().0.into_std().unwrap();
    let accepted = tokio::net::TcpStream::from_std(socket.try_clone().unwrap()).unwrap();
    let port = Port {
        router: axum::Router::new(),
        security: gate.security,
        limits: options.traffic,
        connections: Gauge::noop(),
        closing: CancellationToken::new(),
    };
    assert!(!socket.nodelay().unwrap());
    let _ = tokio::time::timeout(Duration::ZERO, Arc::new(port).greet(accepted)).await;
    assert!(socket.nodelay().unwrap());
}
