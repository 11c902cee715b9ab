"""Step 4: take the rows of a stretch of time, in order, with none repeated or missing."""

import datetime

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Bools, Ints
from ccopf_agents.study.series.timeline import Timeline, date_of


def all_rows(timeline: Timeline, *, gaps: bool = False) -> Ints:
    """With `gaps`, periods may be missing."""
    rows = _in_order(timeline, np.ones(len(timeline.ticks), bool), gaps)
    if timeline.first_period is not None and not gaps:
        _check_day_starts(timeline, rows[0])
    return rows


def rows_of_days(timeline: Timeline, day: datetime.date, count: int) -> Ints:
    """Days that are picked from more must be whole; a file of one day may cover a part."""
    days = timeline.days
    if days is None:
        return all_rows(timeline)
    for absent in np.setdiff1d(day.toordinal() + np.arange(count), days)[:1]:
        raise InputError(
            f"{timeline.table.source} has no rows for {date_of(absent)}. It runs from "
            f"{date_of(days.min())} to {date_of(days.max())}: set `day` to one of those"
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
    chosen = (timeline.ticks >= start) & (timeline.ticks < end)
    nearest = int(np.abs(timeline.ticks - start).argmin())
    if timeline.ticks[nearest] != start:
        raise _missing(timeline, nearest, start - timeline.ticks[nearest])
    rows = _in_order(timeline, chosen)
    if timeline.ticks[rows[-1]] + timeline.steps[rows[-1]] < end:
        raise _missing(timeline, rows[-1], timeline.steps[rows[-1]])
    return rows


def _in_order(timeline: Timeline, chosen: Bools, gaps: bool = False) -> Ints:
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(timeline.ticks[rows], kind="stable")]
    spacing, steps = np.diff(timeline.ticks[rows]), timeline.steps[rows]
    for at in np.flatnonzero(spacing == 0)[:1]:
        hint = _clock_hint(timeline)
        if timeline.days is not None and timeline.table.has_elements:
            hint = f" If the file has places in several time zones, keep those of one zone.{hint}"
        raise timeline.table.error(
            rows[at + 1],
            f"{timeline.label(rows[at + 1])} is repeated; it is also on line "
            f"{timeline.table.lines[rows[at]]}. Keep one row per period.{hint}",
        )
    off_step = (spacing < steps[:-1]) | (spacing % np.minimum(steps[:-1], steps[1:]) > 0)
    for at in np.flatnonzero(off_step)[:1]:
        raise timeline.table.error(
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
    if timeline.days is None:
        return ""
    if timeline.utc_offsets_s is None:
        return (
            " If the clocks changed, give the file's time zone, such as Europe/Berlin "
            "(`time_zone` in a study, --time-zone in fit-wind), or each time's UTC offset."
        )
    if np.ptp(timeline.utc_offsets_s):
        return (
            " If this file has 24 hours also when the clocks change, leave out its time zone, or "
            "give it a fixed time zone, such as +01:00."
        )
    return ""
