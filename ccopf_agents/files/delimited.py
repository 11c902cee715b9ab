"""The cells of a CSV file, whatever its delimiter."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_COLUMNS, MAX_LINE_LENGTH, check_table_size
from ccopf_agents.files.layout import ROWS_ABOVE_HEADER, Layout
from ccopf_agents.files.workbook import Row

_DELIMITERS = ";\t,| "
_LINE = re.compile(r".*\n|.+")
_END_MARK = "\x01"


def read_delimited(text: str, layout: Layout) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter."""
    _check_line_length(layout.source, text)
    delimiter, row_count = _pick_delimiter(text, layout), text.count("\n")
    check_table_size(layout.source, row_count, text.count(delimiter) + row_count)
    _check_width(layout.source, text, delimiter)
    return list(_split(layout.source, text, delimiter)), delimiter


def _pick_delimiter(text: str, layout: Layout) -> str:
    """The delimiter that shows the widest header; the semicolon for a single column."""
    head = "\n".join(islice(filter(str.strip, _lines(text)), ROWS_ABOVE_HEADER + 1))
    widths: dict[str, int] = {}
    for delimiter in _DELIMITERS:
        if delimiter == " " and widths:  # Spaces also stand inside titles and names.
            break
        _check_width(layout.source, head, delimiter)
        rows: list[Row] = []
        with suppress(InputError):  # The head may end inside a cell.
            rows.extend(_split(layout.source, head, delimiter))
        if (top := layout.header_position(rows)) is not None:
            widths[delimiter] = len(rows[top][1])
    return max(widths, key=widths.__getitem__, default=",")


def _lines(text: str) -> Iterator[str]:
    """One by one, as StringIO would copy the text at four bytes a character."""
    return (line[0] for line in _LINE.finditer(text))


def _check_line_length(source: str, text: str) -> None:
    """Leaps to the last line end within the limit, so that it takes no time."""
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        if not (start := text.rfind("\n", start, start + MAX_LINE_LENGTH + 1) + 1):
            raise InputError(
                f"{source} has a row with more than the limit of {MAX_LINE_LENGTH:,} characters. "
                "Write one row for each period."
            )


def _check_width(source: str, text: str, delimiter: str) -> None:
    if text.count(delimiter) >= MAX_COLUMNS and any(
        line.count(delimiter) >= MAX_COLUMNS for line in _lines(text)
    ):
        raise InputError(
            f"{source} has a row with more than the limit of {MAX_COLUMNS:,} cells. Write one row "
            "for each period."
        )


def _split(source: str, text: str, delimiter: str) -> Iterator[Row]:
    # A quote that is never closed swallows the rest of the file, and with it the end mark.
    lines = chain(_lines(text), [_END_MARK])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells == [_END_MARK]:
                return
            if cells and cells[-1].endswith(_END_MARK):
                break
            cells = list(map(str.strip, cells))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    raise InputError(f"{source}, line {line}: a cell does not end. Close its quote.")
