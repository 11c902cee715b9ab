"""Where the table is among a file's sheets, titles, comments and totals."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_number
from ccopf_agents.files.workbook import Row

ROWS_ABOVE_HEADER = 50
_UNITS = {"kw", "mw", "gw", "kwh", "mwh", "gwh", "mvar", "pu", "h", "hour", "hours", "utc"}

HeaderTest = Callable[[Sequence[str], Sequence[str]], bool]
"""Whether a row, given the next row of data, is a header."""


def column_key(name: str) -> str:
    """A column's name without case, spaces or punctuation: `P max (MW)` is `p_max_mw`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


@dataclass(frozen=True)
class Layout:
    """How a reader knows its table: by a column with one of the `keys`, or by `is_header`."""

    source: str
    keys: set[str]
    is_header: HeaderTest

    def pick_sheet(self, sheets: dict[str, list[Row]]) -> list[Row]:
        fitting = [name for name, rows in sheets.items() if self.header_position(rows) is not None]
        if len(fitting) > 1:
            raise InputError(
                f"{self.source} has such a table on several sheets: {', '.join(fitting)}. "
                f"Name one, as in {Path(self.source).name}#{fitting[0]}."
            )
        return sheets[fitting[0]] if fitting else []

    def header_position(self, rows: Sequence[Row]) -> int | None:
        """The first row that names a key column with a number below it; a title has none."""
        named, passed = [], []
        for position, (_, cells) in enumerate(rows[:ROWS_ABOVE_HEADER]):
            keys, below = list(map(self._is_key, cells)), _data_below(rows, position)
            if re.search("[0-9]", "".join(compress(below, keys))):
                return position
            if any(keys):
                named.append(position)
            if (
                _is_data(cells)
                and self.is_header(cells, below)
                and not _is_amid_numbers(rows, position)
            ):
                passed.append(position)
        # Titles may hold dates too, so the last row that passes is the one on top of the data.
        return next(iter(passed[-1:] + named), None)

    def count_keys(self, cells: Sequence[str]) -> int:
        return len(self.keys.intersection(map(column_key, cells)))

    def body(self, header: list[str], rows: list[Row]) -> tuple[list[Row], list[Row]]:
        """The `rows` of data, and a closing sentence. A last row of totals is neither."""
        has_footnote = len(header) > 1 and len(rows) > 1 and _is_footnote(rows[-1][1])
        footnotes = [rows.pop()] if has_footnote else []
        if rows and self._ends_in_totals(header, rows):
            del rows[-1]
        if not rows:
            raise InputError(f"{self.source} has no rows below its header.")
        return rows, footnotes

    def _is_key(self, title: str) -> bool:
        return column_key(title) in self.keys

    def _ends_in_totals(self, header: list[str], rows: Sequence[Row]) -> bool:
        """Under any column but a key or one of times, Total could be a name."""
        first, last = rows[0][1][0], rows[-1][1][0]
        holds_times = bool(re.search("[0-9][-/.:][0-9]", first))
        return last.casefold() in ("total", "sum") and (self._is_key(header[0]) or holds_times)


def _data_below(rows: Sequence[Row], position: int) -> list[str]:
    return next((cells for _, cells in islice(rows, position + 1, None) if _is_data(cells)), [])


def _is_amid_numbers(rows: Sequence[Row], position: int) -> bool:
    """Whether the row has a number under a number, as a row of data with a mistyped time has."""
    pairs = zip(rows[position - 1][1], rows[position][1], strict=False)
    return position > 0 and any(is_number(above) and is_number(cell) for above, cell in pairs)


def _is_data(cells: Sequence[str]) -> bool:
    return not (is_comment(cells) or _is_units_row(cells))


def is_comment(cells: Sequence[str]) -> bool:
    # Excel's error values, such as #N/A and #REF!, are data that went wrong.
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0!?]+|##+", cells[0])


def _is_footnote(cells: Sequence[str]) -> bool:
    """A sentence that stands alone in its row."""
    return not any(cells[1:]) and len(re.findall(r"[^\W\d]{2,}\s", cells[0])) > 5


def has_unit(cells: Sequence[str]) -> bool:
    return not _UNITS.isdisjoint(map(column_key, cells))


def _is_units_row(cells: Sequence[str]) -> bool:
    return has_unit(cells) and set(map(column_key, cells)) <= _UNITS | {""}
