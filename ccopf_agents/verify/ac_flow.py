"""AC power flows on the whole grid by Newton's method, written apart from the solvers'."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.region import Branches
from ccopf_agents.verify.grid import Flows, LinearGrid
from ccopf_agents.verify.many_solves import ManySolves

_EXACT_MW = 1e-7
_SAMPLED_MW = 1e-3
"""The largest mismatch at any bus: of a single power flow, and of one of many samples."""
_NEWTON_STEPS = 15
_SHARED_STEPS = 30
_COLLAPSED_PU = 0.3
"""An iteration can end at a root that no grid could run at."""

_Complex = NDArray[np.complex128]


class AcGrid:
    """MATPOWER's branch and shunt model, with the states and injections of `LinearGrid`.

    Generators hold their voltages whatever reactive power that takes. The reference bus supplies
    the MW that are missing. If no bus holds a voltage, it holds that of the linear model.
    """

    def __init__(self, linear: LinearGrid) -> None:
        self._linear, whole = linear, linear.whole
        buses, branches = whole.buses, whole.branches
        at_from, at_to = linear.at_buses(branches.from_bus), linear.at_buses(branches.to_bus)
        self._from = positions(buses.number, branches.from_bus)
        self._to = positions(buses.number, branches.to_bus)
        self._into_from, self._into_to = into_from, into_to = self._ends(branches)
        shunts = sparse.diags_array(buses.shunt_mw + 1j * buses.shunt_mvar)
        self._admittance = (at_from @ into_from + at_to @ into_to + shunts).tocsr()
        self._rounding_mw = 1e-14 * np.abs(self._admittance.data).max(initial=0)

        self._held = np.append(np.full(len(buses), np.nan), buses.held_voltage_pu)
        holds = ~np.isnan(buses.held_voltage_pu)
        is_free = ~np.append(buses.is_reference, holds if holds.any() else buses.is_reference)
        self._free = np.flatnonzero(is_free)
        self._free_angles, self._free_magnitudes = map(np.flatnonzero, np.split(is_free, 2))
        self._place = np.where(is_free, is_free.cumsum() - 1, -1)

    def solve(self, injections: Floats, *, covers_losses: bool = False) -> Floats | None:
        """The states of one case, from those of the linear model. None if none are found."""
        starts = [injections]
        if covers_losses:
            # The linear model would send the power that is meant for losses to the reference bus.
            count = len(injections) // 2
            spread_mw = self._linear.surplus_mw(injections) / count
            starts.insert(0, injections - spread_mw * (np.arange(2 * count) < count))
        for start in starts:
            states = self._linear.solve(start[:, None])[:, 0]
            found = self._newton(injections, np.where(np.isnan(self._held), states, self._held))
            if found is not None:
                return found
        return None

    def solve_near(self, known: Floats, jacobian: ManySolves, injections: Floats) -> Floats:
        """The states of many cases, with NaN where none are found.

        All iterate together from the `known` states, on the `jacobian` there. That takes more
        steps than Newton's method, far cheaper ones, and ends at the same solution.
        """
        found = np.empty_like(injections)
        cases: Ints = np.arange(injections.shape[1])
        wanted, states = injections[self._free], np.repeat(known[:, None], len(cases), axis=1)
        mismatch = wanted - self._injections(known[:, None])
        with np.errstate(all="ignore"):
            for _ in range(_SHARED_STEPS):
                states[self._free] += jacobian.solve(mismatch)
                mismatch = wanted - self._injections(states)
                is_done = np.abs(mismatch).max(axis=0, initial=0) < _SAMPLED_MW
                if is_done.all():
                    found[:, cases] = states
                    return found
                if is_done.mean() > 0.5:
                    found[:, cases[is_done]] = states[:, is_done]
                    cases = cases[~is_done]
                    wanted, states, mismatch = (
                        array.compress(~is_done, axis=1) for array in (wanted, states, mismatch)
                    )
        for case in cases:
            alone = self._newton(injections[:, case], known)
            found[:, case] = np.nan if alone is None else alone
        return found

    def flows(self, injections: Floats, states: Floats) -> Flows:
        voltage = _phasors(states)
        magnitude = np.split(states, 2)[1]
        from_mw = (voltage[self._from] * (self._into_from @ voltage).conj()).real
        to_mw = -(voltage[self._to] * (self._into_to @ voltage).conj()).real
        shunts_mw = self._linear.whole.buses.shunt_mw @ (magnitude**2 - 1)
        losses_mw = (from_mw - to_mw).sum(axis=0) + shunts_mw
        surplus_mw = self._linear.surplus_mw(injections) - losses_mw
        return Flows(from_mw, to_mw, states, losses_mw, surplus_mw)

    def linear_effects(self, states: Floats, changes: Floats) -> Flows:
        """What each column of injections adds to the flows at these states, to first order."""
        moves = np.zeros_like(changes)
        moves[self._free] = self.jacobian(states).solve(changes[self._free])
        (angle, magnitude), voltage = np.split(moves, 2), _phasors(states[:, None])
        shift = voltage * (1j * angle + magnitude / np.abs(voltage))
        into_from, into_to = (
            (shift[bus] * (end @ voltage).conj() + voltage[bus] * (end @ shift).conj()).real
            for bus, end in ((self._from, self._into_from), (self._to, self._into_to))
        )
        shunts_mw = self._linear.whole.buses.shunt_mw @ (2 * np.abs(voltage) * magnitude)
        losses_mw = (into_from + into_to).sum(axis=0) + shunts_mw
        surplus_mw = changes[: len(voltage)].sum(axis=0) - losses_mw
        return Flows(into_from, -into_to, moves, losses_mw, surplus_mw)

    def flows_mw(self, branches: Branches, states: Floats) -> Floats:
        voltage, at_from = _phasors(states), self._linear.at_buses(branches.from_bus)
        return np.asarray((at_from.T @ voltage * (self._ends(branches)[0] @ voltage).conj()).real)

    def jacobian(self, states: Floats) -> SuperLU:
        """Factored: the change of the free buses' MW and Mvar with the free states."""
        voltage, magnitude = _phasors(states), np.split(states, 2)[1]
        entries, bus = self._admittance.tocoo(), np.arange(len(voltage))
        terms = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
        power = voltage * (self._admittance @ voltage).conj()
        row, column = np.append(entries.row, bus), np.append(entries.col, bus)
        by_angle = 1j * np.append(-terms, power)
        by_magnitude = np.append(terms, power) / magnitude[column]
        values = np.concatenate(
            [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        )
        rows = self._place[np.concatenate([row, row, row + len(bus), row + len(bus)])]
        columns = self._place[np.tile(np.append(column, column + len(bus)), 2)]
        kept, size = (rows >= 0) & (columns >= 0), len(self._free)
        matrix = sparse.csc_array((values[kept], (rows[kept], columns[kept])), (size, size))
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

    def _ends(self, branches: Branches) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Branch × bus: the currents into each end, times the base, so that powers are in MVA."""
        at_from, at_to = map(self._linear.at_buses, (branches.from_bus, branches.to_bus))
        base = self._linear.whole.base_mva
        series = base / (branches.r_pu + 1j * branches.x_pu)
        own = series + 0.5j * base * branches.charging_pu
        ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
        into_from = at_from * (own / branches.tap**2) - at_to * (series / ratio.conj())
        into_to = at_to * own - at_from * (series / ratio)
        return into_from.T.tocsr(), into_to.T.tocsr()

    def _newton(self, injections: Floats, start: Floats) -> Floats | None:
        states = start.copy()
        magnitude = states[len(states) // 2 :]
        # A diverging iteration overflows and meets singular matrices.
        with np.errstate(all="ignore"), suppress(RuntimeError):
            for _ in range(_NEWTON_STEPS):
                mismatch = injections[self._free] - self._injections(states)
                if np.abs(mismatch).max(initial=0) < _EXACT_MW + self._rounding_mw:
                    return states if magnitude.min() > _COLLAPSED_PU else None
                states[self._free] += self.jacobian(states).solve(mismatch)
                if not magnitude.min() > 0:
                    break
        return None

    def _injections(self, states: Floats) -> Floats:
        """The MW and Mvar that belong to the free states."""
        voltage = _phasors(states)
        power = self._admittance @ voltage
        np.conjugate(power, out=power)
        power *= voltage
        return np.concatenate([power.real[self._free_angles], power.imag[self._free_magnitudes]])


def _phasors(states: Floats) -> _Complex:
    angle, magnitude = states[: len(states) // 2], states[len(states) // 2 :]
    # By the tangent of the half angle, which takes a fraction of the time of sine and cosine.
    half = np.tan(angle / 2)
    size = 2 * magnitude / (1 + half * half)
    voltage = np.empty(angle.shape, dtype=complex)
    voltage.real, voltage.imag = size - magnitude, size * half
    return voltage
