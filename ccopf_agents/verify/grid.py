"""The whole grid's linear equations, written apart from those that the protocols solve."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.federation import PowerFlow
from ccopf_agents.model.network import factor_network
from ccopf_agents.model.region import Branches, Region


@dataclass(frozen=True, eq=False)
class Flows:
    """The solution of a power flow, with one column for each case."""

    from_mw: Floats
    """Leaving each branch's from-bus."""
    to_mw: Floats
    """Arriving at its to-bus."""
    states: Floats
    losses_mw: Floats
    surplus_mw: Floats
    """What the reference bus absorbs, once the losses are covered."""

    @property
    def angle_deg(self) -> Floats:
        return np.degrees(np.split(self.states, 2)[0])

    @property
    def voltage_pu(self) -> Floats:
        return np.split(self.states, 2)[1]


class LinearGrid:
    """States are all angles and then all voltages; injections all MW and then all Mvar.

    Each has one column for each case. Under `dc` every voltage is held at 1 p.u.
    """

    def __init__(self, whole: Region, power_flow: PowerFlow) -> None:
        self.whole, self.has_voltages = whole, power_flow != "dc"
        buses, branches = whole.buses, whole.branches
        at_from, at_to = self.at_buses(branches.from_bus), self.at_buses(branches.to_bus)
        flow, flow_offset = self._active_flow(branches)
        active, active_offset = (at_from - at_to) @ flow, (at_from - at_to) @ flow_offset

        series = 1 / (branches.r_pu + 1j * branches.x_pu)
        g, b, tap = series.real, series.imag, branches.tap
        own = -(b + branches.charging_pu / 2)
        from_end, from_offset = self._terms(branches, -g / tap, own / tap**2, b / tap)
        to_end, to_offset = self._terms(branches, g / tap, b / tap, own)
        shunts = sparse.diags_array(
            buses.shunt_mvar, offsets=len(buses), shape=(len(buses), 2 * len(buses))
        )
        reactive = at_from @ from_end + at_to @ to_end - shunts
        reactive_offset = at_from @ from_offset + at_to @ to_offset

        voltages = buses.held_voltage_pu if self.has_voltages else np.ones(len(buses))
        held = np.concatenate([np.where(buses.is_reference, 0.0, np.nan), voltages])
        self._free, self._held = np.isnan(held), np.nan_to_num(held)
        balances = sparse.vstack([active, reactive], format="csr")
        self._drawn = balances @ self._held + np.concatenate(
            [active_offset + buses.shunt_mw, reactive_offset]
        )
        self._factors = factor_network(balances[self._free][:, self._free])

    def at_buses(self, numbers: Ints) -> sparse.csr_array:
        """Bus × element, for elements that stand at these buses."""
        buses = self.whole.buses
        where = positions(buses.number, numbers), np.arange(len(numbers))
        return sparse.csr_array((np.ones(len(numbers)), where), (len(buses), len(numbers)))

    def solve(self, injections: Floats) -> Floats:
        states = self.solve_change(injections - self._drawn[:, None])
        states += self._held[:, None]
        return states

    def solve_change(self, injections: Floats) -> Floats:
        """What these injections add to the states of any other case."""
        states = np.zeros_like(injections)
        states[self._free] = self._factors.solve(injections[self._free])
        return states

    def flows(self, injections: Floats, states: Floats) -> Flows:
        surplus_mw = self.surplus_mw(injections)
        flows_mw = self.flows_mw(self.whole.branches, states)
        return Flows(flows_mw, flows_mw, states, 0 * surplus_mw, surplus_mw)

    def surplus_mw(self, injections: Floats) -> Floats:
        """What the reference bus absorbs in each case."""
        buses = self.whole.buses
        return np.asarray(injections[: len(buses)].sum(axis=0) - buses.shunt_mw.sum())

    def flows_mw(self, branches: Branches, states: Floats) -> Floats:
        matrix, offset = self._active_flow(branches)
        return np.asarray(matrix @ states + offset[:, None])

    def linear_effects(self, changes: Floats) -> Flows:
        """What these changes of the states add to any case."""
        flows_mw = self._active_flow(self.whole.branches)[0] @ changes
        nothing = np.zeros(changes.shape[1])
        return Flows(flows_mw, flows_mw, changes, nothing, nothing)

    def _active_flow(self, branches: Branches) -> tuple[sparse.csr_array, Floats]:
        if not self.has_voltages:
            none = np.zeros(len(branches))
            return self._terms(branches, 1 / (branches.x_pu * branches.tap), none, none)
        series = 1 / (branches.r_pu + 1j * branches.x_pu)
        g, b = series.real, series.imag
        return self._terms(branches, -b / branches.tap, g / branches.tap, -g)

    def _terms(
        self, branches: Branches, by_angle: Floats, by_from: Floats, by_to: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        """by_angle·(θf − θt − φ) + by_from·Vf + by_to·Vt in MW or Mvar, as matrix and offset."""
        at_from, at_to = self.at_buses(branches.from_bus), self.at_buses(branches.to_bus)
        by_state = sparse.vstack([(at_from - at_to) * by_angle, at_from * by_from + at_to * by_to])
        base = self.whole.base_mva
        return sparse.csr_array(base * by_state.T), -base * by_angle * np.radians(
            branches.shift_deg
        )
