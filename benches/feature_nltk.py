"""Compares gstar's parses of feature grammars with those of NLTK's FeatureChartParser.

The grammars are those of tests/fixtures/feature and random ones. Sentences come from each grammar
with its features ignored, so that many are ungrammatical. Needs `pip install nltk`.
"""

import argparse
import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nltk import Tree  # type: ignore[import-untyped]
from nltk.featstruct import SLASH, TYPE, FeatStruct  # type: ignore[import-untyped]
from nltk.grammar import FeatStructNonterminal, FeatureGrammar  # type: ignore[import-untyped]
from nltk.parse import FeatureChartParser  # type: ignore[import-untyped]
from nltk.sem.logic import Expression, Variable  # type: ignore[import-untyped]

FIXTURES = Path(__file__).resolve().parent.parent / "tests/fixtures/feature"
MOST_PARSES = 100
MOST_WORDS = 9


@dataclass
class Tally:
    sentences: int = 0
    parsed: int = 0
    trees: int = 0
    differing: int = 0
    nltk_seconds: float = 0


def sentences(grammar: Any, rng: random.Random, count: int) -> list[str]:
    def expand(symbol: Any, depth: int) -> Iterator[str]:
        if isinstance(symbol, str):
            yield symbol
        elif depth > 6:
            raise OverflowError
        else:
            for daughter in rng.choice(grammar.productions(lhs=symbol)).rhs():
                yield from expand(daughter, depth + 1)

    found: dict[str, None] = {}
    for _ in range(count * 200):
        try:
            words = list(expand(grammar.start(), 0))
        except OverflowError:
            continue
        if 0 < len(words) <= MOST_WORDS and len(found) < count:
            found[" ".join(words)] = None
    return list(found)


def random_grammar(rng: random.Random) -> str:
    def category(name: str) -> str:
        values = ["p", "q", "?x", "?x", "?y", "[H=p]", "[H=?y]"]
        features = [f"{feature}={rng.choice(values)}" for feature in "F" if rng.random() < 0.8]
        features += [rng.choice(["+G", "-G", "G=?z"])] * (rng.random() < 0.5)
        return f"{name}[{', '.join(features)}]"

    rules = [f"{category(name)} -> '{rng.choice('abc')}'" for name in "SAABB"]
    for mother in "SSAB":
        daughters = [category(rng.choice("SAB")) for _ in range(rng.choice([2, 2, 3]))]
        rules.append(f"{category(mother)} -> {' '.join(daughters)}")
    return "\n".join(["%start S", *rules, f"{category('S')} -> {category('A')}"])


def canonical(value: Any, names: dict[Any, int]) -> str:
    """A value as text that depends on neither the names of its variables nor its sharing."""
    if isinstance(value, FeatStruct):
        items = [(str(k), v) for k, v in value.items() if not (k == SLASH and v is False)]
        pairs = [f"{k}={canonical(v, names)}" for k, v in sorted(items, key=lambda i: i[0])]
        return f"[{','.join(pairs)}]"
    if isinstance(value, Variable):
        return f"?{names.setdefault(value, len(names))}"
    if isinstance(value, Expression):
        # Expressions are equal up to the names of their bound variables, but do not hash so.
        known = [k for k in names if isinstance(k, Expression) and k == value.simplify()]
        return f"<{names.setdefault(known[0] if known else value.simplify(), len(names))}>"
    return repr(value)


def written(tree: Any, expressions: dict[Any, int] | None) -> str:
    """With features, unless `expressions` is None."""
    if isinstance(tree, str):
        return tree
    label = tree.label()[TYPE]
    if expressions is not None:
        has_logic = any(isinstance(value, Expression) for value in tree.label().values())
        label = canonical(tree.label(), expressions if has_logic else {})
    return f"({' '.join([label, *(written(child, expressions) for child in tree)])})"


def tree_of(nodes: list[dict[str, Any]]) -> Any:
    built: list[Any] = []
    for node in nodes:
        is_word = node["kind"] == "TREE_NODE_KIND_WORD"
        label = node["label"] + node.get("features", "")
        built.append(label if is_word else Tree(FeatStructNonterminal(label), []))
        if "parent" in node:
            built[node["parent"]].append(built[-1])
    return built[0]


def compare(gstar: str, path: Path, count: int, tally: Tally) -> list[tuple[str, list[str]]]:
    """Returns each sentence with NLTK's trees, without their features."""
    grammar = FeatureGrammar.fromstring(path.read_text())
    inputs = sentences(grammar, random.Random(1), count)
    command = [gstar, "decode", "--grammar", str(path), "--unit", "word", "--format", "text"]
    command += ["--nbest", str(MOST_PARSES), "--output", "json", "--threads", "1"]
    output = subprocess.run(
        command, input="\n".join(inputs), text=True, stdout=subprocess.PIPE, check=True
    )
    parser, answers = FeatureChartParser(grammar), []
    for sentence, line in zip(inputs, output.stdout.splitlines(), strict=True):
        result = json.loads(line)
        if result.get("parseCount", 0) > MOST_PARSES:
            continue
        started = time.process_time()
        theirs = list(parser.parse(sentence.split()))
        tally.nltk_seconds += time.process_time() - started
        ours = [tree_of(each["tree"]) for each in result.get("alternatives", [])]
        expressions: dict[Any, int] = {}
        sides = [{written(tree, expressions) for tree in side} for side in (ours, theirs)]
        if sides[0] != sides[1]:
            tally.differing += 1
            print(f"{path.read_text()}\n{sentence}: {sides[0] ^ sides[1]}", file=sys.stderr)
        tally.sentences += 1
        tally.parsed += bool(theirs)
        tally.trees += len(sides[1])
        answers.append((sentence, sorted(written(tree, None) for tree in theirs)))
    return answers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gstar", default="target/release/gstar")
    parser.add_argument("--random", type=int, default=100, help="how many random grammars")
    parser.add_argument("--freeze", action="store_true", help="save some of NLTK's answers")
    args = parser.parse_args()

    tallies = {"written": Tally(), "random": Tally()}
    for path in sorted(FIXTURES.glob("*.fcfg")):
        answers = compare(args.gstar, path, 300, tallies["written"])
        if args.freeze:
            rows = [a for a in answers if not a[1]][:10] + [a for a in answers if a[1]][:20]
            lines = ["\t".join([sentence, *trees]) + "\n" for sentence, trees in rows]
            path.with_suffix(".tsv").write_text("".join(lines))
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(args.random):
            path = Path(folder, "random.fcfg")
            path.write_text(random_grammar(random.Random(seed)))
            compare(args.gstar, path, 10, tallies["random"])

    for name, tally in tallies.items():
        print(
            f"{name} grammars: {tally.sentences} sentences, {tally.parsed} with parses, "
            f"{tally.trees} trees, {tally.differing} sentences differ"
        )
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    nltk = sum(tally.nltk_seconds for tally in tallies.values())
    print(f"CPU: NLTK {nltk:.1f} s, gstar {usage.ru_utime + usage.ru_stime:.1f} s with start-up")
    sys.exit(any(tally.differing for tally in tallies.values()))


if __name__ == "__main__":
    main()
