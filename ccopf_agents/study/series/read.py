"""The series files of one study, cut to the same periods."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.frames import Frame
from ccopf_agents.files.paths import locate
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.columns import read_series_table
from ccopf_agents.study.series.cut import all_rows, group, rows_between, rows_of_days
from ccopf_agents.study.series.place import read_timeline
from ccopf_agents.study.series.schema import DateOrder, SeriesFile, Use
from ccopf_agents.study.series.series import Series
from ccopf_agents.study.series.timeline import Timeline
from ccopf_agents.study.series.zones import DAY_S


class SeriesFiles:
    """Reads each file once, and sees that all tell of the same time."""

    def __init__(
        self,
        folder: Path,
        day: datetime.date | None = None,
        period_hours: float | None = None,
        date_order: DateOrder | None = None,
        *,
        days: int = 1,
        frames: Mapping[str, Frame] | None = None,
    ) -> None:
        self.folder = folder
        self._frames = frames or {}
        self._day = day
        self._days = days
        self._hours = period_hours
        self._date_order = date_order
        self._timelines: dict[tuple[object, ...], Timeline] = {}
        self.period_rows: dict[Timeline, Ints] = {}
        self._opened: dict[tuple[Timeline, str], Series] = {}
        self.notes: list[str] = []

    @property
    def period_hours(self) -> float:
        """The study's choice, else the first step that a file shows, else one hour."""
        return self._hours or 1.0

    @property
    def has_dates(self) -> bool:
        return any(timeline.days is not None for timeline in self.period_rows)

    @property
    def readings(self) -> list[str]:
        """How each file was read, in one line."""
        return [series.reading() for series in self._opened.values() if series.taken]

    def open(
        self,
        source: str | SeriesFile,
        key: str,
        elements: Collection[str],
        other_names: Collection[str] = (),
    ) -> Series:
        """The series under a study's `key`. Its columns may have these names."""
        use = Use(SeriesFile(file=source) if isinstance(source, str) else source, key)
        timeline = self._timeline(use.source, [*elements, *other_names])
        if timeline not in self.period_rows:
            self._add(timeline, use)
        first = self._opened.get((timeline, key))
        rows, taken = self.period_rows[timeline], first.taken if first else {}
        series = Series(use, timeline, rows, taken, self.period_hours, elements)
        self._opened[timeline, key] = series
        return series

    def _add(self, timeline: Timeline, use: Use) -> None:
        if timeline.doubt and self._day:  # Else all rows are taken, however they are dated.
            raise use.asks(timeline.doubt)
        periods = group(timeline, self._cut(timeline), self._hours, self._days)
        self.notes += _notes_on(timeline, periods, use, self._hours)
        if timeline.steps_s is not None:
            self._hours = self._hours or int(timeline.steps_s[periods].max()) / 3600
        for other, rows in self.period_rows.items():
            self._check_starts(timeline, periods[0, 0], other, rows[0, 0])
        self.period_rows[timeline] = periods

    def _timeline(self, source: SeriesFile, value_names: Collection[str]) -> Timeline:
        path = self._frames.get(source.file) or locate(source.file, self.folder)
        key = (path, source.zone, source.stamps, source.time_column)
        if key not in self._timelines:
            table = read_series_table(path, [*value_names, *source.columns], source.time_column)
            self._timelines[key] = read_timeline(table, source, self._date_order)
        timeline = self._timelines[key]
        named = [column for name in source.columns for column in timeline.table.named(name)]
        return timeline.at_step_of(named)

    def _cut(self, timeline: Timeline) -> Ints:
        """The first file that has a time zone decides when `day` begins in all that have one."""
        if self._day is None:
            return all_rows(timeline)
        for other, rows in self.period_rows.items():
            if timeline.is_zoned and other.is_zoned:
                end = other.ticks[rows[-1, -1]] + other.steps[rows[-1, -1]]
                return rows_between(timeline, other.ticks[rows[0, 0]], end)
        return rows_of_days(timeline, self._day, self._days)

    def _check_starts(self, ours: Timeline, row: int, theirs: Timeline, other_row: int) -> None:
        """Two files start at the same instant, else clock time, else date: what both can tell."""
        if ours.days is None or theirs.days is None:
            return
        if ours.is_zoned and theirs.is_zoned:
            same = ours.ticks[row] == theirs.ticks[other_row]
        elif ours.has_moments and theirs.has_moments:
            same = ours.local_ticks[row] == theirs.local_ticks[other_row]
            if ours.is_zoned or theirs.is_zoned:
                zoned, plain = (ours, theirs) if ours.is_zoned else (theirs, ours)
                self.notes.append(
                    f"{plain.table.source} has no time zone, and is taken to keep the time of "
                    f"{zoned.table.source}. If it does not, give it a `time_zone`."
                )
        else:
            same = ours.days[row] == theirs.days[other_row]
        if not same:
            raise InputError(
                f"{ours.table.source} starts at {ours.label(row)}, but {theirs.table.source} "
                f"starts at {theirs.label(other_row)}. Make them start at the same time"
                + ("." if self._day else ", or pick one `day`.")
            )


def _notes_on(timeline: Timeline, periods: Ints, use: Use, hours: float | None) -> Iterator[str]:
    name, moves = timeline.table.source, np.diff(periods.ravel())
    if timeline.doubt:
        yield f"{timeline.doubt.problem} `{timeline.doubt.key}` would say which."
    if use.source.zone and not timeline.zone:
        yield f"{name} lacks dates or times of day: `time_zone` has no effect."
    if timeline.steps_s is not None and (moves > 0).any() and (moves < 0).any():
        yield (
            f"{name}: the rows are out of order, and are sorted. If a 00:00 closes its day, or an "
            "hour occurs twice, only the order can tell: then put the file in order of time."
        )
    if 25 < timeline.ticks_per_day < DAY_S and not hours:
        yield f"{name} does not show how long a period is. Set `period_hours`, or its `time_zone`."
