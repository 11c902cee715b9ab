"""What neighbouring operators know of each other anyway, and the sensitivities that follow."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limit_families import families_of
from ccopf_agents.model.network import build_network, factor_network
from ccopf_agents.model.region import Region, merge_regions

_SAME = 1e-7
_MOST_DISGUISE = 2 * (1 + 1e-6)


class GridMap:
    """Of `regions` it keeps the networks, and at which buses generators and farms stand.

    Buses and states are those of the whole grid.
    """

    def __init__(self, federation: Federation, regions: Sequence[Region]) -> None:
        self._federation, self._power_flow = federation, federation.power_flow
        self._regions = {region.name: _network_only(region) for region in regions}
        whole = merge_regions(list(self._regions.values()))
        self.numbers, self.shunt_mw = whole.buses.number, whole.buses.shunt_mw.sum()
        self.owners = np.empty(len(self.numbers), dtype=object)
        for region in regions:
            self.owners[self.buses(region.buses.number)] = region.name
        unit_buses = self.buses(np.concatenate([region.generators.bus for region in regions]))
        self.unit_count: Ints = np.bincount(unit_buses, minlength=len(self.numbers))
        farms = [whole.farm_buses[name] for name in federation.wind.names]
        self.farm_buses = self.buses(np.array(farms, dtype=np.int64))
        self.network = build_network(whole, self._power_flow)
        self._factors = factor_network(self.network.matrix)
        self._limits, self.radial_lines = cache(self._limits_of), cache(self._radial_of)

    def buses(self, numbers: Ints) -> Ints:
        return positions(self.numbers, numbers)

    def far_states(self, name: str) -> Ints:
        numbers = np.array(list(self._regions[name].far_buses), dtype=np.int64)
        return self.network.states_of(self.buses(numbers))

    def by_equation(self, by_state: Floats) -> Floats:
        """How the right-hand side of each network equation moves these rows over the states."""
        return np.asarray(self._factors.solve(by_state.T, trans="T").T)

    def limit_behind(self, owner: str, published: Floats) -> tuple[Floats, bool]:
        """`by_equation` of the limit that `owner` published as a row over its far states.

        Also whether that is sure. From outside, lines in series look alike, and radial ones blank.
        """
        rows, by_far, states = self._limits(owner)
        size = np.linalg.norm(published)
        scales = by_far @ published / np.maximum((by_far**2).sum(axis=1), 1e-300)
        fits = np.linalg.norm(scales[:, None] * by_far - published, axis=1) <= _SAME * size
        fits &= np.abs(np.log(np.abs(scales) + 1e-300)) <= np.log(_MOST_DISGUISE)
        if size < _SAME or not fits.any():
            return np.zeros(self.network.own_states), False
        likely = np.zeros((fits.sum(), self.network.own_states))
        likely[:, states] = rows[np.flatnonzero(fits)].toarray() * scales[fits, None]
        by_equation = self.by_equation(likely)
        by_unit = (by_equation @ self.network.active)[:, self.unit_count > 0]
        return by_equation[0], bool(np.allclose(by_unit, by_unit[0], rtol=1e-6))

    def _radial_of(self, name: str) -> Floats:
        """Line × bus, for a region's radial lines with units behind them: 1 behind, and else 0."""
        rows, by_far, states = self._limits(name)
        radial = np.flatnonzero(np.linalg.norm(by_far, axis=1) < _SAME)
        by_state = np.zeros((len(radial), self.network.own_states))
        by_state[:, states] = rows[radial].toarray()
        is_behind = np.abs(self.by_equation(by_state) @ self.network.active) > 0.5
        return np.asarray(is_behind[is_behind @ self.unit_count > 0], dtype=float)

    def _limits_of(self, name: str) -> tuple[sparse.csr_array, Floats, Ints]:
        """A region's limits over its local states, over its far states, and the local states."""
        region = self._regions[name]
        network = build_network(region, self._power_flow)
        families = families_of(region, self._federation).values()
        rows = sparse.vstack(
            [f.mw_per_unit * f.rows(network)[0][np.flatnonzero(f.is_enforced)] for f in families],
            format="csr",
        )
        own = network.own_states
        follow = factor_network(network.matrix[:, :own]).solve(network.matrix[:, own:].toarray())
        own_states = self.network.states_of(self.buses(region.buses.number))
        by_far = rows[:, own:].toarray() - rows[:, :own] @ follow
        return rows, by_far, np.append(own_states, self.far_states(name))


def _network_only(region: Region) -> Region:
    no_load = np.zeros_like(region.buses.load_mw)
    buses = replace(region.buses, load_mw=no_load, load_mvar=no_load)
    no_units = region.generators.take(np.zeros(0, dtype=np.int64))
    return replace(region, buses=buses, generators=no_units, devices={})
