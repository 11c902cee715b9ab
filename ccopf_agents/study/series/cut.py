"""Step 4: take the rows of a stretch of time, with none repeated or missing, as periods."""

import datetime

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_PERIODS
from ccopf_agents.model.arrays import Bools, Ints
from ccopf_agents.study.series.timeline import Timeline, date_of


def all_rows(timeline: Timeline, *, gaps: bool = False) -> Ints:
    """With `gaps`, periods may be missing."""
    if timeline.table.odd_lines:
        raise timeline.table.error_in_lines(timeline.table.odd_lines)
    rows = _in_order(timeline, np.ones(len(timeline.ticks), bool), gaps)
    if timeline.is_counted and not timeline.zone and not gaps:
        _check_day_starts(timeline, rows[0])
    return rows


def rows_of_days(timeline: Timeline, day: datetime.date, count: int) -> Ints:
    """Days that are picked from more must be whole; a file of one day may cover a part."""
    days = timeline.days
    if days is None:
        return all_rows(timeline)
    for absent in np.setdiff1d(day.toordinal() + np.arange(count), days)[:1].tolist():
        raise InputError(
            f"{timeline.table.source} has no rows for {date_of(absent)}. It runs from "
            f"{date_of(int(days.min()))} to {date_of(int(days.max()))}: set `day` to one of those"
            + ("." if count == 1 else ", or take fewer `days`.")
        )
    end = day.toordinal() + count
    chosen = (days >= day.toordinal()) & (days < end)
    if chosen.all() and count == 1:
        return all_rows(timeline)
    rows = _in_order(timeline, chosen)
    _check_day_starts(timeline, rows[0])
    last, step = rows[-1], timeline.steps[rows[-1]]
    if timeline.local_ticks[last] >= end * timeline.ticks_per_day:
        raise timeline.table.error(
            last,
            f"{date_of(end - 1)} has {(days == end - 1).sum()} periods, more than the other "
            f"days. Remove the extra rows.{_clock_hint(timeline)}",
        )
    ends_early = timeline.local_ticks[last] + step < end * timeline.ticks_per_day
    if ends_early and not _runs_on(timeline, last, step):
        raise _missing(timeline, last, step)
    return rows


def rows_between(timeline: Timeline, start: int, end: int) -> Ints:
    """The rows from one tick up to another, all of which must be there."""
    nearest = int(np.abs(timeline.ticks - start).argmin())
    if timeline.ticks[nearest] != start:
        raise _missing(timeline, nearest, start - timeline.ticks[nearest])
    rows = _in_order(timeline, (timeline.ticks >= start) & (timeline.ticks < end))
    if timeline.ticks[rows[-1]] + timeline.steps[rows[-1]] < end:
        raise _missing(timeline, rows[-1], timeline.steps[rows[-1]])
    return rows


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


def _in_order(timeline: Timeline, chosen: Bools, gaps: bool = False) -> Ints:
    rows: Ints = np.flatnonzero(chosen)
    table = timeline.table
    for line, fault in table.odd_lines.items():  # At a day's edge, it leaves a gap.
        if table.lines[rows[0]] < line < table.lines[rows[-1]]:
            raise table.error_in_lines({line: fault})
    rows = rows[np.argsort(timeline.ticks[rows], kind="stable")]
    spacing, steps = np.diff(timeline.ticks[rows]), timeline.steps[rows]
    for at in np.flatnonzero(spacing == 0)[:1]:
        hint = _clock_hint(timeline)
        if timeline.days is not None and any(element for element, _ in table.origins):
            hint = f" If the file has places in several time zones, keep those of one zone.{hint}"
        raise table.error(
            rows[at + 1],
            f"{timeline.label(rows[at + 1])} is repeated; it is also on "
            f"{table.place(table.lines[rows[at]])}. Keep one row per period.{hint}",
        )
    off_step = (spacing < steps[:-1]) | (spacing % np.minimum(steps[:-1], steps[1:]) > 0)
    for at in np.flatnonzero(off_step)[:1]:
        raise table.error(
            rows[at + 1],
            f"{timeline.label(rows[at + 1])} is off the file's step of {steps[at] / 60:g} "
            "minutes. Space the rows evenly.",
        )
    for at in np.flatnonzero(spacing > steps[:-1])[: 0 if gaps else 1]:
        raise _missing(timeline, rows[at + 1], steps[at] - spacing[at])
    return rows


def _check_day_starts(timeline: Timeline, row: int) -> None:
    tick = timeline.local_ticks[row]
    late = tick if timeline.days is None else tick % timeline.ticks_per_day
    if late >= timeline.steps[row] and not _runs_on(timeline, row, -timeline.steps[row]):
        raise _missing(timeline, row, -late)


def _runs_on(timeline: Timeline, row: int, shift: int) -> bool:
    """Whether another day's row is next to this one: some clocks change at midnight."""
    return timeline.utc_offsets_s is not None and timeline.ticks[row] + shift in timeline.ticks


def _missing(timeline: Timeline, row: int, shift: int) -> InputError:
    return timeline.table.error(
        row,
        f"{timeline.label(row, shift)} is missing {'before' if shift < 0 else 'after'} this row. "
        f"Add a row for every period.{_clock_hint(timeline)}",
    )


def _clock_hint(timeline: Timeline) -> str:
    if "/" in timeline.zone and np.ptp(timeline.local_ticks - timeline.ticks):
        return (
            " If this file has 24 hours also when the clocks change, leave out its time zone, or "
            "give it a fixed time zone, such as +01:00."
        )
    if timeline.days is None or timeline.zone:
        return ""
    return (
        " If the clocks changed, give the file's time zone, such as Europe/Berlin "
        "(`time_zone` in a study, --time-zone in fit-wind), or each time's UTC offset."
    )
