"""Who is on when, the output by fuel, the starts and emissions, and who does not cover its cost."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.accounts.units import unit_accounts
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.commitment import always_on
from ccopf_agents.model.region import named
from ccopf_agents.report.drawing import GREY, SERIES_COLOURS, Chart, Key, over_periods, svg_of
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.time_axis import period_axes

_FUEL_COLOURS = (*SERIES_COLOURS, "#b58bc4", "#c9553e")
_NO_FUEL = "other"
_RUNS_MW = 1e-3


class Totals(NamedTuple):
    iso: SolvedIso
    starts: int
    co2_t: float
    uncovered_cost: float


class SwitchingUnit(NamedTuple):
    iso: SolvedIso
    name: str
    periods_on: list[int]
    starts: int
    uncovered_cost: float


class CommitmentReport(NamedTuple):
    charts: list[Chart]
    isos: list[Totals]
    units: list[SwitchingUnit]
    """Those that run and may switch, or that lose money. The largest loss comes first."""


def report_commitment(isos: Sequence[SolvedIso]) -> CommitmentReport | None:
    totals, units, online_mw = [], [], []
    for iso in isos:
        if (is_on := iso.result.commitment) is None:
            return None
        own, accounts = iso.region.generators, unit_accounts(iso)
        losses, switches = accounts.uncovered_cost, ~always_on(own)
        totals.append(Totals(iso, int(accounts.starts.sum()), accounts.co2_t.sum(), losses.sum()))
        online_mw.append(iso.region.held(is_on).generators.bounds_mw(is_on.shape[1])[1][switches])
        for row in np.flatnonzero((switches & is_on.any(axis=1)) | (losses > 0)).tolist():
            name, periods = named(own.number[row], own.name[row]), np.flatnonzero(is_on[row]) + 1
            units.append(
                SwitchingUnit(iso, name, periods.tolist(), accounts.starts[row], losses[row])
            )
    by_iso = {iso.name: mw.sum(axis=0) for iso, mw in zip(isos, online_mw, strict=True)}
    colours = {iso.name: iso.colour for iso in isos}
    charts = [_stacked(isos[0], "Capacity that is on", by_iso, colours, "of units that may switch")]
    if set(by_fuel := _by_fuel(isos)) - {_NO_FUEL}:
        colours = dict(zip([f for f in by_fuel if f != _NO_FUEL], _FUEL_COLOURS, strict=False))
        colours[_NO_FUEL] = GREY
        charts.append(_stacked(isos[0], "Output by fuel", by_fuel, colours, "without wind farms"))
    return CommitmentReport(charts, totals, sorted(units, key=lambda unit: -unit.uncovered_cost))


def _by_fuel(isos: Sequence[SolvedIso]) -> dict[str, Floats]:
    """The largest first. Units that take power count as 0."""
    by_fuel: dict[str, Floats] = defaultdict(lambda: np.zeros(isos[0].federation.periods))
    for iso in isos:
        for fuel, p_mw in zip(iso.region.generators.fuel, iso.result.dispatch_mw, strict=True):
            by_fuel[str(fuel) or _NO_FUEL] += p_mw.clip(min=0)
    for fuel in sorted(by_fuel, key=lambda fuel: -by_fuel[fuel].sum())[len(_FUEL_COLOURS) :]:
        rest_mw = by_fuel.pop(fuel)
        by_fuel[_NO_FUEL] += rest_mw
    used = [(fuel, p_mw) for fuel, p_mw in by_fuel.items() if p_mw.max() > _RUNS_MW]
    return dict(sorted(used, key=lambda entry: -entry[1].sum()))


def _stacked(
    iso: SolvedIso, title: str, layers_mw: dict[str, Floats], colours: dict[str, str], note: str
) -> Chart:
    axes = period_axes(iso.federation.calendar, "MW")
    x, *layers = over_periods(*np.nan_to_num(list(layers_mw.values()), posinf=0.0))
    axes.stackplot(x, layers, colors=[colours[name] for name in layers_mw], alpha=0.7, linewidth=0)
    keys = [Key(name, colours[name], "block") for name in layers_mw]
    return Chart(title, svg_of(axes), keys, note)
