"""What each kind of device does over the day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccopf_agents.devices.table import DEVICES
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.device import Device
from ccopf_agents.report.drawing import (
    GREY,
    SERIES_COLOURS,
    THIRD_WIDTH,
    Chart,
    Key,
    keep_span,
    over_periods,
    svg_of,
)
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.time_axis import period_axes

_USED_MW = 1e-3


class Element(NamedTuple):
    name: str
    iso: str
    buses: list[int]
    figures: list[float]
    """For each result column: MW added up to MWh, and the most of any other."""
    cost: float
    power_mw: Floats
    """How hard it works in each period."""
    series: dict[tuple[str, str], Floats]

    @property
    def periods_used(self) -> list[int]:
        return [int(period) + 1 for period in np.flatnonzero(self.power_mw > _USED_MW)]


@dataclass(frozen=True)
class DeviceReport:
    key: str
    title: str
    count: int
    column_titles: list[str]
    used: list[Element]
    """The busiest first."""
    charts: list[Chart]


def report_devices(isos: Sequence[SolvedIso]) -> list[DeviceReport]:
    reports, at_hand = [], np.concatenate([iso.region.buses.number for iso in isos])
    for key, kind in DEVICES.items():
        # Both ends have a device between two ISOs. It is listed for the first, if that is here.
        elements = [
            element
            for iso in isos
            if key in iso.region.devices
            for element in _elements(iso, iso.region.devices[key])
            if element.buses[0] in iso.region.buses.number or element.buses[0] not in at_hand
        ]
        if not elements:
            continue
        used = sorted((e for e in elements if e.periods_used), key=lambda e: -e.power_mw.sum())
        titles = [
            f"{title}{'' if column.endswith('_mw') else ' at most'} (MWh)"
            for title, column in zip(kind.wording.columns, kind.result_columns, strict=True)
        ]
        calendar = isos[0].federation.calendar
        charts = [_chart(kind, used, s, calendar) for s in used[0].series] if used else []
        reports.append(DeviceReport(key, kind.wording.title, len(elements), titles, used, charts))
    return reports


def _elements(iso: SolvedIso, device: Device) -> list[Element]:
    results, series = iso.result.devices[device.key], device.series(iso.result.devices[device.key])
    label, names = next(iter(device.labels.items()))
    power_mw = np.abs(device.injections_mw(results)[0])
    cost_per_h = np.broadcast_to(device.cost_per_h(results), power_mw.shape)
    return [
        Element(
            iso.region.buses.words(name) if label == "bus" else name,
            iso.name,
            buses,
            [
                iso.over_time(results[c][row]) if c.endswith("_mw") else results[c][row].max()
                for c in device.result_columns
            ],
            iso.over_time(cost_per_h[row]),
            power_mw[row],
            {title: values[row] for title, values in series.items()},
        )
        for row, (name, buses) in enumerate(
            zip(names.tolist(), device.terminals.T.tolist(), strict=True)
        )
    ]


def _chart(
    kind: type[Device], used: Sequence[Element], series: tuple[str, str], calendar: Calendar
) -> Chart:
    """The busiest each on its own, and the rest together."""
    title, unit = series
    lines = [(Key(e.name, c), e.series[series]) for e, c in zip(used, SERIES_COLOURS, strict=False)]
    if rest := [element.series[series] for element in used[len(lines) :]]:
        lines.append((Key(f"{len(rest):,} more together", GREY, "dashed"), np.sum(rest, axis=0)))
    axes = period_axes(calendar, unit, THIRD_WIDTH, 190)
    axes.axhline(0, color=GREY, linewidth=0.8)
    for key, values in reversed(lines):
        style = "--" if key.shape == "dashed" else "-"
        axes.plot(*over_periods(values), style, color=key.colour, linewidth=1.6)
    keep_span(axes, 1.0)
    return Chart(kind.wording.title, svg_of(axes), [key for key, _ in lines], title)
