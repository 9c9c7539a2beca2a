#!/usr/bin/env python3
"""Checks gstar's readers and writers on real engines' files, and prints the counts."""

import argparse
import array
import json
import math
import re
import subprocess
import sys
import tempfile
import xml.etree.ElementTree as ET
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

# Not a recognizer's output: licences, truths, images and tables that other files need.
COMPANIONS = re.compile(
    r"(?i)licen[cs]e|copying|readme|origins|\.png$|\.(truth|sources)\.txt$"
    r"|/(words|chars|symbs)\.txt$|/(refs|train|vocabulary)\.tsv$|\.tar$"
)
KALDI_TABLES = {"lattice.char.ark.txt": "chars.txt", "input.txt": "symbs.txt"}
UNSPACED = "\u3001-\u30ff\u3400-\u9fff\uff01-\uff0f\uff1a-\uff20\uff61-\uff9f"
CLASSES = 18_000


class Gstar:
    def __init__(self, binary: Path) -> None:
        self.binary = binary

    def run(self, *args: str | Path) -> subprocess.CompletedProcess[str]:
        command = [self.binary, "decode", *args]
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=False)

    def lines(self, *args: str | Path) -> list[str]:
        done = self.run(*args)
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout.split("\n")[:-1]


def unpack(data: Path, into: Path) -> None:
    for folder in ("formats", "ocr", "speech"):
        (into / folder).mkdir()
        for path in (data / folder).glob("*.zst"):
            if path.name.endswith(".tar.zst"):
                subprocess.run(["tar", "--zstd", "-xf", path, "-C", into / folder], check=True)
            else:
                subprocess.run(["zstd", "-qd", path, "-o", into / folder / path.stem], check=True)


def read_everything(gstar: Gstar, root: Path) -> None:
    """Decodes every sample, and counts the outcomes by folder and reason."""
    outcomes: Counter[tuple[str, str]] = Counter()
    groups: dict[tuple[str, str], list[Path]] = {}
    for path in sorted(root.rglob("*")):
        if path.is_file() and not COMPANIONS.search(str(path.relative_to(root))):
            top = path.relative_to(root).parts
            folder = "/".join(top[:2]) if top[0] == "formats" else top[0]
            table = (
                str(path.with_name(KALDI_TABLES[path.name])) if path.name in KALDI_TABLES else ""
            )
            groups.setdefault((folder, table), []).append(path)
    for (folder, table), paths in groups.items():
        done = gstar.run("--preset", "fast", *(["--words", table] if table else []), *paths)
        if done.returncode not in (0, 1):
            sys.exit(done.stderr)
        for path in paths:
            error = re.search(f"^gstar: {re.escape(str(path))}: (.*)", done.stderr, re.MULTILINE)
            reason = (
                re.sub(r"\d+", "N", error[1].split(": ")[-1].split(";")[0]) if error else "read"
            )
            outcomes[folder, reason.replace(str(root), "")] += 1
    for (folder, reason), count in sorted(outcomes.items()):
        print(f"  {folder:22} {count:5}  {reason}")


def without_stray_spaces(text: str) -> str:
    return re.sub(f" +(?=[{UNSPACED}])|(?<=[{UNSPACED}]) +", "", text).strip()


def report(name: str, found: list[str], expected: list[str]) -> None:
    differing = [pair for pair in zip(found, expected, strict=True) if pair[0] != pair[1]]
    print(f"  {name:42} {len(expected) - len(differing)} of {len(expected)}")
    for pair in differing[:3]:
        print(f"    {pair[0]!r} is not {pair[1]!r}")


def rows(path: Path) -> Iterator[dict[str, object]]:
    with path.open(encoding="utf-8") as lines:
        yield from map(json.loads, lines)


