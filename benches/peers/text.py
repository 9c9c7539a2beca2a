"""Plain text: gstar's grammar against MeCab and vibrato, all with jumandic.

usage: text.py GSTAR DATA VIBRATO_PEER
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from measure import unpacked, usage

SOURCES = ["wikipedia_jaquad", "wikinews", "tatoeba"]
DICTIONARY = "/usr/share/mecab/dic/juman"
ROUNDS = 3
# MeCab's dictionary has digits and letters in full width only.
FULL_WIDTH = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}


def main() -> None:
    gstar, data, vibrato = sys.argv[1:]
    text = "".join(unpacked(Path(data, f"text/{name}.txt.zst")) for name in SOURCES)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:
        file.write(text.translate(FULL_WIDTH))
        file.flush()
        mecab = ["mecab", "-d", "/var/lib/mecab/dic/juman-utf8", "-b", "1000000", file.name]
        ours = [gstar, "decode", "--threads", "1", "--format", "text", file.name, "--output"]
        commands = {
            "MeCab": mecab,
            "gstar --output mecab": [*ours, "mecab"],
            "gstar --output mecab --preset fast": [*ours, "mecab", "--preset", "fast"],
            "MeCab -Owakati": [*mecab, "-Owakati"],
            "gstar --output wakati": [*ours, "wakati"],
        }
        rounds = [
            {name: usage(command) for name, command in commands.items()} for _ in range(ROUNDS)
        ]
        best = {name: min(each[name] for each in rounds) for name in commands}
        vibrato_seconds = float(subprocess.check_output([vibrato, DICTIONARY, file.name]))

    print(f"{len(text):,} characters; whole processes, best of {ROUNDS}")
    print(f"{'':36} characters/s  times MeCab  MB")
    for name, used in best.items():
        ratio = (
            best["MeCab -Owakati" if "wakati" in name else "MeCab"].cpu_seconds / used.cpu_seconds
        )
        print(
            f"{name:36} {len(text) / used.cpu_seconds:12,.0f} {ratio:12.2f} {used.megabytes:4.0f}"
        )
    ratio = best["MeCab"].cpu_seconds / vibrato_seconds
    print(f"{'vibrato, without loading':36} {len(text) / vibrato_seconds:12,.0f} {ratio:12.2f}")


if __name__ == "__main__":
    main()
