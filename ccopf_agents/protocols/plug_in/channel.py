"""A plug-in's channel. It numbers the messages, and lets only declared arrays leave."""

from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccopf_agents.exchange.channel import Spec
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Floats
from ccopf_agents.protocols.plug_in.contract import Channel
from ccopf_agents.protocols.plug_in.disclosures import phases_of

_INTEGERS = (np.int64, np.uint64, np.uint8)


class NumberedChannel(Channel):
    def __init__(self, protocol: str, declared: Container[str], sums: SecureSum) -> None:
        self._phases, self._declared, self._sums = phases_of(protocol), declared, sums
        self._channel = sums.peers.channel
        self._rounds: Counter[tuple[str, str]] = Counter()

    @property
    def neighbours(self) -> tuple[str, ...]:
        return self._sums.peers.neighbours

    def send(self, neighbour: str, arrays: Mapping[str, ArrayLike]) -> None:
        leaving = {name: self._leaving(name, a, _wire_type(a)) for name, a in arrays.items()}
        self._channel.send([neighbour], self._phases.send, self._next("to", neighbour), leaving)

    def receive(
        self, neighbour: str, shapes: Mapping[str, tuple[int | None, ...]], dtype: str = "float64"
    ) -> Mapping[str, NDArray[Any]]:
        expected = {name: Spec(tuple(shape), dtype) for name, shape in shapes.items()}
        round_number = self._next("from", neighbour)
        return self._channel.receive(neighbour, self._phases.send, round_number, expected)

    def total(self, addends: Mapping[str, ArrayLike]) -> Mapping[str, Floats]:
        leaving = {name: self._leaving(name, values, float) for name, values in addends.items()}
        return self._sums.total(self._phases.total, leaving)

    def close(self) -> None:
        """A neighbour that still waits for a message then fails, and does not wait for ever."""
        self._channel.send(self.neighbours, self._phases.end, 1, {})
        for neighbour in self.neighbours:
            self._channel.receive(neighbour, self._phases.end, 1, {})

    def _next(self, direction: str, neighbour: str) -> int:
        if neighbour not in self.neighbours:
            raise ValueError(f"{neighbour!r} is not a neighbour of {self._channel.name}")
        self._rounds[direction, neighbour] += 1
        return self._rounds[direction, neighbour]

    def _leaving(self, name: str, values: ArrayLike, dtype: Any) -> NDArray[Any]:
        if name not in self._declared:
            raise ValueError(f"the array {name!r} is not declared in PlugIn.arrays")
        array: NDArray[Any] = np.asarray(values).astype(dtype, casting="same_kind")
        if not np.isfinite(array).all():
            raise ValueError(f"the array {name!r} holds values that are not finite")
        return array


def _wire_type(values: ArrayLike) -> Any:
    return values.dtype if isinstance(values, np.ndarray) and values.dtype in _INTEGERS else float
