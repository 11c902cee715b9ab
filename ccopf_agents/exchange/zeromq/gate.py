"""The allow-list: only a neighbour's CURVE key opens a connection.

This answers libzmq's authentication requests (ZAP, RFC 27) itself. `zmq.auth` does not report
whom it refused, and loads asyncio.
"""

import struct
import threading
from collections.abc import Callable
from contextlib import suppress

import zmq

from ccopf_agents.exchange.zeromq.settings import Settings

_REQUESTS = "inproc://zeromq.zap.01"
NOT_A_MEMBER, NOT_A_NEIGHBOUR = 400, 500
"""The two codes of refusal that ZeroMQ passes on to a caller."""


class Gate:
    """Start it before `inbox` binds. It ends with the socket's context."""

    def __init__(
        self,
        settings: Settings,
        inbox: zmq.Socket[bytes],
        refuse: Callable[[str], None],
        on_outsider: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._refuse, self._on_outsider = refuse, on_outsider
        self._owners = {key: name for name, key in settings.public_keys.items()}
        self._requests = inbox.context.socket(zmq.REP)
        self._requests.bind(_REQUESTS)
        failures = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        self._events = monitor(inbox, failures)
        threading.Thread(target=self._serve, name="ccopf-gate", daemon=True).start()

    def _serve(self) -> None:
        poller = zmq.Poller()
        poller.register(self._requests, zmq.POLLIN)
        poller.register(self._events, zmq.POLLIN)
        with self._requests, self._events, suppress(zmq.ContextTerminated):
            while True:
                ready = dict(poller.poll())
                if self._requests in ready:
                    self._answer()
                if self._events in ready:
                    self._report_failed_handshake()

    def _answer(self) -> None:
        version, request_id, _, address, _, _, key = self._requests.recv_multipart()
        owner = self._owners.get(key)
        if owner in self._settings.neighbours:
            # The user id comes back on every frame, to be checked against the name it claims.
            verdict = [b"200", b"OK", key.hex().encode()]
        elif owner:
            self._refuse(
                f"Refused a connection from {address.decode()}: its key is {owner}'s, which is not "
                "a neighbour. The two federation files differ in topology."
            )
            self._on_outsider(owner)
            verdict = [b"%d" % NOT_A_NEIGHBOUR, b"Not a neighbour", b""]
        else:
            self._refuse(f"Refused a connection from {address.decode()}: its key is no member's.")
            verdict = [b"%d" % NOT_A_MEMBER, b"Not a member", b""]
        self._requests.send_multipart([version, request_id, *verdict, b""])

    def _report_failed_handshake(self) -> None:
        event, code = next_event(self._events)
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            # A client without encryption may hang up before it has said so.
            fault = "it broke off or stalled before CURVE was set up"
        elif code == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            fault = f"it has the wrong public key for {self._settings.name}"
        else:
            fault = "it does not speak CURVE"
        self._refuse(f"Refused a connection: {fault}.")


def monitor(watched: zmq.Socket[bytes], kinds: int) -> zmq.Socket[bytes]:
    """A socket on which those kinds of event arrive."""
    address = f"inproc://events-{id(watched)}"
    watched.monitor(address, kinds)
    events: zmq.Socket[bytes] = watched.context.socket(zmq.PAIR)
    # With a limit, unread events would block the thread that answers heartbeats.
    events.rcvhwm = 0
    events.connect(address)
    return events


def next_event(events: zmq.Socket[bytes]) -> tuple[int, int]:
    """Its kind and its code."""
    return struct.unpack("=HI", events.recv_multipart()[0])
