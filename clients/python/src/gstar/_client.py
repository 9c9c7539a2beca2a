"""The connection to a server."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Literal

import grpc

from gstar._backlog import Backlog
from gstar._errors import Error, Retries, from_rpc
from gstar._messages import best_text
from gstar.v1 import recognizer_pb2, result_pb2
from gstar.v1.config_pb2 import Config
from gstar.v1.recognizer_pb2 import ListModelsResponse
from gstar.v1.result_pb2 import SegmentResult
from gstar.v1.segment_pb2 import Segment

_SERVICE = "/gstar.v1.Recognizer/"
_CONTEXT_CHARACTERS = 16
_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
]
_FAILURES = {
    result_pb2.FAILURE_CODE_INVALID_INPUT: (grpc.StatusCode.INVALID_ARGUMENT, "INVALID_REQUEST"),
    result_pb2.FAILURE_CODE_LIMIT_EXCEEDED: (grpc.StatusCode.OUT_OF_RANGE, "LIMIT_EXCEEDED"),
}

_File = str | os.PathLike[str]


class Client:
    """A connection to gstar, safe to share between threads.

    `address` is `HOST:PORT`, `http://HOST:PORT` or `https://HOST:PORT`. TLS is used for
    `https://`, and whenever `server_ca` or `client_cert` names a PEM file. A call that meets a lost
    connection or an overloaded server is tried again until `retry_for` seconds pass with no answer.
    """

    def __init__(
        self,
        address: str = "localhost:50051",
        *,
        token: str | None = None,
        server_ca: _File | None = None,
        client_cert: _File | None = None,
        client_key: _File | None = None,
        compression: Literal["gzip"] | None = None,
        retry_for: float = 30.0,
    ) -> None:
        if (client_cert is None) != (client_key is None):
            raise ValueError("client_cert and client_key go together")
        if compression not in (None, "gzip"):
            raise ValueError(f'compression={compression!r} is not "gzip" or None')
        files = [Path(f).read_bytes() if f else None for f in (server_ca, client_key, client_cert)]
        if any(files) and address.startswith("http://"):
            raise ValueError(f"{address}: certificates need https://")
        target = address.removeprefix("http://").removeprefix("https://").removesuffix("/")
        method = grpc.Compression.Gzip if compression else None
        if any(files) or address.startswith("https://"):
            credentials = grpc.ssl_channel_credentials(*files)
            self._channel = grpc.secure_channel(target, credentials, _OPTIONS, method)
        else:
            self._channel = grpc.insecure_channel(target, _OPTIONS, method)
        self._metadata = (("authorization", f"Bearer {token.strip()}"),) if token else ()
        self._retry_for = retry_for
        self._reached = False
        self._closed = False

    def __enter__(self) -> Client:  # noqa: PYI034 (typing.Self needs Python 3.11)
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Cancels open calls and closes the connection."""
        self._closed = True
        self._channel.close()

    def list_models(self, *, timeout: float | None = None) -> ListModelsResponse:
        """The models, profiles and files that a config can name."""
        return ListModelsResponse.FromString(self._call("ListModels", b"", timeout))

    def decode(
        self,
        segment: Segment | str,
        config: Config | None = None,
        *,
        profile: str | None = None,
        timeout: float | None = None,
    ) -> SegmentResult:
        """Decodes one segment. Raises `Error` if it fails; no match is a result."""
        request = recognizer_pb2.DecodeRequest(
            config=_with_profile(config, profile),
            segments=[Segment(text=segment) if isinstance(segment, str) else segment],
        )
        response = self._call("Decode", request.SerializeToString(), timeout)
        result = recognizer_pb2.DecodeResponse.FromString(response).results[0]
        if result.status == result_pb2.STATUS_ERROR:
            code, reason = _FAILURES.get(result.error.code, (grpc.StatusCode.INTERNAL, "INTERNAL"))
            raise Error(result.error.message, code, reason=reason)
        return result

    def stream(
        self,
        segments: Iterable[Segment | str],
        config: Config | None = None,
        *,
        profile: str | None = None,
        timeout: float | None = None,
        max_replay_bytes: int = 64 << 20,
    ) -> Generator[SegmentResult, None, None]:
        """Decodes segments as they come, and yields each result once, in order.

        A segment that fails yields a result with `STATUS_ERROR`. After a lost connection the
        unanswered segments are sent again, unless one of them has grown past `max_replay_bytes`.
        `segments` is read on another thread. Closing the generator cancels the call.
        """
        if isinstance(segments, (str, Segment)):
            raise TypeError("stream() takes many segments; use decode() for one")
        opening = recognizer_pb2.StreamingDecodeRequest(config=_with_profile(config, profile))
        retries = Retries(self._retry_for, timeout)
        return self._stream(segments, opening.SerializeToString(), retries, max_replay_bytes)

    def _call(self, method: str, request: bytes, timeout: float | None) -> bytes:
        call: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        call = self._channel.unary_unary(_SERVICE + method)
        retries = Retries(self._retry_for, timeout)
        while True:
            try:
                response = call(request, retries.timeout(), self._metadata)
            except grpc.RpcError as failure:
                error = self._error(failure)
            else:
                self._reached = True
                return response
            retries.wait_or_raise(error, self._reached)

    def _stream(
        self, segments: Iterable[Segment | str], opening: bytes, retries: Retries, max_bytes: int
    ) -> Generator[SegmentResult, None, None]:
        method: grpc.StreamStreamMultiCallable[bytes, bytes]
        method = self._channel.stream_stream(_SERVICE + "StreamingDecode")
        backlog, progress = Backlog(segments, max_bytes), _Progress()
        try:
            while True:
                requests = backlog.requests(opening, progress.restart())
                call = method(requests, retries.timeout(), self._metadata)
                error = Error("the stream ended early", grpc.StatusCode.UNAVAILABLE, retry_after=0)
                try:
                    for response in call:
                        result = recognizer_pb2.StreamingDecodeResponse.FromString(response).result
                        self._reached = True
                        if result.stage == result_pb2.STAGE_FINAL:
                            backlog.answer()
                        if progress.is_new(result):
                            retries.reset()
                            yield result
                    self._reached = True
                except grpc.RpcError as failure:
                    error = self._error(failure)
                finally:
                    call.cancel()

                if not backlog.can_resume:
                    message = f"{error}; the open segment exceeds max_replay_bytes, so it is lost"
                    raise Error(
                        message, error.code, reason=error.reason, request_id=error.request_id
                    )
                if error.reason == "SEGMENT_TOO_LARGE":
                    result = _too_large(backlog.oldest_id(), error)
                    backlog.discard_oldest()
                    progress.finish("")
                    yield result
                elif self._reached and error.retry_after is not None and backlog.is_empty():
                    # Nothing is lost. Come back when there is something to send.
                    if not backlog.wait_for_more():
                        break
                    retries.reset()
                else:
                    retries.wait_or_raise(error, self._reached)
        finally:
            backlog.abandon()
        if backlog.input_error is not None:
            raise backlog.input_error

    def _error(self, failure: grpc.RpcError) -> Error:
        error = from_rpc(failure)
        self._reached |= bool(error.reason)
        if self._closed:
            error.retry_after = None
        return error


