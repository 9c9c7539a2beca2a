"""The examples, run as their docstrings say, with the real recognizers."""

import subprocess
import sys

from servers import ROOT, Server

EXAMPLES = ROOT / "clients/python/examples"


def run(script: str, sample: str, server: Server) -> list[str]:
    command = [sys.executable, script, sample, "--server", server.address]
    return subprocess.check_output(command, cwd=EXAMPLES, encoding="utf-8").splitlines()


def test_a_line_image_is_corrected(server: Server) -> None:
    read, corrected = (line.split()[-1] for line in run("ocr_line.py", "line.png", server))
    assert read != corrected == "会議の資料は前日までに送ってください。"


def test_a_recording_is_parsed(server: Server) -> None:
    lines = run("speech_command.py", "command.wav", server)
    assert lines[1].endswith("move back four meters")
    assert lines[-1].startswith("distance = ")
