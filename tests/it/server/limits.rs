//! Overload, slow and vanishing clients, and limits.

use std::time::Duration;

use tokio::time::sleep;
use tonic::codec::CompressionEncoding;

use super::*;

const OVERLOADED: &str = "gstar_calls_total{method=\"StreamingDecode\",outcome=\"OVERLOADED\"}";

#[tokio::test]
async fn a_call_too_many_is_refused_before_headers_with_a_hint() {
    let server = Server::start("--max-calls 1");
    let client = server.client().await;
    let mut first = Call::open(&client, Config::default()).await;
    let status = Call::with_headers(&client, &[]).await.unwrap_err();
    assert_eq!(failure(&status), (Code::ResourceExhausted, "OVERLOADED".into()));
    assert!(status.get_details_retry_info().unwrap().retry_delay.unwrap() > Duration::ZERO);
    assert!(status.metadata().contains_key("grpc-retry-pushback-ms"));
    assert_eq!(server.metric(OVERLOADED), 1.0);

    assert_eq!(first.ask(misread("")).await.text(), "東京に行く");
    first.finish().await;
    assert!(decode(&client, misread("")).await.is_ok());
}

#[tokio::test]
async fn calls_are_refused_while_the_queue_is_slow_and_those_accepted_are_answered() {
    let flags = "--threads 1 --spare-threads 0 --max-queue-wait 0.05";
    let server = Server::start(&format!("{flags} {NO_WORK_LIMIT}"));
    let client = server.client().await;
    let mut waiting = Call::open(&client, Config::default()).await;
    waiting.ask(misread("")).await;
    let heavy = server.occupy(&client).await;
    waiting.send(misread("kept"));
    server.until_metric("gstar_queued_calls", 1.0).await;
    sleep(Duration::from_millis(60)).await;
    let status = decode(&client, misread("")).await.unwrap_err();
    assert_eq!(status.code(), Code::ResourceExhausted);

    drop(heavy);
    assert_eq!(waiting.result().await.id, "kept");
    assert!(decode(&client, misread("")).await.is_ok());
}

#[tokio::test]
async fn a_heavy_parse_on_the_only_thread_does_not_hold_up_a_light_call() {
    let server = Server::start(&format!("--threads 1 {NO_WORK_LIMIT}"));
    let client = server.client().await;
    let _heavy = server.occupy(&client).await;
    assert_eq!(decode(&client, misread("")).await.unwrap().text(), "東京に行く");
    assert_eq!(server.metric("gstar_long_parses"), 1.0);
}

#[tokio::test]
async fn cancelling_stops_the_work_and_clears_the_gauges() {
    let server = Server::start(&format!("--threads 1 {NO_WORK_LIMIT}"));
    let client = server.client().await;
    let mut open = Vec::new();
    for _ in 0..1000 {
        open.push(Call::open(&client, Config::default()).await);
    }
    for call in &mut open {
        assert_eq!(call.ask(misread("")).await.status(), Status::Ok);
    }
    open.push(server.occupy(&client).await);
    let (mut unary, (config, segment)) = (client.clone(), endless_work());
    let unary = tokio::spawn(async move { unary.decode(batch(config, [segment])).await });
    server.until_metric("gstar_busy_threads", 2.0).await;
    assert_eq!(server.metric("gstar_open_calls"), 1002.0);

    unary.abort();
    drop(open);
    server.until_idle().await;
    assert!(decode(&client, misread("")).await.is_ok());
}

#[tokio::test]
async fn a_deadline_covers_a_whole_stream_and_stops_its_work() {
    let server = Server::start(NO_WORK_LIMIT);
    let client = server.client().await;
    let mut call = Call::with_headers(&client, &[("grpc-timeout", "1S")]).await.unwrap();
    let (config, segment) = endless_work();
    call.send_request(Request::Config(config));
    call.send(segment);
    assert_eq!(call.fails().await, (Code::DeadlineExceeded, "DEADLINE_EXCEEDED".into()));
    server.until_idle().await;
}

