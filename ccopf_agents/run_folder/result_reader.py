"""Read result files back, whatever an editor or a spreadsheet has done to them since."""

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.errors import InputError
from ccopf_agents.files.table import TextTable, read_table
from ccopf_agents.files.text import read_text
from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.result_table import Columns, ResultTable
from ccopf_agents.run_folder.result_files import inert

_PLAIN_ROWS = re.compile(r"(?:[0-9][0-9.eE+,-]*+\n)++")
_EMPTY_CELL = re.compile(r",(?=[,\n])")


class _Cells:
    """A file's columns. One that is still as we wrote it is read ten times faster."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._plain: dict[str, Floats] = {}
        header, _, rows = text.partition("\n")
        if _PLAIN_ROWS.fullmatch(rows):
            with suppress(ValueError):
                lines = _EMPTY_CELL.sub(",nan", rows).splitlines()
                columns = np.loadtxt(lines, delimiter=",", ndmin=2).T
                plain = dict(zip(header.split(","), columns, strict=True))
                self._plain = plain if len(plain) == len(columns) else {}

    @cached_property
    def table(self) -> TextTable:
        """The careful reading, which also words every error."""
        return read_table(self._path, ("period",))

    def numbers(self, name: str, blank: float | None) -> Floats:
        values = self._plain.get(name)
        if values is None or np.isinf(values).any() or (blank is None and np.isnan(values).any()):
            return self.table.numbers(self.table.require(name), blank=blank)
        return values

    def integers(self, name: str) -> Ints:
        values = self._plain.get(name)
        if values is None or not ((np.abs(values) < 2**53) & (values == values.round())).all():
            return self.table.integers(self.table.require(name))
        return values.astype(np.int64)


class _ResultFile:
    """A file that must have exactly one row for each period and element, in any order."""

    def __init__(self, path: Path, element: str, labels: NDArray[Any], periods: int) -> None:
        """`labels` are the numbers or names that the column `element` may hold."""
        self._path, self._element, self._labels = path, element, labels.tolist()
        self._shape = len(labels), periods
        text = read_text(path)
        cells = self._cells = _Cells(path, text)
        if not len(labels) and "\n" not in text.strip():
            return
        period = cells.integers("period")
        found: NDArray[Any]
        if labels.dtype.kind == "U":
            labels = np.array([str(inert(name)).strip() for name in self._labels])
            found = np.array(cells.table.texts(cells.table.require(element)))
        else:
            found = cells.integers(element)
        for row in np.flatnonzero((period < 1) | (period > periods)).tolist():
            raise cells.table.error(row, f"period {period[row]} is not between 1 and {periods}.")
        for row in np.flatnonzero(~np.isin(found, labels)).tolist():
            raise cells.table.error(row, f"{element} {found[row].item()!r} is not in this region.")
        self._places = positions(labels, found) * periods + period - 1
        counts = np.bincount(self._places, minlength=len(labels) * periods)
        for row in np.flatnonzero(counts[self._places] > 1).tolist():
            twice = f"{element} {found[row].item()!r} has two rows in period {period[row]}."
            raise cells.table.error(row, twice)
        for place in np.flatnonzero(counts == 0):
            raise InputError(
                f"{path} has no row for {element} {self._labels[place // periods]!r} in period "
                f"{place % periods + 1}."
            )

    def check_bus(self, column: str, bus: Ints) -> None:
        for row in np.flatnonzero((self.grid(column) != bus[:, None]).any(axis=1)):
            element = f"{self._element} {self._labels[row]!r}"
            raise InputError(f"{self._path}: {element} belongs at {column} {bus[row]}.")

    def grid(self, column: str, *, may_be_empty: bool = False) -> Floats:
        """Element × period, with NaN for an empty cell."""
        values = np.empty(self._shape)
        if values.size:
            values.flat[self._places] = self._cells.numbers(
                column, np.nan if may_be_empty else None
            )
        return values


def read_stored(path: Path, table: ResultTable, federation: Federation) -> Columns:
    """The stored columns of the table's file, each as element × period."""
    (element, labels), *buses = table.labels().items()
    file = _ResultFile(path, element, labels, federation.periods)
    for column, bus in buses:
        file.check_bus(column, bus)
    names = table.stored_columns(federation)
    return {name: file.grid(name, may_be_empty=name in table.may_be_empty) for name in names}
