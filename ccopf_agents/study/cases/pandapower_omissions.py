"""What the model leaves out of a pandapower network, and where it differs from pandapower."""

from collections.abc import Callable
from math import inf

from ccopf_agents.files.validation import listing
from ccopf_agents.study.cases.omissions import MVAR_LIMITS_NOTE, NO_MVAR_LIMIT, Matters, Omission
from ccopf_agents.study.cases.pandapower_net import Element, Net

Finder = Callable[[Net], str]
Test = Callable[[Element], object]

_BRANCHES = "line trafo trafo3w"
_SWITCHED = {"l": "line", "t": "trafo"}
_VOLTAGE_DEPENDENCE = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]


def _elements(tables: str, has: Test = lambda _: True) -> Finder:
    return lambda net: listing(
        [e.place for table in tables.split() for e in net[table] if e.in_service and has(e)]
    )


def _with_any(*columns: str) -> Test:
    return lambda element: any(element.get(column, 0) for column in columns)


def _controllable(tables: str, has: Test = lambda _: True) -> Finder:
    return _elements(tables, lambda e: e.get("controllable", False) and has(e))


def _with_cost(tables: str, has: Test = lambda _: True, *, controllable: bool = False) -> Finder:
    """Finds the elements with a cost of which `has` holds."""

    def find(net: Net) -> str:
        costs = net["poly_cost"] + net["pwl_cost"]
        priced = {(cost.text("et"), cost["element"]) for cost in costs if has(cost)}
        among = _controllable if controllable else _elements
        return among(tables, lambda element: (element.table, element.index) in priced)(net)

    return find


