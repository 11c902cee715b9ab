"""The network model, as the refiners see it: the linear one, or the AC one at a point."""

from collections.abc import Sequence
from typing import Protocol

from ccopf_agents.errors import CcopfError, Shortfall
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.result import LimitedValues, RegionResult
from ccopf_agents.problem.limits.in_force import Gradients
from ccopf_agents.problem.margins.curves import MarginCurves
from ccopf_agents.problem.program import Program
from ccopf_agents.solvers.subproblem import Point


class Flow(Protocol):
    """Its linear rows count from an origin. A charge is equation × period, per unit of rhs."""

    room: Floats
    """Own side × period at the origin: the distance to the bound, less any fixed margin."""
    rhs_offset: Floats
    """Equation × period: the fixed injections less those at the origin."""
    answers_at_origin: tuple[Floats, Floats]
    """Each own side's answer in MW, and the right-hand side of the shares that gave it."""
    curves: MarginCurves | None
    """The margins, where they depend on variables. Their answers are those of the last `excess`."""

    def excess(self, point: Point[Program]) -> Floats:
        """Own side × period: by how much each is broken, with its margin. All parties call it."""

    def gradients(self) -> Gradients: ...

    def congestion_charge(self, point: Point[Program]) -> Floats: ...

    def loss_charge(self, point: Point[Program]) -> Floats | float: ...

    def describe(self, multipliers: Floats) -> dict[str, LimitedValues]:
        """At the last point seen. `multipliers` is own limit × period."""

    def completed(self, result: RegionResult, point: Point[Program]) -> RegionResult:
        """With what only this model knows."""

    def failure(self, shortfalls: Sequence[Shortfall]) -> CcopfError:
        """What it means that these rows cannot be met."""
