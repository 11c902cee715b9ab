"""The coupling rows that every period has from the start."""

import numpy as np

from ccopf_agents.devices.generators.block import reserve_shortfall
from ccopf_agents.errors import SUPPLY as TOO_LITTLE
from ccopf_agents.errors import SURPLUS as TOO_MUCH
from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Floats
from ccopf_agents.problem.formulation import Formulation, firm_wind_mw
from ccopf_agents.problem.limits.selection import RELIEF
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.program import DEVICES, Draft, Rows
from ccopf_agents.problem.ready import Ready
from ccopf_agents.problem.row_keys import SHARES, SUPPLY, TWINS, RowKey, in_each_period

_MORE_SUPPLY = (
    "Give units more capacity or faster ramps. If no load may be shed yet, set `shedding_cost`."
)
_LESS_SUPPLY = (
    "Lower `p_min_mw` in the generator table, give units faster ramps, or switch some off with "
    "`availability_mw`. If no wind may be curtailed yet, set `wind.curtailment_cost`."
)


class Balances:
    def __init__(self, formulation: Formulation, ready: Ready) -> None:
        self.formulation, self._ready = formulation, ready
        self._federation, self._periods = formulation.federation, formulation.federation.periods
        self._firm_wind_mw = firm_wind_mw(self._federation)
        self.zones: Floats = np.ones((1, len(formulation.region.buses)))
        """Zone × bus. Each has a supply row, and the first takes up the wind error."""

    def draft(self, ports: Ports, parties: int) -> Draft:
        rows = {SUPPLY: self.supply(ports), TWINS: self.twins(ports)}
        if self.formulation.has_share_variables:
            rows[SHARES] = self.shares(ports)
        return Draft(ports, parties, self._ready.slowness, rows)

    def supply(self, ports: Ports) -> Rows:
        """Σ demand − Σ output ≤ the wind counted on. It is exact where units take the error."""
        return Rows(
            in_each_period(SUPPLY, 1, self._periods),
            terms={DEVICES: np.tile(-ports.net_mw, (self._periods, 1))},
            own_bound=-self.formulation.demand_mw,
            public_bound=self._firm_wind_mw,
            is_equality=self._federation.balancing == "shared",
            is_balance=True,
            shortfall=supply_shortfall,
        )

    def twins(self, ports: Ports) -> Rows:
        """An element that two ISOs schedule has the same output at both."""
        twins, variables = self._ready.twins, ports.variables
        by_element = np.zeros((len(twins), len(variables.fixed)))
        for pair, twin in enumerate(twins):
            if twin:
                by_element[pair, twin.element] = twin.sign
        return Rows(
            in_each_period(TWINS, len(twins), self._periods),
            terms={DEVICES: by_element[:, variables.ports].repeat(self._periods, axis=0)},
            own_bound=-(by_element @ variables.fixed).ravel(),
            is_equality=True,
            is_balance=True,
            shortfall=self._twin_shortfall,
        )

    def shares(self, ports: Ports) -> Rows:
        """Σ α = 1, in MW."""
        return Rows(
            in_each_period(SHARES, 1, self._periods),
            terms={DEVICES: np.tile(ports.is_share, (self._periods, 1))},
            own_bound=np.zeros(self._periods),
            public_bound=self._federation.reserve_scale_mw,
            is_equality=True,
            is_balance=True,
            shortfall=lambda key, mw: reserve_shortfall(key.period, abs(mw)),
        )

    def _twin_shortfall(self, key: RowKey, mw: float) -> Shortfall:
        twin, period = self._ready.twins[key.element], key.period + 1
        if twin is None:
            return Shortfall(
                "a limit of other ISOs", period, None, owner="other ISOs", remedy=RELIEF
            )
        name = f"the match between the two ends of {twin.name}"
        # Both ends can name it, and the run's summary should list it once.
        owner = self.formulation.region.name if twin.sign > 0 else "another ISO"
        return Shortfall(name, period, abs(mw), owner=owner, remedy=RELIEF)


def supply_shortfall(key: RowKey, missing_mw: float) -> Shortfall:
    name, remedy = (TOO_LITTLE, _MORE_SUPPLY) if missing_mw > 0 else (TOO_MUCH, _LESS_SUPPLY)
    return Shortfall(name, key.period + 1, abs(missing_mw), remedy=remedy)