#[tokio::test]
async fn a_client_that_does_not_read_stalls_only_its_own_stream() {
    const SENT: usize = 20_000;
    let server = Server::start("--threads 1");
    // The client's own window must not be what stalls the connection.
    let endpoint = server.endpoint().initial_connection_window_size(1 << 30);
    let endpoint = endpoint.initial_stream_window_size(1 << 16);
    let client = Client::new(endpoint.connect().await.unwrap());
    let mut stalled = Vec::new();
    for _ in 0..5 {
        let call = Call::open(&client, Config::default()).await;
        // More than the server's window, in results far larger than the client's.
        (0..SENT / 5).for_each(|index| call.send(misread(&format!("{index:01000}"))));
        stalled.push(call);
    }
    let mut answered = 0.0;
    while answered == 0.0 || answered < server.metric("gstar_segments_total") {
        answered = server.metric("gstar_segments_total");
        sleep(Duration::from_millis(200)).await;
    }
    assert!(answered < SENT as f64 / 2.0, "{answered} results were buffered");
    assert!(decode(&client, misread(&"x".repeat(100_000))).await.is_ok());

    let results = stalled.remove(0).finish().await;
    assert!(results.iter().map(|result| result.id.parse::<usize>().unwrap()).eq(0..SENT / 5));
}

#[tokio::test]
async fn idle_calls_and_connections_are_ended() {
    let server = Server::start("--idle-timeout 0.3 --grace 0.2");
    let endpoint = server.endpoint().initial_stream_window_size(1 << 10);
    let client = Client::new(endpoint.connect().await.unwrap());
    let _mute = std::net::TcpStream::connect(&server.address).unwrap();
    let not_reading = Call::open(&client, Config::default()).await;
    (0..200).for_each(|_| not_reading.send(misread(&"x".repeat(50_000))));
    let mut not_sending = Call::open(&client, Config::default()).await;
    assert_eq!(not_sending.fails().await, (Code::Unavailable, "IDLE".into()));
    server
        .until_metric("gstar_calls_total{method=\"StreamingDecode\",outcome=\"IDLE\"}", 2.0)
        .await;
    drop((not_reading, not_sending));
    server.until_metric("gstar_open_connections", 0.0).await;
}

#[tokio::test]
async fn a_client_that_answers_no_ping_is_dropped() {
    use std::io::{Read, Write};
    let server = Server::start("--keepalive 0.1");
    let mut socket = std::net::TcpStream::connect(&server.address).unwrap();
    socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut frames = Vec::new();
    socket.read_to_end(&mut frames).unwrap();
    let ping = b"\0\0\x08\x06\0\0\0\0\0";
    assert!(frames.windows(ping.len()).any(|header| header == ping));
}

#[tokio::test]
async fn a_large_message_is_refused_by_the_name_of_its_limit() {
    let server = Server::start(
        "--max-message-bytes 10000 --max-message-items 100 --max-response-bytes 5000",
    );
    let client = server.client().await;
    let long = Segment::from_text("あ".repeat(5000));
    for client in [client.clone(), client.clone().send_compressed(CompressionEncoding::Zstd)] {
        let status = decode(&client, long.clone()).await.unwrap_err();
        assert_eq!(failure(&status), (Code::OutOfRange, "LIMIT_EXCEEDED".into()));
        assert!(status.message().contains("--max-message-bytes"), "{status}");
    }
    let many = batch(Config::default(), vec![Segment::default(); 101]);
    let status = client.clone().decode(many).await.unwrap_err();
    assert!(status.message().contains("--max-message-items"), "{status}");
    let status = decode(&client, Segment::from_text("猫が走る。".repeat(200))).await.unwrap_err();
    assert!(status.message().contains("--max-response-bytes"), "{status}");

    let mut call = Call::open(&client, Config::default()).await;
    call.send(misread("before"));
    call.send(long);
    assert_eq!(call.result().await.id, "before");
    assert_eq!(call.fails().await, (Code::OutOfRange, "SEGMENT_TOO_LARGE".into()));
}

#[tokio::test]
async fn too_much_work_fails_one_segment() {
    let server = Server::start("--max-work 1000000");
    let (config, segment) = endless_work();
    let mut call = Call::open(&server.client().await, config).await;
    assert_eq!(call.ask(segment).await.error.unwrap().code(), FailureCode::LimitExceeded);
    assert_eq!(call.ask(misread("")).await.text(), "東京に行く");
}
