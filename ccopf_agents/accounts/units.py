"""What each of an ISO's units costs, earns and emits."""

from typing import NamedTuple

import numpy as np

from ccopf_agents.accounts.account import Account
from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.commitment import always_on

_CENT = 0.005


class UnitAccounts(NamedTuple):
    """Each has an entry for every generator, over all periods."""

    starts: Ints
    """A solar park's mornings are none, unless they cost something."""
    co2_t: Floats
    cost: Floats
    """Of its output, its starts and its stops, in $. Reserve has no price, and is left out."""
    revenue: Floats
    """Its output at its bus's prices."""

    @property
    def uncovered_cost(self) -> Floats:
        """Prices with the commitment held do not pay for starts, or for running at the minimum."""
        loss = self.cost - self.revenue
        return np.where(loss > _CENT, loss, 0.0)


def unit_accounts(account: Account) -> UnitAccounts:
    from ccopf_agents.devices.generators.block import energy_cost_per_h

    federation, result = account.federation, account.result
    units, hours = account.region.held(result.commitment).generators, federation.period_hours
    price = account.price[positions(account.region.buses.number, units.bus)]
    counts_starts = ~always_on(units) | (units.start_cost > 0)
    return UnitAccounts(
        starts=units.starts_and_stops(federation.periods)[0].sum(axis=1) * counts_starts,
        co2_t=hours * units.co2_t_per_mwh * result.dispatch_mw.sum(axis=1),
        cost=hours * energy_cost_per_h(units, federation, result.dispatch_mw).sum(axis=1),
        revenue=hours * (price * result.dispatch_mw).sum(axis=1),
    )
