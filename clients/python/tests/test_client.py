"""The client against a real server."""

import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from queue import Queue
from typing import Any

import grpc
import numpy as np
import pytest
from grpc_reflection.v1alpha import reflection_pb2
from numpy.typing import NDArray
from servers import Server, until

import gstar
from gstar.v1 import segment_pb2

Serve = Callable[..., Server]

MISREAD = gstar.slots([{"東": 1}, {"亰": 0.55, "京": 0.45}, [("に", 1)], {"行": 1}, {"く": 1}])
LABELS = ["", "東", "亰", "京", "に", "行", "く", "𠮷"]


def matrix() -> NDArray[np.float64]:
    rows = np.full((7, len(LABELS)), 1e-9)
    rows[range(7), [1, 0, 2, 4, 4, 5, 6]] = 1
    rows[2, 2:4] = 0.55, 0.45
    return rows


def test_slots_text_and_models(client: gstar.Client) -> None:
    result = client.decode(MISREAD)
    assert (gstar.best_text(result), result.recognizer_text) == ("東京に行く", "東亰に行く")
    assert [w.text for w in client.decode("猫が走る").alternatives[0].words] == ["猫", "が", "走る"]
    assert "paddleocr-v6" in client.list_models().profiles


def test_a_matrix_decodes_as_it_does_when_sent_whole(client: gstar.Client) -> None:
    dense = segment_pb2.DenseFrames(data=matrix().astype("<f4").tobytes())
    whole = gstar.Segment(ctc=segment_pb2.Frames(dense=dense))
    expected = client.decode(whole, gstar.Config(labels=LABELS), profile="paddleocr-v6")
    assert gstar.best_text(expected) == "東京に行く"
    for segment in [
        gstar.ctc(matrix(), LABELS),
        gstar.ctc(matrix()[np.newaxis].astype(np.float16), LABELS),
        gstar.ctc(np.log(matrix()), LABELS, scale="log_probability"),
        gstar.ctc(np.log(matrix()) + 500, LABELS, scale="logit"),
        gstar.ctc(-np.log(matrix()), LABELS, scale="cost"),
        gstar.ctc(np.roll(matrix(), -1, axis=1), [*LABELS[1:], "<pad>"], blank=-1),
    ]:
        assert list(segment.ctc.packed.counts) == [1, 1, 2, 1, 1, 1, 1]
        best = client.decode(segment, profile="paddleocr-v6").alternatives[0]
        assert best.text == "東京に行く"
        assert best.score.total == pytest.approx(expected.alternatives[0].score.total, abs=0.01)
    assert gstar.best_text(client.decode(gstar.ctc(matrix()[:0], LABELS))) == ""


def test_the_top_candidates_are_those_of_a_full_sort() -> None:
    rows = np.random.default_rng(1).dirichlet(np.full(300, 0.02), size=40).astype(np.float32)
    labels = ["", *(chr(0x4E00 + index) for index in range(299))]
    packed = gstar.ctc(rows, labels, top_k=8, min_probability=0.01).ctc.packed
    best = [[i for i in np.argsort(-row)[:8] if row[i] >= 0.01] for row in rows]
    assert list(packed.counts) == [len(row) for row in best]
    assert packed.label_text == "".join(labels[i] for row in best for i in row)
    assert list(gstar.ctc(rows, labels, min_probability=1).ctc.packed.counts) == [1] * 40


@pytest.mark.parametrize(
    ("scores", "labels", "message"),
    [
        (matrix(), LABELS[:-1], "8 columns, but there are 7 labels"),
        (matrix(), ["blank", *LABELS[1:]], "blank="),
        (matrix(), "_" + "".join(LABELS), "blank="),
        (np.stack([matrix()] * 2), LABELS, "shape"),
        (np.log(matrix()), LABELS, "frame 0, column 0.*scale="),
        (np.where(matrix() == 0.45, np.nan, matrix()), LABELS, "frame 2, column 3: nan"),
    ],
)
def test_a_bad_matrix_is_explained(scores: NDArray[Any], labels: list[str], message: str) -> None:
    with pytest.raises(ValueError, match=message):
        gstar.ctc(scores, labels)


def test_a_vocabulary_is_not_taken_for_its_labels() -> None:
    vocabulary: Any = {label: column for column, label in enumerate(LABELS)}
    with pytest.raises(TypeError, match="columns' order"):
        gstar.ctc(matrix(), vocabulary)


def test_failures_carry_the_servers_details(client: gstar.Client) -> None:
    with pytest.raises(gstar.Error, match="missing") as raised:
        list(client.stream([], profile="missing"))
    error = raised.value
    assert (error.code, error.reason) == (grpc.StatusCode.NOT_FOUND, "NOT_FOUND")
    assert error.request_id and error.retry_after is None

    bad = gstar.slots([{"x": float("nan")}])
    with pytest.raises(gstar.Error, match="NaN"):
        client.decode(bad)
    statuses = [result.status for result in client.stream([bad, "猫"])]
    assert statuses == [gstar.Status.STATUS_ERROR, gstar.Status.STATUS_OK]


