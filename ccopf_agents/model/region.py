"""One ISO's private data. Only elements in service appear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Bools, Floats, Ints, Texts
from ccopf_agents.model.device import Device
from ccopf_agents.model.table import REQUIRED, Table, column

LONGEST_NAME = 200


def named(number: int, name: str) -> str:
    """How every message names a unit or a bus, after its noun: "7 (101_CT_1)", or else "7"."""
    return f"{number} ({name})" if name else str(number)


@dataclass(frozen=True, eq=False)
class Buses(Table):
    number: Ints = column(int, "The bus number in the case.")
    is_reference: Bools = column(bool, "Whether its angle is 0.", default=False)
    held_voltage_pu: Floats = column(
        float, "The set-point that a generator holds here; none if free.", absent=np.nan
    )
    v_min_pu: Floats = column(float, "Its lowest voltage.", absent=-np.inf)
    v_max_pu: Floats = column(float, "Its highest voltage.", absent=np.inf)
    voltage_limited: Bools = column(
        bool, "Whether the study chose its limits. Counts only for a free voltage.", default=False
    )
    shunt_mw: Floats = column(float, "Gs, drawn as a constant load.", default=0.0)
    shunt_mvar: Floats = column(float, "Bs, injected at 1 p.u.", default=0.0)
    load_mw: Floats = column(
        float, "Pd, and the flow of DC lines held at a schedule.", default=0.0, per_period=True
    )
    load_mvar: Floats = column(float, "Qd.", default=0.0, per_period=True)
    name: Texts = column(str, "Shown in results.", default="", since=3, max_length=LONGEST_NAME)

    @property
    def has_voltage_limit(self) -> Bools:
        return self.voltage_limited & np.isnan(self.held_voltage_pu)

    @cached_property
    def names(self) -> dict[int, str]:
        """By number, of those that have one."""
        return {
            n: name
            for n, name in zip(self.number.tolist(), self.name.tolist(), strict=True)
            if name
        }

    def words(self, number: int) -> str:
        """Such as "bus 101 (ABEL)". Another region's bus has only its number here."""
        return f"bus {named(number, self.names.get(number, ''))}"

    def label(self, number: int) -> str:
        """Such as "101 ABEL"."""
        return f"{number} {self.names.get(number, '')}".strip()

    def between(self, start: int, end: int) -> str:
        """Such as "bus 101 ABEL to 102 ADAMS", which may itself stand in brackets."""
        return f"bus {self.label(start)} to {self.label(end)}"


@dataclass(frozen=True, eq=False)
class Branches(Table):
    number: Ints = column(int, "The row in the case, from 1.")
    from_bus: Ints = column(int, "The bus at the tap's side.")
    to_bus: Ints = column(int, "The bus at the other end.")
    r_pu: Floats = column(float, "Its resistance.", default=0.0)
    x_pu: Floats = column(float, "Its reactance.")
    charging_pu: Floats = column(float, "Its whole charging susceptance.", default=0.0)
    tap: Floats = column(float, "1 for a line, never 0.", default=1.0)
    shift_deg: Floats = column(float, "Its phase shift.", default=0.0)
    rating_mw: Floats = column(float, "The most that it may carry.", absent=np.inf)
    flow_limited: Bools = column(
        bool, "Whether the study chose its limit. Counts only with a rating.", default=True
    )
    angle_min_deg: Floats = column(float, "The least θfrom − θto.", absent=-np.inf, since=3)
    angle_max_deg: Floats = column(float, "The most θfrom − θto.", absent=np.inf, since=3)

    @property
    def has_flow_limit(self) -> Bools:
        return self.flow_limited & np.isfinite(self.rating_mw)

    @property
    def has_angle_limit(self) -> Bools:
        return np.isfinite(self.angle_min_deg) | np.isfinite(self.angle_max_deg)


