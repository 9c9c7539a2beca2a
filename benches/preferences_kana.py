"""Learns a table of preferences from training text, and measures it on kana conversion.

The training pairs are wac-train's sentences and their readings. Needs the zstd command.
"""

import argparse
import json
import random
import re
import subprocess
import tempfile
import unicodedata
from pathlib import Path

STRUCTURE = re.compile(r"# |[*+] -?\d+[DPAI]")
RESAMPLES = 2000


def run(*command: str | Path) -> str:
    return subprocess.run(command, text=True, stdout=subprocess.PIPE, check=True).stdout


def kana_pairs(treebank: str) -> list[str]:
    pairs = []
    for sentence in treebank.split("\nEOS\n")[:-1]:
        words = [line.split(" ") for line in sentence.split("\n") if not STRUCTURE.match(line)]
        kana = "".join(word[1].split("/")[0] or word[1] for word in words)
        pairs.append(f"{kana}\t{''.join(word[0] for word in words)}\n")
    return pairs


def report(gstar: str, table: Path, inputs: Path) -> None:
    """Prints the errors without and with the table, and a bootstrap interval of the change."""
    output = run(gstar, "eval", "preferences", inputs, "--reading", "--scorer", table, "--json")
    before, after = (json.loads(line)["inputs"] for line in output.splitlines())
    changes = [b["errors"] - a["errors"] for a, b in zip(before, after, strict=True)]
    rng = random.Random(1)
    sums = sorted(sum(rng.choices(changes, k=len(changes))) for _ in range(RESAMPLES))
    truths = "".join(line.split("\t")[1] for line in inputs.read_text().splitlines())
    length = len("".join(unicodedata.normalize("NFKC", truths).split()))
    old, new = (sum(each["errors"] for each in side) for side in (before, after))
    low, high = (100 * sums[int(share * RESAMPLES)] / length for share in (0.025, 0.975))
    print(
        f"{inputs.name}: {100 * old / length:.2f}% -> {100 * new / length:.2f}% character errors "
        f"({old} -> {new}; 95% interval of the change {low:+.2f} to {high:+.2f}); "
        f"{sum(c < 0 for c in changes)} lines better, {sum(c > 0 for c in changes)} worse"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--gstar", default="target/release/gstar")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        pairs, table = Path(folder, "pairs.tsv"), Path(folder, "learned.tsv")
        treebank = run("zstd", "-dc", args.data / "treebanks/wac-train.knp.zst")
        pairs.write_text("".join(kana_pairs(treebank)))
        print(run(args.gstar, "train", "preferences", pairs, "--reading", "--out", table))
        for name in ("wac-dev", "anthy"):
            report(args.gstar, table, args.data / f"kana/{name}.kana.tsv")


if __name__ == "__main__":
    main()