def test_the_inputs_own_error_follows_its_results(client: gstar.Client) -> None:
    def broken() -> Iterator[str]:
        yield "猫"
        raise KeyError("mine")

    results = client.stream(broken())
    assert gstar.best_text(next(results)) == "猫"
    with pytest.raises(KeyError, match="mine"):
        next(results)


def test_closing_a_stream_cancels_it(server: Server, client: gstar.Client) -> None:
    threads = threading.active_count()
    results = client.stream("猫" for _ in range(1_000_000))
    next(results)
    results.close()
    until(lambda: server.metric("gstar_open_calls") == 0 and threading.active_count() <= threads)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_chunked_segment_resumes_with_nothing_repeated(serve: Serve, how: signal.Signals) -> None:
    server = serve("--grace", "0.5")
    config = gstar.Config(interim_results=True, commit_pieces=True)
    chunks = [gstar.text("今日は東京に行く。" * 40, partial=True) for _ in range(30)]
    with gstar.Client(server.address) as client:
        expected = list(client.stream([*chunks, "終わり"], config))
        feed: Queue[gstar.Segment | None] = Queue()
        results = client.stream(iter(feed.get, None), config)
        for chunk in chunks:
            feed.put(chunk)
        seen = [next(results) for _ in range(30)]
        assert gstar.Stage.STAGE_COMMITTED in [result.stage for result in seen]
        server.stop(how)
        server.start()
        feed.put(gstar.text("終わり"))
        feed.put(None)
        assert seen + list(results) == expected


def test_a_segment_too_long_to_keep_is_reported_lost(serve: Serve) -> None:
    server = serve()
    feed: Queue[gstar.Segment | None] = Queue()
    with gstar.Client(server.address) as client:
        config = gstar.Config(interim_results=True)
        results = client.stream(iter(feed.get, None), config, max_replay_bytes=100)
        for _ in range(20):
            feed.put(gstar.text("猫が走る。", partial=True))
            next(results)
        server.stop()
        with pytest.raises(gstar.Error, match="max_replay_bytes"):
            next(results)


def test_a_stream_outlives_the_idle_timeout(serve: Serve) -> None:
    server = serve("--idle-timeout", "0.2")

    def slow() -> Iterator[str]:
        yield "猫"
        until(lambda: 'outcome="IDLE"' in server.metrics())
        yield "犬"

    with gstar.Client(server.address) as client:
        assert [gstar.best_text(result) for result in client.stream(slow())] == ["猫", "犬"]


def test_a_segment_too_large_for_the_server_fails_alone(serve: Serve) -> None:
    large = [gstar.text("あ" * 500, id="large", partial=True) for _ in range(100)]
    with gstar.Client(serve("--max-message-bytes", "1000").address) as client:
        results = list(client.stream(["猫", *large, "。", "犬"]))
    assert [gstar.best_text(result) for result in results] == ["猫", "", "犬"]
    assert results[1].id == "large" and "--max-message-bytes" in results[1].error.message


def test_overload_is_waited_out(serve: Serve) -> None:
    server = serve("--max-calls", "1")
    with gstar.Client(server.address) as patient, gstar.Client(server.address, retry_for=0) as not_:
        holder = patient.stream("猫" for _ in range(1_000_000))
        next(holder)
        with pytest.raises(gstar.Error) as raised:
            not_.decode("犬")
        assert raised.value.reason == "OVERLOADED" and raised.value.retry_after

        def release() -> None:
            until(lambda: server.metric('gstar_calls_total{method="Decode",outcome="OVERL') > 1)
            holder.close()

        threading.Thread(target=release).start()
        assert gstar.best_text(patient.decode("犬")) == "犬"


def test_mutual_tls_token_and_gzip(serve: Serve, tmp_path: Path) -> None:
    cert, key, tokens = (str(tmp_path / name) for name in ("cert.pem", "key.pem", "tokens"))
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    names = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    command = [*request.split(), *names.split(), "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    Path(tokens).write_text("secret\n")
    tls = ("--tls-cert", cert, "--tls-key", key, "--tls-client-ca", cert)
    address = serve(*tls, "--token-file", tokens).address

    def decode(**options: Any) -> str:  # noqa: ANN401
        with gstar.Client(address, server_ca=cert, retry_for=0, **options) as client:
            return gstar.best_text(client.decode(MISREAD))

    identity = {"client_cert": cert, "client_key": key}
    assert decode(token="secret", compression="gzip", **identity) == "東京に行く"
    with pytest.raises(gstar.Error, match="token"):
        decode(token="wrong", **identity)
    with pytest.raises(gstar.Error):
        decode(token="secret")


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_describes_the_service(server: Server, version: str) -> None:
    """The two versions have the same messages."""
    request = reflection_pb2.ServerReflectionRequest
    asked = [request(list_services=""), request(file_containing_symbol="gstar.v1.Recognizer")]
    with grpc.insecure_channel(server.address) as channel:
        method = channel.stream_stream(
            f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
            request.SerializeToString,
            reflection_pb2.ServerReflectionResponse.FromString,
        )
        listed, described = method(iter(asked))
    names = {service.name for service in listed.list_services_response.service}
    assert {"gstar.v1.Recognizer", "grpc.health.v1.Health"} <= names
    assert b"StreamingDecode" in described.file_descriptor_response.file_descriptor_proto[0]
