"""What the comparisons share."""

import os
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, order=True)
class Usage:
    cpu_seconds: float
    megabytes: float


def usage(command: Sequence[str | Path]) -> Usage:
    """Runs a command and throws its output away. GNU time keeps this process's memory out of it."""
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%U %S %M", *command],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        check=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    user, system, kilobytes = map(float, done.stderr.splitlines()[-1].split())
    return Usage(user + system, kilobytes / 1000)


def unpacked(path: Path) -> str:
    return subprocess.check_output(["zstd", "-dc", path]).decode()
