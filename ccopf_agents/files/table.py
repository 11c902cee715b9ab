"""Tables from CSV and xlsx files as people really save them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Self

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_table_size
from ccopf_agents.files.delimited import read_delimited
from ccopf_agents.files.frames import Frame
from ccopf_agents.files.heading import heading_around
from ccopf_agents.files.layout import ROWS_ABOVE_HEADER, HeaderTest, Layout, column_key, is_comment
from ccopf_agents.files.numerals import Marks, is_number, parse_number
from ccopf_agents.files.text import decode, read_bytes
from ccopf_agents.files.workbook import Row, read_sheets
from ccopf_agents.model.arrays import Floats, Ints

__all__ = ["NoHeaderError", "RowError", "TextTable", "column_key", "read_table"]

_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)
_ONLY_DIGITS_AND_POINTS = re.compile(r"[0-9.eE+\-\n]*")
_CLAUSE_END = re.compile(r";|,(?!\d{3})|\. | - ")
_SLIPPED = (
    "a value stands in a column that has no name. Name the column or, if the numbers have decimal "
    "commas, put semicolons between columns."
)


class RowError(InputError):
    """Some rows of a table are wrong. The message names the first."""

    faults: Mapping[int, str]
    """What is wrong, by line."""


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
    labels: Sequence[tuple[str, ...]] = ()
    """Each column's cells in the header's rows, of which one may be a row of units."""
    prose: Sequence[str] = ()
    """The lines of titles and comments."""
    odd_lines: Mapping[int, str] = field(default_factory=dict)
    """The rows that were set aside, and what is wrong with each."""
    is_frame: bool = False
    """Then `lines` count its rows, and its numbers have a decimal point."""

    def place(self, line: int) -> str:
        return f"{'row' if self.is_frame else 'line'} {line}"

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

    def prose_on(self, column: int) -> list[list[str]]:
        """The clauses of titles and comments that name the column, and those that name none."""
        labels = {label.casefold() for label in self.labels[column]}
        own = [clause for clause, named in self._clauses if labels & named]
        return [own, [clause for clause, named in self._clauses if not named]]

    def error(self, row: int, message: str) -> RowError:
        """An error to raise about `rows[row]`."""
        return self.error_in_lines({self.lines[row]: message})

    def error_in_lines(self, faults: Mapping[int, str]) -> RowError:
        line = min(faults)
        error = RowError(f"{self.source}, {self.place(line)}: {faults[line]}")
        error.faults = faults
        return error

    def only(self, kept: Sequence[bool]) -> Self:
        rows, lines = list(compress(self.rows, kept)), list(compress(self.lines, kept))
        return replace(self, rows=rows, lines=lines)

    def setting_aside(self, faults: Mapping[int, str]) -> Self:
        """Without the odd rows on these lines. More than a tenth are not odd, but an error."""
        odd_lines = {**self.odd_lines, **faults}
        may_hold_units = self.lines[0] in faults and not any(map(is_number, self.rows[0]))
        if 10 * len(odd_lines) > len(self.rows) or may_hold_units:
            raise self.error_in_lines(odd_lines)
        return replace(self.only([line not in faults for line in self.lines]), odd_lines=odd_lines)

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.header):
            columns.setdefault(column_key(name), []).append(column)
        return columns

    @cached_property
    def _clauses(self) -> list[tuple[str, set[str]]]:
        """Each with the names of columns that stand in it."""
        names = {labels[0].casefold() for labels in self.labels if labels}
        clauses = [text.strip() for line in self.prose for text in _CLAUSE_END.split(line[:2000])]
        return [(text, {n for n in names if _has_word(text.casefold(), n)}) for text in clauses]

    @cached_property
    def _marks(self) -> Marks:
        return Marks(() if self.is_frame else self.rows, self.delimiter)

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


def _has_word(text: str, word: str) -> bool:
    return word in text and bool(re.search(rf"(?<!\w){re.escape(word)}(?!\w)", text))


def read_table(
    path: Path | Frame,
    key_columns: Collection[str],
    is_header: HeaderTest = lambda *_: False,
    *,
    is_series: bool = False,
) -> TextTable:
    """Read a CSV or xlsx file, or a data frame; `book.xlsx#Sheet` picks a sheet.

    The header is the row that names one of `key_columns`, or else passes `is_header`. Empty rows,
    empty columns and a last row of totals are skipped. A series may have a second row of names.
    A few of its rows that do not fit are set aside, and the caller must judge `odd_lines`.
    """
    if isinstance(path, Frame):
        return _frame_table(path)
    layout = Layout(str(path), {column_key(name) for name in key_columns}, is_header)
    rows, delimiter = _read_rows(path, layout)
    top = layout.header_position(rows)
    if top is None:
        raise NoHeaderError(
            f"{path} has no header row with a column {next(iter(key_columns))!r}. "
            "Name the columns in the first row."
        )
    comments = [row for row in rows[top + 1 :] if is_comment(row[1])]
    rows[top + 1 :] = [row for row in rows[top + 1 :] if not is_comment(row[1])]
    heading = heading_around(top, rows, layout, any_names=is_series)
    body, footnotes = layout.body(heading.header, rows[heading.end :])
    prose = rows[: heading.start] + comments[:ROWS_ABOVE_HEADER] + footnotes
    named = _named_columns(heading.header, body)
    check_table_size(str(path), len(body), len(body) * len(named))
    slipped = _keep_columns(body, named)
    table = TextTable(
        source=str(path),
        header=[heading.header[column] for column in named],
        rows=[cells for _, cells in body],
        lines=[line for line, _ in body],
        delimiter=delimiter,
        labels=[heading.labels[column] for column in named],
        prose=[",".join(cells) for _, cells in prose],
    )
    if slipped and not is_series:
        raise table.error_in_lines(slipped)
    return table.setting_aside(slipped) if slipped else table


def _frame_table(frame: Frame) -> TextTable:
    """Its header is known, and every row is data."""
    labels, rows = frame.cells()
    header, lines = [" ".join(own) for own in labels], range(1, len(rows) + 1)
    return TextTable(frame.name, header, rows, lines, "", labels, is_frame=True)


def _named_columns(header: Sequence[str], rows: Sequence[Row]) -> list[int]:
    """A data frame saves its index as a first column without a name: row numbers, or times."""
    has_times = any(cells[0] and not cells[0].isdigit() for _, cells in rows)
    return [column for column, name in enumerate(header) if name or (column == 0 and has_times)]


def _keep_columns(rows: Sequence[Row], columns: Sequence[int]) -> dict[int, str]:
    """Cut the rows in place, as a file may have millions of cells. Returns those that slipped."""
    kept = [False] * (max(columns, default=0) + 1)
    for column in columns:
        kept[column] = True
    unnamed, slipped = [False] + [not is_kept for is_kept in kept[1:]], {}
    for line, cells in rows:
        if any(compress(cells, unnamed)) or any(cells[len(kept) :]):
            slipped[line] = _SLIPPED
        cells[:] = compress(cells, kept)
        cells += [""] * (len(columns) - len(cells))
    return slipped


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
