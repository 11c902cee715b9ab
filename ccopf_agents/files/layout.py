"""Where the table is among a file's sheets, titles, comments and totals."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.workbook import Row

ROWS_ABOVE_HEADER = 50
_UNITS = {"", "mw", "pu", "h", "hour", "hours", "utc"}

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
            if _is_data(cells) and self.is_header(cells, below):
                passed.append(position)
        # Titles may hold dates too, so the last row that passes is the one on top of the data.
        return next(iter(passed[-1:] + named), None)

    def body(self, header: list[str], rows: Sequence[Row]) -> list[Row]:
        """The `rows` without comments, a row of units, a closing sentence and a row of totals."""
        rows = [(line, cells) for line, cells in rows if not _is_comment(cells)]
        if len(header) > 1:
            rows = _without_units_and_footnote(rows)
        if rows and self._ends_in_totals(header, rows):
            del rows[-1]
        if not rows:
            raise InputError(f"{self.source} has no rows below its header.")
        return rows

    def named_columns(
        self, header: list[str], rows: Sequence[Row]
    ) -> tuple[list[str], list[list[str]]]:
        """The header and the cells. A value under no name means that a row has slipped."""
        # A data frame saves its index as a first column without a name: row numbers, or times.
        first_is_kept = header[0] or any(row[0] and not row[0].isdigit() for _, row in rows)
        kept = [first_is_kept, *header[1:]]
        unnamed, cells = [False] + [not name for name in header[1:]], []
        for line, row in rows:
            if any(compress(row, unnamed)) or any(row[len(header) :]):
                raise InputError(
                    f"{self.source}, line {line}: a value stands in a column that has no name. "
                    "Name the column or, if the numbers have decimal commas, put semicolons "
                    "between columns."
                )
            row += [""] * (len(header) - len(row))
            row[:] = compress(row, kept)  # In place, as a file may have millions of cells.
            cells.append(row)
        return list(compress(header, kept)), cells

    def _is_key(self, title: str) -> bool:
        return column_key(title) in self.keys

    def _ends_in_totals(self, header: list[str], rows: Sequence[Row]) -> bool:
        """Under any column but a key or one of times, Total could be a name."""
        first, last = rows[0][1][0], rows[-1][1][0]
        holds_times = bool(re.search("[0-9][-/.:][0-9]", first))
        return last.casefold() in ("total", "sum") and (self._is_key(header[0]) or holds_times)


def _without_units_and_footnote(rows: list[Row]) -> list[Row]:
    if rows and _is_units_row(rows[0][1]):
        rows = rows[1:]
    return rows[:-1] if len(rows) > 1 and _is_footnote(rows[-1][1]) else rows


def _data_below(rows: Sequence[Row], position: int) -> list[str]:
    return next((cells for _, cells in islice(rows, position + 1, None) if _is_data(cells)), [])


def _is_data(cells: Sequence[str]) -> bool:
    return not (_is_comment(cells) or _is_units_row(cells))


def _is_comment(cells: Sequence[str]) -> bool:
    # Excel's error values, such as #N/A and #REF!, are data that went wrong.
    return cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0!?]+|##+", cells[0])


def _is_footnote(cells: Sequence[str]) -> bool:
    """A sentence that stands alone in its row."""
    return not any(cells[1:]) and len(re.findall(r"[^\W\d]{2,}\s", cells[0])) > 5


def _is_units_row(cells: Sequence[str]) -> bool:
    keys = {column_key(cell) for cell in cells}
    return keys <= _UNITS and bool(keys - {""})
