"""What pandapower's optimal power flow dispatches, with its costs, as generators."""

from itertools import chain
from math import inf

import numpy as np

from ccopf_agents.study.cases.draft import Draft
from ccopf_agents.study.cases.gencost import NO_COST, PIECEWISE, POLYNOMIAL
from ccopf_agents.study.cases.pandapower_net import Element, Net
from ccopf_agents.study.cases.tables import HELD, ISOLATED, REFERENCE


def add_units(draft: Draft, net: Net) -> None:
    """External grids, generators, controllable static generators, controllable loads."""
    costs = _costs(net)
    set_points: dict[float, float] = {}
    controllable = [e for e in net["sgen"] + net["load"] if e.get("controllable", False)]
    for unit in net["ext_grid"] + net["gen"] + controllable:
        bus = draft.bus(unit.place, unit["bus"])
        if unit.table in ("ext_grid", "gen") and unit.in_service and bus["type"] != ISOLATED:
            is_slack = unit.table == "ext_grid" or unit.get("slack", False)
            bus["type"] = max(bus["type"], REFERENCE if is_slack else HELD)
            set_points[bus["number"]] = unit["vm_pu"]
        p_min, p_max = _limits_mw(unit)
        draft.names[unit.place] = unit.text("name")
        draft.add_unit(
            unit.place,
            _cost_row(costs.get((unit.table, unit.index)), unit),
            draws_mvar=_drawn_mvar(unit),
            bus=bus["number"],
            Vg=set_points.get(bus["number"], 1.0),
            status=unit.in_service,
            Pmin=p_min,
            Pmax=p_max,
        )


def _is_fixed(unit: Element) -> bool:
    return unit.table == "gen" and not unit.get("controllable", True)


def _limits_mw(unit: Element) -> tuple[float, float]:
    if _is_fixed(unit):
        return unit["p_mw"], unit["p_mw"]  # Only pandapower's power flow applies `scaling`.
    p_min, p_max = unit.get("min_p_mw", -inf), unit.get("max_p_mw", inf)
    return (-p_max, -p_min) if unit.table == "load" else (p_min, p_max)


def _drawn_mvar(unit: Element) -> float:
    if unit.table not in ("load", "sgen"):
        return 0.0
    q_mvar = unit.get("q_mvar", 0) * unit.get("scaling", 1)
    q_mvar = min(max(q_mvar, unit.get("min_q_mvar", -inf)), unit.get("max_q_mvar", inf))
    if not abs(q_mvar) < inf:
        raise unit.error("its reactive power is not finite. Correct q_mvar and its limits.")
    return q_mvar if unit.table == "load" else -q_mvar


def _costs(net: Net) -> dict[tuple[str, float], Element]:
    """The table and index of an element → the cost of its active power."""
    costs: dict[tuple[str, float], Element] = {}
    for cost in net["poly_cost"] + net["pwl_cost"]:
        if cost.text("power_type") != "q":
            key = (cost.text("et"), cost["element"])
            if key in costs:
                raise cost.error(f"net.{key[0]}[{key[1]:.0f}] has a cost already. Keep one.")
            costs[key] = cost
    return costs


def _cost_row(cost: Element | None, unit: Element) -> list[float]:
    """A row of MATPOWER's cost table. A load's power counts the other way."""
    if cost is None:
        return [POLYNOMIAL, 0, 0, 0] if _is_fixed(unit) else [NO_COST]
    sign = -1 if unit.table == "load" else 1
    if cost.table == "pwl_cost":
        points = sorted((sign * p_mw, per_hour) for p_mw, per_hour in _points(cost))
        return [PIECEWISE, 0, 0, len(points), *chain(*points)]
    c2, c1, c0 = (cost.get(name, 0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
    # pandapower's OPF turns every sign of a load's cost. We follow it where that is convex.
    even_sign = 1 if c2 > 0 else sign
    return [POLYNOMIAL, 0, 0, 3, even_sign * c2, sign * c1, even_sign * c0]


def _points(cost: Element) -> list[tuple[float, float]]:
    """pandapower gives from, to and slope for each piece, and the first passes through zero."""
    try:
        starts, ends, slopes = np.array(cost.cells["points"], dtype=float, ndmin=2).T
    except KeyError, TypeError, ValueError:
        raise cost.error("points must be a list of [from MW, to MW, cost per MW].") from None
    if (starts[1:] != ends[:-1]).any() or (ends < starts).any():
        raise cost.error("each piece of the cost must start where the one before it ends.")
    per_hour = np.cumsum([starts[0] * slopes[0], *((ends - starts) * slopes)])
    return list(zip([starts[0], *ends], per_hour, strict=True))
