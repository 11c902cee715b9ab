"""One party's part of a block-angular quadratic program, and how a solver is steered through it.

minimise    Σ ½ xᵀP x + qᵀx            over all parties
subject to  lower ≤ G x ≤ upper        for each party: the local rows
            Σ (A x − b) ≤ 0, or = 0    over all parties: the coupling rows
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.solvers.band import Band


class Keys(NamedTuple):
    """What has the same key in two programs is the same, and keeps its value and multiplier."""

    variables: Ints
    local_rows: Ints
    coupling_rows: NDArray[np.void]
    """Records, whose field `block` names the constraint."""


class Subproblem(Protocol):
    keys: Keys
    linear: Floats
    """q."""
    lower: Floats
    upper: Floats
    """Finite."""
    bound: Floats
    """b."""
    is_balance: Bools
    """Per coupling row: whether it is broken only as a last resort."""
    is_equality: Bools
    finest_mw: float
    """The narrowest local row that `factor` can hold beside wide ones without losing those."""

    def entry(self) -> Floats:
        """The value at which each variable enters, should it be new in the middle of a solve."""

    def linearise(self, x: Floats, y: Floats) -> None:
        """Before each step: make A and b the tangent at x of any coupling row that is curved."""

    def hessian_times(self, x: Floats) -> Floats:
        """P x."""

    def local(self, x: Floats) -> Floats:
        """G x."""

    def local_transposed(self, z: Floats) -> Floats:
        """Gᵀz."""

    def coupling(self, x: Floats) -> Floats:
        """A x."""

    def coupling_transposed(self, y: Floats) -> Floats:
        """Aᵀy."""

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        """Factor H = cost_weight·P + Gᵀ diag(row_weights) G + shift·I."""

    def solve(self, rhs: Floats) -> Floats:
        """H⁻¹ rhs."""

    def groups(self, widenings: int) -> list[Ints]:
        """Sets of coupling rows, the same at every party. Each widening makes them larger."""

    def schur(self, groups: list[Ints]) -> Band:
        """A H⁻¹ Aᵀ, with each group joined only to the next. So with over two it is approximate."""


class Stop(Enum):
    """Why a solver has paused. All parties pause together."""

    ROUGH = auto()
    """Near enough to the optimum to see what the program lacks."""
    SCARCE = auto()
    """Some multiplier is rising steeply, so the program may lack a way to meet its row."""
    OPTIMAL = auto()
    INFEASIBLE = auto()
    """Coupling rows are still broken, or the solver has stalled."""


@dataclass(frozen=True, eq=False)
class Point[P: Subproblem]:
    """Where a solver has paused."""

    stop: Stop
    program: P
    x: Floats
    y: Floats
    """The multipliers of the coupling rows."""
    z: Floats
    """The multipliers of the local rows' lower sides."""
    error: float
    """Relative. At an optimum it is at most 1e-9."""
    fading: Bools
    """The coupling rows whose multipliers head for 0."""

    def rows(self, block: str) -> Bools:
        """Which coupling rows belong to a block."""
        return np.asarray(self.program.keys.coupling_rows["block"] == block)

    def prices(self, block: str) -> Floats:
        """The multipliers of a block's rows."""
        return self.y[self.rows(block)]


class Solver[P: Subproblem](Protocol):
    """All parties make the same calls in the same order."""

    statistics: dict[str, int]
    errors: list[float]
    """The relative error before each Newton step and at the end, if the solver tells."""

    def load(self, program: P, cold_weight: float | None = None) -> None:
        """Take a program in place of the last, and keep the point reached where keys agree.

        That point moves `cold_weight` of the way back to a cold start; by default, as suits new
        coupling rows. At 1 nothing is kept.
        """

    def advance(self) -> Point[P]:
        """Go on to the next pause."""

    def least_infeasible(self) -> tuple[Point[P], Floats] | None:
        """After `Stop.INFEASIBLE`: the point that breaks the coupling rows least, and by how much.

        None if the program is feasible after all. `advance` then tries again.
        """
