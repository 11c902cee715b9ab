"""The channel of one agent, from the opening handshake to the goodbye."""

import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from hashlib import sha256
from typing import Self

import numpy as np

from ccopf_agents.errors import CcopfError, FederationError, PeerError
from ccopf_agents.exchange import wire
from ccopf_agents.exchange.barrier import DOWN, UP, wait_for_all
from ccopf_agents.exchange.channel import Arrays, Channel, Spec, check_arrays
from ccopf_agents.exchange.message_log import MessageLog
from ccopf_agents.exchange.recording import Recorder
from ccopf_agents.exchange.traffic import StepStats, Traffic
from ccopf_agents.exchange.zeromq.addresses import check_settings
from ccopf_agents.exchange.zeromq.mesh import Mesh, malformed
from ccopf_agents.exchange.zeromq.roll import TOPOLOGY
from ccopf_agents.exchange.zeromq.settings import Hooks, Settings
from ccopf_agents.exchange.zeromq.watch import Watch

HANDSHAKE = "handshake"
GOODBYE = "goodbye"
_NONCE_BYTES = 16


class ZmqChannel(Channel):
    """Entering waits for every member. Leaving without `finish` ends the run for all of them."""

    def __init__(self, settings: Settings, hooks: Hooks | None = None) -> None:
        self.name = settings.name
        self.run_id = bytes(wire.RUN_ID_BYTES)
        self._settings = settings
        self._hooks = hooks or Hooks()
        self._neighbours = frozenset(settings.neighbours)
        tree = settings.graph.central_tree
        self._parent = tree.parent.get(self.name)
        self._children = tree.children(self.name)
        self._traffic = Traffic()
        self._resources = ExitStack()
        self._recorder: Recorder | None = None
        self._watch: Watch | None = None
        self._announced: tuple[str, ...] = ()

    @property
    def steps(self) -> dict[str, StepStats]:
        return self._traffic.steps()

    def __enter__(self) -> Self:
        try:
            self._open()
            self._agree_on_run_id()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, FederationError):
            self._close(error)
        else:
            stopped = isinstance(error, KeyboardInterrupt | SystemExit)
            self.abort("it was stopped" if stopped else "it failed")

    def send(self, peers: Sequence[str], phase: str, round_number: int, arrays: Arrays) -> None:
        if not peers:
            return
        when = time.time()
        packet = wire.encode(self.run_id, phase, round_number, arrays)
        with self._turn(peers) as mesh:
            mesh.post(peers, packet.pieces, packet.layout.size)
        self._log(when, "sent", peers, packet)

    def receive(
        self, peer: str, phase: str, round_number: int, expected: Mapping[str, Spec]
    ) -> Arrays:
        with self._turn([peer]) as mesh:
            payload = mesh.take(peer)
        try:
            packet, arrays = wire.decode(payload)
        except wire.MalformedError as error:
            raise malformed(peer, str(error)) from None
        self._log(time.time(), "received", [peer], packet)
        layout = packet.layout
        if packet.run_id != self.run_id:
            raise malformed(peer, "it belongs to another run")
        if layout.phase != phase or packet.round != round_number:
            raise malformed(
                peer,
                f"it is round {packet.round} of {layout.phase[:80]!r}, "
                f"where round {round_number} of {phase!r} was due",
            )
        # Integers of just the expected shapes leave nothing more to check.
        if layout.has_floats or layout.specs != expected:
            check_arrays(peer, phase, arrays, expected)
        return arrays

    def begin_step(self, step: str) -> None:
        self._traffic.begin(step)
        self._hooks.on_step(step)

    def keep(self, phase: str, round_number: int, arrays: Arrays) -> None:
        if self._recorder:
            packet = wire.encode(self.run_id, phase, round_number, arrays)
            digest = wire.digest_of(packet.pieces)
            self._recorder.write("kept", (), self._traffic.step, packet, digest)

    def finish(self) -> None:
        """Say "done", return once every ISO has said so, and close."""
        self.begin_step(GOODBYE)
        wait_for_all(self, self._settings.graph.central_tree, GOODBYE, self._release_others)
        if self._watch:
            with self._watch as mesh:
                mesh.commit(self._parent, self._children)
        self._close(None)

    def abort(self, public_reason: str) -> None:
        """End the run for every ISO, and close. They are told `public_reason` and no more."""
        self._close(FederationError(public_reason, public_reason=public_reason))

    def _release_others(self) -> None:
        """Neighbours off the tree may hear that the run is over before this agent does."""
        if self._watch:
            with self._watch as mesh:
                mesh.release(self._neighbours - {self._parent, *self._children})

    def _open(self) -> None:
        settings = self._settings
        self.begin_step(HANDSHAKE)
        mesh = None
        if settings.neighbours:
            check_settings(settings)
            mesh = self._resources.enter_context(closing(Mesh(settings, self._hooks)))
        # In this order a port in use leaves no file in the way of the next attempt, and a folder
        # that cannot be used does not end the others' wait.
        self._message_log = self._resources.enter_context(closing(MessageLog(settings.folder)))
        if settings.record:
            self._recorder = self._resources.enter_context(closing(Recorder(settings.folder)))
        if mesh:
            mesh.join()
            self._watch = Watch(mesh, self._hooks.on_failure)

    def _close(self, error: CcopfError | None) -> None:
        watch, self._watch, self._recorder = self._watch, None, None
        with self._resources:
            self._traffic.stop()
            if watch:
                mesh = watch.stop()
                if error:
                    mesh.fail(error)

    def _agree_on_run_id(self) -> None:
        """Gather a nonce from every ISO up the tree, and pass the whole table back down."""
        members = self._settings.graph.members
        started = time.monotonic()
        own_row = members.index(self.name)
        nonce = np.frombuffer(secrets.token_bytes(_NONCE_BYTES), np.uint8)
        nonces = np.zeros((len(members), _NONCE_BYTES), np.uint8)
        expected = {"nonces": Spec(nonces.shape, "uint8")}
        self._await_start(self._children, started)
        for child in self._children:
            nonces |= self.receive(child, HANDSHAKE, UP, expected)["nonces"]
        nonces[own_row] = nonce
        if self._parent is not None:
            self.send([self._parent], HANDSHAKE, UP, {"nonces": nonces})
            self._await_start([self._parent], started)
            nonces = self.receive(self._parent, HANDSHAKE, DOWN, expected)["nonces"]
            if not np.array_equal(nonces[own_row], nonce):
                raise malformed(self._parent, "it leaves out this agent's part of the run id")
        self.send(self._children, HANDSHAKE, DOWN, {"nonces": nonces})
        self.run_id = sha256(nonces.tobytes()).digest()[: wire.RUN_ID_BYTES]

    def _await_start(self, senders: Sequence[str], started: float) -> None:
        """Wait for every neighbour's greeting and a message from each of `senders`."""
        if self._watch is None:
            return
        with self._watch as mesh:
            while len(mesh.roll.routes) < len(mesh.links) or not all(
                mesh.links[peer].messages for peer in senders
            ):
                self._report_missing(mesh, time.monotonic() - started)
                mesh.advance()

    def _report_missing(self, mesh: Mesh, waited_s: float) -> None:
        missing, limit_s = mesh.roll.missing(), self._settings.startup_s
        # A caller with another topology has a time-out's time to come back with the right one.
        for caller in mesh.roll.outsiders(0 if waited_s >= limit_s else mesh.timing.lost_s):
            if caller in missing:
                raise mesh.roll.mismatch(caller, [TOPOLOGY])
        if waited_s >= limit_s:
            reason = f"{', '.join(missing) or 'some members'} did not join within {limit_s:g} s"
            text = f"{reason}. Check that each was started, and the addresses and keys."
            if missing:
                raise PeerError(missing[0], text, public_reason=reason)
            raise FederationError(text, public_reason=reason)
        if missing and missing != self._announced and waited_s >= mesh.timing.tick_s:
            self._announced = missing
            self._hooks.on_waiting(missing)

    def _turn(self, peers: Sequence[str]) -> Watch:
        """What to enter in order to talk to `peers`."""
        if self._watch is None or not self._neighbours.issuperset(peers):
            raise ValueError(f"{self.name} has no open link to each of {list(peers)}")
        return self._watch

    def _log(self, when: float, direction: str, peers: Sequence[str], packet: wire.Packet) -> None:
        step, digest, layout = self._traffic.step, wire.digest_of(packet.pieces), packet.layout
        for peer in peers:
            self._message_log.write(when, direction, peer, step, packet, digest)
            self._traffic.book(direction, layout.phase, packet.round, layout.size)
        if self._recorder:
            self._recorder.write(direction, peers, step, packet, digest)
