"""One region's AC equations, on the states and equations of its `Network`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.network import ANGLE, VOLTAGE, Network
from ccopf_agents.model.region import Region

Complexes = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Values:
    """Values that each depend on a few states, with their gradients at one point per period."""

    value: Floats
    """Value × period."""
    states: Ints
    """Value × term."""
    gradient: Floats
    """Value × term × period."""

    def combined(self, matrix: sparse.csr_array, offset: Floats) -> Values:
        """`matrix @ values + offset`."""
        counts = np.diff(matrix.indptr)
        is_used = np.arange(counts.max(initial=1)) < counts[:, None]
        parts, weights = np.zeros(is_used.shape, dtype=np.int64), np.zeros(is_used.shape)
        parts[is_used], weights[is_used] = matrix.indices, matrix.data
        shape = len(parts), parts.shape[1] * self.states.shape[1]
        gradient = weights[..., None, None] * self.gradient[parts]
        return Values(
            matrix @ self.value + offset[:, None],
            self.states[parts].reshape(shape),
            gradient.reshape(*shape, self.value.shape[1]),
        )

    def moved(self, by_states: Floats) -> Floats:
        """Value × period × any, from state × period × any."""
        terms = enumerate(self.states.T)
        return np.asarray(sum(self.gradient[:, k, :, None] * by_states[at] for k, at in terms))

    def weighted(self, weights: Floats, size: int) -> Floats:
        """State × period: the gradient of the values' sum with `weights`, value × period."""
        used = np.flatnonzero(weights.any(axis=1))
        terms = (self.gradient[used] * weights[used, None]).reshape(-1, weights.shape[1])
        return np.asarray(_adder(self.states[used].ravel(), size) @ terms)


class AcEquations:
    """MATPOWER's branch and shunt model. Arrays of states have any number of columns.

    The values that it gives are the quantities of `AcForm`: the MW that leave each branch's
    from-bus, the MW that arrive at its to-bus, and the states.
    """

    def __init__(self, region: Region, network: Network) -> None:
        buses, branches = region.buses, region.branches
        numbers = region.known_buses
        ends = np.array([positions(numbers, bus) for bus in (branches.from_bus, branches.to_bus)])
        self._states = np.vstack([2 * ends + ANGLE, 2 * ends + VOLTAGE]).T
        """Branch × (θf, θt, Vf, Vt)."""
        self._own_voltages = 2 * np.arange(len(buses)) + VOLTAGE
        self._shape = network.matrix.shape

        series = region.base_mva / (branches.r_pu + 1j * branches.x_pu)
        charged = series + 0.5j * region.base_mva * branches.charging_pu
        self._across = (series.conj() / branches.tap)[:, None]
        self._at_ends = np.array([charged.conj() / branches.tap**2, charged.conj()])[..., None]
        self._shift = np.radians(branches.shift_deg)[:, None]
        self._shunt = (buses.shunt_mw - 1j * buses.shunt_mvar)[:, None]

        self.is_balanced = (network.active.sum(axis=1) + network.reactive.sum(axis=1))[:, None] > 0
        """Per equation. The others hold a state at its set-point."""
        self._into_bus = _adder(ends.ravel(), len(numbers))[: len(buses)]
        self.half_of_branch = (_adder(ends[0], len(numbers)) + _adder(ends[1], len(numbers)))[
            : len(buses)
        ] / 2
        """Bus × branch: each end answers for half of the losses."""

        # The Jacobian's terms: MW and Mvar, at each end by each state, and then at each shunt.
        bus = np.append(np.repeat(ends.ravel(), 4), np.arange(len(buses)))
        equation = (2 * bus + np.array([[ANGLE], [VOLTAGE]])).ravel()
        state = np.tile(np.append([self._states] * 2, self._own_voltages), 2)
        kept = np.flatnonzero(np.isin(equation, np.flatnonzero(self.is_balanced)))
        cells, cell = np.unique(equation[kept] * self._shape[1] + state[kept], return_inverse=True)
        self._into_cell = sparse.csr_array(
            (np.ones(len(kept)), (cell, kept)), shape=(len(cells), len(state))
        )
        rows, columns = np.divmod(cells, self._shape[1])
        self._pattern = columns, np.searchsorted(rows, np.arange(self._shape[0] + 1))

    def taken(self, states: Floats) -> Floats:
        """Per equation: the MW or Mvar that the branches and the shunt take from its bus."""
        own, across = self._terms(states)
        power = self._into_bus @ (own - across).reshape(-1, states.shape[1])
        power += self._shunt * states[self._own_voltages] ** 2
        by_equation = np.stack([power.real, power.imag], axis=1).reshape(-1, states.shape[1])
        return np.where(self.is_balanced, by_equation, 0.0)

    def stiffness(self, states: Floats) -> Floats:
        """Per equation: about how much steeper it is at these voltages than DLPF's."""
        voltage = states[self._own_voltages].clip(0.7, 1.3)
        return np.stack([voltage**2, voltage], axis=1).reshape(-1, states.shape[1])

    def linearised(self, states: Floats) -> tuple[Values, list[sparse.csr_array]]:
        """The values, and for each column the Jacobian of `taken`."""
        own, across = self._terms(states)
        voltage, columns = states[self._own_voltages], states.shape[1]
        by_angle = 1j * across * np.array([-1, 1])[:, None, None]
        by_start, by_end = (
            (2 * own * (np.arange(2) == end)[:, None, None] - across)
            / states[self._states[:, 2 + end]]
            for end in range(2)
        )
        gradient = np.stack([by_angle, -by_angle, by_start, by_end], axis=2)
        terms = np.vstack([gradient.reshape(-1, columns), 2 * self._shunt * voltage])
        cells = (self._into_cell @ np.vstack([terms.real, terms.imag])).T.copy()
        jacobians = [sparse.csr_array((data, *self._pattern), shape=self._shape) for data in cells]

        power, unit = (own - across).real, np.zeros((len(states), 4, columns))
        unit[:, 0] = 1.0
        values = Values(
            np.vstack([power[0], -power[1], states]),
            np.vstack([self._states, self._states, np.indices((len(states), 4))[0]]),
            np.vstack([gradient[0].real, -gradient[1].real, unit]),
        )
        return values, jacobians

    def _terms(self, states: Floats) -> tuple[Complexes, Complexes]:
        """End × branch × column. The power into a branch is the first less the second."""
        at_ends = states[self._states.T]
        turn = np.exp(1j * (at_ends[0] - at_ends[1] - self._shift))
        across = self._across * (at_ends[2] * at_ends[3])
        return self._at_ends * at_ends[2:] ** 2, np.array([across * turn, across * turn.conj()])


def _adder(targets: Ints, size: int) -> sparse.csr_array:
    """Adds each of many terms to its target."""
    each = np.arange(len(targets))
    return sparse.csr_array((np.ones(len(targets)), (targets, each)), shape=(size, len(targets)))
