"""Real `gstar serve` processes on loopback. GSTAR_BIN names the binary."""

import json
import os
import signal
import subprocess
import threading
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
GSTAR = os.environ.get("GSTAR_BIN", str(ROOT / "target/debug/gstar"))
PATIENCE = 60.0


class Server:
    def __init__(self, *flags: str) -> None:
        self.flags = flags
        self.address = "127.0.0.1:0"
        self.start()

    def start(self) -> None:
        """Starts it, the second time on the port that it had."""
        command = [GSTAR, "serve", "--listen", self.address, "--admin-listen", "127.0.0.1:0"]
        self.process = subprocess.Popen([*command, *self.flags], stderr=subprocess.PIPE)
        assert self.process.stderr is not None
        first = self.process.stderr.readline()
        assert b'"serving"' in first, first
        self.address, self.admin = (json.loads(first)[key] for key in ("listen", "admin_listen"))
        threading.Thread(target=self.process.stderr.read, daemon=True).start()

    def stop(self, how: signal.Signals = signal.SIGKILL) -> int:
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def metrics(self) -> str:
        return get(f"http://{self.admin}/metrics")

    def metric(self, prefix: str) -> float:
        """The sum of the series that start with `prefix`."""
        lines = self.metrics().splitlines()
        values = [float(line.split()[-1]) for line in lines if line.startswith(prefix)]
        assert values, prefix
        return sum(values)


def get(url: str) -> str:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=PATIENCE) as response:
        return str(response.read().decode())


def until(holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
