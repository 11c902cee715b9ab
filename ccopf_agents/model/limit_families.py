"""The kinds of network value that have limits, each beside its type in the API."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limit_family import AcForm, BranchLimits, LimitFamily
from ccopf_agents.model.region import Region, named
from ccopf_agents.model.result import RegionResult
from ccopf_agents.model.result_table import Columns, ResultColumns

if TYPE_CHECKING:  # The launcher reads this module, and must not wait for scipy.
    from scipy import sparse

    from ccopf_agents.model.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Flows(ResultColumns):
    """Each branch in each period. A tie line has a row for each of its two ISOs."""

    period: Ints
    branch: Ints
    from_bus: Ints
    to_bus: Ints
    flow_mw: Floats
    low_mw: Floats
    high_mw: Floats
    rating_mw: Floats
    margin_mw: Floats
    shadow_price: Floats
    arriving_mw: Floats | None = None
    """Only under `ac`: what arrives at the to-bus."""


class FlowLimits(BranchLimits):
    """The MW that leave each branch's from-bus."""

    key, unit = "flows", "MW"
    file, api, derived = "lines", Flows, ("rating_mw",)
    value_columns = "flow_mw", "low_mw", "high_mw", "margin_mw", "shadow_price"

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        self.floor, self.ceiling = -region.branches.rating_mw, region.branches.rating_mw
        self.limited = region.branches.has_flow_limit

    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        return network.flow, network.flow_offset_mw

    def ac_form(self, network: Network) -> AcForm:
        """A rating holds at both ends. More enters a branch than leaves it, so each direction is
        limited at the end where power enters, and at the other if the resistance is negative.
        """
        from scipy import sparse

        count, gains = len(self.number), self.region.branches.r_pu < 0
        ends = sparse.eye_array(2 * count, 2 * count + network.matrix.shape[1], format="csr")
        each = np.arange(count)
        return AcForm(ends, np.zeros(2 * count), each + count * ~gains, each + count * gains)

    def name(self, row: int) -> str:
        return f"the rating of branch {self.number[row]} ({self.ends(row)})"

    def bounds(self) -> list[Floats]:
        return [self.ceiling]

    def columns(self, result: RegionResult) -> Columns:
        arriving = {} if result.arriving_mw is None else {"arriving_mw": result.arriving_mw}
        return {**super().columns(result), **arriving}

    def result_fields(self, stored: Columns) -> dict[str, Any]:
        found = super().result_fields(stored)
        if (arriving_mw := stored.get("arriving_mw")) is not None:
            losses_mw = np.where(self.region.is_tie, 0.5, 1.0) @ (stored["flow_mw"] - arriving_mw)
            found |= {"arriving_mw": arriving_mw, "losses_mw": losses_mw}
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Voltages(ResultColumns):
    """Each bus's voltage in each period. Empty under `dc`."""

    period: Ints
    bus: Ints
    voltage_pu: Floats
    low_pu: Floats
    high_pu: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    margin_pu: Floats
    shadow_price: Floats


class VoltageLimits(LimitFamily):
    """Every bus of the region."""

    key, unit, mw_per_unit, widest = "voltages", "p.u.", 1e3, 100.0
    file, api, derived = "voltages", Voltages, ("v_min_pu", "v_max_pu")
    value_columns = "voltage_pu", "low_pu", "high_pu", "margin_pu", "shadow_price"

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        buses = region.buses
        self.number, self.buses = buses.number, buses.number[None]
        self.floor, self.ceiling = buses.v_min_pu, buses.v_max_pu
        self.limited = buses.has_voltage_limit

    def applies(self, federation: Federation) -> bool:
        return federation.power_flow != "dc"

    def labels(self) -> Columns:
        return {"bus": self.number}

    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        return network.voltage, np.zeros(len(self.number))

    def name(self, row: int) -> str:
        return f"the voltage range of {self.region.buses.words(self.number[row])}"

    def title(self, row: int) -> tuple[str, str]:
        return f"Bus {named(self.number[row], self.region.buses.name[row])}", "voltage"


@dataclass(frozen=True, eq=False, repr=False)
class Angles(ResultColumns):
    """The angle difference across each branch in each period, for the ISOs that limit any."""

    period: Ints
    branch: Ints
    from_bus: Ints
    to_bus: Ints
    angle_deg: Floats
    low_deg: Floats
    high_deg: Floats
    min_deg: Floats
    max_deg: Floats
    margin_deg: Floats
    shadow_price: Floats


class AngleLimits(BranchLimits):
    """θfrom − θto. As in MATPOWER, a phase shifter's own angle is not taken off."""

    key, unit, mw_per_unit, widest = "angles", "deg", 10.0, 1e4
    file, api, derived = "angles", Angles, ("min_deg", "max_deg")
    value_columns = "angle_deg", "low_deg", "high_deg", "margin_deg", "shadow_price"

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        self.floor, self.ceiling = region.branches.angle_min_deg, region.branches.angle_max_deg
        self.limited = region.branches.has_angle_limit

    def applies(self, federation: Federation) -> bool:
        return bool(self.limited.any())

    def rows(self, network: Network) -> tuple[sparse.csr_array, Floats]:
        angles_deg = np.degrees(1.0) * network.angle
        start, end = positions(self.region.known_buses, self.buses)
        return angles_deg[start] - angles_deg[end], np.zeros(len(self.number))

    def name(self, row: int) -> str:
        return f"the angle limit of branch {self.number[row]} ({self.ends(row)})"

    def title(self, row: int) -> tuple[str, str]:
        name, place = super().title(row)
        return name, f"angle, {place}"


LIMIT_FAMILIES: tuple[type[LimitFamily], ...] = (FlowLimits, VoltageLimits, AngleLimits)


def families_of(region: Region, federation: Federation) -> dict[str, LimitFamily]:
    """Those that the region has, by their keys."""
    families = (kind(region) for kind in LIMIT_FAMILIES)
    return {family.key: family for family in families if family.applies(federation)}
