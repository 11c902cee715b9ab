"""The generators of a case, with what a generator table changes."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import listed
from ccopf_agents.model.arrays import Bools
from ccopf_agents.model.costs import Cost
from ccopf_agents.model.region import Generators
from ccopf_agents.study.cases.gencost import CostError, cost_curve
from ccopf_agents.study.cases.tables import Rows, Tables


@dataclass(frozen=True)
class UnitChange:
    """One row of a generator table. None keeps what the case has."""

    place: str
    name: str = ""
    in_service: bool | None = None
    participates: bool = True
    reserve_cost: float = 0.0
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    ramp_mw: float | None = None
    cost_row: tuple[float, ...] | None = None
    """As in MATPOWER's cost table."""


def switched_on(gen: Rows, changes: Mapping[int, UnitChange]) -> Bools:
    is_on = gen.in_service()
    for number, change in changes.items():
        if change.in_service is not None:
            is_on[number - 1] = change.in_service
    return is_on


def build_generators(
    tables: Tables, running: Bools, changes: Mapping[int, UnitChange]
) -> Generators:
    """The `running` units. A unit without a cost has None."""
    p_min, p_max = tables.gen["Pmin"].tolist(), tables.gen["Pmax"].tolist()
    ramp = np.full(len(tables.gen), np.nan)
    costs = np.full(len(tables.gen), None, dtype=object)
    by_row = [changes.get(row + 1, _NO_CHANGE) for row in range(len(tables.gen))]
    for row in np.flatnonzero(running).tolist():
        change = by_row[row]
        if change.p_min_mw is not None:
            p_min[row] = change.p_min_mw
        if change.p_max_mw is not None:
            p_max[row] = change.p_max_mw
        if change.ramp_mw is not None:
            ramp[row] = change.ramp_mw
        _check_limits(tables, row, change, p_min[row], p_max[row])
        costs[row] = _cost(tables, row, change, p_min[row], p_max[row])
    return Generators(
        number=np.arange(1, len(tables.gen) + 1),
        bus=tables.gen.integers("bus"),
        p_min_mw=np.array(p_min),
        p_max_mw=np.array(p_max),
        ramp_mw=ramp,
        cost=costs,
        participates=np.array([change.participates for change in by_row], dtype=bool),
        reserve_cost=np.array([change.reserve_cost for change in by_row]),
    ).take(running)


def refuse_missing_costs(tables: Tables, generators: Generators, table: Path | None) -> None:
    missing = generators.number[[cost is None for cost in generators.cost]]
    if len(missing):
        places = tables.gen.places
        place = f", {places[missing[0] - 1]}" if places else ""
        fix = (
            f"Fill in their costs in {table}."
            if table
            else "Give costs in a generator table, a CSV file with columns such as "
            "generator,cost_linear, and name it under `generators` in the study."
        )
        raise InputError(
            f"{tables.source}{place}: no cost for {listed(missing, 'generator', 'generators')}. "
            + fix
        )


_NO_CHANGE = UnitChange("")


def _check_limits(tables: Tables, row: int, change: UnitChange, p_min: float, p_max: float) -> None:
    if p_min <= p_max and p_min < inf and p_max > -inf:
        return
    problem = f"has Pmin = {p_min:g} and Pmax = {p_max:g}, which no output meets. Correct them."
    if change.p_min_mw is None and change.p_max_mw is None:
        raise tables.gen.error(row, problem)
    raise InputError(f"{change.place}: generator {row + 1} {problem}")


def _cost(tables: Tables, row: int, change: UnitChange, p_min: float, p_max: float) -> Cost | None:
    try:
        if change.cost_row is not None:
            return cost_curve(change.cost_row, p_min, p_max)
        if len(tables.gencost):
            return cost_curve(tables.gencost.values[row].tolist(), p_min, p_max)
    except CostError as error:
        if change.cost_row is None:
            raise tables.gencost.error(row, str(error)) from None
        raise InputError(f"{change.place}: the cost of generator {row + 1} {error}") from None
    return None
