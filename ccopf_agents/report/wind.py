"""The wind forecast and its uncertainty, which every ISO knows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex

from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.wind import Mixture, Wind
from ccopf_agents.report import words
from ccopf_agents.report.drawing import (
    ACCENT,
    INK,
    Chart,
    Key,
    new_axes,
    over_periods,
    svg_of,
)
from ccopf_agents.report.time_axis import period_axes

_MOST_DENSITIES = 6
_SHADES = LinearSegmentedColormap.from_list("", ["#d9a93f", "#4c9a6a", "#35689c", "#2a2463"])
_AXIS_LABELS = "actual less forecast (MW)", "probability (% per MW)"


@dataclass(frozen=True)
class Farm:
    name: str
    iso: str | None
    """None for a farm of an ISO whose data is not here."""
    capacity_mw: float
    mean_mw: float
    low_error_mw: float
    """The least of any period."""
    high_error_mw: float


class Error(NamedTuple):
    """One of the mixtures that apply on this day."""

    label: str
    periods: list[int]
    mixture: Mixture
    bands_mw: list[tuple[float, float]]
    """Of all farms together, at each of `risks_of`."""


def risks_of(federation: Federation) -> list[float]:
    """That with the wider band first."""
    return sorted({federation.risk_balance, federation.risk_state})


def list_farms(federation: Federation, regions: Sequence[Region]) -> list[Farm]:
    wind = federation.wind
    owners = {name: region.name for region in regions for name in region.farm_buses}
    mean_mw = wind.capacity_mw * wind.forecast.mean(axis=1)
    low, high = wind.band(np.diag(wind.capacity_mw), federation.risk_state)
    return [
        Farm(name, owners.get(name), wind.capacity_mw[i], mean_mw[i], low[i].min(), high[i].max())
        for i, name in enumerate(wind.names)
    ]


def list_errors(federation: Federation) -> list[Error]:
    wind = federation.wind
    bands = [wind.total_error_band_mw(risk) for risk in risks_of(federation)]
    return [
        Error(
            _label(federation, periods[0]),
            (periods + 1).tolist(),
            mixture,
            [(low[periods[0]], high[periods[0]]) for low, high in bands],
        )
        for mixture, periods in wind.mixtures_in_use()
    ]


def wind_charts(federation: Federation, errors: Sequence[Error]) -> list[Chart]:
    wind = federation.wind
    if not wind.names:
        return []
    keys = [
        Key(f"{words.percent(risk)} to {words.percent(1 - risk)} quantile", colour, "block")
        for risk, colour in zip(risks_of(federation), ("#dbe6f1", "#a4c0dc"), strict=False)
    ]
    charts = [_forecast(federation, keys)]
    # An error that is certain has no density.
    if uncertain := [e for e in errors if _variances(wind, e.mixture).min() >= 1e-12]:
        is_constant = len(wind.error.mixtures) == 1
        charts.append(
            _one_error(wind, errors[0], keys) if is_constant else _errors(wind, uncertain)
        )
    return charts


def _label(federation: Federation, period: int) -> str:
    wind = federation.wind
    if wind.error.up_to is None:
        return federation.calendar.period(period + 1)
    index = wind.mixture_of_period[period]
    low, high = (0.0, *wind.error.up_to)[index : index + 2]
    return f"forecast {words.percent(low)} to {words.percent(high)}"


def _forecast(federation: Federation, keys: Sequence[Key]) -> Chart:
    wind = federation.wind
    axes = period_axes(federation.calendar, "MW")
    for risk, key in zip(risks_of(federation), keys, strict=True):
        band_mw = (wind.forecast_mw + error_mw for error_mw in wind.total_error_band_mw(risk))
        x, low_mw, high_mw = over_periods(*band_mw)
        axes.fill_between(x, low_mw, high_mw, color=key.colour, linewidth=0)
    axes.plot(*over_periods(wind.forecast_mw), color=INK)
    axes.set_ylim(bottom=min(0.0, axes.get_ylim()[0]))
    note = f"{words.counted(len(wind.names), 'farm')}, {words.number(wind.capacity_mw.sum())} MW"
    return Chart("All farms together", svg_of(axes), [Key("forecast", INK), *keys], note)


def _one_error(wind: Wind, error: Error, keys: Sequence[Key]) -> Chart:
    axes = new_axes(*_AXIS_LABELS)
    for band_mw, key in zip(error.bands_mw, keys, strict=True):
        x, density = _density(wind, error.mixture, band_mw)
        axes.fill_between(x, density, color=key.colour, linewidth=0)
        axes.plot(x, density, color=ACCENT, linewidth=1.4)
    axes.set_ylim(bottom=0)
    components = words.counted(len(error.mixture.weights), "Gaussian component")
    return Chart(
        "Their forecast error", svg_of(axes), keys, f"{components}, the same in each period"
    )


def _errors(wind: Wind, errors: Sequence[Error]) -> Chart:
    some = np.unique(np.linspace(0, len(errors) - 1, _MOST_DENSITIES).round().astype(int))
    axes, keys = new_axes(*_AXIS_LABELS), []
    for index, shade in zip(some, np.linspace(0, 1, len(some)), strict=True):
        error = errors[index]
        keys.append(Key(error.label, to_hex(_SHADES(shade))))
        axes.plot(*_density(wind, error.mixture, error.bands_mw[0]), color=keys[-1].colour, lw=1.5)
    axes.set_ylim(bottom=0)
    note = "by period" if wind.error.up_to is None else "by the forecast, as a share of capacity"
    if len(some) < len(errors):
        note += f"; {len(some)} of {len(errors):,} are drawn"
    return Chart("Their forecast error", svg_of(axes), keys, note)


def _variances(wind: Wind, mixture: Mixture) -> Floats:
    return np.asarray(mixture.covariances @ wind.capacity_mw @ wind.capacity_mw)


def _density(wind: Wind, mixture: Mixture, band_mw: tuple[float, float]) -> tuple[Floats, Floats]:
    x, variances = np.linspace(*band_mw, 300), _variances(wind, mixture)
    bells = np.exp(-((x[:, None] - mixture.means @ wind.capacity_mw) ** 2) / variances / 2)
    return x, 100 * bells @ (mixture.weights / np.sqrt(2 * np.pi * variances))
