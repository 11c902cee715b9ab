"""One ISO's private data. Only elements in service appear."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Bools, Floats, Ints, Texts
from ccopf_agents.model.costs import Cost
from ccopf_agents.model.device import Device
from ccopf_agents.model.table import REQUIRED, Fault, Table, column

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
    fuel: Texts = column(str, "Groups units in the report.", default="", since=3)
    co2_t_per_mwh: Floats = column(float, "Its emissions.", default=0.0, since=3, ge=0)
    initial_h: Floats = column(
        float, "For how long it has been on (above 0) or off (below 0).", absent=np.nan, since=3
    )
    initial_mw: Floats = column(float, "Its output before period 1.", absent=np.nan, since=3)
    must_run: Bools = column(bool, "Whether it is on when available.", default=False, since=3)
    min_up_h: Floats = column(float, "Its minimum up time.", default=0.0, since=3, ge=0)
    min_down_h: Floats = column(float, "Its minimum down time.", default=0.0, since=3, ge=0)
    start_cost: Floats = column(float, "$ for each start.", default=0.0, since=3, ge=0)
    stop_cost: Floats = column(float, "$ for each stop.", default=0.0, since=3, ge=0)
    start_mw: Floats = column(float, "The most in its first period on.", absent=np.inf, since=3)
    stop_mw: Floats = column(float, "The most in its last period on.", absent=np.inf, since=3)
    committed: Floats = column(
        float, "0 where a given commitment has it off.", default=1.0, per_period=True, since=3
    )

    def faults(self) -> Iterator[Fault]:
        hours, initial_mw = self.initial_h, self.initial_mw
        is_odd_text = [len(fuel) > LONGEST_NAME or not fuel.isprintable() for fuel in self.fuel]
        below_pmin = "is below its Pmin, so the unit could never {}. Give at least Pmin."
        for is_wrong, name, message in (
            (self.start_mw < self.p_min_mw.clip(min=0), "start_mw", below_pmin.format("start")),
            (self.stop_mw < self.p_min_mw.clip(min=0), "stop_mw", below_pmin.format("stop")),
            (hours == 0, "initial_h", "is 0. Give hours above 0 if it is on, and below 0 if off."),
            (
                (hours < 0) & (np.abs(initial_mw) > 0),
                "initial_mw",
                "is not 0, but initial_h says that the unit is off. Correct one of them.",
            ),
            (
                (hours > 0) & (initial_mw == 0) & (self.p_min_mw > 0),
                "initial_mw",
                "is 0, but initial_h says that the unit is on. Correct one of them.",
            ),
            (
                (initial_mw > self.p_max_mw.clip(min=0)) | (initial_mw < self.p_min_mw.clip(max=0)),
                "initial_mw",
                "is an output that the unit cannot give. Keep it within its limits.",
            ),
            (~np.isin(self.committed, (0, 1)).all(axis=1), "committed", "should be 0 or 1."),
            (np.array(is_odd_text, bool), "fuel", "is too long, or has a control character."),
        ):
            yield from (Fault(row, name, message) for row in np.flatnonzero(is_wrong).tolist())

    def words(self, row: int) -> str:
        """Such as "generator 7 (101_CT_1)"."""
        return f"generator {named(self.number[row], self.name[row])}"

    def costs(self, co2_price: float) -> list[Cost]:
        """The cost curves, with the price of their emissions."""
        by_mwh = zip(self.cost, (co2_price * self.co2_t_per_mwh).tolist(), strict=True)
        return [cost.dearer_by(price) if price else cost for cost, price in by_mwh]

    def is_available(self, periods: int) -> Bools:
        """Generator × period."""
        return np.broadcast_to(self.availability_mw > 0, (len(self), periods))

    def is_on(self, periods: int) -> Bools:
        """Generator × period."""
        return self.is_available(periods) & (self.committed > 0)

    @property
    def was_on(self) -> Floats:
        """Before period 1: 1, 0, or NaN if no one says."""
        has_output = (self.initial_mw != 0) | (self.p_min_mw <= 0)
        by_output = np.where(np.isnan(self.initial_mw), np.nan, has_output)
        return np.where(np.isnan(self.initial_h), by_output, self.initial_h > 0)

    @property
    def ramps_from_initial(self) -> Bools:
        """Whether its ramp ties period 1 to `initial_mw`, should it be on then."""
        return np.asarray((self.was_on == 1) & ~np.isnan(self.initial_mw))

    def starts_and_stops(self, periods: int) -> tuple[Bools, Bools]:
        """Generator × period: its first period on, and its first off. An outage is no stop."""
        is_on = self.is_on(periods)
        first = np.where(np.isnan(self.was_on), is_on[:, 0], self.was_on > 0)
        was_on = np.column_stack([first, is_on[:, :-1]])
        return is_on & ~was_on, was_on & ~is_on & self.is_available(periods)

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

    def held(self, commitment: Bools | None) -> Region:
        """With its units on or off as `commitment` says, if there is one."""
        if commitment is None:
            return self
        return replace(self, generators=replace(self.generators, committed=1.0 * commitment))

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
