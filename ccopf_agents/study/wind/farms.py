"""A study's wind: its farms, their forecasts and the error's mixture."""

from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.paths import locate
from ccopf_agents.files.table import column_key
from ccopf_agents.files.yaml_file import Document, Place
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.wind import Wind
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.series.read import SeriesFiles
from ccopf_agents.study.series.schema import SeriesFile
from ccopf_agents.study.series.series import Series
from ccopf_agents.study.wind.mixture import read_wind_error, wind_error_of
from ccopf_agents.study.wind.schema import Farm, WindSection

_ROUNDING = 1e-6


def farm_buses(section: WindSection | None, case: Case, document: Document) -> dict[str, int]:
    """Each farm's bus."""
    buses: dict[str, int] = {}
    for position, farm in enumerate(section.farms if section else ()):
        place = ("wind", "farms", position)
        if not (farm.name.strip() and farm.name.isprintable()):
            raise document.error(
                (*place, "name"), "is empty or has a control character. Rename it."
            )
        if farm.name in buses:
            raise document.error(
                (*place, "name"), f"two farms are called {farm.name!r}. Rename one."
            )
        if farm.bus not in case.buses.number:
            raise document.error(
                (*place, "bus"), f"{case.source} has no bus {farm.bus} in service. Choose another."
            )
        buses[farm.name] = farm.bus
    return buses


def read_wind(
    section: WindSection | None, periods: int, files: SeriesFiles, document: Document, folder: Path
) -> Wind:
    if section is None:
        return Wind.none(periods)
    farms = section.farms
    names = tuple(farm.name for farm in farms)
    forecasts = [
        _forecast(farm, periods, files, document, ("wind", "farms", position))
        for position, farm in enumerate(farms)
    ]
    if isinstance(section.error, str):
        error = read_wind_error(locate(section.error, folder), names, periods, files.notes)
    else:
        error = wind_error_of(section.error, len(farms), periods, document, ("wind", "error"))
    if any(max(np.abs(m.means).max(), m.covariances.max()) > 1 for m in error.mixtures):
        files.notes.append(
            "wind.error is larger than a farm's capacity. It is per unit of capacity, not in MW."
        )
    return Wind(
        names=names,
        capacity_mw=np.array([farm.capacity_mw for farm in farms]),
        power_factor=np.array([farm.power_factor for farm in farms]),
        forecast=np.array(forecasts),
        error=error,
    )


def _forecast(
    farm: Farm, periods: int, files: SeriesFiles, document: Document, place: Place
) -> Floats:
    """Per unit of capacity."""
    profile = farm.forecast or farm.forecast_mw
    if profile is None or (farm.forecast and farm.forecast_mw):
        raise document.error(
            place, "give either `forecast` (per unit of capacity) or `forecast_mw`."
        )
    in_mw = farm.forecast is None
    place = (*place, "forecast_mw" if in_mw else "forecast")
    if isinstance(profile, str | SeriesFile):
        series = files.open(profile, str(place[-1]), [farm.name], ["forecast"])
        column = _farm_column(series, farm.name, in_mw=in_mw)
        values = series.values(column, farm.capacity_mw, per_unit=not in_mw)
    else:
        values = np.array(profile)
    if len(values) != periods:
        raise document.error(
            place,
            f"has {len(values)} periods, but load_profile has {periods}. Give every series the "
            "same length.",
        )
    full = farm.capacity_mw if in_mw else 1.0
    for period in np.flatnonzero((values < 0) | (values > full * (1 + _ROUNDING)))[:1]:
        if in_mw:
            fix = f"Keep it between 0 and the capacity of {full:g} MW."
        else:
            fix = "Keep it between 0 and 1 of capacity; for MW, call the key `forecast_mw`."
        raise document.error(place, f"is {values[period]:g} in period {period + 1}. {fix}")
    return values / full


def _farm_column(series: Series, name: str, *, in_mw: bool) -> int:
    if series.column is not None:
        return series.column
    exact = [column for column, title in series.titles.items() if title == name]
    if len(exact) == 1:
        return exact[0]
    has_unit = in_mw or series.use.source.unit
    find, unit = (series.find, "mw") if has_unit else (series.table.find, "pu")
    for stems in () if series.use.source.column else ([name, f"{name} forecast"], ["forecast"]):
        if (column := find(*stems, *(f"{stem} {unit}" for stem in stems))) is not None:
            return column
    has_mw = any(column_key(title).endswith("mw") for title in series.titles.values())
    fix = "For MW, call the key `forecast_mw`. " if has_mw and not in_mw else ""
    raise InputError(
        f"{series.table.source} has no column for the farm {name!r}. {fix}{series.choices()}"
    )
