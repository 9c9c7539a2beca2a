"""The files of deploy/ against real servers and a real Envoy."""

import contextlib
import itertools
import json
import random
import re
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import yaml
from google.protobuf import json_format
from servers import GSTAR, PATIENCE, ROOT, Server, get, until

import gstar

SENTENCES = ["今日は東京に行く", "問題を解決するために話し合う", "駅の近くの店で昼ご飯を食べた"]
# The load ends with the last restart, and in any case at these.
MAX_SEGMENTS, MAX_SECONDS = 500_000, 150
PYTHON_STREAMS = 5


def lines() -> list[dict[str, Any]]:
    """Doubtful sentences, each broken over two lines, the second continuing the first."""
    rng = random.Random(1)
    letters = "".join(SENTENCES)
    rows = []
    for sentence in SENTENCES * 20:
        slots = [[[c, rng.choice([0.25, 0.5, 0.75])], [rng.choice(letters), 0.5]] for c in sentence]
        cut = rng.randrange(1, len(slots))
        rows.append({"kind": "slots", "frames": slots[:cut], "continues_previous": False})
        rows.append({"kind": "slots", "frames": slots[cut:], "continues_previous": True})
    return rows


def parse(line: str) -> gstar.SegmentResult:
    return json_format.Parse(line, gstar.SegmentResult())


@contextlib.contextmanager
def envoy(replicas: list[Server], folder: Path) -> Iterator[tuple[str, Callable[[], int]]]:
    """Runs deploy/envoy.yaml with only its addresses changed.

    Yields its address, and a function that counts the replicas it takes to be healthy.
    """

    def loopback(port: str) -> dict[str, Any]:
        return {"socket_address": {"address": "127.0.0.1", "port_value": int(port)}}

    config = yaml.safe_load((ROOT / "deploy/envoy.yaml").read_text())
    config["admin"]["address"] = loopback("0")
    config["static_resources"]["listeners"][0]["address"] = loopback("0")
    config["static_resources"]["clusters"][0]["load_assignment"]["endpoints"][0]["lb_endpoints"] = [
        {"endpoint": {"address": loopback(replica.address.split(":")[1])}} for replica in replicas
    ]
    path, admin_file = folder / "envoy.json", folder / "admin"
    path.write_text(json.dumps(config))
    flags = ["--concurrency", "1", "--disable-hot-restart", "--log-level", "error"]
    command = ["envoy", "-c", str(path), "--admin-address-path", str(admin_file), *flags]
    with subprocess.Popen(command) as process:
        try:
            until(lambda: admin_file.exists() and admin_file.read_text())
            admin = f"http://{admin_file.read_text()}"
            address = get(f"{admin}/listeners").strip().removeprefix("grpc::")
            yield address, lambda: get(f"{admin}/clusters").count("health_flags::healthy")
        finally:
            process.kill()


class Load:
    """Clients that send the lines round and round, and check every answer as it comes."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.rows = lines()
        self.done = threading.Event()
        self.deadline = time.monotonic() + MAX_SECONDS
        text = "".join(json.dumps(row) + "\n" for row in self.rows)
        command = [GSTAR, "decode", "--output", "json"]
        alone = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
        self.expected = [parse(line) for line in alone.stdout.splitlines()]
        assert len(self.expected) == len(self.rows)

    def numbers(self, sent: list[int]) -> Iterator[int]:
        for number in range(MAX_SEGMENTS):
            if self.done.is_set() or time.monotonic() > self.deadline:
                return
            sent.append(number)
            yield number

    def segment(self, number: int) -> gstar.Segment:
        row = self.rows[number % len(self.rows)]
        segment = gstar.slots(row["frames"], id=str(number))
        segment.continues_previous = row["continues_previous"]
        return segment

    def check(self, number: int, result: gstar.SegmentResult) -> None:
        expected = self.expected[number % len(self.rows)]
        assert result.id == str(number)
        result.id = expected.id
        assert result == expected

    def check_all(self, results: Iterator[gstar.SegmentResult], sent: list[int]) -> int:
        count = 0
        for count, result in enumerate(results, start=1):
            self.check(count - 1, result)
        assert count == len(sent) > 0 and self.done.is_set()
        return count

    def python_stream(self) -> int:
        sent: list[int] = []
        with gstar.Client(self.address) as client:
            return self.check_all(client.stream(map(self.segment, self.numbers(sent))), sent)

    def python_unary(self) -> int:
        sent: list[int] = []
        with gstar.Client(self.address) as client:
            for number in self.numbers(sent):
                self.check(2 * number, client.decode(self.segment(2 * number)))
        return len(sent)

    def command_line(self) -> int:
        sent: list[int] = []
        command = [GSTAR, "decode", "--output", "json", "--server", self.address]
        command += ["--threads", "2"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8") as process:

            def feed() -> None:
                assert process.stdin is not None
                with process.stdin:
                    for number, row in zip(self.numbers(sent), itertools.cycle(self.rows)):
                        print(json.dumps({**row, "id": str(number)}), file=process.stdin)

            threading.Thread(target=feed, daemon=True).start()
            assert process.stdout is not None
            count = self.check_all(map(parse, process.stdout), sent)
        assert process.returncode == 0
        return count


def test_every_segment_is_answered_once_while_replicas_die_and_restart(
    serve: Callable[..., Server], tmp_path: Path
) -> None:
    replicas = [serve("--threads", "1", "--grace", "5") for _ in range(3)]

    def streams(replica: Server) -> float:
        return replica.metric('gstar_open_calls{method="StreamingDecode"}')

    with envoy(replicas, tmp_path) as (address, healthy), ThreadPoolExecutor(16) as pool:
        until(lambda: healthy() == 3)
        load = Load(address)
        clients = [load.python_stream] * PYTHON_STREAMS + [load.command_line, load.python_unary]
        running = [pool.submit(client) for client in clients]
        moved, untouched = [], list(replicas)
        try:
            for how in (signal.SIGKILL, signal.SIGTERM, signal.SIGTERM):
                until(lambda: sum(map(streams, replicas)) > PYTHON_STREAMS)
                untouched.sort(key=streams)
                replica = untouched.pop()
                moved.append(int(streams(replica)))
                assert replica.stop(how) == (0 if how == signal.SIGTERM else -how)
                until(lambda: healthy() == 2)
                replica.start()
                until(lambda: healthy() == 3)
        finally:
            load.done.set()
            answered = [client.result(PATIENCE) for client in running]
    assert moved[0] > 0 and moved[1] > 0
    print(f"\n{sum(answered)} segments, each answered once; streams moved at each stop: {moved}")


def test_metrics_are_well_formed_and_hold_all_that_the_alerts_and_docs_name(server: Server) -> None:
    with gstar.Client(server.address) as client:
        client.decode("猫")
    metrics = server.metrics()
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    for file in ("deploy/alerts.yaml", "docs/server.md"):
        names = set(re.findall(r"\bgstar_[a-z_]+", (ROOT / file).read_text()))
        assert names and {name for name in names if f"\n{name}" not in metrics} == set()


def test_every_variable_that_deploy_sets_is_one_that_the_server_reads() -> None:
    usage = subprocess.run([GSTAR, "serve", "--help"], capture_output=True, text=True, check=True)
    files = [path for path in (ROOT / "deploy").rglob("*") if path.is_file()]
    names = {name for path in files for name in re.findall(r"GSTAR_[A-Z_]+", path.read_text())}
    assert names and {name for name in names if f"{name}=" not in usage.stdout} == set()
