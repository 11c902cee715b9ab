"""The cells of an xlsx workbook, as the text that a CSV file would hold."""

import datetime
import io
import re
import warnings
from contextlib import closing
from itertools import islice, pairwise
from typing import Any

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS, check_table_size
from ccopf_agents.files.text import MAX_FILE_BYTES

Row = tuple[int, list[str]]
"""A line number, from 1, and the cells on that line."""

_FIRST_ROW = re.compile(rb"<(\w+:)?row[ >/]")


def read_sheets(data: bytes, source: str, only: str | None) -> dict[str, list[Row]]:
    """The rows that hold anything, of the sheet `only` or of every visible sheet."""
    try:
        _check_size(data, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, which are not read.
            with closing(_open(data, True)) as values, closing(_open(data, False)) as formulas:
                return {
                    name: _rows(values[name], formulas[name], source)
                    for name in _sheet_names(values, source, only)
                }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"{source} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _check_size(data: bytes, source: str) -> None:
    """Counts the tags, which takes a second where parsing them would take minutes."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB."
            )
        for member in archive.infolist():
            xml = archive.read(member)
            if b"sheetData" in xml and (first_row := _FIRST_ROW.search(xml)):
                _check_sheet(xml, first_row[1] or b"", source)


def _check_sheet(xml: bytes, prefix: bytes, source: str) -> None:
    def cells_between(start: int, end: int) -> int:
        return sum(xml.count(b"<%bc%c" % (prefix, after), start, end) for after in b" >/")

    rows = re.finditer(b"<%brow[ >/]" % prefix, xml)
    starts = [row.start() for row in islice(rows, MAX_SHEET_ROWS + 1)]
    long_rows = [(a, b) for a, b in pairwise([*starts, len(xml)]) if b - a > MAX_SHEET_COLUMNS]
    if len(starts) > MAX_SHEET_ROWS or any(
        cells_between(*r) > MAX_SHEET_COLUMNS for r in long_rows
    ):
        raise InputError(
            f"{source} has a sheet with more than the limit of {MAX_SHEET_ROWS:,} rows or "
            f"{MAX_SHEET_COLUMNS:,} columns. Keep only the part that the study needs."
        )
    check_table_size(source, len(starts), cells_between(0, len(xml)))


def _open(data: bytes, values_only: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values_only)


def _sheet_names(book: Any, source: str, only: str | None) -> list[str]:
    if only is None:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    names = [name for name in book.sheetnames if name.casefold() == only.casefold()]
    if not names:
        raise InputError(f"{source}: no such sheet. The workbook has {', '.join(book.sheetnames)}.")
    return names


def _rows(values: Any, formulas: Any, source: str) -> list[Row]:
    # Some programs record a wrong size, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows, cell_count = [], 0
    for line, (cells, written) in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        cell_count += len(cells)
        check_table_size(source, line, cell_count)
        # A formula that was never calculated shows as itself, so that it is not taken for a blank.
        texts = [
            _text(formula if cell.value is None and cell.data_type == "n" else cell.value)
            for cell, formula in zip(cells, written, strict=True)
        ]
        if any(texts):
            rows.append((line, texts))
    return rows


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, and filling a column down lets them drift.
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value).strip()
