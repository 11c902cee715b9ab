"""The equations of each family of limits, written apart from those that the protocols solve."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Bools, Floats, positions
from ccopf_agents.model.region import Branches, Region
from ccopf_agents.verify.findings import Kind
from ccopf_agents.verify.grid import Flows
from ccopf_agents.verify.operation import Operation


class LimitCheck(NamedTuple):
    """A value of each of the whole grid's elements, between `lower` and `upper` if limited."""

    kind: Kind
    unit: str
    name: Callable[[int], tuple[str, str]]
    is_limited: Bools
    lower: Floats
    upper: Floats
    ends: Callable[[Flows], list[Floats]]
    """Element × case, at each place where the limit holds. It is linear, so changes will do too."""
    of_region: Callable[[Region], Floats]
    """What a region's result table must show, for its own list of elements."""


def limit_checks(operation: Operation) -> dict[str, LimitCheck]:
    for region, result in operation.stated.items():
        for key in result.limits.keys() - CHECKS.keys():
            raise InputError(
                f"{region.name} has limits of the family `{key}`, which `verify` has no check "
                "for. Add one to CHECKS in ccopf_agents/verify/limits.py."
            )
    return {key: check(operation) for key, check in CHECKS.items()}


def _flows(operation: Operation) -> LimitCheck:
    branches = operation.whole.branches

    def of_region(region: Region) -> Floats:
        own = region.on_base(operation.whole.base_mva).branches
        return operation.model.flows_mw(own, operation.states)

    return LimitCheck(
        "flow",
        "MW",
        operation.branch_name,
        branches.flow_limited & np.isfinite(branches.rating_mw),
        -branches.rating_mw,
        branches.rating_mw,
        lambda flows: [flows.from_mw, flows.to_mw],
        of_region,
    )


def _voltages(operation: Operation) -> LimitCheck:
    buses = operation.whole.buses
    return LimitCheck(
        "voltage",
        "p.u.",
        operation.bus_name,
        buses.voltage_limited & np.isnan(buses.held_voltage_pu) & operation.grid.has_voltages,
        buses.v_min_pu,
        buses.v_max_pu,
        lambda flows: [flows.voltage_pu],
        lambda region: operation.forecast.voltage_pu[positions(buses.number, region.buses.number)],
    )


def _angles(operation: Operation) -> LimitCheck:
    branches, numbers = operation.whole.branches, operation.whole.buses.number

    def across(lines: Branches, flows: Flows) -> Floats:
        start, end = positions(numbers, lines.from_bus), positions(numbers, lines.to_bus)
        return np.asarray(flows.angle_deg[start] - flows.angle_deg[end])

    return LimitCheck(
        "angle",
        "deg",
        operation.branch_name,
        (branches.angle_min_deg > -np.inf) | (branches.angle_max_deg < np.inf),
        branches.angle_min_deg,
        branches.angle_max_deg,
        lambda flows: [across(branches, flows)],
        lambda region: across(region.branches, operation.forecast),
    )


CHECKS: Mapping[str, Callable[[Operation], LimitCheck]] = {
    "flows": _flows,
    "voltages": _voltages,
    "angles": _angles,
}
