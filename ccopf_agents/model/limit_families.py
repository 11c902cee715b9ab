"""The kinds of network value that have limits. Each is declared here, and nowhere else."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.federation import PowerFlow
from ccopf_agents.model.network import VOLTAGE, Network
from ccopf_agents.model.region import Region


class AcForm(NamedTuple):
    """Values under AC, as `matrix @ quantities + offset`. The first are those of the result.

    The quantities are the MW that leave each branch's from-bus, the MW that arrive at its to-bus,
    and then the states.
    """

    matrix: sparse.csr_array
    offset: Floats
    lower: Ints
    """For each element, the value that its floor holds."""
    upper: Ints


class LimitFamily(ABC):
    """A region's values of one kind, one for each element, between `floor` and `ceiling`."""

    key: ClassVar[str]
    """Its name under `limits` in a study, and in `RegionResult.limits`."""
    unit: ClassVar[str]
    mw_per_unit: ClassVar[float] = 1.0
    """Brings a row to about the size of a flow's, so that one tolerance suits all."""
    widest: ClassVar[float] = np.inf
    """Stands in for the missing bound of an element that has only one."""

    region: Region
    number: Ints
    buses: Ints
    """End × element. The ISO that has the first end enforces the element's limit."""
    floor: Floats
    ceiling: Floats
    limited: Bools

    def __init__(self, region: Region) -> None:
        self.region = region

    @property
    def small_change(self) -> float:
        """What counts as much as 1 MW of a flow."""
        return 1 / self.mw_per_unit

    @property
    def is_enforced(self) -> Bools:
        """By this region."""
        return self.limited & np.isin(self.buses[0], self.region.buses.number)

    def applies(self, power_flow: PowerFlow) -> bool:
        """Whether the region has such values at all."""
        return True

    @abstractmethod
    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        """The values under a linear network model, as `matrix @ states + offset`."""

    def ac_form(self, network: Network) -> AcForm:
        """By default, the values follow from the AC states as they do from the linear ones."""
        (matrix, offset), each = self.rows(network), np.arange(len(self.number))
        by_flows = sparse.csr_array((len(each), 2 * len(self.region.branches)))
        return AcForm(sparse.hstack([by_flows, matrix], format="csr"), offset, each, each)

    @abstractmethod
    def name(self, row: int) -> str:
        """An element's limit, within a sentence."""

    @abstractmethod
    def title(self, row: int) -> tuple[str, str]:
        """The same in a list, and what follows it there."""


class FlowLimits(LimitFamily):
    """Every branch of the region, tie lines included, where it leaves its from-bus."""

    key, unit = "flows", "MW"

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        branches = region.branches
        self.number, self.buses = branches.number, np.array([branches.from_bus, branches.to_bus])
        self.floor, self.ceiling = -branches.rating_mw, branches.rating_mw
        self.limited = branches.has_flow_limit

    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        return network.flow, network.flow_offset_mw

    def ac_form(self, network: Network) -> AcForm:
        """A rating holds at both ends. More enters a branch than leaves it, so each direction is
        limited at the end where power enters, and at the other if the resistance is negative.
        """
        count, gains = len(self.number), self.region.branches.r_pu < 0
        ends = sparse.eye_array(2 * count, 2 * count + network.matrix.shape[1], format="csr")
        each = np.arange(count)
        return AcForm(ends, np.zeros(2 * count), each + count * ~gains, each + count * gains)

    def name(self, row: int) -> str:
        start, end = self.buses[:, row]
        return f"the rating of branch {self.number[row]} (bus {start} to {end})"

    def title(self, row: int) -> tuple[str, str]:
        ends, far_buses = self.buses[:, row].tolist(), self.region.far_buses
        ties = "".join(f", tie with {far_buses[bus]}" for bus in ends if bus in far_buses)
        return f"Branch {self.number[row]}", f"bus {ends[0]} to {ends[1]}{ties}"


class VoltageLimits(LimitFamily):
    """Every bus of the region."""

    key, unit, mw_per_unit, widest = "voltages", "p.u.", 1e3, 100.0

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        buses = region.buses
        self.number, self.buses = buses.number, buses.number[None]
        self.floor, self.ceiling = buses.v_min_pu, buses.v_max_pu
        self.limited = buses.has_voltage_limit

    def applies(self, power_flow: PowerFlow) -> bool:
        return power_flow != "dc"

    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        own_states = sparse.eye_array(*network.matrix.shape, format="csr")
        return own_states[VOLTAGE :: network.states_per_bus], np.zeros(len(self.number))

    def name(self, row: int) -> str:
        return f"the voltage range of bus {self.number[row]}"

    def title(self, row: int) -> tuple[str, str]:
        return f"Bus {self.number[row]}", "voltage"


LIMIT_FAMILIES: tuple[type[LimitFamily], ...] = (FlowLimits, VoltageLimits)


def families_of(region: Region, power_flow: PowerFlow) -> dict[str, LimitFamily]:
    """Those that the region has, by their keys."""
    families = (kind(region) for kind in LIMIT_FAMILIES)
    return {family.key: family for family in families if family.applies(power_flow)}
