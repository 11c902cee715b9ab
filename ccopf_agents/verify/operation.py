"""A schedule on the whole grid: what it injects and costs, and what wind errors add to that."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region, merge_regions
from ccopf_agents.model.result import RegionResult
from ccopf_agents.verify.ac_flow import AcGrid
from ccopf_agents.verify.devices import behaviour_of
from ccopf_agents.verify.grid import Flows, LinearGrid
from ccopf_agents.verify.units import Units


class NoPowerFlowError(Exception):
    """Newton's method finds no power flow for an `ac` schedule."""

    def __init__(self, period: str) -> None:
        super().__init__(f"Newton's method finds no AC power flow for the schedule in {period}.")


class Operation:
    """`injections` has a column per period, with the wind at its forecast.

    `farm_injections` has one per farm, for an error of its whole capacity. `answer_injections`
    has one per period: the units' answer to each MW of total error.
    """

    def __init__(self, federation: Federation, stated: Mapping[Region, RegionResult]) -> None:
        self.federation, self.stated, self.is_ac = federation, stated, federation.power_flow == "ac"
        self.whole = whole = merge_regions(list(stated))
        self.grid = grid = LinearGrid(whole, federation.power_flow)
        self.iso_of_bus = {bus: r.name for r in stated for bus in r.buses.number.tolist()}
        wind, buses, generators = federation.wind, whole.buses, whole.generators
        names = [
            (r.generators.words(row), r.name) for r in stated for row in range(len(r.generators))
        ]
        self.units = Units(federation, generators, names, list(stated.values()))
        self.devices = {
            (region, key): behaviour_of(device, result.devices[key], region, federation)
            for region, result in stated.items()
            for key, device in region.devices.items()
        }

        farm_buses = np.array([whole.farm_buses[name] for name in wind.names], dtype=np.int64)
        farms_mw = grid.at_buses(farm_buses).toarray() * wind.capacity_mw
        self.farm_injections = np.vstack([farms_mw, farms_mw * wind.mvar_per_mw])
        at_units = grid.at_buses(generators.bus)
        answer_mw = -(at_units @ self.units.shares)
        self.answer_injections = np.vstack([answer_mw, np.zeros_like(answer_mw)])

        loads = np.vstack([buses.load_mw, buses.load_mvar])
        self.injections = self.farm_injections @ wind.forecast - loads
        p_mw, q_mvar = np.split(self.injections, 2)
        p_mw += at_units @ self.units.output_mw
        for (region, _), behaviour in self.devices.items():
            for bus, mw, mvar in behaviour.injections:
                # Each end of a DC line between regions counts by its own ISO's table.
                is_own = np.isin(bus, region.buses.number)
                p_mw += grid.at_buses(bus[is_own]) @ mw[is_own]
                q_mvar += grid.at_buses(bus[is_own]) @ np.broadcast_to(mvar, mw.shape)[is_own]

    @cached_property
    def ac_grid(self) -> AcGrid:
        return AcGrid(self.grid)

    @cached_property
    def states(self) -> Floats:
        """By the run's own power flow model, with a column per period."""
        if not self.is_ac:
            return self.grid.solve(self.injections)
        states = [self.ac_grid.solve(case, covers_losses=True) for case in self.injections.T]
        for period in (t for t, found in enumerate(states, start=1) if found is None):
            raise NoPowerFlowError(self.federation.calendar.period(period))
        return np.column_stack([found for found in states if found is not None])

    @property
    def model(self) -> AcGrid | LinearGrid:
        return self.ac_grid if self.is_ac else self.grid

    @cached_property
    def forecast(self) -> Flows:
        return self.model.flows(self.injections, self.states)

    def injections_under(self, errors: Floats, periods: Ints) -> Floats:
        """A column for each row of `errors`, in its own one of `periods` or all in the only one."""
        total_mw = errors @ self.federation.wind.capacity_mw
        answered = self.injections[:, periods] + self.answer_injections[:, periods] * total_mw
        return np.asarray(answered + self.farm_injections @ errors.T)

    def costs(self) -> dict[Region, Floats]:
        """In $, for each of a region's units and devices."""
        sizes = [len(region.generators) for region in self.stated]
        by_unit = np.split(self.units.cost_per_h().sum(axis=1), np.cumsum(sizes)[:-1])
        costs = dict(zip(self.stated, by_unit, strict=True))
        for (region, _), behaviour in self.devices.items():
            costs[region] = np.append(costs[region], np.atleast_2d(behaviour.cost_per_h).sum(1))
        return {region: self.federation.period_hours * cost for region, cost in costs.items()}

    def branch_name(self, row: int) -> tuple[str, str]:
        """With the ISO that owns its limit."""
        branches = self.whole.branches
        start, end = int(branches.from_bus[row]), int(branches.to_bus[row])
        ends = self.whole.buses.between(start, end)
        return f"branch {branches.number[row]} ({ends})", self.iso_of_bus[start]

    def bus_name(self, row: int) -> tuple[str, str]:
        number = int(self.whole.buses.number[row])
        return self.whole.buses.words(number), self.iso_of_bus[number]
