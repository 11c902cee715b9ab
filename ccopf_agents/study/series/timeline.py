"""When each row of a series is, and its values in MW."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_missing
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.study.series.columns import SeriesTable
from ccopf_agents.study.series.steps import step_of_values
from ccopf_agents.study.series.zones import DAY_S, Zone, offset_label, offsets_at_s

_UNIT = re.compile(r"[(\[]([kMG]Wh?)[)\]]|(?i:[\s_(\[]([kmg]wh)[)\]]?$)")
_MEGA = {"k": 1e-3, "m": 1.0, "g": 1e3}


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's place in time, in ticks: seconds where the steps are known, else periods."""

    table: SeriesTable
    ticks: Ints
    """Each row's start; in UTC if the file has a time zone."""
    steps_s: Ints | None = None
    """Each row's length."""
    days: Ints | None = None
    """Each row's date as an ordinal, where the file has dates."""
    ticks_per_day: int = DAY_S
    first_period: int | None = None
    """The number of the first period; None for a file with clock times."""
    utc_offsets_s: Ints | None = None
    skipped_ticks: Sequence[int] = ()
    """Those of the file's rows that are no period, and are not in `table`."""
    notes: Sequence[str] = ()

    @cached_property
    def steps(self) -> Ints:
        return np.ones_like(self.ticks) if self.steps_s is None else self.steps_s

    @cached_property
    def local_ticks(self) -> Ints:
        """The ticks as the file's clock shows them."""
        return self.ticks if self.utc_offsets_s is None else self.ticks + self.utc_offsets_s

    @property
    def has_moments(self) -> bool:
        """Whether each row has a date and a known length, and so a time of day."""
        return self.days is not None and self.steps_s is not None

    @property
    def is_zoned(self) -> bool:
        return self.has_moments and self.utc_offsets_s is not None

    def in_zone(self, zone: Zone) -> "Timeline":
        """The same instants, with the clock and the days of `zone`."""
        offsets_s = offsets_at_s(self.ticks, zone)
        return replace(self, utc_offsets_s=offsets_s, days=(self.ticks + offsets_s) // DAY_S)

    def only(self, kept: Bools) -> "Timeline":
        rows, lines = list(compress(self.table.rows, kept)), list(compress(self.table.lines, kept))
        by_row = ("ticks", "steps_s", "days", "utc_offsets_s")
        arrays = {name: a[kept] for name in by_row if (a := getattr(self, name)) is not None}
        return replace(self, table=replace(self.table, rows=rows, lines=lines), **arrays)

    def at_step_of(self, columns: Sequence[int]) -> "Timeline":
        """Without the rows between the values of `columns`, if those have a longer step."""
        if not self.has_moments or self.first_period is not None:
            return self
        filled = [not all(is_missing(cells[c]) for c in columns) for cells in self.table.rows]
        step_s = step_of_values(self.local_ticks[filled])
        if step_s <= self.steps.max():
            return self
        note = (
            f"{self.table.source}: {self.table.origins[columns[0]][1]!r} has a value only every "
            f"{step_s / 60:g} minutes, which is taken for its step."
        )
        longer = replace(self, steps_s=np.full_like(self.ticks, step_s), notes=[*self.notes, note])
        return longer.only(self.local_ticks % step_s == 0)

    def values(self, column: int, rows: Ints, period_hours: float = 1.0) -> Floats:
        """In MW if the column's name has a unit. `period_hours` stands in for an unknown step."""
        for row in rows:
            if is_missing(self.table.rows[row][column]):
                raise self._no_value(row, column)
        unit = unit_of(self.table.header[column])
        values = self.table.numbers(column, rows=rows.tolist()) * _MEGA[unit[0].lower()]
        if unit[-1] in "hH":
            values /= period_hours if self.steps_s is None else self.steps_s[rows] / 3600
        return values

    def label(self, row: int, shift: int = 0) -> str:
        """The time `shift` ticks after a row, in the file's own terms."""
        tick, date = int(self.local_ticks[row] + shift), ""
        if self.days is not None:
            day, tick = divmod(tick, self.ticks_per_day)
            date = f"{date_of(day)} "
        if self.first_period is not None:
            return f"{date}period {tick // self.steps[row] + self.first_period}"
        zone = "" if self.utc_offsets_s is None else f" {offset_label(self.utc_offsets_s[row])}"
        return f"{date}{tick // 3600:02}:{tick // 60 % 60:02}{zone}"

    def _no_value(self, row: int, column: int) -> InputError:
        cell = self.table.rows[row][column]
        return self.table.error(
            row,
            f"column {self.table.header[column]!r} {f'holds {cell!r}' if cell else 'is empty'}, so "
            f"{self.label(row)} has no value. Write a number"
            + ("." if self.days is None else ", or pick another `day`."),
        )


def unit_of(title: str) -> str:
    """The unit of power or energy in a column's name; MW if it has none."""
    unit = _UNIT.search(title)
    return unit[1] or unit[2] if unit else "MW"


def date_of(ordinal: int) -> datetime.date:
    return datetime.date.fromordinal(min(max(ordinal, 1), datetime.date.max.toordinal()))
