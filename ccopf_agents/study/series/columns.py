"""Step 1: find which columns of a series file tell the time, and which hold values.

An element is what values belong to: a region, an area, a bus, a farm or a generator.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain, product
from operator import itemgetter
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_table_size
from ccopf_agents.files.frames import Frame
from ccopf_agents.files.numerals import is_number
from ccopf_agents.files.table import NoHeaderError, TextTable, column_key, read_table
from ccopf_agents.files.validation import listing
from ccopf_agents.study.series.dates import are_spreadsheet_dates, looks_like_time
from ccopf_agents.study.series.zones import split_zone, words_of

_TIME_NAMES = {
    "hour": ("hour", "hr", "he", "hourending", "hourbeginning"),
    "period": ("period", "interval", "step", "timestep", "t", "intervalending", "periodending"),
    "stamp": ("timestamp", "datetime", "date", "time", "snapshot", "start", "starttime"),
    "zone": ("timezone", "tz"),
    **{name: (name,) for name in ("year", "month", "day", "minute")},
}
_KIND_OF_NAME = {name: kind for kind, names in _TIME_NAMES.items() for name in names}
_QUALIFIERS = {"settlement", "delivery", "trading", "local", "number", "beginning", "ending", "end"}
_ENDS = re.compile(r"he|to|until|bis|fin|(hour|interval|period|time)?end(ed?|s|ing|time|date)?")
_START_WORDS = {"from", "start", "starting", "beginning", "von"}
_ISSUE_WORD = re.compile(r"(?i)publi[sc]|issue|updat|creat|modif|vintage|as.?of")
_ELEMENT_NAMES = ("region", "area", "bus", "farm", "generator")
_SAMPLE_ROWS = 50

_Slot = tuple[tuple[str, ...], int]
"""A row's time cells, and how often its element has had them: a repeat stays a row of its own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesTable(TextTable):
    """A table with one row per time."""

    times: tuple[int, ...]
    """The columns that tell the time."""
    declared: int | None
    """The study's `time_column`."""
    origins: Sequence[tuple[str, str]]
    """Each column's element, if the file has a row per time and element, and its title there."""

    @property
    def value_columns(self) -> list[int]:
        return [c for c in range(len(self.header)) if c not in self.times]

    @property
    def period_columns(self) -> list[int]:
        """The time columns, with the declared one first, and without a time of publishing."""
        times = [c for c in self.times if not _ISSUE_WORD.search(self.header[c])] or self.times
        return [c for c in dict.fromkeys([self.declared, *times]) if c is not None]

    def named(self, name: str) -> list[int]:
        """The column `name`; one for each element if the file has a row per time and element."""
        titles = {c: [self.header[c], self.origins[c][1]] for c in self.value_columns}
        labels = {c: [*self.labels[c], " ".join(self.labels[c])] for c in titles}
        for spelling, names in ((str.strip, titles), (column_key, titles), (column_key, labels)):
            found = [column for column in names if spelling(name) in map(spelling, names[column])]
            if len({self.origins[column][0] for column in found}) < len(found):
                raise InputError(f"{self.source} has several columns {name!r}. {self.choices()}")
            if found:
                return found
        raise InputError(f"{self.source} has no column of values {name!r}. {self.choices()}")

    def added_up(self, names: Sequence[str]) -> list[list[int]]:
        """The columns `names`: as one sum, or as one for each element."""
        found = [self.named(name) for name in names]
        if len({*chain(*found)}) < len(names) * max(map(len, found)):
            raise InputError(
                f"{self.source}: {listing(names)} cannot be added up. Name each column once, and "
                "give an element's name with all of them or with none."
            )
        return list(map(list, zip(*found, strict=True)))

    def choices(self, line: Callable[[str], str] | None = None) -> str:
        """Sentences that list the columns of values, and show the `line` that names one."""
        titles = [self.header[c] for c in self.value_columns if _has_numbers(self, c)]
        if not titles:
            return "It has no column of numbers."
        text = f"Its columns of values are {listing([repr(title) for title in titles], 30)}."
        return f"{text} Name one like this: {line(titles[0])}" if line else text


