"""A history of wind forecasts and actual output, turned into errors per unit of capacity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_FARMS
from ccopf_agents.files.numerals import is_missing
from ccopf_agents.files.paths import locate
from ccopf_agents.files.table import column_key
from ccopf_agents.files.units import SHARES, as_if_in_mw
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.study.series.columns import read_series_table
from ccopf_agents.study.series.cut import all_rows
from ccopf_agents.study.series.place import read_timeline
from ccopf_agents.study.series.schema import DateOrder, SeriesFile, Use
from ccopf_agents.study.series.series import Series
from ccopf_agents.study.series.timeline import Timeline

_ROLE = re.compile(r"(?<![a-z])(forecast|actual)s?(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"(^|[\s_(\[]+)mw[)\]]?$", re.IGNORECASE)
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
    readings: tuple[str, ...]
    """How the forecasts and the actuals were read."""
    notes: tuple[str, ...]


def read_history(
    forecast_file: SeriesFile,
    actual_file: SeriesFile,
    capacity_mw: Mapping[str, float] | float | None,
    date_order: DateOrder | None = None,
    *,
    forecast_columns: Sequence[tuple[str, str]] = (),
    actual_columns: Sequence[tuple[str, str]] = (),
) -> History:
    """Two files with a column per farm, or the same with `NAME_forecast` and `NAME_actual`.

    Values are power if there are capacities, one for all or one for each farm to fit; else shares.
    Columns with other names are given as (farm, column); a lone farm may be "". Several columns of
    one farm are added up.
    """
    names = ["forecast", "actual", *(capacity_mw if isinstance(capacity_mw, Mapping) else ())]
    names += [column for _, column in (*forecast_columns, *actual_columns)]
    is_shared = forecast_file.file == actual_file.file
    forecast = _timeline(forecast_file, names, date_order)
    actual = forecast if actual_file == forecast_file else _timeline(actual_file, names, date_order)
    for timeline in (forecast, actual):  # Rows that are dated alike pair up under either reading.
        if timeline.doubt and not np.array_equal(forecast.ticks, actual.ticks):
            raise Use(forecast_file).asks(timeline.doubt)
    forecasts = _Side("forecast", forecast_file, forecast, forecast_columns, is_shared=is_shared)
    actuals = _Side("actual", actual_file, actual, actual_columns, is_shared=is_shared)
    per_unit = capacity_mw is None
    if not isinstance(capacity_mw, Mapping):
        capacity_mw = {name: capacity_mw or 1.0 for name, _ in forecasts.farms.values()}
    if len(capacity_mw) > MAX_FARMS:
        raise InputError(f"{forecast.table.source} has more than the limit of {MAX_FARMS} farms.")

    forecast, actual = forecasts.series.timeline, actuals.series.timeline
    periods = actual if actual.steps.min() > forecast.steps.max() else forecast
    rows = all_rows(periods, gaps=True)
    planned = forecasts.shares(capacity_mw, per_unit=per_unit)
    produced = actuals.shares(capacity_mw, per_unit=per_unit)
    _check_alike(forecast, actual)
    planned = _mean_per_period(forecast, planned, periods, rows)
    errors = _mean_per_period(actual, produced, periods, rows) - planned
    whole = ~np.isnan(errors).any(axis=1)
    if not whole.any():
        raise InputError(
            f"{forecast.table.source} and {actual.table.source} have no period in common with "
            "every farm's forecast and actual output. Check their dates."
        )
    notes = [
        f"Each {side.role} is the mean of {size} rows."
        for side in (forecasts, actuals)
        if (size := periods.steps.min() // side.series.timeline.steps.min()) > 1
    ]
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
        readings=tuple(s.series.reading("pu" if per_unit else "MW") for s in (forecasts, actuals)),
        notes=tuple(notes),
    )


def _timeline(source: SeriesFile, names: Sequence[str], date_order: DateOrder | None) -> Timeline:
    table = read_series_table(locate(source.file, Path()), names, source.time_column)
    return read_timeline(table, source, date_order)


class _Side:
    """The forecasts, or the actuals."""

    def __init__(
        self,
        role: str,
        source: SeriesFile,
        timeline: Timeline,
        named: Sequence[tuple[str, str]],
        *,
        is_shared: bool,
    ) -> None:
        self.role, self._table = role, timeline.table
        self.farms: dict[str, tuple[str, list[int]]] = {}
        """Each farm's `column_key` → its name and its columns."""
        for farm, column in self._named(named) if named else self._by_title(is_shared=is_shared):
            name = farm or _UNNAMED_FARM
            columns = self.farms.setdefault(column_key(name), (name, []))[1]
            if column in columns or (columns and not named):
                raise self._error(f"two columns of {role}s for {name!r}", "FARM=")
            columns.append(column)
        if not self.farms:
            raise self._error(f"no column of {role}s, such as north_{role}")
        timeline = timeline.at_step_of([c for _, columns in self.farms.values() for c in columns])
        self.series = Series(Use(source), timeline, all_rows(timeline, gaps=True)[:, None], {})

    def shares(self, capacity_mw: Mapping[str, float], *, per_unit: bool) -> Floats:
        """Row × farm, per unit of capacity; NaN where a cell has no value."""
        is_lone = len(capacity_mw) == 1 and list(self.farms) == [_UNNAMED_FARM]
        table, shares = self.series.table, []
        for farm, capacity in capacity_mw.items():
            key = _UNNAMED_FARM if is_lone else column_key(farm)
            if key not in self.farms:
                raise self._error(f"no {self.role}s for {farm!r}", f"{farm}=")
            columns = self.farms[key][1]
            values = np.sum([self._values(c, capacity, per_unit=per_unit) for c in columns], axis=0)
            share, title = values / capacity, " + ".join(repr(table.header[c]) for c in columns)
            is_odd = (share < _PLAUSIBLE_PU[0]) | (share > _PLAUSIBLE_PU[1])
            for row in np.flatnonzero(is_odd)[:1].tolist():
                raise table.error(
                    row,
                    f"column {title} gives {values[row]:g}, outside 0 to {capacity:g}. For values "
                    f"in MW, give the farm's capacity: --capacity {farm}=MW. For others, --unit.",
                )
            if capacity > 20 and not (values > _PLAUSIBLE_PU[1]).any():
                raise InputError(
                    f"{table.source}: column {title} is never above 1 MW. If the values are per "
                    "unit of capacity, leave out --capacity, or add --unit pu."
                )
            shares.append(share)
        return np.column_stack(shares)

    def _values(self, column: int, capacity_mw: float, *, per_unit: bool) -> Floats:
        table, rows = self.series.table, self.series.rows
        given = rows[[not is_missing(table.rows[row][column]) for row in rows.ravel().tolist()]]
        if not len(given):
            raise InputError(f"{table.source}: column {table.header[column]!r} is empty. Fill it.")
        if per_unit and self.series.use.source.unit not in (None, *SHARES):
            raise InputError(f"--unit {self.series.use.source.unit} needs a --capacity in MW.")
        values = np.full(len(table.rows), np.nan)
        series = replace(
            self.series, rows=given, elements=[name for name, _ in self.farms.values()]
        )
        values[given.ravel()] = series.values(column, capacity_mw, per_unit=per_unit)
        return values

    def _named(self, named: Sequence[tuple[str, str]]) -> Iterator[tuple[str, int]]:
        for farm, title in named:
            found = self._table.named(title)
            yield from ((self._table.origins[c][0] if len(found) > 1 else farm, c) for c in found)

    def _by_title(self, *, is_shared: bool) -> Iterator[tuple[str, int]]:
        for column in self._table.value_columns:
            marked = _ROLE.search(title := self._table.header[column])
            if marked[1].lower() == self.role if marked else not is_shared:
                name = _ROLE.sub("", title).strip(" _-:.")
                unit = _UNIT.search(as_if_in_mw(name))
                yield name[: unit and unit.start()].strip(" _-:."), column

    def _error(self, problem: str, farm: str = "") -> InputError:
        choices = self._table.choices(lambda title: f'--{self.role}-column "{farm}{title}"')
        return InputError(f"{self._table.source} has {problem}. {choices}")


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
