"""Each ISO's dispatch against the central solution."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.problem.formulation import firm_wind_mw
from ccopf_agents.report import words
from ccopf_agents.report.comparison import CentralComparison
from ccopf_agents.report.drawing import (
    GREY,
    HALF_WIDTH,
    INK,
    THIRD_WIDTH,
    Chart,
    Key,
    iso_colours,
    keep_span,
    new_axes,
    over_periods,
    row_axes,
    shortened,
    svg_of,
    text_width,
)
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.time_axis import period_axes

Dispatches = Mapping[str, Floats]

_MOST_UNIT_LINES = 6
_MOST_BARS = 150
_MOST_RINGS = 24
_HEIGHT = 190
_LABEL_WIDTH = 85
_DASHES = (3, 2)


def dispatch_charts(isos: Sequence[SolvedIso], comparison: CentralComparison | None) -> list[Chart]:
    central_mw = comparison.dispatch_mw if comparison else {}
    generating = [iso for iso in isos if len(iso.region.generators)]
    if not generating:
        return []
    if isos[0].federation.periods == 1:
        return [_by_iso(isos, central_mw), _by_unit(generating, central_mw)]
    width = THIRD_WIDTH if len(isos) > 1 else HALF_WIDTH
    charts = [_own_chart(iso, central_mw, width) for iso in generating]
    if len(isos) > 1:
        return [_stacked(isos, central_mw, width), *charts]
    return [*charts, _exports(isos[0])] if isos[0].ties else charts


def dispatch_keys(isos: Sequence[SolvedIso], comparison: CentralComparison | None) -> list[Key]:
    central = [Key("central solution", INK, "ring")] if comparison else []
    if isos[0].federation.periods == 1:
        return [Key("this run", GREY, "block"), *central]
    keys = [Key("all units of an ISO", GREY, "band")]
    if any(_shows_units(iso) for iso in isos):
        keys.append(Key("single unit", GREY))
    less = ["forecast wind"] * bool(isos[0].federation.wind.names)
    less += ["what devices give"] * any(iso.region.devices for iso in isos)
    load = f"load less {' and '.join(less)}" if less else "load"
    return [*keys, *central, Key(load, GREY, "dashed")]


def supply_chart(federation: Federation, regions: Sequence[Region]) -> Chart:
    """For a study without a dispatch: what all units could give, and what is asked of them."""
    axes = period_axes(federation.calendar, "MW")
    load_mw = sum(r.buses.load_mw.sum(axis=0) + r.buses.shunt_mw.sum() for r in regions)
    needed_mw = load_mw - firm_wind_mw(federation)
    axes.plot(*over_periods(needed_mw), color=INK)
    keys = [
        Key("load less the wind that can be counted on" if federation.wind.names else "load", INK)
    ]
    bounds_mw = np.hstack([r.generators.bounds_mw(federation.periods) for r in regions]).sum(axis=1)
    if np.isfinite(bounds_mw).all():
        x, least_mw, most_mw = over_periods(*bounds_mw)
        axes.fill_between(x, least_mw, most_mw, color=GREY, alpha=0.2, linewidth=0)
        keys.append(Key("range of the units", GREY, "band"))
    return Chart("Demand and capacity", svg_of(axes), keys, "of all ISOs together")


def _shows_units(iso: SolvedIso) -> bool:
    return 1 < len(iso.region.generators) <= _MOST_UNIT_LINES


def _units_note(isos: Sequence[SolvedIso], central_mw: Dispatches) -> str:
    note = words.counted(sum(len(iso.region.generators) for iso in isos), "unit")
    if not central_mw:
        return note
    gap_mw = max(np.abs(i.result.dispatch_mw - central_mw[i.name]).max(initial=0) for i in isos)
    return f"{note}, within {words.brief(gap_mw)} MW of central"


def _own_chart(iso: SolvedIso, central_mw: Dispatches, width: float) -> Chart:
    axes, right = _by_period(iso, central_mw.get(iso.name), width), 14.0
    if _shows_units(iso):
        units = iso.region.generators
        pairs = zip(units.number.tolist(), units.name.tolist(), strict=True)
        labels = [shortened(name, _LABEL_WIDTH) or f"G{number}" for number, name in pairs]
        _label_ends(axes, labels, iso.result.dispatch_mw[:, -1])
        right = 4 + max(map(text_width, labels))
    return Chart(iso.name, svg_of(axes, right), note=_units_note([iso], central_mw), is_iso=True)


def _by_period(iso: SolvedIso, central_mw: Floats | None, width: float) -> Axes:
    dispatch_mw = iso.result.dispatch_mw
    axes = period_axes(iso.federation.calendar, "MW", width, _HEIGHT)
    x, total_mw, net_load_mw = over_periods(dispatch_mw.sum(axis=0), iso.net_load_mw)
    axes.fill_between(x, total_mw, color=iso.colour, alpha=0.13, linewidth=0)
    axes.plot(x, net_load_mw, color=GREY, dashes=_DASHES, linewidth=1.1)
    axes.plot(x, total_mw, color=iso.colour, linewidth=2.2)
    if _shows_units(iso):
        axes.plot(x, dispatch_mw.T, color=iso.colour, linewidth=1)
    if central_mw is not None:
        _rings(axes, x, central_mw.sum(axis=0))
        if _shows_units(iso):
            _rings(axes, x, central_mw.T, size=2.6)
    keep_span(axes, 1.0)
    return axes


def _stacked(isos: Sequence[SolvedIso], central_mw: Dispatches, width: float) -> Chart:
    axes = period_axes(isos[0].federation.calendar, "MW", width, _HEIGHT)
    x, *totals_mw = over_periods(*(iso.result.dispatch_mw.sum(axis=0) for iso in isos))
    axes.stackplot(x, totals_mw, colors=[iso.colour for iso in isos], alpha=0.5, linewidth=0)
    axes.plot(x, sum(i.net_load_mw for i in isos), color=INK, dashes=_DASHES, linewidth=1)
    if central_mw:
        _rings(axes, x, np.vstack(list(central_mw.values())).sum(axis=0))
    return Chart("All together", svg_of(axes), note=_units_note(isos, central_mw))


def _exports(iso: SolvedIso) -> Chart:
    axes = period_axes(iso.federation.calendar, "MW", height=_HEIGHT)
    colours = iso_colours(iso.federation.members)
    exports_mw: dict[str, Floats] = {}
    for tie in iso.ties:
        name = iso.region.far_buses.get(tie.far_bus, f"DC line to bus {tie.far_bus}")
        exports_mw[name] = exports_mw.get(name, 0.0) + tie.export_mw
    keys = [Key(name, colours.get(name, GREY)) for name in exports_mw]
    axes.axhline(0, color=GREY, linewidth=0.8)
    for key, export_mw in zip(keys, exports_mw.values(), strict=True):
        axes.plot(*over_periods(export_mw), color=key.colour)
    keep_span(axes, 1.0)
    return Chart("Export to each neighbour", svg_of(axes), keys, "over its ties")


def _by_iso(isos: Sequence[SolvedIso], central_mw: Dispatches) -> Chart:
    axes, rows = row_axes([iso.name for iso in isos], "MW"), range(len(isos))
    totals_mw = [iso.result.dispatch_mw.sum() for iso in isos]
    axes.barh(rows, totals_mw, 0.7, color=[iso.colour for iso in isos], alpha=0.7)
    if central_mw:
        central_totals_mw = [central_mw[iso.name].sum() for iso in isos]
        axes.plot(central_totals_mw, rows, "o", color=INK, fillstyle="none", ms=5, clip_on=False)
    axes.set_xlim(right=max(1.0, axes.get_xlim()[1]))
    return Chart("By ISO", svg_of(axes), note="all its units together")


def _by_unit(isos: Sequence[SolvedIso], central_mw: Dispatches) -> Chart:
    axes, start = new_axes("units of each ISO, by falling output", "MW"), 0
    count = sum(len(iso.region.generators) for iso in isos)
    for iso in isos:
        output_mw = iso.result.dispatch_mw[:, 0]
        order = np.argsort(-output_mw, kind="stable")
        x, start = start + np.arange(len(order), dtype=float), start + len(order)
        if count <= _MOST_BARS:
            axes.bar(x, output_mw[order], color=iso.colour, alpha=0.7)
        else:
            edges = np.append(x, start) - 0.5
            axes.stairs(output_mw[order], edges, fill=True, color=iso.colour, alpha=0.7)
        if central_mw:
            _rings(axes, x, central_mw[iso.name][order, 0], size=3.5)
    axes.set_xticks([])
    axes.set_ylim(top=max(1.0, axes.get_ylim()[1]))
    return Chart("By unit", svg_of(axes), note=_units_note(isos, central_mw))


def _rings(axes: Axes, x: Floats, y: Floats, size: float = 5) -> None:
    """The central solution, at so few points that the run's own line shows between them."""
    some = slice(None, None, math.ceil(len(x) / _MOST_RINGS))
    axes.plot(
        x[some], y[some], "o", color=INK, fillstyle="none", ms=size, mew=size / 6, clip_on=False
    )


def _label_ends(axes: Axes, labels: Sequence[str], ends_mw: Floats) -> None:
    """Name each line at its right end, pushing names apart where lines meet."""
    low, high = axes.get_ylim()
    line_height = 0.08
    order, steps = np.argsort(ends_mw), line_height * np.arange(len(labels))
    lowest = np.maximum.accumulate((ends_mw[order] - low) / (high - low) - steps)
    heights = np.minimum(lowest, 1 - steps[-1]) + steps
    for unit, y in zip(order, heights, strict=True):
        axes.text(1.01, y, labels[unit], transform=axes.transAxes, va="center", size=10, color=GREY)
