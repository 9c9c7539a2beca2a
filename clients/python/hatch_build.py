"""Generates `gstar.v1` from the repository's proto files, so that it cannot fall behind them."""

import re
import shutil
from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class GenerateMessages(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        proto = (Path(self.root) / "../../proto").resolve()
        source = Path(self.root) / "src"
        package = source / "gstar/v1"
        # A source archive has no proto files, and brings the package with it.
        if files := sorted(map(str, proto.glob("gstar/v1/*.proto"))):
            shutil.rmtree(package, ignore_errors=True)
            flags = [f"-I{proto}", f"--python_out={source}", f"--pyi_out={source}"]
            if protoc.main(["protoc", *flags, *files]) != 0:
                raise RuntimeError(f"cannot compile {proto}")
            (package / "__init__.py").write_text('"""The messages of the gstar.v1 API."""\n')
        header = (package / "recognizer_pb2.py").read_text(encoding="utf-8")
        if generator := re.search(r"Protobuf Python Version: (\S+)", header):
            build_data.setdefault("dependencies", []).append(f"protobuf>={generator[1]}")
