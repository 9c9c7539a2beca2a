"""From a recording, through pocketsphinx, to a parse.

pip install ./clients/python pocketsphinx
python clients/python/examples/speech_command.py clients/python/examples/command.wav
"""

import argparse
import tempfile
import wave
from pathlib import Path

from pocketsphinx import Decoder

import gstar
from gstar.v1 import common_pb2, grammar_pb2, segment_pb2

SAMPLE_RATE = 16_000
# Acoustic scores count each frame as fresh evidence, so they are far too sure of themselves.
ACOUSTIC_SCALE = 0.1


def recognize(path: str) -> tuple[str, gstar.Segment]:
    """pocketsphinx's own reading under its general English model, and its word lattice."""
    with wave.open(path) as recording:
        if recording.getparams()[:3] != (1, 2, SAMPLE_RATE):
            raise SystemExit(f"{path}: convert it first: sox {path} -r 16000 -c 1 -b 16 out.wav")
        samples = recording.readframes(recording.getnframes())
    decoder = Decoder(samprate=SAMPLE_RATE, loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()
    if decoder.hyp() is None:
        raise SystemExit(f"{path}: pocketsphinx heard nothing")
    with tempfile.TemporaryDirectory() as folder:
        decoder.get_lattice().write_htk(f"{folder}/lattice")
        graph = read_lattice(Path(folder, "lattice").read_text())
    scale, unit = common_pb2.SCALE_LOG_PROBABILITY, common_pb2.UNIT_WORD
    return decoder.hyp().hypstr, gstar.Segment(graph=graph, scale=scale, unit=unit)


def read_lattice(text: str) -> segment_pb2.Graph:
    """In pocketsphinx's lattices, a link scores the word of the node that it leaves."""
    lines = (line.split() for line in text.splitlines() if not line.startswith("#"))
    rows = [dict(field.split("=", 1) for field in line) for line in lines]
    nodes = {row["I"]: row for row in rows if "I" in row}
    start, end = (next(row[key] for row in rows if key in row) for key in ("start", "end"))
    graph = segment_pb2.Graph(start=int(start), end=len(nodes))
    # The last node may hold a word too, so it gets a link of its own.
    links = [row for row in rows if "J" in row] + [{"S": end, "E": str(len(nodes)), "a": "0"}]
    for link in links:
        word = nodes[link["S"]]
        edge = graph.edges.add(from_node=int(link["S"]), to_node=int(link["E"]))
        edge.score = float(link["a"]) * ACOUSTIC_SCALE
        edge.label = "" if word["W"].startswith("!") else word["W"]
        edge.place.start_seconds = float(word["t"])
        edge.place.end_seconds = float(nodes.get(link["E"], word)["t"])
    return graph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", help="a WAV file: 16 kHz, 16 bits, one channel")
    parser.add_argument("--grammar", default=Path(__file__).with_name("commands.gram"))
    parser.add_argument("--server", default="localhost:50051")
    args = parser.parse_args()

    heard, lattice = recognize(args.recording)
    with gstar.Client(args.server) as client:
        result = client.decode(lattice, gstar.Config(grammar=gstar.inline(args.grammar)))
    print("pocketsphinx:", heard)
    if result.status == gstar.Status.STATUS_NO_MATCH:
        raise SystemExit(f"no command; the grammar fits as far as {result.no_match.matched_text!r}")
    best = result.alternatives[0]
    print("gstar:       ", best.text)
    depths: list[int] = []
    for node in best.tree:
        depths.append(depths[node.parent] + 1 if node.HasField("parent") else 0)
        if node.kind != grammar_pb2.TREE_NODE_KIND_TAG:
            print("  " * depths[-1] + node.label)
    for slot in best.slots:
        span = slot.span
        print(f"{slot.name} = {slot.text} ({span.start_seconds:.2f} to {span.end_seconds:.2f} s)")


if __name__ == "__main__":
    main()
