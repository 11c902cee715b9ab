"""One ISO's prices, trade and energy balance, from its own data and result alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult


class Tie(NamedTuple):
    """An AC branch or a DC line to another ISO."""

    bus: int
    far_bus: int
    is_owned: bool
    """Whether its from-bus is here."""
    export_mw: Floats
    """Per period: the mean of its two ends, so that each ISO bears half its losses."""


@dataclass(frozen=True, eq=False)
class Account:
    """Power is in MW per period, with the wind at its forecast."""

    region: Region
    federation: Federation
    result: RegionResult

    @property
    def name(self) -> str:
        return self.region.name

    @cached_property
    def price(self) -> Floats:
        """Bus × period."""
        return self.result.price

    @property
    def load_price(self) -> float | None:
        """The mean over buses and periods, weighted by load."""
        load_mw = np.maximum(self.region.buses.load_mw, 0)
        return float(np.average(self.price, weights=load_mw)) if load_mw.any() else None

    @property
    def reserve_cost(self) -> float:
        """The part of its cost that is for reserve, in $."""
        from ccopf_agents.devices.generators.block import reserve_cost_per_h

        reserves, units = self.result.reserves, self.region.generators
        if reserves is None or not self.federation.optimises_shares:
            return 0.0
        return self.over_time(reserve_cost_per_h(units, self.federation, reserves.share))

    @cached_property
    def ties(self) -> list[Tie]:
        return [*self._ac_ties(), *self._device_ties()]

    @property
    def export_mw(self) -> Floats:
        return sum((tie.export_mw for tie in self.ties), self._nothing)

    @property
    def generation_mw(self) -> Floats:
        return np.asarray(self.result.dispatch_mw.sum(axis=0))

    @property
    def wind_mw(self) -> Floats:
        """Before curtailment."""
        wind = self.federation.wind
        is_own = np.array([name in self.region.farm_buses for name in wind.names], dtype=bool)
        return np.asarray(wind.capacity_mw[is_own] @ wind.forecast[is_own])

    @property
    def load_mw(self) -> Floats:
        """Before shedding, with what the shunts draw."""
        buses, voltages = self.region.buses, self.result.voltages
        shunt_mw = buses.shunt_mw.sum()
        if voltages and self.result.losses_mw is not None:
            shunt_mw = buses.shunt_mw @ voltages.value**2
        return np.asarray(buses.load_mw.sum(axis=0) + shunt_mw)

    @property
    def losses_mw(self) -> Floats:
        """Of its AC branches."""
        return self._nothing if self.result.losses_mw is None else self.result.losses_mw

    @cached_property
    def device_mw(self) -> dict[str, Floats]:
        """What each kind of device gives the ISO, apart from trade."""
        given = {}
        for key, device in self.region.devices.items():
            own_part = np.isin(device.terminals, self.region.buses.number).mean(axis=0)
            given[key] = own_part @ device.injections_mw(self.result.devices[key]).sum(axis=0)
        return given

    @property
    def surplus_mw(self) -> Floats:
        """What the reference bus absorbs under `slack` balancing."""
        if self.federation.balancing != "slack" or not self.region.buses.is_reference.any():
            return self._nothing
        supply_mw = sum(self.device_mw.values(), self.generation_mw + self.wind_mw)
        return supply_mw - self.load_mw - self.losses_mw - self.export_mw

    def over_time(self, per_hour: Floats) -> float:
        """MWh from MW, or $ from $/h."""
        return float(per_hour.sum()) * self.federation.period_hours

    @property
    def _nothing(self) -> Floats:
        return np.zeros(self.federation.periods)

    def _ac_ties(self) -> Iterator[Tie]:
        branches, result, owns = self.region.branches, self.result, self.region.owns_branch
        for row in np.flatnonzero(self.region.is_tie):
            mean_mw = (result.flows.value[row] + result.delivered_mw[row]) / 2
            yield _tie(branches.from_bus[row], branches.to_bus[row], owns[row], mean_mw)

    def _device_ties(self) -> Iterator[Tie]:
        for key, device in self.region.devices.items():
            ends, into_mw = device.terminals, device.injections_mw(self.result.devices[key])
            is_own = np.isin(ends, self.region.buses.number)
            for row in np.flatnonzero(~is_own.all(axis=0)):
                mean_mw = (into_mw[1, row] - into_mw[0, row]) / 2
                yield _tie(ends[0, row], ends[1, row], is_own[0, row], mean_mw)


def _tie(from_bus: int, to_bus: int, is_owned: bool, flow_mw: Floats) -> Tie:
    if is_owned:
        return Tie(int(from_bus), int(to_bus), True, flow_mw)
    return Tie(int(to_bus), int(from_bus), False, -flow_mw)
