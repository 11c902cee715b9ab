"""PYPOWER's AC OPF, set up as the model of `power_flow: ac` with one period and no wind."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pypower import idx_brch, idx_bus, idx_cost, idx_gen
from pypower.api import ppoption, runopf, totcost

from ccopf_agents.study.cases.read import read_tables

_TOLERANCES = dict.fromkeys(["PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"], 1e-8)


class AcOptimum(NamedTuple):
    cost: float
    price: dict[int, float]
    """By bus number."""


def ac_optimum(spec, voltage_pu=None, angle_limits=False):
    """None where PYPOWER does not converge, with tight tolerances or with its own.

    `voltage_pu` gives the range of some buses that hold no voltage.
    """
    for tolerances in (_TOLERANCES | {"PDIPM_FEASTOL": 1e-8}, {}):
        options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM=1, **tolerances)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            found = runopf(
                _case(read_tables(spec, Path()), voltage_pu or {}, angle_limits), options
            )
        if found["success"]:
            numbers, prices = found["bus"][:, [idx_bus.BUS_I, idx_bus.LAM_P]].T
            # Its own total is 0 for a case with one unit.
            on = found["gen"][:, idx_gen.GEN_STATUS] > 0
            cost = totcost(found["gencost"][on], found["gen"][on, idx_gen.PG]).sum()
            return AcOptimum(float(cost), dict(zip(map(int, numbers), prices, strict=True)))
    return None


def _with_polynomial_costs(gen, gencost):
    """PYPOWER fails on piecewise-linear costs under today's NumPy, so each piece is a unit."""
    units, costs = [], []
    for unit, (model, _, _, count, *terms) in zip(gen, gencost, strict=False):
        if model == idx_cost.POLYNOMIAL:
            units.append(unit)
            costs.append([0, 0, *terms[: int(count)]][-3:])
            continue
        p_mw, cost = np.reshape(terms[: 2 * int(count)], (-1, 2)).T
        slopes = np.diff(cost) / np.diff(p_mw)
        limits = unit[[idx_gen.PMIN, idx_gen.PMAX]]
        edges = np.clip([-np.inf, *p_mw[1:-1], np.inf], *limits)
        at_least = (cost[1:] + slopes * (edges[0] - p_mw[1:])).max()
        pieces = [(edges[0], edges[0], 0, at_least)]
        pieces += [
            (0, mw, slope, 0) for mw, slope in zip(np.diff(edges), slopes, strict=True) if mw
        ]
        for least_mw, most_mw, slope, constant in pieces:
            units.append(unit.copy())
            units[-1][[idx_gen.PMIN, idx_gen.PMAX]] = least_mw, most_mw
            costs.append([0, slope, constant])
    return np.array(units), np.array([[idx_cost.POLYNOMIAL, 0, 0, 3, *terms] for terms in costs])


def _case(tables, voltage_pu, angle_limits):
    bus, gen, branch = (
        np.pad(rows.values, ((0, 0), (0, width)))[:, :width]
        for rows, width in ((tables.bus, 13), (tables.gen, 21), (tables.branch, 13))
    )
    gen, gencost = _with_polynomial_costs(gen, tables.gencost.values)
    row_of = {number: row for row, number in enumerate(bus[:, idx_bus.BUS_I])}
    bus[:, [idx_bus.VMIN, idx_bus.VMAX]] = [voltage_pu.get(number, (0, 2)) for number in row_of]
    gen[:, idx_gen.PC1 :] = 0.0
    held = set()
    for unit in gen:
        own = bus[row_of[unit[idx_gen.GEN_BUS]]]
        holds = unit[idx_gen.GEN_STATUS] > 0 and own[idx_bus.BUS_TYPE] != idx_bus.PQ
        # Two units with free Mvar at one bus would make PYPOWER's Newton system singular.
        is_first = unit[idx_gen.GEN_BUS] not in held
        unit[[idx_gen.QMIN, idx_gen.QMAX]] = (-np.inf, np.inf) if holds and is_first else 0.0
        if holds:
            held.add(unit[idx_gen.GEN_BUS])
            own[[idx_bus.VMIN, idx_bus.VMAX]] = unit[idx_gen.VG]
    lines = tables.dcline
    for end, column, sign in (("fbus", "Pf", 1), ("tbus", "Pt", -1)):
        for number, mw in zip(lines[end], lines[column] * (lines["status"] > 0), strict=True):
            bus[row_of[number], idx_bus.PD] += sign * mw
    if not angle_limits:
        branch[:, [idx_brch.ANGMIN, idx_brch.ANGMAX]] = -360, 360
    # PYPOWER fails on a case with no rating at all.
    if not branch[:, idx_brch.RATE_A].any():
        branch[0, idx_brch.RATE_A] = 100 * np.abs(bus[:, idx_bus.PD]).sum()
    tables = {"baseMVA": tables.base_mva, "gencost": gencost}
    return {"version": "2", "bus": bus, "gen": gen, "branch": branch, **tables}
