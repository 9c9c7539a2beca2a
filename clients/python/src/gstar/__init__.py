"""Client for gstar, which turns an OCR or speech lattice into the most probable sentence.

Segments, configs and results are the messages of the gstar.v1 API. The common ones are here, and
all are in `gstar.v1`.
"""

from gstar._client import Client
from gstar._errors import Error
from gstar._messages import best_text, ctc, inline, slots, text
from gstar.v1.common_pb2 import Source
from gstar.v1.config_pb2 import Config
from gstar.v1.result_pb2 import SegmentResult, Stage, Status
from gstar.v1.segment_pb2 import Segment

__all__ = [
    "Client",
    "Config",
    "Error",
    "Segment",
    "SegmentResult",
    "Source",
    "Stage",
    "Status",
    "best_text",
    "ctc",
    "inline",
    "slots",
    "text",
]
