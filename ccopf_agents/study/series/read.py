"""The series files of one study, cut to the same periods."""

import datetime
import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.paths import locate
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.study.series.columns import SeriesTable, read_series_table
from ccopf_agents.study.series.cut import all_rows, rows_between, rows_of_days
from ccopf_agents.study.series.periods import group, notes_on_length, notes_on_rows
from ccopf_agents.study.series.place import read_timeline
from ccopf_agents.study.series.schema import DateOrder, SeriesFile
from ccopf_agents.study.series.timeline import Timeline, unit_of
from ccopf_agents.study.series.zones import Zone, offset_label, zone_named


@dataclass(frozen=True, eq=False)
class Series:
    """One file, and which of its rows make each period."""

    source: SeriesFile
    timeline: Timeline
    rows: Ints
    """Period × the rows that are averaged into it."""
    files: "SeriesFiles"

    @property
    def table(self) -> SeriesTable:
        return self.timeline.table

    @property
    def value_columns(self) -> list[int]:
        """Those that the study names, or else all that do not tell the time."""
        name = self.source.column
        return self.table.value_columns if name is None else self.table.named(name)

    @property
    def column(self) -> int | None:
        """The column that the study names, unless the file has it once for each element."""
        named = [] if self.source.column is None else self.value_columns
        return named[0] if len(named) == 1 else None

    @property
    def titles(self) -> dict[int, str]:
        """What each of `value_columns` is for: its title, or its element if the study names it."""
        header, origins, named = self.table.header, self.table.origins, self.source.column
        return {c: (named and origins[c][0]) or header[c] for c in self.value_columns}

    @property
    def step_s(self) -> int | None:
        """The length of its longest row."""
        steps_s = self.timeline.steps_s
        return None if steps_s is None else int(steps_s[self.rows].max())

    def values(self, column: int) -> Floats:
        """One value per period."""
        title = self.table.header[column]
        if (unit := unit_of(title)) != "MW":
            self.files.note(f"{self.table.source}: {title!r} is converted from {unit} to MW.")
        cells = self.timeline.values(column, self.rows.ravel(), self.files.period_hours)
        return np.asarray(cells.reshape(self.rows.shape).mean(axis=1))

    def choices(self, key: str) -> str:
        """Sentences that list the columns, and show how to name one under the study's `key`."""
        file = json.dumps(self.source.file, ensure_ascii=False)
        zone = f", time_zone: {self.source.time_zone}" if self.source.time_zone else ""
        line = f"{key}: {{file: {file}{zone}, column: NAME}}"
        return self.table.choices(line, self.value_columns)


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
    ) -> None:
        self._folder = folder
        self._day = day
        self._days = days
        self._chosen_hours = period_hours
        self._date_order = date_order
        self._timelines: dict[tuple[Path, Zone | None], Timeline] = {}
        self._series: dict[Timeline, Series] = {}
        self.notes: list[str] = []

    @property
    def period_hours(self) -> float:
        """The study's choice, else the files' step, else one hour."""
        steps_s = [series.step_s for series in self._series.values() if series.step_s]
        return self._chosen_hours or (steps_s[0] / 3600 if steps_s else 1.0)

    @property
    def has_dates(self) -> bool:
        return any(timeline.days is not None for timeline in self._series)

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def open(self, source: str | SeriesFile, value_names: Collection[str]) -> Series:
        """The series in a file, whose columns may have `value_names`."""
        source = SeriesFile(file=source) if isinstance(source, str) else source
        timeline = self._timeline(source, value_names)
        if timeline not in self._series:
            periods = group(timeline, self._cut(timeline), self._chosen_hours, self._days)
            self.note(*timeline.notes, *notes_on_rows(timeline, periods))
            if not self._chosen_hours:
                self.note(*notes_on_length(timeline, periods))
            series = Series(source, timeline, periods, self)
            for other in self._series.values():
                self._check_steps(series, other)
                self._check_starts(series, other)
            self._series[timeline] = series
        return replace(self._series[timeline], source=source)

    def _timeline(self, source: SeriesFile, value_names: Collection[str]) -> Timeline:
        path, name = locate(source.file, self._folder), source.column
        zone = zone_named(source.time_zone) if source.time_zone else None
        if (path, zone) not in self._timelines:
            table = read_series_table(path, [*value_names, *filter(None, [name])])
            self._timelines[path, zone] = read_timeline(table, self._date_order, zone)
        timeline = self._timelines[path, zone]
        table = timeline.table
        if zone and timeline.utc_offsets_s is None:
            self.note(f"{table.source} lacks dates or times of day: `time_zone` has no effect.")
        return timeline if name is None else timeline.at_step_of(table.named(name))

    def _cut(self, timeline: Timeline) -> Ints:
        """The first file that has a time zone decides when `day` begins in all that have one."""
        if self._day is None:
            return all_rows(timeline)
        for other, series in self._series.items():
            if timeline.is_zoned and other.is_zoned:
                first, last = series.rows[0, 0], series.rows[-1, -1]
                end = other.ticks[last] + other.steps[last]
                return rows_between(timeline, other.ticks[first], end)
        return rows_of_days(timeline, self._day, self._days)

    def _check_steps(self, series: Series, other: Series) -> None:
        ours_s, theirs_s = series.step_s, other.step_s
        if ours_s and theirs_s and ours_s != theirs_s and self._chosen_hours is None:
            raise InputError(
                f"{series.table.source} has a row every {ours_s / 60:g} minutes and "
                f"{other.table.source} every {theirs_s / 60:g}. Set `period_hours` to "
                f"{max(ours_s, theirs_s) / 3600:g}, and the finer file is averaged."
            )

    def _check_starts(self, series: Series, other: Series) -> None:
        """Two files start at the same instant, else clock time, else date: what both can tell."""
        ours, theirs = series.timeline, other.timeline
        if ours.days is None or theirs.days is None:
            return
        row, other_row = series.rows[0, 0], other.rows[0, 0]
        if ours.is_zoned and theirs.is_zoned:
            same = ours.ticks[row] == theirs.ticks[other_row]
        elif ours.has_moments and theirs.has_moments:
            same = ours.local_ticks[row] == theirs.local_ticks[other_row]
            self._note_borrowed_zone(series, other)
            self._note_borrowed_zone(other, series)
        else:
            same = ours.days[row] == theirs.days[other_row]
        if not same:
            raise InputError(
                f"{ours.table.source} starts at {ours.label(row)}, but {theirs.table.source} "
                f"starts at {theirs.label(other_row)}. Make them start at the same time"
                + ("." if self._day else ", or pick one `day`.")
            )

    def _note_borrowed_zone(self, plain: Series, zoned: Series) -> None:
        if (offsets_s := zoned.timeline.utc_offsets_s) is not None:
            self.note(
                f"{plain.table.source} has no time zone, and is taken to keep the time of "
                f"{zoned.table.source}, {offset_label(offsets_s[zoned.rows[0, 0]])}. If it does "
                "not, give it a `time_zone`."
            )
