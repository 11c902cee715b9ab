"""The variables and rows of storage."""

import numpy as np
from scipy import sparse

from ccopf_agents.devices.storage.device import CYCLIC, Storage
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.offers import NO_ROOM_MW
from ccopf_agents.solvers.declared import Declared
from ccopf_agents.solvers.variables import PowerRows


class Stores(Declared):
    """Variables are the level E above `start_mwh` after each period, and then the discharge d.

    A last level that is given is no variable. Charge follows from the rest, as
    c = (E[t] − E[t − 1] + h·d/ηd) / (h·ηc). So the energy balance needs no row, and the rows are
    the bounds on E, d and c. The output is d − c.
    """

    def __init__(self, storage: Storage, periods: int, period_hours: float) -> None:
        self.ports = np.flatnonzero(storage.power_mw > NO_ROOM_MW)
        own = storage.take(self.ports)
        slots = np.arange(len(own) * periods)
        self._is_chosen = np.ones((len(own), periods), dtype=bool)
        self._is_chosen[:, -1] = np.isnan(own.end_mwh)
        self._given_mwh = np.where(self._is_chosen, 0.0, (own.end_mwh - own.start_mwh)[:, None])

        def each_period(by_store: Floats) -> Floats:
            return by_store.repeat(periods)

        # Before the first period comes the start, or else the last period.
        before = np.roll(slots.reshape(-1, periods), 1, axis=1).ravel()
        has_before = (each_period(own.final_mwh) == CYCLIC) | (slots % periods > 0)
        each = sparse.eye_array(len(slots), format="csr")
        rise = each - sparse.diags_array(1.0 * has_before) @ each[before]
        by_level = sparse.diags_array(each_period(1 / period_hours / own.charge_efficiency)) @ rise
        round_trip = each_period(own.charge_efficiency * own.discharge_efficiency)
        is_chosen = self._is_chosen.ravel()
        charge = sparse.hstack([by_level[:, is_chosen], sparse.diags_array(1 / round_trip)])
        self._given_charge_mw = by_level @ self._given_mwh.ravel()

        variables, levels = sparse.eye_array(charge.shape[1], format="csr"), is_chosen.sum()
        self.rows = sparse.vstack([variables, charge], format="csr")
        self.output = sparse.csr_array(variables[levels:] - charge)
        self.fixed = np.zeros((len(storage), periods))
        self.fixed[self.ports] -= self._given_charge_mw.reshape(-1, periods)
        self.power_rows = PowerRows(levels + np.arange(2 * len(slots)), np.tile(slots, 2))
        start_mwh, energy_mwh = (each_period(e)[is_chosen] for e in (own.start_mwh, own.energy_mwh))
        self.lower = np.concatenate([-start_mwh, np.zeros(len(slots)), -self._given_charge_mw])
        self.upper = self.lower + np.append(energy_mwh, np.tile(each_period(own.power_mw), 2))
        self.linear = np.append(np.zeros(levels), each_period(own.cost))
        self.curvature = np.zeros_like(self.linear)

    def schedule(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Element × period: charge, discharge, and the level above `start_mwh`."""
        values = np.clip(self.rows @ x, self.lower, self.upper)
        chosen_mwh, power_mw = np.split(values, [self._is_chosen.sum()])
        discharge, charge = power_mw.reshape(2, -1)
        level = self._given_mwh.copy()
        level[self._is_chosen] = chosen_mwh
        schedule = np.zeros((3, *self.fixed.shape))
        own = charge + self._given_charge_mw, discharge, level.ravel()
        schedule[:, self.ports] = np.reshape(own, (3, *level.shape))
        return schedule[0], schedule[1], schedule[2]