def _is_reactive(cost: Element) -> bool:
    terms = _with_any("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
    return bool(cost.text("power_type") == "q" or terms(cost))


def _has_pieces(cost: Element) -> bool:
    points = cost.cells.get("points")
    return isinstance(points, list) and len(points) > 1 and not _is_reactive(cost)


def _has_turned_signs(cost: Element) -> bool:
    quadratic = cost.get("cp2_eur_per_mw2", 0)
    return quadratic < 0 or (quadratic == 0 and cost.get("cp0_eur", 0) != 0)


def _terms_beside_pieces(net: Net) -> str:
    beyond_linear = _with_any("cp0_eur", "cp2_eur_per_mw2")
    return _elements("poly_cost", beyond_linear)(net) if net["pwl_cost"] else ""


def _is_outside_limits(unit: Element) -> bool:
    is_fixed = not unit.get("controllable", False)
    return is_fixed and not unit.get("min_p_mw", -inf) <= unit["p_mw"] <= unit.get("max_p_mw", inf)


def _open_at_one_end(net: Net) -> str:
    open_ends: dict[tuple[str | None, float], set[float]] = {}
    for switch in net["switch"]:
        if not switch["closed"]:
            branch = _SWITCHED.get(switch.text("et")), switch["element"]
            open_ends.setdefault(branch, set()).add(switch["bus"])
    draws = _with_any("c_nf_per_km", "g_us_per_km", "i0_percent", "pfe_kw")
    return _elements(
        "line trafo", lambda e: len(open_ends.get((e.table, e.index), ())) == 1 and draws(e)
    )(net)


def _has_uneven_leakage(trafo: Element) -> bool:
    shares = (trafo.get(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    return any(share != 0.5 for share in shares)


def _has_mvar_limit(unit: Element) -> bool:
    return min(unit.get("max_q_mvar", inf), -unit.get("min_q_mvar", -inf)) < NO_MVAR_LIMIT


OMISSIONS: tuple[Omission[Net], ...] = (
    Omission(
        "A rating without `max_loading_percent`",
        Matters.ALWAYS,
        _elements(_BRANCHES, lambda branch: branch.get("max_loading_percent", inf) == inf),
        "there is no max_loading_percent for {}, so, as in pandapower, there is no limit.",
    ),
    Omission(
        "A bus switch with `z_ohm`",
        Matters.ALWAYS,
        _elements(
            "switch", lambda s: s.text("et") == "b" and s["closed"] and s.get("z_ohm", 0) > 0
        ),
        "the z_ohm of {} is split with an R/X of 2, as in pandapower's runpp and runopp. Its "
        "rundcopp takes 0.5 unless it is given switch_rx_ratio=2, so its result may differ.",
    ),
    Omission(
        "`asymmetric_load`, `asymmetric_sgen`",
        Matters.ALWAYS,
        _elements("asymmetric_load asymmetric_sgen"),
        "the three phases of {} are added up, as in pandapower's runpp. Its OPF leaves asymmetric "
        "elements out, so its result differs.",
    ),
    Omission(
        "Controllers",
        Matters.ALWAYS,
        _elements("controller"),
        "the model does not run {}. Taps and set-points stay as they are saved.",
    ),
    Omission(
        "`scaling` of a `gen` that is not controllable",
        Matters.ALWAYS,
        _elements("gen", lambda e: not e.get("controllable", True) and e.get("scaling", 1) != 1),
        "as in pandapower's OPF, the scaling of {} does not apply. Its runpp applies it.",
    ),
    Omission(
        "Limits of an `sgen` that is not controllable",
        Matters.ALWAYS,
        _elements("sgen", _is_outside_limits),
        "the p_mw of {} is taken as it is, though it lies outside min_p_mw to max_p_mw. "
        "pandapower's OPF moves it to the limit.",
    ),
    Omission(
        "A positive cp2 of a controllable `load`",
        Matters.ALWAYS,
        _with_cost("load", lambda cost: cost.get("cp2_eur_per_mw2", 0) > 0, controllable=True),
        "the cost of {} is read as written, cp2·P² + cp1·P + cp0. pandapower's OPF turns the signs "
        "of cp2 and cp0, which is not convex here, so its result differs.",
    ),
    Omission(
        "Any other cp2 or cp0 of a controllable `load`",
        Matters.ALWAYS,
        _with_cost("load", _has_turned_signs, controllable=True),
        "as in pandapower's OPF, the cost of {} is -cp2·P² + cp1·P - cp0.",
    ),
    Omission(
        "A cost in several pieces of a controllable `load`",
        Matters.ALWAYS,
        _with_cost("load", _has_pieces, controllable=True),
        "the pieces of the cost of {} are read as MW that it draws. pandapower's OPF takes them as "
        "MW that it gives, so its result may differ.",
    ),
    Omission(
        "cp0 or cp2 in a network that also has a `pwl_cost`",
        Matters.ALWAYS,
        _terms_beside_pieces,
        "cp0 and cp2 of {} count. pandapower's OPF drops or refuses them in a network that also "
        "has a pwl_cost.",
    ),
    Omission(
        "The cost of a `dcline` or `storage`",
        Matters.ALWAYS,
        _with_cost("dcline storage"),
        "the model does not use the cost of {}.",
    ),
    Omission(
        "The energy of controllable `storage`",
        Matters.ALWAYS,
        _controllable("storage"),
        "controllable storage ({}) ends the last period as full as it began the first, so in a "
        "study of one period it stays idle. pandapower's OPF sets no limit on its energy.",
    ),
    Omission(
        "Unequal limits of controllable `storage`",
        Matters.ALWAYS,
        _controllable("storage", lambda store: store["max_p_mw"] != -store["min_p_mw"]),
        "the model has one limit for charging and discharging, so for {} it takes the smaller of "
        "max_p_mw and -min_p_mw.",
    ),
    Omission(
        "Losses of controllable `storage`",
        Matters.ALWAYS,
        _controllable("storage", _with_any("efficiency_percent", "self-discharge_percent_per_day")),
        "the model does not use the self-discharge or efficiency_percent of {}.",
    ),
    Omission(
        "A `dcline` with a `p_mw` of 0",
        Matters.WITH_FREE_DC_LINES,
        _elements("dcline", lambda line: line["p_mw"] == 0),
        "with a p_mw of 0, {} may send from from_bus to to_bus. pandapower's OPF lets it send only "
        "the other way. Give p_mw the sign of the direction that you mean.",
    ),
    Omission(
        "Losses of a `dcline` with a negative `p_mw`",
        Matters.WITH_FREE_DC_LINES,
        _elements("dcline", lambda line: line["p_mw"] < 0 and line.get("loss_percent", 0)),
        "the flow of {} runs backwards, and loses loss_percent. In pandapower's OPF it gains that "
        "much, so the results differ.",
    ),
    Omission(
        "Loads of constant current or impedance",
        Matters.WITH_VOLTAGES,
        _elements("load", _with_any(*_VOLTAGE_DEPENDENCE)),
        "the voltage-dependent load of {} (constant current or impedance) is read as the constant "
        "power that it takes at 1 p.u.",
    ),
    Omission(
        "Voltage control of `xward`, `svc`, `ssc`, `dcline`",
        Matters.WITH_VOLTAGES,
        _elements("xward svc ssc dcline"),
        "the model does not use the voltage control of {}.",
    ),
    Omission(
        "The Mvar range of a controllable `sgen` or `load`",
        Matters.WITH_VOLTAGES,
        _controllable("sgen load", lambda e: e.get("min_q_mvar", inf) < e.get("max_q_mvar", -inf)),
        "the model does not dispatch reactive power, so that of {} stays at q_mvar, or at the "
        "nearer of its limits.",
    ),
    Omission(
        "Mvar of controllable `storage`",
        Matters.WITH_VOLTAGES,
        _controllable("storage", _with_any("q_mvar")),
        "the model does not use the reactive power of {}.",
    ),
    Omission(
        "A branch that is open at one end",
        Matters.WITH_VOLTAGES,
        _open_at_one_end,
        "a switch opens one end of {}. The model leaves out its charging or magnetising current, "
        "which pandapower still feeds from the other end.",
    ),
    Omission(
        "Leakage ratios of a transformer",
        Matters.WITH_VOLTAGES,
        _elements("trafo", _has_uneven_leakage),
        "the model puts half the leakage impedance of {} on each side, whatever its ratios say.",
    ),
    Omission(
        "Iron losses",
        Matters.WITH_LOSSES,
        _elements("trafo trafo3w", _with_any("pfe_kw")),
        "the model leaves out the iron losses (pfe_kw) of {}.",
    ),
    Omission(
        "Shunt conductance of a `line` or `impedance`",
        Matters.WITH_LOSSES,
        _elements("line impedance", _with_any("g_us_per_km", "gf_pu", "gt_pu")),
        "the model leaves out the losses in the shunt conductance of {}.",
    ),
    Omission(
        "Mvar limits of generators",
        Matters.WITH_LOSSES,
        _elements("ext_grid gen", _has_mvar_limit),
        MVAR_LIMITS_NOTE,
    ),
    Omission(
        "Costs of reactive power",
        Matters.WITH_LOSSES,
        _elements("poly_cost pwl_cost", _is_reactive),
        "the model does not use the cost of reactive power in {}.",
    ),
)
