"""What was decided, in the few figures with which a report opens."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.model.arrays import Ints
from ccopf_agents.model.calendar import day_words
from ccopf_agents.report.isos import SolvedIso


class Stretch(NamedTuple):
    """Some of the periods, for all ISOs on the page together."""

    title: str
    load_mwh: float
    peak_mw: float
    peak_period: int
    wind_mwh: float
    curtailed_mwh: float | None
    """None if the study allows none. So is `shed_mwh`."""
    shed_mwh: float | None
    lowest_price: float
    mean_price: float | None
    """Weighted by load."""
    highest_price: float


@dataclass(frozen=True)
class Outline:
    whole: Stretch
    days: list[Stretch]
    """Empty unless there are several."""


def outline_of(isos: Sequence[SolvedIso]) -> Outline:
    calendar = isos[0].federation.calendar
    hours, no_mw = calendar.period_hours, np.zeros(calendar.periods)
    load_mw, wind_mw = sum((i.load_mw for i in isos), no_mw), sum((i.wind_mw for i in isos), no_mw)
    price = np.vstack([iso.price for iso in isos])
    weights = np.vstack([iso.region.buses.load_mw for iso in isos]).clip(min=0)

    def device_mwh(key: str, at: Ints) -> float | None:
        held = [iso.device_mw[key][at].sum() for iso in isos if key in iso.device_mw]
        return hours * abs(sum(held)) if held else None

    def stretch(title: str, at: Ints) -> Stretch:
        has_load = weights[:, at].any()
        return Stretch(
            title,
            load_mwh=hours * load_mw[at].sum(),
            peak_mw=load_mw[at].max(),
            peak_period=int(at[load_mw[at].argmax()]) + 1,
            wind_mwh=hours * wind_mw[at].sum(),
            curtailed_mwh=device_mwh(Curtailment.key, at),
            shed_mwh=device_mwh(Shedding.key, at),
            lowest_price=price[:, at].min(),
            mean_price=np.average(price[:, at], weights=weights[:, at]) if has_load else None,
            highest_price=price[:, at].max(),
        )

    days = calendar.days if len(calendar.days) > 1 else {}
    return Outline(
        stretch("", np.arange(calendar.periods)),
        [stretch(day_words(day), np.array(periods) - 1) for day, periods in days.items()],
    )
