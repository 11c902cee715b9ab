"""What the network itself draws under the AC equations, as terms of the supply rows."""

import numpy as np

from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.model.margins import Margins
from ccopf_agents.model.network import VOLTAGE
from ccopf_agents.problem.ac.equations import AcEquations
from ccopf_agents.problem.ac.operating_point import OperatingPoint
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.formulation import firm_wind_mw
from ccopf_agents.problem.party import Party


class Losses:
    """Each zone's losses, and what its shunts draw beyond their draw at 1 p.u."""

    def __init__(self, balances: Balances, equations: AcEquations, party: Party) -> None:
        formulation = balances.formulation
        self._formulation, self._zones, self._party = formulation, balances.zones, party
        self._half_of_branch = equations.half_of_branch
        self._voltages = slice(VOLTAGE, formulation.network.own_states, 2)
        shape = len(self._zones), formulation.federation.periods
        self.by_equation = np.zeros((formulation.network.own_states, *shape))
        """Equation × zone × period: the marginal losses."""
        self.fixed_mw = np.zeros(shape)
        """Zone × period: what is drawn with no output at any port."""

    def of_buses_mw(self, point: OperatingPoint) -> Floats:
        """Bus × period: half the losses of each branch that ends there."""
        leaving, arriving, _ = self._split(point)
        return np.asarray(self._half_of_branch @ (leaving - arriving))

    def gradient(self, point: OperatingPoint) -> Floats:
        """State × zone × period."""
        voltage, shunt_mw = self._split(point)[2], self._formulation.region.buses.shunt_mw
        by_zone = []
        for zone in self._zones:
            by_branch = np.outer(zone @ self._half_of_branch, np.ones(voltage.shape[1]))
            by_state = np.zeros_like(point.states)
            by_state[self._voltages] = 2 * (zone * shunt_mw)[:, None] * voltage
            weights = np.vstack([by_branch, -by_branch, by_state])
            by_zone.append(point.values.weighted(weights, len(point.states)))
        return np.stack(by_zone, axis=1)

    def charge(self, supply_prices: Floats) -> Floats:
        """Equation × period: what the losses charge for a unit on its right-hand side."""
        zone_prices = supply_prices.reshape(self.fixed_mw.shape)
        return np.asarray((self.by_equation * zone_prices).sum(axis=1))

    def spread(self, rough: OperatingPoint) -> Floats:
        """Equation × period: the losses at a rough point, as injections in proportion to load.

        A schedule from DLPF covers none, and a large grid has no flow with them all on one bus.
        """
        own = self._formulation
        load_mw = np.maximum(own.region.buses.load_mw, 0.0)

        def ratio(totals: Arrays) -> Arrays:
            return {"eased": (totals["losses_mw"] / totals["load_mw"].clip(1e-6)).clip(0.0, 0.5)}

        addends = {"losses_mw": self.of_buses_mw(rough).sum(axis=0), "load_mw": load_mw.sum(axis=0)}
        per_mw = self._party.combine("losses", addends, ratio, {"eased": load_mw.shape[1:]})[
            "eased"
        ]
        return np.asarray(own.network.active @ load_mw * per_mw)

    def linearise(self, point: OperatingPoint, rhs_offset: Floats) -> None:
        """Make the terms exact at a point. `rhs_offset` is as in `Flow`."""
        own, by_equation = self._formulation, self.by_equation
        shunts_mw = own.region.buses.shunt_mw[:, None] * (self._split(point)[2] ** 2 - 1)
        self.fixed_mw = self._zones @ (self.of_buses_mw(point) + shunts_mw)
        self.fixed_mw += np.einsum("ezt,et->zt", by_equation, rhs_offset)
        federation, wind = own.federation, own.federation.wind
        if federation.balancing == "slack" and wind.names:
            # Of each MW of a farm's error, the reference bus sees what the network does not draw.
            lost = {"farm_losses": by_equation.sum(axis=1).T @ own.error_rhs}
            by_farm = wind.capacity_mw - self._party.total("losses", lost)["farm_losses"]
            low_mw = Margins(by_farm[:, None], wind, federation.risk_balance).band(None)[0][0]
            linear_mw = firm_wind_mw(federation) - wind.forecast_mw
            self.fixed_mw[0] += (linear_mw - low_mw) / len(self._party.names)

    def _split(self, point: OperatingPoint) -> list[Floats]:
        branches = len(self._formulation.region.branches)
        leaving, arriving, states = np.split(point.values.value, [branches, 2 * branches])
        return [leaving, arriving, states[self._voltages]]
