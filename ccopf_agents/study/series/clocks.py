"""Place rows by a column of clock times: the best one, if a file has several."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.columns import marks_ends
from ccopf_agents.study.series.dates import Stamps
from ccopf_agents.study.series.stamps import TimeColumns
from ccopf_agents.study.series.steps import steps_of_times
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S, HOUR_S, instants_s


@dataclass(frozen=True, eq=False)
class _Clock:
    """One column of clock times, as seconds."""

    local_s: Ints
    ticks: Ints
    """In UTC if it is `zoned`, and else the same as `local_s`."""
    dated: bool
    zoned: bool
    ending: bool
    """Whether the times are the ends of the periods."""


def by_clock(columns: TimeColumns) -> Timeline:
    clock = _best([_clock(columns, stamps) for stamps in columns.clocks])
    starts, offsets_s = clock.ticks, clock.local_s - clock.ticks
    steps_s = steps_of_times(clock.ticks, clock.ending)
    if clock.ending and steps_s is not None:
        starts = clock.ticks - steps_s
        # A period that ends as the clocks go forward starts on the old clock.
        offset_at = dict(zip(clock.ticks.tolist(), offsets_s.tolist(), strict=True))
        offsets_s = np.minimum(offsets_s, [offset_at.get(s, DAY_S) for s in starts.tolist()])
    days = (starts + offsets_s) // DAY_S if clock.dated else None
    utc_offsets_s = offsets_s if clock.zoned else None
    return Timeline(columns.table, starts, steps_s, days, utc_offsets_s=utc_offsets_s)


def _clock(columns: TimeColumns, stamps: Stamps) -> _Clock:
    days, zones = stamps.days, stamps.zones
    clock_s = columns.with_closing_midnights(stamps.title, stamps.clock_s, days)
    ending = _holds_ends(stamps, clock_s)
    if days is None:
        return _Clock(clock_s, clock_s, dated=False, zoned=False, ending=ending)
    local_s = days * DAY_S + clock_s
    if not any(zones):
        return _Clock(local_s, local_s, dated=True, zoned=False, ending=ending)
    if None in zones:
        message = "this time has no UTC offset, unlike others. Add it."
        raise columns.table.error(zones.index(None), message)
    return _Clock(local_s, instants_s(local_s, zones), dated=True, zoned=True, ending=ending)


def _holds_ends(stamps: Stamps, clock_s: Ints) -> bool:
    """A time is the start of its period, unless the column has a 24:00 or is named for ends."""
    return DAY_S in clock_s or (marks_ends(stamps.title) and not stamps.spans)


def _best(clocks: list[_Clock]) -> _Clock:
    """Of several columns of clock times, the first that tells the rows apart is read.

    One with dates goes first, and starts go before ends.
    """
    distinct = {clock: len(np.unique(clock.local_s)) for clock in clocks}
    clocks = [clock for clock in clocks if distinct[clock] > max(distinct.values()) / 2]
    best = min(clocks, key=lambda clock: (not clock.dated, _is_one_step_ahead(clock, clocks)))
    return best if best.zoned else _zoned_by_twin(best, clocks)


def _is_one_step_ahead(clock: _Clock, clocks: list[_Clock]) -> bool:
    """Times that are one step ahead of another column's are the ends to its starts."""
    others = [other for other in clocks if other is not clock and other.zoned == clock.zoned]
    return any(np.mean(clock.ticks - c.ticks == steps_of_times(c.ticks)) > 0.5 for c in others)


def _zoned_by_twin(clock: _Clock, clocks: list[_Clock]) -> _Clock:
    """Local times take their UTC offset from a column with the same moments in a known zone."""
    for twin in clocks:
        offsets_s = clock.local_s - twin.ticks
        could_be_a_zone = np.ptp(offsets_s) <= HOUR_S and np.abs(offsets_s).max() <= 14 * HOUR_S
        if twin.zoned and twin.ending == clock.ending and could_be_a_zone:
            return replace(clock, ticks=twin.ticks, zoned=True)
    return clock