def read_series_table(
    path: Path | Frame, value_names: Collection[str], time_column: str | None
) -> SeriesTable:
    """`value_names` help to find the header."""
    # A name that is a number would also be found among the values.
    words = [word for word in (*value_names, time_column) if word and not word.isdigit()]
    try:
        table = read_table(path, [*_KIND_OF_NAME, *words], _is_header, is_series=True)
    except NoHeaderError:
        raise InputError(
            f"{path} has no time column, or no row that names its columns. Name them in the first "
            "row, and add a column `timestamp` or `period`."
        ) from None
    declared = None if time_column is None else table.require(time_column)
    keys = set(map(column_key, value_names))
    times = tuple(c for c in range(len(table.header)) if c == declared or _is_time(table, c, keys))
    origins = [("", title) for title in table.header]
    parts = {part.name: getattr(table, part.name) for part in fields(table)}
    series = SeriesTable(**parts, times=times, declared=declared, origins=origins)
    labels = _element_columns(series) if times else []
    return _widened(series, labels) if labels else series


def time_kind(title: str) -> str | None:
    """What a column's name says that it holds: `Settlement Period (UTC)` is a `period`."""
    words = [word for word in _words(split_zone(words_of(title))[0]) if word not in _QUALIFIERS]
    return _KIND_OF_NAME.get(column_key(title)) or _KIND_OF_NAME.get(column_key("".join(words)))


def named_for_ends(title: str) -> bool | None:
    """Whether a time column's name says that it holds ends, or starts; None if it says neither."""
    words = _words(title)
    if _START_WORDS.intersection(words):
        return False
    return any(map(_ENDS.fullmatch, words)) or None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", words_of(text).casefold())


def _is_header(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row without times stands on top of a time column."""
    if min(len(cells), len(below)) < 2 or not column_key("".join(cells)):
        return False
    pairs = zip(cells, below, strict=False)
    return not any(map(looks_like_time, cells)) and any(
        looks_like_time(cell) or (time_kind(title) and is_number(cell)) for title, cell in pairs
    )


def _is_time(table: TextTable, column: int, value_keys: Collection[str]) -> bool:
    if (key := column_key(table.header[column])) in _ELEMENT_NAMES:
        return False
    cells = [row[column] for row in table.rows[:_SAMPLE_ROWS]]
    mostly_times = 2 * sum(map(looks_like_time, cells)) >= len(cells)
    is_serial = len(table.header) > 1 and key not in value_keys and are_spreadsheet_dates(cells)
    return mostly_times or is_serial or bool(time_kind(table.header[column]))


def _has_numbers(table: TextTable, column: int) -> bool:
    return any(is_number(row[column]) for row in table.rows)


def _element_columns(table: SeriesTable) -> list[int]:
    """A column named for an element, and any text that tells rows of the same time apart."""

    def distinct(columns: list[int]) -> int:
        return len(set(map(itemgetter(*table.times, *columns), table.rows)))

    labels = [column for column in [table.find(*_ELEMENT_NAMES)] if column is not None]
    count = distinct(labels)
    for column in range(len(table.header)):
        if 1.1 * count > len(table.rows):  # A clock change repeats a few rows.
            break
        if not _has_numbers(table, column) and (more := distinct([*labels, column])) > 1.1 * count:
            labels, count = sorted([*labels, column]), more
    return labels


def _widened(table: SeriesTable, labels: list[int]) -> SeriesTable:
    """A table with a row per time and element becomes one with columns per element."""
    values = [column for column in table.value_columns if column not in labels]
    kind = column_key(table.header[labels[0]])
    repeats: Counter[tuple[str, ...]] = Counter()
    lines: dict[_Slot, int] = {}
    elements: dict[str, dict[_Slot, Sequence[str]]] = {}
    for cells, line in zip(table.rows, table.lines, strict=True):
        time, name = tuple(cells[c] for c in table.times), " ".join(cells[c] for c in labels)
        name = f"{kind} {name}" if name.isdigit() and kind != "farm" else name
        repeats[name, *time] += 1
        slot = time, repeats[name, *time]
        lines.setdefault(slot, line)
        elements.setdefault(name, {})[slot] = cells

    check_table_size(table.source, len(lines), len(lines) * len(elements) * len(values))
    origins = [("", table.header[column]) for column in table.times]
    origins += product(elements, [table.header[column] for column in values])
    blank = [""] * len(table.header)
    rows = [list(time) for time, _ in lines]
    for own in elements.values():
        for row, slot in zip(rows, lines, strict=True):
            cells = own.get(slot, blank)
            row += [cells[column] for column in values]
    return replace(
        table,
        header=[" ".join(origin).strip() for origin in origins],
        rows=rows,
        lines=list(lines.values()),
        labels=[table.labels[column] for column in (*table.times, *values * len(elements))],
        times=tuple(range(len(table.times))),
        declared=None if table.declared is None else table.times.index(table.declared),
        origins=origins,
    )
