"""The cells of a CSV file, whatever its delimiter."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_table_size
from ccopf_agents.files.layout import ROWS_ABOVE_HEADER, Layout
from ccopf_agents.files.workbook import Row

_DELIMITERS = ";\t,| "
_END_MARK = "\x01"


def read_delimited(text: str, layout: Layout) -> tuple[list[Row], str]:
    """The rows that hold anything, and the delimiter."""
    delimiter, row_count = _pick_delimiter(text, layout), text.count("\n")
    check_table_size(layout.source, row_count, text.count(delimiter) + row_count)
    return list(_split(layout.source, text, delimiter)), delimiter


def _pick_delimiter(text: str, layout: Layout) -> str:
    """The delimiter that shows the widest header; the semicolon for a single column."""
    head = "\n".join(islice(filter(str.strip, io.StringIO(text)), ROWS_ABOVE_HEADER + 1))
    widths: dict[str, int] = {}
    for delimiter in _DELIMITERS:
        if delimiter == " " and widths:  # Spaces also stand inside titles and names.
            break
        rows: list[Row] = []
        with suppress(InputError):  # The head may end inside a cell.
            rows.extend(_split(layout.source, head, delimiter))
        if (top := layout.header_position(rows)) is not None:
            widths[delimiter] = len(rows[top][1])
    return max(widths, key=widths.__getitem__, default=",")


def _split(source: str, text: str, delimiter: str) -> Iterator[Row]:
    # A quote that is never closed swallows the rest of the file, and with it the end mark.
    lines = chain(io.StringIO(text), [_END_MARK])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):
        for cells in reader:
            if cells == [_END_MARK]:
                return
            if cells and cells[-1].endswith(_END_MARK):
                break
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    raise InputError(f"{source}, line {line}: a cell does not end. Close its quote.")
