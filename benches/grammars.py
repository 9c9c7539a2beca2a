#!/usr/bin/env python3
"""Reproduces the figures for grammars in docs/figures.md.

usage: benches/grammars.py [--data DIR] [--gstar PATH] [PART]...

The part `nltk` needs the nltk package. Times are CPU times.
"""

import argparse
import html
import json
import math
import random
import re
import resource
import shutil
import subprocess
import tempfile
import time
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
Json = dict[str, Any]


@dataclass
class Bench:
    gstar: Path
    data: Path
    scratch: Path

    def path(self, name: str) -> Path:
        """A file or folder of the data, unpacked if need be."""
        plain, copy = self.data / name, self.scratch / name
        if plain.is_file():
            return plain
        top = Path(name).parts[0]
        if not (self.scratch / top).exists():
            shutil.copytree(self.data / top, self.scratch / top)
            for packed in list((self.scratch / top).rglob("*.zst")):
                subprocess.run(["zstd", "-dqf", packed], check=True)
            for archive in list((self.scratch / top).rglob("*.tar")):
                subprocess.run(["tar", "xf", archive, "-C", archive.parent], check=True)
        return copy

    def run(self, *args: object, text: str = "") -> str:
        command = [str(arg) for arg in (self.gstar, *args)]
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise RuntimeError(done.stderr.strip())
        return done.stdout

    def decode(self, grammar: Path, *args: object, lines: Sequence[str] = ()) -> list[Json]:
        if lines:
            args += ("--format", "text")
        options = ("--grammar", grammar, "--output", "json", "--threads", 1)
        output = self.run("decode", *options, *args, text="".join(f"{line}\n" for line in lines))
        return [json.loads(line) for line in output.splitlines()]

    def train(self, trees: Path, *args: str) -> Path:
        grammar = self.scratch / f"{trees.stem}{''.join(args)}.pcfg"
        self.run("train", "pcfg", trees, "--out", grammar, *args)
        return grammar


def text_of(result: Json) -> str:
    return str(result.get("alternatives", [{}])[0].get("text", ""))


def table(path: Path) -> list[list[str]]:
    return [line.split("\t") for line in path.read_text().splitlines()]


