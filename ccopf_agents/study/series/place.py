"""Step 3: choose among the ways to place the rows, and note a sign of another reading."""

import re
from dataclasses import replace

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_number
from ccopf_agents.files.table import RowError
from ccopf_agents.model.arrays import Bools, Ints
from ccopf_agents.study.series.columns import SeriesTable
from ccopf_agents.study.series.schema import DateOrder, Doubt, SeriesFile
from ccopf_agents.study.series.stamps import TimeColumns
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S, HOUR_S, Zone, zone_shown

_REAL_TIME_STEP_S = 300
_MOST_FAULTS = 20
_ON_ENDS = re.compile(r"(hour|interval|period)[ -]end|end of (\w+ )?(hour|interval|period)", re.I)


def read_timeline(table: SeriesTable, source: SeriesFile, date_order: DateOrder | None) -> Timeline:
    """Rows whose time cannot be read are set aside. `cut` refuses them on the study's days."""
    for _ in range(_MOST_FAULTS):
        try:
            options = list(TimeColumns(table, source, date_order).timelines())
            break
        except RowError as error:
            table = table.setting_aside(error.faults)
    else:
        raise table.error_in_lines(table.odd_lines)
    if not any(table.declared in (None, *option.columns) for option in options):
        if table.times and len(table.rows) > 1:
            raise InputError(
                f"{table.source}: the column {table.header[table.period_columns[0]]!r} does not "
                "tell when each row is. Add a column `period` or `timestamp`."
            )
        return Timeline(table, (), np.arange(len(table.rows)), first_period=1)
    timeline = _chosen(options, source)
    if source.zone and timeline.zone:
        timeline = timeline.in_zone(source.zone)
    skipped = _extra_readings(timeline) | _empty_twins(timeline)
    return replace(timeline.only(~skipped), skipped=int(skipped.sum()))


def _chosen(options: list[Timeline], source: SeriesFile) -> Timeline:
    """The declared one, or else the first: clocks before counters, and starts before ends."""
    declared, ending = options[0].table.declared, source.stamps == "end"
    # Times that stand still or jump about are remarks, such as when a value was last changed.
    enough = max(map(_even_count, options)) / 2
    if declared is None:
        options = [t for t in options if _even_count(t) > enough or t.days is None]
    options = [replace(option, ending=_ending_shown(option, options)) for option in options]

    def rank(t: Timeline) -> tuple[bool, ...]:
        return declared not in t.columns, t.is_counted, t.days is None, t.ending != ending

    best = min(options, key=rank)
    others = [t for t in options if t is not best and t.has_moments and best.has_moments]
    if source.stamps and not best.is_counted and not best.spans:
        best = replace(best, ending=ending)
    best = replace(best, doubt=_doubt(best, others, source.zone))
    best = best.from_ends() if best.ending else best
    for twin in others:  # Local times take their UTC offset from the same moments in a known zone.
        offsets_s = best.ticks - _starts(twin, best.ending)
        if twin.zone and not best.zone and np.ptp(offsets_s) <= HOUR_S and _is_offset(offsets_s):
            zone = f"local time, set against {twin.table.header[twin.columns[0]]!r}"
            best = replace(best, ticks=best.ticks - offsets_s, utc_offsets_s=offsets_s, zone=zone)
    return best


def _even_count(timeline: Timeline) -> int:
    """How many of its times follow each other evenly, as those of periods do."""
    times = np.unique(timeline.ticks)
    return len(times) - int(np.count_nonzero(np.diff(times, 2)))


def _ending_shown(clock: Timeline, options: list[Timeline]) -> bool | None:
    """Columns with the same moments are alike. Of two that are a step apart, the later has ends."""
    for other in options if clock.ending is None else ():
        if other.is_counted or other.is_zoned != clock.is_zoned:
            continue
        ahead = np.median((clock.ticks - other.ticks) / clock.steps)
        if ahead == 0 and other.ending is not None:
            return other.ending
        if abs(ahead) == 1 and other.ending != (ahead > 0) and _is_same_zone(clock, other):
            return bool(ahead > 0)
    return clock.ending


def _doubt(best: Timeline, others: list[Timeline], zone: Zone | None) -> Doubt | None:
    """The sign of another reading, if the file shows one and the study has not decided."""
    table, title = best.table, best.table.header[best.columns[0]]
    for other in others:
        if table.declared is None and not _agree(best, other):
            rival = next(table.header[c] for c in other.columns if c not in best.columns)
            own = next((table.header[c] for c in best.columns if c not in other.columns), title)
            problem = f"{rival!r} dates the rows otherwise than {own!r}, and may be the period."
            return Doubt(f"{table.source}: {problem}", "time_column", rival)
    if best.ending is None and best.has_moments and _may_be_ends(best, others, zone):
        problem = f"the times in {title!r} may be the starts of their periods, or the ends."
        return Doubt(f"{table.source}: {problem}", "stamps", "end")
    return None


def _agree(best: Timeline, other: Timeline) -> bool:
    """Whether both tell of the same periods, perhaps on the clocks of two zones."""
    gaps_s = _starts(best, None) - _starts(other, best.ending)
    if np.median(gaps_s) == 0:
        return True
    if (other.is_counted or best.is_counted) and np.ptp(gaps_s) > HOUR_S:  # It counts otherwise.
        return bool(np.mean(best.days == other.days) > 0.1)
    return not _is_same_zone(best, other) and _is_offset(best.local_ticks - other.local_ticks)


def _may_be_ends(best: Timeline, others: list[Timeline], zone: Zone | None) -> bool:
    """The signs: a comment, ends beside it in an unknown zone, or a start one step late."""
    has_comment = any(map(_ON_ENDS.search, best.table.prose))
    if has_comment or any(other.ending and other.is_zoned != best.is_zoned for other in others):
        return True
    rows = [best.ticks.argmin(), best.ticks.argmax()]
    clocks = [best, *others, *([best.in_zone(zone)] if zone else [])]
    edges_s = [clock.local_ticks[rows] % DAY_S for clock in clocks if not clock.is_counted]
    is_cut_in_utc = best.zone.startswith("UTC") and best.ticks.min() % DAY_S == 0
    if is_cut_in_utc or any(first_s == 0 for first_s, _ in edges_s):
        return False
    # A first 01:00 is common, so it counts only with a last 00:00.
    return any(s == best.steps[rows[0]] and (s < HOUR_S or not last_s) for s, last_s in edges_s)


def _starts(clock: Timeline, ending: bool | None) -> Ints:
    """`ending` stands in where the column does not show its own."""
    return clock.ticks - clock.steps * bool(ending if clock.ending is None else clock.ending)


def _is_same_zone(clock: Timeline, other: Timeline) -> bool:
    """As far as the file shows."""
    shown = [zone_shown(t.table, t.columns) for t in (clock, other)]
    return clock.zone == other.zone and shown[0] == shown[1]


def _is_offset(differences_s: Ints) -> bool:
    typical_s = np.median(differences_s)
    return bool(abs(typical_s) <= 14 * HOUR_S and typical_s % 900 == 0)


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
    table, ticks, columns = timeline.table, timeline.ticks, timeline.table.value_columns
    times, counts = np.unique(ticks, return_counts=True)
    twins = np.flatnonzero(np.isin(ticks, times[counts > 1])).tolist()
    filled = [row for row in twins if any(is_number(table.rows[row][c]) for c in columns)]
    skipped = np.isin(ticks, ticks[filled])
    skipped[filled] = False
    return skipped
