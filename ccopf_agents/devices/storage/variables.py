"""The variables of storage, and their Newton system in O(periods)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.offers import NO_ROOM_MW
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.chain import Chain
from ccopf_agents.solvers.schur import Response, schur_band
from ccopf_agents.solvers.variables import PowerRows, Variables

if TYPE_CHECKING:
    from ccopf_agents.devices.storage.device import Storage


class Stores(Variables):
    """Variables are the energy above the start, E, after each period but the last; then discharge.

    Charge follows from them, as c = (E[t] − E[t − 1] + b·d) / a, with a = h·ηc and b = h/ηd. So
    the energy balance needs no row, and rows are the bounds on E, d and c. The output is d − c.
    """

    def __init__(self, storage: "Storage", periods: int, period_hours: float) -> None:
        self.fixed = np.zeros((len(storage), periods))
        self.ports = np.flatnonzero(storage.power_mw > NO_ROOM_MW)
        own = storage.take(self.ports)
        self._a = period_hours * own.charge_efficiency[:, None]
        self._b = period_hours / own.discharge_efficiency[:, None]
        self._levels = len(own) * (periods - 1)

        rise = sparse.eye_array(periods, periods - 1) - sparse.eye_array(periods, periods - 1, k=-1)
        charge = sparse.hstack(
            [
                sparse.kron(sparse.diags_array(1 / self._a.ravel()), rise),
                sparse.diags_array(np.repeat(self._b / self._a, periods)),
            ]
        )
        variables = sparse.eye_array(charge.shape[1], format="csr")
        self.rows = sparse.vstack([variables, charge], format="csr")
        self.output = sparse.csr_array(variables[self._levels :] - charge)
        slots = np.tile(np.arange(len(own) * periods), 2)
        self.power_rows = PowerRows(self._levels + np.arange(len(slots)), slots)
        power_mw = np.tile(np.repeat(own.power_mw, periods), 2)
        self.lower = np.append(np.repeat(-own.start_mwh, periods - 1), np.zeros_like(power_mw))
        self.upper = np.append(np.repeat(own.energy_mwh - own.start_mwh, periods - 1), power_mw)
        self.linear = np.append(np.zeros(self._levels), np.repeat(own.cost, periods))
        self.curvature = np.zeros_like(self.linear)

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        a, b = self._a, self._b
        self._on_energy, on_power = self._split(row_weights, 2)
        self._on_energy = self._on_energy + shift
        self._give_d, self._give_c = 1 / (on_power[0] + shift), 1 / on_power[1]
        self._give_rise = a**2 * self._give_c + b**2 * self._give_d
        own, links = self._on_energy.copy(), 1 / self._give_rise
        own[:, :1] += links[:, :1]
        own[:, -1:] += links[:, -1:]
        self._chain = Chain(own.T.copy(), links[:, 1:-1].T.copy()) if self._levels else None

    def solve(self, rhs: Floats) -> Floats:
        on_energy, (on_discharge,) = self._split(rhs, 1)
        follows = -self._b * self._give_d / self._give_rise
        energy = on_energy - np.diff(follows * on_discharge)
        if self._chain:
            energy = self._chain.solve(energy.ravel()).reshape(energy.shape)
        alone = self._a**2 * self._give_c * self._give_d / self._give_rise
        rise = np.diff(energy, prepend=0.0, append=0.0)
        return np.append(energy, alone * on_discharge + follows * rise)

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        # By way of the value of stored energy, which is a chain too. Differences of the inverse
        # in E would cancel every digit where power is at a bound and energy is not.
        a, b, give_rise = self._a, self._b, self._give_rise.T
        value = Chain(give_rise.copy(), (1 / self._on_energy).T.copy())
        with_rise = (a * self._give_c + b * self._give_d).T
        cycling = (self._give_c * self._give_d * (a - b) ** 2).T
        diagonal = (with_rise**2 * value.from_others * value.diagonal + cycling) / give_rise
        response = Response(diagonal, -with_rise, value.carry, with_rise * value.diagonal)
        return schur_band(by_port, period, groups, response)

    def _split(self, values: Floats, per_period: int) -> tuple[Floats, Floats]:
        """Those for E as store × period boundary, and `per_period` arrays of store × period."""
        stores, periods = len(self.ports), self.fixed.shape[1]
        energy, power = np.split(values, [self._levels])
        return energy.reshape(stores, periods - 1), power.reshape(per_period, stores, periods)

    def schedule(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Element × period: charge, discharge, and the energy above the start."""
        charge_mw, discharge_mw, gained_mwh = np.zeros((3, *self.fixed.shape))
        energy, (discharge, charge) = self._split(np.clip(self.rows @ x, self.lower, self.upper), 2)
        charge_mw[self.ports], discharge_mw[self.ports] = charge, discharge
        gained_mwh[self.ports, :-1] = energy
        return charge_mw, discharge_mw, gained_mwh
