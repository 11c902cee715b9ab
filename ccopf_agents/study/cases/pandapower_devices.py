"""pandapower's DC lines and controllable storage."""

from math import inf, isnan, nan

from ccopf_agents.study.cases.draft import Draft
from ccopf_agents.study.cases.pandapower_net import Element, Net

_UNUSED_OF_STORAGE = {
    "q_mvar": "reactive power",
    "efficiency_percent": "efficiency_percent",
    "self-discharge_percent_per_day": "self-discharge",
}


def add_dc_lines(draft: Draft, net: Net) -> None:
    """A line runs one way: forwards, unless its schedule is negative."""
    for line in net["dcline"]:
        ends = [draft.bus(line.place, line[end])["number"] for end in ("from_bus", "to_bus")]
        start, end = ends if line["p_mw"] >= 0 else reversed(ends)
        share, loss_mw = line.get("loss_percent", 0) / 100, line.get("loss_mw", 0)
        sent = abs(line["p_mw"])
        draft.add(
            "dcline",
            line.place,
            fbus=start,
            tbus=end,
            status=line.in_service,
            # An idle line draws its fixed loss at the from-bus.
            Pf=sent or loss_mw,
            Pt=sent and sent * (1 - share) - loss_mw,
            # pandapower's OPF takes the share of what arrives, its power flow of what is sent.
            Pmin=loss_mw,
            Pmax=line.get("max_p_mw", nan),
            loss0=loss_mw / (1 + share),
            loss1=share / (1 + share),
        )
        if line.in_service and _has_cost(net, line):
            draft.notes.append(f"the model does not use the cost of {line.place}.")


def add_storage(draft: Draft, net: Net) -> None:
    stores = [e for e in net["storage"] if e.in_service and e.get("controllable", False)]
    for store, name in zip(stores, _storage_names(stores), strict=True):
        energy_mwh, initial_mwh = _usable_mwh(store)
        draft.add_storage(
            name=name,
            bus=int(draft.bus(store.place, store["bus"])["number"]),
            power_mw=_power_mw(draft, store),
            energy_mwh=energy_mwh,
            initial_mwh=initial_mwh,
        )
        unused = [what for column, what in _UNUSED_OF_STORAGE.items() if store.get(column, 0)]
        if unused := unused + ["cost"] * _has_cost(net, store):
            draft.notes.append(
                f"the model does not use the {' or '.join(unused)} of {store.place}."
            )
    if stores:
        draft.notes.append(
            "controllable storage ends the last period as full as it began the first, so in a "
            "study of one period it stays idle. pandapower's OPF sets no limit on its energy."
        )


def _storage_names(stores: list[Element]) -> list[str]:
    """Their own, if each has one that no other has."""
    names = [store.text("name").strip() for store in stores]
    if all(name and name.isprintable() for name in names) and len(set(names)) == len(names):
        return names
    return [f"storage {store.index}" for store in stores]


def _usable_mwh(store: Element) -> tuple[float, float]:
    """The capacity and the first charge, both above min_e_mwh."""
    floor_mwh, full_mwh = store.get("min_e_mwh", 0), store["max_e_mwh"]
    if not -inf < floor_mwh <= full_mwh < inf:
        raise store.error("max_e_mwh must be finite, and no less than min_e_mwh. Correct it.")
    initial_mwh = store.get("soc_percent", nan) / 100 * full_mwh
    if not (isnan(initial_mwh) or floor_mwh <= initial_mwh <= full_mwh):
        raise store.error("soc_percent gives a charge outside min_e_mwh to max_e_mwh. Correct it.")
    return full_mwh - floor_mwh, initial_mwh - floor_mwh


def _power_mw(draft: Draft, store: Element) -> float:
    charge_mw, discharge_mw = store["max_p_mw"], -store["min_p_mw"]
    power_mw = min(charge_mw, discharge_mw)
    if not 0 <= power_mw < inf:
        raise store.error(
            "controllable storage needs a finite min_p_mw of 0 or less, and a max_p_mw of 0 or "
            "more. Correct them, or set controllable to False."
        )
    if charge_mw != discharge_mw:
        draft.notes.append(
            f"{store.place} may charge at {charge_mw:g} MW and discharge at {discharge_mw + 0:g} "
            f"MW. The model has one limit for both, and takes {power_mw + 0:g} MW."
        )
    return power_mw + 0


def _has_cost(net: Net, element: Element) -> bool:
    costs = net["poly_cost"] + net["pwl_cost"]
    return any((c.text("et"), c["element"]) == (element.table, element.index) for c in costs)
