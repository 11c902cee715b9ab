"""Step 3: give each row a start and a length, and leave out the rows that are no period."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_number
from ccopf_agents.model.arrays import Bools
from ccopf_agents.study.series.clocks import by_clock
from ccopf_agents.study.series.columns import SeriesTable
from ccopf_agents.study.series.counters import by_counter
from ccopf_agents.study.series.schema import DateOrder
from ccopf_agents.study.series.stamps import TimeColumns
from ccopf_agents.study.series.steps import steps_of_times
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S, Zone

_REAL_TIME_STEP_S = 300


def read_timeline(table: SeriesTable, date_order: DateOrder | None, zone: Zone | None) -> Timeline:
    """`zone` is that of times that carry none, and sets where a day begins."""
    columns = TimeColumns(table, date_order, zone)
    timeline = _placed(columns)
    if zone and timeline.utc_offsets_s is not None:
        timeline = timeline.in_zone(zone)
    skipped = _extra_readings(timeline) | _empty_twins(timeline)
    skipped_ticks = timeline.ticks[skipped].tolist()
    return replace(timeline.only(~skipped), skipped_ticks=skipped_ticks, notes=columns.notes)


def _placed(columns: TimeColumns) -> Timeline:
    """Rows are placed by clock times, else by a counter, else by their dates, else as they come."""
    table, days = columns.table, columns.days
    if columns.clocks:
        return by_clock(columns)
    if columns.counters:
        return by_counter(columns)
    if days is not None:
        return Timeline(table, days * DAY_S, steps_of_times(days * DAY_S), days)
    if table.times and len(table.rows) > 1:
        raise InputError(
            f"{table.source}: the column {table.header[table.times[-1]]!r} does not tell when each "
            "row is. Add a column `period` or `timestamp`."
        )
    return Timeline(table, np.arange(len(table.rows)), first_period=1)


def _extra_readings(timeline: Timeline) -> Bools:
    """A reading between two five-minute steps is skipped."""
    ticks = timeline.ticks
    before = ticks - ticks % _REAL_TIME_STEP_S
    between = (ticks > before) & np.isin(before, ticks) & np.isin(before + _REAL_TIME_STEP_S, ticks)
    return np.asarray(between & (timeline.steps == _REAL_TIME_STEP_S))


def _empty_twins(timeline: Timeline) -> Bools:
    """A row without numbers is skipped if another row has numbers for the same moment.

    So is the empty row for the hour that the clocks skip, which falls on the next hour.
    """
    table, ticks, columns = timeline.table, timeline.ticks.tolist(), timeline.table.value_columns
    counts = Counter(ticks)
    twins = [row for row, tick in enumerate(ticks) if counts[tick] > 1]
    filled = [row for row in twins if any(is_number(table.rows[row][c]) for c in columns)]
    skipped = np.isin(ticks, timeline.ticks[filled])
    skipped[filled] = False
    return skipped
