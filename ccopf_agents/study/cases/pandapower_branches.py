"""pandapower's lines, transformers and impedances as per-unit branches."""

import cmath
from collections.abc import Collection
from dataclasses import replace
from math import asin, copysign, degrees, inf, pi, radians, sqrt

from ccopf_agents.study.cases.draft import Draft, star_legs
from ccopf_agents.study.cases.pandapower_net import Element, Net

_SIDES = ("hv", "mv", "lv")
_SWITCH_R_TO_X = 2
"""pandapower's default for a switch with an impedance."""


def add_branches(draft: Draft, net: Net) -> None:
    """Lines, transformers, three-winding transformers, impedances, switches with an impedance."""
    open_ends: dict[tuple[str, float], set[float]] = {}
    for switch in net["switch"]:
        if not switch["closed"]:
            open_ends.setdefault((switch.text("et"), switch["element"]), set()).add(switch["bus"])
    for line in net["line"]:
        _add_line(draft, line, net.settings.get("f_hz", 50), ("l", line.index) not in open_ends)
    for trafo in net["trafo"]:
        _add_transformer(draft, trafo, ("t", trafo.index) not in open_ends)
    for trafo in net["trafo3w"]:
        _add_three_windings(draft, trafo, open_ends.get(("t3", trafo.index), ()))
    for impedance in net["impedance"]:
        _add_impedance(draft, impedance)
    for switch in net["switch"]:
        if switch.text("et") == "b" and switch.get("z_ohm", 0) > 0:
            z = switch["z_ohm"] / _base_ohm(draft, switch, "bus")
            z_pu = z * complex(_SWITCH_R_TO_X, 1) / abs(complex(_SWITCH_R_TO_X, 1))
            _add(draft, switch, ("bus", "element"), z_pu, bool(switch["closed"]))


def _add(
    draft: Draft, element: Element, ends: tuple[str, str], z: complex, closed: bool, **more: float
) -> None:
    start, end = (draft.bus(element.place, element[column])["number"] for column in ends)
    bridged = start == end and element[ends[0]] != element[ends[1]]
    status = closed and element.in_service and not bridged
    draft.add(
        "branch", element.place, fbus=start, tbus=end, r=z.real, x=z.imag, status=status, **more
    )


def _base_kv(draft: Draft, element: Element, end: str) -> float:
    return draft.bus(element.place, element[end])["baseKV"]


def _base_ohm(draft: Draft, element: Element, end: str) -> float:
    return _base_kv(draft, element, end) ** 2 / draft.base_mva


def _loading(element: Element) -> float:
    return element.get("max_loading_percent", inf) / 100


def _rating(element: Element, nominal_mva: float) -> float:
    share = _loading(element) * element.get("df", 1) * element.get("parallel", 1)
    return inf if _loading(element) == inf else share * nominal_mva


def _add_line(draft: Draft, line: Element, f_hz: float, closed: bool) -> None:
    base_ohm, parallel = _base_ohm(draft, line, "from_bus"), line.positive("parallel", 1)
    z_ohm = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * line["length_km"] / parallel
    farad = line.get("c_nf_per_km", 0) * 1e-9 * line["length_km"] * parallel
    nominal_mva = sqrt(3) * _base_kv(draft, line, "from_bus") * line.get("max_i_ka", inf)
    _add(
        draft,
        line,
        ("from_bus", "to_bus"),
        z_ohm / base_ohm,
        closed,
        b=2 * pi * f_hz * farad * base_ohm,
        rateA=_rating(line, nominal_mva),
    )


def _add_impedance(draft: Draft, element: Element) -> None:
    forward, back = (complex(element[f"r{way}_pu"], element[f"x{way}_pu"]) for way in ("ft", "tf"))
    if element.in_service and not cmath.isclose(forward, back):
        raise element.error("an impedance that differs by direction is not part of the model.")
    own_mva = element.positive("sn_mva")
    z = forward * draft.base_mva / own_mva
    _add(draft, element, ("from_bus", "to_bus"), z, True, rateA=own_mva)
    if element.in_service:
        for end, column in (("from_bus", "bf_pu"), ("to_bus", "bt_pu")):
            draft.add_to_bus(element.place, element[end], Bs=element.get(column, 0) * own_mva)


def _short_circuit_pu(trafo: Element, side: str = "") -> complex:
    """Per unit of the rated power. `side` is such as "_hv"."""
    z, r = trafo[f"vk{side}_percent"] / 100, trafo[f"vkr{side}_percent"] / 100
    if abs(r) > abs(z):
        raise trafo.error(f"vkr{side}_percent is larger than vk{side}_percent. Correct them.")
    return complex(r, copysign(sqrt(z * z - r * r), z))


