"""What each generator does over all periods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.report.isos import SolvedIso

_RUNS_MW = 1e-3


class Unit(NamedTuple):
    iso: SolvedIso
    number: int
    name: str
    bus: str
    energy_mwh: float
    lowest_mw: float
    highest_mw: float
    periods_used: list[int]


def list_units(isos: Sequence[SolvedIso]) -> list[Unit]:
    """The largest output first."""
    listed = []
    for iso in isos:
        units, buses = iso.region.generators, iso.region.buses
        labels = zip(units.number.tolist(), units.name.tolist(), units.bus.tolist(), strict=True)
        for (number, name, bus), p_mw in zip(labels, iso.result.dispatch_mw, strict=True):
            used = (np.flatnonzero(np.abs(p_mw) > _RUNS_MW) + 1).tolist()
            figures = iso.over_time(p_mw), p_mw.min(), p_mw.max()
            listed.append(Unit(iso, number, name, buses.label(bus), *figures, used))
    return sorted(listed, key=lambda unit: -round(unit.energy_mwh, 3))
