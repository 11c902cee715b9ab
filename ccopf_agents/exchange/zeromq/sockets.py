"""One inbox that neighbours connect to, and one outbox connected to each of them.

So a link is two connections. Each is remade by libzmq at the end that opened it and let in at the
other, and an agent that is busy computing can therefore still show that it is alive.
"""

import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import zmq

from ccopf_agents.errors import FederationError
from ccopf_agents.exchange.zeromq.addresses import bind, is_ipv6, resolved
from ccopf_agents.exchange.zeromq.frames import CHUNK_BYTES, ROUTE_BYTES
from ccopf_agents.exchange.zeromq.gate import Gate, monitor, next_event
from ccopf_agents.exchange.zeromq.liveness import Timing
from ccopf_agents.exchange.zeromq.settings import Settings

MAX_QUEUED_FRAMES = 1 << 15
# Plain integers: combining pyzmq's enums takes as long as sending a small frame.
_NOW = int(zmq.DONTWAIT)
_NOW_WITH_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_LINGER_MS = 50
_RECONNECT_MS = 20


@dataclass(slots=True)
class Arrival:
    route: bytes
    key: str | None
    """The public key, in hex, that the connection proved to hold. None without encryption."""
    first: bytes
    rest: list[zmq.Frame]


class Sockets:
    """Not thread-safe, but for `wake`."""

    def __init__(
        self,
        settings: Settings,
        timing: Timing,
        refuse: Callable[[str], None],
        on_outsider: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._encrypted = settings.encrypted
        self._timing = timing
        self._dialled: set[str] = set()
        self._found: set[str] = set()
        self._opened: list[zmq.Socket[bytes]] = []
        self._refusals: dict[str, zmq.Socket[bytes]] = {}
        self._context = zmq.Context()
        self._alarm, self._bell = socket.socketpair()
        # Whoever presents a route takes over its connection, so it must not be guessable. A leading
        # zero byte is reserved.
        self.routes = {
            peer: b"\1" + secrets.token_bytes(ROUTE_BYTES - 1) for peer in settings.neighbours
        }
        try:
            self._outboxes = {peer: self._open_outbox(peer) for peer in settings.neighbours}
            self._inbox = self._open_inbox(refuse, on_outsider)
        except BaseException as error:
            self.close()
            if isinstance(error, zmq.ZMQError):
                raise FederationError(f"Cannot open a socket: {error.strerror}.") from None
            raise

    def dial(self, peer: str) -> bool:
        """Connect to `peer`, if not done yet. False while its ipc path or host name is unknown."""
        if peer not in self._dialled:
            address = self._settings.addresses[peer]
            # Retrying is slow or wasteful. The later of two agents finds the other's path.
            if not self._encrypted and not Path(address.removeprefix("ipc://")).exists():
                return False
            if peer not in self._found:
                try:
                    self._outboxes[peer].ipv6 = is_ipv6(resolved(address))
                except OSError, UnicodeError:
                    return False
                self._found.add(peer)
            self._outboxes[peer].connect(address)
            self._dialled.add(peer)
        return True

    def hang_up(self, peer: str) -> None:
        self._dialled.discard(peer)
        with suppress(zmq.ZMQError):
            self._outboxes[peer].disconnect(self._settings.addresses[peer])

    def refusal_code(self, peer: str) -> int | None:
        """The gate's code with which `peer` last turned this agent away, or 0 if it gave none.

        None at the first call: listening for codes takes open files, so it begins only then.
        """
        if peer not in self._refusals:
            self._refusals[peer] = monitor(self._outboxes[peer], zmq.EVENT_HANDSHAKE_FAILED_AUTH)
            self._opened.append(self._refusals[peer])
            return None
        code = 0
        while self._refusals[peer].poll(0):
            _, code = next_event(self._refusals[peer])
        return code

    def send(self, peer: str, first: bytes, chunk: bytes | zmq.Frame = b"") -> bool:
        """Queue a frame. False if libzmq has given up on `peer`, as it does when refused."""
        outbox = self._outboxes[peer]
        try:
            if isinstance(chunk, bytes):
                outbox.send(first + chunk, _NOW)
            else:
                outbox.send(first, _NOW_WITH_MORE)
                outbox.send(chunk, _NOW)
        except zmq.Again:
            return False
        return True

    def reply(self, route: bytes, frame: bytes) -> bool:
        """Send against the flow of data, and so past any queue. False if `route` is down."""
        try:
            self._inbox.send_multipart([route, frame], _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def replies(self, peer: str) -> Iterator[bytes]:
        outbox = self._outboxes[peer]
        for _ in range(MAX_QUEUED_FRAMES):
            try:
                yield outbox.recv(_NOW)
            except zmq.Again:
                return

    def receive(self) -> Arrival | None:
        """The next frame, or None after a fraction of a tick."""
        try:
            route = self._inbox.recv()
            part = first = self._inbox.recv(_NOW, copy=False)
        except zmq.Again:
            return None
        rest = []
        while part.more:
            part = self._inbox.recv(_NOW, copy=False)
            rest.append(part)
        key = str(first.get("User-Id")) if self._encrypted else None
        return Arrival(route, key, first.bytes, rest)

    def poll(self) -> bool:
        """Whether a frame has come. Returns after a fraction of a tick, or on `wake`."""
        poller = zmq.Poller()
        poller.register(self._inbox, zmq.POLLIN)
        poller.register(self._alarm.fileno(), zmq.POLLIN)
        ready = dict(poller.poll(self._patience_ms))
        if self._alarm.fileno() in ready:
            self._alarm.recv(4096)
        return self._inbox in ready

    def wake(self) -> None:
        self._bell.send(b"!")

    def close(self) -> None:
        for opened in self._opened:
            opened.close()
        self._context.term()
        self._alarm.close()
        self._bell.close()

    @property
    def _patience_ms(self) -> int:
        return _ms(self._timing.tick_s / 4)

    def _open_inbox(
        self, refuse: Callable[[str], None], on_outsider: Callable[[str], None]
    ) -> zmq.Socket[bytes]:
        inbox = self._open(zmq.ROUTER)
        inbox.router_mandatory = True
        inbox.router_handover = True
        inbox.rcvtimeo = self._patience_ms
        if self._encrypted:
            inbox.curve_server = True
            inbox.curve_secretkey = self._settings.secret_key or b""
            # Without a domain, libzmq lets every key in should the gate be gone.
            inbox.zap_domain = b"ccopf"
            Gate(self._settings, inbox, refuse, on_outsider)
        bind(inbox, self._settings.bind)
        return inbox

    def _open_outbox(self, peer: str) -> zmq.Socket[bytes]:
        settings = self._settings
        outbox = self._open(zmq.DEALER)
        outbox.routing_id = self.routes[peer]
        outbox.reconnect_ivl = _RECONNECT_MS
        outbox.reconnect_ivl_max = max(_RECONNECT_MS, self._patience_ms)
        # TCP's own retries back off until they would miss a link's return.
        outbox.connect_timeout = _ms(max(self._timing.ping_s, 1.0))
        if self._encrypted:
            outbox.curve_secretkey = settings.secret_key or b""
            outbox.curve_publickey = settings.public_keys[settings.name]
            outbox.curve_serverkey = settings.public_keys[peer]
        return outbox

    def _open(self, kind: int) -> zmq.Socket[bytes]:
        opened: zmq.Socket[bytes] = self._context.socket(kind)
        self._opened.append(opened)
        opened.linger = _LINGER_MS
        opened.sndhwm = 0  # A link bounds what it has in flight.
        opened.rcvhwm = MAX_QUEUED_FRAMES
        opened.maxmsgsize = 2 * CHUNK_BYTES
        opened.handshake_ivl = _ms(max(self._timing.stale_s, 1.0))
        opened.heartbeat_ivl = _ms(self._timing.ping_s)
        opened.heartbeat_timeout = _ms(self._timing.ping_timeout_s)
        # No heartbeat is sent, and so none is missed, while a full connection is stuck.
        opened.tcp_maxrt = _ms(max(self._timing.ping_timeout_s, 1.0))
        return opened


def _ms(seconds: float) -> int:
    return max(1, round(min(1000 * seconds, 2**31 - 1)))
