"""Tables from CSV and xlsx files as people really save them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.delimited import read_delimited
from ccopf_agents.files.layout import HeaderTest, Layout, column_key
from ccopf_agents.files.numerals import Marks, parse_number
from ccopf_agents.files.text import decode, read_bytes
from ccopf_agents.files.workbook import Row, read_sheets
from ccopf_agents.model.arrays import Floats, Ints

__all__ = ["NoHeaderError", "TextTable", "column_key", "read_table"]

_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)
_ONLY_DIGITS_AND_POINTS = re.compile(r"[0-9.eE+\-\n]*")


class NoHeaderError(InputError):
    """No row names the columns that the reader looks for."""


@dataclass(frozen=True, eq=False)
class TextTable:
    """Trimmed cells under a header. Every row is as long as the header."""

    source: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    """Each row's line in the file, from 1."""
    delimiter: str

    def find(self, *names: str) -> int | None:
        """The column that has one of `names`, compared by `column_key`."""
        found = sorted({c for name in names for c in self._columns.get(column_key(name), ())})
        if len(found) > 1:
            first, second = (self.header[column] for column in found[:2])
            raise InputError(
                f"{self.source}: the columns {first!r} and {second!r} mean the same. Remove one."
            )
        return found[0] if found else None

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            shown = ", ".join(self.header[:12]) + (", ..." if len(self.header) > 12 else "")
            raise InputError(f"{self.source} needs a column {names[0]!r}. It has: {shown}.")
        return column

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(
        self,
        column: int,
        *,
        rows: Sequence[int] | None = None,
        blank: float | None = None,
        allow_infinite: bool = False,
    ) -> Floats:
        """The column's values, in `rows` or in all. An empty cell is `blank`, or an error."""
        rows = range(len(self.rows)) if rows is None else rows
        cells = [self.rows[row][column] for row in rows]
        values = self._plain_numbers(cells)
        if values is None:
            values = np.array([self._number(row, column, blank) for row in rows], dtype=float)
        if not allow_infinite and np.isinf(values).any():
            raise self._bad_cell(rows[int(np.isinf(values).argmax())], column, "a finite number")
        return values

    def integers(self, column: int) -> Ints:
        values = self.numbers(column)
        wrong = (values != np.round(values)) | (np.abs(values) > 2**53)
        if wrong.any():
            raise self._bad_cell(int(wrong.argmax()), column, "a whole number")
        return values.astype(np.int64)

    def error(self, row: int, message: str) -> InputError:
        """An error to raise about `rows[row]`."""
        return InputError(f"{self.source}, line {self.lines[row]}: {message}")

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.header):
            columns.setdefault(column_key(name), []).append(column)
        return columns

    @cached_property
    def _marks(self) -> Marks:
        return Marks(self.rows, self.delimiter)

    def _plain_numbers(self, cells: Sequence[str]) -> Floats | None:
        """The quick way, for a column that needs no interpretation."""
        text = "\n".join(cells)
        if not _ONLY_DIGITS_AND_POINTS.fullmatch(text):
            return None
        if "." in text and self._marks.decimal != ".":
            return None
        try:
            return np.array([float(cell) for cell in cells])
        except ValueError:
            return None

    def _number(self, row: int, column: int, blank: float | None) -> float:
        cell = self.rows[row][column]
        if not cell and blank is not None:
            return blank
        readings = {mark: v for mark in ".," if (v := parse_number(cell, mark)) is not None}
        if not readings:
            raise self._bad_cell(row, column, "a number")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        mark = self._marks.mark_for(cell)
        if mark is None:
            raise self.error(
                row,
                f"{cell!r} in column {self.header[column]!r} is ambiguous: it could be "
                f"{readings['.']:g} or {readings[',']:g}. Save the file with commas between "
                "columns, decimal points and no thousands separators.",
            )
        return readings[mark]

    def _bad_cell(self, row: int, column: int, wanted: str) -> InputError:
        cell = self.rows[row][column]
        found = f"holds {cell[:60]!r}" if cell else "is empty"
        return self.error(row, f"column {self.header[column]!r} {found}. Write {wanted}.")


def read_table(
    path: Path, key_columns: Collection[str], is_header: HeaderTest = lambda *_: False
) -> TextTable:
    """Read a CSV or xlsx file; `book.xlsx#Sheet` picks a sheet.

    The header is the row that names one of `key_columns`, or else passes `is_header`. Titles above
    it, empty rows, empty columns, rows that start with #, a row of units, and a last row of totals
    or of prose are skipped.
    """
    layout = Layout(str(path), {column_key(name) for name in key_columns}, is_header)
    rows, delimiter = _read_rows(path, layout)
    top = layout.header_position(rows)
    if top is None:
        raise NoHeaderError(
            f"{path} has no header row with a column {next(iter(key_columns))!r}. "
            "Name the columns in the first row."
        )
    header = rows[top][1]
    body = layout.body(header, rows[top + 1 :])
    header, cells = layout.named_columns(header, body)
    return TextTable(str(path), header, cells, [line for line, _ in body], delimiter)


def _read_rows(path: Path, layout: Layout) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter: none for a workbook."""
    source, sheet = str(path), None
    if match := _SHEET.fullmatch(path.name):
        path, sheet = path.with_name(match[1]), match[2]
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or protected Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return layout.pick_sheet(read_sheets(data, source, sheet)), ""
    return read_delimited(decode(data, source), layout)
