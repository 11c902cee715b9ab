"""How a run's dispatch compares with the central solution of the same problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.costs import is_strictly_convex
from ccopf_agents.model.result import RegionResult
from ccopf_agents.report.isos import SolvedIso

_SAME_COST, _SAME_AC_COST = 1e-6, 1e-5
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
    federation, gap = isos[0].federation, (sum(i.cost for i in isos) - cost) / max(abs(cost), 1.0)
    is_ac = federation.power_flow == "ac"
    return CentralComparison(
        cost=cost,
        dispatch_mw={name: result.dispatch_mw for name, result in central.items()},
        relative_gap=abs(gap),
        same_cost=abs(gap) <= (_SAME_AC_COST if is_ac else _SAME_COST),
        is_cheaper=gap < 0,
        is_local=is_ac or federation.optimises_shares,
        largest_difference_mw=max(difference.max(initial=0.0) for difference in differences),
        may_tie=not all(map(is_strictly_convex, curves)) or any(i.region.devices for i in isos),
    )
