"""When each row of a series starts, and how long it lasts."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby
from statistics import mode

import numpy as np

from ccopf_agents.files.numerals import is_missing
from ccopf_agents.model.arrays import Bools, Ints
from ccopf_agents.study.series.columns import SeriesTable
from ccopf_agents.study.series.schema import Doubt
from ccopf_agents.study.series.zones import DAY_S, HOUR_S, Zone, offsets_at_s

_LASTING_S = 6 * HOUR_S  # A spacing that is kept so long is a step, and not a run of missing rows.


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's place in time, in ticks: seconds where the steps are known, else periods."""

    table: SeriesTable
    columns: tuple[int, ...]
    """Those that place the rows."""
    ticks: Ints
    """Each row's start; in UTC if the file has a time zone."""
    steps_s: Ints | None = None
    days: Ints | None = None
    """Each row's date as an ordinal, where the file has dates."""
    ticks_per_day: int = DAY_S
    first_period: int | None = None
    """The number of the first period; None for a file with clock times."""
    utc_offsets_s: Ints | None = None
    zone: str = ""
    ending: bool | None = None
    """Whether the file gives the ends of the periods; None if it does not say."""
    spans: bool = False
    """Whether it gives both, so that `stamps` has nothing to decide."""
    skipped: int = 0
    doubt: Doubt | None = None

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
    def is_counted(self) -> bool:
        return self.first_period is not None

    @property
    def is_zoned(self) -> bool:
        return self.has_moments and self.utc_offsets_s is not None

    def in_zone(self, zone: Zone) -> Timeline:
        """The same instants, with the clock and the days of `zone`."""
        offsets_s = offsets_at_s(self.ticks, zone)
        return replace(self, utc_offsets_s=offsets_s, days=(self.ticks + offsets_s) // DAY_S)

    def from_ends(self) -> Timeline:
        """The periods that end at these ticks."""
        if (steps_s := steps_of_times(self.ticks, ending=True)) is None:
            return self
        starts, offsets_s = self.ticks - steps_s, self.local_ticks - self.ticks
        # A period that ends as the clocks go forward starts on the old clock.
        offset_at = dict(zip(self.ticks.tolist(), offsets_s.tolist(), strict=True))
        offsets_s = np.minimum(offsets_s, [offset_at.get(s, DAY_S) for s in starts.tolist()])
        days = None if self.days is None else (starts + offsets_s) // DAY_S
        ended = replace(self, ticks=starts, steps_s=steps_s, days=days)
        return replace(ended, utc_offsets_s=offsets_s) if self.zone else ended

    def only(self, kept: Bools) -> Timeline:
        by_row = ("ticks", "steps_s", "days", "utc_offsets_s")
        arrays = {name: a[kept] for name in by_row if (a := getattr(self, name)) is not None}
        return replace(self, table=self.table.only(kept.tolist()), **arrays)

    def at_step_of(self, columns: Sequence[int]) -> Timeline:
        """Columns that have values only on the hour, or the half hour, have that as their step."""
        if not columns or not self.has_moments or self.is_counted:
            return self
        filled = [not all(is_missing(cells[c]) for c in columns) for cells in self.table.rows]
        step_s = int(np.gcd.reduce(self.local_ticks[filled], initial=HOUR_S))
        if step_s <= self.steps.max() or sum(filled) * step_s < _LASTING_S:
            return self
        longer = replace(self, steps_s=np.full_like(self.ticks, step_s))
        return longer.only(self.local_ticks % step_s == 0)

    def label(self, row: int, shift: int = 0) -> str:
        """The time `shift` ticks after a row's start, in the file's own terms."""
        tick, date = int(self.local_ticks[row] + shift), ""
        if self.days is not None:
            day, tick = divmod(tick, self.ticks_per_day)
            date = f"{date_of(day)} "
        if self.first_period is not None:
            return f"{date}period {tick // self.steps[row] + self.first_period}"
        offset = datetime.timedelta(seconds=int(self.local_ticks[row] - self.ticks[row]))
        zone = f" {datetime.timezone(offset)}" if self.zone else ""
        return f"{date}{tick // 3600:02}:{tick // 60 % 60:02}{zone}"


def steps_of_times(ticks: Ints, *, ending: bool = False) -> Ints | None:
    """The step is the usual spacing of the times. It changes where another lasts six hours."""
    times, time_of_row = np.unique(ticks, return_inverse=True)
    spacings = np.diff(times).tolist()
    if not spacings:
        return None
    usual_s = mode(sorted(spacings))
    shown: list[int | None] = []
    for spacing, run in groupby(spacings):
        count = len(list(run))
        lasts = count * spacing >= _LASTING_S and max(spacing, usual_s) <= HOUR_S
        shown += [spacing if lasts else None] * count
    # A start has the spacing after it for its length, and an end the spacing before it.
    return carried_on([None, *shown] if ending else [*shown, None], usual_s)[time_of_row]


def carried_on(shown: Sequence[int | None], default_s: int) -> Ints:
    """Where a part of a file shows no step, the last one shown holds."""
    first_s = next(filter(None, shown), default_s)
    return np.array(list(accumulate(shown, lambda last_s, s: s or last_s, initial=first_s))[1:])


def date_of(ordinal: int) -> datetime.date:
    return datetime.date.fromordinal(min(max(ordinal, 1), datetime.date.max.toordinal()))
