"""How one party to the problem reaches the rest of the grid."""

from typing import NamedTuple, Protocol

from scipy import sparse

from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.solvers.pool import Pool, Shares


class Published(NamedTuple):
    """Limit sides that have come into force, of all parties. Each is a family of coupling rows."""

    owners: list[str | None]
    """Of the new families, in order. None is this party."""
    by_equation: Floats
    """New family × own equation: how this party's right-hand side moves the family's value."""
    periods: Bools
    """All families, old and new, × period: where rows are added now, or dropped."""


class Grid(Pool, Protocol):
    """All parties make the same calls in the same order."""

    parties: int

    def total(self, phase: str, shares: Shares) -> Shares:
        """The sums over all parties. Booleans are combined by "or"."""

    def states(self, phase: str, rhs: Floats) -> Floats:
        """This party's own and far states when every party applies its `rhs`."""

    def sensitivity(self, phase: str, by_state: Floats) -> Floats:
        """`states`, transposed: how this party's rhs moves all parties' `by_state` · states."""

    def publish(self, new_rows: sparse.csr_array, periods: Bools) -> Published:
        """`new_rows` are over the local states. `periods` is for all own families, old and new."""

    def owner_of(self, bus: int) -> str:
        """The ISO of one of this party's buses."""
