"""One ISO's results as CSV files, with a row for each period and element."""

import csv
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from ccopf_agents.formats.private_files import publish, stage, staged
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.model.result_table import Columns
from ccopf_agents.model.result_tables import tables_of
from ccopf_agents.run_folder.layout import result_files

_ROWS_AT_ONCE = 20_000
_STARTS_A_FORMULA = ("=", "+", "-", "@", "'")


def stage_results(folder: Path, region: Region, result: RegionResult) -> None:
    """Write every table under a hidden name."""
    for name, columns in result_tables(region, result).items():
        stage(folder / f"{name}.csv", _as_csv(columns))


def publish_results(folder: Path) -> None:
    for name in result_files():
        if staged(folder / name).exists():
            publish(folder / name)


def result_tables(region: Region, result: RegionResult) -> dict[str, Columns]:
    """Each file's columns, by the file's name without `.csv`."""
    return {
        table.file: _by_period(**table.labels(), **columns)
        for table in tables_of(region)
        if (columns := table.columns(result))
    }


def schedule_digests(region: Region, result: RegionResult) -> dict[str, str]:
    """Of each table's values alone, so that saving its file in another layout changes nothing."""
    digests = {}
    for table in sorted(tables_of(region), key=lambda table: table.file):
        if table.is_schedule and (columns := table.columns(result)):
            values = np.array([columns[name] + 0.0 for name in sorted(columns)], dtype="<f8")
            digests[table.file] = hashlib.sha256(values.tobytes()).hexdigest()
    return digests


def _by_period(**columns: NDArray[Any]) -> Columns:
    """Columns given per element, or per element × period, as one row for each of both."""
    grids = np.broadcast_arrays(*(c[:, None] if c.ndim == 1 else c for c in columns.values()))
    elements, periods = grids[0].shape
    return {"period": np.repeat(np.arange(1, periods + 1), elements)} | {
        name: grid.T.ravel() for name, grid in zip(columns, grids, strict=True)
    }


def _as_csv(columns: Columns) -> bytes:
    parts = [",".join(columns).encode() + b"\n"]
    has_text = any(column.dtype.kind == "U" for column in columns.values())
    for start in range(0, len(columns["period"]), _ROWS_AT_ONCE):
        cells = [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values()]
        parts.append(_text_rows(cells) if has_text else _number_rows(cells))
    return b"".join(parts)


def _number_rows(columns: list[list[Any]]) -> bytes:
    """Shortest exact digits, several times faster than `repr`. What is not finite is left empty."""
    width = len(columns)
    cells: list[Any] = [None] * (width * len(columns[0]))
    for at, column in enumerate(columns):
        cells[at::width] = column
    text = np.frombuffer(to_json(cells, inf_nan_mode="null"), np.uint8)[1:].copy()
    text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = text[-1] = ord("\n")
    return text.tobytes().translate(None, delete=b"nul")


def _text_rows(columns: list[list[Any]]) -> bytes:
    text, safe = io.StringIO(), (map(inert, c) if isinstance(c[0], str) else c for c in columns)
    csv.writer(text, lineterminator="\n").writerows(zip(*safe, strict=True))
    return text.getvalue().encode()


def inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
