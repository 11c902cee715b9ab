"""The real data of every ISO, in the terms of the claims. Only scoring reads it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property

import numpy as np

from ccopf_agents.audit.claims import About, Bus, Line
from ccopf_agents.devices.generators.block import offers_of, range_mw
from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.network import ANGLE, build_network
from ccopf_agents.model.offers import UNLIMITED_MW, Offers
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult


class Truth:
    def __init__(
        self,
        federation: Federation,
        regions: Sequence[Region],
        result_of: Callable[[str], RegionResult] | None,
    ) -> None:
        """`result_of` is None for a run that ended without an optimum."""
        self._federation, self._regions = federation, {region.name: region for region in regions}
        self._result_of = cache(result_of) if result_of else None

    @cached_property
    def offers(self) -> dict[str, Offers]:
        """Of the generators, within the reserves that they keep."""
        federation, periods = self._federation, self._federation.periods
        units = {name: region.generators for name, region in self._regions.items()}
        shares = dict.fromkeys(units, np.zeros(periods))
        if federation.shares_wind_error and not federation.optimises_shares:
            ranges = {name: range_mw(own, periods) for name, own in units.items()}
            total_mw = np.vstack(list(ranges.values())).sum(axis=0).clip(min=1e-9)
            shares = {name: own / total_mw for name, own in ranges.items()}
        return {name: offers_of(own, federation, shares[name])[0] for name, own in units.items()}

    def unit_buses(self, name: str) -> Ints:
        return self._regions[name].generators.bus[self.offers[name].movable]

    def limits_mw(self, name: str) -> Floats:
        """Unit × (Pmin, Pmax), as far as the protocols use them."""
        units = self._regions[name].generators.take(self.offers[name].movable)
        return np.column_stack([units.p_min_mw, units.p_max_mw]).clip(-UNLIMITED_MW, UNLIMITED_MW)

    def output_mw(self, name: str) -> Floats:
        """Unit × period; all 0 if the run gave no dispatch."""
        movable = self.offers[name].movable
        if self._result_of is None:
            return np.zeros((len(movable), self._federation.periods))
        return self._result_of(name).dispatch_mw[movable]

    def loads_mw(self, name: str) -> Iterator[tuple[int, Bus, Floats]]:
        """With each bus's number, and the bus as peers know it."""
        buses = self._regions[name].buses
        for number, load_mw in zip(buses.number.tolist(), buses.load_mw, strict=True):
            yield number, self._buses[name][number], load_mw

    def susceptances_mw(self, name: str) -> dict[Line, float]:
        """Of the region's lines and tie lines."""
        region, lines = self._regions[name], defaultdict[Line, float](float)
        network = build_network(region, self._federation.power_flow)
        numbers = region.local_bus_numbers
        angles = positions(numbers, region.branches.from_bus) * network.states_per_bus + ANGLE
        by_angle = network.flow.tocsr()[np.arange(len(angles)), angles] if len(angles) else []
        for ends, value in zip(self._ends(region), by_angle, strict=True):
            lines[frozenset(ends)] += value
        return lines

    def net_demand_mw(self, name: str) -> Floats:
        """Less the output of fixed units: the region's addend to the total demand of `te`."""
        buses, fixed_mw = self._regions[name].buses, self.offers[name].fixed_mw
        return np.asarray(buses.load_mw.sum(axis=0) + buses.shunt_mw.sum() - fixed_mw.sum(axis=0))

    def values(self, about: About, name: str) -> Floats | None:
        """What an `Estimate` is compared with: this ISO's part of a total, or its single values."""
        offers, buses = self.offers[name], self._regions[name].buses
        match about:
            case "demand":
                return np.asarray(buses.load_mw.sum(axis=0))
            case "net demand":
                return self.net_demand_mw(name)
            case "slopes":
                return offers.slope[offers.curvature == 0, None]
        if self._result_of is None:
            return None
        result = self._result_of(name)
        if about == "cost":
            return np.array([result.own_cost])
        injections_mw = self._injections_mw(name, result)
        return injections_mw.sum(axis=0) if about == "export" else injections_mw

    @cached_property
    def _buses(self) -> dict[str, dict[int, Bus]]:
        """For each region, its bus numbers as peers know the buses."""
        buses = {}
        for name, region in self._regions.items():
            ties, numbers = region.branches.take(region.is_tie), region.buses.number
            order = np.argsort(~np.isin(numbers, [ties.from_bus, ties.to_bus]), kind="stable")
            buses[name] = {int(number): Bus(name, n) for n, number in enumerate(numbers[order])}
        return buses

    def _ends(self, region: Region) -> Iterator[list[Bus]]:
        for ends in zip(region.branches.from_bus, region.branches.to_bus, strict=True):
            yield [self._buses[region.far_buses.get(bus, region.name)][bus] for bus in ends]

    def _injections_mw(self, name: str, result: RegionResult) -> Floats:
        region = self._regions[name]
        leaving_mw = np.zeros((len(region.buses), self._federation.periods))
        for ends, flow_mw in zip(self._ends(region), result.flows.value, strict=True):
            for bus, sign in zip(ends, (1.0, -1.0), strict=True):
                if bus.owner == name:
                    leaving_mw[bus.position] += sign * flow_mw
        return leaving_mw
