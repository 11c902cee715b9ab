"""The generators of a case, with what a generator table changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.frames import Frame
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
    values: dict[str, object] = field(default_factory=dict)
    """By the column of `Generators`."""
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
    gen = tables.gen
    by_row = [changes.get(row + 1, _NO_CHANGE) for row in range(len(gen))]
    start_cost, stop_cost = np.zeros((2, len(gen)))
    if len(tables.gencost):
        start_cost, stop_cost = np.nan_to_num(tables.gencost.values[: len(gen), 1:3].T, posinf=0)
    units = Generators(
        number=np.arange(1, len(gen) + 1),
        name=gen.shown_names([change.name for change in by_row]),
        bus=gen.integers("bus"),
        p_min_mw=gen["Pmin"],
        p_max_mw=gen["Pmax"],
        ramp_mw=np.full(len(gen), np.nan),
        cost=np.full(len(gen), None, dtype=object),
        start_cost=start_cost,
        stop_cost=stop_cost,
    )
    for name in {name for change in by_row for name in change.values}:
        in_case = zip(by_row, getattr(units, name).tolist(), strict=True)
        values = [change.values.get(name, value) for change, value in in_case]
        units = replace(units, **{name: np.array(values)})
    for row in np.flatnonzero(running).tolist():
        p_min, p_max = float(units.p_min_mw[row]), float(units.p_max_mw[row])
        _check_limits(tables, row, by_row[row], p_min, p_max)
        units.cost[row] = _cost(tables, row, by_row[row], p_min, p_max)
    for row, name, message in units.faults():
        if running[row]:
            raise InputError(f"{by_row[row].place}: {name} of {units.words(row)} {message}")
    return units.take(running)


def refuse_missing_costs(
    tables: Tables, generators: Generators, table: Path | Frame | None
) -> None:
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
    if change.values.keys().isdisjoint({"p_min_mw", "p_max_mw"}):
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
