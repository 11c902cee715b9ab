"""One party to the problem: an ISO, or a process that holds every region."""

from typing import Protocol

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Arrays, Bools, Floats
from ccopf_agents.model.network import Network
from ccopf_agents.problem.limits.in_force import LimitsInForce, Publication
from ccopf_agents.solvers.pool import NewtonPool


class Party(NewtonPool, Protocol):
    """It does all the talking, and lives for the whole run. All make the same calls in order."""

    names: tuple[str, ...]
    """Of all parties."""
    position: int
    """The own among them."""
    network: Network
    in_force: LimitsInForce

    def total(self, phase: str, addends: Arrays, /) -> Arrays:
        """The sums over all parties. Booleans are combined by "or"."""

    def states(self, phase: str, rhs: Floats) -> Floats:
        """This party's own and far states when every party applies its `rhs`."""

    def sensitivity(self, phase: str, by_state: Floats) -> Floats:
        """`states`, transposed: how this party's rhs moves all parties' `by_state` · states."""

    def publish(self, new_rows: sparse.csr_array, switched: Bools) -> Publication:
        """`new_rows` are over the local states. `switched` is own published limit × period."""

    def owner_of(self, bus: int) -> str:
        """The ISO of one of this party's buses."""

    def private_random(self) -> np.random.Generator | None:
        """The same numbers each time, which no peer can draw. None where there are no peers."""

    def begin_step(self, step: str) -> None:
        """Names, for the log, what the next messages are for."""