@dataclass(frozen=True, eq=False)
class Generators(Table):
    number: Ints = column(int, "The row in the case, from 1.")
    bus: Ints = column(int, "The bus that it feeds.")
    p_min_mw: Floats = column(float, "Pmin.", absent=-np.inf, default=REQUIRED)
    p_max_mw: Floats = column(float, "Pmax.", absent=np.inf, default=REQUIRED)
    ramp_mw: Floats = column(
        float, "The largest change from one period to the next.", absent=np.inf, ge=0
    )
    cost: NDArray[np.object_] = column(object, "Its cost curve.")
    availability_mw: Floats = column(
        float,
        "The most that it can give; at 0 it is off.",
        absent=np.inf,
        per_period=True,
        since=2,
        ge=0,
    )
    participates: Bools = column(bool, "Whether it answers the wind error.", default=True, since=2)
    reserve_cost: Floats = column(
        float, "$/MWh for reserve, under optimised participation.", default=0.0, since=2, ge=0
    )
    name: Texts = column(str, "Shown in results.", default="", since=3, max_length=LONGEST_NAME)

    def words(self, row: int) -> str:
        """Such as "generator 7 (101_CT_1)"."""
        return f"generator {named(self.number[row], self.name[row])}"

    def is_on(self, periods: int) -> Bools:
        """Generator × period."""
        return np.broadcast_to(self.availability_mw > 0, (len(self), periods))

    def bounds_mw(self, periods: int) -> tuple[Floats, Floats]:
        """The lower and upper limit, generator × period. Both are 0 for a unit that is off."""
        upper_mw = np.minimum(self.p_max_mw[:, None], self.availability_mw)
        lower_mw = np.minimum(self.p_min_mw[:, None], upper_mw)
        is_on = self.is_on(periods)
        return np.where(is_on, lower_mw, 0.0), np.where(is_on, upper_mw, 0.0)


@dataclass(frozen=True, eq=False)
class Region:
    """All that one ISO knows and the others do not.

    `branches` includes the tie lines, which both ends know. The limit of a tie line belongs
    to the region of its from-bus.
    """

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    far_buses: Mapping[int, str]
    """The far end of each tie line → the ISO that it belongs to."""
    farm_buses: Mapping[str, int]
    """The name of each wind farm in this region → its bus."""
    devices: Mapping[str, Device] = field(default_factory=dict)
    """By `Device.key`; only the kinds that it has. Both ends have a DC line between regions."""

    @property
    def known_buses(self) -> Ints:
        """The numbers of its own buses and then of the far ends, in the order of their states."""
        return np.concatenate([self.buses.number, np.array(list(self.far_buses), dtype=np.int64)])

    @property
    def is_tie(self) -> Bools:
        far = list(self.far_buses)
        return np.isin(self.branches.from_bus, far) | np.isin(self.branches.to_bus, far)

    @property
    def owns_branch(self) -> Bools:
        return np.isin(self.branches.from_bus, self.buses.number)

    @property
    def boundary_buses(self) -> Ints:
        """The positions of the own ends of tie lines."""
        ties = self.branches.take(self.is_tie)
        return np.flatnonzero(np.isin(self.buses.number, [ties.from_bus, ties.to_bus]))

    @property
    def local_bus_numbers(self) -> Ints:
        """The own buses and then the far ends of tie lines, as the network's states run."""
        return np.append(self.buses.number, np.array(list(self.far_buses), dtype=np.int64))

    def on_base(self, base_mva: float) -> Region:
        """The same region with its impedances per unit of `base_mva`."""
        ratio = base_mva / self.base_mva
        branches = replace(
            self.branches,
            r_pu=self.branches.r_pu * ratio,
            x_pu=self.branches.x_pu * ratio,
            charging_pu=self.branches.charging_pu / ratio,
        )
        return replace(self, base_mva=base_mva, branches=branches)


def merge_regions(regions: Sequence[Region]) -> Region:
    """The whole grid as one region: each region's buses, units and own branches, in order."""
    regions = [region.on_base(regions[0].base_mva) for region in regions]
    buses = Buses.join([region.buses for region in regions])
    numbers, counts = np.unique(buses.number, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"Bus {numbers[counts > 1][0]} is in more than one region, so the regions cannot be "
            "joined into one grid. Give every bus of the federation its own number."
        )
    kinds = {key: type(device) for region in regions for key, device in region.devices.items()}
    return Region(
        name="whole grid",
        base_mva=regions[0].base_mva,
        buses=buses,
        branches=Branches.join([r.branches.take(r.owns_branch) for r in regions]),
        generators=Generators.join([region.generators for region in regions]),
        far_buses={},
        farm_buses={name: bus for r in regions for name, bus in r.farm_buses.items()},
        devices={key: kind.join(_own_devices(regions, key)) for key, kind in kinds.items()},
    )


def _own_devices(regions: Sequence[Region], key: str) -> list[Device]:
    held = [(region, region.devices[key]) for region in regions if key in region.devices]
    return [device.take(np.isin(device.terminals[0], r.buses.number)) for r, device in held]