class _Progress:
    """What the caller has seen, so that a segment sent again repeats no interim or piece."""

    def __init__(self) -> None:
        self._previous_text: str | None = None
        self._committed = ""
        self._version = ""
        self._seen = 0
        self._repeats = 0

    def restart(self) -> str | None:
        """Returns the end of the last answered segment's text."""
        self._repeats = self._seen
        return self._previous_text

    def is_new(self, result: SegmentResult) -> bool:
        if self._committed and result.model_version not in ("", self._version):
            message = "the model changed under a segment whose pieces were already committed"
            raise Error(message, grpc.StatusCode.ABORTED)
        if result.stage == result_pb2.STAGE_FINAL:
            self.finish(self._committed + best_text(result) if result.alternatives else "")
        elif self._repeats:
            self._repeats -= 1
            return False
        else:
            self._seen += 1
            if result.stage == result_pb2.STAGE_COMMITTED:
                self._committed = (self._committed + best_text(result))[-_CONTEXT_CHARACTERS:]
                self._version = result.model_version
        return True

    def finish(self, text: str) -> None:
        self._previous_text = text[-_CONTEXT_CHARACTERS:]
        self._committed = ""
        self._seen = self._repeats = 0


def _with_profile(config: Config | None, profile: str | None) -> Config:
    merged = Config()
    if config is not None:
        merged.CopyFrom(config)
    if profile is not None:
        merged.profile.Clear()
        merged.profile.name = profile
    return merged


def _too_large(id: str, error: Error) -> SegmentResult:
    failure = result_pb2.Failure(code=result_pb2.FAILURE_CODE_LIMIT_EXCEEDED, message=str(error))
    return SegmentResult(
        id=id, status=result_pb2.STATUS_ERROR, stage=result_pb2.STAGE_FINAL, error=failure
    )
