"""What must hold between the entries of a region file, and between it and the federation."""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_PERIODS, MAX_ROWS, check_bus_count, check_bus_periods
from ccopf_agents.files.entries import entry_faults
from ccopf_agents.files.validation import suggest
from ccopf_agents.files.yaml_file import Document, Place
from ccopf_agents.formats.region_schema import RegionEntry
from ccopf_agents.model.commitment import beyond_commitment
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Branches, Buses, Generators, Region

_Faults = Iterator[tuple[Place, str]]


def check_size(document: Document) -> None:
    """Before the entries are checked, and each constant is spread over the periods."""
    periods = document.data.get("periods")
    for key, entries in document.data.items():
        if not isinstance(entries, list):
            continue
        if key == "buses":
            check_bus_count(document.source, entries)
        if len(entries) > MAX_ROWS:
            raise InputError(
                f"{document.source}: {key!r} has more than the limit of {MAX_ROWS:,} entries."
            )
        if key == "buses" and isinstance(periods, int) and periods <= MAX_PERIODS:
            check_bus_periods(document.source, len(entries), periods)


def check_entries(entry: RegionEntry, document: Document) -> None:
    for faults in (_numbering, _buses, _branches, _units):
        for place, message in faults(entry):
            raise document.error(place, message)


def check_devices(region: Region, document: Document) -> None:
    """Each device has an end in the region, and a curtailed farm is one of the region's."""
    for key, device in region.devices.items():
        is_here = np.isin(device.terminals, region.buses.number).any(axis=0)
        for row in np.flatnonzero(~is_here).tolist():
            raise document.error(
                (key, row, device.bus_columns[0]),
                f"bus {device.terminals[0, row]} is not in this region. Choose one of its own.",
            )
    if isinstance(farms := region.devices.get(Curtailment.key), Curtailment):
        for row, (farm, bus) in enumerate(zip(farms.farm.tolist(), farms.bus, strict=True)):
            if region.farm_buses.get(farm) != bus:
                raise document.error(
                    (farms.key, row), f"farm_buses has no {farm!r} at bus {bus}. Make them agree."
                )


def check_membership(region: Region, federation: Federation, source: str) -> None:
    """Refuse a region that was not made for this federation."""
    members, farms = list(federation.members), list(federation.wind.names)
    for name in (region.name, *region.far_buses.values()):
        if name not in members:
            raise InputError(
                f"{source}: {name!r} is not a member of the federation. {suggest(name, members)}"
            )
    periods = region.buses.load_mw.shape[1]
    if periods != federation.periods:
        raise InputError(
            f"{source} has {periods} periods, and the federation file has {federation.periods}. "
            "Make them agree."
        )
    for farm in region.farm_buses:
        if farm not in farms:
            fix = suggest(farm, farms) if farms else "It has none."
            raise InputError(f"{source}: the federation file has no wind farm {farm!r}. {fix}")
    for problem in beyond_commitment(region.generators, federation):
        raise InputError(f"{source}: {problem}")
    shorted = region.branches.number[region.branches.x_pu == 0]
    if federation.power_flow == "dc" and shorted.size:
        raise InputError(f"{source}: branch {shorted[0]} has x_pu 0. Under `dc` it needs a value.")


def _numbering(entry: RegionEntry) -> _Faults:
    if entry.periods > MAX_PERIODS:
        yield ["periods"], f"is above the limit of {MAX_PERIODS:,}."
    for key, table in (("buses", Buses), ("branches", Branches), ("generators", Generators)):
        for place, message in entry_faults(table, getattr(entry, key), entry.periods):
            yield [key, *place], message


def _buses(entry: RegionEntry) -> _Faults:
    for row, bus in enumerate(entry.buses):
        if bus.number in entry.far_buses:
            yield ["far_buses", bus.number], "this is one of the region's own buses. Remove it."
        low, high = bus.v_min_pu, bus.v_max_pu
        enforced = bus.voltage_limited and bus.held_voltage_pu is None
        if enforced and low is not None and high is not None and low > high:
            yield ["buses", row], f"bus {bus.number} has v_min_pu above v_max_pu. Swap them."
    references = [bus.number for bus in entry.buses if bus.is_reference]
    if len(references) > 1:
        yield ["buses"], f"buses {references[0]} and {references[1]} are both references. Keep one."


def _branches(entry: RegionEntry) -> _Faults:
    own = {bus.number for bus in entry.buses}
    for row, branch in enumerate(entry.branches):
        place: Place = ["branches", row]
        subject = f"branch {branch.number}"
        for bus in (branch.from_bus, branch.to_bus):
            if bus not in own and bus not in entry.far_buses:
                yield place, f"{subject} ends at bus {bus}. Add that bus to buses or far_buses."
        if branch.from_bus not in own and branch.to_bus not in own:
            yield place, f"{subject} has no end in this region. Remove it."
        if branch.r_pu == branch.x_pu == 0:
            yield place, f"{subject} has no impedance. Give it an x_pu."
        if branch.tap == 0:
            yield place, f"{subject} has tap 0. Write 1 for a line."
        if branch.rating_mw is not None and branch.rating_mw <= 0:
            yield place, f"{subject} needs a rating_mw above 0, or null for none."
        low, high = branch.angle_min_deg, branch.angle_max_deg
        if low is not None and high is not None and low > high:
            yield place, f"{subject} has angle_min_deg above angle_max_deg. Swap them."
    ends = {bus for branch in entry.branches for bus in (branch.from_bus, branch.to_bus)}
    for bus, owner in entry.far_buses.items():
        if bus not in ends:
            yield ["far_buses", bus], "no branch ends at this bus. Remove it."
        if owner == entry.name:
            yield ["far_buses", bus], "should name the other ISO that this bus belongs to."


def _units(entry: RegionEntry) -> _Faults:
    own = {bus.number for bus in entry.buses}
    for row, unit in enumerate(entry.generators):
        place: Place = ["generators", row]
        if unit.bus not in own:
            yield place, f"generator {unit.number} is at bus {unit.bus}. Choose one of `buses`."
        low, high = unit.p_min_mw, unit.p_max_mw
        if low is not None and high is not None and low > high:
            yield place, f"generator {unit.number} has p_min_mw above p_max_mw. Swap them."
    for farm, bus in entry.farm_buses.items():
        if bus not in own:
            yield ["farm_buses", farm], f"bus {bus} is not in this region. Choose one of `buses`."
