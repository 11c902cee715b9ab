"""The Newton system of stores whose last level is given, in O(periods).

For a day the general algebra is as quick. For ten stores it takes 9 times as long over a week of
hours, and 90 times over 2,016 periods.
"""

import numpy as np

from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.devices.storage.variables import Stores
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.chain import Chain
from ccopf_agents.solvers.schur import Response, schur_band


class ChainedStores(Stores):
    """With a = h·ηc and b = h/ηd, the level rises by a·c − b·d. Its Hessian is then a `Chain`."""

    def __init__(self, storage: Storage, periods: int, period_hours: float) -> None:
        super().__init__(storage, periods, period_hours)
        own = storage.take(self.ports)
        self._a = period_hours * own.charge_efficiency[:, None]
        self._b = period_hours / own.discharge_efficiency[:, None]
        self._levels = len(own) * (periods - 1)

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        a, b = self._a, self._b
        self._on_energy, on_power = self._split(row_weights, 2)
        self._on_energy = self._on_energy + shift
        self._inverse_d, self._inverse_c = 1 / (on_power[0] + shift), 1 / on_power[1]
        self._inverse_rise = a**2 * self._inverse_c + b**2 * self._inverse_d
        own, links = self._on_energy.copy(), 1 / self._inverse_rise
        own[:, :1] += links[:, :1]
        own[:, -1:] += links[:, -1:]
        self._chain = Chain(own.T.copy(), links[:, 1:-1].T.copy()) if self._levels else None

    def solve(self, rhs: Floats) -> Floats:
        on_energy, (on_discharge,) = self._split(rhs, 1)
        follows = -self._b * self._inverse_d / self._inverse_rise
        energy = on_energy - np.diff(follows * on_discharge)
        if self._chain:
            energy = self._chain.solve(energy.ravel()).reshape(energy.shape)
        alone = self._a**2 * self._inverse_c * self._inverse_d / self._inverse_rise
        rise = np.diff(energy, prepend=0.0, append=0.0)
        return np.append(energy, alone * on_discharge + follows * rise)

    def schur(self, by_port: Floats, period: Ints, groups: list[Ints]) -> Band:
        # By way of the value of stored energy, which is a chain too. Differences of the inverse
        # in E would cancel every digit where power is at a bound and energy is not.
        a, b, of_rise = self._a, self._b, self._inverse_rise.T
        value = Chain(of_rise.copy(), (1 / self._on_energy).T.copy())
        with_rise = (a * self._inverse_c + b * self._inverse_d).T
        cycling = (self._inverse_c * self._inverse_d * (a - b) ** 2).T
        diagonal = (with_rise**2 * value.from_others * value.diagonal + cycling) / of_rise
        response = Response(diagonal, -with_rise, value.carry, with_rise * value.diagonal)
        return schur_band(by_port, period, groups, response)

    def _split(self, values: Floats, per_period: int) -> tuple[Floats, Floats]:
        """Those for E as store × period boundary, and `per_period` arrays of store × period."""
        stores, periods = len(self.ports), self.fixed.shape[1]
        energy, power = np.split(values, [self._levels])
        return energy.reshape(stores, periods - 1), power.reshape(per_period, stores, periods)