def _tap_factor(trafo: Element, tap: str) -> complex:
    """What a tap changer does to the voltage of its side."""
    if trafo.in_service and any(
        trafo.get(f"{tap}_{column}", 0) for column in ("dependency_table", "dependent_impedance")
    ):
        raise trafo.error("a characteristic by tap position is not followed. Give fixed values.")
    position = trafo.get(f"{tap}_pos", inf)
    steps = 0.0 if position == inf else position - trafo.get(f"{tap}_neutral", position)
    change = steps * trafo.get(f"{tap}_step_percent", 0) / 100
    step_angle = radians(trafo.get(f"{tap}_step_degree", 0))
    if f"{tap}_changer_type" in trafo.cells:
        kind = trafo.text(f"{tap}_changer_type")
    else:
        kind = "Ideal" if trafo.get(f"{tap}_phase_shifter", 0) else "Ratio"
    if kind == "Ideal":
        return cmath.rect(1, steps * step_angle if step_angle else 2 * asin(change / 2))
    return 1 + cmath.rect(change, step_angle) if kind in ("Ratio", "Symmetrical") else 1


def _add_transformer(draft: Draft, trafo: Element, closed: bool) -> None:
    voltage: dict[str, complex] = {
        side: trafo.positive(f"vn_{side}_kv") / _base_kv(draft, trafo, f"{side}_bus")
        for side in ("hv", "lv")
    }
    for tap in ("tap", "tap2"):
        if (side := trafo.text(f"{tap}_side")) in voltage:
            voltage[side] *= _tap_factor(trafo, tap)
    own_mva = trafo.positive("sn_mva")
    to_system = abs(voltage["lv"]) ** 2 * draft.base_mva / own_mva / trafo.positive("parallel", 1)
    z = _short_circuit_pu(trafo) * to_system
    iron, exciting = trafo.get("pfe_kw", 0) / 1e3 / own_mva, trafo.get("i0_percent", 0) / 100
    y = complex(iron, -sqrt(max(exciting * exciting - iron * iron, 0))) / to_system
    # pandapower's transformer is a T, and a branch is a π.
    t_to_pi = 1 + z * y / 4
    ratio = voltage["hv"] / voltage["lv"]
    _add(
        draft,
        trafo,
        ("hv_bus", "lv_bus"),
        z * t_to_pi,
        closed,
        b=(y / t_to_pi).imag,
        rateA=_rating(trafo, own_mva),
        ratio=abs(ratio),
        angle=trafo.get("shift_degree", 0) + degrees(cmath.phase(ratio)),
    )


def _add_three_windings(draft: Draft, trafo: Element, open_buses: Collection[float]) -> None:
    """As in pandapower: three transformers around a star point at the high voltage."""
    rated = {side: trafo.positive(f"sn_{side}_mva") for side in _SIDES}
    per_mva = [
        _short_circuit_pu(trafo, f"_{side}") / min(rated[side], rated[other])
        for side, other in zip(_SIDES, ("mv", "lv", "hv"), strict=True)
    ]
    star = draft.add_star_point(trafo.place, trafo["hv_bus"])
    for side, leg in zip(_SIDES, star_legs(*per_mva), strict=True):
        outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
        has_losses = side == (trafo.text("loss_side") or "hv")
        cells = {
            **trafo.cells,
            f"{outer}_bus": trafo[f"{side}_bus"],
            f"{inner}_bus": star,
            "vn_lv_kv": trafo[f"vn_{side}_kv"],
            "sn_mva": rated[side],
            "vk_percent": 100 * rated[side] * copysign(abs(leg), leg.imag),
            "vkr_percent": 100 * rated[side] * leg.real,
            "pfe_kw": has_losses * trafo.get("pfe_kw", 0),
            "i0_percent": has_losses * trafo.get("i0_percent", 0),
            "shift_degree": trafo.get(f"shift_{side}_degree", 0),
            "tap_side": outer if trafo.text("tap_side") == side else "",
        }
        if cells["tap_side"] and trafo.get("tap_at_star_point", 0):
            # The same ratio, but made on the other side of the impedance.
            change = 1 / _tap_factor(trafo, "tap") - 1
            cells.update(tap_side=inner, tap_changer_type="Ratio", tap_pos=1, tap_neutral=0)
            cells.update(
                tap_step_percent=100 * abs(change), tap_step_degree=degrees(cmath.phase(change))
            )
        closed = trafo[f"{side}_bus"] not in open_buses
        _add_transformer(draft, replace(trafo, cells=cells), closed)
