"""pandapower's DC lines and controllable storage."""

from math import inf, isnan, nan

from ccopf_agents.study.cases.draft import Draft
from ccopf_agents.study.cases.pandapower_net import Element, Net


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


def add_storage(draft: Draft, net: Net) -> None:
    stores = [e for e in net["storage"] if e.in_service and e.get("controllable", False)]
    for store, name in zip(stores, _storage_names(stores), strict=True):
        energy_mwh, initial_mwh = _usable_mwh(store)
        draft.add_storage(
            name=name,
            bus=int(draft.bus(store.place, store["bus"])["number"]),
            power_mw=_power_mw(store),
            energy_mwh=energy_mwh,
            initial_mwh=initial_mwh,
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


def _power_mw(store: Element) -> float:
    power_mw = min(store["max_p_mw"], -store["min_p_mw"])
    if not 0 <= power_mw < inf:
        raise store.error(
            "controllable storage needs a finite min_p_mw of 0 or less, and a max_p_mw of 0 or "
            "more. Correct them, or set controllable to False."
        )
    return power_mw + 0
