"""Every payload of a recorded run: a JSON line about each, followed by its bytes."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ccopf_agents.exchange.journal import Journal, damaged, open_journal, parse_entry

if TYPE_CHECKING:
    from ccopf_agents.exchange.channel import Arrays
    from ccopf_agents.exchange.wire import Packet

RECORD_NAME = "payloads.bin"
_HINT = "Repeat the run with --record."


@dataclass(frozen=True)
class Payload:
    direction: str
    """One of "sent", "received", and "kept" for what the ISO opened without a message."""
    peers: tuple[str, ...]
    step: str
    phase: str
    round: int
    bytes: int
    digest: str
    path: Path
    offset: int

    def arrays(self) -> Arrays:
        """Read the arrays from the file."""
        from ccopf_agents.exchange import wire  # Listing payloads needs no numpy.

        with open_journal(self.path, _HINT) as file:
            file.seek(self.offset)
            payload = file.read(self.bytes)
        place = f"{self.path}, byte {self.offset},"
        if wire.digest_of([payload]) != self.digest:
            raise damaged(place, "a payload does not match its digest")
        try:
            return wire.decode(payload)[1]
        except wire.MalformedError as error:
            raise damaged(place, str(error)) from None


class Recorder:
    def __init__(self, folder: Path) -> None:
        self._journal = Journal(folder / RECORD_NAME)

    def write(
        self, direction: str, peers: Sequence[str], step: str, packet: Packet, digest: str
    ) -> None:
        self._journal.append_entry(
            direction=direction,
            peers=list(peers),
            step=step,
            phase=packet.layout.phase,
            round=int(packet.round),
            bytes=packet.layout.size,
            digest=digest,
        )
        for piece in packet.pieces:
            self._journal.append(piece)

    def close(self) -> None:
        self._journal.close()


def read_payloads(folder: Path) -> Iterator[Payload]:
    """The payloads in one agent's folder, in order, without a last one that was cut short."""
    path = folder / RECORD_NAME
    types: dict[str, type | tuple[type, ...]] = {
        "direction": str,
        "peers": list,
        "step": str,
        "phase": str,
        "round": int,
        "bytes": int,
        "digest": str,
    }
    with open_journal(path, _HINT) as file:
        end = os.fstat(file.fileno()).st_size
        while (start := file.tell()) < end:
            place = f"{path}, byte {start},"
            entry = parse_entry(file.readline(), types, place)
            if entry is None or file.tell() + entry["bytes"] > end:
                return
            if entry["bytes"] < 0:
                raise damaged(place, "a payload has a negative size")
            entry["peers"] = tuple(entry["peers"])
            yield Payload(**entry, path=path, offset=file.tell())
            file.seek(entry["bytes"], os.SEEK_CUR)
