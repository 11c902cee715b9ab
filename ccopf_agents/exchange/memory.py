"""A federation of threads in one process, for quick tests and benchmarks. It isolates nothing."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from ccopf_agents.errors import PeerError
from ccopf_agents.exchange.channel import Arrays, Channel, Spec, check_arrays
from ccopf_agents.exchange.graph import Graph


class Message(NamedTuple):
    sender: str
    receiver: str
    phase: str
    round_number: int
    arrays: Arrays


_Queues = Mapping[tuple[str, str], SimpleQueue[Message | None]]


class MemoryChannel(Channel):
    def __init__(
        self, name: str, run_id: bytes, queues: _Queues, transcript: list[Message] | None
    ) -> None:
        self.name, self.run_id = name, run_id
        self._queues, self._transcript = queues, transcript

    def send(self, peers: Sequence[str], phase: str, round_number: int, arrays: Arrays) -> None:
        copies = {name: np.array(array) for name, array in arrays.items()}
        for copy in copies.values():
            copy.flags.writeable = False
        for peer in peers:
            message = Message(self.name, peer, phase, round_number, copies)
            self._queues[self.name, peer].put(message)
            if self._transcript is not None:
                self._transcript.append(message)

    def receive(
        self, peer: str, phase: str, round_number: int, expected: Mapping[str, Spec]
    ) -> Arrays:
        message = self._queues[peer, self.name].get()
        if message is None:
            raise PeerError(peer, f"{peer} left in phase {phase}.")
        if (message.phase, message.round_number) != (phase, round_number):
            raise PeerError(peer, f"{peer} is not in round {round_number} of phase {phase}.")
        check_arrays(peer, phase, message.arrays, expected)
        return message.arrays

    def begin_step(self, step: str) -> None:
        """Steps are not timed here."""

    def keep(self, phase: str, round_number: int, arrays: Arrays) -> None:
        """Nothing is recorded here."""


def run_in_threads[Outcome](
    graph: Graph, agent: Callable[[Channel], Outcome], transcript: list[Message] | None = None
) -> dict[str, Outcome]:
    """What `agent` returns at each member. Raises the failure that caused any others."""
    queues: _Queues = {(a, b): SimpleQueue() for a in graph.members for b in graph.neighbours[a]}
    run_id = os.urandom(16)
    failures: list[Exception] = []

    def live(name: str) -> Outcome:
        try:
            return agent(MemoryChannel(name, run_id, queues, transcript))
        except Exception as error:
            failures.append(error)
            raise
        finally:
            for neighbour in graph.neighbours[name]:
                queues[name, neighbour].put(None)

    with ThreadPoolExecutor(len(graph.members)) as threads:
        futures = {name: threads.submit(live, name) for name in graph.members}
    if failures:
        raise failures[0]
    return {name: future.result() for name, future in futures.items()}
