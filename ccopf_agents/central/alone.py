"""The grid on which no ISO trades: each meets its own load and losses in every period.

Power may still pass through a region, and all units still answer the wind error together.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccopf_agents.devices.block import at_buses
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.region import Region
from ccopf_agents.problem.balances import Balances, supply_shortfall
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.program import DEVICES, Rows
from ccopf_agents.problem.ready import Ready
from ccopf_agents.problem.row_keys import SUPPLY, RowKey, in_each_period


class EachAlone(Balances):
    """Of the merged grid. Each region is a zone, and that of the reference bus comes first."""

    def __init__(self, regions: Sequence[Region], formulation: Formulation, ready: Ready) -> None:
        super().__init__(formulation, ready)
        self._regions = sorted(regions, key=lambda region: not region.buses.is_reference.any())
        buses = formulation.region.buses.number
        self.zones = np.array([np.isin(buses, r.buses.number) for r in self._regions], dtype=float)

    def supply(self, ports: Ports) -> Rows:
        merged, wind = self.formulation.region, self._federation.wind
        buses = merged.buses
        by_element = np.hstack([self._credited(block.injects) for block in ports.blocks.values()])
        spare_mw = by_element @ ports.variables.fixed
        spare_mw -= self.zones @ (buses.load_mw + buses.shunt_mw[:, None])
        for lines in merged.devices.values():
            if isinstance(lines, DcLines):
                ends = at_buses(buses.number, lines.from_bus) + at_buses(buses.number, lines.to_bus)
                spare_mw -= (self.zones @ ends @ lines.loss_mw / 2)[:, None]
        spare_mw[0] += self._firm_wind_mw - wind.forecast_mw
        for zone, region in enumerate(self._regions):
            farms = [wind.names.index(name) for name in region.farm_buses]
            spare_mw[zone] += wind.capacity_mw[farms] @ wind.forecast[farms]

        keys = in_each_period(SUPPLY, len(self.zones), self._periods)
        return Rows(
            keys,
            terms={DEVICES: -by_element[:, ports.variables.ports].repeat(self._periods, axis=0)},
            own_bound=spare_mw.ravel(),
            is_equality=(keys["element"] > 0) | (self._federation.balancing == "shared"),
            is_balance=True,
            shortfall=self._shortfall,
        )

    def _shortfall(self, key: RowKey, missing_mw: float) -> Shortfall:
        return replace(supply_shortfall(key, missing_mw), owner=self._regions[key.element].name)

    def _credited(self, injects: sparse.csr_array) -> Floats:
        """Zone × element. What a DC line carries is an export, and its ends share its losses."""
        ends = (injects != 0).astype(float)
        return np.asarray(self.zones @ ends * injects.sum(axis=0) / np.maximum(ends.sum(axis=0), 1))
