"""Step 1: find which columns of a series file tell the time, and which hold values.

An element is what values belong to: a region, an area, a bus, a farm or a generator.
"""

import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import itemgetter
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_table_size
from ccopf_agents.files.numerals import is_number
from ccopf_agents.files.table import NoHeaderError, TextTable, column_key, read_table
from ccopf_agents.files.validation import listing
from ccopf_agents.study.series.dates import looks_like_time
from ccopf_agents.study.series.zones import split_zone

_TIME_NAMES = {
    "hour": ("hour", "hr", "he", "hourending", "hourbeginning"),
    "period": ("period", "interval", "step", "timestep", "t", "intervalending", "periodending"),
    "stamp": ("timestamp", "datetime", "date", "time", "snapshot", "start", "starttime"),
    "zone": ("timezone", "tz"),
    **{name: (name,) for name in ("year", "month", "day", "minute")},
}
_KIND_OF_NAME = {name: kind for kind, names in _TIME_NAMES.items() for name in names}
_QUALIFIERS = {"settlement", "delivery", "trading", "local", "number", "beginning", "ending", "end"}
_END_WORDS = re.compile(r"he|to|until|bis|fin|ende|(hour|interval|period|time)?end(s|ed|ing|time)?")
_ELEMENT_NAMES = ("region", "area", "bus", "farm", "generator")
_SAMPLE_ROWS = 50

_Slot = tuple[tuple[str, ...], int]
"""A row's time cells, and how often its element has had them: a repeat stays a row of its own."""


@dataclass(frozen=True, eq=False)
class SeriesTable(TextTable):
    """A table with one row per time."""

    times: tuple[int, ...]
    """The columns that tell the time."""
    origins: Sequence[tuple[str, str]]
    """Each column's element, if the file has a row per time and element, and its title there."""

    @property
    def value_columns(self) -> list[int]:
        return [c for c in range(len(self.header)) if c not in self.times]

    @property
    def has_elements(self) -> bool:
        return any(element for element, _ in self.origins)

    def named(self, name: str) -> list[int]:
        """The column `name`; one for each element if the file has a row per time and element."""
        for spelling in (str.strip, column_key):
            found = [
                column
                for column in self.value_columns
                if spelling(name) in map(spelling, (self.header[column], self.origins[column][1]))
            ]
            if len({self.origins[column][0] for column in found}) < len(found):
                raise InputError(f"{self.source} has several columns {name!r}. Rename all but one.")
            if found:
                return found
        raise InputError(f"{self.source} has no column of values {name!r}. {self.choices()}")

    def choices(self, line: str = "", columns: Sequence[int] | None = None) -> str:
        """Sentences that list the columns of values, and show `line` with one in place of NAME."""
        columns = columns or self.value_columns
        titles = [self.header[c] for c in columns if _has_numbers(self, c)]
        titles = titles or [self.header[c] for c in columns]
        if not titles:
            return "All its columns tell the time."
        text = f"Its columns of values are {listing([repr(title) for title in titles], 30)}."
        before, _, after = line.rpartition("NAME")
        example = json.dumps(titles[0], ensure_ascii=False)
        return f"{text} Name one like this: {before}{example}{after}" if line else text


def read_series_table(path: Path, value_names: Collection[str]) -> SeriesTable:
    """`value_names` help to find the header."""
    # A name that is a number would also be found among the values.
    words = [word for word in value_names if not word.isdigit()]
    try:
        table = read_table(path, [*_KIND_OF_NAME, *words], _is_header)
    except NoHeaderError:
        raise InputError(
            f"{path} has no time column, or no row that names its columns. Name them in the first "
            "row, and add a column `timestamp` or `period`."
        ) from None
    times = tuple(c for c in range(len(table.header)) if _tells_time(table, c))
    origins = [("", title) for title in table.header]
    series = SeriesTable(
        table.source, table.header, table.rows, table.lines, table.delimiter, times, origins
    )
    labels = _element_columns(series) if times else []
    return _widened(series, labels) if labels else series


def time_kind(title: str) -> str | None:
    """What a column's name says that it holds: `Settlement Period (UTC)` is a `period`."""
    words = [word for word in _words(split_zone(title)[0]) if word not in _QUALIFIERS]
    return _KIND_OF_NAME.get(column_key(title)) or _KIND_OF_NAME.get(column_key("".join(words)))


def marks_ends(title: str) -> bool:
    """Whether a time column's name says that it holds the ends of the periods."""
    words = _words(title)
    return any(map(_END_WORDS.fullmatch, words)) and not {"from", "start", "von"} & set(words)


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def _is_header(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether a row without times stands on top of a time column."""
    if min(len(cells), len(below)) < 2 or not column_key("".join(cells)):
        return False
    pairs = zip(cells, below, strict=False)
    return not any(map(looks_like_time, cells)) and any(
        looks_like_time(cell) or (time_kind(title) and is_number(cell)) for title, cell in pairs
    )


def _tells_time(table: TextTable, column: int) -> bool:
    if column_key(table.header[column]) in _ELEMENT_NAMES:
        return False
    cells = [row[column] for row in table.rows[:_SAMPLE_ROWS]]
    mostly_times = 2 * sum(map(looks_like_time, cells)) >= len(cells)
    return mostly_times or bool(time_kind(table.header[column]))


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
    lines, elements = _by_element(table, labels)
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
        times=tuple(range(len(table.times))),
        origins=origins,
    )


def _by_element(
    table: SeriesTable, labels: list[int]
) -> tuple[dict[_Slot, int], dict[str, dict[_Slot, Sequence[str]]]]:
    """The line on which each time first stands, and each element's cells at each time."""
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
    return lines, elements
