"""Place rows by a column that numbers the hours or periods."""

import datetime
from statistics import median_high
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.columns import marks_ends, time_kind
from ccopf_agents.study.series.stamps import TimeColumns
from ccopf_agents.study.series.steps import steps_of_counts
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S, HOUR_S, Zone, instants_s


class _Counter(NamedTuple):
    title: str
    slots: Ints
    """Each row's number, counted from 0."""
    first: int
    """What the file counts from."""
    hourly: bool


def by_counter(columns: TimeColumns) -> Timeline:
    """Rows are numbered through the file or, if it has dates, within each date."""
    table, counter = columns.table, _finest_counter(columns)
    if columns.days is not None:
        return _within_dates(columns, columns.days, counter)
    if counter.hourly:
        steps_s = np.full_like(counter.slots, HOUR_S)
        return Timeline(table, counter.slots * HOUR_S, steps_s, first_period=counter.first)
    return Timeline(table, counter.slots, first_period=counter.first)


def _finest_counter(columns: TimeColumns) -> _Counter:
    """Of several counters, the finest is read."""
    table = columns.table
    column = max(columns.counters, key=lambda counter: len(set(table.texts(counter))))
    numbers, title = table.integers(column), table.header[column]
    for row in np.flatnonzero((numbers < 0) | (numbers > 10**9))[:1]:
        raise table.error(row, f"{numbers[row]} is not a period. Number them 1, 2, 3 and so on.")
    if hourly := time_kind(title) == "hour":
        numbers = columns.with_closing_midnights(title, numbers * HOUR_S, columns.days) // HOUR_S
    first = 0 if 0 in numbers else 1
    return _Counter(title, numbers - first, first, hourly)


def _within_dates(columns: TimeColumns, days: Ints, counter: _Counter) -> Timeline:
    table, zone = columns.table, columns.common_zone(counter.title)
    slots, first = counter.slots, counter.first
    dates, date_of_row = np.unique(days, return_inverse=True)
    counts = np.zeros_like(dates)
    np.maximum.at(counts, date_of_row, slots + 1)  # Each date's highest number.
    midnights = _midnights(dates, zone)
    lengths_s = _midnights(dates + 1, zone) - midnights
    date_steps_s = steps_of_counts(counts.tolist(), lengths_s.tolist(), counter.hourly)
    if date_steps_s is None:  # The periods' length is unknown, so the ticks are periods.
        per_day = median_high(counts.tolist())
        return Timeline(table, days * per_day + slots, None, days, per_day, first)

    if first == 0 and marks_ends(counter.title):  # The hour that ends at 0 is the day before's.
        slots, first = slots - 1, 1
    steps_s = date_steps_s[date_of_row]
    local_s = days * DAY_S + slots * steps_s
    if zone is None:
        return Timeline(table, local_s, steps_s, days - (slots < 0), first_period=first)

    # On a day of 23 hours, the periods are either counted through, 1 to 23, or named after the
    # clock, 1, 2, 4 to 24. They are counted through if the highest number fills the day.
    fills_day = (counts * date_steps_s == lengths_s)[date_of_row]
    counted = midnights[date_of_row] + slots * steps_s
    named = instants_s(local_s, [zone] * len(local_s))
    return Timeline(table, np.where(fills_day, counted, named), steps_s).in_zone(zone)


def _midnights(dates: Ints, zone: Zone | None) -> Ints:
    return instants_s(dates * DAY_S, [zone or datetime.UTC] * len(dates))
