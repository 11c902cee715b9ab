"""Each region's part of a result for the merged grid."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from ccopf_agents.model.arrays import Ints, positions
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import LimitedValues, RegionResult, Reserves, Schedule
from ccopf_agents.problem.formulation import cost_of

_Columns = TypeVar("_Columns", LimitedValues, Reserves)


def split_result(
    whole: RegionResult, merged: Region, regions: Sequence[Region], federation: Federation
) -> dict[str, RegionResult]:
    results = {}
    branch_row = {key: row for row, key in enumerate(_branch_keys(merged))}
    for region in regions:
        buses = positions(merged.buses.number, region.buses.number)
        units = np.flatnonzero(np.isin(merged.generators.bus, region.buses.number))
        branches = np.array([branch_row[key] for key in _branch_keys(region)], dtype=np.int64)
        flows = _taken(whole.flows, branches)
        flows.shadow_price[~region.owns_branch] = np.nan
        devices = {}
        for key, device in region.devices.items():
            row_of = {k: n for n, k in enumerate(_keys(*merged.devices[key].labels.values()))}
            rows = [row_of[k] for k in _keys(*device.labels.values())]
            devices[key] = {name: column[rows] for name, column in whole.devices[key].items()}
        reserves = whole.reserves and _taken(whole.reserves, units)
        schedule = Schedule(whole.dispatch_mw[units], reserves, devices)
        results[region.name] = replace(
            whole,
            **schedule._asdict(),
            own_cost=cost_of(region, federation, schedule),
            congestion_price=whole.congestion_price[buses],
            limits={"flows": flows}
            | ({"voltages": _taken(whole.voltages, buses)} if whole.voltages else {}),
        )
        if whole.loss_price is not None and whole.arriving_mw is not None:
            arriving_mw = whole.arriving_mw[branches]
            results[region.name] = replace(
                results[region.name],
                loss_price=whole.loss_price[buses],
                arriving_mw=arriving_mw,
                losses_mw=np.where(region.is_tie, 0.5, 1.0) @ (flows.value - arriving_mw),
            )
    return results


def _taken(columns: _Columns, rows: Ints) -> _Columns:
    return replace(columns, **{f.name: getattr(columns, f.name)[rows] for f in fields(columns)})


def _branch_keys(region: Region) -> list[tuple[Any, ...]]:
    """The two ends of a tie line may number it differently, and list parallel ones in any order."""
    lines = region.branches
    order = np.lexsort([lines.rating_mw, lines.shift_deg, lines.tap, lines.r_pu, lines.x_pu])
    keys = list(_keys(lines.from_bus[order], lines.to_bus[order]))
    return [keys[rank] for rank in np.argsort(order).tolist()]


def _keys(*columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Each row's values, and how often they came before."""
    seen: Counter[tuple[Any, ...]] = Counter()
    for row in zip(*(column.tolist() for column in columns), strict=True):
        yield *row, seen[row]
        seen[row] += 1
