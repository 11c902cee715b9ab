"""A history of wind forecasts and actual output, turned into errors per unit of capacity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_FARMS
from ccopf_agents.files.numerals import is_missing
from ccopf_agents.files.table import column_key
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.study.series.columns import SeriesTable, read_series_table
from ccopf_agents.study.series.cut import all_rows
from ccopf_agents.study.series.place import read_timeline
from ccopf_agents.study.series.schema import DateOrder
from ccopf_agents.study.series.timeline import Timeline, unit_of
from ccopf_agents.study.series.zones import Zone

_ROLE = re.compile(r"(?<![a-z])(forecast|actual)s?(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"(^|[\s_(\[]+)(mw|pu|p\.u\.)[)\]]?$", re.IGNORECASE)
_UNNAMED_FARM = "wind"
# Meters show a little over the rating, and a little below zero at a standstill.
_PLAUSIBLE_PU = (-0.1, 1.1)


@dataclass(frozen=True, eq=False)
class History:
    farms: tuple[str, ...]
    capacity_mw: Floats
    """All 1 for a history per unit."""
    errors: Floats
    """Period × farm: actual minus forecast, per unit of capacity."""
    levels: Floats
    """Each period's total forecast over the total capacity."""
    days: Ints
    """Each period's day, counted from 0."""
    notes: tuple[str, ...]


def read_history(
    forecast_file: Path,
    actual_file: Path | None,
    capacity_mw: Mapping[str, float] | float | None,
    date_order: DateOrder | None = None,
    *,
    zone: Zone | None = None,
    forecast_columns: Sequence[tuple[str, str]] = (),
    actual_columns: Sequence[tuple[str, str]] = (),
) -> History:
    """Two files with a column per farm, or one with `NAME_forecast` and `NAME_actual`.

    Values are MW if there are capacities, one for all or one for each farm to fit; else per unit.
    Columns with other names are given as (farm, column); a lone farm may be "".
    """
    names = ["forecast", "actual", *(capacity_mw if isinstance(capacity_mw, Mapping) else ())]
    names += [column for _, column in (*forecast_columns, *actual_columns)]
    forecast = actual = read_timeline(read_series_table(forecast_file, names), date_order, zone)
    if actual_file:
        actual = read_timeline(read_series_table(actual_file, names), date_order, zone)
    forecasts = _farm_columns(forecast.table, "forecast", forecast_columns, actual is forecast)
    actuals = _farm_columns(actual.table, "actual", actual_columns, actual is forecast)
    if not isinstance(capacity_mw, Mapping):
        capacity_mw = {name: capacity_mw or 1.0 for name, _ in forecasts.values()}
    if len(capacity_mw) > MAX_FARMS:
        raise InputError(f"{forecast.table.source} has more than the limit of {MAX_FARMS} farms.")

    forecast = forecast.at_step_of([column for _, column in forecasts.values()])
    actual = actual.at_step_of([column for _, column in actuals.values()])
    periods = actual if actual.steps.min() > forecast.steps.max() else forecast
    rows = all_rows(periods, gaps=True)
    planned = _per_unit(forecast, forecasts, "forecast", capacity_mw)
    produced = _per_unit(actual, actuals, "actual", capacity_mw)
    _check_alike(forecast, actual)
    planned = _mean_per_period(forecast, planned, periods, rows)
    errors = _mean_per_period(actual, produced, periods, rows) - planned
    whole = ~np.isnan(errors).any(axis=1)
    if not whole.any():
        raise InputError(
            f"{forecast.table.source} and {actual.table.source} have no period in common with "
            "every farm's forecast and actual output. Check their dates."
        )
    notes = list(_notes_on(forecast, forecasts, "forecast", periods))
    notes += _notes_on(actual, actuals, "actual", periods)
    if not forecast.table.times:
        notes.append("The history has no time column; every 24 rows are taken for a day.")
    if not whole.all():
        notes.append(f"{(~whole).sum():,} periods are left out, as a value is missing.")
    days = np.arange(len(rows)) // 24 if periods.days is None else periods.days[rows]
    capacities_mw = np.array(list(capacity_mw.values()))
    return History(
        farms=tuple(capacity_mw),
        capacity_mw=capacities_mw,
        errors=errors[whole],
        levels=(planned[whole] @ capacities_mw / capacities_mw.sum()).clip(0, 1),
        days=np.unique(days[whole], return_inverse=True)[1],
        notes=tuple(dict.fromkeys(notes)),
    )


