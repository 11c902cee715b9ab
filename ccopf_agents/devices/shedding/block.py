"""Shedding in the problem. A bus gets variables only once its price nears the cost of shedding."""

import numpy as np

from ccopf_agents.devices.block import Block, Standby, at_buses
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.model.arrays import Bools, Floats, Ints, positions
from ccopf_agents.model.device import Results
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import linear_offers, without_rounding
from ccopf_agents.model.region import Region
from ccopf_agents.solvers.ramped_units import RampedUnits
from ccopf_agents.solvers.variables import Variables

_ENTRY_MW = 10.0


class _ShedLoad(RampedUnits):
    """Buses join in the middle of a solve, with little shed."""

    def __init__(self, most_mw: Floats, cost: Floats) -> None:
        super().__init__(linear_offers(np.zeros_like(most_mw), most_mw, cost))
        slots = np.arange(most_mw.size).reshape(most_mw.shape)
        self._keys = slots[self.ports].ravel()[self.power_rows.slots]

    def keys(self) -> tuple[Ints, Ints]:
        return self._keys, self._keys

    def entry(self) -> Floats:
        return np.minimum(self.upper / 2, _ENTRY_MW)


def block(shedding: Shedding, region: Region, federation: Federation) -> Block:
    buses = region.buses
    rows = positions(buses.number, shedding.bus)
    load_mw = np.maximum(buses.load_mw[rows] - shedding.dc_line_mw[:, None], 0.0)
    has_load = load_mw > 0

    def variables(chosen: Bools) -> Variables:
        return _ShedLoad(load_mw * chosen[:, None], shedding.cost)

    def results(own: Variables, x: Floats) -> Results:
        return {"load_mw": load_mw, "shed_mw": without_rounding(own.outputs(x), load_mw)}

    return Block(
        variables(np.zeros(len(shedding), dtype=bool)),
        at_buses(buses.number, shedding.bus),
        results,
        mvar_per_mw=has_load * buses.load_mvar[rows] / np.where(has_load, load_mw, 1.0),
        standby=Standby(np.where(has_load, shedding.cost[:, None], np.inf), variables),
    )
