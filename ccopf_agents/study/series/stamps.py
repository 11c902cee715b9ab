"""Step 2: read each time column as dates, clock times, a counter or zones."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise, starmap

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_number, parse_number
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.columns import SeriesTable, marks_ends, time_kind
from ccopf_agents.study.series.dates import Stamps, ordinal, read_stamps
from ccopf_agents.study.series.schema import DateOrder
from ccopf_agents.study.series.zones import DAY_S, Zone, split_zone, zone_named, zone_that_holds


class TimeColumns:
    """All that a table says about its rows' times. `zone` is the user's `time_zone`."""

    def __init__(self, table: SeriesTable, date_order: DateOrder | None, zone: Zone | None) -> None:
        self.table, self._date_order, self._zone = table, date_order, zone
        self.days = _calendar_days(table)
        """The ordinals from Year, Month and Day, or else from the first column of dates."""
        self.clocks: list[Stamps] = []
        """Each with the file's dates and zones where it has none of its own."""
        self.counters: list[int] = []
        self.notes: list[str] = []
        self._date_title = ""
        read_apart = ["year", "month", "minute", "zone"] + ["day"] * (self.days is not None)
        kinds = {column: time_kind(table.header[column]) for column in table.times}
        for column, kind in kinds.items():
            if (kind or column == 0) and kind not in read_apart:
                self._add_named(column, kind)
        for column, kind in kinds.items():
            if not (kind or column == 0):
                self._add_unless_remark(column)
        self.clocks = list(map(self._with_dates, self.clocks or self._hour_and_minute()))

    def common_zone(self, title: str) -> Zone | None:
        """The zone of all rows. Where they differ, as EST and EDT do, it is the user's."""
        zones = set(self._zones(title))
        return zones.pop() if len(zones) == 1 else self._zone

    def with_closing_midnights(self, title: str, clock_s: Ints, days: Ints | None) -> Ints:
        """00:00 is read as 24:00 if it stands next to the last time of its date, not the first."""
        closing_s = np.where(clock_s == 0, DAY_S, clock_s)
        # From row to row, 01:00 ... 23:00, 00:00 travels 45 hours, and with 24:00 only 23.
        if _travel_s(closing_s, days) >= 0.7 * _travel_s(clock_s, days):
            return clock_s
        if not marks_ends(title):
            self.notes.append(
                f"{self.table.source}: midnight comes last in column {title!r}, so it is read as "
                "24:00, and the column's times as the ends of the periods."
            )
        return closing_s

    def _add_named(self, column: int, kind: str | None) -> None:
        """The first column, and one that is named for a time, must be readable."""
        if kind != "day" and _is_count(self.table.rows[0][column]):
            self.counters.append(column)
        else:
            self._add(self._read(column))

    def _add_unless_remark(self, column: int) -> None:
        """Beside other time columns, times that cannot be read or that stand still are a remark."""
        try:
            stamps = self._read(column)
        except InputError:
            if self.clocks or (self.counters and self.days is not None):
                return
            raise
        if not (self.counters and _stands_still(stamps)):
            self._add(stamps)

    def _read(self, column: int) -> Stamps:
        title = self.table.header[column]
        stamps = read_stamps(self.table, column, self._date_order, self._zones(title)[0])
        if stamps.days is None:
            return stamps
        return stamps._replace(zones=self._zones(title, stamps.zones))

    def _with_dates(self, stamps: Stamps) -> Stamps:
        """Times without dates take them from the column of dates, and the zone in its name too."""
        if stamps.days is not None:
            return stamps
        return stamps._replace(days=self.days, zones=self._zones(stamps.title, stamps.zones))

    def _add(self, stamps: Stamps) -> None:
        if stamps.clock_s.any():  # A spreadsheet shows a date as midnight.
            self.clocks.append(stamps)
        elif self.days is None:
            self.days, self._date_title = stamps.days, stamps.title

    def _hour_and_minute(self) -> list[Stamps]:
        table = self.table
        hours = [column for column in self.counters if time_kind(table.header[column]) == "hour"]
        if not hours or (minute := table.find("minute")) is None:
            return []
        clock_s = 3600 * table.integers(hours[0]) + 60 * table.integers(minute)
        return [Stamps(table.header[hours[0]], None, clock_s)]

    def _zones(self, title: str, in_cells: Sequence[Zone | None] = ()) -> list[Zone | None]:
        """Each row's zone, for the time column with this title and these zones in its cells."""
        in_header = split_zone(f"{title} {self._date_title}")[1]
        pairs = zip(in_cells or self._row_zones, self._row_zones, strict=True)
        return [zone_that_holds(own or beside, in_header, self._zone) for own, beside in pairs]

    @cached_property
    def _row_zones(self) -> list[Zone | None]:
        """Each row's entry in a column `Time Zone`, if there is one."""
        table = self.table
        columns = [column for column in table.times if time_kind(table.header[column]) == "zone"]
        cells = table.texts(columns[-1]) if columns else [""] * len(table.rows)
        zones = {}
        for cell in filter(None, dict.fromkeys(cells)):
            try:
                zones[cell] = split_zone(cell)[1] or zone_named(cell)
            except ValueError as error:
                raise table.error(cells.index(cell), str(error)) from None
        return list(map(zones.get, cells))


def _travel_s(clock_s: Ints, days: Ints | None) -> int:
    """The sum of the moves from each time to the next one of the same date, in either direction."""
    times_of_date = defaultdict(list)
    dates = [0] * len(clock_s) if days is None else days.tolist()
    for day, time_s in zip(dates, clock_s.tolist(), strict=True):
        times_of_date[day].append(time_s)
    return sum(abs(b - a) for times_s in times_of_date.values() for a, b in pairwise(times_s))


def _is_count(cell: str) -> bool:
    """Larger numbers are dates: a spreadsheet's, or Unix time."""
    return is_number(cell) and abs(parse_number(cell, ".") or 0) < 30_000


def _stands_still(stamps: Stamps) -> bool:
    """Whether its moments are repeated from row to row, as the one when a forecast was made."""
    if stamps.days is None or not stamps.clock_s.any():
        return False
    moments = set(zip(stamps.days, stamps.clock_s, stamps.zones, strict=True))
    return len(moments) <= max(len(stamps.days) / 2, 1)


def _calendar_days(table: SeriesTable) -> Ints | None:
    names = ("year", "month", "day")
    if None in map(table.find, names):
        return None
    dates = list(zip(*(table.integers(table.require(n)).tolist() for n in names), strict=True))
    days = list(starmap(cache(ordinal), dates))
    if None in days:
        row = days.index(None)
        raise table.error(row, "year {}, month {}, day {} is not a date.".format(*dates[row]))
    return np.array(days)