def _farm_columns(
    table: SeriesTable, role: str, named: Sequence[tuple[str, str]], shared: bool
) -> dict[str, tuple[str, int]]:
    """Each farm's `column_key` → its name and its column of forecasts or of actuals."""
    pairs = []
    for farm, title in named:
        found = table.named(title)
        pairs += [(table.origins[c][0] if len(found) > 1 else farm, c) for c in found]
    for column in () if named else table.value_columns:
        marked = _ROLE.search(title := table.header[column])
        if marked[1].lower() == role if marked else not shared:
            pairs.append(
                (_UNIT.sub("", _ROLE.sub("", title).strip(" _-:.")).strip(" _-:."), column)
            )
    columns: dict[str, tuple[str, int]] = {}
    for farm, column in pairs:
        name = farm or _UNNAMED_FARM
        if columns.setdefault(column_key(name), (name, column))[1] != column:
            raise InputError(
                f"{table.source} has two columns of {role}s for {name!r}. "
                f"{table.choices(f'--{role}-column FARM=NAME')}"
            )
    if not columns:
        raise InputError(
            f"{table.source} has no column of {role}s, such as north_{role}. "
            f"{table.choices(f'--{role}-column NAME')}"
        )
    return columns


def _per_unit(
    timeline: Timeline,
    columns: Mapping[str, tuple[str, int]],
    role: str,
    capacity_mw: Mapping[str, float],
) -> Floats:
    """Row × farm; NaN where a cell has no value."""
    table, values = timeline.table, []
    for farm, capacity in capacity_mw.items():
        lone = len(capacity_mw) == 1 and list(columns) == [_UNNAMED_FARM]
        key = _UNNAMED_FARM if lone else column_key(farm)
        if key not in columns:
            choices = table.choices(f"--{role}-column {farm}=NAME")
            raise InputError(f"{table.source} has no {role}s for {farm!r}. {choices}")
        column = columns[key][1]
        given = np.flatnonzero([not is_missing(cell) for cell in table.texts(column)])
        if not len(given):
            raise InputError(f"{table.source}: column {table.header[column]!r} is empty. Fill it.")
        share = np.full(len(table.rows), np.nan)
        share[given] = timeline.values(column, given) / capacity
        for row in np.flatnonzero((share < _PLAUSIBLE_PU[0]) | (share > _PLAUSIBLE_PU[1]))[:1]:
            raise table.error(
                row,
                f"column {table.header[column]!r} holds {table.rows[row][column]}, outside 0 to "
                f"{capacity:g}. For values in MW, give the farm's capacity: --capacity {farm}=MW.",
            )
        if capacity > 20 and not (share * capacity > _PLAUSIBLE_PU[1]).any():
            raise InputError(
                f"{table.source}: column {table.header[column]!r} is never above 1 MW. If the "
                "values are per unit of capacity, leave out --capacity."
            )
        values.append(share)
    return np.column_stack(values)


def _check_alike(forecast: Timeline, actual: Timeline) -> None:
    sources = f"{forecast.table.source} and {actual.table.source}"
    if actual.days is None and actual.steps_s is None and len(actual.ticks) != len(forecast.ticks):
        raise InputError(
            f"{sources} have no dates and differ in length, so their rows cannot be paired. "
            "Add timestamps."
        )
    finer, longer = sorted((forecast.steps, actual.steps), key=np.min)
    if (
        (actual.days is None) != (forecast.days is None)
        or (actual.steps_s is None) != (forecast.steps_s is None)
        or actual.ticks_per_day != forecast.ticks_per_day
        or (longer % np.gcd.reduce(finer)).all()
    ):
        raise InputError(
            f"{sources} tell the time differently, so their rows cannot be paired. Write "
            "times alike in both, with a whole number of the finer rows in each longer one."
        )
    if (actual.utc_offsets_s is None) != (forecast.utc_offsets_s is None):
        raise InputError(f"Only one of {sources} has a time zone. Give the other's: --time-zone.")


def _mean_per_period(timeline: Timeline, values: Floats, periods: Timeline, rows: Ints) -> Floats:
    """A `timeline`'s `values` averaged over the `rows` of `periods`; NaN if a part is missing."""
    parts = all_rows(timeline, gaps=True)
    starts, lengths = periods.ticks[rows], periods.steps[rows]
    period = np.searchsorted(starts, timeline.ticks[parts], side="right") - 1
    # A row counts for the period that it lies wholly within.
    ends = (timeline.ticks + timeline.steps)[parts]
    within = (period >= 0) & (ends <= (starts + lengths)[period])
    parts, period = parts[within], period[within]
    means = np.zeros((len(rows), values.shape[1]))
    np.add.at(means, period, values[parts] * (timeline.steps[parts] / lengths[period])[:, None])
    means[np.bincount(period, timeline.steps[parts], len(rows)) < lengths] = np.nan
    return means


def _notes_on(
    timeline: Timeline, columns: Mapping[str, tuple[str, int]], role: str, periods: Timeline
) -> Iterator[str]:
    yield from timeline.notes
    if (size := periods.steps.min() // timeline.steps.min()) > 1:
        yield f"Each {role} is the mean of {size} rows."
    units = {unit_of(timeline.table.header[column]) for _, column in columns.values()}
    for unit in sorted(units - {"MW"}):
        yield f"Values in {unit} are converted to MW."
