//! Starting, reloading, retiring connections, and stopping.

use std::fs;

use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::*;

fn draining() -> (Code, String) {
    (Code::Unavailable, "DRAINING".into())
}

#[tokio::test]
async fn sigterm_finishes_accepted_segments_and_ends_every_stream() {
    // Far longer than the tests' patience: nothing here may wait for the grace time.
    let mut server = Server::start("--grace 1000");
    let client = server.client().await;
    let mut health = HealthClient::new(server.channel().await);
    let mut watch = health.watch(HealthCheckRequest::default()).await.unwrap().into_inner();
    assert_eq!(watch.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
    let mut idle = Call::open(&client, Config::default()).await;
    let mut config = Config::default();
    config.interim_results = true;
    let mut midway = Call::open(&client, config).await;
    midway.ask(chunk("東京に")).await;

    server.signal("TERM");
    assert_eq!(watch.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
    assert_eq!(failure(&watch.message().await.unwrap_err()), draining());
    assert_eq!(idle.fails().await, draining());
    assert!(server.get("/healthz", "").contains(" 503 "));
    assert!(server.endpoint().connect().await.is_err());

    assert_eq!(midway.ask(Segment::from_text("行く")).await.text(), "東京に行く");
    assert_eq!(midway.fails().await, draining());
    drop((idle, midway));
    server.exits_well().await;
}

#[tokio::test]
async fn the_grace_time_ends_work_that_will_not_finish() {
    let mut server = Server::start(&format!("--grace 2 {NO_WORK_LIMIT}"));
    let mut heavy = server.occupy(&server.client().await).await;
    let _mute = std::net::TcpStream::connect(&server.address).unwrap();
    server.signal("TERM");
    // No result says "cancelled": the segment is left for another replica.
    assert_eq!(heavy.fails().await, draining());
    server.exits_well().await;
}

#[tokio::test]
async fn calls_are_served_during_the_drain_delay_and_a_second_signal_ends_it() {
    let mut server = Server::start("--drain-delay 1000");
    server.signal("TERM");
    server.logged("draining").await;
    let mut health = HealthClient::new(server.channel().await);
    let response = health.check(HealthCheckRequest::default()).await.unwrap();
    assert_eq!(response.get_ref().status(), ServingStatus::NotServing);
    assert!(decode(&server.client().await, misread("")).await.is_ok());
    server.signal("INT");
    server.exits_well().await;
}

#[tokio::test]
async fn an_aged_connection_hands_its_streams_back() {
    let server = Server::start("--max-connection-age 0.5 --grace 1000");
    let client = server.client().await;
    let mut call = Call::open(&client, Config::default()).await;
    assert_eq!(call.fails().await, draining());
    drop(call);
    server.until_metric("gstar_open_connections", 0.0).await;
    assert!(decode(&client, misread("")).await.is_ok());
}

#[tokio::test]
async fn a_changed_model_reaches_new_streams_and_a_damaged_one_reaches_none() {
    let folder = tempfile::tempdir().unwrap();
    let models = folder.path().join("models");
    let train = |sentence: &str| {
        let text = folder.path().join("text.txt");
        fs::write(&text, format!("{sentence}\n").repeat(20)).unwrap();
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_gstar"));
        command.args(["train", "ngram"]).arg(text).arg("--out").arg(models.join("mine"));
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    train("東亰に行く");
    let server = Server::start(&format!("--models {} --reload-interval 0.05", models.display()));
    let client = server.client().await;
    let mut config = Config::default();
    config.model = "mine".into();
    let mut old_stream = Call::open(&client, config.clone()).await;
    let old = old_stream.ask(misread("")).await;
    assert_eq!(old.text(), "東亰に行く");

    train("東京に行く");
    until(|| server.metric("gstar_reloads_total") > 0.0).await;
    let new = Call::open(&client, config.clone()).await.ask(misread("")).await;
    assert_eq!(new.text(), "東京に行く");
    assert_ne!(new.model_version, old.model_version);
    assert_eq!(old_stream.ask(misread("")).await, old);

    let file = models.join("mine/ngram.gsm");
    let good = fs::read(&file).unwrap();
    fs::write(&file, &good[..good.len() / 2]).unwrap();
    server.until_metric("gstar_reload_errors", 1.0).await;
    assert_eq!(server.logged("ngram.gsm").await["level"], "ERROR");
    assert_eq!(Call::open(&client, config).await.ask(misread("")).await, new);

    fs::write(&file, good).unwrap();
    server.until_metric("gstar_reload_errors", 0.0).await;
}

#[test]
fn a_taken_port_or_missing_folder_stops_the_start_by_name() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (flags, expected) in [
        (["--listen", &taken], "--listen"),
        (["--admin-listen", &taken], "--admin-listen"),
        (["--models", "no-such-folder"], "no-such-folder"),
        (["--token-file", "no-such-file"], "no-such-file"),
    ] {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_gstar"));
        command.env("GSTAR_LISTEN", "127.0.0.1:0").env("GSTAR_ADMIN_LISTEN", "127.0.0.1:0");
        let output = command.arg("serve").args(flags).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains(expected), "{message}");
    }
}
