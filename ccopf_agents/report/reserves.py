"""Who answers the wind error, and the room that this takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.region import named
from ccopf_agents.model.result import Reserves
from ccopf_agents.report import words
from ccopf_agents.report.drawing import GREY, Chart, Key, over_periods, svg_of
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.time_axis import period_axes

_NOTICEABLE_SHARE = 1e-4


class Holder(NamedTuple):
    """An ISO or one of its units. Its figures are means over the periods."""

    iso: SolvedIso
    generator: str | None
    share: float
    up_mw: float
    down_mw: float


@dataclass(frozen=True)
class ReserveReport:
    isos: list[Holder]
    units: list[Holder]
    """Those with a share, the largest first."""
    chart: Chart


def report_reserves(isos: Sequence[SolvedIso]) -> ReserveReport | None:
    held = {iso: iso.result.reserves for iso in isos if iso.result.reserves}
    if not held:
        return None
    totals, units = [], []
    for iso, own in held.items():
        means = np.mean([own.share, own.up_mw, own.down_mw], axis=2)
        totals.append(Holder(iso, None, *means.sum(axis=1)))
        names = map(named, iso.region.generators.number, iso.region.generators.name, strict=True)
        units += [Holder(iso, name, *row) for name, row in zip(names, means.T, strict=True)]
    units = sorted((u for u in units if u.share >= _NOTICEABLE_SHARE), key=lambda u: -u.share)
    return ReserveReport(totals, units, _chart(held))


def _chart(held: dict[SolvedIso, Reserves]) -> Chart:
    axes = period_axes(next(iter(held)).federation.calendar, "MW")
    up_mw = [own.up_mw.sum(axis=0) for own in held.values()]
    down_mw = [-own.down_mw.sum(axis=0) for own in held.values()]
    for side_mw in (up_mw, down_mw):
        x, *layers = over_periods(*side_mw)
        axes.stackplot(x, layers, colors=[iso.colour for iso in held], alpha=0.7, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.8)
    most_up, most_down = (words.number(np.abs(np.sum(s, axis=0)).max()) for s in (up_mw, down_mw))
    note = f"upward above the line, at most {most_up} MW; downward below it, {most_down} MW"
    keys = [Key(iso.name, iso.colour, "block") for iso in held]
    return Chart("Reserve by period", svg_of(axes), keys, note)
