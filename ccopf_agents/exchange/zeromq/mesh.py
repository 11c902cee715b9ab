"""Keeps an agent's links going: delivers messages, notices losses and spreads failures."""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence

import zmq

from ccopf_agents.errors import CcopfError, FederationError, PeerError
from ccopf_agents.exchange.message_log import MAX_REFUSALS, RefusalLog
from ccopf_agents.exchange.wire import Buffer, MalformedError
from ccopf_agents.exchange.zeromq.frames import (
    HEADER_BYTES,
    HELLO_MARK,
    Kind,
    Notice,
    parse_header,
    parse_notice,
)
from ccopf_agents.exchange.zeromq.gate import NOT_A_NEIGHBOUR
from ccopf_agents.exchange.zeromq.link import MAX_BACKLOG_BYTES, Link, split
from ccopf_agents.exchange.zeromq.liveness import Liveness, Timing
from ccopf_agents.exchange.zeromq.roll import TOPOLOGY, Roll
from ccopf_agents.exchange.zeromq.settings import Hooks, Settings
from ccopf_agents.exchange.zeromq.sockets import Arrival, Sockets


class Mesh:
    """Does its work inside `pump`, on whichever one thread calls it."""

    def __init__(self, settings: Settings, hooks: Hooks) -> None:
        now = time.monotonic()
        self.timing = Timing(settings.timeout_s)
        self.failure: CcopfError | None = None
        self.links: dict[str, Link[bytes | zmq.Frame]] = {p: Link() for p in settings.neighbours}
        self._settings = settings
        self._liveness = Liveness(self.timing, now)
        self._next_tick = now + self.timing.tick_s
        self._replied_at = dict.fromkeys(self.links, -math.inf)
        self._gone: set[str] = set()
        self._notice: Notice | None = None
        self._leave_at = 0.0
        self._expects_latecomers = False
        self._committed = False
        # The gate's thread adds to this too, so it is written out on ticks.
        self._refusals: deque[str] = deque(maxlen=MAX_REFUSALS)
        self._refusal_log = RefusalLog(settings.folder, hooks.on_refusal)
        self.roll = Roll(settings, self._refusals.append)
        self.sockets = Sockets(
            settings, self.timing, self._refusals.append, self.roll.note_outsider
        )

    def join(self) -> None:
        for peer in self.links:
            self._greet(peer)

    def post(self, peers: Sequence[str], pieces: Sequence[Buffer], size: int) -> None:
        """Send one message. Its pieces are copied once, however many the peers."""
        if self.failure:
            raise self.failure
        for peer in peers:
            while self.links[peer].unacknowledged_bytes >= MAX_BACKLOG_BYTES:
                self.advance()
        for piece in split(pieces):
            chunk = piece if isinstance(piece, bytes) else zmq.Frame(piece, copy=True)
            for peer in peers:
                self.sockets.send(peer, self.links[peer].number(chunk, size).pack(), chunk)

    def take(self, peer: str) -> Buffer:
        link = self.links[peer]
        while not link.messages:
            self.advance()
        return link.take()

    def advance(self) -> None:
        """Wait for a frame or a fraction of a tick, unless the run has failed."""
        if self.failure:
            raise self.failure
        self.pump(self.sockets.receive())

    def pump(self, arrival: Arrival | None) -> None:
        """Act on a frame and on the clock. What goes wrong becomes `failure`."""
        now = time.monotonic()
        try:
            if arrival:
                self._dispatch(arrival, now)
            if now >= self._next_tick:
                self._next_tick = now + self.timing.tick_s
                self._tick(now)
        except CcopfError as error:
            self.fail(error)

    def fail(self, error: CcopfError, notice: Notice | None = None) -> None:
        """End the run and tell the neighbours, unless it has ended already."""
        if self.failure or self._committed:
            return
        name = self._settings.name
        reason = error.public_reason if isinstance(error, FederationError) else None
        if isinstance(error, PeerError):
            own = Notice(error.peer, name, reason or f"{error.peer} broke the protocol")
        else:
            own = Notice(name, name, reason or "it failed")
        self.failure, self._notice = error, notice or own
        # A mismatch is found within moments of the start, when a member may be just behind. If it
        # has another topology, it may call although it is no neighbour here.
        self._expects_latecomers = isinstance(error, PeerError) and bool(self.roll.missing())
        ticks = 3 if self._expects_latecomers else 0.5
        self._leave_at = time.monotonic() + ticks * self.timing.tick_s
        for peer in self.links:
            self._tell_failure(peer)

    def failure_is_spread(self) -> bool:
        """Whether each neighbour has repeated the news, or has had the time to."""
        all_know = self._gone >= self.links.keys() and not self._expects_latecomers
        return self.failure is not None and (all_know or time.monotonic() >= self._leave_at)

    def release(self, peers: Iterable[str]) -> None:
        """Let `peers` leave without their being taken for lost."""
        for peer in peers:
            self._liveness.release(peer)

    def commit(self, parent: str | None, children: Sequence[str]) -> None:
        """Stay until the last message has reached `children`. No failure can undo the run now."""
        self._committed, self.failure = True, None
        if parent is not None:
            # This acknowledgement cannot be repeated, so it takes both connections.
            self._send_status(parent)
            self._probe(parent)
        for child in children:
            while self.links[child].unacknowledged_bytes and child not in self._gone:
                self.advance()

    def close(self) -> None:
        try:
            while self.failure and not self.failure_is_spread():
                self.pump(self.sockets.receive())
            self._log_refusals()
        finally:
            self.sockets.close()
            self._refusal_log.close()

    def _dispatch(self, arrival: Arrival, now: float) -> None:
        peer = self.roll.sender(arrival)
        if peer is not None:
            self._liveness.heard(peer, now)
            if not arrival.first.startswith(HELLO_MARK):
                self.roll.answered.add(peer)
                self._handle(peer, arrival.first, arrival.rest)
        elif hello := self.roll.admit(arrival):
            self._liveness.watch(hello.sender, now)
            self._greet(hello.sender)
            self._send_status(hello.sender)
            self._tell_failure(hello.sender)
            self.roll.compare(hello)

    def _handle(self, peer: str, first: bytes, rest: Sequence[zmq.Frame] = ()) -> None:
        link = self.links[peer]
        try:
            header = parse_header(first)
            if len(rest) > 1 or (rest and len(first) > HEADER_BYTES):
                raise MalformedError("a frame has too many parts")
            body = rest[0].buffer if rest else first[HEADER_BYTES:]
            link.acknowledge(header.acknowledged)
            if header.kind == Kind.DATA:
                link.accept(header, body)
                if link.owes_status:
                    self._send_status(peer)
            elif header.kind == Kind.STATUS:
                self.roll.merge(body)
                if request := link.request_missing(header):
                    self.sockets.send(peer, request.pack())
            elif header.kind == Kind.RESEND:
                for numbered, chunk in link.resend(header):
                    self.sockets.send(peer, numbered.pack(), chunk)
            elif header.kind == Kind.FAILURE:
                self._learn_failure(peer, parse_notice(body))
        except MalformedError as error:
            self.fail(malformed(peer, str(error)))

    def _tick(self, now: float) -> None:
        for peer in self.links:
            if peer not in self.roll.answered:
                self._greet(peer)
            if peer in self.roll.routes:
                self._send_status(peer)
                for frame in self.sockets.replies(peer):
                    self._replied_at[peer] = now
                    self._handle(peer, frame)
        connected = set(filter(self._probe, self.roll.routes))
        for peer in self._liveness.lost(connected, now):
            self._gone.add(peer)
            self.fail(self._explain_loss(peer, now))
        self._log_refusals()

    def _explain_loss(self, peer: str, now: float) -> FederationError:
        if now - self._replied_at[peer] < self.timing.stale_s:
            # It still answers on the connection that this end opened, so the fault lies here.
            cause = f"could not be reached by {peer} for {self.timing.lost_s:g} s"
            return FederationError(
                f"{self._settings.name} {cause}. Check the network path to its address.",
                public_reason=f"it {cause}",
            )
        reason = f"{peer} was lost: no sign of it for {self.timing.lost_s:g} s"
        hint = "Its agent was killed or frozen, or the network to it is down."
        return PeerError(peer, f"{reason}. {hint}", public_reason=reason)

    def _greet(self, peer: str) -> None:
        hello = self.roll.hello(peer, self.sockets.routes[peer])
        if self.sockets.dial(peer) and not self.sockets.send(peer, hello.pack()):
            self.sockets.hang_up(peer)
            self._explain_refusal(peer)

    def _explain_refusal(self, peer: str) -> None:
        code = self.sockets.refusal_code(peer)
        if code is None:
            self.sockets.dial(peer)
        elif code == NOT_A_NEIGHBOUR:
            self.fail(self.roll.mismatch(peer, [TOPOLOGY]))
        else:
            self._refusals.append(
                f"The program at {peer}'s address refused this agent. Check that it is {peer}, "
                f"and that its federation file has {self._settings.name}'s public key."
            )

    def _send_status(self, peer: str) -> None:
        status = self.links[peer].status().pack() + self.roll.marks()
        if self.sockets.dial(peer) and not self.sockets.send(peer, status):
            self.sockets.hang_up(peer)

    def _probe(self, peer: str) -> bool:
        return self.sockets.reply(self.roll.routes[peer], self.links[peer].probe().pack())

    def _learn_failure(self, peer: str, notice: Notice) -> None:
        self._gone.update((peer, notice.culprit))
        own_fault = notice.culprit == self._settings.name
        culprit = notice.reporter if own_fault else notice.culprit
        self.fail(PeerError(culprit, str(notice), public_reason=notice.reason), notice)

    def _tell_failure(self, peer: str) -> None:
        """Use both connections: one is read at once, and the other has no data queued ahead."""
        if self._notice:
            self.sockets.send(peer, self._notice.pack())
            if peer in self.roll.routes:
                self.sockets.reply(self.roll.routes[peer], self._notice.pack())

    def _log_refusals(self) -> None:
        for _ in range(len(self._refusals)):
            self._refusal_log.write(self._refusals.popleft())


def malformed(peer: str, fault: str) -> PeerError:
    reason = f"{peer} sent a malformed message"
    return PeerError(peer, f"{reason}: {fault}.", public_reason=reason)
