"""pandapower networks, read as pandapower's own optimal power flow reads them."""

from collections.abc import Iterator
from math import acos, inf, tan

from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import listed
from ccopf_agents.study.cases.draft import Draft
from ccopf_agents.study.cases.islands import islands
from ccopf_agents.study.cases.omissions import notes_on
from ccopf_agents.study.cases.pandapower_branches import add_branches
from ccopf_agents.study.cases.pandapower_devices import add_dc_lines, add_storage
from ccopf_agents.study.cases.pandapower_net import Element, Net
from ccopf_agents.study.cases.pandapower_omissions import OMISSIONS
from ccopf_agents.study.cases.pandapower_units import add_units
from ccopf_agents.study.cases.tables import FREE, ISOLATED, Tables

_LOADS = ("load", "asymmetric_load")
_GENERATION_SIGN = {"sgen": 1, "asymmetric_sgen": 1, "storage": -1}
_KNOWN_TABLES = {
    *(
        "ext_grid",
        "gen",
        "motor",
        "shunt",
        "ward",
        "xward",
        "svc",
        "ssc",
        *_LOADS,
        *_GENERATION_SIGN,
    ),
    *("line", "trafo", "trafo3w", "impedance", "switch", "dcline"),
}
_CONNECTIONS = {"bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc"}


def read_pandapower(source: str, text: str) -> Tables:
    net = Net(source, text)
    draft = Draft(source, net.settings.positive("sn_mva", 1))
    _refuse_what_is_not_modelled(net)
    try:
        _add_buses(draft, net)
        add_units(draft, net)
        _add_loads(draft, net)
        _add_fixed_generation(draft, net)
        _add_shunts(draft, net)
        add_branches(draft, net)
        add_dc_lines(draft, net)
        add_storage(draft, net)
    except ArithmeticError, ValueError:
        raise InputError(
            f"{source} holds a value that no grid can have, such as a tap that takes a voltage "
            "to zero. pandapower's `diagnostic` can find it."
        ) from None
    return draft.tables(notes_on(net, OMISSIONS))


def _refuse_what_is_not_modelled(net: Net) -> None:
    for table, elements in net.tables.items():
        running = [e for e in elements if e.cells.keys() & _CONNECTIONS and e.in_service]
        if running and table not in _KNOWN_TABLES and "in_service" in running[0].cells:
            raise running[0].error(f"a {table} is not part of the model. Take it out of service.")


def _add_buses(draft: Draft, net: Net) -> None:
    buses = net["bus"]
    for bus in buses:
        if not isinstance(bus.index, int):
            raise bus.error("a bus needs a whole number as its index.")
    zones = _group_numbers(draft, buses, "zone")
    areas = _group_numbers(draft, buses, "area") if buses and "area" in buses[0].cells else zones
    merged_into = _merged_buses(net)
    for bus, area, zone in zip(buses, areas, zones, strict=True):
        if bus.index not in merged_into:
            draft.names[bus.place] = bus.text("name")
            draft.add(
                "bus",
                bus.place,
                number=bus.index,
                type=FREE if bus.in_service else ISOLATED,
                area=area,
                zone=zone,
                baseKV=bus.positive("vn_kv"),
                Vmin=bus.get("min_vm_pu", -inf),
                Vmax=bus.get("max_vm_pu", inf),
            )
    for bus in buses:
        if bus.index in merged_into:
            draft.merge_bus(bus.place, bus.index, merged_into[bus.index])
            kept = draft.bus(bus.place, bus.index)
            kept["Vmin"] = max(kept["Vmin"], bus.get("min_vm_pu", -inf))
            kept["Vmax"] = min(kept["Vmax"], bus.get("max_vm_pu", inf))
    if merged_into:
        draft.notes.append(
            "buses that closed switches join are one bus, under the lowest number: this "
            f"leaves out {listed(sorted(merged_into), 'bus', 'buses')}."
        )


