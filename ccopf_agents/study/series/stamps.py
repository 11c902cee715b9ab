"""Step 2: every way in which a table's time columns could place its rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, timezone
from statistics import median_high

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_number, parse_number
from ccopf_agents.files.table import RowError
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.columns import SeriesTable, named_for_ends, time_kind
from ccopf_agents.study.series.dates import Stamps, read_stamps
from ccopf_agents.study.series.schema import DateOrder, SeriesFile
from ccopf_agents.study.series.timeline import Timeline, carried_on, steps_of_times
from ccopf_agents.study.series.zones import (
    DAY_S,
    HOUR_S,
    Zone,
    instants_s,
    split_zone,
    zone_named,
    zone_shown,
)


class TimeColumns:
    """A table's columns of dates, of clock times, and of the numbers of hours or periods."""

    def __init__(self, table: SeriesTable, source: SeriesFile, order: DateOrder | None) -> None:
        self._table, self._source, self._date_order = table, source, order
        self._row_zones = _zone_column(table)
        self._dates = self._joined("{}-{}-{}", "year", "month", "day")
        self._clocks: list[Stamps] = []
        self._counters: list[int] = []
        read_apart = ["year", "month", "minute", "zone"] + ["day"] * bool(self._dates)
        for column in table.period_columns:
            if time_kind(table.header[column]) not in read_apart:
                self._add(column)
        self._clocks = self._clocks or self._joined("{}:{:02}", "hour", "minute")

    def timelines(self) -> Iterator[Timeline]:
        """By each clock, then by the finest counter, else by dates. Ends are not yet shifted."""
        table = self._table
        for stamps in self._clocks:
            for dates in (self._dates if stamps.days is None else []) or [stamps]:
                yield self._by_clock(stamps, dates)
        counters = sorted(self._counters, key=lambda column: -len(set(table.texts(column))))
        for column in [table.declared] if table.declared in counters else counters[:1]:
            try:
                dated = [self._by_counter(column, dates) for dates in self._dates]
                yield from dated or [self._by_counter(column)]
            except RowError:
                if column == table.declared or not self._clocks:
                    raise
        for column, days, *_ in () if self._clocks or counters else self._dates:
            ticks = np.asarray(days) * DAY_S
            yield Timeline(table, (column,), ticks, steps_of_times(ticks), days)

    def _add(self, column: int) -> None:
        """A column that is not needed, not named for a time and not readable is a remark."""
        table, kind = self._table, time_kind(self._table.header[column])
        is_named = bool(kind) or column in (0, table.declared)
        typical = table.rows[len(table.rows) // 2][column]
        # Larger numbers are dates: a spreadsheet's, or Unix time.
        is_count = is_number(typical) and abs(parse_number(typical, ".") or 0) < 30_000
        if is_named and is_count and kind != "day":
            self._counters.append(column)
            return
        try:
            stamps = self._read(column, table.texts(column))
        except InputError as error:
            is_odd = isinstance(error, RowError) and 10 * len(error.faults) < len(table.rows)
            is_needed = not self._clocks and not (self._counters and self._dates)
            if is_needed or ((is_named or is_odd) and table.declared is None):
                raise
            return
        has_clock = stamps.days is None or stamps.clock_s.any()  # Midnight alone is a date.
        (self._clocks if has_clock else self._dates).append(stamps)

    def _joined(self, form: str, *kinds: str) -> list[Stamps]:
        """A date or a time whose parts stand in columns of their own, if the table has them."""
        column_of = {time_kind(self._table.header[c]): c for c in reversed(self._table.times)}
        if not column_of.keys() >= set(kinds):
            return []
        parts = [self._table.integers(column_of[kind]).tolist() for kind in kinds]
        return [self._read(column_of[kinds[0]], list(map(form.format, *parts, strict=True)))]

    def _read(self, column: int, cells: Sequence[str]) -> Stamps:
        zones = [zone_shown(self._table, [column]), self._row_zones[0], self._source.zone]
        return read_stamps(self._table, column, cells, self._date_order, zones)

    def _zones(self, columns: Sequence[int], in_cells: Sequence[Zone | None]) -> list[Zone | None]:
        """Each row's zone. An offset in a row stands, and so does UTC in the file's words."""
        given, shown = self._source.zone, zone_shown(self._table, columns, self._source.zone)
        # Another label may be loose, as EST is for New York's clock, so `time_zone` overrules it.
        zones = [shown if str(shown).startswith("UTC") else given or shown] * len(self._row_zones)
        for row, zone in (*enumerate(self._row_zones), *enumerate(in_cells)):
            if zone:
                zones[row] = zone if isinstance(zone, timezone) else given or zone
        return zones

    def _by_clock(self, stamps: Stamps, dates: Stamps) -> Timeline:
        """Times are ends if the column has 24:00 for 00:00, or is named for ends."""
        table, columns, days = self._table, (stamps.column, dates.column), dates.days
        clock_s = self._with_closing_midnights(stamps.clock_s, days)
        ending = False if stamps.spans else named_for_ends(" ".join(table.labels[stamps.column]))
        if DAY_S in clock_s and (clock_s == DAY_S).sum() >= (clock_s == 0).sum():
            ending = True
        local_s = clock_s if days is None else days * DAY_S + clock_s
        zones = [] if days is None else self._zones(columns, stamps.zones)
        if any(zones) and None in zones:
            has_few = 2 * zones.count(None) > len(zones)
            odd = [n for n, zone in zip(table.lines, zones, strict=True) if bool(zone) == has_few]
            fault = f"this time has {'a' if has_few else 'no'} UTC offset, unlike others."
            raise table.error_in_lines(dict.fromkeys(odd, fault))
        ticks = instants_s(local_s, zones) if any(zones) else local_s
        return Timeline(
            table,
            columns,
            ticks,
            steps_s=steps_of_times(ticks),
            days=None if days is None else local_s // DAY_S,
            utc_offsets_s=local_s - ticks if any(zones) else None,
            zone=" and ".join(sorted(str(zone) for zone in set(zones) if zone)),
            ending=ending,
            spans=stamps.spans,
        )

    def _by_counter(self, column: int, dates: Stamps | None = None) -> Timeline:
        """Rows are numbered through the file or, if it has dates, within each date."""
        table, days = self._table, dates and dates.days
        numbers, title = table.integers(column), table.header[column]
        for row in np.flatnonzero((numbers < 0) | (numbers > 10**9))[:1].tolist():
            raise table.error(row, f"{numbers[row]} is not a period. Number them 1, 2 and so on.")
        if hourly := time_kind(title) == "hour":
            numbers = self._with_closing_midnights(numbers * HOUR_S, days) // HOUR_S
        first = int(2 * (numbers == 0).sum() < (numbers == 1).sum().clip(1))  # A stray 0 aside.
        steps_s = np.full_like(numbers, HOUR_S) if hourly else None
        ticks = (numbers - first) * (HOUR_S if hourly else 1)
        counted = Timeline(table, (column,), ticks, steps_s, first_period=first, ending=False)
        if dates is None or days is None:
            return counted
        # Counted from 1, a number is its period's end. The hour that ends at 0 is the day before's.
        stamps, columns = self._source.stamps, (column, dates.column)
        ending = int(stamps == "end" if stamps and hourly else first or bool(named_for_ends(title)))
        zones = set(self._zones(columns, ()))
        zone = zones.pop() if len(zones) == 1 else self._source.zone  # EST and EDT differ.
        counted = replace(counted, columns=columns, first_period=ending)
        return _within_dates(counted, days, zone, first - ending)

    def _with_closing_midnights(self, clock_s: Ints, days: Ints | None) -> Ints:
        """00:00 is read as 24:00 if it stands next to the last time of its date, not the first."""
        closing_s = np.where(clock_s == 0, DAY_S, clock_s)
        is_same_date = slice(None) if days is None else np.diff(days) == 0
        # From row to row, 01:00 ... 23:00, 00:00 travels 45 hours, and with 24:00 only 23.
        as_24, as_0 = (np.abs(np.diff(s))[is_same_date].sum() for s in (closing_s, clock_s))
        return closing_s if as_24 < 0.7 * as_0 and self._source.stamps != "start" else clock_s


def _zone_column(table: SeriesTable) -> list[Zone | None]:
    """Each row's entry in a column `Time Zone`, if there is one."""
    columns = [column for column in table.times if time_kind(table.header[column]) == "zone"]
    cells = table.texts(columns[-1]) if columns else [""] * len(table.rows)
    zones = {}
    for cell in filter(None, dict.fromkeys(cells)):
        try:
            zones[cell] = split_zone(cell)[1] or zone_named(cell)
        except ValueError as error:
            raise table.error(cells.index(cell), str(error)) from None
    return list(map(zones.get, cells))


def _within_dates(counted: Timeline, days: Ints, zone: Zone | None, shift: int) -> Timeline:
    """The rows' numbers start anew on each date. `shift` moves them by whole periods."""
    slots = counted.ticks // counted.steps
    dates, date_of_row = np.unique(days, return_inverse=True)
    counts = np.zeros_like(dates)
    np.maximum.at(counts, date_of_row, slots + 1)  # Each date's highest number.
    zones = [zone or UTC] * len(dates)
    midnights = instants_s(dates * DAY_S, zones)
    lengths_s = instants_s((dates + 1) * DAY_S, zones) - midnights
    hourly = counted.steps_s is not None
    date_steps_s = _date_steps(counts.tolist(), lengths_s.tolist(), hourly=hourly)
    if date_steps_s is None:  # The periods' length is unknown, so the ticks are periods.
        per_day = median_high(counts.tolist())
        return replace(counted, ticks=days * per_day + slots, days=days, ticks_per_day=per_day)

    slots, steps_s = slots + shift, date_steps_s[date_of_row]
    local_s = days * DAY_S + slots * steps_s
    days = local_s // DAY_S if shift else days
    timeline = replace(counted, ticks=local_s, steps_s=steps_s, days=days)
    if zone is None:
        return timeline
    # On a day of 23 hours, the periods are either counted through, 1 to 23, or named after the
    # clock, 1, 2, 4 to 24. They are counted through if the highest number fills the day.
    fills_day = (counts * date_steps_s == lengths_s)[date_of_row]
    through = midnights[date_of_row] + slots * steps_s
    ticks = np.where(fills_day, through, instants_s(local_s, [zone] * len(local_s)))
    return replace(timeline, ticks=ticks, zone=str(zone)).in_zone(zone)


def _date_steps(counts: list[int], lengths_s: list[int], *, hourly: bool) -> Ints | None:
    """A date's step is its length over its number of periods: 96 in 24 hours are quarter hours.

    Unless most dates show a step in this way, it is an hour if `hourly`, and else unknown.
    """
    shown: list[int | None] = []
    last_s = HOUR_S
    for count, length_s in zip(counts, lengths_s, strict=True):
        step_s, rest_s = divmod(length_s, count)
        if rest_s or not step_s or HOUR_S % step_s:
            shown.append(None)
        else:  # A date that is cut short must not pass for one of longer periods.
            shown.append(min(step_s, last_s))
            last_s = step_s
    if shown.count(None) > len(shown) / 2:
        return np.full(len(shown), HOUR_S) if hourly else None
    return carried_on(shown, HOUR_S)
