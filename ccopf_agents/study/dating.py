"""The dates of a study's periods, as its series files give them."""

from collections.abc import Mapping
from datetime import datetime, timedelta, timezone

import numpy as np

from ccopf_agents.model.arrays import Ints
from ccopf_agents.model.calendar import Calendar, Moment
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S


def calendar_of(files: Mapping[Timeline, Ints], periods: int, period_hours: float) -> Calendar:
    """From the file that tells most. `files` has each one's rows, as period × row.

    A file whose times can be read in two ways gives no dates.
    """
    undated = Calendar(periods, period_hours)
    for timeline in sorted(files, key=lambda t: (not t.is_zoned, not t.has_moments)):
        rows = files[timeline][:, 0]
        if timeline.days is None or timeline.doubt or len(rows) != periods:
            continue
        try:
            calendar = _calendar(timeline, rows, undated)
            days = [time.toordinal() for time in calendar.times]
        except OverflowError, ValueError:  # At the very start or end of the calendar.
            continue
        # Periods that are counted through a day need not have the study's length.
        if days == timeline.days[rows].tolist():
            return calendar
    return undated


def _calendar(timeline: Timeline, rows: Ints, undated: Calendar) -> Calendar:
    local_ticks, offsets_s = timeline.local_ticks[rows], timeline.utc_offsets_s

    def moment(index: int) -> Moment:
        day, tick = divmod(int(local_ticks[index]), timeline.ticks_per_day)
        is_in_seconds = timeline.ticks_per_day == DAY_S
        time = datetime.fromordinal(day) + tick * (
            timedelta(seconds=1) if is_in_seconds else undated.step
        )
        if offsets_s is not None:
            time = time.replace(tzinfo=timezone(timedelta(seconds=int(offsets_s[rows[index]]))))
        return Moment(time.isoformat())

    changes = (np.flatnonzero(np.diff(local_ticks - timeline.ticks[rows])) + 1).tolist()
    return Calendar(undated.periods, undated.period_hours, moment(0), tuple(map(moment, changes)))
