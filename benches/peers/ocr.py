"""ppocrv6-heavy: errors against time, for gstar and for CTC beam searches with its own n-grams.

usage: ocr.py GSTAR DATA KENLM_BINARY PLOT
The peers get their best case: weights and pruning tuned on this very set, a matrix cut down to each
line's labels with equal ones merged, and only the search itself timed.
"""

import itertools
import json
import logging
import subprocess
import sys
import time
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import kenlm
import matplotlib.pyplot as plt
import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from measure import unpacked, usage
from numpy.typing import NDArray
from pyctcdecode import Alphabet, BeamSearchDecoderCTC, LanguageModel

BEAMS = [4, 8, 16, 32]
SETTINGS = ["fast --beam 3", "fast", "fast --beam 5", "fast --beam 6.5", "default", "accurate"]
ROUNDS = 3


@dataclass
class Line:
    truth: str
    labels: list[str]  # the blank first
    scores: NDArray[np.float32]


@dataclass(frozen=True, order=True)
class Run:
    errors: float  # percent
    milliseconds: float  # of CPU, a line


def fold(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).split())


def distance(a: str, b: str) -> int:
    row = list(range(len(b) + 1))
    for x in a if a != b else "":
        diagonal, row[0] = row[0], row[0] + 1
        for at, y in enumerate(b, 1):
            diagonal, row[at] = row[at], min(diagonal + (x != y), row[at] + 1, row[at - 1] + 1)
    return row[-1] if a != b else 0


def read_line(record: str) -> Line:
    fields = json.loads(record)
    frames = [[(fold(label), p) for label, p in frame] for frame in fields["frames"]]
    labels = sorted({label for frame in frames for label, _ in frame} | {""})
    columns = {label: at for at, label in enumerate(labels)}
    probabilities = np.full((len(frames), len(labels)), 1e-20, np.float32)
    for row, frame in zip(probabilities, frames, strict=True):
        for label, p in frame:
            row[columns[label]] += p
    return Line(fold(fields["truth"]), labels, np.log(probabilities))


def measure(lines: Sequence[Line], decode: Callable[[int], tuple[str, float]]) -> Run:
    texts, seconds = zip(*map(decode, range(len(lines))), strict=True)
    errors = sum(distance(text, line.truth) for text, line in zip(texts, lines, strict=False))
    return Run(
        100 * errors / sum(len(line.truth) for line in lines), 1e3 * sum(seconds) / len(lines)
    )


def climb(run: Callable[[list[float]], Run], start: list[float], steps: list[float]) -> list[float]:
    """Coordinate descent on the errors."""
    best = run(start).errors
    for (at, step), sign in itertools.product([*enumerate(steps)] * 2, (1, -1)):
        while True:
            moved = [value + sign * step * (nth == at) for nth, value in enumerate(start)]
            if (errors := run(moved).errors) >= best:
                break
            start, best = moved, errors
    return start


def run_flashlight(lines: list[Line], binary: str) -> dict[str, Run]:
    # Its tokens are the matrix's columns, so each line needs its own view of the model. The last
    # column is the silence token that the decoder insists on.
    models = [KenLM(binary, Dictionary(["<blank>", *line.labels[1:], "<sil>"])) for line in lines]

    def run(beam: int, weights: list[float], tokens: int = 20, threshold: float = 25) -> Run:
        lm_weight, bonus = weights
        options = flashlight.LexiconFreeDecoderOptions(
            beam, tokens, threshold, lm_weight, 0.0, True, flashlight.CriterionType.CTC
        )

        def decode(nth: int) -> tuple[str, float]:
            labels = lines[nth].labels
            scores = np.pad(lines[nth].scores + bonus, ((0, 0), (0, 1)), constant_values=-99)
            scores[:, 0] -= bonus
            search = flashlight.LexiconFreeDecoder(options, models[nth], len(labels), 0, [])
            start = time.thread_time()
            found = search.decode(scores.ctypes.data, *scores.shape)
            seconds = time.thread_time() - start
            path = itertools.groupby(found[0].tokens[1:-1])
            return "".join([*labels, ""][token] for token, _ in path), seconds

        return measure(lines, decode)

    weights = climb(lambda weights: run(8, weights), [1.15, 4.0], [0.1, 0.4])
    print(f"flashlight's LM weight {weights[0]:.2f}, bonus {weights[1]:.1f}", file=sys.stderr)
    runs = {}
    for beam in BEAMS:
        # The fastest pruning that costs it no more than 0.02 points.
        prunings = itertools.product((8, 12, 20), (8.0, 12.0))
        tried = {pruning: run(beam, weights, *pruning) for pruning in prunings}
        fewest = min(tried.values()).errors
        good = (pruning for pruning in tried if tried[pruning].errors <= fewest + 0.02)
        pruning = min(good, key=lambda pruning: tried[pruning].milliseconds)
        runs[f"beam {beam}"] = min(run(beam, weights, *pruning) for _ in range(ROUNDS))
    return runs


