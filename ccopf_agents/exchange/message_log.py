"""What an agent sent, received and refused, one line each. It holds no array's values."""

import json
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ccopf_agents.exchange.journal import FORMAT_VERSION, Journal, open_journal, parse_entry

if TYPE_CHECKING:
    from ccopf_agents.exchange.wire import Layout, Packet

LOG_NAME = "messages.jsonl"
REFUSALS_NAME = "refusals.jsonl"
MAX_REFUSALS = 1000
_LINE = b'{"time": %.6f, %b, %b, "round": %d, "digest": "%b"}\n'
"""Encoding costs more than writing, so the fields that repeat are encoded once."""


class LoggedMessage(NamedTuple):
    time: float
    """Seconds since 1970, UTC."""
    direction: str
    """Either "sent" or "received"."""
    peer: str
    step: str
    phase: str
    round: int
    bytes: int
    arrays: dict[str, list[int]]
    """The shape of each array, by name."""
    digest: str


class Refusal(NamedTuple):
    time: float
    reason: str


class MessageLog:
    def __init__(self, folder: Path) -> None:
        self._journal = Journal(folder / LOG_NAME)

    def write(
        self, when: float, direction: str, peer: str, step: str, packet: Packet, digest: str
    ) -> None:
        parts = _route_fields(direction, peer, step), _layout_fields(packet.layout)
        self._journal.append(_LINE % (when, *parts, packet.round, digest.encode()))

    def close(self) -> None:
        self._journal.close()


class RefusalLog:
    """Notes each distinct refusal once, up to a limit, so that a stranger cannot fill the disk."""

    def __init__(self, folder: Path, on_refusal: Callable[[str], None]) -> None:
        self._path = folder / REFUSALS_NAME
        self._on_refusal = on_refusal
        self._journal: Journal | None = None
        self._seen: set[str] = set()

    def write(self, reason: str) -> None:
        if reason in self._seen or len(self._seen) >= MAX_REFUSALS:
            return
        self._seen.add(reason)
        # A false start may have left the file, and a stranger must not end the run through that.
        self._journal = self._journal or Journal(self._path, must_be_new=False)
        self._journal.append_entry(time=time.time(), reason=reason)
        self._on_refusal(reason)

    def close(self) -> None:
        if self._journal:
            self._journal.close()


def read_messages(folder: Path) -> Iterator[LoggedMessage]:
    """The log in one agent's folder, in order. The agent may still be writing it."""
    entries = _read_entries(
        folder / LOG_NAME,
        time=(int, float),
        direction=str,
        peer=str,
        step=str,
        phase=str,
        round=int,
        bytes=int,
        arrays=dict,
        digest=str,
    )
    return (LoggedMessage(**entry) for entry in entries)


def read_refusals(folder: Path) -> list[Refusal]:
    path = folder / REFUSALS_NAME
    if not path.exists():
        return []
    return [Refusal(**entry) for entry in _read_entries(path, time=(int, float), reason=str)]


def _read_entries(path: Path, **types: type | tuple[type, ...]) -> Iterator[dict[str, Any]]:
    with open_journal(path, "Give the folder of a federated run.") as file:
        for number, line in enumerate(file, start=1):
            if not line.strip():
                continue
            entry = parse_entry(line, types, f"{path}, line {number},")
            if entry is None:
                return
            yield entry


@lru_cache(maxsize=1024)
def _route_fields(direction: str, peer: str, step: str) -> bytes:
    return _fields(format_version=FORMAT_VERSION, direction=direction, peer=peer, step=step)


@lru_cache(maxsize=512)
def _layout_fields(layout: Layout) -> bytes:
    shapes = {name: spec.shape for name, spec in layout.specs.items()}
    return _fields(phase=layout.phase, bytes=layout.size, arrays=shapes)


def _fields(**values: object) -> bytes:
    return json.dumps(values)[1:-1].encode()
