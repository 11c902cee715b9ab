"""How a run's dispatch compares with the central solution of the same problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.costs import is_strictly_convex
from ccopf_agents.model.result import RegionResult
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.verify.operation import Operation
from ccopf_agents.verify.standard import EXACT, cost_scale, standard_of

_SAME_OUTPUT_MW = 0.01


@dataclass(frozen=True)
class CentralComparison:
    cost: float
    dispatch_mw: Mapping[str, Floats]
    relative_gap: float
    same_cost: bool
    is_cheaper: bool
    is_local: bool
    """Whether the problem need not be convex, so that two solves may find different optima."""
    is_exact: bool
    """Whether the solvers come so near the optimum that they should agree on the dispatch."""
    largest_difference_mw: float
    may_tie: bool
    """Whether some cost is not strictly convex, so that there may be several optima."""

    @property
    def same_dispatch(self) -> bool:
        return self.largest_difference_mw <= _SAME_OUTPUT_MW


def compare(isos: Sequence[SolvedIso], central: Mapping[str, RegionResult]) -> CentralComparison:
    cost = central[isos[0].name].objective
    differences = [np.abs(i.result.dispatch_mw - central[i.name].dispatch_mw) for i in isos]
    units = [iso.region.generators for iso in isos]
    curves = [curve for u in units for curve in u.cost[u.p_max_mw > u.p_min_mw]]
    federation, standard = isos[0].federation, standard_of(isos[0].federation)
    costs = Operation(federation, {iso.region: iso.result for iso in isos}).costs().values()
    gap = (sum(own.sum() for own in costs) - cost) / cost_scale(costs)
    return CentralComparison(
        cost=cost,
        dispatch_mw={name: result.dispatch_mw for name, result in central.items()},
        relative_gap=abs(gap),
        same_cost=abs(gap) <= standard.tolerance,
        is_cheaper=gap < 0,
        is_local=bool(standard.why_local),
        is_exact=standard is EXACT,
        largest_difference_mw=max(difference.max(initial=0.0) for difference in differences),
        may_tie=not all(map(is_strictly_convex, curves)) or any(i.region.devices for i in isos),
    )
