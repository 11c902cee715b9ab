"""The typed columns of a run that belong to no declared result table."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.model.arrays import Bools, Floats, Ints, Texts
from ccopf_agents.model.result_table import Columns, ResultColumns


class DeviceTable(ResultColumns):
    """Each device of one kind in each period. Its columns are those of that kind's file."""

    def __init__(self, _words: Columns, **columns: NDArray[Any]) -> None:
        vars(self).update(columns, _words=_words)

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Settlement(ResultColumns):
    """What each ISO exports to each other in each period, and pays it in $."""

    period: Ints
    far_iso: Texts
    export_mw: Floats
    payment: Floats
    """Negative where it is paid."""


@dataclass(frozen=True, eq=False, repr=False)
class Messages(ResultColumns):
    """Each ISO's log, in order. A message has a row at its sender and one at its receiver."""

    time: Floats
    direction: Texts
    peer: Texts
    step: Texts
    phase: Texts
    round: Ints
    bytes: Ints
    arrays: NDArray[np.object_]
    """For each message, a dictionary from the name of each of its arrays to that array's shape."""
    digest: Texts


@dataclass(frozen=True, eq=False, repr=False)
class Disclosed(ResultColumns):
    """Each array that left each ISO."""

    array: Texts
    meaning: Texts
    protection: Texts
    readers: NDArray[np.object_]
    """A tuple of the other ISOs that can read it. Of a sum, those that can read the total."""
    phases: NDArray[np.object_]
    """A tuple of those in which it was sent."""
    passed_on: Bools
    """Whether another ISO made it, and this one only handed it along."""


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(ResultColumns):
    """Each consensus at each ISO, after each round. Round 0 is the start."""

    phase: Texts
    method: Texts
    """`AAC` or `PP-AAC`."""
    round: Ints
    error: Floats
    """The largest distance of its values from the goal, relative to the goal's largest entry."""
    noise: Floats
    """The largest noise that it has added to them, on the same scale."""
