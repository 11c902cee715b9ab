"""How the parties to one interior-point solve add up their parts."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ccopf_agents.model.arrays import Arrays, Floats, Ints, Shapes
from ccopf_agents.solvers.band import Band, BandFactor

Total = Callable[[str, Arrays], Arrays]
"""From a phase's name and this party's addends, the sums over all. Booleans combine by "or"."""
Combine = Callable[[str, Arrays, Callable[[Arrays], Arrays], Shapes], Arrays]


class NewtonPart(NamedTuple):
    """One party's part of a step's Newton system."""

    groups: list[Ints]
    band: Band
    predictor: Floats
    """The first right-hand side."""
    rough: Callable[[Floats], Floats]
    """Blurs numbers of which only the size is needed."""


class Measured(NamedTuple):
    told: Arrays
    """For everyone. It has `gap`, a power of 4 near the duality gap."""
    diagonal: Floats
    """What the deciding party adds to the matrix."""


class Aim(NamedTuple):
    """The right-hand side is `weights @ the sum of all parties' sides + rhs`."""

    told: Arrays
    weights: Floats
    rhs: Floats


class NewtonSystem(Protocol):
    """The linear solver of one step. Each method also does the work of a `Pool.combine`."""

    def measure(
        self, addends: Arrays, decide: Callable[[Arrays], Measured], answer: Shapes
    ) -> Arrays:
        """Comes first. It leaves the matrix alone, since the verdict may be to stop."""

    def solve(
        self,
        phase: str,
        sides: Floats,
        addends: Arrays,
        decide: Callable[[Arrays], Aim],
        answer: Shapes,
    ) -> Arrays:
        """The answer also has the solution, as `direction`. The first call factors the matrix."""


class Pool(Protocol):
    def combine(
        self, phase: str, addends: Arrays, decide: Callable[[Arrays], Arrays], answer: Shapes, /
    ) -> Arrays:
        """Add all parties' `addends` (booleans by "or"), and give everyone `decide(totals)`.

        `decide` runs at one party only, always the same, so that rounding cannot make parties
        disagree. It returns float arrays of the shapes in `answer`.
        """


class NewtonPool(Pool, Protocol):
    def newton_system(self, part: NewtonPart) -> NewtonSystem:
        """All parties call this in each step."""


class OpenPool:
    """A pool whose deciding party sees the Newton system."""

    def __init__(self, combine: Combine) -> None:
        self._combine = combine

    def combine(
        self, phase: str, addends: Arrays, decide: Callable[[Arrays], Arrays], answer: Shapes
    ) -> Arrays:
        return self._combine(phase, addends, decide, answer)

    def newton_system(self, part: NewtonPart) -> NewtonSystem:
        return _OpenSystem(self, part)


class Alone(OpenPool):
    """The pool of a party that holds the whole problem."""

    def __init__(self) -> None:
        super().__init__(lambda _phase, addends, decide, _answer: decide(addends))

    def total(self, phase: str, addends: Arrays) -> Arrays:
        return addends


class _OpenSystem:
    def __init__(self, pool: Pool, part: NewtonPart) -> None:
        self._pool, self._order = pool, np.concatenate(part.groups)
        self._sizes = [len(group) for group in part.groups]
        self._unsent: Band | None = part.band

    def measure(
        self, addends: Arrays, decide: Callable[[Arrays], Measured], answer: Shapes
    ) -> Arrays:
        def note_diagonal(totals: Arrays) -> Arrays:
            told, self._diagonal = decide(totals)
            return told

        return self._pool.combine("measure", addends, note_diagonal, answer)

    def solve(
        self,
        phase: str,
        sides: Floats,
        addends: Arrays,
        decide: Callable[[Arrays], Aim],
        answer: Shapes,
    ) -> Arrays:
        def solved(totals: Arrays) -> Arrays:
            if "schur" in totals:
                self._factor(totals["schur"])
            told, weights, rhs = decide(totals)
            direction = weights @ totals["sides"] + rhs
            direction[self._order] = self._factors.solve(direction[self._order])
            return {**told, "direction": direction}

        addends = {**addends, "sides": sides}
        if self._unsent:
            addends, self._unsent = {**addends, "schur": self._unsent.packed()}, None
        return self._pool.combine(phase, addends, solved, {**answer, "direction": sides.shape[1:]})

    def _factor(self, schur: Floats) -> None:
        band = Band.unpacked(schur, self._sizes)
        added = np.split(self._diagonal[self._order], np.cumsum(self._sizes))
        for block, own in zip(band.blocks, added, strict=False):
            block.flat[:: len(block) + 1] += own
        self._factors = BandFactor(band)
