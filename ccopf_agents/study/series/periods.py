"""Step 5: group the rows into periods, and tell the user how."""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_PERIODS
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S


def group(timeline: Timeline, rows: Ints, period_hours: float | None, days: int) -> Ints:
    """Period × the rows that are averaged into it. A longer row stands there several times."""
    source, steps = timeline.table.source, timeline.steps[rows]
    finest = int(np.gcd.reduce(steps))
    size = 1 if timeline.steps_s is None else _period_s(source, steps, period_hours) // finest
    rows = np.repeat(rows, steps // finest)
    if len(rows) % size:
        raise InputError(
            f"{source}: {len(rows)} rows do not fill whole periods of {size} rows each. Add "
            "the missing rows, or change `period_hours`."
        )
    if len(rows) // size > MAX_PERIODS:
        fix = "Shorten it" if timeline.days is None else "Pick one `day`"
        fix = "Take fewer `days`" if days > 1 else fix
        raise InputError(
            f"{source} has {len(rows) // size:,} periods, more than the limit of "
            f"{MAX_PERIODS:,}. {fix}, or set a longer `period_hours`."
        )
    return rows.reshape(-1, size)


def _period_s(source: str, steps_s: Ints, period_hours: float | None) -> int:
    """A period holds a whole number of the longest rows."""
    period_s = 3600 * period_hours if period_hours else int(np.gcd.reduce(steps_s))
    longest_s = int(steps_s.max())
    ratio = period_s / longest_s
    if abs(ratio - round(ratio)) > 5e-3 * ratio:  # Five minutes are written 0.0833 hours.
        raise InputError(
            f"{source} has rows of {longest_s / 60:g} minutes, which cannot make periods of "
            f"{period_s / 60:g} minutes. Set `period_hours` to {longest_s / 3600:g} or a "
            "multiple of it."
        )
    return round(ratio) * longest_s


def notes_on_rows(timeline: Timeline, periods: Ints) -> Iterator[str]:
    """What a user might not expect of the rows in the `periods` that `group` gave."""
    source, first, last = timeline.table.source, periods[0, 0], periods[-1, -1]
    start, end = timeline.ticks[first], timeline.ticks[last] + timeline.steps[last]
    if skipped := sum(start < tick < timeline.ticks[last] for tick in timeline.skipped_ticks):
        yield f"{source}: rows between the periods, or empty twins, are skipped: {skipped}."
    if timeline.has_moments and not timeline.is_zoned and (end - start) % DAY_S:
        yield f"{source} covers {(end - start) / 3600:g} hours, which is not whole days."
    moves = np.diff(periods.ravel())
    if timeline.steps_s is not None and (moves > 0).any() and (moves < 0).any():
        yield (
            f"{source}: the rows are out of order, and are sorted. If a 00:00 closes its day, or "
            "an hour occurs twice, only the order can tell: then put the file in order of time."
        )
    if not timeline.table.times:
        yield f"{source} has no period or time column; each row is one period."
    if periods.shape[1] > 1:
        yield f"{source}: each period is the mean of {periods.shape[1]} rows."


def notes_on_length(timeline: Timeline, periods: Ints) -> Iterator[str]:
    """For a study that sets no `period_hours`, if they may not be hours."""
    source, step = timeline.table.source, timeline.steps[periods[0, 0]]
    if timeline.steps_s is not None and step != 3600:
        yield f"{source} sets the period's length: {step / 60:g} minutes."
    if 25 < timeline.ticks_per_day < DAY_S:
        yield (
            f"{source} has {timeline.ticks_per_day} periods a day, which does not show their "
            "length. Set `period_hours`, or give its `time_zone` if the clocks change."
        )