def _group_numbers(draft: Draft, buses: list[Element], column: str) -> list[float]:
    """Zones or areas. Names are numbered in alphabetical order, and no entry gives 0."""
    labels = [bus.text(column) or f"{bus.get(column, 0):.15g}" for bus in buses]
    if all(label.isdecimal() for label in labels):
        return [float(label) for label in labels]
    numbers = {name: number for number, name in enumerate(sorted(set(labels) - {"0"}), 1)}
    legend = ", ".join(f"{number} is {name[:40]!r}" for name, number in list(numbers.items())[:40])
    draft.notes.append(f"{column} {legend}.")
    return [numbers.get(label, 0) for label in labels]


def _merged_buses(net: Net) -> dict[int, int]:
    """Each bus that closed switches join to a bus of a lower number → the lowest."""
    live = [bus.index for bus in net["bus"] if bus.in_service]
    rows: dict[float, int] = {number: row for row, number in enumerate(live)}
    joined: list[list[int]] = [[] for _ in live]
    for switch in net["switch"]:
        if switch.text("et") == "b" and switch["closed"] and switch.get("z_ohm", 0) <= 0:
            one, other = rows.get(switch["bus"]), rows.get(switch["element"])
            if one is not None and other is not None:
                joined[one].append(other)
                joined[other].append(one)
    groups = [sorted(live[row] for row in piece) for piece in islands(joined, range(len(live)))]
    return {number: lowest for lowest, *others in groups for number in others}


def _at_fixed_power(net: Net, table: str) -> Iterator[tuple[Element, float, float]]:
    """The table's elements that are not dispatched, with their MW and Mvar."""
    phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
    for element in net[table]:
        if element.in_service and not (phases == ("",) and element.get("controllable", False)):
            scale = element.get("scaling", 1)
            p_mw = sum(element[f"p{phase}_mw"] for phase in phases)
            q_mvar = sum(element.get(f"q{phase}_mvar", 0) for phase in phases)
            yield element, scale * p_mw, scale * q_mvar


def _add_fixed_generation(draft: Draft, net: Net) -> None:
    for table, sign in _GENERATION_SIGN.items():
        for unit, p_mw, q_mvar in _at_fixed_power(net, table):
            draft.add_fixed_generation(unit.place, unit["bus"], sign * p_mw, sign * q_mvar)


def _add_loads(draft: Draft, net: Net) -> None:
    for table in _LOADS:
        for load, p_mw, q_mvar in _at_fixed_power(net, table):
            draft.add_to_bus(load.place, load["bus"], Pd=p_mw, Qd=q_mvar)
    for motor in net["motor"]:
        if motor.in_service:
            share = motor.get("loading_percent", 100) / motor.positive("efficiency_percent", 100)
            p_mw = motor["pn_mech_mw"] * share * motor.get("scaling", 1)
            draft.add_to_bus(
                motor.place, motor["bus"], Pd=p_mw, Qd=p_mw * tan(acos(motor.positive("cos_phi")))
            )


def _add_shunts(draft: Draft, net: Net) -> None:
    for shunt in net["shunt"]:
        if shunt.in_service:
            if shunt.get("step_dependency_table", False):
                raise shunt.error("a characteristic by step is not followed. Give fixed values.")
            base_kv = draft.bus(shunt.place, shunt["bus"])["baseKV"]
            scale = shunt.get("step", 1) * (base_kv / shunt.positive("vn_kv", base_kv)) ** 2
            p_mw, q_mvar = scale * shunt.get("p_mw", 0), scale * shunt["q_mvar"]
            draft.add_to_bus(shunt.place, shunt["bus"], Gs=p_mw, Bs=-q_mvar)
    for ward in net["ward"] + net["xward"]:
        if ward.in_service:
            draft.add_to_bus(ward.place, ward["bus"], Pd=ward["ps_mw"], Qd=ward["qs_mvar"])
            draft.add_to_bus(ward.place, ward["bus"], Gs=ward["pz_mw"], Bs=-ward["qz_mvar"])