def run_pyctcdecode(lines: list[Line], binary: str) -> dict[str, Run]:
    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    model = kenlm.Model(binary)

    def run(lines: list[Line], beam: int, weights: list[float]) -> Run:
        language = LanguageModel(model, alpha=weights[0], beta=weights[1], unk_score_offset=0.0)

        def decode(nth: int) -> tuple[str, float]:
            # It scores words, so each character is given as a word piece that starts one.
            labels = ["", *("▁" + label for label in lines[nth].labels[1:])]
            search = BeamSearchDecoderCTC(Alphabet(labels, is_bpe=True), language)
            start = time.thread_time()
            text = search.decode(lines[nth].scores, beam_width=beam, token_min_logp=-8.0)
            seconds = time.thread_time() - start
            search.cleanup()
            return fold(text), seconds

        return measure(lines, decode)

    weights = climb(lambda weights: run(lines[::8], 8, weights), [0.5, 3.0], [0.1, 1.0])
    return {f"beam {beam}": run(lines, beam, weights) for beam in BEAMS[1:3]}


def run_gstar(gstar: str, lattices: Path, preset: str) -> Run:
    flags = ["--profile", "paddleocr-v6", "--preset", *preset.split(), "--text-only", "--json"]
    report = json.loads(subprocess.check_output([gstar, "eval", str(lattices), *flags]))
    return Run(report["error_percent"], report["cpu_ms_per_segment"])


def plot(runs: dict[str, dict[str, Run]], path: str) -> None:
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "gstar", "font.family": "sans-serif"}
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    for (name, settings), colour in zip(
        runs.items(), ("#c2410c", "#1d4ed8", "#6b7280"), strict=True
    ):
        points = [(run.milliseconds, run.errors) for run in settings.values()]
        axes.plot(*zip(*points, strict=True), "o-", color=colour, label=name)
        for setting, point in zip(settings, points, strict=True):
            axes.annotate(setting, point, (5, 5), textcoords="offset points", color=colour, size=8)
    axes.set(xscale="log", xlabel="CPU time a line (ms)", ylabel="character errors (%)")
    axes.set_title("ppocrv6-heavy (rendered lines), the same 5-gram for all", size=10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.12)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    gstar, data, binary, picture = sys.argv[1:]
    lattices = Path(data, "ocr/ppocrv6-heavy.jsonl.zst")
    lines = [read_line(record) for record in unpacked(lattices).splitlines()]
    peer = run_flashlight(lines, binary)
    ours = {p: min(run_gstar(gstar, lattices, p) for _ in range(ROUNDS)) for p in SETTINGS}
    runs = {"gstar": ours, "flashlight-text + KenLM": peer}
    runs["pyctcdecode + KenLM"] = run_pyctcdecode(lines, binary)

    loading = [sys.executable, "-c", f"import kenlm, numpy; kenlm.Model({binary!r})"]
    decoding = [gstar, "decode", "--threads", "1", "--profile", "paddleocr-v6", str(lattices)]
    print(f"{'':36} errors %  CPU ms a line    MB")
    for name, settings in runs.items():
        for setting, run in settings.items():
            command = [*decoding, "--preset", *setting.split()] if settings is ours else loading
            label, megabytes = f"{name}, {setting}", usage(command).megabytes
            print(f"{label:36} {run.errors:8.2f} {run.milliseconds:14.3f} {megabytes:5.0f}")
    for setting, run in peer.items():
        as_good = [(mine.milliseconds, p) for p, mine in ours.items() if mine.errors <= run.errors]
        if as_good:
            milliseconds, preset = min(as_good)
            ratio = run.milliseconds / milliseconds
            print(f"flashlight {setting}: {preset} errs no more, {ratio:.1f} times as fast")
        else:
            print(f"flashlight {setting}: every setting of gstar errs more")
    plot(runs, picture)


if __name__ == "__main__":
    main()
