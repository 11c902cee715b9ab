"""One neighbour's numbered chunks in both directions. It does no I/O.

ZeroMQ loses what is in flight when a connection drops. So each chunk is kept until it is
acknowledged, and everything from the first gap on is sent again.
"""

from collections import deque
from collections.abc import Iterator, Sequence, Sized

import numpy as np

from ccopf_agents.exchange.wire import MAX_MESSAGE_BYTES, Buffer, MalformedError, check_size
from ccopf_agents.exchange.zeromq.frames import CHUNK_BYTES, Header, Kind

MAX_BACKLOG_BYTES = 2 * MAX_MESSAGE_BYTES
# What a waiting message is taken to cost beyond its bytes, so that tiny ones are bounded too.
_OVERHEAD_BYTES = 1024
_ACKNOWLEDGE_BYTES = 4 * CHUNK_BYTES
MAX_FRUITLESS_RESENDS = 20


def split(pieces: Sequence[Buffer]) -> Iterator[Buffer]:
    """A message in chunks. None is empty: at the end, it would pass for the next one's first."""
    for piece in pieces:
        for start in range(0, len(piece), CHUNK_BYTES):
            yield piece[start : start + CHUNK_BYTES]


class Link[Chunk: Sized]:
    def __init__(self) -> None:
        self.messages: deque[Buffer] = deque()
        """Complete, read-only, and not yet taken."""
        self.unacknowledged_bytes = 0
        self._unacknowledged: deque[tuple[int, Chunk]] = deque()
        self._sent = 0
        self._resends = 0
        self._received = 0
        self._gap = (-1, 0)  # The chunk last missed, and the peer's resends when it first was.
        self._unreported_bytes = 0
        self._backlog_bytes = 0
        self._partial: memoryview | None = None
        self._filled = 0

    @property
    def owes_status(self) -> bool:
        """Whether the neighbour holds enough delivered data to be told at once."""
        return self._unreported_bytes >= _ACKNOWLEDGE_BYTES

    def number(self, chunk: Chunk, message_bytes: int) -> Header:
        """The header under which to send the next chunk."""
        self._unacknowledged.append((message_bytes, chunk))
        self.unacknowledged_bytes += len(chunk)
        self._sent += 1
        return self._header(Kind.DATA, self._sent - 1, message_bytes)

    def status(self) -> Header:
        return self._header(Kind.STATUS, self._sent, self._resends)

    def probe(self) -> Header:
        return self._header(Kind.PROBE, 0, 0)

    def acknowledge(self, count: int) -> None:
        if count > self._sent:
            raise MalformedError("it acknowledges more than was sent")
        while len(self._unacknowledged) > self._sent - count:
            self.unacknowledged_bytes -= len(self._unacknowledged.popleft()[1])

    def request_missing(self, status: Header) -> Header | None:
        """A request to resend, if chunks that went ahead of `status` have not come."""
        if status.number <= self._received:
            return None
        if self._gap[0] != self._received:
            self._gap = (self._received, status.detail)
        if status.detail - self._gap[1] >= MAX_FRUITLESS_RESENDS:
            # Else a frame that libzmq or the network always drops would be asked for without end.
            raise MalformedError(f"it never arrived whole, in {MAX_FRUITLESS_RESENDS} attempts")
        return self._header(Kind.RESEND, 0, status.detail)

    def resend(self, request: Header) -> list[tuple[Header, Chunk]]:
        # Several requests can report one gap. Only the first since the last resend counts.
        if request.detail != self._resends:
            return []
        self._resends += 1
        first = self._sent - len(self._unacknowledged)
        return [
            (self._header(Kind.DATA, number, message_bytes), chunk)
            for number, (message_bytes, chunk) in enumerate(self._unacknowledged, start=first)
        ]

    def accept(self, header: Header, chunk: Buffer) -> None:
        """Add a chunk to its message, unless it is a repeat or follows a gap."""
        if header.number != self._received:
            return
        self._received += 1
        self._unreported_bytes += len(chunk)
        size = header.detail
        if self._partial is None:
            check_size(size)
            self._backlog_bytes += size + _OVERHEAD_BYTES
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                raise MalformedError(f"it is over {MAX_BACKLOG_BYTES:,} bytes ahead of its turn")
            if len(chunk) == size:
                self.messages.append(bytes(chunk))
                return
            # Unlike a bytearray, this takes memory only as it is filled.
            self._partial, self._filled = np.empty(size, np.uint8).data, 0
        end = self._filled + len(chunk)
        if size != len(self._partial) or end > size:
            raise MalformedError("its chunks do not add up to its size")
        self._partial[self._filled : end] = chunk
        self._filled = end
        if end == size:
            self.messages.append(self._partial.toreadonly())
            self._partial = None

    def take(self) -> Buffer:
        message = self.messages.popleft()
        self._backlog_bytes -= len(message) + _OVERHEAD_BYTES
        return message

    def _header(self, kind: Kind, number: int, detail: int) -> Header:
        self._unreported_bytes = 0
        return Header(kind, self._received, number, detail)
