"""Making segments from what a recognizer gives."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gstar.v1 import common_pb2
from gstar.v1.result_pb2 import SegmentResult
from gstar.v1.segment_pb2 import Frames, PackedFrames, Segment

Scale = Literal["probability", "log_probability", "logit", "cost"]

_SCALES = {
    "probability": common_pb2.SCALE_PROBABILITY,
    "log_probability": common_pb2.SCALE_LOG_PROBABILITY,
    "logit": common_pb2.SCALE_LOGIT,
    "cost": common_pb2.SCALE_COST,
}


def text(text: str, *, id: str = "", partial: bool = False) -> Segment:
    """Plain text. It is only analysed, unless a profile such as `ocr-text` is named."""
    return Segment(id=id, text=text, partial=partial)


def slots(
    candidates: Iterable[Mapping[str, float] | Iterable[tuple[str, float]]],
    *,
    scale: Scale = "probability",
    id: str = "",
    partial: bool = False,
) -> Segment:
    """One position after another, each with its labels and scores. "" means nothing is there."""
    rows = [list(slot.items() if isinstance(slot, Mapping) else slot) for slot in candidates]
    labels = [label for row in rows for label, _ in row]
    scores = [score for row in rows for _, score in row]
    frames = _pack(map(len, rows), labels, scores)
    return Segment(id=id, slots=frames, scale=_scale(scale), partial=partial)


def ctc(
    matrix: ArrayLike,
    labels: Sequence[str],
    *,
    blank: int | None = None,
    scale: Scale = "probability",
    top_k: int = 20,
    min_probability: float = 1e-5,
    frame_seconds: float | None = None,
    id: str = "",
    partial: bool = False,
) -> Segment:
    """A CTC matrix with a row for each frame and a column for each label.

    The blank is the column `blank`, or else the label "". Only each frame's `top_k` best
    candidates of at least `min_probability` are sent.
    """
    scores = np.asarray(matrix)
    if scores.ndim == 3 and len(scores) == 1:
        scores = scores[0]
    if scores.ndim != 2:
        raise ValueError(f"the matrix has shape {scores.shape}; give one of frames by labels")
    if isinstance(labels, Mapping):
        raise TypeError("give the labels in the columns' order, as sorted(vocab, key=vocab.get)")
    columns = scores.shape[1]
    if columns != len(labels):
        raise ValueError(f"the matrix has {columns} columns, but there are {len(labels)} labels")
    # Every str contains "", though none of its characters is that.
    if blank is None and (isinstance(labels, str) or "" not in labels):
        raise ValueError('no label is ""; say which column is the blank with blank=')
    if blank is not None and not -columns <= blank < columns:
        raise ValueError(f"blank={blank} is outside the matrix's {columns} columns")
    if top_k < 1:
        raise ValueError("top_k must be at least 1")

    probabilities = _probabilities(scores, scale)
    # Thresholding first leaves a few candidates a frame to sort, out of thousands.
    floors = np.minimum(probabilities.max(axis=1), min_probability)[:, np.newaxis]
    frame, column = np.nonzero(probabilities >= np.maximum(floors, np.finfo(np.float32).tiny))
    order = np.lexsort((-probabilities[frame, column], frame))
    frame, column = frame[order], column[order]
    kept = np.arange(len(frame)) - np.searchsorted(frame, frame) < top_k
    frame, column = frame[kept], column[kept]

    blank_column = None if blank is None else blank % columns
    frames = _pack(
        np.bincount(frame, minlength=len(scores)).tolist(),
        ["" if index == blank_column else labels[index] for index in column.tolist()],
        probabilities[frame, column].tolist(),
    )
    if frame_seconds is not None:
        frames.frame_seconds = frame_seconds
    return Segment(id=id, ctc=frames, scale=common_pb2.SCALE_PROBABILITY, partial=partial)


def inline(path: str | os.PathLike[str], *, encoding: str = "utf-8-sig") -> common_pb2.Source:
    """A local grammar, profile or phrase list, to send in a config."""
    file = Path(path)
    return common_pb2.Source(name=file.name, text=file.read_text(encoding=encoding))


def best_text(result: SegmentResult) -> str:
    """The best alternative's text, or "" when there is none."""
    return result.alternatives[0].text if result.alternatives else ""


def _scale(name: str) -> common_pb2.Scale:
    if name not in _SCALES:
        raise ValueError(f"scale={name!r} is not one of {', '.join(_SCALES)}")
    return _SCALES[name]


def _probabilities(scores: NDArray[Any], name: str) -> NDArray[np.float32]:
    scale = _scale(name)
    values = scores.astype(np.float32, copy=False)
    with np.errstate(all="ignore"):
        if scale == common_pb2.SCALE_LOGIT:
            values = np.exp(values - values.max(axis=1, keepdims=True))
            values /= values.sum(axis=1, keepdims=True)
        elif scale != common_pb2.SCALE_PROBABILITY:
            values = np.exp(-values if scale == common_pb2.SCALE_COST else values)
    # Choosing the best candidates would hide these from the server.
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        bad = ~np.isfinite(scores) if scale == common_pb2.SCALE_LOGIT else ~np.isfinite(values)
        frame, column = np.argwhere(bad | (values < 0))[0]
        raise ValueError(
            f"frame {frame}, column {column}: {scores[frame, column]} is not a {name}; "
            "check the matrix, or set scale="
        )
    return values


def _pack(counts: Iterable[int], labels: list[str], scores: list[float]) -> Frames:
    lengths = [len(label.encode()) for label in labels]
    return Frames(
        packed=PackedFrames(
            counts=counts, scores=scores, label_text="".join(labels), label_lengths=lengths
        )
    )
