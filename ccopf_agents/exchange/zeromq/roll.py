"""Who is behind each connection, and who has started."""

import time
from collections.abc import Callable, Sequence

from ccopf_agents.errors import PeerError
from ccopf_agents.exchange.wire import Buffer, MalformedError
from ccopf_agents.exchange.zeromq.frames import (
    HELLO_MARK,
    WIRE_VERSION,
    Hello,
    parse_header,
    parse_hello,
    printable,
)
from ccopf_agents.exchange.zeromq.settings import Settings
from ccopf_agents.exchange.zeromq.sockets import Arrival

TOPOLOGY = "topology"


class Roll:
    def __init__(self, settings: Settings, refuse: Callable[[str], None]) -> None:
        self.routes: dict[str, bytes] = {}
        """The connection of each neighbour whose greeting has come."""
        self.answered: set[str] = set()
        """The neighbours that have shown that they got this agent's greeting."""
        self._settings = settings
        self._refuse = refuse
        self._keys = {
            peer: settings.public_keys[peer].hex() if settings.encrypted else None
            for peer in settings.neighbours
        }
        self._senders: dict[tuple[bytes, str | None], str] = {}
        self._started = {settings.name}
        self._outsiders: dict[str, float] = {}

    def hello(self, peer: str, route: bytes) -> Hello:
        settings = self._settings
        return Hello(WIRE_VERSION, settings.name, peer, route.hex(), dict(settings.fields))

    def sender(self, arrival: Arrival) -> str | None:
        return self._senders.get((arrival.route, arrival.key))

    def admit(self, arrival: Arrival) -> Hello | None:
        """The greeting that makes an unknown connection a neighbour's, or None."""
        try:
            if not arrival.first.startswith(HELLO_MARK):
                # Proper frames from an unknown route are those of a connection since replaced.
                parse_header(arrival.first)
                return None
            hello = parse_hello(arrival.first)
        except MalformedError:
            self._refuse(f"Refused {self._describe(arrival)}: it sent no valid greeting.")
            return None
        if hello.route != arrival.route.hex():
            return None
        if fault := self._fault(hello, arrival):
            self._refuse(f"Refused {self._describe(arrival)}: {fault}.")
            return None
        self.routes[hello.sender] = arrival.route
        self._senders[arrival.route, arrival.key] = hello.sender
        self._started.add(hello.sender)
        return hello

    def compare(self, hello: Hello) -> None:
        """Raise unless the neighbour is set up for the same run."""
        name, own, peer = self._settings.name, self._settings.fields, hello.sender
        if hello.wire_version != WIRE_VERSION:
            reason = f"{peer} speaks wire version {hello.wire_version} and {name} {WIRE_VERSION}"
            raise _misfit(peer, reason, "Install the same release of ccopf-agents at both.")
        if differing := [k for k in {**own, **hello.fields} if own.get(k) != hello.fields.get(k)]:
            raise self.mismatch(peer, differing)

    def mismatch(self, peer: str, keys: Sequence[str]) -> PeerError:
        files = f"The federation files of {peer} and {self._settings.name}"
        return _misfit(
            peer, f"{files} differ in {', '.join(keys)}", "Give every ISO the same file."
        )

    def note_outsider(self, member: str) -> None:
        """A member that is no neighbour here has called. Safe on the gate's thread."""
        self._outsiders.setdefault(member, time.monotonic())

    def outsiders(self, for_s: float) -> list[str]:
        """The members that first made such a call at least `for_s` ago."""
        return [m for m, at in self._outsiders.copy().items() if time.monotonic() - at >= for_s]

    def marks(self) -> bytes:
        """For each member, whether it is known to have started."""
        return bytes(member in self._started for member in self._settings.graph.members)

    def merge(self, marks: Buffer) -> None:
        members = self._settings.graph.members
        self._started.update(member for member, mark in zip(members, marks, strict=False) if mark)

    def missing(self) -> tuple[str, ...]:
        """The members not known to have started, and the neighbours not linked both ways."""
        return tuple(
            member
            for member in self._settings.graph.members
            if member not in (self.answered if member in self._keys else self._started)
        )

    def _fault(self, hello: Hello, arrival: Arrival) -> str | None:
        claimed = printable(hello.sender)
        if hello.sender not in self._keys:
            return f"it claims to be {claimed}, which is not a neighbour"
        if arrival.key != self._keys[hello.sender]:
            return f"it claims to be {claimed}"
        if hello.recipient != self._settings.name:
            return f"{claimed} expects {printable(hello.recipient)} at this address"
        if hello.sender in self.routes:
            return f"it claims to be {claimed}, which has already joined this run"
        return None

    def _describe(self, arrival: Arrival) -> str:
        owners = [peer for peer, key in self._keys.items() if key and key == arrival.key]
        return f"a connection with {owners[0]}'s key" if owners else "a connection"


def _misfit(peer: str, reason: str, fix: str) -> PeerError:
    return PeerError(peer, f"{printable(reason)}. {fix}", public_reason=reason)