def own_text(gstar: Gstar, root: Path) -> None:
    """With the language model's weight at 0, the text is the engine's."""
    off = ("--lm-weight", "0")
    for path in sorted((root / "ocr").glob("*.jsonl")):
        best = {str(row["id"]): str(row["best"]) for row in rows(path)}
        if path.stem.startswith("tesseract"):
            best = {name: without_stray_spaces(text) for name, text in best.items()}
            folder = root / "ocr" / path.stem.removeprefix("tesseract-")
            files = [folder / f"{name}.hocr" for name in best]
            report(f"{path.stem}, hOCR", gstar.lines(*off, *files), list(best.values()))
        report(f"{path.stem}, JSON Lines", gstar.lines(*off, path), list(best.values()))
    for pattern, name in (("*.hocr", "hOCR"), ("*.xml", "ALTO")):
        pages = sorted((root / "ocr/pages").glob(pattern))
        texts = [page.with_suffix(".txt").read_text("utf-8") for page in pages]
        lines = [without_stray_spaces(line) for text in texts for line in text.splitlines()]
        report(f"Tesseract's pages, {name}", gstar.lines(*off, *pages), list(filter(None, lines)))
    pages = sorted((root / "formats/alto").rglob("*.xml"))
    lines = [
        without_stray_spaces(" ".join(s.attrib["CONTENT"] for s in line.iterfind("{*}String")))
        for page in pages
        for line in ET.parse(page).iterfind(".//{*}TextLine")
    ]
    report("ALTO's own samples", gstar.lines(*off, *pages), lines)


def skeleton(path: Path) -> list[tuple[str, dict[str, str]]]:
    """The elements, with every attribute but the text."""
    return [(e.tag, e.attrib | {"CONTENT": ""}) for e in ET.parse(path).iter()]


def write_back(gstar: Gstar, root: Path) -> None:
    """A corrected page has the old elements and attributes, and reads as the corrected text."""
    pages = [*(root / "ocr/pages").glob("*.hocr"), *root.glob("ocr/pages/*.xml")]
    pages += [*(root / "formats/alto").rglob("*.xml"), *sorted(root.glob("ocr/degraded/*"))[:40]]
    kept, changed, written = 0, 0, []
    for number, page in enumerate(pages):
        out = root / f"page-{number}.out"
        output = "hocr" if page.suffix == ".hocr" else "alto"
        out.write_text("\n".join(gstar.lines("--output", output, page)), "utf-8")
        kept += skeleton(out) == skeleton(page)
        changed += out.read_text("utf-8").strip() != page.read_text("utf-8").strip()
        written.append(out)
    print(f"  {'pages with the same elements':42} {kept} of {len(pages)} ({changed} corrected)")
    reread, corrected = gstar.lines("--lm-weight", "0", *written), gstar.lines(*pages)
    squeezed = [[line.replace(" ", "") for line in lines] for lines in (reread, corrected)]
    report("lines that read back as corrected", *squeezed)


def dense_and_sparse(gstar: Gstar, root: Path, count: int) -> None:
    """Spreads real sparse frames over 18,000 columns, in each scale."""
    source = root / "ocr/ppocrv6-heavy.jsonl"
    lines = source.read_text("utf-8").split("\n")[:count]
    segments: list[list[list[tuple[str, float]]]] = [json.loads(line)["frames"] for line in lines]
    used = sorted({label for s in segments for frame in s for label, _ in frame} - {"", " "})
    labels = used + [chr(0xF0000 + n) for n in range(CLASSES - 2 - len(used))]
    column = {label: n for n, label in enumerate(["", *labels, " "])}
    (root / "dict.txt").write_text("\n".join(labels), "utf-8")
    (root / "sparse.jsonl").write_text("\n".join(lines), "utf-8")
    profile = ("--profile", "paddleocr-v6")
    expected = gstar.lines(*profile, root / "sparse.jsonl")
    for name, shift in (("probabilities", None), ("log probabilities", 0.0), ("logits", 7.0)):
        with (root / "dense.npy").open("wb") as out:
            for frames in segments:
                shape = (len(frames), CLASSES)
                header = f"{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}}}\n"
                out.write(b"\x93NUMPY\x01\x00" + bytes([len(header), 0]) + header.encode())
                for frame in frames:
                    row = array.array("f", [0.0 if shift is None else -math.inf]) * CLASSES
                    for label, score in frame:
                        row[column[label]] = score if shift is None else math.log(score) + shift
                    row.tofile(out)
        found = gstar.lines(*profile, "--labels", root / "dict.txt", root / "dense.npy")
        report(name, found, expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--gstar", type=Path, default=Path("target/release/gstar"))
    parser.add_argument("--matrices", type=int, default=100, help="each takes about 6 MB of disk")
    args = parser.parse_args()
    gstar = Gstar(args.gstar.resolve())
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        unpack(args.data, root)
        print("Every sample:")
        read_everything(gstar, root)
        print("Lines equal to the engine's own text with --lm-weight 0:")
        own_text(gstar, root)
        print("Writing back:")
        write_back(gstar, root)
        print("Dense matrices that give the sparse form's text:")
        dense_and_sparse(gstar, root, args.matrices)


if __name__ == "__main__":
    main()
