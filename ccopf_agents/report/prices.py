"""Prices over the day, and across the grid in the period in which they differ most."""

from collections.abc import Sequence

import numpy as np

from ccopf_agents.report import words
from ccopf_agents.report.drawing import (
    INK,
    Chart,
    Key,
    keep_span,
    new_axes,
    over_periods,
    svg_of,
)
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.time_axis import period_axes

_MOST_DOTS = 150
_LEAST_SPAN = 1.0


def price_charts(isos: Sequence[SolvedIso]) -> list[Chart]:
    over_time = [_by_period(isos)] if isos[0].federation.periods > 1 else []
    return [*over_time, _by_bus(isos)]


def _by_period(isos: Sequence[SolvedIso]) -> Chart:
    price = np.vstack([iso.price for iso in isos])
    axes = period_axes(isos[0].federation.calendar, "$/MWh")
    x, energy, *quantiles = over_periods(
        isos[0].result.energy_price, *np.quantile(price, [0, 1, 0.1, 0.9], axis=0)
    )
    bands = [Key("all buses", "#e4e8ec", "block"), Key("the middle 80%", "#b7c0ca", "block")]
    for band, low, high in zip(bands, quantiles[::2], quantiles[1::2], strict=True):
        axes.fill_between(x, low, high, color=band.colour, linewidth=0)
    axes.plot(x, energy, color=INK)
    keep_span(axes, _LEAST_SPAN)
    note = f"{words.number(price.min(), 2)} to {words.number(price.max(), 2)} $/MWh"
    return Chart("By period", svg_of(axes), [Key("energy price", INK), *bands], note)


def _by_bus(isos: Sequence[SolvedIso]) -> Chart:
    price = np.vstack([iso.price for iso in isos])
    period = int(np.ptp(price, axis=0).round(4).argmax())
    axes = new_axes("buses of each ISO, by rising price", "$/MWh")
    axes.axhline(isos[0].result.energy_price[period], color=INK, linewidth=1, dashes=(3, 2))
    start = 0
    for iso in isos:
        own = np.sort(iso.price[:, period])
        x, start = start + np.arange(len(own)), start + len(own)
        # Among many buses, only those that stand apart from their neighbours get a dot.
        apart = np.diff(own, prepend=-np.inf, append=np.inf) > np.ptp(price[:, period]) / 50
        dots = apart[:-1] | apart[1:] | (len(price) <= _MOST_DOTS)
        axes.plot(x[dots], own[dots], "o", color=iso.colour, markersize=4, markeredgewidth=0)
        axes.plot(x, own, color=iso.colour, linewidth=1.4)
    axes.set_xticks([])
    keep_span(axes, _LEAST_SPAN)
    keys = [Key("energy price", INK, "dashed"), *(Key(i.name, i.colour, "dot") for i in isos)]
    spread = np.ptp(price[:, period])
    note = f"{words.number(spread, 2)} $/MWh apart" if spread >= 0.005 else "the same at all buses"
    if price.shape[1] == 1:
        return Chart("By bus", svg_of(axes), keys, note)
    note += ", the most of any period" if spread >= 0.005 else ", as in every period"
    title = f"By bus {words.at(period + 1, isos[0].federation.calendar)}"
    return Chart(title, svg_of(axes), keys, note)
