"""What travels on a connection: a greeting, then frames that carry messages and news of them."""

import json
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ccopf_agents.exchange.wire import Buffer, MalformedError, parse_json

WIRE_VERSION = 4
# Heartbeats pass only between frames, so a large message goes in chunks.
CHUNK_BYTES = 1 << 18
ROUTE_BYTES = 16
MAX_TEXT_LENGTH = 500
HELLO_MARK = b"ccopf"

_HEADER = struct.Struct("<QQQQ")
HEADER_BYTES = _HEADER.size


class Kind(IntEnum):
    """What a frame is for, and so what its `number` and `detail` mean."""

    DATA = 1
    """Chunk `number` of this link, of a message of `detail` bytes."""
    STATUS = 2
    """`number` chunks were sent, after `detail` resends. The body marks who has started."""
    RESEND = 3
    """Chunks were lost before the STATUS frame whose `detail` this one repeats."""
    FAILURE = 4
    """The body is a `Notice`."""
    PROBE = 5
    """Sent to see whether there is a connection to send it on."""


_KINDS = frozenset(Kind)


@dataclass(slots=True)
class Header:
    kind: int
    acknowledged: int = 0
    """How many chunks have arrived in order from the other side."""
    number: int = 0
    detail: int = 0

    def pack(self) -> bytes:
        return _HEADER.pack(self.kind, self.acknowledged, self.number, self.detail)


def parse_header(frame: Buffer) -> Header:
    if len(frame) < HEADER_BYTES:
        raise MalformedError("a frame is shorter than a header")
    header = Header(*_HEADER.unpack_from(frame))
    if header.kind not in _KINDS:
        raise MalformedError("a frame is of no known kind")
    return header


class Hello(NamedTuple):
    """The first frame. Every wire version keeps these keys, so that a mismatch can be named."""

    wire_version: int
    sender: str
    recipient: str
    route: str
    """The sender's random routing id, in hex."""
    fields: dict[str, str]

    def pack(self) -> bytes:
        return HELLO_MARK + json.dumps(self._asdict()).encode()


def parse_hello(frame: bytes) -> Hello:
    match parse_json(frame.removeprefix(HELLO_MARK)):
        case {
            "wire_version": int(version),
            "sender": str(sender),
            "recipient": str(recipient),
            "route": str(route),
            "fields": dict(fields),
        }:
            return Hello(version, sender, recipient, route, fields)
    raise MalformedError("its greeting lacks a field")


class Notice(NamedTuple):
    """Why the run is over. It is passed on unchanged until every ISO has it."""

    culprit: str
    reporter: str
    reason: str

    def pack(self) -> bytes:
        return Header(Kind.FAILURE).pack() + json.dumps(list(map(printable, self))).encode()

    def __str__(self) -> str:
        if self.culprit == self.reporter:
            return f"{self.culprit} ended the run: {self.reason}."
        blame = "" if self.culprit in self.reason else f"{self.culprit} is at fault: "
        return f"{blame}{self.reason} (reported by {self.reporter})."


def parse_notice(body: Buffer) -> Notice:
    match parse_json(body):
        case [str(culprit), str(reporter), str(reason)]:
            return Notice(printable(culprit), printable(reporter), printable(reason))
    raise MalformedError("its notice of failure lacks a field")


def printable(text: str) -> str:
    """Another ISO's text, short and with nothing in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:MAX_TEXT_LENGTH])