def cpu_seconds(work: Callable[..., object], *args: object, **options: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work(*args, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def distance(left: Sequence[str], right: Sequence[str]) -> int:
    row = list(range(len(right) + 1))
    for i, a in enumerate(left, 1):
        above, row = row, [i]
        for j, b in enumerate(right):
            row.append(min(above[j] + (a != b), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def atis(bench: Bench) -> None:
    folder = bench.path("formats/nltk/nltk_data/large_grammars")
    cases = re.findall(r"(?m)^(\d+) : (.*)$", (folder / "atis_sentences.txt").read_text("latin-1"))
    results = bench.decode(folder / "atis.cfg", lines=[sentence for _, sentence in cases])
    pairs = zip(results, cases, strict=True)
    right = sum(result.get("parseCount", 0) == int(count) for result, (count, _) in pairs)
    print(f"ATIS: {right} of {len(cases)} parse counts")


def commands(bench: Bench) -> None:
    folder = bench.path("speech/ps-commands")
    rows, right = table(folder / "refs.tsv"), 0
    for name, truth, *_ in rows:
        (result,) = bench.decode(folder / f"{name.split('-')[0]}.gram", folder / f"{name}.slf")
        right += text_of(result) == truth
    print(f"ps-commands: {right} of {len(rows)} right")


def an4(bench: Bench) -> None:
    example = ROOT / "examples/an4"
    for name in ["an4-dev", "an4-dev-flat"]:
        folder = bench.path(f"speech/{name}")
        rows = table(folder / "refs.tsv")
        files = [folder / f"{row[0]}.slf" for row in rows]
        results = bench.decode(
            example / "grammar.pcfg", "--profile", example / "profile.toml", *files
        )
        pairs = zip(results, rows, strict=True)
        errors = sum(distance(text_of(result).split(), row[1].split()) for result, row in pairs)
        words = sum(len(row[1].split()) for row in rows)
        print(f"{name}: {100 * errors / words:.1f}% word errors ({errors} in {words})")


def forms(bench: Bench) -> None:
    def fold(text: str) -> str:
        return "".join(unicodedata.normalize("NFKC", text).split())

    lines = ROOT / "examples/forms/lines.jsonl"
    records = [json.loads(line) for line in lines.read_text().splitlines()]
    results = bench.decode(ROOT / "examples/forms/fields.gram", lines)
    for is_field in [True, False]:
        pairs = [
            pair for pair in zip(records, results, strict=True) if pair[0]["field"] == is_field
        ]
        read = sum(fold(record["best"]) == fold(record["truth"]) for record, _ in pairs)
        right = sum(fold(text_of(result)) == fold(record["truth"]) for record, result in pairs)
        refused = sum(result["status"] == "STATUS_NO_MATCH" for _, result in pairs)
        kind = "fields" if is_field else "other lines"
        print(
            f"forms: {len(pairs)} {kind}: recognizer {read} right; "
            f"{right} right, {refused} no match"
        )


def srgs_cases(path: Path) -> list[tuple[str, str]]:
    raw = path.read_bytes()
    if b"\0" in raw:
        source = raw.decode("utf-16-be" if raw[0] in (0, 0xFE) else "utf-16-le")
    else:
        source = raw.decode("latin-1" if b"8859" in raw[:60] else "utf-8", "replace")
    pattern = r"""["'](in|out)\.(\d+)["']\s+(?:is|content\s*=)\s*(["'])(.*?)\3"""
    unescape = html.unescape if path.suffix == ".grxml" else str
    found = {(m[1], m[2]): unescape(m[4]) for m in re.finditer(pattern, source, re.DOTALL)}
    return [(text, found["out", number]) for (side, number), text in found.items() if side == "in"]


def srgs_structure(tree: list[Json], parent: int | None = None) -> str:
    """The tree as the suite writes it."""
    forms = {"SYMBOL": "${}[{}]", "WORD": '"{}"', "TAG": "{{!{{{}}}!}}"}
    return ",".join(
        forms[node["kind"].rsplit("_")[-1]].format(
            node.get("label", ""), srgs_structure(tree, index)
        )
        for index, node in enumerate(tree)
        if node.get("parent") == parent
    )


def srgs(bench: Bench) -> None:
    """A case passes if the best tree is the stated one, or if input to be rejected is."""
    folder = bench.path("formats/srgs/w3c-ir/test")
    cases = [(path, *case) for path in sorted(folder.glob("*.gr*")) for case in srgs_cases(path)]
    passed = 0
    for path, text, expected in cases:
        # These two ask for their rules to be active in parallel.
        parallel = path.stem in ("conformance-3", "conformance-4")
        starts = ["--start-rule", "main", "--start-rule", "parallel"] if parallel else []
        found, why = "REJECT", ""
        try:
            (result,) = bench.decode(path, *starts, lines=[text])
            if "alternatives" in result:
                found = srgs_structure(result["alternatives"][0]["tree"])
        except RuntimeError as error:
            why = str(error)
        # The suite names a rule of another file by its URI, and gstar by its name.
        pattern = r"\$\w+".join(map(re.escape, re.split(r"\$<[^>]*>", expected)))
        if re.fullmatch(pattern, found):
            passed += 1
        else:
            print(f"  {path.name}: {text!r}: expected {expected}, found {found} {why}")
    print(f"SRGS: {passed} of {len(cases)} cases")


def words(bench: Bench) -> None:
    folder = bench.path("speech/ja-words-real")
    readings = [row[1] for row in table(folder / "vocabulary.tsv")]
    grammar = bench.scratch / "words.gram"
    grammar.write_text(f"#JSGF V1.0;\ngrammar words;\npublic <word> = {' | '.join(readings)};\n")
    files = sorted(folder.glob("*.slf"))
    seconds = cpu_seconds(bench.decode, grammar, *files)
    print(f"{len(readings)} words, {len(files)} lattices: {seconds:.2f} s, loading included")


def brackets(bench: Bench) -> None:
    for name, suffix in [("keyaki", "psd"), ("gum", "ptb")]:
        train, dev = (bench.path(f"treebanks/{name}-{part}.{suffix}") for part in ["train", "dev"])
        for options in [[], ["--conditional"]]:
            report = bench.run("eval", "brackets", "--grammar", bench.train(train, *options), dev)
            print(f"{name}-dev {''.join(options) or 'plain'}:", " ".join(report.split()))


KEYAKI_WORD = re.compile(r"(\((?!ID )[^\s()]+ )([^\s()*][^\s()]*)\)")


def plain_keyaki(bench: Bench) -> tuple[Path, list[list[str]]]:
    """The grammar with function tags, and one word for all those seen once; and its sentences."""
    text = bench.path("treebanks/keyaki-train.psd").read_text()
    counts = Counter(word for _, word in KEYAKI_WORD.findall(text))
    text = KEYAKI_WORD.sub(lambda m: m[0] if counts[m[2]] > 1 else f"{m[1]}UNK)", text)
    trees = bench.scratch / "keyaki.psd"
    trees.write_text(text)
    sentences = [
        [unicodedata.normalize("NFKC", word) for _, word in KEYAKI_WORD.findall(tree)]
        for tree in text.split("\n\n")
    ]
    return bench.train(trees, "--rare=0", "--function-tags"), sentences


def of_length(sentences: list[list[str]], length: int) -> list[str]:
    return [" ".join(words) for words in sentences if len(words) == length]


def seconds_each(bench: Bench, grammar: Path, sentences: list[str]) -> float:
    """Less the time to start and to load the grammar."""
    loading, both = (
        min(cpu_seconds(bench.decode, grammar, "--unit", "word", lines=lines) for _ in range(3))
        for lines in (["。"], sentences)
    )
    return (both - loading) / len(sentences)


def speed(bench: Bench) -> None:
    grammar, sentences = plain_keyaki(bench)
    print(f"Keyaki: {grammar.read_text().count(' -> ')} rules")
    for length, count in [(8, 300), (40, 20)]:
        seconds = seconds_each(bench, grammar, of_length(sentences, length)[:count])
        print(f"  {length} words: {1000 * seconds:.1f} ms, the mean of {count} sentences")


def nltk_peer(bench: Bench) -> None:
    import nltk  # type: ignore[import-untyped]

    def sample(grammar: Any, symbol: Any) -> list[str]:
        if isinstance(symbol, str):
            return [symbol]
        rules = grammar.productions(lhs=symbol)
        (rule,) = rng.choices(rules, [rule.prob() for rule in rules])
        return [word for child in rule.rhs() for word in sample(grammar, child)]

    rng, differences = random.Random(1), []
    for path in sorted(bench.path("formats/nltk").rglob("*.pcfg")):
        grammar = nltk.PCFG.fromstring(path.read_text())
        samples = {" ".join(sample(grammar, grammar.start())) for _ in range(100)}
        sentences = sorted(sentence for sentence in samples if sentence.count(" ") < 10)
        results = bench.decode(path, "--nbest", 5, lines=sentences)
        for sentence, result in zip(sentences, results, strict=True):
            trees = [
                tree.prob() for tree in nltk.InsideChartParser(grammar).parse(sentence.split())
            ]
            expected = [sum(trees), *sorted(trees, reverse=True)[:5]]
            found = [
                result["totalLogProbability"],
                *(a["score"]["grammar"] for a in result["alternatives"]),
            ]
            differences.append(
                max(abs(math.log(p) - ln) for p, ln in zip(expected, found, strict=True))
            )
    print(
        f"NLTK's grammars, {len(differences)} samples: logarithms differ by {max(differences):.0e}"
    )

    # NLTK's reader refuses names such as -LRB-, so the rules are handed to it one by one.
    (path, treebank), rules = plain_keyaki(bench), []
    for lhs, rhs, weight in re.findall(r"(?m)^(\S+) -> (.*) \[(.*)\]$", path.read_text()):
        symbols = [rhs[1:-1]] if rhs[0] in "'\"" else map(nltk.Nonterminal, rhs.split())
        rules.append(
            nltk.ProbabilisticProduction(nltk.Nonterminal(lhs), list(symbols), prob=float(weight))
        )
    parser = nltk.ViterbiParser(nltk.PCFG(nltk.Nonterminal("ROOT"), rules), max_time=None)
    sentences = rng.sample(of_length(treebank, 8), 3)
    started = time.process_time()
    best = [math.log(next(parser.parse(sentence.split())).prob()) for sentence in sentences]
    theirs = (time.process_time() - started) / len(sentences)
    ours = seconds_each(bench, path, sentences * 100)
    found = [r["alternatives"][0]["score"]["grammar"] for r in bench.decode(path, lines=sentences)]
    difference = max(abs(a - b) for a, b in zip(best, found, strict=True))
    print(f"Keyaki, 8 words: NLTK {nltk.__version__} {theirs:.1f} s, gstar {1000 * ours:.2f} ms")
    print(f"  {theirs / ours:.0f} times as fast; logarithms differ by {difference:.0e}")


def main() -> None:
    parts = {f.__name__: f for f in [atis, commands, srgs, an4, forms, words, speed, brackets]}
    parts["nltk"] = nltk_peer
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data")
    parser.add_argument("--gstar", type=Path, default=ROOT / "target/release/gstar")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in args.parts or parts:
            parts[part](Bench(args.gstar, args.data, Path(scratch)))


if __name__ == "__main__":
    main()
