"""The messages of a stream that have no final result yet, kept to be sent again."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gstar.v1.recognizer_pb2 import StreamingDecodeRequest
from gstar.v1.segment_pb2 import Segment

# How far the input is read ahead of the answers, and of the network.
_WINDOW_SEGMENTS = 512
_UNSENT_MESSAGES = 16


class _Message(NamedTuple):
    data: bytes
    closes: bool


class Backlog:
    """Shared by three threads: the input's reader, gRPC's sender, and the caller's.

    The input has a thread of its own because it may block, and a lost call's sender must not be
    left holding a segment.
    """

    def __init__(self, segments: Iterable[Segment | str], max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._changed = threading.Condition()
        self._messages: deque[_Message] = deque()
        self._bytes = 0
        self._closed_segments = 0
        self._sent = 0
        self._attempt = 0
        self._ended = False
        self._abandoned = False
        self._discarding = False
        self.input_error: BaseException | None = None
        self.can_resume = True
        threading.Thread(target=self._read, args=(segments,), daemon=True).start()

    def requests(self, config: bytes, previous_text: str | None) -> Iterator[bytes]:
        """A new call's requests, from the oldest unanswered. Earlier calls get no more."""
        with self._changed:
            self._attempt += 1
            self._sent = 0
            if self._messages and previous_text is not None:
                self._spell_out_context(previous_text)
            self._changed.notify_all()
            return self._send(config, self._attempt)

    def oldest_id(self) -> str:
        with self._changed:
            data = self._messages[0].data if self._messages else b""
        return StreamingDecodeRequest.FromString(data).segment.id

    def discard_oldest(self) -> None:
        """Forgets the oldest segment, with those of its chunks that are still to be read."""
        with self._changed:
            self._discarding = self._closed_segments == 0
            self.answer()

    def answer(self) -> None:
        """Forgets the oldest segment."""
        with self._changed:
            while self._messages and not self._pop().closes:
                pass
            self.can_resume = True
            self._changed.notify_all()

    def is_empty(self) -> bool:
        with self._changed:
            return not self._messages and self.can_resume

    def wait_for_more(self) -> bool:
        """Whether anything is left to send, once that is known."""
        with self._changed:
            self._changed.wait_for(lambda: self._messages or self._ended)
            return bool(self._messages)

    def abandon(self) -> None:
        with self._changed:
            self._abandoned = True
            self._attempt += 1
            self._changed.notify_all()

    def _read(self, segments: Iterable[Segment | str]) -> None:
        try:
            for item in segments:
                segment = Segment(text=item) if isinstance(item, str) else item
                data = StreamingDecodeRequest(segment=segment).SerializeToString()
                with self._changed:
                    if self._discarding:
                        self._discarding = segment.partial and not self._abandoned
                        continue
                    self._messages.append(_Message(data, not segment.partial))
                    self._bytes += len(data)
                    self._closed_segments += not segment.partial
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._abandoned or self._has_room())
                    if self._abandoned:
                        return
        except BaseException as error:  # noqa: BLE001 (raised again on the caller's thread)
            self.input_error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify_all()

    def _has_room(self) -> bool:
        return (
            len(self._messages) - self._sent < _UNSENT_MESSAGES
            and self._closed_segments < _WINDOW_SEGMENTS
            and (self._bytes <= self._max_bytes or self._closed_segments == 0)
        )

    def _send(self, config: bytes, attempt: int) -> Iterator[bytes]:
        yield config
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: (
                        attempt != self._attempt or self._sent < len(self._messages) or self._ended
                    )
                )
                if attempt != self._attempt or self._sent == len(self._messages):
                    return
                message = self._messages[self._sent]
                self._sent += 1
                # An endless segment cannot be kept whole.
                while self._bytes > self._max_bytes and self._sent and not self._closed_segments:
                    self._pop()
                    self.can_resume = False
                self._changed.notify_all()
            yield message.data

    def _pop(self) -> _Message:
        message = self._messages.popleft()
        self._bytes -= len(message.data)
        self._closed_segments -= message.closes
        self._sent = max(0, self._sent - 1)
        return message

    def _spell_out_context(self, previous_text: str) -> None:
        """The segment that the oldest continues went down another call."""
        old = self._messages[0]
        request = StreamingDecodeRequest.FromString(old.data)
        if request.segment.continues_previous and not request.segment.text_before:
            request.segment.text_before = previous_text
            self._messages[0] = old._replace(data=request.SerializeToString())
            self._bytes += len(self._messages[0].data) - len(old.data)
