"""Failures, and whether to try again."""

import random
import time
from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2

# What a proxy or the transport makes of a broken connection.
_LOST = {
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.INTERNAL,
    grpc.StatusCode.UNKNOWN,
    grpc.StatusCode.CANCELLED,
}
# A server that has never answered is more likely a wrong address than a passing fault.
_FIRST_CONTACT_SECONDS = 2.0


class Error(Exception):
    """A call that failed, or a segment that `Client.decode` could not decode."""

    code: grpc.StatusCode
    reason: str
    """gstar's own reason, such as `OVERLOADED`. Empty if a proxy or the network failed."""
    request_id: str
    """The call's id in the server's log, if it got there."""
    retry_after: float | None
    """Seconds to wait before trying again. None if that cannot help."""

    def __init__(
        self,
        message: str,
        code: grpc.StatusCode = grpc.StatusCode.UNKNOWN,
        *,
        reason: str = "",
        request_id: str = "",
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.reason = reason
        self.request_id = request_id
        self.retry_after = retry_after


def from_rpc(failure: grpc.RpcError) -> Error:
    error = Error(failure.details() or failure.code().name, failure.code())
    info, retry = error_details_pb2.ErrorInfo(), error_details_pb2.RetryInfo()
    request = error_details_pb2.RequestInfo()
    trailers: Any = failure.trailing_metadata()
    for key, value in trailers or ():
        if key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(value).details:
                if detail.Unpack(info) and info.domain == "gstar":
                    error.reason = info.reason
                elif detail.Unpack(retry):
                    error.retry_after = retry.retry_delay.ToMilliseconds() / 1000
                elif detail.Unpack(request):
                    error.request_id = request.request_id
    if not error.reason and error.code in _LOST:
        error.retry_after = 0.0
    return error


class Retries:
    """Waits between the tries of one call, until it has gone too long with no answer."""

    def __init__(self, patience: float, timeout: float | None) -> None:
        self._patience = patience
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._trouble: float | None = None

    def timeout(self) -> float | None:
        return None if self._deadline is None else max(0.0, self._deadline - time.monotonic())

    def reset(self) -> None:
        self._trouble = None

    def wait_or_raise(self, error: Error, reached: bool) -> None:
        if error.retry_after is None:
            raise error
        if self._trouble is None:
            self._trouble = time.monotonic()
        waited = time.monotonic() - self._trouble
        backoff = min(max(waited / 2, 0.02), 1.0) * random.uniform(0.5, 1.0)
        delay, left = max(backoff, error.retry_after), self.timeout()
        patience = self._patience if reached else min(self._patience, _FIRST_CONTACT_SECONDS)
        if waited >= patience or (left is not None and left <= delay):
            raise error
        time.sleep(delay)
