"""The network's limits that bind, or else come nearest to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccopf_agents.accounts.limits import Limit, binding, limits_of
from ccopf_agents.report.drawing import (
    GREY,
    RED,
    THIRD_WIDTH,
    Chart,
    Key,
    iso_colours,
    over_periods,
    svg_of,
)
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.time_axis import period_axes

LIMIT_KEYS = (
    Key("at the forecast", GREY),
    Key("band of the wind error", GREY, "band"),
    Key("limit", RED, "dashed"),
    Key("binds", RED, "dot"),
)
_CHARTS = 3
_NEAREST = 3


@dataclass(frozen=True)
class LimitReport:
    count: int
    binding: list[Limit]
    """The costliest first."""
    nearest: list[Limit]
    """Only if none binds."""
    charts: list[Chart]


def report_limits(isos: Sequence[SolvedIso]) -> LimitReport:
    present = {iso.name for iso in isos}
    limits = [limit for iso in isos for limit in limits_of(iso, present)]
    bound = binding(limits)
    nearest = [] if bound else sorted(limits, key=_share_of_room)[:_NEAREST]
    charts = [_chart(limit) for limit in (bound or nearest)[:_CHARTS]]
    return LimitReport(len(limits), bound, nearest, charts)


def _share_of_room(limit: Limit) -> float:
    return limit.margin / min(limit.ceiling - limit.floor, 1e9)


def _chart(limit: Limit) -> Chart:
    values, row = limit.values, limit.row
    colour = iso_colours(limit.iso.federation.members)[limit.iso.name]
    axes = period_axes(limit.iso.federation.calendar, limit.family.unit, THIRD_WIDTH, 175)
    x, value, low, high = over_periods(values.value[row], values.low[row], values.high[row])
    axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
    axes.plot(x, value, color=colour)
    is_nearer_ceiling = limit.ceiling - values.high[row] <= values.low[row] - limit.floor
    bound = np.where(is_nearer_ceiling, limit.ceiling, limit.floor)
    binds = np.array(limit.binding_periods, dtype=int) - 1
    for level in {*bound[binds], bound[values.margin[row].argmin()]}:
        axes.plot(axes.get_xlim(), [level, level], color=RED, linewidth=1, dashes=(3, 2))
    axes.plot(binds + 1, bound[binds], "o", color=RED, markersize=3.5, markeredgewidth=0)
    axes.margins(y=0.12)
    return Chart(limit.name, svg_of(axes), note=limit.place)
