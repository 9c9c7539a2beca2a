//! Ordinary calls, and what they leave in the metrics and the log.

use tonic::codec::CompressionEncoding;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::*;

#[tokio::test]
async fn both_calls_answer_as_the_library_does() {
    let mut continued = Segment::from_text("ことにした");
    continued.continues_previous = true;
    let bad = Segment::from_slots([[("x", f32::NAN)]]);
    let segments = [misread("a"), continued, bad, Segment::default(), misread("b")];
    let engine = gstar::Engine::new();
    let mut local = engine.decoder(&Config::default()).unwrap().stream();
    let push = |segment| local.push(segment, &gstar::Cancel::default());
    let expected: Vec<_> = segments.iter().flat_map(push).collect();
    assert_eq!((expected[0].text(), expected[2].status()), ("東京に行く", Status::Error));

    let server = Server::start("");
    let mut client = server.client().await;
    let unary = client.decode(batch(Config::default(), segments.clone())).await.unwrap();
    assert_eq!(unary.get_ref().results, expected);
    let call = Call::open(&client, Config::default()).await;
    segments.into_iter().for_each(|segment| call.send(segment));
    assert_eq!(call.finish().await, expected);
    let listed = client.list_models(ListModelsRequest::default()).await.unwrap();
    assert_eq!(listed.into_inner(), engine.list());

    server.until_idle().await;
    assert_eq!(server.metric("gstar_segments_total{status=\"ok\"}"), 8.0);
    assert_eq!(server.metric("gstar_segments_total{status=\"error\"}"), 2.0);
    assert_eq!(server.metric("gstar_corrected_segments_total"), 4.0);
    assert_eq!(server.metric("gstar_corrected_words_total"), 4.0);
    assert_eq!(server.metric("gstar_decode_seconds_count"), 10.0);
    assert_eq!(server.metric("gstar_call_seconds_count"), 3.0);
}

#[tokio::test]
async fn chunks_get_interim_results_and_the_end_of_the_stream_closes_them() {
    let server = Server::start("");
    let mut client = server.client().await;
    let mut config = Config::default();
    config.interim_results = true;
    let mut call = Call::open(&client, config.clone()).await;
    let interim = call.ask(chunk("東京に")).await;
    assert!(interim.stage() == Stage::Interim && interim.text().starts_with("東京"));
    call.send(chunk("行く"));
    let last = call.finish().await.pop().unwrap();
    assert_eq!((last.stage(), last.text()), (Stage::Final, "東京に行く"));

    let response = client.decode(batch(config, [chunk("東京に"), misread("")])).await.unwrap();
    let [partial, whole] = &response.get_ref().results[..] else { panic!("{response:?}") };
    assert!(partial.error.as_ref().unwrap().message.starts_with("partial"));
    assert_eq!(whole.text(), "東京に行く");
    assert!(whole.warnings[0].contains("interim_results"));
}

#[tokio::test]
async fn a_bad_config_or_order_fails_the_call_with_details() {
    let server = Server::start("");
    let mut client = server.client().await;
    let mut config = Config::default();
    config.model = "missing".into();
    let status = client.decode(batch(config.clone(), [])).await.unwrap_err();
    assert_eq!(failure(&status), (Code::NotFound, "NOT_FOUND".into()));
    let id = status.get_details_request_info().unwrap().request_id;
    assert_eq!(server.logged(&id).await["outcome"], "NOT_FOUND");
    assert_eq!(Call::open(&client, config).await.fails().await.0, Code::NotFound);

    let mut no_config = Call::with_headers(&client, &[]).await.unwrap();
    no_config.send(misread(""));
    assert_eq!(no_config.fails().await.0, Code::InvalidArgument);

    let mut two_configs = Call::open(&client, Config::default()).await;
    two_configs.send(misread("first"));
    two_configs.send_request(Request::Config(Config::default()));
    assert_eq!(two_configs.result().await.id, "first");
    assert_eq!(two_configs.fails().await.0, Code::InvalidArgument);
}

#[tokio::test]
async fn responses_are_compressed_only_as_the_request_was() {
    let server = Server::start("");
    let client = server.client().await;
    let (gzip, zstd) = (CompressionEncoding::Gzip, CompressionEncoding::Zstd);
    for (encoding, name) in [(None, None), (Some(gzip), Some("gzip")), (Some(zstd), Some("zstd"))] {
        let mut client = client.clone().accept_compressed(gzip).accept_compressed(zstd);
        if let Some(encoding) = encoding {
            client = client.send_compressed(encoding);
        }
        let response = client.decode(batch(Config::default(), [misread("")])).await.unwrap();
        assert_eq!(response.metadata().get("grpc-encoding").map(|v| v.to_str().unwrap()), name);
        assert_eq!(response.get_ref().results[0].text(), "東京に行く");
    }
}

#[tokio::test]
async fn the_log_has_request_ids_and_no_text() {
    let server = Server::start("--log-level debug");
    let mut client = server.client().await;
    for (given, kept) in [("job-17", true), ("\"},{\"forged", false)] {
        let mut request = tonic::Request::new(batch(Config::default(), [misread("秘密")]));
        request.metadata_mut().insert("x-request-id", given.parse().unwrap());
        let response = client.decode(request).await.unwrap();
        let id = response.metadata().get("x-request-id").unwrap().to_str().unwrap();
        assert_eq!(id == given, kept);
        let line = server.logged(id).await;
        assert_eq!((&line["method"], &line["segments"]), (&"Decode".into(), &1.into()));
    }
    assert!(server.log.lock().unwrap().iter().all(|line| line.is_ascii()));
}

#[tokio::test]
async fn health_knows_the_server_and_its_service() {
    let server = Server::start("");
    let mut health = HealthClient::new(server.channel().await);
    for service in ["", "gstar.v1.Recognizer"] {
        let response = health.check(HealthCheckRequest { service: service.into() }).await.unwrap();
        assert_eq!(response.get_ref().status(), ServingStatus::Serving);
    }
    assert!(server.get("/healthz", "").contains(" 200 "));
}

#[tokio::test]
async fn an_inline_source_is_compiled_once() {
    let server = Server::start("");
    let mut client = server.client().await;
    let mut config = Config::default();
    config.phrase_lists = vec![Source::inline("names", "東亰\t20\n")];
    let mut counts = Vec::new();
    for _ in 0..2 {
        let response = client.decode(batch(config.clone(), [misread("")])).await.unwrap();
        assert_eq!(response.get_ref().results[0].text(), "東亰に行く");
        counts.push(["hits", "misses"].map(|name| server.metric(&format!("gstar_cache_{name}"))));
    }
    assert!(counts[1][0] > counts[0][0] && counts[1][1] == counts[0][1], "{counts:?}");
}
