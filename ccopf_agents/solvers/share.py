"""One party's share of a block-angular quadratic program.

minimise    Σ ½ xᵀP x + qᵀx            over all parties
subject to  lower ≤ G x ≤ upper        for each party: the local rows
            Σ (A x − b) ≤ 0, or = 0    over all parties: the coupling rows
"""

from typing import NamedTuple, Protocol

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.solvers.band import Band


class Revision(NamedTuple):
    x: Floats | None
    """Where to go on from. Variables and local rows may have been appended, and rows changed.

    None, at all parties alike, if the variables were laid out anew.
    """
    cold_weight: float | None = None
    """How far to move back toward a cold start. By default as for new limits."""
    kept: Bools | None = None
    """Which of the earlier coupling rows remain. By default all."""


class Share(Protocol):
    linear: Floats
    """q."""
    lower: Floats
    upper: Floats
    """Finite."""
    is_balance: Bools
    """Per coupling row: whether it is broken only as a last resort."""
    is_equality: Bools
    groups: list[Ints]
    """Sets of coupling rows, the same at every party. `schur` joins each only to the next."""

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

    def coupling_bound(self) -> Floats:
        """b."""

    def coupling_transposed(self, y: Floats) -> Floats:
        """Aᵀy."""

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        """Factor H = cost_weight·P + Gᵀ diag(row_weights) G + shift·I."""

    def solve(self, rhs: Floats) -> Floats:
        """H⁻¹ rhs."""

    def schur(self) -> Band:
        """A H⁻¹ Aᵀ. With more than two groups, it may be only near that."""

    def widen(self) -> None:
        """Make the groups larger, and so `schur` more exact. All parties call this together."""

    def tighten(self, x: Floats, y: Floats, error: float, fading: Bools) -> Revision | None:
        """Bring in what was left out, if a point of this relative error shows that it is needed.

        New coupling rows are appended, and `fading` ones, whose multipliers head for 0, may go.
        All parties call this together, and get None together.
        Above an error of 1e-9, None must leave all as it was, since the step in hand goes on.
        """

    def loosen(self, x: Floats, y: Floats) -> bool:
        """Bring in what could mend broken coupling rows, or a stall. All get the same answer."""

    def reconsider(self, y: Floats, z: Floats) -> bool:
        """At the optimum: whether it has laid out its variables anew, to look for a better one.

        `z` holds the multipliers of the local rows' lower sides. All get the same answer.
        """
