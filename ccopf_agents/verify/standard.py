"""How near to the central cost a run must be. The report judges by this too."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation


class Standard(NamedTuple):
    tolerance: float
    """For a difference of costs, over `cost_scale`."""
    why_local: str = ""
    """Empty where the problem is convex."""

    def accepts(self, relative_gap: float) -> bool:
        """A feasible schedule may well be cheaper than a local optimum."""
        return (relative_gap if self.why_local else abs(relative_gap)) <= self.tolerance

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"{self.why_local}, so the optimum is a local one and two solves may differ. The run "
            f"may cost less than the central solve, or up to {self.tolerance:.4%} more."
        )
        return (note,) if self.why_local else ()


EXACT = Standard(1e-8)


def standard_of(federation: Federation) -> Standard:
    if federation.power_flow == "ac":
        return Standard(1e-5, "The AC equations are not convex")
    if not federation.optimises_shares:
        return EXACT
    if not federation.is_convex:
        return Standard(1e-6, "Optimised shares under a mixture are not a convex problem")
    return Standard(1e-6)


def cost_scale(costs: Iterable[Floats]) -> float:
    """In $. Costs of both signs may add up to nearly nothing, so their sizes count."""
    return max(1.0, sum(float(np.abs(own).sum()) for own in costs))
